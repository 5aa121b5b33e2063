"""IBM's service is only ever a fake backend or a mock here."""

import json

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from helpers import assert_agrees, brickwork, exact, ising
from ibm_stand_in import StandIn, fake
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer_noise

import plpec
import plpec_qiskit
from plpec import Layer, NoiseModel, PlpecError, as_backend, learn, mitigate
from plpec.placing.placement import place


def on_service(api, options=None, **settings):
    return as_backend(runtime.Sampler(api.backend, options), retry_seconds=0, **settings)


def noiseless(circuit, device):
    (placed,), layout = place([plpec.as_circuit(circuit)], range(circuit.num_qubits), device, None)
    model = NoiseModel({layer: {} for layer in placed.unique_layers})
    return model, placed, layout


def assert_isa(circuit, target):
    """Instruction by instruction, with a clock for each qubit."""
    clock = np.zeros(target.num_qubits, int)
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if item.name == "barrier":
            clock[list(qubits)] = clock[list(qubits)].max()
            continue
        assert target.instruction_supported(item.name, qubits)
        properties, start = target[item.name][qubits], clock[list(qubits)].max()
        assert start % target.pulse_alignment == start % target.acquire_alignment == 0
        if item.name == "delay":
            assert item.operation.unit == "dt"
            clock[qubits] += item.params[0]
        else:
            assert (properties.error or 0) < 1
            clock[list(qubits)] = start + round(properties.duration / target.dt)


def awkward():
    """It needs routing, both directions of cx, and a gate of another class."""
    circuit = QuantumCircuit(4)
    circuit.ry(0.5, 0)
    circuit.ry(1.1, 2)
    for a, b in ((0, 1), (2, 0), (1, 2), (3, 0), (1, 3)):
        circuit.cx(a, b)
        circuit.rx(0.3 * a + 0.2, b)
    circuit.iswap(2, 3)
    return circuit


@pytest.mark.parametrize("name", ["HanoiV2", "Sherbrooke", "Torino"])
def test_routed_jobs_are_isa_and_give_the_right_values(name):
    api = StandIn(name)
    options = {
        "twirling": {"enable_gates": True},
        "dynamical_decoupling": {"enable": True},
        "environment": {"job_tags": ["mine"]},
    }
    device, observables = on_service(api, options), ["Z0", "Z1", "Z2", "Z3", "Y1 Z3"]
    result = mitigate(
        awkward(),
        observables,
        device,
        noise=noiseless(awkward(), device)[0],
        instances=20,
        shots=500,
        seed=0,
    )
    assert_agrees(result, exact(awkward(), observables))
    for job in api.jobs:
        sent = job.program.passthrough_data["post_processor"]
        assert not sent["twirling"]
        assert not sent["options"]["dynamical_decoupling"]["enable"]
        assert job.tags[0] == "mine"
        for item in job.program.items:
            assert_isa(item.circuit, fake(name).target)


def test_a_100_qubit_job_for_fez_is_valid_and_within_its_payload(tmp_path):
    api = StandIn("Fez", simulate=False)
    device, circuit = on_service(api, max_bytes=8_000_000, jobs_ahead=1), QuantumCircuit(100)
    angles = np.random.default_rng(0).uniform(0, 3, (8, 100, 3))  # generic ones compress the least
    for slot, layer in zip(angles, brickwork(100, "cx") * 4, strict=True):
        for qubit, three in enumerate(slot):
            circuit.u(*three, qubit)
        circuit.cx(*zip(*(gate[1:] for gate in layer.gates), strict=True))
    model, placed, _ = noiseless(circuit, device)
    assert len(placed.qubits) >= 100
    api.faults["create"] += [None, 401]  # the first job is enough
    with pytest.raises(PlpecError, match="refused the request"):
        mitigate(circuit, "Z50", device, noise=model, instances=400, seed=0, store=tmp_path)
    (job,) = api.jobs
    assert_isa(job.program.items[0].circuit, fake("Fez").target)
    assert 2_000_000 < job.size < 8_000_000


