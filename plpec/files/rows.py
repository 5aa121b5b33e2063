"""The rows of a text that may be a table, as spreadsheets write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_QUOTED = r'"(?!\n)(?:[^"]++|"")*+"'  # a quote that ends its line is a ditto mark
_QUOTED_CELL = rf"(?<=[\t;,]){_QUOTED}(?![^\t;,\n])|^{_QUOTED}(?=[\t;,])"
_ROW = re.compile(rf'^(?P<text>(?:[^\n"#]++|{_QUOTED_CELL}|")*+)(?P<comment>.*+)', re.MULTILINE)
_DELIMITER_HINT = re.compile(r'"?sep=[\t;,]"?[\s;,]*+', re.IGNORECASE)  # Excel's first line


@dataclass(frozen=True)
class Row:
    """A line, or several if a quoted cell spans them. A comment keeps its #."""

    number: int
    text: str
    comment: str


def rows_of(text: str) -> Iterator[Row]:
    r"""Each row with the number of its first line. Excel's `sep=;` is left out.

    >>> [(row.number, row.text) for row in rows_of('sep=;\nZ0;"a\n#b"\nX0# c')]
    [(2, 'Z0;"a\n#b"'), (4, 'X0')]
    """
    number = 1
    for match in _ROW.finditer(text):
        if number > 1 or not _DELIMITER_HINT.fullmatch(match["text"]):
            yield Row(number, match["text"], match["comment"])
        number += 1 + match["text"].count("\n")
