"""The cost of a call, with no shot spent."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from plpec.adapters.lookup import as_backend
from plpec.compile.fusing import fused
from plpec.errors import PlpecError, PlpecWarning, recording_warnings
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.costs import Costs
from plpec.execution.device import Device, as_if_fractional, bound_to, calibration_of
from plpec.execution.session import checked_cap
from plpec.execution.tariff import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit
from plpec.ir.rzz import has_rzz
from plpec.learning.learner import Learner
from plpec.mitigation.angles import uncorrected_angles
from plpec.mitigation.options import MAX_SHOTS, RELEARN, SURROGATE, Options, checked_options
from plpec.mitigation.problem import Problem
from plpec.mitigation.refusals import check_affordable
from plpec.noise.model import Noise
from plpec.placing.placement import place
from plpec.public.model import NoiseModel, as_noise, noise_of
from plpec.public.plan import Plan, duration
from plpec.workflows.call import design_for
from plpec.workflows.forecast import Forecast, check_fits, guess
from plpec.workflows.history import NoiseHistory
from plpec.workflows.inputs import Inputs, Request, placed_problems, read_inputs, with_bound


def plan(
    circuit: object,
    observables: object,
    noise: NoiseModel | StrPath | None = None,
    *,
    parameters: object = None,
    precision: float | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float | Sequence[float] = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    surrogate: int = SURROGATE,
    relearn: int = RELEARN,
    monitor: bool | None = None,
    max_seconds: float | None = None,
    backend: object = None,
) -> Plan:
    """What `mitigate` would cost, about γ²/precision² shots and the learning. Print it.

    The options are those of `mitigate`, and what that would refuse for its cost is refused. A
    `backend` adds its routing and its tariff; a fake device is priced as its real one. Without
    `noise`, γ rests on the backend's calibration, or on typical errors. If the device has a
    native rzz that the call does not use, a note says what that would save.

    >>> from plpec import Layer, NoiseModel
    >>> noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1}})
    >>> plan("CZ 0 1\\n", ["Z0", "Z1"], noise, precision=0.01).gammas.round(4)
    array([1.2214, 1.    ])
    """
    options = checked_options(
        precision=precision,
        instances=instances,
        shots=shots,
        gain=gain,
        bias=bias,
        estimator=estimator,
        max_shots=max_shots,
        surrogate=surrogate,
        relearn=relearn,
        monitor=monitor,
    )
    cap = checked_cap(max_seconds)
    given = None if noise is None else noise_of(as_noise(noise))
    request = Request(circuit, observables, parameters, options.precision)
    inputs = read_inputs([request], options, given, is_sweep=False)
    device = None if backend is None else bound_to(as_backend(backend), inputs.circuits)
    forecast = _forecast(inputs.circuits, inputs, device, given, options)
    saving = _saving_by_rzz(inputs, device, options, forecast if given is None else None)
    runs = forecast.extrapolations[0].runs
    estimators = [run.estimator(0) for run in runs]
    try:
        check_affordable(estimators[0].cancellation, sum(run.target.total_shots for run in runs))
        check_fits(forecast.stages, cap)
    except PlpecError as refusal:
        if saving is None:
            raise
        raise PlpecError(f"{refusal} {saving}") from None
    guessed_from = _source_of_guess(device) if given is None else None
    notes = [] if saving is None else [saving]
    if given is not None:
        notes += uncorrected_angles(estimators[0].problem.circuit, given)
    return Plan(estimators, runs[0].target, forecast.stages, guessed_from, notes)


def _forecast(
    circuits: Sequence[Circuit],
    inputs: Inputs,
    device: Backend | None,
    given: Noise | None,
    options: Options,
) -> Forecast:
    placed, layout = place(circuits, inputs.observed, device, given)
    costs = Costs.of(device, placed)
    history, guessed = NoiseHistory(), None
    if given is None and inputs.observed:
        edges = checked_edges(device.edges or ()) if device else []
        learner = Learner(design_for(options), placed, edges, layout, inputs.names)
        history.start_learning(learner)
        guessed = guess(placed, device, learner)
    else:
        history.start_from(given or guess(placed, device))
    (problems,) = placed_problems(inputs, with_bound(inputs, placed))
    return Forecast(problems, history, options, costs, guessed)


def _saving_by_rzz(
    inputs: Inputs, device: Backend | None, options: Options, unfused: Forecast | None
) -> str | None:
    """What a native rzz that the device has, and the call leaves unused, would change.

    Both forms are priced on the calibration, since a model for one says nothing of the other.
    `unfused` is that forecast for the call as it stands, if it has been made.
    """
    if not isinstance(device, Device) or device.fractional or not device.offers_rzz():
        return None
    if any(map(has_rzz, inputs.circuits)):
        return None
    circuits = [fused(circuit) for circuit in inputs.circuits]
    if not any(map(has_rzz, circuits)):
        return None
    try:
        # Its warnings are about a call that was not asked for, so none is shown or kept.
        with recording_warnings(), warnings.catch_warnings(action="ignore", category=PlpecWarning):
            asked = bound_to(as_if_fractional(device), circuits)
            new = _forecast(circuits, _with_first_step_only(inputs), asked, None, options)
            old = unfused or _forecast(inputs.circuits, inputs, device, None, options)
    except PlpecError:  # nor may its refusal stop this one
        return None
    return (
        f"{device.name} has a native rzz. With as_backend(…, fractional=True), γ would be "
        f"{new.gamma:.3g} in place of {old.gamma:.3g}, and the device time {duration(new.seconds)} "
        f"in place of {duration(old.seconds)}, with learning and by {_source_of_guess(device)}."
    )


def _with_first_step_only(inputs: Inputs) -> Inputs:
    """A note is not worth waiting for the surrogate's further steps."""
    problems = [
        Problem(each.circuit, each.rows, replace(each.options, surrogate_grows=False), each.sets)
        for each in inputs.problems
    ]
    return replace(inputs, problems=problems)


def _source_of_guess(backend: Backend | None) -> str:
    if backend is not None and calibration_of(backend).gates:
        return f"the calibration of {backend.name}"
    gate, readout = TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
    return f"typical errors: {gate:.1%} a gate and {readout:.0%} in readout"
