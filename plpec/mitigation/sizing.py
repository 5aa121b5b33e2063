"""The sizes of a call's main runs. Nothing here spends a shot."""

from collections.abc import Sequence

import numpy as np

from plpec.execution.costs import Costs
from plpec.mitigation.allocation import Demand, allocate
from plpec.mitigation.estimate import LEAST_LEFT
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.gains import main_shots, per_shot
from plpec.mitigation.options import SHOTS, Options
from plpec.mitigation.refusals import check_affordable, check_runnable
from plpec.mitigation.run import TINY, Run
from plpec.mitigation.size import Size
from plpec.mitigation.variance import SHOT_CHOICES

MONITORED_SHOTS, MONITORED_SHOTS_IF_LONG = 64, 256  # the most for an instance, on a queue
LONG_RUN = 2_000_000  # shots


def runs_of(extrapolations: Sequence[Extrapolation]) -> list[Run]:
    return [run for each in extrapolations for run in each.runs]


def precision_of(extrapolation: Extrapolation) -> float:
    precision = extrapolation.precision
    assert precision is not None
    return precision


def worst_model_share(extrapolations: Sequence[Extrapolation], model: int) -> float:
    """The largest error that the model alone leaves, over the precision asked for."""

    def share(each: Extrapolation) -> float:
        return float(each.outlook(model).model_errors.max()) / precision_of(each)

    return max(map(share, extrapolations))


def main_run_sizes(
    extrapolations: Sequence[Extrapolation],
    model: int,
    options: Options,
    costs: Costs,
    reserved: float | None = None,
) -> dict[Run, Size]:
    """Each run's size: as the user asked, or by its pilot, or by what a pilot should show.

    `reserved` is the share of the variance to leave to a model that is still to be learned.
    """
    if options.precision is None:
        assert options.instances is not None
        shots = options.shots or SHOTS
        return {
            run: Size.even(len(each.problem.grouping.bases), options.instances, shots)
            for each in extrapolations
            for run in each.runs
        }
    by_run = {r: d for each in extrapolations for r, d in _demands(each, model, reserved).items()}
    demands = list(by_run.values())
    sizes = allocate(demands, SHOT_CHOICES if options.shots is None else [options.shots], costs)
    is_timed_queue = costs.limits is not None and not costs.is_priced
    if options.monitors and options.shots is None and is_timed_queue:
        # The monitor's many small experiments share the jobs, and so have the same shots.
        is_long = sum(size.total_shots for size in sizes) > LONG_RUN
        most = MONITORED_SHOTS_IF_LONG if is_long else MONITORED_SHOTS
        sizes = allocate(demands, [shots for shots in SHOT_CHOICES if shots <= most], costs)
    return dict(zip(by_run, sizes, strict=True))


def _demands(extrapolation: Extrapolation, model: int, reserved: float | None) -> dict[Run, Demand]:
    """For the runs in use, and any that gain="auto" adds to them."""
    precision = precision_of(extrapolation)
    if reserved is None:
        allowed = extrapolation.outlook(model).allowed_variance(precision)
    else:
        left = 1 - reserved if 1 - reserved > LEAST_LEFT else 1
        allowed = np.full(len(extrapolation.problem.rows.names), left * precision**2)
    limits = dict.fromkeys(extrapolation.runs, allowed)
    if extrapolation.extrapolates and extrapolation.problem.grouping.groups:
        shots = main_shots(extrapolation, model, allowed)
        limits = {run: (per_shot(run, model) + TINY) / max(n, 1) for run, n in shots.items()}
    layers = len(extrapolation.problem.circuit.layers)
    return {
        run: Demand(run.variance(model), limit, run.piloted(model), layers)
        for run, limit in limits.items()
    }


def check_sizes(
    extrapolations: Sequence[Extrapolation], sizes: dict[Run, Size], model: int, leeway: float = 1
) -> None:
    """Refuse a problem that needs over `leeway` times its budget of shots, or could never end."""
    for each in extrapolations:
        runs = [run for run in each.candidates if run in sizes]
        shots = sum(sizes[run].total_shots for run in runs)
        if shots > leeway * each.problem.options.max_shots:
            check_affordable(runs[0].estimator(model).cancellation, shots, each.extrapolates)
        for run in runs:
            check_runnable(run.estimator(model).cancellation, sizes[run])
