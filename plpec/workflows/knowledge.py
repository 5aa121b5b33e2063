"""What is known of a device's noise when a call starts, and where that puts its circuits."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from plpec.errors import PlpecError, warn
from plpec.execution.backend import Backend
from plpec.ir.circuit import Circuit
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, noise_of
from plpec.workflows.inputs import Inputs
from plpec.workflows.learner import Learner
from plpec.workflows.placement import place
from plpec.workflows.session import Placed


@dataclass
class Knowledge:
    """A call leaves here what it has learned, so that a `Campaign` can pass it to the next.

    Attributes:
        model: The model in force, given or learned.
        learner: Holds the data behind a learned model, so that more can be added.
        age: Mitigation shots since the model was learned.
        seconds: The device time of all the calls.
        grows: Whether a circuit that the model does not serve is learned, rather than refused.
    """

    model: NoiseModel | None = None
    learner: Learner | None = None
    age: int = 0
    seconds: float = 0
    grows: bool = False
    _learned_for: list[Circuit] = field(default_factory=list)
    _observed: set[int] = field(default_factory=set)

    @property
    def noise(self) -> Noise | None:
        return None if self.model is None else noise_of(self.model)

    def serves(self, placed: Sequence[Circuit]) -> bool:
        noise = self.noise
        if noise is None:
            return False
        qubits = noise.provenance.qubits or placed[0].qubits
        layers = {layer for circuit in placed for layer in circuit.unique_layers}
        return qubits == placed[0].qubits and layers.issubset(noise.layers)

    def place(self, inputs: Inputs, backend: Backend | None) -> Placed:
        """As the model has them if it can be; else beside the circuits that it was learned for."""
        return self._by_model(inputs, backend) or self._afresh(inputs, backend)

    def _by_model(self, inputs: Inputs, backend: Backend | None) -> Placed | None:
        if self.model is None:
            return None
        try:
            return place(inputs.circuits, inputs.observed, backend, self.noise)
        except PlpecError:
            if not self.grows:
                raise
        if self.learner is None:
            warn("The model that was given does not serve this circuit, so another is learned.")
        return None

    def _afresh(self, inputs: Inputs, backend: Backend | None) -> Placed:
        circuits = [*self._learned_for, *inputs.circuits]
        placed, layout = place(circuits, self._observed | inputs.observed, backend, None)
        self._learned_for = circuits
        self._observed |= inputs.observed
        return placed[-len(inputs.circuits) :], layout
