"""Qiskit circuits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Barrier, BoxOp, ControlFlowOp, Delay, ForLoopOp, Gate, Measure, Reset
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError

from plpec.errors import PlpecError, listing
from plpec.ir.blocks import Step
from plpec.ir.builder import MAX_NESTING, Builder, check_size, refuse
from plpec.ir.circuit import Circuit
from plpec.ir.gates import KINDS
from plpec.ir.lowering import clifford_steps


def read_circuit(source: QuantumCircuit) -> Circuit:
    if not isinstance(source, QuantumCircuit):
        raise PlpecError(f"Cannot use {type(source).__name__} as a circuit. Give a QuantumCircuit.")
    if source.parameters:
        names = listing(parameter.name for parameter in source.parameters)
        raise PlpecError(f"The circuit has unbound parameters: {names}. Use assign_parameters.")
    builder = Builder(range(source.num_qubits))
    _feed(builder, source, range(source.num_qubits), 0)
    return replace(builder.build(), _laid_out=source.layout is not None)


def _feed(builder: Builder, source: QuantumCircuit, wires: Sequence[int], depth: int) -> None:
    if depth > MAX_NESTING:
        raise PlpecError(f"Gate definitions nest deeper than the limit of {MAX_NESTING}.")
    wire = dict(zip(source.qubits, wires, strict=True))
    for instruction in source.data:
        qubits = [wire[qubit] for qubit in instruction.qubits]
        # By type, since a file may give its own gates any name. Making the object is slow.
        operation = (
            None if instruction.is_standard_gate() and len(qubits) <= 2 else instruction.operation
        )
        if not qubits or isinstance(operation, Delay):
            continue
        if operation is None or (isinstance(operation, UnitaryGate) and len(qubits) <= 2):
            builder.add(list(_steps(instruction, qubits)))
        elif isinstance(operation, Barrier):
            builder.barrier(qubits)
        elif isinstance(operation, Measure):
            builder.measure(qubits[0])
        elif isinstance(operation, Reset):
            builder.reset(qubits[0])
        elif isinstance(operation, BoxOp):
            builder.barrier(qubits)
            _feed(builder, operation.body, qubits, depth + 1)
            builder.barrier(qubits)
        elif isinstance(operation, ForLoopOp):
            values, parameter, body = operation.params
            check_size(0, len(values) * max(1, len(body)))
            for value in values:
                bound = (
                    body.assign_parameters({parameter: value}, strict=False) if parameter else body
                )
                _feed(builder, bound, qubits, depth + 1)
        elif isinstance(operation, ControlFlowOp):
            raise refuse(
                f"the {operation.name} on qubit {listing(qubits)}", "it is classical control"
            )
        else:
            _feed(builder, _definition(operation), qubits, depth + 1)


def _steps(instruction: Any, qubits: list[int]) -> Iterator[Step]:
    """A one- or two-qubit gate with a matrix."""
    if len(qubits) == 1:
        yield instruction.matrix, qubits[0]
    elif instruction.name in KINDS:
        yield KINDS[instruction.name], qubits[0], qubits[1]
    elif steps := clifford_steps(instruction.matrix, qubits[1], qubits[0]):
        yield from steps
    else:
        definition = _definition(instruction.operation)
        wire = dict(zip(definition.qubits, qubits, strict=True))
        for inner in definition.data:
            yield from _steps(inner, [wire[qubit] for qubit in inner.qubits])


def _definition(operation: Any) -> QuantumCircuit:
    if operation.name != "PauliEvolution" and getattr(operation, "definition", None) is not None:
        return operation.definition
    alone = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    alone.append(operation, alone.qubits, alone.clbits)
    try:
        if (
            isinstance(operation, Gate)
            and operation.name != "PauliEvolution"
            and hasattr(operation, "__array__")
        ):
            alone.clear()
            alone.unitary(np.asarray(operation), alone.qubits)
            return alone
        basis = ["u", "rx", "ry", "rz", "cx", "cz", "rxx", "ryy", "rzz"]
        return transpile(
            alone, basis_gates=basis, optimization_level=0, qubits_initially_zero=False
        )
    except QiskitError as error:
        raise refuse(
            f"the instruction {operation.name!r}", "it has no definition as a unitary gate"
        ) from error
