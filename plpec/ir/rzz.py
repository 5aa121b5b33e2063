"""The rzz gates of layers and circuits, for the code that is about that gate alone."""

from plpec.arrays import Floats
from plpec.ir.circuit import Circuit
from plpec.ir.layer import CorrectedLayer, Layer, clifford_form, cliffords_in, rzz_in
from plpec.ir.layer import angles_of as angles_of
from plpec.ir.layer import axes_of as axes_of
from plpec.ir.unfolding import unfolded as unfolded

at_right_angles = clifford_form


def has_rzz(circuit: Circuit) -> bool:
    return any(map(rzz_in, circuit.unique_layers))


def with_angles(layer: Layer, angles: Floats) -> CorrectedLayer:
    pairs = zip(rzz_in(layer), angles.tolist(), strict=True)
    rotated = (("rzz", gate.a, gate.b, angle) for gate, angle in pairs)
    return CorrectedLayer([*cliffords_in(layer), *rotated], meant=layer)
