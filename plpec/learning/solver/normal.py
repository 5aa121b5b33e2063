"""The matrix of the normal equations, kept in sparse factors."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Sparse

ROWS_AT_ONCE = 8192  # of TᵀC, which is several times larger than C
BLOCKS_AT_ONCE = 32  # so that their dense parts stay in the processor's cache

Solver = Callable[[Floats], Floats]  # from columns b to the x with Hx = b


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
        """Return S H S for the diagonal matrix S."""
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
        """Return the submatrix of H for each row of the (blocks, size) `indices`."""
        count, size = indices.shape
        blocks = np.empty((count, size, size))
        places = np.full((BLOCKS_AT_ONCE, len(self.ridge)), -1, np.int32)
        for first in range(0, count, BLOCKS_AT_ONCE):
            some = slice(first, first + BLOCKS_AT_ONCE)
            blocks[some] = self._without_ridge(indices[some], places)
        diagonal = np.arange(size)
        blocks[:, diagonal, diagonal] += self.ridge[indices]
        return blocks

    def _without_ridge(self, indices: Integers, places: Integers) -> Floats:
        """Return TᵀCT for a few blocks, with T and C made dense over the totals that each reaches.

        `places[block, total]` numbers those totals within each block. It is scratch space, all −1
        before and after. SciPy's own choice of columns would take time in the whole width.
        """
        count, size = indices.shape
        of_totals = self._transposed[indices.ravel()].tocoo()  # (count × size, totals)
        block_of_entry = of_totals.row // size
        # Each (block, total) that occurs, in order of block.
        pairs = np.unique(np.ravel_multi_index((block_of_entry, of_totals.col), places.shape))
        block, total = np.unravel_index(pairs, places.shape)
        place = np.arange(len(pairs)) - np.searchsorted(block, block)
        places[block, total] = place
        width = place.max() + 1

        totals = np.zeros((count * size, width))
        totals[of_totals.row, places[block_of_entry, of_totals.col]] = of_totals.data
        totals = totals.reshape(count, size, width)

        of_core = self.core[total].tocoo()  # (pairs, totals)
        block_of_entry = block[of_core.row]
        core = np.zeros((count, width, width + 1))  # the last column takes those whose place is −1
        core[block_of_entry, place[of_core.row], places[block_of_entry, of_core.col]] = of_core.data

        places[block, total] = -1
        return np.asarray(totals @ core[..., :-1] @ totals.swapaxes(1, 2))
