"""Placing circuits with rzz gates by layouts and routers that know only Clifford gates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from plpec.compile.fusing import pairs_fused
from plpec.execution.device import Device
from plpec.ir.circuit import Circuit, relabelled
from plpec.ir.rzz import has_rzz, unfolded


def layout_on(device: Device, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
    return device.layout([unfolded(circuit) for circuit in circuits], hint)


def placed_on(device: Device, circuit: Circuit, layout: Mapping[int, int]) -> Circuit:
    """`device.placed`. A circuit that the router leaves alone keeps its layers."""
    has_own_router = getattr(device.route, "__func__", None) is not Device.route
    if not has_rzz(circuit) or not has_own_router:  # plpec's router moves an rzz whole
        return device.placed(circuit, layout)
    plain = unfolded(circuit)
    routed, unrouted = device.placed(plain, layout), relabelled(plain, layout)
    same_gates = (routed.qubits, routed.layers) == (unrouted.qubits, unrouted.layers)
    if same_gates and np.array_equal(routed.slots, unrouted.slots):
        return replace(relabelled(circuit, layout), outputs=routed.outputs)
    return pairs_fused(routed)
