"""The whole bill of a call, before its first job."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.costs import Bill, Costs, Load
from plpec.execution.device import calibration_of
from plpec.execution.session import Session
from plpec.execution.tariff import TYPICAL_GATE_ERROR, TYPICAL_QUBIT_ERROR, TYPICAL_READOUT_ERROR
from plpec.ir.circuit import Circuit, edges_of
from plpec.ir.observable import Rows
from plpec.learning.designs.adaptive import FrugalLearner
from plpec.learning.learner import Learner
from plpec.mitigation.allocation import pilot_size
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimators.base import loads_of
from plpec.mitigation.options import Options
from plpec.mitigation.problem import Subject
from plpec.mitigation.refusals import WAYS_OUT
from plpec.mitigation.run import Task
from plpec.mitigation.sizing import runs_of, set_targets, tasks_of
from plpec.mitigation.surrogate_budget import refined
from plpec.noise.guess import guessed_noise
from plpec.noise.model import Noise
from plpec.public.plan import duration
from plpec.workflows.learning_goal import further_learning

LONG_RUN = 600  # seconds: a month of IBM's free plan

Stages = dict[str, Bill]


def guess(
    circuits: Sequence[Circuit], backend: Backend | None, learner: Learner | None = None
) -> Noise:
    """The noise that the backend's calibration suggests, with typical errors where it is silent."""
    calibration, qubits = calibration_of(backend), circuits[0].qubits
    layers = dict.fromkeys(layer for circuit in circuits for layer in circuit.unique_layers)
    if learner is not None:
        layers = dict.fromkeys(learner.design.layers)
    noise = guessed_noise(
        layers,
        qubits,
        {edge: calibration.gates.get(edge, TYPICAL_GATE_ERROR) for edge in edges_of(layers)},
        {qubit: calibration.qubits.get(qubit, TYPICAL_QUBIT_ERROR) for qubit in qubits},
        {qubit: calibration.readout.get(qubit, TYPICAL_READOUT_ERROR) for qubit in qubits},
    )
    # With the terms that will be learned, it shows how much each of them matters.
    return noise if learner is None else learner.design.as_noise(learner.design.rates_of(noise))


def imagined_tasks(
    subjects: Sequence[Subject], rows: Sequence[Rows], noise: Noise, costs: Costs
) -> list[Task]:
    """The call's tasks with `noise` as their only model, sized as their pilots should size them."""
    options = subjects[0].options

    @functools.cache
    def worked_out(subject: Subject, gain: float) -> Cancellation:
        return Cancellation(subject, noise, gain)

    @functools.cache
    def own(subject: Subject, gain: float) -> Cancellation:
        return refined(worked_out(subject, gain), costs)

    def cancel(circuit: int, gain: float, _: int) -> Cancellation:
        subject = subjects[circuit]
        if subject.shares_cancellation:
            return refined(worked_out(subject.generic, gain).at(subject), costs)
        return own(subject, gain)

    tasks = tasks_of(rows, options, cancel)
    set_targets(tasks, 0, options, costs)
    return tasks


def learning_bill(learner: Learner, noise: Noise, costs: Costs) -> Bill:
    rounds = learner.first_orders(), learner.deep_orders(guess=noise)
    return sum((costs.bill(learner.loads(orders)) for orders in rounds), Bill())


def forecast(
    tasks: Sequence[Task], learner: Learner | None, options: Options, costs: Costs
) -> Stages:
    """For tasks that are sized under their model 0. They are resized for what learning leaves."""
    runs, stages = runs_of(tasks), {}
    noise = runs[0].under(0).noise
    if isinstance(learner, FrugalLearner):
        purchase = further_learning(learner, tasks, 0, options, costs)
        rounds = learner.first_orders(), purchase.orders
        stages["learning"] = sum((costs.bill(learner.loads(each)) for each in rounds), Bill())
        set_targets(tasks, 0, options, costs, purchase.share)
    elif learner is not None:
        stages["learning"] = learning_bill(learner, noise, costs)
    if options.precision is not None:
        pilots: list[Load] = []
        for run in runs:
            pilots += loads_of(run.under(0), pilot_size(run.under(0)))
        stages["pilot"] = costs.bill(pilots)
        if stages.get("learning", Bill()).waits:  # it shares the second round of learning
            stages["pilot"] = replace(stages["pilot"], waits=0)
    main = costs.bill(load for run in runs for load in loads_of(run.under(0), run.target))
    stages["main run"] = main
    repeats = math.ceil(main.shots / options.relearn) - 1
    if learner is not None and repeats > 0:
        another_piece = Bill(waits=min(main.waits, 1))
        stages["relearning"] = (stages["learning"] + another_piece).times(repeats)
    return stages


def needs_forecast(session: Session) -> bool:
    return session.is_new and (session.has_queue or session.meter.cap < math.inf)


def check_fits(stages: Stages, cap: float | None) -> None:
    seconds = sum(stages.values(), Bill()).seconds
    if cap is not None and seconds > cap:
        parts = ", ".join(f"{name} {duration(bill.seconds)}" for name, bill in stages.items())
        ways = "fewer instances or shots."
        if "main run" in stages and stages["main run"].seconds < seconds / 2:
            ways = "a larger precision=; a saved model, as noise=; or fewer distinct layers."
        elif "main run" in stages:
            ways = f"a larger precision=, or fewer instances; {WAYS_OUT}"
        raise PlpecError(
            f"This call is forecast to take {seconds:.3g} s of the device ({parts}), over "
            f"max_seconds={cap:g}. Nothing was sent. The options: a larger max_seconds=; {ways}"
        )


def check_bill(session: Session, stages: Stages) -> None:
    """Refuse what will not fit under the cap, and warn of a long run that has none."""
    seconds = sum(stages.values(), Bill()).seconds
    if session.meter.cap < math.inf:
        check_fits(stages, session.meter.cap)
    elif session.is_billed and seconds > LONG_RUN:
        session.warn(
            [
                f"This call is forecast to take {duration(seconds)} of the device, and has no cap. "
                "Give max_seconds= to set one; plan() shows where the time goes."
            ]
        )
