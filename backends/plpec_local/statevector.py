"""Non-Clifford templates as a tree of state vectors: shots share one until their Paulis differ.

Twirls cancel between slots, so only noise and inserted Paulis make a branch. A Pauli can occur at
each of these *times*: before slot 0, before each layer, and before readout. One that cannot
pass back through an rzz adds a time after each layer.
"""

import itertools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from plpec import Batch, Circuit, Layer, PlpecError
from plpec.extend import Letters, PackedBits, Simulator, pair_gates, through_layer
from plpec_local import pairs
from plpec_local.letters import x_part, z_part
from plpec_local.stages import Indices, Operator, States, stages_of

MAX_WIDTH = 24  # qubits that gates join; their state vector takes 128 MB
AMPLITUDES = 2**22  # held at once, unless one state vector has more
SHOTS_AT_ONCE = 2**15  # bounds the memory for each shot's Paulis

Words: TypeAlias = NDArray[np.int64]
"""A Pauli in one integer, so that it sorts fast: its X bits, then its Z bits from `Z_SHIFT` up."""
Z_SHIFT = 32
X_BITS = 2**Z_SHIFT - 1


def components(circuit: Circuit) -> list[list[int]]:
    """The columns of each set of qubits that gates join; these are simulated apart."""
    from scipy.sparse.csgraph import connected_components

    width = len(circuit.qubits)
    edges = [gate[1:3] for layer in circuit.unique_layers for gate in pair_gates(layer)]
    first, second = np.searchsorted(circuit.qubits, edges).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(edges)), (first, second)), shape=(width, width))
    count, labels = connected_components(graph, directed=False)
    widest = np.bincount(labels).max()
    if widest > MAX_WIDTH:
        raise PlpecError(
            f"The circuit is too wide to simulate: it entangles {widest} qubits with non-Clifford "
            f"gates, and the limit is {MAX_WIDTH}. Use fewer qubits, Clifford angles, or a device."
        )
    return [np.flatnonzero(labels == k).tolist() for k in range(count)]


