"""The orders of a learning run, and the model from their bits."""

import copy
import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Letters, PackedBits, Rates
from plpec.compile.names import Names
from plpec.errors import PlpecError, warn
from plpec.execution.batch import Batch, check_possible, twirled
from plpec.execution.costs import Load
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.pauli import LETTERS
from plpec.learning import angles
from plpec.learning.analysis import analyse
from plpec.learning.checks.model import MIRROR_LAYERS, unseen_circuit
from plpec.learning.design import MAX_INSTANCES as MAX_AT_ONCE
from plpec.learning.design import Design
from plpec.learning.experiment import DecayExperiment
from plpec.learning.fit.decays import deeper
from plpec.learning.fit.parities import Observations
from plpec.learning.fit.rates import fit
from plpec.noise.model import Noise
from plpec.workflows.orders import Errand, Learning, Lesson, Order, Testing, Turning

SHALLOW = (0, 2, 8)  # the depths that serve the worst qubits
# A layer that a circuit uses rarely need not be known well, and depth takes time.
DEPTH_PER_USE, LEAST_DEEPEST, MAX_DEPTH = 8, 16, 256
MAX_INSTANCES = 100_000


@dataclass(frozen=True)
class Recipe:
    """The arguments of `learn`, checked."""

    method: str = "joint"
    depths: Sequence[int] | None = None
    instances: int = 32
    shots: int = 128
    supports: Sequence[Sequence[int]] = ()


