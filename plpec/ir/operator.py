"""An observable as its source gave it, before it is matched to a circuit's qubits."""

from dataclasses import dataclass

Qubit = int | str
"""An index, or the name that Cirq prints for a qubit, such as "q(0, 1)"."""


@dataclass(frozen=True)
class Term:
    factors: tuple[tuple[Qubit, int], ...]  # (qubit, letter) pairs; none for a constant
    coefficient: complex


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
