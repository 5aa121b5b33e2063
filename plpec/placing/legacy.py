"""Finding the placement that a saved or planted model was made for, in any release."""

from collections.abc import Iterator, Sequence

from plpec.compile.arrangements import arrangements, as_released
from plpec.execution.device import Device
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.noise.model import Noise
from plpec.placing.candidates import periodic_routings
from plpec.placing.fractional import layout_on, placed_on


def in_layers(planted: set[Layer], circuit: Circuit, preferred: Circuit) -> Circuit:
    """The `preferred` arrangement of the circuit, unless another suits the planted noise better."""
    if not planted or planted.issuperset(preferred.unique_layers):
        return preferred
    for arrangement in arrangements(circuit):
        if planted.issuperset(arrangement.unique_layers):
            return arrangement
    options = preferred, as_released(circuit)
    return max(options, key=lambda option: len(planted.intersection(option.unique_layers)))


def layout_as_learned(
    circuits: Sequence[Circuit], device: Device, hint: dict[int, int]
) -> dict[int, int]:
    """The device's layout for a model. The device sees the layers that the first release gave."""
    return layout_on(device, [as_released(circuit) for circuit in circuits], hint)


def served_by(noise: Noise, circuit: Circuit, layout: dict[int, int], device: Device) -> Circuit:
    """The first placement that the model covers; else the nearest, for the caller to refuse."""
    learned = set(noise.provenance.qubits)

    def lacking(option: Circuit) -> tuple[int, int]:
        layers = sum(layer not in noise.layers for layer in option.unique_layers)
        return layers, len(set(option.qubits) - learned) if learned else 0

    tried = []
    for option in _placements(circuit, layout, device):
        if not any(lacking(option)):
            return option
        tried.append(option)
    return min(tried, key=lacking)


def _placements(circuit: Circuit, layout: dict[int, int], device: Device) -> Iterator[Circuit]:
    """Every way in which this release or an earlier one may have placed the circuit."""
    for arrangement in arrangements(circuit):
        yield placed_on(device, arrangement, layout)
        yield from periodic_routings(arrangement, layout, device)
