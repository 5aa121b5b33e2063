"""Other templates: a tree of state vectors, whose branches shots share until their Paulis differ.

Twirls cancel between slots, so only noise and inserted Paulis make a branch.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import Circuit, actions_of, edges_of
from plpec.ir.layer import Gate
from plpec.ir.pauli import Array, flips
from plpec.noise.generators import Generators
from plpec.public.channel import channel_of

MAX_WIDTH = 24
AMPLITUDES = 2**22  # held at once
Operator = Callable[[Array], Array]


def components(circuit: Circuit) -> list[Array]:
    """The columns of each set of qubits that gates join; these are simulated apart."""
    from scipy.sparse.csgraph import connected_components

    width = len(circuit.qubits)
    a, b = np.searchsorted(circuit.qubits, list(edges_of(circuit.layers))).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(width, width))
    count, labels = connected_components(graph, directed=False)
    if (widest := np.bincount(labels).max()) > MAX_WIDTH:
        raise PlpecError(
            f"The circuit is too wide to simulate: it entangles {widest} qubits with non-Clifford "
            f"gates, and the limit is {MAX_WIDTH}. Use fewer qubits, Clifford angles, or a device."
        )
    return [np.flatnonzero(labels == k) for k in range(count)]


def sample(batch: Batch, noise: Sequence[Generators], rng: np.random.Generator) -> Array:
    """`noise` holds the channels of preparation, of each layer in turn, and of readout."""
    circuit, count = batch.circuit, batch.instances * batch.shots
    # The net Pauli before slot 0, before each layer, and before readout.
    net = np.concatenate([batch.before[:, :1], batch.after], axis=1)
    net[:, 0] = flips(net[:, 0])  # Z does nothing to |0⟩
    for time, action in enumerate(actions_of(circuit), 1):
        net[:, time] ^= action.inverse.dense(batch.before[:, time])
    parts = [(columns, _operators(circuit, columns)) for columns in components(circuit)]
    step = min(2**15, max(1, AMPLITUDES >> max(len(columns) for columns, _ in parts)))
    bits = np.zeros((count, len(circuit.qubits)), np.uint8)
    for first in range(0, count, 2**15):
        paulis = net[np.arange(first, min(first + 2**15, count)) // batch.shots]
        for time, channel in enumerate(noise):
            errors, _ = channel_of(channel).sample(len(paulis), rng)
            paulis[:, time, : errors.shape[1]] ^= errors
        for columns, operators in parts:
            keys = np.zeros(paulis.shape[:2], np.int64)
            for k, column in enumerate(columns):
                letters = paulis[..., column]
                keys |= (
                    flips(letters).astype(np.int64) << k | (letters >> 1).astype(np.int64) << k + 32
                )
            outcomes = _outcomes(keys[:, :-1], operators, len(columns), step, rng) ^ keys[:, -1]
            bits[first : first + len(keys), columns] = (
                outcomes[:, None] >> np.arange(len(columns)) & 1
            )
    return np.packbits(bits, axis=1, bitorder="little").reshape(batch.instances, batch.shots, -1)


def _outcomes(
    keys: Array, operators: list[Operator], width: int, step: int, rng: np.random.Generator
) -> Array:
    """One basis state for each shot, whose Paulis are `keys`: X bits, then Z bits from bit 32."""
    order = np.lexsort(keys.T[::-1])
    keys = keys[order]
    # In this order, a shot leaves its neighbour's branch when their Paulis first differ.
    forked = np.ones(keys.shape, bool)
    forked[1:] = np.logical_or.accumulate(keys[1:] != keys[:-1], axis=1)
    bounds = [*np.flatnonzero(forked[:, -1])[::step], len(keys)]
    outcomes, index = np.empty(len(keys), np.int64), np.arange(2**width)
    for start, stop in itertools.pairwise(bounds):
        forked[start] = True
        states, branch = np.eye(1, 2**width, dtype=np.complex64), np.zeros(stop - start, int)
        for time, operator in enumerate(operators):
            heads = np.flatnonzero(forked[start:stop, time])
            if len(heads) > len(states):
                states, branch = states[branch[heads]], forked[start:stop, time].cumsum() - 1
            if (hit := np.flatnonzero(key := keys[start + heads, time])).size:
                x, z = key[hit, None] & 0xFFFFFFFF, key[hit, None] >> 32
                signs = 1 - 2 * (np.bitwise_count(index & z) & 1).view(np.int8)
                states[hit] = states[hit[:, None], index ^ x] * signs
            states = operator(states)
        totals = (states.real**2 + states.imag**2).cumsum(1, dtype=float)
        ladder = totals / totals[:, -1:] + np.arange(len(states))[:, None]
        found = np.searchsorted(ladder.ravel(), branch + rng.random(len(branch)), "right")
        outcomes[order[start:stop]] = (found - (branch << width)).clip(max=index[-1])
    return outcomes


def _operators(circuit: Circuit, columns: Array) -> list[Operator]:
    """Slot 0, then each layer with the slot that follows it. Column k is bit k of the index."""
    bit = {circuit.qubits[column]: k for k, column in enumerate(columns)}
    layers = {
        layer: _layer([(kind, bit[a], bit[b]) for kind, a, b in layer.gates if a in bit], len(bit))
        for layer in circuit.unique_layers
    }
    stages = [[], *(layers[layer] for layer in circuit.layers)]
    return [
        functools.partial(
            functools.reduce, lambda states, op: op(states), [*stage, *_slot(slot[columns])]
        )
        for stage, slot in zip(stages, circuit.slots, strict=True)
    ]


def _slot(unitaries: Array) -> list[Operator]:
    """A matrix product for every five qubits."""

    def product(matrix: Array, low: int, states: Array) -> Array:
        if low == 0:
            return np.reshape(states.reshape(-1, len(matrix)) @ matrix.T, states.shape)
        return np.reshape(matrix @ states.reshape(-1, len(matrix), 1 << low), states.shape)

    groups = {low: unitaries[low : low + 5] for low in range(0, len(unitaries), 5)}
    return [
        functools.partial(product, functools.reduce(np.kron, group[::-1]).astype(np.complex64), low)
        for low, group in groups.items()
        if (group != np.eye(2)).any()
    ]


def _layer(layer: list[Gate], width: int) -> list[Operator]:
    """Gates that permute basis states join in one permutation; others sum over several."""
    index = np.arange(2**width)
    source, phase = index, np.ones(2**width, complex)
    sums = []
    for kind, a, b in layer:
        matrix = gates.unitary(kind)
        rows, rest = 2 * (index >> a & 1) + (index >> b & 1), index & ~(1 << a | 1 << b)
        entries = np.nonzero(matrix)[1].reshape(4, -1)[rows].T
        terms = [(rest | (c >> 1) << a | (c & 1) << b, matrix[rows, c]) for c in entries]
        if len(terms) > 1:
            sums.append(terms)
        else:
            source, phase = source[terms[0][0]], terms[0][1] * phase[terms[0][0]]

    def apply(terms: list[tuple[Array, Array]], states: Array) -> Array:
        return functools.reduce(np.add, (states.take(at, axis=1) * factor for at, factor in terms))

    return [
        functools.partial(apply, [(at, factor.astype(np.complex64)) for at, factor in terms])
        for terms in [[(source, phase)], *sums]
        if layer
    ]
