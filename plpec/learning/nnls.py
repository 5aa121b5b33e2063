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
        self._upper = sparse.triu(self._matrix[self._order][:, self._order], format="csr")
        self._reach = np.maximum.reduceat(self._upper.indices, self._upper.indptr[:-1])
        # Chains and small devices have a narrow band, which is far faster to factorise.
        self._banded = (self._reach - np.arange(len(self._reach))).max() < MAX_BANDWIDTH

    def _solve(self, b: Array, free: Array) -> Array:
        """The minimum with the other unknowns at zero, in scaled units."""
        from scipy.linalg import solveh_banded
        from scipy.sparse.linalg import splu

        x, kept = np.zeros(b.shape), free[self._order]
        if not kept.any():
            return x
        if self._banded:
            places, upper = self._order[kept], self._upper[kept]
            rank, own = np.cumsum(kept, dtype=np.int32) - 1, np.arange(len(places), dtype=np.int32)
            width = (rank[self._reach[kept]] - own).max() + 1
            # The columns of held unknowns go to a spare diagonal, which is then cleared.
            offsets = np.where(kept, rank, 2 * len(kept)).take(upper.indices)
            offsets -= own.repeat(np.diff(upper.indptr))
            entries = upper.data, offsets.clip(max=width, out=offsets), upper.indptr
            band = sparse.csr_array(entries, shape=(len(own), width + 1)).toarray()
            band[:, -1] = 0
            x[places] = solveh_banded(band.T, b[places], True, lower=True, check_finite=False)
        else:
            matrix, options = self._matrix[free][:, free].T, {"SymmetricMode": True}
            x[free] = splu(matrix, "MMD_AT_PLUS_A", 0, options=options).solve(b[free])
        return x

    def _wrong(self, x: Array, b: Array, bounded: Array, free: Array) -> Array:
        """Where x is negative though free, or held at zero though the slope would lift it."""
        return np.asarray(bounded & (np.where(free, x, self._matrix @ x - b) < -TOLERANCE))

    def nearly_minimise(self, columns: Array, bounded: Array, free: Array, rounds: int) -> Array:
        """For each column b, what a few pivots from `free` give. A few signs may be wrong."""
        columns = columns * self._scale[:, None]
        found = self._solve(columns, free).T.copy()
        for x, b in zip(found, columns.T.copy(), strict=True):
            now = free
            for _ in range(rounds):
                if (wrong := self._wrong(x, b, bounded, now)).any():
                    x[:] = self._solve(b, now := now ^ wrong)
        return np.asarray(found * self._scale)

    def slopes(self, b: Array, free: Array) -> Array:
        """Hx − b at the minimum over the `free` unknowns, for each column of b."""
        b = b * self._scale[:, None]
        return np.asarray(self._matrix @ self._solve(b, free) - b)

    def minimise(self, b: Array, bounded: Array, free: Array, rounds: int = 30) -> Array:
        """The minimum with x ≥ 0 where `bounded`, by block principal pivoting from `free`."""
        b, free = b * self._scale, free | ~bounded
        x = np.zeros(len(b))
        for _ in range(rounds):
            x = self._solve(b, free)
            wrong = self._wrong(x, b, bounded, free)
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
