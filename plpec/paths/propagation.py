"""Pauli propagation: a list of dense Paulis through layers and one-qubit gates."""

from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Letters, Mask
from plpec.ir.gates import local_action
from plpec.ir.layer import Action
from plpec.ir.pauli import sign_of

OWNER_HASH = 0x1E3779B97F4A7C15  # large and odd, to spread small numbers over a key's 64 bits
CLIFFORD_ENTRIES = 3  # a Bloch rotation with no more entries than this only permutes the axes


@dataclass(frozen=True, eq=False)
class Branching:
    """A sparse map from the old Paulis to the new: entry k takes `parents[k]` to `children[k]`."""

    parents: Integers
    children: Integers
    weights: Floats
    size: int  # how many old ones there were

    def push(self, values: Floats) -> Floats:
        """From a value for each old Pauli to one for each new."""
        return np.asarray(np.bincount(self.children, self.weights * values[self.parents]), float)

    def pull(self, values: Floats) -> Floats:
        """The transpose of `push`."""
        sums = np.bincount(self.parents, self.weights * values[self.children], self.size)
        return np.asarray(sums, float)


class Paths:
    """Rows of letters, each with an owner. One owner's equal rows merge, by a 64-bit hash."""

    def __init__(self, letters: Letters, owners: Integers) -> None:
        self.letters = letters  # (paths, qubits)
        self.owners = owners  # (paths,): the term that each came from
        # While they branch: how many letters each has beyond the lightest path of its owner.
        self.excess: Integers = np.zeros(len(letters), int)
        self._columns = np.arange(letters.shape[1])
        self._letter_hashes = np.random.default_rng(0).integers(2**63, size=(letters.shape[1], 4))
        self._keys: Integers = np.zeros(len(letters), np.int64)

    def cross_layer(self, gates: Action) -> Integers:
        """Conjugate each path by a layer. Returns the signs."""
        first = np.flatnonzero(self._columns < gates.partner)
        pairs = self.letters[:, first] << 2 | self.letters[:, gates.partner[first]]
        self.letters = gates.dense(self.letters)
        return sign_of(gates.sign[first, pairs].sum(1))

    def cross_cliffords(self, rotations: Floats) -> Integers:
        """Apply those of a slot's Bloch rotations that are Clifford. Returns the signs."""
        exact = np.count_nonzero(rotations, axis=(1, 2)) == CLIFFORD_ENTRIES
        images, signs = local_action(np.where(exact[:, None, None], rotations, np.eye(3)))
        # One look-up gives the image in the two low bits, and the sign in the next.
        both = (images | signs << 2).ravel()[self.letters + 4 * self._columns]
        self.letters = both & 3
        return sign_of((both >> 2).sum(1))

    def start_branching(self, rotations: Floats) -> list[int]:
        """Hash the paths, and return the qubits where a rotation splits some: `branch` on each."""
        (used,) = np.nonzero(self.letters.any(0))
        qubits = used[np.count_nonzero(rotations[used], axis=(1, 2)) > CLIFFORD_ENTRIES]
        if len(qubits):
            weights = np.count_nonzero(self.letters, axis=1)
            lightest = np.full(self.owners.max() + 1, weights.max())
            np.minimum.at(lightest, self.owners, weights)
            self.excess = weights - lightest[self.owners]
            self._keys = self.owners * OWNER_HASH
            for qubit in used:
                self._keys ^= self._letter_hashes[qubit, self.letters[:, qubit]]
        return list(qubits.tolist())

    def branch(self, qubit: int, matrix: Floats) -> Branching:
        """Letter b on `qubit` becomes Σ_a matrix[a, b] a."""
        old = self.letters[:, qubit]
        new, parents = np.nonzero((matrix != 0)[:, old])
        old = old[parents]
        keys = self._keys[parents] ^ (
            self._letter_hashes[qubit, old] ^ self._letter_hashes[qubit, new]
        )
        self._keys, children = np.unique(keys, return_inverse=True)
        source = np.empty(len(self._keys), int)  # for each new path, one entry that leads to it
        source[children] = np.arange(len(children))
        step = Branching(parents, children, matrix[new, old], len(self.letters))
        self._take(parents[source])
        self.letters[:, qubit] = new[source]
        return step

    def keep(self, kept: Mask, step: Branching) -> Branching:
        """Drop the other rows, also from the step that made them."""
        rows = np.flatnonzero(kept)
        self._take(rows)
        self._keys = self._keys[rows]
        entries = kept[step.children]
        children = (np.cumsum(kept, dtype=np.int32) - 1)[step.children[entries]]
        return Branching(  # in single precision, since these steps are most of the memory
            step.parents[entries].astype(np.int32),
            children,
            step.weights[entries].astype(np.float32),
            step.size,
        )

    def _take(self, rows: Integers) -> None:
        self.letters = self.letters.take(rows, axis=0)
        self.owners = self.owners[rows]
        self.excess = self.excess[rows]


def rotation_cost(width: int) -> float:
    """The work of one path through one rotation. It is 1 on few qubits; long rows copy slowly."""
    return 1 + width / 100


def site_cost(width: int) -> float:
    """The work of one path through a layer and its Cliffords, which touch every qubit."""
    return width / 5


def transfer(rotation: Floats) -> Floats:
    """Bloch rotations, in the last two axes, over I, X, Y, Z."""
    matrix = np.zeros((*rotation.shape[:-2], 4, 4))
    matrix[..., 0, 0] = 1
    matrix[..., 1:, 1:] = rotation
    return matrix


def largest(sizes: Floats | Integers, count: int, least: float) -> Mask:
    """A mask of at most `count` of the largest sizes above `least`."""
    if len(sizes) > count:
        least = max(least, np.partition(sizes, -count - 1)[-count - 1])
    return np.asarray(sizes > least)
