"""PennyLane's tapes and observables, against default.qubit."""

import cirq
import numpy as np
import pennylane as qml
import pytest
from pennylane.tape import QuantumScript, make_qscript
from qiskit import QuantumCircuit

import plpec
from plpec.workflows.exact import exact_values

LABELS = [[0, 1, 2], [5, 0, 2], ["b", "aux", "a"], [2, "a", 0], [-1, 1.5, "0"]]


def simulated(operations, observables):
    tape = QuantumScript(operations, [qml.expval(each) for each in observables])
    return np.ravel(qml.execute([tape], qml.device("default.qubit"))[0])


def exact(operations, observables):
    return exact_values(plpec.as_circuit(QuantumScript(operations)), observables)


def generic_state(wires):
    turns = [qml.Rot(0.3 + k, 0.9 + k / 3, 0.2 * k, wire) for k, wire in enumerate(wires)]
    return [*turns, qml.CNOT(wires[:2]), qml.CRY(0.7, wires[1:3])]


@pytest.mark.parametrize("wires", LABELS, ids=str)
def test_observables_find_their_wires(wires):
    a, b, c = wires
    matrix = np.random.default_rng(1).normal(size=(4, 4, 2)) @ [1, 1j]
    hermitian = qml.Hermitian(matrix + matrix.conj().T, [c, a])
    observables = [
        qml.Y(c),
        qml.X(a) @ qml.Z(c) - 0.5 * qml.Y(b) + 2 * qml.I(a),
        qml.Hamiltonian([0.3, -2], [qml.Z(b) @ qml.Y(a), qml.Hadamard(c)]),
        hermitian,
        qml.Projector([1, 0], [c, a]),
        qml.Projector(np.array([0.6, 0.8j]), [b]),
        0.5 * qml.Projector([1], [a]) @ qml.Hadamard(b) + hermitian @ hermitian,
        qml.SparseHamiltonian((qml.X(0) @ qml.Z(1)).sparse_matrix(), [b, a]),
    ]
    state = generic_state(wires)
    expected = simulated(state, observables)
    assert exact(state, observables) == pytest.approx(expected)
    total = observables[1]
    for alone in (total, total.pauli_rep, qml.expval(total)):
        assert exact(state, alone) == pytest.approx([expected[1]])


def test_text_finds_the_same_wires():
    state = generic_state([2, "a", 0])
    expected = simulated(state, [qml.Z("a"), qml.X(2) @ qml.Z(0), qml.Z("a")])
    assert exact(state, ["Z(a)", "X2 Z0", str(qml.Z("a"))]) == pytest.approx(expected)


@pytest.mark.parametrize("wire", [0, "c"])
def test_a_wire_that_the_tape_lacks_is_not_read_as_another(wire):
    with pytest.raises(plpec.PlpecError, match="outside the circuit"):
        exact([qml.CNOT(["a", "b"])], qml.Z(wire))


@pytest.mark.parametrize("fractional", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_layers_are_those_from_qiskit_and_cirq(seed, fractional):
    rng = np.random.default_rng(seed)
    gates = [
        ("h", qml.H, cirq.H),
        ("rx", qml.RX, cirq.rx),
        ("ry", qml.RY, cirq.ry),
        ("cx", qml.CNOT, cirq.CNOT),
        ("cz", qml.CZ, cirq.CZ),
        ("swap", qml.SWAP, cirq.SWAP),
        ("rzz", qml.IsingZZ, lambda angle: cirq.ZZ ** (angle / np.pi)),
    ]
    ours, qiskits, cirqs = [], QuantumCircuit(4), []
    for k in rng.permutation(np.arange(28) % len(gates)):
        name, gate, of_cirq = gates[k]
        wires = rng.permutation(4)[: gate.num_wires].tolist()
        angles = rng.uniform(-3, 3, gate.num_params).tolist()
        ours.append(gate(*angles, wires=wires))
        getattr(qiskits, name)(*angles, *wires)
        cirqs.append((of_cirq(*angles) if angles else of_cirq)(*map(cirq.LineQubit, wires)))

    def layers(source):
        return list(map(str, plpec.as_circuit(source, fractional=fractional).layers))

    assert layers(QuantumScript(ours)) == layers(qiskits)
    # Cirq's moments are barriers.
    apart = [each for gate in ours for each in (gate, qml.Barrier(range(4)))]
    assert layers(QuantumScript(apart)) == layers(cirq.Circuit(map(cirq.Moment, cirqs)))


@pytest.mark.parametrize(
    "condition",
    [lambda a, b: a, lambda a, b: a ^ b, lambda a, b: a == b, lambda a, b: (a + b) % 2 == 1],
)
@pytest.mark.parametrize("reset", [False, True])
def test_measurements_collapse_reset_and_feed_forward(condition, reset):
    def program():
        generic_state(["x", "y", "z"])
        x, y = qml.measure("x", reset=reset), qml.measure("y")
        qml.cond(condition(x, y), qml.X, qml.Z)("z")
        qml.cond(~x, qml.RY)(np.pi, "z")

    operations = make_qscript(program)().operations
    observables = [qml.Z("x"), qml.X("y"), qml.Z("z"), qml.X("z") @ qml.Z("y"), qml.Y("z")]
    assert exact(operations, observables) == pytest.approx(simulated(operations, observables))


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (lambda: qml.measure(0, postselect=1), "postselection"),
        (lambda: qml.cond(qml.measure(0) & qml.measure(1), qml.X)(2), "not a parity"),
        (lambda: qml.cond(qml.measure(0), qml.H)(1), "not a Pauli"),
        (lambda: qml.RX(np.array([0.1, 0.2]), 0), "broadcast_expand"),
        (lambda: qml.RX(np.nan, 0), "not finite"),
        (lambda: qml.QubitUnitary(np.ones((4, 4)), [0, 1]), "not unitary"),
        (lambda: qml.allocate(1), "no labels"),
        (lambda: qml.CZ([-1, "-1"]), "print alike"),
    ],
)
def test_refusals_name_the_cause(program, cause):
    with pytest.raises(plpec.PlpecError, match=cause):
        plpec.as_circuit(make_qscript(program)())


def test_a_qnode_is_refused_with_a_conversion_that_works():
    qnode = qml.QNode(lambda: (qml.X(3), qml.expval(qml.Z(3)))[1], qml.device("default.qubit"))
    with pytest.raises(plpec.PlpecError, match="construct_tape"):
        plpec.as_circuit(qnode)
    tape = qml.workflow.construct_tape(qnode)()
    assert exact_values(plpec.as_circuit(tape), tape.measurements) == pytest.approx([-1])


@pytest.mark.parametrize("measurement", [qml.var(qml.X(0)), qml.probs([1, 0])], ids=str)
def test_other_measurements_are_not_taken_for_expectation_values(measurement):
    with pytest.warns(UserWarning, match="is not measured"):
        circuit = plpec.as_circuit(QuantumScript([qml.CZ([0, 1])], [measurement]))
    with pytest.raises(plpec.PlpecError, match="not the expectation value"):
        exact_values(circuit, measurement)
