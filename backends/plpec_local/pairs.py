"""Circuits whose gates only ever join fixed pairs, as in learning an rzz layer.

An instance's shots share V, its pair's 4×4 unitary so far. A shot's state is V φ, and an error P
turns φ into V† P V φ. So a shot costs something only where an error occurs.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plpec import Batch, Layer
from plpec.extend import Letters, PackedBits, Simulator, Unitaries, gate_matrix, pair_gates
from plpec_local.stages import Indices

STATES_AT_ONCE = 2**20  # of a pair in a shot; 32 MB
UNITARIES_AT_ONCE = 2**16  # of a pair in an instance

_PAULIS = np.array([gate_matrix(name) for name in "ixyz"])
# By 4 × the first qubit's letter + the second's.
_TWO_PAULIS = np.array(
    [np.kron(a, b) for a, b in itertools.product(_PAULIS, repeat=2)], np.complex64
)
_ZZ = np.array([1, -1, -1, 1])
_SWAPPED = [0, 2, 1, 3]


def sample(
    batch: Batch, groups: Sequence[Sequence[int]], simulator: Simulator, rng: np.random.Generator
) -> PackedBits:
    """The outcomes: (instances, shots, bytes). Each of `groups` has one or two columns."""
    pairs = _paired(groups)
    shots = min(batch.shots, max(1, STATES_AT_ONCE // len(pairs)))
    instances = max(1, min(STATES_AT_ONCE // shots, UNITARIES_AT_ONCE) // len(pairs))
    bits = np.empty((batch.instances, batch.shots, len(batch.circuit.qubits)), np.uint8)
    for first, done in itertools.product(
        range(0, batch.instances, instances), range(0, batch.shots, shots)
    ):
        rows = slice(first, first + instances)
        count = min(shots, batch.shots - done)
        part = replace(batch, before=batch.before[rows], after=batch.after[rows], shots=count)
        bits[rows, done : done + count] = _bits(part, pairs, simulator, rng)
    return np.packbits(bits, axis=2, bitorder="little")


def _paired(groups: Sequence[Sequence[int]]) -> Indices:
    """(pairs, 2) columns. Lone columns are paired up, and an odd one is simulated twice over."""
    lone = [group[0] for group in groups if len(group) == 1]
    if len(lone) % 2:
        lone.append(lone[-1])
    joined = [column for group in groups if len(group) == 2 for column in group]
    return np.array(joined + lone).reshape(-1, 2)


def _bits(batch: Batch, pairs: Indices, simulator: Simulator, rng: np.random.Generator) -> Letters:
    """(instances, shots, columns)."""
    circuit = batch.circuit
    qubit_pairs = np.array(circuit.qubits)[pairs].tolist()
    gates = {
        layer: _layer(layer, qubit_pairs, simulator.rzz_angles(layer))
        for layer in circuit.unique_layers
    }
    slots = _kron(circuit.slots[:, pairs[:, 0]], circuit.slots[:, pairs[:, 1]])
    before, after = _codes(batch.before, pairs), _codes(batch.after, pairs)

    so_far = np.tile(np.eye(4, dtype=np.complex64), (batch.instances, len(pairs), 1, 1))
    states = np.zeros((batch.instances, batch.shots, len(pairs), 4), np.complex64)
    states[..., 0] = 1

    def strike(part: Layer | str) -> None:
        errors = simulator.sample_noise(part, circuit.qubits, batch.instances * batch.shots, rng)
        _apply_errors(states, so_far, _codes(errors, pairs))

    strike("preparation")
    for time, layer in enumerate([*circuit.layers, None]):
        so_far = _TWO_PAULIS[after[:, time]] @ slots[time] @ _TWO_PAULIS[before[:, time]] @ so_far
        if layer is not None:
            strike(layer)
            so_far = gates[layer] @ so_far
    strike("readout")

    outcomes = _measure(states.swapaxes(1, 2) @ so_far.swapaxes(2, 3), rng).swapaxes(1, 2)
    bits = np.empty((batch.instances, batch.shots, len(circuit.qubits)), np.uint8)
    bits[..., pairs[:, 0]] = outcomes >> 1
    bits[..., pairs[:, 1]] = outcomes & 1
    return bits


def _codes(letters: Letters, pairs: Indices) -> Letters:
    """Each pair's index into `_TWO_PAULIS`."""
    return np.asarray(4 * letters[..., pairs[:, 0]] + letters[..., pairs[:, 1]], np.uint8)


def _kron(first: Unitaries, second: Unitaries) -> Unitaries:
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*first.shape[:-2], 4, 4).astype(np.complex64)


def _layer(
    layer: Layer, qubit_pairs: Sequence[Sequence[int]], angles: dict[tuple[int, int], float]
) -> Unitaries:
    """The layer's gate on each pair, whose lower qubit is the most significant: (pairs, 4, 4)."""
    matrices = {pair: np.diag(np.exp(-0.5j * angle * _ZZ)) for pair, angle in angles.items()}
    for gate in pair_gates(layer):
        if len(gate) == 3:
            kind, a, b = gate
            matrices[a, b] = gate_matrix(kind)
            matrices[b, a] = gate_matrix(kind)[_SWAPPED][:, _SWAPPED]
    return np.array([matrices.get((a, b), np.eye(4)) for a, b in qubit_pairs], np.complex64)


def _apply_errors(states: Unitaries, so_far: Unitaries, codes: Letters) -> None:
    """φ → V† P V φ in place. `codes` gives P: (instances × shots, pairs)."""
    struck = np.flatnonzero(codes != 0)
    instance, shot, pair = np.unravel_index(struck, states.shape[:3])
    unitaries = so_far[instance, pair]
    now = np.einsum("kij,kj->ki", unitaries, states[instance, shot, pair])
    now = np.einsum("kij,kj->ki", _TWO_PAULIS[codes.flat[struck]], now)
    states[instance, shot, pair] = np.einsum("kji,kj->ki", unitaries.conj(), now)


def _measure(amplitudes: Unitaries, rng: np.random.Generator) -> Letters:
    """One of four basis states for each row of amplitudes."""
    ladder = (amplitudes.real**2 + amplitudes.imag**2).cumsum(axis=-1)
    draws = rng.random(ladder.shape[:-1]) * ladder[..., -1]
    return np.asarray((draws[..., None] >= ladder[..., :-1]).sum(axis=-1), np.uint8)
