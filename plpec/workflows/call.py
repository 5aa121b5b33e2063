"""One call of `mitigate` or `sweep`: read, place, learn, sample, save."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError, recording_warnings
from plpec.files.models import noise_to_json, write_noise
from plpec.ir.circuit import Circuit
from plpec.ir.observable import spell_sum
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.forecast import check_runnable, forecast_size
from plpec.mitigation.options import Options
from plpec.noise.model import Noise
from plpec.public.model import as_noise, model_of, noise_of
from plpec.public.result import Result
from plpec.workflows.inputs import Inputs, read_inputs
from plpec.workflows.learner import Learner, Protocol
from plpec.workflows.placement import place
from plpec.workflows.run import Models, Run
from plpec.workflows.sampling import Task, sample
from plpec.workflows.session import Session, Venue


def run_call(
    circuits: Sequence[object], observables: object, noise: object, options: Options, venue: Venue
) -> list[Result]:
    model = None if noise is None else as_noise(noise)
    given = None if model is None else noise_of(model)
    with recording_warnings() as doubts:
        inputs = read_inputs(circuits, observables, given)
        session = Session(venue, inputs.circuits, lambda: _request(inputs, options, given))
        placed, layout = session.place(
            lambda: place(inputs.circuits, inputs.observed, session.backend, given)
        )
    session.warnings += doubts

    if given is not None:
        _warn_if_not_planted(session, venue, given)
        models = Models(session, given, None, math.inf)
    elif not inputs.observed:  # constants need no model
        models = Models(session, _no_noise(placed), None, math.inf)
    else:
        _check_runnable_without_noise(placed, inputs, options)
        learner = Learner(session, placed, layout, inputs.names, Protocol())
        models = Models(session, learner.learn(), learner, options.relearn)

    with _keeping_what_was_learned(session, models):
        tasks = []
        for circuit, rows in zip(placed, inputs.rows, strict=True):
            runs = [
                Run(session, models, circuit, rows.observables, options, gain)
                for gain in options.gains
            ]
            tasks.append(Task(rows.names, runs))
        results = sample(session, models, tasks, options)
    if model is not None:
        results = [replace(result, noise=model) for result in results]
    _save(session, results)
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


def _check_runnable_without_noise(
    circuits: Sequence[Circuit], inputs: Inputs, options: Options
) -> None:
    """What fails even then is refused before any learning is paid for."""
    quiet = _no_noise(circuits)
    for circuit, rows in zip(circuits, inputs.rows, strict=True):
        cancellation = Cancellation(circuit, rows.observables, quiet, options, max(options.gains))
        check_runnable(cancellation, forecast_size(cancellation))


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
def _keeping_what_was_learned(session: Session, models: Models) -> Iterator[None]:
    """A model that was paid for outlives a refusal: on the error, and in the run folder."""
    folder = session.store.folder
    try:
        yield
    except PlpecError as error:
        if models.learner is not None:
            error.noise = model_of(models.noise)
            error.add_note("The noise that was learned is kept, as this error's .noise.")
        raise
    finally:
        if models.learner is not None and folder is not None and folder.is_dir():
            write_noise(folder / "noise.json", models.noise)


def _save(session: Session, results: Sequence[Result]) -> None:
    if session.store.folder is not None:
        session.store.commit()
        for k, result in enumerate(results):
            result.save(Path(session.store.folder, f"result-{k}.json"))
