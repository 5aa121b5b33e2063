"""Dynamic circuits on the embedded simulator, against density matrices."""

import numpy as np
import pytest
from dynamic_reference import assert_runs_right, built, planted_on, random_program

import plpec
from plpec.execution.batch import twirled, untwirled


@pytest.mark.parametrize("clifford", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_twirled_instances_have_the_noisy_circuits_outcomes(seed, clifford):
    circuit = built(random_program(seed, length=12, clifford=clifford))
    noise = planted_on(circuit, seed, size=0.03, record=0.06)
    assert_runs_right(plpec.as_backend(noise=noise), circuit, noise, instances=200)


def test_a_native_rzz_may_stand_beside_a_measurement():
    rotation = [("cx", 0, 1), ("rx", 0, 0.7), ("cx", 0, 1)]
    program = [
        ("ry", 0, 1),
        ("h", 2),
        *rotation,
        ("cx", 2, 1),
        ("measure", 1, 0),
        ("if", "Y", 0, [0], 1),
        *rotation,
    ]
    circuit = plpec.as_circuit(built(program), fractional=True)
    assert sum(gate[0] == "rzz" for layer in circuit.layers for gate in layer.gates) == 2
    noise = planted_on(circuit, size=0.03)
    assert_runs_right(plpec.as_backend(noise=noise, fractional=True), circuit, noise, instances=200)


@pytest.mark.parametrize("angle", [np.pi / 2, 1.0])
def test_a_misread_record_steers_the_feed_forward_and_spares_the_qubit(angle):
    circuit = built([("ry", 2, angle), ("ry", 0, np.pi), ("measure", 0, 0), ("if", "X", 1, [0], 1)])
    backend = plpec.as_backend(readout_errors={0: (0.02, 0.18)})
    batch = twirled(circuit, 4000, 4, np.random.default_rng(0))
    bits = np.unpackbits(untwirled(batch, backend.run(batch)), axis=2, bitorder="little")
    final, target, _, record = bits[..., :4].reshape(-1, 4).T
    assert (target == record).all()
    # The twirl leaves the mean of the two errors, independently in the record and at the end.
    assert [record.mean(), (final & record).mean()] == pytest.approx([0.9, 0.81], abs=0.02)
