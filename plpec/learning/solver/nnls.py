"""Non-negative least squares on sparse normal equations."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np

from plpec.arrays import Floats, Integers, Mask, Rates
from plpec.learning.solver.direct import Direct
from plpec.learning.solver.iterative import Iterative
from plpec.learning.solver.normal import Normal

# The settings of the splitting in `refitter`:
STEPS = 12  # enough for typical error bars within a few percent
PULL = 0.15  # towards the allowed rates, against H's unit diagonal
LEAST_PULL = 1e-3  # on a rate that may be negative, so that H + pull is never near singular
RELAXATION = 1.6  # overshooting each step speeds it up; it converges below 2

# After this many rounds of pivoting, each round exchanges only some of the wrong unknowns.
PLAIN_ROUNDS = 8


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, since more double the time of these small factorisations."""
    import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and limited too)
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limit


class Quadratic:
    """Minimises xᵀHx/2 − bᵀx for one positive definite H and many b.

    Given `blocks`, as for `Iterative`, it iterates rather than factorises.
    """

    def __init__(self, matrix: Normal, blocks: Sequence[Integers] | None = None) -> None:
        # With a unit diagonal, one tolerance suits every unknown.
        self._scale = 1 / np.sqrt(matrix.weights + matrix.ridge)
        scaled = matrix.scaled(self._scale)
        self._linear = Direct(scaled) if blocks is None else Iterative(scaled, blocks)
        self._matrix = self._linear.matrix

    def _solve(self, b: Floats, free: Mask, start: Floats, is_rough: bool = False) -> Floats:
        return self._linear.solver(free)(b, start, is_rough)

    def solve(self, columns: Floats, is_rough: bool = False, free: Mask | None = None) -> Floats:
        """Return H⁻¹b, the minimum without bounds, for each column b.

        Unknowns that are not `free` stay at zero. A rough solution may be a few percent of a
        standard error off, if the columns are of that size.
        """
        scale = self._scale[:, None]
        if free is None:
            free = np.ones(len(scale), bool)
        return scale * self._solve(columns * scale, free, np.zeros(columns.shape), is_rough)

    def refitter(self, bounded: Mask, free: Mask) -> Callable[[Rates, Floats, Floats], Floats]:
        """Return a function that gives the shift of the minimum under noise in the data.

        Its arguments are the true rates, perturbations δ of b = H·truth + δ, and the shifts
        `solve(δ, free=free)` that they would cause without bounds. The last two have a column for
        each replica. `free` is a guess at which rates stay above zero.

        Pivoting would factorise anew for each δ. Douglas-Rachford splitting (ADMM) shares one
        factorisation, and a few steps leave typical error bars within a few percent of exact ones.
        """
        pull = np.where(bounded, PULL, LEAST_PULL).astype(np.float32)
        solve_free = self._linear.solver(free)
        pulled_solver_from = self._linear.shifted_solver(pull)

        def refit(truth: Rates, perturbations: Floats, free_shifts: Floats) -> Floats:
            # x is the shift, in standard errors, so single precision is enough for it.
            b: Floats = perturbations * self._scale[:, None]
            floor: Floats = np.where(bounded, -truth / self._scale, -np.inf)[:, None]
            to_zero = np.where(free[:, None], 0, floor)  # the shift of the rates that are held
            compensation = solve_free(-(self._matrix @ to_zero), np.zeros(to_zero.shape), True)
            x: Floats = to_zero + compensation + free_shifts / self._scale[:, None]
            # v lies below the floor by as much as the data push a rate against it.
            v: Floats = x - (self._matrix @ x - b).clip(0) / PULL
            b, floor, x, v = (each.astype(np.float32) for each in (b, floor, x, v))
            solve_pulled = pulled_solver_from(x)
            for _ in range(STEPS):
                allowed = np.maximum(v, floor)
                x = solve_pulled(b + pull[:, None] * (2 * allowed - v))
                v += RELAXATION * (x - allowed)
            return np.asarray(x * self._scale[:, None])

        return refit

    def slopes(self, x: Floats, b: Floats) -> Floats:
        """Return Hx − b for each column, in units where H has a unit diagonal."""
        scale = self._scale[:, None]
        return np.asarray(self._matrix @ (x / scale) - b * scale)

    def minimise(
        self, b: Floats, bounded: Mask, free: Mask, rounds: int = 30, near: Rates | None = None
    ) -> Rates:
        """Find the minimum with x ≥ 0 where `bounded`, by block principal pivoting from `free`."""
        b = b * self._scale
        free = free | ~bounded
        x: Floats = np.zeros(len(b)) if near is None else near / self._scale
        rng = np.random.default_rng(0)
        for step in range(rounds):
            x = self._solve(b, free, x)
            # Negative though free, or held at zero though the slope would raise it.
            wrong = bounded & (np.where(free, x, self._matrix @ x - b) < -self._linear.slope_error)
            if not wrong.any():
                break
            if step >= PLAIN_ROUNDS and wrong.sum() > 1:  # on a large chip, some corner will cycle
                wrong &= rng.random(len(b)) < 2 / 3
            free = free ^ wrong
        else:
            x = self._descend(b, bounded, np.where(bounded, x.clip(0), x))
        return np.asarray(np.where(bounded, x.clip(0), x) * self._scale)

    def _descend(self, b: Floats, bounded: Mask, x: Floats) -> Floats:
        """Find the minimum by Lawson and Hanson's method, which unlike pivoting cannot cycle."""
        best = np.inf
        free = ~bounded | (x > 0)
        while True:
            target = self._solve(b, free, x)
            while (target[bounded] < 0).any():
                blocked = np.flatnonzero(bounded & (target < 0))
                reach = x[blocked] / (x[blocked] - target[blocked])
                x = x + reach.min() * (target - x)
                x[bounded] = x[bounded].clip(0)
                free[blocked[reach == reach.min()]] = False
                target = self._solve(b, free, x)
            x = target
            cost = -float(b @ target)
            downhill = ~free & (self._matrix @ x - b < -self._linear.slope_error)
            if cost >= best or not downhill.any():
                return x
            best = cost
            free = free | downhill
