"""A layer of disjoint two-qubit gates, and what a Clifford one does to Paulis."""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plpec.arrays import Bits, Integers, Letters
from plpec.errors import PlpecError, listing, real, whole
from plpec.ir import gates as cliffords
from plpec.ir.pauli import MAX_QUBITS, Paulis

Gate = tuple[str, int, int]
AnyGate = Gate | tuple[str, int, int, float]

RIGHT_ANGLE = math.pi / 2
ANGLE_DECIMALS = 9  # layers are compared to so many, since arithmetic leaves equal angles unequal


class Rzz(NamedTuple):
    """exp(−i angle Z_a Z_b/2), with a < b."""

    a: int
    b: int
    angle: float


class Layer:
    """Disjoint two-qubit gates, applied together. Hashable; their order is irrelevant.

    A gate is (kind, qubit, qubit). The kinds are cx, cy, cz, ecr, iswap, swap, dcx and the other
    two-qubit gates of Stim. `Layer([])` stands for a layer of one-qubit gates alone.
    A native ("rzz", a, b, θ) is exp(−iθ ZZ/2), with 0 < θ ≤ π/2.

    >>> Layer([("cz", 3, 2), ("cx", 0, 1)])
    Layer([('cx', 0, 1), ('cz', 2, 3)])
    """

    def __init__(self, gates: Iterable[AnyGate]) -> None:
        try:
            checked = [_gate(*gate) for gate in gates]
        except (TypeError, ValueError) as error:
            raise PlpecError("A layer is a list of gates such as [('cx', 0, 1)].") from error
        self._gates = tuple(sorted(checked, key=lambda gate: min(gate[1:3])))
        self._qubits = tuple(sorted(qubit for gate in checked for qubit in gate[1:3]))
        self._key = tuple(map(_rounded, self._gates))
        for qubit, following in itertools.pairwise(self._qubits):
            if qubit == following:
                raise PlpecError(f"Qubit {qubit} is used twice in one layer. Split the layer.")

    @property
    def gates(self) -> tuple[AnyGate, ...]:
        return self._gates

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._qubits

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layer) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"Layer({list(self._gates)})"

    def __str__(self) -> str:
        return f"[{listing(map(_spelled, self._gates), 4)}]"


class CorrectedLayer(Layer):
    """A layer with the angles that a device is asked for, so that it runs the one `meant`."""

    def __init__(self, gates: Iterable[AnyGate], meant: Layer) -> None:
        super().__init__(gates)
        self.meant = meant
        self._key += tuple(map(_rounded, meant.gates))  # another layer may ask for the same angles


def pairs_in(layer: Layer) -> list[tuple[int, int]]:
    return [(gate[1], gate[2]) for gate in layer.gates]


def cliffords_in(layer: Layer) -> list[Gate]:
    return [gate for gate in layer.gates if len(gate) == 3]


@functools.lru_cache(maxsize=256)
def rzz_in(layer: Layer) -> tuple[Rzz, ...]:
    return tuple(Rzz(*gate[1:]) for gate in layer.gates if len(gate) == 4)


def _rounded(gate: AnyGate) -> AnyGate:
    return gate if len(gate) == 3 else (*gate[:3], round(gate[3], ANGLE_DECIMALS))


def _spelled(gate: AnyGate) -> str:
    kind = gate[0] if len(gate) == 3 else f"rzz({gate[3]:.4g})"
    return f"{kind} {gate[1]} {gate[2]}"


def _gate(kind: str, a: int, b: int, *angles: float) -> AnyGate:
    """The gate, checked, in the one spelling that layers are compared by."""
    if str(kind).lower() == "rzz":
        _, a, b = _clifford("cz", a, b)
        return "rzz", a, b, _checked_angle(angles)
    if angles:
        raise PlpecError(f"Only rzz takes an angle in a layer, not {kind!r}. Leave it out.")
    return _clifford(kind, a, b)


def _checked_angle(angles: tuple[float, ...]) -> float:
    if len(angles) != 1:
        raise PlpecError("rzz takes one angle, as in ('rzz', 0, 1, 0.3).")
    angle = real("The angle of rzz", angles[0])
    if not 0 < round(angle, ANGLE_DECIMALS) <= round(RIGHT_ANGLE, ANGLE_DECIMALS):
        raise PlpecError(
            f"A layer's rzz has an angle above 0 and up to π/2, not {angle:g}. "
            "as_circuit(…, fractional=True) folds any other into that range."
        )
    return min(angle, RIGHT_ANGLE)


def _clifford(kind: str, a: int, b: int) -> Gate:
    name = cliffords.KINDS.get(str(kind).lower())
    if name is None:
        known = ", ".join(sorted(set(cliffords.KINDS.values())))
        raise PlpecError(f"{kind!r} is no two-qubit Clifford gate. Use one of: {known}.")
    plain = type(a) is int and type(b) is int and a >= 0 and b >= 0
    if not plain:  # `whole` is too slow to call on every gate
        a, b = whole("A qubit", a), whole("A qubit", b)
    if max(a, b) >= MAX_QUBITS:
        raise PlpecError(f"Qubit {max(a, b)} is past the limit of {MAX_QUBITS:,} qubits.")
    if a > b and cliffords.is_symmetric(name):
        return name, b, a
    return name, a, b


