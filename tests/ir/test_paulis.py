import itertools

import cirq
import numpy as np
import pytest
import stim
from helpers import GATES, as_stim, as_text, layer_matrix, matrix, random_circuit, same_up_to_phase
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from plpec import Layer, PlpecError, as_circuit
from plpec.ir import gates
from plpec.ir.grouping import Grouping
from plpec.ir.layer import action
from plpec.ir.observable import spell_sum
from plpec.ir.pauli import Paulis, from_label, parse, spell
from plpec.workflows.observables import rows_for


def as_observable(source, circuit):
    return rows_for([source], [circuit])[0].observables[0]


FOUR = as_circuit(QuantumCircuit(4))
labels = st.text("IXYZ", min_size=4, max_size=4)


def read(source, circuit=FOUR):
    return spell_sum(as_observable(source, circuit))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("Z0 Z1", "Z0 Z1"),
        ("0.5*X0*Y3 - z2", "0.5 X0 Y3 - Z2"),
        ("−1e-3 Z1Z0 + 2", "-0.001 Z0 Z1 + 2"),
        ("X0 + -.5x0 + I", "0.5 X0 + 1"),
        ("ZIIZ", "Z0 Z3"),
        ("Z0 - Z0", "0"),
    ],
)
def test_text(text, meaning):
    assert read(text) == meaning


@pytest.mark.parametrize(
    "text",
    [
        "",
        "Z Z",
        "ZZ",
        "Z-1",
        "Z0 +",
        "Q0",
        "X0 Z0",
        "0.5 0.5 Z0",
        "*Z0",
        "1e999 Z0",
        "Z4",
        "1j Z0",
        "Z0,Z1",
    ],
)
def test_bad_text(text):
    with pytest.raises(PlpecError):
        read(text)


def test_a_dense_label_shows_both_readings():
    with pytest.raises(PlpecError, match=r"'Z0 Z1'.*'Z2 Z3'"):
        read("ZZII")


def test_each_sdk_keeps_its_qubit_order():
    a, b = cirq.LineQubit.range(2)
    sources = [
        -Pauli("IIZX"),
        SparsePauliOp("IIZX", -1),
        SparseObservable("IIZX") * -1,
        -cirq.X(a) * cirq.Z(b),
    ]
    sources += [cirq.PauliSum.wrap(sources[-1]), stim.PauliString("-XZ__")]
    assert {read(source) for source in sources} == {"-X0 Z1"}


def test_grid_qubits_are_found_in_the_circuit():
    a, b = cirq.GridQubit(3, 1), cirq.GridQubit(2, 1)
    circuit = as_circuit(cirq.Circuit(cirq.CZ(a, b)))
    assert read(cirq.X(a), circuit) == "X1"
    with pytest.raises(PlpecError, match="outside the circuit"):
        read(cirq.X(cirq.GridQubit(0, 0)), circuit)


@pytest.mark.parametrize(
    "source",
    [SparsePauliOp("IIIX", 1j), SparsePauliOp(["IIIX"], np.array([Parameter("a")])), 3, None],
)
def test_what_is_no_observable(source):
    with pytest.raises(PlpecError):
        read(source)


@given(st.lists(labels, min_size=1, max_size=12))
def test_anticommutation_agrees_with_stim(texts):
    paulis = Paulis.of(map(from_label, texts))
    expected = [
        [not stim.PauliString(a).commutes(stim.PauliString(b)) for b in texts] for a in texts
    ]
    assert np.array_equal(paulis.anticommuting(paulis).toarray(), expected)


@given(st.lists(labels, min_size=1, max_size=20))
def test_every_term_is_measured_in_its_basis(texts):
    grouping = Grouping.of([{from_label(text): 1.0 for text in texts}], FOUR)
    assert len(set().union(*grouping.groups)) == len(set(texts) - {"IIII"})
    for basis, group in zip(grouping.bases, grouping.groups, strict=True):
        assert np.array_equal(group, np.flatnonzero(grouping.terms.within(basis)))


def test_a_heisenberg_chain_needs_three_bases():
    text = " + ".join(f"{s}{q} {s}{q + 1}" for q in range(3) for s in "XYZ") + " + Z0 + X3"
    assert len(Grouping.of([as_observable(text, FOUR)], FOUR).bases) == 3


@pytest.mark.parametrize("kind", GATES)
def test_gates_are_the_textbook_ones(kind):
    assert same_up_to_phase(gates.unitary(kind), GATES[kind])


@given(st.integers(0, 10**6), labels)
def test_layers_conjugate_paulis_as_matrices_do(seed, label):
    layer = random_circuit(4, 1, seed, list(GATES)).layers[0]
    paulis, table, unitary = (
        Paulis.of([from_label(label)]),
        action(layer, (0, 1, 2, 3)),
        layer_matrix(layer, 4),
    )
    (image,), (odd,) = table.on_paulis(paulis)
    conjugated = unitary @ matrix(spell(from_label(label)), 4) @ unitary.conj().T
    assert np.allclose(conjugated, (-1) ** odd * matrix(spell(image), 4))
    assert np.array_equal(table.dense(paulis.dense(4)), Paulis.of([image]).dense(4))
    (back,), (again,) = table.inverse.on_paulis(Paulis.of([image]))
    assert (back, again) == (from_label(label), odd)


def test_all_of_stims_gates_make_layers():
    for kind, letters in itertools.product(
        set(gates.CLIFFORD_NAMES.values()) - {"ecr"}, ["X0", "Y1", "Z0 X1"]
    ):
        (image,), _ = action(Layer([(kind, 1, 0)]), (0, 1)).on_paulis(Paulis.of([parse(letters)]))
        assert spell(image) == as_text(as_stim(letters, 2).after(stim.Circuit(f"{kind} 1 0")))


def test_a_layer_ignores_the_order_of_listing():
    assert len({Layer([("cz", 3, 2), ("CNOT", 0, 1)]), Layer([("cx", 0, 1), ("cz", 2, 3)])}) == 1
    assert Layer([("cx", 0, 1)]) != Layer([("cx", 1, 0)])


@pytest.mark.parametrize(
    "bad",
    [
        [("cx", 0, 0)],
        [("cx", 0, 1), ("cz", 1, 2)],
        [("t", 0, 1)],
        [("cx", 0)],
        [("cx", -1, 0)],
        [("cx", 0.5, 1)],
        3,
    ],
)
def test_bad_layers(bad):
    with pytest.raises(PlpecError):
        Layer(bad)
