"""Dynamic circuits on Aer, on Qiskit's backends and samplers, and on IBM's devices."""

import functools
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime")

from dynamic_noise import CASES, deviations
from dynamic_reference import assert_runs_right, built, planted_on, random_program, reference_values
from ibm_stand_in import StandIn, fake, length
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliLindbladMap, average_gate_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error, thermal_relaxation_error

import plpec
from plpec import Layer, PlpecError
from plpec.execution.batch import twirled
from plpec.execution.costs import Costs, JobLimits
from plpec.execution.device import check_on
from plpec.execution.jobs import Piece, filled
from plpec.extend import dynamic_layers, untouched
from plpec_qiskit import compiler, exchange, ibm_pubs, published

NOISELESS = plpec.NoiseModel({})
# On a line, so that it fits the first qubits of any device.
EVERYTHING = built(
    [
        *[("ry", 0, 1.0), ("h", 1), ("ry", 2, 0.6), ("cz", 0, 1), ("h", 0), ("cz", 1, 2)],
        *[("measure", 0, 0), ("measure", 1, 1), ("if", "Y", 2, [0, 1], 1), ("if", "Z", 2, [0], 1)],
        *[("ry", 2, 0.8), ("reset", 1), ("ry", 1, 0.5), ("rx", 0, 0.4)],
    ]
)
WITH_AN_EARLIER_RECORD = Layer([("measure", 0), ("x_if", 1, [(0, 1)]), ("z_if", 2, [(0, 2)])])


def repeated(layer, depth, width=3):
    slots = np.tile(np.eye(2, dtype=complex), (depth + 1, width, 1, 1))
    return plpec.Circuit(tuple(range(width)), (layer,) * depth, slots)


def compiled(device, circuit):
    return device._compile(untouched(circuit))[0]


@functools.cache
def device(name, **options):
    return plpec.as_backend(fake(name), **options)


@pytest.mark.parametrize("clifford", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_planted_noise_gives_the_reference_outcomes(seed, clifford):
    circuit = built(random_program(seed, length=12, clifford=clifford))
    noise = planted_on(circuit, seed, size=0.03, record=0.06)
    assert_runs_right(plpec.as_backend("aer", noise=noise), circuit, noise, instances=20)


def test_a_wide_clifford_circuit_runs_with_planted_noise():
    pairs = range(0, 30, 2)
    program = [x for q in pairs for x in [("h", q), ("measure", q, q), ("if", "X", q + 1, [q], 1)]]
    circuit = built([*program, *(("s", q) for q in pairs)], width=30)
    noise = plpec.NoiseModel({circuit.layers[0]: {"Z0": 0.2}})  # which flips the first record
    batch = replace(untouched(circuit), shots=400)
    bits = np.unpackbits(plpec.as_backend("aer", noise=noise).run(batch)[0], 1, bitorder="little")
    assert (bits[:, 1:30:2] == bits[:, 30:45]).all()
    wrong = (bits[:, 0:30:2] != bits[:, 30:45]).mean(axis=0)
    assert wrong[0] == pytest.approx((1 - np.exp(-0.4)) / 2, abs=0.075)  # 4 standard errors
    assert not wrong[1:].any()


@pytest.mark.parametrize("options", [{}, {"coupling_map": [[0, 1], [1, 2]]}])
def test_a_users_noise_model_acts_on_records_measurements_and_resets(options):
    def rate(chance):
        return -np.log(1 - 2 * chance) / 2

    model = NoiseModel()
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]), [0])
    model.add_quantum_error(pauli_error([("X", 0.07), ("I", 0.93)]), "measure", [1])
    model.add_quantum_error(pauli_error([("X", 0.15), ("I", 0.85)]), "reset", [1])
    rates = {
        "measure": {"Z0": rate(0.1), "X1": rate(0.07)},
        "reset": {"X1": rate(0.15)},
    }
    layers = {x: rates[x.gates[0][0]] for x in EVERYTHING.unique_layers if x.gates[0][0] in rates}
    same = plpec.NoiseModel(layers, readout={"X0": rate(0.1), "X1": rate(0.07)})
    backend = plpec.as_backend(AerSimulator(noise_model=model, **options))
    assert_runs_right(backend, EVERYTHING, same)


@pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")
@pytest.mark.parametrize("gates", [["cx", "rz", "sx", "x"], ["cz", "r"]])
def test_any_backend_feeds_forward_in_its_own_gates(gates):
    backend = GenericBackendV2(3, gates, control_flow=True, noise_info=False, seed=0)
    assert_runs_right(plpec.as_backend(backend), EVERYTHING, NOISELESS, instances=10, shots=200)


@pytest.mark.parametrize("circuit", [EVERYTHING, repeated(WITH_AN_EARLIER_RECORD, 3)])
def test_ibms_service_returns_the_records_after_the_outcomes(circuit):
    backend = plpec.as_backend(StandIn("Boston").backend, retry_seconds=0)
    assert_runs_right(backend, circuit, NOISELESS)


@pytest.mark.parametrize(
    ("name", "wanted"), [("Boston", {"measure_2": 2, "reset_2": 1}), ("Fez", {"reset": 1})]
)
def test_the_template_is_in_the_devices_instructions(name, wanted):
    template, target = compiled(device(name), EVERYTHING), fake(name).target
    counts = template.count_ops()
    assert {key: counts[key] for key in wanted} == wanted
    assert counts["measure"] + counts.get("measure_2", 0) == 5
    compiler.check_isa(template, target)
    bodies = [item.operation.blocks[0] for item in template.data if item.name == "if_else"]
    assert sorted(sorted(body.count_ops()) for body in bodies) == [["rz"], ["rz", "x"]]


def test_paulis_with_one_condition_share_a_branch():
    layer = Layer([("measure", 0), ("x_if", 1, [0]), ("z_if", 2, [0])])
    assert compiled(device("Fez"), repeated(layer, 1)).count_ops()["if_else"] == 1


def test_a_layer_runs_alike_before_its_records_exist():
    circuit = repeated(WITH_AN_EARLIER_RECORD, 3)
    assert not dynamic_layers(circuit)[0].feed_forward[0].records
    assert compiled(device("Fez"), circuit).count_ops()["if_else"] == 6
    assert_runs_right(plpec.as_backend("aer"), circuit, NOISELESS, instances=20, shots=2)


@pytest.mark.parametrize("decouple", [False, True])
def test_idle_qubits_wait_for_as_long_as_the_measurement(decouple):
    target = fake("Boston").target
    template = compiled(device("Boston", decouple=decouple), repeated(Layer([("measure", 0)]), 1))
    idle = [item for item in template.data if item.qubits == (template.qubits[2],)]
    pulses = sum(item.name == "x" for item in idle)
    delays = sum(item.params[0] for item in idle if item.name == "delay") * target.dt
    assert pulses == 2 * decouple
    assert delays + pulses * target["x"][2,].duration == pytest.approx(
        target["measure_2"][0,].duration
    )


def test_a_fake_device_relaxes_a_qubit_that_waits():
    manila, depth, shots = fake("ManilaV2"), 8, 1000
    circuit = repeated(Layer([("measure", 0)]), depth, width=2)
    slots = circuit.slots.copy()
    slots[0, 1] = [[0, 1], [1, 0]]
    batch = replace(untouched(replace(circuit, slots=slots)), shots=shots)
    excited = (device("ManilaV2", decouple=False).run(batch)[0, :, 0] >> 1 & 1).mean()
    seconds = depth * manila.target["measure"][0,].duration
    kept = np.exp(-seconds / manila.target.qubit_properties[1].t1)
    misread = manila.target["measure"][1,].error
    assert excited == pytest.approx(kept, abs=4 * 0.5 / np.sqrt(shots) + misread)
    assert kept < 0.8


def test_a_device_refuses_only_what_it_lacks():
    miami = device("Miami")
    check_on(miami, repeated(Layer([("measure", 0)]), 2))
    with pytest.raises(PlpecError, match="fake_miami has no reset on qubit 1"):
        check_on(miami, repeated(Layer([("reset", 1)]), 1))
    with pytest.raises(PlpecError, match="fake_miami has no if_else"):
        check_on(miami, repeated(Layer([("measure", 0), ("x_if", 1, [0])]), 1))
    with pytest.raises(PlpecError, match="runs no dynamic circuit"):
        check_on(plpec.as_backend(StatevectorSampler()), EVERYTHING)


def test_a_circuit_over_ibms_limits_is_refused():
    wide = Layer([("measure", 0), ("x_if", 1, [(0, age) for age in range(33)])])
    check_on(device("Fez"), repeated(wide, 32))
    with pytest.raises(PlpecError, match="condition is on 33 bits"):
        check_on(device("Fez"), repeated(wide, 33))
    with pytest.raises(PlpecError, match="about 2,401 broadcasts"):
        check_on(device("Fez"), repeated(Layer([("measure", 0), ("x_if", 1, [0])]), 2401))


