"""Routing on a Cirq device whose qubits are numbered 0, 1, 2, …"""

from collections.abc import Collection

import cirq
import networkx

from plpec import Circuit
from plpec.extend import rerouted, untouched
from plpec_cirq import compiler, decompose
from plpec_cirq.frontend import read_circuit

Pairs = Collection[tuple[int, int]]


def route(circuit: Circuit, pairs: Pairs) -> Circuit:
    """A circuit on device qubits, with swaps added and each gate made like cz."""
    line = [cirq.LineQubit(qubit) for qubit in circuit.qubits]
    graph = networkx.Graph([(cirq.LineQubit(a), cirq.LineQubit(b)) for a, b in sorted(pairs)])
    patch = graph.subgraph(line)
    if networkx.is_connected(patch):
        graph = patch
    (plain,) = compiler.circuits(untouched(circuit), line)
    in_place = cirq.HardCodedInitialMapper({node: node for node in graph})
    routed, _, moved = cirq.RouteCQC(graph).route_circuit(plain[:-1], initial_mapper=in_place)
    result = read_circuit(cirq.Circuit(_lowered(op.untagged) for op in routed.all_operations()))
    return rerouted(circuit, result, {start.x: end.x for start, end in moved.items()})


def _lowered(operation: cirq.Operation) -> list[cirq.Operation]:
    if len(operation.qubits) == 1 or operation.gate in (cirq.CZ, cirq.CNOT):
        return [operation]
    return decompose.on_cz(operation)
