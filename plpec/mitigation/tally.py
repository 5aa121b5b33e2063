"""A mean over instances and its variance, in constant memory."""

import numpy as np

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

    def variance(self, weights: Sparse, gammas: Floats | float = 1) -> Floats:
        """That of `weights @ mean`, for samples that are outcomes times `gammas`."""
        count = self.instances
        bins = min(count, BINS)
        sizes = (count - np.arange(bins) + BINS - 1) // BINS
        scatter = weights @ (self._sums[:bins] - np.outer(sizes, self.mean)).T
        widening = 1 + 2 * student_excess(count, SIGMAS_SQUARED)  # twice, for a variance
        seen = widening * (scatter**2).sum(1) / (count**2 - (sizes**2).sum())
        one_flip = 2 * gammas / self.shots * np.ones(weights.shape[1])
        return np.asarray(seen + weights.power(2) @ (UNSEEN_FLIPS * one_flip**2))
