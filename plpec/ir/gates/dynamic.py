"""Mid-circuit measurement, reset and Pauli feed-forward.

Noise keeps three letters on every qubit. On a measured one, X is a flip before the measurement, Y a
flip after it, and Z a flip of the record alone, which is the product of the two. On a qubit that is
reset, noise acts after the reset.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from plpec.arrays import Letters
from plpec.errors import PlpecError, listing, whole
from plpec.ir.gates.kind import (
    Condition,
    DynamicGate,
    FeedForwardGate,
    GateKind,
    OneQubitGate,
    checked_qubit,
)
from plpec.ir.pauli import LETTERS, X, Y, Z

D = TypeVar("D", bound=DynamicGate)


class DynamicKind(GateKind[D]):
    """An instruction that is not unitary. Its layer holds no two-qubit gate."""

    is_clifford = True
    is_unitary = False

    def key(self, gate: D) -> D:
        return gate

    def qubits(self, gate: D) -> tuple[int, ...]:
        return (gate[1],)

    def rotation(self, gate: D) -> None:
        return None


class _OnOneQubit(DynamicKind[OneQubitGate]):
    """It is a Clifford gate between the qubit and a fresh ancilla.

    Attributes:
        with_ancilla: That gate.
        on_qubit, on_ancilla: For each letter of noise, the Paulis before it that have that effect.
    """

    with_ancilla: str
    on_qubit: Letters
    on_ancilla: Letters

    @abstractmethod
    def restore(self, twirls: Letters) -> Letters:
        """Return the Paulis after it that undo these before it."""

    def checked(self, name: str, *arguments: Any) -> OneQubitGate:
        (standard,) = self.names
        if len(arguments) != 1:
            raise PlpecError(f"{standard} takes one qubit, as in ({standard!r}, 0).")
        return standard, checked_qubit(arguments[0])

    def spelled(self, gate: OneQubitGate) -> str:
        return "{} {}".format(*gate)

    def moved(self, gate: OneQubitGate, layout: Mapping[int, int]) -> OneQubitGate:
        name, qubit = gate
        return name, layout[qubit]


class Measure(_OnOneQubit):
    """("measure", q): a measurement in Z, which is a cx onto a fresh classical bit."""

    names = ("measure",)
    with_ancilla = "cx"
    on_qubit = np.array([0, X, X, 0], np.uint8)
    on_ancilla = np.array([0, 0, X, X], np.uint8)

    def restore(self, twirls: Letters) -> Letters:
        return twirls


class Reset(_OnOneQubit):
    """("reset", q): a swap with a fresh qubit."""

    names = ("reset",)
    with_ancilla = "swap"
    on_qubit = np.zeros(4, np.uint8)
    on_ancilla = np.array([0, X, Y, Z], np.uint8)

    def restore(self, twirls: Letters) -> Letters:
        return np.zeros_like(twirls)


class FeedForward(DynamicKind[FeedForwardGate]):
    """("x_if", q, records): X on qubit q if the records have odd parity. Likewise Y and Z.

    A record is (qubit, age): that qubit's latest measurement has age 0, and the one before it 1.
    So the rounds of a circuit have equal layers, whichever bits they write. It follows the layer's
    measurements and resets.
    """

    names = ("x_if", "y_if", "z_if")

    def checked(self, name: str, *arguments: Any) -> FeedForwardGate:
        if len(arguments) != 2 or not isinstance(arguments[1], Iterable):
            raise PlpecError(
                f"{name} takes a qubit, and the qubits whose records decide: ({name!r}, 2, [0, 1])."
            )
        qubit, records = arguments
        counts = Counter(map(_checked_record, records))
        odd = tuple(sorted(record for record, count in counts.items() if count % 2))
        if not odd:
            raise PlpecError(f"{name} on qubit {qubit} depends on no record. Leave it out.")
        return name.lower(), checked_qubit(qubit), odd

    def spelled(self, gate: FeedForwardGate) -> str:
        name, qubit, records = gate
        names = (f"m{source}" + "'" * age for source, age in records)
        return f"{name[0]} {qubit} if {listing(names, 3).replace(', ', '^')}"

    def moved(self, gate: FeedForwardGate, layout: Mapping[int, int]) -> FeedForwardGate:
        name, qubit, records = gate
        return name, layout[qubit], tuple((layout[source], age) for source, age in records)

    def letter(self, gate: FeedForwardGate) -> int:
        return LETTERS.index(gate[0][0].upper())

    def of(self, letter: int, qubit: int, records: Condition) -> FeedForwardGate:
        return self.names[letter - X], qubit, records


def _checked_record(record: Any) -> tuple[int, int]:
    qubit, age = record if isinstance(record, Iterable) else (record, 0)
    return checked_qubit(qubit), whole("A record's age", age)
