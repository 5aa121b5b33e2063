"""The rounds of a learning run."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import PlpecError, warn
from plpec.execution.batch import Batch, check_possible, twirled
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.names import Names
from plpec.learning.analysis import analyse
from plpec.learning.checks import mirror
from plpec.learning.decays import deeper
from plpec.learning.design import Design
from plpec.learning.experiment import Experiment
from plpec.learning.fit import fit
from plpec.learning.parities import Observations
from plpec.noise.model import Noise
from plpec.workflows.session import Errand, Session

SHALLOW = (0, 2, 8)  # the depths that serve the worst qubits
# A layer that a circuit uses rarely need not be known well, and depth takes time.
DEPTH_PER_USE, LEAST_DEEPEST, MAX_DEPTH = 8, 16, 256
MAX_INSTANCES = 100_000
SMALLEST_SET = 4  # instances: two for each variant of the correction gates


@dataclass(frozen=True)
class Protocol:
    """The arguments of `learn`, checked."""

    method: str = "joint"
    depths: Sequence[int] | None = None
    instances: int = 32
    shots: int = 128
    supports: Sequence[Sequence[int]] = ()


class Learner:
    """Learns the layers of placed circuits: once, again from nothing, or further."""

    def __init__(
        self,
        session: Session,
        circuits: Sequence[Circuit],
        layout: dict[int, int],
        names: Names,
        protocol: Protocol,
    ) -> None:
        self._session, self._protocol = session, protocol
        self._layout, self._names = layout, names
        self._uses: Counter[Layer] = Counter()  # the most in any one circuit
        for circuit in circuits:
            self._uses |= Counter(circuit.layers)
        qubits = circuits[0].qubits
        edges = filter(set(qubits).issuperset, session.edges)
        self._design = Design(
            list(self._uses), qubits, [*edges, *protocol.supports], protocol.method
        )
        self._depths = [self._first_depths()] * len(self._uses)
        self._check_size()
        self._first = self._design.experiments(self._depths, protocol.instances)
        if self._uses:
            self._design.check_rank(self._first)

    def _first_depths(self) -> list[int]:
        protocol = self._protocol
        depths = list(SHALLOW if protocol.depths is None else protocol.depths)
        odd = [depth for depth in depths if depth % 2]
        if self._design.needs_odd_depth and not odd and len(depths) > 1:
            return [*depths, 1]
        if odd and not self._design.needs_odd_depth:
            warn(f'The method "{protocol.method}" uses even depths only, so {odd} are left out.')
            return [depth for depth in depths if depth % 2 == 0] or [0]
        return depths

    def _check_size(self) -> None:
        design, protocol = self._design, self._protocol
        instances = sum(map(len, self._depths)) * len(design.bases) * protocol.instances
        width = len(design.qubits)
        check_possible(instances * protocol.shots, protocol.shots, width, protocol.instances)
        if protocol.instances > MAX_INSTANCES:
            raise PlpecError(
                f"Learning takes at most {MAX_INSTANCES:,} instances for each basis and "
                "depth, since it holds their results in memory. Give fewer, with more shots."
            )

    def learn(self) -> Noise:
        """From nothing: the first depths, then those that suit the device, then test circuits."""
        if not self._uses:
            return Noise({})
        self._observations = Observations(self._design)
        self._mirrors: list[tuple[Batch, PackedBits]] = []
        self._shots = 0
        self._run(self._first)
        if self._protocol.depths is None:
            deep = self._deep_depths()
            first = sorted({experiment.depth for experiment in self._first})
            self._depths = [first + depths for depths in deep]
            self._run(self._design.experiments(deep, self._protocol.instances))
        self._run_mirrors()
        return self._model()

    def learn_more(self, factor: float) -> Noise:
        """Go on until `factor` times as many shots are spent."""
        done = sum(experiment.instances for experiment in self._observations.experiments)
        smallest = sum(e.instances for e in self._design.experiments(self._depths, SMALLEST_SET))
        each = done / smallest * SMALLEST_SET  # instances so far at each basis and depth
        self._run(self._design.experiments(self._depths, math.ceil((factor - 1) * each)))
        return self._model()

    def _deep_depths(self) -> list[list[int]]:
        rates = fit(self._observations, bootstrap=False).rates
        limits = (np.clip(DEPTH_PER_USE * n, LEAST_DEEPEST, MAX_DEPTH) for n in self._uses.values())
        return [
            deeper(self._design, rates, layer, SHALLOW[-1], int(limit))
            for layer, limit in enumerate(limits)
        ]

    def _run(self, experiments: Sequence[Experiment]) -> None:
        """In random order, so that a drift hits all depths and bases alike."""
        shuffled = [experiments[k] for k in self._session.rng.permutation(len(experiments))]
        errands = [
            Errand(
                functools.partial(self._design.batch, experiment, self._protocol.shots),
                functools.partial(self._observations.add, experiment),
            )
            for experiment in shuffled
        ]
        self._spend(errands, sum(experiment.instances for experiment in experiments))

    def _run_mirrors(self) -> None:
        protocol, layers = self._protocol, range(len(self._uses))

        def draw(layer: int, rng: np.random.Generator) -> Batch:
            circuit = mirror(self._design, layer, rng)
            return twirled(circuit, protocol.instances, protocol.shots, rng)

        def receive(batch: Batch, bits: PackedBits) -> None:
            self._mirrors.append((batch, bits))

        errands = [Errand(functools.partial(draw, layer), receive) for layer in layers]
        self._spend(errands, len(layers) * protocol.instances)

    def _spend(self, errands: Sequence[Errand], instances: int) -> None:
        shots = instances * self._protocol.shots
        self._shots += shots
        self._session.run_round("Learning", errands, shots)

    def _model(self) -> Noise:
        return analyse(self._observations, self._mirrors, self._layout, self._names, self._shots)
