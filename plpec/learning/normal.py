"""The matrix of the normal equations, kept in sparse factors."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Sparse

ROWS_AT_ONCE = 8192  # of TᵀC, which is several times larger than C


@dataclass(frozen=True, eq=False)
class Normal:
    """H = TᵀCT + diag(ridge), with T the `Rows.totals`. C has far fewer entries than H."""

    core: Sparse
    totals: Sparse
    weights: Floats  # the diagonal of TᵀCT
    ridge: Floats

    @classmethod
    def of(cls, core: Sparse, totals: Sparse) -> "Normal":
        transposed = totals.T.tocsr()
        starts = range(0, totals.shape[1], ROWS_AT_ONCE)
        parts = (transposed[first : first + ROWS_AT_ONCE] for first in starts)
        weights = np.concatenate([(part @ core).multiply(part).sum(1) for part in parts])
        return cls(core, totals, weights, np.zeros(len(weights)))

    def __matmul__(self, x: Floats) -> Floats:
        product = np.asarray(self._transposed @ (self.core @ (self.totals @ x)))
        product += (self.ridge * x.T).T
        return product

    @functools.cached_property
    def _transposed(self) -> Sparse:
        return self.totals.T.tocsr()

    def scaled(self, scale: Floats) -> "Normal":
        """S H S, for the diagonal matrix S."""
        totals = sparse.csr_array(self.totals @ sparse.diags_array(scale))
        return Normal(self.core, totals, self.weights * scale**2, self.ridge * scale**2)

    def in_single_precision(self) -> "Normal":
        core, totals = self.core.astype(np.float32), self.totals.astype(np.float32)
        return Normal(core, totals, self.weights, self.ridge.astype(np.float32))

    def dense(self) -> Floats:
        matrix: Floats = self._transposed @ (self.core @ self.totals).toarray()
        matrix[np.diag_indices_from(matrix)] += self.ridge
        return matrix

    def blocks(self, indices: Integers) -> Floats:
        """(blocks, size, size): H over each row of the (blocks, size) `indices`."""
        blocks = np.empty((*indices.shape, indices.shape[1]))
        place = np.full(len(self.ridge), -1)
        for block, columns in zip(blocks, indices, strict=True):
            reached = np.unique(self._transposed.indices[_entries(self._transposed, columns)[1]])
            place[reached] = np.arange(len(reached))
            totals = _dense(self._transposed, columns, place, len(reached))
            block[:] = totals @ _dense(self.core, reached, place, len(reached)) @ totals.T
            place[reached] = -1
        diagonal = np.arange(indices.shape[1])
        blocks[:, diagonal, diagonal] += self.ridge[indices]
        return blocks


def _entries(matrix: Sparse, rows: Integers) -> tuple[Integers, Integers]:
    """For each entry in those rows, its row's place among them and its own in the matrix's data."""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    owners = np.repeat(np.arange(len(rows)), counts)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]


def _dense(matrix: Sparse, rows: Integers, place: Integers, width: int) -> Floats:
    """Those rows, with column j at `place[j]`. SciPy's indexing takes time in the whole width."""
    owners, entries = _entries(matrix, rows)
    dense = np.zeros((len(rows), width + 1))  # the last column takes those whose place is −1
    dense[owners, place[matrix.indices[entries]]] = matrix.data[entries]
    return dense[:, :-1]
