"""A learner that buys only as much as a precision needs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.arrays import Rates
from plpec.compile.names import Names
from plpec.execution.costs import Costs
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.learning import angles
from plpec.learning.design import MAX_INSTANCES, MIN_INSTANCES
from plpec.learning.designs.allocation import Goal, shares
from plpec.learning.experiment import DecayExperiment
from plpec.learning.learner import Learner, Recipe, turnings
from plpec.mitigation.options import Options
from plpec.workflows.orders import Learning, Order, Testing, Turning

# The first round only has to show roughly how noisy the device is.
FIRST_DEPTHS = (1, 4, 24)  # a poor device has no signal left at the last
FIRST_INSTANCES, FIRST_SHOTS = 4, 16
FURTHER_SHOTS = 64  # for an instance: twice what loading it costs, on a typical device
AMPLE_SHOTS = 256  # where the experiments are large enough to have many instances all the same
AMPLE_INSTANCES = 24
WORTH_RUNNING = 0.7  # instances; an experiment that earns fewer is left out
LEAST_DEEPEST = 32
TEST_SHARE = 0.03  # of the shots go to circuits that the fit never sees
FEWEST_TESTS = 4  # instances for each layer
ANGLE_SHARE = 0.04  # of a value's variance is left to over-rotations, which are cheap to measure
ANGLE_MARGIN = 2  # on their shot noise: stray fields make instances scatter as well


@dataclass(frozen=True)
class Purchase:
    """Further orders, and the model's share of the worst value's variance after them."""

    orders: list[Order]
    share: float


class FrugalLearner(Learner):
    """Its fit is freed of the lift that the sign constraint gives to a small run."""

    is_small = True

    def _first_experiments(self) -> list[DecayExperiment]:
        """Depth 0 is the same for every layer, so only the first has it."""
        count = len(self.design.layers)
        depths = [FIRST_DEPTHS if layer else (0, *FIRST_DEPTHS) for layer in range(count)]
        return self.design.experiments(depths, FIRST_INSTANCES)

    def first_orders(self, generation: int = 0) -> list[Order]:
        """Relearning repeats, in one round, all that the last learning run came to."""
        if generation:
            return [replace(order, generation=generation) for order in self.received]
        seen = {order.layer for order in self.received}
        unseen = [e for e in self._first_experiments() if e.layer not in seen]
        orders = self.orders_for(unseen, FIRST_SHOTS, self.generation)
        for layer in sorted(set(self.design.rzz_layers) - seen):
            for depth in angles.FIRST_DEPTHS:
                orders += turnings(self.generation, layer, depth, FIRST_INSTANCES, FIRST_SHOTS)
        return orders

    def purchase(self, rates: Rates, goal: Goal, costs: Costs, most_shots: float) -> Purchase:
        """What to add to the experiments so far or, for a forecast, to the first round."""
        bought = [*self.received, *self.first_orders()]
        done = [
            (self.experiment(order), order.instances * order.shots)
            for order in bought
            if isinstance(order, Learning)
        ]
        candidates = self._candidates(rates)
        prices = [costs.effort(1, FURTHER_SHOTS, e.depth) / FURTHER_SHOTS for e in candidates]
        wanted = shares(self.design, rates, done, list(zip(candidates, prices, strict=True)), goal)
        total = float(wanted.shots.sum())
        cut = min(1, most_shots / max(total, 1))

        # The experiment that a typical shot is in tells whether there are instances to spare.
        typical = cut * (wanted.shots @ wanted.shots) / max(total, 1)
        shots = AMPLE_SHOTS if typical > AMPLE_INSTANCES * AMPLE_SHOTS else FURTHER_SHOTS
        experiments = [
            part
            for candidate, its_shots in zip(candidates, cut * wanted.shots, strict=True)
            for part in _in_parts(candidate, its_shots / shots)
        ]
        orders = self.orders_for(experiments, shots, self.generation)
        layers = range(len(self.design.layers))
        tested = {order.layer for order in bought if isinstance(order, Testing)}
        instances = round(TEST_SHARE * cut * total / shots / len(layers))
        instances = int(np.clip(instances, FEWEST_TESTS, MAX_INSTANCES))
        orders += [Testing(self.generation, k, instances, shots) for k in layers if k not in tested]
        share = wanted.variance / goal.precision**2
        if goal.by_angle:
            orders += self._turnings(rates, goal, bought, shots, cut)
            share += ANGLE_SHARE
        return Purchase(orders, share / cut)

    def _turnings(
        self, rates: Rates, goal: Goal, bought: Sequence[Order], shots: int, cut: float
    ) -> list[Order]:
        """By Neyman's rule, a layer gets information in proportion to its steepest value."""
        steepness = {k: np.linalg.norm(slopes, axis=1).max() for k, slopes in goal.by_angle.items()}
        scale = ANGLE_MARGIN * sum(steepness.values()) / (ANGLE_SHARE * goal.precision**2)
        orders = []
        for layer, steepest in steepness.items():
            decay = angles.decay_per_repeat(self.design, rates, layer)
            known = sum(
                angles.information(order.depth, order.instances * order.shots, decay)
                for order in bought
                if isinstance(order, Turning) and order.layer == layer
            )
            depth = angles.best_depth(decay)
            of_instance = angles.information(depth, len(angles.SETTINGS) * shots, decay)
            instances = cut * (scale * steepest - known) / max(of_instance, 1)
            if instances > 0:
                count = max(FIRST_INSTANCES, math.ceil(instances))
                orders += turnings(self.generation, layer, depth, count, shots)
        return orders

    def _candidates(self, rates: Rates) -> list[DecayExperiment]:
        depths = [
            sorted({0, 1, 2 * math.ceil(deepest / 16), 2 * math.ceil(deepest / 4), deepest})
            for _, deepest in self.deep_depths(rates, LEAST_DEEPEST)
        ]
        # Correction gates only matter between repeats, and depth 0 is the same for every layer.
        return [
            e
            for e in self.design.experiments(depths, FIRST_INSTANCES)
            if e.depth > 1 or (e.variant == 0 and (e.depth == 1 or e.layer == 0))
        ]


def _in_parts(experiment: DecayExperiment, instances: float) -> Sequence[DecayExperiment]:
    if instances < WORTH_RUNNING:
        return []
    parts = math.ceil(instances / MAX_INSTANCES)
    return [replace(experiment, instances=max(MIN_INSTANCES, round(instances / parts)))] * parts


def learner_for(
    circuits: Sequence[Circuit],
    edges: Iterable[Sequence[int]],
    layout: dict[int, int],
    names: Names,
    options: Options,
    earlier: Learner | None = None,
    layers: Sequence[Layer] | None = None,
) -> Learner:
    """A call with `instances=` has no precision to size its learning by."""
    if options.precision is None:
        return Learner(circuits, edges, layout, names, Recipe(), layers=layers)
    return FrugalLearner(circuits, edges, layout, names, Recipe(), earlier, layers)
