"""Dynamic circuits from Qiskit, OpenQASM 2 and 3, and QPY, against density matrices."""

import functools
import io
import itertools
import warnings

import numpy as np
import pytest
from dynamic_reference import random_program, reference_values, terms_for
from helpers import reference_data
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3, qpy, transpile
from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from plpec import PlpecError, PlpecWarning, as_circuit
from plpec.workflows.exact import exact_values
from plpec_qiskit.qpy import read_bytes

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[4] q;\nbit[3] c;\n'
MEASURED = HEAD + "h q[0:1]; c[0:1] = measure q[0:1];\n"  # c[2] is never written


def as_qiskit(program):
    circuit = QuantumCircuit(3, 4)
    for name, *rest in program:
        if name == "if":
            letter, qubit, bits, parity = rest
            odd = functools.reduce(expr.bit_xor, [expr.lift(circuit.clbits[k]) for k in bits])
            with circuit.if_test(odd if parity else expr.logic_not(odd)):
                getattr(circuit, letter.lower())(qubit)
        else:
            getattr(circuit, name)(*(rest[::-1] if name in ("rx", "ry") else rest))
    return circuit


def as_qasm2(program):
    lines = ['OPENQASM 2.0; include "qelib1.inc"; qreg q[3];']
    lines += [f"creg {name}[1];" for name in "dcba"]  # numbered as declared, not by name
    for name, *rest in program:
        if name == "if":
            letter, qubit, bits, parity = rest
            for k, bit in enumerate(bits):
                lines.append(
                    f"if ({'dcba'[bit]}=={1 if k else parity}) {letter.lower()} q[{qubit}];"
                )
        elif name == "measure":
            lines.append(f"measure q[{rest[0]}] -> {'dcba'[rest[1]]}[0];")
        elif name in ("rx", "ry"):
            lines.append(f"{name}({rest[1]}) q[{rest[0]}];")
        else:
            lines.append(f"{name} {', '.join(f'q[{qubit}]' for qubit in rest)};")
    return "\n".join(lines)


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    return read_bytes(file.getvalue())


