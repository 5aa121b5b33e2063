"""OpenQASM 3, from the reference parser's tree to a Qiskit circuit.

Loops are unrolled, and a file's own gates are replaced by their bodies, so that nothing later
can take one for the standard gate of the same name.
"""

import contextlib
import io
import math
import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Clbit, Delay, Parameter, Qubit
from qiskit.circuit.library import GlobalPhaseGate, get_standard_gate_name_mapping

from plpec.extend import LIMITS, cannot_mitigate
from plpec_qiskit import qasm3_modifiers as modifiers
from plpec_qiskit.conditions import FALSE, Parity, Unsupported
from plpec_qiskit.dynamic import classical_control, fed_forward, paulis_of
from plpec_qiskit.frontend import loop_length
from plpec_qiskit.qasm3_conditions import condition_of
from plpec_qiskit.qasm3_values import (
    CONSTANTS,
    Invalid,
    at_line,
    broadcast,
    constant,
    control_count,
    evaluate,
    fixed_real,
    integer,
    loop_values,
    real,
    register,
)

Scope = ChainMap[str, Any]
Instructions = list[CircuitInstruction]

QISKIT = get_standard_gate_name_mapping()
BUILT_IN = {"U": QISKIT["u"], "gphase": QISKIT["global_phase"]}
SAME_NAMES = "p x y z h s sdg t tdg sx rx ry rz cx cy cz cp crx cry crz ch swap ccx cswap cu id"
STDGATES = {name: QISKIT[name] for name in [*SAME_NAMES.split(), "u2", "u3"]}
STDGATES |= {"CX": QISKIT["cx"], "phase": QISKIT["p"], "u1": QISKIT["p"], "cphase": QISKIT["cp"]}
CONSTANT_SYMBOLS = {math.pi: "π", math.tau: "2π", math.e: "e"}
CLASSICAL_CONTROL = {  # what is refused, by Qiskit's names
    ast.WhileLoop: "while_loop",
    ast.SwitchStatement: "switch_case",
    ast.ClassicalAssignment: "store",
    ast.BreakStatement: "break_loop",
    ast.ContinueStatement: "continue_loop",
}
# The fields of the tree through which a loop's counter can change an iteration's gate count.
SIZING_FIELDS = ("indices", "set_declaration", "modifiers", "init_expression", "value")


@dataclass(frozen=True)
class Program:
    """What a file describes.

    Attributes:
        circuit: Its instructions.
        inputs: The names of its inputs, as they are declared.
        is_physical: Whether it names a device's qubits, as in $5.
    """

    circuit: QuantumCircuit
    inputs: list[str]
    is_physical: bool = False


def parse(text: str) -> Program:
    with contextlib.redirect_stderr(io.StringIO()):  # ANTLR prints what it also raises
        tree = openqasm3.parse(text)
    return _Reader().read(tree)


