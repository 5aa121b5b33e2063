"""The test circuit of a dynamic layer, and paths through it that no fit uses."""

import functools

import numpy as np

from plpec.arrays import Letters, Mask, Sparse
from plpec.ir import gates
from plpec.ir.circuit import Circuit, identity_slots, rotations_of
from plpec.ir.dynamic import dynamic_layers
from plpec.ir.pauli import Paulis, Z
from plpec.learning.design import Design
from plpec.learning.dynamic import LETTER_BY_SIDES

# Whether a measured qubit's path has Z in each slot. The fit sees only steady and alternating ones.
PATTERN = (True, True, False, False, True, False, True)


def repeats(design: Design, layer: int, count: int, rng: np.random.Generator) -> Circuit:
    """Repeats of the layer, between which the waiting qubits get Cliffords that cancel in all."""
    choices = np.array([gates.exact_unitary(clifford) for clifford in gates.local_cliffords()])
    slots = identity_slots(count + 1, len(design.qubits))
    circuit = Circuit(design.qubits, (design.layers[layer],) * count, slots)
    first = dynamic_layers(circuit)[0]
    waiting = np.setdiff1d(np.arange(len(design.qubits)), first.measured + first.resets)
    slots[:-1, waiting] = choices[rng.integers(len(choices), size=(count, len(waiting)))]
    slots[-1] = functools.reduce(np.matmul, slots[-2::-1]).conj().swapaxes(-1, -2)
    return circuit


def paths_in(circuit: Circuit) -> Mask:
    """(slots, qubits): where a measured qubit's path has Z. Neighbours are out of step."""
    slots, columns = np.indices(circuit.slots.shape[:2])
    return np.asarray(np.take(PATTERN, slots + columns, mode="wrap"))


def rows_of(design: Design, circuit: Circuit, parities: Paulis) -> Sparse:
    """(parities, unknowns): what the products of those paths meet."""
    has_z, columns = paths_in(circuit).astype(int), np.arange(len(circuit.qubits))
    images, _ = gates.local_action(rotations_of(circuit))
    layer, first = design.layers.index(circuit.layers[0]), dynamic_layers(circuit)[0]
    measured, resets = list(first.measured), list(first.resets)

    def on_supports(letters: Letters) -> Paulis:
        return Paulis(parities.qubits, np.where(parities.letters > 0, letters[parities.qubits], 0))

    letters = np.full(len(columns), Z, np.uint8)
    start, end = letters.copy(), letters.copy()
    start[measured], end[measured] = Z * has_z[0, measured], Z * has_z[-1, measured]
    start[resets] = 0
    rows = design.rows.at_ends(on_supports(start), on_supports(end))
    for time in range(len(circuit.layers)):
        letters = images[time, columns, letters]
        letters[measured] = LETTER_BY_SIDES[has_z[time, measured], has_z[time + 1, measured]]
        letters[resets] = Z if time == len(circuit.layers) - 1 else 0
        rows = rows + design.rows.through_layer(layer, on_supports(letters))
    return rows
