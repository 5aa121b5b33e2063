"""Layout and routing on a graph of qubits, for a device that has no SDK to do them."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from plpec.errors import PlpecError
from plpec.ir.circuit import Circuit, edges_of, identity_slots, on_qubits, tunables_of, used_qubits
from plpec.ir.layer import AnyGate, Gate, Layer, pair_gates

if TYPE_CHECKING:  # the functions import it, to keep `import plpec` quick
    import rustworkx

Pairs = Collection[tuple[int, int]]

SEARCH_STEPS = 10**6  # the search for an exact fit is exponential at worst; this stops it early


def default_layout(
    circuits: Sequence[Circuit], hint: dict[int, int], pairs: Pairs
) -> dict[int, int]:
    """What `Device.layout` gives by default, on a device that joins `pairs`."""
    if any(circuit.origin.laid_out for circuit in circuits):
        return {}
    if hint or all(_fits(circuit, pairs) for circuit in circuits):
        return hint
    return choose_layout(circuits, _qubit_count(pairs), pairs)


def default_route(circuit: Circuit, pairs: Pairs, device_name: str) -> Circuit:
    """What `Device.route` gives by default, on a device that joins `pairs`."""
    if _fits(circuit, pairs):
        return circuit
    if circuit.origin.laid_out or not _has_qubits(circuit, pairs):
        raise PlpecError(
            f"The circuit's layout does not fit the edges of {device_name}. Give a circuit "
            "without a layout, and a model that was learned on this device."
        )
    return route(circuit, _qubit_count(pairs), pairs)


def choose_layout(circuits: Sequence[Circuit], width: int, pairs: Pairs) -> dict[int, int]:
    """An exact fit if there is one, else a compact patch for the router to work in.

    The device has qubits 0 to `width` − 1, joined by `pairs`. One layout serves all the circuits.

    >>> import plpec
    >>> choose_layout([plpec.as_circuit("CZ 0 1 0 2\\n")], 3, [(0, 1), (1, 2)])[0]
    1
    """
    import rustworkx

    qubits = sorted({qubit for circuit in circuits for qubit in circuit.qubits})
    if len(qubits) > width:
        raise PlpecError(f"The circuit uses {len(qubits)} qubits, and the device has {width}.")
    joined = edges_of(layer for circuit in circuits for layer in circuit.unique_layers)
    chip = _graph(width, pairs)
    wanted = _graph(len(qubits), [(qubits.index(a), qubits.index(b)) for a, b in joined])
    fits = rustworkx.graph_vf2_mapping(
        chip, wanted, subgraph=True, induced=False, id_order=False, call_limit=SEARCH_STEPS
    )
    fit = next(fits, None)
    if fit:
        return {qubits[column]: place for place, column in sorted(fit.items())}
    distances = rustworkx.graph_distance_matrix(chip, null_value=width)
    centre = distances.sum(1).argmin()
    nearest = distances[centre].argsort(kind="stable")
    return dict(zip(qubits, nearest.tolist(), strict=False))


def route(circuit: Circuit, width: int, pairs: Pairs) -> Circuit:
    """The circuit with each gate on unconnected qubits replaced by: swaps, the gate, swaps back.

    Every layer leaves the qubits where it found them. So it is routed alike wherever it stands,
    and a deeper circuit of the same layers has no further layer to learn.
    """
    chip = _graph(width, pairs)
    routed = {layer: _routed_layer(layer, chip) for layer in circuit.unique_layers}
    layers = tuple(step for layer in circuit.layers for step in routed[layer])
    qubits = sorted(set(circuit.qubits).union(*(layer.qubits for layer in set(layers))))
    # The old slots stand between the layers' replacements; the slots within those are empty.
    times = np.cumsum([0, *(len(routed[layer]) for layer in circuit.layers)])
    columns = np.searchsorted(qubits, circuit.qubits)
    slots = identity_slots(len(layers) + 1, len(qubits))
    slots[np.ix_(times, columns)] = circuit.slots
    tunables = {(int(times[time]), q): gate for (time, q), gate in tunables_of(circuit).items()}
    return replace(circuit, qubits=tuple(qubits), layers=layers, slots=slots, _tunables=tunables)


def rerouted(circuit: Circuit, routed: Circuit, ends: Mapping[int, int]) -> Circuit:
    """What `Device.route` returns, when another router has turned `circuit` into `routed`.

    That router's swaps took device qubit q to `ends[q]`. The result's `outputs` follow them, so
    that observables are read in the right place, and the device's unused qubits are dropped.

    >>> import plpec
    >>> circuit, routed = plpec.as_circuit("H 0\\n"), plpec.as_circuit("H 0\\nSWAP 0 1\\n")
    >>> rerouted(circuit, routed, {0: 1, 1: 0}).outputs
    {0: 1}
    """
    starts = circuit.outputs or {qubit: qubit for qubit in circuit.qubits}
    outputs = {qubit: ends[start] for qubit, start in starts.items()}
    kept = used_qubits(routed) | set(outputs.values())
    return replace(on_qubits(routed, kept), outputs=outputs)


def _qubit_count(pairs: Pairs) -> int:
    return max(map(max, pairs)) + 1


def _has_qubits(circuit: Circuit, pairs: Pairs) -> bool:
    return {qubit for pair in pairs for qubit in pair}.issuperset(circuit.qubits)


def _fits(circuit: Circuit, pairs: Pairs) -> bool:
    return _has_qubits(circuit, pairs) and edges_of(circuit.unique_layers).issubset(pairs)


def _routed_layer(layer: Layer, chip: "rustworkx.PyGraph[None, None]") -> list[Layer]:
    """The gates that are on edges, as one layer; then each distant gate in turn."""
    distant = [gate for gate in pair_gates(layer) if not chip.has_edge(gate[1], gate[2])]
    if not distant:
        return [layer]
    near = [gate for gate in layer.gates if gate not in distant]
    steps = [Layer(near)] if near else []
    for far in distant:
        *approach, _ = _shortest_path(chip, far[1], far[2])
        swaps = [cx for pair in itertools.pairwise(approach) for cx in _swap(*pair)]
        moved = cast("AnyGate", (far[0], approach[-1], *far[2:]))
        gates: list[AnyGate] = [*swaps, moved, *reversed(swaps)]
        steps += [Layer([gate]) for gate in gates]
    return steps


def _shortest_path(chip: "rustworkx.PyGraph[None, None]", a: int, b: int) -> list[int]:
    import rustworkx

    paths = rustworkx.dijkstra_shortest_paths(chip, a, target=b)
    if b not in paths:
        raise PlpecError(
            f"No path of edges joins the device's qubits {a} and {b}. Use fewer qubits, or "
            "give the device all its edges."
        )
    return list(paths[b])


def _swap(a: int, b: int) -> list[Gate]:
    return [("cx", a, b), ("cx", b, a), ("cx", a, b)]


def _graph(size: int, edges: Pairs) -> "rustworkx.PyGraph[None, None]":
    import rustworkx

    graph: rustworkx.PyGraph[None, None] = rustworkx.PyGraph()
    graph.add_nodes_from([None] * size)
    graph.add_edges_from_no_data(sorted(edges))
    return graph
