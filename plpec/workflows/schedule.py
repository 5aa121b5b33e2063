"""The rounds of a call: learning, the pilots, the main runs, and topping up.

All circuits and gains share each round. On a queue a call waits at most MOST_WAITS times, or once
less with a model given, relearning aside.
"""

import functools
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from plpec.arrays import PackedBits, Rates
from plpec.errors import warn
from plpec.execution.batch import Batch
from plpec.execution.costs import Bill
from plpec.execution.experiment import Experiment, Round
from plpec.execution.session import Budget
from plpec.learning.checks.model import movements
from plpec.learning.experiment import LearningExperiment
from plpec.learning.learner import Learner
from plpec.mitigation.allocation import MARGIN
from plpec.mitigation.estimators.base import MitigationExperiment
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.options import Options
from plpec.mitigation.run import Run
from plpec.mitigation.size import SMALLEST_BATCH, Size
from plpec.mitigation.sizing import (
    allowed_variance,
    check_sizes,
    main_run_sizes,
    precision_of,
    runs_of,
    worst_model_share,
)
from plpec.workflows.history import NoiseHistory
from plpec.workflows.learning_goal import further_learning

# The stages of a call, by their names in a run folder.
LEARNING, DEEP_LEARNING, FURTHER_LEARNING = "learning", "deep learning", "further learning"
PILOT, CALIBRATION, MAIN_RUN = "pilot", "calibration", "main run"
RELEARNING, DEEP_RELEARNING = "relearning", "deep relearning"
LEARNING_FIRST = (LEARNING, DEEP_LEARNING)  # a call without a model opens with one of these

MOST_WAITS = 4
MODEL_SHARE = 0.9  # of the precision; above it, the model has come out too rough to go on with
MOST_FURTHER_LEARNING = 2  # rounds
ROUGH_MODEL = 10  # times max_shots that the first, rough model may forecast without a refusal
LAST_MARGIN = 1.3  # a further factor on the size of a round that no other can follow
PILOT_SIGNAL = 6  # standard errors by which a pilot's calibration should be clear of zero
CALIBRATION_GROWTH = 3  # times as many again, while it is not; squared if each step is a wait
PILOT_BUDGET = 0.01  # of max_shots, for each such step
SHRINK = 0.9  # each step by which a round is cut to fit the cap; the last leaves its jobs some room
SMALLEST_SHARE = 1e-9
STALE = "max_seconds left no time to relearn, so the model may be stale."

Step = Generator[Round, None, bool]
"""Yields a round or none, and then says whether it did."""


