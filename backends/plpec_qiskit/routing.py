"""Layout and routing by Qiskit's transpiler, on the part of a device that works."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CXGate, CYGate, CZGate, ECRGate, UGate
from qiskit.transpiler import InstructionProperties, Target, TranspilerError

from plpec.errors import PlpecError
from plpec.execution.batch import untouched
from plpec.ir.circuit import Circuit, on_qubits, used_qubits
from plpec.ir.gates import KINDS
from plpec.ir.layer import Gate
from plpec_qiskit.compiler import gate_circuit
from plpec_qiskit.frontend import read_circuit


def _error(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    return getattr(target[name].get(qubits), "error", None) or 0


def live_gates(target: Target) -> dict[tuple[int, int], list[Gate]]:
    """The Clifford gates on each edge, best first. A dead edge is listed with error 1."""
    readable = {
        qubit
        for qubit in range(target.num_qubits)
        if target.instruction_supported("measure", (qubit,))
        and _error(target, "measure", (qubit,)) < 0.5
    }
    found: dict[tuple[int, int], list[Gate]] = {}
    listed = [(name, *pair) for name in target if name in KINDS for pair in target[name] if pair]
    for name, a, b in sorted(listed, key=lambda gate: (_error(target, gate[0], gate[1:]), gate)):
        if _error(target, name, (a, b)) < 1 and {a, b} <= readable:
            found.setdefault((min(a, b), max(a, b)), []).append((name, a, b))
    return found


def _working_part(target: Target) -> Target:
    live, qubits = live_gates(target), [(qubit,) for qubit in range(target.num_qubits)]
    errors = {
        edge: InstructionProperties(error=_error(target, best[0], best[1:]))
        for edge, (best, *_) in live.items()
    }
    part = Target(num_qubits=target.num_qubits)
    for gate in (CXGate(), CYGate(), CZGate(), ECRGate()):
        part.add_instruction(gate, errors | {edge[::-1]: error for edge, error in errors.items()})
    part.add_instruction(UGate(*map(Parameter, "abc")), dict.fromkeys(qubits))
    part.add_instruction(
        Measure(), {q: InstructionProperties(error=_error(target, "measure", q)) for q in qubits}
    )
    return part


def _transpiled(circuit: QuantumCircuit, target: Target, **options: object) -> QuantumCircuit:
    try:
        return transpile(circuit, target=_working_part(target), seed_transpiler=0, **options)
    except TranspilerError as error:
        raise PlpecError(
            f"The circuit does not fit the device's working qubits: {error.message}"
        ) from error


def choose_layout(circuits: Sequence[Circuit], target: Target) -> dict[int, int]:
    """One layout for all the circuits, by their gates' and readouts' errors."""
    qubits = sorted({qubit for circuit in circuits for qubit in circuit.qubits})
    column, sketch = {qubit: k for k, qubit in enumerate(qubits)}, QuantumCircuit(len(qubits))
    longest = max(circuits, key=lambda circuit: len(circuit.layers))
    others = [
        layer for circuit in circuits if circuit is not longest for layer in circuit.unique_layers
    ]
    for layer in [*longest.layers, *dict.fromkeys(others)]:
        for _, a, b in layer.gates:
            sketch.cx(column[a], column[b])
            sketch.u(1, 1, 1, [column[a], column[b]])  # so that nothing cancels
    sketch.measure_all()
    layout = _transpiled(sketch, target, optimization_level=2).layout
    return dict(zip(qubits, layout.initial_index_layout(filter_ancillas=True), strict=True))


def route(circuit: Circuit, target: Target) -> Circuit:
    """The circuit with swaps added and each gate made like cx. None is cancelled."""
    whole, angles = QuantumCircuit(target.num_qubits), untouched(circuit).angles()[0]
    for slot, layer in zip(angles, (*circuit.layers, None), strict=True):
        for column in np.flatnonzero(slot.any(1)):
            whole.u(*slot[column], circuit.qubits[column])
        for kind, a, b in () if layer is None else layer.gates:
            whole.compose(gate_circuit(kind), [a, b], inplace=True)
    routed = _transpiled(
        whole, target, optimization_level=0, initial_layout=list(range(target.num_qubits))
    )
    moved = routed.layout.final_index_layout()
    starts: Mapping[int, int] = circuit._outputs or {qubit: qubit for qubit in circuit.qubits}
    outputs = {qubit: moved[start] for qubit, start in starts.items()}
    result = read_circuit(routed)
    return replace(on_qubits(result, used_qubits(result) | set(outputs.values())), _outputs=outputs)
