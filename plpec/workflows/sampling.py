"""Spending shots on plans: the pilot, the main run, relearning, and topping up to a precision."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plpec.errors import listing, warn
from plpec.ir.circuit import Circuit
from plpec.ir.observable import Rows
from plpec.ir.pauli import Array
from plpec.learning.checks import movements
from plpec.mitigation.accumulator import Accumulator
from plpec.mitigation.estimate import Estimate, combined, extrapolated
from plpec.mitigation.options import Options
from plpec.mitigation.plan import FEWEST, Plan, calibrations
from plpec.noise.model import Noise
from plpec.public.model import model_of
from plpec.public.result import Result
from plpec.workflows.learn import Learner
from plpec.workflows.session import Session

MODEL_SHARE = 0.7  # of the precision; above it, learning is worth more than mitigating
MARGIN = 1.15  # on the pilot's variance, so that topping up is rare


class Models:
    """The noise model in force, shared by all circuits of a call."""

    def __init__(
        self, session: Session, noise: Noise, learner: Learner | None, interval: float
    ) -> None:
        self.noise, self.learner, self.interval = noise, learner, interval
        self._session, self._age = session, 0

    def fresh_for(self, shots: int) -> Noise:
        """A model that is still within its interval after so many more shots."""
        if self.learner and self._age and self._age + shots > self.interval:
            old, self.noise, self._age = self.noise, self.learner.learn(), 0
            self._session.warn([*self.noise.provenance.warnings, *movements(old, self.noise)])
        self._age += shots
        return self.noise


class Run:
    """One circuit at one gain. Each model that it lives through has an estimator of its own."""

    def __init__(
        self,
        session: Session,
        models: Models,
        circuit: Circuit,
        rows: Rows,
        options: Options,
    ) -> None:
        self._session, self._models, self._task = session, models, (circuit, rows, options)
        self._estimators: list[Accumulator] = []
        self._noise: Noise | None = None
        self._adopt(models.noise)
        self.plan._check_possible()
        self.plan._check_useful()
        self.spent, self.shots = 0, self.plan.shots
        bases, instances = len(self.plan._grouping.bases), self.plan.instances
        self.counts = np.array([instances] * bases + [calibrations(instances) * (bases > 0)])

    @property
    def plan(self) -> Plan:
        return self._estimators[-1].plan

    @property
    def planned(self) -> int:
        return sum(self.counts.tolist()) * self.shots

    def _adopt(self, noise: Noise) -> None:
        if noise is not self._noise:
            circuit, rows, options = self._task
            if self._noise is not None:  # the budget was checked; do not give up what is paid for
                options = replace(options, max_shots=10**400)
            self._noise = noise
            self._estimators.append(
                Accumulator(Plan(circuit, rows, noise, options, self._session.costs))
            )

    def _spend(self, counts: Array) -> None:
        estimator, total = self._estimators[-1], int(counts.sum()) * self.shots
        batches = estimator.batches(counts.tolist(), self.shots, self._session.rng)
        for batch, bits in self._session.run(batches, total, "Mitigating"):
            estimator.add(batch, bits)
            self.spent += batch.instances * batch.shots

    def pilot(self) -> Estimate:
        """Measure the variance, with the latest model."""
        self._adopt(self._models.noise)
        self._estimators[-1].clear()
        del self._estimators[:-1]
        # Enough instances to see a few rare flips and, without control variates, a few insertions.
        rare = 8 / max(self.plan._intensities.min(initial=1), 0.004) * (self.plan._cones is None)
        size = max(FEWEST, math.ceil(2048 / self.shots), min(int(rare), self.plan.instances))
        self._spend(size * (self.counts > 0))
        estimator = self._estimators[-1]
        while self.counts.any() and estimator.unresolved(6).any():  # a heavy term's signal is faint
            more = 3 * estimator.counts * (np.arange(len(self.counts)) == len(self.counts) - 1)
            if more[-1] * self.shots > self.plan._options.max_shots / 100:
                break
            self._spend(more)
        return self.estimate()

    def allocate(self, variances: Array) -> None:
        """Choose counts and shots from the pilot. It chose them, so it stays out of the mean."""
        if self.counts.any():
            estimator = self._estimators[-1]
            self.counts, self.shots = estimator.allocate(
                estimator.estimate(), self.shots, variances / MARGIN
            )
            estimator.clear()

    def spend(self, share: float = 1) -> None:
        """Run `share` of the counts, in pieces that each fit within the relearning interval."""
        counts = np.ceil(share * self.counts).astype(int)
        pieces = math.ceil(counts.sum() * self.shots / self._models.interval) or 1
        pieces = min(pieces, max(1, counts[:-1].max(initial=0) // 8))  # each has 8 instances
        for piece in range(pieces):
            part = ((counts + piece) // pieces).clip(8 * (pieces > 1 or share != 1) * (counts > 0))
            self._adopt(self._models.fresh_for(int(part.sum()) * self.shots))
            self._spend(part)

    def estimate(self) -> Estimate:
        used = [e for e in self._estimators if e.counts.any()] or self._estimators[-1:]
        weights = np.array([max(estimator.counts.sum(), 1) for estimator in used])
        return combined([estimator.estimate() for estimator in used], weights / weights.sum())


def measure(
    session: Session, models: Models, tasks: Sequence[Sequence[Run]], options: Options
) -> list[Result]:
    """A result for each task: one circuit's runs, one for each gain."""
    if options.precision:
        _prepare(models, tasks, options.precision, options.max_shots)
    session.warn(models.noise.provenance.warnings)
    with session.progress("Mitigating", sum(run.planned for runs in tasks for run in runs)):
        return [_finish(session, models, runs, options) for runs in tasks]


