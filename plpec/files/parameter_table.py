"""Values of parameters as text: a CSV table with one set a row, or `name=value`.

Cells are separated by commas, tabs, semicolons or spaces, and `# ` starts a comment. A title and
pandas' index column are skipped; any other column is refused. Between tabs or semicolons a comma
marks decimals, and 1,250 causes a warning unless the table's other decimals all have commas too.
"""

import csv
import math
import re
from collections.abc import Iterable, Sequence

from plpec.errors import PlpecError, listing, warn
from plpec.files.rows import Row, rows_of
from plpec.files.text import StrPath, located, read_text
from plpec.ir.limits import LIMITS

DELIMITERS = "\t;,"  # the comma comes last, since beside the others it is a decimal mark
_COMMENT = re.compile(r"#(?: .*|$)")  # with its space, unlike a spreadsheet's #N/A
_MOST_ROWS = 2 * LIMITS.sets  # with room for titles and comments
_EMPTY = re.compile(r'[\s;,"]*+')
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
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
    text = read_text(path)
    with located(path):
        rows = _rows(text)
        heading, body = _split_at_header(rows, names)
        LIMITS.check(sets=len(body))
    if not body:
        raise PlpecError(f"{path}: no row of values follows the header. Write one set a row.")
    first = body[0].text.strip()
    with located(f"{path}, line {heading.number}"):
        if heading.text.strip():
            title = _with_index_tab(heading.text, first)
            delimiter = _delimiter(title)
            header = _cells(title, delimiter)
        else:  # np.savetxt's delimiter need not be that of its header
            delimiter = _delimiter(first)
            header = _commented_cells(heading)
        has_index = _is_index(header[0], names)
        header = header[1:] if has_index else header
        _check_header(header, names)
    has_decimal_commas = delimiter in ("\t", ";")
    sets, table = [], {}
    for row in body:
        with located(f"{path}, line {row.number}"):
            cells = _cells(row.text.strip(), delimiter)
            table[row.number] = _after_index(cells) if has_index else cells
            sets.append(_row(header, table[row.number], has_decimal_commas))
    _warn_of_thousands(path, table)
    return sets


def _rows(text: str) -> list[Row]:
    """Return the rows that are not empty. A vast table is refused before it is in memory."""
    rows = []
    for row in rows_of(text):
        comment = _COMMENT.search(row.comment)
        start = comment.start() if comment else len(row.comment)
        content, remark = row.text + row.comment[:start], row.comment[start:]
        is_empty = _EMPTY.fullmatch(content)
        if not is_empty or remark:
            rows.append(Row(row.number, "" if is_empty else content, remark))
        if len(rows) > _MOST_ROWS:
            LIMITS.check(sets=len(rows))
    return rows


def _split_at_header(rows: list[Row], names: Sequence[str]) -> tuple[Row, list[Row]]:
    """Titles may stand above the header, but no values, which would be lost."""
    known = set(names)
    commented = None  # as np.savetxt writes a header
    for position, row in enumerate(rows):
        line = row.text.strip()
        if not line or line.startswith("#"):
            as_comment = Row(row.number, "", line or row.comment)
            if known.issubset(_commented_cells(as_comment)):
                commented = as_comment
            continue
        delimiter = _delimiter(line)
        cells = [cell for cell in _cells(line, delimiter) if cell]
        is_title = delimiter is None and not known.issuperset(cells)
        if known.intersection(cells) and not is_title:
            return row, [each for each in rows[position + 1 :] if each.text]
        if cells and all(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells):
            if commented is None:
                break
            return commented, [each for each in rows[position:] if each.text]
    raise PlpecError(
        "no header above the values names the circuit's parameters. "
        f"Begin with a line that names {listing(names)}."
    )


def _commented_cells(row: Row) -> list[str]:
    line = row.comment.lstrip("#").strip()
    return _cells(line, _delimiter(line))


def _delimiter(line: str) -> str | None:
    return next((mark for mark in DELIMITERS if mark in line), None)


def _with_index_tab(heading: str, first_row: str) -> str:
    """The header without its indent, unless that is the empty cell above an index."""
    bare = heading.strip()
    has_index = heading.startswith("\t") and first_row.count("\t") == bare.count("\t") + 1
    return "\t" + bare if has_index else bare


def _is_index(heading: str, names: Sequence[str]) -> bool:
    """Whether the first column is one that pandas or R adds."""
    return heading in ("", "Unnamed: 0", "index") and heading not in names


def _after_index(cells: list[str]) -> list[str]:
    if not re.fullmatch("[0-9]*", cells[0]):
        raise PlpecError(
            f"{cells[0]!r:.40} is in the first column, which names no parameter, and is no row "
            "number. Name that column or remove it."
        )
    return cells[1:]


def _warn_of_thousands(path: StrPath, table: dict[int, list[str]]) -> None:
    """Warn that 1,250 is read as 1.25, unless the table's other decimals have commas too."""
    cells = [(number, cell) for number, row in table.items() for cell in row]
    doubtful = [(number, cell) for number, cell in cells if _THOUSANDS.fullmatch(cell)]
    has_other_commas = sum("," in cell for _, cell in cells) > len(doubtful)
    has_points = any("." in cell for _, cell in cells)
    if doubtful and (has_points or not has_other_commas):
        number, cell = doubtful[0]
        warn(
            f"{path}, line {number}: {cell} is read as {cell.replace(',', '.')}, but its comma "
            "may mark thousands. Write decimals with a point, and thousands with no mark."
        )


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Split a row into cells, at spaces if there is no delimiter, and drop empty last cells."""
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
