"""Mitiq's half of beside_mitiq.py, for an interpreter that has Mitiq: JSON in, JSON out."""

import functools
import json
import sys
import time
import warnings

import cirq
import mitiq
import numpy as np
from mitiq import pec


def circuit_of(gates):
    makers = {"rx": cirq.rx, "rz": cirq.rz, "cx": lambda: cirq.CNOT}
    return cirq.Circuit(
        makers[name](*angles).on(*map(cirq.LineQubit, qubits)) for name, qubits, angles in gates
    )


@functools.cache
def matrix(operation, n):
    return cirq.Circuit(operation).unitary(qubit_order=cirq.LineQubit.range(n))


@functools.cache
def paulis_on(qubit, n):
    return np.array([matrix(pauli(qubit), n) for pauli in (cirq.X, cirq.Y, cirq.Z)])


@functools.cache
def chances(operations, n, error):
    """Of each outcome, when both qubits of every two-qubit gate depolarise after it.

    By plain matrices, since Cirq's own simulator would take most of the benchmark's time.
    """
    rho = np.diag(np.eye(2**n)[0])
    for operation in operations:
        gate = matrix(operation, n)
        rho = gate @ rho @ gate.conj().T
        if len(operation.qubits) == 2:
            for qubit in operation.qubits:
                paulis = paulis_on(qubit, n)
                rho = (1 - error) * rho + error / 3 * (paulis @ rho @ paulis).sum(0)
    return rho.diagonal().real


def main(gates, error, instances, shots):
    """For each number of shots an instance, the estimate and what each instance gave."""
    circuit = circuit_of(gates)
    n = len(circuit.all_qubits())
    magnetisations = np.array([1 - 2 * outcome.bit_count() / n for outcome in range(2**n)])

    start = time.process_time()
    representations = [
        pec.represent_operation_with_local_depolarizing_noise(cirq.Circuit(operation), error)
        for operation in dict.fromkeys(circuit.all_operations())
        if len(operation.qubits) == 2
    ]
    circuits, signs, gamma = pec.construct_circuits(
        circuit, representations, num_samples=instances, random_state=1, full_output=True
    )
    sampling_seconds = time.process_time() - start

    rng, runs = np.random.default_rng(2), []
    distributions = [chances(tuple(each.all_operations()), n, error) for each in circuits]
    for count in shots:
        means = rng.multinomial(count, distributions) @ magnetisations / count
        start = time.process_time()
        value = pec.combine_results(means, gamma, signs)
        seconds = sampling_seconds + time.process_time() - start
        samples = gamma * np.array(signs) * means
        runs.append({"value": value, "samples": samples.tolist(), "seconds": seconds})
    return {
        "version": f"Mitiq {mitiq.__version__} with Cirq {cirq.__version__}",
        "gamma": gamma,
        "unmitigated": chances(tuple(circuit.all_operations()), n, error) @ magnetisations,
        "runs": runs,
    }


if __name__ == "__main__":
    # One-qubit gates have no noise, so they need none, and Mitiq is quickest without.
    warnings.filterwarnings("ignore", "No representation found")
    json.dump(main(**json.load(sys.stdin)), sys.stdout)