class _Reader:
    """Each statement gives the instructions that it stands for."""

    def __init__(self) -> None:
        self._qubits: list[Qubit] = []
        self._bits: list[Clbit] = []
        self._bit_indices: dict[Clbit, int] = {}
        self._written: set[Clbit] = set()  # by a measurement so far; the other bits are 0
        self._inputs: list[str] = []
        self._is_physical = False
        self._gates: dict[str, Any] = dict(BUILT_IN)  # Qiskit's gate, or the file's definition
        self._constants: dict[str, Any] = dict(CONSTANTS)  # all that a gate's body can see
        self._globals: Scope = ChainMap({}, self._constants)
        self._size = 0  # the gates so far, with all loops and definitions expanded
        self._turns = 1  # of all the loops around the statement at hand
        self._phase_gap: Any = 0.0  # of the gates so far; see `Modified`

    def read(self, tree: Any) -> Program:
        instructions = self._block(tree.statements, self._globals)
        circuit = QuantumCircuit.from_instructions(
            instructions, qubits=self._qubits, clbits=self._bits
        )
        return Program(circuit, self._inputs, self._is_physical)

    def _block(self, statements: Sequence[Any], scope: Scope) -> Instructions:
        instructions: Instructions = []
        for statement in statements:
            try:
                instructions += self._statement(statement, scope)
            except Invalid as error:
                raise at_line(statement.span.start_line, error) from error
        return instructions

    def _statement(self, node: Any, scope: Scope) -> Instructions:
        match node:
            case ast.QuantumGate(duration=None):
                return self._call(node, node.name.name, node.arguments, scope)
            case ast.QuantumPhase():
                return self._call(node, "gphase", [node.argument], scope)
            case ast.ForInLoop():
                return self._loop(node, scope)
            case ast.QuantumMeasurementStatement():
                return self._measure(node.measure, node.target, scope)
            case ast.QuantumReset():
                return _on_each(QISKIT["reset"], self._all_of([node.qubits], scope))
            case ast.QuantumBarrier():
                return _barrier(self._all_of(node.qubits, scope))
            case ast.DelayInstruction(duration=ast.DurationLiteral() as time):
                return _on_each(Delay(time.value, time.unit.name), self._all_of(node.qubits, scope))
            case ast.DelayInstruction():
                raise Invalid("a delay's duration must be one number with a unit, as in 100ns")
            case ast.Box(annotations=[]):
                body = self._block(node.body, scope.new_child())
                fence = _barrier(_qubits_of(body))
                return fence + body + fence
            case ast.BranchingStatement():
                return self._branching(node, scope)
            case _ if type(node) in CLASSICAL_CONTROL:
                place = f" on line {node.span.start_line}"
                raise classical_control(CLASSICAL_CONTROL[type(node)], place)
            case ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement() as measure):
                self._declaration(node, scope)
                return self._measure(measure, node.identifier, scope)
        self._declaration(node, scope)
        return []

    def _branching(self, node: Any, scope: Scope) -> Instructions:
        try:
            condition = condition_of(node.condition, scope, self._held_by)
            if_true, if_false = (
                paulis_of(self._block(block, scope.new_child()))
                for block in (node.if_block, node.else_block)
            )
        except Unsupported as error:
            raise cannot_mitigate(f"the if on line {node.span.start_line}", str(error)) from None
        return fed_forward(condition, if_true, if_false, self._bits)

    def _held_by(self, bit: Clbit) -> Parity:
        return Parity(frozenset([self._bit_indices[bit]])) if bit in self._written else FALSE

    def _declaration(self, node: Any, scope: Scope) -> None:
        match node:
            case ast.Include(filename="stdgates.inc"):
                for name, gate in STDGATES.items():
                    self._define(name, gate)
            case ast.Include():
                raise Invalid(f'{node.filename} is for OpenQASM 2; include "stdgates.inc"')
            case ast.QuantumGateDefinition():
                self._check_definition(node)
                self._define(node.name.name, node)
            case ast.QubitDeclaration():
                if self._is_physical:
                    raise Invalid("declared and physical qubits cannot be mixed")
                self._declare(node.qubit, self._allocate(Qubit, node.size, scope), scope)
            case ast.ClassicalDeclaration(
                type=ast.BitType(), init_expression=None | ast.QuantumMeasurement()
            ) if scope is self._globals:
                self._declare(node.identifier, self._allocate(Clbit, node.type.size, scope), scope)
            case ast.ClassicalDeclaration():
                raise Invalid("variables are not supported, save global bits; use const or input")
            case ast.ConstantDeclaration():
                self._declare(node.identifier, constant(node, scope), scope)
                if scope is self._globals:
                    self._constants[node.identifier.name] = scope[node.identifier.name]
            case ast.IODeclaration(
                io_identifier=ast.IOKeyword.input, type=ast.FloatType() | ast.AngleType()
            ):
                self._declare(node.identifier, Parameter(node.identifier.name), scope)
                self._inputs.append(node.identifier.name)
            case ast.IODeclaration():
                raise Invalid("only float and angle inputs are supported, and no output")
            case ast.AliasStatement():
                self._declare(node.target, evaluate(node.value, scope), scope)
            case _:
                raise Invalid(f"this statement of type {type(node).__name__} is not supported")

    def _declare(self, identifier: Any, value: Any, scope: Scope) -> None:
        if identifier.name in (scope if scope is self._globals else scope.maps[0]):
            if scope is self._globals and identifier.name in CONSTANTS:
                raise Invalid(
                    f"{identifier.name!r} is already defined, as OpenQASM 3's built-in constant "
                    f"{CONSTANT_SYMBOLS[CONSTANTS[identifier.name]]}; choose another name"
                )
            raise Invalid(f"{identifier.name!r} is already defined")
        scope[identifier.name] = value

    def _define(self, name: str, gate: Any) -> None:
        if name in self._gates:
            raise Invalid(f"the gate {name!r} is already defined")
        self._gates[name] = gate

    def _check_definition(self, node: Any) -> None:
        names = [each.name for each in node.arguments + node.qubits]
        if len(set(names)) < len(names):
            raise Invalid("a gate's arguments need different names")
        for inner in _nodes(node.body):  # only earlier gates, so that none can call itself
            if isinstance(inner, ast.QuantumGate) and inner.name.name not in self._gates:
                raise at_line(inner.span.start_line, f"gate {inner.name.name!r} is not defined")
            if isinstance(inner, ast.Identifier) and inner.name.startswith("$"):
                raise Invalid("a gate's definition cannot name a physical qubit")

    def _allocate(self, kind: type, size: Any, scope: Scope) -> Any:
        count = 1 if size is None else integer(size, scope)
        if count < 0:
            raise Invalid("a register's size cannot be negative")
        if kind is Qubit:
            LIMITS.check(qubits=len(self._qubits) + count)
        else:
            LIMITS.check(bits=len(self._bits) + count)
        new = tuple(kind() for _ in range(count))
        if kind is Clbit:
            self._bit_indices |= {bit: len(self._bits) + k for k, bit in enumerate(new)}
        (self._qubits if kind is Qubit else self._bits).extend(new)
        return new[0] if size is None else new

    def _operand(self, node: Any, scope: Scope) -> Any:
        """A qubit, or a register of them."""
        if isinstance(node, ast.Identifier) and re.fullmatch(r"\$[0-9]+", node.name):
            if self._qubits and not self._is_physical:
                raise Invalid("declared and physical qubits cannot be mixed")
            self._is_physical = True
            index = int(node.name[1:])
            self._qubits += [Qubit() for _ in range(len(self._qubits), index + 1)]
            return self._qubits[index]
        value = evaluate(node, scope)
        if not all(isinstance(each, Qubit) for each in register(value)):
            raise Invalid("a qubit or a register of qubits is needed")
        return value

    def _all_of(self, nodes: Sequence[Any], scope: Scope) -> list[Qubit]:
        """The qubits named, each once. An empty list means all qubits."""
        named = [qubit for node in nodes for qubit in register(self._operand(node, scope))]
        self._count(1)
        return list(dict.fromkeys(named if nodes else self._qubits))

    def _count(self, gates: int) -> None:
        self._size += gates
        LIMITS.check(gates=self._size)

    def _measure(self, node: Any, target: Any, scope: Scope) -> Instructions:
        qubits = register(self._operand(node.qubit, scope))
        bits = () if target is None else register(evaluate(target, scope))
        if len(qubits) == 1 and bits:
            qubits *= len(bits)
        if len(bits) != len(qubits) or not all(isinstance(bit, Clbit) for bit in bits):
            raise Invalid("a measurement needs one bit for each qubit, as in c = measure q")
        self._count(len(qubits))
        self._written.update(bits)
        return [
            CircuitInstruction(QISKIT["measure"], [qubit], [bit])
            for qubit, bit in zip(qubits, bits, strict=True)
        ]

    def _loop(self, node: Any, scope: Scope) -> Instructions:
        values = loop_values(node, scope)
        counter = node.identifier.name
        turns = loop_length(values)
        LIMITS.check(gates=self._turns * turns * max(1, len(node.block)))
        sizing = [
            getattr(each, name, None) for each in _nodes(node.block) for name in SIZING_FIELDS
        ]
        turns_are_alike = not _mentions(sizing, counter)
        outer_turns, size_before = self._turns, self._size
        self._turns *= turns
        instructions: Instructions = []
        for turn, value in enumerate(values):
            instructions += self._block(node.block, scope.new_child({counter: value}))
            if turn == 0 and turns_are_alike:
                LIMITS.check(gates=size_before + turns * (self._size - size_before))
        self._turns = outer_turns
        return instructions

    def _call(self, node: Any, name: str, arguments: Sequence[Any], scope: Scope) -> Instructions:
        if name not in self._gates:
            raise Invalid(f"gate {name!r} is not defined")
        angles = [real(argument, scope) for argument in arguments]
        rows = broadcast([self._operand(qubit, scope) for qubit in node.qubits])
        if not node.modifiers:
            rows = [()] if name == "gphase" else rows
            return [each for row in rows for each in self._expanded(name, angles, row)]
        gate = self._modified(node, name, angles, scope)
        self._count(gate.size * len(rows))
        self._phase_gap += gate.phase_gap * len(rows)
        return [CircuitInstruction(gate.gate, row) for row in rows]

    def _expanded(self, name: str, angles: list[Any], qubits: Sequence[Qubit]) -> Instructions:
        gate = self._gates[name]
        is_own = isinstance(gate, ast.QuantumGateDefinition)
        takes = (
            (len(gate.arguments), len(gate.qubits))
            if is_own
            else (len(gate.params), gate.num_qubits)
        )
        if takes != (len(angles), len(qubits)):
            raise Invalid(
                f"{name!r} takes {takes[0]} angle(s) and {takes[1]} qubit(s), "
                f"not {len(angles)} and {len(qubits)}"
            )
        if is_own:
            names = [each.name for each in gate.arguments + gate.qubits]
            local = dict(zip(names, [*angles, *qubits], strict=True))
            self._count(0 if gate.body else 1)
            return self._block(gate.body, ChainMap(local, self._constants))
        self._count(1)
        self._phase_gap += modifiers.phase_gap(name, angles)
        return [CircuitInstruction(gate.base_class(*angles), qubits)]

    def _modified(
        self, node: Any, name: str, angles: list[Any], scope: Scope
    ) -> modifiers.Modified:
        controls = [control_count(modifier, scope) for modifier in node.modifiers]
        targets = len(node.qubits) - sum(controls)
        if targets < (0 if name == "gphase" else 1):
            raise Invalid(f"there are too few qubits for {sum(controls)} controls")
        gate = self._as_one_gate(name, angles, targets)
        line = node.span.start_line
        for modifier, count in zip(reversed(node.modifiers), reversed(controls), strict=True):
            kind = modifier.modifier.name
            if kind == "inv":
                gate = modifiers.inverted(gate)
            elif kind == "pow":
                gate = modifiers.raised(gate, fixed_real(modifier.argument, scope), line)
            else:
                gate = modifiers.controlled(gate, count, on_ones=kind == "ctrl", line=line)
        return gate

    def _as_one_gate(self, name: str, angles: list[Any], width: int) -> modifiers.Modified:
        # The brackets keep Qiskit from taking it for the standard gate of that name.
        body = QuantumCircuit(width, name=f"[{name}]")
        outer_size, outer_gap = self._size, self._phase_gap
        self._phase_gap = 0.0
        parts = self._expanded(name, angles, body.qubits)
        size, gap = self._size - outer_size, self._phase_gap
        self._size, self._phase_gap = outer_size, outer_gap
        if not isinstance(self._gates[name], ast.QuantumGateDefinition):
            return modifiers.Modified(parts[0].operation, gap, size)
        for part in parts:
            if isinstance(part.operation, GlobalPhaseGate):
                body.global_phase += part.params[0]
            else:
                body.append(part)
        return modifiers.Modified(body.to_gate(), gap, size)


def _on_each(operation: Any, qubits: Sequence[Qubit]) -> Instructions:
    return [CircuitInstruction(operation, [qubit]) for qubit in qubits]


def _barrier(qubits: Sequence[Qubit]) -> Instructions:
    return [CircuitInstruction(Barrier(len(qubits)), qubits)]


def _qubits_of(instructions: Instructions) -> list[Qubit]:
    return list(dict.fromkeys(qubit for each in instructions for qubit in each.qubits))


def _nodes(tree: Any) -> Iterator[Any]:
    if isinstance(tree, list):
        for item in tree:
            yield from _nodes(item)
    elif isinstance(tree, ast.QASMNode):
        yield tree
        yield from _nodes(list(vars(tree).values()))


def _mentions(tree: Any, name: str) -> bool:
    return any(isinstance(node, ast.Identifier) and node.name == name for node in _nodes(tree))