FORMS = {
    "qiskit": as_qiskit,
    "qasm2": as_qasm2,
    "qasm3": lambda program: qasm3.dumps(as_qiskit(program)),
    "qpy": lambda program: through_qpy(as_qiskit(program)),
    "native": lambda program: transpile(
        as_qiskit(program), basis_gates=["rz", "sx", "cz"], optimization_level=0
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_random_programs_have_the_values_of_density_matrices(form):
    for seed in range(12):
        program = random_program(seed, length=12)
        terms = terms_for(program)
        values = exact_values(as_circuit(FORMS[form](program)), terms)
        assert values == pytest.approx(reference_values(program, terms), abs=1e-6), seed


def test_a_laid_out_circuit_keeps_its_bits():
    line = CouplingMap.from_line(4)
    for seed in range(4):
        program = random_program(seed, length=12)
        placed = transpile(
            as_qiskit(program),
            coupling_map=line,
            initial_layout=[3, 0, 1],
            optimization_level=0,
            seed_transpiler=0,
        )
        ends, terms = placed.layout.final_index_layout(), terms_for(program)
        moved = [
            " ".join(f if f[0] == "C" else f"{f[0]}{ends[int(f[1:])]}" for f in term.split())
            for term in terms
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "In transpiling")
            values = exact_values(as_circuit(placed), moved)
        assert values == pytest.approx(reference_values(program, terms), abs=1e-6)


def measured(values=None):
    """Bits 0 and 1 hold these values, or random ones. Bit 2 is never written."""
    circuit = QuantumCircuit(QuantumRegister(4, "q"), ClassicalRegister(3, "c"))
    for qubit in range(2):
        circuit.ry(np.pi * (values[qubit] if values else 0.5), qubit)
        circuit.measure(qubit, qubit)
    return circuit


CONDITIONS = [
    (lambda c: (c[0], 0), lambda a, b: not a),
    (lambda c: (c, 5), lambda a, b: False),
    (lambda c: expr.bit_not(expr.bit_xor(c[0], c[1])), lambda a, b: a == b),
    (lambda c: expr.equal(c[0], c[1]), lambda a, b: a == b),
    (lambda c: expr.not_equal(c[1], True), lambda a, b: not b),
    (lambda c: expr.index(c, 1), lambda a, b: b),
    (lambda c: expr.equal(expr.bit_and(c, 6), 2), lambda a, b: b),
    (lambda c: expr.logic_not(expr.shift_right(c, 1)), lambda a, b: not b),
    (lambda c: expr.equal(expr.shift_left(c, 2), 4), lambda a, b: a),
    (lambda c: expr.equal(expr.cast(c[0], types.Uint(2)), 1), lambda a, b: a),
    (lambda c: expr.logic_or(c[2], c[1]), lambda a, b: b),
    (lambda c: expr.logic_and(c[0], expr.logic_not(c[2])), lambda a, b: a),
]


@pytest.mark.parametrize(("condition", "truth"), CONDITIONS)
def test_a_parity_is_recognised_however_it_is_written(condition, truth):
    for values in itertools.product([0, 1], repeat=2):
        circuit = measured(values)
        with circuit.if_test(condition(circuit.cregs[0])) as otherwise:
            circuit.x(2)
        with otherwise:
            circuit.y(3)
        sign = -1 if truth(*values) else 1
        for source in (circuit, qasm3.dumps(circuit)):
            assert exact_values(as_circuit(source), ["Z2", "Z3"]) == pytest.approx([sign, -sign])


@pytest.mark.parametrize(
    ("text", "term"),
    [
        ("if (c[0] ^ c[1] == 1) x q[2];", "Z2 C0 C1"),
        ('if (c[1:2] == "01") x q[2];', "Z2 C1"),
        ("if (int[1](c[0]) != 0) { z q[2]; } else { y q[2]; } x q[2];", "Z2 C0"),
        ("for int i in [0:1] { if (bool(c & (1 << i))) x q[2]; }", "Z2 C0 C1"),
        ("bit d = measure q[1]; let e = d; if (e) x q[2];", "Z2 C3"),
    ],
)
def test_conditions_written_by_hand_in_openqasm_3(text, term):
    assert exact_values(as_circuit(MEASURED + text), [term, "Z2"]) == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("body", "letters"),
    [
        (lambda c: (c.sx(2), c.barrier(), c.sx(2), c.rz(np.pi, 3), c.id(3)), "XZ"),
        (lambda c: c.pauli("YZ", [2, 3]), "ZY"),
        (lambda c: c.rzx(np.pi, 2, 3), "ZX"),
        (lambda c: (c.h(2), c.z(2), c.h(2), c.x(3), c.x(3)), "XI"),
    ],
)
def test_a_branch_may_hold_any_gates_that_make_a_pauli(body, letters):
    circuit = measured()
    circuit.ry(0.7, [2, 3])
    with circuit.if_test((0, 1)):
        body(circuit)
    for qubit, letter in enumerate(letters, 2):
        for axis, size in (("X", np.sin(0.7)), ("Z", np.cos(0.7))):
            term = f"{axis}{qubit}" + ("" if letter in ("I", axis) else " C0")
            assert exact_values(as_circuit(circuit), [term]) == pytest.approx([size])


def test_a_delay_in_a_branch_is_dropped_with_the_usual_warning():
    with pytest.warns(UserWarning, match="delays are dropped"):
        circuit = as_circuit(MEASURED + "if (c[0]) { delay[20ns] q[2]; x q[2]; }")
    assert exact_values(circuit, ["Z2 C0"]) == pytest.approx([1])


def test_bits_are_followed_into_instructions_loops_and_boxes():
    inner = QuantumCircuit(2, 2)
    inner.measure([0, 1], [1, 0])
    body = QuantumCircuit(2, 1)
    body.measure(0, 0)
    with body.if_test((0, 1)):
        body.x(1)
    circuit = QuantumCircuit(4, 5)
    for qubit in range(3):
        circuit.ry(0.4 * (qubit + 1), qubit)
    circuit.for_loop(range(3), None, body, [2, 3], [4])
    with circuit.box():
        circuit.append(inner.to_instruction(), [0, 1], [3, 1])
    values = exact_values(as_circuit(circuit), ["C1", "C3", "C4", "C4 Z3"])
    assert values == pytest.approx(np.cos([0.4, 0.8, 1.2, 0]))


def test_ibms_own_measurements_and_resets_also_from_qpy():
    ibm = pytest.importorskip("qiskit_ibm_runtime.circuit")
    circuit = QuantumCircuit(3, 2)
    circuit.ry(0.8, [0, 1, 2])
    circuit.append(ibm.MidCircuitMeasure(), [0], [1])
    circuit.append(ibm.MeasureReset(), [1], [0])
    circuit.append(ibm.MidCircuitReset(), [2])
    circuit.x(0)
    for each in (as_circuit(circuit), through_qpy(circuit)):
        values = exact_values(each, ["C0", "C1", "C1 Z0", "Z1", "Z2"])
        assert values == pytest.approx([np.cos(0.8), np.cos(0.8), -1, 1, 1])


def test_an_instruction_of_the_users_is_not_taken_for_ibms_by_its_name():
    own = QuantumCircuit(1, 1, name="measure_x")
    own.h(0)
    own.measure(0, 0)
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.append(own.to_instruction(), [0], [0])
    assert exact_values(as_circuit(circuit), ["C0"]) == pytest.approx([1])


def test_initialize_in_mid_circuit_resets_the_qubit():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.initialize([0.6, 0.8], 1)
    values = exact_values(as_circuit(circuit), ["X1", "Z0 Z1", "X0 X1"])
    assert values == pytest.approx([0.96, 0, 0])


def test_an_evolution_which_is_read_twice_keeps_the_records():
    circuit = measured()
    with circuit.if_test((1, 1)):
        circuit.x(2)
    terms = SparsePauliOp(["IXX", "IYY", "ZZI"], [1, 1, 0.5])
    circuit.append(PauliEvolutionGate(terms, 0.3), [2, 3, 0])
    circuit.measure(2, 2)
    values = exact_values(as_circuit(circuit), ["C1 C2 Z3", "C2 C1"])
    assert values == pytest.approx([1, (1 + np.cos(4 * 0.3)) / 2])


def test_only_final_measurements_are_the_trace_of_a_layout():
    circuit = QuantumCircuit(2, 4)
    circuit.measure([0, 1], [0, 1])
    circuit.h([0, 1])
    assert as_circuit(circuit).origin.measured == ()
    circuit.measure([1, 0], [2, 3])
    assert as_circuit(circuit).origin.measured == (1, 0)


def branch(body, condition=lambda c: (c[0], 1)):
    circuit = measured()
    with circuit.if_test(condition(circuit.cregs[0])):
        body(circuit)
    return circuit


def flip(circuit):
    circuit.x(2)


def nested(circuit):
    with circuit.if_test((1, 1)):
        flip(circuit)


def looped():
    circuit = measured()
    with circuit.while_loop((0, 1)):
        circuit.measure(0, 0)
    return circuit


def switched():
    circuit = measured()
    with circuit.switch(circuit.clbits[0]) as case, case(1):
        flip(circuit)
    return circuit


def stored():
    circuit = measured()
    circuit.store(circuit.clbits[0], True)
    with circuit.if_test((circuit.clbits[0], 1)):
        flip(circuit)
    return circuit


def test_a_store_that_no_if_follows_is_passed_over():
    circuit = QuantumCircuit(1, 1)
    circuit.store(circuit.clbits[0], True)
    with pytest.warns(PlpecWarning, match="store is ignored"):
        assert not as_circuit(circuit).layers


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        (branch(flip, lambda c: (c, 2)), "compares a register.*one if for each bit"),
        (branch(flip, lambda c: expr.logic_and(c[0], c[1])), "an AND of bits"),
        (branch(flip, lambda c: expr.bit_or(c[0], c[1])), "an OR of bits"),
        (branch(flip, lambda c: expr.less(c, 2)), "uses the operator"),
        (branch(lambda c: c.s(2)), "applies s, which is not a Pauli.*quantum-controlled"),
        (branch(lambda c: c.rx(3.14, 2)), "applies rx, which is not a Pauli"),
        (branch(lambda c: c.cx(2, 3)), "applies cx, which is not a Pauli"),
        (branch(lambda c: c.rz(Parameter("t"), 2)), "rz with a parameter"),
        (branch(lambda c: c.measure(2, 2)), "holds a measurement"),
        (branch(lambda c: c.reset(2)), "holds a reset"),
        (branch(nested), "holds another if"),
        (branch(lambda c: c.store(c.clbits[1], True)), "store"),
        (looped(), "while_loop on .*fixed number"),
        (switched(), "switch_case on .*one if for each bit"),
        (stored(), "the store.*XOR"),
    ],
)
def test_other_classical_control_is_refused_with_its_rewrite(circuit, cause):
    with pytest.raises(PlpecError, match=cause):
        as_circuit(circuit)
    # Qiskit exports a switch by way of an integer variable, which is refused first.
    in_text = "variables are not" if "switch" in cause else cause
    with pytest.raises(PlpecError, match=in_text) as refusal:
        as_circuit(qasm3.dumps(circuit))
    assert "line" in str(refusal.value)


def test_a_variable_or_an_opaque_instruction_is_refused():
    circuit = measured()
    with circuit.if_test(circuit.add_input("flag", types.Bool())):
        flip(circuit)
    with pytest.raises(PlpecError, match="if_else on qubit 2: its condition reads a variable"):
        as_circuit(circuit)
    with pytest.raises(PlpecError, match="mystery"):
        as_circuit(branch(lambda c: c.append(Instruction("mystery", 1, 0, []), [2])))


def test_an_outside_circuit_that_measures_each_qubit_twice_agrees_with_aer():
    from qiskit_aer import AerSimulator

    path, shots = reference_data("circuits/bb84_n8.qasm"), 4000
    job = AerSimulator().run(
        QuantumCircuit.from_qasm_file(path), shots=shots, memory=True, seed_simulator=0
    )
    bits = np.array([shot.split()[::-1] for shot in job.result().get_memory()], int)
    values = exact_values(as_circuit(path), [f"C{bit}" for bit in range(8)])
    assert values == pytest.approx(1 - 2 * bits.mean(axis=0), abs=5 / shots**0.5)
