"""The forms in which a simulator plugin is handed its noise."""

import itertools

import numpy as np
import pytest
import stim

from plpec import Layer, NoiseModel, PlpecError, as_backend
from plpec.extend import SmallChannel, through_layer

CX = Layer([("cx", 4, 7)])
# Without qubit 9, the first two terms are both X0, and the last is nothing.
RATES = {"X4 Z9": 0.03, "X4": 0.05, "Z4 Y7": 0.11, "Z7": 0.02, "Y9": 0.4}
SEEN = {"XI": 0.08, "ZY": 0.11, "IZ": 0.02}


def chances_by_enumeration():
    chances = np.zeros((4, 4))
    for struck in itertools.product([False, True], repeat=len(SEEN)):
        pauli, chance = stim.PauliString(2), 1.0
        for (label, rate), strikes in zip(SEEN.items(), struck, strict=True):
            p = (1 - np.exp(-2 * rate)) / 2
            chance *= p if strikes else 1 - p
            pauli *= stim.PauliString(label if strikes else "II")
        chances[pauli[0], pauli[1]] += chance
    return chances


def test_the_three_forms_are_one_channel():
    simulator, exact = as_backend("local", noise=NoiseModel({CX: RATES})), chances_by_enumeration()
    terms = [("X0", 0.03), ("X0", 0.05), ("Z0 Y1", 0.11), ("Z1", 0.02)]
    assert simulator.noise_terms(CX, (4, 7)) == terms

    (channel,) = simulator.small_channels(CX, (4, 7))
    assert channel.columns == (0, 1) and channel.rates == pytest.approx(SEEN)
    listed = [[channel.probabilities().get(a + b, 0) for b in "IXYZ"] for a in "IXYZ"]
    assert np.allclose(listed, exact)

    shots = 40_000
    errors = simulator.sample_noise(CX, (4, 7, 8), shots, np.random.default_rng(0))
    assert errors.shape == (shots, 3) and not errors[:, 2].any()
    seen = np.bincount(4 * errors[:, 0] + errors[:, 1], minlength=16).reshape(4, 4) / shots
    assert np.all(abs(seen - exact) <= 4.5 * np.sqrt(exact / shots))


def test_through_layer_against_stim():
    layer = Layer([("cxswap", 7, 4)])
    gate = stim.Circuit("I 1\nCXSWAP 2 0").to_tableau()
    paulis = np.array(list(itertools.product(range(4), repeat=3)), np.uint8)
    images = through_layer(paulis, layer, (4, 5, 7))
    assert images.tolist() == [list(gate(stim.PauliString(p))) for p in paulis.tolist()]
    assert np.array_equal(through_layer(images, layer, (4, 5, 7), backward=True), paulis)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_backend("local").noise_terms("measurement", (0,)), "'readout'"),
        (lambda: as_backend("local").noise_terms(CX, (7, 4)), "ascending"),
        (lambda: through_layer(np.zeros(2, np.uint8), CX, (4, 5)), "qubit 7"),
        (lambda: through_layer(np.zeros(3, np.uint8), CX, (4, 7)), "3 columns"),
        (lambda: SmallChannel((0, 1), {"X0": 0.1}).probabilities(), "label 'X0'"),
    ],
)
def test_a_mistaken_request_is_refused(call, message):
    with pytest.raises(PlpecError, match=message):
        call()
