"""The curve y(g) of a value against the gain, and what measured points say of y(0).

A value is y(g) = Σ w_p exp(−g a_p) over Pauli paths p. Take the weights as random, and the decays a
as gamma distributed, with mean ā and relative spread c. Then with m(g) = (1 + g ā c²)^(−1/c²), y is
a Gaussian process of covariance A² m(g) m(g′) + s² m(g + g′), where A is the size of the weights'
common part and s that of their scatter. A grid of (ā, c, A, s) is averaged by its likelihood.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from plpec.arrays import Floats

MEANS, AMPLITUDES = 9, 5  # points of the grid
SPREADS = (0.6, 1, 1.6)  # times the expected c
SCATTERED = (0.03, 0.2, 1)  # s over √(A² + s²)
USUAL_SPREAD = 0.25  # c, where many paths make the value
LEAST_SPREAD = 1e-3  # stands for 0, at which m is an exponential
SMALLEST_AMPLITUDE, LARGEST_AMPLITUDE = 0.01, 0.9  # of the norm, where many paths make the value
MISFIT_CHANCE = 1e-3  # of the χ² above which the points are taken to scatter beyond their errors
CLEAR_SIGMAS, NORM_MARGIN = 3, 1.02  # by which a value may exceed its norm: errors, and a factor
USUAL_CHI_SQUARED = 1.5  # for each point, once their errors are widened
MOST_DOUBLINGS = 60  # of the errors of points that fit no curve
ROUNDING = 1e-12  # of a prior variance is added to each point's, for those that claim to be exact


@dataclass(frozen=True)
class Prior:
    """What is known of one observable's curve before any point is measured.

    Attributes:
        norm: No value is larger.
        slowest, fastest: The range of ā.
        spread: The expected c.
        smallest: The least amplitude, as a share of the norm.
    """

    norm: float
    slowest: float
    fastest: float
    spread: float = USUAL_SPREAD
    smallest: float = SMALLEST_AMPLITUDE

    @functools.cached_property
    def _grid(self) -> "_Grid":
        axes = np.meshgrid(
            np.geomspace(self.slowest, self.fastest, MEANS),
            max(self.spread, LEAST_SPREAD) * np.array(SPREADS),
            self.norm * np.geomspace(self.smallest, LARGEST_AMPLITUDE, AMPLITUDES),
            SCATTERED,
        )
        return _Grid(*(axis.reshape(-1, 1, 1) for axis in axes))

    @property
    def means(self) -> Floats:
        """ā at each point of the grid."""
        return self._grid.means.ravel()

    def covariances(self, gains: Floats, others: Floats) -> Floats:
        """(grid, gains, others): the covariance of y at two gains."""
        grid, g, h = self._grid, gains[:, None], others[None, :]
        common = (1 - grid.scattered**2) * grid.decayed(g) * grid.decayed(h)
        return np.asarray(grid.amplitudes**2 * (common + grid.scattered**2 * grid.decayed(g + h)))


@dataclass(frozen=True)
class _Grid:
    means: Floats
    spreads: Floats
    amplitudes: Floats
    scattered: Floats

    def decayed(self, gains: Floats) -> Floats:
        """m(g), the mean of exp(−g a)."""
        return np.asarray(np.exp(-np.log1p(gains * self.means * self.spreads**2) / self.spreads**2))


class Curve:
    """The posterior of y, given its `values` at some `gains` and the covariance of their errors.

    Attributes:
        value: The mean of y(0).
        variance: That of y(0), which includes the points' errors.
        slopes: ∂value/∂point, which carries any error of the points into the value.
        decay: The mean of ā.
        widening: The factor on the points' errors that it took for any curve to fit them.
    """

    def __init__(self, prior: Prior, gains: Floats, values: Floats, errors: Floats) -> None:
        self.prior, self._gains, self.widening = prior, gains, 1.0
        self._fit(values, errors)
        if self._fits(float(special.chdtri(len(gains), MISFIT_CHANCE))):
            return
        errors = errors + ROUNDING * prior.norm**2 * np.eye(len(gains))
        for _ in range(MOST_DOUBLINGS):
            self.widening *= 2
            self._fit(values, self.widening**2 * errors)
            if self._fits(USUAL_CHI_SQUARED * len(gains)):
                return

    def _fits(self, most_chi_squared: float) -> bool:
        least = abs(self.value) - CLEAR_SIGMAS * np.sqrt(abs(self.variance))
        is_possible = least <= NORM_MARGIN * self.prior.norm
        return bool(is_possible and self._chi_squared <= most_chi_squared)

    def _fit(self, values: Floats, errors: Floats) -> None:
        prior, gains = self.prior, self._gains
        covariances = prior.covariances(gains, gains)
        covariances += errors + (ROUNDING * covariances + 1e-200) * np.eye(len(gains))
        self._inverses = np.linalg.inv(covariances)
        self._pulls = self._inverses @ values  # −∂ log likelihood/∂point
        chi_squares = self._pulls @ values
        self._weights = special.softmax(-(chi_squares + np.linalg.slogdet(covariances)[1]) / 2)
        self._chi_squared = self._weights @ chi_squares

        zero = np.zeros(1)
        (self.value,), ((self.variance,),) = self.at(zero)
        between = prior.covariances(zero, gains)[:, 0]
        linear = np.einsum("hg,hgk->hk", between, self._inverses)
        departures = linear @ values - self.value
        self.slopes: Floats = self._weights @ (linear - departures[:, None] * self._pulls)
        self.decay = float(self._weights @ prior.means)

    def at(self, gains: Floats) -> tuple[Floats, Floats]:
        """The mean of y at these gains, and its covariance."""
        between = self.prior.covariances(gains, self._gains)
        means = np.einsum("hgk,hk->hg", between, self._pulls)
        explained = between @ self._inverses @ between.swapaxes(1, 2)
        mean = self._weights @ means
        departures = means - mean
        each = self.prior.covariances(gains, gains) - explained
        each += departures[:, :, None] * departures[:, None, :]
        return mean, np.tensordot(self._weights, each, 1)
