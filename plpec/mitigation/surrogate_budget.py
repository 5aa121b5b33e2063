"""How much classical work the surrogate is worth: as much as it can save of the device's time.

Work is counted, never timed, so the same call takes the same steps on any machine.
"""

import numpy as np

from plpec.arrays import Floats
from plpec.execution.costs import Costs, Load
from plpec.mitigation.allocation import (
    NOISE_PER_SQUARED_MISS,
    SHOT_CHOICES,
    Variance,
    likely_misses,
    sign_noise_left,
    variance_with,
)
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.options import WORK_PER_SECOND
from plpec.paths.surrogate import Response

NEGLIGIBLE_GAMMA = 1.01  # below it there is no sign noise to speak of


def refined(cancellation: Cancellation, costs: Costs) -> Cancellation:
    """Take each further step of the surrogate that may save more seconds than it takes.

    It changes the cancellation, which must be new: nothing may be sized by its response yet.
    """
    if not _may_gain(cancellation):
        return cancellation
    earlier = None
    for step in cancellation.further_steps():
        response = cancellation.response
        gains = _likely_gains(response, earlier)
        if seconds_saved(cancellation, gains, costs) <= step.work / WORK_PER_SECOND:
            break
        earlier, cancellation.response = response, step.take()
    return cancellation


def _may_gain(cancellation: Cancellation) -> bool:
    has_variates = cancellation.cones is not None
    has_signs = cancellation.term_gammas.max(initial=1) > NEGLIGIBLE_GAMMA
    options = cancellation.options
    grows = options.surrogate_grows and options.precision is not None  # else the bill is fixed
    return grows and has_variates and has_signs and not cancellation.circuit.is_clifford


def _likely_gains(response: Response, earlier: Response | None) -> Floats:
    """The share of each term's γ² − 1 that one more step may remove.

    That is all that the dropped paths leave, but no more than the last step removed.
    """
    misses = likely_misses(response)
    gains = misses**2
    if earlier is not None:
        found = abs(response.values - earlier.values)
        gains = np.minimum(gains, (misses + found) ** 2 - misses**2)
    return NOISE_PER_SQUARED_MISS * gains


def seconds_saved(cancellation: Cancellation, gains: Floats, costs: Costs) -> float:
    """Of the device, at equal error, if each term's share of sign noise fell by `gains`."""
    options, left = cancellation.options, sign_noise_left(cancellation)
    readings = cancellation.common.even_readings  # the balanced ones wait for the last response
    now, better = (variance_with(cancellation, readings, each) for each in (left, left - gains))
    load = _main_run(cancellation, now, costs)
    share_left = better.neyman(load.shots, 1).sum() / now.neyman(load.shots, 1).sum()
    if share_left * load.executions > options.max_shots:
        return 0  # it is refused either way
    return float(costs.seconds(load) * (1 - share_left))


def _main_run(cancellation: Cancellation, variance: Variance, costs: Costs) -> Load:
    """The cheapest that would meet the precision."""
    options, circuit = cancellation.options, cancellation.circuit
    assert options.precision is not None
    choices = SHOT_CHOICES if options.shots is None else [options.shots]
    needed = {shots: variance.neyman(shots, options.precision**2).sum() for shots in choices}
    shots = min(needed, key=lambda each: costs.effort(needed[each], each, len(circuit.layers)))
    return Load.of(circuit, int(needed[shots]), shots)
