"""The surrogate's terms in chunks, each with the part of the circuit that it can reach.

A path costs work at every rotation and column that its chunk holds, whether it is near or not. So
on a wide circuit, neighbouring terms go together, in their own light cone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Mask
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.gates import is_clifford
from plpec.ir.layer import Action
from plpec.ir.pauli import Paulis
from plpec.paths.cones import Slots, backward
from plpec.paths.propagation import rotation_cost, site_cost

MOST_WORK = 10_000_000  # for one chunk, whose tape then takes about 100 MB
LEAST_WORK = 1_000_000  # for one chunk; with less, most of its time would go on setting it up
FEWEST_PATHS = 2000  # a chunk should carry this many, so that NumPy's overhead is small
WIDE = 32  # qubits; on fewer, finding a cone saves less than it costs
NARROW = 0.5  # a chunk is cut to its light cone if that has under this share of the qubits


@dataclass(frozen=True, eq=False)
class Region:
    """A circuit on some of its columns, inverted to take Paulis backwards."""

    rotations: Floats  # (slots, columns here, 3, 3)
    layers: list[Action]
    places: Integers  # for each of the circuit's columns, its column here

    @classmethod
    def whole(cls, circuit: Circuit) -> "Region":
        layers = [action.inverse for action in actions_of(circuit)]
        return cls(rotations_of(circuit).swapaxes(-1, -2), layers, np.arange(len(circuit.qubits)))

    def within(self, reached: Mask) -> "Region":
        """Cut a whole circuit down to the gates in `reached`, a (slots, qubits) mask.

        The other columns all become one last column, where every path has the identity.
        """
        columns = np.flatnonzero(reached.any(0))
        spare = len(columns)
        places = np.full(len(self.places), spare)
        places[columns] = np.arange(spare)
        rotations = np.tile(np.eye(3), (len(reached), spare + 1, 1, 1))
        slots, qubits = np.nonzero(reached)
        rotations[slots, places[qubits]] = self.rotations[slots, qubits]

        def cut(layer: Action) -> Action:
            partner = np.append(places[layer.partner[columns]], spare)
            spare_row = (0, 1), (0, 0)
            image, sign = (np.pad(table[columns], spare_row) for table in (layer.image, layer.sign))
            return Action(partner, image, sign)

        distinct = {layer: cut(layer) for layer in dict.fromkeys(self.layers)}
        return Region(rotations, [distinct[layer] for layer in self.layers], places)

    @property
    def width(self) -> int:
        return int(self.rotations.shape[1])

    @property
    def per_site(self) -> float:
        return 1 + site_cost(self.width)  # each path is also put on the tape

    def costs_to_start(self) -> Floats:
        """Return the work of carrying one path from each slot back to the start."""
        splitting = ~is_clifford(self.rotations)
        return np.cumsum(splitting.sum(1) * rotation_cost(self.width) + self.per_site)

    def moved(self, paulis: Paulis) -> Paulis:
        """Move Paulis from the circuit's columns to the region's."""
        return Paulis(self.places[paulis.qubits], paulis.letters)


def chunks_of(circuit: Circuit, terms: Paulis, work: int) -> Iterator[tuple[Integers, Region]]:
    """Yield the indices of each chunk's terms, and its region."""
    whole = Region.whole(circuit)
    if circuit.is_clifford or not len(terms):  # no path splits
        yield np.arange(len(terms)), whole
        return
    if whole.width > WIDE:
        slots = Slots(rotations_of(circuit))
        order = np.argsort(terms.qubits[:, 0], kind="stable")
        middle = order[[len(order) // 2]]
        typical = whole.within(_reached(circuit, slots, terms[middle]))
        if typical.width < NARROW * whole.width:
            each = np.clip(FEWEST_PATHS * typical.costs_to_start()[-1], LEAST_WORK, MOST_WORK)
            for numbers in _split(order, work / each):
                yield numbers, whole.within(_reached(circuit, slots, terms[numbers]))
            return
    for numbers in _split(np.arange(len(terms)), work / MOST_WORK):
        yield numbers, whole


def _split(numbers: Integers, pieces: float) -> list[Integers]:
    return np.array_split(numbers, min(max(math.ceil(pieces), 1), len(numbers)))


def _reached(circuit: Circuit, slots: Slots, terms: Paulis) -> Mask:
    """Return a (slots, qubits) mask of where some path of these terms may have a letter."""
    reached = np.zeros((len(circuit.slots), len(circuit.qubits)), bool)
    reached[-1, terms.qubits[terms.letters > 0]] = True
    for front in backward(circuit, slots, terms):
        if front.site > 0:
            reached[front.site - 1, front.live] = True
    return reached
