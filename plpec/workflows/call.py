"""One call of `mitigate` or `sweep`: place, choose a first model, run the schedule, save."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError, recording_warnings, warn
from plpec.execution.experiment import Round
from plpec.execution.session import Placed, Session
from plpec.files.json_files import pack, unpack
from plpec.files.models import read_noise, write_noise
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.learning.designs.adaptive import AdaptiveDesign
from plpec.learning.designs.fixed import FixedDesign
from plpec.learning.learner import DesignMaker, Learner
from plpec.mitigation.aims import prepare
from plpec.mitigation.options import Options
from plpec.mitigation.problem import Problem
from plpec.mitigation.sizing import check_sizes, main_run_sizes
from plpec.noise.model import Noise
from plpec.public.result import Result
from plpec.workflows.budgets import Call
from plpec.workflows.call_record import RECORD, CallRecord
from plpec.workflows.forecast import check_bill, guess, needs_forecast
from plpec.workflows.history import NoiseHistory
from plpec.workflows.inputs import Inputs, placed_problems, with_bound
from plpec.workflows.results import parameters_of, result_of
from plpec.workflows.rounds import LEARNING_FIRST
from plpec.workflows.runs import Cancellations, extrapolations_of
from plpec.workflows.schedule import Schedule


def run_call(
    session: Session, inputs: Inputs, history: NoiseHistory, backend_name: object
) -> list[list[Result]]:
    """For each circuit, a result for each of its sets of values.

    What the call learns is left in `history`. `backend_name` is the backend as the user gave it.
    """
    session.check_device()
    if session.store.version == 1:
        return [[result] for result in _version_1_results(session, len(inputs.problems))]
    with recording_warnings() as doubts:
        _warn_if_not_planted(session, backend_name, history.given)
        circuits, layout = session.place(lambda: _placement(session, inputs, history))
    earlier = CallRecord.in_folder(session.store.folder.path)
    if earlier is not None:
        _refine_if_asked(session, inputs.options.precision, earlier)
    options = replace(inputs.options, monitor=_monitors(session, inputs.options))
    history.keep_in(
        session.store, session.qubit_names, lambda: session.metadata(options.as_given())
    )
    grouped = _problems(session, circuits, inputs)
    problems = [problem for points in grouped for problem in points]
    _start(history, session, inputs, circuits, layout)

    known: Cancellations = {}
    extrapolations = extrapolations_of(problems, history, session.budget.costs, known)
    schedule = Schedule(extrapolations, history, options, session.budget)
    schedule.warnings += [*inputs.warnings, *doubts]
    guessed = functools.partial(_guessed, session, problems, history)
    call = Call(problems, history, options, session.budget.costs, guessed)
    advising = functools.partial(call.advising, lambda: session.meter.left)
    if session.is_new:
        with advising():
            schedule.warn(_check_beforehand(session, call, known))
        if history.learner is not None and history.models:
            session.store.model(0, lambda: history.models[0])  # that of an earlier call
    if not history.models:
        history.learns_for(inputs.circuits, inputs.observed)
    with advising(), _keeping_what_was_learned(session, history):
        play(schedule.rounds(), schedule, session)
        metadata = session.metadata(options.as_given())
        results = [
            result_of(each, schedule, session.meter.spent, metadata | point)
            for each, point in zip(extrapolations, parameters_of(inputs), strict=True)
        ]
    if history.grows:
        history.scales = {**history.scales, **session.store.remember("scales", schedule.scales)}
    session.finish(schedule.limit)
    for k, result in enumerate(results):
        session.save(f"result-{k}.json", result.save, Result.load)
    record = _record_of(inputs, options, schedule, earlier)
    session.save(RECORD, record.write, CallRecord.read)
    in_order = iter(results)
    return [[next(in_order) for _ in points] for points in grouped]


def _refine_if_asked(session: Session, asked: float | None, earlier: CallRecord) -> None:
    """A call that fell short of its precision says nothing of what a coarser one would need."""
    last = earlier.options.precision
    if asked is None or last is None:
        return
    fell_short = session.budget.limit is not None and session.backend is not None
    if asked < last or (asked > last and fell_short):
        session.refine(earlier.rounds, asked)
    else:
        session.leave_refining(earlier.rounds)


def _record_of(
    inputs: Inputs, options: Options, schedule: Schedule, earlier: CallRecord | None
) -> CallRecord:
    models = schedule.history.models
    return CallRecord(
        inputs,
        options,
        first_precision=options.precision if earlier is None else earlier.first_precision,
        rounds=schedule.played,
        during={drawn: models.index(noise) for drawn, noise in schedule.during.items()},
        given=models[0] if models[0] is schedule.history.given else None,
        warnings=schedule.warnings,
    )


def play(rounds: Iterable[Round], schedule: Schedule, session: Session) -> None:
    for round in rounds:
        for experiment, batch, bits in session.run(round):
            schedule.receive(experiment, batch, bits)


def design_for(options: Options) -> DesignMaker:
    """A call with `instances=` has no precision to size its learning by."""
    return FixedDesign if options.precision is None else AdaptiveDesign


def _monitors(session: Session, options: Options) -> bool:
    """A run goes on as it began. One that release 0.2.0 began has no monitor."""
    if session.is_new:
        session.store.note("monitor", options.monitors)
        return options.monitors
    stored = bool(session.store.recall("monitor"))
    if options.monitor not in (None, stored):
        raise session.store.different(f"options: it has monitor={stored}")
    return stored


def _placement(session: Session, inputs: Inputs, history: NoiseHistory) -> Placed:
    placed, layout = history.place(inputs.circuits, inputs.observed, session.backend)
    session.check(placed)
    return with_bound(inputs, placed), layout


def _problems(session: Session, circuits: Sequence[Circuit], inputs: Inputs) -> list[list[Problem]]:
    """Each circuit keeps the bases that it was first measured in."""
    stored = session.store.recall("bases")
    grouped = placed_problems(inputs, circuits, stored and list(map(unpack, stored)))
    if stored is None:
        bases = [points[0].grouping.bases for points in grouped]
        session.store.note("bases", bases, lambda each: list(map(pack, each)))
    return grouped


def _start(
    history: NoiseHistory,
    session: Session,
    inputs: Inputs,
    circuits: Sequence[Circuit],
    layout: dict[int, int],
) -> None:
    """Choose the call's first model, or its learner. A resumed call begins as it did before."""
    count = len(inputs.problems)
    placed, earlier = circuits[:count], circuits[count + inputs.points :]
    noise = _first_model(history, session, placed)
    if noise is not None and noise is history.given:
        history.start_from(noise)
    elif noise is not None:
        history.start_from_learned(noise)
    elif inputs.observed:
        learner = _learner(session, [*earlier, *placed], layout, inputs, history.data)
        history.start_learning(learner)
    else:  # constants need no model
        history.start_from(Noise.none_on(each for c in placed for each in c.unique_layers))


