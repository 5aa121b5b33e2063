"""Qiskit's OpenQASM 3 importer, with constants, loops over qubits, and limits on sizes."""

import contextlib
import dataclasses
import io
from collections.abc import Mapping, Sequence
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit_qasm3_import import types
from qiskit_qasm3_import.converter import ConvertVisitor
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.exceptions import raise_from_node
from qiskit_qasm3_import.state import LocalScope, State

from plpec.extend import LIMITS, warn
from plpec_qiskit.frontend import loop_length


def parse(text: str, gate_sizes: Mapping[str, int]) -> tuple[QuantumCircuit, list[str]]:
    """The circuit, and the names of its inputs as they are declared.

    `gate_sizes` holds what each gate that the text defines expands to.
    """
    with contextlib.redirect_stderr(io.StringIO()):  # ANTLR prints what it also raises
        program = openqasm3.parse(text)
    inputs = [
        statement.identifier.name
        for statement in program.statements
        if isinstance(statement, ast.IODeclaration) and statement.io_identifier.name == "input"
    ]
    return _Importer(gate_sizes).convert(program, source=text).circuit, inputs


class _Importer(ConvertVisitor):  # type: ignore[misc]
    def __init__(self, gate_sizes: Mapping[str, int]) -> None:
        super().__init__()
        self._gate_sizes = gate_sizes
        self._gates = 0  # so far, with all loops and definitions expanded
        self._repeats = 1  # how often the statement at hand runs, for each visit to it
        self._turns = 1  # of all the loops around it, unrolled or not

    def visit_QubitDeclaration(self, node: Any, context: State) -> State:
        if node.size is not None:
            LIMITS.check(
                qubits=context.circuit.num_qubits + self._resolve_constant_int(node.size, context)
            )
        return super().visit_QubitDeclaration(node, context)

    def visit_ClassicalDeclaration(self, node: Any, context: State) -> State:
        if isinstance(node.type, ast.BitType) and node.type.size is not None:
            size = self._resolve_constant_int(node.type.size, context)
            LIMITS.check(bits=context.circuit.num_clbits + size)
        return super().visit_ClassicalDeclaration(node, context)

    def visit_ConstantDeclaration(self, node: Any, context: State) -> State:
        value, _ = self._resolve_generic(node.init_expression, context, strict=False)
        if isinstance(node.type, ast.IntType | ast.UintType) and isinstance(value, int):
            kind = types.Int(const=True)
        elif isinstance(node.type, ast.FloatType) and isinstance(value, int | float):
            value = float(value)
            kind = types.Float(const=True)
        else:
            raise_from_node(node, "only int and float constants of fixed value are supported")
        context.symbol_table.insert(Symbol(node.identifier.name, value, kind, context.scope, node))
        return context

    def visit_QuantumGate(self, node: Any, context: State) -> State:
        operands = [self._resolve_qarg(qubit, context) for qubit in node.qubits]
        widths = [len(operand) for operand in operands if hasattr(operand, "__len__")]
        if 0 in widths:  # the importer would drop the gate, even for q[0:-1] and q[2:-1:0]
            raise_from_node(
                node, "Qiskit reads this range as no qubits; list them, as in q[{0, 1}]"
            )
        for modifier in node.modifiers:
            if modifier.modifier.name.endswith("ctrl") and modifier.argument is not None:
                controls = self._resolve_constant_int(modifier.argument, context)
                if controls >= len(operands):
                    raise_from_node(node, f"there are too few qubits for {controls} controls")
        for angle in node.arguments:
            self._warn_of_rounding(angle, context)
        size = max(widths, default=1) * self._gate_sizes.get(node.name.name, 1)
        self._gates += self._repeats * size
        LIMITS.check(gates=self._gates)
        return super().visit_QuantumGate(node, context)

    def _warn_of_rounding(self, angle: Any, context: State) -> None:
        """OpenQASM 3 divides integers as integers, unlike OpenQASM 2: rx(1/2*pi) does nothing."""
        if isinstance(angle, ast.UnaryExpression):
            self._warn_of_rounding(angle.expression, context)
        if not isinstance(angle, ast.BinaryExpression):
            return
        self._warn_of_rounding(angle.lhs, context)
        self._warn_of_rounding(angle.rhs, context)
        if angle.op.name == "/":
            top, _ = self._resolve_generic(angle.lhs, context, strict=False)
            bottom, _ = self._resolve_generic(angle.rhs, context, strict=False)
            if isinstance(top, int) and isinstance(bottom, int) and bottom and top % bottom:
                warn(
                    f"line {angle.span.start_line}: OpenQASM 3 rounds a quotient of integers, so "
                    "that 1/2 is 0. If this angle holds a fraction, write it as in 1.0/2."
                )

    def visit_ForInLoop(self, node: Any, context: State) -> State:
        values = self._loop_values(node, context)
        outer_turns = self._turns
        outer_repeats = self._repeats
        self._turns *= loop_length(values)
        LIMITS.check(gates=self._turns * max(1, len(node.block)))
        if node.identifier.name in _names_in_indices(node.block):
            self._unroll(node, values, context)
        else:
            self._repeats *= len(values)
            super().visit_ForInLoop(node, context)
        self._turns = outer_turns
        self._repeats = outer_repeats
        return context

    def _loop_values(self, node: Any, context: State) -> Sequence[int]:
        values, kind = self._resolve_generic(node.set_declaration, context, strict=True)
        if isinstance(node.type, ast.IntType | ast.UintType):
            if isinstance(kind, types.Sequence):
                return list(values)
            if isinstance(kind, types.Range) and None not in (values.start, values.stop):
                return range(values.start, values.stop, 1 if values.step is None else values.step)
        raise raise_from_node(node, "a loop must run over integers, as in [0:3] or {0, 2}")

    def _unroll(self, node: Any, values: Sequence[int], context: State) -> None:
        """Qiskit's own loops can vary an angle, but not a qubit."""
        for value in values:
            with LocalScope(context) as inner:
                counter = Symbol(
                    node.identifier.name, value, types.Int(const=True), Scope.LOCAL, node
                )
                inner.symbol_table.insert(counter)
                for statement in node.block:
                    self.visit(statement, inner)


def _names_in_indices(statements: Sequence[Any]) -> set[str]:
    """The variables that choose a qubit, or the range of an inner loop."""
    names: set[str] = set()

    def walk(node: Any, in_index: bool) -> None:
        if isinstance(node, list):
            for item in node:
                walk(item, in_index)
        elif isinstance(node, ast.Identifier) and in_index:
            names.add(node.name)
        elif isinstance(node, ast.QASMNode):
            for field in dataclasses.fields(node):
                chooses = field.name in ("indices", "index", "set_declaration")
                walk(getattr(node, field.name, None), in_index or chooses)

    walk(list(statements), False)
    return names