def test_the_services_faults(tmp_path):
    bell, model = "H 0 1\nCZ 0 1\nH 1\n", NoiseModel({Layer([("cz", 0, 1)]): {}})
    api = StandIn("Torino")

    def run():
        device = on_service(api, max_executions=320)
        return mitigate(
            bell, "Z0 Z1", device, noise=model, instances=32, shots=10, seed=0, store=tmp_path
        )

    api.faults["create"] += [503, None, 401]
    api.faults["reply"] += [None, 504]
    api.fates += ["failed", "failed"]
    with pytest.raises(PlpecError, match="refused the request"):
        run()
    assert run().values[0] == pytest.approx(1)
    assert [job.state for job in api.jobs] == ["failed", "failed", "done", "done"]
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(b"secret" in path.read_bytes() for path in files)


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("mode", [runtime.Batch, runtime.Session, runtime.Sampler])
def test_local_mode_through_the_real_sampler(mode):
    simulator = AerSimulator(
        target=fake("HanoiV2").target,
        noise_model=aer_noise.NoiseModel(["rz", "sx", "x", "cx", "delay"]),
    )
    device, circuit = as_backend(mode(simulator)), ising(3, 1)
    assert isinstance(device, plpec.QueuedBackend)
    result = mitigate(
        circuit, ["Y0", "Y2"], device, noise=noiseless(circuit, device)[0], instances=16, seed=0
    )
    assert_agrees(result, exact(circuit, ["Y0", "Y2"]))


@pytest.mark.parametrize("name", ["Sherbrooke", "Torino"])
def test_learn_and_mitigate_on_a_fake_device(name):
    circuit, device = ising(2, 12, 0.3, dt=np.pi / 24), as_backend(fake(name))
    noise, truth = (
        learn(circuit, device, depths=(0, 1, 16), instances=8, shots=512, seed=0),
        exact(circuit, ["Z0", "Z0 Z1"]),
    )
    result = mitigate(
        circuit, ["Z0", "Z0 Z1"], device, noise=noise, instances=200, shots=256, seed=1
    )
    assert_agrees(result, truth)
    assert abs(result.unmitigated - truth).sum() > 3 * abs(result.values - truth).sum()


def test_a_laid_out_circuit_keeps_its_qubits_and_only_those_are_learned():
    circuit = transpile(ising(3, 1), fake("Torino"), initial_layout=[5, 6, 7], optimization_level=0)
    device = on_service(StandIn("Torino"))
    noise = learn(circuit, device, depths=(0, 2), instances=4, shots=4, seed=0)
    assert {part.qubits for part in noise.values()} == {(5, 6, 7)}
    observable = SparsePauliOp("IIY")
    result, as_written = (
        mitigate(circuit, form, on_service(StandIn("Torino")), noise=noise, instances=20, seed=0)
        for form in (observable.apply_layout(circuit.layout), observable)
    )
    assert_agrees(result, exact(ising(3, 1), ["Y0"]))
    assert as_written.values == result.values


def test_dead_edges_are_avoided_or_refused():
    api = StandIn("Torino")
    target, device = fake("Torino").target, on_service(api)
    a, b = next(pair for pair, properties in target["cz"].items() if properties.error == 1)
    circuit = QuantumCircuit(target.num_qubits)
    circuit.cz(a, b)
    (placed,), _ = place([plpec.as_circuit(circuit)], (), device, None)
    assert target["cz"][placed.layers[0].qubits].error < 0.05
    with pytest.raises(PlpecError, match="no working gate"):
        learn(Layer([("cz", a, b)]), device)
    assert not api.jobs


