"""How the time to group a sum grows with its terms."""

import timeit

import numpy as np
from qiskit import QuantumCircuit

import plpec
from plpec.ir.grouping import Grouping

QUBITS = 30


def random_sum(terms, weight, rng):
    observable = {}
    while len(observable) < terms:
        qubits = np.sort(rng.choice(QUBITS, weight, replace=False)).tolist()
        letters = rng.integers(1, 4, weight).tolist()
        observable[tuple(zip(qubits, letters, strict=True))] = rng.normal()
    return observable


def seconds_to_group(observable):
    circuit = QuantumCircuit(QUBITS)
    circuit.h(range(QUBITS))
    circuit = plpec.as_circuit(circuit)
    return min(timeit.repeat(lambda: Grouping.of([observable], circuit), number=1, repeat=3))


def grouping_scales():
    rng = np.random.default_rng(0)
    for weight in (4, 12):
        few, many = (seconds_to_group(random_sum(terms, weight, rng)) for terms in (1000, 10_000))
        what = f"Grouping 10,000 terms of weight {weight}, beside 1,000"
        yield what, f"{many / few:.1f}× ({many:.2f} s)", "≤ 13×", many / few <= 13


STUDIES = [grouping_scales]
