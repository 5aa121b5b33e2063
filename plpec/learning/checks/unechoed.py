"""Test circuits for a layer with rotations, and what a model predicts for them.

The fit sees these gates in echoes, which hide whatever reverses with them. Here random Cliffords
stand between the repeats. No gate of one layer reaches beyond its pair, so the 16 Pauli expectation
values of each pair are followed exactly.
"""

import numpy as np

from plpec.arrays import Floats, Sparse
from plpec.ir import gates
from plpec.ir.circuit import Circuit, rotations_of
from plpec.ir.gates.kind import PairGate
from plpec.ir.layer import Layer, pair_gates
from plpec.ir.pauli import Paulis, Z, flips
from plpec.learning.design import Design

_LETTERS = np.array(np.divmod(np.arange(16), 4), np.uint8).T  # of the 16 Paulis on a pair
_IS_DIAGONAL = ~flips(_LETTERS).any(1)
_MEASURED = [4 * Z, Z, 4 * Z + Z]


def unechoed(design: Design, layer: int, repeats: int, rng: np.random.Generator) -> Circuit:
    choices = np.array([gates.exact_unitary(clifford) for clifford in gates.local_cliffords()])
    slots = choices[rng.integers(len(choices), size=(repeats + 1, len(design.qubits)))]
    return Circuit(design.qubits, (design.layers[layer],) * repeats, slots)


def tested_parities(design: Design, layer: Layer) -> Paulis:
    """List ZI, IZ and ZZ on each gate in turn, the rotations first."""
    paulis = _all_paulis(design, layer)
    return paulis[np.arange(len(paulis)).reshape(-1, 16)[:, _MEASURED].ravel()]


def predicted(design: Design, circuit: Circuit, rates: Floats, angles: Floats) -> Floats:
    """Predict the (models, parities) values of the `tested_parities`.

    `rates` is (models, unknowns), and `angles` has the true angles: (models, rotations).
    """
    (layer,) = circuit.unique_layers
    paulis, rows = _all_paulis(design, layer), design.rows
    nothing = Paulis(paulis.qubits, np.zeros_like(paulis.letters))

    def fidelities(of_paulis: Sparse) -> Floats:
        exponents: Floats = np.asarray(of_paulis @ rates.T).T
        return np.exp(-2 * exponents).reshape(len(rates), -1, 16)

    noise = fidelities(rows.through_layer(design.layers.index(layer), paulis))
    state = _IS_DIAGONAL * fidelities(rows.at_ends(paulis, nothing))  # (models, gates, 16)
    *slots, last = _transfers(circuit, paulis)
    for slot in slots:
        state = _through_gates(noise * np.einsum("gpq,mgq->mgp", slot, state), layer, angles)
    state = np.einsum("gpq,mgq->mgp", last, state) * fidelities(rows.at_ends(nothing, paulis))
    return np.asarray(state[..., _MEASURED].reshape(len(rates), -1))


def _rotations_first(layer: Layer) -> list[PairGate]:
    return sorted(pair_gates(layer), key=lambda gate: gates.kind_of(gate).rotation(gate) is None)


def _all_paulis(design: Design, layer: Layer) -> Paulis:
    """List the 16 Paulis on each gate in turn, the rotations first."""
    pairs = [gate[1:3] for gate in _rotations_first(layer)]
    columns = np.searchsorted(design.qubits, pairs)
    return Paulis(columns.repeat(16, axis=0), np.tile(_LETTERS, (len(pairs), 1)))


def _transfers(circuit: Circuit, paulis: Paulis) -> Floats:
    """(slots, gates, 16, 16): what the one-qubit gates do to each pair."""
    single = np.pad(rotations_of(circuit), [(0, 0), (0, 0), (1, 0), (1, 0)])
    single[..., 0, 0] = 1
    first, second = paulis.qubits[::16].T
    both = np.einsum("sgac,sgbd->sgabcd", single[:, first], single[:, second])
    return np.asarray(both.reshape(len(single), -1, 16, 16))


def _through_gates(state: Floats, layer: Layer, angles: Floats) -> Floats:
    """Apply the layer to the (models, gates, 16) expectation values."""
    moved = np.empty_like(state)
    for k, gate in enumerate(_rotations_first(layer)):
        own_angles = angles[:, k : k + 1]  # none, once the rotations are past
        moved[:, k] = gates.pair_kind_of(gate).transfer(gate, state[:, k], own_angles)
    return moved
