"""From a task's estimate to its `Result`, with the reasons to doubt it."""

from collections.abc import Sequence

import numpy as np

from plpec.errors import listing, shortened, warn
from plpec.execution.session import Session
from plpec.mitigation.angles import uncorrected_angles
from plpec.mitigation.correlations import Correlations
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.options import Options
from plpec.mitigation.run import Task
from plpec.mitigation.sizing import allowed_variance
from plpec.public.result import Result
from plpec.workflows.models import Models


def result_of(task: Task, session: Session, models: Models, options: Options) -> Result:
    estimate, linear = task.estimate()
    notes = _shortfalls(task, estimate, session, options)
    if linear.any():
        names = listing((_named(task.names, k) for k in np.flatnonzero(linear).tolist()), 4)
        notes.append(f"No exponential fits {names}, so a line was extrapolated.")
    used = [models.latest if run.last_model is None else run.last_model for run in task.runs]
    cancellations = [run.under(model) for run, model in zip(task.runs, used, strict=True)]
    notes += uncorrected_angles(cancellations[0].circuit, cancellations[0].noise)
    for note in notes:
        warn(note)
    return Result(
        observables=task.names,
        values=estimate.values,
        sampling_errors=np.sqrt(estimate.sampling.sum(0)),
        readout_errors=np.sqrt(estimate.readout),
        model_errors=estimate.model_errors,
        gammas=np.max([each.gammas for each in cancellations], axis=0),
        unmitigated=estimate.unmitigated,
        bias_bounds=np.max([each.bias_bounds for each in cancellations], axis=0),
        gains=options.gains,
        shots=task.spent,
        seconds=session.meter.spent,
        noise=models.public(max(used)),
        warnings=(*session.warnings, *notes),
        _correlations=Correlations.of(estimate.shares, len(task.names)),
    )


def _shortfalls(task: Task, estimate: Estimate, session: Session, options: Options) -> list[str]:
    if options.precision is None:
        counts = (count for run in task.runs for count in run.received.bases)
        if all(count >= (options.instances or 0) for count in counts):
            return []
        return ["The cap was met, so fewer instances were run than asked. Raise max_seconds."]
    errors = np.sqrt(estimate.statistical + estimate.model_errors**2)
    k = int(errors.argmax())
    if errors[k] <= options.precision:
        return []
    if session.limit == "max_seconds":
        cause = "the cap was met. Raise max_seconds"
    elif estimate.statistical[k] <= allowed_variance(estimate, options.precision)[k]:
        alone = estimate.model_errors[k]
        cause = (
            f"the learned model alone leaves {alone:.2g}. Learn with more instances, "
            "as in noise=plpec.learn(…, instances=128)"
        )
    elif session.limit == "max_shots":
        cause = "the shot budget ran out. Raise max_shots"
    else:
        cause = "more would have meant another wait in the queue. Ask for a finer precision"
    name = _named(task.names, k)
    return [f"The error of {name} is {errors[k]:.2g}, not {options.precision:g}: {cause}."]


def _named(names: Sequence[str], k: int) -> str:
    """Shortened names may be alike, so such a one also gives its place among the others."""
    short = shortened(names[k])
    if short == names[k] or len(names) == 1:
        return short
    return f"observables[{k}] ({short})"
