"""Every kind of gate keeps the promises of `GateKind`, checked against plain matrices."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

from plpec.ir import gates
from plpec.ir.gates import GATE_KINDS, kind_of
from plpec.ir.layer import Layer, restrict_twirl
from plpec.ir.pauli import MATRICES, X, Z

PAULIS = np.array([np.kron(a, b) for a, b in itertools.product(MATRICES, repeat=2)])
CX = np.eye(4)[[0, 1, 3, 2]]
EXAMPLES = {
    ("cx", 0, 1): CX,
    ("cz", 0, 1): np.diag([1, 1, 1, -1]),
    ("iswap", 0, 1): np.array([[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]]),
    ("rzz", 0, 1, 0.4): np.diag(np.exp(-0.2j * np.array([1, -1, -1, 1]))),
}
each_example = pytest.mark.parametrize("gate", EXAMPLES, ids=lambda gate: gate[0])


def transfer_matrix(unitary):
    """Entry (p, q) is Tr(P U Q U†)/4."""
    return np.einsum("pab,qba->pq", PAULIS, unitary @ PAULIS @ unitary.conj().T).real / 4


def matrix_of(rotation):
    letters = dict(rotation.axis)
    axis = np.kron(MATRICES[letters.get(0, 0)], MATRICES[letters.get(1, 0)])
    return expm(-0.5j * rotation.angle * axis)


def test_every_unitary_kind_has_an_example():
    assert set(map(kind_of, EXAMPLES)) == {kind for kind in GATE_KINDS if kind.is_unitary}


@each_example
def test_the_action_on_paulis_is_that_of_the_matrix(gate):
    found = kind_of(gate).transfer(gate, np.eye(16), np.array(gate[3:]))
    assert np.allclose(found.T, transfer_matrix(EXAMPLES[gate]))


@each_example
def test_the_twirl_is_uniform_over_the_paulis_that_stay_paulis(gate):
    kind, exact = kind_of(gate), transfer_matrix(EXAMPLES[gate])
    twirls = np.array(list(itertools.product(range(4), repeat=2)), np.uint8)
    restrict_twirl(twirls, Layer([gate]), (0, 1))
    drawn, counts = np.unique(4 * twirls[:, 0] + twirls[:, 1], return_counts=True)
    assert drawn.tolist() == np.flatnonzero(np.isclose(abs(exact).max(0), 1)).tolist()
    assert len(set(counts)) == 1
    assert kind.is_clifford == (len(drawn) == 16)
    name, *_ = kind.clifford_form(gate)
    assert np.allclose(transfer_matrix(gates.unitary(name))[:, drawn], exact[:, drawn])


@each_example
def test_the_steps_and_the_rotation_make_the_gate(gate):
    kind, exact = kind_of(gate), transfer_matrix(EXAMPLES[gate])
    product, *later = (gates.unitary(name) for name, *_ in kind.clifford_steps(gate))
    if later:
        product = later[0] @ matrix_of(kind.inner_site(gate)) @ product
    assert np.allclose(transfer_matrix(product), exact)
    if kind.rotation(gate) is not None:
        assert np.allclose(transfer_matrix(matrix_of(kind.rotation(gate))), exact)


@each_example
def test_two_learning_cycles_make_a_pauli(gate):
    for first, second in kind_of(gate).corrections(gate):
        cycle = np.kron(first, second) @ EXAMPLES[gate]
        assert np.allclose(abs(transfer_matrix(cycle @ cycle)), np.eye(16))


def test_one_qubit_cliffords_are_told_from_other_gates():
    hadamard = (MATRICES[X] + MATRICES[Z]) / np.sqrt(2)
    s, t = np.diag([1, 1j]), np.diag([1, np.exp(0.25j * np.pi)])
    rotations = gates.bloch(np.array([hadamard, s, t, hadamard @ t]))
    assert gates.is_clifford(rotations).tolist() == [True, True, False, False]
    assert gates.stays_pauli(rotations[3]).tolist() == [False, False, True]
