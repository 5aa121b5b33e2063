"""The size of a pilot, and from a variance that of the main run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats
from plpec.execution.costs import Costs
from plpec.ir.pauli import Z
from plpec.mitigation.accumulator import Accumulator
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.options import SHOTS
from plpec.mitigation.size import FEWEST, Size
from plpec.noise.generators import Generators

PILOT_SHOTS = 2048  # in each basis at least, to see a few flips that happen once in a thousand
PILOT_INSERTIONS = 8  # to be seen in a pilot without control variates, whose variance they make
RAREST_INSERTIONS = 0.004  # an instance; rarer ones add too little variance to wait for
LEAST_SCATTER = 0.1  # of the variance is taken to lie between instances, however little shows
SIGN_NOISE_LEFT = 0.005  # the share of γ² − 1 that control variates typically leave
LARGEST_READOUT_RATE = 50  # past this no signal is left, and the exponential would overflow
LARGEST_GAMMA = 1e60  # so that a hopeless forecast is still a number
MOST_INSTANCES = 1e200  # likewise
SHOT_CHOICES = [2**k for k in range(2, 11)]
MARGIN = 1.15  # on a pilot's variance, so that topping up is rare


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

    def times(self, factors: Floats) -> "Variance":
        return Variance(self.bases.times(factors), self.calibration.times(factors))


@dataclass(frozen=True)
class Demand:
    """A run must bring each observable's variance down to `allowed`."""

    variance: Variance
    allowed: Floats
    pilot: Size
    layers: int

    def size(self, shots: int) -> Size:
        """Neyman's allocation: instances in proportion to each part's spread."""
        if not self.pilot.bases:
            return Size((), 0, shots)
        variances = np.vstack([self.variance.bases.at(shots), self.variance.calibration.at(shots)])
        spreads = np.sqrt(variances)
        needed = (spreads * spreads.sum(0) * MARGIN / self.allowed).max(1)
        # A run smaller than its pilot could miss the rare flips that the pilot was sized for.
        piloted = np.array([*self.pilot.bases, self.pilot.calibration]) * self.pilot.shots
        counts = needed.clip(np.maximum(FEWEST, piloted / shots), MOST_INSTANCES)
        *bases, calibration = map(math.ceil, counts)
        return Size(tuple(bases), calibration, shots)


def allocate(demands: Sequence[Demand], shots: int | None, costs: Costs) -> list[Size]:
    """The sizes that meet the demands the soonest. They have equal shots, and so share jobs."""

    def effort(sizes: Sequence[Size]) -> float:
        pairs = zip(demands, sizes, strict=True)
        return sum(costs.effort(size.instances, size.shots, d.layers) for d, size in pairs)

    choices = SHOT_CHOICES if shots is None else [shots]
    return min(([demand.size(choice) for demand in demands] for choice in choices), key=effort)


def pilot_size(cancellation: Cancellation) -> Size:
    options, bases = cancellation.options, len(cancellation.grouping.bases)
    shots = options.shots or SHOTS
    instances = max(FEWEST, math.ceil(PILOT_SHOTS / shots))
    if cancellation.cones is None:
        intensity = max(cancellation.intensities.min(initial=1), RAREST_INSERTIONS)
        # But no more than the whole run will need.
        gamma = min(cancellation.gammas.max(), LARGEST_GAMMA)
        whole_run = (gamma**2 / shots + gamma**2 - 1) / (options.precision or 1) ** 2
        instances = max(instances, int(min(PILOT_INSERTIONS / intensity, whole_run)))
    return Size((instances,) * bases, instances if bases else 0, shots)


def expected_variance(cancellation: Cancellation) -> Variance:
    """From the model and the surrogate alone, with the terms taken as uncorrelated.

    A sample is ±γ/f, for a readout factor f. Signs add γ² − 1, unless control variates remove it.
    """
    grouping = cancellation.grouping
    squares = cancellation.term_gammas.clip(max=LARGEST_GAMMA) ** 2
    values = cancellation.response.values.clip(-1, 1)
    readout = cancellation.noise.readout or Generators.summed()
    flips = readout.restricted(cancellation.circuit.qubits)
    rates = np.asarray(grouping.terms.as_letter(Z).anticommuting(flips.paulis) @ flips.rates)
    magnified = np.exp(4 * rates.clip(0, LARGEST_READOUT_RATE))  # 1/f²
    signs = (squares - 1) * (values**2 if cancellation.cones is None else SIGN_NOISE_LEFT)

    weights = sparse.csc_array(grouping.coefficients.power(2))
    shape = len(grouping.groups), len(grouping.offsets)

    def by_basis(of_terms: Floats) -> Floats:
        return np.reshape([weights[:, group] @ of_terms[group] for group in grouping.groups], shape)

    def with_scatter(between: Floats, per_shot: Floats) -> Spread:
        """As a pilot would be read."""
        return Spread(np.maximum(between, LEAST_SCATTER * per_shot / SHOTS), per_shot)

    bases = with_scatter(by_basis(signs), by_basis(magnified * squares - values**2))
    of_calibration = np.asarray(weights @ ((magnified - 1) * values**2))
    return Variance(bases, with_scatter(np.zeros_like(of_calibration), of_calibration))


def measured_variance(pilot: Accumulator, shots: int) -> Variance:
    """Shot noise follows from the outcomes' size; the rest is the scatter between instances."""
    grouping, estimate = pilot.cancellation.grouping, pilot.estimate()
    scales = pilot.cancellation.term_gammas / pilot.readout_factors()
    weights = sparse.csc_array(grouping.coefficients.power(2) * scales**2)
    shot_noise = [
        weights[:, group] @ (1 - pilot.squares[group] / tally.instances)
        for group, tally in zip(grouping.groups, pilot.tallies, strict=True)
    ]

    def split(total: Floats, per_shot: Floats) -> Spread:
        per_shot = np.minimum(per_shot, total * shots)
        return Spread(np.maximum(total - per_shot / shots, LEAST_SCATTER * total), per_shot)

    counts = np.array([tally.instances for tally in pilot.tallies])
    of_calibration = estimate.readout * pilot.calibration.instances
    return Variance(
        split(estimate.sampling * counts[:, None], np.array(shot_noise)),
        split(of_calibration, of_calibration * shots),
    )
