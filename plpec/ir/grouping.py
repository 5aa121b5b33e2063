"""Which product bases to measure in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.ir.circuit import Circuit
from plpec.ir.observable import Observable
from plpec.ir.pauli import Array, Pauli, Paulis, Sparse, Z, pauli


@dataclass(frozen=True, eq=False)
class Grouping:
    """Observables = offsets + coefficients @ terms, with the terms grouped into product bases."""

    terms: Paulis  # on the circuit's columns
    coefficients: Sparse
    offsets: Array
    bases: Array  # (bases, qubits) letters
    groups: list[Array]  # the terms read from each basis

    @classmethod
    def of(cls, observables: Sequence[Observable], circuit: Circuit) -> "Grouping":
        index: dict[Pauli, int] = {}
        entries = [
            (coefficient, row, index.setdefault(term, len(index)))
            for row, observable in enumerate(observables)
            for term, coefficient in observable.items()
            if term
        ]
        data, rows, columns = np.array(entries).reshape(-1, 3).T
        places = rows.astype(int), columns.astype(int)
        coefficients = sparse.csr_array((data, places), shape=(len(observables), len(index)))
        end = circuit.outputs or {}
        terms = Paulis.of(pauli((end.get(q, q), s) for q, s in term) for term in index)
        terms = terms.on(circuit.qubits)
        bases, group = cover([dict(term) for term in terms], len(circuit.qubits))
        offsets = np.array([observable.get((), 0.0) for observable in observables])
        groups = [np.flatnonzero(group == k) for k in range(len(bases))]
        return cls(terms, coefficients, offsets, bases, groups)


def cover(demands: Sequence[Mapping[int, int]], width: int) -> tuple[Array, Array]:
    """Few rows of letters such that each demand {position: letter} is met, and by which row."""
    rows: list[dict[int, int]] = []
    chosen = np.zeros(len(demands), int)
    for k in sorted(range(len(demands)), key=lambda k: -len(demands[k])):
        demand = demands[k].items()
        fitting = [r for r, row in enumerate(rows) if all(row.get(q, s) == s for q, s in demand)]
        if not fitting:
            rows.append({})
        chosen[k] = max(
            fitting, key=lambda r: sum(q in rows[r] for q, _ in demand), default=len(rows) - 1
        )
        rows[chosen[k]].update(demand)
    letters = np.full((len(rows), width), Z, np.uint8)
    for row, met in zip(letters, rows, strict=True):
        row[list(met)] = list(met.values())
    return letters, chosen
