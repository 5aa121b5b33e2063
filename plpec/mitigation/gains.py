"""The gains of an extrapolation, and the shots at each."""

import math
from collections.abc import Sequence

import numpy as np

from plpec.arrays import Floats
from plpec.mitigation.curves import Curve
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.gain_design import MOST_SHOTS, Outlook
from plpec.mitigation.options import SHOTS
from plpec.mitigation.run import Run

PILOT_GAINS = (1, 2)  # of gain="auto"; they show the signal and its decay at γ = 1
PILOT_SHARE = 0.02  # of the expected main run, for each gain
UNBIASED_WORTH = 2  # times the shots of an extrapolation, that full cancellation may take
CURVE_WORTH = 4  # times the shots of one exponential, that listed gains may take for the precision
MOST_CURVES = 32  # the least certain observables stand for the rest
VAGUE = 1e4  # times a norm²: the prior variance of a parameter that the points are to decide


def use_pilot_gains(extrapolation: Extrapolation) -> None:
    extrapolation.runs = [run for run in extrapolation.candidates if run.gain in PILOT_GAINS]


def choose_gains(extrapolation: Extrapolation, model: int, affordable: float) -> None:
    """For gain="auto": cancel in full if that takes few more shots, or at most `affordable`."""
    full, precision = extrapolation.candidates[0], extrapolation.precision
    assert precision is not None
    extrapolation.runs = [full]
    if not extrapolation.problem.grouping.groups:
        return
    needed = shots_of_full(extrapolation, model)
    if needed <= affordable:
        return
    use_pilot_gains(extrapolation)
    if needed <= UNBIASED_WORTH * sum(main_shots(extrapolation, model, precision**2).values()):
        extrapolation.runs = [full]


def scale_pilots(extrapolation: Extrapolation, model: int, most_shots: float) -> None:
    """The pilots decide how the main run is shared out, so they grow with it."""
    assert extrapolation.precision is not None
    expected = sum(main_shots(extrapolation, model, extrapolation.precision**2).values())
    wanted = PILOT_SHARE * min(expected, most_shots)
    for run in extrapolation.runs:
        run.pilot_scale = max(1, run.pilot_scale * wanted / max(run.piloted(model).total_shots, 1))


def per_shot(run: Run, model: int) -> Floats:
    """For each observable, the variance of the run's value times its shots."""
    return run.variance(model).per_shot(run.estimator(model).problem.options.shots or SHOTS)


def main_shots(
    extrapolation: Extrapolation, model: int, allowed: Floats | float
) -> dict[Run, float]:
    """The shots at each gain that bring every variance at gain 0 down to `allowed`.

    Listed gains may say too little of the curve's shape for that. They then get what one
    exponential would need, and the result warns of its larger error.
    """
    design = Design(extrapolation, extrapolation.pilot_points(model), model, allowed)
    if extrapolation.problem.options.chooses_gains:
        return design.by_run(design.whole.cheapest(design.allowed))
    least = design.exponential.cheapest(design.allowed)
    if least is None:
        return design.by_run(None)
    enough = design.whole.cheapest(design.allowed, CURVE_WORTH * least.sum())
    return design.by_run(least if enough is None else enough)


def further_design(extrapolation: Extrapolation, margin: float) -> "Design":
    """For what the main run lacks to bring its variance `margin` times below the precision."""
    assert extrapolation.precision is not None
    points = [run.estimate() for run in extrapolation.runs]
    allowed = extrapolation.estimate().allowed_variance(extrapolation.precision) / margin
    return Design(extrapolation, points, extrapolation.last_model, allowed)


def shots_of_full(extrapolation: Extrapolation, model: int) -> float:
    """For gain="auto": the shots that full cancellation would take for the precision."""
    full, precision = extrapolation.candidates[0], extrapolation.precision
    assert precision is not None
    return per_shot(full, model).max() / precision**2 if _is_in_reach(full, model) else math.inf


def expected_variances(extrapolation: Extrapolation, model: int) -> Floats:
    """Of the values at gain 0, if each run meets its target and shows the likely value.

    The likely value may be wrong, so the average over all that the pilots leave open is a floor.
    The model is taken as exact.
    """
    design = Design(extrapolation, extrapolation.pilot_points(model), model, 1, most_curves=None)
    shots = np.array([run.target.total_shots for run in design.runs], float)
    variances = np.zeros(len(extrapolation.problem.rows.names))
    variances[design.observables] = design.whole.variances(shots)

    runs = [run for run in extrapolation.candidates if run.target.total_shots]
    gains = np.array([run.gain for run in runs])
    of_points = np.array([per_shot(run, model) / run.target.total_shots for run in runs])
    values, decays = extrapolation.likely_curves(model)
    for k, prior in enumerate(extrapolation.priors(model)):
        if prior is not None:
            points = values[k] * np.exp(-gains * decays[k])
            curve = Curve(prior, gains, points, np.diag(of_points[:, k]))
            variances[k] = max(variances[k], curve.variance)
    return variances


def _is_in_reach(run: Run, model: int) -> bool:
    """Whether the budget could show any value at all at this gain."""
    estimator = run.estimator(model)
    return bool(estimator.cancellation.gammas.min() ** 2 < estimator.problem.options.max_shots)


class Design:
    """The gains that may be run, and what the points so far leave unknown of the curves."""

    def __init__(
        self,
        extrapolation: Extrapolation,
        points: Sequence[Estimate],
        model: int,
        allowed: Floats | float,
        most_curves: int | None = MOST_CURVES,
    ) -> None:
        self._used = extrapolation.runs
        self.runs = [
            r for r in extrapolation.candidates if r in self._used or _is_in_reach(r, model)
        ]
        curves = extrapolation.curves(points, model, with_model_error=False)
        limits = np.broadcast_to(allowed, len(points[0].values))
        least_certain_first = sorted(curves, key=lambda k: -curves[k].variance / limits[k])
        self.observables = least_certain_first[:most_curves]
        self.allowed = limits[self.observables]
        self._curves = [curves[k] for k in self.observables]
        self._gains = np.array([0, *(run.gain for run in self.runs)])
        self._per_shot = np.array([per_shot(run, model) for run in self.runs]).T[self.observables]
        covariances = [curve.at(self._gains)[1] for curve in self._curves]
        self.whole = Outlook(np.array(covariances), self._per_shot)

    @property
    def exponential(self) -> Outlook:
        """As if each curve were y₀ exp(−ā g), with both to be fitted."""
        covariances = []
        for curve in self._curves:
            by_size = curve.prior.norm * np.exp(-curve.decay * self._gains)
            by_decay = self._gains * by_size
            covariances.append(VAGUE * (np.outer(by_size, by_size) + np.outer(by_decay, by_decay)))
        return Outlook(np.array(covariances), self._per_shot)

    def cheapest(self, most: float) -> dict[Run, float] | None:
        """The shots that meet the precision; None if `most` do not."""
        shots = self.whole.cheapest(self.allowed, most)
        return None if shots is None else self.by_run(shots)

    def largest(self, most: float) -> dict[Run, float]:
        """The best use of `most` shots."""
        shots = next(each for each in self.whole.designs(self.allowed) if each.sum() >= most)
        return self.by_run(shots * most / shots.sum())

    def by_run(self, shots: Floats | None) -> dict[Run, float]:
        """A run that is in use stays in use. None stands for more shots than anyone has."""
        if shots is None:
            return dict.fromkeys(self._used, MOST_SHOTS)
        pairs = zip(self.runs, shots.tolist(), strict=True)
        return {run: count for run, count in pairs if count or run in self._used}
