"""A layer of disjoint gates, and what a Clifford one does to Paulis."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from plpec.arrays import Bits, Floats, Integers, Letters
from plpec.errors import PlpecError, listing
from plpec.ir.gates import (
    CLIFFORD,
    FEED_FORWARD,
    GateKind,
    kind_named,
    kind_of,
    pair_images,
    pair_kind_of,
)
from plpec.ir.gates.kind import AnyGate as AnyGate
from plpec.ir.gates.kind import G, PairGate, PauliRotation
from plpec.ir.gates.kind import Gate as Gate
from plpec.ir.pauli import Paulis


class Layer:
    """Disjoint two-qubit gates, applied together. Hashable; their order is irrelevant.

    A gate is (kind, qubit, qubit). The kinds are cx, cy, cz, ecr, iswap, swap, dcx and the other
    two-qubit gates of Stim. `Layer([])` stands for a layer of one-qubit gates alone.
    A native ("rzz", a, b, θ) is exp(−iθ ZZ/2), with 0 < θ ≤ π/2.

    A dynamic layer instead has ("measure", q) and ("reset", q), followed by any feed-forward:
    ("x_if", q, [a, b]) is X on q if the latest records of the qubits a and b differ. An earlier
    record is (a, age), and "y_if" and "z_if" are alike.

    >>> print(Layer([("measure", 0), ("measure", 1), ("z_if", 2, [0, 1])]))
    [measure 0, measure 1, z 2 if m0^m1]
    >>> Layer([("cz", 3, 2), ("cx", 0, 1)])
    Layer([('cx', 0, 1), ('cz', 2, 3)])
    """

    def __init__(self, gates: Iterable[AnyGate]) -> None:
        try:
            checked: list[AnyGate] = [
                kind_named(name).checked(name, *rest) for name, *rest in gates
            ]
        except (TypeError, ValueError) as error:
            raise PlpecError("A layer is a list of gates such as [('cx', 0, 1)].") from error
        self._gates = tuple(sorted(checked, key=_place_in_layer))
        self._key = _keys(self._gates)
        conditional = gates_in(self, FEED_FORWARD)
        disjoint = self._gates[: len(checked) - len(conditional)]
        qubits = sorted(qubit for gate in disjoint for qubit in kind_of(gate).qubits(gate))
        for qubit, following in itertools.pairwise(qubits):
            if qubit == following:
                raise PlpecError(f"Qubit {qubit} is used twice in one layer. Split the layer.")
        self._qubits = tuple(sorted({*qubits, *(qubit for _, qubit, _ in conditional)}))
        if len({kind_of(gate).is_unitary for gate in checked}) > 1:
            raise PlpecError(
                "A layer with a measurement, reset or feed-forward has no two-qubit gate. Split it."
            )

    @property
    def gates(self) -> tuple[AnyGate, ...]:
        return self._gates

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._qubits

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layer) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        """Kept, since a bill looks up a template's every layer for each of its batches."""
        return hash(self._key)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the hash, which differs from one process to the next."""
        return {name: value for name, value in vars(self).items() if name != "_hash"}

    def __repr__(self) -> str:
        return f"Layer({list(self._gates)})"

    def __str__(self) -> str:
        return f"[{listing((kind_of(gate).spelled(gate) for gate in self._gates), 4)}]"


class CorrectedLayer(Layer):
    """A layer whose angles make up for over-rotations, so that a device runs the layer `meant`."""

    def __init__(self, gates: Iterable[AnyGate], meant: Layer) -> None:
        super().__init__(gates)
        self.meant = meant
        self._key += _keys(meant.gates)  # another layer may ask for the same angles


def is_dynamic(layer: Layer) -> bool:
    """Say whether the layer measures, resets or feeds forward, in place of two-qubit gates."""
    return bool(layer.gates) and not kind_of(layer.gates[0]).is_unitary


def pair_gates(layer: Layer) -> tuple[PairGate, ...]:
    """The layer's two-qubit gates, as (kind, a, b) or ("rzz", a, b, θ). A dynamic layer has none.

    >>> pair_gates(Layer([("cx", 0, 1)])), pair_gates(Layer([("measure", 0)]))
    ((('cx', 0, 1),), ())
    """
    return () if is_dynamic(layer) else cast("tuple[PairGate, ...]", layer.gates)


def moved_layer(layer: Layer, layout: Mapping[int, int]) -> Layer:
    """Return the layer with qubit q moved to `layout[q]`."""
    return Layer(kind_of(gate).moved(gate, layout) for gate in layer.gates)


def pairs_in(layer: Layer) -> list[tuple[int, int]]:
    return [(gate[1], gate[2]) for gate in pair_gates(layer)]


def gates_in(layer: Layer, kind: GateKind[G]) -> list[G]:
    """Return the layer's gates of one kind, in the layer's order."""
    return [cast("G", gate) for gate in layer.gates if gate[0] in kind.names]


def cliffords_in(layer: Layer) -> list[Gate]:
    return gates_in(layer, CLIFFORD)


@functools.lru_cache(maxsize=256)
def kinds_in(layer: Layer) -> tuple[GateKind[Any], ...]:
    return tuple(dict.fromkeys(map(kind_of, layer.gates)))


def non_clifford_gates(layer: Layer) -> list[PairGate]:
    return [gate for gate in pair_gates(layer) if not kind_of(gate).is_clifford]


def non_clifford_names(layers: Iterable[Layer]) -> str:
    """Name the layers' gates that are not Clifford, for a message. It is empty if all are."""
    names = {gate[0] for layer in layers for gate in non_clifford_gates(layer)}
    return " and ".join(sorted(names))


