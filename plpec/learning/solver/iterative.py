"""Conjugate gradients, preconditioned by overlapping blocks. The time grows in step with the chip.

SciPy's `cg` takes one right-hand side at a time, and the bootstrap has 64 that share each product.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask, Sparse
from plpec.errors import warn
from plpec.learning.solver.normal import Normal, Solver

MOST_STEPS = 3000  # 50 are usual; lost signals or ill-chosen depths take a few hundred
COLUMNS_AT_ONCE = 17  # a quarter of the replicas, so that the working arrays stay small
# The error that is left in a typical unknown, in standard errors:
FINE = 1e-3
ROUGH = 0.03  # it moves a typical error bar by a percent, but far more for some rates at zero


class Iterative:
    """`blocks` has arrays of shape (blocks, size), which together cover the unknowns.

    Every direction that the data fix only weakly should lie within some block.
    """

    slope_error = 10 * FINE

    def __init__(self, matrix: Normal, blocks: Sequence[Integers]) -> None:
        self.matrix, self._indices = matrix, blocks
        self._blocks = [matrix.blocks(indices) for indices in blocks]
        self._inverses = [np.empty_like(each) for each in self._blocks]
        self._inverted_for: Mask | None = None
        gathered = np.concatenate([indices.ravel() for indices in blocks])
        places = gathered, np.arange(len(gathered))
        self._adding: Sparse = sparse.csr_array((np.ones(len(gathered)), places))

    def solver(self, free: Mask) -> Callable[[Floats, Floats, bool], Floats]:
        """(b, start, is_rough) → H⁻¹b over the `free` unknowns, the others at zero."""
        precondition = _Preconditioner(self._indices, self._inverses, self._adding)

        def solve(b: Floats, start: Floats, is_rough: bool) -> Floats:
            self._invert(free)
            x = start.reshape(len(b), -1) * free[:, None]
            columns, error = b.reshape(x.shape), ROUGH if is_rough else FINE
            for first in range(0, x.shape[1], COLUMNS_AT_ONCE):
                some = np.s_[:, first : first + COLUMNS_AT_ONCE]
                part = x[some].copy()
                residual = columns[some] - self.matrix @ part
                _improve(self.matrix, precondition, part, residual, error)
                x[some] = part
            return x.reshape(b.shape)

        return solve

    def shifted_solver(self, shift: Floats) -> Callable[[Floats], Solver]:
        """Given a first guess, it makes a rough solver for H + shift, in single precision.

        That is three times as fast. H alone needs double precision, since the gauge leaves it
        nearly singular.
        """
        matrix = replace(self.matrix, ridge=self.matrix.ridge + shift).in_single_precision()
        inverses = [np.empty(each.shape, np.float32) for each in self._blocks]
        for indices, blocks, into in zip(self._indices, self._blocks, inverses, strict=True):
            for k, block in enumerate(blocks):
                root = _inverse_root(block + np.diag(shift[indices[k]]))
                into[k] = root @ root.T
        precondition = _Preconditioner(self._indices, inverses, self._adding.astype(np.float32))
        return lambda start: _Series(matrix, precondition, start)

    def _invert(self, free: Mask) -> None:
        """Each block over its free unknowns, where those have changed since the last time."""
        changed = np.ones(len(free), bool)
        if self._inverted_for is not None:
            changed = free != self._inverted_for
        self._inverted_for = free.copy()
        for indices, blocks, inverses in zip(
            self._indices, self._blocks, self._inverses, strict=True
        ):
            for k in np.flatnonzero(changed[indices].any(1)):
                inverses[k] = _inverse(blocks[k], free[indices[k]])


@dataclass(frozen=True, eq=False)
class _Preconditioner:
    indices: Sequence[Integers]  # each (blocks, size)
    inverses: Sequence[Floats]  # each (blocks, size, size)
    adding: Sparse  # sums the blocks' steps for each unknown

    def __call__(self, residual: Floats) -> Floats:
        """The sum of what each block would do about it alone. Held unknowns get zero."""
        steps = np.empty((self.adding.shape[1], residual.shape[1]), residual.dtype)
        first = 0
        for indices, inverses in zip(self.indices, self.inverses, strict=True):
            part = steps[first : first + indices.size].reshape(*indices.shape, -1)
            np.matmul(inverses, residual.take(indices, axis=0), out=part)
            first += indices.size
        return np.asarray(self.adding @ steps)


class _Series:
    """Solves for one b after another, each from the last solution, whose Hx is known."""

    def __init__(self, matrix: Normal, precondition: _Preconditioner, start: Floats) -> None:
        self._matrix, self._precondition = matrix, precondition
        self._x, self._product = start.copy(), matrix @ start

    def __call__(self, b: Floats) -> Floats:
        residual = b - self._product
        _improve(self._matrix, self._precondition, self._x, residual, ROUGH)
        self._product = b - residual
        return self._x.copy()


def _inverse(block: Floats, free: Mask) -> Floats:
    """Over the free unknowns, with zeros for the others."""
    kept = free.nonzero()[0]
    rows = np.zeros((len(block), len(kept)))
    if len(kept):
        rows[kept] = _inverse_root(block.take(kept, axis=0).take(kept, axis=1))
    return rows @ rows.T


def _inverse_root(matrix: Floats) -> Floats:
    """R, such that R Rᵀ is the inverse."""
    from scipy.linalg import lapack

    factor, has_failed = lapack.dpotrf(matrix)
    if has_failed:  # by rounding; any positive definite stand-in only costs steps
        return np.diag(matrix.diagonal() ** -0.5)
    root: Floats = lapack.dtrtri(factor)[0]
    return root


def _improve(
    matrix: Normal, precondition: _Preconditioner, x: Floats, residual: Floats, error: float
) -> None:
    """Takes each column of x to H⁻¹b in place, and its residual b − Hx with it."""

    def dots(first: Floats, second: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", first, second))

    tiny = np.finfo(x.dtype).tiny
    direction = precondition(residual)
    size = dots(residual, direction)  # about the χ² that is still to be gained
    for _ in range(MOST_STEPS):
        if size.mean() <= error**2 * len(x):
            return
        pushed = matrix @ direction
        length = size / dots(direction, pushed).clip(tiny)
        x += length * direction
        residual -= length * pushed
        step = precondition(residual)
        size, previous = dots(residual, step), size
        direction *= size / previous.clip(tiny)
        direction += step
    warn(
        "The fit's solver did not converge, so the rates and their errors may be wrong. "
        "Learn with the default depths, and without any qubit whose signal is lost."
    )
