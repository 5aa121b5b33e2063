"""One call of `mitigate` or `sweep`: read, place, learn, sample, save."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError, recording_warnings
from plpec.execution.session import Placed, Session, Venue
from plpec.execution.store.folder import VERSION
from plpec.files.json_files import pack, unpack
from plpec.files.models import noise_to_json, read_noise, write_noise
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.observable import spell_sum
from plpec.learning.designs.adaptive import learner_for
from plpec.learning.learner import Learner
from plpec.mitigation.options import Options
from plpec.mitigation.problem import Subject
from plpec.mitigation.run import Task
from plpec.mitigation.sizing import check_targets, set_targets, tasks_of
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, model_of, noise_of
from plpec.public.result import Result
from plpec.workflows.forecast import check_bill, forecast, guess, imagined_tasks, needs_forecast
from plpec.workflows.history import Knowledge
from plpec.workflows.inputs import Inputs, subjects_of, with_bound
from plpec.workflows.models import Models
from plpec.workflows.results import result_of
from plpec.workflows.schedule import LEARNING_FIRST, Sampler


def run_call(inputs: Inputs, knowledge: Knowledge, venue: Venue) -> list[list[Result]]:
    """For each circuit, a result for each of its sets of values."""
    request = functools.partial(request_of, inputs, knowledge.noise)
    with Session(venue, inputs.circuits, request, inputs.options.max_shots) as session:
        session.check_device()
        if session.store.version < VERSION:
            return [[result] for result in _stored_results(session, len(inputs.items))]
        session.warnings += inputs.warnings
        if knowledge.given is not None:
            _warn_if_not_planted(session, venue, noise_of(knowledge.given))
        results = iter(_run(session, inputs, knowledge))
    return [[next(results) for _ in item.sets] for item in inputs.items]


def _run(session: Session, inputs: Inputs, knowledge: Knowledge) -> list[Result]:
    def placement() -> Placed:
        placed, layout = knowledge.place(inputs, session.backend)
        knowledge.warn_of_new_angles(placed)
        session.check(placed)
        return with_bound(inputs, placed), layout

    with recording_warnings() as doubts:
        circuits, layout = session.place(placement)
    session.warnings += doubts
    placed, options = circuits[: len(inputs.items)], inputs.options
    earlier = circuits[len(inputs.items) + inputs.points :]
    subjects = _subjects(session, circuits, inputs)
    models = Models(session.store, subjects, session.costs, session.qubit_names)
    tasks = tasks_of(inputs.rows, options, models.cancel)

    learner, age = None, 0
    model = _first_model(session, knowledge, placed)
    if model is not None:
        if model is not knowledge.given:
            age = knowledge.age
            learner = None if knowledge.learner is None else knowledge.learner.copy()
        models.give(noise_of(model), model)
        _check_with_model(session, tasks, options)
        if model is not knowledge.given and session.is_new:
            session.store.model(0, lambda: noise_of(model))
    elif inputs.observed:
        learner = _new_learner(session, [*earlier, *placed], layout, inputs, knowledge.learner)
        age = knowledge.age if learner.received else 0
        _check_before_learning(session, subjects, inputs, learner)
        knowledge.learns_for(inputs)
    else:  # constants need no model
        models.give(_no_noise(placed), None)

    sampler = Sampler(session, models, learner, tasks, options, age)
    with _keeping_what_was_learned(session, models, sampler, knowledge):
        sampler.run()
        results = [
            result_of(task, session, models, subject.options)
            for task, subject in zip(tasks, subjects, strict=True)
        ]
    session.finish()
    for k, result in enumerate(results):
        session.save(f"result-{k}.json", result.save, Result.load)
    return results


def _first_model(
    session: Session, knowledge: Knowledge, placed: Sequence[Circuit]
) -> NoiseModel | None:
    """None if the call begins by learning. A resumed call begins as it did the first time."""
    store, known = session.store, knowledge.model_for(placed)
    if store.recall("learner") is not None:
        return None
    if known is not None and known is knowledge.given:
        return known
    learns = (first := store.round(0)) is not None and first.stage in LEARNING_FIRST
    stored = None if learns else store.stored_model(0)
    return known if stored is None else model_of(stored)


def _new_learner(
    session: Session,
    circuits: Sequence[Circuit],
    layout: dict[int, int],
    inputs: Inputs,
    earlier: Learner | None,
) -> Learner:
    """A resumed call's orders name layers by number, so it takes them from its folder."""
    stored, layers = session.store.recall("learner"), None
    if stored is not None:
        layers = list(map(Layer, stored["layers"]))
        earlier = earlier if stored["has_earlier_data"] else None
    edges, options = session.edges, inputs.options
    learner = learner_for(circuits, edges, layout, inputs.names, options, earlier, layers)
    if session.is_new:
        gates = [layer.gates for layer in learner.design.layers]
        session.store.note("learner", {"layers": gates, "has_earlier_data": bool(learner.received)})
    return learner


