"""Conjugate gradients, preconditioned by overlapping blocks. The time grows in step with the chip.

SciPy's `cg` takes one right-hand side at a time, and the bootstrap has 64 that share each product.

A model of over 700 rates is solved iteratively, and its bootstrap only approximately. In five
trials that moved the error bars of fidelities by at most 5%, and those of non-zero rates by at most
10%. The error bar of a rate fitted as zero can be off by a factor of three, or more beside a dead
qubit.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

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
    """Solves Hx = b by preconditioned conjugate gradients.

    `blocks` has arrays of shape (blocks, size), which together cover the unknowns. Every direction
    that the data fix only weakly should lie within some block.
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
        """Return a function (b, start, is_rough) → H⁻¹b that holds all but `free` at zero."""
        precondition = partial(_precondition, self._indices, self._inverses, self._adding)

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
        """Return a function that takes a first guess and gives a rough solver for H + shift.

        It works in single precision, which is three times as fast. H alone needs double precision,
        since the gauge leaves it nearly singular.
        """
        matrix = replace(self.matrix, ridge=self.matrix.ridge + shift).in_single_precision()
        inverses = [np.empty(each.shape, np.float32) for each in self._blocks]
        for indices, blocks, into in zip(self._indices, self._blocks, inverses, strict=True):
            for k, block in enumerate(blocks):
                root = _inverse_root(block + np.diag(shift[indices[k]]))
                into[k] = root @ root.T
        precondition = partial(
            _precondition, self._indices, inverses, self._adding.astype(np.float32)
        )
        return partial(_warm_started, matrix, precondition)

    def _invert(self, free: Mask) -> None:
        """Invert each block whose free unknowns have changed since the last call."""
        changed = np.ones(len(free), bool)
        if self._inverted_for is not None:
            changed = free != self._inverted_for
        self._inverted_for = free.copy()
        for indices, blocks, inverses in zip(
            self._indices, self._blocks, self._inverses, strict=True
        ):
            for k in np.flatnonzero(changed[indices].any(1)):
                inverses[k] = _inverse(blocks[k], free[indices[k]])


def _precondition(
    blocks: Sequence[Integers], inverses: Sequence[Floats], adding: Sparse, residual: Floats
) -> Floats:
    """Solve for the residual within each block, and add the solutions (additive Schwarz).

    Each of `inverses` is (blocks, size, size), and `adding` sums the blocks' solutions for each
    unknown. Unknowns that are held at zero get zero.
    """
    steps = np.empty((adding.shape[1], residual.shape[1]), residual.dtype)
    first = 0
    for indices, inverse in zip(blocks, inverses, strict=True):
        part = steps[first : first + indices.size].reshape(*indices.shape, -1)
        np.matmul(inverse, residual.take(indices, axis=0), out=part)
        first += indices.size
    return np.asarray(adding @ steps)


def _warm_started(matrix: Normal, precondition: Solver, start: Floats) -> Solver:
    """Return a rough solver that begins at `start`, and after that at its last solution."""
    x, product = start.copy(), matrix @ start

    def solve(b: Floats) -> Floats:
        nonlocal product  # Hx, which the residual gives without another multiplication
        residual = b - product
        _improve(matrix, precondition, x, residual, ROUGH)
        product = b - residual
        return x.copy()

    return solve


def _inverse(block: Floats, free: Mask) -> Floats:
    """Invert a block over its free unknowns, with zeros for the others."""
    kept = free.nonzero()[0]
    rows = np.zeros((len(block), len(kept)))
    if len(kept):
        rows[kept] = _inverse_root(block.take(kept, axis=0).take(kept, axis=1))
    return rows @ rows.T


def _inverse_root(matrix: Floats) -> Floats:
    """Return R such that R Rᵀ is the inverse of the matrix."""
    from scipy.linalg import lapack

    factor, has_failed = lapack.dpotrf(matrix)
    if has_failed:  # by rounding; any positive definite stand-in only costs steps
        return np.diag(matrix.diagonal() ** -0.5)
    root: Floats = lapack.dtrtri(factor)[0]
    return root


def _improve(
    matrix: Normal, precondition: Solver, x: Floats, residual: Floats, error: float
) -> None:
    """Take each column of x to H⁻¹b in place, and its residual b − Hx with it."""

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
