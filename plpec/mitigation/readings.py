"""A term that several bases measure is the weighted mean of its readings in them.

The weights are fixed before any shot, so the mean is unbiased whatever they are.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Sparse
from plpec.ir.grouping import Grouping
from plpec.mitigation.sparse_rows import times_columns

CONTRAST = 0.8  # roughly what noise leaves of ⟨P⟩², so that no term is taken to be certain
BALANCING_STEPS = 20  # the variance has all but settled by then
TINY = 1e-100  # keeps a term without a coefficient from 0/0


@dataclass(frozen=True, eq=False)
class Readings:
    """Term t is Σ_b s_bt × its mean in basis b, with Σ_b s_bt = 1."""

    grouping: Grouping
    shares: list[Floats]  # s, for each basis and each term of its group

    @classmethod
    def of(cls, grouping: Grouping, instances: Floats) -> "Readings":
        """The best for bases with instances in these proportions: s_bt = n_b / Σ n."""
        totals = np.zeros(len(grouping.terms))
        for count, group in zip(instances, grouping.groups, strict=True):
            totals[group] += count
        pairs = zip(instances, grouping.groups, strict=True)
        return cls(grouping, [count / totals[group] for count, group in pairs])

    @classmethod
    def balanced(cls, grouping: Grouping, values: Floats) -> "Readings":
        """For a run that is yet to be shared out, given a guess at the terms' values.

        Shares follow the instances, and Neyman's n_b ∝ √Σ_t (c_t s_bt σ_t)² follows the shares.
        """
        variances = grouping.coefficients.power(2).sum(0) * likely_variances(values) + TINY
        readings = cls.of(grouping, np.ones(len(grouping.groups)))
        for _ in range(BALANCING_STEPS):
            pairs = zip(grouping.groups, readings.shares, strict=True)
            of_bases = np.array([variances[group] @ shares**2 for group, shares in pairs])
            readings = cls.of(grouping, np.sqrt(of_bases + TINY))
        return readings

    def weights(self, factors: Floats) -> list[Sparse]:
        """For each basis, (observables, its terms): c_t s_bt, times a factor for each term."""
        parts = zip(self._coefficients, self.shares, self.grouping.groups, strict=True)
        return [times_columns(block, shares * factors[group]) for block, shares, group in parts]

    @functools.cached_property
    def _coefficients(self) -> list[Sparse]:
        """For each basis, those of its terms."""
        by_term = self.grouping.coefficients.tocsc()
        return [sparse.csr_array(by_term[:, group]) for group in self.grouping.groups]

    @functools.cached_property
    def squares(self) -> Sparse:
        """(observables, terms): c_t²."""
        return self.grouping.coefficients.power(2)

    def variances(self, of_terms: Floats) -> Floats:
        """(bases, observables): Σ_t (c_t s_bt)² σ_t², as for uncorrelated terms."""
        squares = self.squares
        variances = np.zeros((len(self.shares), squares.shape[0]))
        for basis, group in enumerate(self.grouping.groups):
            read = np.zeros(len(of_terms))
            read[group] = self.shares[basis] ** 2 * of_terms[group]
            variances[basis] = np.asarray(squares @ read)
        return variances


def likely_variances(values: Floats) -> Floats:
    """Of one shot of each term, whatever the noise model."""
    return np.asarray(1 - CONTRAST * values.clip(-1, 1) ** 2)