def sample(batch: Batch, simulator: Simulator, rng: np.random.Generator) -> PackedBits:
    """The outcomes under the simulator's planted noise: (instances, shots, bytes)."""
    circuit = batch.circuit
    groups = components(circuit)
    if max(map(len, groups)) <= 2 and any(map(simulator.rzz_angles, circuit.unique_layers)):
        return pairs.sample(batch, groups, simulator, rng)

    noisy_parts: list[Layer | str] = ["preparation", *circuit.layers, "readout"]
    noisy_times = list(range(len(noisy_parts)))
    net, stuck = _net_paulis(batch)
    apart = bool(stuck.any())
    if apart:
        net = np.insert(net, np.arange(len(circuit.layers)) + 2, stuck, axis=1)
        noisy_times = [0, *range(1, net.shape[1], 2)]
    stages = [stages_of(circuit, columns, simulator, apart) for columns in groups]
    states_at_once = max(1, AMPLITUDES // 2 ** max(map(len, groups)))

    total_shots = batch.instances * batch.shots
    bits = np.zeros((total_shots, len(circuit.qubits)), np.uint8)
    for first in range(0, total_shots, SHOTS_AT_ONCE):
        last = min(first + SHOTS_AT_ONCE, total_shots)
        paulis = net[np.arange(first, last) // batch.shots]  # (shots, times, columns)
        for time, part in zip(noisy_times, noisy_parts, strict=True):
            paulis[:, time] ^= simulator.sample_noise(part, circuit.qubits, len(paulis), rng)
        for columns, gates in zip(groups, stages, strict=True):
            words = as_words(paulis, columns)
            outcomes = _outcomes(words[:, :-1], gates, len(columns), states_at_once, rng)
            outcomes ^= words[:, -1] & X_BITS  # the Pauli before readout only flips bits
            bits[first:last, columns] = (outcomes[:, None] >> np.arange(len(columns))) & 1
    return np.packbits(bits, axis=1, bitorder="little").reshape(batch.instances, batch.shots, -1)


def _net_paulis(batch: Batch) -> tuple[Letters, Letters]:
    """What is left of each instance's Paulis once twirls cancel: (instances, times, columns).

    Also return the Paulis that cannot pass back through an rzz: (instances, layers, columns).
    """
    circuit = batch.circuit
    at_start = x_part(batch.before[:, :1])  # Z does nothing to |0⟩
    net = np.concatenate([at_start, batch.after], axis=1)
    stuck = np.zeros_like(batch.before[:, 1:])
    cliffords = {x: Layer(g for g in pair_gates(x) if len(g) == 3) for x in circuit.unique_layers}
    rotated = {x: rzz_columns(x, circuit.qubits) for x in circuit.unique_layers}
    for time, layer in enumerate(circuit.layers):
        following = batch.before[:, time + 1]
        a, b = rotated[layer]
        # A Pauli that anticommutes with ZZ is X on one qubit, times a Pauli that commutes.
        stuck[:, time, a] = x_part(following[:, a] ^ following[:, b])
        passing = following ^ stuck[:, time]
        net[:, time + 1] ^= through_layer(passing, cliffords[layer], circuit.qubits, backward=True)
    return net, stuck


def rzz_columns(layer: Layer, qubits: Sequence[int]) -> Indices:
    """(2, rzz gates)."""
    edges = [gate[1:3] for gate in pair_gates(layer) if gate[0] == "rzz"]
    return np.searchsorted(qubits, edges).reshape(-1, 2).T


def as_words(paulis: Letters, columns: Sequence[int]) -> Words:
    """(shots, times), for the letters on `columns`."""
    words = np.zeros(paulis.shape[:2], np.int64)
    for bit, column in enumerate(columns):
        letters = paulis[..., column]
        words |= x_part(letters).astype(np.int64) << bit
        words |= z_part(letters).astype(np.int64) << (bit + Z_SHIFT)
    return words


def _outcomes(
    words: Words,
    stages: Sequence[Sequence[Operator]],
    width: int,
    states_at_once: int,
    rng: np.random.Generator,
) -> Indices:
    """One basis state for each shot. `words` holds its Pauli before each stage: (shots, stages)."""
    order = np.lexsort(words.T[::-1])
    words = words[order]
    # In this order, a shot leaves its neighbour's branch when their Paulis first differ.
    forked = np.ones(words.shape, bool)
    forked[1:] = np.logical_or.accumulate(words[1:] != words[:-1], axis=1)
    leaves = np.flatnonzero(forked[:, -1])
    outcomes = np.empty(len(words), np.int64)
    for start, stop in itertools.pairwise([*leaves[::states_at_once], len(words)]):
        forked[start] = True  # each tree starts afresh
        states, branch = _grow_tree(words[start:stop], forked[start:stop], stages, width)
        outcomes[order[start:stop]] = measure(states, branch, rng)
    return outcomes


def _grow_tree(
    words: Words, forked: NDArray[np.bool_], stages: Sequence[Sequence[Operator]], width: int
) -> tuple[States, Indices]:
    """The final state of each branch, and the branch of each shot."""
    basis = np.arange(2**width)
    states = np.eye(1, 2**width, dtype=np.complex64)  # one branch, in |0…0⟩
    branch = np.zeros(len(words), np.int64)
    for time, stage in enumerate(stages):
        first_shots = np.flatnonzero(forked[:, time])  # one for each branch
        if len(first_shots) > len(states):
            states = states[branch[first_shots]]
            branch = forked[:, time].cumsum() - 1
        apply_paulis(states, words[first_shots, time], basis)
        for operator in stage:
            states = operator(states)
    return states, branch


def apply_paulis(states: States, words: Words, basis: Indices) -> None:
    """ψ(i) → (−1)^(i·z) ψ(i ⊕ x) in place, with one Pauli for each state."""
    struck = np.flatnonzero(words)
    if len(struck) == 0:
        return
    x = words[struck, None] & X_BITS
    z = words[struck, None] >> Z_SHIFT
    parities = (np.bitwise_count(basis & z) & 1).view(np.int8)
    states[struck] = states[struck[:, None], basis ^ x] * (1 - 2 * parities)


def measure(states: States, branch: Indices, rng: np.random.Generator) -> Indices:
    """Draw a basis state for each shot, from the state of its branch."""
    count, size = states.shape
    cumulative = (states.real**2 + states.imag**2).cumsum(1, dtype=float)
    # Branch b's distribution climbs from b to b + 1, so that one search serves all shots.
    ladder = cumulative / cumulative[:, -1:] + np.arange(count)[:, None]
    rungs = np.searchsorted(ladder.ravel(), branch + rng.random(len(branch)), "right")
    outcomes: Indices = np.minimum(rungs - branch * size, size - 1)  # b + r may round up to b + 1
    return outcomes
