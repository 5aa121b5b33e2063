import subprocess
import sys

import cirq
import numpy as np
import pytest
from helpers import (
    Counting,
    assert_agrees,
    brickwork,
    chain,
    exact,
    ising,
    planted,
    planted_for,
    random_clifford,
    reference_data,
)
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeHanoiV2

import plpec
from plpec import Layer, NoiseModel, PlpecError, PlpecWarning, as_backend, learn, mitigate, sweep


def assert_mitigates(result, truth):
    assert_agrees(result, truth)
    assert (abs(result.unmitigated - truth) / result.errors).max() > 6
    assert not result.warnings


@pytest.mark.parametrize("name", ["adder_n4", "bell_n4", "vqe_n4", "pea_n5", "ising_n10"])
def test_outside_circuits_with_learned_noise(name):
    path = reference_data(f"circuits/{name}.qasm")
    circuit = QuantumCircuit.from_qasm_file(path)
    candidates = [f"Z{q}" for q in range(circuit.num_qubits)] + [
        f"Z{a} Z{b}" for a, b in chain(circuit.num_qubits)
    ]
    candidates += ["Z0 Z1 Z2 Z3", "X0", "X2", "Z0 Z2"]
    observables = [candidates[k] for k in np.argsort(-abs(exact(circuit, candidates)))[:3]]
    depth = len(plpec.as_circuit(path).layers)
    noise = planted_for(path, gamma=2 ** (1 / depth), preparation=0.003, readout=0.02)
    result = mitigate(path, observables, as_backend("local", noise=noise), seed=0)
    assert_mitigates(result, exact(circuit, observables))


def in_cirq():
    q = cirq.LineQubit.range(3)
    step = [
        cirq.rx(0.5).on_each(q),
        *([cirq.CNOT(a, b), cirq.rz(-0.25)(b), cirq.CNOT(a, b)] for a, b in (q[:2], q[1:])),
    ]
    return cirq.Circuit(step * 2, cirq.measure(*q))


@pytest.mark.parametrize("name", ["local", "aer", "cirq", "hanoi"])
def test_one_circuit_in_both_sdks_on_every_backend(name):
    circuit, observables = ising(3, 2, 0.5), ["Y1", "Z0", "Y0 Y1 Y2"]
    noise = planted_for(circuit, gamma=1.04, preparation=0.005, readout=0.02)
    device = (
        AerSimulator.from_backend(FakeHanoiV2())
        if name == "hanoi"
        else as_backend(name, noise=noise)
    )
    model = learn(circuit, device, depths=(0, 1, 8), instances=8, shots=256, seed=0)
    for source in (circuit, in_cirq()):
        assert_mitigates(
            mitigate(source, observables, device, noise=model, instances=150, shots=256, seed=1),
            exact(circuit, observables),
        )


@pytest.mark.parametrize("kind", ["iswap", "swap"])
def test_layers_that_move_qubits(kind):
    circuit = QuantumCircuit(4)
    for layer in brickwork(4) * 3:
        circuit.ry(0.4, range(4))
        circuit.rz(0.3, 0)
        getattr(circuit, kind)(*zip(*(gate[1:] for gate in layer.gates), strict=True))
    observables, noise = (
        ["Z0", "Z1 Z2", "X3"],
        planted(brickwork(4, kind), 4, 2e-3, preparation=0.01, readout=0.02),
    )
    assert_mitigates(
        mitigate(circuit, observables, as_backend("local", noise=noise), instances=2000, seed=0),
        exact(circuit, observables),
    )


def test_uneven_readout_is_divided_out():
    device = as_backend("local", readout_errors={0: (0.01, 0.15), 1: (0.03, 0.08)})
    result = mitigate("X 0\nI 1\n", ["Z0", "Z1", "Z0 Z1"], device, instances=4000, seed=0)
    assert_mitigates(result, [-1, 1, -1])
    assert np.all(result.readout_errors > 0)


def test_a_readout_without_signal_is_refused():
    with pytest.raises(PlpecError, match="readout of qubit 0 leaves no signal"):
        mitigate("X 0\n", "Z0", as_backend("local", readout_errors={0: (0.5, 0.5)}), seed=0)


