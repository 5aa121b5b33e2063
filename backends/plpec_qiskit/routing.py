"""Layout and routing by Qiskit's transpiler, on the part of a device that works."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CXGate, CYGate, CZGate, ECRGate, UGate
from qiskit.transpiler import InstructionProperties, Target, TranspilerError

from plpec import Circuit, PlpecError
from plpec.extend import rerouted, untouched
from plpec_qiskit.compiler import cliffords_in, gate_circuit
from plpec_qiskit.frontend import read_circuit
from plpec_qiskit.gateset import LIKE_CZ, GateSet, error_of


def _working_part(gates: GateSet, qubits: Sequence[int], avoid: Collection[int] = ()) -> Target:
    """A target whose qubit k is `qubits[k]`, with the live edges that touch none of `avoid`."""
    index = {qubit: k for k, qubit in enumerate(qubits)}
    errors = {
        (index[a], index[b]): InstructionProperties(error=error)
        for (a, b), error in gates.errors.items()
        if a not in avoid and b not in avoid
    }
    readouts = {
        (k,): InstructionProperties(error=error_of(gates.target, "measure", (qubit,)))
        for qubit, k in index.items()
    }
    part = Target(num_qubits=len(qubits))
    for gate in (CXGate(), CYGate(), CZGate(), ECRGate()):
        part.add_instruction(gate, errors | {edge[::-1]: error for edge, error in errors.items()})
    part.add_instruction(UGate(*map(Parameter, "abc")), dict.fromkeys(readouts))
    part.add_instruction(Measure(), readouts)
    return part


def _transpiled(circuit: QuantumCircuit, part: Target, **options: object) -> QuantumCircuit:
    try:
        return transpile(circuit, target=part, seed_transpiler=0, **options)
    except TranspilerError as error:
        raise PlpecError(
            f"The circuit does not fit the device's working qubits: {error.message}"
        ) from error


def choose_layout(
    circuits: Sequence[Circuit], gates: GateSet, avoid: Collection[int] = ()
) -> dict[int, int]:
    """One layout for all the circuits, by their gates' and readouts' errors."""
    qubits = sorted({qubit for circuit in circuits for qubit in circuit.qubits})
    column, sketch = {qubit: k for k, qubit in enumerate(qubits)}, QuantumCircuit(len(qubits))
    longest = max(circuits, key=lambda circuit: len(circuit.layers))
    others = [
        layer for circuit in circuits if circuit is not longest for layer in circuit.unique_layers
    ]
    for layer in [*longest.layers, *dict.fromkeys(others)]:
        for _, a, b in cliffords_in(layer):
            sketch.cx(column[a], column[b])
            sketch.u(1, 1, 1, [column[a], column[b]])  # so that nothing cancels
    sketch.measure_all()
    allowed = [qubit for qubit in range(gates.target.num_qubits) if qubit not in avoid]
    layout = _transpiled(sketch, _working_part(gates, allowed, avoid), optimization_level=2).layout
    chosen = layout.initial_index_layout(filter_ancillas=True)
    return {qubit: allowed[k] for qubit, k in zip(qubits, chosen, strict=True)}


def route(circuit: Circuit, gates: GateSet, avoid: Collection[int] = ()) -> Circuit:
    """The circuit with swaps added and each gate made like cx. None is cancelled."""
    everywhere = list(range(gates.target.num_qubits))
    routed = _transpiled(
        _written(circuit, len(everywhere)),
        _working_part(gates, everywhere, avoid),
        optimization_level=0,
        initial_layout=everywhere,
    )
    ends = dict(enumerate(routed.layout.final_index_layout()))
    return rerouted(circuit, read_circuit(routed), ends)


def lowered(circuit: Circuit) -> Circuit:
    """The circuit with each gate made like cx, for a device on which any pair can take one."""
    whole = _written(circuit, circuit.qubits[-1] + 1)
    result = read_circuit(transpile(whole, basis_gates=["u", *LIKE_CZ], optimization_level=0))
    return replace(circuit, layers=result.layers, slots=result.slots[:, list(circuit.qubits)])


def _written(circuit: Circuit, width: int) -> QuantumCircuit:
    whole, angles = QuantumCircuit(width), untouched(circuit).angles()[0]
    for slot, layer in zip(angles, (*circuit.layers, None), strict=True):
        for column in np.flatnonzero(slot.any(1)):
            whole.u(*slot[column], circuit.qubits[column])
        for kind, a, b in () if layer is None else cliffords_in(layer):
            whole.compose(gate_circuit(kind), [a, b], inplace=True)
    return whole
