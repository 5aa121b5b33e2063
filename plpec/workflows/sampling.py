"""Spending shots on circuits: pilots, further learning, the main runs, and topping up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Mask
from plpec.errors import listing, warn
from plpec.mitigation.estimate import Estimate, extrapolated
from plpec.mitigation.forecast import check_affordable
from plpec.mitigation.options import Options
from plpec.public.result import Result
from plpec.workflows.run import Models, Run
from plpec.workflows.session import Session

MODEL_SHARE = 0.7  # of the precision; above it, learning is worth more than mitigating
LEARNING_MARGIN = 1.2  # on the model's error, which a small run knows only roughly
FURTHER_LEARNING = 2  # rounds at most
MARGIN = 1.15  # on the pilot's variance, so that topping up is rare
LEAST_LEFT = 0.1  # of the variance; if the model leaves less, no number of shots would do
TINY = 1e-30  # keeps a constant observable's 0/0 at 1


@dataclass(frozen=True)
class Task:
    """One circuit: the names of its observables, and a run for each gain."""

    names: tuple[str, ...]
    runs: list[Run]

    def estimate(self) -> tuple[Estimate, Mask]:
        """The one estimate, or the extrapolation from several and where it had to be linear."""
        parts = [run.estimate() for run in self.runs]
        if len(parts) == 1:
            return parts[0], np.zeros(len(self.names), bool)
        grouping = self.runs[0].cancellation.grouping
        gains = [run.cancellation.gain for run in self.runs]
        return extrapolated(gains, parts, grouping.offsets, abs(grouping.coefficients).sum(1))

    @property
    def planned(self) -> int:
        return sum(run.size.total_shots for run in self.runs)

    @property
    def spent(self) -> int:
        return sum(run.spent for run in self.runs)


def sample(
    session: Session, models: Models, tasks: Sequence[Task], options: Options
) -> list[Result]:
    if options.precision is not None:
        _pilot_and_learn(models, tasks, options.precision, options.max_shots)
        for task in tasks:
            _allocate(task, options.precision)
    session.warn(models.noise.provenance.warnings)
    results = []
    with session.progress.bar("Mitigating", sum(task.planned for task in tasks)):
        for task in tasks:
            within_budget = _run_to_precision(task, options)
            results.append(_result(session, models, task, options, within_budget))
    return results


def _pilot_and_learn(models: Models, tasks: Sequence[Task], precision: float, budget: int) -> None:
    """Pilots, and more learning for as long as they show the model to be the limit."""
    for rounds_left in range(FURTHER_LEARNING, -1, -1):
        for task in tasks:
            for run in task.runs:
                run.pilot()
        share = max(task.estimate()[0].model_errors.max() for task in tasks) / precision
        factor = (LEARNING_MARGIN * share / MODEL_SHARE) ** 2
        affordable = factor * models.noise.provenance.shots <= budget
        if share <= MODEL_SHARE or models.learner is None or not rounds_left or not affordable:
            return
        models.noise = models.learner.learn_more(factor)


def _allocate(task: Task, precision: float) -> None:
    pilot, _ = task.estimate()
    for run in task.runs:
        # Extrapolation magnifies the runs' variance; the pilot shows by how much.
        magnified = (pilot.statistical + TINY) / (run.estimate().statistical + TINY)
        run.allocate(_allowed(pilot, precision) / magnified / MARGIN)
    check_affordable(task.runs[0].cancellation, task.planned)


def _allowed(estimate: Estimate, precision: float) -> Floats:
    """The variance that the model leaves for sampling; all of it, if that is too little."""
    left = precision**2 - estimate.model_errors**2
    return np.where(left > LEAST_LEFT * precision**2, left, precision**2)


def _run_to_precision(task: Task, options: Options) -> bool:
    """The main run, and more of it until the error is met. False if the budget ran out."""
    share, done = 1.0, 0.0
    while True:
        for run in task.runs:
            run.spend(share)
        done += share
        if options.precision is None:
            return True
        estimate, _ = task.estimate()
        excess = (estimate.statistical / _allowed(estimate, options.precision)).max()
        if excess <= 1:
            return True
        share = done * (MARGIN * excess - 1)
        if task.spent + share * task.planned > options.max_shots:
            return False


def _result(
    session: Session, models: Models, task: Task, options: Options, within_budget: bool
) -> Result:
    estimate, linear = task.estimate()
    notes = []
    errors = np.sqrt(estimate.statistical + estimate.model_errors**2)
    if options.precision is not None and errors.max() > options.precision:
        k = int(errors.argmax())
        cause = "the shot budget ran out. Raise max_shots"
        if within_budget:
            cause = (
                f"the learned model alone leaves {estimate.model_errors[k]:.2g}. "
                "Learn with more instances"
            )
        notes.append(
            f"The error of {task.names[k]} is {errors[k]:.2g}, not {options.precision:g}: {cause}."
        )
    if linear.any():
        names = listing(np.array(task.names)[linear], 4)
        notes.append(f"No exponential fits {names}, so a line was extrapolated.")
    for note in notes:
        warn(note)
    return Result(
        observables=task.names,
        values=estimate.values,
        sampling_errors=np.sqrt(estimate.sampling.sum(0)),
        readout_errors=np.sqrt(estimate.readout),
        model_errors=estimate.model_errors,
        gammas=np.max([run.cancellation.gammas for run in task.runs], axis=0),
        unmitigated=estimate.unmitigated,
        bias_bounds=np.max([run.cancellation.bias_bounds for run in task.runs], axis=0),
        gains=options.gains,
        shots=task.spent,
        noise=models.public(),
        warnings=(*session.warnings, *notes),
    )
