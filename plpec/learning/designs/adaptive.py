"""Learning only as much as a precision needs, and where it helps the most."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import Rates
from plpec.execution.costs import Costs
from plpec.ir.layer import Layer
from plpec.learning import angles
from plpec.learning.checks.experiment import CheckExperiment
from plpec.learning.design import MAX_INSTANCES, MIN_INSTANCES, Design
from plpec.learning.designs.allocation import Allocation, Goal, shares
from plpec.learning.designs.fixed import Experiments, deep_depths
from plpec.learning.experiment import DecayExperiment

# The first round only has to show roughly how noisy the device is.
FIRST_DEPTHS = (1, 4, 24)  # a poor device has no signal left at the last
FIRST_INSTANCES, FIRST_SHOTS = 4, 16
FURTHER_SHOTS = 64  # for an instance: twice what loading it costs, on a typical device
AMPLE_SHOTS = 256  # where the experiments are large enough to have many instances all the same
AMPLE_INSTANCES = 24
WORTH_RUNNING = 0.7  # instances; an experiment that is allocated fewer is left out
LEAST_DEEPEST = 32
CHECK_SHARE = 0.03  # of the shots go to circuits that the fit never sees
FEWEST_CHECKS = 4  # instances for each layer
ANGLE_SHARE = 0.04  # of a value's variance is left to over-rotations, which are cheap to measure
ANGLE_MARGIN = 2  # on their shot noise: stray fields make instances scatter as well


class AdaptiveDesign(Design):
    """A small first round, after which experiments are allocated by what they tell of the values.

    Its runs are small, so their fit is corrected for the positivity bias.
    """

    is_small = True

    def __init__(
        self, uses: Mapping[Layer, int], qubits: tuple[int, ...], supports: Iterable[Sequence[int]]
    ) -> None:
        super().__init__(list(uses), qubits, supports, "joint")
        self.uses = uses
        # Depth 0 is the same for every layer, so only the first has it.
        depths = [FIRST_DEPTHS if layer else (0, *FIRST_DEPTHS) for layer in range(len(uses))]
        self.first_decays = self.experiments(depths, FIRST_INSTANCES, FIRST_SHOTS)

    def first_round(self, done: Experiments) -> Experiments:
        """The first experiments of the layers that have had none."""
        seen = {experiment.layer for experiment in done}
        unseen = [layer for k, layer in enumerate(self.layers) if k not in seen]
        experiments: Experiments = [e for e in self.first_decays if e.layer not in seen]
        return experiments + angles.first_experiments(self, unseen, FIRST_INSTANCES, FIRST_SHOTS)

    def relearning_round(self, done: Experiments) -> Experiments:
        """Relearning repeats all of the last learning run, in one round."""
        return done

    def monitoring_round(self, rates: Rates) -> Experiments:
        """The fewest experiments that fix every rate, if the device has about these."""
        depths = [
            [1, 2 * math.ceil(deepest / 16), max(2 * math.ceil(deepest / 4), 4)]
            for _, deepest in deep_depths(self, self.uses, rates, LEAST_DEEPEST)
        ]
        depths[0].append(0)  # which is the same for every layer
        decays = self.experiments(depths, MIN_INSTANCES, FURTHER_SHOTS)
        experiments: Experiments = [e for e in decays if e.variant == 0]
        return experiments + angles.first_experiments(self, self.uses, MIN_INSTANCES, FURTHER_SHOTS)

    def second_round(self, rough_rates: Callable[[], Rates]) -> Experiments:
        """All further experiments come from `allocate`."""
        return []

    def allocate(
        self, done: Experiments, rates: Rates, goal: Goal, costs: Costs, most_shots: float
    ) -> Allocation:
        """What to add to the experiments that are done, within `most_shots`."""
        decays = [e for e in done if isinstance(e, DecayExperiment)]
        candidates = self._candidates(rates)
        prices = [costs.effort(1, FURTHER_SHOTS, e.depth) / FURTHER_SHOTS for e in candidates]
        priced = list(zip(candidates, prices, strict=True))
        wanted, variance = shares(self, rates, decays, priced, goal)
        total = float(wanted.sum())
        cut = min(1, most_shots / max(total, 1))

        # The experiment that a typical shot is in tells whether there are instances to spare.
        typical = cut * (wanted @ wanted) / max(total, 1)
        is_ample = typical > AMPLE_INSTANCES * AMPLE_SHOTS or _instances_are_dear(costs)
        shots = AMPLE_SHOTS if is_ample else FURTHER_SHOTS
        experiments: Experiments = [
            part
            for candidate, its_shots in zip(candidates, cut * wanted, strict=True)
            for part in _in_parts(candidate, its_shots / shots, shots)
        ]
        experiments += self._checks(done, CHECK_SHARE * cut * total, shots)
        share = variance / goal.precision**2
        if goal.by_angle:
            experiments += self._angle_experiments(done, rates, goal, shots, cut)
            share += ANGLE_SHARE
        return Allocation(experiments, share / cut)

    def _checks(self, done: Experiments, total_shots: float, shots: int) -> Experiments:
        checked = {e.layer for e in done if isinstance(e, CheckExperiment)}
        instances = round(total_shots / shots / len(self.layers))
        instances = int(np.clip(instances, FEWEST_CHECKS, MAX_INSTANCES))
        return [
            CheckExperiment(design=self, layer=k, instances=instances, shots=shots)
            for k in range(len(self.layers))
            if k not in checked
        ]

    def _angle_experiments(
        self, done: Experiments, rates: Rates, goal: Goal, shots: int, cut: float
    ) -> Experiments:
        """By Neyman's rule, a layer gets information in proportion to its steepest value."""
        steepness = {k: np.linalg.norm(slopes, axis=1).max() for k, slopes in goal.by_angle.items()}
        scale = ANGLE_MARGIN * sum(steepness.values()) / (ANGLE_SHARE * goal.precision**2)
        experiments: Experiments = []
        for layer, steepest in steepness.items():
            decay = angles.decay_per_repeat(self, rates, layer)
            known = sum(
                angles.information(e.depth, e.instances * e.shots, decay)
                for e in done
                if isinstance(e, angles.AngleExperiment) and e.layer == layer
            )
            depth = angles.best_depth(decay)
            of_instance = angles.information(depth, len(angles.SETTINGS) * shots, decay)
            instances = cut * (scale * steepest - known) / max(of_instance, 1)
            if instances > 0:
                count = max(FIRST_INSTANCES, math.ceil(instances))
                experiments += angles.angle_experiments(self, layer, depth, count, shots)
        return experiments

    def _candidates(self, rates: Rates) -> list[DecayExperiment]:
        depths = [
            sorted({0, 1, 2 * math.ceil(deepest / 16), 2 * math.ceil(deepest / 4), deepest})
            for _, deepest in deep_depths(self, self.uses, rates, LEAST_DEEPEST)
        ]
        # Correction gates only matter between repeats, and depth 0 is the same for every layer.
        return [
            e
            for e in self.experiments(depths, FIRST_INSTANCES)
            if e.depth > 1 or (e.variant == 0 and (e.depth == 1 or e.layer == 0))
        ]


def _instances_are_dear(costs: Costs) -> bool:
    """Whether four times the shots cost under twice the money, as when each instance is a job."""
    ample, usual = (costs.effort(1, shots, 0) for shots in (AMPLE_SHOTS, FURTHER_SHOTS))
    return costs.is_priced and ample < 2 * usual


def _in_parts(experiment: DecayExperiment, instances: float, shots: int) -> list[DecayExperiment]:
    """A small experiment may be the only one to fix a rate, so ample shots do not drop it."""
    if instances * shots < WORTH_RUNNING * FURTHER_SHOTS:
        return []
    parts = math.ceil(instances / MAX_INSTANCES)
    each = max(MIN_INSTANCES, round(instances / parts))
    return [replace(experiment, instances=each, shots=shots)] * parts
