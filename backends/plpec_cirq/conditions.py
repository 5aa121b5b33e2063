"""Cirq's classical controls as parities of measured bits, and the Paulis that they control."""

import functools
import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import cirq
import numpy as np
import sympy  # type: ignore[import-untyped]

from plpec import PlpecError
from plpec.extend import LIMITS, cannot_mitigate
from plpec_cirq import decompose, symbols

MAX_TABULATED_BITS = 8  # of one comparison, which is tried on every value; a Xor may have any
MAX_MATRIX_QUBITS = 8
PAULI_TOLERANCE = 1e-7

History = Mapping[cirq.MeasurementKey, Sequence[Sequence[int]]]
"""The numbers of the bits that each key has got so far, a list for each time it was measured."""

AND = "several controls are an AND, not a parity (for a parity, give one sympy.Xor of the keys)"
OR = (
    "a key of several qubits is true if any bit is 1, an OR (give each qubit its own key, or pick "
    "one bit with cirq.BitMaskKeyCondition or sympy.IndexedBase)"
)
NO_PARITY = "its condition is not a parity of bits (write it with sympy.Xor and sympy.Not)"
NO_PAULI = (
    "classical control of anything but a Pauli cannot be twirled (control the gate by the qubit, "
    "with controlled_by, before the measurement)"
)


class _UnsupportedError(Exception):
    """Holds the cause, for a caller that knows the operation."""


@dataclass(frozen=True)
class Parity:
    """True if an odd number of the bits are 1 or, if `is_inverted`, an even number."""

    bits: frozenset[int] = frozenset()
    is_inverted: bool = False

    def __xor__(self, other: "Parity") -> "Parity":
        return Parity(self.bits ^ other.bits, self.is_inverted != other.is_inverted)


def parity_of(operation: cirq.Operation, history: History) -> Parity:
    """When a classically controlled operation acts."""
    try:
        parities = {_parity(condition, history) for condition in operation.classical_controls}
        if len(parities) != 1 or cirq.control_keys(operation.without_classical_controls()):
            raise _UnsupportedError(AND if parities else NO_PAULI)
    except _UnsupportedError as cause:
        raise cannot_mitigate(str(operation), str(cause)) from None
    return parities.pop()


def check_in_subcircuit(operation: cirq.Operation) -> None:
    """Cirq forgets a condition's index and mask when it gives the key a subcircuit's scope."""
    for condition in operation.classical_controls:
        if any(condition.replace_key(key, key) != condition for key in condition.keys):
            raise PlpecError(
                f"Cannot mitigate {operation} inside a CircuitOperation: Cirq can drop the index "
                "and the mask of such a condition there. Move it out of the subcircuit, or give "
                "the bit a key of its own."
            )


def _parity(condition: cirq.Condition, history: History) -> Parity:
    if type(condition) is cirq.SympyCondition:
        return _of_formula(condition.expr, history)
    if type(condition) is cirq.KeyCondition:
        condition = cirq.BitMaskKeyCondition(condition.key, condition.index)
    if type(condition) is not cirq.BitMaskKeyCondition:
        raise _UnsupportedError(NO_PARITY)
    bits = _bits_of(condition.key, condition.index, history)
    mask = -1 if condition.bitmask is None else condition.bitmask
    weights = {bit: 1 << place for place, bit in enumerate(reversed(bits)) if mask >> place & 1}
    target, if_equal = condition.target_value, condition.equal_target

    def holds(values: Mapping[int, int]) -> bool:
        return bool((sum(weights[bit] * values[bit] for bit in weights) == target) == if_equal)

    return _tabulated(list(weights), holds, NO_PARITY if target or if_equal else OR)


def _bits_of(key: cirq.MeasurementKey, index: int, history: History) -> Sequence[int]:
    times = history.get(key, ())
    if not -len(times) <= index < len(times):
        which = "" if index == -1 else f" with the index {index}"
        raise _UnsupportedError(f"no measurement before it has the key {str(key)!r}{which}")
    return times[index]


