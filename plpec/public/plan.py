"""What a run will cost."""

from collections.abc import Iterator, Sequence
from typing import Any

from plpec.display.tables import Table, Tabular
from plpec.execution.costs import Costs
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.forecast import check_affordable, forecast_instances, forecast_size
from plpec.mitigation.insertions import Instances
from plpec.mitigation.size import batch_size, in_turn
from plpec.statistics import Seed, random_stream


class Plan(Tabular):
    """What a run will cost, and the instances that it will draw. Get one from `plan`.

    Attributes:
        observables: Their names.
        gammas: γ for each observable: for a sum, that of its dearest term.
        bias_bounds: The most that each value can be off through `bias=`; inf if `gain` is not 0.
        instances: Per measurement basis. With `precision=` it is a forecast, which a pilot refines.
        shots: Per instance.
        total_shots: Over all bases, with the readout calibration.
        seconds: The estimated time on the device.
    """

    def __init__(self, names: Sequence[str], cancellation: Cancellation, costs: Costs) -> None:
        size = forecast_size(cancellation)
        check_affordable(cancellation, size.total_shots)
        self._cancellation = cancellation
        self.observables = tuple(names)
        self.gammas = cancellation.gammas
        self.bias_bounds = cancellation.bias_bounds
        self.instances = forecast_instances(cancellation)
        self.shots = size.shots
        self.total_shots = size.total_shots
        self.seconds = size.seconds(costs)

    def batches(self, seed: Seed = None) -> Iterator[Instances]:
        """The PEC instances as `Batch`es, taking the bases in turn. Each also has `.signs`, ±1."""
        cancellation, rng = self._cancellation, random_stream(seed)
        counts = [self.instances] * len(cancellation.grouping.bases)
        parts = in_turn(counts, batch_size(cancellation.circuit, self.shots))
        return (cancellation.draw(basis, part, self.shots, rng) for basis, part in parts)

    def _table(self) -> Table:
        bases = len(self._cancellation.grouping.bases)
        title = (
            f"Plan: {bases} {'basis' if bases == 1 else 'bases'} × {self.instances:,} "
            f"instances × {self.shots} shots; {self.total_shots:,} shots with calibration, "
            f"about {_duration(self.seconds)} on the device"
        )
        rows = zip(self.observables, self.gammas.tolist(), self.bias_bounds.tolist(), strict=True)
        return Table(title, ("observable", "γ", "bias bound"), list(rows))


def plan_to_json(plan: Plan) -> dict[str, Any]:
    names = "observables", "gammas", "bias_bounds", "instances", "shots", "total_shots", "seconds"
    return {name: getattr(plan, name) for name in names}


def _duration(seconds: float) -> str:
    for unit, name in ((3600, "h"), (60, "min")):
        if seconds > 2 * unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds:.3g} s"
