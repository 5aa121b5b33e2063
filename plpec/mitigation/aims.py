"""What gain="auto" and precision="best" leave open: whether to extrapolate, and the precision."""

import math
from collections.abc import Sequence

from plpec.execution.costs import Costs
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.gains import choose_gains, scale_pilots, use_pilot_gains
from plpec.mitigation.options import SHOTS, Options
from plpec.mitigation.run import TINY
from plpec.mitigation.sizing import main_run_sizes

MAIN_SHARE = 0.6  # of a call's time, roughly; learning and twins take the rest
SMALL_BILL = 500_000  # shots, some two minutes: too few to save at the price of a bias
FINEST, ROUGHEST, STEPS = 1e-6, 1e3, 11  # times the largest norm; bisected to 1%


def prepare(
    extrapolations: Sequence[Extrapolation],
    model: int,
    options: Options,
    costs: Costs,
    seconds: float,
) -> None:
    """Settle both before the pilots. `seconds` are left under the cap."""
    if options.precision is None:
        return
    each_has = seconds / max(len(extrapolations), 1)
    if options.chooses_gains:
        if options.spends_cap:
            for each in extrapolations:
                use_pilot_gains(each)
            aim(extrapolations, model, options, costs, MAIN_SHARE * seconds)
        for each in extrapolations:
            choose_gains(each, model, _affordable(each, costs, each_has))
    if options.spends_cap:
        aim(extrapolations, model, options, costs, MAIN_SHARE * seconds)
    for each in extrapolations:
        if each.extrapolates and each.problem.grouping.groups:
            scale_pilots(each, model, _shots_in(each, costs, each_has))


def _shots_in(extrapolation: Extrapolation, costs: Costs, seconds: float) -> float:
    """The shots that a main run may have, in a call of so many seconds."""
    of_instance = costs.seconds_of(1, SHOTS, extrapolation.problem.circuit)
    shots = SHOTS * seconds / max(of_instance, TINY)
    return MAIN_SHARE * min(shots, extrapolation.problem.options.max_shots)


def _affordable(extrapolation: Extrapolation, costs: Costs, seconds: float) -> float:
    """The shots that a value with no bias is worth: what a cap allows, or else a few."""
    if extrapolation.problem.options.spends_cap:
        return 0
    allowed = _shots_in(extrapolation, costs, seconds)
    return allowed if seconds < math.inf else min(allowed, SMALL_BILL)


def aim(
    extrapolations: Sequence[Extrapolation],
    model: int,
    options: Options,
    costs: Costs,
    seconds: float,
) -> None:
    """Give all the problems the finest precision whose main runs fit in `seconds` and `max_shots`.

    The model is taken as exact.
    """

    def fits(precision: float) -> bool:
        for each in extrapolations:
            each.precision = precision
        sizes, total = main_run_sizes(extrapolations, model, options, costs, reserved=0), 0.0
        for each in extrapolations:
            its = [sizes[run] for run in each.candidates if run in sizes]
            if sum(size.total_shots for size in its) > MAIN_SHARE * options.max_shots:
                return False
            circuit = each.problem.circuit
            total += sum(costs.seconds_of(size.instances, size.shots, circuit) for size in its)
        return total <= seconds

    norm = max(abs(each.problem.grouping.coefficients).sum(1).max() for each in extrapolations) or 1
    finer, rougher = FINEST * norm, ROUGHEST * norm
    for _ in range(STEPS):
        middle = math.sqrt(finer * rougher)
        finer, rougher = (finer, middle) if fits(middle) else (middle, rougher)
    for each in extrapolations:
        each.precision = rougher
