"""How many instances a run takes."""

import math
from dataclasses import dataclass

import numpy as np

from plpec.execution.batch import instances_at_once
from plpec.ir.circuit import Circuit, bits_per_shot

FEWEST_CALIBRATIONS = 32  # instances, for the twirl to even out the readout's asymmetry
CALIBRATION_SHARE = 4  # readout is far less noisy than a circuit, so it gets a quarter as many
AMPLE_SHOTS = 2**16  # for one instance of a calibration
BATCH_ENTRIES = 2**20 + 2**18  # so that the angles are small enough for their memory to be reused
SMALLEST_BATCH, LARGEST_BATCH = 8, 256  # instances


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


def side_shots(shots: int) -> int:
    """Calibration and bare batches need their instances, but not with millions of shots each."""
    return min(shots, max(AMPLE_SHOTS, shots // FEWEST_CALIBRATIONS))


def batch_size(circuit: Circuit, shots: int) -> int:
    entries = len(circuit.qubits) * (len(circuit.slots) + shots / 8)
    usual = int(np.clip(BATCH_ENTRIES / entries, SMALLEST_BATCH, LARGEST_BATCH))
    return min(usual, instances_at_once(shots, bits_per_shot(circuit)))
