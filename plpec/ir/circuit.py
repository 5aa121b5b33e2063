"""The layered circuit that everything else works on."""

import functools
import weakref
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from plpec.arrays import Floats, Integers, Letters, Unitaries
from plpec.display.tables import Table, Tabular, counted
from plpec.errors import listing
from plpec.ir.gates import (
    MEASURE,
    ROUNDING_NOISE,
    TO_Z,
    bloch,
    dressed_angles,
    is_clifford,
)
from plpec.ir.layer import (
    Action,
    Layer,
    action,
    gates_in,
    is_clifford_layer,
    is_dynamic,
    moved_layer,
    pairs_in,
)
from plpec.ir.tunable import Local, Tunable, sample

T = TypeVar("T")

Site = tuple[int, int]
"""Where a one-qubit gate is: its slot and its qubit."""


class ClassicalBit(NamedTuple):
    """(−1)^bit, as a factor of an observable."""

    qubit: int  # or, if it was measured in mid-circuit, its `record_factor`
    letter: int
    is_inverted: bool


@dataclass(frozen=True)
class Origin:
    """What a circuit's source said about its qubits.

    Attributes:
        names: The index of each of an SDK's qubit objects.
        laid_out: Whether the user has placed the circuit on a device.
        final_layout: Where each qubit of the circuit before transpiling ends, if there was one.
        measured: The qubit that the user read into each classical bit, if all were read.
        bits: For each classical bit, the measurement that last wrote it. A `Builder` fills it in.
    """

    names: Mapping[Hashable, int] = field(default_factory=dict)
    laid_out: bool = False
    final_layout: tuple[int, ...] | None = None
    measured: tuple[int, ...] = ()
    bits: Mapping[int, ClassicalBit] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Circuit(Tabular):
    """Slots of one-qubit gates alternating with layers: slot 0, layer 0, slot 1, …, the last slot.

    It starts in |0…0⟩. Get one from `as_circuit`.

    Attributes:
        qubits: The qubits' indices, ascending. Column k of every array stands for `qubits[k]`.
        layers: The layers, in order.
        slots: The one-qubit unitaries, of shape (layers + 1, qubits, 2, 2).
        origin: What its source said about its qubits.
        outputs: Once it is placed on a device, where each of the user's qubits ends.
        parameters: The names of its parameters, in the order in which their values are given.
            If it has any, `slots` holds arbitrary angles in their place.
    """

    qubits: tuple[int, ...]
    layers: tuple[Layer, ...]
    slots: Unitaries
    origin: Origin = field(default_factory=Origin)
    outputs: Mapping[int, int] | None = None
    parameters: tuple[str, ...] = ()
    _tunables: Mapping[Site, Tunable] = field(default_factory=dict)
    _alternatives: object = field(default=None, init=False)  # see `arrangements`

    @functools.cached_property
    def unique_layers(self) -> tuple[Layer, ...]:
        """The distinct layers, in order of first use. Each costs a learning run."""
        return tuple(dict.fromkeys(self.layers))

    @functools.cached_property
    def is_clifford(self) -> bool:
        return has_clifford_layers(self) and bool(is_clifford(rotations_of(self)).all())

    @functools.cached_property
    def is_dynamic(self) -> bool:
        """Whether it has a mid-circuit measurement, a reset or feed-forward."""
        return any(map(is_dynamic, self.unique_layers))

    @functools.cached_property
    def records(self) -> int:
        """The number of its mid-circuit measurements."""
        if not self.is_dynamic:
            return 0
        uses = Counter(self.layers).items()
        return sum(count * len(gates_in(layer, MEASURE)) for layer, count in uses)

    def _table(self) -> Table:
        rows = [(uses, len(layer.gates), layer) for layer, uses in Counter(self.layers).items()]
        qubits = counted(len(self.qubits), "qubit", "qubits")
        layers = counted(len(self.layers), "layer", "layers")
        title = f"Circuit: {qubits}, {layers}, {len(rows)} distinct"
        if self.parameters:
            title += f"; parameters {listing(self.parameters)}"
        return Table(title, ("uses", "gates", "layer"), rows, ())


def bits_per_shot(circuit: Circuit) -> int:
    """A backend returns each qubit's final outcome, and then each record."""
    return len(circuit.qubits) + circuit.records


def has_clifford_layers(circuit: Circuit) -> bool:
    """Say whether all the layers are Clifford, whatever the one-qubit gates are."""
    return all(map(is_clifford_layer, circuit.unique_layers))


def once_per_circuit(compute: Callable[[Circuit], T]) -> Callable[[Circuit], T]:
    """Cache for as long as the circuit lives, without adding to its public members."""
    known: weakref.WeakKeyDictionary[Circuit, T] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def cached(circuit: Circuit) -> T:
        if circuit not in known:
            known[circuit] = compute(circuit)
        return known[circuit]

    return cached


@once_per_circuit
def actions_of(circuit: Circuit) -> list[Action]:
    """What each layer does to Paulis on the circuit's columns."""
    return [action(layer, circuit.qubits) for layer in circuit.layers]


