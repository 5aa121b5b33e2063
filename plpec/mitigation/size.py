"""How many instances a run takes, and the batches that they are cut into."""

import enum
import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plpec.execution.batch import instances_at_once
from plpec.ir.circuit import Circuit

FEWEST_CALIBRATIONS = 32  # instances, for the twirl to even out the readout's asymmetry
CALIBRATION_SHARE = 4  # readout is far less noisy than a circuit, so it gets a quarter as many
AMPLE_SHOTS = 2**16  # for one instance of a calibration
BATCH_ENTRIES = 2**20 + 2**18  # so that the angles are small enough for their memory to be reused
SMALLEST_BATCH, LARGEST_BATCH = 8, 256  # instances


class Kind(enum.StrEnum):
    CANCELLED = "cancelled"  # PEC instances
    BARE = "bare"  # twirled, with nothing inserted: for the unmitigated value
    CALIBRATION = "calibration"  # no gates at all: for the readout


@dataclass(frozen=True)
class Part:
    """One batch to draw."""

    kind: Kind
    basis: int | None  # None for a calibration
    instances: int
    shots: int


@dataclass(frozen=True)
class Size:
    """The instances in each basis and in the readout calibration, and the shots of each."""

    bases: tuple[int, ...]
    calibration: int
    shots: int

    @classmethod
    def even(cls, bases: int, instances: int, shots: int) -> "Size":
        calibration = max(FEWEST_CALIBRATIONS, instances // CALIBRATION_SHARE) if bases else 0
        return cls((instances,) * bases, calibration, shots)

    @property
    def instances(self) -> int:
        return sum(self.bases) + self.calibration

    @property
    def total_shots(self) -> int:
        return sum(self.bases) * self.shots + self.calibration * side_shots(self.shots)

    def __add__(self, other: "Size") -> "Size":
        bases = tuple(a + b for a, b in zip(self.bases, other.bases, strict=True))
        return Size(bases, self.calibration + other.calibration, self.shots)

    def __sub__(self, other: "Size") -> "Size":
        """What is still lacking in each part."""
        bases = tuple(max(a - b, 0) for a, b in zip(self.bases, other.bases, strict=True))
        return Size(bases, max(self.calibration - other.calibration, 0), self.shots)

    def scaled(self, share: float) -> "Size":
        bases = tuple(math.ceil(share * count) for count in self.bases)
        return Size(bases, math.ceil(share * self.calibration), self.shots)

    def with_floor(self) -> "Size":
        """With a small batch in all, and enough in each basis to show a scatter."""
        each = max(2, math.ceil(SMALLEST_BATCH / max(len(self.bases), 1)))
        bases = tuple(max(count, each) for count in self.bases)
        return Size(bases, max(self.calibration, SMALLEST_BATCH), self.shots)

    def parts(self, circuit: Circuit) -> Iterator[Part]:
        """The calibration is spread among the instances, so that both see the same readout."""
        counts = [*self.bases, self.calibration]
        for part, instances in in_turn(counts, batch_size(circuit, self.shots)):
            if part < len(self.bases):
                yield Part(Kind.CANCELLED, part, instances, self.shots)
            else:
                yield Part(Kind.CALIBRATION, None, instances, side_shots(self.shots))


def side_shots(shots: int) -> int:
    """Calibration and bare batches need their instances, but not with millions of shots each."""
    return min(shots, max(AMPLE_SHOTS, shots // FEWEST_CALIBRATIONS))


def batch_size(circuit: Circuit, shots: int) -> int:
    entries = len(circuit.qubits) * (len(circuit.slots) + shots / 8)
    usual = int(np.clip(BATCH_ENTRIES / entries, SMALLEST_BATCH, LARGEST_BATCH))
    return min(usual, instances_at_once(shots, len(circuit.qubits)))


def in_turn(counts: Sequence[int], size: int) -> Iterator[tuple[int, int]]:
    """(k, a part of counts[k] of at most `size`), with each count spread evenly over the whole."""
    parts = [math.ceil(count / size) for count in counts]

    def moments(k: int) -> Iterator[tuple[float, int, int]]:
        return (((j + 0.5) / parts[k], k, j) for j in range(parts[k]))

    for _, k, j in heapq.merge(*map(moments, range(len(counts)))):
        yield k, (counts[k] + j) // parts[k]
