"""The rounds of a call: learning, the pilots, the main runs, and topping up.

All circuits and gains share each round. On a queue a call waits at most MOST_WAITS times, or once
less with a model given, relearning aside.
"""

import functools
import math
from collections.abc import Callable, Sequence

from plpec.execution.costs import Bill
from plpec.execution.session import Session
from plpec.learning.checks.model import movements
from plpec.learning.designs.adaptive import FrugalLearner
from plpec.learning.learner import Learner
from plpec.mitigation.allocation import MARGIN, pilot_size
from plpec.mitigation.estimators.base import loads_of
from plpec.mitigation.options import Options
from plpec.mitigation.run import Run, Task
from plpec.mitigation.size import SMALLEST_BATCH, Size
from plpec.mitigation.sizing import (
    allowed_variance,
    check_targets,
    precision_of,
    runs_of,
    set_targets,
    worst_model_share,
)
from plpec.workflows.learning_goal import further_learning
from plpec.workflows.models import Models
from plpec.workflows.orders import Errand, Order, Sampling

LEARNING_FIRST = ("learning", "deep learning")  # the stages that a call without a model opens with
MOST_WAITS = 4
MODEL_SHARE = 0.9  # of the precision; above it, the model has come out too rough to go on with
FURTHER_LEARNING = 2  # rounds at most
ROUGH_MODEL = 10  # times max_shots that the first, rough model may forecast without a refusal
LAST_MARGIN = 1.3  # a further factor on the size of a round that no other can follow
PILOT_SIGNAL = 6  # standard errors by which a pilot's calibration should be clear of zero
CALIBRATION_GROWTH = 3  # times as many again, while it is not; squared if each step is a wait
PILOT_BUDGET = 0.01  # of max_shots, for each such step
SHRINK = 0.9  # each step by which a round is cut to fit the cap; the last leaves its jobs some room
SMALLEST_SHARE = 1e-9
STALE = "max_seconds left no time to relearn, so the model may be stale."


