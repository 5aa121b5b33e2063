"""Operators printed as Python objects: Qiskit's, lists of pairs, and Cirq's PauliSum."""

from collections.abc import Callable
from typing import TypeVar

from plpec.files.hamiltonians import atoms
from plpec.files.hamiltonians.atoms import INDEX, NUMBER, QUBIT
from plpec.files.hamiltonians.scanner import Scanner, token
from plpec.ir.operator import Term
from plpec.ir.pauli import LETTERS

Item = TypeVar("Item")

_PHASES = {"": 1, "+": 1, "-": -1, "i": 1j, "+i": 1j, "-i": -1j}

_MARKS = {mark: token(rf"\{mark}") for mark in "()[]{},:+>"}
_NUMBER = token(rf"(?P<value>{NUMBER.replace(',[0-9]++|', '')})")  # here a comma parts items
_LABEL = token(r"""(?P<quote>['"])(?P<phase>[+-]?i?)(?P<label>[IXYZ]++)(?P=quote)""")
_COEFFS = token(r",\s*+coeffs\s*+=")
_BIT_TERM = token(rf"(?P<symbol>[XYZ+\-rl01])_(?P<qubit>{INDEX})")
_ZERO = token(r"0\.0")
_FROZENSET = token(r"frozenset\(")
_CIRQ_FACTOR = token(rf"\((?P<qubit>{QUBIT}), cirq\.(?P<letter>[XYZ])\)")

_SPARSE_PAULI_OP = token(r"SparsePauliOp\(")
_FROM_LIST = token(r"SparsePauliOp\.from_list\(")
_PAULI = token(r"Pauli\(")
_SPARSE_OBSERVABLE = token(
    rf"<SparseObservable with (?P<count>{INDEX}) terms? on (?P<width>{INDEX}) qubits?:"
)
_PAIRS = token(r"(?=\[\s*+\()")
_PAULI_SUM = token(r"cirq\.PauliSum\(cirq\.LinearDict\(")


def read_print(scanner: Scanner) -> list[Term] | None:
    """The terms of a printed object, or None if the text does not start like one."""
    if head := scanner.take(_SPARSE_OBSERVABLE):
        return _sparse_observable(scanner, int(head["count"]), int(head["width"]))
    if scanner.take(_PAIRS):
        return _pairs(scanner, scanner.reading.order)  # nothing says that Qiskit wrote it
    if scanner.take(_PAULI_SUM):
        terms = _items(scanner, "{}", lambda: _cirq_term(scanner))
        _marks(scanner, "))")
        return terms
    if scanner.take(_SPARSE_PAULI_OP):
        terms = _sparse_pauli_op(scanner)
    elif scanner.take(_FROM_LIST):
        terms = _pairs(scanner, "right")
    elif scanner.take(_PAULI):
        terms = [_label(scanner, "right")]
    else:
        return None
    _marks(scanner, ")")
    if scanner.reading.order == "left":
        scanner.doubt(
            "order", "Qiskit's print has qubit 0 rightmost and is read so. Drop the order 'left'."
        )
    return terms


def _marks(scanner: Scanner, marks: str) -> None:
    for mark in marks:
        scanner.expect(_MARKS[mark], repr(mark))


def _items(scanner: Scanner, brackets: str, read: Callable[[], Item]) -> list[Item]:
    """Read the items between brackets, which are separated by commas."""
    opening, closing = brackets[0], brackets[1]
    _marks(scanner, opening)
    items = []
    while not scanner.take(_MARKS[closing]):
        items.append(read())
        if not scanner.take(_MARKS[","]):
            _marks(scanner, closing)
            break
    return items


def _number(scanner: Scanner) -> complex:
    return atoms.number(scanner.expect(_NUMBER, "a number")["value"], scanner)


def _label(scanner: Scanner, order: str | None) -> Term:
    match = scanner.expect(_LABEL, "a quoted label of I, X, Y and Z")
    scanner.spans(len(match["label"]))
    return Term(atoms.dense(match["label"], order, scanner), _PHASES[match["phase"]])


def _pairs(scanner: Scanner, order: str | None) -> list[Term]:
    def pair() -> Term:
        _marks(scanner, "(")
        label = _label(scanner, order)
        _marks(scanner, ",")
        coefficient = _number(scanner)
        _marks(scanner, ")")
        return Term(label.factors, label.coefficient * coefficient)

    return _items(scanner, "[]", pair)


def _sparse_pauli_op(scanner: Scanner) -> list[Term]:
    labels = _items(scanner, "[]", lambda: _label(scanner, "right"))
    if not (scanner.take(_COEFFS) or scanner.take(_MARKS[","])):
        return labels
    coefficients = _items(scanner, "[]", lambda: _number(scanner))
    if len(labels) != len(coefficients):
        scanner.refuse(
            f"There are {len(labels)} labels and {len(coefficients)} coefficients. "
            "Copy the whole print."
        )
    pairs = zip(labels, coefficients, strict=True)
    return [Term(label.factors, label.coefficient * value) for label, value in pairs]


def _sparse_observable(scanner: Scanner, count: int, width: int) -> list[Term]:
    scanner.spans(width)
    terms: list[Term] = []
    if count == 0:
        scanner.expect(_ZERO, "0.0")
    for k in range(count):
        if k > 0:
            scanner.expect(_MARKS["+"], f"{count} terms")
        coefficient = _number(scanner)
        _marks(scanner, "(")
        symbols: dict[int, str] = {}
        while match := scanner.take(_BIT_TERM):
            qubit = int(match["qubit"])
            if qubit in symbols or qubit >= width:
                scanner.refuse(f"Qubit {qubit} is repeated, or not below {width}. Print it again.")
            symbols[qubit] = match["symbol"]
        _marks(scanner, ")")
        term = Term.from_letters("".join(symbols.values()), symbols, coefficient)
        terms.append(atoms.checked(term, scanner))
    _marks(scanner, ">")
    return terms


def _cirq_term(scanner: Scanner) -> Term:
    scanner.expect(_FROZENSET, "frozenset")
    matches = []
    if not scanner.take(_MARKS[")"]):
        matches = _items(scanner, "{}", lambda: scanner.expect(_CIRQ_FACTOR, "a qubit and a Pauli"))
        _marks(scanner, ")")
    _marks(scanner, ":")
    factors = tuple((atoms.qubit(m["qubit"]), LETTERS.index(m["letter"])) for m in matches)
    return atoms.checked(Term(factors, _number(scanner)), scanner)
