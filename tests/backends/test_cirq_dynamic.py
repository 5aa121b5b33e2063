"""Dynamic circuits from Cirq, and on Cirq's samplers."""

import itertools
from dataclasses import replace

import cirq
import numpy as np
import pytest
import qsimcirq
import sympy
from dynamic_reference import (
    assert_runs_right,
    built,
    planted_on,
    random_program,
    reference_values,
    terms_for,
)
from helpers import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st

from plpec import Layer, NoiseModel, PlpecError, as_backend, as_circuit, mitigate
from plpec.execution.batch import twirled, untouched, untwirled
from plpec.workflows.exact import exact_values
from plpec_cirq.frontend import read_text

a, b, c = LINE = cirq.LineQubit.range(3)
m, n = sympy.symbols("m n")
w = sympy.IndexedBase("w")
GATES = {"h": cirq.H, "s": cirq.S, "cx": cirq.CNOT, "cz": cirq.CZ, "reset": cirq.ResetChannel()}


def as_cirq(program):
    """The circuit, and the number that each of the program's bits last got."""
    circuit = cirq.Circuit()
    for name, *rest in program:
        if name == "measure":
            circuit.append(cirq.measure(LINE[rest[0]], key=f"k{rest[1]}"))
        elif name == "if":
            letter, qubit, bits, parity = rest
            odd = sympy.Xor(*(sympy.Symbol(f"k{bit}") for bit in bits))
            pauli = getattr(cirq, letter)(LINE[qubit])
            circuit.append(pauli.with_classical_controls(odd if parity else ~odd))
        elif name in GATES:
            circuit.append(GATES[name](*(LINE[qubit] for qubit in rest)))
        else:
            circuit.append(getattr(cirq, name)(rest[1])(LINE[rest[0]]))
    keys = [op.gate.key for op in circuit.all_operations() if cirq.is_measurement(op)]
    return circuit, {key[1:]: number for number, key in enumerate(sorted(keys))}


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_a_cirq_circuit_has_the_values_of_density_matrices(seed, clifford):
    program = random_program(seed, length=24 if clifford else 9, clifford=clifford)
    (source, numbers), terms = as_cirq(program), terms_for(program)
    renamed = [
        " ".join(f"C{numbers[f[1:]]}" if f[0] == "C" else f for f in term.split()) for term in terms
    ]
    expected = reference_values(program, terms)
    for circuit in (as_circuit(source), read_text(cirq.to_json(source))):
        assert exact_values(circuit, renamed) == pytest.approx(expected, abs=1e-6)


def x_if(*conditions):
    return cirq.X(c).with_classical_controls(*conditions)


def subcircuit(*operations, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(operations), **options)


APART = [cirq.M(a, key="m"), cirq.M(b, key="n")]
TOGETHER = [cirq.M(a, b, key="w")]
REPEATED = [cirq.M(a, key="m"), cirq.M(b, key="m")]
FIRST = cirq.KeyCondition(cirq.MeasurementKey("m"), 0)
ROUND = subcircuit(cirq.M(b, key="m"), x_if("m"), cirq.CNOT(a, b))
SCOPED = ROUND.repeat(2, use_repetition_ids=True)
MINUS_Y = cirq.PauliMeasurementGate(-cirq.DensePauliString("Y"), key="m")


