"""Tables: of terms and coefficients, which make one sum, or of observables.

The headers of each column:
- Term: `pauli`, `term`, `label`, `operator`, `observable`
- Coefficient: `coefficient`, `coeff`, `coef`, `weight`
- Index, counting from 0 or 1: `index`, `id`, or none in the first column
- Name, in a table without coefficients: `name`
- Remarks, which are not read: `comment`, `note`, `remark`

Any other column is refused. There may be several columns of remarks, a quoted remark may span
lines, and Excel's `sep=;` line is skipped. An integer coefficient followed by a remark of digits,
as in `Z0,0,5`, may hide a decimal comma. It is refused, or causes a warning if other coefficients
have decimal points.

The header may be left out, unless the coefficients could be mistaken for an index or for added
constants. In a table without coefficients, each row is an observable.
"""

import csv
import re
from dataclasses import replace

from plpec.files.hamiltonians import atoms
from plpec.files.hamiltonians.atoms import NUMBER, UNSIGNED
from plpec.files.hamiltonians.scanner import Line, Reading, Scanner
from plpec.files.hamiltonians.statements import PAULI, read_statement
from plpec.files.hamiltonians.sums import read_sum
from plpec.ir.operator import Operator, Term

_HEADINGS = {
    "term": "pauli paulis term terms string paulistring pauliword pauliterm word label labels "
    "operator operators op observable observables",
    "coefficient": "coefficient coefficients coeff coeffs coef weight weights",
    "index": "index idx id no n row unnamed0",
    "name": "name",
    "remark": "comment comments note notes remark remarks",  # as good as a # comment
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
_NUMBER = re.compile(NUMBER)
_WITH_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]++,[0-9]++(?:[eE][+-]?[0-9]++)?")
_IN_BRACKETS = re.compile(r"\([0-9., ]*+\)")
_PROJECTORS = r"(?:(?:P[01rl+-]_|[IXYZ])[0-9]++ *+)++|\|[01rl+-]++[>⟩] *+[<⟨][01rl+-]++\|"
_TERM = re.compile(rf"{PAULI}|{_PROJECTORS}|\[[\w ]*+\]|(?:Pauli)?[IXYZ]\([^+]*\)")
_SPACED_ROW = re.compile(rf"{PAULI}(?<= )(?P<sign>[+-]?){UNSIGNED}")