class Schedule:
    """Decides each round from the bits so far. It sends nothing itself.

    Run each of `rounds()`, and give every experiment that gets its bits to `receive`.

    Attributes:
        played: The number of rounds so far.
        was_cut: Whether the cap cut the last of them short.
        limit: What has kept the call from spending more: "max_seconds", "max_shots" or "waits".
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
        self._runs, self._options, self._budget = runs_of(extrapolations), options, budget
        self._costs, self._meter = budget.costs, budget.meter
        self._waits_left = MOST_WAITS if history.learner else MOST_WAITS - 1
        self._instances_due = 0  # of the round under way
        self._model_share: float | None = None  # of the variance, as the last allocation expects
        self.played = 0
        self.was_cut = False
        self.limit = budget.limit
        self.warnings: list[str] = []

    def rounds(self) -> Iterator[Round]:
        history = self.history
        if history.models:
            yield from self._round(PILOT, self._pilots)
        else:
            yield from self.learning_rounds()
            if self.was_cut:
                self.warn(
                    ["The cap cut the learning short, so the model is rough and less tested."]
                )
        while self._can_wait(2) and (yield from self._round(CALIBRATION, self._more_calibration)):
            pass
        for run in self._runs:
            run.close_pilot()
        for _ in range(MOST_FURTHER_LEARNING if history.learner else 0):
            if self._can_wait(2) and (
                yield from self._round(FURTHER_LEARNING, self._more_learning)
            ):
                self._fit()
        self.warn(history.models[-1].provenance.warnings)
        self._set_targets()
        yield from self._main_rounds()

    def receive(self, experiment: Experiment, batch: Batch, bits: PackedBits) -> None:
        if isinstance(experiment, MitigationExperiment):
            self._runs[experiment.run].receive(experiment, batch, bits)
        else:
            assert isinstance(experiment, LearningExperiment)
            self._learner.receive(experiment, batch, bits)
        self._note(experiment)

    def _note(self, experiment: Experiment) -> None:
        self._instances_due -= experiment.instances
        is_main = isinstance(experiment, MitigationExperiment) and not experiment.is_pilot
        if is_main and self.history.learner is not None:
            self.history.age += experiment.instances * experiment.shots

    def _restored(self, stored: Mapping[str, Any]) -> Experiment:
        if stored["for"] == MitigationExperiment.TAG:
            return self._runs[int(stored["run"])].restored(stored)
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
        yield Round(stage, experiments, is_essential, is_stored)
        self.was_cut = self._instances_due > 0  # meanwhile `receive` has counted it down
        if self.was_cut and not (is_stored and stored.cut):
            self.limit = "max_seconds"
        self.played += 1
        if counts_as_wait:
            self._waits_left -= 1
        return True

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

    # A forecast has no bits, and so replaces the next five steps, and `warn`.

    def _fit(self) -> None:
        self.history.fit()

    def _rough_rates(self) -> Rates:
        return self._learner.rough_rates()

    def _sizes(self, reserved: float | None = None) -> dict[Run, Size]:
        model = self.history.current
        return main_run_sizes(self.extrapolations, model, self._options, self._costs, reserved)

    def _refuse_too_large(self, sizes: dict[Run, Size], leeway: float = 1) -> None:
        check_sizes(self.extrapolations, sizes, self.history.current, leeway)

    def _excess_variance(self, extrapolation: Extrapolation) -> float:
        """The largest variance from shots, over what the precision allows for it."""
        estimate, _ = extrapolation.estimate()
        allowed = allowed_variance(estimate, precision_of(extrapolation))
        return float((estimate.statistical / allowed).max())

    # Learning and the pilots

    @property
    def _learner(self) -> Learner:
        assert self.history.learner is not None
        return self.history.learner

    def learning_rounds(self) -> Iterator[Round]:
        """A shallow round gives a rough model. With a precision, the pilots join the second."""
        yield from self._round(LEARNING, self._first_round, is_essential=True)
        if self._options.precision is None:
            yield from self._round(DEEP_LEARNING, self._second_round)
        else:
            self._fit()
            yield from self._round(DEEP_LEARNING, lambda: self._allocated(self._pilots()))
        self._fit()

    def _first_round(self) -> list[Experiment]:
        return self._shuffled(self._learner.first_round())

    def _second_round(self) -> list[Experiment]:
        return self._shuffled(self._learner.second_round(self._rough_rates))

    def _pilots(self) -> list[Experiment]:
        if self._options.precision is None:
            return []
        return [
            experiment
            for run in self._runs
            for experiment in run.experiments(0, run.pilot_size(0), is_pilot=True)
        ]

    def _more_calibration(self) -> list[Experiment]:
        """A heavy term's calibration is faint, and may need many more instances."""
        growth = CALIBRATION_GROWTH if self._costs.limits is None else CALIBRATION_GROWTH**2
        experiments: list[Experiment] = []
        for run in self._runs:
            faint = run.faint_calibration(PILOT_SIGNAL)
            if faint is not None:
                model, size = faint
                if size.scaled(growth).total_shots <= PILOT_BUDGET * self._options.max_shots:
                    experiments += run.experiments(model, size.scaled(growth), is_pilot=True)
        return experiments if self.limit is None and self._leaves_half(experiments) else []

    def _more_learning(self) -> list[Experiment]:
        """Further learning, if the model alone would take most of the error."""
        if self._options.precision is None or self.limit:
            return []
        if worst_model_share(self.extrapolations, self.history.current) <= MODEL_SHARE:
            return []
        return self._allocated([])

    def _allocated(self, pilots: list[Experiment]) -> list[Experiment]:
        """The learning that the precision needs, followed by the pilots.

        Under a cap it shrinks by as much as the main runs will have to.
        """
        model, sizes = self.history.current, self._sizes(reserved=0)
        if self._meter.cap == math.inf:
            self._refuse_too_large(sizes, ROUGH_MODEL)
        allocate = functools.partial(
            further_learning, self._learner, self.extrapolations, sizes, model, self._options
        )
        allocation = allocate(self._costs)
        self._model_share = allocation.share
        if self._meter.cap < math.inf:
            learning = self._bill(allocation.experiments)
            wanted = learning.seconds + self._main_bill(self._sizes(allocation.share)).seconds
            room = SHRINK * (self._meter.left - self._bill(pilots).seconds)
            if wanted > room:
                allocation = allocate(self._costs, learning.shots * max(room, 0) / wanted)
        return self._shuffled(allocation.experiments) + pilots

    # The main runs

    def _set_targets(self) -> None:
        is_last = self._options.precision is not None and not self._can_wait(2)
        for run, size in self._sizes().items():
            run.target = size.scaled(LAST_MARGIN) if is_last else size
        is_decided = self._budget.has_ended or self.played < len(self._budget.stored)
        if not is_decided:
            self._within_cap()  # what the cap stops first is cut short, not refused
            self._refuse_too_large({run: run.target for run in self._runs})

    def _main_rounds(self) -> Iterator[Round]:
        """Until every target is met. Each round keeps within the interval for relearning."""
        while True:
            before = self._meter.spent, sum(run.spent for run in self._runs)
            yield from self._relearning_rounds()
            if not (yield from self._round(MAIN_RUN, lambda: self._main(self._next_sizes()))):
                return
            if before == (self._meter.spent, sum(run.spent for run in self._runs)):
                return  # the cap let no job through

    def _main(self, sizes: Mapping[Run, Size]) -> list[Experiment]:
        model = self.history.current
        return [each for run, size in sizes.items() for each in run.experiments(model, size)]

    def _main_bill(self, sizes: Mapping[Run, Size]) -> Bill:
        return self._bill(self._main(sizes))

    def _relearning_rounds(self) -> Iterator[Round]:
        history = self.history
        if history.learner is None or not history.learner.design.layers:
            return
        if not (yield from self._round(RELEARNING, self._relearning, counts_as_wait=False)):
            return
        if self.was_cut:
            self.warn([STALE])
            return
        yield from self._round(DEEP_RELEARNING, self._second_round, counts_as_wait=False)
        old = history.models[-1]
        self._fit()
        new = history.models[-1]
        self.warn([*new.provenance.warnings, *(() if new is old else movements(old, new))])
        self._waits_left += 1  # the round that follows is relearning's doing too

    def _relearning(self) -> list[Experiment]:
        """The first round of relearning, if the next main round would make the model too old."""
        age, coming = self.history.age, sum(s.total_shots for s in self._next_sizes().values())
        if not age or not coming or age + coming <= self._options.relearn:
            return []
        if self.limit == "max_seconds" or not self._leaves_half(self._learner.done):
            self.warn([STALE])
            return []
        return self._shuffled(self._learner.relearning_round())

    def _next_sizes(self) -> dict[Run, Size]:
        """Whole runs while the interval holds them. A run that it cannot hold goes in pieces."""
        if not self._owed():
            self._top_up()
        interval = self._options.relearn if self.history.learner else math.inf
        sizes: dict[Run, Size] = {}
        shots = 0
        for run, size in self._within_cap().items():
            if shots + size.total_shots > interval:
                if not sizes:
                    pieces = min(size.total_shots / interval, max(size.bases) // SMALLEST_BATCH)
                    piece = size.scaled(1 / math.ceil(max(pieces, 1)))
                    sizes[run] = size if pieces <= 1 else piece.with_floor()
                break
            sizes[run] = size
            shots += size.total_shots
        return sizes

    def _owed(self) -> dict[Run, Size]:
        """What each run still lacks of its target."""
        owed = {}
        for run in self._runs:
            received = run.received
            size = run.target - received
            if size.instances:
                owed[run] = size.with_floor() if received.instances else size
        return owed

    def _within_cap(self) -> dict[Run, Size]:
        """What is owed. If the cap does not allow it, every target is lowered by one share."""
        owed = self._owed()
        if self._meter.cap == math.inf:
            return owed
        share, sizes = 1.0, owed
        while not self._budget.affords(self._main_bill(sizes)):
            self.limit = "max_seconds"
            share *= SHRINK
            if share < SMALLEST_SHARE:
                return {}
            sizes = {run: size.scaled(share).with_floor() for run, size in owed.items()}
        if share < 1:
            # A main run that is smaller than its pilot would tell less than that does.
            sizes = {run: size for run, size in sizes.items() if not run.pilot_is_larger(size)}
            for run in owed:
                run.target = run.received + sizes[run] if run in sizes else run.received
        return sizes

    def _top_up(self) -> None:
        """Raise the targets of the problems whose precision is not yet met."""
        if self._options.precision is None or self.limit == "max_seconds":
            return
        for each in self.extrapolations:
            excess = self._excess_variance(each)
            if excess <= 1:
                continue
            if not self._can_wait(1):
                self.limit = "waits"
                return
            margin = MARGIN if self._can_wait(2) else MARGIN * LAST_MARGIN
            more = [run.received.scaled(margin * excess - 1) for run in each.runs]
            if each.spent + sum(size.total_shots for size in more) > self._options.max_shots:
                self.limit = "max_shots"
                continue
            for run, size in zip(each.runs, more, strict=True):
                run.target = run.received + size
