"""The equivalent forms of a slot, and the pulse errors that they average."""

import zlib
from dataclasses import replace

import cirq
import numpy as np
import pytest
from faulty_pulses import deviations, faulty_sx
from qiskit.circuit.library import RGate, RZGate, UGate
from qiskit.quantum_info import random_unitary
from qiskit.transpiler import Target

from plpec import Circuit, Layer
from plpec.execution.batch import twirled, untouched
from plpec.execution.costs import CLIFFORD_ANGLE_BYTES
from plpec.ir.circuit import identity_slots
from plpec.ir.pauli import MATRICES
from plpec_cirq.compiler import circuits
from plpec_qiskit.slots import RZ_SX, slot_forms

GATES = {
    "generic": random_unitary(2, seed=1).data,
    "rx": RGate(0.3, 0).to_matrix(),
    "identity": np.eye(2, dtype=complex),
    "rz": RZGate(0.7).to_matrix(),
    "flip": RGate(np.pi, 0.4).to_matrix(),
    "h": UGate(np.pi / 2, 0, np.pi).to_matrix(),
}
ERROR = 1e-3


def batch_of(gate, instances):
    """One slot between Paulis that are drawn freely, as in the middle of a circuit."""
    rng = np.random.default_rng(5)
    batch = twirled(Circuit((0,), (), gate.reshape(1, 1, 2, 2)), instances, 1, rng)
    return replace(batch, before=rng.integers(4, size=batch.before.shape, dtype=np.uint8))


def error_vectors(batch, run):
    """For each instance, the small rotation by which `run` misses the undressed gate."""
    undressed = MATRICES[batch.after.ravel()] @ run @ MATRICES[batch.before.ravel()]
    misses = batch.circuit.slots[0, 0].conj().T @ undressed
    traces = np.einsum("pij,nji->np", MATRICES, misses)
    return (2j * traces[:, 1:] / traces[:, :1]).real


def with_faulty_pulses(form, batch, phase, over_rotation):
    """Every gate but rz turns too far, and is followed by a small rz."""

    def slot(angles):
        product = np.eye(2)
        for gate in form.gates(*angles):
            matrix = gate.to_matrix()
            if gate.name != "rz":
                matrix = matrix / np.sqrt(np.linalg.det(matrix))
                if gate.name == "r":
                    matrix = RGate(gate.params[0] * (1 + over_rotation), gate.params[1]).to_matrix()
                else:
                    matrix = matrix * np.sign(np.trace(matrix).real)
                    values, vectors = np.linalg.eig(matrix)
                    matrix = (vectors * values ** (1 + over_rotation)) @ vectors.conj().T
                matrix = RZGate(phase).to_matrix() @ matrix
            product = matrix @ product
        return product

    distinct, rows = np.unique(form.angles(batch).reshape(-1, 3), axis=0, return_inverse=True)
    return np.array([slot(angles) for angles in distinct])[rows.ravel()]


def assert_zero_on_average(vectors):
    assert abs(vectors).max() > ERROR / 2
    second_order = 10 * ERROR**2
    tolerance = 4 * vectors.std(axis=0) / np.sqrt(len(vectors)) + second_order
    assert np.all(abs(vectors.mean(axis=0)) < tolerance)


@pytest.mark.parametrize("gate", GATES)
def test_every_form_is_the_dressed_gate(gate):
    batch = batch_of(GATES[gate], 500)
    run = np.array([UGate(*angles).to_matrix() for angles in batch.angles().reshape(-1, 3)])
    assert abs(error_vectors(batch, run)).max() < 1e-9


@pytest.mark.parametrize("gate", GATES)
@pytest.mark.parametrize("names", ["rz sx", "rz rx", "rz ry", "rz sxdg", "r"])
def test_errors_of_fixed_pulses_average_out(names, gate):
    form = next(slot_forms(Target.from_configuration(names.split(), 1)))
    batch = batch_of(GATES[gate], 4000)
    for phase, over_rotation in (ERROR, 0), (0, ERROR):
        run = with_faulty_pulses(form, batch, phase, over_rotation)
        assert_zero_on_average(error_vectors(batch, run))


@pytest.mark.parametrize("gate", ["identity", "rz", "flip", "h"])
def test_over_rotation_of_cirqs_one_pulse_averages_out_at_quarter_turns(gate):
    batch = batch_of(GATES[gate], 600)
    pulses = [circuit[0].operations[0].gate for circuit in circuits(batch, [cirq.q(0)])]
    too_far = [
        cirq.PhasedXZGate(
            x_exponent=pulse.x_exponent * (1 + ERROR),
            z_exponent=pulse.z_exponent,
            axis_phase_exponent=pulse.axis_phase_exponent,
        )
        for pulse in pulses
    ]
    assert_zero_on_average(error_vectors(batch, np.array([cirq.unitary(g) for g in too_far])))


def test_an_idle_slots_pulse_noise_favours_neither_x_nor_y():
    batch = batch_of(GATES["identity"], 4000)
    x, y, _ = error_vectors(batch, with_faulty_pulses(RZ_SX, batch, 0, ERROR)).T ** 2
    assert x.mean() == pytest.approx(y.mean(), abs=4 * np.std(x - y) / np.sqrt(len(x)))


def idle_circuit():
    layer = Layer([("cz", q, q + 1) for q in range(0, 10, 2)])
    return Circuit(tuple(range(10)), (layer,) * 20, identity_slots(21, 10))


def test_forms_follow_from_the_seed_and_differ_along_every_axis():
    batch = twirled(idle_circuit(), 20, 1, np.random.default_rng(0))
    alike = replace(batch, before=0 * batch.before, after=0 * batch.after + 1)
    angles = alike.angles()
    assert np.array_equal(angles, replace(alike).angles())
    assert not np.array_equal(angles, replace(alike, seed=batch.seed + 1).angles())
    assert all(np.ptp(angles[..., 2], axis=axis).mean() > np.pi for axis in range(3))


def test_an_untouched_batch_has_the_plain_angles():
    assert not untouched(idle_circuit()).angles().any()


def test_clifford_angles_stay_exact_and_compress_as_forecast():
    values = RZ_SX.angles(twirled(idle_circuit(), 100, 1, np.random.default_rng(0)))
    assert not np.any(values % (np.pi / 2))
    in_base64 = len(zlib.compress(values.tobytes())) * 4 / 3
    assert in_base64 < CLIFFORD_ANGLE_BYTES * values.size


def test_a_phase_error_in_sx_stays_within_the_error_bars():
    offs, errors = deviations(faulty_sx(phase=0.005), seed=0)
    assert np.all(abs(offs) < 3.5 * errors)  # six values, so a false alarm has a chance of 0.3%
