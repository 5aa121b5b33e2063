"""One self-contained HTML page of tables, text and figures. All text is escaped here."""

import base64
import html
import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from plpec.display.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 2000  # of a table, so that a browser stays quick
MOST_OPEN_ROWS = 24  # a longer table is folded
LONGEST_OPEN_TEXT = 300  # characters; a longer cell is folded
_DOTS_PER_INCH, _PIXELS_PER_INCH = 130, 90  # drawn finer than shown, for sharp screens

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2rem; border-bottom: 1px solid #c8ced8; font-size: 1.25rem }
div { overflow-x: auto; margin: 0.8rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding: 0.2rem 0.7rem; white-space: nowrap }
th, td { padding: 0.2rem 0.7rem; text-align: left; vertical-align: top; max-width: 44rem;
         border-bottom: 1px solid #e4e8ee }
th { color: #505b6b; font-weight: 600 }
img { max-width: 100%; height: auto; display: block; margin: 1rem 0 }
summary { cursor: pointer; color: #1f5fa8 }
.alert { background: #fff4dc; border-left: 4px solid #d98a00; padding: 0.5rem 0.8rem }
"""


class Alert(NamedTuple):
    text: str


class Picture(NamedTuple):
    figure: "Figure"
    description: str


Block = str | Alert | Picture | Table


def page(title: str, opening: Sequence[Block], sections: Mapping[str, Sequence[Block]]) -> str:
    """It closes the figures. A table with no header has its labels in its first column."""
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tagged('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
        _tagged("h1", title),
        *map(_block, opening),
    ]
    for heading, blocks in sections.items():
        lines += [_tagged("h2", heading), *map(_block, blocks)]
    return "\n".join([*lines, "</body>\n</html>\n"])


def _tagged(tag: str, text: object) -> str:
    return f"<{tag}>{html.escape(str(text))}</{tag}>"


def _block(block: Block) -> str:
    match block:
        case Alert():
            return f'<p class="alert">{html.escape(block.text)}</p>'
        case Picture():
            return _picture(block)
        case Table():
            return _table(block)
    return _tagged("p", block)


def _picture(picture: Picture) -> str:
    from matplotlib import pyplot

    image = io.BytesIO()
    picture.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    width = round(picture.figure.get_figwidth() * _PIXELS_PER_INCH)
    pyplot.close(picture.figure)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<img alt="{html.escape(picture.description)}" width="{width}" src="{source}">'


def _table(table: Table) -> str:
    count = len(table.rows)
    lines = [_tagged("caption", table.title)] if table.title else []
    if table.header:
        lines.append(f"<tr>{''.join(_tagged('th', name) for name in table.header)}</tr>")
    for first, *rest in table.rows[:MOST_ROWS]:
        start = _cell(first) if table.header else _tagged("th", first)
        lines.append(f"<tr>{start}{''.join(map(_cell, rest))}</tr>")
    text = "<div><table>\n" + "\n".join(lines) + "\n</table></div>"
    if count > MOST_OPEN_ROWS:
        summary = f"All {count:,} rows"
        if count > MOST_ROWS:
            summary = f"The first {MOST_ROWS:,} of {count:,} rows"
        text = f"<details>{_tagged('summary', summary)}{text}</details>"
    text += "".join(_tagged("p", note) for note in table.notes)
    return text if table.below is None else text + _table(table.below)


def _cell(cell: object) -> str:
    text = f"{cell:.4g}" if isinstance(cell, float) else str(cell)
    if len(text) <= LONGEST_OPEN_TEXT:
        return _tagged("td", text)
    summary = _tagged("summary", f"{text[: LONGEST_OPEN_TEXT // 5]} …")
    return f"<td><details>{summary}{html.escape(text)}</details></td>"
