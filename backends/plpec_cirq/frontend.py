"""Cirq circuits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import cirq
import numpy as np

from plpec.errors import PlpecError, listing
from plpec.ir.blocks import Step
from plpec.ir.builder import MAX_NESTING, Builder, check_size, refuse
from plpec.ir.circuit import Circuit
from plpec.ir.lowering import clifford_steps

GATES = {
    "cx": cirq.CNOT,
    "cz": cirq.CZ,
    "swap": cirq.SWAP,
    "iswap": cirq.ISWAP,
    "iswap_dag": cirq.ISWAP_INV,
}


def read_circuit(source: cirq.AbstractCircuit) -> Circuit:
    """`LineQubit(k)` is qubit k. Other qubits are numbered in their sorted order."""
    if not isinstance(source, cirq.AbstractCircuit):
        raise PlpecError(f"Cannot use {type(source).__name__} as a circuit. Give a cirq.Circuit.")
    if names := cirq.parameter_names(source):
        raise PlpecError(
            f"The circuit has unbound parameters: {listing(sorted(names))}. Use "
            "cirq.resolve_parameters."
        )
    qubits = sorted(source.all_qubits())
    if any(qubit.dimension != 2 for qubit in qubits):
        raise PlpecError("The circuit has qudits. plpec takes qubits only.")
    lined = all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in qubits)
    index = {qubit: qubit.x if lined else k for k, qubit in enumerate(qubits)}
    check_size(max(index.values(), default=0), _size(source))
    builder = Builder(list(index.values()))
    if any(isinstance(op.untagged, cirq.CircuitOperation) for op in source.all_operations()):
        source = cirq.unroll_circuit_op(source, deep=True, tags_to_check=None)
    for moment in source:
        for operation in moment:
            _feed(builder, operation.untagged, index, 0)
        builder.barrier()
    return replace(builder.build(), _names=index)


def _size(source: cirq.AbstractCircuit) -> int:
    operations = (operation.untagged for operation in source.all_operations())
    return sum(
        abs(op.repetitions) * _size(op.circuit) if isinstance(op, cirq.CircuitOperation) else 1
        for op in operations
    )


def _feed(
    builder: Builder, operation: cirq.Operation, index: Mapping[cirq.Qid, int], depth: int
) -> None:
    qubits = [index[qubit] for qubit in operation.qubits]
    if cirq.control_keys(operation):
        raise refuse(str(operation), "it is classical control")
    if isinstance(operation.gate, cirq.MeasurementGate):
        for qubit in qubits:
            builder.measure(qubit)
    elif isinstance(operation.gate, cirq.ResetChannel):
        builder.reset(qubits[0])
    elif not qubits or isinstance(operation.gate, cirq.IdentityGate | cirq.WaitGate):
        return
    elif not cirq.has_unitary(operation) or depth > MAX_NESTING:
        raise refuse(str(operation), "it is not a unitary gate (noise belongs in the backend)")
    elif len(qubits) <= 2 and not np.isfinite(cirq.unitary(operation)).all():
        raise refuse(str(operation), "one of its angles is not finite")
    elif len(qubits) <= 2:
        builder.add(list(_steps(operation, index)))
    else:
        parts = cirq.decompose_once(operation, None)
        if parts is None:
            parts = cirq.quantum_shannon_decomposition(
                list(operation.qubits), cirq.unitary(operation)
            )
        for part in cirq.flatten_to_ops(parts):
            _feed(builder, part.untagged, index, depth + 1)


def _steps(operation: cirq.Operation, index: Mapping[cirq.Qid, int]) -> Iterator[Step]:
    qubits, gate = [index[qubit] for qubit in operation.qubits], operation.gate
    if len(qubits) == 1:
        yield cirq.unitary(operation).astype(complex), qubits[0]
    elif kind := next((kind for kind, known in GATES.items() if gate == known), None):
        yield kind, qubits[0], qubits[1]
    elif steps := clifford_steps(cirq.unitary(operation), *qubits):
        yield from steps
    else:
        a, b = operation.qubits
        if isinstance(gate, cirq.ZZPowGate):  # as in the paper; this form keeps light cones narrow
            parts = [cirq.CNOT(a, b), cirq.Z(b) ** gate.exponent, cirq.CNOT(a, b)]
        else:
            parts = cirq.two_qubit_matrix_to_cz_operations(
                a, b, cirq.unitary(operation), allow_partial_czs=False
            )
        for part in parts:
            yield from _steps(part, index)
