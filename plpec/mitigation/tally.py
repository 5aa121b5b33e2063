"""A mean over instances and its variance, in constant memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Sparse
from plpec.statistics import student_excess

BINS = 1024  # more than a batch has instances
UNSEEN_FLIPS = 2  # outcomes that never differed are not certain, so allow for this many
SIGMAS_SQUARED = 3  # of the interval that Student's correction keeps honest


class Tally:
    """Sums of (instances, terms) samples in up to BINS bins, whose scatter gives any covariance."""

    def __init__(self, terms: int) -> None:
        self.instances = 0
        self.shots = 0
        self._sums = np.zeros((BINS, terms))

    def add(self, samples: Floats, shots: int) -> None:
        self._sums[(self.instances + np.arange(len(samples))) % BINS] += samples
        self.instances += len(samples)
        self.shots += len(samples) * shots

    @property
    def mean(self) -> Floats:
        return np.asarray(self._sums[: self.instances].sum(0) / self.instances)

    def variances(self) -> Floats:
        """Of each term's mean, for samples that are bare outcomes."""
        (seen,) = widened((self.deviations() ** 2).sum(1)[None], [self.instances])
        return np.asarray(seen + self.unseen_of_terms())

    def scatter(self, weights: Sparse) -> Floats:
        """The unbiased estimate of the variance of `weights @ mean`, with the terms' covariance."""
        return np.asarray(((weights @ self.deviations()) ** 2).sum(1))

    def deviations(self) -> Floats:
        """(terms, bins): a factor D of the means' covariance, D Dᵀ."""
        count = self.instances
        bins = min(count, BINS)
        sizes = (count - np.arange(bins) + BINS - 1) // BINS
        deviations = (self._sums[:bins] - np.outer(sizes, self.mean)).T
        return np.asarray(deviations / np.sqrt(count**2 - (sizes**2).sum()))

    def unseen_of_terms(self, gammas: Floats | float = 1) -> Floats:
        """What flips too rare to have been seen may add, for samples of outcome × `gammas`."""
        one_flip = 2 * gammas / self.shots * np.ones(self._sums.shape[1])
        return np.asarray(UNSEEN_FLIPS * one_flip**2)


@dataclass(frozen=True, eq=False)
class WeightedMean:
    """What the instances of one basis, or of the calibration, add to the observables."""

    tally: Tally
    weights: Sparse  # (observables, terms)
    seen: Floats  # (observables,): the variance from the scatter, with Student's correction
    unseen: Floats  # (terms,): variances that the scatter cannot show, taken as independent

    @property
    def variance(self) -> Floats:
        return np.asarray(self.seen + self.weights.power(2) @ self.unseen)

    def factor(self, scales: Floats) -> Sparse:
        """(observables, bins + terms): an F such that F Fᵀ is the covariance of scales × these."""
        rows = np.flatnonzero(self.seen)
        deviations = self.weights[rows] @ self.tally.deviations()
        widening = np.sqrt(self.seen[rows] / (deviations**2).sum(1))
        deviations *= (scales[rows] * widening)[:, None]
        placed = sparse.eye_array(len(scales), format="csr")[:, rows] @ sparse.csr_array(deviations)
        unseen = self.weights * scales[:, None] * np.sqrt(self.unseen)
        return sparse.csr_array(sparse.hstack([placed, unseen], "csr"))


def widened(variances: Floats, instances: Sequence[int]) -> Floats:
    """Student's correction for the (parts, observables) variances of a sum.

    By Welch and Satterthwaite the sum has 1/ν = Σ share²/n, so a small part may have few instances.
    """
    totals = variances.sum(0)
    shares = variances / np.where(totals > 0, totals, 1)
    excess = np.array([student_excess(count, SIGMAS_SQUARED) for count in instances])
    return np.asarray(variances * (1 + 2 * excess[:, None] * shares))  # twice, for a variance
