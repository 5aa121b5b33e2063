"""A Trotter circuit on Aer, whose sx pulses all have the same coherent error."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, RZGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, pauli_error

import plpec

OBSERVABLES = [SparsePauliOp(label) for label in ("IZ", "ZI", "ZZ", "IY", "XI", "XX")]


def faulty_sx(phase=0.0, over_rotation=0.0):
    """Rz(phase/2) Rx((1 + over_rotation) π/2) Rz(phase/2)."""
    half = RZGate(phase / 2).to_matrix()
    return half @ RXGate((1 + over_rotation) * np.pi / 2).to_matrix() @ half


def device(sx):
    model = NoiseModel(basis_gates=["rz", "sx", "cz"])
    error = sx @ RXGate(-np.pi / 2).to_matrix()
    model.add_all_qubit_quantum_error(coherent_unitary_error(error), "sx")
    chances = {"IX": 0.001, "ZI": 0.0015, "YZ": 0.0005, "ZZ": 0.001, "II": 0.996}
    model.add_all_qubit_quantum_error(pauli_error(list(chances.items())), "cz")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.02, 0.98]]))
    return AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)


def trotter(steps=16):
    """Two layers a step."""
    circuit = QuantumCircuit(2)
    for _ in range(steps):
        circuit.rx(0.3, [0, 1])
        circuit.cx(0, 1)
        circuit.rz(0.2, 1)
        circuit.cx(0, 1)
    return circuit


def deviations(sx, seed):
    """How far each value is from the state vector's, and its error. The noise is learned."""
    circuit = trotter()
    ideal = [Statevector(circuit).expectation_value(each).real for each in OBSERVABLES]
    result = plpec.mitigate(circuit, OBSERVABLES, device(sx), precision=0.01, seed=seed)
    return result.values - ideal, result.errors
