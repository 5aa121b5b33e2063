"""A circuit rewritten in Clifford layers, for the code that follows Paulis or routes gates."""

import functools
from dataclasses import replace

import numpy as np

from plpec.arrays import Unitaries
from plpec.ir.circuit import (
    Circuit,
    has_clifford_layers,
    identity_slots,
    once_per_circuit,
    tunables_of,
)
from plpec.ir.dynamic import deferred
from plpec.ir.gates import pair_kind_of
from plpec.ir.gates.kind import PauliRotation
from plpec.ir.layer import Layer, is_clifford_layer, pair_gates
from plpec.ir.pauli import Paulis
from plpec.ir.tunable import rotations


def unfolded(circuit: Circuit) -> Circuit:
    """Return the same unitary with each gate in its Clifford steps, as rzz is cx · rz · cx.

    A layer that is not Clifford becomes two, with its inner sites in the slot between them. A
    dynamic circuit is first made unitary by `deferred`.
    """
    if circuit.is_dynamic:
        circuit = deferred(circuit).circuit
    return circuit if has_clifford_layers(circuit) else _unfolded(circuit)


def inner_sites(layer: Layer) -> Paulis:
    """Return the one-qubit Pauli about which each gate turns between its Clifford steps.

    There is one for each of the layer's angles, in their order, and none in a Clifford layer.
    """
    return Paulis.of(rotation.axis for rotation in _inner_rotations(layer))


@once_per_circuit
def _unfolded(circuit: Circuit) -> Circuit:
    layers: list[Layer] = []
    slots = [circuit.slots[0]]
    new_times = [0]
    inner_slots = {layer: _inner_slot(layer, circuit.qubits) for layer in circuit.unique_layers}
    for layer, slot in zip(circuit.layers, circuit.slots[1:], strict=True):
        if is_clifford_layer(layer):
            layers.append(layer)
        else:
            layers += _steps(layer)
            slots.append(inner_slots[layer])
        new_times.append(len(slots))
        slots.append(slot)
    tunables = {(new_times[time], q): gate for (time, q), gate in tunables_of(circuit).items()}
    return replace(circuit, layers=tuple(layers), slots=np.array(slots), _tunables=tunables)


@functools.lru_cache(maxsize=256)
def _steps(layer: Layer) -> tuple[Layer, Layer]:
    steps = [pair_kind_of(gate).clifford_steps(gate) for gate in pair_gates(layer)]
    return Layer(first for first, *_ in steps), Layer(gate for _, *rest in steps for gate in rest)


@functools.lru_cache(maxsize=256)
def _inner_rotations(layer: Layer) -> list[PauliRotation]:
    sites = (pair_kind_of(gate).inner_site(gate) for gate in pair_gates(layer))
    return [site for site in sites if site is not None]


def _inner_slot(layer: Layer, qubits: tuple[int, ...]) -> Unitaries:
    slot: Unitaries = identity_slots(1, len(qubits))[0]
    sites = inner_sites(layer).on(qubits)
    angles = np.array([rotation.angle for rotation in _inner_rotations(layer)])
    for letter in np.unique(sites.letters):
        same_axis = sites.letters[:, 0] == letter
        slot[sites.qubits[same_axis, 0]] = rotations(letter, angles[same_axis])
    return slot
