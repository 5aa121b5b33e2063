"""From a problem's estimate to its `Result`, with the reasons to doubt it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from plpec.errors import listing, shortened, warn
from plpec.execution.store.folder import Json
from plpec.mitigation.angles import uncorrected_angles
from plpec.mitigation.correlations import Correlations
from plpec.mitigation.curves import Curve
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.public.result import Points, Result
from plpec.workflows.inputs import Inputs
from plpec.workflows.monitor import Verdict
from plpec.workflows.schedule import Schedule

CURVE_POINTS = 17  # at which a result keeps its fitted curves


def result_of(
    extrapolation: Extrapolation,
    schedule: Schedule,
    seconds: float,
    metadata: Json,
    is_sized: bool = True,
) -> Result:
    """`is_sized` says that the run was sized for these observables."""
    problem, runs, history = extrapolation.problem, extrapolation.runs, schedule.history
    names, estimate = problem.rows.names, extrapolation.estimate()
    notes = _shortfalls(extrapolation, estimate, schedule.limit) if is_sized else []
    points = None
    if extrapolation.extrapolates:
        estimates = [run.estimate() for run in runs]
        curves = extrapolation.curves(estimates, extrapolation.last_model)
        points = _points(extrapolation, estimates, curves)
        notes += _misfits(names, curves)
    used = [history.current if run.last_model is None else run.last_model for run in runs]
    cancellations = [run.estimator(k).cancellation for run, k in zip(runs, used, strict=True)]
    notes += uncorrected_angles(problem.circuit, cancellations[0].noise)
    notes += runs[0].estimator(used[0]).readout_doubts()
    verdict, is_given = Verdict(), schedule.is_given
    if schedule.monitor is not None:
        verdict = schedule.monitor.verdict(extrapolation, estimate, is_given)
    if verdict.warning is not None:
        notes.append(verdict.warning)
    for note in notes:
        warn(note)
    precision = problem.options.as_given()["precision"]  # each of a campaign's requests has its own
    return Result(
        observables=names,
        values=estimate.values,
        sampling_errors=np.sqrt(estimate.sampling.sum(0)),
        readout_errors=np.sqrt(estimate.readout),
        model_errors=np.hypot(estimate.model_errors, 0 if is_given else verdict.biases),
        gammas=np.max([each.gammas for each in cancellations], axis=0),
        unmitigated=estimate.unmitigated,
        bias_bounds=np.max([each.bias_bounds for each in cancellations], axis=0),
        extrapolation_errors=np.sqrt(np.zeros(len(names)) + estimate.of_curve),
        gains=extrapolation.gains,
        _points=points,
        shots=extrapolation.spent,
        seconds=seconds,
        noise=history.public(schedule.during.get(max(used), history.models[max(used)])),
        warnings=(*schedule.warnings, *notes),
        blind_spots=verdict.blind_spots,
        metadata=metadata | {"options": metadata["options"] | {"precision": precision}},
        _correlations=Correlations.of(estimate.shares, len(names)),
    )


def parameters_of(inputs: Inputs) -> Iterator[Json]:
    """What each result's metadata says of its circuit's parameters."""
    for problem in inputs.problems:
        names = problem.circuit.parameters
        for values in problem.sets.tolist():
            yield {"parameters": dict(zip(names, values, strict=True))} if names else {}


def _misfits(names: Sequence[str], curves: Mapping[int, Curve]) -> list[str]:
    misfits = [_named(names, k) for k, curve in curves.items() if curve.widening > 1]
    if not misfits:
        return []
    return [
        f"The points of {listing(misfits, 4)} do not decay as the model says that they should, so "
        "the errors were widened, and may still be too small. Learn the noise again."
    ]


def _points(
    extrapolation: Extrapolation, points: Sequence[Estimate], curves: Mapping[int, Curve]
) -> Points:
    gains = np.linspace(0, max(extrapolation.gains), CURVE_POINTS)
    values = np.tile(extrapolation.problem.grouping.offsets.astype(float), (CURVE_POINTS, 1))
    errors = np.zeros(values.shape)
    for k, curve in curves.items():
        means, covariance = curve.at(gains)
        values[:, k] += means
        errors[:, k] = np.sqrt(covariance.diagonal().clip(0))
    return Points(
        values=np.array([point.values for point in points]),
        errors=np.sqrt([point.variances for point in points]),
        fitted_values=values,
        fitted_errors=errors,
    )


def _shortfalls(extrapolation: Extrapolation, estimate: Estimate, limit: str | None) -> list[str]:
    options = extrapolation.problem.options
    if options.precision is None:
        counts = (count for run in extrapolation.runs for count in run.received.bases)
        if all(count >= (options.instances or 0) for count in counts):
            return []
        return ["The cap was met, so fewer instances were run than asked. Raise max_seconds."]
    errors = np.sqrt(estimate.variances)
    k, of_curve = int(errors.argmax()), np.broadcast_to(estimate.of_curve, errors.shape)
    if errors[k] <= options.precision or options.spends_cap:
        return []
    if limit in ("max_seconds", "max_dollars"):
        cause = f"the cap was met. Raise {limit}"
    elif not options.chooses_gains and of_curve[k] > errors[k] ** 2 / 4:
        cause = (
            f"these gains leave {np.sqrt(of_curve[k]):.2g} in the shape of the curve. "
            'gain="auto" adds gains below 1'
        )
    elif estimate.statistical[k] + of_curve[k] <= estimate.allowed_variance(options.precision)[k]:
        alone = estimate.model_errors[k]
        cause = (
            f"the learned model alone leaves {alone:.2g}. Learn with more instances, "
            "as in noise=plpec.learn(…, instances=128)"
        )
    elif limit == "full cancellation":
        cause = "more would have cost more than full cancellation. Leave out gain"
    elif limit == "max_shots":
        cause = "the shot budget ran out. Raise max_shots"
    else:
        cause = "more would have meant another wait in the queue. Ask for a finer precision"
    name = _named(extrapolation.problem.rows.names, k)
    digits = 2 if errors[k] > 1.1 * options.precision else 4  # or the two could print alike
    return [f"The error of {name} is {errors[k]:.{digits}g}, not {options.precision:g}: {cause}."]


def _named(names: Sequence[str], k: int) -> str:
    """Shortened names may be alike, so such a one also gives its place among the others."""
    short = shortened(names[k])
    if short == names[k] or len(names) == 1:
        return short
    return f"observables[{k}] ({short})"
