"""From PennyLane's wire labels to qubits."""

import itertools
import numbers
from collections.abc import Hashable, Iterable

from plpec import PlpecError
from plpec.extend import listing

Wire = Hashable


def is_index(wire: Wire) -> bool:
    return isinstance(wire, numbers.Integral) and int(wire) >= 0


def name_of(wire: Wire) -> str:
    """plpec reads "q(3)" as qubit 3, but never as a qubit that has another name."""
    return f"q({wire})" if is_index(wire) else str(wire)


def numbered(wires: Iterable[Wire]) -> dict[Wire, int]:
    """Integer labels keep their numbers. The rest take the free numbers, in order of name."""
    labels = set(wires)
    if len(set(map(name_of, labels))) < len(labels):
        raise PlpecError(
            f"Two of the wires {listing(sorted(map(repr, labels)))} print alike. Relabel one."
        )
    index: dict[Wire, int] = {wire: int(str(wire)) for wire in labels if is_index(wire)}
    free = (number for number in itertools.count() if number not in index)
    return index | dict(zip(sorted(labels - set(index), key=name_of), free, strict=False))
