"""The grouping of Pauli terms into product bases that measure them."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Sparse
from plpec.ir.circuit import Circuit
from plpec.ir.dynamic import records_by_qubit
from plpec.ir.observable import Observable, moved_term, record_factor
from plpec.ir.pauli import PLUS, Pauli, Paulis, X, Y, Z

OTHER_LETTERS = {X: (Y, Z), Y: (X, Z), Z: (X, Y)}


@dataclass(frozen=True, eq=False)
class Grouping:
    """Observables = offsets + coefficients @ terms, with the terms grouped into product bases."""

    terms: Paulis  # on the columns of a shot's outcome: the circuit's, and then its records
    on_qubits: Paulis  # the terms without their records, as the readout sees them
    factors: Paulis  # `terms`, with projectors' own letters in place of their Paulis
    coefficients: Sparse  # (observables, terms)
    offsets: Floats  # (observables,): the coefficient of the identity
    bases: Letters  # (bases, qubits)
    groups: list[Integers]  # the terms read from each basis; a term may be in several

    @classmethod
    def of(
        cls,
        observables: Sequence[Observable],
        circuit: Circuit,
        bases: Letters | None = None,
    ) -> "Grouping":
        """Group the observables' terms into `bases`, or else into bases that are chosen here.

        A term is read from every basis that measures it.
        """
        distinct, coefficients = _terms_and_coefficients(observables)
        factors = _on_final_columns(distinct, circuit)
        terms = Paulis(factors.qubits, factors.letters % PLUS)
        offsets = np.array([observable.get((), 0.0) for observable in observables])
        on_qubits = terms.on(range(len(circuit.qubits))) if circuit.records else terms
        measured = list(on_qubits)
        if bases is None:
            bases = _cheapest_bases(measured, coefficients, len(circuit.qubits))
        return cls(
            terms, on_qubits, factors, coefficients, offsets, bases, _groups(measured, bases)
        )

    @functools.cached_property
    def is_projector(self) -> Mask:
        """Which terms have a projector among their factors."""
        return np.asarray((self.factors.letters > PLUS).any(1))


def _cheapest_bases(terms: Sequence[Pauli], coefficients: Sparse, width: int) -> Letters:
    """Choose bases by sorted insertion: the largest coefficients go first, and so share shots.

    Where coefficients are alike, the heaviest terms first may do better, so that is tried too.
    The shots needed go as (Σ_bases √Σ_terms c²)².
    """
    squares: Floats = np.asarray(coefficients.power(2).sum(0))
    weights = np.array([len(term) for term in terms])
    orders = np.lexsort((-weights, -squares)), np.argsort(-weights, kind="stable")
    choices = [_inserted(terms, order, width) for order in orders]
    costs = [np.sqrt(np.bincount(basis_of_term, squares)).sum() for _, basis_of_term in choices]
    bases, _ = choices[np.argmin(costs)]
    return bases


def cover(demands: Sequence[Mapping[int, int]], width: int) -> tuple[Letters, Integers]:
    """Return few bases that between them have each {qubit: letter} demand, and each one's basis."""
    terms = [tuple(demand.items()) for demand in demands]
    heaviest_first = np.argsort([-len(term) for term in terms], kind="stable")
    return _inserted(terms, heaviest_first, width, best_fit=True)


def _inserted(
    terms: Sequence[Pauli], order: Integers, width: int, best_fit: bool = False
) -> tuple[Letters, Integers]:
    """Put each term in turn into a basis that it fits. Return the bases, and each term's basis.

    A term takes the first such basis or, with `best_fit`, the one that already has most of its
    letters. A qubit that no term needs is measured in Z. Run folders rely on these choices.

    A set of bases is an integer with a bit for each, so a term is tried on all of them at once.
    """
    clashing = [[0] * 4 for _ in range(width)]  # the bases that rule out each letter of each qubit
    bases: list[bytearray] = []
    basis_of_term = np.zeros(len(terms), int)
    for k in order.tolist():
        ruled_out = 0
        for qubit, letter in terms[k]:
            ruled_out |= clashing[qubit][letter]
        chosen = _first(~ruled_out)
        if chosen == len(bases):
            bases.append(bytearray(width))
        elif best_fit:
            fitting = _members(~ruled_out % (1 << len(bases)))
            shared = {b: sum(bases[b][qubit] > 0 for qubit, _ in terms[k]) for b in fitting}
            chosen = max(shared, key=shared.__getitem__)
        basis_of_term[k] = chosen
        member = 1 << chosen
        for qubit, letter in terms[k]:
            if not bases[chosen][qubit]:
                bases[chosen][qubit] = letter
                for other in OTHER_LETTERS[letter]:
                    clashing[qubit][other] |= member
    letters = np.frombuffer(b"".join(bases), np.uint8).reshape(len(bases), width)
    return np.where(letters > 0, letters, np.uint8(Z)), basis_of_term


def _groups(terms: Sequence[Pauli], bases: Letters) -> list[Integers]:
    """Return the terms that are read from each basis."""
    having = [[_as_set(column == letter) for letter in range(4)] for column in bases.T]
    groups: list[list[int]] = [[] for _ in bases]
    every_basis = (1 << len(bases)) - 1
    for k, term in enumerate(terms):
        measuring = every_basis
        for qubit, letter in term:
            measuring &= having[qubit][letter]
        for basis in _members(measuring):
            groups[basis].append(k)
    return [np.array(group, int) for group in groups]


def _as_set(members: Mask) -> int:
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little")


def _members(members: int) -> Iterator[int]:
    """Yield the place of each bit that is set, from the lowest."""
    while members:
        yield _first(members)
        members &= members - 1  # clears the lowest bit


def _first(members: int) -> int:
    """Return the place of the lowest bit that is set."""
    return (members & -members).bit_length() - 1


def _terms_and_coefficients(observables: Sequence[Observable]) -> tuple[list[Pauli], Sparse]:
    """Return the distinct terms other than the identity, and the observables' coefficients."""
    column_of: dict[Pauli, int] = {}
    rows, columns, coefficients = [], [], []
    for row, observable in enumerate(observables):
        for term, coefficient in observable.items():
            if term:
                rows.append(row)
                columns.append(column_of.setdefault(term, len(column_of)))
                coefficients.append(coefficient)
    places = np.array(rows, int), np.array(columns, int)
    shape = len(observables), len(column_of)
    return list(column_of), sparse.csr_array((np.array(coefficients, np.float64), places), shape)


def _on_final_columns(terms: Sequence[Pauli], circuit: Circuit) -> Paulis:
    """Move terms from the user's qubits to the columns where those qubits end."""
    column = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    for qubit, records in records_by_qubit(circuit).items():
        for count, record in enumerate(records, 1):
            column[record_factor(qubit, count)] = len(circuit.qubits) + record
    moved = (moved_term(term, circuit.outputs or {}) for term in terms)
    return Paulis.of(tuple(sorted((column[q], letter) for q, letter in term)) for term in moved)
