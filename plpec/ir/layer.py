"""A layer of disjoint two-qubit Clifford gates."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from plpec.errors import PlpecError, listing, whole
from plpec.ir import gates as cliffords
from plpec.ir.pauli import MAX_QUBITS, Array, Paulis

Gate = tuple[str, int, int]


class Layer:
    """Disjoint two-qubit Clifford gates, applied together. Hashable; their order is irrelevant.

    A gate is (kind, qubit, qubit). The kinds are cx, cy, cz, ecr, iswap, swap, dcx and the other
    two-qubit gates of Stim. `Layer([])` stands for a layer of one-qubit gates alone.

    >>> Layer([("cz", 3, 2), ("cx", 0, 1)])
    Layer([('cx', 0, 1), ('cz', 2, 3)])
    """

    def __init__(self, gates: Iterable[Gate]) -> None:
        try:
            checked = [_gate(kind, a, b) for kind, a, b in gates]
        except (TypeError, ValueError) as error:
            raise PlpecError("A layer is a list of gates such as [('cx', 0, 1)].") from error
        self._gates = tuple(sorted(checked, key=lambda gate: min(gate[1:])))
        qubits = [qubit for _, a, b in checked for qubit in (a, b)]
        if len(set(qubits)) < len(qubits):
            twice = next(
                q for q, r in zip(sorted(qubits), sorted(qubits)[1:], strict=False) if q == r
            )
            raise PlpecError(f"Qubit {twice} is used twice in one layer. Split the layer.")
        self._qubits = tuple(sorted(qubits))

    @property
    def gates(self) -> tuple[Gate, ...]:
        return self._gates

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._qubits

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layer) and self._gates == other._gates

    def __hash__(self) -> int:
        return hash(self._gates)

    def __repr__(self) -> str:
        return f"Layer({list(self._gates)})"

    def __str__(self) -> str:
        return f"[{listing((f'{kind} {a} {b}' for kind, a, b in self._gates), 4)}]"


def _gate(kind: str, a: int, b: int) -> Gate:
    name = cliffords.KINDS.get(str(kind).lower())
    if name is None:
        known = ", ".join(sorted(set(cliffords.KINDS.values())))
        raise PlpecError(f"{kind!r} is no two-qubit Clifford gate. Use one of: {known}.")
    if not (type(a) is type(b) is int and a >= 0 and b >= 0):
        a, b = whole("A qubit", a), whole("A qubit", b)
    if max(a, b) >= MAX_QUBITS:
        raise PlpecError(f"Qubit {max(a, b)} is past the limit of {MAX_QUBITS:,} qubits.")
    return (name, b, a) if a > b and cliffords.is_symmetric(name) else (name, a, b)


@dataclass(frozen=True, eq=False)
class Action:
    """P → U P U† for a layer U, as tables over (column, 4 × its letter + its partner's letter)."""

    partner: Array
    image: Array
    sign: Array  # 1 where the gate changes the sign; the same on both of its qubits

    def dense(self, letters: Array) -> Array:
        """The images of Paulis given as (..., columns) letters, without signs."""
        pairs = letters << 2 | letters.take(self.partner, axis=-1)
        images: Array = (self._packed >> (pairs << 1)).astype(np.uint8) & 3
        return images

    @functools.cached_property
    def _packed(self) -> Array:
        # Shifting a word that holds a column's whole table is faster than indexing the table.
        return np.asarray((self.image << np.arange(0, 32, 2)).sum(1), np.uint32)

    def sparse(self, paulis: Paulis) -> tuple[Paulis, Array]:
        """The images of sparse Paulis, and 1 where the sign changes."""
        qubits, own = paulis.qubits, paulis.letters
        partners, present = self.partner[qubits], own > 0
        other = ((partners[:, :, None] == qubits[:, None, :]) * own[:, None, :]).sum(2)
        spread = self.image[partners, own] * (present & (other == 0))
        letters = np.hstack([self.image[qubits, 4 * own + other] * present, spread])
        once = present & ((other == 0) | (qubits <= partners))
        signs = (self.sign[qubits, 4 * own + other] * once).sum(1, dtype=int) % 2
        return Paulis(np.hstack([qubits, partners]), letters).tidied(), signs

    def then_local(self, images: Array, signs: Array) -> "Action":
        """This layer, followed by one-qubit Cliffords given by `local_action`."""
        columns = np.arange(len(images))[:, None]
        own = signs[columns, self.image]
        other = own[self.partner][:, _SWAPPED] * (self.partner[:, None] != columns)
        return Action(self.partner, images[columns, self.image], self.sign ^ own ^ other)

    @functools.cached_property
    def inverse(self) -> "Action":
        pairs = 4 * self.image + self.image[self.partner][:, _SWAPPED]
        source = np.argsort(pairs, axis=1)
        sign = np.take_along_axis(self.sign, source, 1)
        return Action(self.partner, (source >> 2).astype(np.uint8), sign)


_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()


@functools.lru_cache(maxsize=256)
def action(layer: Layer, qubits: tuple[int, ...]) -> Action:
    """The action of `layer` on columns that stand for `qubits`. An idle qubit partners itself."""
    column = {qubit: k for k, qubit in enumerate(qubits)}
    partner = np.arange(len(qubits))
    image = np.tile(np.arange(16, dtype=np.uint8) >> 2, (len(qubits), 1))
    sign = np.zeros_like(image)
    for kind, first, second in layer.gates:
        a, b, table = column[first], column[second], cliffords.action(kind)
        partner[a], partner[b] = b, a
        image[a], image[b] = table[:, 0], table[_SWAPPED, 1]
        sign[a], sign[b] = table[:, 2], table[_SWAPPED, 2]
    return Action(partner, image, sign)
