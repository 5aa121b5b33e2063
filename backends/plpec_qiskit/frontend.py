"""Qiskit circuits."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import (
    Barrier,
    BoxOp,
    BreakLoopOp,
    CircuitInstruction,
    Clbit,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    ForLoopOp,
    IfElseOp,
    Qubit,
    Store,
)
from qiskit.circuit.library import RXGate, RYGate, RZGate, UnitaryGate

from plpec import Circuit, PlpecError
from plpec.extend import (
    LIMITS,
    Builder,
    Origin,
    cannot_mitigate,
    clifford_steps,
    listing,
    warn,
)
from plpec_qiskit.angles import angle_of, is_free, is_parametrised
from plpec_qiskit.conditions import FALSE, Parity, Unsupported, parity_of
from plpec_qiskit.definitions import definition
from plpec_qiskit.dynamic import (
    FeedForward,
    classical_control,
    fed_forward,
    measures,
    on_qubits,
    paulis_of,
    resets,
    warn_of_delay,
)
from plpec_qiskit.evolution import Exchange, has_fixed_formula, product_formula

# Qiskit's two-qubit gates that plpec knows by the same names.
CLIFFORD_NAMES = {"cx", "cy", "cz", "dcx", "ecr", "iswap", "swap"}

# The axis of each gate that is one rotation, up to a global phase.
AXES = {"rx": "X", "ry": "Y", "rz": "Z", "p": "Z", "u1": "Z"}
ROTATIONS = {"X": RXGate, "Y": RYGate, "Z": RZGate}

Step = tuple[ArrayLike, int] | tuple[str, int, int]  # as `Builder.add` takes them


@dataclass
class _Reading:
    """One pass over a circuit.

    Attributes:
        builder: What takes the gates.
        term_by_term: Whether an evolution keeps its terms' pairs, or is left to the transpiler.
        met_evolution: Whether the pass has met a gate to which that makes a difference.
        written: The bits that a measurement has written so far. The others are 0.
        stored: Whether it has met a `store`, after which no condition can be trusted.
    """

    builder: Builder
    term_by_term: bool
    met_evolution: bool = False
    written: set[int] = field(default_factory=set)
    stored: bool = False


@dataclass(frozen=True)
class _Wires:
    """The index in the whole circuit of each qubit and bit of one block or definition."""

    qubits: Mapping[Qubit, int]
    bits: Mapping[Clbit, int]


def read_circuit(source: QuantumCircuit, names: Sequence[str] | None = None) -> Circuit:
    """`names` lists the parameters, if their order is not that of `source.parameters`."""
    if not isinstance(source, QuantumCircuit):
        raise PlpecError(f"Cannot use {type(source).__name__} as a circuit. Give a QuantumCircuit.")
    if names is None:
        names = [parameter.name for parameter in source.parameters]
    first = _read(source, names, term_by_term=False)
    origin = Origin(
        laid_out=source.layout is not None,
        final_layout=_final_layout(source),
        measured=_measured(source),
    )
    transpiled = first.builder.build(origin)
    if not first.met_evolution:
        return transpiled
    return _read(source, names, term_by_term=True).builder.build(origin, instead_of=transpiled)


def _read(source: QuantumCircuit, names: Sequence[str], *, term_by_term: bool) -> _Reading:
    reading = _Reading(Builder(range(source.num_qubits), names), term_by_term)
    _feed(reading, source, range(source.num_qubits), range(source.num_clbits), 0)
    return reading


def _measured(source: QuantumCircuit) -> tuple[int, ...]:
    """The qubit finally read into each bit, if all are read: the trace of a lost layout."""
    read: dict[int, int] = {}
    used_later: set[Qubit | Clbit] = set()
    for item in reversed(source.data) if source.clbits else ():
        operands = (*item.qubits, *item.clbits)
        if item.name == "measure" and item.clbits:
            if used_later.isdisjoint(operands):
                bit, qubit = source.find_bit(item.clbits[0]), source.find_bit(item.qubits[0])
                read.setdefault(bit.index, qubit.index)
        elif item.name not in ("barrier", "delay"):
            used_later.update(operands)
    return tuple(read[bit] for bit in sorted(read)) if len(read) == source.num_qubits else ()


def _final_layout(source: QuantumCircuit) -> tuple[int, ...] | None:
    """Where each qubit of the circuit before `transpile` ends, if there was such a circuit."""
    # OpenQASM 3's physical qubits come with a layout that counts no input qubits.
    if source.layout is None or source.layout._input_qubit_count is None:  # noqa: SLF001
        return None
    return tuple(source.layout.final_index_layout())


def _feed(
    reading: _Reading,
    source: QuantumCircuit,
    qubits: Sequence[int],
    bits: Sequence[int],
    depth: int,
) -> None:
    if depth > LIMITS.nesting:
        raise PlpecError(f"Gate definitions nest deeper than the limit of {LIMITS.nesting}.")
    wires = _Wires(
        dict(zip(source.qubits, qubits, strict=True)), dict(zip(source.clbits, bits, strict=True))
    )
    _feed_all(reading, source.data, wires, depth)


def _feed_all(
    reading: _Reading, instructions: Iterable[CircuitInstruction], wires: _Wires, depth: int
) -> None:
    builder = reading.builder
    for instruction in instructions:
        qubits = [wires.qubits[qubit] for qubit in instruction.qubits]
        # Most gates are standard, and making their `operation` object is slow.
        if instruction.is_standard_gate() and len(qubits) == 1 and not _varies(instruction):
            builder.unitary(instruction.matrix, qubits[0])
        elif instruction.is_standard_gate() and len(qubits) in (1, 2):
            builder.add(_steps(builder, instruction, qubits))
        elif isinstance(instruction.operation, IfElseOp):
            if reading.stored:
                raise classical_control("store")
            _feed_all(reading, _branching(instruction, wires, reading.written), wires, depth)
        else:
            bits = [wires.bits[bit] for bit in instruction.clbits]
            _feed_operation(reading, instruction, qubits, bits, depth)


def _branching(instruction: Any, wires: _Wires, written: set[int]) -> list[CircuitInstruction]:
    """An `if`, as feed-forward and plain Pauli gates."""
    clbits: dict[int, Clbit] = {}

    def read(bit: Clbit) -> Parity:
        if bit not in wires.bits:
            raise Unsupported("its condition reads a bit that its circuit lacks (add the bit)")
        clbits[wires.bits[bit]] = bit
        return Parity(frozenset([wires.bits[bit]])) if wires.bits[bit] in written else FALSE

    try:
        condition = parity_of(instruction.operation.condition, read)
        if_true, if_false = (
            {} if body is None else paulis_of(on_qubits(body, instruction.qubits))
            for body in instruction.operation.params
        )
    except Unsupported as error:
        place = _place([wires.qubits[qubit] for qubit in instruction.qubits])
        raise cannot_mitigate(f"the if_else{place}", str(error)) from None
    return fed_forward(condition, if_true, if_false, clbits)


def _place(qubits: list[int]) -> str:
    return f" on qubit {listing(qubits)}" if qubits else ""


def _feed_operation(
    reading: _Reading, instruction: Any, qubits: list[int], bits: list[int], depth: int
) -> None:
    """Operations are told apart by type, since a file may give its own gates any name."""
    builder, operation = reading.builder, instruction.operation
    if isinstance(operation, ControlFlowOp | BreakLoopOp | ContinueLoopOp | Store):
        _feed_control(reading, operation, qubits, bits, depth)
    elif isinstance(operation, Delay):
        warn_of_delay(operation)
    elif not qubits and not bits:
        return
    elif isinstance(operation, UnitaryGate) and len(qubits) <= 2:
        builder.add(_steps(builder, instruction, qubits))
    elif isinstance(operation, Barrier):
        builder.barrier(qubits)
    elif measures(operation) or resets(operation):
        if measures(operation):
            builder.measure(qubits[0], bits[0])
            reading.written.add(bits[0])
        if resets(operation):
            builder.reset(qubits[0])
    elif isinstance(operation, FeedForward):
        builder.feed_forward(operation.letter, qubits[0], bits)
    elif isinstance(operation, Exchange):
        builder.add(_steps_of_parts(builder, operation.definition, qubits))
    elif has_fixed_formula(operation):
        reading.met_evolution = True
        parts = product_formula(operation) if reading.term_by_term else definition(operation)
        _feed(reading, parts, qubits, bits, depth + 1)
    else:
        _feed(reading, _parts(instruction), qubits, bits, depth + 1)


def _feed_control(
    reading: _Reading, operation: Any, qubits: list[int], bits: list[int], depth: int
) -> None:
    if isinstance(operation, BoxOp):
        if qubits:
            reading.builder.barrier(qubits)
        _feed(reading, operation.body, qubits, bits, depth + 1)
        if qubits:
            reading.builder.barrier(qubits)
    elif isinstance(operation, ForLoopOp):
        for body in _loop_bodies(operation):
            _feed(reading, body, qubits, bits, depth + 1)
    elif isinstance(operation, Store):  # without an if, it changes no qubit
        reading.stored = True
        warn("The circuit's store is ignored, so a bit in an observable is as it was measured.")
    else:
        raise classical_control(operation.name, _place(qubits))


def _loop_bodies(loop: ForLoopOp) -> Iterator[QuantumCircuit]:
    LIMITS.check(gates=_unrolled_size(loop))
    values, counter, body = loop.params
    for value in values:
        yield body if counter is None else body.assign_parameters({counter: value}, strict=False)


def loop_length(values: Sequence[int]) -> int:
    """Count a loop's iterations to just past the limit, since `len` fails on a huge range."""
    return len(values[: LIMITS.gates + 1])


