"""Each rzz gate's over-rotation ε, from the phase that straight repeats build up.

With its second qubit in |0⟩, k repeats turn the first about Z by φ = k(θ + ε). Preparing and
measuring it in X and Y gives z = (XX + YY + i XY − i YX)/2 ∝ exp(iφ). Noise shrinks z, but does not
turn it to first order, if each parity is averaged with and without the second qubit's bit.
"""

import math
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plpec.arrays import Floats, Integers, PackedBits, Rates
from plpec.execution.batch import Batch, twirled
from plpec.execution.costs import Load
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.gates import FROM_Z, TO_Z
from plpec.ir.layer import Layer, angles_of, axes_of, rotations_in
from plpec.ir.pauli import LETTERS, Paulis, X, Y, Z
from plpec.learning.design import MAX_INSTANCES, Design
from plpec.learning.experiment import LearningExperiment
from plpec.learning.fit.parities import REPLICAS, Parities
from plpec.noise.model import OverRotation
from plpec.statistics import student_excess

SETTINGS = {(X, X): 0.5, (Y, Y): 0.5, (X, Y): 0.5j, (Y, X): -0.5j}  # by start and end: share of z
# A depth must be known to within π from those before it. The first leaves room for |ε| up to 0.7.
FIRST_DEPTHS = (4, 24)
DEEPEST = 64
CLEAR_PHASE = 3  # standard errors from zero, below which z has no phase
PHASE_VARIANCE = 2  # times 1/(shots |z|²), at most


@dataclass(frozen=True, eq=False, kw_only=True)
class AngleExperiment(LearningExperiment):
    """Straight repeats of a layer, which show the angles of its rotations."""

    TAG = "turning"
    design: Design
    depth: int
    start: int  # the letter in which each gate's first qubit is prepared
    end: int  # and that in which it is measured

    @property
    def circuit(self) -> Circuit:
        design = self.design
        slots = identity_slots(self.depth + 1, len(design.qubits))
        firsts = _first_columns(design, self.layer)
        slots[0, firsts] = FROM_Z[self.start]
        slots[-1, firsts] = TO_Z[self.end]
        return Circuit(design.qubits, (design.layers[self.layer],) * self.depth, slots)

    @property
    def load(self) -> Load:
        return self.repeats_load(self.depth, len(self.design.qubits))

    def draw(self, rng: np.random.Generator) -> Batch:
        return twirled(self.circuit, self.instances, self.shots, rng)

    def settings(self) -> dict[str, Any]:
        return {
            "generation": self.generation,
            "layer": self.layer,
            "depth": self.depth,
            "start": LETTERS[self.start],
            "end": LETTERS[self.end],
        }


def angle_experiments(
    design: Design, layer: int, depth: int, instances: int, shots: int
) -> list[AngleExperiment]:
    """The four settings of one depth, each with so many instances."""
    parts = math.ceil(instances / MAX_INSTANCES)
    each = math.ceil(instances / parts)
    return [
        AngleExperiment(
            design=design,
            layer=layer,
            depth=depth,
            start=start,
            end=end,
            instances=each,
            shots=shots,
        )
        for _ in range(parts)
        for start, end in SETTINGS
    ]


def first_experiments(
    design: Design, layers: Container[Layer], instances: int, shots: int
) -> list[LearningExperiment]:
    """The experiments that first fix the angles, for those of these layers that have any."""
    return [
        experiment
        for k in design.layers_with_angles
        if design.layers[k] in layers
        for depth in FIRST_DEPTHS
        for experiment in angle_experiments(design, k, depth, instances, shots)
    ]


def deep_experiments(
    design: Design, rates: Rates, instances: int, shots: int
) -> list[LearningExperiment]:
    """For each layer that has angles, the experiments at the most informative depth."""
    depths = {k: best_depth(decay_per_repeat(design, rates, k)) for k in design.layers_with_angles}
    return [
        experiment
        for k, depth in depths.items()
        for experiment in angle_experiments(design, k, depth, instances, shots)
    ]


def _first_columns(design: Design, layer: int) -> Integers:
    firsts = [gate.qubits[0] for gate in rotations_in(design.layers[layer])]
    return np.searchsorted(design.qubits, firsts)


