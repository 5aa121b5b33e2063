"""Gates whose parameters an SDK hides or cannot carry, and instructions that do nothing."""

import warnings

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import HamiltonianGate, RVGate

import plpec
from plpec import PlpecError, PlpecWarning, as_circuit

A, B, C = cirq.LineQubit.range(3)
T = Parameter("t")


def assert_value(circuit, observable, expected, parameters=None):
    """Without noise, 20,000 shots have a standard error of at most 0.0071; this allows five."""
    noise = plpec.NoiseModel({layer: {} for layer in as_circuit(circuit).unique_layers})
    options = {"instances": 20, "shots": 1000, "seed": 0, "parameters": parameters}
    backend = plpec.as_backend("local")
    result = plpec.mitigate(circuit, observable, backend, noise=noise, **options)
    assert result.values[0] == pytest.approx(expected, abs=0.036)


def alone(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


@pytest.mark.parametrize(
    "gate",
    [
        HamiltonianGate(np.array([[0, 1], [1, 0]]), T),
        RVGate(T, 0, 0),
        RVGate(2 * T, 0, 0).control(1, annotated=True),
        alone(HamiltonianGate(np.diag([1, 2, 3, 5]), T)).to_gate(),
    ],
)
def test_a_gate_that_needs_a_number_is_refused_by_its_parameter(gate):
    with pytest.raises(PlpecError, match="the parameter t has a value"):
        as_circuit(alone(gate))


def test_an_opaque_gate_is_not_blamed_on_its_parameter():
    with pytest.raises(PlpecError, match="no definition"):
        as_circuit(alone(Gate("opaque", 1, [T])))


class Composite(cirq.Gate):
    def __init__(self, angle):
        self.angle = angle

    def _num_qubits_(self):
        return 2

    def _decompose_(self, qubits):
        return [cirq.rx(self.angle)(qubits[0]), cirq.CNOT(*qubits)]


def boolean(t):
    return cirq.BooleanHamiltonianGate(["a", "b"], ["a ^ b"], t)(A, B)


@pytest.mark.parametrize(
    "operations",
    [
        lambda t: cirq.PhasedFSimGate(t)(A, B),
        lambda t: cirq.CircuitOperation(cirq.FrozenCircuit(cirq.PhasedFSimGate(t)(A, B))),
        lambda t: Composite(t)(A, B),
        boolean,
        lambda t: boolean(t).controlled_by(C),
    ],
)
def test_symbols_that_cirq_does_not_list(operations):
    def circuit(t):
        first = [cirq.ry(2.6)(A), cirq.ry(1.0)(B), cirq.X(C)]
        return cirq.Circuit(first, operations(t), cirq.rx(0.9)(B))

    state = cirq.final_state_vector(circuit(1.1))
    expected = cirq.Z(B).expectation_from_state_vector(state, {A: 0, B: 1, C: 2}).real
    assert_value(circuit(sympy.Symbol("t")), "Z1", expected, {"t": 1.1})


@pytest.mark.parametrize("gate", [cirq.rx(sympy.pi / 3), cirq.X ** sympy.Rational(1, 3)])
def test_a_constant_of_sympy_is_a_number(gate):
    assert_value(cirq.Circuit(gate(A)), "Z0", 0.5)
    assert_value(cirq.Circuit(gate(A), cirq.Z(A) ** sympy.Symbol("t")), "Z0", 0.5, [0.2])


def test_gates_that_leave_zero_alone_may_precede_initialize():
    circuit = QuantumCircuit(1)
    circuit.id(0)
    circuit.rz(0.3, 0)
    circuit.initialize([0.6, 0.8])
    assert_value(circuit, "Z0", 0.36 - 0.64)
    assert not as_circuit(circuit).is_dynamic
    assert as_circuit(circuit.compose(circuit)).is_dynamic  # the second one resets


def delayed(micros):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(micros, 0, unit="us")
    return circuit


def waiting(micros):
    return cirq.Circuit(cirq.X(A), cirq.wait(A, micros=micros))


@pytest.mark.parametrize("make", [delayed, waiting])
def test_a_dropped_wait_draws_a_warning(make):
    with pytest.warns(PlpecWarning, match="are dropped"):
        assert_value(make(50), "Z0", -1)
    with warnings.catch_warnings(action="error"):
        as_circuit(make(0))
