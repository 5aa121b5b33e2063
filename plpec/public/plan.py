"""What a call will cost."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from plpec.display.tables import Table, Tabular, counted
from plpec.errors import PlpecError, shortened
from plpec.execution.costs import Bill
from plpec.execution.experiment import in_turn
from plpec.mitigation.estimators.base import Estimator
from plpec.mitigation.insertions import Instances
from plpec.mitigation.size import Size, batch_size
from plpec.statistics import Seed, random_stream


@dataclass(frozen=True, eq=False)
class ScaledInstances(Instances):
    """PEC instances for use outside plpec, where ⟨P⟩ = γ E[sign × outcome]."""

    gamma: float


class Plan(Tabular):
    """What a call will cost, and the instances that it will draw. Get one from `plan`.

    Attributes:
        circuit: As it will run, after routing.
        observables: Their names.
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
    """

    def __init__(
        self,
        estimators: Sequence[Estimator],
        size: Size,
        stages: Mapping[str, Bill],
        guessed_from: str | None,
        notes: Sequence[str] = (),
    ) -> None:
        self._estimators, self._stages = estimators, stages
        self._guessed_from, self._notes = guessed_from, notes
        problem, cancellations = estimators[0].problem, [each.cancellation for each in estimators]
        self.circuit = problem.circuit
        self.observables = problem.rows.names
        self.gammas = np.max([each.gammas for each in cancellations], axis=0)
        self.bias_bounds = np.max([each.bias_bounds for each in cancellations], axis=0)
        self.instances = max(size.bases, default=0)
        self.shots = size.shots
        self.learning_shots = sum(bill.shots for name, bill in stages.items() if "learning" in name)
        total = sum(stages.values(), Bill())
        self.total_shots = total.shots
        self.jobs = total.jobs
        self.waits = total.waits
        self.seconds = total.seconds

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
        if self._guessed_from is not None or len(self._estimators) > 1:
            raise PlpecError("Instances are drawn from one model at one gain. Give plan those.")
        estimator, rng = self._estimators[0].in_given_gauge(), random_stream(seed)
        counts = [self.instances] * len(estimator.grouping.bases)
        parts = in_turn(counts, batch_size(self.circuit, self.shots))
        drawn = (estimator.draw(basis, part, self.shots, rng) for basis, part in parts)
        return (
            ScaledInstances(**vars(batch), gamma=estimator.cancellation.sampled_gamma(batch.basis))
            for batch in drawn
        )

    def _table(self) -> Table:
        circuit, bases = self.circuit, len(self._estimators[0].grouping.bases)
        title = f"Plan: {self.total_shots:,} shots, about {duration(self.seconds)} on the device"
        names = map(shortened, self.observables)
        rows = zip(names, self.gammas.tolist(), self.bias_bounds.tolist(), strict=True)
        stages = [
            (name, f"{bill.shots:,}", f"{bill.jobs:,}", bill.waits, duration(bill.seconds))
            for name, bill in self._stages.items()
        ]
        header = "stage", "shots", "jobs", "queue waits", "time"
        notes = []
        if self._guessed_from is not None:
            notes.append(f"No model is given, so γ and the sizes rest on {self._guessed_from}.")
        run = (
            f"{counted(len(circuit.qubits), 'qubit', 'qubits')} in "
            f"{counted(len(circuit.layers), 'layer', 'layers')}, "
            f"{len(circuit.unique_layers)} distinct; {counted(bases, 'basis', 'bases')} "
            f"of up to {self.instances:,} instances × {self.shots} shots"
        )
        below = Table(run, ("observable", "γ", "bias bound"), list(rows), [*notes, *self._notes])
        return Table(title, header, stages, below=below)


def plan_to_json(plan: Plan) -> dict[str, Any]:
    names = (
        *("observables", "gammas", "bias_bounds", "instances", "shots"),
        *("learning_shots", "total_shots", "jobs", "waits", "seconds"),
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
