"""Which product bases to measure in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Sparse
from plpec.ir.circuit import Circuit
from plpec.ir.observable import Observable
from plpec.ir.pauli import Pauli, Paulis, X, Y, Z, pauli

OTHER_LETTERS = {X: (Y, Z), Y: (X, Z), Z: (X, Y)}


@dataclass(frozen=True, eq=False)
class Grouping:
    """Observables = offsets + coefficients @ terms, with the terms grouped into product bases."""

    terms: Paulis  # on the circuit's columns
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
        """The bases are chosen, unless a run folder gives them.

        A term is read from every basis that measures it.
        """
        distinct, coefficients = _terms_and_coefficients(observables)
        terms = _on_final_columns(distinct, circuit)
        offsets = np.array([observable.get((), 0.0) for observable in observables])
        factors = list(terms)
        if bases is None:
            bases = _cheapest_bases(factors, coefficients, len(circuit.qubits))
        return cls(terms, coefficients, offsets, bases, _groups(factors, bases))


def _cheapest_bases(terms: Sequence[Pauli], coefficients: Sparse, width: int) -> Letters:
    """By sorted insertion: the largest coefficients first, so that they share their shots.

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


def _inserted(terms: Sequence[Pauli], order: Integers, width: int) -> tuple[Letters, Integers]:
    """Put each term into the first basis that it fits. Returns the bases, and each term's.

    A set of bases is an integer with a bit for each, so a term is tried on all of them at once.
    """
    clashing = [[0] * 4 for _ in range(width)]  # the bases that rule out each letter of each qubit
    bases: list[bytearray] = []
    basis_of_term = np.zeros(len(terms), int)
    for k in order.tolist():
        ruled_out = 0
        for qubit, letter in terms[k]:
            ruled_out |= clashing[qubit][letter]
        chosen = basis_of_term[k] = _first(~ruled_out)
        if chosen == len(bases):
            bases.append(bytearray(width))
        member = 1 << chosen
        for qubit, letter in terms[k]:
            if not bases[chosen][qubit]:
                bases[chosen][qubit] = letter
                for other in OTHER_LETTERS[letter]:
                    clashing[qubit][other] |= member
    letters = np.frombuffer(b"".join(bases), np.uint8).reshape(len(bases), width)
    return np.where(letters > 0, letters, np.uint8(Z)), basis_of_term


def _groups(terms: Sequence[Pauli], bases: Letters) -> list[Integers]:
    """The terms that are read from each basis."""
    having = [[_as_set(column == letter) for letter in range(4)] for column in bases.T]
    groups: list[list[int]] = [[] for _ in bases]
    every_basis = (1 << len(bases)) - 1
    for k, term in enumerate(terms):
        measuring = every_basis
        for qubit, letter in term:
            measuring &= having[qubit][letter]
        while measuring:
            groups[_first(measuring)].append(k)
            measuring &= measuring - 1  # without its first
    return [np.array(group, int) for group in groups]


def _as_set(members: Mask) -> int:
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little")


def _first(members: int) -> int:
    """The place of the lowest bit that is set."""
    return (members & -members).bit_length() - 1


def _terms_and_coefficients(observables: Sequence[Observable]) -> tuple[list[Pauli], Sparse]:
    """The distinct terms other than the identity, and each observable's coefficients on them."""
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
    """Terms on the user's qubits, moved to the columns where those qubits end."""
    ends = circuit.outputs or {}
    moved = (pauli((ends.get(qubit, qubit), letter) for qubit, letter in term) for term in terms)
    return Paulis.of(moved).on(circuit.qubits)


def cover(demands: Sequence[Mapping[int, int]], width: int) -> tuple[Letters, Integers]:
    """Few rows of letters such that each demand {position: letter} is met, and by which row.

    Greedy, the largest demands first. A position that nothing asks for gets Z.
    """
    rows: list[dict[int, int]] = []
    row_of_demand = np.zeros(len(demands), int)
    for k in sorted(range(len(demands)), key=lambda k: -len(demands[k])):
        chosen = _best_row(rows, demands[k])
        if chosen is None:
            chosen = len(rows)
            rows.append({})
        rows[chosen].update(demands[k])
        row_of_demand[k] = chosen
    letters = np.full((len(rows), width), Z, np.uint8)
    for k, row in enumerate(rows):
        letters[k, list(row)] = list(row.values())
    return letters, row_of_demand


def _best_row(rows: Sequence[Mapping[int, int]], demand: Mapping[int, int]) -> int | None:
    """Of the rows that do not contradict the demand, the one that already meets most of it."""
    wanted = demand.items()
    fitting = [
        k
        for k, row in enumerate(rows)
        if all(row.get(position, letter) == letter for position, letter in wanted)
    ]
    return max(fitting, key=lambda k: sum(position in rows[k] for position in demand), default=None)