def _of_formula(formula: sympy.Basic, history: History) -> Parity:
    if isinstance(formula, sympy.Xor | sympy.Not):
        start = Parity(is_inverted=isinstance(formula, sympy.Not))
        return functools.reduce(
            operator.xor, (_of_formula(part, history) for part in formula.args), start
        )
    indexed = formula.atoms(sympy.Indexed)
    whole = formula.xreplace({each: sympy.Dummy() for each in indexed}).free_symbols
    variables = {
        each: _bits_named(each, history) for each in indexed | (whole & formula.free_symbols)
    }

    def holds(values: Mapping[int, int]) -> bool:
        numbers = {
            variable: sympy.Integer(cirq.big_endian_bits_to_int(values[bit] for bit in bits))
            for variable, bits in variables.items()
        }
        try:
            return bool(formula.xreplace(numbers))
        except (TypeError, ValueError, ArithmeticError):
            raise _UnsupportedError(NO_PARITY) from None

    bits = sorted(set().union(*variables.values()))
    return _tabulated(bits, holds, OR if isinstance(formula, sympy.Symbol) else NO_PARITY)


def _bits_named(variable: sympy.Basic, history: History) -> Sequence[int]:
    is_indexed = isinstance(variable, sympy.Indexed)
    name = variable.base.name if is_indexed else variable.name
    bits = _bits_of(cirq.MeasurementKey.parse_serialized(name), -1, history)
    if not is_indexed:
        return bits
    place, *others = variable.indices
    if others or not place.is_Integer or not -len(bits) <= place < len(bits):
        raise _UnsupportedError(f"the key {name!r} has no bit {variable}")
    return [bits[int(place)]]


def _tabulated(bits: list[int], holds: Callable[[Mapping[int, int]], bool], cause: str) -> Parity:
    """The one parity that the condition could be, once it has agreed on every value."""
    if len(bits) > MAX_TABULATED_BITS:
        raise _UnsupportedError(cause)
    zeros = dict.fromkeys(bits, 0)
    at_zero = holds(zeros)
    deciding = frozenset(bit for bit in bits if holds(zeros | {bit: 1}) != at_zero)
    for row in itertools.product((0, 1), repeat=len(bits)):
        values = dict(zip(bits, row, strict=True))
        if holds(values) != (at_zero + sum(values[bit] for bit in deciding)) % 2:
            raise _UnsupportedError(cause)
    return Parity(deciding, at_zero)


def paulis_of(operation: cirq.Operation) -> list[tuple[str, cirq.Qid]]:
    """What a classically controlled operation applies, up to a phase."""
    try:
        return _paulis(operation.without_classical_controls().untagged, 0)
    except _UnsupportedError as cause:
        raise cannot_mitigate(str(operation), str(cause)) from None


def _paulis(operation: cirq.Operation, depth: int) -> list[tuple[str, cirq.Qid]]:
    qubits = operation.qubits
    if not qubits or isinstance(operation.gate, cirq.IdentityGate):
        return []
    if symbols.has_symbols(operation) or not cirq.has_unitary(operation):
        raise _UnsupportedError(NO_PAULI)
    if len(qubits) > MAX_MATRIX_QUBITS:
        parts = cirq.decompose_once(operation, None)
        if parts is None or decompose.takes_ancilla(operation, parts) or depth > LIMITS.nesting:
            raise _UnsupportedError(NO_PAULI)
        return [pauli for part in parts for pauli in _paulis(part.untagged, depth + 1)]
    # A Pauli's X part shows in where it sends |0…0⟩, and its Z part in the signs of the others.
    matrix = decompose.matrix_of(operation)
    flips = int(abs(matrix[:, 0]).argmax())
    matrix = matrix / matrix[flips, 0]
    letters = ""
    for place in 2 ** np.arange(len(qubits))[::-1]:
        has_z = bool(matrix[flips ^ place, place].real < 0)
        letters += ("XY" if flips & place else "IZ")[has_z]
    pauli = cirq.unitary(cirq.DensePauliString(letters))
    if abs(matrix - pauli / pauli[flips, 0]).max() > PAULI_TOLERANCE:
        raise _UnsupportedError(NO_PAULI)
    return [(letter, q) for letter, q in zip(letters, qubits, strict=True) if letter != "I"]
