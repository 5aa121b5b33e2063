"""A small device with native rzz gates, whose noise is not of plpec's form and shares no code.

Each layer has relaxation, dephasing, Pauli jumps at unequal rates, stray Z and ZZ fields and an
over-rotation. A state is its vector of Pauli expectation values.
"""

import functools
import itertools

import numpy as np
from helpers import PAULI, chain, matrix, two_local
from scipy.linalg import expm

import plpec
from plpec import Layer
from plpec.extend import Device

SINGLE = np.array(list(PAULI.values()), complex)
COMMUTES = np.array([[1 if a == b or 0 in (a, b) else -1 for b in range(4)] for a in range(4)])


def trotter(n, theta, steps, field=0.5):
    """A transverse-field Ising chain, as a circuit of rzz layers."""
    layers = [Layer(("rzz", *edge, theta) for edge in chain(n)[start::2]) for start in (0, 1)]
    layers = [layer for layer in layers if layer.gates]
    slots = np.tile(np.eye(2, dtype=complex), (len(layers) * steps + 1, n, 1, 1))
    slots[: -1 : len(layers)] = expm(-0.5j * field * PAULI["X"])
    return plpec.Circuit(tuple(range(n)), tuple(layers) * steps, slots)


def generator_of(layer, n, shift=0):
    """H, with exp(−iH) the layer. It may have cz and cx gates too."""
    total = np.zeros((2**n, 2**n), complex)
    for kind, a, b, *angle in layer.gates:
        if kind == "rzz":
            total += (angle[0] + shift) / 2 * matrix(f"Z{a} Z{b}", n)
        else:
            target = {"cz": "Z", "cx": "X"}[kind]
            ones = [(np.eye(2**n) - matrix(text, n)) / 2 for text in (f"Z{a}", f"{target}{b}")]
            total += np.pi * ones[0] @ ones[1]
    return total


def ideal(circuit, observables):
    n = len(circuit.qubits)
    state = functools.reduce(np.kron, circuit.slots[0])[:, 0]
    for layer, slot in zip(circuit.layers, circuit.slots[1:], strict=True):
        state = functools.reduce(np.kron, slot) @ expm(-1j * generator_of(layer, n)) @ state
    return np.array([np.vdot(state, matrix(text, n) @ state).real for text in observables])


class Lindblad(Device):
    """`when` the noise acts is "before", "during" or "after" the gates."""

    fractional = True
    all_to_all = True

    def __init__(self, n, when, *, over_rotation=0.02, strength=1, jumps=(), seed=0):
        self.n, self.when, self.over_rotation, self.seed = n, when, over_rotation, seed
        self.strength, self.jumps, self.edges = strength, dict(jumps), chain(n)
        words = itertools.product(SINGLE, repeat=n)
        self.basis = np.array([functools.reduce(np.kron, word).ravel() for word in words])
        self.noise, self.transfer = functools.cache(self.noise), functools.cache(self.transfer)

    def offers_rzz(self):
        return True

    def in_paulis(self, superoperator):
        return (self.basis.conj() @ superoperator @ self.basis.T).real / 2**self.n

    def turning(self, hamiltonian):
        one = np.eye(2**self.n)
        return self.in_paulis(-1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T)))

    def noise(self, pairs):
        """The Lindbladian of a layer on these pairs: about 0.8% a gate, and 0.1% a qubit."""
        n, rng = self.n, np.random.default_rng([self.seed, *itertools.chain(*pairs)])
        jumps = [(matrix(text, n), rate) for text, rate in self.jumps.items()]
        for text in two_local(n):
            qubits = {int(factor[1:]) for factor in text.split()}
            on_gate = any(qubits <= set(pair) for pair in pairs)
            jumps.append(
                (matrix(text, n), self.strength * rng.exponential(4e-4 if on_gate else 3e-5))
            )
        fields = np.zeros((2**n, 2**n))
        for q in range(n):
            lowering = (matrix(f"X{q}", n) + 1j * matrix(f"Y{q}", n)) / 2
            jumps.append((lowering, self.strength * rng.uniform(5e-4, 1.5e-3)))
            jumps.append((matrix(f"Z{q}", n), self.strength * rng.uniform(2e-4, 6e-4)))
            fields += self.strength * rng.uniform(-0.01, 0.01) * matrix(f"Z{q}", n)
        for a, b in set(chain(n)) - set(pairs):
            fields += self.strength * rng.uniform(0.002, 0.01) * matrix(f"Z{a} Z{b}", n)
        one, total = np.eye(2**n), 0j
        for jump, rate in jumps:
            loss = jump.conj().T @ jump / 2
            total += rate * (np.kron(jump, jump.conj()) - np.kron(loss, one) - np.kron(one, loss.T))
        return self.in_paulis(total) + self.turning(fields)

    def transfer(self, layer):
        noise = self.noise(tuple(gate[1:3] for gate in layer.gates))
        gates = self.turning(generator_of(layer, self.n, self.over_rotation))
        if self.when == "during":
            return expm(gates + noise)
        if self.when == "before":
            return expm(gates) @ expm(noise)
        return expm(noise) @ expm(gates)

    def run(self, batch):
        n, circuit = self.n, batch.circuit
        prepared, read = np.linspace(0.003, 0.007, n), np.linspace(0.025, 0.015, n)
        start = functools.reduce(np.kron, [[1, 0, 0, 1 - 2 * p] for p in prepared])
        states = np.tile(start, (batch.instances, 1))
        adjoints = circuit.slots.conj().swapaxes(-1, -2)
        slots = np.einsum("aij,tqjk,bkl,tqli->tqab", SINGLE, circuit.slots, SINGLE, adjoints).real
        for time, slot in enumerate(slots / 2):
            for q in range(n):
                signs = (
                    COMMUTES[batch.after[:, time, q], :, None]
                    * COMMUTES[batch.before[:, time, q], None]
                )
                # The qubit in front is turned, and goes to the back.
                turned = (signs * slot[q]) @ states.reshape(len(states), 4, -1)
                states = turned.swapaxes(1, 2).reshape(len(states), -1)
            if time < len(circuit.layers):
                states = states @ self.transfer(circuit.layers[time]).T
        # A 1 is misread more often than a 0. Qubit 0 is the lowest bit of an outcome.
        effects = [
            np.array([[1 + p / 2, 0, 0, 1 - 2 * p], [1 - p / 2, 0, 0, 2 * p - 1]]) / 2 for p in read
        ]
        chances = (states @ functools.reduce(np.kron, effects).T).clip(0)
        chances = (
            chances.reshape(-1, *[2] * n).transpose(0, *range(n, 0, -1)).reshape(len(states), -1)
        )
        draws = np.random.default_rng(batch.seed).random((batch.instances, batch.shots))
        outcomes = np.zeros(draws.shape, np.uint8)
        for bound in chances.cumsum(1).T[:-1]:
            outcomes += draws > bound[:, None]
        return outcomes[..., None]
