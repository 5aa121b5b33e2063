"""The ways to run circuits on a device: by its own router, or period by period."""

import contextlib
from collections.abc import Iterator, Sequence

from plpec.compile.fusing import pairs_fused
from plpec.errors import PlpecError
from plpec.execution.device import Device
from plpec.ir.circuit import Circuit, edges_of, relabelled
from plpec.placing import periodic
from plpec.placing.fractional import is_fractional, layout_on, placed_on
from plpec.placing.layouts import Layout, best_layout, best_style
from plpec.placing.prices import Prices, log_seconds
from plpec.placing.stages import shapes_of, stages_of
from plpec.placing.swaps import STYLES, Patch, Style


def cheapest(circuits: Sequence[Circuit], device: Device) -> tuple[list[Circuit], Layout]:
    """The placed circuits with the least forecast device time, and their layout."""
    layout = layout_on(device, circuits, {})
    options = [([placed_on(device, circuit, layout) for circuit in circuits], layout)]
    if not any(_needs_swaps(circuit, layout, device) for circuit in circuits):
        return options[0]
    prices = Prices(device.calibration())
    with contextlib.suppress(PlpecError):  # a device may refuse all but its own routing
        options += _by_periods(circuits, layout, device, prices)
    return min(options, key=lambda option: _log_seconds(option[0], prices))


def periodic_routings(circuit: Circuit, layout: Layout, device: Device) -> Iterator[Circuit]:
    """All that `cheapest` may have made of the circuit on this layout, whatever the errors were."""
    edges = device.working_edges()
    if not edges or not _may_reroute(circuit):
        return
    layout = layout or {qubit: qubit for qubit in circuit.qubits}
    patch = periodic.patch_for(layout, edges)
    if patch is not None:
        for style in STYLES:
            yield _by_period(circuit, layout, patch, style, device)


def _by_period(
    circuit: Circuit, layout: Layout, patch: Patch, style: Style, device: Device
) -> Circuit:
    routed = device.placed(periodic.routed(circuit, layout, patch, style), {})
    return pairs_fused(routed) if is_fractional([circuit]) else routed


def _may_reroute(circuit: Circuit) -> bool:
    """Whether rerouting would lose no layout of the user's, record or noise of an empty layer."""
    if circuit.origin.laid_out or circuit.is_dynamic:
        return False
    return all(layer.gates for layer in circuit.unique_layers)


def _needs_swaps(circuit: Circuit, layout: Layout, device: Device) -> bool:
    edges = device.working_edges()
    return bool(edges) and not edges_of(relabelled(circuit, layout).unique_layers) <= set(edges)


def _by_periods(
    circuits: Sequence[Circuit], own: Layout, device: Device, prices: Prices
) -> Iterator[tuple[list[Circuit], Layout]]:
    if not all(map(_may_reroute, circuits)):
        return
    edges = device.working_edges()
    deepest = max(circuits, key=lambda circuit: len(circuit.layers))
    shapes = shapes_of(stages_of(deepest))
    unmoved = {qubit: qubit for circuit in circuits for qubit in circuit.qubits}
    found = best_layout(shapes, own or unmoved, edges, prices)
    # The device has the last word.
    layout = own if found is None else layout_on(device, circuits, found.layout)
    places = layout or unmoved
    patch = periodic.patch_for(places, edges)
    if patch is None:
        return
    if not any(_needs_swaps(circuit, layout, device) for circuit in circuits):
        yield [placed_on(device, circuit, layout) for circuit in circuits], layout
        return
    # `best_style` counts two gates for a rotation, so a native one needs every style priced.
    styles = STYLES if is_fractional(circuits) else [best_style(shapes, places, patch, prices)]
    for style in styles:
        yield [_by_period(c, places, patch, style, device) for c in circuits], layout


def log_gamma(circuit: Circuit, prices: Prices) -> float:
    edges = {layer: frozenset(edges_of([layer])) for layer in circuit.unique_layers}
    return prices.log_gamma([edges[layer] for layer in circuit.layers], circuit.qubits)


def _log_seconds(circuits: Sequence[Circuit], prices: Prices) -> float:
    distinct = {layer for circuit in circuits for layer in circuit.unique_layers}
    return log_seconds(len(distinct), (log_gamma(circuit, prices) for circuit in circuits))
