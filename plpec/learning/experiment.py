"""The experiments of learning, and the labels of the parities that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plpec.arrays import Integers, Letters
from plpec.execution.batch import Batch, twirled
from plpec.execution.costs import Load
from plpec.execution.experiment import Experiment
from plpec.ir.circuit import Circuit
from plpec.ir.gates import FROM_Z, TO_Z
from plpec.ir.layer import is_dynamic
from plpec.ir.pauli import LETTERS
from plpec.learning.cycle import Cycle

_TO_LABEL = bytes.maketrans(bytes(range(4)), LETTERS.encode())
_TO_LETTERS = bytes.maketrans(LETTERS.encode(), bytes(range(4)))


def label_of(letters: Letters) -> str:
    """A basis as text, with the first column leftmost."""
    return letters.astype(np.uint8).tobytes().translate(_TO_LABEL).decode()


def letters_of(label: str) -> Letters:
    return np.frombuffer(label.encode().translate(_TO_LETTERS), np.uint8)


@dataclass(frozen=True, eq=False, kw_only=True)
class LearningExperiment(Experiment):
    """An experiment on one layer."""

    layer: int  # its place in the design's layers
    generation: int = 0  # how often learning has begun again from no data

    def repeats_load(self, depth: int, width: int) -> Load:
        """The size of this experiment, if it repeats its layer `depth` times."""
        template = (self.layer, depth) if depth else ()
        return Load(self.instances, self.shots, depth, width, template)


@dataclass(frozen=True, eq=False, kw_only=True)
class DecayExperiment(LearningExperiment):
    """Prepare a product basis, repeat a layer under twirling, and measure a product basis."""

    TAG = "learning"
    qubits: tuple[int, ...]
    cycle: Cycle
    variant: int  # of the correction gates between the repeats
    basis: int | None  # its place in the design's bases; None for an extra one, at odd depth
    depth: int
    start: Letters  # (qubits,) the basis prepared
    end: Letters  # (qubits,) the basis measured
    terms: Integers  # the places, among the design's terms, of those that it measures

    @property
    def load(self) -> Load:
        dynamic = self.depth if is_dynamic(self.cycle.layer) else 0
        return replace(self.repeats_load(self.depth, len(self.qubits)), dynamic_layers=dynamic)

    def draw(self, rng: np.random.Generator) -> Batch:
        slots = np.tile(self.cycle.correction, (self.depth + 1, 1, 1, 1))
        start, end = map(self.cycle.physical, (self.start, self.end))
        slots[0] = FROM_Z[start]
        slots[-1] = TO_Z[end] @ slots[-1]
        circuit = Circuit(self.qubits, (self.cycle.layer,) * self.depth, slots)
        batch = twirled(circuit, self.instances, self.shots, rng)
        if len(self.cycle.axes):
            self.cycle.twirl_echoes(batch.before, batch.after, rng)
        return batch

    def settings(self) -> dict[str, Any]:
        return {
            "generation": self.generation,
            "layer": self.layer,
            "variant": self.variant,
            "basis": self.basis,
            "depth": self.depth,
            "start": label_of(self.start),
            "end": label_of(self.end),
        }


@dataclass(frozen=True, eq=False)
class Labels:
    """Where each parity comes from. All are (parities,), experiment after experiment."""

    layer: Integers
    variant: Integers
    depth: Integers
    term: Integers

    @classmethod
    def of(cls, experiments: Sequence[DecayExperiment]) -> "Labels":
        counts = [len(e.terms) for e in experiments]
        return cls(
            layer=np.repeat([e.layer for e in experiments], counts),
            variant=np.repeat([e.variant for e in experiments], counts),
            depth=np.repeat([e.depth for e in experiments], counts),
            term=np.concatenate([e.terms for e in experiments]),
        )
