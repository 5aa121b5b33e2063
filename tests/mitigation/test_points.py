"""What the points of a parametrised circuit share gives what each would have found alone."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import exact, planted_for
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from scipy import sparse

import plpec
from plpec.execution.costs import Costs
from plpec.ir.observable import Rows
from plpec.ir.parameters import bound
from plpec.ir.pauli import parse
from plpec.mitigation.estimators.control_variates import ControlVariates
from plpec.mitigation.options import checked_options
from plpec.mitigation.problem import Problem
from plpec.mitigation.sparse_rows import entries_in
from plpec.paths import surrogate
from plpec.paths.pathways import traced
from plpec.public.model import noise_of

TERMS = ["Z0 Z1", "X2", "Y0 Z2", "Z2"]
SETS = np.array([[0.3, -1.1, 2.0], [0, 0, 0], [np.pi / 2, np.pi, 0], [0.7, np.pi / 2, 0]])


def ansatz():
    angles, circuit = ParameterVector("a", 3), QuantumCircuit(3)
    circuit.ry(angles[0], 0)
    circuit.h(1)
    circuit.rzz(angles[1], 0, 1)
    circuit.u(angles[2], angles[0], 0.4, 2)
    circuit.cx(1, 2)
    circuit.rx(angles[2], [0, 1])
    return circuit


def problem_of(circuit):
    rows = Rows(tuple(TERMS), tuple({parse(term): 1.0} for term in TERMS))
    return Problem(circuit, rows, checked_options())


def estimator_of(problem, noise):
    cancellation = ControlVariates.cancel(problem.generic, noise, 0, lambda: noise)
    return ControlVariates(problem, cancellation, Costs.of(None, [problem.circuit]))


@pytest.fixture(scope="module")
def generic():
    circuit = plpec.as_circuit(ansatz())
    return estimator_of(problem_of(circuit), noise_of(planted_for(circuit, 1e-3)))


def test_traced_paths_give_each_point_its_values_and_changes(generic):
    terms, sites = generic.grouping.terms, generic.cancellation.sites
    pathways = traced(generic.problem.circuit, terms, sites, 10**7)
    for values, point in zip(SETS, bound(generic.problem.circuit, SETS), strict=True):
        assert pathways.serves(point)
        shared, alone = pathways.respond(point), surrogate.respond(point, terms, sites, 10**7)
        assert shared.values == pytest.approx(exact(ansatz().assign_parameters(values), TERMS))
        assert shared.changes.toarray() == pytest.approx(alone.changes.toarray(), abs=1e-5)


def test_paths_are_not_used_past_their_budget_or_for_other_gates(generic):
    circuit, terms = generic.problem.circuit, generic.grouping.terms
    assert traced(circuit, terms, generic.cancellation.sites, 500) is None
    other = replace(circuit, slots=circuit.slots[:, ::-1])
    assert not traced(circuit, terms, generic.cancellation.sites, 10**7).serves(other)


def test_a_point_has_the_model_error_that_it_would_have_alone(generic):
    circuit = generic.problem.circuit
    device = plpec.as_backend("local", noise=planted_for(circuit, 1e-3, readout=0.02))
    noise = noise_of(plpec.learn(circuit, device, depths=(0, 2), instances=4, seed=0))
    problem = problem_of(circuit)
    assert estimator_of(problem, noise).response.values.any()  # which no point may inherit
    for point in bound(circuit, SETS):
        alone, shared = (
            estimator_of(each, noise) for each in (problem_of(point), problem.at(point))
        )
        values = alone.response.values
        assert shared.sensitivity.deviations(values) == pytest.approx(
            alone.sensitivity.deviations(values), abs=1e-6
        )


def test_entries_are_those_of_scipys_rows():
    array = sparse.random_array((9, 7), density=0.2, format="csr", rng=0)
    for rows in (np.array([3, 3, 0, 8, 5, 1]), np.zeros(0, int)):
        (picks, places), expected = entries_in(array, rows), array[rows].tocoo()
        assert picks.tolist() == expected.row.tolist()
        assert array.data[places].tolist() == expected.data.tolist()
