"""Exact solutions by a dense factorisation, which is the fastest way for a small model."""

from collections.abc import Callable

import numpy as np

from plpec.arrays import Floats, Mask
from plpec.learning.solver.normal import Normal, Solver


class Direct:
    """Solves Hx = b by Cholesky factorisation. It has the methods of `Iterative`."""

    slope_error = 1e-7  # in scaled units, where a standard error is about 1

    def __init__(self, matrix: Normal) -> None:
        self.matrix = matrix.dense()

    def solver(self, free: Mask) -> Callable[[Floats, Floats, bool], Floats]:
        """Return a function (b, start, is_rough) → H⁻¹b that holds all but `free` at zero."""
        inverse = _inverse(self.matrix[free].compress(free, axis=1))

        def solve(b: Floats, _start: Floats, _is_rough: bool) -> Floats:
            x = np.zeros(b.shape)
            x[free] = inverse(b[free])
            return x

        return solve

    def shifted_solver(self, shift: Floats) -> Callable[[Floats], Solver]:
        """Return a function that ignores a first guess and gives a solver for H + shift."""
        inverse = _inverse(self.matrix + np.diag(shift))
        return lambda _start: inverse


def _inverse(matrix: Floats) -> Solver:
    """Factorise the matrix in place, and return its solver."""
    from scipy.linalg import cho_factor, cho_solve

    # The transpose is in the memory order that LAPACK wants.
    factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda b: np.asarray(cho_solve(factor, b, check_finite=False))
