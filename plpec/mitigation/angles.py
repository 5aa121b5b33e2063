"""An over-rotation ε is removed by asking the device for θ − ε, at no cost in γ."""

from dataclasses import replace

from plpec.arrays import Floats
from plpec.ir.circuit import Circuit
from plpec.ir.gates.rzz import RIGHT_ANGLE
from plpec.ir.layer import Layer, angles_of, rotations_in
from plpec.ir.rzz import with_angles
from plpec.noise.model import Noise
from plpec.statistics import spread

SMALLEST_ANGLE = 1e-6  # a device's range leaves out 0
CLEAR_SIGMAS = 3


def with_corrected_angles(circuit: Circuit, noise: Noise) -> Circuit:
    if not noise.over_rotations:
        return circuit
    layers = filter(rotations_in, circuit.unique_layers)
    asked = {layer: with_angles(layer, _asked(layer, noise)) for layer in layers}
    return replace(circuit, layers=tuple(asked.get(layer, layer) for layer in circuit.layers))


def _asked(layer: Layer, noise: Noise) -> Floats:
    return (angles_of(layer) - noise.over_rotation(layer).angles).clip(SMALLEST_ANGLE, RIGHT_ANGLE)


def uncorrected_angles(circuit: Circuit, noise: Noise) -> list[str]:
    """A warning for each layer in which θ − ε is clearly outside a device's range."""
    warnings = []
    for layer in filter(rotations_in, circuit.unique_layers):
        over = noise.over_rotation(layer)
        errors = 0 if over.deviations is None else spread(over.deviations)
        left = abs(_asked(layer, noise) + over.angles - angles_of(layer))
        if (left > CLEAR_SIGMAS * errors + SMALLEST_ANGLE).any():
            gate = rotations_in(layer)[left.argmax()]
            warnings.append(
                f"No angle from 0 to π/2 makes up for the over-rotation of {gate}, "
                f"so {left.max():.2g} of it is left. Values may be biased; do without fractional."
            )
    return warnings
