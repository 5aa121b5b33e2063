"""Dynamic Qiskit templates on a few qubits, with a state vector for each shot of each row."""

import itertools

import numpy as np
from qiskit.circuit.classical import expr


def is_dynamic(circuit):
    names = [item.name for item in circuit.data]
    ending = len(list(itertools.takewhile("measure".__eq__, reversed(names))))
    return any(name.startswith(("measure", "reset", "if_else")) for name in names[:-ending])


def broadcasts(circuit):
    """How often a condition follows new measurements."""
    names = (item.name[:7] for item in circuit.data if item.name.startswith(("measure", "if_else")))
    return sum(name == "if_else" for name, _ in itertools.groupby(names))


def sample(circuit, values, shots, readout_error, rng):
    """Bits of shape (rows, shots, clbits). A wrong record steers the conditions."""
    used = (q for item in circuit.data if item.name.startswith("measure") for q in item.qubits)
    states = _States(list(dict.fromkeys(used)), len(values), shots)
    angles = dict(zip(circuit.parameters, values.T, strict=True))
    bits = {bit: np.zeros((len(values), shots), bool) for bit in circuit.clbits}
    for item in circuit.data:
        if item.name in ("measure", "measure_2"):
            wrong = rng.random((len(values), shots)) < readout_error
            bits[item.clbits[0]] = states.measure(item.qubits[0], rng) ^ wrong
        elif item.name in ("reset", "reset_2"):
            states.gate(np.eye(2)[::-1], item.qubits, where=states.measure(item.qubits[0], rng))
        elif item.name == "if_else":
            (body,) = item.operation.blocks
            outer = dict(zip(body.qubits, item.qubits, strict=True))
            holds = _value(item.operation.condition, bits)
            for inner in body.data:
                states.gate(inner.matrix, [outer[qubit] for qubit in inner.qubits], where=holds)
        elif item.name == "rz":
            angle = angles.get(item.params[0], item.params[0])
            phases = np.exp(np.multiply.outer(angle, [-0.5j, 0.5j]))
            states.turn(phases[..., None] * np.eye(2), item.qubits[0])
        elif item.name not in ("barrier", "delay"):
            if len(item.qubits) == 1:
                states.turn(item.matrix, item.qubits[0])
            else:
                states.gate(item.matrix, item.qubits)
    return np.stack(list(bits.values()), axis=-1)


def _value(condition, bits):
    if isinstance(condition, tuple):
        return bits[condition[0]] == condition[1]
    if isinstance(condition, expr.Var):
        return bits[condition.var]
    assert condition.op is expr.Binary.Op.BIT_XOR
    return _value(condition.left, bits) ^ _value(condition.right, bits)


class _States:
    """Amplitudes of shape (rows, 2, …, 2, shots). One-qubit gates wait until they matter."""

    def __init__(self, qubits, rows, shots):
        self._axis = {qubit: 1 + k for k, qubit in enumerate(qubits)}
        state = np.zeros((rows, 2 ** len(qubits), shots), complex)
        state[:, 0] = 1
        self._state, self._pending = state.reshape(rows, *[2] * len(qubits), shots), {}

    def turn(self, matrix, qubit):
        self._pending[qubit] = matrix @ self._pending.get(qubit, np.eye(2))

    def gate(self, matrix, qubits, where=None):
        for qubit in qubits:
            if qubit in self._pending:
                self._state = self._product(self._pending.pop(qubit), [qubit])
        product = self._product(matrix, qubits)
        if where is not None:
            product = np.where(np.expand_dims(where, [*self._axis.values()]), product, self._state)
        self._state = product

    def measure(self, qubit, rng):
        self._state = self._product(self._pending.pop(qubit, np.eye(2)), [qubit])
        others = tuple(axis for each, axis in self._axis.items() if each != qubit)
        chances = (abs(self._state) ** 2).sum(others)  # (rows, 2, shots)
        is_one = rng.random(chances[:, 1].shape) < chances[:, 1]
        kept = np.stack([~is_one, is_one], axis=1) / np.sqrt(chances.clip(1e-300))
        self._state = self._state * np.expand_dims(kept, others)
        return is_one

    def _product(self, matrix, qubits):
        axes = [self._axis[qubit] for qubit in reversed(qubits)]  # Qiskit's first is the lowest
        front = range(1, 1 + len(axes))
        moved = np.moveaxis(self._state, axes, front)
        product = matrix @ moved.reshape(len(moved), 2 ** len(axes), -1)
        return np.moveaxis(product.reshape(moved.shape), front, axes)
