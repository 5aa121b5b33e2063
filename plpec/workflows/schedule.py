"""The rounds of a call: learning, the pilots, the main runs, and topping up.

All circuits and gains share each round. On a queue a call waits at most MOST_WAITS times, or once
less with a model given, relearning aside.

When drift is tracked, most of the learning moves into the main rounds. The model that is learned
before them then only steers the sampling.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from plpec.arrays import Rates
from plpec.execution.experiment import Experiment, Round
from plpec.execution.session import Budget
from plpec.learning.checks.experiment import CheckExperiment
from plpec.learning.checks.model import movements
from plpec.mitigation.aims import MAIN_SHARE, aim, prepare
from plpec.mitigation.allocation import MARGIN
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.options import Options
from plpec.mitigation.run import TINY, Run
from plpec.mitigation.size import Size
from plpec.mitigation.sizing import (
    check_sizes,
    main_run_sizes,
    precision_of,
    runs_of,
    worst_model_share,
)
from plpec.noise.model import Noise
from plpec.workflows.history import NoiseHistory
from plpec.workflows.learning_goal import further_learning
from plpec.workflows.monitor import fewest_batches
from plpec.workflows.rounds import (
    CALIBRATION,
    DEEP_LEARNING,
    DEEP_RELEARNING,
    FURTHER_LEARNING,
    LEARNING,
    MAIN_RUN,
    MOST_WAITS,
    PILOT,
    RELEARNING,
    Rounds,
)
from plpec.workflows.scales import are_familiar, scale_targets, scales_of
from plpec.workflows.targets import SHRINK, lower_targets, owed, raise_targets, within_interval

MODEL_SHARE = 0.9  # of the precision; above it, the model has come out too rough to go on with
MOST_FURTHER_LEARNING = 2  # rounds
SLACK, SLACK_IF_MEASURED = 3, 1.5  # a measured gradient corrects less well than the surrogate's
MEASURED_MARGIN = 1.5  # on the shots, for the error of such a gradient
ROUGH_MODEL = 10  # times max_shots that the first, rough model may forecast without a refusal
LAST_MARGIN = 1.3  # a further factor on the size of a round that no other can follow
PILOT_SIGNAL = 6  # standard errors by which a pilot's calibration should be clear of zero
CALIBRATION_GROWTH = 3  # times as many again, while it is not; squared if each step is a wait
PILOT_BUDGET = 0.01  # of max_shots, for each such step
CAP_SHARE, AIMS = 0.96, 6  # that precision="best" plans to spend; its tries at that
STALE = "max_seconds left no time to relearn, so the model may be stale."
UNCORRECTED = (
    "The cap cut short the learning among the instances, so they are not corrected for drift. "
    "Raise max_seconds."
)


class Schedule(Rounds):
    """Decides each round from the bits so far. It sends nothing itself.

    Run each of `rounds()`, and give every experiment that gets its bits to `receive`.

    Attributes:
        during: For each model that main instances were drawn from, the one learned among them.
    """

    def __init__(
        self,
        extrapolations: Sequence[Extrapolation],
        history: NoiseHistory,
        options: Options,
        budget: Budget,
    ) -> None:
        super().__init__(extrapolations, history, options, budget)
        learner = history.learner
        self._tracks_drift = (
            options.monitors and learner is not None and bool(learner.design.layers)
        )
        self._model_share: float | None = None  # of the variance, as the last allocation expects
        self._was_faint = False  # whether a pilot's calibration needed more instances
        self._planned: dict[Run, Size] = {}  # the main runs' sizes, before any margin
        self.during: dict[int, Noise] = {}

    def rounds(self) -> Iterator[Round]:
        history = self.history
        if history.models:
            yield from self._round(PILOT, lambda: [] if self._is_familiar else self._pilots())
        else:
            yield from self.learning_rounds()
            if self.was_cut:
                self.warn(
                    ["The cap cut the learning short, so the model is rough and less tested."]
                )
        while self._can_wait(2) and (yield from self._round(CALIBRATION, self._more_calibration)):
            self._was_faint = True
        self._close_pilots()
        for _ in range(MOST_FURTHER_LEARNING if history.learner else 0):
            if self._can_wait(2) and (
                yield from self._round(FURTHER_LEARNING, self._more_learning)
            ):
                self._fit()
        if self._tracks_drift:
            self._smooth()
        else:
            self.warn(history.models[-1].provenance.warnings)
        self._set_targets()
        yield from self._main_rounds()
        if self._tracks_drift:
            for noise in self.during.values() or history.models[-1:]:
                self.warn(noise.provenance.warnings)
            if not self.during.keys() >= self._main_shots.keys():
                self.warn([UNCORRECTED])

    # A forecast has no bits, and so replaces the next steps, and `warn`.

    def _fit(self) -> None:
        self.history.fit(self._learning_shots if self._tracks_drift else 0)

    def _seconds_left(self) -> float:
        return max(self._meter.left / self._meter.slowdown, TINY)

    def _smooth(self) -> None:
        self.history.add_smoothed(lambda: self._measures_gradients)

    def _rough_rates(self) -> Rates:
        return self._learner.rough_rates()

    def _sizes(self, reserved: float | None = None) -> dict[Run, Size]:
        model = self.history.current
        return main_run_sizes(self.extrapolations, model, self._options, self._costs, reserved)

    def _refuse_too_large(self, sizes: dict[Run, Size], leeway: float = 1) -> None:
        check_sizes(self.extrapolations, sizes, self.history.current, leeway)

    def _excess_variance(self, extrapolation: Extrapolation) -> float:
        """The largest variance from shots, over what the precision allows for it."""
        estimate = extrapolation.estimate()
        if self.during:  # more shots bring more learning too
            return float(estimate.variances.max()) / precision_of(extrapolation) ** 2
        allowed = estimate.allowed_variance(precision_of(extrapolation))
        return float(((estimate.statistical + estimate.of_curve) / allowed).max())

    # Learning and the pilots

    @functools.cached_property
    def _measures_gradients(self) -> bool:
        """Whether some value's correction for drift must come from its instances."""
        runs = runs_of(self.extrapolations)
        return any(run.estimator(0).sensitivity.is_guessed.any() for run in runs)

    @property
    def _slack(self) -> float:
        """How many times the precision the model may leave that instances are drawn from."""
        if not self._tracks_drift:
            return 1
        return SLACK_IF_MEASURED if self._measures_gradients else SLACK

    def learning_rounds(self) -> Iterator[Round]:
        """A shallow round gives a rough model. With a precision, the pilots join the second."""
        yield from self._round(LEARNING, self._first_round, is_essential=True)
        if self._options.precision is None:
            if not self._tracks_drift:
                yield from self._round(DEEP_LEARNING, self._second_round)
            self._fit()
            return
        self._fit()
        shots = self._learning_shots
        yield from self._round(DEEP_LEARNING, lambda: self._allocated(self._pilots()))
        if self._learning_shots > shots or not self._tracks_drift:
            self._fit()

    def _first_round(self) -> list[Experiment]:
        return self._shuffled(self._learner.first_round())

    def _second_round(self) -> list[Experiment]:
        return self._shuffled(self._learner.second_round(self._rough_rates))

    def _pilots(self) -> list[Experiment]:
        if self._options.precision is None:
            return []
        prepare(self.extrapolations, 0, self._options, self._costs, self._seconds_left())
        return [
            experiment
            for run in runs_of(self.extrapolations)
            for experiment in run.experiments(0, run.piloted(0), is_pilot=True)
        ]

    @functools.cached_property
    def _is_familiar(self) -> bool:
        return are_familiar(self.extrapolations, self.history.scales)

    def scales(self) -> dict[str, float]:
        """For later calls. One that a limit stopped, or whose calibration was faint, has none."""
        if self.limit is not None or self._was_faint:
            return {}
        earlier = self.history.scales
        return scales_of(self.extrapolations, self._planned, self._excess_variance, earlier)

    def _close_pilots(self) -> None:
        for run in self._runs:
            run.close_pilot()
        self._keep_to_measured()

    def _keep_to_measured(self) -> None:
        for each in self.extrapolations:
            each.keep_to_measured()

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
        if self._options.precision is None or self._options.spends_cap or self.limit:
            return []
        if (
            worst_model_share(self.extrapolations, self.history.current)
            <= MODEL_SHARE * self._slack
        ):
            return []
        return self._allocated([])

    def _allocated(self, pilots: list[Experiment]) -> list[Experiment]:
        """The learning that the precision needs, followed by the pilots.

        Under a cap it shrinks by as much as the main runs will have to.
        """
        model, sizes = self.history.current, self._sizes(reserved=0)
        if self._meter.cap == math.inf:
            self._refuse_too_large(sizes, ROUGH_MODEL)
        learner = self._learner
        allocate = functools.partial(
            further_learning,
            learner,
            learner.done,
            self.extrapolations,
            sizes,
            model,
            self._options,
            slack=self._slack,
        )
        allocation = allocate(self._costs)
        self._model_share = allocation.share
        if self._meter.cap < math.inf:
            learning = self._bill(allocation.experiments)
            wanted = (
                learning.seconds
                + self._bill(self._instances(self._sizes(allocation.share), model)).seconds
            )
            room = SHRINK * (self._meter.left - self._bill(pilots).seconds)
            if wanted > room:
                allocation = allocate(self._costs, learning.shots * max(room, 0) / wanted)
        experiments = allocation.experiments
        if self._tracks_drift:  # the model that counts is checked later
            experiments = [each for each in experiments if not isinstance(each, CheckExperiment)]
        return self._shuffled(experiments) + pilots

    # The main runs

    def _set_targets(self) -> None:
        is_last = self._options.precision is not None and not self._can_wait(2)
        if self._options.spends_cap and not self._budget.has_ended:
            sizes, is_last = self._largest_sizes(), False
        else:
            sizes = self._monitored_sizes() if self._tracks_drift else self._sizes()
        for run, size in sizes.items():
            run.target = size.scaled(LAST_MARGIN) if is_last else size
        self._planned = sizes
        if self._is_familiar:
            scale_targets(self.extrapolations, sizes, self.history.scales)
        is_decided = self._budget.has_ended or self.played < len(self._budget.stored)
        if not is_decided:
            self._within_cap()  # what the cap stops first is cut short, not refused
            self._refuse_too_large({run: run.target for run in sizes})

    def _largest_sizes(self) -> dict[Run, Size]:
        """Those of the finest precision whose main round, with its monitor, fits under the cap."""
        room = CAP_SHARE * self._seconds_left()
        seconds, fitting, too_many = MAIN_SHARE * room, 0.0, math.inf  # for the main runs alone
        for _ in range(AIMS):
            sizes = self._sizes_for(seconds)
            share = self._bill(self._main(sizes)).seconds / room
            if room == math.inf or SHRINK < share <= 1:
                return sizes
            if share > 1:
                too_many = seconds
            else:
                fitting = seconds
            seconds *= math.sqrt(SHRINK) / max(share, TINY)
            if not fitting < seconds < too_many:
                seconds = math.sqrt(fitting * too_many)
        return self._sizes_for(fitting)

    def _sizes_for(self, seconds: float) -> dict[Run, Size]:
        aim(self.extrapolations, self.history.current, self._options, self._costs, seconds)
        return self._monitored_sizes() if self._tracks_drift else self._sizes(reserved=0)

    def _monitored_sizes(self) -> dict[Run, Size]:
        """The sizes of the main runs, once the learning among them has its share of the error."""
        assert self.monitor is not None
        learner, model, sizes = self._learner, self.history.current, self._sizes(reserved=0)
        if self._budget.has_ended:
            return sizes
        fewest = learner.design.monitoring_round(learner.design.rates_of(self.history.models[-1]))
        further = further_learning(
            learner, fewest, self.extrapolations, sizes, model, self._options, self._costs
        )
        sizes = self._sizes(further.share)
        self.monitor.plan(fewest, further.experiments, sizes)
        margin = MEASURED_MARGIN if self._measures_gradients and self._options.precision else 1
        return {run: size.scaled(margin) for run, size in sizes.items()}

    def _main_rounds(self) -> Iterator[Round]:
        """Until every target is met. Each round keeps within the interval for relearning."""
        while True:
            before = self._meter.spent, sum(run.spent for run in self._runs)
            yield from self._refining_round()
            yield from self._relearning_rounds()
            if not (yield from self._round(MAIN_RUN, lambda: self._main(self._next_sizes()))):
                return
            self._keep_to_measured()
            if self._tracks_drift:
                self._correct_for_drift()
            if before == (self._meter.spent, sum(run.spent for run in self._runs)):
                return  # the cap let no job through

    def _refining_round(self) -> Iterator[Round]:
        """Go on from a call that has ended to a finer precision, with more learning if need be.

        Its own variance then says what is missing. It may be days old, so it shares no fit.
        """
        is_due = self.played == self._budget.refines_after
        if is_due:
            self._waits_left, self._last_drawn = MOST_WAITS - 1, None
            for run in self._runs:
                run.stop_at_received()
        learns = is_due and self.history.learner is not None and not self._tracks_drift
        if (yield from self._round(FURTHER_LEARNING, self._more_learning if learns else list)):
            self._fit()
            self.warn(self.history.models[-1].provenance.warnings)

    def _correct_for_drift(self) -> None:
        """Fit the learning that ran among the instances, unless the cap has left too little."""
        model = self._last_drawn
        if model is None or (self.was_cut and model not in self.during):
            return
        self._fit()
        self.during[model] = self.history.models[-1]
        for run in self._runs:
            run.correct_to(model, self.during[model])
        self._smooth()

    def _main(self, sizes: Mapping[Run, Size]) -> list[Experiment]:
        """A main round. After `relearn` shots, it draws from the model learned among them."""
        model, monitor = self.history.current, self.monitor
        if monitor is None or not sizes:
            return self._instances(sizes, model)
        rng = np.random.default_rng(
            np.random.SeedSequence(self._budget.entropy, spawn_key=(self.played, 1))
        )
        learning = []
        if self._tracks_drift:
            last, coming = self._last_drawn, sum(size.total_shots for size in sizes.values())
            goes_on = False
            if last is not None and last in self.during:
                goes_on = self._main_shots[last] + coming <= self._options.relearn
                model = last if goes_on else model
            generation = self._learner.generation + (0 if goes_on else 1)
            learning = monitor.learning(sizes, generation, not goes_on, rng)
        beside = self._shuffled(learning + monitor.twins(sizes, model, rng))
        return self._instances(sizes, model, fewest_batches(len(sizes))) + beside

    def _instances(
        self, sizes: Mapping[Run, Size], model: int, batches: int = 1
    ) -> list[Experiment]:
        return [
            e for run, size in sizes.items() for e in run.experiments(model, size, batches=batches)
        ]

    def _relearning_rounds(self) -> Iterator[Round]:
        history = self.history
        if self._tracks_drift or history.learner is None or not history.learner.design.layers:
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
        if not owed(self._runs):
            self._top_up()
            self._keep_to_dollars()
        interval = self._options.relearn if self.history.learner else math.inf
        return within_interval(self._within_cap(), interval)

    def _keep_to_dollars(self) -> None:
        """Give up a top-up that cannot be paid for, since there is an answer without it."""
        sizes, left = owed(self._runs), max(self._budget.dollars_left(), 0)
        if sizes and left < math.inf and self._costs.dollars(self._bill(self._main(sizes))) > left:
            self.limit = "max_dollars"
            for run in self._runs:
                run.stop_at_received()

    def _within_cap(self) -> dict[Run, Size]:
        """What is owed, or as much of it as the cap allows."""
        sizes = owed(self._runs)
        if self._meter.cap == math.inf or self._affords(sizes):
            return sizes
        self.limit = "max_seconds"
        return lower_targets(sizes, self._affords)

    def _affords(self, sizes: Mapping[Run, Size]) -> bool:
        return self._budget.affords(self._bill(self._main(sizes)))

    def _top_up(self) -> None:
        """Raise the targets of the problems whose precision is not yet met."""
        options = self._options
        if options.precision is None or options.spends_cap or self.limit == "max_seconds":
            return
        for each in self.extrapolations:
            excess = self._excess_variance(each)
            if excess <= 1:
                continue
            if not self._can_wait(1):
                self.limit = "waits"
                return
            margin = MARGIN if self._can_wait(2) else MARGIN * LAST_MARGIN
            self.limit = raise_targets(each, self.history.current, excess, margin) or self.limit