def _first_model(
    history: NoiseHistory, session: Session, placed: Sequence[Circuit]
) -> Noise | None:
    """None if the call begins by learning."""
    store, stored = session.store, session.budget.stored
    if store.recall("learner") is not None or (stored and stored[0].stage in LEARNING_FIRST):
        return None
    noise = history.model_for(placed)
    if noise is not None and noise is history.given:
        return noise
    return store.stored_model(0) or noise


def _learner(
    session: Session,
    circuits: Sequence[Circuit],
    layout: dict[int, int],
    inputs: Inputs,
    earlier: Learner | None,
) -> Learner:
    """A resumed call's experiments name layers by number, so it takes them from its folder."""
    stored, layers = session.store.recall("learner"), None
    if stored is not None:
        layers = list(map(Layer, stored["layers"]))
        earlier = earlier if stored["has_earlier_data"] else None
    if inputs.options.precision is None:
        earlier = None  # a fixed design always runs in full
    design = design_for(inputs.options)
    learner = Learner(design, circuits, session.edges, layout, inputs.names, earlier, layers)
    if session.is_new:
        gates = [layer.gates for layer in learner.design.layers]
        session.store.note("learner", {"layers": gates, "has_earlier_data": bool(learner.done)})
    return learner


def _guessed(session: Session, problems: Sequence[Problem], history: NoiseHistory) -> Noise | None:
    if history.models or history.learner is None:
        return None
    return guess([problem.circuit for problem in problems], session.backend, history.learner)


def _check_beforehand(session: Session, call: Call, known: Cancellations) -> list[str]:
    """Refuse what is forecast not to fit the cap or the budget of shots, and give any warning.

    A call that has yet to learn is held to its budget as if there were no noise.
    """
    problems, history, options, costs = call.problems, call.history, call.options, call.costs
    learner, doubts, cap = None if history.models else history.learner, [], session.meter.cap
    if needs_forecast(session):
        doubts = check_bill(session, call.forecast(cap, known).stages, options)
    if learner is not None:
        history = history.for_forecast()
        history.start_from(learner.design.as_noise(np.zeros(learner.design.rows.unknowns)))
    if not options.spends_cap:
        extrapolations = extrapolations_of(problems, history, costs, {} if learner else known)
        prepare(extrapolations, 0, options, costs, cap)
        check_sizes(extrapolations, main_run_sizes(extrapolations, 0, options, costs), 0)
    if learner is not None:
        learner.check_rank()
    return doubts


def _version_1_results(session: Session, count: int) -> list[Result]:
    """A folder of version 1 could only be resumed by drawing the same random numbers again."""
    paths = [session.store.folder.found(f"result-{k}.json") for k in range(count)]
    results = [Result.load(path) for path in paths if path is not None]
    if len(results) < count:
        raise session.store.needs_its_release()
    for message in dict.fromkeys(text for result in results for text in result.warnings):
        warn(message)
    return results


def _warn_if_not_planted(session: Session, name: object, given: Noise | None) -> None:
    noiseless = isinstance(name, str) and isinstance(session.backend, Simulator)
    if noiseless and given is not None and any(part.gamma > 1 for part in given.layers.values()):
        warn(
            f"{name!r} has no noise, so cancelling this model biases the values. "
            f"Plant it: as_backend({name!r}, noise=…)."
        )


@contextmanager
def _keeping_what_was_learned(session: Session, history: NoiseHistory) -> Iterator[None]:
    """A model that was paid for outlives a refusal, both on the error and in the folder."""
    try:
        yield
    except PlpecError as error:
        if history.learner is not None and history.models and history.learned is not None:
            error.noise = history.public(history.learned)
            error.add_note("The noise that was learned is kept, as this error's .noise.")
        raise
    finally:
        noise = history.learned
        if history.learner is not None and history.models and noise is not None:
            session.save("noise.json", lambda path: write_noise(path, noise), read_noise)
