"""CSV tables of Pauli and rate, as people and spreadsheets save them."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from plpec.errors import PlpecError, real, warn
from plpec.files.rate_columns import Column, Header, Role, names_columns, unit_scale
from plpec.files.text import StrPath, located, read_text
from plpec.ir.gates import CLIFFORD_NAMES
from plpec.ir.layer import AnyGate, Layer, cliffords_in, rotations_in
from plpec.ir.pauli import LETTERS, Pauli, from_label, parse, pauli, spell
from plpec.noise.generators import Generators

_DENSE = "[IXYZ]++"
_PAULI = rf"{_DENSE}|(?:[IXYZ]_?[0-9]++[ *]*+)++"
_NUMBER = r"[+-]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:E[+-]?[0-9]++)?(?: ?%)?"
_NOT_PLAIN_RATES = r"FIDELIT|PROBABILIT|PERCENT|%|\bPPM\b|\bUNITS?\b|1E-[0-9]|10\^"
_UNIT_IN_COMMENT = r"(\bIN |UNITS?\b.{0,4}|[(\[])(%|PERCENT|PPM|1E-[0-9]|10\^)"


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    cells: list[str]  # in upper case; empty ones keep their place
    is_comment: bool

    @property
    def filled(self) -> list[int]:
        return [k for k, cell in enumerate(self.cells) if cell]

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def read_table(path: StrPath, layer: Layer, order: str | None, side: str) -> Generators:
    """The rates of one layer, below any title and header lines."""
    if order not in (None, "left", "right"):
        raise PlpecError(f"order says where qubit 0 is: 'left' or 'right', not {order!r}.")
    headings, rows = _split(read_text(path))
    if not rows:
        raise PlpecError(
            f"{path}: no row holds a Pauli and its rate. Write rows such as 'X0 Z1,0.002'."
        )
    header = _header(path, headings)
    reader = _RowReader(header, rows[0], layer, order, side)
    for row in rows:
        with located(f"{path}, line {row.number}"):
            reader.add(row)
    if reader.width is not None and reader.width <= max(layer.qubits, default=0):
        warn(
            f"{path}: the dense labels are read on qubits 0 to {reader.width - 1}, which do not "
            f"cover the layer {layer}. If others are meant, write them as in 'X2 Z3'."
        )
    with located(path):
        return Generators.summed(reader.rates.items())


def read_layer(text: str) -> Layer:
    """A layer written like "cx 0 1; rzz 2 3 0.3"."""
    gates = [_read_gate(part.split()) for part in re.split("[;,]", text) if part.strip()]
    if None in gates:
        raise PlpecError(
            f'Cannot read the layer {text!r}. Write it like "cx 0 1; cx 2 3", '
            'or "rzz 0 1 0.3" with the angle in radians.'
        )
    return Layer(filter(None, gates))


def _read_gate(words: list[str]) -> AnyGate | None:
    match words:
        case [kind, a, b] if a.isdecimal() and b.isdecimal():
            return kind, int(a), int(b)
        case [kind, a, b, angle] if kind.lower() == "rzz" and a.isdecimal() and b.isdecimal():
            with contextlib.suppress(ValueError):
                return kind, int(a), int(b), float(angle)
    return None


class _RowReader:
    """Sums the rows' rates, and checks each row against the header and the rows above."""

    def __init__(
        self, header: Header | None, first: _Line, layer: Layer, order: str | None, side: str
    ) -> None:
        self._header, self._first = header, first
        self._layer, self._order, self._side = layer, order, side
        self._scale = header.columns[header.rate].scale if header else 1
        self.rates: dict[Pauli, float] = {}
        self.width: int | None = None  # of the dense labels that start at qubit 0

    def add(self, row: _Line) -> None:
        label, number = self._pauli_and_rate(row)
        self._check_layer(row)
        term = self._term(label, self._extra(row, Role.QUBITS))
        if term in self.rates and self._extra(row, Role.UNKNOWN):
            raise PlpecError(
                f"{spell(term)} is listed again, and a further column may tell the rows apart. "
                "Keep the rows of one model, or remove that column to have them added."
            )
        rate = real(f"The rate of {spell(term)}", _rate(number, self._scale))
        self.rates[term] = self.rates.get(term, 0) + rate

    def _extra(self, row: _Line, role: Role) -> str:
        places = self._header.extras(role) if self._header else []
        return " ".join(row.cell(place) for place in places).strip()

    def _pauli_and_rate(self, row: _Line) -> tuple[str, str]:
        header = self._header
        label = number = ""
        if header is None or len(header.columns) == 2:
            if len(row.filled) == 2:
                label, number = (row.cells[k] for k in row.filled)
                if re.fullmatch(_NUMBER, label):
                    label, number = number, label
            if header and number and "\t" not in row.text and row.filled == [0, 2]:
                number = ""  # what follows the empty cell is in no named column
            if header is None and number and _has_shifted(row, self._first):
                raise PlpecError(
                    "this row fills other columns than the first. Mend it, or add a header "
                    "that names the columns 'pauli' and 'rate'."
                )
        else:
            label, number = row.cell(header.pauli), row.cell(header.rate)
            if _delimiter(row.text) is None and len(row.cells) < len(header.columns):
                raise PlpecError("a cell is missing, and spaces do not show which. Use commas.")
            has_split_number = number == "0" and re.fullmatch("0[0-9]+", row.cell(header.rate + 1))
            if row.filled[-1] >= len(header.columns) or has_split_number:
                raise PlpecError(
                    "the cells do not match the header. Put quotes around a cell with a comma."
                )
        if (label and not number) or re.fullmatch(_PAULI, "".join(row.cells)):
            raise PlpecError(f"the rate is missing: {row.text!r:.80}. Give it, or remove the row.")
        if not label or not re.fullmatch(_NUMBER, number):
            raise PlpecError(
                f"expected a Pauli and its rate, as in 'X0 Z1,0.002': {row.text!r:.80}."
            )
        return label, number

    def _check_layer(self, row: _Line) -> None:
        side = self._extra(row, Role.SIDE).lower()
        if side and side != self._side:
            raise PlpecError(
                f"the row's side is {side[:20]!r}, but the table is read as {self._side!r}. Give "
                "one side for all rows, as in side='after' or --side after."
            )
        name = self._extra(row, Role.LAYER)
        if name and name != self._extra(self._first, Role.LAYER):
            raise PlpecError(
                "this row is for another layer than the first, and a table holds one layer. "
                "Split the table, or type the model as JSON."
            )
        if name and row is self._first and _contradicts(name, self._layer):
            raise PlpecError(
                f"the row is for {name.lower()[:40]!r}, but the layer given is {self._layer}. "
                "Give the table's own layer, or remove that column."
            )

    def _term(self, label: str, listed: str) -> Pauli:
        qubits = _qubits(listed)
        if not re.fullmatch(_DENSE, label):
            term = parse(label)
        elif not qubits and self._header and self._header.extras(Role.QUBITS):
            raise PlpecError(f"the qubits are missing. List those of {label[:20]}, as in '2 3'.")
        elif len(label) == len(qubits) and (self._order is None or qubits != [*range(len(label))]):
            term = self._local_term(label, qubits)
        else:
            term = self._dense_term(label)
        if qubits and not {qubit for qubit, _ in term} <= set(qubits):
            raise PlpecError(
                f"{label[:20]} does not fit the qubits {listed[:40]}. Give one letter for each "
                "qubit, or write the Pauli as in 'X2 Z3'."
            )
        return term

    def _local_term(self, label: str, qubits: list[int]) -> Pauli:
        # Qiskit pairs the first qubit with the first letter in a sparse list, but with the last
        # in an error on given qubits. So order="right" does not settle it.
        term = pauli(zip(qubits, map(LETTERS.index, label), strict=True))
        if self._order != "left" and label != label[::-1]:
            raise PlpecError(
                f"{label[:20]} on the listed qubits can be read from either end. If it is "
                f"{spell(term)}, give order='left' or --order left; else reverse the labels too."
            )
        return term

    def _dense_term(self, label: str) -> Pauli:
        if self._order is None:
            raise PlpecError(
                f"{label[:20]} is a dense label. Say whether qubit 0 is on the left or "
                "the right, as in order='left' or --order left."
            )
        if self.width not in (None, len(label)):
            raise PlpecError("this label's length differs from those above. Mend it.")
        self.width = len(label)
        return from_label(label if self._order == "left" else label[::-1])


