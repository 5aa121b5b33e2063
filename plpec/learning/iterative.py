"""Conjugate gradients, preconditioned by overlapping blocks. The time grows in step with the chip.

SciPy's `cg` takes one right-hand side at a time, and the bootstrap has 64 that share each product.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask
from plpec.errors import warn
from plpec.learning.normal import Normal

MOST_STEPS = 300  # several times what the worst case takes
COLUMNS_AT_ONCE = 17  # a quarter of the replicas, so that the working arrays stay small
# The error that is left in a typical unknown, in standard errors:
FINE = 1e-3
ROUGH = 0.03  # it moves an error bar by about a percent


class Iterative:
    """`blocks` has arrays of shape (blocks, size), which together cover the unknowns.

    Every direction that the data fix only weakly should lie within some block.
    """

    slope_error = 10 * FINE

    def __init__(self, matrix: Normal, blocks: Sequence[Integers]) -> None:
        self.matrix, self._indices = matrix, blocks
        self._blocks = [matrix.blocks(indices) for indices in blocks]
        self._inverses = [np.empty_like(each) for each in self._blocks]
        self._inverted_for: tuple[Mask, Floats] | None = None
        self._gathered = np.concatenate([indices.ravel() for indices in blocks])
        count = len(self._gathered)
        self._adding = sparse.csr_array((np.ones(count), (self._gathered, np.arange(count))))

    def solver(self, free: Mask, shift: Floats) -> Callable[[Floats, Floats, bool], Floats]:
        """(b, start, is_rough) → (H + shift)⁻¹ b over the `free` unknowns, the others at zero."""
        matrix = replace(self.matrix, ridge=self.matrix.ridge + shift)

        def solve(b: Floats, start: Floats, is_rough: bool) -> Floats:
            self._invert(free, shift)
            x = start.reshape(len(b), -1) * free[:, None]
            columns, error = b.reshape(x.shape), ROUGH if is_rough else FINE
            for first in range(0, x.shape[1], COLUMNS_AT_ONCE):
                some = np.s_[:, first : first + COLUMNS_AT_ONCE]
                x[some] = _improved(matrix, self._preconditioned, columns[some], x[some], error)
            return x.reshape(b.shape)

        return solve

    def _invert(self, free: Mask, shift: Floats) -> None:
        """Each block over its free unknowns, where those have changed since the last time."""
        changed = np.ones(len(free), bool)
        if self._inverted_for is not None:
            was_free, old_shift = self._inverted_for
            changed = (free != was_free) | (shift != old_shift)
        self._inverted_for = free.copy(), shift.copy()
        for indices, blocks, inverses in zip(
            self._indices, self._blocks, self._inverses, strict=True
        ):
            for k in np.flatnonzero(changed[indices].any(1)):
                inverses[k] = _inverse(blocks[k], free[indices[k]], shift[indices[k]])

    def _preconditioned(self, residual: Floats) -> Floats:
        """The sum of what each block would do about it alone. Held unknowns get zero."""
        steps = np.empty((len(self._gathered), residual.shape[1]))
        first = 0
        for indices, inverses in zip(self._indices, self._inverses, strict=True):
            part = steps[first : first + indices.size].reshape(*indices.shape, -1)
            np.matmul(inverses, residual[indices], out=part)
            first += indices.size
        return np.asarray(self._adding @ steps)


def _inverse(block: Floats, free: Mask, shift: Floats) -> Floats:
    from scipy.linalg.lapack import dpotrf, dtrtri

    inverse = np.zeros(block.shape)
    if free.any():
        kept = block[free][:, free] + np.diag(shift[free])
        factor, has_failed = dpotrf(kept)
        if has_failed:  # by rounding; any positive definite stand-in only costs steps
            factor = np.diag(np.sqrt(kept.diagonal()))
        root, _ = dtrtri(factor)
        rows = np.zeros((len(block), len(root)))
        rows[free] = root
        inverse = rows @ rows.T
    return inverse


def _improved(
    matrix: Normal, precondition: Callable[[Floats], Floats], b: Floats, x: Floats, error: float
) -> Floats:
    """H⁻¹b for each column, starting from x."""

    def dots(first: Floats, second: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", first, second))

    x = x.copy()
    residual = b - matrix @ x
    direction = precondition(residual)
    size = dots(residual, direction)  # about the χ² that is still to be gained
    for _ in range(MOST_STEPS):
        if size.mean() <= error**2 * len(x):
            return x
        pushed = matrix @ direction
        length = size / dots(direction, pushed).clip(np.finfo(float).tiny)
        x += length * direction
        residual -= length * pushed
        step = precondition(residual)
        size, previous = dots(residual, step), size
        direction *= size / previous.clip(np.finfo(float).tiny)
        direction += step
    warn("The fit's solver did not converge, so the rates and their errors may be wrong.")
    return x
