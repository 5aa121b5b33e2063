"""The values of OpenQASM 3's expressions: numbers, formulas in its inputs, qubits and bits.

There are `+ - * / % << >>`, powers, `sin`, `cos`, `tan`, their inverses, `exp`, `log`, `sqrt`,
`abs`, `mod`, `floor`, `ceiling`, `float()` and `int()`. An input cannot be rounded, shifted or
taken modulo. Where the language leaves room for doubt:

- A quotient of integers is rounded down, with a warning if that changes an angle, exponent or real
  constant. `%` has the sign of its divisor.
- `U`, `u2` and `u3` are Qiskit's matrices. The specification's U(θ, φ, λ) is exp(iθ/2) times that,
  so a warning comes if a control or a fractional power makes the phase matter.
- `pow(k) @` is the principal power, on at most 10 qubits if k is fractional. With an input it
  multiplies the angle of `rx`, `ry`, `rz`, `p` or `gphase`; other gates need a whole k.
- A `const angle` is as written, with a warning if the specification would wrap or round it.
- `q[a:b]` includes both ends, and a negative index counts from the end.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from openqasm3 import ast
from qiskit.circuit import ParameterExpression, Qubit

from plpec import PlpecError
from plpec.extend import warn

Scope = Mapping[str, Any]  # a register is a tuple of Qiskit's qubits or bits

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "ℇ": math.e}
LITERALS = (ast.IntegerLiteral, ast.FloatLiteral, ast.BitstringLiteral)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int):
        math.pow(base, exponent)  # overflows at once, where integers would fill the memory
    return base**exponent


def _function(of_number: Callable[[float], float], method: str) -> Callable[[Any], Any]:
    return lambda x: getattr(x, method)() if isinstance(x, ParameterExpression) else of_number(x)


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": _power,
    "<<": lambda value, places: value * _power(2, operator.index(places)),
    ">>": operator.rshift,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": _function(math.sin, "sin"),
    "cos": _function(math.cos, "cos"),
    "tan": _function(math.tan, "tan"),
    "arcsin": _function(math.asin, "arcsin"),
    "arccos": _function(math.acos, "arccos"),
    "arctan": _function(math.atan, "arctan"),
    "exp": _function(math.exp, "exp"),
    "log": _function(math.log, "log"),
    "sqrt": lambda x: x**0.5,
    "floor": lambda x: float(math.floor(x)),
    "ceiling": lambda x: float(math.ceil(x)),
    "mod": operator.mod,
    "abs": abs,
}
# Qiskit's exporter writes these names, which the specification does not have.
FUNCTIONS |= {f"a{name}": FUNCTIONS[f"arc{name}"] for name in ("sin", "cos", "tan")}


class Invalid(Exception):
    """What is wrong with the statement at hand. The reader adds its line."""


def at_line(line: int, cause: object) -> PlpecError:
    return PlpecError(f"line {line}: {cause}. Mend the OpenQASM there.")


def evaluate(node: Any, scope: Scope, *, in_real: bool = False) -> Any:
    """`in_real` says that a real number is wanted, so that rounding would come as a surprise."""
    if isinstance(node, LITERALS):
        return node.value
    if isinstance(node, ast.Identifier):
        if node.name not in scope:
            raise Invalid(f"{node.name!r} is not defined, or cannot be seen from here")
        return scope[node.name]
    if isinstance(node, ast.IndexedIdentifier):
        value = evaluate(node.name, scope)
        for index in node.indices:
            value = _indexed(value, index, scope)
        return value
    if isinstance(node, ast.IndexExpression):
        return _indexed(evaluate(node.collection, scope), node.index, scope)
    if isinstance(node, ast.Concatenation):
        return register(evaluate(node.lhs, scope)) + register(evaluate(node.rhs, scope))
    try:
        value = _arithmetic(node, scope, in_real)
        if not isinstance(value, ParameterExpression) and not math.isfinite(value):
            raise OverflowError("it is too large")
    except (ArithmeticError, TypeError, ValueError) as error:
        raise Invalid(f"an expression cannot be evaluated as a real number ({error})") from error
    return value


def _arithmetic(node: Any, scope: Scope, in_real: bool) -> Any:
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        return -_number(node.expression, scope, in_real)
    if isinstance(node, ast.Cast) and isinstance(node.type, ast.FloatType):
        return real(node.argument, scope)
    if isinstance(node, ast.Cast) and isinstance(node.type, ast.IntType):
        return int(_number(node.argument, scope, in_real=False))
    if isinstance(node, ast.FunctionCall):
        if node.name.name not in FUNCTIONS:
            raise Invalid(f"the function {node.name.name!r} is not supported")
        return FUNCTIONS[node.name.name](*(_number(x, scope, in_real) for x in node.arguments))
    if not isinstance(node, ast.BinaryExpression):
        raise Invalid(f"an expression of type {type(node).__name__} is not supported")
    if node.op.name not in OPERATORS:
        hint = "; a power is written **" if node.op.name == "^" else ""
        raise Invalid(f"the operator {node.op.name} is not supported{hint}")
    left, right = _number(node.lhs, scope, in_real), _number(node.rhs, scope, in_real)
    if node.op.name == "/" and isinstance(left, int) and isinstance(right, int):
        if in_real and left % right:
            warn(
                f"line {node.span.start_line}: OpenQASM 3 rounds a quotient of integers, so "
                "that 1/2 is 0. If a fraction is meant, write it as in 1.0/2."
            )
        return left // right
    return OPERATORS[node.op.name](left, right)


def _number(node: Any, scope: Scope, in_real: bool) -> Any:
    value = evaluate(node, scope, in_real=in_real)
    if not isinstance(value, int | float | ParameterExpression):
        raise Invalid("a number is needed, not a qubit or a bit")
    return value


def real(node: Any, scope: Scope) -> Any:
    """A float, or a formula in the inputs."""
    value = _number(node, scope, in_real=True)
    return value if isinstance(value, ParameterExpression) else float(value)


def fixed_real(node: Any, scope: Scope) -> float:
    value = real(node, scope)
    if not isinstance(value, float):
        raise Invalid("a constant is needed, not an input")
    return value


def integer(node: Any, scope: Scope) -> int:
    value = evaluate(node, scope)
    if not isinstance(value, int):
        raise Invalid("a constant integer is needed")
    return value


def register(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _inclusive_range(start: int, end: int, step: int) -> range:
    if step == 0:
        raise Invalid("a range cannot have a step of 0")
    return range(start, end + (1 if step > 0 else -1), step)


def _indexed(bits: Any, index: Any, scope: Scope) -> Any:
    if not isinstance(bits, tuple):
        raise Invalid("only a register can be indexed")
    if isinstance(index, ast.DiscreteSet):
        return tuple(_element(bits, integer(each, scope)) for each in index.values)
    if len(index) != 1:
        raise Invalid("a register has one index; list several as in q[{0, 1}]")
    if isinstance(index[0], ast.RangeDefinition):
        return _sliced(bits, index[0], scope)
    return _element(bits, integer(index[0], scope))


def _element(bits: tuple[Any, ...], index: int) -> Any:
    if not -len(bits) <= index < len(bits):
        raise Invalid(f"the index {index} is out of range for a register of {len(bits)}")
    return bits[index]


def _sliced(bits: tuple[Any, ...], node: Any, scope: Scope) -> tuple[Any, ...]:
    """Both ends are included, and a negative one counts from the register's end."""

    def position(end: Any, default: int) -> int:
        index = default if end is None else integer(end, scope)
        return index + len(bits) if index < 0 else index

    step = 1 if node.step is None else integer(node.step, scope)
    first, last = (0, -1) if step > 0 else (-1, 0)
    wanted = _inclusive_range(position(node.start, first), position(node.end, last), step)
    present = [index for index in range(len(bits)) if index in wanted]
    if wanted[len(present) :]:
        warn(
            f"line {node.span.start_line}: a range passes the end of its register, and is cut "
            "there. Check it: in OpenQASM 3, q[0:2] includes q[2]."
        )
    return tuple(bits[index] for index in (present if step > 0 else reversed(present)))


