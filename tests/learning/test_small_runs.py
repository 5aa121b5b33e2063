"""With `precision=`, only as much is learned as the values need."""

import numpy as np
import pytest
from helpers import Counting, assert_agrees, exact, ising, planted_for, random_clifford

import plpec
from plpec import Layer, NoiseModel, PlpecWarning, as_backend, mitigate

CIRCUIT = ising(3, 6)
NOISE = planted_for(CIRCUIT, 3e-4, preparation=0.005, readout=0.02)


def device(noise=NOISE):
    """At `Backend`'s default costs."""
    return Counting(as_backend("local", noise=noise))


def test_learning_follows_the_precision():
    rough, fine = (mitigate(CIRCUIT, "Y1", device(), precision=p, seed=0) for p in (0.03, 0.002))
    assert rough.noise.shots < 225_000 / 15
    assert fine.noise.shots > 2 * rough.noise.shots
    for result, precision in ((rough, 0.03), (fine, 0.002)):
        assert result.errors[0] <= precision
        assert_agrees(result, exact(CIRCUIT, ["Y1"]))
    assert mitigate(CIRCUIT, "Y1", device(), instances=8, seed=0).noise.shots > 2 * 200_000


def test_a_layer_that_matters_little_gets_few_shots():
    """The far one matters only by what it does to the qubits that wait."""
    near, far = Layer([("cx", 0, 1)]), Layer([("cx", 2, 3)])
    backend = device(
        NoiseModel({near: {"X1": 0.01, "Z0": 0.004}, far: {"X3": 0.02}}, readout={"X1": 0.02})
    )
    mitigate(
        "H 0 2\n" + "CX 0 1\nTICK\nCX 2 3\nTICK\n" * 5, "Z0 Z1", backend, precision=0.005, seed=0
    )

    def shots(layer):
        alone = (b for b in backend.batches if b.circuit.unique_layers == (layer,))
        return sum(batch.instances * batch.shots for batch in alone)

    assert shots(near) > 3 * shots(far)


def test_the_sign_constraint_lifts_no_value():
    """Most rates are zero here, which is where the constraint lifts them most."""
    circuit, observable = random_clifford(4, 12, 2)
    layers = plpec.as_circuit(circuit).unique_layers
    noise = NoiseModel(
        {layer: {f"X{layer.qubits[0]}": 0.003} for layer in layers},
        readout={f"X{q}": 0.02 + 0.004 * q for q in range(4)},
    )
    results = [
        mitigate(circuit, observable, device(noise), precision=0.05, seed=s) for s in range(25)
    ]
    scores = np.array([(result.values[0] - 1) / result.errors[0] for result in results])
    assert abs(scores.mean()) < 3 / np.sqrt(len(scores))
    assert 0.6 < scores.std() < 1.45  # three standard errors of 0.14 about 1


def test_a_small_model_keeps_its_correction_when_saved(tmp_path):
    learned = mitigate(CIRCUIT, "Y1", device(), precision=0.03, seed=1).noise
    learned.save(tmp_path / "noise.json")
    again = [
        mitigate(CIRCUIT, "Y1", device(), noise=noise, instances=50, seed=2)
        for noise in (learned, tmp_path / "noise.json")
    ]
    assert again[0].values == pytest.approx(again[1].values)
    assert again[1].noise.blind_spot == learned.blind_spot


class Moody(Counting):
    """Its test circuits, the only ones of six layers, have an extra depolarising error."""

    def __init__(self, rate):
        super().__init__(as_backend("local", noise=NOISE))
        extra = plpec.Channel({f"{letter}{q}": rate / 3 for letter in "XYZ" for q in range(3)})
        worse = {layer: channel @ extra for layer, channel in NOISE.items()}
        self.worse = as_backend("local", noise=NoiseModel(worse, NOISE.preparation, NOISE.readout))

    def run(self, batch):
        is_test = len(batch.circuit.layers) == 6 and len(batch.circuit.unique_layers) == 2
        return self.worse.run(batch) if is_test else super().run(batch)


def test_the_result_says_what_its_checks_could_have_missed():
    options = {"precision": 0.01, "monitor": False, "seed": 3}
    result = mitigate(CIRCUIT, "Y1", device(), **options)
    spot = result.noise.blind_spot
    assert f"rate up to {spot:.1g}" in str(result)
    assert not mitigate(CIRCUIT, "Y1", Moody(spot / 10), **options).warnings
    with pytest.warns(PlpecWarning, match="fails to predict"):
        mitigate(CIRCUIT, "Y1", Moody(3 * spot), **options)


def test_relearning_is_as_small_as_the_learning():
    backend = device()
    result = mitigate(CIRCUIT, "Y1", backend, precision=0.01, relearn=12_000, monitor=False, seed=4)
    runs, rest = divmod(backend.shots - result.shots, result.noise.shots)
    assert (runs > 1, rest) == (True, 0)
    assert_agrees(result, exact(CIRCUIT, ["Y1"]))


def test_small_runs_on_a_steady_device_see_no_drift():
    """Each comparison errs about once in 200, so two alarms among these would be no chance."""
    results = [
        mitigate(CIRCUIT, "Y1", device(), precision=0.02, relearn=3000, monitor=False, seed=s)
        for s in range(4)
    ]
    assert sum(len(result.warnings) for result in results) < 2