# A pair is the two letters on a gate as one number: 4 × a column's letter + its partner's letter.
_PAIRS = np.arange(16, dtype=np.uint8)
_FIRST_LETTER = _PAIRS // 4
_SWAPPED = _PAIRS.reshape(4, 4).T.ravel()  # each pair as the partner sees it


@dataclass(frozen=True, eq=False)
class Action:
    """P → U P U† for a layer U, as tables over (column, 4 × its letter + its partner's letter)."""

    partner: Integers  # (columns,): the other column of its gate; itself, if it is idle
    image: Letters  # (columns, 16): the column's new letter
    sign: Bits  # (columns, 16): 1 where the gate changes the sign; the same on both of its qubits

    def dense(self, letters: Letters) -> Letters:
        """The images of Paulis given as (..., columns) letters, without signs."""
        pairs = (letters << 2) | letters.take(self.partner, axis=-1)
        bit_offsets = pairs << 1
        return np.asarray((self._table_words >> bit_offsets).astype(np.uint8) & 0b11)

    @functools.cached_property
    def _table_words(self) -> NDArray[np.uint32]:
        """Each column's 16 images in one word, two bits each: a lookup table in a register.

        Shifting the word and masking its last two bits is faster than indexing `image`.
        """
        bit_offsets = 2 * np.arange(16)
        return np.asarray((self.image << bit_offsets).sum(axis=1), np.uint32)

    def on_paulis(self, paulis: Paulis) -> tuple[Paulis, Integers]:
        """The images of sparse Paulis, and 1 where the sign changes."""
        qubits, letters = paulis.qubits, paulis.letters
        partners = self.partner[qubits]
        is_partner = partners[:, :, None] == qubits[:, None, :]  # (count, factor, other factor)
        partner_letters = np.where(is_partner, letters[:, None, :], 0).sum(axis=2)
        pairs = 4 * letters + partner_letters
        present = letters > 0
        alone = present & (partner_letters == 0)

        in_place = np.where(present, self.image[qubits, pairs], 0)
        # A lone factor may spread to its partner, which sees the pair (I, letter).
        spread = np.where(alone, self.image[partners, letters], 0)
        images = Paulis(np.hstack([qubits, partners]), np.hstack([in_place, spread]))

        once_per_gate = alone | (present & (qubits <= partners))
        sign_changes = np.where(once_per_gate, self.sign[qubits, pairs], 0)
        return images.tidied(), sign_changes.sum(axis=1, dtype=int) % 2

    def then_local(self, images: Letters, signs: Bits) -> "Action":
        """This layer, followed by one-qubit Cliffords: the (columns, 4) of `local_action`."""
        columns = np.arange(len(images))[:, None]
        idle = self.partner[:, None] == columns
        sign_here = signs[columns, self.image]
        sign_at_partner = np.where(idle, 0, self._at_partner(sign_here))
        sign = self.sign ^ sign_here ^ sign_at_partner
        return Action(self.partner, images[columns, self.image], sign)

    @functools.cached_property
    def inverse(self) -> "Action":
        """P → U† P U. A gate permutes the pairs, and argsort inverts a permutation."""
        new_pairs = 4 * self.image + self._at_partner(self.image)
        old_pairs = np.argsort(new_pairs, axis=1)
        sign = np.take_along_axis(self.sign, old_pairs, axis=1)
        return Action(self.partner, _FIRST_LETTER[old_pairs], sign)

    def _at_partner(self, table: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """For each column and pair, its partner's entry for the same two letters."""
        return table[self.partner][:, _SWAPPED]


@functools.lru_cache(maxsize=256)
def action(layer: Layer, qubits: tuple[int, ...]) -> Action:
    """The action of `layer` on columns that stand for `qubits`. An idle qubit partners itself."""
    if rzz_in(layer):
        raise PlpecError(
            f"The layer {layer} is not Clifford, so a Pauli does not stay one on passing it. "
            "Give its noise with side='before'."
        )
    column = {qubit: k for k, qubit in enumerate(qubits)}
    partner = np.arange(len(qubits))
    image = np.tile(_FIRST_LETTER, (len(qubits), 1))
    sign = np.zeros_like(image)
    for kind, first, second in cliffords_in(layer):
        a, b = column[first], column[second]
        gate = cliffords.pair_images(kind)
        partner[a] = b
        image[a] = gate.first
        sign[a] = gate.sign
        partner[b] = a
        image[b] = gate.second[_SWAPPED]
        sign[b] = gate.sign[_SWAPPED]
    return Action(partner, image, sign)
