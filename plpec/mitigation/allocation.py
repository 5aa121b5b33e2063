"""The size of a pilot, and from a variance that of the main run."""

import functools
import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from plpec.arrays import Floats, Integers, Sparse
from plpec.execution.costs import Costs
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimators.base import Accumulator
from plpec.mitigation.options import SHOTS
from plpec.mitigation.readings import Readings, likely_variances
from plpec.mitigation.size import Size
from plpec.paths.surrogate import Response

# The floors are for a basis that makes an observable's whole error bar. Others get their share.
FEWEST = 32  # instances for a trustworthy error bar
PILOT_SHOTS = 2048  # to see a few flips that happen once in a thousand
FEWEST_OF_ANY = 2  # instances, to show a scatter at all
CALIBRATION_SHARE = 0.375  # of those floors: readout is far less noisy than a circuit
PILOT_SHARE = 0.04  # of the expected main run, where that is above the floors
AMPLE_PILOT = 64  # instances, past which a variance is known well enough
EXPECTED_WORTH = 2  # instances that the expected variance counts for, in a pilot below FEWEST
PILOT_INSERTIONS = 16  # to be seen in a pilot without a guess, whose variance they make
RAREST_INSERTIONS = 0.004  # an instance; rarer ones add too little variance to wait for
LEAST_SCATTER = 0.05  # of the variance is taken to lie between instances, however little shows
# The share of γ² − 1 that control variates leave, as `sign_noise` in tests/benchmarks/shots.py
# measures it: some with an exact surrogate, and more with the square of its miss in ⟨O⟩.
SIGN_NOISE_LEFT = 0.005
NOISE_PER_SQUARED_MISS = 0.2
MISS_PER_SQUARED_NORM = 0.3  # of the dropped paths; from 0.05 to 0.6, as ⟨O⟩ is small or large
LARGEST_READOUT_RATE = 50  # past this no signal is left, and the exponential would overflow
LARGEST_GAMMA = 1e60  # so that a hopeless forecast is still a number
MOST_INSTANCES = 1e200  # likewise
SHOT_CHOICES = [2**k for k in range(2, 11)]
MARGIN = 1.15  # on a pilot's variance, so that topping up is rare

T = TypeVar("T")


def _once(compute: Callable[[Cancellation], T]) -> Callable[[Cancellation], T]:
    """Cache for as long as the cancellation lives: each stage of sizing asks again."""
    known: weakref.WeakKeyDictionary[Cancellation, T] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def cached(cancellation: Cancellation) -> T:
        if cancellation not in known:
            known[cancellation] = compute(cancellation)
        return known[cancellation]

    return cached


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
        """Neyman's allocation, but no smaller than the pilot."""
        if not self.pilot.bases:
            return Size((), 0, shots)
        # A run smaller than its pilot could miss the rare flips that the pilot was sized for.
        piloted = self._piloted
        floors = np.maximum(piloted.clip(max=FEWEST), piloted * self.pilot.shots / shots)
        needed = self.variance.neyman(shots, self.allowed / self._margins)
        counts = needed.clip(floors, MOST_INSTANCES)
        *bases, calibration = map(math.ceil, counts)
        return Size(tuple(bases), calibration, shots)

    @functools.cached_property
    def _piloted(self) -> Integers:
        return np.array([*self.pilot.bases, self.pilot.calibration])

    @functools.cached_property
    def _margins(self) -> Floats:
        """MARGIN, or less for a sum whose many bases together show its variance better.

        That rests on ν instances, where 1/ν = Σ share²/n over the parts of the pilot.
        """
        spreads = self.variance.spreads(self.pilot.shots)
        totals = spreads.sum(0)
        shares = spreads / np.where(totals > 0, totals, 1)
        doubt = np.sqrt(AMPLE_PILOT * (shares**2 / self._piloted[:, None]).sum(0))
        return np.asarray(1 + (MARGIN - 1) * np.fmin(doubt, 1))


def allocate(demands: Sequence[Demand], shots: int | None, costs: Costs) -> list[Size]:
    """The sizes that meet the demands the soonest. They have equal shots, and so share jobs."""

    def effort(sizes: Sequence[Size]) -> float:
        pairs = zip(demands, sizes, strict=True)
        return sum(costs.effort(size.instances, size.shots, d.layers) for d, size in pairs)

    choices = SHOT_CHOICES if shots is None else [shots]
    return min(([demand.size(choice) for demand in demands] for choice in choices), key=effort)


@_once
def pilot_size(cancellation: Cancellation) -> Size:
    """A small share of the expected main run, above floors that follow each basis's importance."""
    options = cancellation.options
    shots = options.shots or SHOTS
    if not cancellation.grouping.groups:
        return Size((), 0, shots)
    floors = _fewest_piloted(cancellation, shots) * np.append(
        _importances(cancellation), CALIBRATION_SHARE
    )
    main_run = expected_variance(cancellation).neyman(shots, (options.precision or 1) ** 2)
    counts = np.fmax(floors, (PILOT_SHARE * main_run).clip(FEWEST_OF_ANY, AMPLE_PILOT))
    *bases, calibration = map(math.ceil, counts)
    return Size(tuple(bases), calibration, shots)


def _importances(cancellation: Cancellation) -> Floats:
    """For each basis, the largest share that it has in an observable's error bar."""
    variances = cancellation.readings.variances(likely_variances(cancellation.response.values))
    totals = variances.sum(0)
    return np.asarray(np.sqrt(variances / np.where(totals > 0, totals, 1)).max(1))