def _prepare(models: Models, tasks: Sequence[Sequence[Run]], precision: float, budget: int) -> None:
    for attempts_left in (2, 1, 0):
        pilots = [_joined(runs, [run.pilot() for run in runs])[0] for runs in tasks]
        worst = max(pilot.model_errors.max() for pilot in pilots) / precision
        factor = (1.2 * worst / MODEL_SHARE) ** 2
        if (
            worst <= MODEL_SHARE
            or not (models.learner and attempts_left)
            or factor * models.noise.provenance.shots > budget
        ):
            break
        models.noise = models.learner.learn_more(factor)
    for runs, pilot in zip(tasks, pilots, strict=True):
        for run in runs:
            # Extrapolation magnifies the runs' variance; the pilot shows by how much.
            own = run.estimate().statistical
            magnified = (pilot.statistical + 1e-30) / (own + 1e-30)
            run.allocate(_allowed(pilot, precision) / magnified)
        runs[0].plan._afford(sum(run.planned for run in runs))


def _allowed(estimate: Estimate, precision: float) -> Array:
    """The variance left for sampling. If the model takes nearly all, no shots would do."""
    left = precision**2 - estimate.model_errors**2
    return np.where(left > 0.1 * precision**2, left, precision**2)


def _joined(runs: Sequence[Run], parts: Sequence[Estimate]) -> tuple[Estimate, Array]:
    """The one estimate, or the extrapolation from several and where it had to be linear."""
    if len(runs) == 1:
        return parts[0], np.zeros(len(parts[0].values), bool)
    measurement = runs[0].plan._grouping
    gains = [run.plan._options.gain for run in runs]
    return extrapolated(gains, parts, measurement.offsets, abs(measurement.coefficients).sum(1))


def _finish(session: Session, models: Models, runs: Sequence[Run], options: Options) -> Result:
    share, done, precision = 1.0, 0.0, options.precision
    while share:
        for run in runs:
            run.spend(share)
        estimate, linear = _joined(runs, [run.estimate() for run in runs])
        done, excess = (
            done + share,
            (estimate.statistical / _allowed(estimate, precision or math.inf)).max(),
        )
        share = done * (MARGIN * excess - 1) if excess > 1 else 0
        if sum(run.spent + share * run.planned for run in runs) > options.max_shots:
            break

    names, notes = runs[0].plan._names, []
    errors = np.sqrt(estimate.statistical + estimate.model_errors**2)
    if precision and errors.max() > precision:
        k = int(errors.argmax())
        cause = (
            f"the learned model alone leaves {estimate.model_errors[k]:.2g}. Learn with more "
            "instances"
            if not share
            else "the shot budget ran out. Raise max_shots"
        )
        notes.append(f"The error of {names[k]} is {errors[k]:.2g}, not {precision:g}: {cause}.")
    if linear.any():
        notes.append(
            f"No exponential fits {listing(np.array(names)[linear], 4)}, so a line was "
            "extrapolated."
        )
    for note in notes:
        warn(note)
    return Result(
        observables=names,
        values=estimate.values,
        sampling_errors=np.sqrt(estimate.sampling.sum(0)),
        readout_errors=np.sqrt(estimate.readout),
        model_errors=estimate.model_errors,
        gammas=np.max([run.plan.gammas for run in runs], axis=0),
        unmitigated=estimate.unmitigated,
        bias_bounds=np.max([run.plan.bias_bounds for run in runs], axis=0),
        gains=tuple(run.plan._options.gain for run in runs),
        shots=sum(run.spent for run in runs),
        noise=model_of(models.noise),
        warnings=(*session.warnings, *notes),
    )