class Learner:
    """Learns the layers of placed circuits: once, or again from nothing.

    Attributes:
        received: The orders of this generation that have their bits.
    """

    is_small = False
    generation: int
    observations: Observations
    phases: angles.Phases
    mirrors: list[tuple[Batch, PackedBits]]
    received: list[Lesson]

    def __init__(
        self,
        circuits: Sequence[Circuit],
        edges: Iterable[Sequence[int]],
        layout: dict[int, int],
        names: Names,
        recipe: Recipe,
        earlier: "Learner | None" = None,
        layers: Sequence[Layer] | None = None,
    ) -> None:
        """On the same qubits it keeps the layers of `earlier`, and its data if the terms agree.

        `layers` fixes the layers and their order, since stored orders name them by number.
        """
        self._recipe, self._layout, self._names = recipe, layout, names
        self.uses: Counter[Layer] = Counter()  # the most in any one circuit
        qubits = circuits[0].qubits
        if earlier is not None and earlier.design.qubits != qubits:
            earlier = None
        if earlier is not None:
            self.uses |= earlier.uses
        for circuit in circuits:
            self.uses |= Counter(circuit.layers)
        if layers is not None:
            self.uses = Counter({layer: self.uses[layer] for layer in layers})
        supports = [*filter(set(qubits).issuperset, edges), *recipe.supports]
        self.design: Design = Design(list(self.uses), qubits, supports, recipe.method)
        self._first = self._first_experiments()
        self._start(generation=0)
        if earlier is not None and self._extends(earlier.design):
            self._take_data(earlier)

    def _extends(self, design: Design) -> bool:
        has_its_layers = self.design.layers[: len(design.layers)] == design.layers
        return has_its_layers and design.supports == self.design.supports

    def _take_data(self, other: "Learner") -> None:
        self.generation, self.received = other.generation, list(other.received)
        self.observations = other.observations.for_design(self.design)
        self.phases = copy.deepcopy(other.phases)
        self.mirrors = list(other.mirrors)

    def copy(self) -> "Learner":
        """What either of the two receives from now on leaves the other as it is."""
        copied = copy.copy(self)
        Learner._take_data(copied, self)
        return copied

    def _start(self, generation: int) -> None:
        self.generation = generation
        self.observations = Observations(self.design)
        self.phases = angles.Phases()
        self.mirrors = []
        self.received = []

    @property
    def shots(self) -> int:
        return sum(order.instances * order.shots for order in self.received)

    def _first_experiments(self) -> list[DecayExperiment]:
        depths = [self._first_depths()] * len(self.uses)
        self._check_size(depths)
        return self.design.experiments(depths, self._recipe.instances)

    def _first_depths(self) -> list[int]:
        recipe = self._recipe
        depths = list(SHALLOW if recipe.depths is None else recipe.depths)
        odd = [depth for depth in depths if depth % 2]
        if self.design.needs_odd_depth and not odd and len(depths) > 1:
            return [*depths, 1]
        if odd and not self.design.needs_odd_depth:
            warn(f'The method "{recipe.method}" uses even depths only, so {odd} are left out.')
            return [depth for depth in depths if depth % 2 == 0] or [0]
        return depths

    def _check_size(self, depths: Sequence[Sequence[int]]) -> None:
        design, recipe = self.design, self._recipe
        instances = sum(map(len, depths)) * len(design.bases) * recipe.instances
        check_possible(instances * recipe.shots, recipe.shots, len(design.qubits), recipe.instances)
        if recipe.instances > MAX_INSTANCES:
            raise PlpecError(
                f"Learning takes at most {MAX_INSTANCES:,} instances for each basis and "
                "depth, since it holds their results in memory. Give fewer, with more shots."
            )

    def check_rank(self) -> None:
        if self.uses:
            self.design.check_rank(self._first)

    def first_orders(self, generation: int = 0) -> list[Order]:
        """The shallow depths or, if the user chose the depths, all there is to run."""
        recipe = self._recipe
        orders = self.orders_for(self._first, recipe.shots, generation)
        for layer in self.design.rzz_layers:
            for depth in angles.FIRST_DEPTHS:
                orders += turnings(generation, layer, depth, recipe.instances, recipe.shots)
        if self._recipe.depths is None:
            return orders
        return orders + self._tests(generation)

    def deep_orders(self, guess: Noise | None = None) -> list[Order]:
        """The depths that suit the device, by the first round or by a guess, and test circuits."""
        if self._recipe.depths is not None or not self.uses:
            return []
        if guess is None:
            over_rotations = self.phases.over_rotations(self.design)
            rates = fit(self.observations, bootstrap=False, over_rotations=over_rotations).rates
        else:
            rates = self.design.rates_of(guess)
        instances, shots = self._recipe.instances, self._recipe.shots
        experiments = self.design.experiments(self.deep_depths(rates), instances)
        orders = self.orders_for(experiments, shots, self.generation)
        for layer in self.design.rzz_layers:
            depth = angles.best_depth(angles.decay_per_repeat(self.design, rates, layer))
            orders += turnings(self.generation, layer, depth, instances, shots)
        return orders + self._tests(self.generation)

    def deep_depths(self, rates: Rates, least: int = LEAST_DEEPEST) -> list[list[int]]:
        limits = (np.clip(DEPTH_PER_USE * n, least, MAX_DEPTH) for n in self.uses.values())
        return [
            deeper(self.design, rates, layer, SHALLOW[-1], int(limit))
            for layer, limit in enumerate(limits)
        ]

    def orders_for(
        self, experiments: Sequence[DecayExperiment], shots: int, generation: int
    ) -> list[Order]:
        return [
            Learning(
                generation,
                e.layer,
                e.variant,
                e.basis,
                e.depth,
                _label(e.start),
                _label(e.end),
                e.instances,
                shots,
            )
            for e in experiments
        ]

    def _tests(self, generation: int) -> list[Order]:
        instances, shots = self._recipe.instances, self._recipe.shots
        return [Testing(generation, layer, instances, shots) for layer in range(len(self.uses))]

    def loads(self, orders: Iterable[Order]) -> list[Load]:
        return [self.errand(order).load for order in orders]

    def errand(self, order: Order) -> Errand:
        width = len(self.design.qubits)
        if isinstance(order, Testing):
            load = Load(order.instances, order.shots, MIRROR_LAYERS, width, ("test", order.layer))
        else:
            assert isinstance(order, Learning | Turning)
            template = (order.layer, order.depth) if order.depth else ()
            load = Load(order.instances, order.shots, order.depth, width, template)
        draw = functools.partial(self._draw, order)
        return Errand(load, draw, functools.partial(self._receive, order))

    def _draw(self, order: Lesson, rng: np.random.Generator) -> Batch:
        if isinstance(order, Testing):
            circuit = unseen_circuit(self.design, order.layer, rng)
            return twirled(circuit, order.instances, order.shots, rng)
        if isinstance(order, Turning):
            circuit = angles.straight_circuit(self.design, _straight(order))
            return twirled(circuit, order.instances, order.shots, rng)
        return self.design.batch(self.experiment(order), order.shots, rng)

    def _receive(self, order: Lesson, batch: Batch, bits: PackedBits) -> None:
        if order.generation != self.generation:
            self._start(order.generation)
        self.received.append(order)
        if isinstance(order, Testing):
            self.mirrors.append((batch, bits))
        elif isinstance(order, Turning):
            self.phases.add(self.design, _straight(order), batch, bits)
        else:
            self.observations.add(self.experiment(order), batch, bits)

    def experiment(self, order: Learning) -> DecayExperiment:
        start, end = _letters(order.start), _letters(order.end)
        terms = self.design.measured(order.layer, order.variant, order.depth, start, end)
        return DecayExperiment(
            order.layer, order.variant, order.basis, order.depth, start, end, terms, order.instances
        )

    def model(self) -> Noise:
        if not self.uses:
            return Noise({})
        return analyse(
            self.observations,
            self.phases,
            self.mirrors,
            self._layout,
            self._names,
            self.shots,
            self.is_small,
        )


def turnings(generation: int, layer: int, depth: int, instances: int, shots: int) -> list[Order]:
    """The four settings of one depth, each with so many instances."""
    parts = math.ceil(instances / MAX_AT_ONCE)
    each = math.ceil(instances / parts)
    orders: list[Order] = [
        Turning(generation, layer, depth, LETTERS[start], LETTERS[end], each, shots)
        for start, end in angles.SETTINGS
    ]
    return orders * parts


def _straight(order: Turning) -> angles.Straight:
    start, end = LETTERS.index(order.start), LETTERS.index(order.end)
    return angles.Straight(order.layer, order.depth, start, end)


_TO_LABEL = bytes.maketrans(bytes(range(4)), LETTERS.encode())
_TO_LETTERS = bytes.maketrans(LETTERS.encode(), bytes(range(4)))


def _label(letters: Letters) -> str:
    return letters.astype(np.uint8).tobytes().translate(_TO_LABEL).decode()


def _letters(label: str) -> Letters:
    return np.frombuffer(label.encode().translate(_TO_LETTERS), np.uint8)
