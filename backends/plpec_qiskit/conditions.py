"""Classical conditions, reduced to a parity of measured bits.

An expression is evaluated with a `Parity` for each binary digit, so that any way of writing a
parity is recognised, and nothing else is.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types


@dataclass(frozen=True)
class Parity:
    """The XOR of some bits, given by their indices, and of a constant."""

    bits: frozenset[int] = frozenset()
    constant: bool = False

    def __xor__(self, other: "Parity") -> "Parity":
        return Parity(self.bits ^ other.bits, self.constant != other.constant)

    def __invert__(self) -> "Parity":
        return Parity(self.bits, not self.constant)


FALSE, TRUE = Parity(), Parity(constant=True)

Digits = tuple[Parity, ...]  # of an unsigned integer, the least significant first


class Unsupported(Exception):
    """Why an `if` is no feed-forward. Whoever catches it names the instruction."""


def not_a_parity(what: str) -> Unsupported:
    return Unsupported(
        f"its condition {what}, and so is not a parity of bits (write one if for each bit, or "
        "one on an XOR of bits; for an AND, apply a multi-controlled gate before the measurements)"
    )


def digits_of(number: Any) -> Digits:
    if not isinstance(number, int) or number < 0:
        raise not_a_parity(f"holds the number {number}")
    return tuple(TRUE if digit == "1" else FALSE for digit in reversed(f"{number:b}"))


def resized(value: Digits, width: int) -> Digits:
    return value[:width] + (FALSE,) * (width - len(value))


def complement(value: Digits) -> Digits:
    return tuple(~digit for digit in value)


def is_nonzero(value: Digits) -> Parity:
    return ~_all(complement(value), "compares a register of several measured bits with a value")


def combined(operator: str, left: Digits, right: Digits) -> Digits:
    """The value of a binary operator, given by its symbol in OpenQASM 3."""
    pairs: Iterator[Digits] = zip_longest(left, right, fillvalue=FALSE)
    if operator in ("&&", "||"):
        pairs = iter([(is_nonzero(left), is_nonzero(right))])
    match operator:
        case "^":
            return tuple(a ^ b for a, b in pairs)
        case "&" | "&&":
            return tuple(_all(pair, "is an AND of bits") for pair in pairs)
        case "|" | "||":
            return tuple(~_all(complement(pair), "is an OR of bits") for pair in pairs)
        case "!=":
            return (is_nonzero(combined("^", left, right)),)
        case "==":
            return complement(combined("!=", left, right))
        case ">>":
            return resized(left[_fixed(right) :], len(left))
        case "<<":
            return resized((FALSE,) * min(_fixed(right), len(left)) + left, len(left))
    raise Unsupported(f"its condition uses the operator {operator} (write it with XOR and NOT)")


def _all(parities: Iterable[Parity], what: str) -> Parity:
    undecided = set(parities) - {TRUE}
    if FALSE in undecided or any(~each in undecided for each in undecided):
        return FALSE
    if len(undecided) > 1:
        raise not_a_parity(what)
    return undecided.pop() if undecided else TRUE


def _fixed(value: Digits) -> int:
    if any(digit.bits for digit in value):
        raise not_a_parity("shifts or indexes by a measured value")
    return sum(digit.constant << place for place, digit in enumerate(value))


SYMBOLS = {"BIT_XOR": "^", "BIT_AND": "&", "BIT_OR": "|", "LOGIC_AND": "&&", "LOGIC_OR": "||"}
SYMBOLS |= {"EQUAL": "==", "NOT_EQUAL": "!=", "SHIFT_LEFT": "<<", "SHIFT_RIGHT": ">>"}


def parity_of(condition: Any, read: Callable[[Clbit], Parity]) -> Parity:
    """Reduce the condition of an `if_test`. `read` gives what a bit holds at that point."""
    if isinstance(condition, tuple):
        target, value = condition
        wanted = bool(value) if isinstance(target, Clbit) else int(value)
        return combined("==", _stored(target, read), digits_of(wanted))[0]
    try:
        return is_nonzero(_value(condition, read))
    except RecursionError:
        raise Unsupported("its condition nests too deeply (divide it among several ifs)") from None


def _stored(target: Any, read: Callable[[Clbit], Parity]) -> Digits:
    if isinstance(target, Clbit):
        return (read(target),)
    if isinstance(target, ClassicalRegister):
        return tuple(map(read, target))
    raise Unsupported("its condition reads a variable (write it in the measured bits themselves)")


def _value(node: Any, read: Callable[[Clbit], Parity]) -> Digits:
    if node.type.kind not in (types.Bool, types.Uint):
        raise not_a_parity(f"holds a value of type {node.type}")
    width = 1 if node.type.kind is types.Bool else node.type.width
    if isinstance(node, expr.Var):
        return _stored(node.var, read)
    if isinstance(node, expr.Value):
        return resized(digits_of(node.value), width)
    if isinstance(node, expr.Cast):
        operand = _value(node.operand, read)
        return (is_nonzero(operand),) if node.type.kind is types.Bool else resized(operand, width)
    if isinstance(node, expr.Index):
        return combined(">>", _value(node.target, read), _value(node.index, read))[:1]
    if isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return complement(_value(node.operand, read))  # Qiskit casts the latter's to one bit
    if isinstance(node, expr.Binary):
        operator = SYMBOLS.get(node.op.name, node.op.name)
        return combined(operator, _value(node.left, read), _value(node.right, read))
    raise not_a_parity(f"holds {node}")
