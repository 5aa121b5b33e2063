"""What a call will cost."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats
from plpec.display import plots
from plpec.display.tables import Table, Tabular, counted
from plpec.errors import PlpecError, shortened
from plpec.execution.costs import Bill, Costs
from plpec.execution.experiment import in_turn
from plpec.ir.circuit import Circuit
from plpec.mitigation.insertions import Instances
from plpec.mitigation.run import Run
from plpec.mitigation.size import batch_size
from plpec.statistics import Seed, random_stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BUDGETS = 4.0 ** np.arange(-2, 4)  # that a plot compares, as multiples of the plan's own time


@dataclass(frozen=True, eq=False)
class ScaledInstances(Instances):
    """PEC instances for use outside plpec, where ⟨P⟩ = γ E[sign × outcome]."""

    gamma: float


class Plan(Tabular):
    """What a call will cost, and the instances that it will draw. Get one from `plan`.

    Attributes:
        circuit: As it will run, after routing.
        observables: Their names.
        errors: The standard error that each observable is expected to have. In the plan of a
            sweep, this and the next two have a row for each result.
        gammas: γ for each observable: for a sum, that of its most expensive term.
        bias_bounds: The most that each value can be off through `bias=`; inf if `gain` is not 0.
        instances: In the measurement basis that gets the most. With `precision=` it is a
            forecast, which a pilot refines.
        shots: Per instance.
        learning_shots: 0 if a model is given.
        total_shots: Of the whole call: learning, pilot, main run and readout calibration.
        jobs: Of the whole call.
        waits: In the queue; 0 for a backend that has none.
        seconds: The device time of the whole call.
        dollars: Its price, on a device that bills by job and shot; otherwise None.
    """

    def __init__(
        self,
        runs: Sequence[Sequence[Run]],
        errors: Sequence[Floats],
        stages: Mapping[str, Bill],
        costs: Costs,
        guessed_from: str | None,
        notes: Sequence[str],
        best_error: Callable[[float, bool], float],
        is_sweep: bool,
    ) -> None:
        """`best_error` gives the smallest error for some seconds, with gain="auto" or without."""
        self._runs, self._best_error = runs, best_error
        self._guessed_from, self._notes = guessed_from, notes
        cancellations = [[run.estimator(0).cancellation for run in its] for its in runs]
        problem = runs[0][0].estimator(0).problem
        self.circuit = problem.circuit
        self.observables = problem.rows.names
        each_result = slice(None) if is_sweep else 0
        gammas = [np.max([each.gammas for each in its], axis=0) for its in cancellations]
        bounds = [np.max([each.bias_bounds for each in its], axis=0) for its in cancellations]
        self.gammas, self.bias_bounds = np.array(gammas)[each_result], np.array(bounds)[each_result]
        self.errors = np.array(errors)[each_result]
        self.instances = max(max(run.target.bases, default=0) for its in runs for run in its)
        self.shots = runs[0][0].target.shots
        self._add_up(stages, costs)

    def _add_up(self, stages: Mapping[str, Bill], costs: Costs) -> None:
        self._stages, self._costs = stages, costs
        self.learning_shots = sum(bill.shots for name, bill in stages.items() if "learning" in name)
        total = sum(stages.values(), Bill())
        self.total_shots = total.shots
        self.jobs = total.jobs
        self.waits = total.waits
        self.seconds = total.seconds
        self.dollars = costs.dollars(total) if costs.is_priced else None

    def batches(self, seed: Seed = None) -> Iterator[ScaledInstances]:
        """The PEC instances as `Batch`es, taking the bases in turn.

        Each also has `signs`, ±1 for each instance, and the `gamma` that goes with them: a term
        that the batch measures is `gamma` × the mean of sign × outcome, once readout is corrected.
        The signs cover all the terms of a basis, so `gamma` can exceed every one of `gammas`.

        >>> from plpec import Layer, NoiseModel, plan
        >>> noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1, "X1": 0.1}})
        >>> round(next(plan("CZ 0 1\\n", ["Z0", "Z1"], noise).batches()).gamma, 4)
        1.4918
        """
        if self._guessed_from is not None or sum(map(len, self._runs)) > 1:
            raise PlpecError(
                "Instances are drawn from one model at one gain, for one circuit. Give plan those."
            )
        estimator, rng = self._runs[0][0].estimator(0).in_given_gauge(), random_stream(seed)
        counts = [self.instances] * len(estimator.grouping.bases)
        parts = in_turn(counts, batch_size(self.circuit, self.shots))
        drawn = (estimator.draw(basis, part, self.shots, rng) for basis, part in parts)
        return (
            ScaledInstances(**vars(batch), gamma=estimator.cancellation.sampled_gamma(batch.basis))
            for batch in drawn
        )

    def plot(self) -> "Figure":
        """Draw the forecast error against device time, for full cancellation and gain="auto"."""
        seconds = max(self.seconds, 1) * BUDGETS
        errors = {
            label: np.array([self._best_error(each, chooses_gains) for each in seconds])
            for label, chooses_gains in (("full cancellation", False), ('gain="auto"', True))
        }
        norms: Floats = abs(self._runs[0][0].estimator(0).grouping.coefficients).sum(1)
        return plots.trade_off(seconds, errors, (self.seconds, self.errors.max()), norms.max())

    def _table(self) -> Table:
        circuit, bases = self.circuit, len(self._runs[0][0].estimator(0).grouping.bases)
        names = map(shortened, self.observables)
        figures = self.errors, self.gammas, self.bias_bounds
        errors, gammas, bounds = (np.atleast_2d(each).max(0).tolist() for each in figures)
        rows = zip(names, (f"{error:.2g}" for error in errors), gammas, bounds, strict=True)
        notes = []
        if len(self._runs) > 1:
            notes.append(
                f"The first of {len(self._runs):,} circuits, with the worst figures of all."
            )
        gains = sorted({run.gain for its in self._runs if len(its) > 1 for run in its})
        if gains:
            notes.append(f"Extrapolated from the gains {', '.join(f'{g:g}' for g in gains)}.")
        if self._guessed_from is not None:
            notes.append(f"No model is given, so γ and the sizes rest on {self._guessed_from}.")
        run = (
            f"{counted(len(circuit.qubits), 'qubit', 'qubits')} in "
            f"{counted(len(circuit.layers), 'layer', 'layers')}, "
            f"{len(circuit.unique_layers)} distinct; {counted(bases, 'basis', 'bases')} "
            f"of up to {self.instances:,} instances × {self.shots} shots"
        )
        below = Table(
            run, ("observable", "error", "γ", "bias bound"), list(rows), [*notes, *self._notes]
        )
        return self._bill()._replace(below=below)

    def _bill(self) -> Table:
        title = f"Plan: {self.total_shots:,} shots, about {duration(self.seconds)} on the device"
        stages = [
            (name, f"{bill.shots:,}", f"{bill.jobs:,}", bill.waits, duration(bill.seconds))
            for name, bill in self._stages.items()
        ]
        columns = "stage", "shots", "jobs", "queue waits", "time"
        if self.dollars is None:
            return Table(title, columns, stages)
        prices = (f"${self._costs.dollars(bill):,.2f}" for bill in self._stages.values())
        return Table(
            f"Plan: {self.total_shots:,} shots in {self.jobs:,} jobs, about ${self.dollars:,.2f}",
            (*columns, "price"),
            [(*row, price) for row, price in zip(stages, prices, strict=True)],
        )


class LearningPlan(Plan):
    """What `learn` will cost. It has no observable, and its `circuit` has each layer once."""

    def __init__(
        self,
        circuit: Circuit,
        stages: Mapping[str, Bill],
        costs: Costs,
        instances: int,
        shots: int,
        notes: Sequence[str],
    ) -> None:
        self.circuit, self.observables, self._notes = circuit, (), notes
        self.errors = self.gammas = self.bias_bounds = np.zeros(0)
        self.instances, self.shots = instances, shots
        self._add_up(stages, costs)

    def batches(self, seed: Seed = None) -> Iterator[ScaledInstances]:
        raise PlpecError("A plan for learning has no PEC instances. Give plan observables.")

    def plot(self) -> "Figure":
        raise PlpecError("A plan for learning has no plot. Give plan observables, or print it.")

    def _table(self) -> Table:
        run = (
            f"{counted(len(self.circuit.layers), 'layer', 'layers')} on "
            f"{counted(len(self.circuit.qubits), 'qubit', 'qubits')}; "
            f"{self.instances:,} instances × {self.shots:,} shots for each basis and depth"
        )
        return self._bill()._replace(notes=[run, *self._notes])


def plan_to_json(plan: Plan) -> dict[str, Any]:
    names = (
        *("observables", "errors", "gammas", "bias_bounds", "instances", "shots"),
        *("learning_shots", "total_shots", "jobs", "waits", "seconds"),
        *(() if plan.dollars is None else ("dollars",)),
    )
    stages = plan._stages.items()  # noqa: SLF001
    return {name: getattr(plan, name) for name in names} | {
        "distinct_layers": len(plan.circuit.unique_layers),
        "stages": {name: asdict(bill) for name, bill in stages},
    }


def duration(seconds: float) -> str:
    for unit, name in ((3600, "h"), (60, "min")):
        if seconds > 2 * unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds:.3g} s"
