"""Exact curves of values against the gain, on eight qubits, by the state's 4⁸ Pauli components."""

import functools
import itertools

import numpy as np
from helpers import PAULI, chain, planted
from qiskit import QuantumCircuit

import plpec

WIDTH = 8
GRAPHS = {
    "chain": [[(0, 1), (2, 3), (4, 5), (6, 7)], [(1, 2), (3, 4), (5, 6)]],
    "grid": [[(0, 1), (2, 3), (4, 5), (6, 7)], [(1, 2), (5, 6), (0, 4), (3, 7)], [(1, 5), (2, 6)]],
}
OBSERVABLES = [
    *("Z0", "Z2", "Z5", "X3", "Y6", "Z1 Z2", "Z4 Z5", "X2 X3", "Z0 Z1 Z2 Z3"),
    " + ".join(f"0.125 Z{qubit}" for qubit in range(WIDTH)),
]
EVERY = range(WIDTH)


def kicked(circuit, colours, rng):
    theta = rng.uniform(0.2, 1.4)
    for _ in range(rng.integers(4, 10)):
        circuit.rx(theta, EVERY)
        for a, b in itertools.chain(*colours):
            circuit.rzz(-np.pi / 2, a, b)


def floquet(circuit, colours, rng):
    for _ in range(rng.integers(3, 9)):
        for colour in colours:
            circuit.rx(1.56567 / 3, EVERY)
            circuit.rz(0.33879 / 3, EVERY)
            for a, b in colour:
                circuit.rzz(np.pi / 3, a, b)


def trotter(circuit, colours, rng):
    field, coupling = rng.uniform(0.15, 0.6, 2)
    for _ in range(rng.integers(4, 9)):
        circuit.rx(field, EVERY)
        for a, b in itertools.chain(*colours):
            circuit.rzz(coupling, a, b)


def xxz(circuit, colours, rng):
    step, anisotropy = rng.uniform(0.15, 0.4), rng.uniform(0.5, 2)
    circuit.x([0, 2, 5, 7])
    for _ in range(rng.integers(2, 4)):
        for a, b in itertools.chain(*colours):
            circuit.rxx(step, a, b)
            circuit.ryy(step, a, b)
            circuit.rzz(anisotropy * step, a, b)


def ansatz(circuit, colours, rng, size=0.4):
    for colour in colours * rng.integers(4, 9):
        for qubit in EVERY:
            circuit.ry(rng.normal(0, size), qubit)
            circuit.rz(rng.uniform(-np.pi, np.pi), qubit)
        for a, b in colour:
            circuit.cz(a, b)


def scrambling(circuit, colours, rng):
    ansatz(circuit, colours, rng, size=1.2)


TUNED_ON, HELD_OUT = (kicked, trotter, ansatz), (floquet, xxz, scrambling)


def case(family, seed):
    """A circuit, and unequal noise whose median γ lies between 30 and 10,000."""
    rng = np.random.default_rng([seed, *family.__name__.encode()])
    colours, source = list(GRAPHS.values())[seed % 2], QuantumCircuit(WIDTH)
    family(source, colours, rng)
    circuit, gamma = plpec.as_circuit(source), np.exp(rng.uniform(np.log(30), np.log(1e4)))
    edges = list(itertools.chain(*colours)) if seed % 2 else chain(WIDTH)
    weak = planted(circuit.unique_layers, WIDTH, 1e-4, seed=seed, edges=edges)
    scale = np.log(gamma) / np.log(np.median(gammas(circuit, weak)))
    return circuit, plpec.NoiseModel({layer: channel * scale for layer, channel in weak.items()})


def gammas(circuit, noise):
    """Of each observable, within its light cone."""
    return plpec.plan(circuit, OBSERVABLES, noise, instances=10**8, surrogate=0).gammas


LETTERS = "IXYZ"
PAULIS = np.array([PAULI[letter] for letter in LETTERS])
PAIRS = np.array([np.kron(a, b) for a in PAULIS for b in PAULIS])
GATES = {"cz": np.diag([1, 1, 1, -1]), "cx": np.eye(4)[[0, 1, 3, 2]]}


def transfer(unitary, basis):
    moved = unitary @ basis @ unitary.conj().T
    return (np.einsum("aij,bji->ab", basis, moved).real / len(unitary)).astype(np.float32)


def exponents(channel):
    """−log fidelity of every Pauli."""
    total = np.zeros((4,) * WIDTH, np.float32)
    for term, rate in channel.rates.items():
        sign = 1
        for factor in term.split():
            signs = np.array([1 if letter in ("I", factor[0]) else -1 for letter in LETTERS])
            sign = sign * signs.reshape([4 if q == int(factor[1:]) else 1 for q in EVERY])
        total += rate * (1 - sign)
    return total


def exact_curves(circuit, noise, gains):
    """(gains, observables): the values with the layers' noise scaled by each gain."""
    state = functools.reduce(np.multiply.outer, [np.float32([1, 0, 0, 1])] * WIDTH)
    state = np.repeat(state[None], len(gains), axis=0)
    damping = {
        layer: np.exp(-np.multiply.outer(np.float32(gains), exponents(channel)))
        for layer, channel in noise.items()
    }
    for layer, slot in itertools.zip_longest(circuit.layers, circuit.slots):
        for qubit in range(0, WIDTH, 2):  # each product moves its pair of axes to the end
            pair = transfer(np.kron(slot[qubit], slot[qubit + 1]), PAIRS)
            state = state.reshape(len(gains), 16, -1).swapaxes(1, 2) @ pair.T
        state = state.reshape(len(gains), *(4,) * WIDTH)
        if layer is not None:
            state = state * damping[layer]
            for kind, a, b in layer.gates:
                gate = transfer(GATES[kind], PAIRS).reshape(4, 4, 4, 4)
                state = np.tensordot(gate, state, ((2, 3), (a + 1, b + 1)))
                state = np.moveaxis(state, (0, 1), (a + 1, b + 1))

    def value(observable):
        total = 0
        for term in observable.split(" + "):
            words = term.split()
            coefficient = float(words.pop(0)) if words[0][0].isdigit() else 1
            letters = {int(word[1:]): LETTERS.index(word[0]) for word in words}
            total = total + coefficient * state[:, *(letters.get(q, 0) for q in EVERY)]
        return total

    return np.array([value(each) for each in OBSERVABLES], float).T