@once_per_circuit
def rotations_of(circuit: Circuit) -> Floats:
    """The Bloch rotation of each one-qubit gate: (slots, qubits, 3, 3)."""
    return bloch(circuit.slots)


class AngleTable(NamedTuple):
    """The `dressed_angles` of a circuit, worked out once for each distinct one-qubit gate."""

    angles: Floats  # (distinct gates, 16, 3)
    rows: Integers  # (slots, qubits): which of them each gate is


# Unrelated phases that hash a 2 × 2 matrix to one real number; those sort faster than matrices.
_HASH_PHASES = np.exp(1j * np.arange(1, 5) ** 1.5)


@once_per_circuit
def angle_table(circuit: Circuit) -> AngleTable:
    gates = circuit.slots.reshape(-1, 4)
    hashes = (gates * _HASH_PHASES).real.sum(axis=1)
    _, distinct, rows = np.unique(hashes, return_index=True, return_inverse=True)
    hashes_collide = (gates[distinct][rows] != gates).any()
    if hashes_collide:
        distinct = rows = np.arange(len(gates))
    angles = dressed_angles(gates[distinct].reshape(-1, 2, 2))
    return AngleTable(angles, rows.reshape(circuit.slots.shape[:2]))


def identity_slots(count: int, width: int) -> Unitaries:
    return np.tile(np.eye(2, dtype=complex), (count, width, 1, 1))


def tunables_of(circuit: Circuit) -> Mapping[Site, Tunable]:
    """The one-qubit gates that depend on a parameter."""
    return circuit._tunables  # noqa: SLF001


def gates_of(circuit: Circuit) -> dict[Site, Local]:
    """The one-qubit gates other than the identity, in order of slot and qubit."""
    turned = np.argwhere((circuit.slots != np.eye(2)).any(axis=(2, 3))).tolist()
    fixed = {(time, circuit.qubits[k]): circuit.slots[time, k] for time, k in turned}
    return {**fixed, **tunables_of(circuit)}


def assembled(
    qubits: tuple[int, ...], layers: tuple[Layer, ...], gates: Mapping[Site, Local]
) -> Circuit:
    """The circuit with these one-qubit gates. Its parameters are yet to be named."""
    slots = identity_slots(len(layers) + 1, len(qubits))
    if gates:
        times, places = np.array(list(gates)).T
        slots[times, np.searchsorted(qubits, places)] = [sample(gate) for gate in gates.values()]
    tunables = {site: gate for site, gate in gates.items() if isinstance(gate, Tunable)}
    return Circuit(qubits, layers, slots, _tunables=tunables)


def with_gates(circuit: Circuit, gates: Mapping[Site, Local]) -> Circuit:
    """The circuit with these one-qubit gates in place of all its own."""
    new = assembled(circuit.qubits, circuit.layers, gates)
    return replace(circuit, slots=new.slots, _tunables=tunables_of(new))


def measured_in(circuit: Circuit, basis: Letters) -> Circuit:
    """The circuit with `basis` (a letter per qubit) turned into Z at its end."""
    slots = circuit.slots.copy()
    slots[-1] = TO_Z[basis] @ slots[-1]
    return replace(circuit, slots=slots)


def edges_of(layers: Iterable[Layer]) -> set[tuple[int, int]]:
    return {(min(a, b), max(a, b)) for layer in set(layers) for a, b in pairs_in(layer)}


def used_qubits(circuit: Circuit) -> set[int]:
    """The qubits on which some gate is not the identity."""
    turned = (abs(rotations_of(circuit) - np.eye(3)) > ROUNDING_NOISE).any(axis=(0, 2, 3))
    gated = {qubit for layer in circuit.unique_layers for qubit in layer.qubits}
    return gated | set(np.array(circuit.qubits)[turned].tolist())


def on_qubits(circuit: Circuit, qubits: Iterable[int]) -> Circuit:
    """The circuit with idle qubits added or dropped."""
    qubits = tuple(sorted(set(qubits)))
    slots = identity_slots(len(circuit.slots), len(qubits))
    _, new_columns, old_columns = np.intersect1d(qubits, circuit.qubits, return_indices=True)
    slots[:, new_columns] = circuit.slots[:, old_columns]
    kept = set(qubits)
    tunables = {(time, q): gate for (time, q), gate in tunables_of(circuit).items() if q in kept}
    return replace(circuit, qubits=qubits, slots=slots, _tunables=tunables)


def relabelled(circuit: Circuit, layout: Mapping[int, int]) -> Circuit:
    """The circuit with qubit q moved to `layout[q]`; an empty layout moves nothing."""
    if not layout:
        return circuit
    moved = {layer: moved_layer(layer, layout) for layer in circuit.unique_layers}
    qubits = [layout[qubit] for qubit in circuit.qubits]
    return replace(
        circuit,
        qubits=tuple(sorted(qubits)),
        layers=tuple(moved[layer] for layer in circuit.layers),
        slots=circuit.slots[:, np.argsort(qubits)],
        outputs=dict(zip(circuit.qubits, qubits, strict=True)),
        _tunables={(time, layout[q]): gate for (time, q), gate in tunables_of(circuit).items()},
    )
