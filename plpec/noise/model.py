"""A device's noise as the engine holds it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from plpec.errors import PlpecError, listing
from plpec.ir.layer import Layer
from plpec.ir.pauli import X
from plpec.noise.generators import Generators
from plpec.noise.provenance import Provenance


class MissingLayer(PlpecError, KeyError):
    def __init__(self, layer: Layer, known: Iterable[Layer] = ()) -> None:
        super().__init__(layer, tuple(known))

    def __str__(self) -> str:
        layer, known = self.args
        return (
            f"The noise model lacks the layer {layer}; it has {listing(known, 4) or 'none'}. "
            "Learn from this circuit, or add barriers so that its layers are the model's."
        )


@dataclass(frozen=True, eq=False)
class Noise:
    """The generators that act before each layer, after preparation and before readout."""

    layers: Mapping[Layer, Generators]
    preparation: Generators | None = None
    readout: Generators | None = None
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        for name, flips in (("preparation", self.preparation), ("readout", self.readout)):
            if flips is not None and (flips.paulis.letters > X).any():
                raise PlpecError(f"The {name} channel flips bits, so give it X terms only.")

    @classmethod
    def none_on(cls, layers: Iterable[Layer]) -> "Noise":
        return cls({layer: Generators.summed() for layer in layers})

    def before(self, layer: Layer) -> Generators:
        if layer not in self.layers:
            raise MissingLayer(layer, self.layers)
        return self.layers[layer]

    def parts(self) -> dict[Layer | str, Generators]:
        """Each layer's generators, then those of "preparation" and "readout" if there are any."""
        parts: dict[Layer | str, Generators] = dict(self.layers.items())
        for name, flips in (("preparation", self.preparation), ("readout", self.readout)):
            if flips is not None:
                parts[name] = flips
        return parts


def is_after(side: str) -> bool:
    if side not in ("before", "after"):
        raise PlpecError(f"side must be 'before' or 'after' the layer's gates, not {side!r}.")
    return side == "after"
