"""Observables: real sums of Paulis."""

import cmath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec import plugins
from plpec.errors import PlpecError, listed, listing
from plpec.files import StrPath, content_lines, located, read_text, tidy
from plpec.ir.circuit import Circuit
from plpec.ir.pauli import Array, Pauli, Paulis, Sparse, Z, parse, pauli, spell

Observable = dict[Pauli, float]

_TERM = re.compile(
    r"\s*+(?P<signs>(?:[+-]\s*+){0,2})"
    r"(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)?"
    r"(?P<times>\s*+\*?)(?P<pauli>[^+-]*+)"
)


def parse_sum(text: str) -> Iterator[tuple[Pauli, complex]]:
    """Read a sum such as "Z0 Z1 + 0.5*X2 - 1"."""
    text, position = tidy(text).strip(), 0
    while position == 0 or position < len(text):
        match = _TERM.match(text, position)
        assert match  # every part of the pattern is optional
        number, factors = match["number"], match["pauli"].strip()
        if not (number or factors) or ("*" in match["times"] and not (number and factors)):
            raise PlpecError(f"Cannot read {text[:80]!r}. Write it like 'Z0 Z1 + 0.5 X2'.")
        sign = (-1) ** match["signs"].count("-")
        yield parse(factors or "I"), sign * float(number or 1)
        position = match.end()


def as_observable(source: object, circuit: Circuit) -> Observable:
    """The observable in the user's indices, with like terms joined."""
    terms: Iterable[tuple[Iterable[tuple[int, int]], complex]]
    if isinstance(source, str):
        terms = list(parse_sum(source))
        for label in re.findall(r"(?<![A-Z])[IXYZ]++(?![0-9_])", source.upper()):
            if label.strip("I") and len(label) != len(circuit.qubits):
                raise PlpecError(
                    f"The dense label {label!r} does not span the circuit's {len(circuit.qubits)} "
                    "qubits. Number its letters, as in 'Z0 Z1'."
                )
    elif read := plugins.by_type("observables", source):
        terms = read(source, circuit)
    else:
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give text such as 'Z0 Z1', "
            "or a Pauli operator of Qiskit, Cirq or Stim."
        )
    total: dict[Pauli, complex] = defaultdict(complex)
    for factors, coefficient in terms:
        total[pauli(factors)] += coefficient
    for term, coefficient in total.items():
        if not cmath.isfinite(coefficient) or abs(coefficient.imag) > 1e-10:
            raise PlpecError(
                f"The coefficient of {spell(term)} is {coefficient:g}. "
                "An observable needs finite, real coefficients."
            )
    if outside := sorted({qubit for term in total for qubit, _ in term} - set(circuit.qubits)):
        raise PlpecError(
            f"The observable acts on qubit {listing(outside)}, outside the circuit, whose qubits "
            f"are {listing(circuit.qubits)}. Indices count from 0."
        )
    return {term: coefficient.real for term, coefficient in total.items() if coefficient.real}


def as_observables(sources: object, circuit: Circuit) -> list[Observable]:
    return [as_observable(source, circuit) for source in listed("observables", sources)]


def read_observables(path: StrPath) -> list[str]:
    """A file with one observable a line; # starts a comment."""
    texts: list[str] = []
    for number, line in content_lines(read_text(path)):
        line = line.strip(";,\t ").strip('"')  # as a spreadsheet saves a column
        if not line:
            continue
        with located(f"{path}, line {number}"):
            if re.search(r"(?<![\w.])[1-9][0-9]{0,2},[0-9]{3}(?![0-9])", line):
                raise PlpecError("a comma may mark decimals or thousands here. Use a point.")
            line = re.sub(r"(?<![\w.])([0-9]++),(?=[0-9])", r"\1.", line)
            try:
                list(parse_sum(line))
            except PlpecError:
                # Only a first line with nothing like a Pauli in it can safely be taken for a title.
                titled = not re.search(r"(?i)(?<![a-z])(?:[ixyz]++|[a-z]_?[0-9]++)(?![a-z])", line)
                if texts or not titled or not line[0].isalpha():
                    raise
                continue
        texts.append(line)
    if not texts:
        raise PlpecError(f"{path} holds no observable. Write one a line, such as 'Z0 Z1'.")
    return texts


def spell_sum(observable: Observable) -> str:
    def term(factors: Pauli, coefficient: float) -> str:
        size = [f"{abs(coefficient):.12g}"] * (abs(coefficient) != 1 or not factors)
        return " ".join(["-" if coefficient < 0 else "+", *size, *[spell(factors)] * bool(factors)])

    text = " ".join(term(*item) for item in observable.items()).removeprefix("+ ")
    return re.sub("^- ", "-", text) or "0"


@dataclass(frozen=True, eq=False)
class Measurement:
    """Observables = offsets + coefficients @ terms, with the terms grouped into product bases."""

    terms: Paulis  # on the circuit's columns
    coefficients: Sparse
    offsets: Array
    bases: Array  # (bases, qubits) letters
    groups: list[Array]  # the terms read from each basis

    @classmethod
    def of(cls, observables: Sequence[Observable], circuit: Circuit) -> "Measurement":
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
        end = circuit._outputs or {}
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
