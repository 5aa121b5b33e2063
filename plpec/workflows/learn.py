"""Learning a noise model."""

import functools
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from plpec.compile.names import renumbered, shared_names
from plpec.errors import PlpecError, listed, warn, whole
from plpec.execution.session import Placed, Session
from plpec.execution.store.decisions import Store
from plpec.execution.store.folder import Folder
from plpec.files.circuits import as_circuit
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.layer import Layer
from plpec.ir.pauli import MAX_QUBITS
from plpec.learning.designs.fixed import DEPTH_PER_USE, MAX_DEPTH, FixedDesign
from plpec.learning.learner import Learner
from plpec.mitigation.options import checked_options
from plpec.placing.placement import place
from plpec.public.model import NoiseModel, model_of
from plpec.workflows.call import play
from plpec.workflows.forecast import Forecast, check_bill, guess, needs_forecast
from plpec.workflows.history import NoiseHistory
from plpec.workflows.opening import digest_of, open_session
from plpec.workflows.schedule import Schedule

DEEPEST_GIVEN = 10_000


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
    items = listed("circuits_or_layers", circuits_or_layers)
    try:
        settings: dict[str, Any] = {
            "method": method,
            "depths": None if depths is None else _checked_depths(depths),
            "instances": whole("instances", instances, 2),
            "shots": whole("shots", shots, 1),
        }
        more_supports = [sorted(set(map(_qubit, support))) for support in supports]
        context = set(map(_qubit, qubits)).union(*more_supports)
    except TypeError as error:
        raise PlpecError(
            "Give lists, as in depths=[0, 2, 8], qubits=[4], supports=[(0, 2)]."
        ) from error
    circuits = [as_circuit(item) for item in items if not isinstance(item, Layer)]
    names = shared_names(circuits, {})
    circuits = [renumbered(circuit, names) for circuit in circuits]
    layers = [item for item in items if isinstance(item, Layer)]
    context |= {qubit for layer in layers for qubit in layer.qubits}
    if not circuits and not context:
        raise PlpecError("A layer without gates names no qubit. Give them, as in qubits=range(4).")

    # Run folders hold a digest of this, so its form must never change.
    gates = [layer.gates for layer in layers]
    request = [settings | {"supports": more_supports}, sorted(context), gates]
    with open_session(
        circuits,
        functools.partial(digest_of, request, circuits),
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
            placed, layout = session.place(lambda: _skeletons(circuits, layers, context, session))
            design = functools.partial(FixedDesign, **settings)
            learner = Learner(design, placed, [*session.edges, *more_supports], layout, names)
            model = _learn(session, learner, placed, settings | {"supports": more_supports})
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


def _checked_depths(depths: Sequence[int]) -> list[int]:
    checked = sorted(whole("A depth", depth) for depth in depths)
    if not checked or checked[-1] > DEEPEST_GIVEN:
        raise PlpecError(
            f"Give at least two depths, of at most {DEEPEST_GIVEN:,}, such as (0, 2, 8)."
        )
    return checked


def _qubit(value: object) -> int:
    qubit = whole("A qubit", value)
    if qubit >= MAX_QUBITS:
        raise PlpecError(f"Qubit {qubit:,} is past the limit of {MAX_QUBITS:,} qubits. Check it.")
    return qubit


def _skeletons(
    circuits: Sequence[Circuit], layers: Sequence[Layer], context: set[int], session: Session
) -> Placed:
    """The placed circuits and the lone layers, on all the qubits and without one-qubit gates.

    Only Clifford circuits will run, so a circuit too wide to simulate can still be learned.
    """
    placed, layout = place(circuits, (), session.backend, None) if circuits else ([], {})
    qubits = tuple(sorted(context.union(*(circuit.qubits for circuit in placed))))
    uses = MAX_DEPTH // DEPTH_PER_USE  # a layer given alone may be used any number of times
    sequences = [circuit.layers for circuit in placed] + [(layer,) * uses for layer in layers]
    skeletons = [
        Circuit(qubits, sequence, identity_slots(len(sequence) + 1, len(qubits)))
        for sequence in sequences
    ]
    session.check(skeletons)
    return skeletons, layout
