import json

import cirq
import numpy as np
import pytest
import stim
from helpers import brickwork, chain, ising, kicked_ising, reference_data, same_up_to_phase, unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, QuantumRegister, qasm2, qasm3, transpile
from qiskit.circuit import Gate, library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford, random_unitary

from plpec import Layer, PlpecError, as_circuit

seeds = st.integers(0, 10**6)


def assert_same(layered, circuit):
    assert same_up_to_phase(unitary(layered), Operator(circuit).reverse_qargs().data)


def gate_count(layered):
    return sum(len(layer.gates) for layer in layered.layers)


@given(seeds)
def test_any_qiskit_circuit_keeps_its_unitary(seed):
    circuit = random_circuit(4, 4, seed=seed)
    assert_same(as_circuit(circuit), circuit)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["cx", "cz", "rzz", "rxx", "rz", "rx", "h", "barrier"]),
            st.permutations(range(4)),
        ),
        max_size=30,
    )
)
def test_reordering_keeps_the_unitary_and_every_gate(operations):
    circuit, count = QuantumCircuit(4), 0
    for name, (a, b, *_) in operations:
        arguments = {
            "rzz": (0.3, a, b),
            "rxx": (0.7, a, b),
            "rz": (0.4, a),
            "rx": (0.5, a),
            "h": (a,),
        }
        getattr(circuit, name)(*arguments.get(name, (a, b)))
        count += {"cx": 1, "cz": 1, "rzz": 2, "rxx": 2}.get(name, 0)
    layered = as_circuit(circuit)
    assert_same(layered, circuit)
    assert gate_count(layered) == count


def test_gates_without_a_plain_definition():
    inner = QuantumCircuit(2, name="mine")
    inner.ch(0, 1)
    circuit = QuantumCircuit(QuantumRegister(1, "a"), QuantumRegister(3, "b"))
    circuit.append(inner.to_gate(), [3, 0])
    circuit.unitary(random_unitary(4, seed=1), [2, 0])
    circuit.unitary(random_unitary(8, seed=2), [1, 3, 0])
    circuit.append(random_clifford(2, seed=3), [1, 2])
    circuit.append(library.PermutationGate([1, 2, 0]), [0, 1, 2])
    circuit.append(library.PauliEvolutionGate(SparsePauliOp("XYZ"), 0.3), [0, 1, 3])
    circuit.append(library.SGate().control(2, annotated=True), [0, 1, 2])
    circuit.cx(0, 1, ctrl_state=0)
    circuit.mcx([0, 1, 2], 3)
    circuit.ecr(2, 1)
    circuit.dcx(3, 1)
    assert_same(as_circuit(circuit), circuit)


@pytest.mark.parametrize("name", ["rzz", "rxx", "rzx", "ryy"])
def test_a_clifford_angle_costs_one_gate(name):
    for angle, count in ((np.pi / 2, 1), (-np.pi / 2, 1), (np.pi, 0), (np.pi / 2 + 1e-4, 2)):
        circuit = QuantumCircuit(2)
        getattr(circuit, name)(angle, 1, 0)
        layered = as_circuit(circuit)
        assert (gate_count(layered), layered.is_clifford) == (count, count < 2)
        assert_same(layered, circuit)


@given(seeds)
def test_any_cirq_circuit_keeps_its_unitary(seed):
    domain = {
        cirq.H: 1,
        cirq.T: 1,
        cirq.CNOT: 2,
        cirq.ZZ**0.3: 2,
        cirq.ZZ**0.5: 2,
        cirq.ISWAP: 2,
        cirq.SQRT_ISWAP: 2,
        cirq.CZ**0.2: 2,
        cirq.CCX: 3,
    }
    domain[cirq.MatrixGate(cirq.testing.random_unitary(8, random_state=seed))] = 3
    circuit = cirq.testing.random_circuit(
        cirq.LineQubit.range(3), 4, 0.9, domain, random_state=seed
    )
    circuit.append(cirq.I.on_each(cirq.LineQubit.range(3)))
    assert same_up_to_phase(unitary(as_circuit(circuit)), circuit.unitary())


def test_a_stim_circuit_keeps_its_unitary():
    circuit = stim.Circuit(
        "H 0\nREPEAT 2 {\nCX 0 1 1 2\nC_XYZ 2\nISWAP 2 0\n}\nSPP X0*Y2\nSQRT_XX 0 1"
    )
    assert same_up_to_phase(
        unitary(as_circuit(circuit)),
        circuit.decomposed().to_tableau().to_unitary_matrix(endian="big"),
    )


@pytest.mark.parametrize("module", [qasm2, qasm3])
def test_openqasm_as_text_and_as_a_file(module, tmp_path):
    circuit = ising(3, 2)
    circuit.rzz(0.2, 0, 2)
    measured = circuit.measure_all(inplace=False)
    (tmp_path / "c.qasm").write_text(text := module.dumps(measured))
    for source in (text, tmp_path / "c.qasm", str(tmp_path / "c.qasm")):
        assert_same(as_circuit(source), circuit)


