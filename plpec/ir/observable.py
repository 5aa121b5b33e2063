"""Observables: real sums of Paulis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from plpec.ir.pauli import MAX_QUBITS, PLUS, Pauli, spell

Observable = dict[Pauli, float]


@dataclass(frozen=True)
class Rows:
    """The rows of one circuit's result."""

    names: tuple[str, ...]
    observables: tuple[Observable, ...]  # on the circuit's qubits
    # The rows that await one of the most frequent bit strings: its rank, and its qubits as written.
    unchosen: Mapping[int, tuple[int, tuple[int, ...]]] = field(default_factory=dict)

    @property
    def has_projectors(self) -> bool:
        return any(s > PLUS for each in self.observables for term in each for _, s in term)

    def moved(self, places: Mapping[int, int]) -> "Rows":
        """The rows with qubit q moved to `places[q]`."""
        unchosen = {
            row: (rank, tuple(places[qubit] for qubit in qubits))
            for row, (rank, qubits) in self.unchosen.items()
        }
        return Rows(
            self.names, tuple(moved_to(each, places) for each in self.observables), unchosen
        )


def record_factor(qubit: int, count: int) -> int:
    """What stands for a record among a term's qubits: that of the qubit's measurement `count`.

    They are counted from 1. Unlike a record's number, this stays valid when qubits are relabelled.
    """
    return count * MAX_QUBITS + qubit


def moved_term(term: Pauli, places: Mapping[int, int]) -> Pauli:
    """The term with qubit q, and its records, moved to `places[q]`."""
    factors = ((divmod(factor, MAX_QUBITS), letter) for factor, letter in term)
    return tuple(sorted((record_factor(places.get(q, q), n), letter) for (n, q), letter in factors))


def support_of(observables: Iterable[Observable]) -> set[int]:
    """The qubits that they act on, or whose records they read."""
    return {q % MAX_QUBITS for observable in observables for term in observable for q, _ in term}


def moved_to(observable: Observable, places: Mapping[int, int]) -> Observable:
    """The observable with qubit q moved to `places[q]`."""
    if all(old == new for old, new in places.items()):
        return observable
    return {moved_term(term, places): coefficient for term, coefficient in observable.items()}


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
