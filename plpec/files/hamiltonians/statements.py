"""One observable: an optional name, then a printed object or a sum.

A sum continues on the next line inside brackets, after a line that ends in `+`, `-`, `*`, `@`, `=`
or `\\`, and where the next line starts with `+` and a space. Such a sum is also continued by a line
that starts with `-` and a space, and a named sum by any line that starts with a sign. A Python
string is always one observable.
"""

import re

from plpec.files.hamiltonians.atoms import UNSIGNED
from plpec.files.hamiltonians.prints import read_print
from plpec.files.hamiltonians.scanner import Line, Reading, Scanner, token
from plpec.files.hamiltonians.sums import read_sum
from plpec.ir.operator import Bit, Operator

NAME = token(r"(?P<name>[^\W\d][\w .-]*+)[=:]")
PAULI = r"(?:(?:[IXYZCixyz]_?[0-9]++[ *]*+)++|[IXYZixyz]++ *+)"
"""One Pauli without a coefficient, as it is typed by hand."""

_ONLY_A_PAULI = re.compile(PAULI)
_PAULI_WORD = re.compile(r"\b(?:[IXYZC]_?[0-9]++)++\b")
_BITS = re.compile("[01]{2,}")
_ROW = re.compile(rf"{PAULI}(?<= )[+-]{UNSIGNED}")
_LAST_CELL = re.compile(rf"\S *+\t[ \t]*+[+-]{UNSIGNED} *+$", re.MULTILINE)
_ROUNDED_BY_CIRQ = re.compile(r"\.[0-9]{3}(?:j\)?)?\*[XYZ]\([A-Za-z_]")


def read_statement(source: Line, reading: Reading) -> Operator:
    scanner = Scanner(source, reading)
    named = scanner.take(NAME)
    name = named["name"].strip() if named else None
    body = source.text[scanner.position :].strip()
    if name:
        _check_name(name, body, source)
    terms = read_print(scanner)
    if terms is None:
        _check_lookalikes(body, scanner)
        terms = read_sum(scanner)
    scanner.finish()
    if len({type(qubit) for term in terms for qubit, _ in term.factors} - {Bit}) > 1:
        source.refuse("Some qubits have indices and some have names. Use one kind.")
    return Operator(tuple(terms), scanner.width, name)


def _check_name(name: str, body: str, source: Line) -> None:
    """What stands before = or : must not be a part of the sum, or the heading of a list."""
    weighted = _ONLY_A_PAULI.fullmatch(name) and re.match(r"[+-]?\s*[0-9.(]", body)
    if weighted or _PAULI_WORD.search(name):
        source.refuse(
            f"{name[:80]!r} may be a name or a term. Choose another name, or write a term "
            "after its coefficient, as in '0.5 Z0 Z1'."
        )
    heading, *items = source.text.split("\n")
    if heading.rstrip().endswith(":") and {item.lstrip()[:2] for item in items if item} == {"- "}:
        source.refuse(f"The dashes may be list marks or minus signs. For a sum, write '{name} ='.")


def _check_lookalikes(body: str, scanner: Scanner) -> None:
    """Text that the grammar of sums accepts, but that may have been meant otherwise."""
    if _BITS.fullmatch(body):
        advice = (
            "For the probability of a bit string, give its projector, such as '|000><000|', or "
            "plpec.bit_strings(…). For a constant, add a decimal point."
        )
        if body.startswith("0"):
            scanner.refuse(f"{body[:80]!r} looks like a bit string. {advice}")
        scanner.doubt("bits", f"{body[:80]!r} is read as a constant. {advice}")
    if cell := _LAST_CELL.search(scanner.source.text, scanner.position):
        scanner.position = cell.end()
        scanner.refuse(
            "A number after a tab may be a coefficient or a constant. Make every line a row of "
            "term and coefficient, or write a sum such as '-1.0 Z0 Z1 + 0.5'."
        )
    if _ROW.fullmatch(body):
        scanner.doubt(
            "row",
            f"The number in {body[:80]!r} is read as an added constant. If it is the "
            "coefficient, put it first; if not, put a space after its sign.",
        )
    if _ROUNDED_BY_CIRQ.search(body):
        scanner.doubt(
            "rounded",
            "Cirq prints a sum to three decimals, and leaves out smaller terms. "
            "For the exact operator, give its repr() or the object.",
        )
