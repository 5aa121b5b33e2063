"""A cheap classical guess at how each generator changes each term.

Truncated Pauli propagation gives ⟨O⟩; running its steps in reverse gives, for all generators at
once, d_j = ⟨O⟩ with P_j inserted − ⟨O⟩, which is also ∂⟨O⟩/∂λ_j. The guess lowers variance and
carries the model's uncertainty into the error bar. It never enters the mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.pauli import Array, Paulis, Sparse, X, Y, flips
from plpec.mitigation.cones import ANTICOMMUTE
from plpec.mitigation.propagation import Branching, Paths, largest, transfer
from plpec.noise.generators import Generators

SMALLEST = 1e-4  # of the amplitudes that are followed


@dataclass(frozen=True, eq=False)
class Response:
    values: Array  # ⟨O⟩ for each term; 0 where nothing is known
    changes: Sparse  # d, of shape (terms, generators)


def respond(circuit: Circuit, terms: Paulis, channels: Sequence[Generators], work: int) -> Response:
    """`work` caps time and memory: it counts Paulis carried through one rotation, on few qubits."""
    width = len(circuit.qubits)
    rotations = rotations_of(circuit).swapaxes(-1, -2)  # backward in time
    turns = np.count_nonzero(np.count_nonzero(rotations, axis=(2, 3)) > 3, axis=1)
    per_turn, per_site = 1 + width / 100, 1 + width / 5
    ahead = np.cumsum(turns * per_turn + per_site)  # what one Pauli costs from each slot on
    count = min(len(terms), int(work / ahead[-1]))
    paths, amplitudes = Paths(terms[:count].dense(width), np.arange(count)), np.ones(count)
    tape: list[Branching | Array | tuple[int, Array, Array, Array]] = []
    left = float(work)
    for site in range(len(circuit.layers), -1, -1):
        tape.append(signs := paths.cross_cliffords(rotations[site]))
        amplitudes, most = amplitudes * signs, max(1, int(left / ahead[site]))
        for qubit in paths.rotated(rotations[site]):
            matrix = transfer(rotations[site, qubit])
            if site == 0:
                matrix[[X, Y]] = 0  # they vanish on |0⟩
            step = paths.branch(qubit, matrix)
            amplitudes = step.push(amplitudes)
            kept = largest(abs(amplitudes), most, SMALLEST)
            tape.append(paths.keep(kept, step))
            amplitudes = amplitudes[kept]
            left -= per_turn * len(amplitudes)
        if site:
            tape.append(signs := paths.cross_layer(actions_of(circuit)[site - 1].inverse))
            amplitudes = amplitudes * signs
        tape.append((site, paths.letters, paths.owners, amplitudes))
        left -= per_site * len(amplitudes)

    state = np.where(flips(paths.letters).any(1), 0.0, 1.0)  # each Pauli's expectation value
    values, blocks = np.bincount(paths.owners, amplitudes * state, len(terms)), []
    for entry in reversed(tape):
        if isinstance(entry, Branching):
            state = entry.pull(state)
        elif isinstance(entry, tuple):
            site, letters, owners, amplitudes = entry
            (rows,) = np.nonzero(abs(shares := amplitudes * state) > SMALLEST**2)
            weights = sparse.csr_array(
                (shares[rows], (owners[rows], np.arange(len(rows)))), (len(terms), len(rows))
            )
            blocks.append(_changes(weights, letters[rows], channels[site].paulis))
        else:
            state = state * entry
    return Response(values.astype(float), sparse.hstack(blocks, "csr"))


def _changes(weights: Sparse, letters: Array, paulis: Paulis) -> Sparse:
    """An inserted Pauli negates the share of every path that it anticommutes with."""
    (near,) = np.nonzero(
        (np.logical_or.reduce(letters)[paulis.qubits] & (paulis.letters > 0)).any(1)
    )
    table = np.ascontiguousarray(ANTICOMMUTE[:, letters.T])  # (letter, qubit, path)
    odd = np.logical_xor.reduce(table[paulis.letters[near].T, paulis.qubits[near].T])
    (owners,) = np.nonzero(np.diff(weights.indptr))
    block = -2 * (weights[owners].astype(np.float32) @ odd.T.astype(np.float32, order="C"))
    rows, columns = np.nonzero(abs(block) > 1e-6)
    entries = block[rows, columns].astype(float), (owners[rows], near[columns])
    return sparse.csr_array(entries, shape=(weights.shape[0], len(paulis)))
