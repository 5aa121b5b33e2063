"""One problem at one gain: its pilot and its main run, through all the models of a call."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plpec.arrays import Floats, PackedBits
from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.mitigation.allocation import measured_variance, pilot_size
from plpec.mitigation.estimate import Estimate, combined
from plpec.mitigation.estimators.base import BARE, CANCELLED, Estimator, MitigationExperiment
from plpec.mitigation.size import SMALLEST_BATCH, Size
from plpec.mitigation.variance import Variance
from plpec.noise.model import Noise

TINY = 1e-30  # keeps a constant observable's 0/0 at 1


@dataclass(frozen=True)
class Pilot:
    """What a pilot showed. It chooses the main run's size, so it stays out of that run's mean."""

    model: int
    size: Size
    estimate: Estimate
    term_values: Floats
    variance: Variance


class Run:
    """An instance counts under the model that it was drawn from, so each model has an estimator.

    Attributes:
        estimator: Gives the estimator for a model, by the model's number.
        pilot_scale: How many times the usual size its pilot has.
        target: The size that the main run is to reach.
        spent: Shots so far, the pilot's too.
    """

    def __init__(self, number: int, gain: float, estimator: Callable[[int], Estimator]) -> None:
        self._number, self.gain = number, gain
        self.estimator = functools.cache(estimator)
        self._usual_pilot = functools.cache(lambda model: pilot_size(self.estimator(model)))
        self.pilot_scale = 1.0
        self.pilot: Pilot | None = None
        self.target = Size((), 0, 1)
        self.spent = 0
        self._used: dict[int, Estimator] = {}  # those that have outcomes, by model
        self._pilot_shots = self._main_shots = 0  # for an instance
        self._received: dict[int | None, int] = {}  # the main run's instances, by basis

    def experiments(
        self, model: int, size: Size, is_pilot: bool = False, batches: int = 1
    ) -> list[MitigationExperiment]:
        """The experiments for a run of this size, in at least about so many batches."""
        most = max(SMALLEST_BATCH, math.ceil(size.instances / batches))
        return [
            replace(
                experiment,
                run=self._number,
                model=model,
                is_pilot=is_pilot,
                most=min(experiment.most, most),
            )
            for experiment in self.estimator(model).experiments(size)
        ]

    def restored(self, stored: Mapping[str, Any]) -> MitigationExperiment:
        """The experiment that a run folder lists."""
        return MitigationExperiment(
            estimator=self.estimator(stored["model"]),
            run=stored["run"],
            model=stored["model"],
            is_pilot=stored["pilot"],
            kind=stored["kind"],
            basis=stored["basis"],
            instances=stored["instances"],
            most=stored["instances"],
            shots=stored["shots"],
        )

    def count(self, experiment: MitigationExperiment) -> None:
        """Note that the experiment has been run."""
        self.spent += experiment.instances * experiment.shots
        if experiment.is_pilot and experiment.kind == CANCELLED:
            self._pilot_shots = experiment.shots
        elif experiment.kind == CANCELLED:
            self._main_shots = experiment.shots
        if not experiment.is_pilot and experiment.kind != BARE:
            basis = experiment.basis
            self._received[basis] = self._received.get(basis, 0) + experiment.instances

    def receive(self, experiment: MitigationExperiment, batch: Batch, bits: PackedBits) -> None:
        self.count(experiment)
        self._used[experiment.model] = experiment.estimator
        experiment.estimator.receive(experiment, batch, bits)

    def end_round(self) -> None:
        for estimator in self._used.values():
            estimator.end_round()

    def stop_at_received(self) -> None:
        """Take the main run so far as the target, if there has been one."""
        if self._main_shots:
            self.target = replace(self.received, shots=self._main_shots)

    def correct_to(self, model: int, during: Noise) -> None:
        """Correct what was drawn from a model to the noise that was learned while it ran."""
        if model in self._used:
            self._used[model].correct_to(during)

    @property
    def received(self) -> Size:
        """The size of the main run so far."""
        bases = tuple(self._received.get(basis, 0) for basis in range(len(self.target.bases)))
        return Size(bases, self._received.get(None, 0), self.target.shots)

    @property
    def _complete(self) -> dict[int, Estimator]:
        return {model: each for model, each in self._used.items() if each.is_complete}

    def faint_calibration(self, sigmas: float) -> tuple[int, Size] | None:
        """The pilot's model and its calibration so far, if that is not yet clear of zero."""
        for model, pilot in self._complete.items():
            if pilot.unresolved(sigmas).any():
                size = pilot.size(self._pilot_shots)
                return model, replace(size.scaled(0), calibration=size.calibration)
        return None

    def close_pilot(self) -> None:
        """Sum up the pilot, and start the main run's means afresh."""
        for model, pilot in self._complete.items():
            size = pilot.size(self._pilot_shots)
            variance = measured_variance(pilot, size.shots)
            values, _ = pilot.with_model_error(pilot.term_values())
            values = pilot.sensitivity.plausible_values(values)
            self.pilot = Pilot(model, size, pilot.estimate(), values, variance)
        for pilot in self._used.values():
            pilot.clear()

    def piloted(self, model: int) -> Size:
        """The size of the pilot that was run or, if none was, of the one that would be."""
        if self.pilot is not None:
            return self.pilot.size
        return self._usual_pilot(model).scaled(self.pilot_scale)

    def variance(self, model: int) -> Variance:
        """As the pilot showed it, scaled to this model; without a pilot, as it is expected."""
        pilot = self.pilot
        if pilot is None:
            return self.estimator(model).expected_variance
        if pilot.model == model:
            return pilot.variance
        now, then = (self.estimator(k).expected_variance for k in (model, pilot.model))
        return pilot.variance.times(
            (now.total(pilot.size) + TINY) / (then.total(pilot.size) + TINY)
        )

    def outlook(self, model: int) -> Estimate:
        """What the pilot would have shown under this model. The surrogate can stand in for it."""
        estimator, pilot = self.estimator(model), self.pilot
        if pilot is not None and pilot.model == model:
            return pilot.estimate
        values = estimator.response.values if pilot is None else pilot.term_values
        grouping = estimator.grouping
        observed = np.asarray(grouping.coefficients @ values) + grouping.offsets
        _, moves = estimator.with_model_error(values)
        deviations = np.asarray(grouping.coefficients @ moves).T
        sampling = self.variance(model).total(self.piloted(model))[None]
        return Estimate(observed, observed, sampling, np.zeros(len(observed)), deviations)

    def pilot_is_larger(self, main: Size) -> bool:
        """Whether the pilot has more shots than a whole main run of this size would have."""
        if self.pilot is None or self._complete:
            return False
        return main.total_shots < self.pilot.size.total_shots

    @property
    def last_model(self) -> int | None:
        """The number of the latest model that its estimate rests on."""
        if self._complete:
            return max(self._complete)
        return None if self.pilot is None else self.pilot.model

    def estimate(self) -> Estimate:
        """The main run's estimate or, if the cap left no room for that, the pilot's."""
        used = list(self._complete.values())
        if used:
            weights = np.array([max(each.instances, 1) for each in used])
            return combined([each.estimate() for each in used], weights / weights.sum())
        if not self.estimator(0).grouping.groups:
            return self.estimator(0).estimate()  # constants need no shot
        if self.pilot is None:
            raise PlpecError(
                "The cap was met before every observable had been measured. Raise max_seconds."
            )
        return self.pilot.estimate