def test_a_model_remembers_its_layout(tmp_path):
    device, circuit = on_service(StandIn("HanoiV2")), QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 2)
    learn(circuit, device, depths=(0, 2), instances=4, shots=4, seed=0).save(
        tmp_path / "noise.json"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr("plpec_qiskit.routing.choose_layout")  # as if it would now choose otherwise
        assert mitigate(circuit, "Z2", device, noise=tmp_path / "noise.json", instances=4).values[
            0
        ] == pytest.approx(-1)


def hand_made(calibrated):
    def timed(ticks, *places):
        return {
            place: InstructionProperties(duration=ticks * 1e-9) if calibrated else None
            for place in places
        }

    target, qubits = (
        Target(num_qubits=3, dt=1e-9, pulse_alignment=8, acquire_alignment=8),
        [(0,), (1,), (2,)],
    )
    for gate, ticks in (
        (RZGate(Parameter("a")), 0),
        (SXGate(), 16),
        (XGate(), 16),
        (Measure(), 800),
        (Delay(Parameter("t")), 0),
    ):
        target.add_instruction(gate, timed(ticks, *qubits))
    target.add_instruction(CZGate(), timed(320, (1, 0), (1, 2)))
    return target


def test_a_target_without_calibrations():
    result = mitigate(
        ising(3, 1),
        "Y1",
        AerSimulator(target=hand_made(False)),
        noise=NoiseModel({Layer([("cx", k, k + 1)]): {} for k in (0, 1)}),
        instances=50,
        seed=0,
    )
    assert_agrees(result, exact(ising(3, 1), ["Y1"]))


def test_decoupling_lowers_the_learned_z_rate():
    """An idle qubit precesses by 0.001 a tick, so by 0.32 in a layer, unless that is echoed."""
    model = aer_noise.NoiseModel(["rz", "sx", "x", "cz", "delay"])
    model._custom_noise_passes.append(
        aer_noise.LocalNoisePass(lambda delay, _: RZGate(0.001 * delay.duration), Delay)
    )
    simulator, cz = AerSimulator(target=hand_made(True), noise_model=model), Layer([("cz", 0, 1)])
    plain, echoed = (
        learn(
            cz,
            as_backend(simulator, decouple=decouple),
            qubits=[2],
            depths=(0, 1, 4),
            instances=32,
            seed=0,
        )[cz]
        for decouple in (False, True)
    )
    assert abs(plain.rates["Z2"] + np.log(np.cos(0.32)) / 2) < 4 * plain.errors["Z2"] < 0.01
    assert echoed.rates["Z2"] < plain.rates["Z2"] / 100


CX = Layer([("cx", 7, 4)])
MODEL = NoiseModel({CX: {"X7": 0.01, "Z4": 0.02, "Y4 X9": 0.03}})


@pytest.mark.parametrize("side", ["before", "after"])
def test_exchange_both_ways(side):
    for export in (plpec_qiskit.to_pauli_lindblad_map, plpec_qiskit.to_aer_error):
        exported = export(MODEL, CX, side=side, qubits=[9, 4, 7])
        assert plpec_qiskit.from_qiskit(exported, side=side, layer=CX, qubits=[9, 4, 7]) == MODEL
    text = json.dumps(
        plpec_qiskit.to_noise_learner_result(MODEL, side=side), cls=runtime.RuntimeEncoder
    )
    assert (
        plpec_qiskit.from_qiskit(json.loads(text, cls=runtime.RuntimeDecoder), side=side) == MODEL
    )


def test_exported_noise_acts_in_qiskit_as_it_does_here():
    assert plpec_qiskit.to_pauli_lindblad_map(
        MODEL, CX, side="before", qubits=[9, 4, 7]
    ) == PauliLindbladMap.from_list([("XII", 0.01), ("IZI", 0.02), ("IYX", 0.03)])
    circuit = QuantumCircuit(3)
    circuit.cx(2, 1)
    circuit.append(plpec_qiskit.to_aer_error(MODEL, CX, side="after", qubits=[9, 4, 7]), range(3))
    circuit.save_expectation_value(SparsePauliOp("IZI"), range(3))
    value = AerSimulator(method="density_matrix").run(circuit).result().data()["expectation_value"]
    assert value == pytest.approx(MODEL[CX].fidelity("Z4 Z7"))


def test_exchange_refuses_what_it_cannot_know():
    exported = plpec_qiskit.to_pauli_lindblad_map(MODEL, CX, side="after", qubits=[4, 7, 9])
    calls = [
        lambda: plpec_qiskit.from_qiskit(exported, side="after"),
        lambda: plpec_qiskit.from_qiskit(exported, side="after", layer=CX, qubits=[4, 7]),
        lambda: plpec_qiskit.from_qiskit(3, side="after"),
        lambda: plpec_qiskit.to_aer_error(MODEL, CX, side="after", qubits=[4, 7]),
        lambda: plpec_qiskit.to_aer_error(
            NoiseModel({CX: {"X4": -0.1}}), CX, side="after", qubits=[4, 7]
        ),
    ]
    for call in calls:
        with pytest.raises(PlpecError):
            call()
