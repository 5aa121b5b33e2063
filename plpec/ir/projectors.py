"""Projectors as factors of a term, such as |0⟩⟨0| = (I + Z)/2.

A projector's letter is that of its Pauli, plus `PLUS` or `MINUS` for the eigenvalue. A term with
few of them becomes a sum of Paulis, which keeps the surrogate and an exact readout correction. A
wider one is evaluated on each shot.
"""

import itertools
import math
from collections.abc import Iterator

from plpec.errors import PlpecError
from plpec.ir.operator import Term
from plpec.ir.pauli import MINUS, PLUS

WIDEST_EXPANDED = 6  # projectors in a term, which make 64 Paulis
WIDEST_IN_VERSION_2 = 16  # a run folder of version 2 was sampled for their Paulis
MAX_EXPANDED = 1_000_000  # Paulis in an observable
UNCHOSEN = 8  # is added to each letter of a bit string that stands in for one of the most frequent


def expanded(terms: tuple[Term, ...], widest: int) -> Iterator[Term]:
    """The terms, with those that have up to `widest` projectors multiplied out."""
    counts = [sum(letter > PLUS for _, letter in term.factors) for term in terms]
    if sum(2**count for count in counts if 0 < count <= widest) > MAX_EXPANDED:
        raise PlpecError(f"The projectors make over {MAX_EXPANDED:,} Paulis. Give fewer terms.")
    for term, count in zip(terms, counts, strict=True):
        if 0 < count <= widest:
            yield from _as_paulis(term)
        else:
            yield term


def _as_paulis(term: Term) -> Iterator[Term]:
    sums = []
    for qubit, letter in term.factors:
        if letter > PLUS:
            half = -0.5 if letter > MINUS else 0.5
            sums.append([Term((), 0.5), Term(((qubit, letter % PLUS),), half)])
        else:
            sums.append([Term(((qubit, letter),), 1)])
    for parts in itertools.product(*sums):
        factors = tuple(factor for part in parts for factor in part.factors)
        yield Term(factors, term.coefficient * math.prod(part.coefficient.real for part in parts))
