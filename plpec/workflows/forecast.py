"""The whole bill of a call, before its first job: its schedule, played without a device."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats, Rates
from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.costs import Bill, Costs, Load
from plpec.execution.device import calibration_of
from plpec.execution.experiment import Experiment, Round
from plpec.execution.guess import guessed_noise
from plpec.execution.service import Service
from plpec.execution.session import Budget, Session
from plpec.ir.circuit import Circuit
from plpec.learning.experiment import LearningExperiment
from plpec.learning.learner import Learner
from plpec.mitigation.estimators.base import MitigationExperiment
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.gains import expected_variances
from plpec.mitigation.options import Options
from plpec.mitigation.problem import Problem
from plpec.mitigation.refusals import OverBudget, ways_out
from plpec.mitigation.run import TINY, Run
from plpec.mitigation.size import Size
from plpec.mitigation.sizing import runs_of
from plpec.mitigation.twins import TwinExperiment
from plpec.noise.model import Noise
from plpec.public.plan import duration
from plpec.workflows.history import NoiseHistory
from plpec.workflows.learning_goal import expected_model_variances
from plpec.workflows.rounds import (
    DEEP_RELEARNING,
    FURTHER_LEARNING,
    LEARNING,
    LEARNING_FIRST,
    MAIN_RUN,
    PILOT,
    RELEARNING,
)
from plpec.workflows.runs import Cancellations, extrapolations_of
from plpec.workflows.schedule import Schedule
from plpec.workflows.targets import owed

LONG_RUN = 600  # seconds: a month of IBM's free plan
DEAR_RUN = 100  # dollars
MOST_BATCHES = 5000  # of a round that is packed into jobs batch by batch, exactly as it will run
MOST_RELEARNINGS = 8  # that are played; the rest of a longer call is taken to go as they did
MONITORING, TWINS = "learning in the main run", "Clifford twins"  # as a plan names them

Stages = dict[str, Bill]


class Forecast(Schedule):
    """The schedule with expected statistics in place of bits, and with no cap or refusal.

    `guessed` stands in for every model that the call would learn. `cap` only steers gain="auto"
    and precision="best".

    Attributes:
        stages: The bill of each stage of the call.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        history: NoiseHistory,
        options: Options,
        costs: Costs,
        guessed: Noise | None = None,
        known: Cancellations | None = None,
        cap: float = math.inf,
    ) -> None:
        history = history.for_forecast()
        if history.models and not options.monitors:
            history.learner = None  # it relearns only if the cap leaves room
        extrapolations = extrapolations_of(problems, history, costs, {} if known is None else known)
        super().__init__(extrapolations, history, options, Budget(costs))
        self._guessed = history.models[-1] if history.models else guessed
        self._cap = cap
        self.stages: Stages = {}
        self.stages = self._play()

    @property
    def gamma(self) -> float:
        return max(float(run.estimator(0).cancellation.gammas.max()) for run in self.runs)

    @property
    def runs(self) -> list[Run]:
        """Those that the call would use."""
        piloted = set(runs_of(self.extrapolations))
        return [run for run in self._runs if run.target.bases or run in piloted]

    def errors(self) -> list[Floats]:
        """For each problem, the standard errors that its result would have."""
        model, learner = self.history.current, self.history.learner
        if learner is not None and learner.done:
            of_model = expected_model_variances(learner, self.extrapolations, model)
        else:
            of_model = [each.outlook(model).model_errors ** 2 for each in self.extrapolations]
        pairs = zip(self.extrapolations, of_model, strict=True)
        return [np.sqrt(_variances(each, model) + variances) for each, variances in pairs]

    @property
    def seconds(self) -> float:
        return sum(bill.seconds for bill in self.stages.values())

    def _play(self) -> Stages:
        stages = self.stages
        if self.history.learner:
            stages[LEARNING] = Bill()
        if self._options.precision is not None:
            stages[PILOT] = Bill()
        if self._runs:
            stages[MAIN_RUN] = Bill()
        relearnings = 0
        for round in self.rounds():
            if round.stage == (MAIN_RUN if self._tracks_drift else RELEARNING):
                relearnings += 1
            if relearnings > MOST_RELEARNINGS:
                return self._with_the_rest(stages)
            for name, bill in self._bills(round).items():
                stages[name] = stages.get(name, Bill()) + bill
            for experiment in round.experiments:
                self._expect(experiment)
        return stages

    def _bills(self, round: Round) -> Stages:
        """The pilots share a round with learning, and are charged what they add to it."""
        whole = self._exact_bill(round)
        if round.stage in (RELEARNING, DEEP_RELEARNING):
            return {RELEARNING: whole}
        if round.stage == MAIN_RUN and self.monitor is not None:
            return self._parts_of_main(round, whole)
        if round.stage not in (*LEARNING_FIRST, FURTHER_LEARNING):
            return {round.stage: whole}
        learning = [each for each in round.experiments if isinstance(each, LearningExperiment)]
        if len(learning) == len(round.experiments):
            return {LEARNING: whole}
        alone = self._exact_bill(replace(round, experiments=learning))
        return {LEARNING: alone, PILOT: whole + alone.times(-1)}

    def _parts_of_main(self, round: Round, whole: Bill) -> Stages:
        """The learning and the twins share the main run's jobs, and are charged their own time."""
        parts = {}
        for name, kind in ((MONITORING, LearningExperiment), (TWINS, TwinExperiment)):
            counts = Counter(each for each in round.experiments if isinstance(each, kind))
            loads = [_repeated(experiment.load, count) for experiment, count in counts.items()]
            if loads:
                shots = sum(load.executions for load in loads)
                parts[name] = Bill(shots, seconds=sum(map(self._costs.seconds, loads)))
        return {MAIN_RUN: whole + sum(parts.values(), Bill()).times(-1)} | parts

    def _exact_bill(self, round: Round) -> Bill:
        """A round of very many batches is priced with its equal experiments taken together."""
        counts = Counter(round.experiments)
        loads = [_repeated(experiment.load, count) for experiment, count in counts.items()]
        if sum(load.batches for load in loads) <= MOST_BATCHES:
            loads = [experiment.load for experiment in round.in_batches()]
        return self._costs.bill(loads, round.job_shots)

    def _with_the_rest(self, stages: Stages) -> Stages:
        rest = sum(size.total_shots for size in owed(self._runs).values())
        share = rest / stages[MAIN_RUN].shots
        factors = dict.fromkeys((MAIN_RUN, MONITORING, TWINS), 1 + share)
        # There is one relearning before each piece but the first.
        factors[RELEARNING] = 1 + share * (MOST_RELEARNINGS + 1) / MOST_RELEARNINGS
        return {name: _scaled(bill, factors.get(name, 1)) for name, bill in stages.items()}

    def _expect(self, experiment: Experiment) -> None:
        if isinstance(experiment, MitigationExperiment):
            self._runs[experiment.run].count(experiment)
        elif not isinstance(experiment, TwinExperiment):
            assert isinstance(experiment, LearningExperiment)
            self._learner.count(experiment)
        self._note(experiment)

    def _fit(self) -> None:
        assert self._guessed is not None
        self.history.add(self._guessed)

    def _more_learning(self) -> list[Experiment]:
        return []

    def _seconds_left(self) -> float:
        return max(self._cap - self.seconds, TINY)

    def _smooth(self) -> None:
        """Smoothing keeps the total rates, and so the cost."""

    def _rough_rates(self) -> Rates:
        assert self._guessed is not None
        return self._learner.design.rates_of(self._guessed)

    def _sizes(self, reserved: float | None = None) -> dict[Run, Size]:
        return super()._sizes(self._model_share if reserved is None else reserved)

    def _refuse_too_large(self, sizes: dict[Run, Size], leeway: float = 1) -> None:
        """The caller decides what to refuse."""

    def _excess_variance(self, extrapolation: Extrapolation) -> float:
        return 1

    def warn(self, messages: Iterable[str]) -> None:
        """Warnings are for the real call to give."""


