"""Observables: real sums of Paulis."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.ir.circuit import Circuit
from plpec.ir.pauli import Array, Pauli, Paulis, Sparse, Z, pauli, spell

Observable = dict[Pauli, float]


@dataclass(frozen=True)
class Rows:
    """The rows of one circuit's result."""

    names: tuple[str, ...]
    observables: tuple[Observable, ...]  # on the circuit's qubits


def support_of(observables: Iterable[Observable]) -> set[int]:
    return {qubit for observable in observables for term in observable for qubit, _ in term}


def moved_to(observable: Observable, places: Mapping[int, int]) -> Observable:
    """The observable with qubit q moved to `places[q]`."""
    if all(old == new for old, new in places.items()):
        return observable
    return {
        pauli((places[qubit], letter) for qubit, letter in term): coefficient
        for term, coefficient in observable.items()
    }


def spell_sum(observable: Observable) -> str:
    def term(factors: Pauli, coefficient: float) -> str:
        size = [f"{abs(coefficient):.12g}"] * (abs(coefficient) != 1 or not factors)
        return " ".join(["-" if coefficient < 0 else "+", *size, *[spell(factors)] * bool(factors)])

    text = " ".join(term(*item) for item in observable.items()).removeprefix("+ ")
    return re.sub("^- ", "-", text) or "0"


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
