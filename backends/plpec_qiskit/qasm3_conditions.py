"""The conditions of OpenQASM 3's `if`, as parities of measured bits."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Clbit

from plpec.extend import LIMITS
from plpec_qiskit.conditions import (
    Digits,
    Parity,
    Unsupported,
    combined,
    complement,
    digits_of,
    is_nonzero,
    resized,
)
from plpec_qiskit.qasm3_values import Invalid, Scope, evaluate, integer, register

INTEGER_WIDTH = 64  # of an integer whose type gives none


def condition_of(node: Any, scope: Scope, read: Callable[[Clbit], Parity]) -> Parity:
    """`read` gives what a bit holds at that point."""
    return is_nonzero(_value(node, scope, read))


def _value(node: Any, scope: Scope, read: Callable[[Clbit], Parity]) -> Digits:
    match node:
        case ast.BooleanLiteral():
            return digits_of(node.value)
        case ast.BitstringLiteral():
            return resized(digits_of(node.value), node.width)
        case ast.UnaryExpression() if node.op.name == "!":
            return (~condition_of(node.expression, scope, read),)
        case ast.UnaryExpression() if node.op.name == "~":
            with suppress(Invalid):
                number = integer(node.expression, scope)
                raise Unsupported(f"its condition holds ~{number}, of no set width (write it out)")
            return complement(_value(node.expression, scope, read))
        case ast.Cast(type=ast.BoolType()):
            return (condition_of(node.argument, scope, read),)
        case ast.Cast(type=ast.BitType() | ast.IntType() | ast.UintType()):
            return resized(_value(node.argument, scope, read), _width(node.type, scope))
        case ast.BinaryExpression():
            with suppress(Invalid):  # arithmetic on constants, as in 1 << i
                return digits_of(evaluate(node, scope))
            left, right = _value(node.lhs, scope, read), _value(node.rhs, scope, read)
            return combined(node.op.name, left, right)
    value = evaluate(node, scope)
    if isinstance(value, int):
        return digits_of(value)
    if not all(isinstance(bit, Clbit) for bit in register(value)):
        raise Invalid("a condition is made of bits and integers")
    return tuple(map(read, register(value)))


def _width(kind: Any, scope: Scope) -> int:
    if kind.size is None:
        return 1 if isinstance(kind, ast.BitType) else INTEGER_WIDTH
    width = integer(kind.size, scope)
    if width < 1:
        raise Invalid("a type's size must be positive")
    LIMITS.check(bits=width)
    return width
