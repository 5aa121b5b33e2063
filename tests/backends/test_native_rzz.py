"""Layers of native rzz gates on each backend, against Qiskit's density matrices."""

import functools
from dataclasses import replace

import cirq
import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from ibm_stand_in import StandIn
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate, get_standard_gate_name_mapping
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, Statevector, random_unitary
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer_noise
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend
from scipy.stats import chi2

import plpec
import plpec_qiskit
from plpec import Batch, Circuit, Layer, NoiseModel, PlpecError, as_backend
from plpec.execution.device import as_if_fractional, check_on, settings_of
from plpec.extend import Device, untouched
from plpec.ir.circuit import identity_slots
from plpec.testing import check_backend
from plpec_local import pairs
from plpec_local.backend import LocalBackend
from plpec_qiskit import ibm_pubs

EVEN = Layer([("rzz", 0, 1, 0.4), ("cx", 3, 2)])
ODD = Layer([("rzz", 1, 2, np.pi / 2)])
RATES = {EVEN: {"X0": 0.05, "Y1 Z2": 0.1, "Z4": 0.03}, ODD: {"Y2": 0.07, "X0 X1": 0.04}}
OVER = {EVEN: {(0, 1): -0.12}, ODD: {(1, 2): 0.14}}
PLANTED = NoiseModel(RATES, preparation={"X1": 0.06}, readout={"X3": 0.08}, over_rotations=OVER)


def bare(*layers, qubits=(0, 1)):
    return Circuit(qubits, layers, identity_slots(len(layers) + 1, len(qubits)))


def rzz(angle, a=0, b=1):
    return Layer([("rzz", a, b, angle)])


def random_batch(layers, shots, instances=3):
    """Generic slots, between Paulis that need not commute with any gate."""
    count = (len(layers) + 1) * 5
    slots = np.array([random_unitary(2, seed=k).data for k in range(count)]).reshape(-1, 5, 2, 2)
    shape = 2, instances, len(slots), 5
    before, after = np.random.default_rng(0).integers(4, size=shape, dtype=np.uint8)
    return Batch(Circuit(tuple(range(5)), tuple(layers), slots), before, after, shots, seed=1)


def dense_probabilities(batch, instance):
    def noisy(state, rates):
        for label, rate in rates.items():
            struck = state
            for factor in label.split():
                struck = struck.evolve(Operator(Pauli(factor[0])), [int(factor[1:])])
            chance = (1 - np.exp(-2 * rate)) / 2
            state = (1 - chance) * state + chance * struck
        return state

    state = noisy(DensityMatrix.from_label("00000"), {"X1": 0.06})
    for time, layer in enumerate([*batch.circuit.layers, Layer([])]):
        for q, slot in enumerate(batch.circuit.slots[time]):
            first, last = (Pauli("IXYZ"[p[instance, time, q]]) for p in (batch.before, batch.after))
            state = state.evolve(Operator(last.to_matrix() @ slot @ first.to_matrix()), [q])
        state = noisy(state, RATES.get(layer, {}))
        for kind, a, b, *angle in layer.gates:
            gate = get_standard_gate_name_mapping()[kind]
            state = state.evolve(RZZGate(angle[0] + OVER[layer][a, b]) if angle else gate, [a, b])
    return noisy(state, {"X3": 0.08}).probabilities()


def assert_matches_dense(backend, batch):
    for instance, bits in enumerate(backend.run(batch)):
        expected = batch.shots * dense_probabilities(batch, instance)
        seen = np.bincount(bits[:, 0], minlength=32)
        assert ((seen - expected) ** 2 / expected).sum() < chi2.isf(1e-5, 31)


@pytest.mark.parametrize("name", ["local", "aer", "cirq"])
@pytest.mark.parametrize("layers", [[EVEN] * 4, [EVEN, ODD] * 2], ids=["pairs", "joined"])
def test_planted_noise_and_over_rotations_match_a_density_matrix(name, layers):
    assert_matches_dense(as_backend(name, noise=PLANTED), random_batch(layers, 20_000))


def test_pairs_may_be_simulated_in_parts(monkeypatch):
    monkeypatch.setattr(pairs, "STATES_AT_ONCE", 9000)
    assert_matches_dense(as_backend("local", noise=PLANTED), random_batch([EVEN] * 3, 20_000))


