"""Sums written as algebra: by hand, or by OpenFermion, PennyLane or Cirq.

sum     = [signs] product {signs product}
product = piece {["*" | "@"] piece}
piece   = number | Z0 | C0 | P0_3 | Z(qubit) | dense label | |01><01| | "[" {Z0} "]"
        | "(" sum ")"
"""

import re

from plpec.files.hamiltonians import atoms
from plpec.files.hamiltonians.atoms import INDEX, NUMBER, QUBIT, UNSIGNED
from plpec.files.hamiltonians.scanner import Scanner, token
from plpec.ir.operator import Bit, Qubit, Term
from plpec.ir.pauli import LETTERS, PROJECTORS, Z

MAX_DEPTH = 30  # of parentheses; far below Python's limit on recursion
MAX_FACTORS = 10_000_000  # in a product once it is multiplied out

_LETTER = {s: LETTERS.index(s.upper()) for s in "IXYZixyz"}
_ONE_INDEXED = rf"[IXYZCixyz]_?{INDEX}"
_FACTOR = re.compile(r"([IXYZCixyz])_?([0-9]+)")
_SIGNS = token(r"[+-](?:\s*+[+-])?")
_CLOSE = token(r"\)")
_PIECE = token(
    r"(?P<times>[*@]\s*+)?(?:"
    rf"(?P<indexed>{_ONE_INDEXED}(?: *+{_ONE_INDEXED})*+)"
    rf"|(?P<projector>P(?P<bit>[01rl+-])_(?P<on>{INDEX}))"
    r"|(?P<ket>\|(?P<string>[01rl+-]++)[>⟩] *+[<⟨](?P=string)\|)"
    rf"|(?P<number>{UNSIGNED}|(?![+-]){NUMBER}(?<=\)))"
    rf"|(?P<bracket>\[(?:\s*+{_ONE_INDEXED})*+\s*+\])"
    r"|(?P<identity>(?:qml\.)?I(?:dentity)?\((?:(?:wires=)?\[[0-9, ]*+\])?\))"
    r"|(?P<call>(?:qml\.|cirq\.)?(?:Pauli(?=[XYZ]))?(?P<letter>Identity|[IXYZ])"
    rf"\((?P<qubit>{QUBIT})\))"
    r"|(?P<dense>[IXYZixyz]++(?!\w))"
    r"|(?P<open>\()"
    r")"
)


def read_sum(scanner: Scanner, depth: int = 0) -> list[Term]:
    if depth > MAX_DEPTH:
        scanner.refuse(f"Parentheses nest deeper than {MAX_DEPTH}. Multiply them out.")
    terms: list[Term] = []
    signs = scanner.take(_SIGNS)
    while True:
        sign = -1 if signs and signs[0].count("-") == 1 else 1
        terms += _product(scanner, sign, depth)
        signs = scanner.take(_SIGNS)
        if not signs:
            return terms


def _product(scanner: Scanner, sign: int, depth: int) -> list[Term]:
    coefficient = complex(sign)
    factors: list[tuple[Qubit, int]] = []
    inner: list[Term] = []  # the one sum in parentheses that a product may hold
    previous = operand = None  # the last piece, and the last that was no number
    while piece := scanner.take(_PIECE):
        _check_joint(previous, piece, scanner)
        previous = piece
        if piece["number"]:
            coefficient *= atoms.number(piece["number"], scanner)
            continue
        if operand and (any(each["dense"] or each["ket"] for each in (operand, piece))):
            scanner.refuse("A dense label is a whole term. Number its letters, as in 'Z0 Z1'.")
        operand = piece
        if not piece["open"]:
            factors += _factors(piece, scanner)
            continue
        group = read_sum(scanner, depth + 1)
        scanner.expect(_CLOSE, "')'")
        if len(group) == 1:
            coefficient *= group[0].coefficient
            factors += group[0].factors
        elif inner:
            scanner.refuse("A product of sums is not read. Multiply it out.")
        else:
            inner = group
    if previous is None:
        scanner.stuck("a number or a Pauli")
    if not inner:
        return [atoms.checked(Term(tuple(factors), coefficient), scanner)]
    if len(inner) * len(factors) > MAX_FACTORS:
        scanner.refuse(f"A product has over {MAX_FACTORS:,} factors in all. Split it.")
    terms = (Term((*factors, *term.factors), coefficient * term.coefficient) for term in inner)
    return [atoms.checked(term, scanner) for term in terms]


def _factors(piece: re.Match[str], scanner: Scanner) -> atoms.Factors:
    if piece["identity"]:
        return ()
    if piece["projector"]:
        return ((int(piece["on"]), PROJECTORS[piece["bit"]]),)
    if piece["ket"]:
        return atoms.ket(piece["string"], scanner)
    if piece["call"]:
        return ((atoms.qubit(piece["qubit"]), _LETTER[piece["letter"][0]]),)
    if piece["dense"]:
        if re.match("i[IXYZ]", piece["dense"]):
            scanner.refuse("The i before a label may be a phase. For the identity, write I.")
        return atoms.dense(piece["dense"], scanner.reading.order, scanner)
    factors: list[tuple[Qubit, int]] = []
    for letter, digits in _FACTOR.findall(piece[0]):
        if digits[0] == "0" and len(digits) > 1:
            apart = " ".join(letter + digit for digit in digits)
            scanner.doubt(
                "padded index",
                f"{letter}{digits} is read as {letter}{int(digits)}. Write that, or '{apart}' "
                "if each digit is a qubit.",
            )
        if letter == "C":
            factors.append((Bit(int(digits)), Z))
        else:
            factors.append((int(digits), _LETTER[letter]))
    return tuple(factors)


def _check_joint(previous: re.Match[str] | None, piece: re.Match[str], scanner: Scanner) -> None:
    """Two pieces side by side are a product only where they can be nothing else."""
    if previous is None:
        if piece["times"]:
            scanner.position = piece.start()
            scanner.stuck("a number or a Pauli")
        return
    if piece["dense"] == "i" and previous["number"]:
        advice = "Write j for the imaginary unit, as in '0.5j', and I for the identity."
        if not (piece["gap"] or piece["times"]):
            scanner.refuse(f"'{previous['number']}i' is ambiguous. {advice}")
        scanner.doubt("imaginary", f"The i after {previous['number']} is the identity. {advice}")
    if piece["times"]:
        return
    advice = "Write 'Z0 Z1' for a product, 'Z0 + Z1' for a sum, or give several observables."
    if piece["number"]:
        scanner.refuse(f"Cannot read {piece['number']}: no sign or * stands before it. {advice}")
    if piece["open"] and not (previous["number"] or previous["open"]):
        scanner.refuse(f"Cannot read the '(': no sign or * stands before it. {advice}")
    if "\n" in piece["gap"] or ("\t" in piece["gap"] and not previous["number"]):
        if not (previous["number"] or (previous["indexed"] and piece["indexed"])):
            scanner.refuse(f"Only a tab or a line break parts two terms. {advice}")
        scanner.doubt("break", f"A tab or a line break is read as a product. {advice}")