def _has_shifted(row: _Line, first: _Line) -> bool:
    """Whether an empty cell may have put another column's number in the rate's place."""
    # In a table aligned by hand, a shorter label is followed by more tabs.
    is_shorter = len(row.cells[0]) < len(first.cells[0])
    is_aligned_by_tabs = "\t" in row.text and is_shorter == (len(row.cells) > len(first.cells))
    is_aligned_by_tabs &= len(row.cells[0]) != len(first.cells[0])
    return row.filled != first.filled and not is_aligned_by_tabs


def _contradicts(name: str, layer: Layer) -> bool:
    """Whether a cell names gates other than the layer's. A mere label, as "even", does not."""
    gates = re.findall(r"([A-Z]+)[\W_]*([0-9]+)[\W_]+([0-9]+)", name)
    angles = {frozenset(gate.qubits): gate.angle for gate in rotations_in(layer)}

    def named(kind: str, a: int, b: int) -> AnyGate:
        """A cell's rzz is compared by its qubits alone; one that the layer lacks gets any angle."""
        return (kind, a, b, angles.get(frozenset((a, b)), 1.0)) if kind == "RZZ" else (kind, a, b)

    try:
        if gates:
            if not angles and any(kind == "RZZ" for kind, _, _ in gates):
                return False  # a label for the Clifford gates that a rotation is made of
            return Layer(named(kind, int(a), int(b)) for kind, a, b in gates) != layer
        cliffords = cliffords_in(layer)
        if angles and not cliffords:
            return name.lower() in CLIFFORD_NAMES
        return not any(Layer([(name, a, b)]) == Layer([(k, a, b)]) for k, a, b in cliffords)
    except (PlpecError, ValueError):
        return False


