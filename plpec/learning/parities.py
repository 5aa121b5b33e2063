"""Bits, reduced as they arrive to parities and their bootstrap replicas."""

from dataclasses import dataclass

import numpy as np

from plpec.execution.batch import Batch, parity_means, untwirled
from plpec.ir.pauli import Array, Paulis
from plpec.learning.design import Design, Experiment

REPLICAS = 64


@dataclass(frozen=True, eq=False)
class Parities:
    mean: Array
    deviations: Array  # (parities, replicas)
    shots: Array  # behind each mean

    @classmethod
    def of(cls, batch: Batch, bits: Array, paulis: Paulis, signs: Array) -> "Parities":
        """A multiplier bootstrap over instances, which keeps the parities' correlations."""
        means, count = parity_means(batch, bits, paulis) * signs, batch.instances
        rng = np.random.default_rng([batch.seed, 1])  # not the stream that a simulator draws from
        multipliers = rng.normal(size=(count, REPLICAS)) / np.sqrt(count * (count - 1))
        mean = means.mean(0)
        deviations = (means - mean).T.astype(np.float32) @ multipliers.astype(np.float32)
        return cls(mean, deviations, np.full(len(mean), float(count * batch.shots)))


class Observations:
    """All that a fit is given."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.experiments: list[Experiment] = []
        self._parts: list[Parities] = []
        # For the search for crosstalk: some outcomes of each cycle and basis at each even depth.
        self.outcomes: dict[tuple[int, int, int], tuple[Experiment, Array]] = {}

    def add(self, experiment: Experiment, batch: Batch, bits: Array) -> None:
        cycle, depth, terms = (
            self.design.cycles[experiment.cycle],
            experiment.depth,
            experiment.terms,
        )
        measured = (cycle.images if depth % 2 else self.design.terms)[terms]
        self.experiments.append(experiment)
        self._parts.append(Parities.of(batch, bits, measured, cycle.signs(depth)[terms]))
        if depth and depth % 2 == 0 and batch.shots > 1:
            outcomes = untwirled(batch, bits[:, :2048])[: max(2, 4096 // batch.shots)].copy()
            self.outcomes[experiment.cycle, experiment.basis, depth] = experiment, outcomes

    def parities(self) -> Parities:
        columns = zip(*(vars(part).values() for part in self._parts), strict=True)
        return Parities(*map(np.concatenate, columns))
