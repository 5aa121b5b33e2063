"""Learning a noise model."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

from plpec.errors import PlpecError, listed, warn, whole
from plpec.execution.batch import Batch, check_possible, twirled
from plpec.files.circuits import as_circuit
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit, identity_slots, on_qubits
from plpec.ir.layer import Layer
from plpec.ir.names import Names, renumbered, shared_names
from plpec.ir.pauli import MAX_QUBITS, Array
from plpec.learning.analysis import analyse
from plpec.learning.checks import mirror
from plpec.learning.decays import deeper
from plpec.learning.design import Design, Experiment
from plpec.learning.fit import fit
from plpec.learning.parities import Observations
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, model_of
from plpec.workflows.placement import place
from plpec.workflows.session import Session

SHALLOW = (0, 2, 8)
MAX_DEPTH = 256
MAX_LEARNING_INSTANCES = 100_000


@dataclass
class Protocol:
    method: str = "joint"
    depths: Sequence[int] | None = None
    instances: int = 32
    shots: int = 128
    supports: Sequence[Sequence[int]] = field(default_factory=list)


class Learner:
    """Learns the layers of placed circuits: once, again from nothing, or further."""

    def __init__(
        self,
        session: Session,
        circuits: Sequence[Circuit],
        layout: dict[int, int],
        names: Names,
        protocol: Protocol,
    ) -> None:
        self._session, self._layout, self._protocol = session, layout, protocol
        self._names = names
        uses: Counter[Layer] = Counter()
        for circuit in circuits:
            uses |= Counter(circuit.layers)
        qubits = circuits[0].qubits
        edges = filter(set(qubits).issuperset, session.edges)
        self._design = design = Design(
            list(uses), qubits, [*edges, *protocol.supports], protocol.method
        )
        # A layer that a circuit uses rarely need not be known well, and depth takes time.
        self._deepest = [min(max(16, 8 * count), MAX_DEPTH) for count in uses.values()]
        depths = list(SHALLOW if protocol.depths is None else protocol.depths)
        odd = [depth for depth in depths if depth % 2]
        if design.needs_odd_depth and not odd and len(depths) > 1:
            depths.append(1)
        if odd and not design.needs_odd_depth:
            warn(f'The method "{protocol.method}" uses even depths only, so {odd} are left out.')
            depths = [depth for depth in depths if depth % 2 == 0] or [0]
        planned = len(uses) * len(design.bases) * len(depths) * protocol.instances * protocol.shots
        check_possible(planned, protocol.shots, len(qubits), at_once=protocol.instances)
        if protocol.instances > MAX_LEARNING_INSTANCES:
            raise PlpecError(
                f"Learning takes at most {MAX_LEARNING_INSTANCES:,} instances for each basis and "
                "depth, since it holds their results in memory. Give fewer, with more shots."
            )
        self._first = design.experiments([depths] * len(uses), protocol.instances)
        self._depths = [depths] * len(uses)
        if uses:
            design.check_rank(self._first)

    def learn(self) -> Noise:
        design, protocol = self._design, self._protocol
        if not design.layers:
            return Noise({})
        self._data, self._spent = Observations(design), 0
        self._run(self._first)
        if protocol.depths is None:
            rates, first = (
                fit(self._data, bootstrap=False).rates,
                sorted({e.depth for e in self._first}),
            )
            deep = [
                deeper(design, rates, k, SHALLOW[-1], most) for k, most in enumerate(self._deepest)
            ]
            self._depths = [first + depths for depths in deep]
            self._run(design.experiments(deep, protocol.instances))
        rng = self._session.rng
        tests = (
            twirled(mirror(design, k, rng), protocol.instances, protocol.shots, rng)
            for k in range(len(design.layers))
        )
        self._mirrors = list(self._spend(tests, len(design.layers) * protocol.instances))
        return self._model()

    def learn_more(self, factor: float) -> Noise:
        """Go on until `factor` times as many shots are spent."""
        experiments = self._data.experiments
        each = (
            sum(e.instances for e in experiments)
            / sum(e.instances for e in self._design.experiments(self._depths, 4))
            * 4
        )
        self._run(self._design.experiments(self._depths, math.ceil((factor - 1) * each)))
        return self._model()

    def _run(self, experiments: Sequence[Experiment]) -> None:
        """In random order, so that a drift hits all depths and bases alike."""
        rng = self._session.rng
        shuffled = [experiments[k] for k in rng.permutation(len(experiments))]
        batches = (
            self._design.batch(experiment, self._protocol.shots, rng) for experiment in shuffled
        )
        replies = self._spend(batches, sum(experiment.instances for experiment in shuffled))
        for experiment, (batch, bits) in zip(shuffled, replies, strict=True):
            self._data.add(experiment, batch, bits)

    def _spend(self, batches: Iterable[Batch], instances: int) -> Iterable[tuple[Batch, Array]]:
        self._spent += instances * self._protocol.shots
        return self._session.run(batches, instances * self._protocol.shots, "Learning")

    def _model(self) -> Noise:
        return analyse(self._data, self._mirrors, self._layout, self._names, self._spent)


def _qubit(value: object) -> int:
    qubit = whole("A qubit", value)
    if qubit >= MAX_QUBITS:
        raise PlpecError(f"Qubit {qubit:,} is past the limit of {MAX_QUBITS:,} qubits. Check it.")
    return qubit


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
        extra = [sorted(set(map(_qubit, support))) for support in supports]
        context = set(map(_qubit, qubits)).union(*extra)
        depths = None if depths is None else sorted(whole("A depth", depth) for depth in depths)
    except TypeError as error:
        raise PlpecError(
            "Give lists, as in depths=[0, 2, 8], qubits=[4], supports=[(0, 2)]."
        ) from error
    if depths is not None and not 0 <= max(depths, default=-1) <= 10_000:
        raise PlpecError("Give at least two depths, of at most 10,000, such as (0, 2, 8).")
    protocol = Protocol(
        method, depths, whole("instances", instances, 2), whole("shots", shots, 1), extra
    )
    circuits = [as_circuit(item) for item in items if not isinstance(item, Layer)]
    names = shared_names(circuits, {})
    circuits = [renumbered(circuit, names) for circuit in circuits]
    layers = [item for item in items if isinstance(item, Layer)]
    context |= {qubit for layer in layers for qubit in layer.qubits}
    if not circuits and not context:
        raise PlpecError("A layer without gates names no qubit. Give them, as in qubits=range(4).")
    request = [vars(protocol), sorted(context), [layer.gates for layer in layers]]
    session = Session(backend, circuits, lambda: request, seed, store, executor)

    def placed() -> tuple[list[Circuit], dict[int, int]]:
        routed, layout = place(circuits, (), session.backend, None) if circuits else ([], {})
        # A layer given alone may be used any number of times.
        width, uses = tuple(sorted(context)), MAX_DEPTH // 8
        routed += [
            Circuit(width, (layer,) * uses, identity_slots(uses + 1, len(width)))
            for layer in layers
        ]
        # Only Clifford circuits will run, so a circuit too wide to simulate can still be learned.
        bare = [replace(c, slots=identity_slots(len(c.slots), len(c.qubits))) for c in routed]
        return [
            on_qubits(circuit, context.union(*(c.qubits for c in routed))) for circuit in bare
        ], layout

    model = model_of(Learner(session, *session.place(placed), names, protocol).learn())
    if store is not None:
        session.store.commit()
        model.save(f"{store}/noise.json")
    session.warn(model.warnings)
    return model
