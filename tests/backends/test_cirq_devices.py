from dataclasses import replace
from unittest import mock

import cirq
import cirq_google
import duet
import networkx
import numpy as np
import pytest
from cirq_google.engine.engine_client import EngineException
from helpers import assert_agrees, exact, ising
from qiskit import QuantumCircuit

import plpec
from plpec import Layer, NoiseModel, PlpecError, as_backend, learn, mitigate
from plpec.execution.batch import twirled
from plpec.extend import Campaign, Request
from plpec.placing.placement import place
from plpec_cirq import compiler, engine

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


def willow_batch(device, instances, shots):
    (placed,), _ = place([plpec.as_circuit(ising(3, 1))], range(3), device, None)
    return twirled(placed, instances, shots, np.random.default_rng(0))


def noiseless_engine():
    machine = cirq_google.engine.create_noiseless_virtual_engine_from_device("willow_pink", WILLOW)
    return machine, as_backend(machine.get_sampler("willow_pink"))


def test_every_point_of_the_sweep_is_its_instance():
    batch = willow_batch(noiseless_engine()[1], 3, 1)
    qubits = cirq.LineQubit.range(3)
    program, columns = compiler.template(batch, qubits)
    for k, concrete in enumerate(compiler.circuits(batch, qubits)):
        point = {name: values[k] for name, values in columns.items()}
        assert np.allclose(cirq.resolve_parameters(program, point).unitary(), concrete.unitary())


def test_the_virtual_machine_gets_one_seeded_job_for_a_batch():
    device = as_backend("willow_pink")
    processor, batch = device._sampler.processor, willow_batch(device, 6, 20)
    bits = device.run(batch)
    (program,) = processor.list_programs()
    (job,) = program.list_jobs()
    assert cirq.is_parameterized(program.get_circuit())
    assert len(job.get_repetitions_and_sweeps()[1][0]) == 6
    assert np.array_equal(device.run(batch), bits)
    assert not np.array_equal(np.sort(device.run(replace(batch, seed=1)), 1), np.sort(bits, 1))


def test_a_sweep_is_split_at_the_engines_limit(monkeypatch):
    monkeypatch.setattr(engine, "MAX_REPETITIONS", 6 * 500)
    machine, device = noiseless_engine()
    circuit, observables = ising(3, 1), ["Z0", "Z1", "Z2"]
    assert device.run(willow_batch(device, 16, 500)).shape == (16, 500, 1)
    assert len(machine.list_jobs()) == 3
    noise = NoiseModel({layer: {} for layer in willow_batch(device, 1, 1).circuit.unique_layers})
    result = mitigate(circuit, observables, device, noise=noise, instances=16, shots=500, seed=0)
    assert_agrees(result, exact(circuit, observables))


def test_an_engine_states_its_job_overhead_and_errors():
    device = as_backend("willow_pink")
    assert (device.tariff([]).per_job, as_backend(cirq.Simulator()).tariff([]).per_job) == (1, 0)
    found, qubits = device.calibration(), sorted(WILLOW.metadata.qubit_set)
    google = cirq_google.engine.load_device_noise_properties("willow_pink")
    assert set(found.gates) == set(device.edges)
    assert 1e-3 < np.median(list(found.gates.values())) < 5e-3
    assert found.readout[7] == pytest.approx(np.mean(google.readout_errors[qubits[7]]))
    assert noiseless_engine()[1].calibration().gates == {}


class Faulty:
    """A virtual processor whose jobs meet faults as they are made, or as they are waited for."""

    def __init__(self, making=(), replying=(), waiting=()):
        self.processor = noiseless_engine()[0].get_processor("willow_pink")
        self.making, self.waiting, self.jobs = list(making), list(waiting), []
        self.replying = list(replying)
        self.get_device = self.processor.get_device

    async def run_sweep_async(self, **options):
        if self.making:
            raise self.making.pop()
        self.jobs.append(await self.processor.run_sweep_async(**options))
        if self.replying:
            raise self.replying.pop()
        return self

    def engine(self):
        return self

    def get_program(self, program_id):
        return self

    def get_job(self, job_id):
        if job_id not in [job.id() for job in self.jobs]:
            raise EngineException("Not found.", 404)
        return self

    def results(self):
        if self.waiting:
            raise self.waiting.pop()
        return self.jobs[-1].results()

    async def results_async(self):
        return self.results()


def failed(code):
    return RuntimeError(f"Job j on processor p failed. {code}: Sorry.")


