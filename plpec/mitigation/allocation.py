"""The size of a pilot, and from a variance that of the main run."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Sparse
from plpec.execution.costs import Costs
from plpec.mitigation.estimators.base import Estimator
from plpec.mitigation.options import SHOTS, Options
from plpec.mitigation.readings import likely_variances
from plpec.mitigation.size import Size
from plpec.mitigation.variance import LARGEST_GAMMA, LEAST_SCATTER, Spread, Variance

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
MOST_INSTANCES = 1e200  # so that a hopeless forecast is still a number
MARGIN = 1.15  # on a pilot's variance, so that topping up is rare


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


def allocate(demands: Sequence[Demand], choices: Sequence[int], costs: Costs) -> list[Size]:
    """The sizes that meet the demands the soonest. They have equal shots, and so share jobs."""

    def effort(sizes: Sequence[Size]) -> float:
        pairs = zip(demands, sizes, strict=True)
        return sum(costs.effort(size.instances, size.shots, d.layers) for d, size in pairs)

    return min(([demand.size(choice) for demand in demands] for choice in choices), key=effort)


def pilot_size(estimator: Estimator) -> Size:
    """A small share of the expected main run, above floors that follow each basis's importance."""
    options = estimator.problem.options
    shots = options.shots or SHOTS
    if not estimator.grouping.groups:
        return Size((), 0, shots)
    importances = np.append(_importances(estimator), CALIBRATION_SHARE)
    floors = _fewest_piloted(estimator, shots) * importances
    main_run = estimator.expected_variance.neyman(shots, _known_precision(options) ** 2)
    counts = np.fmax(floors, (PILOT_SHARE * main_run).clip(FEWEST_OF_ANY, AMPLE_PILOT))
    *bases, calibration = map(math.ceil, counts)
    return Size(tuple(bases), calibration, shots)


def _known_precision(options: Options) -> float:
    """Without one, a pilot is as small as it may be."""
    return 1 if options.precision is None or options.spends_cap else options.precision


def _importances(estimator: Estimator) -> Floats:
    """For each basis, the largest share that it has in an observable's error bar."""
    variances = estimator.readings.variances(likely_variances(estimator.response.values))
    totals = variances.sum(0)
    return np.asarray(np.sqrt(variances / np.where(totals > 0, totals, 1)).max(1))


def _fewest_piloted(estimator: Estimator, shots: int) -> int:
    """The instances that show rare flips and, where no guess predicts them, rare insertions."""
    cancellation, precision = estimator.cancellation, _known_precision(estimator.problem.options)
    instances = max(FEWEST, math.ceil(PILOT_SHOTS / shots))
    unguessed = cancellation.intensities[estimator.unguessed]
    if len(unguessed):
        intensity = max(unguessed.min(initial=1), RAREST_INSERTIONS)
        # But no more than the whole run will need.
        gamma = min(cancellation.gammas.max(), LARGEST_GAMMA)
        whole_run = (gamma**2 / shots + gamma**2 - 1) / precision**2
        instances = max(instances, int(min(PILOT_INSERTIONS / intensity, whole_run)))
    return instances


def measured_variance(pilot: Estimator, shots: int) -> Variance:
    """Shot noise follows from the outcomes' size; the rest is the scatter between instances."""
    estimate = pilot.estimate()
    counts = np.array([tally.instances for tally in pilot.tallies])[:, None]
    weights = pilot.readings.weights(1 / pilot.readout_factors())
    scatter = [tally.scatter(its) for tally, its in zip(pilot.tallies, weights, strict=True)]
    # What an error bar allows for the unseen is large with few instances, and fades in a main run.
    is_small = counts < FEWEST
    totals = np.where(is_small, scatter, estimate.sampling) * counts

    def split(total: Floats, per_shot: Floats) -> Spread:
        return Spread(np.maximum(total - per_shot / shots, LEAST_SCATTER * total), per_shot)

    measured = split(totals, totals * shots * _shot_noise_shares(pilot, weights, shots))
    expected = pilot.expected_variance.bases
    # A few instances may agree by chance, and their basis would then be starved.
    trust = np.where(is_small, (counts - 1) / (counts - 1 + EXPECTED_WORTH), 1)
    bases = Spread(
        trust * measured.between + (1 - trust) * expected.between,
        trust * measured.per_shot + (1 - trust) * expected.per_shot,
    )
    of_calibration = estimate.readout * pilot.calibration.instances
    return Variance(bases, split(of_calibration, of_calibration * shots))


def _shot_noise_shares(pilot: Estimator, weights: Sequence[Sparse], shots: int) -> Floats:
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