def decay_per_repeat(design: Design, rates: Rates, layer: int) -> float:
    """−log|z|/k on the layer's worst gate."""
    of_x = design.singles[3 * _first_columns(design, layer)]
    rows = design.rows.through_layer(layer, of_x)
    return float(2 * np.asarray(rows @ rates).max().clip(0))


def best_depth(decay: float) -> int:
    """Information grows as k² exp(−2k decay), which is greatest at k = 1/decay."""
    return max(FIRST_DEPTHS[0], round(1 / max(decay, 1 / DEEPEST)))


def information(depth: int, shots: float, decay: float) -> float:
    """1/Var(ε) from so many shots, over the four settings."""
    return float(shots * depth**2 * np.exp(-2 * depth * decay) / PHASE_VARIANCE)


@dataclass(frozen=True, eq=False)
class Signal:
    """z for each gate, at one depth."""

    mean: NDArray[np.complex128]
    deviations: NDArray[np.complex128]  # (gates, replicas)
    variance: float  # of its real or its imaginary part, at most


class Phases:
    """The parities of all the straight repeats."""

    def __init__(self) -> None:
        # By layer and depth, then by the letters prepared and measured.
        self._seen: dict[tuple[int, int], dict[tuple[int, int], list[Parities]]] = {}
        self._freedom: dict[int, int] = defaultdict(int)  # by layer

    def add(self, experiment: AngleExperiment, batch: Batch, bits: PackedBits) -> None:
        design, layer = experiment.design, experiment.layer
        both = axes_of(design.layers[layer]).on(design.qubits)
        firsts = Paulis(both.qubits[:, :1], np.full((len(both), 1), Z, np.uint8))
        parities = Paulis.joined([firsts, both])
        settings = self._seen.setdefault((layer, experiment.depth), defaultdict(list))
        seen = Parities.of(batch, bits, parities, np.ones(len(parities), int))
        settings[experiment.start, experiment.end].append(seen)
        self._freedom[layer] += batch.instances - 1

    def over_rotations(self, design: Design) -> dict[int, OverRotation]:
        """By the layer's place in the design."""
        layers = {layer for layer, _ in self._seen}
        return {k: self._fitted(k, angles_of(design.layers[k])) for k in sorted(layers)}

    def depths(self, layer: int) -> list[int]:
        """Those with all four settings. A cap may have cut another short."""
        depths = sorted(depth for k, depth in self._seen if k == layer)
        return [depth for depth in depths if len(self._seen[layer, depth]) == len(SETTINGS)]

    def _fitted(self, layer: int, asked: Floats) -> OverRotation:
        """A weighted mean over the depths. Each takes its whole turns from the shallower ones."""
        epsilon, total = np.zeros(len(asked)), np.zeros(len(asked))
        deviations = np.zeros((len(asked), REPLICAS))
        depths = self.depths(layer)
        for depth in depths:
            z = self.signal(layer, depth)
            sharpness = abs(z.mean) ** 2 / z.variance
            counts = (sharpness > CLEAR_PHASE**2) | (total == 0)
            weights = np.where(counts, depth**2 * sharpness.clip(1), 0)
            total += weights
            share = weights / total
            epsilon += share * np.angle(z.mean * np.exp(-1j * depth * (asked + epsilon))) / depth
            turns = (z.deviations * z.mean.conj()[:, None]).imag
            turns /= np.maximum(abs(z.mean) ** 2, z.variance)[:, None]
            deviations += share[:, None] * (turns / depth - deviations)
        freedom = self._freedom[layer] / len(depths)
        widening = 1 + student_excess(REPLICAS) + student_excess(freedom)
        centred = deviations.T - deviations.mean(1)
        return OverRotation(epsilon, np.ascontiguousarray(widening * centred, np.float32))

    def signal(self, layer: int, depth: int) -> Signal:
        means, deviations, variance = [], [], 0.0
        for setting, factor in SETTINGS.items():
            parts = self._seen[layer, depth][setting]
            shots = sum(part.shots[0] for part in parts)
            means += [factor * part.shots[0] / shots * part.mean for part in parts]
            deviations += [factor * part.shots[0] / shots * part.deviations for part in parts]
            variance += abs(factor) ** 2 / shots / 2  # half of the settings are in each part
        # The rows are each gate's first qubit alone, and then with its second.
        mean = np.sum(means, axis=0).reshape(2, -1).mean(0)
        return Signal(mean, np.sum(deviations, axis=0).reshape(2, -1, REPLICAS).mean(0), variance)
