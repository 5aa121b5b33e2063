"""QNodes that return mitigated values, against the same QNodes on default.qubit."""

import copy
import importlib
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp

import plpec
from plpec.extend import Campaign
from plpec_pennylane import mitigated

PRECISION = 0.02
SIGMAS = 4.5  # about 100 values are compared here
NOISE = plpec.NoiseModel({plpec.Layer([("cx", 0, 1)]): {"X1": 0.05, "Z0": 0.02, "Y0 X1": 0.01}})


def noisy():
    return plpec.as_backend("local", noise=NOISE)


def qnode_of(returned, wires=None, **settings):
    def circuit(x):
        qml.RY(x[0], "a")
        qml.RX(x[1], "b")
        qml.IsingZZ(x[2], ["a", "b"])
        qml.RX(0.8, "b")
        return returned()

    return qml.QNode(circuit, qml.device("default.qubit", wires=wires), **settings)


def energy():
    return qml.expval(qml.Z("b") + 0.5 * qml.X("a") @ qml.Y("b"))


@pytest.fixture
def runs(monkeypatch):
    """The requests of each run of any campaign."""
    seen, run = [], Campaign.run
    monkeypatch.setattr(Campaign, "run", lambda self, asked: seen.append(asked) or run(self, asked))
    return seen


def test_values_and_errors_have_pennylanes_shapes_and_the_noise_is_cancelled():
    ideal = qnode_of(lambda: (energy(), qml.probs(["b", "a"]), qml.probs(), qml.expval(qml.I("a"))))
    qnode = mitigated(ideal, noisy(), precision=0.005, seed=1)
    x = np.array([[0.4, 2.0], [0.0, -0.3], [0.7, 0.0]])  # broadcast over two sets
    for value, error, expected in zip(qnode(x), qnode.device.errors, ideal(x), strict=True):
        assert value.shape == error.shape == expected.shape
        assert (abs(value - expected) <= SIGMAS * error + 1e-9).all()
        assert (error < 0.006).all()
    raw = np.array([result.unmitigated[0] for result in qnode.device.results])
    assert (abs(raw - ideal(x)[0]) > 0.1).all()


@pytest.mark.parametrize(
    "settings", [{}, {"diff_method": "backprop"}, {"diff_method": "adjoint"}, {"interface": None}]
)
def test_a_gradient_is_one_run_of_one_circuit_even_at_clifford_angles(settings, runs):
    x = pnp.array([np.pi / 2, 0.0, 0.0])
    qnode = mitigated(qnode_of(energy, **settings), noisy(), precision=PRECISION, seed=2)
    gradient, expected = qml.grad(qnode)(x), qml.grad(qnode_of(energy))(x)
    assert gradient == pytest.approx(expected, abs=SIGMAS * PRECISION)
    assert abs(expected).max() > 0.5
    assert abs(gradient - expected).max() > 1e-6  # it was sampled
    (value,), (shifted,) = runs
    assert len(shifted.parameters) == len(qnode.device.errors) == 6
    assert value.circuit.layers == shifted.circuit.layers
    assert len(value.circuit.layers) == 2


def test_the_model_is_learned_once_and_the_cap_spans_all_calls():
    qnode = mitigated(qnode_of(energy), noisy(), seed=3, monitor=False, max_seconds=2)
    qnode([0.1, 0.2, 0.3])
    model = qnode.device.noise
    qnode([0.0, 0.0, 0.0])
    assert qnode.device.noise.shots == model.shots
    with pytest.raises(plpec.PlpecError, match="max_seconds"):
        [copy.deepcopy(qnode)([0.1, 0.2, angle]) for angle in range(100)]
    assert 0 < qnode.device.seconds <= 2
    assert copy.deepcopy(qnode).device is qnode.device


def test_the_coefficients_of_an_observable_have_gradients():
    @qml.qnode(qml.device("default.qubit"))
    def ideal(x):
        qml.RY(x[0], 0)
        qml.CNOT([0, 1])
        return qml.expval(qml.Hamiltonian(x[1:], [qml.Z(1), qml.X(0) @ qml.X(1)]))

    x = pnp.array([0.7, 0.5, -0.3])
    gradient = qml.grad(mitigated(ideal, noisy(), seed=4))(x)
    assert gradient == pytest.approx(qml.grad(ideal)(x), abs=SIGMAS * PRECISION)


def test_a_weight_that_scales_a_batch_of_data_has_a_gradient(runs):
    data = np.array([0.3, 1.2])

    @qml.qnode(qml.device("default.qubit"))
    def ideal(weight):
        qml.RY(weight * data, "a")
        qml.CNOT(["a", "b"])
        return qml.expval(qml.Z("b"))

    slopes = qml.jacobian(mitigated(ideal, noisy(), seed=8))(pnp.array(0.9))
    assert slopes == pytest.approx(-data * np.sin(0.9 * data), abs=SIGMAS * PRECISION)
    assert len(runs) == 2  # the values, then all the shifts


