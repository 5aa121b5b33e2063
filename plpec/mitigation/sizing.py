"""The tasks of a call, and the sizes of their main runs. Nothing here spends a shot."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats
from plpec.execution.costs import Costs
from plpec.ir.observable import Rows
from plpec.mitigation.allocation import Demand, allocate, pilot_size
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.options import SHOTS, Options
from plpec.mitigation.refusals import check_affordable, check_runnable
from plpec.mitigation.run import TINY, Run, Task
from plpec.mitigation.size import Size

LEAST_LEFT = 0.1  # of the variance; if the model leaves less, no number of shots would do

Cancel = Callable[[int, float, int], Cancellation]
"""Gives the cancellation of a circuit, by its number, at a gain, under a model, by its number."""


def tasks_of(rows: Sequence[Rows], options: Options, cancel: Cancel) -> list[Task]:
    gains = options.gains
    return [
        Task(
            its.names,
            [
                Run(k * len(gains) + g, functools.partial(cancel, k, gain))
                for g, gain in enumerate(gains)
            ],
        )
        for k, its in enumerate(rows)
    ]


def runs_of(tasks: Sequence[Task]) -> list[Run]:
    return [run for task in tasks for run in task.runs]


def allowed_variance(estimate: Estimate, precision: float) -> Floats:
    """The variance that the model leaves for sampling; all of it, if that is too little."""
    left = precision**2 - estimate.model_errors**2
    return np.where(left > LEAST_LEFT * precision**2, left, precision**2)


def _piloted(run: Run, model: int) -> Size:
    return pilot_size(run.under(model)) if run.pilot is None else run.pilot.size


def precision_of(task: Task) -> float:
    precision = task.runs[0].under(0).options.precision
    assert precision is not None
    return precision


def worst_model_share(tasks: Sequence[Task], model: int) -> float:
    """The largest error that the model alone leaves, over the precision asked for."""

    def share(task: Task) -> float:
        outlooks = [run.outlook(model, _piloted(run, model))[0] for run in task.runs]
        return float(task.joined(outlooks)[0].model_errors.max()) / precision_of(task)

    return max(map(share, tasks))


def set_targets(
    tasks: Sequence[Task], model: int, options: Options, costs: Costs, reserved: float | None = None
) -> None:
    """Size each main run: as the user asked, or by its pilot, or by what a pilot should show.

    `reserved` is the share of the variance to leave to a model that is still to be learned.
    """
    runs = runs_of(tasks)
    if options.precision is None:
        assert options.instances is not None
        for run in runs:
            bases = len(run.under(model).grouping.bases)
            run.target = Size.even(bases, options.instances, options.shots or SHOTS)
        return
    demands = [each for task in tasks for each in _demands(task, model, reserved)]
    for run, size in zip(runs, allocate(demands, options.shots, costs), strict=True):
        run.target = size


def _demands(task: Task, model: int, reserved: float | None) -> list[Demand]:
    precision = precision_of(task)
    pilots = [_piloted(run, model) for run in task.runs]
    outlooks = [run.outlook(model, size) for run, size in zip(task.runs, pilots, strict=True)]
    joined, _ = task.joined([estimate for estimate, _ in outlooks])
    if reserved is not None:
        joined = replace(
            joined, model=np.full((1, len(joined.values)), precision * np.sqrt(reserved))
        )
    allowed = allowed_variance(joined, precision)
    layers = len(task.runs[0].under(model).circuit.layers)
    demands = []
    for pilot, (estimate, variance) in zip(pilots, outlooks, strict=True):
        # Extrapolation magnifies the runs' variance; the pilots show by how much.
        magnified = (joined.statistical + TINY) / (estimate.statistical + TINY)
        demands.append(Demand(variance, allowed / magnified, pilot, layers))
    return demands


def check_targets(tasks: Sequence[Task], model: int, leeway: float = 1) -> None:
    """Refuse a run that needs over `leeway` times its budget of shots, or could never end."""
    for task in tasks:
        shots = sum(run.target.total_shots for run in task.runs)
        cancellation = task.runs[0].under(model)
        if shots > leeway * cancellation.options.max_shots:
            check_affordable(cancellation, shots)
        for run in task.runs:
            check_runnable(run.under(model), run.target)
