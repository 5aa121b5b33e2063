"""Layers with native rzz gates, in the Clifford forms that the rest of plpec works with."""

import functools
from dataclasses import replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Sparse
from plpec.ir.circuit import Circuit, identity_slots, once_per_circuit, tunables_of
from plpec.ir.layer import CorrectedLayer, Layer, cliffords_in, rzz_in
from plpec.ir.pauli import Paulis, Z
from plpec.ir.tunable import rotations


def has_rzz(circuit: Circuit) -> bool:
    return any(map(rzz_in, circuit.unique_layers))


def angles_of(layer: Layer) -> Floats:
    """θ for each of `rzz_in(layer)`."""
    return np.array([gate.angle for gate in rzz_in(layer)], float)


def with_angles(layer: Layer, angles: Floats) -> CorrectedLayer:
    pairs = zip(rzz_in(layer), angles.tolist(), strict=True)
    rotated = (("rzz", gate.a, gate.b, angle) for gate, angle in pairs)
    return CorrectedLayer([*cliffords_in(layer), *rotated], meant=layer)


@functools.lru_cache(maxsize=256)
def at_right_angles(layer: Layer) -> Layer:
    """The Clifford layer with θ = π/2. It treats a Pauli that commutes with ZZ as any θ does."""
    if not rzz_in(layer):
        return layer
    return Layer([*cliffords_in(layer), *(("sqrt_zz", g.a, g.b) for g in rzz_in(layer))])


def unfolded(circuit: Circuit) -> Circuit:
    """The same unitary with each rzz as cx · rz · cx. A layer that has one becomes two."""
    return _unfolded(circuit) if has_rzz(circuit) else circuit


@once_per_circuit
def _unfolded(circuit: Circuit) -> Circuit:
    layers: list[Layer] = []
    slots = [circuit.slots[0]]
    new_times = [0]
    for layer, slot in zip(circuit.layers, circuit.slots[1:], strict=True):
        if rzz_in(layer):
            between = identity_slots(1, len(circuit.qubits))[0]
            targets = np.searchsorted(circuit.qubits, [gate.b for gate in rzz_in(layer)])
            between[targets] = rotations(Z, angles_of(layer))
            layers += _halves(layer)
            slots.append(between)
        else:
            layers.append(layer)
        new_times.append(len(slots))
        slots.append(slot)
    tunables = {(new_times[time], q): gate for (time, q), gate in tunables_of(circuit).items()}
    return replace(circuit, layers=tuple(layers), slots=np.array(slots), _tunables=tunables)


@functools.lru_cache(maxsize=256)
def _halves(layer: Layer) -> tuple[Layer, Layer]:
    parities = [("cx", gate.a, gate.b) for gate in rzz_in(layer)]
    return Layer([*cliffords_in(layer), *parities]), Layer(parities)


def axes_of(layer: Layer) -> Paulis:
    """Z_a Z_b for each of `rzz_in(layer)`."""
    return Paulis.of(((gate.a, Z), (gate.b, Z)) for gate in rzz_in(layer))


def anticommuting_on_average(images: Paulis, axes: Paulis, angles: Floats, other: Paulis) -> Sparse:
    """Σ_Q a_Q² M(Q, other), where rotations about `axes` take a Pauli to Σ a_Q Q.

    `images` are where right angles would take it. Each axis that anticommutes with one splits it
    in two: the image itself with a = sin θ, and the image times the axis with a = cos θ.
    """
    splits = images.anticommuting(axes)
    counts = np.diff(splits.indptr)
    branches = [(np.ones(len(images)), images)]
    for k in range(counts.max(initial=0)):
        has_more = counts > k
        gate = splits.indices[np.where(has_more, splits.indptr[:-1] + k, 0)]
        stays = np.where(has_more, np.cos(angles[gate]) ** 2, 0)
        turned = [(weights * (1 - stays), paulis) for weights, paulis in branches]
        stayed = [(weights * stays, _times(paulis, axes[gate])) for weights, paulis in branches]
        branches = turned + stayed
    first, *rest = (sparse.diags_array(w) @ paulis.anticommuting(other) for w, paulis in branches)
    return sparse.csr_array(sum(rest, first))


def _times(first: Paulis, second: Paulis) -> Paulis:
    """The factors side by side. A qubit may come twice, which `anticommuting` allows."""
    return Paulis(
        np.hstack([first.qubits, second.qubits]), np.hstack([first.letters, second.letters])
    )
