"""Learning with a set number of instances for every basis and depth.

Without `depths`, a first round at depths 0, 1, 2 and 8 measures the noisiest qubits. A second adds
the depth at which the best qubit's signal has halved, and an intermediate one. Depth is limited to
256 or, for a circuit's layer, to eight times its number of uses (at least 16).
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from plpec.arrays import Rates
from plpec.errors import PlpecError, warn
from plpec.execution.batch import check_possible
from plpec.execution.costs import Costs
from plpec.ir.layer import Layer
from plpec.learning import angles
from plpec.learning.checks.experiment import CheckExperiment
from plpec.learning.design import Design
from plpec.learning.designs.allocation import Allocation, Goal
from plpec.learning.experiment import LearningExperiment
from plpec.learning.fit.decays import deeper

SHALLOW = (0, 2, 8)  # the depths that serve the worst qubits
# A layer that a circuit uses rarely need not be known well, and depth takes time.
DEPTH_PER_USE, LEAST_DEEPEST, MAX_DEPTH = 8, 16, 256
MAX_INSTANCES = 100_000
INSTANCES, SHOTS = 32, 128

Experiments = list[LearningExperiment]


class FixedDesign(Design):
    """A first round at shallow depths, and a second at depths that suit the device.

    If `depths` are given, there is only one round. `uses` says how often a circuit has each layer.
    """

    is_small = False

    def __init__(
        self,
        uses: Mapping[Layer, int],
        qubits: tuple[int, ...],
        supports: Iterable[Sequence[int]],
        method: str = "joint",
        depths: Sequence[int] | None = None,
        instances: int = INSTANCES,
        shots: int = SHOTS,
    ) -> None:
        super().__init__(list(uses), qubits, supports, method)
        self.uses = uses
        self._has_second_round = depths is None
        self._instances, self._shots = instances, shots
        first_depths = [self._usable(SHALLOW if depths is None else depths)] * len(uses)
        self._check_size(first_depths)
        self.first_decays = self.experiments(first_depths, instances, shots)

    def _usable(self, depths: Sequence[int]) -> list[int]:
        odd = [depth for depth in depths if depth % 2]
        if self.needs_odd_depth and not odd and len(depths) > 1:
            return [*depths, 1]
        if odd and not self.needs_odd_depth:
            warn(f'The method "{self.method}" uses even depths only, so {odd} are left out.')
            return [depth for depth in depths if depth % 2 == 0] or [0]
        return list(depths)

    def _check_size(self, depths: Sequence[Sequence[int]]) -> None:
        instances = sum(map(len, depths)) * len(self.bases) * self._instances
        check_possible(instances * self._shots, self._shots, len(self.qubits), self._instances)
        if self._instances > MAX_INSTANCES:
            raise PlpecError(
                f"Learning takes at most {MAX_INSTANCES:,} instances for each basis and "
                "depth, since it holds their results in memory. Give fewer, with more shots."
            )

    def first_round(self, done: Experiments) -> Experiments:
        experiments: Experiments = list(self.first_decays)
        experiments += angles.first_experiments(self, self.uses, self._instances, self._shots)
        return experiments if self._has_second_round else experiments + self._checks()

    def relearning_round(self, done: Experiments) -> Experiments:
        return self.first_round([])

    def monitoring_round(self, rates: Rates) -> Experiments:
        """Both rounds at once, since the rates are already roughly known."""
        return self.first_round([]) + self.second_round(lambda: rates)

    def second_round(self, rough_rates: Callable[[], Rates]) -> Experiments:
        if not self._has_second_round or not self.layers:
            return []
        rates, instances, shots = rough_rates(), self._instances, self._shots
        depths = deep_depths(self, self.uses, rates, LEAST_DEEPEST)
        experiments: Experiments = list(self.experiments(depths, instances, shots))
        return experiments + angles.deep_experiments(self, rates, instances, shots) + self._checks()

    def allocate(
        self, done: Experiments, rates: Rates, goal: Goal, costs: Costs, most_shots: float
    ) -> Allocation:
        """A fixed design adds nothing for a goal."""
        return Allocation([], 0)

    def _checks(self) -> Experiments:
        return [
            CheckExperiment(design=self, layer=k, instances=self._instances, shots=self._shots)
            for k in range(len(self.layers))
        ]


def deep_depths(
    design: Design, uses: Mapping[Layer, int], rates: Rates, least: int
) -> list[list[int]]:
    """For each layer, an intermediate depth and the deepest that is useful at these rates."""
    limits = (np.clip(DEPTH_PER_USE * count, least, MAX_DEPTH) for count in uses.values())
    return [deeper(design, rates, k, SHALLOW[-1], int(limit)) for k, limit in enumerate(limits)]