def test_jobs_are_split_to_stay_within_the_limit_on_broadcasts():
    layer, rng = Layer([("measure", 0), ("x_if", 1, [0])]), np.random.default_rng(0)
    circuits = [repeated(layer, depth, width=2) for depth in (500, 501, 502)]
    pieces = [Piece(k, twirled(each, 2, 1, rng), 0, 2) for k, each in enumerate(circuits * 2)]
    costs = Costs.of(device("Fez"), circuits[:1])
    assert Costs.from_json(costs.to_json()) == costs
    jobs = list(filled(pieces, costs, JobLimits(10**7, 10**9, 1, 1e9)))
    assert [len(job) for job in jobs] == [2, 2, 2]
    # A long job would send each template again in each of its windows.
    batches = [piece.batch for piece in pieces[::3] * 4]
    pub = device("Fez")._compile(batches[0])
    assert len(ibm_pubs.merged(batches, lambda _: pub, seconds=100)) == 2


@pytest.mark.parametrize("name", ["Boston", "Fez"])
def test_the_tariff_has_the_templates_length(name):
    tariff = device(name).tariff([EVERYTHING])
    seconds = tariff.per_shot - fake(name).configuration().default_rep_delay
    seconds += len(EVERYTHING.layers) * tariff.per_layer
    seconds += len(dynamic_layers(EVERYTHING)) * tariff.per_dynamic_layer
    scheduled = length(compiled(device(name), EVERYTHING), fake(name).target)
    assert seconds == pytest.approx(scheduled, rel=0.1)


def test_the_error_of_waiting_comes_from_t1_and_t2():
    target, found = fake("Boston").target, device("Boston").calibration()
    seconds = target["measure_2"][3,].duration + published.FEED_FORWARD_SECONDS
    qubit = target.qubit_properties[3]
    relaxation = 1 - average_gate_fidelity(thermal_relaxation_error(qubit.t1, qubit.t2, seconds))
    assert found.waiting[3] == pytest.approx(found.qubits[3] + relaxation, rel=1e-3)


def test_ibms_noise_formats_refuse_dynamic_layers():
    layer, where = Layer([("measure", 0)]), {"side": "before", "qubits": [0]}
    noise = plpec.NoiseModel({layer: {"Z0": 0.01}})
    for convert in (
        lambda: exchange.to_pauli_lindblad_map(noise, layer, **where),
        lambda: exchange.to_aer_error(noise, layer, **where),
        lambda: exchange.to_noise_learner_result(noise, side="before"),
        lambda: exchange.from_qiskit(PauliLindbladMap.from_list([("X", 1)]), layer=layer, **where),
    ):
        with pytest.raises(PlpecError, match=r"no place for the noise of \[measure 0\]"):
            convert()


def test_a_whole_call_on_ibms_service_costs_about_its_forecast():
    width, program, terms = CASES["Teleportation"]
    api, circuit = StandIn("Boston", readout_error=0.06), built(program, width)
    backend = plpec.as_backend(api.backend, retry_seconds=0)
    forecast = plpec.plan(circuit, terms, backend=backend, precision=0.03)
    result = plpec.mitigate(circuit, terms, backend, precision=0.03, seed=0)
    ideal = reference_values(program, terms)
    assert (abs(result.values - ideal) < 4 * result.errors).all()
    assert abs(result.unmitigated - ideal)[0] > 4 * result.errors[0]
    assert 0.5 < forecast.seconds / api.seconds < 2


def test_a_rehearsal_has_the_devices_noise_and_cancels_it():
    width, program, terms = CASES["Teleportation"]
    backend = plpec.as_backend(like=fake("Boston"))
    result = plpec.mitigate(built(program, width), terms, backend, precision=0.02, seed=0)
    ideal = reference_values(program, terms)
    assert (abs(result.values - ideal) < 4 * result.errors).all()
    assert abs(result.unmitigated - ideal)[0] > 4 * result.errors[0]


def test_qubit_reuse_comes_out_right_under_aers_own_noise():
    found = deviations("Qubit reuse", precision=0.025, seed=0)
    assert (abs(found.mitigated) < 4 * found.errors).all()
    assert np.linalg.norm(found.unmitigated) > 5 * np.linalg.norm(found.mitigated)