def test_an_evolution_with_coefficients_has_a_value_and_loses_no_gradient():
    @qml.qnode(qml.device("default.qubit"))
    def ideal(field, time, angle):
        qml.H(0)
        qml.RZ(angle, 0)
        qml.evolve(qml.dot([1.0, field], [qml.Z(0) @ qml.Z(1), qml.Z(0)]), time)
        return qml.expval(qml.Y(0))

    qnode, point = mitigated(ideal, "local", seed=9), tuple(pnp.array([0.5, 0.2, 0.3]))
    phase = 0.3 + 2 * (1 + 0.5) * 0.2
    expected = pytest.approx(np.sin(phase), abs=SIGMAS * PRECISION)
    assert qnode(*point) == expected
    tape = qml.workflow.construct_tape(ideal)(*point)
    assert plpec.mitigate(tape, "Y0", "local", precision=PRECISION, seed=9).values[0] == expected
    slope = qml.grad(qnode)(0.5, 0.2, point[2])
    assert slope == pytest.approx(np.cos(phase), abs=SIGMAS * PRECISION)
    for trained in (0, 1):
        with pytest.raises(plpec.PlpecError, match="no parameter-shift rule"):
            qml.grad(qnode, argnums=trained)(*point)


def test_a_device_of_pennylane_is_refused_as_the_backend():
    with pytest.raises(plpec.PlpecError, match="what the device wraps"):
        mitigated(qnode_of(energy), qml.device("default.qubit"))


def test_gradients_pass_through_feed_forward_and_outcomes_can_be_returned():
    @qml.qnode(qml.device("default.qubit"))
    def ideal(x):
        qml.RY(x, 0)
        qml.RY(0.9, 2)
        first, second = qml.measure(0, reset=True), qml.measure(2)
        qml.cond(first, qml.X)(1)
        return qml.expval(qml.Z(1)), qml.expval(first * (1 - second))

    def slopes(qnode):
        return qml.jacobian(lambda x: pnp.stack(qnode(x)))(pnp.array(1.1))

    qnode = mitigated(ideal, "local", seed=5)
    assert qnode(1.1) == pytest.approx(ideal(1.1), abs=SIGMAS * PRECISION)
    assert slopes(qnode) == pytest.approx(slopes(ideal), abs=SIGMAS * PRECISION)


def test_tapes_without_angles_run_and_shots_are_not_dropped_in_silence():
    @qml.qnode(qml.device("default.qubit", wires=[1, 0, 2]), shots=10)
    def flipped():
        qml.X(1)
        return qml.probs()

    qnode = mitigated(flipped, "local", seed=6)
    with pytest.warns(UserWarning, match="shots are not used"):
        values = qml.execute([qml.workflow.construct_tape(qnode)()] * 2, qnode.device)
    assert np.array(values) == pytest.approx(np.eye(8)[[4, 4]], abs=SIGMAS * PRECISION)


def test_a_second_derivative_is_not_lost():
    ideal = qml.QNode(lambda x: (qml.RY(x, 0), qml.expval(qml.Z(0)))[1], qml.device("null.qubit"))
    with pytest.raises(plpec.PlpecError, match="max_diff"):
        qml.grad(qml.grad(mitigated(ideal, "local")))(pnp.array(0.4))
    qnode = mitigated(ideal.update(max_diff=2), "local", seed=7)
    curvature = qml.grad(qml.grad(qnode))(pnp.array(0.4))
    assert curvature == pytest.approx(-np.cos(0.4), abs=SIGMAS * PRECISION)


class Opaque(qml.operation.Operation):
    grad_method = "F"

    def decomposition(self):
        return [qml.RY(self.data[0], self.wires)]


def test_finite_differences_are_refused(runs):
    for method in ("finite-diff", "spsa"):
        with pytest.raises(plpec.PlpecError, match="finite differences"):
            mitigated(qnode_of(energy, diff_method=method), "local")([0.1, 0.2, 0.3])
    assert runs == []
    ideal = qml.QNode(lambda x: (Opaque(x, 0), qml.expval(qml.Z(0)))[1], qml.device("null.qubit"))
    with pytest.raises(plpec.PlpecError, match="Opaque has no parameter-shift rule"):
        qml.grad(mitigated(ideal, "local"))(pnp.array(0.3))


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda: qml.var(qml.Z("a")), "not linear"),
        (qml.state, "not samples or states"),
        (qml.counts, "not samples or states"),
        (lambda: qml.probs(op=qml.X("a")), "wires only"),
        (lambda: qml.probs(range(11)), "limit is 10"),
    ],
)
def test_what_is_no_expectation_value_is_refused_before_any_shot(returned, cause, runs):
    with pytest.raises(plpec.PlpecError, match=cause):
        mitigated(qnode_of(returned), "local")([0.1, 0.2, 0.3])
    assert runs == []


def test_pennylanes_optimiser_lowers_the_energy_of_h2(monkeypatch):
    """The benchmark at a coarse precision."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    h2 = importlib.import_module("pennylane_h2")
    ideal, lowest = h2.molecule()
    qnode = mitigated(ideal, h2.noisy_device(ideal), precision=0.015, seed=8, monitor=False)
    angle = h2.optimised(qnode, steps=1)
    assert ideal(angle) - lowest < (ideal(0.0) - lowest) / 2
    assert qnode(angle) == pytest.approx(ideal(angle), abs=SIGMAS * qnode.device.errors)
    assert qnode.device.results[0].unmitigated[0] - lowest > 0.1
