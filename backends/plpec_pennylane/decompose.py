"""PennyLane's matrices and decompositions, checked against each other."""

from typing import Any

import numpy as np
import pennylane as qml

from plpec.extend import Unitaries, cannot_mitigate

MAX_CHECKED_WIRES = 6  # also the widest gate that is built from its matrix
TOLERANCE = 1e-5  # single precision, with room for a product of gates


def matrix_of(operation: Any) -> Unitaries | None:
    """The gate's own unitary, if it states one and is narrow. The first wire is the highest bit."""
    if len(operation.wires) > MAX_CHECKED_WIRES and not isinstance(operation, qml.QubitUnitary):
        return None
    if not (operation.has_matrix or operation.has_sparse_matrix):
        return None
    matrix = np.asarray(qml.matrix(operation) if operation.has_matrix else _dense(operation))
    if not np.isfinite(matrix).all():
        raise cannot_mitigate(described(operation), "one of its parameters is not finite")
    if abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max() > TOLERANCE:
        raise cannot_mitigate(described(operation), "its matrix is not unitary")
    return matrix.astype(complex)


def _dense(operation: Any) -> Any:
    return operation.sparse_matrix().toarray()


def parts_of(operation: Any, matrix: Unitaries | None) -> list[Any]:
    """Its own decomposition or, if that is missing or differs from `matrix`, one of the matrix."""
    try:
        parts = list(operation.decomposition())
    except qml.exceptions.DecompositionUndefinedError:
        if matrix is None:
            raise cannot_mitigate(
                described(operation),
                "PennyLane gives neither its decomposition into gates on qubits nor a matrix on up "
                f"to {MAX_CHECKED_WIRES} wires",
            ) from None
    else:
        if matrix is None or _agree(parts, matrix, operation.wires):
            return parts
    parts = list(qml.QubitUnitary(matrix, operation.wires).decomposition())
    if not _agree(parts, matrix, operation.wires):
        raise cannot_mitigate(
            described(operation), "PennyLane's decomposition of it differs from its matrix"
        )
    return parts


def _agree(parts: list[Any], matrix: Unitaries, wires: Any) -> bool:
    """Whether they are equal up to a phase. Parts that use work wires are taken on trust."""
    tape = qml.tape.QuantumScript(parts)
    if not wires.contains_wires(tape.wires):
        return True
    product = qml.matrix(tape, wire_order=wires) if parts else np.eye(len(matrix))
    phase = np.exp(1j * np.angle(np.vdot(product, matrix)))
    return bool(abs(phase * product - matrix).max() < TOLERANCE)


def with_evolutions_spelled_out(tape: Any) -> Any:
    """`qml.evolve` as `qml.exp`, since PennyLane cannot rebind one whose base has coefficients."""

    def spelled_out(operation: Any) -> Any:
        if isinstance(operation, qml.ops.Evolution) and operation.base.data:
            return qml.exp(operation.base, operation.coeff)
        return operation

    with qml.QueuingManager.stop_recording():
        operations = list(map(spelled_out, tape.operations))
    if all(new is old for new, old in zip(operations, tape.operations, strict=True)):
        return tape
    copy = tape.copy(operations=operations)  # which marks every parameter as trained
    parameters = copy.get_parameters(trainable_only=False)
    copy.trainable_params = qml.math.get_trainable_indices(parameters)
    return copy


def described(operation: Any) -> str:
    return f"{operation.name} on the wires {operation.wires.tolist()}"
