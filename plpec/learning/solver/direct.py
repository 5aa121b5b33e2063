"""Exact solutions by a dense factorisation, which is the fastest way for a small model."""

from collections.abc import Callable

import numpy as np

from plpec.arrays import Floats, Mask
from plpec.learning.solver.normal import Normal, Solver


class Direct:
    """It offers what `Iterative` does, but needs no start and is never rough."""

    slope_error = 1e-7  # in scaled units, where a standard error is about 1

    def __init__(self, matrix: Normal) -> None:
        self.matrix = matrix.dense()

    def solver(self, free: Mask) -> Callable[[Floats, Floats, bool], Floats]:
        """(b, start, is_rough) → H⁻¹b over the `free` unknowns, the others at zero."""
        inverse = _inverse(self.matrix[free].compress(free, axis=1))

        def solve(b: Floats, _start: Floats, _is_rough: bool) -> Floats:
            x = np.zeros(b.shape)
            x[free] = inverse(b[free])
            return x

        return solve

    def shifted_solver(self, shift: Floats) -> Callable[[Floats], Solver]:
        """Given a first guess, which it has no use for, it makes a solver for H + shift."""
        inverse = _inverse(self.matrix + np.diag(shift))
        return lambda _start: inverse


def _inverse(matrix: Floats) -> Solver:
    """It overwrites the matrix, whose transpose is in the order that LAPACK wants."""
    from scipy.linalg import cho_factor, cho_solve

    factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda b: np.asarray(cho_solve(factor, b, check_finite=False))