def _parts(instruction: Any) -> QuantumCircuit:
    # The standard gates are few enough for the tests to check, and too common to check each use.
    if instruction.is_standard_gate():
        return instruction.operation.definition
    return definition(instruction.operation)


def _unrolled_size(operation: Any) -> int:
    if not isinstance(operation, ForLoopOp | BoxOp):
        return 1
    body_size = max(1, sum(_unrolled_size(inner.operation) for inner in operation.blocks[0]))
    if isinstance(operation, BoxOp):
        return body_size
    values = operation.params[0]
    if not isinstance(values, Sequence):
        raise cannot_mitigate("the for_loop", "its range is known only when it runs")
    return loop_length(values) * body_size


def _varies(instruction: Any) -> bool:
    return bool(instruction.is_parameterized()) and is_parametrised(instruction)


def _rotations(builder: Builder, instruction: Any, qubit: int) -> Iterator[Step]:
    """A standard one-qubit gate with parameters."""
    if instruction.name in AXES:
        turns = [(AXES[instruction.name], instruction.params[0])]
    elif instruction.name in ("u", "u3"):
        theta, phi, lam = instruction.params
        turns = [("Z", lam), ("Y", theta), ("Z", phi)]
    else:
        yield from _steps_of_parts(builder, _parts(instruction), [qubit])
        return
    for axis, angle in turns:
        if is_free(angle):
            yield builder.rotation(axis, angle_of(angle)), qubit
        else:
            yield ROTATIONS[axis](float(angle)).to_matrix(), qubit


def _steps(builder: Builder, instruction: Any, qubits: list[int]) -> Iterator[Step]:
    """A one- or two-qubit gate with a matrix. One with parameters is never taken as Clifford."""
    if _varies(instruction):
        if len(qubits) == 1:
            yield from _rotations(builder, instruction, qubits[0])
        else:
            yield from _steps_of_parts(builder, _parts(instruction), qubits)
        return
    if len(qubits) == 1:
        yield instruction.matrix, qubits[0]
        return
    if instruction.name in CLIFFORD_NAMES:
        yield instruction.name, qubits[0], qubits[1]
        return
    # In Qiskit's matrices, the last qubit is the most significant.
    steps = clifford_steps(instruction.matrix, qubits[1], qubits[0])
    if steps is not None:
        yield from steps
        return
    yield from _steps_of_parts(builder, _parts(instruction), qubits)


def _steps_of_parts(builder: Builder, parts: QuantumCircuit, qubits: list[int]) -> Iterator[Step]:
    wire = dict(zip(parts.qubits, qubits, strict=True))
    for inner in parts.data:
        if inner.qubits:  # a global phase has none
            yield from _steps(builder, inner, [wire[qubit] for qubit in inner.qubits])
