"""The learner: it proposes experiments, takes their bits, and gives a model."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from plpec.arrays import PackedBits, Rates
from plpec.compile.names import Names
from plpec.execution.batch import Batch
from plpec.execution.costs import Costs
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.pauli import LETTERS
from plpec.learning.analysis import analyse
from plpec.learning.angles import AngleExperiment, Phases
from plpec.learning.checks.experiment import CheckExperiment
from plpec.learning.designs.adaptive import AdaptiveDesign
from plpec.learning.designs.allocation import Allocation, Goal
from plpec.learning.designs.fixed import Experiments, FixedDesign
from plpec.learning.experiment import DecayExperiment, LearningExperiment, letters_of
from plpec.learning.fit.parities import Observations
from plpec.learning.fit.rates import fit
from plpec.noise.model import Noise

AnyDesign = FixedDesign | AdaptiveDesign
DesignMaker = Callable[[Mapping[Layer, int], tuple[int, ...], Iterable[Sequence[int]]], AnyDesign]
"""Takes how often each layer is used, the qubits, and the sets of qubits that get terms."""


class Learner:
    """Learns the layers of placed circuits.

    Attributes:
        generation: How often it has begun again from no data.
        done: The experiments of this generation that have been run.
    """

    TAGS = (DecayExperiment.TAG, AngleExperiment.TAG, CheckExperiment.TAG)  # that it restores

    generation: int
    done: Experiments
    observations: Observations
    phases: Phases
    checks: list[tuple[Batch, PackedBits]]

    def __init__(
        self,
        make_design: DesignMaker,
        circuits: Sequence[Circuit],
        supports: Iterable[Sequence[int]],
        layout: dict[int, int],
        names: Names,
        earlier: "Learner | None" = None,
        layers: Sequence[Layer] | None = None,
    ) -> None:
        """On the same qubits it keeps the layers of `earlier`, and its data if the terms agree.

        `layers` fixes the layers and their order, since stored experiments name them by number.
        """
        self._layout, self._names = layout, names
        qubits = circuits[0].qubits
        if earlier is not None and earlier.design.qubits != qubits:
            earlier = None
        uses = Counter({} if earlier is None else earlier.design.uses)  # the most in one circuit
        for circuit in circuits:
            uses |= Counter(circuit.layers)
        if layers is not None:
            uses = Counter({layer: uses[layer] for layer in layers})
        self.design: AnyDesign = make_design(uses, qubits, filter(set(qubits).issuperset, supports))
        self._start(generation=0)
        if earlier is not None and self._extends(earlier.design):
            self._take_data(earlier)

    def _start(self, generation: int) -> None:
        self.generation, self.done = generation, []
        self.observations, self.phases, self.checks = Observations(self.design), Phases(), []

    def _extends(self, design: AnyDesign) -> bool:
        has_its_layers = self.design.layers[: len(design.layers)] == design.layers
        return has_its_layers and design.supports == self.design.supports

    def _take_data(self, other: "Learner") -> None:
        self.generation, self.done = other.generation, list(other.done)
        self.observations = other.observations.for_design(self.design)
        self.phases, self.checks = copy.deepcopy(other.phases), list(other.checks)

    def copy(self) -> "Learner":
        """What either of the two receives from now on leaves the other as it is."""
        copied = copy.copy(self)
        Learner._take_data(copied, self)
        return copied

    @property
    def shots(self) -> int:
        return sum(experiment.instances * experiment.shots for experiment in self.done)

    def check_rank(self) -> None:
        """Refuse a design whose first round would leave some rate open."""
        if self.design.layers:
            self.design.check_rank(self.design.first_decays)

    def first_round(self) -> Experiments:
        return _of_generation(self.generation, self.design.first_round(self.done))

    def second_round(self, rough_rates: Callable[[], Rates]) -> Experiments:
        return _of_generation(self.generation, self.design.second_round(rough_rates))

    def relearning_round(self) -> Experiments:
        return _of_generation(self.generation + 1, self.design.relearning_round(self.done))

    def allocate(
        self, done: Experiments, rates: Rates, goal: Goal, costs: Costs, most_shots: float
    ) -> Allocation:
        """What the goal needs beyond the experiments `done`, at about these rates."""
        allocation = self.design.allocate(done, rates, goal, costs, most_shots)
        return Allocation(_of_generation(self.generation, allocation.experiments), allocation.share)

    def restored(self, stored: Mapping[str, Any]) -> LearningExperiment:
        """The experiment that a run folder lists."""
        design, layer = self.design, stored["layer"]
        size = {"instances": stored["instances"], "shots": stored["shots"]}
        common = {"generation": stored["generation"], "layer": layer, **size}
        if stored["for"] == CheckExperiment.TAG:
            return CheckExperiment(design=design, **common)
        depth = stored["depth"]
        if stored["for"] == AngleExperiment.TAG:
            start, end = LETTERS.index(stored["start"]), LETTERS.index(stored["end"])
            return AngleExperiment(design=design, depth=depth, start=start, end=end, **common)
        bases = letters_of(stored["start"]), letters_of(stored["end"])
        decay = design.experiment(layer, stored["variant"], depth, stored["basis"], *bases)
        return replace(decay, **common)

    def count(self, experiment: LearningExperiment) -> None:
        """Note that the experiment has been run. One of a new generation discards the old data."""
        if experiment.generation != self.generation:
            self._start(experiment.generation)
        self.done.append(experiment)

    def receive(self, experiment: LearningExperiment, batch: Batch, bits: PackedBits) -> None:
        self.count(experiment)
        if isinstance(experiment, DecayExperiment):
            self.observations.add(experiment, batch, bits)
        elif isinstance(experiment, AngleExperiment):
            self.phases.add(experiment, batch, bits)
        else:
            self.checks.append((batch, bits))

    def rough_rates(self) -> Rates:
        """A quick fit, without errors or checks."""
        over_rotations = self.phases.over_rotations(self.design)
        return fit(self.observations, bootstrap=False, over_rotations=over_rotations).rates

    def model(self) -> Noise:
        if not self.design.layers:
            return Noise({})
        return analyse(
            self.observations,
            self.phases,
            self.checks,
            self._layout,
            self._names,
            self.shots,
            self.design.is_small,
        )


def _of_generation(generation: int, experiments: Experiments) -> Experiments:
    """A large allocation lists one experiment many times, and it is copied once."""
    copies = {each: replace(each, generation=generation) for each in set(experiments)}
    return [copies[each] for each in experiments]
