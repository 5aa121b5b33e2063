"""What the examples share. Run one as `python examples/NAME.py [FOLDER]`; they need `.[qiskit]`."""

import itertools
import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import plpec


def save(figure, name):
    path = Path(sys.argv[1] if len(sys.argv) > 1 else ".", f"{name}.png")
    figure.savefig(path, dpi=80)
    print("Drew", path)


def chain(qubits):
    return list(itertools.pairwise(range(qubits)))


def random_channel(qubits, edges, gamma, rng):
    """Unequal two-local rates with the given γ; those on one qubit are the larger."""
    terms = [f"{a}{q}" for q in range(qubits) for a in "XYZ"]
    terms += [f"{a}{p} {b}{q}" for p, q in edges for a in "XYZ" for b in "XYZ"]
    rates = rng.exponential([1 if " " in term else 3 for term in terms])
    return plpec.Channel(dict(zip(terms, rates * np.log(gamma) / 2 / rates.sum(), strict=True)))


def simulated_device(channels, qubits, edges, preparation=0.003):
    """A simulator with 2.5% readout error, as on the paper's device."""
    prepared, read = ({f"X{q}": rate for q in range(qubits)} for rate in (preparation, 0.025))
    return plpec.as_backend("local", noise=plpec.NoiseModel(channels, prepared, read), edges=edges)


def ising_device(qubits, gamma):
    rng, edges = np.random.default_rng(0), chain(qubits)
    layers = plpec.as_circuit(ising(qubits, 1, 1)).unique_layers
    channels = {layer: random_channel(qubits, edges, gamma, rng) for layer in layers}
    return simulated_device(channels, qubits, edges)


def ising(qubits, steps, coupling, field=1, dt=0.25):
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(2 * field * dt, range(qubits))
        for a, b in chain(qubits):
            circuit.rzz(-2 * coupling * dt, a, b)
    return circuit


def operator(qubits, *terms):
    return SparsePauliOp.from_sparse_list(terms, qubits)


def exact(circuit, operators):
    return np.array([Statevector(circuit).expectation_value(each).real for each in operators])