class Sampler:
    def __init__(
        self,
        session: Session,
        models: Models,
        learner: Learner | None,
        tasks: Sequence[Task],
        options: Options,
        age: int,
    ) -> None:
        self._session, self._models, self.learner = session, models, learner
        self._tasks, self._runs, self._options = tasks, runs_of(tasks), options
        self._waits_left = MOST_WAITS if learner else MOST_WAITS - 1
        self.age = age  # mitigation shots since the model was learned

    def run(self) -> None:
        if self.learner is None or self._models.history:
            self._play("pilot", self._pilots)
        else:
            self._learn(self.learner)
        while self._can_wait(2) and self._play("calibration", self._more_calibration):
            pass
        for run in self._runs:
            run.close_pilot()
        for _ in range(FURTHER_LEARNING if self.learner else 0):
            if self._can_wait(2) and self._play("further learning", self._further_learning):
                self._refit()
        self._session.warn(self._models.history[-1].provenance.warnings)
        self._size_main_runs()
        self._main_runs()

    def _play(
        self, stage: str, decide: Callable[[], Sequence[Order]], essential: bool = False
    ) -> bool:
        played = self._session.play(stage, decide, self._errand, essential)
        if played and "relearning" not in stage:
            self._waits_left -= 1
        return played

    def _can_wait(self, times: int) -> bool:
        return not self._session.has_queue or self._waits_left >= times

    def _errand(self, order: Order) -> Errand:
        if isinstance(order, Sampling):
            return self._runs[order.run].errand(order)
        assert self.learner is not None
        return self.learner.errand(order)

    def _bill(self, orders: Sequence[Order]) -> Bill:
        return self._session.costs.bill(self._errand(order).load for order in orders)

    def _refit(self) -> None:
        assert self.learner is not None
        self._models.fit(self.learner)

    def _learn(self, learner: Learner) -> None:
        """A shallow round gives a rough model, with which the pilots join the deep round."""
        session = self._session
        self._play("learning", lambda: session.shuffled(learner.first_orders()), essential=True)
        if self._options.precision is not None:
            self._refit()

        def second_round() -> list[Order]:
            if not isinstance(learner, FrugalLearner):
                return session.shuffled(learner.deep_orders())
            return self._frugal_orders(learner, self._pilots())

        if self._play("deep learning", second_round) and session.was_cut:
            session.warn(["The cap cut the learning short, so the model is rough and less tested."])
        self._refit()

    def _pilots(self) -> list[Order]:
        if self._options.precision is None:
            return []
        return [
            order
            for run in self._runs
            for order in run.orders(0, pilot_size(run.under(0)), pilot=True)
        ]

    def _more_calibration(self) -> list[Order]:
        """A heavy term's calibration is faint, and may need many more instances."""
        growth = CALIBRATION_GROWTH**2 if self._session.has_queue else CALIBRATION_GROWTH
        orders = []
        for run in self._runs:
            faint = run.fainter_calibration(PILOT_SIGNAL)
            if faint is not None:
                model, size = faint
                if size.scaled(growth).total_shots <= PILOT_BUDGET * self._options.max_shots:
                    orders += run.orders(model, size.scaled(growth), pilot=True)
        return orders if self._session.limit is None and self._leaves_half(orders) else []

    def _further_learning(self) -> list[Order]:
        """If the model alone would take most of the error."""
        learner, precision = self.learner, self._options.precision
        if not isinstance(learner, FrugalLearner) or precision is None or self._session.limit:
            return []
        if worst_model_share(self._tasks, self._models.latest) <= MODEL_SHARE:
            return []
        return self._frugal_orders(learner, [])

    def _frugal_orders(self, learner: FrugalLearner, pilots: list[Order]) -> list[Order]:
        """More learning, with the pilots. Under a cap, it shrinks as the main runs will have to."""
        session, tasks, model = self._session, self._tasks, self._models.latest
        set_targets(tasks, model, self._options, session.costs, reserved=0)
        if session.meter.cap == math.inf:
            check_targets(tasks, model, ROUGH_MODEL)
        buy = functools.partial(
            further_learning, learner, tasks, model, self._options, session.costs
        )
        purchase = buy()
        set_targets(tasks, model, self._options, session.costs, purchase.share)
        learning = self._bill(purchase.orders)
        loads = (load for run in self._runs for load in loads_of(run.under(model), run.target))
        wanted = learning.seconds + session.costs.bill(loads).seconds
        room = SHRINK * (session.meter.left - self._bill(pilots).seconds)
        if wanted > room:
            purchase = buy(most_shots=learning.shots * max(room, 0) / wanted)
        return session.shuffled(purchase.orders) + pilots

    def _leaves_half(self, orders: Sequence[Order]) -> bool:
        """Of what is left under the cap, for the main run."""
        return self._session.affords(self._bill(orders).times(2))

    def _size_main_runs(self) -> None:
        set_targets(self._tasks, self._models.latest, self._options, self._session.costs)
        if self._options.precision is not None and not self._can_wait(2):
            for run in self._runs:
                run.target = run.target.scaled(LAST_MARGIN)
        if not self._session.has_stored_round:
            self._within_cap()  # what the cap stops first is cut short, not refused
            check_targets(self._tasks, self._models.latest)

    def _main_runs(self) -> None:
        """Until every target is met; each round keeps within the interval for relearning."""
        while True:
            spent, shots = self._session.meter.spent, sum(run.spent for run in self._runs)
            self._relearn_if_due()
            try:
                if not self._play("main run", self._next_orders):
                    return
            finally:
                gained = sum(run.spent for run in self._runs) - shots
                self.age += gained
            if not gained and self._session.meter.spent == spent:
                return  # the cap let no job through

    def _relearn_if_due(self) -> None:
        learner, session = self.learner, self._session
        if learner is None or not learner.design.layers:
            return

        def first_round() -> list[Order]:
            coming = sum(size.total_shots for size in self._next_sizes().values())
            if not self.age or not coming or self.age + coming <= self._options.relearn:
                return []
            if session.limit == "max_seconds" or not session.affords(
                self._bill(learner.received).times(2)
            ):
                session.warn([STALE])
                return []
            return session.shuffled(learner.first_orders(learner.generation + 1))

        if self._play("relearning", first_round):
            if session.was_cut:
                session.warn([STALE])
                return
            if not isinstance(learner, FrugalLearner):
                self._play("deep relearning", lambda: session.shuffled(learner.deep_orders()))
            old, new = self._models.history[-1], self._models.fit(learner)
            session.warn([*new.provenance.warnings, *movements(old, new)])
            self.age = 0
            self._waits_left += 1  # the round that follows is relearning's doing too

    def _next_orders(self) -> list[Order]:
        sizes = self._next_sizes().items()
        return [order for run, size in sizes for order in run.orders(self._models.latest, size)]

    def _next_sizes(self) -> dict[Run, Size]:
        """Whole runs while the interval holds them; a run that it cannot hold goes in pieces."""
        if not self._owed():
            self._top_up()
        interval = self._options.relearn if self.learner else math.inf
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
        owed = {}
        for run in self._runs:
            received = run.received
            size = run.target - received
            if size.instances:
                owed[run] = size.with_floor() if received.instances else size
        return owed

    def _within_cap(self) -> dict[Run, Size]:
        """What is owed. If the cap does not allow it, every target is lowered by one share."""
        owed, session, model = self._owed(), self._session, self._models.latest
        if session.meter.cap == math.inf:
            return owed
        share, sizes = 1.0, owed
        while not session.affords(
            session.costs.bill(
                load for run, size in sizes.items() for load in loads_of(run.under(model), size)
            )
        ):
            session.limit = "max_seconds"
            share *= SHRINK
            smaller = {run: size.scaled(share).with_floor() for run, size in owed.items()}
            if share < SMALLEST_SHARE:
                return {}
            sizes = smaller
        if share < 1:
            # A main run that is smaller than its pilot would tell less than that does.
            sizes = {run: size for run, size in sizes.items() if not run.pilot_is_better(size)}
            for run in owed:
                run.target = run.received + sizes[run] if run in sizes else run.received
        return sizes

    def _top_up(self) -> None:
        """Raise the targets of the circuits whose error is not yet met."""
        precision, session = self._options.precision, self._session
        if precision is None or session.limit == "max_seconds":
            return
        for task in self._tasks:
            estimate, _ = task.estimate()
            excess = float(
                (estimate.statistical / allowed_variance(estimate, precision_of(task))).max()
            )
            if excess <= 1:
                continue
            if not self._can_wait(1):
                session.limit = "waits"
                return
            margin = MARGIN if self._can_wait(2) else MARGIN * LAST_MARGIN
            more = [run.received.scaled(margin * excess - 1) for run in task.runs]
            if task.spent + sum(size.total_shots for size in more) > self._options.max_shots:
                session.limit = "max_shots"
                continue
            for run, size in zip(task.runs, more, strict=True):
                run.target = run.received + size