def _fewest_piloted(cancellation: Cancellation, shots: int) -> int:
    """The instances that show rare flips and, where no guess predicts them, rare insertions."""
    options = cancellation.options
    instances = max(FEWEST, math.ceil(PILOT_SHOTS / shots))
    unguessed = cancellation.intensities
    if cancellation.cones is not None:
        unguessed = unguessed[np.equal(cancellation.response.dropped, 1)]
    if len(unguessed):
        intensity = max(unguessed.min(initial=1), RAREST_INSERTIONS)
        # But no more than the whole run will need.
        gamma = min(cancellation.gammas.max(), LARGEST_GAMMA)
        whole_run = (gamma**2 / shots + gamma**2 - 1) / (options.precision or 1) ** 2
        instances = max(instances, int(min(PILOT_INSERTIONS / intensity, whole_run)))
    return instances


@_once
def expected_variance(cancellation: Cancellation) -> Variance:
    """From the model and the surrogate alone, with the terms taken as uncorrelated."""
    return variance_with(cancellation, cancellation.readings, sign_noise_left(cancellation))


def likely_misses(response: Response) -> Floats:
    """How far each term's ⟨O⟩ is typically off."""
    return np.asarray(MISS_PER_SQUARED_NORM * response.dropped.clip(max=1) ** 2)


def sign_noise_left(cancellation: Cancellation) -> Floats:
    """For each term, the variance between instances as a share of γ² − 1."""
    response = cancellation.response
    if cancellation.cones is None:  # no control variates
        return np.asarray(response.values.clip(-1, 1) ** 2)
    if cancellation.circuit.is_clifford:  # the parity of the insertions needs no surrogate
        return np.full(len(response.values), SIGN_NOISE_LEFT)
    return SIGN_NOISE_LEFT + NOISE_PER_SQUARED_MISS * likely_misses(response) ** 2


def variance_with(cancellation: Cancellation, readings: Readings, left: Floats) -> Variance:
    """A sample is ±γ/f, for a readout factor f. Signs add the share `left` of γ² − 1."""
    squares = cancellation.term_gammas.clip(max=LARGEST_GAMMA) ** 2
    values = cancellation.response.values.clip(-1, 1)
    rates = cancellation.common.readout_rates
    magnified = np.exp(4 * rates.clip(0, LARGEST_READOUT_RATE))  # 1/f²
    signs = (squares - 1) * left

    weights, by_basis = readings.squares, readings.variances

    def with_scatter(between: Floats, per_shot: Floats) -> Spread:
        """As a pilot would be read."""
        return Spread(np.maximum(between, LEAST_SCATTER * per_shot / SHOTS), per_shot)

    bases = with_scatter(by_basis(signs), by_basis(magnified * squares - values**2))
    of_calibration = np.asarray(weights @ ((magnified - 1) * values**2))
    return Variance(bases, with_scatter(np.zeros_like(of_calibration), of_calibration))


def measured_variance(pilot: Accumulator, shots: int) -> Variance:
    """Shot noise follows from the outcomes' size; the rest is the scatter between instances."""
    estimate = pilot.estimate()
    counts = np.array([tally.instances for tally in pilot.tallies])[:, None]
    weights = pilot.cancellation.readings.weights(1 / pilot.readout_factors())
    scatter = [tally.scatter(its) for tally, its in zip(pilot.tallies, weights, strict=True)]
    # What an error bar allows for the unseen is large with few instances, and fades in a main run.
    is_small = counts < FEWEST
    totals = np.where(is_small, scatter, estimate.sampling) * counts

    def split(total: Floats, per_shot: Floats) -> Spread:
        return Spread(np.maximum(total - per_shot / shots, LEAST_SCATTER * total), per_shot)

    measured = split(totals, totals * shots * _shot_noise_shares(pilot, weights, shots))
    expected = expected_variance(pilot.cancellation).bases
    # A few instances may agree by chance, and their basis would then be starved.
    trust = np.where(is_small, (counts - 1) / (counts - 1 + EXPECTED_WORTH), 1)
    bases = Spread(
        trust * measured.between + (1 - trust) * expected.between,
        trust * measured.per_shot + (1 - trust) * expected.per_shot,
    )
    of_calibration = estimate.readout * pilot.calibration.instances
    return Variance(bases, split(of_calibration, of_calibration * shots))


def _shot_noise_shares(pilot: Accumulator, weights: Sequence[Sparse], shots: int) -> Floats:
    """(bases, observables): the share of the variance that more shots would remove.

    It is found term by term, and taken to hold for the terms' covariance too.
    """
    cancellation, shares = pilot.cancellation, []
    for basis, tally in enumerate(pilot.tallies):
        squares = weights[basis].power(2)
        gammas = cancellation.term_gammas[cancellation.grouping.groups[basis]]
        per_shot = gammas**2 * (1 - pilot.squares[basis] / tally.instances)
        scatter = (tally.deviations() ** 2).sum(1)
        per_instance = (scatter + tally.unseen_of_terms(gammas)) * tally.instances
        shot_noise = np.asarray(squares @ per_shot) / shots
        total = np.asarray(squares @ per_instance)
        shares.append(shot_noise / np.where(total > 0, total, 1))
    return np.array(shares).clip(0, 1)
