import cirq
import cirq_google
import numpy as np
import pytest
from helpers import assert_agrees, exact, ising
from qiskit import QuantumCircuit

import plpec
from plpec import Layer, NoiseModel, PlpecError, as_backend, learn, mitigate
from plpec.workflows.placement import place

WILLOW = cirq_google.engine.create_device_from_processor_id("willow_pink")


class Strict(cirq.Sampler):
    """Noiseless, but it takes only what the device takes."""

    def __init__(self):
        self.simulator, self.qubits = cirq.Simulator(seed=0), set()

    def run_sweep(self, program, params, repetitions=1):
        WILLOW.validate_circuit(program)
        self.qubits |= program.all_qubits()
        return self.simulator.run_sweep(program, params, repetitions)


def run(circuit, observables, sampler):
    device, layered = as_backend(sampler, device=WILLOW), plpec.as_circuit(circuit)
    (placed,), _ = place([layered], layered.qubits, device, None)
    noise = NoiseModel({layer: {} for layer in placed.unique_layers})
    return mitigate(circuit, observables, device, noise=noise, instances=16, shots=500, seed=0)


def test_grid_qubits_stay_where_they_are():
    a, b, sampler = cirq.GridQubit(5, 6), cirq.GridQubit(5, 5), Strict()
    assert_agrees(
        run(
            cirq.Circuit(cirq.ry(0.7)(a), cirq.CNOT(a, b), cirq.X(a)),
            [cirq.Z(a), cirq.Z(b)],
            sampler,
        ),
        [-np.cos(0.7), np.cos(0.7)],
    )
    assert sampler.qubits == {a, b}


def test_other_circuits_are_laid_out_and_routed():
    triangle = QuantumCircuit(3)
    for a, b in ((0, 1), (1, 2), (2, 0)):
        triangle.ry(0.4 + a, a)
        triangle.cx(a, b)
    triangle.iswap(0, 1)
    for circuit in (ising(3, 1), triangle):
        assert_agrees(
            run(circuit, ["Z0", "Z1", "Z2"], Strict()), exact(circuit, ["Z0", "Z1", "Z2"])
        )


def test_a_layer_off_the_devices_edges_is_refused():
    with pytest.raises(PlpecError, match="has no gate"):
        learn(Layer([("cz", 0, 50)]), "willow_pink")


def test_a_simulators_noise_may_be_tied_to_the_users_qubits():
    a, b = cirq.GridQubit(0, 0), cirq.GridQubit(0, 1)

    class Flips(cirq.NoiseModel):
        def noisy_operation(self, operation):
            return [operation, cirq.bit_flip(0.1)(b)] if operation.gate == cirq.CZ else operation

    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X1": -np.log(0.8) / 2}}, side="after")
    result = mitigate(
        cirq.Circuit(cirq.CZ(a, b)),
        cirq.Z(b),
        cirq.DensityMatrixSimulator(noise=Flips()),
        noise=noise,
        instances=60,
        seed=0,
    )
    assert_agrees(result, 1)
    assert result.unmitigated[0] < 0.9


def test_googles_virtual_machine():
    a, b = cirq.GridQubit(5, 5), cirq.GridQubit(5, 6)
    circuit = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), *[cirq.CZ(a, b)] * 2)
    noise = learn(circuit, "willow_pink", depths=(0, 1, 2), instances=4, seed=0)
    result = mitigate(
        circuit, cirq.Z(a) * cirq.Z(b), "willow_pink", noise=noise, instances=40, seed=0
    )
    assert_agrees(result, 1)
    assert result.unmitigated[0] < result.values[0]
