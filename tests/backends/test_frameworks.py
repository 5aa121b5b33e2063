"""One circuit, written in each framework, gives the same layers and the same values."""

import numpy as np
import pytest
from helpers import assert_agrees, exact, planted_for

import plpec

qiskit = pytest.importorskip("qiskit")
cirq = pytest.importorskip("cirq")
qml = pytest.importorskip("pennylane")
braket = pytest.importorskip("braket.circuits")

RX, RY, ZZ = 0.4, -0.9, 0.7


def in_qiskit():
    circuit = qiskit.QuantumCircuit(3)
    circuit.h(0)
    circuit.rx(RX, 1)
    circuit.ry(RY, 2)
    circuit.cx(0, 1)
    circuit.cz(1, 2)
    circuit.rx(RX, 2)
    circuit.rzz(ZZ, 2, 0)
    operator = qiskit.quantum_info.SparsePauliOp
    return circuit, [operator("IZZ"), operator(["ZXX", "YIZ"], [0.5, -2])]


def in_cirq():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(
        [cirq.H(a), cirq.rx(RX)(b), cirq.ry(RY)(c), cirq.CNOT(a, b), cirq.CZ(b, c)],
        [cirq.rx(RX)(c), cirq.ZZ(c, a) ** (ZZ / np.pi)],
    )
    X, Y, Z = cirq.X, cirq.Y, cirq.Z
    return circuit, [Z(a) * Z(b), 0.5 * X(a) * X(b) * Z(c) - 2 * Z(a) * Y(c)]


def in_pennylane():
    gates = [qml.H(0), qml.RX(RX, 1), qml.RY(RY, 2), qml.CNOT([0, 1]), qml.CZ([1, 2])]
    tape = qml.tape.QuantumScript([*gates, qml.RX(RX, 2), qml.IsingZZ(ZZ, [2, 0])])
    X, Y, Z = qml.X, qml.Y, qml.Z
    return tape, [Z(0) @ Z(1), 0.5 * X(0) @ X(1) @ Z(2) - 2 * Z(0) @ Y(2)]


def in_braket():
    circuit = braket.Circuit().h(0).rx(1, RX).ry(2, RY).cnot(0, 1).cz(1, 2).rx(2, RX).zz(2, 0, ZZ)
    X, Y, Z = braket.observables.X, braket.observables.Y, braket.observables.Z
    return circuit, [Z(0) @ Z(1), 0.5 * X(0) @ X(1) @ Z(2) - 2 * Z(0) @ Y(2)]


def in_brakets_openqasm():
    circuit, observables = in_braket()
    return circuit.to_ir(braket.serialization.IRType.OPENQASM).source, observables


def mitigated(circuit, observables):
    noise = planted_for(plpec.as_circuit(in_qiskit()[0]), 0.002)
    backend = plpec.as_backend("local", noise=noise)
    return plpec.mitigate(circuit, observables, backend, precision=0.05, seed=7)


@pytest.fixture(scope="module")
def reference():
    return mitigated(*in_qiskit())


def test_the_reference_is_right(reference):
    zz, xxz, zy = exact(in_qiskit()[0], ["Z0 Z1", "X0 X1 Z2", "Z0 Y2"])
    assert_agrees(reference, [zz, 0.5 * xxz - 2 * zy])


@pytest.mark.parametrize("written", [in_cirq, in_pennylane, in_braket, in_brakets_openqasm])
def test_layers_and_values_are_those_of_qiskit(written, reference):
    circuit, observables = written()
    for fractional in (False, True):
        ours = plpec.as_circuit(circuit, fractional=fractional)
        assert ours.layers == plpec.as_circuit(in_qiskit()[0], fractional=fractional).layers
    result = mitigated(circuit, observables)
    assert np.allclose(result.values, reference.values, rtol=0, atol=1e-9)
    assert np.allclose(result.errors, reference.errors, rtol=0, atol=1e-9)