def _variances(extrapolation: Extrapolation, model: int) -> Floats:
    """From shots and from the curve, once the runs have met their targets."""
    if not extrapolation.problem.grouping.groups:
        return np.zeros(len(extrapolation.problem.rows.names))
    if extrapolation.extrapolates:
        return expected_variances(extrapolation, model)
    (run,) = extrapolation.runs
    return run.variance(model).total(run.target)


def _repeated(load: Load, count: int) -> Load:
    return replace(load, instances=count * load.instances, batches=count * load.batches)


def _scaled(bill: Bill, factor: float) -> Bill:
    shots, jobs, waits = (round(factor * count) for count in (bill.shots, bill.jobs, bill.waits))
    return Bill(shots, jobs, waits, factor * bill.seconds)


def guess(
    circuits: Sequence[Circuit], backend: Backend | None, learner: Learner | None = None
) -> Noise:
    """The noise that the backend's calibration suggests, with typical errors where it is silent."""
    calibration, qubits = calibration_of(backend), circuits[0].qubits
    layers = dict.fromkeys(layer for circuit in circuits for layer in circuit.unique_layers)
    if learner is not None:
        layers = dict.fromkeys(learner.design.layers)
    noise = guessed_noise(layers, qubits, calibration)
    # With the terms that will be learned, it shows how much each of them matters.
    return noise if learner is None else learner.design.as_noise(learner.design.rates_of(noise))