def is_clifford_layer(layer: Layer) -> bool:
    return all(kind.is_clifford for kind in kinds_in(layer))


@functools.lru_cache(maxsize=256)
def clifford_form(layer: Layer) -> Layer:
    """Return the Clifford layer that acts on the Paulis of the twirl as this layer does."""
    if is_clifford_layer(layer):
        return layer
    return Layer(pair_kind_of(gate).clifford_form(gate) for gate in pair_gates(layer))


@functools.lru_cache(maxsize=256)
def rotations_in(layer: Layer) -> tuple[PauliRotation, ...]:
    """Return the layer's gates that are rotations by an angle, in the layer's order."""
    rotations = (kind_of(gate).rotation(gate) for gate in layer.gates)
    return tuple(rotation for rotation in rotations if rotation is not None)


def angles_of(layer: Layer) -> Floats:
    """Return the angle of each of the layer's rotations."""
    return np.array([rotation.angle for rotation in rotations_in(layer)], float)


def axes_of(layer: Layer) -> Paulis:
    """Return the Pauli about which each of the layer's rotations turns."""
    return Paulis.of(rotation.axis for rotation in rotations_in(layer))


def restrict_twirl(twirls: Letters, layer: Layer, qubits: tuple[int, ...]) -> None:
    """Turn uniform Paulis, with a column for each of `qubits`, into the layer's twirl, in place."""
    for kind in dict.fromkeys(map(pair_kind_of, pair_gates(layer))):
        pairs = [gate[1:3] for gate in gates_in(layer, kind)]
        kind.restrict_twirl(twirls, np.searchsorted(qubits, pairs))


def _keys(gates: Iterable[AnyGate]) -> tuple[AnyGate, ...]:
    return tuple([kind_of(gate).key(gate) for gate in gates])


def _place_in_layer(gate: AnyGate) -> tuple[bool, int, AnyGate]:
    """By the lowest qubit, with feed-forward last."""
    kind = kind_of(gate)
    return kind is FEED_FORWARD, min(kind.qubits(gate)), gate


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
    if not is_clifford_layer(layer):
        raise PlpecError(
            f"The layer {layer} is not Clifford, so a Pauli does not stay one on passing it. "
            "Give its noise with side='before'."
        )
    if is_dynamic(layer):
        raise PlpecError(f"The layer {layer} is not unitary. Follow Paulis by its dynamic_layers.")
    column = {qubit: k for k, qubit in enumerate(qubits)}
    partner = np.arange(len(qubits))
    image = np.tile(_FIRST_LETTER, (len(qubits), 1))
    sign = np.zeros_like(image)
    for name, first, second in cliffords_in(layer):
        a, b = column[first], column[second]
        gate = pair_images(name)
        partner[a] = b
        image[a] = gate.first
        sign[a] = gate.sign
        partner[b] = a
        image[b] = gate.second[_SWAPPED]
        sign[b] = gate.sign[_SWAPPED]
    return Action(partner, image, sign)
