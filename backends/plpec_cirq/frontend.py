"""Cirq circuits."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import cirq
from numpy.typing import ArrayLike

from plpec import Circuit, PlpecError
from plpec.extend import (
    LIMITS,
    Builder,
    Origin,
    cannot_mitigate,
    clifford_steps,
    warn,
)
from plpec_cirq import conditions, decompose, json_text, symbols
from plpec_cirq.records import MEASUREMENTS, Records
from plpec_cirq.symbols import ONTO_Z

GATES = {
    "cx": cirq.CNOT,
    "cz": cirq.CZ,
    "swap": cirq.SWAP,
    "iswap": cirq.ISWAP,
    "iswap_dag": cirq.ISWAP_INV,
}

Step = tuple[ArrayLike, int] | tuple[str, int, int]  # as `Builder.add` takes them


def read_text(text: str, path: Path | None = None) -> Circuit:
    """A circuit as `cirq.to_json` writes it."""
    source = json_text.load(text)
    try:
        return read_circuit(source)
    except PlpecError:
        raise
    except (TypeError, ValueError, AttributeError, LookupError, ArithmeticError) as error:
        # Cirq stores most entries unchecked, so a wrong one fails only when it is used.
        raise PlpecError(
            f"An entry is malformed ({error}). Save the circuit again with cirq.to_json."
        ) from error


def read_circuit(source: cirq.AbstractCircuit) -> Circuit:
    """`LineQubit(k)` is qubit k. Other qubits are numbered in their sorted order.

    Bits are numbered in order of key, then of time, then of the measurement's qubits.
    """
    if not isinstance(source, cirq.AbstractCircuit):
        raise PlpecError(f"Cannot use {type(source).__name__} as a circuit. Give a cirq.Circuit.")
    LIMITS.check(gates=_size(source, {}, 0))  # first, since everything else walks the circuit
    listed = cirq.parameter_names(source)
    index = _numbered(sorted(source.all_qubits()))
    source = _unrolled(source)
    names = sorted(set(listed).union(*map(symbols.names_in, source.all_operations())))
    if not names:
        source = symbols.with_numbers(source)
    builder = _fed(source, index, names, like_zz=False)
    origin = Origin(names=dict(index.items()))
    circuit = builder.build(origin)
    if not any(type(operation.gate) in ONTO_Z for operation in source.all_operations()):
        return circuit
    return _fed(source, index, names, like_zz=True).build(origin, instead_of=circuit)


def _fed(
    source: cirq.AbstractCircuit, index: Mapping[cirq.Qid, int], names: list[str], *, like_zz: bool
) -> Builder:
    """With `like_zz`, XX and YY rotations take the gates of a ZZ rotation, and so its layers."""
    builder = Builder(list(index.values()), names)
    records = Records(builder, index, source)
    for moment in source:
        for operation in moment:
            if like_zz and type(operation.gate) in ONTO_Z and not cirq.is_parameterized(operation):
                records.follow(operation.qubits)
                builder.add(_steps_like_zz(operation, index))
            else:
                _feed(builder, records, operation.untagged, index, 0)
        if not _is_dynamic_moment(moment):
            builder.barrier()
    records.warn_of_final_options()
    return builder


def _is_dynamic_moment(moment: cirq.Moment) -> bool:
    """Whether it measures, resets or feeds forward, and has no other gate on several qubits.

    Cirq staggers these over moments, and each would otherwise cost a slow layer of its own.
    """
    gates = [
        operation
        for operation in moment
        if not operation.classical_controls
        and not isinstance(operation.gate, (*MEASUREMENTS, cirq.ResetChannel))
    ]
    return len(gates) < len(moment) and all(len(gate.qubits) < 2 for gate in gates)


def _steps_like_zz(operation: cirq.Operation, index: Mapping[cirq.Qid, int]) -> Iterator[Step]:
    gate = operation.gate
    assert isinstance(gate, cirq.EigenGate)
    turns = ONTO_Z[type(gate)].on_each(operation.qubits)
    rotation = cirq.ZZPowGate(exponent=gate.exponent).on(*operation.qubits)
    for part in [*turns, rotation, *cirq.inverse(turns)]:
        yield from _steps(part, index)


def _numbered(qubits: list[cirq.Qid]) -> dict[cirq.Qid, int]:
    if any(qubit.dimension != 2 for qubit in qubits):
        raise PlpecError("The circuit has qudits. plpec takes qubits only.")
    on_line: dict[cirq.Qid, int] = {
        qubit: qubit.x for qubit in qubits if isinstance(qubit, cirq.LineQubit) and qubit.x >= 0
    }
    if len(on_line) == len(qubits):
        return on_line
    return {qubit: k for k, qubit in enumerate(qubits)}


def _size(source: cirq.AbstractCircuit, known: dict[int, int], depth: int) -> int:
    """The operations once unrolled. `known` has the size of each subcircuit met, by its id."""
    if depth > LIMITS.nesting:
        raise PlpecError(f"Subcircuits are nested over {LIMITS.nesting} deep. Flatten the circuit.")
    if id(source) in known:
        return known[id(source)]
    size = 0
    for controlled in source.all_operations():
        if depth > 0:
            conditions.check_in_subcircuit(controlled)
        operation = _innermost(controlled)
        if not isinstance(operation, cirq.CircuitOperation):
            size += 1
            continue
        if operation.repeat_until:
            raise cannot_mitigate(
                "a loop with repeat_until",
                "its length depends on outcomes (give it a fixed number of repetitions)",
            )
        body = max(_size(operation.circuit, known, depth + 1), len(operation.circuit), 1)
        if cirq.is_parameterized(operation.repetitions):
            raise PlpecError(
                f"A subcircuit's repetitions are unbound: {operation.repetitions}. Only angles "
                "can be parameters, so use cirq.resolve_parameters for this one."
            )
        size += body * abs(operation.repetitions)
    known[id(source)] = size
    return size


def _innermost(operation: cirq.Operation) -> cirq.Operation:
    """The operation without its tags and controls."""
    bare = operation.untagged.without_classical_controls().untagged
    return _innermost(bare.sub_operation) if isinstance(bare, cirq.ControlledOperation) else bare


def _unrolled(source: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    if not any(isinstance(op.untagged, cirq.CircuitOperation) for op in source.all_operations()):
        return source
    return cirq.unroll_circuit_op(source, deep=True, tags_to_check=None)


def _feed(
    builder: Builder,
    records: Records,
    operation: cirq.Operation,
    index: Mapping[cirq.Qid, int],
    depth: int,
) -> None:
    qubits = [index[qubit] for qubit in operation.qubits]
    gate = operation.without_classical_controls().gate
    if depth > LIMITS.nesting:
        raise cannot_mitigate(
            str(operation), f"its decomposition is nested over {LIMITS.nesting} deep"
        )
    _warn_of_padded_phasor(gate)
    if isinstance(gate, cirq.WaitGate) and gate.duration != cirq.Duration():
        warn(
            "The circuit's waits are dropped: plpec times its own layers, and returns the "
            "noise-free value, in which waiting changes nothing. Remove them, or run the circuit "
            "without plpec to see what the wait does."
        )
    parts: decompose.Parts = []
    if operation.classical_controls or cirq.control_keys(operation):
        records.feed_forward(operation)
    elif isinstance(gate, MEASUREMENTS):
        records.measure(operation)
    elif isinstance(gate, cirq.ResetChannel):
        records.follow(operation.qubits)
        builder.reset(qubits[0])
    elif not qubits or isinstance(gate, cirq.IdentityGate | cirq.WaitGate):
        return
    elif symbols.has_symbols(operation):
        if len(qubits) <= 2:
            records.follow(operation.qubits)
            builder.add(_steps_with_symbols(builder, operation, index, depth))
        else:
            parts = symbols.parts_of(operation)
    elif not cirq.has_unitary(operation):
        parts = _parts_of_non_unitary(operation)
    elif len(qubits) <= 2:
        records.follow(operation.qubits)
        builder.add(_steps(operation, index))
    else:
        parts = decompose.parts_of(operation)
    for part in parts:
        _feed(builder, records, part.untagged, index, depth + 1)


def _warn_of_padded_phasor(gate: cirq.Gate | None) -> None:
    """Cirq's simulator and Cirq's manual disagree on this gate, so neither can check the other."""
    while isinstance(gate, cirq.ControlledGate):
        gate = gate.sub_gate
    if isinstance(gate, cirq.PauliStringPhasorGate) and cirq.I in list(gate.dense_pauli_string):
        warn(
            f"The PauliStringPhasor of {gate.dense_pauli_string} has an identity factor, which "
            "Cirq can simulate as Z, and plpec follows Cirq. Leave that qubit out of the phasor."
        )


def _parts_of_non_unitary(operation: cirq.Operation) -> decompose.Parts:
    """A composite gate may hold resets and measurements, as a circuit may."""
    parts: decompose.Parts | None = cirq.decompose_once(operation, None)
    if parts and decompose.takes_ancilla(operation, parts):
        raise cannot_mitigate(str(operation), "it is not a unitary gate, and it takes an ancilla")
    if parts and not all(map(cirq.has_unitary, parts)):
        return parts
    if cirq.has_kraus(operation):
        raise cannot_mitigate(
            str(operation), "it is not a unitary gate (noise belongs in the backend)"
        )
    raise cannot_mitigate(str(operation), "it is not a unitary gate that Cirq has a matrix for")


def _steps_with_symbols(
    builder: Builder, operation: cirq.Operation, index: Mapping[cirq.Qid, int], depth: int
) -> Iterator[Step]:
    """A gate on one or two qubits, in the same steps whatever its symbols' values."""
    if depth > LIMITS.nesting:
        raise cannot_mitigate(
            str(operation), f"its decomposition is nested over {LIMITS.nesting} deep"
        )
    gate = operation.gate
    axis = symbols.axis_of(gate)
    if not symbols.has_symbols(operation):
        if not cirq.has_unitary(operation):
            raise cannot_mitigate(str(operation), "it is not a unitary gate")
        yield from _steps(operation, index)
    elif axis is not None and isinstance(gate, cirq.EigenGate):
        yield builder.rotation(axis, symbols.HalfTurns(gate.exponent)), index[operation.qubits[0]]
    else:
        for part in symbols.parts_of(operation):
            yield from _steps_with_symbols(builder, part, index, depth + 1)


def _steps(operation: cirq.Operation, index: Mapping[cirq.Qid, int]) -> Iterator[Step]:
    qubits = [index[qubit] for qubit in operation.qubits]
    gate = operation.gate
    if len(qubits) == 1:
        yield decompose.matrix_of(operation), qubits[0]
        return
    kind = next((kind for kind, known in GATES.items() if gate == known), None)
    if kind:
        yield kind, qubits[0], qubits[1]
        return
    steps = clifford_steps(decompose.matrix_of(operation), *qubits)
    if steps:
        yield from steps
        return
    a, b = operation.qubits
    if isinstance(gate, cirq.ZZPowGate):  # as in the paper; this form keeps light cones narrow
        parts = [cirq.CNOT(a, b), cirq.Z(b) ** gate.exponent, cirq.CNOT(a, b)]
    else:
        parts = decompose.on_cz(operation)
    for part in parts:
        yield from _steps(part, index)