def needs_forecast(session: Session) -> bool:
    has_queue = session.budget.costs.limits is not None  # a fake device counts as its real one
    return session.is_new and (has_queue or session.meter.cap < math.inf)


def check_fits(stages: Stages, cap: float | None, options: Options) -> None:
    seconds = sum(stages.values(), Bill()).seconds
    if cap is not None and seconds > cap:
        parts = ", ".join(f"{name} {duration(bill.seconds)}" for name, bill in stages.items())
        ways = "fewer instances or shots."
        if options.spends_cap:
            ways = "or a smaller circuit, since this is the least that the call can take."
        elif "main run" in stages and stages["main run"].seconds < seconds / 2:
            ways = "a larger precision=; a saved model, as noise=; or fewer distinct layers."
        elif "main run" in stages:
            ways = f"a larger precision=, or fewer instances; {ways_out(options)}"
        raise OverBudget(
            f"This call is forecast to take {seconds:.3g} s of the device ({parts}), over "
            f"max_seconds={cap:g}. Nothing was sent. The options: a larger max_seconds=; {ways}"
        )


def _check_price(dollars: float, total: Bill, left: float) -> list[str]:
    forecast = (
        f"This call is forecast to cost ${dollars:,.2f}, for {total.jobs:,} jobs and "
        f"{total.shots:,} shots"
    )
    if dollars > left:
        raise PlpecError(
            f"{forecast}, and max_dollars leaves ${left:,.2f}. Nothing was sent. The options: a "
            "larger max_dollars= or precision=; fewer instances; or a saved model, as noise=."
        )
    if left == math.inf and dollars > DEAR_RUN:
        return [f"{forecast}, and has no cap on its price. Give as_backend max_dollars= for one."]
    return []


def check_bill(session: Session, stages: Stages, options: Options) -> list[str]:
    """Refuse what will not fit under the cap. Returns a warning for a long run that has none."""
    total, costs = sum(stages.values(), Bill()), session.budget.costs
    seconds = total.seconds
    check_fits(stages, session.meter.cap, options)
    if costs.is_priced and isinstance(session.backend, Service):
        return _check_price(costs.dollars(total), total, session.backend.dollars_left)
    if session.meter.cap == math.inf and session.is_billed and seconds > LONG_RUN:
        return [
            f"This call is forecast to take {duration(seconds)} of the device, and has no cap. "
            "Give max_seconds= to set one; plan() shows where the time goes."
        ]
    return []
