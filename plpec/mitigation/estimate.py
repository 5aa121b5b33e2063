"""Values with their three kinds of error, and what can be made of several of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.ir.pauli import Array
from plpec.statistics import spread


@dataclass(frozen=True, eq=False)
class Estimate:
    values: Array
    unmitigated: Array
    sampling: Array  # (bases, observables) variances
    readout: Array  # variances
    model: Array  # (replicas, observables) deviations

    @property
    def statistical(self) -> Array:
        """The variance that more mitigation shots would lower."""
        return np.asarray(self.sampling.sum(0) + self.readout)

    @property
    def model_errors(self) -> Array:
        return spread(self.model)


def combined(parts: Sequence[Estimate], weights: Array) -> Estimate:
    """Σ weight × part, for separate runs. Those that share a model share its deviations."""

    def total(name: str, power: int) -> Array:
        return np.asarray(
            sum(w**power * getattr(part, name) for w, part in zip(weights, parts, strict=True))
        )

    return Estimate(
        total("values", 1),
        total("unmitigated", 1),
        total("sampling", 2),
        total("readout", 2),
        total("model", 1),
    )


def extrapolated(
    gains: Sequence[float], parts: Sequence[Estimate], offsets: Array, norms: Array
) -> tuple[Estimate, Array]:
    """Zero-noise extrapolation by a·e^(−b·gain), and where that failed and a line was used.

    The exponential needs the two lowest gains' values to have one sign and be clear of zero, and
    must end within the operator's norm.
    """
    x = np.array(gains)[:, None]
    y = np.array([part.values for part in parts]) - offsets
    variances = np.array([part.statistical for part in parts])

    def line(weights: Array, at: float) -> Array:
        """The least-squares line's value `at` a gain, as coefficients of the points."""
        weights = weights / weights.sum(0)
        centre = (weights * x).sum(0)
        width = (weights * (x - centre) ** 2).sum(0).clip(1e-30)
        return np.asarray(weights * (1 + (at - centre) * (x - centre) / width))

    low = np.argsort(gains)[:2]
    sign = np.sign(y[low[0]])
    clear = (sign * y > 3 * np.sqrt(variances) + 1e-9)[low].all(0)
    size = np.where(clear, sign * y, 1)
    logs, weights = np.log(size.clip(1e-9)), 1.0 * np.isin(np.arange(len(x)), low)[:, None] + 0 * y
    for _ in range(
        5
    ):  # Gauss-Newton from the line through those two, so values near zero count too
        start, end = ((line(weights, at) * logs).sum(0) for at in (0, 1))
        fitted = np.exp((start + (end - start) * x).clip(-20, 20))
        logs, weights = np.log(fitted) + (size / fitted - 1).clip(-2, 2), fitted**2
    exponential = np.exp((line(weights, 0) * logs).sum(0).clip(max=20))
    slopes = exponential * line(weights, 0) / fitted
    linear = ~clear | (exponential > 1.1 * norms + 3 * np.sqrt((slopes**2 * variances).sum(0)))
    straight = line(np.ones_like(y), 0)
    estimate = combined(parts, np.where(linear, straight, slopes))
    values = np.where(linear, (straight * y).sum(0), sign * exponential) + offsets
    nearest = parts[int(abs(x - 1).argmin())]
    return replace(estimate, values=values, unmitigated=nearest.unmitigated), linear & (norms > 0)