def _qubits(cell: str) -> list[int]:
    if not cell:
        return []
    words = re.split(r"[\s,;_-]+", cell.strip("()[]{}, "))
    indices = [word.removeprefix("Q") for word in words]
    if not all(re.fullmatch("0|[1-9][0-9]{0,8}", index) for index in indices):
        raise PlpecError(f"cannot read the qubits {cell[:40]!r}. Write them like '2 3'.")
    return [int(index) for index in indices]


def _rate(cell: str, scale: float) -> float:
    if cell.endswith("%"):
        if scale not in (1, 0.01):
            raise PlpecError(f"{cell} contradicts the unit in the header. Keep one unit.")
        cell, scale = cell.rstrip(" %"), 0.01
    if re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", cell):
        raise PlpecError(f"the comma in {cell} may mark thousands. Use a point.")
    return float(cell.replace(",", ".")) * scale


def _header(path: StrPath, headings: list[_Line]) -> Header | None:
    """The last heading that names columns. Warns of what is then left unread."""
    named = {line.number: columns for line in headings if (columns := _columns(line))}
    uncommented = [line.number for line in headings if line.number in named and not line.is_comment]
    number = max(uncommented or named, default=None)
    header, scale = None, 1.0
    if number is not None:
        with located(f"{path}, line {number}"):
            header = Header.of(named[number])
            scale = header.columns[header.rate].scale
        _warn_of_unknown_columns(f"{path}, line {number}", header)
    for line in headings:
        if line.number == number or scale != 1:
            continue
        place = f"{path}, line {line.number}"
        if not line.is_comment and any(unit_scale(cell.strip("()[]")) for cell in line.cells):
            raise PlpecError(f"{place}: put the unit in the header, as in 'rate (%)'.")
        if re.search(_UNIT_IN_COMMENT if line.is_comment else _NOT_PLAIN_RATES, line.text.upper()):
            warn(
                f"{place}: {line.text!r:.60} is taken for a title, and the numbers for rates. "
                "If they are not, convert them; if they are, reword this line."
            )
    return header


