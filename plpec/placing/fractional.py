"""Placing circuits with rzz gates by layouts and routers that know only Clifford gates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from plpec.compile.fusing import fused, pairs_fused
from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.device import Device, as_device, require_rzz
from plpec.ir.circuit import Circuit, relabelled
from plpec.ir.gates import RZZ
from plpec.ir.layer import Layer, gates_in
from plpec.ir.rzz import has_rzz
from plpec.ir.unfolding import unfolded
from plpec.noise.model import Noise
from plpec.placing.dynamic import routed_in_place, without_dynamic_layers


def in_native_gates(circuits: Sequence[Circuit], backend: Backend | None) -> Sequence[Circuit]:
    """The circuits with their rotations fused into rzz, if the user asked the backend for that."""
    if as_device(backend).fractional:
        return [circuit if has_rzz(circuit) else fused(circuit) for circuit in circuits]
    if backend is not None and any(map(has_rzz, circuits)):
        require_rzz(backend)
    return circuits


def in_clifford_gates(circuit: Circuit) -> Circuit:
    """The circuit as a router sees it, with two Clifford gates for each rzz."""
    return unfolded(without_dynamic_layers(circuit))


def is_fractional(circuits: Sequence[Circuit]) -> bool:
    """Whether a router sees other gates than those that the circuits will run."""
    return any(map(has_rzz, circuits))


def layout_on(device: Device, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
    return device.layout(list(map(in_clifford_gates, circuits)), hint)


def placed_on(device: Device, circuit: Circuit, layout: Mapping[int, int]) -> Circuit:
    """The circuit laid out and routed. One that the router leaves alone keeps its layers."""
    has_own_router = getattr(device.route, "__func__", None) is not Device.route
    if circuit.is_dynamic and has_own_router:
        moved = relabelled(circuit, layout)
        return routed_in_place(moved, device, lambda stretch: placed_on(device, stretch, {}))
    if not has_rzz(circuit) or not has_own_router:  # plpec's router moves an rzz whole
        return device.placed(circuit, layout)
    plain = in_clifford_gates(circuit)
    routed, unrouted = device.placed(plain, layout), relabelled(plain, layout)
    same_gates = (routed.qubits, routed.layers) == (unrouted.qubits, unrouted.layers)
    if same_gates and np.array_equal(routed.slots, unrouted.slots):
        return replace(relabelled(circuit, layout), outputs=routed.outputs)
    return pairs_fused(routed)


def require_same_form(circuits: Sequence[Circuit], noise: Noise, lacking: Layer) -> None:
    """Name the cause if the model lacks a layer because only it, or only the circuit, has rzz."""
    model_has_rzz = any(gates_in(layer, RZZ) for layer in noise.layers)
    if model_has_rzz and not any(map(has_rzz, circuits)):
        raise PlpecError(
            f"The model is for native rzz gates, and lacks the layer {lacking}. Give "
            "fractional=True to as_backend or as_circuit (or --fractional), or learn a model "
            "without it."
        )
    if gates_in(lacking, RZZ) and not model_has_rzz:
        raise PlpecError(
            f"The model is for Clifford gates only, and lacks the layer {lacking}. Leave out "
            "fractional=True, or learn a model with it."
        )
