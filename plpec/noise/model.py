"""A device's noise as the engine holds it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from plpec.arrays import Floats
from plpec.errors import PlpecError, listing, real
from plpec.ir.layer import Layer, is_clifford_layer, is_dynamic, non_clifford_names, rotations_in
from plpec.ir.pauli import X
from plpec.noise.generators import Generators
from plpec.noise.provenance import Provenance


class MissingLayer(PlpecError, KeyError):
    def __init__(self, layer: Layer, known: Iterable[Layer] = ()) -> None:
        super().__init__(layer, tuple(known))

    def __str__(self) -> str:
        layer, known = self.args
        advice = "Learn from this circuit, or add barriers so that its layers are the model's."
        if is_dynamic(layer):
            advice = "Learn from this circuit: a layer includes its feed-forward's conditions."
        names = non_clifford_names(known)
        if names and is_clifford_layer(layer):
            advice = (
                f"Its {names} layers serve only with fractional=True; else learn from this circuit."
            )
        for alike in (each for each in known if str(each) == str(layer) and rotations_in(each)):
            advice = f"In full, they are {layer!r:.200} and {alike!r:.200}. Make the angles equal."
        listed = listing(known, 4) or "none"
        return f"The noise model lacks the layer {layer}; it has {listed}. {advice}"


@dataclass(frozen=True, eq=False)
class OverRotation:
    """The errors ε in a layer's angles: asked for θ, a rotation turns by θ + ε."""

    angles: Floats  # ε for each of `rotations_in(layer)`
    deviations: Floats | None = None  # (replicas, gates), as for `Generators`

    @classmethod
    def of(cls, layer: Layer, given: Iterable[tuple[object, object]]) -> "OverRotation":
        """Read pairs of qubits, each with its ε. A gate that is left out has ε = 0."""
        pairs = [set(gate.qubits) for gate in rotations_in(layer)]
        angles = np.full(len(pairs), np.nan)
        for pair, angle in given:
            if not isinstance(pair, tuple) or set(pair) not in pairs:
                name = non_clifford_names([layer]) or "rotation"
                raise PlpecError(
                    f"The layer {layer} has no {name} on {pair}. Name one's two qubits."
                )
            gate = pairs.index(set(pair))
            if not np.isnan(angles[gate]):
                raise PlpecError(f"The over-rotation on {pair} is given twice. Keep one.")
            angles[gate] = real("An over-rotation", angle)
        return cls(np.nan_to_num(angles))


@dataclass(frozen=True, eq=False)
class Noise:
    """The generators that act before each layer, after preparation and before readout."""

    layers: Mapping[Layer, Generators]
    preparation: Generators | None = None
    readout: Generators | None = None
    provenance: Provenance = field(default_factory=Provenance)
    over_rotations: Mapping[Layer, OverRotation] = field(default_factory=dict)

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

    def over_rotation(self, layer: Layer) -> OverRotation:
        if layer in self.over_rotations:
            return self.over_rotations[layer]
        return OverRotation(np.zeros(len(rotations_in(layer))))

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
