"""Few distinct layers, with the first release's arrangement still to be had."""

import copy
import gc
import weakref
from pathlib import Path

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter

import plpec
from plpec.compile.arrangements import arrangements, as_released, gate_count, sharing_layers
from plpec.compile.lowering import gate_matrix
from plpec.compile.names import names_of, renumbered

CHAIN = [(0, 1), (2, 3), (4, 5), (1, 2), (3, 4)]
GRID = [(0, 1), (3, 4), (1, 2), (4, 5), (0, 3), (1, 4), (2, 5)]
# A pair of a later set would fit in an earlier one, which misleads a greedy colouring.
SETS = [[(0, 2), (1, 6), (3, 7)], [(0, 4), (3, 5)], [(0, 7), (1, 2), (4, 5)]]


def evolution(bonds, letters, synthesis, width=6, fields=""):
    terms = [(letter * 2, bond) for bond in bonds for letter in letters]
    terms += [(letter, [qubit]) for letter in fields for qubit in range(width)]
    weighted = [(*term, 1 + k / 7) for k, term in enumerate(terms)]
    hamiltonian = SparsePauliOp.from_sparse_list(weighted, width)
    circuit = QuantumCircuit(width)
    circuit.append(PauliEvolutionGate(hamiltonian, 0.3, synthesis=synthesis), range(width))
    return circuit


def floquet(steps):
    circuit = QuantumCircuit(8)
    for pairs in SETS * steps:
        circuit.rx(0.3, range(8))
        for pair in pairs:
            circuit.cz(*pair)
    return circuit


def assert_implements(circuit, matrix):
    """`matrix` has its first qubit the most significant."""
    qubits = cirq.LineQubit.range(len(circuit.qubits))
    dense = cirq.Circuit()
    for slot, layer in zip(circuit.slots, [*circuit.layers, plpec.Layer([])], strict=True):
        dense.append(cirq.MatrixGate(gate)(qubit) for gate, qubit in zip(slot, qubits, strict=True))
        for kind, a, b in layer.gates:
            dense.append(cirq.MatrixGate(gate_matrix(kind))(qubits[a], qubits[b]))
    assert abs(np.vdot(dense.unitary(), matrix)) == pytest.approx(len(matrix), abs=1e-8)


@pytest.mark.parametrize("fields", ["", "Z"])
@pytest.mark.parametrize("letters", ["XYZ", "XY", "YZ", "XZ"])
@pytest.mark.parametrize("synthesis", [LieTrotter(reps=2), SuzukiTrotter(order=2)])
def test_an_evolution_is_its_product_formula_on_its_own_pairs(letters, synthesis, fields):
    source = evolution(CHAIN, letters, synthesis, fields=fields)
    circuit = plpec.as_circuit(source)
    assert len(circuit.unique_layers) == 2
    assert {gate[1:] for layer in circuit.layers for gate in layer.gates} == set(CHAIN)
    assert gate_count(circuit) <= gate_count(as_released(circuit))
    for arrangement in arrangements(circuit):
        assert_implements(arrangement, Operator(source.decompose()).reverse_qargs().data)


def test_second_order_steps_on_a_grid_need_a_layer_for_each_set_of_bonds():
    source = QuantumCircuit(6)
    for bond in (GRID + GRID[::-1]) * 2:
        source.rxx(0.1, *bond)
        source.ryy(0.2, *bond)
        source.rzz(0.3, *bond)
    circuit = plpec.as_circuit(source)
    assert len(circuit.unique_layers) == 3
    assert_implements(circuit, Operator(source).reverse_qargs().data)


def test_layers_written_without_barriers_are_found():
    circuit = plpec.as_circuit(floquet(4))
    assert len(as_released(circuit).unique_layers) > 3
    assert circuit.unique_layers == tuple(plpec.Layer(("cz", *p) for p in pairs) for pairs in SETS)
    for arrangement in arrangements(circuit):
        assert_implements(arrangement, Operator(floquet(4)).reverse_qargs().data)


def test_a_sweep_shares_its_layers():
    circuits = sharing_layers([plpec.as_circuit(floquet(steps)) for steps in (1, 2, 3)])
    assert len({layer for circuit in circuits for layer in circuit.layers}) == 3


def cirq_chain():
    qubits = cirq.NamedQubit.range(6, prefix="spin")
    rotations = (cirq.XX**0.1, cirq.YY**0.2, cirq.ZZ**0.3)
    return cirq.Circuit(gate(qubits[a], qubits[b]) for a, b in CHAIN for gate in rotations)


def test_cirq_rotations_about_any_axis_share_layers():
    circuit = plpec.as_circuit(cirq_chain())
    assert len(circuit.unique_layers) == 2
    assert_implements(circuit, cirq_chain().unitary())


def test_arrangements_survive_renumbering():
    circuit = plpec.as_circuit(cirq_chain())
    moved = renumbered(circuit, {name: k + 10 for name, k in names_of(circuit).items()})
    released = as_released(moved)
    assert len(released.unique_layers) == 4
    assert np.array_equal(released.slots, as_released(circuit).slots)
    for arrangement in arrangements(moved):
        assert arrangement.qubits == tuple(range(10, 16))
        assert (arrangement.origin, arrangement.outputs) == (moved.origin, None)


def test_a_model_of_the_first_release_has_the_layers_of_the_released_arrangement():
    circuit = plpec.as_circuit(evolution([(0, 1), (2, 3), (1, 2)], "XYZ", LieTrotter(), width=4))
    model = plpec.NoiseModel.load(
        Path(__file__).parents[1] / "samples" / "heisenberg-model-v1.json"
    )
    released = as_released(circuit)
    assert len(released.unique_layers) > len(circuit.unique_layers)
    assert plpec.plan(released, "Z1", model).circuit.layers == released.layers


def test_a_changed_copy_gives_no_stale_gates_and_no_circuit_is_kept_alive():
    circuit = plpec.as_circuit(floquet(4))
    changed = copy.deepcopy(circuit)
    assert as_released(changed).layers == as_released(circuit).layers != circuit.layers
    changed.slots[0, 0] = np.diag([1, 1j])
    assert list(arrangements(changed)) == [changed]
    alive = weakref.ref(circuit)
    del circuit
    gc.collect()
    assert alive() is None
