"""The cost of a call, with no shot spent."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.compile.fusing import fused
from plpec.errors import PlpecError, PlpecWarning, listing, recording_warnings
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.costs import Costs
from plpec.execution.device import Device, as_if_fractional, bound_to, calibration_of, check_on
from plpec.execution.session import checked_cap
from plpec.execution.tariff import TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.limits import LIMITS
from plpec.ir.rzz import has_rzz
from plpec.learning.learner import Learner
from plpec.mitigation.angles import uncorrected_angles
from plpec.mitigation.options import (
    MAX_SHOTS,
    NOMINAL_PRECISION,
    RELEARN,
    SURROGATE,
    Options,
    checked_options,
)
from plpec.mitigation.problem import Problem
from plpec.mitigation.refusals import check_affordable
from plpec.noise.model import Noise
from plpec.placing.placement import place
from plpec.public.model import NoiseModel, as_noise, noise_of
from plpec.public.plan import LearningPlan, Plan, duration
from plpec.workflows.budgets import Call
from plpec.workflows.call import design_for
from plpec.workflows.forecast import Forecast, check_fits, guess
from plpec.workflows.history import NoiseHistory
from plpec.workflows.inputs import Inputs, Request, placed_problems, read_inputs, with_bound
from plpec.workflows.learning_request import LearningRequest


def plan(
    circuit: object,
    observables: object = None,
    noise: NoiseModel | StrPath | None = None,
    *,
    parameters: object = None,
    precision: float | Literal["best"] | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: float | Sequence[float] | Literal["auto"] = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    surrogate: int = SURROGATE,
    relearn: int = RELEARN,
    monitor: bool | None = None,
    max_seconds: float | None = None,
    backend: object = None,
    method: str | None = None,
    depths: Sequence[int] | None = None,
    qubits: Iterable[int] | None = None,
    supports: Iterable[Iterable[int]] | None = None,
) -> Plan:
    """What `mitigate` would cost, about γ²/precision² shots and the learning. Print it.

    A list of circuits, or many sets of `parameters`, is planned as `sweep` would run it.

    The options are those of `mitigate`, and what that would refuse for its cost is refused. A
    `backend` adds its routing and its tariff; a fake device is priced as its real one. Without
    `noise`, γ rests on the backend's calibration, or on typical errors. If the device has a
    native rzz that the call does not use, a note says what that would save.

    Without `observables` it gives what `learn` would cost, and takes that call's circuits or
    layers, `instances`, `shots`, `method`, `depths`, `qubits`, `supports` and `max_seconds`.

    >>> from plpec import Layer, NoiseModel
    >>> noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1}})
    >>> plan("CZ 0 1\\n", ["Z0", "Z1"], noise, precision=0.01).gammas.round(4)
    array([1.2214, 1.    ])
    """
    of_learning = {"method": method, "depths": depths, "qubits": qubits, "supports": supports}
    if observables is None:
        is_given = {
            "noise": noise is not None,
            "parameters": parameters is not None,
            "precision": precision is not None,
            "gain": not np.array_equal(gain, 0),
            "bias": bias != 0,
            "estimator": estimator != "best",
            "max_shots": max_shots != MAX_SHOTS,
            "surrogate": surrogate != SURROGATE,
            "relearn": relearn != RELEARN,
            "monitor": monitor is not None,
        }
        strays = [name for name, given in is_given.items() if given]
        if strays:
            raise PlpecError(
                "Without observables, plan prices learning alone, which takes no "
                f"{listing(strays)}. Give an observable, or leave that out."
            )
        given_options = _not_none(of_learning | {"instances": instances, "shots": shots})
        request_to_learn = LearningRequest.read(circuit, **given_options)
        return _plan_learning(request_to_learn, backend, checked_cap(max_seconds))
    if _not_none(of_learning):
        raise PlpecError(
            f"Only learn takes {listing(_not_none(of_learning))}. Leave that out, or leave out "
            "the observables to price learning alone."
        )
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
        max_seconds=max_seconds,
    )
    cap = checked_cap(max_seconds)
    given = None if noise is None else noise_of(as_noise(noise))
    request = Request(circuit, observables, parameters, options.precision)
    inputs, is_sweep = _read(request, options, given)
    device = None if backend is None else bound_to(as_backend(backend), inputs.circuits)
    call = _call(inputs.circuits, inputs, device, given, options)
    seconds = math.inf if cap is None else cap
    forecast = call.forecast(seconds)
    saving = _saving_by_rzz(inputs, device, options, forecast if given is None else None)
    used = set(forecast.runs)
    runs = [[run for run in each.candidates if run in used] for each in forecast.extrapolations]
    try:
        with call.advising(lambda: seconds):
            for its in runs:
                shots_needed = sum(run.target.total_shots for run in its)
                check_affordable(its[0].estimator(0).cancellation, shots_needed, len(its) > 1)
            check_fits(forecast.stages, cap, options)
    except PlpecError as refusal:
        if saving is None:
            raise
        raise PlpecError(f"{refusal} {saving}") from None
    guessed_from = _source_of_guess(device) if given is None else None
    notes = [] if saving is None else [saving]
    if given is not None:
        notes += uncorrected_angles(call.problems[0].circuit, given)

    errors = forecast.errors()
    is_listed = len(options.gains) > 1 and not options.chooses_gains and not options.spends_cap
    if is_listed and options.precision is not None and np.max(errors) > options.precision:
        notes.append('These gains are not expected to reach the precision. Try gain="auto".')

    @functools.cache
    def by_precision() -> Call:
        """A call with `instances` learns by another design than one with a budget."""
        as_best = replace(options, precision=NOMINAL_PRECISION, instances=None)
        return call if options.precision else _call(inputs.circuits, inputs, device, given, as_best)

    def best_error(seconds: float, chooses_gains: bool) -> float:
        return by_precision().best_error(seconds, chooses_gains)

    return Plan(
        runs, errors, forecast.stages, call.costs, guessed_from, notes, best_error, is_sweep
    )


def _not_none(options: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _plan_learning(request: LearningRequest, backend: object, cap: float | None) -> Plan:
    device = None if backend is None else bound_to(as_backend(backend), request.circuits)
    skeletons, layout = request.skeletons(device)
    edges = []
    if device is not None:
        edges = checked_edges(device.edges or ())
        # A fake device is priced as its real one, whatever its own simulator can run.
        described = device.for_rehearsal() if isinstance(device, Device) else device
        for skeleton in skeletons:
            check_on(described, skeleton)
    learner = request.learner((skeletons, layout), edges)
    history, options = NoiseHistory(), checked_options()
    history.start_learning(learner)
    costs = Costs.of(device, skeletons)
    stages = Forecast([], history, options, costs, guess(skeletons, device)).stages
    check_fits(stages, cap, options)
    learner.check_rank()

    notes = []
    if request.design["depths"] is None:
        notes.append(f"The deeper circuits are sized by {_source_of_guess(device)}.")
    layers, qubits = tuple(learner.design.layers), skeletons[0].qubits
    circuit = Circuit(qubits, layers, identity_slots(len(layers) + 1, len(qubits)))
    instances, shots = request.design["instances"], request.design["shots"]
    return LearningPlan(circuit, stages, costs, instances, shots, notes)


def _read(request: Request, options: Options, given: Noise | None) -> tuple[Inputs, bool]:
    """The inputs as `mitigate` would take them or else as `sweep` would, and which it was."""
    if not isinstance(request.circuit, list | tuple | Iterator | np.ndarray):
        if request.parameters is None:
            return read_inputs([request], options, given, is_sweep=False), False
        if isinstance(request.parameters, Iterator):
            entries = itertools.islice(request.parameters, LIMITS.sets + 1)
            request = replace(request, parameters=list(entries))
        with contextlib.suppress(PlpecError):
            return read_inputs([request], options, given, is_sweep=False), False
    return read_inputs([request], options, given, is_sweep=True), True


def _call(
    circuits: Sequence[Circuit],
    inputs: Inputs,
    device: Backend | None,
    given: Noise | None,
    options: Options,
) -> Call:
    placed, layout = place(circuits, inputs.observed, device, given)
    history, guessed = NoiseHistory(), None
    if given is None and inputs.observed:
        edges = checked_edges(device.edges or ()) if device else []
        learner = Learner(design_for(options), placed, edges, layout, inputs.names)
        history.start_learning(learner)
        guessed = guess(placed, device, learner)
    else:
        history.start_from(given or guess(placed, device))
    grouped = placed_problems(inputs, with_bound(inputs, placed))
    problems = [problem for points in grouped for problem in points]
    return Call(problems, history, options, Costs.of(device, placed), lambda: guessed)


def _saving_by_rzz(
    inputs: Inputs, device: Backend | None, options: Options, unfused: Forecast | None
) -> str | None:
    """What a native rzz that the device has, and the call leaves unused, would change.

    Both forms are priced on the calibration, since a model for one says nothing of the other.
    `unfused` is that forecast for the call as it stands, if it has been made.
    """
    if not isinstance(device, Device) or device.fractional or not device.offers_rzz():
        return None
    if any(map(has_rzz, inputs.circuits)) or options.spends_cap:
        return None
    circuits = [fused(circuit) for circuit in inputs.circuits]
    if not any(map(has_rzz, circuits)):
        return None
    try:
        # Its warnings are about a call that was not asked for, so none is shown or kept.
        with recording_warnings(), warnings.catch_warnings(action="ignore", category=PlpecWarning):
            asked = bound_to(as_if_fractional(device), circuits)
            new = _call(circuits, _with_first_step_only(inputs), asked, None, options).forecast()
            old = unfused or _call(inputs.circuits, inputs, device, None, options).forecast()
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
