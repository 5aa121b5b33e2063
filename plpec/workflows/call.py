"""One call of `mitigate` or `sweep`: read, place, learn, sample, save."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError, recording_warnings
from plpec.execution.folder import VERSION
from plpec.files.json_files import pack, unpack
from plpec.files.models import noise_to_json, write_noise
from plpec.ir.circuit import Circuit
from plpec.ir.observable import spell_sum
from plpec.mitigation.options import Options
from plpec.mitigation.subject import Subject
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, as_noise, noise_of
from plpec.public.result import Result
from plpec.workflows.forecast import check_bill, forecast, guess, imagined_tasks, needs_forecast
from plpec.workflows.frugal import learner_for
from plpec.workflows.inputs import Inputs, read_inputs
from plpec.workflows.learner import Learner
from plpec.workflows.models import Models
from plpec.workflows.placement import place
from plpec.workflows.results import result_of
from plpec.workflows.run import Task
from plpec.workflows.sampling import Sampler
from plpec.workflows.session import Session, Venue
from plpec.workflows.sizing import check_targets, set_targets, tasks_of


def run_call(
    circuits: Sequence[object], observables: object, noise: object, options: Options, venue: Venue
) -> list[Result]:
    model = None if noise is None else as_noise(noise)
    given = None if model is None else noise_of(model)
    with recording_warnings() as doubts:
        inputs = read_inputs(circuits, observables, given)
    request = functools.partial(_request, inputs, options, given)
    with Session(venue, inputs.circuits, request, options.max_shots) as session:
        session.check_device()
        if session.store.version < VERSION:
            return _stored_results(session, len(circuits))
        session.warnings += doubts
        if given is not None:
            _warn_if_not_planted(session, venue, given)
        return _run(session, inputs, model, given, options)


def _run(
    session: Session,
    inputs: Inputs,
    model: NoiseModel | None,
    given: Noise | None,
    options: Options,
) -> list[Result]:
    with recording_warnings() as doubts:
        placed, layout = session.place(
            lambda: place(inputs.circuits, inputs.observed, session.backend, given)
        )
    session.warnings += doubts
    subjects = _subjects(session, placed, inputs, options)
    models = Models(session.store, subjects)
    tasks = tasks_of(inputs.rows, options, models.cancel)
    learner = None
    if given is None and inputs.observed:  # constants need no model
        learner = learner_for(placed, session.edges, layout, inputs.names, options)
        _check_before_learning(session, subjects, inputs, learner)
    else:
        models.give(given or _no_noise(placed), model)
        _check_with_model(session, tasks, options)

    with _keeping_what_was_learned(session, models, learner):
        Sampler(session, models, learner, tasks, options).run()
        results = [result_of(task, session, models, options) for task in tasks]
    session.finish()
    for k, result in enumerate(results):
        session.store.folder.put(f"result-{k}.json", result.save)
    return results


def _subjects(
    session: Session, circuits: Sequence[Circuit], inputs: Inputs, options: Options
) -> list[Subject]:
    """Each circuit keeps the bases that it was first measured in."""
    stored = session.store.recall("bases") or [None] * len(circuits)
    subjects = []
    for circuit, rows, letters in zip(circuits, inputs.rows, stored, strict=True):
        bases = None if letters is None else unpack(letters)
        subjects.append(Subject(circuit, rows.observables, options, bases))
    if session.is_new:
        session.store.note("bases", subjects, lambda each: [pack(s.grouping.bases) for s in each])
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
    circuits, options = [subject.circuit for subject in subjects], subjects[0].options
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


def _request(inputs: Inputs, options: Options, given: Noise | None) -> object:
    """What tells this call from another in a run folder.

    The budget is no part of it, so that a refused run can go on under a larger one. Folders
    hold a digest of this, so its form must never change.
    """
    texts = [list(map(spell_sum, rows.observables)) for rows in inputs.rows]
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
    return texts, settings, options.gains, options.relearn, model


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
    session: Session, models: Models, learner: Learner | None
) -> Iterator[None]:
    """A model that was paid for outlives a refusal: on the error, and in the run folder."""
    try:
        yield
    except PlpecError as error:
        if learner is not None and models.history:
            error.noise = models.public(models.latest)
            error.add_note("The noise that was learned is kept, as this error's .noise.")
        raise
    finally:
        if learner is not None and models.history:
            noise = models.history[-1]
            session.store.folder.put("noise.json", lambda path: write_noise(path, noise))
