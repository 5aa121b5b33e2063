"""One circuit at one gain: its pilot and its main run."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats
from plpec.ir.circuit import Circuit
from plpec.ir.observable import Observable
from plpec.learning.checks import movements
from plpec.mitigation.accumulator import Accumulator
from plpec.mitigation.allocation import allocate, pilot_size
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimate import Estimate, combined
from plpec.mitigation.forecast import check_runnable, forecast_size
from plpec.mitigation.options import Options
from plpec.mitigation.size import SMALLEST_BATCH, Size
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, model_of
from plpec.workflows.learner import Learner
from plpec.workflows.session import Errand, Session

PILOT_SIGNAL = 6  # standard errors by which a pilot's calibration should be clear of zero
CALIBRATION_GROWTH = 3  # times as many again, while it is not
PILOT_BUDGET = 0.01  # of max_shots, for each such step


class Models:
    """The noise model in force, shared by all runs of a call."""

    def __init__(
        self, session: Session, noise: Noise, learner: Learner | None, interval: float
    ) -> None:
        self.noise, self.learner, self.interval = noise, learner, interval
        self._session = session
        self._public: dict[Noise, NoiseModel] = {}
        self._age = 0  # mitigation shots since it was learned

    def public(self) -> NoiseModel:
        """The model in force, as one object for all the results that share it."""
        if self.noise not in self._public:
            self._public[self.noise] = model_of(self.noise)
        return self._public[self.noise]

    def fresh_for(self, shots: int) -> Noise:
        """A model that is still within its interval after so many more shots."""
        if self.learner is not None and self._age > 0 and self._age + shots > self.interval:
            old = self.noise
            self.noise, self._age = self.learner.learn(), 0
            self._session.warn([*self.noise.provenance.warnings, *movements(old, self.noise)])
        self._age += shots
        return self.noise


class Run:
    """Each model that the run lives through has an accumulator of its own.

    Attributes:
        size: Of the main run.
        spent: Shots so far, the pilot's too.
    """

    def __init__(
        self,
        session: Session,
        models: Models,
        circuit: Circuit,
        observables: Sequence[Observable],
        options: Options,
        gain: float,
    ) -> None:
        self._session, self._models = session, models
        self._cancel = functools.partial(
            Cancellation, circuit, observables, options=options, gain=gain
        )
        self._accumulators = [Accumulator(self._cancel(models.noise))]
        self.size = forecast_size(self.cancellation)
        self.spent = 0
        check_runnable(self.cancellation, self.size)

    @property
    def cancellation(self) -> Cancellation:
        return self._accumulators[-1].cancellation

    def _adopt(self, noise: Noise) -> None:
        if noise is not self.cancellation.noise:
            self._accumulators.append(Accumulator(self._cancel(noise)))

    def _spend(self, size: Size) -> None:
        accumulator = self._accumulators[-1]
        orders = list(accumulator.orders(size))
        errands = (
            Errand(
                functools.partial(accumulator.draw, order),
                functools.partial(accumulator.receive, order),
            )
            for order in orders
        )
        shots = sum(order.instances * order.shots for order in orders)
        self._session.run_round("Mitigating", errands, shots)
        self.spent += shots

    def pilot(self) -> Estimate:
        """Measure the variance afresh, with the latest model."""
        self._adopt(self._models.noise)
        del self._accumulators[:-1]
        self._accumulators[0].clear()
        size = pilot_size(self.cancellation, self.size.shots)
        self._spend(size)
        self._resolve_readout(size)
        return self.estimate()

    def _resolve_readout(self, pilot: Size) -> None:
        """A heavy term's calibration is faint, and may need many more instances."""
        accumulator = self._accumulators[-1]
        while pilot.bases and accumulator.unresolved(PILOT_SIGNAL).any():
            more = CALIBRATION_GROWTH * accumulator.calibration.instances
            if more * pilot.shots > PILOT_BUDGET * self.cancellation.options.max_shots:
                break
            self._spend(replace(pilot.scaled(0), calibration=more))

    def allocate(self, allowed: Floats) -> None:
        """Size the main run from the pilot. The pilot chose it, so it stays out of the mean."""
        if self.size.bases:
            pilot = self._accumulators[-1]
            self.size = allocate(pilot, self.size.shots, allowed, self._session.costs)
            pilot.clear()

    def spend(self, share: float) -> None:
        """Run a share of the main run, in pieces that each fit within the relearning interval."""
        whole = self.size.scaled(share)
        intervals = math.ceil(whole.instances * whole.shots / self._models.interval)
        pieces = max(1, min(intervals, max(whole.bases, default=0) // SMALLEST_BATCH))
        for number in range(pieces):
            piece = whole if pieces == 1 and share == 1 else whole.piece(number, pieces)
            self._adopt(self._models.fresh_for(piece.instances * piece.shots))
            self._spend(piece)

    def estimate(self) -> Estimate:
        used = [each for each in self._accumulators if each.instances] or self._accumulators[-1:]
        weights = np.array([max(each.instances, 1) for each in used])
        return combined([each.estimate() for each in used], weights / weights.sum())
