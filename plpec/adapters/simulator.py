"""A backend with planted noise."""

from collections.abc import Sequence

from plpec.errors import PlpecError, listing, warn
from plpec.execution.backend import Backend, Edges
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.noise.generators import Generators
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, noise_of


class Simulator(Backend):
    """A backend with planted noise, which stays on this side of `run`."""

    seconds_per_shot = 1e-5
    seconds_per_instance = 3e-4

    def __init__(self, name: str, noise: NoiseModel | None, edges: Edges | None) -> None:
        self._noise = Noise({}) if noise is None else noise_of(noise)
        parts = self._noise.parts()
        if negative := [key for key, part in parts.items() if (part.rates < 0).any()]:
            raise PlpecError(
                f"Cannot plant the negative rates of {negative[0]}: no device has them."
            )
        self.name, self.edges = name, edges

    def _settings(self) -> object:
        parts = self._noise.parts().items()
        return sorted((repr(key), sorted(part.terms())) for key, part in parts), self.edges

    def check(self, circuit: Circuit) -> None:
        bare = [layer for layer in circuit.unique_layers if layer not in self._noise.layers]
        if bare and self._noise.layers:
            warn(f"No noise is planted on the layer {listing(bare, 3)}, so it runs without any.")

    def _planted(self, part: Layer | str, qubits: Sequence[int]) -> Generators:
        """The noise of a layer, "preparation" or "readout", on the columns for `qubits`."""
        return self._noise.parts().get(part, Generators.summed()).restricted(qubits)
