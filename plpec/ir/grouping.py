"""Which product bases to measure in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Sparse
from plpec.ir.circuit import Circuit
from plpec.ir.observable import Observable
from plpec.ir.pauli import Pauli, Paulis, Z, pauli


@dataclass(frozen=True, eq=False)
class Grouping:
    """Observables = offsets + coefficients @ terms, with the terms grouped into product bases."""

    terms: Paulis  # on the circuit's columns
    coefficients: Sparse  # (observables, terms)
    offsets: Floats  # (observables,): the coefficient of the identity
    bases: Letters  # (bases, qubits)
    groups: list[Integers]  # the terms read from each basis

    @classmethod
    def of(
        cls, observables: Sequence[Observable], circuit: Circuit, bases: Letters | None = None
    ) -> "Grouping":
        """The bases are chosen, unless a run folder gives them."""
        distinct, coefficients = _terms_and_coefficients(observables)
        terms = _on_final_columns(distinct, circuit)
        offsets = np.array([observable.get((), 0.0) for observable in observables])
        if bases is None:
            bases, _ = cover([dict(term) for term in terms], len(circuit.qubits))
        basis_of_term = np.zeros(len(terms), int)
        for k in reversed(range(len(bases))):
            basis_of_term[terms.within(bases[k])] = k  # the first that measures it
        groups: list[Integers] = [np.flatnonzero(basis_of_term == k) for k in range(len(bases))]
        used = [k for k, group in enumerate(groups) if len(group)]
        return cls(terms, coefficients, offsets, bases[used], [groups[k] for k in used])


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
