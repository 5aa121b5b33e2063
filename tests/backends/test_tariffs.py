"""What Qiskit devices say of their bill and errors, and how they fill idle time."""

import functools

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, average_gate_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_ibm_runtime import fake_provider

from plpec import as_backend, as_circuit
from plpec.extend import Calibration, Tariff, untouched
from plpec_qiskit.compiler import pad_idle
from plpec_qiskit.device import AerDevice

CIRCUIT = as_circuit("CZ 0 1\nH 1\nCZ 1 2\nH 1\n" * 20)


@functools.cache
def fake(name):
    return getattr(fake_provider, name)()


def shot_seconds(device):
    tariff = device.tariff([CIRCUIT])
    return tariff.per_shot + len(CIRCUIT.layers) * tariff.per_layer


def scheduled_seconds(device, backend):
    return device._compile(untouched(CIRCUIT))[0].estimate_duration(backend.target)


@pytest.mark.parametrize(("name", "delay"), [("FakeFez", 250e-6), ("FakeMiami", 4e-3)])
def test_an_ibm_device_bills_its_delay_and_the_circuits_length(name, delay):
    device = as_backend(runtime.Sampler(mode=fake(name)))
    tariff = device.tariff([CIRCUIT])
    assert (tariff.per_job, tariff.per_instance, tariff.packs_jobs) == (2, 0, True)
    # The tariff takes a typical qubit's readout, and Qiskit these qubits' own.
    length = scheduled_seconds(device, fake(name))
    assert shot_seconds(device) - delay == pytest.approx(length, rel=0.05)


def test_a_fake_device_is_priced_as_its_real_one():
    backend = fake("FakeManilaV2")
    real = as_backend(runtime.Sampler(mode=backend))
    assert real.tariff([CIRCUIT]).per_job == 2
    for imitation in map(as_backend, (backend, AerSimulator.from_backend(backend))):
        assert imitation.tariff([CIRCUIT]) == real.tariff([CIRCUIT])
        assert imitation.seconds_per_instance == real.seconds_per_instance


def test_the_tariff_follows_the_user():
    sampler = runtime.Sampler(mode=fake("FakeFez"))
    usual = shot_seconds(as_backend(sampler))
    sampler.options.execution.rep_delay = 400e-6
    device = as_backend(sampler)
    assert shot_seconds(device) - usual == pytest.approx(150e-6)
    device.seconds_per_shot, device.seconds_per_instance = 1e-3, 0.5
    assert (device.tariff([]).per_shot, device.tariff([]).per_instance) == (1e-3, 0.5)


def test_plain_aer_is_a_simulator_without_errors():
    device = as_backend(AerSimulator())
    assert device.tariff([CIRCUIT]) == Tariff(per_shot=1e-5, per_instance=5e-3)
    assert device.calibration() == Calibration()


def test_another_vendors_durations_are_used():
    backend = GenericBackendV2(3, ["rz", "sx", "x", "cz"], seed=0)
    device = as_backend(backend, decouple=False)
    tariff = device.tariff([CIRCUIT])
    assert (tariff.per_job, tariff.packs_jobs) == (0, False)
    assert shot_seconds(device) - 3e-4 == pytest.approx(scheduled_seconds(device, backend), rel=0.1)


def test_calibration_leaves_out_what_is_dead_or_missing():
    def listed(errors, duration=None):
        return {place: InstructionProperties(duration, error) for place, error in errors.items()}

    times = [QubitProperties(t1=1e-4, t2=5e-5), *[QubitProperties()] * 3]
    target = Target(num_qubits=4, qubit_properties=times)
    target.add_instruction(RZGate(Parameter("a")), listed({(q,): 0 for q in range(4)}))
    target.add_instruction(SXGate(), listed({(0,): 1e-4, (1,): 3e-4, (2,): None, (3,): None}))
    target.add_instruction(Measure(), listed({(0,): 0.01, (1,): None, (2,): 0.03, (3,): None}))
    target.add_instruction(CZGate(), listed({(1, 0): 0.004, (1, 2): 1, (2, 3): None}, 2e-7))
    found = AerDevice(AerSimulator(), target, "device", None, True).calibration()
    waiting = 1 - average_gate_fidelity(thermal_relaxation_error(1e-4, 5e-5, 2e-7))
    assert found.gates == {(0, 1): 0.004}
    assert found.qubits == pytest.approx({0: 2e-4 + waiting, 1: 6e-4})
    assert found.readout == {0: 0.01, 2: 0.03}


@pytest.mark.parametrize(
    ("name", "cz_ns", "expected"),
    [
        ("FakeFez", 84, [8, "x", 16, "x", 12]),
        ("FakeTorino", 68, ["x", "x"]),
        ("FakeMarrakesh", 68, [68]),
    ],
)
def test_beside_a_heron_cz_an_idle_qubit_gets_the_pulses_that_fit(name, cz_ns, expected):
    target = fake(name).target
    pair = next(p for p, cz in target["cz"].items() if round(cz.duration * 1e9) == cz_ns)
    idle = min({0, 1, 2}.difference(pair))
    body, alone = QuantumCircuit(target.num_qubits), QuantumCircuit(1)
    body.cz(*pair)
    pad_idle(body, [*pair, idle], target, decouple=True)
    for item in body.data[1:]:
        assert item.qubits == (body.qubits[idle],)
        alone.append(item.operation, [0])
    timed = [item for item in alone.data if item.name != "rz"]
    found = ["x" if x.name == "x" else round(x.params[0] * target.dt * 1e9) for x in timed]
    assert found == expected
    assert Operator(alone).equiv(np.eye(2))
    assert body.estimate_duration(target) == pytest.approx(cz_ns * 1e-9)