@pytest.mark.parametrize(
    "operations",
    [
        [REPEATED, x_if("m")],
        [REPEATED, x_if(FIRST)],
        [APART, x_if(sympy.Eq(m, n))],
        [APART, x_if(sympy.Xor(sympy.Eq(m, 0), n))],
        [APART, x_if(m, sympy.Ne(m, 0))],
        [TOGETHER, x_if(sympy.Xor(w[0], w[1]))],
        [TOGETHER, x_if(sympy.Eq(w[0], 0))],
        [TOGETHER, x_if(cirq.BitMaskKeyCondition("w", bitmask=2))],
        [TOGETHER, x_if(cirq.BitMaskKeyCondition("w", bitmask=1, equal_target=True))],
        [cirq.M(a, b, key="w", invert_mask=(True,)), x_if(sympy.Xor(w[0], w[1]))],
        [cirq.rx(np.pi / 2)(a), MINUS_Y(a), x_if("m")],
        [APART, (cirq.Y(c) * cirq.Z(a) * cirq.X(b)).with_classical_controls("m")],
        [APART, cirq.ry(np.pi)(c).with_classical_controls("n").with_tags("tag")],
        [APART, subcircuit(cirq.H(c), cirq.Z(c), cirq.H(c)).with_classical_controls("m")],
        [cirq.M(a, key="m"), SCOPED, x_if("m")],
        [cirq.M(a, key="m"), ROUND.repeat(2, use_repetition_ids=False), x_if("m")],
        [APART, subcircuit(x_if("m"), measurement_key_map={"m": "n"})],
        [subcircuit(cirq.M(a, key="n"), SCOPED, x_if("n")).repeat(3, use_repetition_ids=True)],
        [subcircuit(TOGETHER, x_if(sympy.Xor(w[0], w[1])))],
    ],
)
def test_controls_do_what_they_do_in_cirqs_simulator(operations):
    for bits in itertools.product((0, 1), repeat=2):
        source = cirq.Circuit(cirq.X(a) ** bits[0], cirq.X(b) ** bits[1], operations)
        source.append(cirq.Moment(cirq.M(c, key="end")))
        (((outcome,),),) = cirq.Simulator(seed=0).run(source).records["end"]
        for circuit in (as_circuit(source), read_text(cirq.to_json(source))):
            assert exact_values(circuit, ["Z2"]) == pytest.approx([1 - 2 * int(outcome)])


def test_bits_number_the_measured_qubits_and_final_measurements_go():
    source = cirq.Circuit(
        cirq.X(b),
        cirq.M(b, a, key="k1"),
        cirq.X(a),
        cirq.M(a, key="k2"),
        cirq.H(b),
        cirq.M(b, key="k10"),
    )
    circuit = as_circuit(source)
    assert circuit.records == 2
    assert exact_values(circuit, ["C0", "C1", "C2", "X1"]) == pytest.approx([-1, 1, -1, -1])


@pytest.mark.parametrize("waits", [0, 3])
def test_a_bits_number_does_not_depend_on_how_moments_are_packed(waits):
    measurements = cirq.M(b, key="m"), cirq.M(a, key="n")
    source = cirq.Circuit(cirq.X(a), [cirq.Z(b)] * waits, measurements, x_if("n"))
    assert exact_values(as_circuit(source), ["C0", "C1", "Z2"]) == pytest.approx([1, -1, -1])


def test_a_measurement_before_one_in_another_basis_is_not_final():
    circuit = as_circuit(cirq.Circuit(MINUS_Y(a), cirq.M(a)))
    assert exact_values(circuit, ["C1", "C0 Y0"]) == pytest.approx([0, -1])


TELEPORT = cirq.Circuit(
    [cirq.ry(0.7)(a), cirq.H(b), cirq.CNOT(b, c), cirq.CNOT(a, b), cirq.H(a), APART],
    [x_if("n"), cirq.Z(c).with_classical_controls("m")],
)


def test_staggered_measurements_and_their_corrections_share_one_layer():
    assert [len(layer.gates) for layer in as_circuit(TELEPORT).layers] == [1, 1, 4]