def test_a_corrected_angle_finds_the_nearest_planted_layer():
    rates = {rzz(0.3): {"X0": 0.01}, rzz(0.4): {"X0": 0.02}}
    over = {rzz(0.3): {(0, 1): 0.02}, rzz(0.4): {(0, 1): -0.01}}
    local = as_backend("local", noise=NoiseModel(rates, over_rotations=over))
    for asked, rate, turn in [(0.3, 0.01, 0.32), (0.28, 0.01, 0.3), (0.41, 0.02, 0.4)]:
        assert local.noise_terms(rzz(asked), (0, 1)) == [("X0", rate)]
        assert local.rzz_angles(rzz(asked)) == {(0, 1): pytest.approx(turn)}
    with pytest.warns(UserWarning, match="No noise is planted"):
        local.check(bare(rzz(0.6)))
    assert local.rzz_angles(rzz(0.6)) == {(0, 1): 0.6}
    assert local.settings() != as_backend("local", noise=NoiseModel(rates)).settings()


def test_too_wide_a_skeleton_is_refused():
    layers = [Layer(("rzz", q, q + 1, 0.3) for q in range(first, 29, 2)) for first in (0, 1)]
    for name in ("local", "aer", "cirq"):
        with pytest.raises(PlpecError, match="too wide"):
            as_backend(name).check(bare(*layers, qubits=tuple(range(30))))


def test_the_option_is_remembered_and_refused_where_there_is_no_gate():
    plain, asked = as_backend("local"), as_backend("local", fractional=True)
    assert asked.fractional and asked.offers_rzz() and not plain.offers_rzz()
    assert settings_of(plain) == plain.settings() != settings_of(asked)
    with pytest.raises(PlpecError, match="already made"):
        as_backend(plain, fractional=True)
    with pytest.raises(PlpecError, match="True or False"):
        as_backend("local", fractional="no")
    for target in ("fake_manila", GenericBackendV2(2, seed=1)):
        with pytest.raises(PlpecError, match="no native rzz"):
            as_backend(target, fractional=True)

    class Stranger(Device):
        def run(self, batch): ...

    with pytest.raises(PlpecError, match="no native rzz"):
        check_on(Stranger(), bare(rzz(0.3)))


@pytest.mark.parametrize("make", [StatevectorSampler, cirq.Simulator, AerSimulator])
def test_an_sdks_own_simulator_turns_by_the_angle(make):
    hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    circuit = replace(bare(rzz(1.0)), slots=np.array([[np.eye(2), hadamard]] * 2, complex))
    bits = as_backend(make(), fractional=True).run(replace(untouched(circuit), shots=2000))
    assert (bits >> 1).mean() == pytest.approx(np.sin(0.5) ** 2, abs=4 * 0.5 / np.sqrt(2000))


@pytest.mark.parametrize("fault", [lambda angle: -angle, lambda angle: 2 * angle, lambda _: 0.2])
def test_the_conformance_check_finds_a_wrong_rzz(fault):
    class Faulty(LocalBackend):
        def rzz_angles(self, layer):
            return {pair: fault(angle) for pair, angle in super().rzz_angles(layer).items()}

    with pytest.raises(PlpecError, match="rzz: it must be"):
        check_backend(Faulty(), qubits=2)


@pytest.mark.parametrize("coupling", [None, [[0, 1], [1, 0]]])
@pytest.mark.parametrize("pair", [[0, 1], [1, 0]])
def test_the_users_aer_noise_acts_on_rzz_in_either_direction(coupling, pair):
    model = aer_noise.NoiseModel()
    model.add_quantum_error(aer_noise.pauli_error([("IX", 1)]), "rzz", pair)
    simulator = AerSimulator(noise_model=model, coupling_map=coupling)
    assert as_backend(simulator).offers_rzz() and not as_backend(AerSimulator()).offers_rzz()
    backend = as_backend(simulator, fractional=True)
    backend.check(bare(rzz(0.3)))
    assert backend.run(untouched(bare(rzz(0.3)))).item() == 1 << pair[0]


def test_aer_warns_if_only_other_gates_are_noisy():
    model = aer_noise.NoiseModel(basis_gates=["rz", "sx", "rzz"])
    model.add_all_qubit_quantum_error(aer_noise.depolarizing_error(0.01, 2), "cx")
    backend = as_backend(AerSimulator(noise_model=model), fractional=True)
    with pytest.warns(UserWarning, match="none on rzz"):
        backend.check(bare(rzz(0.3), Layer([("cx", 0, 1)])))


@functools.cache
def fractional_fake():
    return as_backend("fake_fractional", fractional=True)


