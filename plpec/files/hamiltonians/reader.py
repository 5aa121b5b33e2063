"""From a whole text or file to its observables."""

import re

from plpec.errors import PlpecError, warn
from plpec.files.hamiltonians import layout
from plpec.files.hamiltonians.scanner import EXAMPLE, Line, Reading
from plpec.files.hamiltonians.statements import read_statement
from plpec.files.hamiltonians.tables import read_table
from plpec.files.rows import rows_of
from plpec.files.text import StrPath, located, read_text
from plpec.ir.lookalikes import tidy
from plpec.ir.operator import Operator

_ORDER = re.compile(r"\s*+order *+[:=] *+(?P<order>[a-z]++)[\s;,]*+", re.IGNORECASE)


def from_text(text: str, order: str | None = None) -> Operator:
    """The one observable that a text holds, on however many lines.

    `order` says where qubit 0 is in a dense label: "left" or "right".

    >>> from_text("(0.25+0j) [X0 Y1]").terms
    (Term(factors=((0, 1), (1, 2)), coefficient=(0.25+0j)),)
    """
    lines, order = _content(tidy(text), order)
    if not lines:
        raise PlpecError(f"Cannot read {text[:80]!r}: it holds no observable. {EXAMPLE}")
    if lines[-1].number == 1:
        lines = [Line(None, lines[0].text)]
    reading = Reading(order, decimal_comma=False)
    operators = read_table(lines, reading) or [read_statement(layout.joined(lines), reading)]
    if len(operators) > 1:
        raise PlpecError(f"The text holds {len(operators)} observables. Give each as its own text.")
    for doubt in reading.doubts.values():
        warn(doubt)
    return operators[0]


def from_file(path: StrPath, order: str | None = None) -> list[Operator]:
    """The observables of a file: one a line, or a Hamiltonian in any form of `from_text`."""
    text = read_text(path)
    if re.match(r'\s*+\{\s*+"', text):
        raise PlpecError(
            f"{path} is JSON, which has no standard form for an observable. Save its terms as a "
            "table with the header 'pauli,coefficient'."
        )
    with located(path):
        lines, order = _content(text, order)
    if not lines:
        raise PlpecError(f"{path} holds no observable. Write one a line, such as 'Z0 Z1'.")
    reading = Reading(order, decimal_comma=True)
    with located(path):
        titles, lines = layout.split_titles(lines, reading)
        operators = read_table(lines, reading)
        if operators is None:
            lines = layout.without_list_marks(lines, titles, reading)
            operators = [read_statement(s, reading) for s in layout.statements(lines, reading)]
    for doubt in reading.doubts.values():
        warn(f"{path}, {doubt}")
    return operators


def _content(text: str, order: str | None) -> tuple[list[Line], str | None]:
    """The lines without comments and empty rows, and the order, which the first may state."""
    lines = [Line(row.number, row.text) for row in rows_of(text)]
    lines = [line for line in lines if not re.fullmatch(r'[\s;,"]*', line.text)]
    if lines and (match := _ORDER.fullmatch(lines[0].text)):
        stated = match["order"].lower()
        if order not in (None, stated):
            lines[0].refuse(f"The order is {stated!r} here, but {order!r} was given. Keep one.")
        lines, order = lines[1:], stated
    if order not in (None, "left", "right"):
        raise PlpecError(f"The order must be 'left' or 'right' (where qubit 0 is), not {order!r}.")
    return lines, order
