"""The value at zero noise, from a problem's runs at several gains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.arrays import Floats, Integers, Mask
from plpec.mitigation.estimate import Estimate, combined
from plpec.mitigation.problem import Problem
from plpec.mitigation.run import Run

CLEAR_SIGMAS = 3  # a value is past a limit when it is so by this many standard errors
NORM_MARGIN = 1.1  # a true value at the operator's norm may be extrapolated a little beyond it
TINY = 1e-9  # a smaller value is zero, and has no logarithm
GAUSS_NEWTON_STEPS = 5  # enough for two parameters that start from a curve through two points
LARGEST_STEP = 2  # in a logarithm, so that one point far from the curve cannot throw the fit
LARGEST_LOG = 20  # keeps a fit that runs away finite, until it is rejected


@dataclass(frozen=True)
class Extrapolation:
    """A problem's run at each of its gains. With a single gain, the value is that run's."""

    problem: Problem
    runs: list[Run]

    @property
    def spent(self) -> int:
        """The shots of all its runs."""
        return sum(run.spent for run in self.runs)

    def estimate(self) -> tuple[Estimate, Mask]:
        return self.combined([run.estimate() for run in self.runs])

    def combined(self, parts: Sequence[Estimate]) -> tuple[Estimate, Mask]:
        """The estimate from one for each run, and the observables for which a line was used."""
        grouping = self.problem.grouping
        if len(parts) == 1:
            return parts[0], np.zeros(len(grouping.offsets), bool)
        norms: Floats = abs(grouping.coefficients).sum(1)
        return extrapolated(self.problem.options.gains, parts, grouping.offsets, norms)


@dataclass(frozen=True, eq=False)
class _Intercept:
    """A fitted curve at zero gain."""

    values: Floats  # (observables,)
    slopes: Floats  # (gains, observables): ∂value/∂point, which carries the points' errors


def extrapolated(
    gains: Sequence[float], parts: Sequence[Estimate], offsets: Floats, norms: Floats
) -> tuple[Estimate, Mask]:
    """Zero-noise extrapolation by a·e^(−b·gain), and where that failed and a line was used.

    The exponential needs the two lowest gains' values to have one sign and be clear of zero, and
    must end within the operator's norm. `offsets` are the observables' constants, which do not
    decay, and `norms` bound the rest.
    """
    x = np.array(gains)[:, None]
    y = np.array([part.values for part in parts]) - offsets  # (gains, observables)
    variances = np.array([part.statistical for part in parts])

    lowest = np.argsort(gains)[:2]
    signs = np.sign(y[lowest[0]])
    clear_of_zero = (signs * y > CLEAR_SIGMAS * np.sqrt(variances) + TINY)[lowest].all(0)
    sizes = np.where(clear_of_zero, signs * y, 1)  # any positive number serves where a line is used

    exponential = _fit_exponential(x, sizes, lowest)
    errors = np.sqrt((exponential.slopes**2 * variances).sum(0))
    too_large = exponential.values > NORM_MARGIN * norms + CLEAR_SIGMAS * errors
    use_line = ~clear_of_zero | too_large

    line = _fit_line(x, y)
    estimate = replace(
        combined(parts, np.where(use_line, line.slopes, exponential.slopes)),
        values=np.where(use_line, line.values, signs * exponential.values) + offsets,
        unmitigated=parts[int(abs(x - 1).argmin())].unmitigated,  # from the gain nearest to 1
    )
    return estimate, use_line & (norms > 0)  # a constant is exact either way


def _fit_line(x: Floats, y: Floats) -> _Intercept:
    slopes = _line_coefficients(x, np.ones_like(y), at=0)
    return _Intercept((slopes * y).sum(0), slopes)


def _fit_exponential(x: Floats, y: Floats, lowest: Integers) -> _Intercept:
    """Least squares in y itself, so that values near zero or below it count too.

    It starts from the curve through the two `lowest` points, which must be positive. About a curve
    f, a Gauss-Newton step fits a line to log f + (y/f − 1) with weights f².
    """
    logs = np.log(y.clip(TINY))
    weights = np.zeros(y.shape)
    weights[lowest] = 1
    for _ in range(GAUSS_NEWTON_STEPS):
        at_zero = (_line_coefficients(x, weights, at=0) * logs).sum(0)
        at_one = (_line_coefficients(x, weights, at=1) * logs).sum(0)
        curve = np.exp((at_zero + (at_one - at_zero) * x).clip(-LARGEST_LOG, LARGEST_LOG))
        logs = np.log(curve) + (y / curve - 1).clip(-LARGEST_STEP, LARGEST_STEP)
        weights = curve**2
    coefficients = _line_coefficients(x, weights, at=0)
    values = np.exp((coefficients * logs).sum(0).clip(max=LARGEST_LOG))
    return _Intercept(values, values * coefficients / curve)


def _line_coefficients(x: Floats, weights: Floats, at: float) -> Floats:
    """(gains, observables): the c that make the least-squares line Σ c y `at` a gain."""
    weights = weights / weights.sum(0)
    centre = (weights * x).sum(0)
    variance = (weights * (x - centre) ** 2).sum(0).clip(1e-30)  # one point may hold all the weight
    return np.asarray(weights * (1 + (at - centre) * (x - centre) / variance))
