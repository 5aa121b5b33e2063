import io
import warnings

import cirq
import pytest
import stim
from helpers import same_up_to_phase, unitary
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap

from plpec import Layer, PlpecError, PlpecWarning, as_circuit

HEAD = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[3] q;\n'


def ladder():
    circuit = QuantumCircuit(3)
    circuit.rx(0.3, 0)
    circuit.cx(0, 1)
    circuit.cx(1, 2)
    return circuit


def assert_same(source, circuit):
    assert same_up_to_phase(unitary(as_circuit(source)), Operator(circuit).reverse_qargs().data)


def as_qpy(circuits, **options):
    qpy.dump(circuits, file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "rx(0.3) q[0]; for int i in [0:1] { cx q[i], q[i+1]; }",
        HEAD + "rx(0.3) q[0]; for int i in {2, 1} cx q[2-i], q[3-i];",
        HEAD + "rx(0.3) q[0]; for int i in [0:1] for int j in [i+1:i+1] cx q[i], q[j];",
        HEAD + "for int i in [0:1000000:3000000] { rx(0.075) q[0]; } cx q[0],q[1]; cx q[1],q[2];",
        HEAD + "for int i in [1:2] { rx(0.1*i) q[0]; } cx q[0],q[1]; cx q[1],q[2];",
        'include "stdgates.inc"; const int n = 3; const float a = 0.3; qubit[n] q; rx(a) q[0];'
        "for uint i in [1:n-1] { cx q[i-1], q[i]; }",
        "U(0.3, -pi/2, pi/2) $0; ctrl @ U(pi, 0, pi) $0, $1; ctrl @ U(pi, 0, pi) $1, $2;",
        'include "qelib1.inc"; qreg qubit[3]; rx(0.3) qubit[0];'
        "cx qubit[0], qubit[1]; cx qubit[1], qubit[2];",
    ],
)
def test_loops_constants_and_missing_version_lines(text):
    assert_same(text, ladder())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("h $999999999;", "limit is 100,000"),
        ("qubit[100000*1000] q;", "limit is 100,000"),
        ("OPENQASM 3; qreg q[100000*1000];", "limit is 100,000"),
        (HEAD + "bit[100000*1000] c;", "classical bits"),
        (HEAD + "for int i in [0:9999] for int j in [0:9999] x q[0];", "2,000,000 gates"),
        (HEAD + "for int i in [0:9999] for int j in [0:9999] x q[i-i+j-j];", "2,000,000 gates"),
        (HEAD + "for int i in [0:99999999999*99999999999] {}", "2,000,000 gates"),
        (HEAD + "for int i in [0:999999] x q;", "2,000,000 gates"),
        (HEAD + "ctrl(999999999) @ x q[0], q[1];", "line 4.*too few qubits"),
        (HEAD + "x q[2:1];", "line 4.*no qubits"),
        (HEAD + "for int i in [0:2] { x q[0]; break; }", "break_loop.*classical control"),
        (HEAD + "for int i in [0:2] { x q[i]; break; }", "break_loop.*classical control"),
        (HEAD + "for int i in [0:2] { x q[i+1]; }", "out of range"),
        ('{"format": "plpec-noise"}', "no Cirq circuit"),
    ],
)
def test_text_is_refused_for_its_true_reason(text, cause):
    with pytest.raises(PlpecError, match=cause):
        as_circuit(text)


def test_an_angle_rounded_by_integer_division_warns():
    with pytest.warns(PlpecWarning, match="line 4.*quotient of integers"):
        assert_same(HEAD + "rx(1/2*pi) q[0];", QuantumCircuit(3))
    with warnings.catch_warnings(action="error"):
        as_circuit(HEAD + "gate g(a) b { rx(a/2) b; } g(4/2 + 1.0/2 - pi/2) q[0];")


def test_nested_qiskit_loops_are_counted_before_they_are_unrolled():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(10**4)), circuit.for_loop(range(10**4)):
        circuit.x(0)
    with pytest.raises(PlpecError, match="2,000,000 gates"):
        as_circuit(circuit)


def test_physical_qubits_keep_their_numbers_and_come_from_no_earlier_circuit():
    circuit = as_circuit('include "stdgates.inc"; x $5; cx $5, $6;')
    assert circuit.layers == (Layer([("cx", 5, 6)]),)
    assert (circuit.origin.laid_out, circuit.origin.final_layout) == (True, None)


@pytest.mark.parametrize("version", range(qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION + 1))
def test_qpy_keeps_the_circuit_and_its_layout(version, tmp_path):
    placed = transpile(ladder(), coupling_map=CouplingMap.from_line(4), initial_layout=[3, 2, 1])
    for name in ("c.qpy", "c.dat"):
        (tmp_path / name).write_bytes(as_qpy(placed, version=version))
        assert_same(tmp_path / name, placed)
        assert as_circuit(tmp_path / name).origin.final_layout == (3, 2, 1)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (as_qpy([ladder(), ladder()]), "2 circuits.*sweep"),
        (as_qpy(ladder())[:12], "cannot read this QPY"),
        (as_qpy(ladder())[:-40], "cannot read this QPY"),
        (as_qpy(ladder()).replace(b"\0\0\0\3", b"\x7f\0\0\3", 1), "limit is 100,000"),
    ],
    ids=["two", "no header", "truncated", "vast"],
)
def test_bad_qpy_is_refused(data, cause, tmp_path):
    (tmp_path / "c.qpy").write_bytes(data)
    with pytest.raises(PlpecError, match=rf"c\.qpy.*{cause}"):
        as_circuit(tmp_path / "c.qpy")


def test_cirq_json_is_known_by_its_content(tmp_path):
    a, b, c = cirq.LineQubit.range(3)
    text = cirq.to_json(cirq.Circuit(cirq.rx(0.3)(a), cirq.CX(a, b), cirq.CX(b, c)))
    assert_same(text.replace("\n", ""), ladder())
    for name in ("c.json", "c.txt"):
        (tmp_path / name).write_text(text)
        assert_same(tmp_path / name, ladder())


def test_a_stim_comment_is_not_taken_for_openqasm():
    assert as_circuit("# costs $5; include it\nCZ 0 1").layers == (Layer([("cz", 0, 1)]),)


@pytest.mark.parametrize("text", ["S[T] 0\n", "REPEAT 2 {\nI[R_Z(theta=0.3*pi)] 0\n}"])
def test_a_tag_on_a_stim_gate_warns(text):
    for source in (text, stim.Circuit(text)):
        with pytest.warns(PlpecWarning, match="tags are ignored"):
            as_circuit(source)


def test_a_tag_on_an_annotation_does_not_warn():
    with warnings.catch_warnings(action="error"):
        assert len(as_circuit("CZ 0 1\nTICK[first]\nCZ 0 1").layers) == 2
