"""Rotations as native rzz gates: the same unitary as the SDK's own, in fewer gates."""

import json
import os
from pathlib import Path

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate, UnitaryGate
from qiskit.quantum_info import Operator, random_unitary

import plpec
from plpec import Layer, PlpecError
from plpec.compile.arrangements import arrangements, gate_count
from plpec.extend import gate_matrix
from plpec.ir.circuit import rotations_of
from plpec.ir.parameters import bound

ROTATIONS = "rzz", "rxx", "ryy", "rzx", "cp", "crx", "cry", "crz"
ANGLES = 0.3, -0.3, 2.0, -4.0, 7.5, 1e-5


def dense(circuit):
    """The unitary in Qiskit's order, with Qiskit's own rzz."""
    rebuilt = QuantumCircuit(len(circuit.qubits))
    for slot, layer in zip(circuit.slots, [*circuit.layers, Layer([])], strict=True):
        for column, matrix in enumerate(slot):
            rebuilt.unitary(matrix, column)
        for kind, a, b, *angle in layer.gates:
            gate = RZZGate(*angle) if angle else UnitaryGate(gate_matrix(kind).copy())
            rebuilt.append(gate, [circuit.qubits.index(b), circuit.qubits.index(a)])
    return Operator(rebuilt)


def fractional(source, expected=None):
    circuit = plpec.as_circuit(source, fractional=True)
    assert dense(circuit).equiv(Operator(source if expected is None else expected), 0, 1e-7)
    return circuit


def kinds(circuit):
    return [gate[0] for layer in circuit.layers for gate in layer.gates]


def has_clifford_slots(circuit):
    return np.count_nonzero(rotations_of(circuit)) == 3 * circuit.slots[..., 0, 0].size


def trotter(width, colours, steps, angle=0.3):
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        for edges in colours:
            circuit.rx(0.52, range(width))
            circuit.rz(0.11, range(width))
            for a, b in edges:
                circuit.rzz(angle, a, b)
    return circuit


@pytest.mark.parametrize("name", ROTATIONS)
def test_each_rotation_is_one_gate(name):
    for angle in ANGLES:
        source = QuantumCircuit(2)
        getattr(source, name)(angle, 1, 0)
        circuit = fractional(source)
        assert kinds(circuit) == ["rzz"]
        assert has_clifford_slots(circuit) or name.startswith("c")


@pytest.mark.parametrize("basis", ["cz", "ecr", "cx"])
@pytest.mark.parametrize("level", [1, 3])
def test_transpiled_steps_repeat_their_layers(basis, level):
    source = trotter(4, [[(0, 1), (2, 3)], [(1, 2)]], 3, angle=-0.4)
    native = transpile(
        source, basis_gates=[basis, "rz", "sx", "x"], optimization_level=level, seed_transpiler=1
    )
    even, odd = Layer([("rzz", 0, 1, 0.4), ("rzz", 2, 3, 0.4)]), Layer([("rzz", 1, 2, 0.4)])
    assert fractional(native).layers == (even, odd) * 3


@pytest.mark.parametrize("gate", [cirq.ZZ, cirq.XX, cirq.YY, cirq.CZ, cirq.CNOT])
def test_cirq_powers_are_one_gate(gate):
    a, b = cirq.LineQubit.range(2)
    for exponent in (0.1, -0.3, 1.7, 5.2):
        source = cirq.Circuit(gate(a, b) ** exponent)
        assert kinds(fractional(source, source.unitary(qubit_order=[b, a]))) == ["rzz"]


def test_a_plain_rzz_leaves_the_slots_empty_in_every_spelling():
    source, by_hand = QuantumCircuit(2), QuantumCircuit(2)
    source.rzz(0.3, 0, 1)
    by_hand.cx(1, 0)
    by_hand.rz(0.3, 0)
    by_hand.cx(1, 0)
    for each in (source, by_hand, qasm2.dumps(source), qasm3.dumps(source)):
        for spelling in (each, plpec.as_circuit(each)):
            circuit = fractional(spelling, source)
            assert [layer.gates for layer in circuit.layers] == [(("rzz", 0, 1, 0.3),)]
            assert (circuit.slots == np.eye(2)).all()


