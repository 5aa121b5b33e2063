"""The value at zero noise, from a problem's runs at several gains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats
from plpec.mitigation.curves import Curve, Prior
from plpec.mitigation.estimate import Estimate, combined
from plpec.mitigation.priors import priors_of
from plpec.mitigation.problem import Problem
from plpec.mitigation.run import Run
from plpec.noise.model import Noise

CLEAR_VALUE = 0.05  # of the norm; the surrogate's decay of a smaller value means little


class Extrapolation:
    """A problem's runs, one for each gain. If only one is used, the value is that run's.

    Attributes:
        candidates: A run for each gain that the options allow.
        runs: Those that are used. With gain="auto", that is at first gain 0 alone.
        precision: The error to reach. With precision="best", it is found from the cap.
    """

    def __init__(self, problem: Problem, candidates: list[Run]) -> None:
        self.problem, self.candidates = problem, candidates
        self.runs = candidates[:1] if problem.options.chooses_gains else candidates
        self.precision = problem.options.precision
        self._priors: dict[Noise, list[Prior | None]] = {}

    @property
    def spent(self) -> int:
        """The shots of all its runs."""
        return sum(run.spent for run in self.candidates)

    @property
    def gains(self) -> tuple[float, ...]:
        return tuple(run.gain for run in self.runs)

    @property
    def extrapolates(self) -> bool:
        return len(self.runs) > 1

    def keep_to_measured(self) -> None:
        """With gain="auto", use the runs that have values, as a run folder or the cap has it."""
        measured = [run for run in self.candidates if run.last_model is not None]
        if measured and self.problem.options.chooses_gains:
            self.runs = measured

    def priors(self, model: int) -> list[Prior | None]:
        """For each observable; None for a constant."""
        estimator = self.runs[0].estimator(model)
        if estimator.noise_of_run not in self._priors:
            self._priors[estimator.noise_of_run] = priors_of(estimator)
        return self._priors[estimator.noise_of_run]

    @property
    def last_model(self) -> int:
        return max(run.last_model or 0 for run in self.runs)

    def estimate(self) -> Estimate:
        return self.combined([run.estimate() for run in self.runs], self.last_model)

    def outlook(self, model: int) -> Estimate:
        """What the pilots would have shown under this model."""
        return self.combined(self.pilot_points(model), model)

    def pilot_points(self, model: int) -> list[Estimate]:
        """Where no pilot has run, the surrogate's value and a likely decay stand in for it."""
        points = [run.outlook(model) for run in self.runs]
        if not self.extrapolates:
            return points
        offsets = self.problem.grouping.offsets
        for k, run in enumerate(self.runs):
            if run.pilot is None:
                values, decays = self.likely_curves(model)
                left = np.exp(-run.gain * decays)
                points[k] = replace(
                    points[k], values=offsets + left * values, model=left * points[k].model
                )
        return points

    def likely_curves(self, model: int) -> tuple[Floats, Floats]:
        """Each observable's value without its constant, and its decay for a unit of gain."""
        estimator = max(self.runs, key=lambda run: run.gain).estimator(model)
        coefficients, response = estimator.grouping.coefficients, estimator.response
        guesses = np.asarray(coefficients @ response.values)
        losses = -np.asarray(coefficients @ (response.changes @ estimator.cancellation.layer_rates))
        decays = np.zeros(len(guesses))
        for k, prior in enumerate(self.priors(model)):
            if prior is not None and abs(guesses[k]) > CLEAR_VALUE * prior.norm:
                decays[k] = np.clip(losses[k] / guesses[k], prior.slowest, prior.fastest)
            elif prior is not None:
                decays[k] = np.sqrt(prior.slowest * prior.fastest)
        return np.asarray(coefficients @ estimator.sensitivity.likely_values()), decays

    def curves(
        self, points: Sequence[Estimate], model: int, with_model_error: bool = True
    ) -> dict[int, Curve]:
        """For each observable that is not a constant, from a point for each of the runs."""
        gains, offsets = np.array(self.gains), self.problem.grouping.offsets
        values = np.array([point.values for point in points]) - offsets
        variances = np.array([point.statistical for point in points])
        moves = np.array(np.broadcast_arrays(*(point.model for point in points)))
        curves = {}
        for k, prior in enumerate(self.priors(model)):
            if prior is not None:
                covariance = np.diag(variances[:, k])
                if with_model_error:
                    covariance += moves[..., k] @ moves[..., k].T / moves.shape[1]
                curves[k] = Curve(prior, gains, values[:, k], covariance)
        return curves

    def combined(self, points: Sequence[Estimate], model: int) -> Estimate:
        """The estimate at gain 0, from one for each run."""
        if not self.extrapolates:
            return points[0]
        values = self.problem.grouping.offsets.astype(float)
        slopes, variances = np.zeros((len(points), len(values))), np.zeros(len(values))
        for k, curve in self.curves(points, model).items():
            values[k] += curve.value
            slopes[:, k], variances[k] = curve.slopes, curve.variance
        estimate = combined(points, slopes)
        nearest_to_one = int(abs(np.array(self.gains) - 1).argmin())
        return replace(
            estimate,
            values=values,
            unmitigated=points[nearest_to_one].unmitigated,
            of_curve=(variances - estimate.variances).clip(0),
        )
