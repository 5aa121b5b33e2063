"""Values of parameters as text: a CSV table with one set a row, or `name=value`."""

import csv
import math
import re
from collections.abc import Iterable, Sequence

from plpec.errors import PlpecError, listing
from plpec.files.text import StrPath, located, read_text

DELIMITERS = "\t;,"  # the comma comes last, since beside the others it is a decimal mark
_COMMENT = re.compile(r"#(?: .*|$)")  # with its space, unlike a spreadsheet's #N/A
_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")


def read_assignments(texts: Iterable[str]) -> dict[str, float]:
    """One set, from texts such as "theta=0.3"."""
    values = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise PlpecError(f"Cannot read the parameter {text!r}. Write it like theta=0.3.")
        if name in values:
            raise PlpecError(f"The parameter {name} is given twice. Give it once.")
        values[name] = _number(value, name)
    return values


def read_sets(path: StrPath, names: Sequence[str]) -> list[dict[str, float]]:
    """The rows below the header, which is the first line that holds one of `names`."""
    texts = [_COMMENT.sub("", line).strip() for line in read_text(path).split("\n")]
    lines = [(number, text) for number, text in enumerate(texts, 1) if text]
    start = _header_position(path, lines, names)
    number, heading = lines[start]
    delimiter = next((mark for mark in DELIMITERS if mark in heading), None)
    with located(f"{path}, line {number}"):
        header = _cells(heading, delimiter)
        _check_header(header, names)
    sets = []
    for number, line in lines[start + 1 :]:
        with located(f"{path}, line {number}"):
            cells = _cells(line, delimiter)
            if cells:
                sets.append(_row(header, cells, has_decimal_commas=delimiter in ("\t", ";")))
    if not sets:
        raise PlpecError(f"{path}: no row of values follows the header. Write one set a row.")
    return sets


def _header_position(path: StrPath, lines: list[tuple[int, str]], names: Sequence[str]) -> int:
    """Titles may stand above the header, but no values, which would be lost."""
    known = set(names)
    for position, (_, line) in enumerate(lines):
        delimiter = next((mark for mark in DELIMITERS if mark in line), None)
        with located(path):
            cells = [cell for cell in _cells(line, delimiter) if cell]
        is_title = delimiter is None and not known.issuperset(cells)
        if known.intersection(cells) and not is_title:
            return position
        if cells and all(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells):
            break
    raise PlpecError(
        f"{path}: no header above the values names the circuit's parameters. "
        f"Begin with a line that names {listing(names)}."
    )


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Without the empty ones at the end. With no delimiter, spaces part them."""
    try:
        (cells,) = csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True)
    except csv.Error as error:
        raise PlpecError(f"cannot read this row ({error}). Save the table as CSV.") from error
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_header(header: list[str], names: Sequence[str]) -> None:
    named = [name for name in header if name]
    if sorted(named) != sorted(names):
        faults = [name for name in {*named, *names} if named.count(name) != names.count(name)]
        raise PlpecError(
            f"the header and the circuit differ in {listing(sorted(faults))}. "
            f"Name each of {listing(names)} once, and nothing else: no parameter that a flag sets."
        )


def _row(header: list[str], cells: list[str], has_decimal_commas: bool) -> dict[str, float]:
    if len(cells) != len(header):
        raise PlpecError(
            f"the row has {len(cells)} cells, and the header {len(header)}. "
            "Give each parameter one value, with a decimal point."
        )
    values = {}
    for name, cell in zip(header, cells, strict=True):
        if name:
            values[name] = _number(cell.replace(",", ".") if has_decimal_commas else cell, name)
        elif cell:
            raise PlpecError(f"{cell!r:.40} is in a column without a name. Remove that column.")
    return values


def _number(text: str, name: str) -> float:
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise PlpecError(
            f"the parameter {name} is given as {text!r:.40}. Give a finite number, such as 0.25."
        )
    return float(text)
