"""How much classical work the surrogate is worth: as much as it can save of the device's time.

Work is counted, never timed, so the same call takes the same steps on any machine.

The surrogate's budget starts at 10⁷ units of work, which take a second or two. With `precision=`,
unconverged terms then get 4×10⁷ and 16×10⁷ units. Each increase is made only if the previous one
helped enough, and if it may save more device time than it takes at 10⁷ units per second. The total
is at most about 40 s per circuit and model. Work is counted, not timed, so runs are reproducible on
any machine. `surrogate=N` sets a fixed budget; 0 keeps only the control variates that need no
simulation.
"""

import numpy as np

from plpec.arrays import Floats
from plpec.execution.costs import Costs, Load
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.options import WORK_PER_SECOND
from plpec.mitigation.problem import Problem
from plpec.mitigation.variance import (
    NOISE_PER_SQUARED_MISS,
    SHOT_CHOICES,
    Variance,
    expected_variance,
    likely_misses,
    sign_noise_left,
)
from plpec.paths.surrogate import Response

NEGLIGIBLE_GAMMA = 1.01  # below it there is no sign noise to speak of
# With this norm dropped, 0.2% of the squared norm is left. Sixteen times the paths, each smaller
# than those kept, would hold about 3% at most, so the forecast sign noise could hardly fall.
LOST = 0.999


def is_lost(response: Response) -> bool:
    """Whether so little is left of every term that no further step would change a forecast."""
    # A norm of exactly 1 marks a term that was not followed, and may be easy.
    return bool(LOST < response.dropped.min(initial=1) < 1)


def refined_response(problem: Problem, cancellation: Cancellation, costs: Costs) -> Response:
    """The surrogate, after each further step that may save more seconds than it takes."""
    options = problem.options
    has_signs = cancellation.term_gammas.max(initial=1) > NEGLIGIBLE_GAMMA
    grows = options.surrogate_grows and options.precision is not None  # else the bill is fixed
    if not grows or not has_signs or problem.circuit.is_clifford:
        return problem.response(cancellation.sites)

    def is_worthwhile(work: int, response: Response, earlier: Response | None) -> bool:
        gains = _likely_gains(response, earlier)
        return _seconds_saved(cancellation, response, gains, costs) > work / WORK_PER_SECOND

    return problem.response(cancellation.sites, is_worthwhile)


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


def _seconds_saved(
    cancellation: Cancellation, response: Response, gains: Floats, costs: Costs
) -> float:
    """The device time saved at equal error, if each term's share of sign noise fell by `gains`."""
    options, left = cancellation.problem.options, sign_noise_left(response)
    readings = cancellation.even_readings  # the balanced ones depend on the final response
    now = expected_variance(cancellation, response, readings, left)
    better = expected_variance(cancellation, response, readings, left - gains)
    load = _main_run(cancellation, now, costs)
    share_left = better.neyman(load.shots, 1).sum() / now.neyman(load.shots, 1).sum()
    if share_left * load.executions > options.max_shots:
        return 0  # it is refused either way
    return float(costs.seconds(load) * (1 - share_left))


def _main_run(cancellation: Cancellation, variance: Variance, costs: Costs) -> Load:
    """The cheapest main run that would meet the precision."""
    options, circuit = cancellation.problem.options, cancellation.problem.circuit
    assert options.precision is not None
    choices = SHOT_CHOICES if options.shots is None else [options.shots]
    needed = {shots: variance.neyman(shots, options.precision**2).sum() for shots in choices}
    shots = min(needed, key=lambda each: costs.effort(needed[each], each, len(circuit.layers)))
    return Load.of(circuit, int(needed[shots]), shots)
