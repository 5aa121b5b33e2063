"""CSV tables of Pauli and rate, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator

from plpec.errors import PlpecError, real
from plpec.files import StrPath, content_lines, located, read_text
from plpec.ir.pauli import Pauli, from_label, parse, spell
from plpec.noise.channel import Channel

_PAULI = r"[IXYZ]++|(?:[IXYZ]_?[0-9]++[ *]*+)++"
_HEADERS = "(PAULI|TERM|LABEL|GENERATOR)S?", "(RATE|COEFF|COEFFICIENT|LAMBDA)S?"
_NUMBER = r"[+-]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:E[+-]?[0-9]++)?"


def read_table(path: StrPath, order: str | None) -> Channel:
    """Two columns in either order, below any title and header lines."""
    if order not in (None, "left", "right"):
        raise PlpecError(f"order says where qubit 0 is: 'left' or 'right', not {order!r}.")
    rates: dict[Pauli, float] = {}
    widths = set()
    for number, line, cells in _rows(read_text(path)):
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


def _rows(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each data line's number, text and cells, with the Pauli first."""
    columns: list[int] = []
    width, started = 0, False
    for number, line in content_lines(text):
        every = _cells(line.upper())
        cells = list(filter(None, every))
        if not cells:
            continue
        if not started and _is_heading(line.upper(), cells):
            named = [
                [k for k, cell in enumerate(every) if re.fullmatch(name, cell)] for name in _HEADERS
            ]
            if [len(places) for places in named] == [1, 1]:
                columns, width = [places[0] for places in named], len(every)
            continue
        if (
            len(cells) > 2 and len(every) == width
        ):  # further columns need a header to tell them apart
            cells = [every[k] for k in columns]
        started = True
        yield number, line, cells[::-1] if re.fullmatch(_NUMBER, cells[0]) else cells


def _cells(line: str) -> list[str]:
    marks = ";|," if re.search(r",\s*\t|\t\s*,", line) else ";|\t,"
    delimiter = next((mark for mark in marks if mark in line), None)
    if delimiter is None:
        return line.rsplit(maxsplit=1)
    try:
        return [
            cell.strip(" '\t")
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _is_heading(line: str, cells: list[str]) -> bool:
    """A broken first row must not pass for a title, so whatever looks like data is no heading."""
    numeric = len(cells) > 1 and any(re.fullmatch(_NUMBER, cell) for cell in cells)
    ends_in_rate = re.search(r"[,;|\t] *+[+-]?0[.,][0-9]++\W*+$", line)
    return not (numeric or ends_in_rate or any(re.fullmatch(_PAULI, cell) for cell in cells))
