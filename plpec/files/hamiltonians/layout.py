"""How lines make observables: titles, list marks, and sums that go on over several lines."""

import re
from itertools import pairwise

from plpec.files.hamiltonians.atoms import NUMBER, UNSIGNED
from plpec.files.hamiltonians.scanner import Line, Reading
from plpec.files.hamiltonians.statements import NAME, PAULI
from plpec.files.hamiltonians.tables import counts_up, is_header, role_of, starts_table

_LIKE_AN_OBSERVABLE = re.compile(
    r"(?i:(?<![a-z])(?:[ixyz]++|[a-z]_?[0-9]++)(?![a-z]))"  # a Pauli, perhaps mistyped
    rf"|^(?i:order)\b|=|\w\(|: *+{NUMBER}\s*+$|^[IXYZ]*+\S[IXYZ]*+$"
)
_NUMBERED = re.compile(r"\s*+\(?(?P<count>[0-9]++)(?P<mark>[.):]?)\s++(?=[^\s*+-]|(?<=[.):] )\S)")
_BULLET = re.compile(r"\s*+(?P<mark>[-*•])\s++")
_WEIGHTED_TERM = re.compile(rf"[+-]?{UNSIGNED}[ *]*+{PAULI}")
_UNFINISHED = ("+", "-", "*", "@", "=", "\\")
_SEVERAL = "For one sum, end each line but the last with +."


def split_titles(lines: list[Line], reading: Reading) -> tuple[list[Line], list[Line]]:
    """The leading lines that are only words, and the rest."""
    count = 0
    for line, following in pairwise(lines):
        text = line.text.strip('";,\t ')
        if not text[:1].isalpha() or _LIKE_AN_OBSERVABLE.search(text) or is_header(line):
            break
        several_cells = re.search("[\t;,]", text)
        if following.text.lstrip().startswith("+ ") or (several_cells and starts_table(following)):
            break
        if role_of(text) == "term" and starts_table(following) and line.text[0] in "\t;,":
            break  # the header of a table with an index
        if re.search("[0-9]", text):
            reading.doubt("title", line, f"{text[:80]!r} is taken for a title. Put # before it.")
        count += 1
    return lines[:count], lines[count:]


def without_list_marks(lines: list[Line], titles: list[Line], reading: Reading) -> list[Line]:
    """The lines without their numbers or bullets, if each has one."""
    numbered = [match for line in lines if (match := _NUMBERED.match(line.text))]
    if len(numbered) == len(lines) > 1:
        counting = counts_up([match["count"] for match in numbered])
        marked = all(match["mark"] for match in numbered)
        # PennyLane prints a coefficient as in "(1) [Z0]".
        printed = any(re.match(r"\s*+\([0-9]++\)\s++\[", line.text) for line in lines)
        if counting and marked and not printed:
            return _after(lines, numbered)
        if counting or marked:
            lines[0].refuse(
                "The leading numbers may count the lines or be coefficients. Remove them, or "
                "write them like '2.0 Z0'."
            )
    for line in lines:
        if (match := _NUMBERED.match(line.text)) and match["mark"] == "." and len(lines) > 1:
            message = f"'{match['count']}.' is read as a number. Remove it if it is a list mark."
            reading.doubt("list mark", line, message)
    bullets = [match for line in lines if (match := _BULLET.match(line.text))]
    if len(bullets) < len(lines):
        return lines
    announced = bool(titles) and titles[-1].text.strip().lower() in ("observables:", "operators:")
    if announced or all(match["mark"] != "-" for match in bullets):
        return _after(lines, bullets)
    if len(lines) > 1 or titles:
        lines[0].refuse(
            "The dashes may be list marks or minus signs. Remove them, or write '-Z0' unspaced."
        )
    return lines


def _after(lines: list[Line], marks: list[re.Match[str]]) -> list[Line]:
    return [Line(line.number, line.text[m.end() :]) for line, m in zip(lines, marks, strict=True)]


def statements(lines: list[Line], reading: Reading) -> list[Line]:
    """One text for each observable of a file."""
    groups: list[list[Line]] = []
    depth = 0  # of open brackets
    for line, plus_follows in zip(lines, _plus_follows(lines), strict=True):
        if depth > 0 or (groups and _continues(groups[-1], line, plus_follows, reading)):
            groups[-1].append(line)
        else:
            groups.append([line])
        depth += sum(map(line.text.count, "([{")) - sum(map(line.text.count, ")]}"))
    whole = [joined(group) for group in groups]
    # A spreadsheet saves a column with quotes, and with delimiters for the empty cells beside it.
    whole = [Line(line.number, line.text.strip(";,\t ").strip('"')) for line in whole]
    if len(whole) > 1 and all(_WEIGHTED_TERM.fullmatch(line.text) for line in whole):
        reading.doubt("several", whole[0], f"Each line is read as its own observable. {_SEVERAL}")
    return whole


def _plus_follows(lines: list[Line]) -> list[bool]:
    """For each line, whether the run of "- " lines from it ends in a "+ " line, as in a sum."""
    answers = []
    answer = False
    for line in reversed(lines):
        start = line.text.lstrip()[:2]
        if start != "- ":
            answer = start == "+ "
        answers.append(answer)
    return answers[::-1]


def _continues(group: list[Line], line: Line, plus_follows: bool, reading: Reading) -> bool:
    text = line.text.strip()
    if group[-1].text.rstrip().endswith(_UNFINISHED):
        return True
    if not text.startswith(("+", "-")):
        if len(group) > 1 and _WEIGHTED_TERM.fullmatch(text):
            message = f"This line has no sign, so it is not added to the sum above. {_SEVERAL}"
            reading.doubt("several", line, message)
        return False
    spaced = text[1:2].isspace()
    if NAME.match(group[0].text) or (spaced and (text[0] == "+" or len(group) > 1 or plus_follows)):
        return True
    if len(group) > 1 and group[-1].text.lstrip().startswith(("+", "-")):
        line.refuse(
            "This line may go on with the sum above or start an observable. Put a space after "
            "its sign to go on, or name it, as in 'B = -Z0'."
        )
    after_a_sum = re.search(r"\s[+-]\s", group[-1].text)
    if spaced or (not text[1:2].isalpha() and (text[0] == "+" or after_a_sum)):
        reading.doubt("several", line, f"This line is read as its own observable. {_SEVERAL}")
    return False


def joined(lines: list[Line]) -> Line:
    """The lines as one text, with as many line breaks as they had, for refusals to count."""
    parts = [lines[0].text]
    for previous, line in pairwise(lines):
        parts[-1] = parts[-1].rstrip().removesuffix("\\")
        parts += ["\n" * ((line.number or 0) - (previous.number or 0)), line.text]
    return Line(lines[0].number, "".join(parts))
