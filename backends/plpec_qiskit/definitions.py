"""Qiskit's operations as circuits of simpler ones, checked against their matrices."""

from contextlib import suppress
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, Gate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import qs_decomposition

from plpec import PlpecError
from plpec.extend import Unitaries, cannot_mitigate, listing
from plpec_qiskit.angles import UNDEFINED, is_parametrised, trial_values

BASIS = ["u", "rx", "ry", "rz", "cx", "cz", "rxx", "ryy", "rzz"]
EVOLUTION = "PauliEvolution"
MAX_CHECKED_QUBITS = 6  # a dense check of more costs seconds for each gate
MAX_INFIDELITY = 1e-8  # Qiskit's two-qubit synthesis rounds by up to 1e-9 on purpose


def definition(operation: Any) -> QuantumCircuit:
    """Qiskit's own decomposition, unless the operation's matrix shows it to be wrong."""
    try:
        proposed = _proposed(operation)
        if is_parametrised(operation):
            _check_at_trial_values(operation, proposed)
            return proposed
        matrix = _own_matrix(operation)
        if matrix is None or _implements(proposed, matrix):
            return proposed
        synthesised = qs_decomposition(matrix)
    except (QiskitError, TypeError) as error:  # a TypeError is from a parameter taken for a number
        if is_parametrised(operation):
            raise _needs_numbers(operation) from error
        cause = "it has no definition as a unitary gate"
        if isinstance(operation, Gate):
            cause += " on its own qubits (if it needs ancillas, transpile the circuit first)"
        raise cannot_mitigate(f"the instruction {operation.name!r}", cause) from error
    if not _implements(synthesised, matrix):
        raise cannot_mitigate(
            f"the gate {operation.name!r}", "Qiskit decomposes its matrix wrongly"
        )
    return synthesised


def _needs_numbers(operation: Any) -> PlpecError:
    """The refusal of a gate that has no decomposition while it has parameters."""
    alone = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    alone.append(operation, alone.qubits, alone.clbits)
    with suppress(QiskitError, *UNDEFINED):
        # If numbers do not help either, this raises the true reason.
        definition(alone.assign_parameters(trial_values(alone.parameters)).data[0].operation)
    return PlpecError(
        f"Cannot mitigate the gate {operation.name!r}: Qiskit decomposes it only once the "
        f"parameter {listing(alone.parameters)} has a value. Bind it with assign_parameters, or "
        "write the gate as rotations or as a PauliEvolutionGate."
    )


def _check_at_trial_values(operation: Any, proposed: QuantumCircuit) -> None:
    """Refuse a parametrised gate's wrong decomposition, since no one matrix can replace it."""
    if operation.num_qubits > MAX_CHECKED_QUBITS or not isinstance(
        operation, Gate | AnnotatedOperation
    ):
        return
    alone = QuantumCircuit(operation.num_qubits)
    alone.append(operation, alone.qubits)
    values = trial_values({*alone.parameters, *proposed.parameters})
    try:
        whole, parts = (each.assign_parameters(values, strict=False) for each in (alone, proposed))
    except (QiskitError, *UNDEFINED):  # an expression that is not real there
        return
    matrix = _own_matrix(whole.data[0].operation)
    if matrix is not None and not _implements(parts, matrix):
        raise cannot_mitigate(
            f"the gate {operation.name!r}", "Qiskit decomposes it wrongly while it has parameters"
        )


def _proposed(operation: Any) -> QuantumCircuit:
    is_evolution = operation.name == EVOLUTION
    if not is_evolution and getattr(operation, "definition", None) is not None:
        return operation.definition
    alone = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    if not is_evolution and _has_array(operation) and not is_parametrised(operation):
        alone.unitary(np.asarray(operation), alone.qubits)
        return alone
    alone.append(operation, alone.qubits, alone.clbits)
    return transpile(alone, basis_gates=BASIS, optimization_level=0, qubits_initially_zero=False)


def _has_array(operation: Any) -> bool:
    return isinstance(operation, Gate) and hasattr(operation, "__array__")


def _own_matrix(operation: Any) -> Unitaries | None:
    """The matrix that an operation has apart from its decomposition, where that is cheap."""
    if operation.num_qubits > MAX_CHECKED_QUBITS:
        return None
    if not (_has_array(operation) or isinstance(operation, AnnotatedOperation | Clifford)):
        return None
    if _holds_evolution(operation):  # which means its product formula, not its exact matrix
        return None
    matrix: Unitaries = Operator(operation).data
    return matrix if np.isfinite(matrix).all() else None  # the builder refuses such angles


def _holds_evolution(operation: Any) -> bool:
    if isinstance(operation, AnnotatedOperation):
        return _holds_evolution(operation.base_op)
    if operation.name == EVOLUTION:
        return True
    if _has_array(operation):
        return False
    parts = getattr(operation, "definition", None) or ()
    return any(_holds_evolution(part.operation) for part in parts)


def _implements(circuit: QuantumCircuit, matrix: Unitaries) -> bool:
    """Equal up to a global phase, which no expectation value sees."""
    overlap = abs(np.vdot(matrix, Operator(circuit).data)) / np.linalg.norm(matrix)
    return bool(1 - overlap / np.sqrt(len(matrix)) < MAX_INFIDELITY)
