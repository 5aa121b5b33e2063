"""Observables: real sums of Paulis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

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
    """Text such as "-0.5 X0 Y3 + Z2 - 1"."""
    text = ""
    for term, coefficient in observable.items():
        if text:
            text += " - " if coefficient < 0 else " + "
        elif coefficient < 0:
            text = "-"
        text += _spell_term(term, abs(coefficient))
    return text or "0"


def _spell_term(term: Pauli, size: float) -> str:
    if not term:
        return f"{size:.12g}"
    if size == 1:
        return spell(term)
    return f"{size:.12g} {spell(term)}"
