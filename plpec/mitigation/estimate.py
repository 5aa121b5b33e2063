"""Values with their kinds of error, and their weighted sums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.arrays import Floats
from plpec.mitigation.tally import WeightedMean
from plpec.noise.model import Noise
from plpec.statistics import spread

LEAST_LEFT = 0.1  # of the variance; if the model leaves less, no number of shots would do


@dataclass(frozen=True, eq=False)
class Share:
    """One set of instances within an estimate: where its errors come from."""

    weights: Floats  # (observables,): ∂estimate/∂(the value from these instances)
    means: Sequence[WeightedMean]  # independent of each other
    noise: Noise  # that they were drawn from
    model: Floats  # (replicas, observables) deviations under its replicas


@dataclass(frozen=True, eq=False)
class Estimate:
    """The arrays are (observables,) unless they say otherwise."""

    values: Floats
    unmitigated: Floats
    sampling: Floats  # (bases, observables) variances
    readout: Floats  # variances
    model: Floats  # (replicas, observables) deviations
    shares: tuple[Share, ...] = ()  # none in a forecast
    of_curve: Floats | float = 0  # the variance from the unknown shape of an extrapolation's curve

    @classmethod
    def of_constants(cls, values: Floats) -> "Estimate":
        """Observables that are multiples of the identity have no error."""
        count = len(values)
        return cls(values, values, np.zeros((0, count)), np.zeros(count), np.zeros((1, count)))

    @property
    def statistical(self) -> Floats:
        """The variance that more mitigation shots would lower."""
        return np.asarray(self.sampling.sum(0) + self.readout)

    @property
    def model_errors(self) -> Floats:
        return spread(self.model)

    @property
    def variances(self) -> Floats:
        """From all sources."""
        return self.statistical + self.model_errors**2 + self.of_curve

    def allowed_variance(self, precision: float) -> Floats:
        """The variance that the model leaves for sampling; all of it, if that is too little."""
        left = precision**2 - self.model_errors**2
        return np.where(left > LEAST_LEFT * precision**2, left, precision**2)


def combined(parts: Sequence[Estimate], weights: Floats) -> Estimate:
    """Σ weight × part, for separate runs. Those that share a model share its deviations."""

    def total(factors: Floats, arrays: list[Floats]) -> Floats:
        return np.asarray(sum(f * array for f, array in zip(factors, arrays, strict=True)))

    return Estimate(
        values=total(weights, [part.values for part in parts]),
        unmitigated=total(weights, [part.unmitigated for part in parts]),
        sampling=total(weights**2, [part.sampling for part in parts]),
        readout=total(weights**2, [part.readout for part in parts]),
        model=total(weights, [part.model for part in parts]),
        shares=tuple(
            replace(share, weights=weight * share.weights)
            for weight, part in zip(weights, parts, strict=True)
            for share in part.shares
        ),
    )
