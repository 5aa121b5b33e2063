"""Tables that plpec writes for spreadsheets and pandas."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from plpec.files.text import StrPath, write_bytes


def is_csv(path: StrPath) -> bool:
    return Path(path).suffix.lower() == ".csv"


def write_csv(path: StrPath, columns: Sequence[str], rows: Sequence[Mapping[str, object]]) -> None:
    """A cell that a row lacks is left empty. The byte-order mark makes Excel read it as UTF-8."""
    lines = [columns, *([row.get(name) for name in columns] for row in rows)]
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, line) for line in lines)
    write_bytes(path, text.getvalue().encode("utf-8-sig"))


def _inert(cell: object) -> object:
    """Escape text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