def read_table(lines: list[Line], reading: Reading) -> list[Operator] | None:
    """The observables of a table, or None if the lines are no table."""
    delimiter = _delimiter(lines)
    if delimiter is None:
        return None
    if delimiter == " ":
        rows = _split_at_spaces(lines)
    else:
        rows = [_cells(line, delimiter) for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            line.refuse(
                f"This row has {len(row)} cells and the first has {len(rows[0])}. Give every "
                "row the same columns, and write decimals with a point."
            )
    columns = [column for column in zip(*rows, strict=True) if any(column)]
    if _is_row(rows[0]):
        roles = _roles_by_content(columns, lines[0], delimiter)
    else:
        roles = _roles_by_heading([column[0] for column in columns], lines[0])
        if len(lines) == 1:
            lines[0].refuse("The table has no row. Put its terms under the header.")
        lines, columns = lines[1:], [column[1:] for column in columns]
        if delimiter == "," and "coefficient" in roles:
            _check_decimal_commas(lines, roles, columns, reading)
    table = dict(zip(roles, columns, strict=True))
    if "index" in table and not counts_up(table["index"]):
        lines[0].refuse("The index column does not count up from 0 or 1. Mend or remove it.")
    terms = [Line(line.number, cell) for line, cell in zip(lines, table["term"], strict=True)]
    if "coefficient" in table:
        return [_weighted_sum(terms, table["coefficient"], reading)]
    operators = [read_statement(term, reading) for term in terms]
    if "name" in table:
        return [replace(o, name=n or None) for o, n in zip(operators, table["name"], strict=True)]
    return operators


def counts_up(cells: list[str] | tuple[str, ...]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    first = 0 if cells[0] == "0" else 1
    return all(cell == str(k) for k, cell in enumerate(cells, first))


def role_of(heading: str) -> str | None:
    return _ROLES.get(re.sub(r"[ _.:]", "", heading.lower()))


def is_header(line: Line) -> bool:
    """Whether the line has several headings, among them a term's or a coefficient's."""
    cells = [cell for cell in re.split("[\t;,]", line.text.replace('"', "")) if cell.strip()]
    if len(cells) > 1:
        return any(role_of(cell) in ("term", "coefficient") for cell in cells)
    return [role_of(word) for word in line.text.split()] in (
        ["term", "coefficient"],
        ["coefficient", "term"],
    )


def starts_table(line: Line) -> bool:
    return _row_delimiter(line) is not None


def _row_delimiter(line: Line) -> str | None:
    return next((d for d in "\t;," if d in line.text and _is_row(_cells(line, d))), None)


def _is_row(cells: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, cells)) and any(map(_TERM.fullmatch, cells))


def _delimiter(lines: list[Line]) -> str | None:
    first = lines[0]
    if is_header(first):
        return next((d for d in "\t;," if d in first.text.strip()), " ")
    if delimiter := _row_delimiter(first):
        return delimiter
    if len(lines) == 1:
        return None
    delimiter = _row_delimiter(lines[1])
    if delimiter and delimiter in first.text:
        return delimiter
    spaced = [_SPACED_ROW.fullmatch(line.text.strip()) for line in lines]
    if not all(spaced):
        return None
    if all(row and row["sign"] for row in spaced):
        first.refuse(
            "Each line ends in a number that may be a coefficient or a constant. Add the header "
            "'pauli coefficient', or write constants with a space after the sign: 'Z0 - 1'."
        )
    return " "


def _cells(line: Line, delimiter: str) -> list[str]:
    if '"' not in line.text:
        return [cell.strip() for cell in line.text.split(delimiter)]
    try:
        row = next(csv.reader([line.text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        line.refuse(f"Cannot read the cells ({error}). Check the quotes.")
    return [cell.strip() for cell in row]


def _split_at_spaces(lines: list[Line]) -> list[list[str]]:
    """Terms hold spaces too, so only the coefficient is split off."""
    if role_of(lines[0].text.split()[0]) == "coefficient":
        return [line.text.strip().split(maxsplit=1) for line in lines]
    return [line.text.strip().rsplit(maxsplit=1) for line in lines]


def _roles_by_heading(headings: list[str], header: Line) -> list[str]:
    roles = []
    for position, heading in enumerate(headings):
        role = "index" if position == 0 and not heading else role_of(heading)  # as pandas writes
        if role is None or (role in roles and role != "remark"):
            header.refuse(
                f"Cannot tell what the column {heading[:80]!r} means. Keep one column 'pauli' "
                "and one 'coefficient'."
            )
        roles.append(role)
    if "term" not in roles or {"name", "coefficient"} <= set(roles):
        header.refuse("A table needs the column 'pauli', with either 'coefficient' or 'name'.")
    return roles


def _check_decimal_commas(
    lines: list[Line], roles: list[str], columns: list[tuple[str, ...]], reading: Reading
) -> None:
    """Half of 0,5 can land in a column of remarks beside the coefficients, which is not read."""
    place = roles.index("coefficient")
    has_points = any("." in cell for cell in columns[place])
    for k in range(len(roles) - 1):
        if {roles[k], roles[k + 1]} != {"coefficient", "remark"}:
            continue
        remarks = columns[k if roles[k] == "remark" else k + 1]
        has_text = any(cell and not _NUMBER.fullmatch(cell) for cell in remarks)
        for line, left, right in zip(lines, columns[k], columns[k + 1], strict=True):
            if _WITH_DECIMAL_COMMA.fullmatch(f"{left},{right}"):
                message = (
                    f"{left},{right} may be one number, or a coefficient and a remark. "
                    "Write the coefficient with a decimal point."
                )
                if not (has_points or has_text):
                    line.refuse(message)
                reading.doubt("decimal comma", line, message)


def _roles_by_content(columns: list[tuple[str, ...]], first: Line, delimiter: str) -> list[str]:
    roles = ["coefficient" if _NUMBER.fullmatch(column[0]) else "term" for column in columns]
    advice = "Add a header, such as 'pauli,coefficient' or 'index,pauli,coefficient'."
    lone_one = columns[0] == ("1",)  # the same observable whether index or coefficient
    if counts_up(columns[0]) and not lone_one:
        if len(columns) == 2:
            first.refuse(f"The first column may be an index or the coefficients. {advice}")
        if delimiter == "," and all(cell.isdigit() for cell in columns[1]):
            first.refuse(f"The first comma may mark decimals or end an index. {advice}")
        roles[0] = "index"
    if sorted(role for role in roles if role != "index") != ["coefficient", "term"]:
        first.refuse(f"Cannot tell what the {len(columns)} columns mean. {advice}")
    return roles


def _weighted_sum(cells: list[Line], coefficients: tuple[str, ...], reading: Reading) -> Operator:
    terms = []
    width = None
    for cell, coefficient in zip(cells, coefficients, strict=True):
        if not _NUMBER.fullmatch(coefficient):
            cell.refuse(f"The coefficient {coefficient[:80]!r} is no number. Write it like -0.5.")
        if _IN_BRACKETS.fullmatch(coefficient):
            cell.refuse(f"A spreadsheet may mean {coefficient} as negative. Drop the brackets.")
        if not _TERM.fullmatch(cell.text):
            cell.refuse(f"Cannot read the term {cell.text[:80]!r}. Write it like 'Z0 Z1', or 'I'.")
        scanner = Scanner(cell, reading)
        scanner.width = width
        paulis = read_sum(scanner)
        scanner.finish()
        if len(paulis) > 1:
            cell.refuse("The term is a sum. Give each Pauli a row.")
        weight = atoms.number(coefficient, scanner)
        terms.append(Term(paulis[0].factors, weight * paulis[0].coefficient))
        width = scanner.width
    return Operator(tuple(terms), width)
