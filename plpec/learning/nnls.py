"""Non-negative least squares on sparse normal equations."""

import numpy as np
from scipy import sparse

from plpec.ir.pauli import Array, Sparse

MAX_BANDWIDTH = 400
TOLERANCE = 1e-7


class Quadratic:
    """Minimises xᵀHx/2 − bᵀx for one positive definite H and many b."""

    def __init__(self, matrix: Sparse) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        # With a unit diagonal, one tolerance suits every unknown.
        self._scale = 1 / np.sqrt(matrix.diagonal())
        scaling = sparse.diags_array(self._scale)
        self._matrix = sparse.csr_array(scaling @ matrix @ scaling)
        self._order = reverse_cuthill_mckee(self._matrix, symmetric_mode=True)
        lower = sparse.tril(self._matrix[self._order][:, self._order]).tocoo()
        offsets, self._band = lower.row - lower.col, None
        if offsets.max() < MAX_BANDWIDTH:  # chains and small devices: ten times faster than LU
            self._band = np.zeros((len(self._scale), offsets.max() + 1))
            self._band[lower.col, offsets] = lower.data

    def _solve(self, b: Array, free: Array) -> Array:
        """The minimum with the other unknowns at zero, in scaled units."""
        x = np.zeros(b.shape)
        if self._band is None:
            from scipy.sparse.linalg import splu

            matrix = self._matrix[free][:, free].T
            options = {"SymmetricMode": True}
            x[free] = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(
                b[free]
            )
            return x
        from scipy.linalg import solveh_banded

        kept, width = free[self._order], self._band.shape[1]
        band = self._band * np.lib.stride_tricks.sliding_window_view(
            np.pad(kept, (0, width - 1)), width
        )
        band[~kept] = 0
        band[:, 0] = 1
        x[self._order] = solveh_banded(
            band.T, b[self._order], overwrite_ab=True, lower=True, check_finite=False
        )
        x[~free] = 0
        return x

    def slopes(self, b: Array, free: Array) -> Array:
        """Hx − b at the minimum over the `free` unknowns, for each column of b."""
        b = b * self._scale[:, None]
        return np.asarray(self._matrix @ self._solve(b, free) - b)

    def minimise(self, b: Array, bounded: Array, free: Array, rounds: int = 30) -> Array:
        """The minimum with x ≥ 0 where `bounded`, by block principal pivoting from the set `free`."""
        b, free = b * self._scale, free | ~bounded
        x = np.zeros(len(b))
        for _ in range(rounds):
            x = self._solve(b, free)
            wrong = bounded & (np.where(free, x, self._matrix @ x - b) < -TOLERANCE)
            if not wrong.any():
                break
            free = free ^ wrong
        else:
            x = self._descend(b, bounded, np.where(bounded, x.clip(0), x))
        return np.asarray(np.where(bounded, x.clip(0), x) * self._scale)

    def _descend(self, b: Array, bounded: Array, x: Array) -> Array:
        """Pivoting can cycle. Lawson and Hanson's steps go downhill, so they always end."""
        best, free = np.inf, ~bounded | (x > 0)
        while True:
            target = self._solve(b, free)
            while (blocked := np.flatnonzero(bounded & (target < 0))).size:
                reach = x[blocked] / (x[blocked] - target[blocked])
                x = x + reach.min() * (target - x)
                x[bounded] = x[bounded].clip(0)
                free[blocked[reach == reach.min()]] = False
                target = self._solve(b, free)
            x, cost = target, -float(b @ target)
            downhill = ~free & (self._matrix @ x - b < -TOLERANCE)
            if cost >= best or not downhill.any():
                return x
            best, free = cost, free | downhill
