"""Small, overlapping sets of unknowns, within which the data confuse rates with each other."""

import math
from collections import defaultdict

import numpy as np
from scipy import sparse

from plpec.arrays import Integers, Sparse
from plpec.ir.pauli import Paulis
from plpec.learning.rows import Rows

FEW_UNKNOWNS = 700  # up to here, a factorisation is faster than iterating
LAYERS_AT_ONCE = 8  # in a block for the gauge, whose inverse takes time in the cube of its size


def overlapping_blocks(rows: Rows, width: int) -> list[Integers] | None:
    """Arrays of shape (blocks, size); None for a small model.

    In each layer, a gate or an idle qubit has a block of all the terms that touch it. Each qubit
    has one more, for its gauge: its own gate's terms in every layer, its preparation and readout.
    Where the layers are many, that one comes in several parts.
    """
    if rows.unknowns <= FEW_UNKNOWNS:
        return None
    touches = _touching(rows.terms, width)  # (qubits, terms)
    weights = np.count_nonzero(rows.terms.letters, axis=1)
    blocks: list[Integers] = []
    of_qubits = []
    for layer, (cycle, *_) in enumerate(rows.cycles):
        qubits, partners = np.arange(width), cycle.action.partner
        in_a_gate = sparse.diags_array(np.where(partners != qubits, 1.0, 0.0))
        factors = touches + in_a_gate @ touches[partners]  # of each term, on each qubit's gate
        of_gates = _rows_of(factors[qubits <= partners])
        blocks += [rows.layer_columns(layer).start + terms for terms in of_gates]
        reaches_beyond = factors.data < weights[factors.indices]
        factors.data[reaches_beyond] = 0
        factors.eliminate_zeros()
        of_qubits.append(factors)
    at_ends = [_touching(rows.preparation, width), _touching(rows.readout, width)]
    unused: Sparse = sparse.csr_array(touches.shape)
    for group in np.array_split(range(len(of_qubits)), math.ceil(len(of_qubits) / LAYERS_AT_ONCE)):
        in_layers = [terms if k in group else unused for k, terms in enumerate(of_qubits)]
        blocks += _rows_of(sparse.csr_array(sparse.hstack(in_layers + at_ends, "csr")))
    by_size = defaultdict(list)
    for block in blocks:
        by_size[len(block)].append(block)
    return [np.array(equal) for equal in by_size.values()]


def _touching(paulis: Paulis, width: int) -> Sparse:
    terms, factors = np.nonzero(paulis.letters)
    places = paulis.qubits[terms, factors], terms
    return sparse.csr_array((np.ones(len(terms)), places), shape=(width, len(paulis)))


def _rows_of(matrix: Sparse) -> list[Integers]:
    return np.split(matrix.indices.astype(np.intp), matrix.indptr[1:-1])
