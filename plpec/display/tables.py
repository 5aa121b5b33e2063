"""Short tables, for terminals and notebooks."""

import html
from collections.abc import Sequence
from typing import NamedTuple

from plpec.errors import shortened

MAX_ROWS = 24  # what fits on a screen


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()  # lines to put below the rows
    below: "Table | None" = None


class Tabular:
    """Prints as a table. A subclass gives `_table`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._table())

    def _repr_html_(self) -> str:
        return as_html(self._table())


def table_of(thing: Tabular) -> Table:
    return thing._table()  # noqa: SLF001 (a hook, kept out of the public classes' interface)


def counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def as_text(table: Table, max_rows: int | None = MAX_ROWS) -> str:
    """Aligned columns. If `max_rows` is None, neither rows nor cells are cut."""
    title, header, rows, notes, below = table
    if below is not None:
        notes = [*notes, as_text(below, max_rows)]
    if not rows:
        return "\n".join([title, *notes])
    lines = [list(header), *_cells(rows, max_rows)]
    widths = [max(len(line[k]) for line in lines if k < len(line)) for k in range(len(header))]
    body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return "\n".join([title, *body, *notes])


def as_html(table: Table) -> str:
    title, header, rows, notes, below = table
    top = f"{_tagged('caption', [title])}<tr>{_tagged('th', header)}</tr>"
    body = "".join(f"<tr>{_tagged('td', row)}</tr>" for row in _cells(rows, MAX_ROWS))
    rest = "" if below is None else as_html(below)
    return f"<table>{top}{body}</table>{_tagged('p', notes)}{rest}"


def _tagged(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def _cells(rows: Sequence[Sequence[object]], max_rows: int | None) -> list[list[str]]:
    if max_rows is None:
        return [[_text(cell) for cell in row] for row in rows]
    shown = [[shortened(_text(cell)) for cell in row] for row in rows[:max_rows]]
    if len(rows) > max_rows:
        shown.append([f"… {len(rows) - max_rows:,} more"])
    return shown


def _text(cell: object) -> str:
    return f"{cell:.4g}" if isinstance(cell, float) else str(cell)
