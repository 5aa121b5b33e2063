"""The smallest pieces of an observable: numbers, qubits and labels, and what they mean."""

import cmath
import re

from plpec.errors import shortened
from plpec.files.hamiltonians.scanner import Scanner
from plpec.ir.operator import Qubit, Term
from plpec.ir.pauli import LETTERS, MAX_QUBITS

Factors = tuple[tuple[Qubit, int], ...]

_REAL = r"(?:[0-9]++(?:,[0-9]++|\.[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
UNSIGNED = rf"{_REAL}[jJ]?"
SIGNED = rf"[+-]?{_REAL}(?:[jJ]| *+[+-] *+{_REAL}[jJ])?"
NUMBER = rf"(?:(?:np\.(?:float|complex)[0-9]++)?\( *+{SIGNED} *+\)|{SIGNED})"
"""A real or complex number, as Python or NumPy prints it."""

INDEX = r"[0-9]{1,9}+(?![0-9])"
QUBIT = (
    rf"{INDEX}|wires=(?:{INDEX}|\[{INDEX}\])|'[^'\\\n]++'"  # PennyLane
    rf"|(?:q|cirq\.LineQubit|cirq\.GridQubit)\(-?{INDEX}(?:, *+-?{INDEX})?\)"
    r"|cirq\.NamedQubit\('[^'\\\n]++'\)|[A-Za-z_][\w ]*+"
)

_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")
_INTEGER = re.compile("-?[0-9]+")


def number(text: str, scanner: Scanner) -> complex:
    """The value of a match of NUMBER."""
    if "," in text:
        if _THOUSANDS.search(text) or not scanner.reading.decimal_comma:
            scanner.refuse(f"The comma in {text} may mark decimals or thousands. Use a point.")
        text = text.replace(",", ".")
    value = complex(text.rpartition("(")[2].removesuffix(")").replace(" ", ""))
    if not cmath.isfinite(value):
        scanner.refuse(f"{text[:80]} is too large. An observable needs finite coefficients.")
    return value


def qubit(text: str) -> Qubit:
    """The qubit that a match of QUBIT names."""
    if text.startswith(("cirq.NamedQubit(", "'")):
        return text.split("'")[1]
    if not (text[0].isdigit() or "(" in text or "=" in text):
        return text.rstrip()
    indices = [int(digits) for digits in _INTEGER.findall(text)]
    if "q(" not in text and "Qubit(" not in text:  # Cirq's q(3) is a name, and need not be qubit 3
        return indices[0]
    return f"q({', '.join(map(str, indices))})"


def dense(label: str, order: str | None, scanner: Scanner) -> Factors:
    """The factors of a label such as "XIZ", which has qubit 0 at the end that `order` names."""
    label = label.upper()
    if label.strip("I"):
        scanner.spans(len(label))
    if order is None and label != label[::-1]:
        scanner.refuse(
            f"The dense label {shortened(label)!r} is ambiguous. Write {_numbered(label)!r} "
            f"(qubit 0 leftmost, as in Cirq) or {_numbered(label[::-1])!r} (qubit 0 rightmost, as "
            "in Qiskit), or say where qubit 0 is with a first line 'order: left' or 'order: right'."
        )
    if order == "right":
        label = label[::-1]
    return tuple((q, LETTERS.index(letter)) for q, letter in enumerate(label) if letter != "I")


def ket(string: str, scanner: Scanner) -> Factors:
    """The factors of a projector such as |011><011|."""
    scanner.spans(len(string))
    order = scanner.reading.order
    if order is None and string != string[::-1]:
        scanner.refuse(
            f"The string {shortened(string)!r} is ambiguous. Say where qubit 0 is with a first "
            "line 'order: left' (as in Cirq) or 'order: right' (as in Qiskit), or number its bits, "
            "as in 'P0_0 P1_1'."
        )
    return Term.from_letters(
        string[::-1] if order == "right" else string, range(len(string))
    ).factors


def _numbered(label: str) -> str:
    return shortened(" ".join(f"{letter}{q}" for q, letter in enumerate(label) if letter != "I"))


def checked(term: Term, scanner: Scanner) -> Term:
    """The term without its identities, if it is one Pauli on each of its qubits."""
    factors = tuple([(q, letter) for q, letter in term.factors if letter])
    seen: set[Qubit] = set()
    for q, _ in factors:
        if q in seen:
            scanner.refuse(f"A term has a qubit twice: {q}. Give each qubit one letter.")
        if isinstance(q, int) and q >= MAX_QUBITS:
            scanner.refuse(f"Qubit {q} is past the limit of {MAX_QUBITS:,} qubits.")
        seen.add(q)
    return term if len(factors) == len(term.factors) else Term(factors, term.coefficient)
