"""Weights that leave the rows of the fit nearly independent, with unit variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Sparse
from plpec.ir.pauli import Paulis
from plpec.learning.experiment import DecayExperiment

MAX_CORRELATION = 0.99  # between two qubits' parities; at 1 the regression would be singular
MIN_VARIANCE_LEFT = 1e-3  # of a row's own: the covariances are too rough to promise more


@dataclass(frozen=True, eq=False)
class PairRows:
    """The rows of two-qubit parities whose experiment also measures each qubit alone."""

    both: Integers
    first: Integers  # the row of the first qubit alone
    second: Integers

    @classmethod
    def of(cls, terms: Paulis, experiments: Sequence[DecayExperiment]) -> "PairRows":
        is_pair = np.count_nonzero(terms.letters, axis=1) == 2
        # The first terms are X, Y and Z on each qubit, so this is each factor's place among them.
        factors = 3 * terms.qubits + terms.letters - 1
        triples = [np.empty((0, 3), int)]
        rows_so_far = 0
        for experiment in experiments:
            measured = np.zeros(len(terms), bool)
            measured[experiment.terms] = True
            row_of = np.zeros(len(terms), int)  # for the terms measured
            row_of[experiment.terms] = rows_so_far + np.arange(len(experiment.terms))
            pairs = np.flatnonzero(measured & is_pair)
            if len(pairs):
                places = np.column_stack([pairs, factors[pairs, :2]])
                triples.append(row_of[places[measured[places].all(1)]])
            rows_so_far += len(experiment.terms)
        # Indices of 64 bits would spread to every sparse product made from these.
        both, first, second = np.concatenate(triples).T.astype(np.int32)
        return cls(both, first, second)


def whitening(f: Floats, shots: Floats, pairs: PairRows) -> Sparse:
    """(parities, parities): a map for the rows' −log⟨P⟩/2, given their expected values f.

    Most of a two-qubit parity's noise is that of its two qubits, which the same shots measure.
    Regressing it out, with 4N cov(P, Q) = f_PQ/(f_P f_Q) − 1, leaves a far more precise row.
    """
    floor = 4 / shots  # the variance of a single flip
    variance = f**-2 - 1 + floor
    both, i, j = pairs.both, pairs.first, pairs.second
    most = MAX_CORRELATION * np.sqrt(variance[i] * variance[j])
    cross = (f[both] / (f[i] * f[j]) - 1).clip(0, most)
    with_i = (f[j] / (f[both] * f[i]) - 1).clip(0)
    with_j = (f[i] / (f[both] * f[j]) - 1).clip(0)

    determinant = variance[i] * variance[j] - cross**2
    on_i = (with_i * variance[j] - with_j * cross) / determinant
    on_j = (with_j * variance[i] - with_i * cross) / determinant
    left = variance[both] - on_i * with_i - on_j * with_j
    variance[both] = left.clip(floor[both] + MIN_VARIANCE_LEFT * variance[both])

    places = np.tile(both, 2), np.concatenate([i, j])
    regression = sparse.csr_array((np.concatenate([on_i, on_j]), places), shape=(len(f), len(f)))
    weights = sparse.diags_array(np.sqrt(4 * shots / variance))
    whiten: Sparse = weights @ (sparse.eye_array(len(f)) - regression)
    return whiten
