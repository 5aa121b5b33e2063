"""The layered circuit that everything else works on."""

import functools
import weakref
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from plpec.display.tables import Table, Tabular
from plpec.ir.gates import TO_Z, bloch, dressed_angles
from plpec.ir.layer import Action, Layer, action
from plpec.ir.pauli import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Origin:
    """What a circuit's source said about its qubits.

    Attributes:
        names: The index of each of an SDK's qubit objects.
        laid_out: Whether the user has placed the circuit on a device.
        final_layout: Where each qubit of the circuit before transpiling ends, if there was one.
        measured: The qubit that the user read into each classical bit, if all were read.
    """

    names: Mapping[Hashable, int] = field(default_factory=dict)
    laid_out: bool = False
    final_layout: tuple[int, ...] | None = None
    measured: tuple[int, ...] = ()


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
    """

    qubits: tuple[int, ...]
    layers: tuple[Layer, ...]
    slots: Array
    origin: Origin = field(default_factory=Origin)
    outputs: Mapping[int, int] | None = None

    @functools.cached_property
    def unique_layers(self) -> tuple[Layer, ...]:
        """The distinct layers, in order of first use. Each costs a learning run."""
        return tuple(dict.fromkeys(self.layers))

    @functools.cached_property
    def is_clifford(self) -> bool:
        return bool(np.count_nonzero(rotations_of(self)) == 3 * self.slots[..., 0, 0].size)

    def _table(self) -> Table:
        rows = [(uses, len(layer.gates), layer) for layer, uses in Counter(self.layers).items()]
        title = (
            f"Circuit: {len(self.qubits)} qubits, {len(self.layers)} layers, {len(rows)} distinct"
        )
        return title, ("uses", "gates", "layer"), rows, ()


def _once_per_circuit(compute: Callable[[Circuit], T]) -> Callable[[Circuit], T]:
    known: weakref.WeakKeyDictionary[Circuit, T] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def cached(circuit: Circuit) -> T:
        if circuit not in known:
            known[circuit] = compute(circuit)
        return known[circuit]

    return cached


@_once_per_circuit
def actions_of(circuit: Circuit) -> list[Action]:
    return [action(layer, circuit.qubits) for layer in circuit.layers]


@_once_per_circuit
def rotations_of(circuit: Circuit) -> Array:
    return bloch(circuit.slots)


@_once_per_circuit
def angle_table(circuit: Circuit) -> tuple[Array, Array]:
    """The `dressed_angles` of each distinct one-qubit gate, and each slot's row among them."""
    flat = circuit.slots.reshape(-1, 4)
    keys = (flat * np.exp(1j * np.arange(1, 5) ** 1.5)).real.sum(1)
    _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    if (flat[first][rows] != flat).any():  # two gates with one key
        first = rows = np.arange(len(flat))
    return dressed_angles(flat[first].reshape(-1, 2, 2)), rows.reshape(circuit.slots.shape[:2])


def identity_slots(count: int, width: int) -> Array:
    return np.tile(np.eye(2, dtype=complex), (count, width, 1, 1))


def measured_in(circuit: Circuit, basis: Array) -> Circuit:
    """The circuit with `basis` (a letter per qubit) turned into Z at its end."""
    slots = circuit.slots.copy()
    slots[-1] = TO_Z[basis] @ slots[-1]
    return replace(circuit, slots=slots)


def edges_of(layers: Iterable[Layer]) -> set[tuple[int, int]]:
    return {(min(a, b), max(a, b)) for layer in set(layers) for _, a, b in layer.gates}


def used_qubits(circuit: Circuit) -> set[int]:
    turned = (abs(rotations_of(circuit) - np.eye(3)) > 1e-7).any((0, 2, 3))
    gated = {qubit for layer in circuit.unique_layers for qubit in layer.qubits}
    return gated | set(np.array(circuit.qubits)[turned].tolist())


def on_qubits(circuit: Circuit, qubits: Iterable[int]) -> Circuit:
    """The circuit with idle qubits added or dropped."""
    qubits = tuple(sorted(set(qubits)))
    slots = identity_slots(len(circuit.slots), len(qubits))
    _, new, old = np.intersect1d(qubits, circuit.qubits, return_indices=True)
    slots[:, new] = circuit.slots[:, old]
    return replace(circuit, qubits=qubits, slots=slots)


def relabelled(circuit: Circuit, layout: Mapping[int, int]) -> Circuit:
    """The circuit with qubit q moved to `layout[q]`; an empty layout moves nothing."""
    if not layout:
        return circuit
    moved = {
        layer: Layer((kind, layout[a], layout[b]) for kind, a, b in layer.gates)
        for layer in circuit.unique_layers
    }
    qubits = [layout[qubit] for qubit in circuit.qubits]
    return replace(
        circuit,
        qubits=tuple(sorted(qubits)),
        layers=tuple(moved[layer] for layer in circuit.layers),
        slots=circuit.slots[:, np.argsort(qubits)],
        outputs=dict(zip(circuit.qubits, qubits, strict=True)),
    )


def __getattr__(name: str) -> Any:  # SHIM
    import importlib

    moved = {"to_json": "circuit_to_json", "from_json": "circuit_from_json"}
    if name not in moved:
        raise AttributeError(name)
    return getattr(importlib.import_module("plpec.files.circuit_json"), moved[name])
