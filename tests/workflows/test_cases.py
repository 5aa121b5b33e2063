"""Small inputs of kinds that have broken other tools."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import Counting, assert_agrees, flips
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer_noise

from plpec import (
    Channel,
    Layer,
    NoiseModel,
    PlpecError,
    as_backend,
    as_circuit,
    learn,
    mitigate,
    plan,
    theory,
)

CZ, CX = Layer([("cz", 0, 1)]), Layer([("cx", 0, 1)])


def circuit(qubits, *gates):
    made = QuantumCircuit(qubits, 1)
    for name, *arguments in gates:
        getattr(made, name)(*arguments)
    return made


def with_model(source, observables, noise, **options):
    return mitigate(
        source, observables, as_backend("local", noise=noise), noise=noise, seed=0, **options
    )


def test_learning_offline():
    noise = NoiseModel({CZ: {"Z0 Z1": 0.01}})
    channel = learn(CZ, as_backend("aer", noise=noise), depths=(0, 1, 4, 16), instances=8, seed=0)[
        CZ
    ]
    for term in ("Z0", "Z1", "Z0 Z1", "X0 X1", "X0 Y1"):
        assert abs(channel.fidelity(term) - 1) <= 4 * channel.fidelity_error(term) + 1e-6
    pair, error = (
        channel.fidelity("X0") * channel.fidelity("X0 Z1"),
        channel.fidelity_error("X0") + channel.fidelity_error("X0 Z1"),
    )
    assert abs(pair - np.exp(-0.04)) < 4 * error < 0.01


def test_no_entangling_gate():
    result = mitigate(circuit(3, ("rz", 0.4, range(3))), "Z0 Z1 Z2", "local", seed=0)
    assert (result.values[0], len(result.noise)) == (pytest.approx(1), 0)


def test_projectors():
    device = as_backend("local", noise=NoiseModel({}, readout=flips(2, 0.05)))
    result = mitigate(circuit(2, ("h", 0), ("cz", 0, 1)), SparseObservable("00"), device, seed=0)
    assert_agrees(result, 0.5)
    assert result.errors[0] < 0.005


def test_final_measurements_are_no_layer():
    bell, device = (
        circuit(2, ("h", 0), ("cx", 0, 1), ("measure_all",)),
        as_backend("local", noise=NoiseModel({CX: {"X1": 0.03}})),
    )
    noise = learn(bell, device, seed=0)
    assert list(noise) == [CX]
    assert_agrees(mitigate(bell, "Z0 Z1", device, noise=noise, seed=0), 1)


def test_a_model_loads_in_another_process(tmp_path):
    NoiseModel({CZ: {"X0 X1": 0.001, "Z0 Z1": 0.002}}).save(tmp_path / "m.json")
    code = (
        "import plpec; m = plpec.NoiseModel.load('m.json'); c = m[plpec.Layer([('cz', 1, 0)])]; "
        "print(c.rates, round(c.gamma, 6))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PYTHONHASHSEED": "77"},
        text=True,
    )
    assert output == "{'X0 X1': 0.001, 'Z0 Z1': 0.002} 1.006018\n"


def test_a_non_clifford_gate():
    device = as_backend("local", noise=NoiseModel({CX: {"Z0": 0.02, "Y1": 0.01}}))
    assert_agrees(
        mitigate(circuit(2, ("h", 0), ("rzz", 0.3, 0, 1)), "X0", device, seed=0), 0.955336
    )


@pytest.mark.parametrize(("gain", "value"), [(0, 1), (1, 0.818731), (2, 0.670320)])
def test_gain_at_its_edges(gain, value):
    assert_agrees(
        with_model("CZ 0 1\n", "Z0", NoiseModel({CZ: {"X0": 0.1}}), gain=gain, precision=0.005),
        value,
    )


@pytest.mark.filterwarnings("error")
def test_no_noise_at_all():
    result = with_model("CZ 0 1\n", ["Z0", "X0"], NoiseModel({CZ: {"X0": 0}}), precision=0.01)
    assert_agrees(result, [1, 0])
    assert result.gammas.tolist() == [1, 1]


def test_equal_layers_count_once():
    assert len(as_circuit(circuit(3, ("cz", 0, 1), ("cz", 1, 2), ("cz", 1, 0))).unique_layers) == 2


@pytest.mark.parametrize(("side", "unmitigated"), [("before", 0.818731), ("after", 1)])
def test_the_side_of_the_noise(side, unmitigated):
    result = with_model("CX 0 1\n", "Z1", NoiseModel({CX: {"X0": 0.1}}, side=side))
    assert_agrees(result, 1)
    assert result.unmitigated[0] == pytest.approx(unmitigated, abs=4 * 0.6 / np.sqrt(400 * 64))


def test_mid_circuit_measurement():
    device = Counting()
    with pytest.raises(PlpecError, match="measurement of qubit 0"):
        mitigate(
            circuit(3, ("h", 0), ("cx", 0, 1), ("measure", 0, 0), ("h", 0), ("cx", 0, 2)),
            "Z0",
            device,
        )
    assert not device.batches


def test_idle_qubits_stay():
    device = as_backend("local", noise=NoiseModel({CX: {"X1": 0.02, "X2": 0.05}}))
    assert_agrees(
        mitigate(circuit(3, ("h", 0), ("cx", 0, 1)), ["Z0 Z1", "Z2"], device, seed=0), [1, 1]
    )


def test_duplicate_generators():
    assert Channel({"X0 X1": 0.5, "X1 X0": 0.25}).rates == {"X0 X1": 0.75}


def test_coherent_noise_is_twirled():
    model = aer_noise.NoiseModel(["cz", "rz", "sx"])
    turn = np.cos(0.1) * np.eye(2) - 1j * np.sin(0.1) * np.array([[0, 1], [1, 0]])
    model.add_all_qubit_quantum_error(
        aer_noise.coherent_unitary_error(np.kron(np.eye(2), turn)), "cz"
    )
    device = AerSimulator(noise_model=model)
    learned = learn(CZ, device, method="unit-depth", depths=(0, 1, 2, 4), instances=64, seed=0)[CZ]
    truth = NoiseModel({CZ: theory.from_probabilities({"X0": 0.009967})}, side="after")[CZ]
    assert abs(learned.rates["X0 Z1"] - truth.rates["X0 Z1"]) < 4 * learned.errors["X0 Z1"] < 0.003
    # Untwirled, ten of them would add up to cos(2).
    result = mitigate(
        "CZ 0 1\nTICK\n" * 10, "Z0", device, noise=NoiseModel({CZ: {}}), instances=1000, seed=0
    )
    assert_agrees(result, (1 - 2 * 0.009967) ** 10)


@pytest.mark.parametrize("estimator", ["plain", "best"])
def test_error_bars_are_taken_across_instances(estimator):
    noise = NoiseModel({CZ: {"X0": np.log(2) / 2}})
    device = as_backend("local", noise=noise)
    results = [
        mitigate(
            "CZ 0 1\n",
            "Z0",
            device,
            noise=noise,
            instances=200,
            shots=128,
            estimator=estimator,
            seed=s,
        )
        for s in range(150)
    ]
    values, errors = np.array([(r.values[0], r.errors[0]) for r in results]).T
    assert values.std(ddof=1) / errors.mean() == pytest.approx(1, abs=4 / np.sqrt(2 * 150))


def test_no_silent_partial_cancellation():
    device, noise = Counting(), NoiseModel({CZ: {"X0": np.log(1e4) / 2}})
    with pytest.raises(PlpecError, match=r"γ = 1e\+04.*e\+12 shots.*bias=.*gain="):
        mitigate("CZ 0 1\n", "Z0", device, noise=noise, precision=0.01)
    assert not device.batches


def test_noise_that_cannot_matter_is_free():
    noise = NoiseModel({CZ: {"Z0": 0.1}})
    result = with_model("CZ 0 1\n", "Z0", noise)
    assert (result.values[0], result.gammas[0], plan("CZ 0 1\n", "Z0", noise).gammas[0]) == (
        pytest.approx(1),
        1,
        1,
    )


@pytest.mark.parametrize("name", ["local", "aer", "cirq"])
def test_many_qubits(name):
    ghz = as_circuit(circuit(65, ("h", 0), *(("cx", q, q + 1) for q in range(64))))
    noise = NoiseModel({layer: {} for layer in ghz.unique_layers})
    assert mitigate(ghz, "Z0 Z64", name, noise=noise, instances=4, shots=4, seed=0).values[
        0
    ] == pytest.approx(1)
