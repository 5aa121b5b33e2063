"""Exact solutions by factorisation, which is the fastest way on small devices."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from plpec.arrays import Floats, Mask, Sparse

MAX_BANDWIDTH = 400  # past it, a general sparse factorisation is faster


@dataclass
class Banded:
    """Solves UᵀU x = b, from a Cholesky factor in LAPACK's band storage."""

    factor: Floats

    def solve(self, b: Floats) -> Floats:
        """LAPACK reads the whole factor anew for each column of b; blocks read it once."""
        from scipy.linalg import cho_solve_banded
        from scipy.linalg.blas import dtrsm

        if b.ndim == 1:
            return np.asarray(cho_solve_banded((self.factor, True), b, check_finite=False))
        diagonal, above = self._blocks
        count, width, _ = diagonal.shape
        x = np.zeros((count + 1, width, b.shape[1]))  # the spare block is zero at both ends
        x.reshape(-1, b.shape[1])[: len(b)] = b
        for k in range(count):
            x[k] = dtrsm(1, diagonal[k].T, (x[k] - above[k - 1].T @ x[k - 1]).T, 1, 1, 1).T
        for k in reversed(range(count)):
            x[k] = dtrsm(1, diagonal[k].T, (x[k] - above[k] @ x[k + 1]).T, 1, 1, 0).T
        return x.reshape(-1, b.shape[1])[: len(b)]

    @functools.cached_property
    def _blocks(self) -> tuple[Floats, Floats]:
        """U's square blocks on the diagonal, and those just above it."""
        width, size = self.factor.shape
        count = math.ceil(size / width)
        rows = np.zeros((count * width, 2 * width + 1))
        rows[:size, :width] = self.factor.T
        rows[size:, 0] = 1  # the padding is an identity
        # Read with one entry fewer to a row, each row starts one place further right.
        skewed = rows.reshape(count, -1)[:, : 2 * width**2].reshape(count, width, 2 * width)
        return skewed[..., :width], skewed[..., width:]


class Direct:
    """For a matrix with a unit diagonal."""

    slope_error = 1e-7  # in scaled units, where a standard error is about 1

    def __init__(self, matrix: Sparse) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.matrix = matrix
        self._order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        self._ordered = matrix[self._order][:, self._order]
        upper = sparse.triu(self._ordered)
        offsets = upper.col - upper.row
        self._band: Floats | None = None
        if offsets.max() < MAX_BANDWIDTH:
            self._band = sparse.coo_array((upper.data, (upper.row, offsets))).toarray()

    def solver(self, free: Mask) -> Callable[[Floats, Floats, bool], Floats]:
        """As `Iterative.solver`. It needs no start, and is never rough."""
        inverse = self._inverse(free, np.zeros(len(free)))
        return lambda b, _start, _is_rough: inverse(b)

    def shifted_solver(self, shift: Floats) -> Callable[[Floats, Floats], Floats]:
        """As `Iterative.shifted_solver`."""
        inverse = self._inverse(np.ones(len(shift), bool), shift)
        return lambda b, _start: inverse(b)

    def _inverse(self, free: Mask, shift: Floats) -> Callable[[Floats], Floats]:
        from scipy.linalg import cholesky_banded
        from scipy.sparse.linalg import splu

        # A held unknown's equation becomes x = 0, which is cheaper than taking it out.
        order, kept = self._order, free[self._order]
        diagonal = (np.ones(len(free)) + shift)[order]
        inverse: Callable[..., Floats]
        if self._band is not None:
            width = self._band.shape[1]
            band = self._band * sliding_window_view(np.append(kept, np.zeros(width - 1)), width)
            band[~kept] = 0
            band[:, 0] = diagonal
            inverse = Banded(cholesky_banded(band.T, True, lower=True, check_finite=False)).solve
        else:
            mask = sparse.diags_array(kept.astype(float))
            matrix = mask @ self._ordered @ mask + sparse.diags_array(diagonal - kept)
            inverse = splu(matrix.T, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve

        def solve(b: Floats) -> Floats:
            x = np.empty(b.shape)
            x[order] = inverse(b[order])
            x[~free] = 0
            return x

        return solve