def test_a_files_own_gate_wins_over_qiskits():
    text = 'OPENQASM 2.0; include "qelib1.inc"; gate rzz(t) a, b { cz a, b; }'
    text += "qreg q[2]; rzz(1) q[0], q[1];"
    assert as_circuit(text).layers == (Layer([("cz", 0, 1)]),)


@pytest.mark.parametrize("n", [3, 4, 9])
def test_an_ising_chain_has_two_layers(n):
    with_rzz = QuantumCircuit(n)
    for _ in range(3):
        with_rzz.rx(0.5, range(n))
        for a, b in chain(n):
            with_rzz.rzz(0.3, a, b)
    for circuit in (ising(n, 3), with_rzz):
        layered = as_circuit(circuit)
        assert (set(layered.unique_layers), len(layered.layers)) == (set(brickwork(n, "cx")), 12)


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_a_transpiled_chain_has_two_layers_too(gate, level):
    circuit = transpile(ising(7, 3), basis_gates=[gate, "rz", "sx", "x"], optimization_level=level)
    layered = as_circuit(circuit)
    assert (len(layered.unique_layers), len(layered.layers)) == (2, 12)
    assert_same(layered, circuit)


@given(seeds)
def test_transpiled_circuits_keep_their_unitary(seed):
    circuit = transpile(
        random_circuit(4, 5, 2, seed=seed), basis_gates=["cz", "u"], optimization_level=1
    )
    assert_same(as_circuit(circuit), circuit)


def test_a_files_gates_may_have_the_names_of_qiskits_instructions():
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=1), [0, 1])
    assert_same(as_circuit(qasm3.dumps(circuit)), circuit)
    flip = as_circuit("OPENQASM 2.0; gate delay a { U(pi, 0, pi) a; } qreg q[1]; delay q[0];")
    assert abs(flip.slots[0, 0, 1, 0]) == pytest.approx(1)


def test_kicked_ising_has_three_layers():
    edges = json.loads(reference_data("kicked-ising/edges.json").read_text())
    layered = as_circuit(kicked_ising(127, edges, np.pi / 2, 5))
    assert (len(layered.unique_layers), len(layered.layers), layered.is_clifford) == (3, 15, True)


def test_barriers_moments_and_ticks_are_kept():
    expected = Layer([("cz", 0, 1)]), Layer([("cz", 2, 3)]), Layer([("cz", 0, 1), ("cz", 2, 3)])
    circuit = QuantumCircuit(4)
    for layer in expected:
        circuit.cz(*zip(*(gate[1:] for gate in layer.gates), strict=True))
        circuit.barrier()
    q = cirq.LineQubit.range(4)
    moments = cirq.Circuit(
        cirq.Moment(cirq.CZ(q[a], q[b]) for _, a, b in layer.gates) for layer in expected
    )
    for source in (circuit, moments, stim.Circuit("CZ 0 1\nTICK\nCZ 2 3\nTICK\nCZ 0 1 2 3")):
        assert as_circuit(source).layers == expected


def test_a_barrier_on_some_qubits_holds_only_those():
    circuit = QuantumCircuit(6)
    circuit.cz(0, 1)
    circuit.barrier(1, 2)
    circuit.cz([2, 4], [3, 5])
    assert as_circuit(circuit).layers == (
        Layer([("cz", 0, 1), ("cz", 4, 5)]),
        Layer([("cz", 2, 3)]),
    )


def test_line_qubits_keep_their_numbers():
    layered = as_circuit(cirq.Circuit(cirq.CNOT(cirq.LineQubit(7), cirq.LineQubit(5))))
    assert (layered.qubits, layered.layers) == ((5, 7), (Layer([("cx", 7, 5)]),))


def _qiskit(*steps):
    circuit = QuantumCircuit(2, 2)
    for step in steps:
        step(circuit)
    return circuit


def _conditional(circuit):
    with circuit.if_test((0, 1)):
        circuit.h(0)


q0 = cirq.LineQubit(0)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (_qiskit(_conditional), "h, which is not a Pauli"),
        (_qiskit(lambda c: c.rx(np.nan, 0)), "not finite"),
        (_qiskit(lambda c: c.rzz(np.nan, 0, 1)), "not finite"),
        (_qiskit(lambda c: c.append(Gate("mystery", 1, []), [0])), "mystery"),
        (
            cirq.Circuit(cirq.measure(q0, key="m"), cirq.H(q0 + 1).with_classical_controls("m")),
            "classical control",
        ),
        (cirq.Circuit(cirq.depolarize(0.1)(q0)), "not a unitary"),
        (stim.Circuit("CX sweep[0] 1"), "classically controlled"),
        (stim.Circuit("X_ERROR(0.1) 0"), "noise"),
        (QuantumCircuit(), "no qubits"),
        ("no-such-file.qasm", "no-such-file"),
        (42, "Cannot use int"),
    ],
)
def test_refusals_name_their_cause(source, cause):
    with pytest.raises(PlpecError, match=cause):
        as_circuit(source)
