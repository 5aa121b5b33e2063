"""The variance of a run, as a function of its size.

The forecast assumes that control variates leave 0.5% of the variance γ² − 1 due to signs, rising to
2.3% as the surrogate truncates more of a term. Simulated 10-qubit runs leave 0.06–0.5% with a
converged surrogate and 0.2–6% with none; large values leave the most.
"""

from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.options import SHOTS
from plpec.mitigation.readings import Readings
from plpec.mitigation.size import Size
from plpec.paths.surrogate import Response

LEAST_SCATTER = 0.05  # of the variance is taken to lie between instances, however little shows
# The share of γ² − 1 that control variates leave, as `sign_noise` in tests/benchmarks/shots.py
# measures it: some with an exact surrogate, and more with the square of its miss in ⟨O⟩.
SIGN_NOISE_LEFT = 0.005
NOISE_PER_SQUARED_MISS = 0.2
MISS_PER_SQUARED_NORM = 0.3  # of the dropped paths; from 0.05 to 0.6, as ⟨O⟩ is small or large
LARGEST_READOUT_RATE = 50  # past this no signal is left, and the exponential would overflow
LARGEST_GAMMA = 1e60  # so that a hopeless forecast is still a number
SMALL_SQUARE = 1e-6  # of a value that is too small to show its decay
SHOT_CHOICES = [2**k for k in range(2, 11)]


@dataclass(frozen=True)
class Spread:
    """One instance's variance is between + per_shot/shots."""

    between: Floats
    per_shot: Floats

    def at(self, shots: int) -> Floats:
        return self.between + self.per_shot / shots

    def times(self, factors: Floats) -> "Spread":
        return Spread(self.between * factors, self.per_shot * factors)


@dataclass(frozen=True)
class Variance:
    """What each part of a run adds to the observables' variance."""

    bases: Spread  # (bases, observables)
    calibration: Spread  # (observables,)

    def total(self, size: Size) -> Floats:
        """(observables,), for a run of that size."""
        of_bases = (self.bases.at(size.shots) / np.array(size.bases, float)[:, None]).sum(0)
        return np.asarray(of_bases + self.calibration.at(size.shots) / max(size.calibration, 1))

    def spreads(self, shots: int) -> Floats:
        """(bases + 1, observables): one instance's standard deviation, the calibration's last."""
        return np.asarray(np.sqrt(np.vstack([self.bases.at(shots), self.calibration.at(shots)])))

    def neyman(self, shots: int, allowed: Floats | float) -> Floats:
        """The instances of each basis and then the calibration, in proportion to their spreads."""
        spreads = self.spreads(shots)
        return np.asarray((spreads * spreads.sum(0) / allowed).max(1))

    def shares(self, shots: int) -> Floats:
        """The share of a run's instances for each basis, and then for the calibration."""
        counts = self.neyman(shots, 1) + 1e-200
        return np.asarray(counts / counts.sum())

    def per_shot(self, shots: int) -> Floats:
        """(observables,): the variance of a run, times all its shots."""
        return np.asarray(shots * (self.spreads(shots) ** 2 / self.shares(shots)[:, None]).sum(0))

    def times(self, factors: Floats) -> "Variance":
        return Variance(self.bases.times(factors), self.calibration.times(factors))


def likely_misses(response: Response) -> Floats:
    """How far each term's ⟨O⟩ is typically off."""
    return np.asarray(MISS_PER_SQUARED_NORM * response.dropped.clip(max=1) ** 2)


def sign_noise_left(response: Response) -> Floats:
    """For each term, the share of γ² − 1 that control variates leave between instances."""
    return SIGN_NOISE_LEFT + NOISE_PER_SQUARED_MISS * likely_misses(response) ** 2


def expected_variance(
    cancellation: Cancellation, response: Response, readings: Readings, left: Floats
) -> Variance:
    """From the model and the surrogate alone, with the terms taken as uncorrelated.

    A sample is ±γ/f, for a readout factor f. Signs add the share `left` of γ² − 1.
    """
    squares = cancellation.term_gammas.clip(max=LARGEST_GAMMA) ** 2
    values = response.values.clip(-1, 1)
    if cancellation.gain:
        losses = -(response.changes @ cancellation.layer_rates)
        decays = losses * values / (values**2 + SMALL_SQUARE)
        values = values * np.exp(-cancellation.gain * decays.clip(0))
    rates = cancellation.readout_rates
    magnified = np.exp(4 * rates.clip(0, LARGEST_READOUT_RATE))  # 1/f²
    signs = (squares - 1) * left

    weights, by_basis = readings.squares, readings.variances

    def with_scatter(between: Floats, per_shot: Floats) -> Spread:
        """The scatter between instances has the floor that a pilot's is given."""
        return Spread(np.maximum(between, LEAST_SCATTER * per_shot / SHOTS), per_shot)

    bases = with_scatter(by_basis(signs), by_basis(magnified * squares - values**2))
    of_calibration = np.asarray(weights @ ((magnified - 1) * values**2))
    return Variance(bases, with_scatter(np.zeros_like(of_calibration), of_calibration))
