"""What the header of a table of rates says about its columns. All text here is in upper case.

- `rate`, `lambda`, `λ`, `coefficient`: The rate λ. It may have the unit `(%)`, `(ppm)` or `(1e-3)`;
  a unit of time is refused.
- `qubits`, `support`: The label's letters go on these qubits: `XZ,"2,3"` is `X2 Z3`. That needs
  `order="left"`, unless the label reads the same both ways.
- `layer`, `gate`, `side`: Must be the same in every row, and agree with the layer and side given
- `fidelity`, `probability`, `error`, `std`: Skipped beside a rate, and refused in place of one
- `note`, `comment`, `index`, `weight`: Skipped
- `unit`, `scale`, `sign`, `control`, `target` and the like: Refused
- Any other: Skipped with a warning; refused if a Pauli is listed twice
"""

import re
from dataclasses import dataclass
from enum import Enum

from plpec.errors import PlpecError


class Role(Enum):
    """What a column holds, with the names that say so. The first that matches counts."""

    PAULI = r"(PAULI|TERM|LABEL|GENERATOR|OPERATOR)S?( (STRING|LABEL|TERM|OPERATOR)S?)?"
    RATE = r"((PAULI |LINDBLAD |NOISE |GENERATOR )*(RATE|COEFF?|COEFFICIENT|LAMBDA|Λ)S?( K| I)?)"
    QUBITS = r"QUBITS?( INDICES| INDEX)?|SUPPORT|INDICES|SITES?|WIRES?|QARGS"
    LAYER = r"(LAYER|GATE)S?( ID| INDEX| NAME)?"
    SIDE = r"SIDE"
    # A number that is easily taken for a rate. Beside a rate it changes nothing.
    OTHER_NUMBER = (
        r"(.* )?((IN)?FIDELIT(Y|IES)|PROB(ABILITY|ABILITIES|S)?|EIGENVALUES?|GAMMA|Γ|ERR(ORS?)?"
        r"|STD( ?DEV| ?ERR)?|SIGMA|Σ|UNCERTAINTY|VARIANCE|COUNTS?|SHOTS)|F|P|W|SD|SE|±"
    )
    NOTE = r"|NOTES?|COMMENTS?|REMARKS?|DESCRIPTION|INDEX|ID|NO\.?|ROW|UNNAMED: 0|WEIGHT"
    # These would change what a row means, in a way that only the table's author knows.
    MODIFIER = (
        r"(.* )?(UNITS?|SCALE|FACTOR|MULTIPLIER|EXPONENT|SIGN|ORDER|CONTROL|TARGET|PAIR|EDGE"
        r"|Q ?[0-9AB]?|QUBITS?[0-9]?|DURATION)( .*)?"
    )
    UNKNOWN = r".*"


@dataclass(frozen=True)
class Column:
    """A header's cell, such as "RATE (%)", whose unit is "%"."""

    title: str
    role: Role
    unit: str

    @classmethod
    def named(cls, title: str) -> "Column":
        words = title.replace("_", " ")
        name, *rest = re.split(
            r"[(\[/*×]| IN |(?= PER |%|PERCENT|PPM| X? ?1E| X? ?10\^)", words, maxsplit=1
        )
        name = " ".join(name.split())
        role = next(role for role in Role if re.fullmatch(role.value, name, re.DOTALL))
        return cls(title, role, "".join(rest).strip(" )]"))

    @property
    def scale(self) -> float:
        """What turns this column's numbers into rates."""
        if re.fullmatch(r"|PER (LAYER|GATE)", self.unit) or re.fullmatch(
            Role.RATE.value, self.unit
        ):
            return 1
        scale = unit_scale(self.unit)
        is_product = re.search(r"^[^(\[]*([*×]|[ _]X ?1)", self.title)  # of the rate, or its unit?
        if scale is None or is_product:
            raise PlpecError(
                f"cannot tell the unit of the column {self}. Give plain rates for one "
                "application of the layer, or head them 'rate (%)' or 'rate (1e-3)'."
            )
        return scale

    def __str__(self) -> str:
        return repr(self.title.lower()[:40])


def unit_scale(unit: str) -> float | None:
    """The size of "%", "PPM", "1E-3" or "10^-3"; None for other text."""
    power = re.fullmatch(r"[X×]? ?(?:1E|10\^)(-[0-9]{1,2})", unit)
    if power:
        return float(f"1e{power[1]}")
    return {"%": 1e-2, "PERCENT": 1e-2, "PPM": 1e-6}.get(unit)


@dataclass(frozen=True)
class Header:
    """The columns in order, of which exactly one is the Pauli and one the rate."""

    columns: tuple[Column, ...]
    pauli: int
    rate: int

    @classmethod
    def of(cls, columns: list[Column]) -> "Header":
        for column in columns:
            if column.role is Role.MODIFIER:
                raise PlpecError(
                    f"the column {column} may change what a row means. Work it into the rows, "
                    "as in 'X2 Z3,0.002', and remove it."
                )
        pauli, rate = _place(columns, Role.PAULI), _place(columns, Role.RATE)
        if rate is None:
            others = [column for column in columns if column.role is Role.OTHER_NUMBER]
            if others:
                raise PlpecError(
                    f"the column {others[0]} is not a generator's rate λ. Give the rates under the "
                    "header 'rate'; a Pauli applied with probability p has λ = −log(1 − 2p)/2."
                )
        named = [k for k, column in enumerate(columns) if column.title]
        unknown = [k for k in named if columns[k].role in (Role.UNKNOWN, Role.NOTE)]
        if len(named) == 2 and unknown:  # the second of two columns needs no known name
            pauli = unknown[0] if pauli is None else pauli
            rate = unknown[0] if rate is None else rate
        if pauli is None or rate is None:
            raise PlpecError("cannot tell the columns apart. Head two of them 'pauli' and 'rate'.")
        return cls(tuple(columns), pauli, rate)

    def extras(self, role: Role) -> list[int]:
        """The places of the further columns with this role."""
        return [
            k
            for k, column in enumerate(self.columns)
            if column.role is role and k not in (self.pauli, self.rate)
        ]


def _place(columns: list[Column], role: Role) -> int | None:
    places = [k for k, column in enumerate(columns) if column.role is role]
    if len(places) > 1:
        raise PlpecError(
            f"both {columns[places[0]]} and {columns[places[1]]} could be the "
            f"{role.name.lower()}. Keep one of these columns."
        )
    return places[0] if places else None


def names_columns(columns: list[Column], strict: bool) -> bool:
    """Whether a line is a header rather than a title. If `strict`, every name must be known."""
    roles = [column.role for column in columns if column.title]
    known = [role for role in roles if role is not Role.UNKNOWN]
    if len(roles) < 2 or (strict and known != roles):
        return False
    has_numbers = Role.RATE in roles or Role.OTHER_NUMBER in roles
    return Role.PAULI in roles or (has_numbers and (len(roles) == 2 or len(known) > 1))
