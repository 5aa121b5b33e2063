"""Short tables, for terminals and notebooks."""

import html
from collections.abc import Sequence

MAX_ROWS = 24
MAX_CELL = 60

Table = tuple[str, Sequence[str], Sequence[Sequence[object]], Sequence[str]]
"""A title, a header, rows, and notes to put below."""


def _cells(rows: Sequence[Sequence[object]], most: int | None) -> list[list[str]]:
    texts = [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in rows[:most]]
    if most is None:
        return texts
    texts = [[t if len(t) <= MAX_CELL else t[: MAX_CELL - 1] + "…" for t in row] for row in texts]
    return texts + [[f"… {len(rows) - most} more"]] * (len(rows) > most)


def as_text(table: Table, most: int | None = MAX_ROWS) -> str:
    title, header, rows, notes = table
    lines = [list(header), *_cells(rows, most)]
    widths = [max(len(line[k]) for line in lines if k < len(line)) for k in range(len(header))]
    body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return "\n".join([title, *(body if rows else []), *notes])


class Tabular:
    """Prints as a table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._table())

    def _repr_html_(self) -> str:
        title, header, rows, notes = self._table()

        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in _cells(rows, MAX_ROWS))
        top = f"{tagged('caption', [title])}<tr>{tagged('th', header)}</tr>"
        return f"<table>{top}{body}</table>{tagged('p', notes)}"