@pytest.mark.parametrize(
    ("faults", "jobs", "message"),
    [
        ({"making": [EngineException("Busy.", 429), TimeoutError()]}, 1, None),
        ({"waiting": [EngineException("Late.", 504)] * 3}, 1, None),
        ({"replying": [EngineException("Late.", 504)] * 2}, 1, None),
        ({"waiting": [failed("SCHEDULING_EXPIRED")]}, 2, None),
        ({"making": [EngineException("No permission.", 403)]}, 0, "No permission"),
        ({"waiting": [failed("INVALID_PROGRAM")]}, 1, "INVALID_PROGRAM"),
        ({"waiting": [EngineException("Late.", 504)] * 4}, 1, "does not answer.*job plpec-"),
    ],
)
def test_an_engines_faults_buy_no_job_twice(faults, jobs, message, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    processor = Faulty(**faults)
    device = as_backend(cirq_google.ProcessorSampler(processor=processor))
    batch = willow_batch(device, 2, 3)
    if message is None:
        assert device.run(batch).shape == (2, 3, 1)
    else:
        with pytest.raises(PlpecError, match=message):
            device.run(batch)
    assert len(processor.jobs) == jobs


@pytest.mark.parametrize(("status", "sendings"), [(429, 2), (504, 1)])
def test_a_job_whose_stream_failed_is_looked_up(status, sendings, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    quantum, sdk = cirq_google.cloud.quantum, cirq_google.engine.engine
    result = quantum.QuantumResult(
        result=cirq_google.engine.util.pack_any(cirq_google.api.v2.result_pb2.Result())
    )
    monkeypatch.setattr(cirq_google.EngineJob, "_get_batched_job_results_v2", lambda *_: [["bits"]])
    failure, success = duet.AwaitableFuture(), duet.AwaitableFuture()
    failure.try_set_exception(EngineException("Sorry.", status))
    success.try_set_result(result)
    with mock.patch("cirq_google.engine.engine_client.EngineClient", autospec=True):
        context = sdk.EngineContext()
    client = context.client
    client.run_job_over_stream.side_effect = [failure, success]
    client.get_job_results_async.return_value = result
    client.get_job_async.side_effect = [
        EngineException("Not found.", 404)
        if status == 429
        else quantum.QuantumJob(execution_status={"state": "SUCCESS"})
    ]
    processor = cirq_google.EngineProcessor("project", "processor", context)
    sampler = cirq_google.ProcessorSampler(processor=processor)
    circuit = cirq.Circuit(cirq.measure(cirq.GridQubit(5, 5), key="m"))
    assert engine._run_job(sampler, circuit, cirq.UnitSweep, 3) == ["bits"]
    sent = [call.kwargs["job_id"] for call in client.run_job_over_stream.call_args_list]
    assert sent == [client.get_job_async.call_args.args[2]] * sendings


def row(*columns):
    """A simulator that stands for a device with these qubits in one row."""
    qubits = [cirq.GridQubit(0, column) for column in columns]
    device = cirq.testing.construct_grid_device(1, 1)
    device._metadata = cirq.DeviceMetadata(qubits, networkx.path_graph(qubits))
    device.validate_circuit = lambda _: None
    return as_backend(cirq.Simulator(), device=device)


def test_a_model_is_refused_once_its_numbers_mean_other_qubits(tmp_path):
    circuit, options = "H 0\nCZ 0 1\n", {"instances": 4, "shots": 8, "seed": 0}
    learn(circuit, row(0, 1, 2, 3), depths=(0, 1, 2), **options).save(tmp_path / "model.json")
    noise = NoiseModel.load(tmp_path / "model.json")
    assert mitigate(circuit, "X0", row(0, 1, 2, 3, 4), noise=noise, **options).values > 0.9
    shifted = row(1, 2, 3)
    for call in (
        lambda: mitigate(circuit, "X0", shifted, noise=noise, **options),
        lambda: plpec.plan(circuit, "X0", noise, backend=shifted),
        lambda: Campaign(shifted, noise=noise).run([Request(circuit, "X0", precision=0.1)]),
    ):
        with pytest.raises(PlpecError, match=r"have changed: the model has q\(0, \d\)"):
            call()


def test_a_run_does_not_resume_on_other_qubits(tmp_path):
    circuit, device = "H 0\nCZ 0 1\n", row(0, 1)
    options = {"noise": NoiseModel({Layer([("cz", 0, 1)]): {}}), "instances": 4, "store": tmp_path}
    device.run = lambda _: None
    with pytest.raises(PlpecError, match="misshapen"):
        mitigate(circuit, "X0", device, **options)
    with pytest.raises(PlpecError, match="have changed: the run has"):
        mitigate(circuit, "X0", row(1, 2), **options)
    assert mitigate(circuit, "X0", row(0, 1), **options).values == pytest.approx(1)
