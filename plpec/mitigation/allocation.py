"""The size of a pilot, and from its outcomes that of the main run."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats
from plpec.execution.costs import Costs
from plpec.mitigation.accumulator import Accumulator
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.forecast import forecast_instances
from plpec.mitigation.size import FEWEST, Size

PILOT_SHOTS = 2048  # in each basis at least, to see a few flips that happen once in a thousand
PILOT_INSERTIONS = 8  # to be seen in a pilot without control variates, whose variance they make
RAREST_INSERTIONS = 0.004  # an instance; rarer ones add too little variance to wait for
LEAST_SCATTER = 0.1  # of the variance is taken to lie between instances, however little shows
SHOT_CHOICES = [2**k for k in range(2, 11)]
MOST_INSTANCES = 1e15  # so that a hopeless allocation is still an integer


def pilot_size(cancellation: Cancellation, shots: int) -> Size:
    instances = max(FEWEST, math.ceil(PILOT_SHOTS / shots))
    if cancellation.cones is None:
        intensity = max(cancellation.intensities.min(initial=1), RAREST_INSERTIONS)
        enough = min(int(PILOT_INSERTIONS / intensity), forecast_instances(cancellation))
        instances = max(instances, enough)
    bases = len(cancellation.grouping.bases)
    return Size((instances,) * bases, instances if bases else 0, shots)


@dataclass(frozen=True)
class _Variance:
    """One instance's variance is between + per_shot/shots.

    Both are (parts, observables), where the parts are the bases and then the calibration.
    """

    between: Floats
    per_shot: Floats


def allocate(pilot: Accumulator, pilot_shots: int, allowed: Floats, costs: Costs) -> Size:
    """The size that brings each observable's variance down to `allowed` the soonest."""
    counts = np.array([tally.instances for tally in (*pilot.tallies, pilot.calibration)])
    variance = _measured_variance(pilot, counts, pilot_shots)

    def neyman(shots: int) -> Size:
        """Instances in proportion to each part's spread, for the most demanding observable."""
        spreads = np.sqrt(variance.between + variance.per_shot / shots)
        needed = (spreads * spreads.sum(0) / allowed).max(1)
        # A run smaller than its pilot could miss the rare flips that the pilot was sized for.
        least = np.maximum(FEWEST, counts * pilot_shots / shots)
        *bases, calibration = np.ceil(needed.clip(least, MOST_INSTANCES)).astype(int).tolist()
        return Size(tuple(bases), calibration, shots)

    fixed = pilot.cancellation.options.shots
    return min(
        map(neyman, [fixed] if fixed else SHOT_CHOICES), key=lambda size: size.seconds(costs)
    )


def _measured_variance(pilot: Accumulator, counts: Floats, shots: int) -> _Variance:
    """Shot noise follows from the outcomes' size; the rest is the scatter between instances."""
    grouping, estimate = pilot.cancellation.grouping, pilot.estimate()
    total = np.vstack([estimate.sampling, estimate.readout]) * counts[:, None]
    scales = pilot.cancellation.term_gammas / pilot.readout_factors()
    weights = sparse.csc_array(grouping.coefficients.power(2) * scales**2)
    of_bases = [
        weights[:, group] @ (1 - pilot.squares[group] / tally.instances)
        for group, tally in zip(grouping.groups, pilot.tallies, strict=True)
    ]
    of_calibration = total[-1] * shots  # all shot noise
    per_shot = np.minimum(np.vstack([*of_bases, of_calibration]), total * shots)
    return _Variance(np.maximum(total - per_shot / shots, LEAST_SCATTER * total), per_shot)
