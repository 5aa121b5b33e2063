"""The sizes of a call's main runs. Nothing here spends a shot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats
from plpec.execution.costs import Costs
from plpec.mitigation.allocation import Demand, allocate
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.options import SHOTS, Options
from plpec.mitigation.refusals import check_affordable, check_runnable
from plpec.mitigation.run import TINY, Run
from plpec.mitigation.size import Size
from plpec.mitigation.variance import SHOT_CHOICES

LEAST_LEFT = 0.1  # of the variance; if the model leaves less, no number of shots would do
MONITORED_SHOTS, MONITORED_SHOTS_IF_LONG = 64, 256  # the most for an instance, on a queue
LONG_RUN = 2_000_000  # shots


def runs_of(extrapolations: Sequence[Extrapolation]) -> list[Run]:
    return [run for each in extrapolations for run in each.runs]


def allowed_variance(estimate: Estimate, precision: float) -> Floats:
    """The variance that the model leaves for sampling; all of it, if that is too little."""
    left = precision**2 - estimate.model_errors**2
    return np.where(left > LEAST_LEFT * precision**2, left, precision**2)


def precision_of(extrapolation: Extrapolation) -> float:
    precision = extrapolation.problem.options.precision
    assert precision is not None
    return precision


def worst_model_share(extrapolations: Sequence[Extrapolation], model: int) -> float:
    """The largest error that the model alone leaves, over the precision asked for."""

    def share(each: Extrapolation) -> float:
        estimate, _ = each.combined([run.outlook(model)[0] for run in each.runs])
        return float(estimate.model_errors.max()) / precision_of(each)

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
    demands = [demand for each in extrapolations for demand in _demands(each, model, reserved)]
    sizes = allocate(demands, SHOT_CHOICES if options.shots is None else [options.shots], costs)
    if options.monitors and options.shots is None and costs.limits is not None:
        # The monitor's many small experiments share the jobs, and so have the same shots.
        is_long = sum(size.total_shots for size in sizes) > LONG_RUN
        most = MONITORED_SHOTS_IF_LONG if is_long else MONITORED_SHOTS
        sizes = allocate(demands, [shots for shots in SHOT_CHOICES if shots <= most], costs)
    return dict(zip(runs_of(extrapolations), sizes, strict=True))


def _demands(extrapolation: Extrapolation, model: int, reserved: float | None) -> list[Demand]:
    precision, runs = precision_of(extrapolation), extrapolation.runs
    outlooks = [run.outlook(model) for run in runs]
    whole, _ = extrapolation.combined([estimate for estimate, _ in outlooks])
    if reserved is not None:
        whole = replace(whole, model=np.full((1, len(whole.values)), precision * np.sqrt(reserved)))
    allowed = allowed_variance(whole, precision)
    layers = len(extrapolation.problem.circuit.layers)
    demands = []
    for run, (estimate, variance) in zip(runs, outlooks, strict=True):
        # Extrapolation magnifies the runs' variance; the pilots show by how much.
        magnified = (whole.statistical + TINY) / (estimate.statistical + TINY)
        demands.append(Demand(variance, allowed / magnified, run.piloted(model), layers))
    return demands


def check_sizes(
    extrapolations: Sequence[Extrapolation], sizes: dict[Run, Size], model: int, leeway: float = 1
) -> None:
    """Refuse a problem that needs over `leeway` times its budget of shots, or could never end."""
    for each in extrapolations:
        shots = sum(sizes[run].total_shots for run in each.runs)
        if shots > leeway * each.problem.options.max_shots:
            check_affordable(each.runs[0].estimator(model).cancellation, shots)
        for run in each.runs:
            check_runnable(run.estimator(model).cancellation, sizes[run])