def test_learned_error_bars_cover_the_truth():
    """With few learning shots. At 95%, six or more misses in 30 would happen once in 300."""
    misses = 0
    for seed in range(30):
        circuit, observable = random_clifford(3, 8, seed)
        device = as_backend(
            "local", noise=planted_for(circuit, 2e-3, seed=seed, preparation=0.005, readout=0.02)
        )
        model = learn(circuit, device, depths=(0, 1, 8), instances=8, shots=32, seed=seed)
        result = mitigate(circuit, observable, device, noise=model, instances=1000, seed=seed)
        misses += abs(result.values[0] - 1) > 1.96 * result.errors[0]
    assert misses < 6


def test_a_sweep_learns_once():
    circuits = [ising(3, steps) for steps in (1, 2, 3)]
    device = Counting(as_backend("local", noise=planted_for(circuits[0], 2e-3, readout=0.02)))
    results = sweep(circuits, "Z1", device, precision=0.02, seed=0)
    assert results[0].noise is results[2].noise
    assert device.shots == results[0].noise.shots + sum(result.shots for result in results)
    for circuit, result in zip(circuits, results, strict=True):
        assert_agrees(result, exact(circuit, ["Z1"]))


class Drifting(plpec.Backend):
    """Its rates double once the circuit under test has had so many shots."""

    def __init__(self, noise, shots):
        self.left = shots
        self.devices = [
            as_backend("local", noise=NoiseModel({key: noise[key] * k for key in noise}))
            for k in (1, 2)
        ]

    def run(self, batch):
        bits = self.devices[self.left <= 0].run(batch)
        self.left -= batch.instances * batch.shots * (len(batch.circuit.layers) == 10)
        return bits


def test_relearning_removes_the_bias_of_drift():
    circuit, observable = random_clifford(3, 10, 0)
    noise, size = planted_for(circuit, 1e-3), {"instances": 2000, "seed": 0}
    stale = mitigate(circuit, observable, Drifting(noise, 64_000), **size)
    with pytest.warns(PlpecWarning, match="moved between two learning runs"):
        fresh = mitigate(circuit, observable, Drifting(noise, 64_000), relearn=40_000, **size)
    assert 1 - stale.values[0] > 10 * stale.errors[0]
    assert_agrees(fresh, 1)


def test_a_steady_device_has_not_moved():
    circuit, observable = random_clifford(3, 10, 0)
    device = as_backend("local", noise=planted_for(circuit, 1e-3, readout=0.02))
    results = sweep([circuit] * 3, observable, device, relearn=50_000, seed=0)
    assert results[0].noise is not results[2].noise
    assert not results[2].warnings


def test_a_model_that_never_saw_a_qubit_is_refused():
    noise = learn(Layer([("cz", 0, 1)]), "local", instances=4, seed=0)
    with pytest.raises(PlpecError, match="learned without qubit 2"):
        mitigate("CZ 0 1\nH 2\n", "X2", "local", noise=noise)


def test_noise_that_is_not_planted_is_pointed_out():
    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1}})
    with pytest.warns(PlpecWarning, match="has no noise, so cancelling"):
        mitigate("CZ 0 1\n", "Z0", "local", noise=noise)
    with pytest.warns(PlpecWarning, match=r"No noise is planted on the layer \[cx 0 1\]"):
        mitigate("CX 0 1\n", "Z0", as_backend("local", noise=noise))


@pytest.mark.parametrize("name", ["local", "aer", "cirq"])
def test_too_wide_to_simulate(name):
    device = Counting(name)
    with pytest.raises(PlpecError, match="too wide to simulate"):
        mitigate(ising(40, 1), "Z0", device)
    assert not device.batches


def test_a_thousand_qubits():
    circuit, layer = "H 0\nCX " + " ".join(map(str, range(1000))) + "\n", brickwork(1000, "cx")[0]
    device = as_backend("local", noise=planted([layer], 1000, 1e-3, readout=0.02))
    assert_mitigates(
        mitigate(
            circuit, ["X0 X1", "Z998 Z999"], device, noise=planted([layer], 1000, 1e-3), seed=0
        ),
        [1, 1],
    )


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [
        ("qiskit", "as_backend('aer')", "qiskit"),
        ("qiskit", "as_circuit('OPENQASM 2.0; qreg q[1];')", "qiskit"),
        ("cirq", "as_backend('cirq')", "cirq"),
        ("qiskit_ibm_runtime", "as_backend('fake_hanoi')", "ibm"),
    ],
)
def test_a_missing_extra_is_named(module, call, extra):
    code = f"import sys, plpec; sys.modules['{module}'] = None; plpec.{call}"
    error = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stderr.splitlines()[-1]
    assert "PlpecError" in error
    assert f"pip install '.[{extra}]'" in error
