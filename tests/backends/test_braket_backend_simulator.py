"""Planted noise on Braket's simulator. test_simulators.py compares it with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import random_circuit

from plpec import Circuit, Layer, NoiseModel, PlpecError, as_backend
from plpec.extend import gate_matrix, untouched
from plpec.testing import check_backend


def test_it_conforms_with_rzz():
    check_backend(as_backend("braket", fractional=True), qubits=5)


def test_it_draws_from_the_batchs_seed_alone():
    batch = replace(untouched(random_circuit(3, 2, 0, clifford_share=0)), shots=200)
    first, again, other = (as_backend("braket").run(replace(batch, seed=k)) for k in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_planted_over_rotation_turns_the_rzz():
    layer, shots = Layer([("rzz", 4, 7, 0.9)]), 40_000
    noise = NoiseModel({layer: {"X4": 0}}, over_rotations={layer: {(4, 7): 0.12}})
    circuit = Circuit((4, 7), (layer,), np.array([[np.eye(2), gate_matrix("h")]] * 2))
    backend = as_backend("braket", noise=noise, fractional=True)
    flipped = backend.run(replace(untouched(circuit), shots=shots)) == 0b10
    assert abs(flipped.mean() - np.sin(1.02 / 2) ** 2) < 4 * 0.5 / np.sqrt(shots)


def test_a_wide_circuit_is_refused():
    with pytest.raises(PlpecError, match="11 qubits"):
        as_backend("braket").check(random_circuit(11, 1, 0))