def _warn_of_unknown_columns(place: str, header: Header) -> None:
    numbers = header.columns[header.rate]
    if numbers.role is not Role.RATE and numbers.title not in ("VALUE", "VALUES"):
        warn(f"{place}: the column {numbers} is read as rates λ. If so, head it 'rate'.")
    for k in header.extras(Role.UNKNOWN):
        warn(
            f"{place}: the column {header.columns[k]} is not read. If it does not bear on the "
            "rates, remove it or head it 'note'."
        )


def _columns(line: _Line) -> list[Column] | None:
    """The columns that a heading names, or None for a title."""
    is_spaced = _delimiter(line.text) is None
    if is_spaced:  # a unit stays with its name
        titles = re.findall(r"\S+(?: ++(?:[(\[][^()\[\]]*+[)\]]|%))?", line.text.upper())
    else:
        titles = line.cells[: line.filled[-1] + 1]
    columns = [Column.named(title) for title in titles]
    return columns if names_columns(columns, strict=is_spaced or line.is_comment) else None


def _split(text: str) -> tuple[list[_Line], list[_Line]]:
    """The headings, with the comments among them (NumPy writes its header as one), and the rows."""
    headings: list[_Line] = []
    rows: list[_Line] = []
    for line in _lines(text):
        if not rows and (line.is_comment or _is_heading(line)):
            headings.append(line)
        elif not line.is_comment:
            rows.append(_split_like(line, headings[-1]) if headings else line)
    return headings, rows


def _split_like(row: _Line, heading: _Line) -> _Line:
    """A row that fits the heading's delimiter alone, as when a note in it holds a semicolon."""
    width = len(heading.cells)
    if width <= 2 or len(row.cells) == width:
        return row
    cells = _cells(row.text.upper(), _delimiter(heading.text))
    return replace(row, cells=cells) if len(cells) == width and any(cells) else row


def _lines(text: str) -> Iterator[_Line]:
    for number, whole in enumerate(text.split("\n"), 1):
        content, _, comment = whole.partition("#")
        is_comment = not content.strip()
        # A leading tab is kept: it stands for an empty cell.
        kept = (comment if is_comment else content).rstrip().lstrip(" ")
        line = _Line(number, kept, _cells(kept.upper(), _delimiter(kept)), is_comment)
        if line.filled:
            yield line


def _delimiter(text: str) -> str | None:
    unquoted = re.sub(r'"[^"]*+"', "", text.strip())
    marks = ";|," if re.search(r",\s*\t|\t\s*,", unquoted) else ";|\t,"
    return next((mark for mark in marks if mark in unquoted), None)


def _cells(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip(' "') for cell in _split_at_spaces(text.strip())]
    if delimiter != "\t":
        text = text.strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip(" '\t") for cell in cells]


def _split_at_spaces(text: str) -> list[str]:
    """A Pauli may hold spaces, so only the numbers after it, or a header's names, are cells."""
    words = text.split()
    if len(words) > 2 and words[0] == "PAULI" and words[1] == "RATE":
        return words
    numbers = list(itertools.takewhile(re.compile(_NUMBER).fullmatch, reversed(words)))
    return text.rsplit(maxsplit=max(1, len(numbers)))


def _is_heading(line: _Line) -> bool:
    """A broken first row must not pass for a title, so whatever looks like data is no heading."""
    # Split at every mark as well: a stray one in a cell may have been taken for the delimiter.
    pieces = [piece.strip(" \"'") for piece in re.split("[,;|\t]", line.text.upper())]
    cells = [line.cells[k] for k in line.filled]
    if len(pieces) > 1:
        cells += filter(None, pieces)
    numeric = len(cells) > 1 and any(re.fullmatch(_NUMBER, cell) for cell in cells)
    ends_in_rate = re.search(r"[,;|\t] *+[+-]?0[.,][0-9]++\W*+$", line.text)
    return not (numeric or ends_in_rate or any(re.fullmatch(_PAULI, cell) for cell in cells))
