"""Cirq's matrices and decompositions, checked against what its simulator does with the gate.

Both can be wrong: `cirq.unitary` mishandles control values given as booleans, and
`ThreeQubitDiagonalGate` decomposes wrongly on some orders of `LineQubit`s.
"""

from collections.abc import Sequence

import cirq
import numpy as np

from plpec import PlpecError
from plpec.extend import Unitaries, cannot_mitigate

MAX_CHECKED_QUBITS = 10  # a check may build the gate's matrix, of 16 MiB at this width
MAX_SYNTHESIS_QUBITS = 8  # a matrix of this width takes some 30,000 two-qubit gates
TOLERANCE = 1e-5  # cirq.MatrixGate accepts matrices that are unitary to this accuracy
ROUNDING = 1e-12  # two ways to compute one matrix differ by less

# Circuits are mostly made of these, whose matrices are closed formulas that the tests check.
PLAIN_GATES = (cirq.EigenGate, cirq.PhasedXZGate, cirq.PhasedXPowGate, cirq.FSimGate)

Parts = list[cirq.Operation]


def matrix_of(operation: cirq.Operation) -> Unitaries:
    """The unitary that Cirq's simulator applies, the first qubit the most significant."""
    gate = operation.gate
    if isinstance(gate, PLAIN_GATES) and type(gate).__module__.startswith("cirq."):
        return _finite(operation, cirq.unitary(gate))
    size = 2 ** len(operation.qubits)
    applied = _applied_alone(operation, np.eye(size, dtype=complex))
    if applied is None:
        applied = _applied([operation], operation.qubits, np.eye(size, dtype=complex))
    _finite(operation, applied)
    if abs(applied @ applied.conj().T - np.eye(size, dtype=complex)).max() > 2 * TOLERANCE:
        raise cannot_mitigate(
            str(operation), "its matrix is not unitary (an ancilla must end as it started)"
        )
    try:
        stated: Unitaries = cirq.unitary(operation)
    except (ValueError, IndexError):  # as with a control value of True
        return applied
    # Rounding can steer a synthesis, and saved models depend on the layers that it gives.
    return stated if abs(stated - applied).max() < ROUNDING else applied


def on_cz(operation: cirq.Operation) -> Parts:
    """A two-qubit operation as CZ and one-qubit gates."""
    a, b = operation.qubits
    parts: Parts = cirq.two_qubit_matrix_to_cz_operations(
        a, b, matrix_of(operation), allow_partial_czs=False
    )
    if not agree(operation, parts):
        raise _no_decomposition(operation)
    return parts


def parts_of(operation: cirq.Operation) -> Parts:
    """A unitary operation on three or more qubits as simpler ones on the same qubits."""
    parts = _own_parts(operation)
    if parts is None:
        # Some decompositions go wrong in reordering qubits by adjacency, which these lack.
        unplaced = {qubit: cirq.NamedQubit(str(k)) for k, qubit in enumerate(operation.qubits)}
        placed = {name: qubit for qubit, name in unplaced.items()}
        parts = _own_parts(operation.transform_qubits(unplaced))
        if parts is None:
            return _synthesised(operation)
        return [part.transform_qubits(placed) for part in parts]
    return parts


def takes_ancilla(operation: cirq.Operation, parts: Parts) -> bool:
    return not {qubit for part in parts for qubit in part.qubits} <= set(operation.qubits)


def _own_parts(operation: cirq.Operation, same_phase: bool = False) -> Parts | None:
    """Cirq's decomposition, unless it is missing, takes an ancilla or fails its check."""
    parts: Parts | None = cirq.decompose_once(operation, None)
    if parts is None or takes_ancilla(operation, parts):
        return None
    if len(operation.qubits) <= MAX_CHECKED_QUBITS:
        return parts if agree(operation, parts, same_phase) else None
    gate = operation.gate
    if isinstance(gate, cirq.ControlledGate) and cirq.num_qubits(gate.sub_gate) > 2:
        # Too wide to check whole, but Cirq builds it from the parts of the gate under control.
        target = gate.sub_gate.on(*operation.qubits[gate.num_controls() :])
        if cirq.decompose_once(target, None) and _own_parts(target, same_phase=True) is None:
            return None
    return parts


def _synthesised(operation: cirq.Operation) -> Parts:
    qubits = list(operation.qubits)
    if len(qubits) > MAX_SYNTHESIS_QUBITS:
        raise _no_decomposition(operation)
    matrix = matrix_of(operation)
    # Cirq's synthesis can fail on degenerate eigenvalues, which a generic rotation splits.
    turns = [cirq.ry(1 + k / 7)(qubit) for k, qubit in enumerate(qubits)]
    for first in ([], turns):
        undone = _applied(cirq.inverse(first), qubits, np.eye(len(matrix), dtype=complex))
        try:
            rest = cirq.quantum_shannon_decomposition(qubits, matrix @ undone if first else matrix)
            parts = [*first, *cirq.flatten_to_ops(rest)]
        except ValueError:
            continue
        if agree(operation, parts):
            return parts
    raise _no_decomposition(operation)


def _no_decomposition(operation: cirq.Operation) -> PlpecError:
    parts = cirq.decompose_once(operation, None)
    if parts is None:
        cause = "Cirq cannot decompose it"
    elif takes_ancilla(operation, parts):
        cause = "its decomposition takes an ancilla"
    else:
        cause = "Cirq's decomposition of it differs from its matrix"
    return PlpecError(
        f"Cannot mitigate {operation}: {cause}, and plpec cannot build it from its matrix (that "
        f"ends at {MAX_SYNTHESIS_QUBITS} qubits). Write it as smaller gates on declared qubits."
    )


def agree(operation: cirq.Operation, parts: Parts, same_phase: bool = False) -> bool:
    """Whether both act alike on one generic state, on which any real difference would show."""
    rng = np.random.default_rng(0)
    state = rng.normal(size=(2 ** len(operation.qubits), 2)) @ np.array([[1], [1j]])
    expected = _applied_alone(operation, state)
    if expected is None:  # the decomposition is the gate's only definition
        return True
    _finite(operation, expected)
    obtained = _applied(parts, operation.qubits, state)
    phase = 1 if same_phase else np.exp(1j * np.angle(np.vdot(obtained, expected)))
    return bool(abs(phase * obtained - expected).max() < TOLERANCE)


def _applied(operations: Parts, qubits: Sequence[cirq.Qid], states: Unitaries) -> Unitaries:
    """Each column of `states` after the operations."""
    result = cirq.apply_unitaries(operations, qubits, _arguments(states, len(qubits)))
    return np.asarray(result).reshape(states.shape)


def _applied_alone(operation: cirq.Operation, states: Unitaries) -> Unitaries | None:
    """Apply the operation without its decomposition; None if that is its only definition."""
    arguments = _arguments(states, len(operation.qubits))
    result = cirq.apply_unitary(operation, arguments, None, allow_decompose=False)
    return None if result is None else np.asarray(result).reshape(states.shape)


def _arguments(states: Unitaries, width: int) -> cirq.ApplyUnitaryArgs:
    tensor = states.astype(complex).reshape((2,) * width + (-1,))
    return cirq.ApplyUnitaryArgs(tensor, np.empty_like(tensor), range(width))


def _finite(operation: cirq.Operation, values: Unitaries) -> Unitaries:
    if not np.isfinite(values).all():
        raise cannot_mitigate(str(operation), "one of its angles is not finite")
    return values
