"""Dynamic circuits from the builder and from Stim, and their layers."""

import numpy as np
import pytest
import stim
from dynamic_reference import built, random_program, reference_values, terms_for
from hypothesis import given
from hypothesis import strategies as st

import plpec
from plpec import Layer, PlpecError, as_circuit
from plpec.extend import Builder
from plpec.files.circuit_json import circuit_from_json, circuit_to_json
from plpec.workflows.exact import exact_values


def small(circuit):
    """Whether its deferred form fits a quick state vector."""
    resets = sum(gate[0] == "reset" for layer in circuit.layers for gate in layer.gates)
    return circuit.records + resets <= 8


@given(st.integers(0, 10**6))
def test_a_built_circuit_has_the_values_of_density_matrices(seed):
    program = random_program(seed, length=12)
    circuit, terms = built(program), terms_for(program)
    if small(circuit):
        expected = reference_values(program, terms)
        assert exact_values(circuit, terms) == pytest.approx(expected, abs=1e-6)


def as_stim(program):
    """Stim writes a new record each time, so this also says which one each bit last got."""
    lines, records, count = [], {}, 0
    for name, *rest in program:
        if name == "measure":
            lines.append(f"M {rest[0]}")
            records[rest[1]], count = count, count + 1
        elif name == "if":
            letter, qubit, bits, parity = rest
            lines += [f"C{letter} rec[{records[bit] - count}] {qubit}" for bit in bits]
            lines += [] if parity else [f"{letter} {qubit}"]
        else:
            lines.append(" ".join(["R" if name == "reset" else name.upper(), *map(str, rest)]))
    return stim.Circuit("\n".join(lines)), records


@given(st.integers(0, 10**6))
def test_a_stim_circuit_has_the_values_of_density_matrices(seed):
    program = random_program(seed, length=30, clifford=True)
    (source, records), terms = as_stim(program), terms_for(program)
    renamed = [
        " ".join(f"C{records[int(f[1:])]}" if f[0] == "C" else f for f in term.split())
        for term in terms
    ]
    expected = reference_values(program, terms)
    assert exact_values(as_circuit(source), renamed) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "H 0\nCX 0 1\nMX 0\nCZ rec[-1] 1\nMX 1\nMX 0",
        "RY 0\nMY !0\nCY rec[-1] 1\nM 1 \nMY 0",
        "X 0\nMR 0\nXCZ 1 rec[-1]\nM 0 1",
        "RX 0\nZ 0\nMRX 0\nYCZ 1 rec[-1]\nMX 0\nM !1",
        "MPAD 1 0\nCX rec[-2] 0 rec[-1] 1\nH 2\nMRY 2\nCZ 2 rec[-1]\nM 0 1\nMY 2",
        "H 0\nREPEAT 3 {\nCX 0 1\nMR 1\n}\nCX rec[-3] 0\nM 0",
    ],
)
def test_the_bits_of_a_stim_circuit_are_those_that_stim_samples(text):
    samples = stim.Circuit(text).compile_sampler(seed=0).sample(4000)
    bits = range(2 * text.startswith("MPAD"), samples.shape[1])
    pairs = [(a, b) for a in bits for b in bits if a <= b]
    seen = [1 - 2 * np.logical_xor.reduce(samples[:, list({a, b})], 1).mean() for a, b in pairs]
    terms = [f"C{a}" if a == b else f"C{a} C{b}" for a, b in pairs]
    assert exact_values(as_circuit(text + "\n"), terms) == pytest.approx(seen, abs=5 / 4000**0.5)


def test_final_measurements_are_dropped_and_their_bits_read_the_qubits():
    circuit = as_circuit("H 0\nCX 0 1\nM 1 0\nMX 2\n")
    assert not circuit.is_dynamic
    assert exact_values(circuit, ["X0 X1", "C0 C1", "C1 Z0", "C0", "C2"]) == pytest.approx(
        [1, 1, 1, 0, 0]
    )
    with pytest.raises(PlpecError, match="C1 is the final measurement of qubit 0"):
        exact_values(circuit, "X0 C1")
    with pytest.raises(PlpecError, match=r"C3, which no measurement.*C0, C1, C2"):
        exact_values(circuit, "C3")


def test_reading_past_a_dropped_measurement_warns_in_a_dynamic_circuit():
    circuit = as_circuit("H 0 2\nM 2 0\nCX rec[-1] 1\n")
    with pytest.warns(plpec.PlpecWarning, match="X2 is read on the state before"):
        assert exact_values(circuit, ["X0", "X2"]) == pytest.approx([0, 1])


def test_rounds_share_their_layers_whichever_bits_they_write():
    circuit = as_circuit("REPEAT 5 {\nCX 0 1 2 3\nMR 1 3\nCX rec[-1] 2\n}\n")
    assert (len(circuit.unique_layers), circuit.records) == (3, 10)
    assert circuit_from_json(circuit_to_json(circuit)).layers == circuit.layers


def test_measurements_and_their_corrections_share_one_layer():
    text = "H 1\nCX 1 2 0 1\nM !1\nCX rec[-1] 2\nH 0\nM 0\nCZ rec[-1] 2\n"
    *_, last = as_circuit(text).layers
    assert last == Layer([("measure", 0), ("measure", 1), ("x_if", 2, [1]), ("z_if", 2, [0])])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("MZZ 0 1\nH 0", "MZZ.*ancilla"),
        ("M(0.1) 0\nH 0", "noise"),
        ("CX sweep[0] 1", "only a record"),
        ("M 0\nCX rec[-2] 1", "before the first measurement"),
    ],
)
def test_what_stim_cannot_mitigate_is_refused(text, cause):
    with pytest.raises(PlpecError, match=cause):
        as_circuit(text + "\n")


def test_a_front_end_that_names_no_bit_keeps_its_refusal():
    builder = Builder([0])
    builder.measure(0)
    with pytest.raises(PlpecError, match="mid-circuit measurement of qubit 0"):
        builder.clifford("h", 0)


@pytest.mark.parametrize(
    ("gates", "cause"),
    [
        ([("measure", 0), ("cx", 1, 2)], "no two-qubit gate"),
        ([("measure", 0), ("reset", 0)], "used twice"),
        ([("measure", 0, 1)], "takes one qubit"),
        ([("x_if", 0, 1)], "whose records decide"),
        ([("x_if", 0, [1, 1])], "depends on no record"),
    ],
)
def test_a_bad_dynamic_layer_is_refused(gates, cause):
    with pytest.raises(PlpecError, match=cause):
        Layer(gates)


def test_a_plugin_of_an_earlier_release_never_sees_a_dynamic_circuit():
    class Old(plpec.extend.Device):
        def layout(self, circuits, hint):
            raise AssertionError

        check = run = route = layout

    for call in (lambda c, b: plpec.mitigate(c, "Z0", b), plpec.learn):
        with pytest.raises(PlpecError, match="has a mid-circuit measurement of qubit 0"):
            call("H 0\nM 0\nH 0\n", Old())
