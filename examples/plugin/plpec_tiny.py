"""A whole backend plugin: a noiseless line of qubits, written against public names only."""

import numpy as np

import plpec
from plpec.extend import Device, refuse_planting

GATES = {"cx": np.eye(4)[[0, 1, 3, 2]], "cz": np.diag([1, 1, 1, -1])}
LINE = [(qubit, qubit + 1) for qubit in range(11)]


class Tiny(Device):
    name = "tiny"

    def __init__(self, noise=None, edges=None):
        refuse_planting(noise)
        self.edges = LINE if edges is None else edges  # plpec places and routes on these

    def check(self, circuit):
        if len(circuit.qubits) > 12:
            raise plpec.PlpecError("tiny has 12 qubits. Use 'local'.")
        for kind, a, b in (gate[:3] for layer in circuit.unique_layers for gate in layer.gates):
            if kind not in GATES or abs(a - b) != 1:
                raise plpec.PlpecError("tiny runs cx and cz between neighbours. Use 'local'.")

    def run(self, batch):
        circuit, width = batch.circuit, len(batch.circuit.qubits)
        theta, phi, lam = np.moveaxis(batch.angles(), -1, 0)
        cos, sin, left, right = np.cos(theta / 2), np.sin(theta / 2), *np.exp([1j * phi, 1j * lam])
        slots = np.stack([cos, -right * sin, left * sin, left * right * cos], axis=-1)

        states = np.zeros((batch.instances, *[2] * width), complex)  # axis k + 1 is column k
        states.reshape(batch.instances, -1)[:, 0] = 1
        for time, layer in enumerate([*circuit.layers, plpec.Layer([])]):
            for column in range(width):
                states = apply(slots[:, time, column].reshape(-1, 2, 2), states, [column])
            for kind, *pair in layer.gates:
                states = apply(GATES[kind], states, [circuit.qubits.index(q) for q in pair])

        ladders = np.cumsum(abs(states.reshape(batch.instances, 1, -1)) ** 2, axis=-1)
        draws = np.random.default_rng(batch.seed).random((batch.instances, batch.shots, 1))
        outcomes = (draws > ladders[..., :-1]).sum(-1, keepdims=True)
        bits = outcomes >> np.arange(width)[::-1] & 1
        return np.packbits(bits, axis=-1, bitorder="little")


def apply(matrices, states, columns):
    axes, front = [column + 1 for column in columns], range(1, len(columns) + 1)
    moved = np.moveaxis(states, axes, front)
    product = matrices @ moved.reshape(len(states), 2 ** len(columns), -1)
    return np.moveaxis(product.reshape(moved.shape), front, axes)
