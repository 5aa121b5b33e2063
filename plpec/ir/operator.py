"""An observable as its source gave it, before it is matched to a circuit's qubits."""

from collections.abc import Iterable
from dataclasses import dataclass

from plpec.errors import PlpecError
from plpec.ir.pauli import LETTERS, PROJECTORS

_LETTERS = {letter: k for k, letter in enumerate(LETTERS)} | PROJECTORS


@dataclass(frozen=True)
class Bit:
    """A classical bit b, on which Z stands for (−1)^b."""

    number: int

    def __str__(self) -> str:
        return f"C{self.number}"


Qubit = int | str | Bit
"""An index, a name in `Origin.names` as it prints, such as "q(0, 1)", or a classical bit."""


@dataclass(frozen=True)
class Term:
    """A coefficient times a product of Paulis.

    Attributes:
        factors: Pairs of a qubit and its letter, 1, 2 or 3 for X, Y or Z; none for a constant.
            `from_letters` also makes projectors.
        coefficient: The number in front.
    """

    factors: tuple[tuple[Qubit, int], ...]
    coefficient: complex

    @classmethod
    def from_letters(
        cls, letters: str, qubits: Iterable[Qubit], coefficient: complex = 1
    ) -> "Term":
        """The term with `letters[k]` on `qubits[k]`.

        Besides I, X, Y and Z there are the projectors 0 and 1, + and -, and r and l for ±Y.

        >>> Term.from_letters("XIZ", [0, 1, 5], 0.5)
        Term(factors=((0, 1), (5, 3)), coefficient=(0.5+0j))
        """
        places = list(qubits)
        if len(letters) != len(places) or not set(letters) <= _LETTERS.keys():
            raise PlpecError(
                f"Cannot put {letters!r} on {len(places)} qubits. Give a Pauli or projector each."
            )
        pairs = zip(places, letters, strict=True)
        factors = tuple((qubit, _LETTERS[letter]) for qubit, letter in pairs if letter != "I")
        return cls(factors, complex(coefficient))


@dataclass(frozen=True)
class Operator:
    """A sum of terms.

    Attributes:
        terms: As written; like terms are not yet joined.
        width: The number of qubits that it was written for, if its form says so.
        name: What to call its row of a result, if not by its terms.
        paddable: Whether it may be of another width than the circuit, as an SDK's object may.
    """

    terms: tuple[Term, ...]
    width: int | None = None
    name: str | None = None
    paddable: bool = False
