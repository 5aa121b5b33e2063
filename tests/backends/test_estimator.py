"""`plpec_qiskit.Estimator`, against Qiskit's exact one."""

import pickle

import numpy as np
import pytest
from helpers import Counting
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from qiskit import transpile
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.providers import JobStatus
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import GradientDescent

import plpec
from plpec import PlpecError, PlpecWarning
from plpec_qiskit import Estimator
from plpec_qiskit.pubs import coerced, split

A, B = Parameter("a"), Parameter("b")
NOISE = plpec.NoiseModel({plpec.Layer([("cx", 0, 1)]): {"X1": 0.04, "Z0": 0.02, "Y0 Z1": 0.01}})
SIGMAS = 4.5  # passed by one normal value in 150,000; this file compares a few hundred


def device():
    return plpec.as_backend("local", noise=NOISE)


def knowing(**options):
    return Estimator(device(), noise=NOISE, seed=1, surrogate=0, **options)


def ansatz():
    circuit = QuantumCircuit(2)
    circuit.ry(B, 0)
    circuit.rx(2 * A + B, 1)
    circuit.cx(0, 1)
    return circuit


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def assert_agrees(result, pub):
    exact = StatevectorEstimator().run([pub]).result()[0].data
    assert result.data.shape == result.data.evs.shape == result.data.stds.shape == exact.shape
    assert np.all(abs(result.data.evs - exact.evs) <= SIGMAS * result.data.stds + 1e-9)
    assert np.all(result.data.stds <= 1.5 * result.metadata["target_precision"])


