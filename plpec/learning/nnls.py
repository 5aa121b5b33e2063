"""Non-negative least squares on sparse normal equations."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from plpec.arrays import Floats, Mask, Rates, Sparse

MAX_BANDWIDTH = 400  # past it, a general sparse factorisation is faster
TOLERANCE = 1e-7  # in scaled units, where a standard error is about 1
# Of the splitting in `nearly_minimise`:
STEPS = 12  # enough for error bars within a few percent
PULL = 0.15  # towards the allowed rates, against H's unit diagonal
RELAXATION = 1.6  # overshooting each step speeds it up; it converges below 2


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


class Quadratic:
    """Minimises xᵀHx/2 − bᵀx for one positive definite H and many b."""

    def __init__(self, matrix: Sparse) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        # With a unit diagonal, one tolerance suits every unknown.
        self._scale = 1 / np.sqrt(matrix.diagonal())
        scaling = sparse.diags_array(self._scale)
        self._matrix = sparse.csr_array(scaling @ matrix @ scaling)
        self._order = reverse_cuthill_mckee(self._matrix, symmetric_mode=True)
        self._ordered = self._matrix[self._order][:, self._order]
        upper = sparse.triu(self._ordered)
        offsets = upper.col - upper.row
        # Chains and small devices have a narrow band, which is far faster to factorise.
        self._band: Floats | None = None
        if offsets.max() < MAX_BANDWIDTH:
            self._band = sparse.coo_array((upper.data, (upper.row, offsets))).toarray()

    def _solver(self, free: Mask, shift: Floats | float = 0) -> Callable[[Floats], Floats]:
        """b → (H + shift)⁻¹ b over the `free` unknowns, the others at zero, in scaled units."""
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

    def _solve(self, b: Floats, free: Mask) -> Floats:
        return self._solver(free)(b)

    def solve(self, columns: Floats) -> Floats:
        """H⁻¹b, the minimum without bounds, for each column b."""
        scale = self._scale[:, None]
        return scale * self._solve(columns * scale, np.ones(len(scale), bool))

    def nearly_minimise(self, columns: Floats, bounded: Mask, free: Mask) -> Floats:
        """The minimum for each column b, where `free` is a good guess for them all.

        Pivoting would factorise anew for each column. Douglas-Rachford splitting (ADMM) shares one
        factorisation, and a few steps leave error bars within a few percent of the exact ones.
        """
        b = columns * self._scale[:, None]
        pull = np.where(bounded, PULL, 0.0)
        solve = self._solver(np.ones_like(free), pull)
        x = self._solve(b, free)
        v = x - (self._matrix @ x - b).clip(0) / PULL
        floor = np.where(bounded, 0, -np.inf)[:, None]
        for _ in range(STEPS):
            z = np.maximum(v, floor)
            x = solve(b + pull[:, None] * (2 * z - v))
            v += RELAXATION * (x - z)
        return np.asarray(x.T * self._scale)

    def slopes(self, b: Floats, free: Mask) -> Floats:
        """Hx − b at the minimum over the `free` unknowns, for each column of b."""
        b = b * self._scale[:, None]
        return np.asarray(self._matrix @ self._solve(b, free) - b)

    def minimise(self, b: Floats, bounded: Mask, free: Mask, rounds: int = 30) -> Rates:
        """The minimum with x ≥ 0 where `bounded`, by block principal pivoting from `free`."""
        b = b * self._scale
        free = free | ~bounded
        x: Floats = np.zeros(len(b))
        for _ in range(rounds):
            x = self._solve(b, free)
            # Negative though free, or held at zero though the slope would lift it.
            wrong = bounded & (np.where(free, x, self._matrix @ x - b) < -TOLERANCE)
            if not wrong.any():
                break
            free = free ^ wrong
        else:
            x = self._descend(b, bounded, np.where(bounded, x.clip(0), x))
        return np.asarray(np.where(bounded, x.clip(0), x) * self._scale)

    def _descend(self, b: Floats, bounded: Mask, x: Floats) -> Floats:
        """Pivoting can cycle. Lawson and Hanson's steps go downhill, so they always end."""
        best = np.inf
        free = ~bounded | (x > 0)
        while True:
            target = self._solve(b, free)
            while (target[bounded] < 0).any():
                blocked = np.flatnonzero(bounded & (target < 0))
                reach = x[blocked] / (x[blocked] - target[blocked])
                x = x + reach.min() * (target - x)
                x[bounded] = x[bounded].clip(0)
                free[blocked[reach == reach.min()]] = False
                target = self._solve(b, free)
            x = target
            cost = -float(b @ target)
            downhill = ~free & (self._matrix @ x - b < -TOLERANCE)
            if cost >= best or not downhill.any():
                return x
            best = cost
            free = free | downhill
