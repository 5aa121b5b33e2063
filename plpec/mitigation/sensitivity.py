"""How the error of the learned rates reaches the values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Mask, Sparse
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.problem import CONVERGED, Problem
from plpec.paths.surrogate import Response

# The paths that the surrogate drops add far less to a value than their norm. As shares of it:
TYPICAL_MISS, LARGEST_MISS = 0.1, 0.5
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """∂value/∂rate for each term: from the surrogate, and an estimate for the paths it dropped."""

    problem: Problem
    cancellation: Cancellation
    response: Response

    def with_model_error(self, values: Floats) -> tuple[Floats, Floats]:
        """The terms' values, and their (terms, replicas) deviations under the model's replicas.

        The mean deviation of a small learning run is its positivity bias, which is taken off here.
        That is exact to first order, and to all orders for a value that the rates only scale.
        """
        deviations = self.deviations(values)
        if not self.cancellation.noise.provenance.has_shift:
            return values, deviations
        shift = deviations.mean(1)
        relative = shift * values / (values**2 + shift**2 + TINY)  # fades near a value of zero
        corrected = values - shift + values * (np.expm1(-relative) + relative)
        return corrected, deviations - shift[:, None]

    def likely_values(self) -> Floats:
        """The surrogate's values, with something for its dropped paths, to size a run by."""
        return self.response.values + TYPICAL_MISS * self.response.dropped

    def plausible_values(self, piloted: Floats) -> Floats:
        """A pilot's values, kept within what the surrogate may have missed, to size a run by.

        A pilot is small and has a rough model, and a value too high inflates the model's error.
        """
        if self.cancellation.gain != 0:
            return piloted.clip(-1, 1)
        guess, most = self.response.values, self._most_missed
        return piloted.clip(guess - most, guess + most).clip(-1, 1)

    def gradients(self, values: Floats) -> list[Floats]:
        """∂observables/∂λ for each of the distinct sites, were the noise cancelled in full."""
        cancellation, coefficients = self.cancellation, self.problem.grouping.coefficients
        missed = sparse.diags_array(self._missed(values)) @ cancellation.light_cones
        slopes = (self.response.changes - missed) @ cancellation.repeats
        by_rate = -(coefficients @ slopes).toarray()
        ends = np.cumsum([len(site.rates) for site in cancellation.distinct])
        preparation, *layers = np.split(by_rate, ends[:-1], axis=1)
        calibrated = coefficients @ sparse.diags_array(values) @ cancellation.preparation_rows
        return [preparation - 2 * calibrated.toarray(), *layers]

    def deviations(self, values: Floats) -> Floats:
        """(terms, replicas): how each term's value would move under each replica of the model."""
        cancellation = self.cancellation
        excess, prepared = cancellation.excess, cancellation.preparation_rows
        # Too high a rate is cancelled too much; in preparation, it also comes off the readout.
        on_followed_paths = -(self.response.changes @ cancellation.repeats @ excess)
        on_missed_paths = self._missed(values)[:, None] * cancellation.excess_in_cones
        through_readout = -2 * values[:, None] * (prepared @ excess[: prepared.shape[1]])
        return np.asarray(on_followed_paths + on_missed_paths + through_readout)

    def slopes(self, values: Floats) -> tuple[Sparse, Floats]:
        """∂term/∂(rate cancelled), as (terms, distinct rates), and the values at which that holds.

        The surrogate gives it at the ideal values. What that missed is taken as measured.
        """
        missed, cancellation = self._missed(values), self.cancellation
        followed = self.response.changes @ cancellation.repeats
        slopes = sparse.csr_array(sparse.diags_array(missed) @ cancellation.uses - followed)
        is_measured = np.equal(missed, values - self.response.values) | np.equal(
            missed, 2 * (values - self.response.values)
        )
        return slopes, np.where(is_measured, values, self.response.values + missed)

    @property
    def is_guessed(self) -> Mask:
        """The terms whose slopes neither the surrogate nor a Clifford circuit's one path gives."""
        is_exact = self.problem.has_one_path & (self.problem.generic is self.problem)
        is_unfollowed = (self.response.dropped > CONVERGED) | (self.cancellation.gain != 0)
        return np.asarray(is_unfollowed & ~is_exact)

    @property
    def _most_missed(self) -> Floats:
        dropped = self.response.dropped
        return np.where(np.equal(dropped, 1), 1, LARGEST_MISS * dropped)

    def _missed(self, values: Floats) -> Floats:
        """For each term, what any generator in its cone takes off, beyond the surrogate's change.

        What the surrogate missed lies on paths of high weight, half of which a generator negates.
        A Clifford circuit has one path, which every generator in its cone negates.
        """
        problem, is_cancelled = self.problem, self.cancellation.gain == 0
        missed = values - self.response.values
        # A point has the cones of generic angles, which are too wide for one path. So there that
        # serves only the terms that have no guess.
        applies = (problem.generic is problem) | np.equal(self.response.dropped, 1)
        on_one_path = np.where(applies, 2 * missed, 0 if is_cancelled else missed)
        if is_cancelled:  # the rest of the difference is shot noise
            missed = missed.clip(-self._most_missed, self._most_missed)
        return np.where(problem.has_one_path, on_one_path, missed)
