"""Sums of many terms: their bases, terms read in several of them, and bases with few instances."""

import numpy as np
import pytest
from helpers import estimator_of, planted_for
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy import sparse

import plpec
from plpec.ir.grouping import Grouping
from plpec.ir.pauli import from_label
from plpec.mitigation.allocation import FEWEST, pilot_size
from plpec.mitigation.tally import Tally, widened

# Z0 is measured in all three bases, whose other terms lie at the far end of the chain.
TERMS = [("Z", [0], 1.0), ("Z", [3], 0.5), ("X", [3], 0.4), ("Y", [3], 0.002), ("ZX", [0, 3], 0.3)]
SUM = SparsePauliOp.from_sparse_list(TERMS, 4)


def chain():
    circuit = QuantumCircuit(4)
    for _ in range(2):
        circuit.ry(0.4, range(4))
        circuit.cz([0, 2, 1], [1, 3, 2])
    return circuit


NOISE = planted_for(chain(), gamma=1.08, preparation=0.005, readout=0.02)
EXACT = Statevector(chain()).expectation_value(SUM).real


def grouped(coefficients, **options):
    observable = {from_label(label): value for label, value in coefficients.items()}
    return Grouping.of([observable], plpec.as_circuit(chain()), **options)


def test_large_terms_share_a_basis():
    grouping = grouped({"XZII": 0.01, "ZXII": 0.01, "XIII": 1.0, "IXII": 1.0})
    assert grouping.groups[0].tolist() == [2, 3]


def test_stored_bases_determine_the_groups():
    terms = {"ZIII": 1.0, "IXII": 0.5, "IYII": 0.2}
    bases = grouped(terms).bases
    assert [group.tolist() for group in grouped(terms, bases=bases).groups] == [[0, 1], [0, 2]]


@pytest.mark.parametrize("options", [{}, {"estimator": "plain"}, {"bias": 0.01}])
def test_terms_read_in_several_bases_are_unbiased(options):
    backend = plpec.as_backend("local", noise=NOISE)
    result = plpec.mitigate(
        chain(), {"H": SUM}, backend, noise=NOISE, precision=0.015, seed=1, **options
    )
    assert result.errors[0] <= 0.015
    assert abs(result.values[0] - EXACT) < 4 * result.errors[0] + result.bias_bounds[0]
    assert abs(result.unmitigated[0] - EXACT) > 4 * result.errors[0]


def test_a_basis_that_matters_little_gets_few_instances():
    estimator = estimator_of(plpec.plan(chain(), {"H": SUM}, NOISE, precision=0.05))
    pilot = pilot_size(estimator)
    assert 2 <= min(pilot.bases) < FEWEST / 4 < max(pilot.bases)
    assert len(estimator.tallies) == 3


def test_students_correction_follows_the_whole_sum():
    alone = widened(np.ones((1, 1)), [40]).sum()
    assert alone > 1
    assert widened(np.full((20, 1), 1 / 20), [2] * 20).sum() == pytest.approx(alone)


def test_the_scatter_includes_the_covariance():
    samples = np.random.default_rng(0).normal(size=(30, 1)) * [1.0, 2.0]
    tally = Tally(2)
    tally.add(samples, 64)
    scatter = tally.scatter(sparse.csr_array([[1.0, 1.0], [2.0, -1.0]]))
    assert scatter == pytest.approx([samples.sum(1).var(ddof=1) / 30, 0])
