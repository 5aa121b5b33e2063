"""What is known of a device's noise when a call starts, and where that puts its circuits."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from plpec.errors import PlpecError, warn
from plpec.execution.backend import Backend
from plpec.execution.meter import Meter
from plpec.execution.session import Placed
from plpec.ir.circuit import Circuit
from plpec.ir.layer import rzz_in
from plpec.ir.rzz import at_right_angles
from plpec.learning.learner import Learner
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, noise_of
from plpec.workflows.inputs import Inputs
from plpec.workflows.placement import place, require_own_qubits


@dataclass
class Knowledge:
    """A call leaves here what it has learned, so that a `Campaign` can pass it to the next.

    Attributes:
        given: The user's model. It has the first claim to a circuit.
        learned: The model for all the circuits that the given one does not serve.
        learner: Holds the data behind that model, so that more can be added.
        age: Mitigation shots since it was learned.
        meter: The device time of the call.
        grows: Whether a circuit that no model serves is learned, rather than refused.
    """

    given: NoiseModel | None = None
    learned: NoiseModel | None = None
    learner: Learner | None = None
    age: int = 0
    meter: Meter = field(default_factory=Meter)
    grows: bool = False
    _learned_for: list[Circuit] = field(default_factory=list)
    _observed: set[int] = field(default_factory=set)

    @property
    def latest(self) -> NoiseModel | None:
        return self.given if self.learned is None else self.learned

    @property
    def noise(self) -> Noise | None:
        return None if self.latest is None else noise_of(self.latest)

    @property
    def _models(self) -> list[NoiseModel]:
        return [model for model in (self.given, self.learned) if model is not None]

    def model_for(self, placed: Sequence[Circuit]) -> NoiseModel | None:
        layers = {layer for circuit in placed for layer in circuit.unique_layers}
        for model in self._models:
            qubits = noise_of(model).provenance.qubits or placed[0].qubits
            if qubits == placed[0].qubits and layers.issubset(model):
                return model
        return None

    def place(self, inputs: Inputs, backend: Backend | None) -> Placed:
        """As a model has them if it can be; else afresh, followed by those learned for so far."""
        for model in self._models:
            require_own_qubits(noise_of(model), backend)  # placed afresh, it would seem to fit
            try:
                return place(inputs.circuits, inputs.observed, backend, noise_of(model))
            except PlpecError:
                if not self.grows:
                    raise
        if self.given is not None:
            warn("The model that was given does not serve this circuit, so another is learned.")
        circuits = [*self._learned_for, *inputs.circuits]
        placed, layout = place(circuits, self._observed | inputs.observed, backend, None)
        count = len(self._learned_for)
        return placed[count:] + placed[:count], layout

    def learns_for(self, inputs: Inputs) -> None:
        self._learned_for += inputs.circuits
        self._observed |= inputs.observed

    def warn_of_new_angles(self, placed: Sequence[Circuit]) -> None:
        """An optimiser that binds its rzz angles brings new layers to every call."""
        if self.learned is None:
            return
        new = {layer for circuit in placed for layer in circuit.unique_layers} - set(self.learned)
        known = {at_right_angles(layer) for layer in self.learned if rzz_in(layer)}
        if known.intersection(map(at_right_angles, new)):
            warn(
                "This circuit has the rzz gates of an earlier one at other angles, and each angle "
                "is learned separately. If the angle keeps changing, make it a Parameter and give "
                "its values with the call."
            )
