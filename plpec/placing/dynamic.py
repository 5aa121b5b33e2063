"""Placing dynamic circuits with layouts and routers that know only unitary gates."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

from plpec.compile.routing import default_route
from plpec.errors import PlpecError
from plpec.execution.device import Device
from plpec.ir.circuit import Circuit, Site, assembled, gates_of, tunables_of
from plpec.ir.dynamic import dynamic_layers
from plpec.ir.layer import Layer, is_dynamic
from plpec.ir.tunable import Local


def without_dynamic_layers(circuit: Circuit) -> Circuit:
    """The circuit with an empty layer in place of each dynamic one."""
    if not circuit.is_dynamic:
        return circuit
    layers = tuple(Layer([]) if is_dynamic(layer) else layer for layer in circuit.layers)
    return replace(circuit, layers=layers)


def routed_in_place(
    circuit: Circuit, device: Device, route: Callable[[Circuit], Circuit]
) -> Circuit:
    """Route a circuit that is on the device's qubits, so that each is measured where it started.

    Swaps are undone at once, which also keeps the layers of all rounds equal. The device's `route`
    then only has to rewrite each unitary stretch in its own gates.
    """
    edges = device.working_edges()
    if edges:
        circuit = default_route(circuit, edges, device.name)
    times = list(dynamic_layers(circuit))
    bounds = itertools.pairwise([-1, *times, len(circuit.layers)])
    stretches = [_stretch(circuit, last + 1, following) for last, following in bounds]
    routed = [route(each) if each.layers else each for each in stretches]
    if any(start != end for each in routed for start, end in (each.outputs or {}).items()):
        raise PlpecError(
            f"The router of {device.name} moves the qubits of this dynamic circuit. Put its gates "
            "on the device's edges."
        )
    return _joined(circuit, routed, [circuit.layers[time] for time in times])


def _stretch(circuit: Circuit, first: int, last: int) -> Circuit:
    """The slots from `first` to `last`, with the layers between them."""
    tunables = tunables_of(circuit).items()
    return replace(
        circuit,
        layers=circuit.layers[first:last],
        slots=circuit.slots[first : last + 1],
        outputs=None,
        _tunables={(t - first, q): gate for (t, q), gate in tunables if first <= t <= last},
    )


def _joined(circuit: Circuit, stretches: Sequence[Circuit], between: Sequence[Layer]) -> Circuit:
    layers: list[Layer] = []
    gates: dict[Site, Local] = {}
    for k, stretch in enumerate(stretches):
        gates |= {(len(layers) + t, q): gate for (t, q), gate in gates_of(stretch).items()}
        layers += [*stretch.layers, *between[k : k + 1]]
    qubits = tuple(sorted(set(circuit.qubits).union(*(each.qubits for each in stretches))))
    new = assembled(qubits, tuple(layers), gates)
    return replace(
        circuit, qubits=qubits, layers=new.layers, slots=new.slots, _tunables=tunables_of(new)
    )
