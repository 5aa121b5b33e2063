"""Layout and routing on a Cirq device whose qubits are numbered 0, 1, 2, …"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import cirq
import networkx
import rustworkx

from plpec.errors import PlpecError
from plpec.execution.batch import untouched
from plpec.ir.circuit import Circuit, edges_of, on_qubits
from plpec_cirq import compiler, decompose
from plpec_cirq.frontend import read_circuit

Pairs = Collection[tuple[int, int]]


def choose_layout(circuits: Sequence[Circuit], width: int, pairs: Pairs) -> dict[int, int]:
    """An exact fit if there is one, else a compact patch for the router to work in."""
    qubits = sorted({qubit for circuit in circuits for qubit in circuit.qubits})
    if len(qubits) > width:
        raise PlpecError(f"The circuit uses {len(qubits)} qubits, and the device has {width}.")

    def graph(size: int, edges: Pairs) -> "rustworkx.PyGraph[None, None]":
        made: rustworkx.PyGraph[None, None] = rustworkx.PyGraph()
        made.add_nodes_from([None] * size)
        made.add_edges_from_no_data(sorted(edges))
        return made

    joined = edges_of(layer for circuit in circuits for layer in circuit.unique_layers)
    chip, wanted = (
        graph(width, pairs),
        graph(len(qubits), [(qubits.index(a), qubits.index(b)) for a, b in joined]),
    )
    fits = rustworkx.graph_vf2_mapping(
        chip, wanted, subgraph=True, induced=False, id_order=False, call_limit=10**6
    )
    if fit := next(fits, None):
        return {qubits[k]: place for place, k in sorted(fit.items())}
    distances = rustworkx.graph_distance_matrix(chip, null_value=width)
    nearest = distances[distances.sum(1).argmin()].argsort(kind="stable")
    return dict(zip(qubits, nearest.tolist(), strict=False))


def route(circuit: Circuit, pairs: Pairs) -> Circuit:
    """A circuit on device qubits, with swaps added and each gate made like cz."""
    line = [cirq.LineQubit(qubit) for qubit in circuit.qubits]
    graph = networkx.Graph([(cirq.LineQubit(a), cirq.LineQubit(b)) for a, b in sorted(pairs)])
    if networkx.is_connected(patch := graph.subgraph(line)):
        graph = patch
    (plain,) = compiler.circuits(untouched(circuit), line)
    in_place = cirq.HardCodedInitialMapper({node: node for node in graph})
    routed, _, moved = cirq.RouteCQC(graph).route_circuit(plain[:-1], initial_mapper=in_place)
    result = read_circuit(cirq.Circuit(_lowered(op.untagged) for op in routed.all_operations()))
    outputs = {
        qubit: moved[cirq.LineQubit(start)].x for qubit, start in (circuit.outputs or {}).items()
    }
    return replace(on_qubits(result, {*result.qubits, *outputs.values()}), outputs=outputs)


def _lowered(operation: cirq.Operation) -> list[cirq.Operation]:
    if len(operation.qubits) == 1 or operation.gate in (cirq.CZ, cirq.CNOT):
        return [operation]
    return decompose.on_cz(operation)
