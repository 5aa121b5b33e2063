"""One circuit at one gain, and one circuit at all its gains."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from plpec.arrays import Floats, Mask, PackedBits
from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.execution.costs import Load
from plpec.execution.store.job_files import Recalled
from plpec.mitigation.allocation import Variance, expected_variance, measured_variance
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimate import Estimate, combined, extrapolated
from plpec.mitigation.estimators.base import Accumulator
from plpec.mitigation.insertions import Instances
from plpec.mitigation.sensitivity import plausible_values, with_model_error
from plpec.mitigation.size import Kind, Part, Size
from plpec.workflows.orders import Errand, Order, Sampling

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
    """`cancel` gives its `Cancellation` under each of the call's models, by number.

    Attributes:
        target: The size that the main run is to reach.
        spent: Shots so far, the pilot's too.
    """

    def __init__(self, number: int, cancel: Callable[[int], Cancellation]) -> None:
        self._number = number
        self.under = functools.cache(cancel)
        self._piloting: dict[int, Accumulator] = {}  # by model
        self._main: dict[int, Accumulator] = {}
        self._pilot_shots = 0
        self.pilot: Pilot | None = None
        self.target = Size((), 0, 1)
        self.spent = 0

    def _accumulator(self, model: int, pilot: bool) -> Accumulator:
        accumulators = self._piloting if pilot else self._main
        if model not in accumulators:
            accumulators[model] = Accumulator(self.under(model))
        return accumulators[model]

    def orders(self, model: int, size: Size, pilot: bool = False) -> list[Order]:
        return [
            Sampling(self._number, model, pilot, part.kind, part.basis, part.instances, part.shots)
            for part in self._accumulator(model, pilot).parts(size)
        ]

    def errand(self, order: Sampling) -> Errand:
        accumulator = self._accumulator(order.model, order.pilot)
        part = Part(Kind(order.kind), order.basis, order.instances, order.shots)

        def receive(batch: Batch, bits: PackedBits) -> None:
            if isinstance(batch, Recalled) and part.kind is Kind.CANCELLED:
                twirls = {field.name: getattr(batch, field.name) for field in fields(Batch)}
                inserted: dict[str, Any] = batch.notes | {"basis": part.basis}
                batch = Instances(**twirls, **inserted)
            accumulator.receive(part, batch, bits)
            self.spent += part.instances * part.shots
            if order.pilot and part.kind is Kind.CANCELLED:
                self._pilot_shots = part.shots

        load = Load.of(accumulator.circuit_for(part.kind), part.instances, part.shots)
        return Errand(load, functools.partial(accumulator.draw, part), receive)

    def fainter_calibration(self, sigmas: float) -> tuple[int, Size] | None:
        """The pilot's model and its calibration so far, if that is not yet clear of zero."""
        for model, pilot in self._piloting.items():
            if pilot.is_complete and pilot.tallies and pilot.unresolved(sigmas).any():
                size = pilot.size(self._pilot_shots)
                return model, replace(size.scaled(0), calibration=size.calibration)
        return None

    def close_pilot(self) -> None:
        """Sum it up. What its control variates have learned passes to the main run."""
        for model, pilot in self._piloting.items():
            if pilot.is_complete and pilot.tallies:
                size = pilot.size(self._pilot_shots)
                variance = measured_variance(pilot, size.shots)
                values, _ = with_model_error(pilot.cancellation, pilot.term_values())
                values = plausible_values(pilot.cancellation, values)
                self.pilot = Pilot(model, size, pilot.estimate(), values, variance)
            pilot.clear()
        self._main, self._piloting = self._piloting, {}

    def outlook(self, model: int, size: Size) -> tuple[Estimate, Variance]:
        """What a pilot of that size would show under this model, from the one that was run.

        If none was, the surrogate stands in for it.
        """
        cancellation, pilot = self.under(model), self.pilot
        if pilot is not None and pilot.model == model:
            return pilot.estimate, pilot.variance
        variance = expected_variance(cancellation)
        values = cancellation.response.values
        if pilot is not None:
            then = expected_variance(self.under(pilot.model)).total(size)
            variance = pilot.variance.times((variance.total(size) + TINY) / (then + TINY))
            values = pilot.term_values
        grouping = cancellation.grouping
        observed = np.asarray(grouping.coefficients @ values) + grouping.offsets
        _, moves = with_model_error(cancellation, values)
        deviations = np.asarray(grouping.coefficients @ moves).T
        sampling = variance.total(size)[None]
        return Estimate(observed, observed, sampling, np.zeros(len(observed)), deviations), variance

    @property
    def received(self) -> Size:
        """Of the main run."""
        sizes = (accumulator.size(self.target.shots) for accumulator in self._main.values())
        return sum(sizes, self.target.scaled(0))

    def pilot_is_better(self, main: Size) -> bool:
        """Than a main run of that size and no more."""
        if self.pilot is None or self._usable:
            return False
        return main.total_shots < self.pilot.size.total_shots

    @property
    def last_model(self) -> int | None:
        """The latest that its estimate rests on."""
        if self._usable:
            return max(self._usable)
        return None if self.pilot is None else self.pilot.model

    @property
    def _usable(self) -> dict[int, Accumulator]:
        return {model: main for model, main in self._main.items() if main.is_complete}

    def estimate(self) -> Estimate:
        """From the main run or, if the cap left no room for that, from the pilot."""
        used = list(self._usable.values())
        if used:
            weights = np.array([max(each.instances, 1) for each in used])
            return combined([each.estimate() for each in used], weights / weights.sum())
        if not self.under(0).grouping.groups:
            return Accumulator(self.under(0)).estimate()  # constants need no shot
        if self.pilot is None:
            raise PlpecError(
                "The cap was met before every observable had been measured. Raise max_seconds."
            )
        return self.pilot.estimate


@dataclass(frozen=True)
class Task:
    """One circuit: the names of its observables, and a run for each gain."""

    names: tuple[str, ...]
    runs: list[Run]

    def estimate(self) -> tuple[Estimate, Mask]:
        return self.joined([run.estimate() for run in self.runs])

    def joined(self, parts: Sequence[Estimate]) -> tuple[Estimate, Mask]:
        """The one estimate, or the extrapolation from several and where it had to be linear."""
        if len(parts) == 1:
            return parts[0], np.zeros(len(self.names), bool)
        grouping = self.runs[0].under(0).grouping
        gains = [run.under(0).gain for run in self.runs]
        return extrapolated(gains, parts, grouping.offsets, abs(grouping.coefficients).sum(1))

    @property
    def spent(self) -> int:
        return sum(run.spent for run in self.runs)