@pytest.mark.parametrize(
    ("operations", "cause"),
    [
        ([APART, x_if("m", "n")], "an AND.*sympy.Xor"),
        ([APART, subcircuit(x_if("m")).with_classical_controls("n")], "an AND"),
        ([TOGETHER, x_if("w")], "an OR.*own key"),
        ([APART, x_if(m | n)], "not a parity"),
        ([TOGETHER, x_if(sympy.Eq(sympy.Symbol("w"), 2))], "not a parity"),
        ([TOGETHER, x_if(sympy.Eq(w[2], 1))], r"no bit w\[2\]"),
        ([x_if("m")], "no measurement before it has the key 'm'"),
        ([REPEATED, subcircuit(x_if(FIRST))], "drop the index"),
        ([APART, cirq.S(c).with_classical_controls("m")], r"S\(q\(2\)\).*controlled_by"),
        ([APART, cirq.CZ(b, c).with_classical_controls("m")], "controlled_by"),
        ([APART, (cirq.X(c) ** n).with_classical_controls("m")], "but a Pauli"),
        ([APART, cirq.reset(c).with_classical_controls("m")], "but a Pauli"),
        ([cirq.M(a, key="m", confusion_map={(0,): np.eye(2)}), x_if("m")], "is noise"),
        ([cirq.measure_single_paulistring(cirq.X(a) * cirq.X(b), key="m"), x_if("m")], "ancilla"),
    ],
)
def test_other_controls_are_refused_with_their_rewrite(operations, cause):
    with pytest.raises(PlpecError, match=cause):
        as_circuit(cirq.Circuit(operations))


@pytest.mark.parametrize("clifford", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_the_simulator_runs_planted_noise(seed, clifford):
    circuit = built(random_program(seed, clifford=clifford))
    noise = planted_on(circuit, seed, size=0.02, record=0.06)
    assert_runs_right(as_backend("cirq", noise=noise), circuit, noise, instances=10, shots=1000)


class Subclassed(cirq.Simulator):
    """It is given the compiled circuits themselves, as any other sampler is."""


@pytest.mark.parametrize(("sampler", "shots"), [(cirq.Simulator(), 500), (Subclassed(), 25)])
def test_a_sampler_runs_dynamic_circuits(sampler, shots):
    circuit = built(random_program(1))
    assert_runs_right(as_backend(sampler), circuit, NoiseModel({}), instances=6, shots=shots)


def test_a_simulators_readout_noise_is_the_same_in_dynamic_circuits():
    backend = as_backend(cirq.DensityMatrixSimulator(noise=cirq.amplitude_damp(0.15)))
    # Qubit 2 has as many moments in both, and only the second is run by Cirq's own simulator.
    ones = []
    for text in ("X 2\nM 0\nH 0 1\n", "X 2\nCZ 0 1\n"):
        bits = backend.run(replace(untouched(as_circuit(text)), shots=20_000))
        ones.append(((bits >> 2) & 1).mean())
    assert ones[0] == pytest.approx(ones[1], abs=5 * (0.5 / 20_000) ** 0.5)


@pytest.mark.parametrize("make", [lambda: "willow_pink", qsimcirq.QSimSimulator])
def test_a_sampler_without_controls_refuses_only_those(make):
    backend = as_backend(make())
    with pytest.raises(PlpecError, match="no classical control"):
        mitigate(TELEPORT, "Z2", backend)
    circuit = as_circuit("X 0\nMR 0\nX 1\n")
    backend.check(circuit)
    batch = twirled(circuit, 4, 25, np.random.default_rng(0))
    assert (untwirled(batch, backend.run(batch)) == 0b110).mean() > 0.75


def test_feed_forward_is_mitigated_under_a_simulators_own_noise():
    source = cirq.Circuit(
        cirq.ry(0.7)(a), cirq.M(a, key="m"), cirq.X(b).with_classical_controls("m")
    )
    sampler = cirq.DensityMatrixSimulator(noise=cirq.depolarize(0.015))
    result = mitigate(source, ["Z1", "Z0 Z1", "C0"], sampler, precision=0.02, seed=0)
    assert_agrees(result, [np.cos(0.7), 1, np.cos(0.7)])
    assert result.unmitigated[1] < 1 - 5 * result.errors[1]


@pytest.mark.parametrize("target", ["cirq", cirq.Simulator(), Subclassed()])
def test_feed_forward_on_no_record_yet_does_nothing(target):
    circuit = as_circuit("X 0\nM 0\nCX rec[-1] 1\n")
    in_learning = replace(circuit, layers=(Layer([("measure", 0), ("x_if", 1, [(0, 1)])]),))
    assert (as_backend(target).run(replace(untouched(in_learning), shots=5)) == 0b101).all()
