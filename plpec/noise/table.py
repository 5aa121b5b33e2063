"""CSV tables of Pauli and rate, as people and spreadsheets save them."""

import re

from plpec.errors import PlpecError, real
from plpec.files import StrPath, content_lines, located, read_text
from plpec.ir.pauli import Pauli, from_label, parse, spell
from plpec.noise.channel import Channel

_PAULI = r"[IXYZ]++|(?:[IXYZ]_?[0-9]++[ *]*+)++"
_NUMBER = r"[+-]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:E[+-]?[0-9]++)?"


def read_table(path: StrPath, order: str | None) -> Channel:
    """Two columns in either order, below any title and header lines."""
    if order not in (None, "left", "right"):
        raise PlpecError(f"order says where qubit 0 is: 'left' or 'right', not {order!r}.")
    rates: dict[Pauli, float] = {}
    widths = set()
    for number, line in content_lines(read_text(path)):
        cells = _cells(line.upper())
        if len(cells) == 2 and re.fullmatch(_NUMBER, cells[0]):
            cells.reverse()
        if not cells or (not rates and _is_heading(cells)):
            continue
        with located(f"{path}, line {number}"):
            if len(cells) != 2 or not re.fullmatch(_NUMBER, cells[1]):
                raise PlpecError(
                    f"expected a Pauli and its rate, as in 'X0 Z1,0.002': {line!r:.80}."
                )
            if re.fullmatch("[IXYZ]+", cells[0]):
                widths.add(len(cells[0]))
                if order is None:
                    raise PlpecError(
                        f"{cells[0][:20]} is a dense label. Say whether qubit 0 is on the left or "
                        "the right, as in order='left' or --order left."
                    )
                if len(widths) > 1:
                    raise PlpecError("this label's length differs from those above. Mend it.")
                term = from_label(cells[0] if order == "left" else cells[0][::-1])
            else:
                term = parse(cells[0])
            if re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", cells[1]):
                raise PlpecError(f"the comma in {cells[1]} may mark thousands. Use a point.")
            rate = real(f"The rate of {spell(term)}", float(cells[1].replace(",", ".")))
            rates[term] = rates.get(term, 0) + rate
    with located(path):
        if not rates:
            raise PlpecError("no row holds a Pauli and its rate. Write rows such as 'X0 Z1,0.002'.")
        return Channel._from_terms(rates.items())


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";|" if mark in line), None)
    line = line if delimiter or not re.search(r",\s*\t|\t\s*,", line) else line.replace("\t", " ")
    delimiter = delimiter or next((mark for mark in "\t," if mark in line), None)
    if delimiter is None:
        return line.rsplit(maxsplit=1)
    cells = re.findall(rf'\s*+(?:"([^"]*+)"|([^{delimiter}"]++))', line)
    return [text for quoted, bare in cells if (text := (quoted or bare).strip(" '\t"))]


def _is_heading(cells: list[str]) -> bool:
    """A broken first row must not pass for a title, so whatever looks like data is no heading."""
    numeric = len(cells) > 1 and any(re.fullmatch(_NUMBER, cell) for cell in cells)
    return not numeric and not any(re.fullmatch(_PAULI, cell) for cell in cells)
