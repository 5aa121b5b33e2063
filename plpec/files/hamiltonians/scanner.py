"""A cursor that moves only over text that a rule has accepted, so that nothing is skipped."""

import re
from dataclasses import dataclass, field
from typing import NoReturn

from plpec.errors import PlpecError

EXAMPLE = "Write it like 'Z0 Z1 + 0.5 X2'."


@dataclass(frozen=True)
class Line:
    """Some text, and the number of the line on which it starts (None if it is the only one)."""

    number: int | None
    text: str

    def placed(self, message: str) -> str:
        return message if self.number is None else f"line {self.number}: {message}"

    def refuse(self, message: str) -> NoReturn:
        raise PlpecError(self.placed(message))


@dataclass
class Reading:
    """The settings that apply to a whole text.

    Attributes:
        order: Where qubit 0 is in a dense label: "left", "right", or None if nobody has said.
        decimal_comma: Whether 0,5 is a number.
        doubts: The first warning of each kind, so that a long file gives few.
    """

    order: str | None
    decimal_comma: bool
    doubts: dict[str, str] = field(default_factory=dict)

    def doubt(self, kind: str, line: Line, message: str) -> None:
        self.doubts.setdefault(kind, line.placed(message))


def token(pattern: str) -> re.Pattern[str]:
    """A pattern for `Scanner.take`. The white space before it is the group "gap"."""
    return re.compile(rf"(?P<gap>\s*+)(?:{pattern})")


class Scanner:
    """The tokens of one observable, taken from left to right."""

    def __init__(self, source: Line, reading: Reading) -> None:
        self.source = source
        self.reading = reading
        self.position = 0
        self.width: int | None = None

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        match = pattern.match(self.source.text, self.position)
        if match:
            self.position = match.end()
        return match

    def expect(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        return self.take(pattern) or self.stuck(what)

    def finish(self) -> None:
        if self.source.text[self.position :].strip():
            self.stuck("+, - or the end")

    def spans(self, width: int) -> None:
        """Note the number of qubits that a part of the text was written for."""
        if self.width not in (None, width):
            self.refuse(
                f"Labels of length {self.width} and {width} are mixed. Give them one length."
            )
        self.width = width

    def stuck(self, what: str) -> NoReturn:
        text = self.source.text
        rest = text[self.position :].lstrip()
        if rest:
            self.position = len(text) - len(rest)
        if rest.startswith(("...", "…")):
            self.refuse(
                "The print was cut short at '...'. Print it in full, as after "
                "numpy.set_printoptions(threshold=sys.maxsize)."
            )
        start = max(text.rfind("\n", 0, self.position) + 1, self.position - 40)
        shown = text[start : start + 80].partition("\n")[0]
        found = repr(rest[:20].partition("\n")[0]) if rest else "the end"
        self.refuse(f"Cannot read {shown!r}: expected {what}, not {found}. {EXAMPLE}")

    def refuse(self, message: str) -> NoReturn:
        self._here().refuse(message)

    def doubt(self, kind: str, message: str) -> None:
        if kind not in self.reading.doubts:  # finding the line takes a pass over the text
            self.reading.doubt(kind, self._here(), message)

    def _here(self) -> Line:
        if self.source.number is None:
            return self.source
        return Line(self.source.number + self.source.text.count("\n", 0, self.position), "")
