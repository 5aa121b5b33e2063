"""Learning a noise model."""

import functools
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from plpec.errors import warn
from plpec.execution.session import Placed, Session
from plpec.execution.store.decisions import Store
from plpec.execution.store.folder import Folder
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit
from plpec.learning.learner import Learner
from plpec.mitigation.options import checked_options
from plpec.public.model import NoiseModel, model_of
from plpec.workflows.call import play
from plpec.workflows.forecast import Forecast, check_bill, guess, needs_forecast
from plpec.workflows.history import NoiseHistory
from plpec.workflows.learning_request import LearningRequest
from plpec.workflows.opening import digest_of, open_session
from plpec.workflows.schedule import Schedule


def learn(
    circuits_or_layers: object,
    backend: object,
    *,
    method: str = "joint",
    depths: Sequence[int] | None = None,
    instances: int = 32,
    shots: int = 128,
    qubits: Iterable[int] = (),
    supports: Iterable[Iterable[int]] = (),
    max_seconds: float | None = None,
    seed: int | None = None,
    store: StrPath | None = None,
    executor: Executor | None = None,
) -> NoiseModel:
    """Learn a sparse Pauli-Lindblad channel for each distinct layer: min ‖Mλ + log(f)/2‖, λ ≥ 0.

    The model has every Pauli on each qubit, idle ones included, and on each of the device's edges.

    Args:
        circuits_or_layers: One circuit or `Layer`, or a list. A layer's qubits are the device's.
        backend: Anything that `as_backend` takes; None analyses a finished `store` again.
        method: "joint" assumes nothing. The paper's "symmetry", "unit-depth" and "shared" assume
            equal fidelities within a pair, perfect preparation, and one noise for cx and cz.
        depths: Numbers of layer applications. By default 0, 2 and 8, then two that suit the
            device. "joint" and "unit-depth" add depth 1 if none is odd.
        instances: Twirled circuits for each basis and depth.
        shots: For each instance.
        qubits: Device qubits to learn as context, beyond the circuits' own.
        supports: More sets of up to four device qubits to give terms, with all their subsets.
        max_seconds: A cap on the device time. What is forecast not to fit is refused.
        seed: Makes the run repeatable.
        store: A folder that keeps every job. The same call again resumes.
        executor: Runs simulations in parallel.

    >>> from plpec import Layer, NoiseModel, as_backend
    >>> cz = Layer([("cz", 0, 1)])
    >>> device = as_backend("local", noise=NoiseModel({cz: {"Z0 Z1": 0.01}}))
    >>> round(learn(cz, device, seed=1)[cz].rates["Z0 Z1"], 3)
    0.01
    """
    request = LearningRequest.read(
        circuits_or_layers,
        method=method,
        depths=depths,
        instances=instances,
        shots=shots,
        qubits=qubits,
        supports=supports,
    )
    # Run folders hold a digest of this, so its form must never change.
    asked = [request.settings, sorted(request.context), [layer.gates for layer in request.layers]]
    with open_session(
        request.circuits,
        functools.partial(digest_of, asked, request.circuits),
        backend,
        seed=seed,
        store=store,
        executor=executor,
        max_seconds=max_seconds,
    ) as session:
        session.check_device()
        if session.store.version == 1:
            model = _stored_model(session)
        else:
            placed, layout = session.place(lambda: _checked_skeletons(request, session))
            learner = request.learner((placed, layout), session.edges)
            model = _learn(session, learner, placed, request.settings)
        for message in model.warnings:
            warn(message)
    return model


def _learn(
    session: Session, learner: Learner, circuits: Sequence[Circuit], settings: dict[str, Any]
) -> NoiseModel:
    history, options = NoiseHistory(), checked_options()
    nowhere = Store(Folder())  # no instance is drawn from the model
    history.keep_in(nowhere, session.qubit_names, lambda: session.metadata(settings))
    history.start_learning(learner)
    schedule = Schedule([], history, options, session.budget)
    if needs_forecast(session):
        guessed = guess(circuits, session.backend)
        forecast = Forecast([], history, options, session.budget.costs, guessed)
        schedule.warn(check_bill(session, forecast.stages, options))
    learner.check_rank()
    play(schedule.learning_rounds(), schedule, session)
    noise = history.models[-1]
    if schedule.was_cut:
        cut = "The cap was met, so the model rests on fewer shots than asked. Raise max_seconds."
        provenance = replace(noise.provenance, warnings=(*noise.provenance.warnings, cut))
        noise = replace(noise, provenance=provenance)
    model = model_of(noise)
    session.finish(schedule.limit)
    session.save("noise.json", model.save, NoiseModel.load)
    return model


def _stored_model(session: Session) -> NoiseModel:
    path = session.store.folder.found("noise.json")
    if path is None:
        raise session.store.needs_its_release()
    return NoiseModel.load(path)


def _checked_skeletons(request: LearningRequest, session: Session) -> Placed:
    skeletons, layout = request.skeletons(session.backend)
    session.check(skeletons)
    return skeletons, layout