def control_count(modifier: Any, scope: Scope) -> int:
    if modifier.modifier.name not in ("ctrl", "negctrl"):
        return 0
    count = 1 if modifier.argument is None else integer(modifier.argument, scope)
    if count < 1:
        raise Invalid("the number of controls must be positive")
    return count


def broadcast(operands: Sequence[Any]) -> list[tuple[Qubit, ...]]:
    """The qubits of each gate that a statement on whole registers stands for."""
    widths = {len(operand) for operand in operands if isinstance(operand, tuple)} or {1}
    if 0 in widths:
        raise Invalid("this range holds no qubits")
    if len(widths) > 1:
        raise Invalid("the registers of one gate must have the same size")
    rows = [
        tuple(operand[index] if isinstance(operand, tuple) else operand for operand in operands)
        for index in range(widths.pop())
    ]
    if any(len(set(row)) < len(row) for row in rows):
        raise Invalid("a gate is given duplicate qubits")
    return rows


def constant(node: Any, scope: Scope) -> float:
    if isinstance(node.type, ast.IntType | ast.UintType):
        return integer(node.init_expression, scope)
    if not isinstance(node.type, ast.FloatType | ast.AngleType):
        raise Invalid("only int, uint, float and angle constants are supported")
    value = fixed_real(node.init_expression, scope)
    if isinstance(node.type, ast.AngleType):
        bits = 64 if node.type.size is None else integer(node.type.size, scope)
        rounding = math.remainder(value, math.ldexp(math.tau, -min(max(bits, 0), 64)))
        if not 0 <= value < math.tau or abs(rounding) > 1e-6:
            warn(
                f"line {node.span.start_line}: this angle is taken as written, where OpenQASM 3 "
                "would round it to its size and wrap it into [0, 2π). Declare it as a float."
            )
    return value


def loop_values(node: Any, scope: Scope) -> Sequence[int]:
    values = node.set_declaration
    if isinstance(node.type, ast.IntType | ast.UintType):
        if isinstance(values, ast.DiscreteSet):
            return [integer(value, scope) for value in values.values]
        if isinstance(values, ast.RangeDefinition) and None not in (values.start, values.end):
            step = 1 if values.step is None else integer(values.step, scope)
            return _inclusive_range(integer(values.start, scope), integer(values.end, scope), step)
    raise Invalid("a loop must run over integers, as in [0:3] or {0, 2}")
