"""Every gate that Qiskit ships, plain and controlled, on permuted qubits, against `Operator`."""

import inspect

import numpy as np
import pytest
from helpers import same_up_to_phase, unitary
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Instruction,
    InverseModifier,
    PowerModifier,
    library,
)
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, random_clifford, random_unitary
from qiskit.synthesis import LieTrotter, MatrixExponential, SuzukiTrotter

from plpec import PlpecError, as_circuit

pytestmark = pytest.mark.filterwarnings("ignore:.*deprecated", "ignore:.*CSC")

ANGLES = (0.37, -1.21, 2.03, 0.59)
STATE = np.array([1, 2j, -3, 4]) / np.sqrt(30)
TURNS = [random_unitary(2, seed=seed).data for seed in range(4)]

# A value for each argument that a gate of the library requires, by the argument's name.
ARGUMENTS = dict(zip(("theta", "phi", "lam", "gamma"), ANGLES, strict=True)) | {
    "phase": 0.4,
    "v_x": 0.3,
    "v_y": -0.5,
    "v_z": 0.8,
    "num_qubits": 3,
    "num_ctrl_qubits": 2,
    "num_state_qubits": 1,
    "num_variable_qubits": 2,
    "num_target_qubits": 1,
    "gate": library.RYGate(0.7),
    "angle_list": list(ANGLES),
    "amount": 5,
    "scaling": 0.5,
    "slope": 0.5,
    "offset": 0.1,
    "domain": (0, 1),
    "image": (0, 1),
    "f_x": np.cos,
    "pauli": Pauli("XZY"),
    "isometry": TURNS[1],
    "num_ancillas_zero": 0,
    "num_ancillas_dirty": 0,
    "rot_axis": "Y",
    "diag": list(np.exp(1j * np.array(ANGLES))),
    "pattern": [1, 2, 0],
    "label": "XZY",
    "gate_list": TURNS,
    "data": random_unitary(4, seed=5).data,
    "params": STATE,
    "expression": "a & ~b",
    "adjacency_matrix": [[0, 1, 1], [1, 0, 0], [1, 0, 0]],
    "operator": SparsePauliOp(["XY", "ZZ"], [0.3, 0.5]),  # they commute, so one step is exact
    "time": 0.6,
    "value": 1,
    "angle": 0.7,
    "num_superpos_states": 3,
    "linear": [[1, 1, 0], [0, 1, 0], [1, 0, 1]],
}
# Where those values do not fit, or the defaults make a trivial gate.
SPECIAL = {
    "HamiltonianGate": {"data": SparsePauliOp(["XY", "ZI"]).to_matrix()},
    "MCGupDiag": {"gate": np.diag([1j, 1]) @ TURNS[0], "num_controls": 2},
    "MCXVChain": {"num_ctrl_qubits": 3},
    "PiecewiseLinearPauliRotationsGate": {
        "num_state_qubits": 1,
        "breakpoints": [0],
        "slopes": [0.3],
        "offsets": [0.2],
    },
    "PiecewisePolynomialPauliRotationsGate": {"breakpoints": [0, 2], "coeffs": [[0.3, 0.5]]},
    "QuadraticFormGate": {"num_result_qubits": 2, "linear": [1]},
    "UniformSuperpositionGate": {"num_superpos_states": 3},
}
NEED_ANCILLAS = {"WeightedSumGate"}
NOT_UNITARY = {"Barrier", "Initialize", "Measure", "PauliProductMeasurement", "Reset"}
SHIPPED = {
    name: kind
    for name, kind in inspect.getmembers(library, inspect.isclass)
    if issubclass(kind, Instruction) and name not in NOT_UNITARY | NEED_ANCILLAS
}


def example(name):
    special = SPECIAL.get(name, {})
    required = {
        argument.name: ARGUMENTS[argument.name]
        for argument in list(inspect.signature(SHIPPED[name].__init__).parameters.values())[1:]
        if argument.default is argument.empty
        and argument.kind is argument.POSITIONAL_OR_KEYWORD
        and argument.name not in special
    }
    return SHIPPED[name](**required, **special)


def permuted(operation):
    width = operation.num_qubits
    circuit = QuantumCircuit(max(width, 1))
    circuit.append(operation, np.roll(range(width), 1).tolist() if width else [])
    return circuit


def assert_reads_as(circuit, reference):
    expected = Operator(reference).reverse_qargs().data
    assert same_up_to_phase(unitary(as_circuit(circuit)), expected)


def assert_read_right(operation):
    circuit = permuted(operation)
    assert_reads_as(circuit, circuit)


@pytest.mark.parametrize("name", SHIPPED)
def test_every_gate_plain_and_controlled(name):
    gate = example(name)
    assert_read_right(gate)
    if hasattr(gate, "control") and gate.num_qubits <= 4:
        annotated = permuted(AnnotatedOperation(gate, ControlModifier(1, ctrl_state=0)))
        assert_reads_as(annotated, annotated)
        if name != "PermutationGate":  # Qiskit can control it only as an annotation
            # Against the gate's matrix: `Operator` would follow the same definition as plpec.
            assert_reads_as(permuted(gate.control(1, ctrl_state=0, annotated=False)), annotated)


def test_a_gate_that_needs_ancillas_is_refused_with_the_remedy():
    with pytest.raises(PlpecError, match=r"WeightedSum.*ancillas, transpile"):
        as_circuit(permuted(library.WeightedSumGate(2, [1, 2])))


@pytest.mark.parametrize(
    "modifiers",
    [
        [InverseModifier()],
        [PowerModifier(-2)],
        [PowerModifier(0.5)],
        [ControlModifier(2, ctrl_state=1), InverseModifier()],
    ],
)
@pytest.mark.parametrize(
    "base",
    [library.SXGate(), library.CUGate(*ANGLES), random_clifford(2, seed=1)],
    ids=lambda value: type(value).__name__,
)
def test_annotated_operations(base, modifiers):
    assert_read_right(AnnotatedOperation(base, modifiers))


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_cliffords_and_matrices(width):
    clifford = random_clifford(width, seed=width)
    assert_read_right(clifford)
    assert_read_right(library.UnitaryGate(clifford.to_matrix()))
    assert_read_right(library.UnitaryGate(random_unitary(2**width, seed=width)))


def test_a_matrix_wins_over_a_wrong_definition():
    class Miswired(library.QFTGate):
        def _define(self):
            self.definition = permuted(library.CCXGate())

    assert_reads_as(permuted(Miswired(3)), permuted(library.QFTGate(3)))


def test_a_gate_under_a_modifier_is_not_taken_for_its_namesake():
    inner = QuantumCircuit(1, name="rx")
    inner.h(0)
    assert_read_right(AnnotatedOperation(inner.to_gate(), InverseModifier()))


@pytest.mark.parametrize(
    "synthesis",
    [None, LieTrotter(reps=3), SuzukiTrotter(order=2), MatrixExponential()],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.parametrize("terms", [["X", "Z"], ["XYI", "IZZ", "YIX", "IIZ"]], ids=str)
def test_an_evolution_is_its_own_product_formula(terms, synthesis):
    circuit = permuted(library.PauliEvolutionGate(SparsePauliOp(terms), 1, synthesis=synthesis))
    assert_reads_as(circuit, circuit.decompose())


def test_an_inverted_evolution_stays_a_product_formula():
    gate = library.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1)
    inverted = permuted(AnnotatedOperation(gate, InverseModifier()))
    assert_reads_as(inverted, permuted(gate).decompose().inverse())