def test_it_is_never_on_unasked():
    source = trotter(2, [[(0, 1)]], 1)
    assert len(plpec.as_circuit(source).layers) == 2
    with pytest.raises(PlpecError, match="True or False"):
        plpec.as_circuit(source, fractional="no")


def test_a_right_angle_becomes_one_clifford_gate_and_mirrors_stay():
    source = QuantumCircuit(2)
    source.cx(0, 1)
    source.sdg(1)
    source.cx(0, 1)
    assert kinds(fractional(source)) == ["cz"]
    assert kinds(plpec.as_circuit("CZ 0 1 0 1 0 1 0 1\n", fractional=True)) == ["cz"] * 4


def test_parameters_stay_two_gates_and_can_be_bound():
    angle = Parameter("t")
    source = QuantumCircuit(2)
    for each in (angle, 2 * angle, -0.3):
        source.rzz(each, 0, 1)
        source.rx(0.2 if each is angle else angle, 0)
    circuit = plpec.as_circuit(source, fractional=True)
    assert [kind == "rzz" for kind in kinds(circuit)] == [False] * 4 + [True]
    (at_value,) = bound(circuit, np.array([[0.7]]))
    assert dense(at_value).equiv(Operator(source.assign_parameters([0.7])))


def heisenberg(steps, barriers):
    source = QuantumCircuit(2)
    for _ in range(steps):
        for name in ("rxx", "ryy", "rzz"):
            getattr(source, name)(0.2, 0, 1)
        if barriers:
            source.barrier()
    return source


def test_a_long_run_becomes_three_gates_unless_barriers_part_it():
    assert kinds(fractional(heisenberg(1, barriers=False))) == ["rzz"] * 3
    assert fractional(heisenberg(3, barriers=False)).layers == (Layer([("rzz", 0, 1, 0.6)]),) * 3
    assert gate_count(fractional(heisenberg(3, barriers=True))) == 9


@pytest.mark.parametrize("seed", range(4))
def test_general_blocks_take_at_most_three_gates(seed):
    source = QuantumCircuit(2)
    for count in range(3):
        source.unitary(random_unitary(4, seed=10 * seed + count), [count % 2, 1 - count % 2])
        assert gate_count(fractional(source)) <= 3


@pytest.mark.parametrize("angle", [0.3, np.pi / 2])
def test_repeats_of_one_rotation_stay(angle):
    assert gate_count(fractional(trotter(2, [[(0, 1)]], 6, angle))) == 6


GATES = st.tuples(
    st.sampled_from([*ROTATIONS, "cx", "cz", "swap", "iswap", "ecr", "rx", "rz", "h", "barrier"]),
    st.sampled_from([(0, 1), (1, 0), (0, 1), (1, 2), (2, 0)]),
    st.integers(-8, 8).map(lambda k: k * np.pi / 4) | st.integers(-900, 900).map(lambda k: k / 97),
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(GATES, min_size=3, max_size=12))
def test_any_circuit_keeps_its_unitary_in_every_arrangement(gates):
    source = QuantumCircuit(3)
    for name, pair, angle in gates:
        angles = [angle] if name in (*ROTATIONS, "rx", "rz") else []
        getattr(source, name)(*angles, *(pair[:1] if name in ("rx", "rz", "h") else pair))
    circuit = fractional(source)
    for other in [*arrangements(circuit), plpec.as_circuit(circuit, fractional=True)]:
        assert dense(other).equiv(Operator(source), 0, 1e-7)


def test_the_floquet_circuit_has_three_layers():
    path = Path(os.environ.get("PLPEC_REFERENCE_DATA", "missing"), "floquet", "edges.json")
    if not path.exists():
        pytest.skip("needs PLPEC_REFERENCE_DATA")
    colours = json.loads(path.read_text())
    circuit = plpec.as_circuit(trotter(51, colours, 16, np.pi / 3), fractional=True)
    layers = tuple(Layer(("rzz", a, b, np.pi / 3) for a, b in edges) for edges in colours)
    assert circuit.layers == layers * 16
