"""A Clifford twin has its circuit's layers, and the value that it claims."""

import functools

import numpy as np
import pytest
from helpers import matrix, random_circuit
from lindblad import generator_of
from qiskit import QuantumCircuit
from scipy.linalg import expm

import plpec
from plpec.ir.circuit import rotations_of
from plpec.mitigation.twins import twin_of

WIDTH = 4


def with_rzz(seed):
    circuit, rng = QuantumCircuit(WIDTH), np.random.default_rng(seed)
    for layer in range(5):
        for qubit in range(WIDTH):
            circuit.u(*rng.uniform(-3, 3, 3), qubit)
        for qubit in range(layer % 2, WIDTH - 1, 2):
            circuit.rzz(0.3 + 0.2 * qubit, qubit, qubit + 1)
    return plpec.as_circuit(circuit, fractional=True)


def value(circuit, term):
    state = functools.reduce(np.kron, circuit.slots[0])[:, 0]
    for layer, slot in zip(circuit.layers, circuit.slots[1:], strict=True):
        state = functools.reduce(np.kron, slot) @ expm(-1j * generator_of(layer, WIDTH)) @ state
    return state.conj() @ matrix(term, WIDTH) @ state


@pytest.mark.parametrize("seed", range(12))
def test_a_twin_of_any_circuit_gives_its_term_the_value_one_or_minus_one(seed):
    rng = np.random.default_rng(seed)
    circuit = with_rzz(seed) if seed % 2 else plpec.as_circuit(random_circuit(WIDTH, 5, seed))
    letters = rng.integers(0, 4, len(circuit.qubits)).astype(np.uint8)
    letters[seed % len(letters)] = 1 + seed % 3
    term = " ".join(f"{'IXYZ'[k]}{q}" for q, k in zip(circuit.qubits, letters, strict=True) if k)
    twin = twin_of(circuit, letters, rng)
    assert twin.layers == circuit.layers
    assert np.allclose(rotations_of(twin), rotations_of(twin).round())
    assert abs(value(twin, term)) == pytest.approx(1)


def test_paths_are_drawn_by_their_squared_amplitudes():
    """After ry(θ), Z comes from Z with the chance cos²θ, and from X otherwise."""
    theta, draws, rng = 0.7, 600, np.random.default_rng(0)
    source = QuantumCircuit(2)
    source.cz(0, 1)
    source.ry(theta, 0)
    circuit = plpec.as_circuit(source)
    term = np.array([3, 0], np.uint8)
    keeps_z = [abs(rotations_of(twin_of(circuit, term, rng))[-1, 0, 2, 2]) for _ in range(draws)]
    chance = np.cos(theta) ** 2
    assert abs(np.mean(keeps_z) - chance) < 4 * np.sqrt(chance * (1 - chance) / draws)