@settings(max_examples=15)
@given(
    mutually_broadcastable_shapes(num_shapes=2, max_dims=3, max_side=2),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_random_broadcasts_agree_with_the_exact_estimator(shapes, is_clifford, seed):
    rng, (of_observables, of_values) = np.random.default_rng(seed), shapes.input_shapes
    observables = np.empty(of_observables, object)
    for index in np.ndindex(of_observables):
        observables[index] = {"".join(rng.choice(list("IXYZ"), 2)): c for c in rng.normal(size=2)}
    values = rng.uniform(-4, 4, (*of_values, 2))
    if is_clifford:
        values = values.round() * np.pi / 2
    circuit = ansatz()
    circuit.rzz(A, 0, 1)
    pub = circuit, observables, values
    noise = plpec.NoiseModel(
        {layer: {"X1": 0.04, "Z0": 0.02} for layer in plpec.as_circuit(circuit).unique_layers}
    )
    backend = plpec.as_backend("local", noise=noise)
    estimator = Estimator(backend, noise=noise, seed=seed, surrogate=0)
    assert_agrees(estimator.run([pub]).result()[0], pub)


def test_only_what_the_broadcast_asks_for_is_requested():
    observables = np.array(["XX", "YY", "ZZ", "ZI", "IZ", "XI"], object).reshape(2, 3, 1)
    values = np.arange(24.0).reshape(3, 4, 2)
    requests = split(coerced((ansatz(), observables, values)), 0.1, []).requests
    assert [(len(each.observables), len(each.parameters)) for each in requests] == [(2, 4)] * 3


def test_every_form_of_observable():
    forms = ["XX", Pauli("-YY"), SparsePauliOp(["ZZ", "II"], [2, 1]), {"XX": 1, Pauli("ZI"): 2}]
    projectors = [SparseObservable("00"), SparseObservable("+-"), "rl"]
    pubs = [(bell(), forms), (bell(), PauliList(["XX", "YY"])), (bell(), projectors)]
    first, second, third = knowing().run(pubs).result()
    assert_agrees(first, pubs[0])
    assert_agrees(second, pubs[1])
    assert np.all(abs(third.data.evs - [0.5, 0, 0.5]) < SIGMAS * third.data.stds)


def test_constants_and_empty_shapes_cost_nothing():
    estimator = Estimator(device())
    pubs = [(ansatz(), {"II": 2.5}, np.ones((3, 2))), (ansatz(), "ZZ", np.ones((0, 2)))]
    constant, empty, unobserved = estimator.run([*pubs, (bell(), [])]).result()
    assert constant.data.evs.tolist() == [2.5] * 3
    assert not constant.data.stds.any()
    assert empty.data.evs.shape == unobserved.data.evs.shape == (0,)
    assert empty.covariance().shape == (0, 0)
    assert len(estimator.run([]).result()) == 0
    assert estimator.seconds == 0


def test_sets_without_parameters_keep_their_shape():
    pub = bell(), [["XX"], ["YY"]], np.zeros((3, 0))
    assert_agrees(knowing().run([pub]).result()[0], pub)


@pytest.mark.filterwarnings("error::plpec.PlpecWarning")
@pytest.mark.parametrize("width", [2, 3])
def test_an_isa_circuits_observable_is_not_laid_out_again(width):
    line = [[q, q + 1] for q in range(width - 1)]
    pubs = []
    for layout in ([1, 0], [width - 2, width - 1]):
        isa = transpile(
            ansatz(), coupling_map=line, basis_gates=["rz", "sx", "cz"], initial_layout=layout
        )
        pubs.append((isa, SparsePauliOp("IZ").apply_layout(isa.layout), [1.2, 0.4]))
    for result in Estimator("local", seed=1).run(pubs).result():
        assert result.data.evs == pytest.approx(np.cos(0.4), abs=SIGMAS * 0.02)


@pytest.mark.filterwarnings("error::plpec.PlpecWarning")
def test_an_isa_circuit_may_leave_an_observed_qubit_idle():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    isa = transpile(circuit, coupling_map=[[0, 1], [1, 2]], initial_layout=[2, 0])
    pub = isa, [SparsePauliOp(label).apply_layout(isa.layout) for label in ("ZI", "IZ")]
    assert_agrees(Estimator("local", seed=1).run([pub]).result()[0], pub)


def test_each_pub_has_its_precision():
    estimator, values = knowing(default_precision=0.05), [0.3, 1.0]
    own, of_run = estimator.run(
        [(ansatz(), "XX", values, 0.004), (ansatz(), "XX", values)], precision=0.03
    ).result()
    assert (own.metadata["target_precision"], of_run.metadata["target_precision"]) == (0.004, 0.03)
    assert own.data.stds < 0.005 < of_run.data.stds
    assert own.metadata["shots"] > of_run.metadata["shots"]
    with pytest.warns(PlpecWarning, match="precision=0"):
        (exact,) = estimator.run([(bell(), "ZZ")], precision=0).result()
    assert exact.metadata["target_precision"] == 0.05
    assert "precision=0" in exact.metadata["warnings"][0]


def test_instances_take_the_place_of_a_precision():
    estimator = knowing(instances=20, shots=8)
    assert estimator.run([(bell(), "ZZ")]).result()[0].metadata["target_precision"] is None
    with pytest.warns(PlpecWarning, match="instances= decides"):  # EstimatorQNN always names one
        (result,) = estimator.run([(bell(), "ZZ")], precision=0.1).result()
    assert result.metadata["shots"] == (20 + 32) * 8  # with the readout calibration
    with pytest.raises(PlpecError, match="not both"):
        estimator.default_precision = 0.1


@pytest.mark.parametrize("zero", [SparsePauliOp("ZZ", 0), {"ZZ": 0}, SparseObservable.zero(2)])
def test_an_observable_may_be_zero(zero):
    alone, among = knowing().run([(bell(), zero), (bell(), [zero, "XX"])]).result()
    assert (alone.data.evs, alone.data.stds, among.data.evs[0]) == (0, 0, 0)
    assert among.data.evs[1] == pytest.approx(1, abs=SIGMAS * among.data.stds[1])


@pytest.mark.parametrize("backend", [device, lambda: Counting(device()), AerSimulator])
def test_a_pickled_estimator_keeps_its_model_and_its_bill(backend):
    estimator, pub = Estimator(backend(), seed=1), (ansatz(), "XX", [0.3, 1.0])
    estimator.run([pub]).result()
    copied = pickle.loads(pickle.dumps(estimator))
    assert (copied.noise, copied.seconds) == (estimator.noise, estimator.seconds)
    first, second = (each.run([pub]).result()[0] for each in (estimator, copied))
    assert first.data.evs == second.data.evs
    assert_agrees(second, pub)


def test_an_rzz_angle_that_keeps_changing_draws_a_warning():
    def turned(angle):
        circuit = QuantumCircuit(2)
        circuit.rzz(angle, 0, 1)
        return circuit, "ZZ"

    estimator = Estimator(plpec.as_backend("local", fractional=True), seed=1)
    estimator.run([turned(0.3)]).result()
    with pytest.warns(PlpecWarning, match="make it a Parameter"):
        estimator.run([turned(0.4)]).result()


def test_the_model_is_learned_once_and_can_be_passed_on():
    estimator = Estimator(device(), seed=1)
    assert isinstance(estimator, BaseEstimatorV2)
    assert estimator.noise is None
    jobs = [estimator.run([(bell(), "ZZ")]) for _ in range(2)]
    model = estimator.noise
    first, second = (job.result()[0] for job in jobs)
    assert_agrees(second, (bell(), "ZZ"))
    assert second.metadata["unmitigated"] < 0.95 < 1.05 < second.metadata["gammas"]
    assert second.metadata["seconds"] < first.metadata["seconds"]
    assert estimator.seconds == pytest.approx(
        first.metadata["seconds"] + second.metadata["seconds"]
    )
    other = Estimator(device(), seed=2)
    other.noise = model
    other.run([(bell(), "ZZ")]).result()
    assert other.noise is model


def test_max_seconds_caps_all_the_jobs():
    probe = knowing()
    probe.run([(bell(), "ZZ")]).result()
    cap = 2.5 * probe.seconds
    estimator = knowing(max_seconds=cap)
    jobs = [estimator.run([(bell(), "ZZ")]) for _ in range(5)]
    with pytest.raises(PlpecError, match="max_seconds"):
        jobs[-1].result()
    assert (jobs[0].status(), jobs[-1].status()) == (JobStatus.DONE, JobStatus.ERROR)
    assert 0 < estimator.seconds <= cap


def test_ctrl_c_stops_the_spending():
    class Interrupted(Counting):
        def run(self, batch):
            if len(self.batches) == 3:
                raise KeyboardInterrupt
            return super().run(batch)

    backend = Interrupted()
    estimator = Estimator(backend, seed=1)
    with pytest.raises(KeyboardInterrupt):
        estimator.run([(bell(), "ZZ")])
    assert len(backend.batches) == 3
    assert estimator.seconds > 0


def test_a_warning_reaches_the_user():
    with pytest.warns(PlpecWarning, match="has no noise"):
        (result,) = Estimator("local", noise=NOISE, seed=1).run([(bell(), "ZZ")]).result()
    assert any("has no noise" in text for text in result.metadata["warnings"])


@pytest.mark.parametrize(
    ("pub", "cause"),
    [
        (ansatz(), "wrap it"),
        (("H 0", "Z"), "QuantumCircuit"),
        ((ansatz(), "ZZ"), "a, b"),
        ((ansatz(), "ZZ", [1, 2, 3]), "a, b"),
        ((ansatz(), "ZZ", {"a": 1}), "no value for b"),
        ((ansatz(), "ZZ", {"a": 1, "b": 2, "c": 3}), "no parameter c"),
        ((ansatz(), "ZZ", [[0, 0], [1, np.nan]]), "b is nan in set 1"),
        ((ansatz(), ["ZZ", "XX"], np.ones((3, 2))), "not broadcastable"),
        ((bell(), "ZZZ"), "number of qubits"),
        ((bell(), SparsePauliOp("ZZ", 1j)), "Hermitian"),
        ((bell(), "ZZ", None, np.nan), "precision"),
    ],
)
def test_a_bad_pub_is_refused_before_any_shot(pub, cause):
    estimator = Estimator(device())
    with pytest.raises(PlpecError, match=cause):
        estimator.run([(bell(), "ZZ"), pub])
    assert estimator.noise is None
    assert estimator.seconds == 0


def test_the_covariance_is_in_the_order_of_the_values():
    """Z and −2Z come from the same shots, and the two sets from different ones."""
    pub = ansatz(), [[{"IZ": 1}], [{"IZ": -2}]], [[0, 1.0], [0, 2.0]]
    (result,) = knowing().run([pub]).result()
    stds = result.data.stds.ravel()
    correlation = result.covariance() / np.outer(stds, stds)
    assert correlation == pytest.approx(np.kron([[1, -1], [-1, 1]], np.eye(2)), abs=0.2)


def test_the_covariance_spans_pubs():
    pubs = [(ansatz(), ["ZI", "XX"], [0.3, 1.0]), (ansatz(), "ZZ", [0.3, 1.1])]
    first, second = Estimator(device(), seed=1).run(pubs).result()
    matrix = first.covariance(second)
    assert matrix.diagonal() == pytest.approx(np.append(first.data.stds, second.data.stds) ** 2)
    assert matrix[0, 2] != 0


def test_vqe_and_its_gradient_run_unchanged():
    estimator = Estimator(device(), default_precision=0.01, seed=1, surrogate=0)
    energy, point = SparsePauliOp(["ZI", "XX"], [1, 0.5]), np.array([0.9, 0.4])
    gradient = ParamShiftEstimatorGradient(estimator)
    found = gradient.run([ansatz()], [energy], [point]).result()
    exact = ParamShiftEstimatorGradient(StatevectorEstimator()).run([ansatz()], [energy], [point])
    assert found.gradients[0] == pytest.approx(exact.result().gradients[0], abs=SIGMAS * 0.015)
    assert found.precision == 0.01

    optimiser = GradientDescent(maxiter=3, learning_rate=0.3)
    vqe = VQE(estimator, ansatz(), optimiser, gradient=gradient, initial_point=point)
    result = vqe.compute_minimum_eigenvalue(energy)
    start, end = (
        Statevector(ansatz().assign_parameters(each)).expectation_value(energy).real
        for each in (point, result.optimal_point)
    )
    assert result.eigenvalue == pytest.approx(end, abs=SIGMAS * 0.01)
    assert end < start - 0.2
