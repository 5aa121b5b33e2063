"""Learning layers that measure, reset and feed forward."""

import numpy as np
import pytest
from dynamic_circuits import ghz
from dynamic_reference import built, outcome_chances, planted_on
from helpers import SAMPLES

import plpec
from plpec import Layer, NoiseModel, PlpecError, PlpecWarning
from plpec.noise.gauge import in_gauge
from plpec.public.model import model_of, noise_of

EDGES = [(0, 1), (1, 2), (2, 3)]
LAYER = Layer(
    [("measure", 0), ("measure", 1), ("reset", 2), ("y_if", 3, [0, (1, 1)]), ("x_if", 1, [1])]
)
RATES = {
    "X0": 0.004,
    "Y0": 0.007,
    "Z0": 0.015,
    "X1": 0.002,
    "Z1": 0.021,
    "X2": 0.012,
    "Z3": 0.009,
    "Z0 Y1": 0.003,
    "X0 X1": 0.002,
    "Z1 X2": 0.004,
    "X2 Z3": 0.005,
    "Y3": 0.001,
}
READOUT = {"X0": 0.01, "X1": 0.02, "X2": 0.015, "X3": 0.005}


def device(preparation=None):
    return plpec.as_backend(noise=NoiseModel({LAYER: RATES}, preparation, READOUT), edges=EDGES)


@pytest.mark.filterwarnings("error")
def test_planted_rates_come_back():
    """Without preparation errors there is no gauge, so each rate can be compared."""
    model = plpec.learn(LAYER, device(), method="unit-depth", instances=64, seed=0)
    channel = model[LAYER]
    for term, rate in channel.rates.items():
        assert rate == pytest.approx(RATES.get(term, 0), abs=4 * channel.errors[term] + 1e-5), term
    assert max(channel.errors.values()) < 1e-3
    assert channel.rates["Z2"] == channel.rates["Y2 X3"] == channel.errors["Z2"] == 0
    assert 0.7 < model.chi_squared < 1.3
    pairs = np.array(list(model.fidelity_pairs(LAYER).values()))
    assert (abs(pairs[:, 0] - pairs[:, 2]) < 5 * pairs[:, 1]).all()


@pytest.mark.filterwarnings("error")
def test_a_joint_model_predicts_a_circuits_outcomes():
    program = [("ry", 0, 1), ("cx", 0, 1), ("measure", 1, 0), ("reset", 1), ("cx", 0, 1)]
    circuit = built([*program, ("measure", 0, 1), ("if", "X", 1, [0, 1], 1)], width=2)
    noise = planted_on(circuit, size=0.02, record=0.03)
    model = plpec.learn(circuit, plpec.as_backend(noise=noise), seed=0)
    truth = outcome_chances(circuit, noise)
    assert abs(outcome_chances(circuit, NoiseModel({})) - truth).max() > 0.1
    assert outcome_chances(circuit, model) == pytest.approx(truth, abs=0.004)


def test_the_gauge_changes_no_outcome():
    circuit = built([("h", 0), ("measure", 0, 0), ("cx", 0, 1), ("reset", 0), ("cx", 1, 0)], 2)
    planted = planted_on(circuit, size=0.02)
    everywhere = plpec.Channel({f"{letter}{q}": 0.01 for letter in "XYZ" for q in (0, 1)})
    everywhere @= plpec.Channel({f"{s}0 {t}1": 0.01 for s in "XYZ" for t in "XYZ"})
    layers = {layer: channel @ everywhere for layer, channel in planted.items()}
    noise = NoiseModel(layers, planted.preparation, planted.readout)
    moved = model_of(in_gauge(noise_of(noise), circuit, [0.002, 0.001]))
    assert moved[circuit.layers[0]] != noise[circuit.layers[0]]
    assert outcome_chances(circuit, moved) == pytest.approx(outcome_chances(circuit, noise))


def test_a_measurement_with_memory_is_caught():
    class Sticky(type(device())):
        """Qubit 0's record is wrong twice in a row, at the third and fourth measurement."""

        def run(self, batch):
            bits = super().run(batch)
            if batch.circuit.records >= 5:
                struck = np.random.default_rng(batch.seed).random(bits.shape[:2]) < 0.15
                bits[struck, 0] ^= 0b11000
            return bits

    with pytest.warns(PlpecWarning, match="fails to predict a test circuit"):
        plpec.learn(Layer([("measure", 0)]), Sticky(), seed=0)


def test_crosstalk_outside_the_model_is_named():
    layer = Layer([("measure", 0)])
    backend = plpec.as_backend(noise=NoiseModel({layer: {"Z0 Z2": 0.01}}), edges=EDGES[:2])
    with pytest.warns(PlpecWarning, match=r"crosstalk.*\(0, 2\)"):
        plpec.learn(layer, backend, qubits=range(3), seed=0)


def test_a_wider_circuit_takes_no_more_circuits_to_learn():
    def shots(width):
        return plpec.plan(ghz(width)[0], "Z0", instances=32).learning_shots

    assert shots(5) == shots(41)


def test_the_papers_assumptions_are_refused():
    with pytest.raises(PlpecError, match="not mid-circuit measurements"):
        plpec.learn(LAYER, device(), method="symmetry")


def test_a_model_is_saved_as_version_3(tmp_path):
    sample = NoiseModel.load(SAMPLES / "noise-model-v3.json")
    (layer,) = sample
    assert layer == Layer([("measure", 0), ("x_if", 1, [0])])
    assert sample[layer].rates["Z0"] == pytest.approx(0.02, abs=0.002)
    sample.save(tmp_path / "again.json")
    assert '"version": 3' in (tmp_path / "again.json").read_text()
    assert NoiseModel.load(tmp_path / "again.json") == sample
