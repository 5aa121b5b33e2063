"""Bits, reduced as they arrive to parities and their bootstrap replicas."""

import hashlib
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, PackedBits
from plpec.execution.batch import Batch, parity_means, untwirled
from plpec.ir.pauli import Paulis
from plpec.learning.design import Design
from plpec.learning.experiment import DecayExperiment

REPLICAS = 64  # they give an error bar to 9%, and Student's factor for them is 2%
# The search for crosstalk needs single shots. These bound what it keeps of an experiment.
KEPT_SHOTS = 4096
KEPT_SHOTS_PER_INSTANCE = KEPT_SHOTS // 2


@dataclass(frozen=True, eq=False)
class Parities:
    mean: Floats  # (parities,)
    deviations: Floats  # (parities, replicas)
    shots: Floats  # (parities,) behind each mean

    @classmethod
    def of(cls, batch: Batch, bits: PackedBits, paulis: Paulis, signs: Integers) -> "Parities":
        """A multiplier bootstrap over instances, which keeps the parities' correlations."""
        means = parity_means(batch, bits, paulis) * signs  # (instances, parities)
        count = batch.instances
        rng = np.random.default_rng([batch.seed, 1])  # not the stream that a simulator draws from
        multipliers = rng.normal(size=(count, REPLICAS)) / np.sqrt(count * (count - 1))
        mean = means.mean(0)
        deviations = (means - mean).T.astype(np.float32) @ multipliers.astype(np.float32)
        return cls(mean, deviations, np.full(len(mean), float(count * batch.shots)))

    def __getitem__(self, rows: Integers) -> "Parities":
        return Parities(self.mean[rows], self.deviations[rows], self.shots[rows])


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Some single shots of an experiment, with the twirl undone."""

    experiment: DecayExperiment
    bits: PackedBits  # (instances, shots, bytes)


class Observations:
    """All that a fit is given."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.experiments: list[DecayExperiment] = []
        self._parts: list[Parities] = []
        self._outcomes: dict[object, Outcomes] = {}

    def add(self, experiment: DecayExperiment, batch: Batch, bits: PackedBits) -> None:
        """`bits` is the backend's reply, (instances, shots, bytes)."""
        cycle = self.design.cycles[experiment.layer][experiment.variant]
        depth = experiment.depth
        at_end = cycle.images if depth % 2 else self.design.terms
        signs = cycle.signs(depth)[experiment.terms]
        batch, bits = cycle.outcomes(batch, bits, experiment.start)
        self.experiments.append(experiment)
        self._parts.append(Parities.of(batch, bits, at_end[experiment.terms], signs))
        if depth > 0 and depth % 2 == 0 and batch.shots > 1:
            instances = max(2, KEPT_SHOTS // batch.shots)
            kept = untwirled(batch, bits[:, :KEPT_SHOTS_PER_INSTANCE])[:instances].copy()
            circuit = experiment.layer, experiment.variant, experiment.basis, depth
            self._outcomes[circuit] = Outcomes(experiment, kept)

    def for_design(self, design: Design) -> "Observations":
        """A copy for a design with the same terms, and further layers after this one's."""
        copied = Observations(design)
        copied.experiments = list(self.experiments)
        copied._parts, copied._outcomes = list(self._parts), dict(self._outcomes)
        return copied

    @property
    def lineage(self) -> str:
        """Return a hash that identifies these data, and stays as more experiments are added."""
        first = self._parts[0].deviations[: len(self.experiments[0].terms)]
        return hashlib.sha256(first.tobytes()).hexdigest()[:32]

    def parities(self) -> Parities:
        joined = Parities(
            mean=np.concatenate([part.mean for part in self._parts]),
            deviations=np.concatenate([part.deviations for part in self._parts]),
            shots=np.concatenate([part.shots for part in self._parts]),
        )
        self._parts = [joined]  # the replicas are too large to hold twice
        return joined

    def outcomes(self, layer: int) -> list[Outcomes]:
        """The latest of each of the layer's circuits at an even depth above zero."""
        return [kept for kept in self._outcomes.values() if kept.experiment.layer == layer]
