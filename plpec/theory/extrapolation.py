"""Zero-noise extrapolation of anyone's points."""

import numpy as np
from numpy.typing import ArrayLike

from plpec.errors import PlpecError, warn
from plpec.mitigation.curves import Curve, Prior

SLOWEST, FASTEST = 0.03, 4  # the range of ā, for a unit of gain
MOST_POINTS = 200


def extrapolate(gains: ArrayLike, values: ArrayLike, errors: ArrayLike) -> tuple[float, float]:
    """The value at gain 0 and its standard error, which includes the unknown shape of the curve.

    The curve is y(g) = Σ w exp(−g a), with random weights w and gamma-distributed decays a. Gain 1
    is the device's own noise, and the mean decay is taken to lie between 0.03 and 4. Subtract any
    constant from the values first, since it does not decay. The observable's norm is taken as 1 or,
    if a value is clearly above that, as twice the largest value.

    Args:
        gains: The factors by which the noise was scaled; at least two different ones.
        values: The expectation value at each.
        errors: Their independent standard errors, or one for all.

    >>> value, error = extrapolate([1, 1.5, 2], [0.607, 0.472, 0.368], 0.002)  # exp(−g/2)
    >>> abs(value - 1) < error < 0.1
    True
    """
    try:
        x, y, deviations = (
            np.asarray(each).astype(float, casting="same_kind") for each in (gains, values, errors)
        )
    except (TypeError, ValueError) as error:
        raise PlpecError(f"gains, values and errors must be real numbers: {error}.") from None
    if x.ndim != 1 or y.shape != x.shape or deviations.shape not in ((), x.shape):
        raise PlpecError(
            f"gains, values and errors have the shapes {x.shape}, {y.shape} and "
            f"{deviations.shape}. Give one value and one error for each gain."
        )
    deviations = np.broadcast_to(deviations, x.shape)
    if not np.isfinite([x, y, deviations]).all() or (x < 0).any() or (deviations < 0).any():
        raise PlpecError("A number is not finite, or a gain or an error is negative. Correct it.")
    if len(set(x)) < 2 or len(x) > MOST_POINTS:
        raise PlpecError(f"Give at least two different gains, and at most {MOST_POINTS} points.")
    norm = 1 if (abs(y) <= 1 + 3 * deviations).all() else 2 * abs(y).max()
    curve = Curve(Prior(1, SLOWEST, FASTEST), x, y / norm, np.diag((deviations / norm) ** 2))
    if curve.widening > 1:
        warn(
            f"No decaying curve fits these points, so their errors were taken {curve.widening:g} "
            "times as large. Check the gains and the errors."
        )
    return float(norm * curve.value), float(norm * np.sqrt(max(curve.variance, 0)))