def _subjects(session: Session, circuits: Sequence[Circuit], inputs: Inputs) -> list[Subject]:
    """Each circuit keeps the bases that it was first measured in."""
    stored = session.store.recall("bases")
    subjects = subjects_of(inputs, circuits, None if stored is None else list(map(unpack, stored)))
    if stored is None:
        firsts = np.cumsum([0, *(len(item.sets) for item in inputs.items)])[:-1]
        bases = [subjects[first].grouping.bases for first in firsts]
        session.store.note("bases", bases, lambda each: list(map(pack, each)))
    return subjects


def _check_with_model(session: Session, tasks: Sequence[Task], options: Options) -> None:
    if session.is_new:
        set_targets(tasks, 0, options, session.costs)
        if needs_forecast(session):
            check_bill(session, forecast(tasks, None, options, session.costs))
        check_targets(tasks, 0)


def _check_before_learning(
    session: Session, subjects: Sequence[Subject], inputs: Inputs, learner: Learner
) -> None:
    """Refuse what is forecast not to fit the cap, and what would fail even without noise."""
    if not session.is_new:
        return
    circuits, options = [subject.circuit for subject in subjects], inputs.options
    if needs_forecast(session):
        tasks = imagined_tasks(
            subjects, inputs.rows, guess(circuits, session.backend, learner), session.costs
        )
        check_bill(session, forecast(tasks, learner, options, session.costs))
    quiet = learner.design.as_noise(np.zeros(learner.design.rows.unknowns))
    check_targets(imagined_tasks(subjects, inputs.rows, quiet, session.costs), 0)
    learner.check_rank()


def _stored_results(session: Session, count: int) -> list[Result]:
    """A folder of version 1 can only be resumed by drawing the same random numbers again."""
    paths = [session.store.folder.found(f"result-{k}.json") for k in range(count)]
    results = [Result.load(path) for path in paths if path is not None]
    if len(results) < count:
        raise session.store.needs_its_release()
    session.warn(warning for result in results for warning in result.warnings)
    return results


def request_of(inputs: Inputs, given: Noise | None) -> object:
    """What tells this call from another in a run folder.

    The budget is no part of it, so that a refused run can go on under a larger one. Folders
    hold a digest of this, so its form must never change.
    """
    options = inputs.options
    texts = [list(map(spell_sum, item.rows.observables)) for item in inputs.items]
    settings = {
        "precision": options.precision,
        "instances": options.instances,
        "shots": options.shots,
        "gain": max(options.gains),
        "bias": options.bias,
        "estimator": options.estimator,
        "max_shots": None,
        "surrogate": options.surrogate,
    }
    model = None if given is None else noise_to_json(given)
    request = [texts, settings, options.gains, options.relearn, model]
    if any(item.sets.shape != (1, 0) or item.options != options for item in inputs.items):
        request.append([(item.sets.tolist(), item.options.precision) for item in inputs.items])
    return request


def _no_noise(circuits: Sequence[Circuit]) -> Noise:
    return Noise.none_on(layer for circuit in circuits for layer in circuit.unique_layers)


def _warn_if_not_planted(session: Session, venue: Venue, given: Noise) -> None:
    name = venue.backend
    noiseless = isinstance(name, str) and isinstance(session.backend, Simulator)
    if noiseless and any(part.gamma > 1 for part in given.layers.values()):
        session.warn(
            [
                f"{name!r} has no noise, so cancelling this model biases the values. "
                f"Plant it: as_backend({name!r}, noise=…)."
            ]
        )


@contextmanager
def _keeping_what_was_learned(
    session: Session, models: Models, sampler: Sampler, knowledge: Knowledge
) -> Iterator[None]:
    """A model that was paid for outlives a refusal: on the error, in the folder, as knowledge."""
    learner = sampler.learner
    try:
        yield
    except PlpecError as error:
        if learner is not None and models.history:
            error.noise = models.public(models.latest)
            error.add_note("The noise that was learned is kept, as this error's .noise.")
        raise
    finally:
        knowledge.meter = session.meter
        if learner is not None and models.history:
            noise = models.history[-1]
            knowledge.learned = models.public(models.latest)
            knowledge.learner, knowledge.age = models.learner or knowledge.learner, sampler.age
            session.save("noise.json", lambda path: write_noise(path, noise), read_noise)
