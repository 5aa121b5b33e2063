"""A circuit's gates as functions on a stack of state vectors, of shape (states, 2ⁿ).

Of the n columns that are simulated together, the k-th is bit k of a basis state's index.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from plpec import Circuit, Layer
from plpec.extend import Simulator, Unitaries, gate_matrix, pair_gates

States: TypeAlias = NDArray[np.complex64]
Indices: TypeAlias = NDArray[np.int64]
Operator: TypeAlias = Callable[[States], States]

FUSED = 5  # one-qubit gates to a matrix product: fewer passes, for a matrix that is still small


class Permutation(NamedTuple):
    """A matrix with one entry to a row: amplitude i becomes factor[i] × amplitude source[i]."""

    source: Indices
    factor: Unitaries


def stages_of(
    circuit: Circuit, columns: Sequence[int], simulator: Simulator, apart: bool
) -> list[list[Operator]]:
    """The gates on `columns`: slot 0, then each layer with the slot that follows it.

    If `apart`, a layer and its slot are a stage each.
    """
    bit = {circuit.qubits[column]: k for k, column in enumerate(columns)}
    layers = {
        layer: _layer(layer, bit) + _phases(simulator.rzz_angles(layer), bit)
        for layer in circuit.unique_layers
    }
    first, *later = (_slot(slot) for slot in circuit.slots[:, columns])
    stages = [first]
    for layer, slot in zip(circuit.layers, later, strict=True):
        stages += [layers[layer], slot] if apart else [layers[layer] + slot]
    return stages


def _slot(unitaries: Unitaries) -> list[Operator]:
    operators: list[Operator] = []
    for lowest_bit in range(0, len(unitaries), FUSED):
        group = unitaries[lowest_bit : lowest_bit + FUSED]
        if (group != np.eye(2)).any():
            matrix = functools.reduce(np.kron, group[::-1]).astype(np.complex64)
            operators.append(functools.partial(_multiply, matrix, lowest_bit))
    return operators


def _multiply(matrix: Unitaries, lowest_bit: int, states: States) -> States:
    """Apply a matrix to the neighbouring bits from `lowest_bit` up."""
    if lowest_bit == 0:  # one large product is faster than many with single columns
        product = states.reshape(-1, len(matrix)) @ matrix.T
    else:
        product = matrix @ states.reshape(-1, len(matrix), 2**lowest_bit)
    return np.asarray(product.reshape(states.shape), np.complex64)


def _phases(angles: dict[tuple[int, int], float], bit: dict[int, int]) -> list[Operator]:
    """All the rzz gates of a layer, as one phase for each basis state."""
    gates = [(bit[a], bit[b], angle) for (a, b), angle in angles.items() if a in bit]
    if not gates:
        return []
    index = np.arange(2 ** len(bit))
    turn = np.zeros(len(index))
    for a, b, angle in gates:
        parity = ((index >> a) ^ (index >> b)) & 1
        turn += angle * (parity - 0.5)
    phases = np.exp(1j * turn).astype(np.complex64)
    return [lambda states: np.multiply(states, phases, out=states)]


def _layer(layer: Layer, bit: dict[int, int]) -> list[Operator]:
    """Gates that permute basis states join in one permutation; others sum over several."""
    gates = [gate for gate in pair_gates(layer) if len(gate) == 3 and gate[1] in bit]
    if not gates:
        return []
    size = 2 ** len(bit)
    joined = Permutation(np.arange(size), np.ones(size, complex))
    sums = []
    for kind, a, b in gates:
        terms = _as_permutations(gate_matrix(kind), bit[a], bit[b], size)
        if len(terms) == 1:
            gate = terms[0]
            joined = Permutation(
                joined.source[gate.source], gate.factor * joined.factor[gate.source]
            )
        else:
            sums.append(terms)
    return [_sum_of(terms) for terms in [[joined], *sums]]


def _as_permutations(matrix: Unitaries, a: int, b: int, size: int) -> list[Permutation]:
    """A gate on bits a and b as a sum. Its rows must have equally many entries that are not 0."""
    index = np.arange(size)
    rows = 2 * ((index >> a) & 1) + ((index >> b) & 1)
    other_bits = index & ~(1 << a | 1 << b)
    _, filled_columns = np.nonzero(matrix)
    terms = []
    for column_of_row in filled_columns.reshape(4, -1).T:
        columns = column_of_row[rows]
        source = other_bits | (columns >> 1) << a | (columns & 1) << b
        terms.append(Permutation(source, matrix[rows, columns]))
    return terms


def _sum_of(terms: Sequence[Permutation]) -> Operator:
    single = [Permutation(term.source, term.factor.astype(np.complex64)) for term in terms]

    def apply(states: States) -> States:
        images = (states.take(term.source, axis=1) * term.factor for term in single)
        return np.asarray(functools.reduce(np.add, images))

    return apply
