"""as_backend("local", like=…): a device's placement, bill and noise on a fast simulator."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import plpec
from plpec.extend import Calibration, Device, untouched

TRIANGLE = "H 0\nCX 0 1\nCX 1 2\nCX 0 2\n"  # which needs swaps on a line


class Line(Device):
    name, edges = "line", [(0, 1), (1, 2), (2, 3)]

    def run(self, batch):
        raise AssertionError("A rehearsal sends nothing to its device.")


class CalibratedLine(Line):
    def calibration(self):
        return Calibration(
            gates={(0, 1): 0.01, (1, 2): 0.3, (2, 3): 0.06},
            qubits=dict.fromkeys(range(4), 0),
            readout={0: 0.02, 1: 0, 2: 0, 3: 0.1},
        )


@pytest.fixture(scope="module")
def manila():
    return plpec.as_backend("local", like="fake_manila")


def ones(backend, text, shots=40_000):
    circuit = plpec.as_circuit(text)
    bare = untouched(circuit)
    bits = backend.run(plpec.Batch(circuit, bare.before, bare.after, shots, 1))
    return np.unpackbits(bits[0], axis=-1, bitorder="little")[:, : len(circuit.qubits)].mean(0)


@pytest.mark.parametrize("simulator", ["local", "aer"])
def test_each_edge_and_qubit_has_its_own_noise(simulator):
    # A gate of infidelity r has 15 terms of rate r/12, and 8 of them flip a given qubit.
    gate = np.exp(-2 * 8 * np.array([0.01, 0.01, 0.06, 0.06]) / 12)
    expected = (1 - gate * (1 - 2 * np.array([0.02, 0, 0, 0.1]))) / 2
    found = ones(plpec.as_backend(simulator, like=CalibratedLine()), "CZ 0 1 2 3\n")
    assert (abs(found - expected) < 4 * np.sqrt(expected / 40_000)).all()


def test_the_readout_is_the_published_one(manila):
    target = FakeManilaV2().target
    published = np.array([target["measure"][(qubit,)].error for qubit in range(5)])
    found = ones(manila, "I 0 1 2 3 4\n")
    assert (abs(found - published) < 4 * np.sqrt(published / 40_000)).all()


@pytest.mark.parametrize(
    "like", ["fake_manila", CalibratedLine(), plpec.as_backend("fake_manila", max_executions=5000)]
)
def test_the_forecast_is_the_devices(like):
    real, rehearsed = (
        plpec.plan(TRIANGLE, "Z0 Z1", backend=backend, instances=100)
        for backend in (like, plpec.as_backend("local", like=like))
    )
    assert (rehearsed.seconds, rehearsed.gammas) == (real.seconds, real.gammas)
    assert (rehearsed.jobs, rehearsed.circuit.layers) == (real.jobs, real.circuit.layers)


def test_a_routed_run_is_right_and_billed_as_forecast(manila):
    options = {"instances": 300, "seed": 1}
    result = plpec.mitigate(TRIANGLE, "Z0 Z1", manila, **options)
    assert abs(result.values[0] - 1) < 4 * result.errors[0]
    forecast = plpec.plan(TRIANGLE, "Z0 Z1", backend="fake_manila", instances=300)
    assert result.seconds == pytest.approx(forecast.seconds, rel=0.1)


def test_a_wide_clifford_circuit_runs():
    circuit = QuantumCircuit(60)
    circuit.h(range(0, 60, 2))
    circuit.cx(range(0, 60, 2), range(1, 60, 2))
    backend = plpec.as_backend("local", like="fake_boston")
    result = plpec.mitigate(circuit, ["Z0 Z1", "X58 X59"], backend, instances=100, seed=1)
    assert (abs(result.values - 1) < 4 * result.errors).all()
    assert result.errors.max() < 0.05


def test_a_pickled_rehearsal_gives_the_same_bits_and_forecast(manila):
    copy = pickle.loads(pickle.dumps(manila))
    assert (ones(copy, "CX 0 1\n") == ones(manila, "CX 0 1\n")).all()
    seconds = [plpec.plan(TRIANGLE, "Z0", backend=each).seconds for each in (copy, manila)]
    assert seconds[0] == seconds[1]


def test_planted_noise_replaces_the_calibrations():
    noise = plpec.NoiseModel({plpec.Layer([("cz", 0, 1)]): {"X1": 20}})
    found = ones(plpec.as_backend("local", like=CalibratedLine(), noise=noise), "CZ 0 1\n")
    assert found[0] == 0
    assert found[1] == pytest.approx(0.5, abs=0.01)


def test_edges_and_fractional_open_the_device():
    assert plpec.as_backend("local", like="fake_manila", edges=[(0, 1)]).edges == [(0, 1)]
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(0.6, 0, 1)
    backend = plpec.as_backend("local", like="fake_fractional", fractional=True)
    (layer,) = plpec.plan(circuit, "X0", backend=backend).circuit.layers
    assert layer.gates[0][0] == "rzz"
    result = plpec.mitigate(circuit, "X0", backend, instances=200, seed=1)
    assert abs(result.values[0] - np.cos(0.6)) < 4 * result.errors[0]


def test_a_device_without_a_calibration_gets_typical_noise_and_a_warning():
    with pytest.warns(plpec.PlpecWarning, match="publishes no gate errors"):
        backend = plpec.as_backend("local", like=Line())
    assert ones(backend, "I 0\n")[0] == pytest.approx(0.02, abs=0.003)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("fake_manila", {"like": "fake_manila"}, "needs a simulator's name"),
        ("local", {"like": "fake_manila", "fractional": True}, "no native rzz"),
        ("local", {"like": Line(), "edges": [(0, 1)]}, "already made"),
        ("local", {"like": "nowhere"}, "no backend for"),
    ],
)
def test_what_cannot_be_honoured_is_refused(target, options, message):
    with pytest.raises(plpec.PlpecError, match=message):
        plpec.as_backend(target, **options)
