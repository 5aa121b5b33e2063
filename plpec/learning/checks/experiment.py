"""The experiment that tests a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plpec.execution.batch import Batch, twirled
from plpec.execution.costs import Load
from plpec.ir.layer import is_dynamic
from plpec.learning.checks.model import MIRROR_LAYERS, unseen_circuit
from plpec.learning.design import Design
from plpec.learning.experiment import LearningExperiment


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckExperiment(LearningExperiment):
    """A random circuit of a layer, which no fit sees."""

    TAG = "testing"
    design: Design

    @property
    def load(self) -> Load:
        width = len(self.design.qubits)
        dynamic = MIRROR_LAYERS if is_dynamic(self.design.layers[self.layer]) else 0
        size = self.instances, self.shots, MIRROR_LAYERS, width
        return Load(*size, template=("test", self.layer), dynamic_layers=dynamic)

    def draw(self, rng: np.random.Generator) -> Batch:
        circuit = unseen_circuit(self.design, self.layer, rng)
        return twirled(circuit, self.instances, self.shots, rng)

    def settings(self) -> dict[str, Any]:
        return {"generation": self.generation, "layer": self.layer}
