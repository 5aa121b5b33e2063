"""Observables: real sums of Paulis."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any  # SHIM

from plpec.ir.pauli import Pauli, pauli, spell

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


def __getattr__(name: str) -> Any:  # SHIM
    import importlib

    moved = {"Grouping": "Grouping", "cover": "cover"}
    if name not in moved:
        raise AttributeError(name)
    return getattr(importlib.import_module("plpec.ir.grouping"), moved[name])
