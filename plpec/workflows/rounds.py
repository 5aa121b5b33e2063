"""How a call plays a round: it proposes or restores the experiments, and hands on their bits."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import warn
from plpec.execution.batch import Batch
from plpec.execution.costs import Bill
from plpec.execution.experiment import Experiment, Round
from plpec.execution.session import Budget
from plpec.learning.experiment import LearningExperiment
from plpec.learning.learner import Learner
from plpec.mitigation.estimators.base import MitigationExperiment
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.options import Options
from plpec.mitigation.twins import TwinExperiment
from plpec.workflows.history import NoiseHistory
from plpec.workflows.monitor import Monitor

# The stages of a call, by their names in a run folder.
LEARNING, DEEP_LEARNING, FURTHER_LEARNING = "learning", "deep learning", "further learning"
PILOT, CALIBRATION, MAIN_RUN = "pilot", "calibration", "main run"
RELEARNING, DEEP_RELEARNING = "relearning", "deep relearning"
LEARNING_FIRST = (LEARNING, DEEP_LEARNING)  # a call without a model opens with one of these

MOST_WAITS = 4

Step = Generator[Round, None, bool]
"""Yields a round or none, and then says whether it did."""


class Rounds:
    """The state of a call as its rounds are played. `Schedule` decides what is in them.

    Attributes:
        is_given: Whether the call cancels a model that it cannot add to.
        played: The number of rounds so far.
        was_cut: Whether the cap cut the last of them short.
        limit: What has kept the call from spending more: "max_seconds", "max_shots", "waits" or,
            for gain="auto", the cost of "full cancellation".
        warnings: The reasons to doubt all of the call's results.
    """

    def __init__(
        self,
        extrapolations: Sequence[Extrapolation],
        history: NoiseHistory,
        options: Options,
        budget: Budget,
    ) -> None:
        self.extrapolations, self.history = extrapolations, history
        self._options, self._budget = options, budget
        self._runs = [run for each in extrapolations for run in each.candidates]
        self._costs, self._meter = budget.costs, budget.meter
        self._waits_left = MOST_WAITS if history.learner else MOST_WAITS - 1
        self._instances_due = 0  # of the round under way
        self.monitor = Monitor(extrapolations, self._costs) if options.monitors else None
        self._learning_shots = 0
        self._main_shots: Counter[int] = Counter()  # by the model that they were drawn from
        self._last_drawn: int | None = None  # the model of the last main round
        self.is_given = history.learner is None
        self.played = 0
        self.was_cut = False
        self.limit = budget.limit
        self.warnings: list[str] = []

    @property
    def _learner(self) -> Learner:
        assert self.history.learner is not None
        return self.history.learner

    def receive(self, experiment: Experiment, batch: Batch, bits: PackedBits) -> None:
        if isinstance(experiment, MitigationExperiment):
            self._runs[experiment.run].receive(experiment, batch, bits)
        elif isinstance(experiment, TwinExperiment):
            assert self.monitor is not None
            self.monitor.receive(experiment, batch, bits)
        else:
            assert isinstance(experiment, LearningExperiment)
            self._learner.receive(experiment, batch, bits)
        self._note(experiment)

    def _note(self, experiment: Experiment) -> None:
        self._instances_due -= experiment.instances
        shots = experiment.instances * experiment.shots
        if isinstance(experiment, LearningExperiment):
            self._learning_shots += shots
        elif isinstance(experiment, TwinExperiment):
            self._runs[experiment.run].spent += shots
        elif isinstance(experiment, MitigationExperiment) and not experiment.is_pilot:
            self._main_shots[experiment.model] += shots
            self._last_drawn = experiment.model
            if self.history.learner is not None:
                self.history.age += shots

    def _restored(self, stored: Mapping[str, Any]) -> Experiment:
        if stored["for"] == MitigationExperiment.TAG:
            return self._runs[int(stored["run"])].restored(stored)
        if stored["for"] == TwinExperiment.TAG:
            estimator = self._runs[int(stored["run"])].estimator(stored["model"])
            return TwinExperiment.restored(stored, estimator)
        return self._learner.restored(stored)

    def warn(self, messages: Iterable[str]) -> None:
        """Warn once of each, and keep it for the results."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warn(message)

    def _round(
        self,
        stage: str,
        propose: Callable[[], Sequence[Experiment]],
        is_essential: bool = False,
        counts_as_wait: bool = True,
    ) -> Step:
        """A round of this stage, if there is anything to run.

        A run folder's rounds come first, whatever `propose` would say now.
        """
        is_stored = self.played < len(self._budget.stored)
        if is_stored:
            stored = self._budget.stored[self.played]
            experiments = list(map(self._restored, stored.orders)) if stored.stage == stage else []
        else:
            experiments = [] if self._budget.has_ended else list(propose())
        if not experiments:
            return False
        self._instances_due = sum(experiment.instances for experiment in experiments)
        round = Round(stage, experiments, is_essential, is_stored)
        if stage == MAIN_RUN and self.monitor is not None:
            round = self.monitor.spread_out(round)
        yield round
        self._end_round()
        self.was_cut = self._instances_due > 0  # meanwhile `receive` has counted it down
        if self.was_cut and not (is_stored and stored.cut):
            self.limit = "max_seconds"
        self.played += 1
        if counts_as_wait:
            self._waits_left -= 1
        return True

    def _end_round(self) -> None:
        for run in self._runs:
            run.end_round()

    def _can_wait(self, times: int) -> bool:
        return self._costs.limits is None or self._waits_left >= times

    def _bill(self, experiments: Iterable[Experiment]) -> Bill:
        return self._costs.bill(each.load for each in experiments)

    def _leaves_half(self, experiments: Iterable[Experiment]) -> bool:
        """Whether they leave half of what is left under the cap, for the main run."""
        return self._meter.cap == math.inf or self._budget.affords(self._bill(experiments).times(2))

    def _shuffled(self, experiments: Sequence[Experiment]) -> list[Experiment]:
        """In random order, so that a drift affects them all alike."""
        stream = np.random.SeedSequence(self._budget.entropy, spawn_key=(self.played,))
        return [experiments[k] for k in np.random.default_rng(stream).permutation(len(experiments))]