def test_the_isa_circuit_keeps_each_rzz_and_decouples_beside_it():
    batches = [untouched(bare(rzz(angle, 1, 2), qubits=(0, 1, 2))) for angle in (0.3, np.pi / 2)]
    pubs = ibm_pubs.merged(batches, fractional_fake()._compile)
    for (template, _), angle in zip(pubs, (0.3, np.pi / 2), strict=True):
        (gate,) = (item for item in template.data if item.name in ("rzz", "cx"))
        assert gate.params == [angle]
        assert [template.find_bit(q).index for q in gate.qubits] == [2, 1]  # the quicker way
        assert template.count_ops()["x"] == 2


def test_placement_and_the_forecast_follow_rzzs_own_calibration():
    fake = FakeFractionalBackend()
    fake.target.update_instruction_properties("rzz", (0, 1), InstructionProperties(2e-6, 0.003))
    for pair in ((3, 4), (4, 3)):
        fake.target.update_instruction_properties("rzz", pair, InstructionProperties(1e-7, 1))
    plain, asked = as_backend(fake), as_backend(fake, fractional=True)
    assert asked.calibration().gates[0, 1] == 0.003 != plain.calibration().gates[0, 1]
    assert asked.tariff([bare(rzz(0.3))]).per_layer == pytest.approx(2e-6, rel=0.05)
    assert (3, 4) in plain.working_edges()
    assert (3, 4) not in asked.for_circuits([bare()]).working_edges()
    with pytest.raises(PlpecError, match="no working rzz"):
        asked.check(bare(rzz(0.3, 3, 4), qubits=(3, 4)))


def test_an_ibm_device_must_be_opened_for_rzz(monkeypatch):
    without, opened = StandIn("Fez"), StandIn("FractionalBackend")
    assert as_backend(without.backend).offers_rzz()
    with pytest.raises(PlpecError, match="use_fractional_gates=True"):
        as_backend(without.backend, fractional=True)

    class Account:
        def backend(self, name, use_fractional_gates=False):
            return opened.backend if use_fractional_gates else without.backend

    monkeypatch.setattr(runtime, "QiskitRuntimeService", Account)
    backend = as_backend("ibm_any", fractional=True, retry_seconds=0)
    backend.fetch(backend.submit([untouched(bare(rzz(0.3)))], "tag"))
    (item,) = opened.jobs[0].program.items
    assert [gate.params for gate in item.circuit.data if gate.name == "rzz"] == [[0.3]]


def test_a_fake_gets_the_rzz_that_its_properties_list():
    fake = StandIn("Fez").device
    backend = as_backend(fake, fractional=True, retries=0)  # which builds no noise model
    edge = backend.for_circuits([bare()]).working_edges()[0]
    backend.check(bare(rzz(0.3, *edge), qubits=edge))
    assert backend.calibration().gates[edge] == fake.properties().gate_error("rzz", edge)
    imagined = as_if_fractional(as_backend(fake, retries=0)).for_circuits([bare()])
    assert imagined.calibration() == backend.for_circuits([bare()]).calibration()
    assert "rzz" not in fake.target


def test_noise_is_exchanged_only_before_an_rzz():
    model = NoiseModel({EVEN: {"X0": 0.05, "Y1 Z2": 0.1}, rzz(0.2): {"Z0": 0.01}})
    exported = plpec_qiskit.to_noise_learner_result(model, side="before")
    assert plpec_qiskit.from_qiskit(exported, side="before") == model
    with pytest.raises(PlpecError, match="side='before'"):
        plpec_qiskit.from_qiskit(exported, side="after")
    with pytest.raises(PlpecError, match="side='before'"):
        plpec_qiskit.to_aer_error(model, EVEN, side="after", qubits=range(4))
    with pytest.warns(UserWarning, match="over-rotations"):
        plpec_qiskit.to_aer_error(PLANTED, EVEN, side="before", qubits=range(5))


def test_mitigation_on_the_fractional_fake_is_within_four_standard_errors():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    for _ in range(8):
        circuit.rzz(0.4, 0, 1)
        circuit.rx(0.3, [0, 1])
    exact = np.array([Statevector(circuit).expectation_value(Pauli(p)).real for p in ("XX", "IX")])
    noise = plpec.learn(
        circuit, fractional_fake(), depths=(0, 1, 4, 16), instances=8, shots=512, seed=1
    )
    assert list(noise) == [rzz(0.4)]
    result = plpec.mitigate(
        circuit, ["X0 X1", "X0"], fractional_fake(), noise=noise, instances=400, shots=64, seed=2
    )
    assert (abs(result.values - exact) < 4 * result.errors).all()
    assert (abs(result.unmitigated - exact) > 8 * result.errors).all()
