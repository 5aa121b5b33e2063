"""Layers that cover a whole chip."""

from typing import NamedTuple

from plpec.adapters.lookup import as_backend
from plpec.compile.layering import fewest_colours
from plpec.errors import PlpecError, qubit_listing, warn
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.device import as_device
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.layer import Layer


class Chip(NamedTuple):
    layers: list[Layer]
    lone_qubits: list[int]  # which work, but have no edge that does


def chip_layers(backend: object) -> list[Layer]:
    """A few layers that hold every working edge once, in the device's own gate, for `learn`.

    Heavy-hex takes three, and a square lattice four. A simulator gets cz gates on its `edges`.
    A warning names any working qubit that has no working edge: give `learn` those as `qubits=`.

    >>> sorted(map(str, chip_layers(as_backend("local", edges=[(0, 1), (1, 2), (2, 3)]))))
    ['[cz 0 1, cz 2 3]', '[cz 1 2]']
    """
    layers, lone = chip_of(as_backend(backend))
    if lone:
        warn(
            f"No working edge reaches {qubit_listing(lone)}, which these layers leave out. To "
            f"learn idle and readout errors there too, give learn qubits={lone}."
        )
    return layers


def chip_of(backend: Backend) -> Chip:
    device = as_device(backend)
    listed = checked_edges(backend.edges or ())
    edges = device.working_edges() or listed
    if not edges:
        raise PlpecError(
            f"{backend.name} lists no edges, so there is no chip to cover. Give a device such as "
            '"fake_fez", or as_backend(…, edges=[(0, 1), (1, 2)]), or a circuit to learn.'
        )
    colours = fewest_colours(edges)
    layers = [
        Layer(device.native_gate(*edge) for edge in edges if colours[edge] == colour)
        for colour in sorted(set(colours.values()))
    ]
    qubits = set(range(device.width or 0)).union(device.qubit_names, *listed)
    lone = [qubit for qubit in sorted(qubits.difference(*edges)) if _works(backend, qubit)]
    return Chip(layers, lone)


def _works(backend: Backend, qubit: int) -> bool:
    try:
        backend.check(Circuit((qubit,), (), identity_slots(1, 1)))
    except PlpecError:
        return False
    return True
