"""The rzz gates of layers and circuits, for the code that is about that gate alone."""

from plpec.arrays import Floats
from plpec.ir.circuit import Circuit
from plpec.ir.gates import RZZ, kind_of
from plpec.ir.layer import CorrectedLayer, Layer, gates_in, kinds_in


def has_rzz(circuit: Circuit) -> bool:
    return any(RZZ in kinds_in(layer) for layer in circuit.unique_layers)


def with_angles(layer: Layer, angles: Floats) -> CorrectedLayer:
    """Return the layer with these angles in place of those of its rzz gates."""
    pairs = zip(gates_in(layer, RZZ), angles.tolist(), strict=True)
    rotated = ((name, a, b, angle) for (name, a, b, _), angle in pairs)
    others = (gate for gate in layer.gates if kind_of(gate) is not RZZ)
    return CorrectedLayer([*others, *rotated], meant=layer)
