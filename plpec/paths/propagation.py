"""Pauli propagation: a list of dense Paulis through layers and one-qubit gates."""

from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Letters, Mask
from plpec.ir.gates import is_clifford, local_action
from plpec.ir.layer import Action
from plpec.ir.pauli import X, Y, flips, sign_of

OWNER_HASH = 0x1E3779B97F4A7C15  # large and odd, to spread small numbers over a key's 64 bits


@dataclass(frozen=True, eq=False)
class Branching:
    """A sparse map from the old Paulis to the new: entry k takes `parents[k]` to `children[k]`."""

    parents: Integers
    children: Integers
    weights: Floats
    size: int  # the number of old Paulis

    def push(self, values: Floats) -> Floats:
        """Map a value for each old Pauli to a value for each new one."""
        return np.asarray(np.bincount(self.children, self.weights * values[self.parents]), float)

    def pull(self, values: Floats) -> Floats:
        """Map values from the new Paulis to the old, by the transpose of `push`."""
        sums = np.bincount(self.parents, self.weights * values[self.children], self.size)
        return np.asarray(sums, float)


class Paths:
    """The present Pauli of each path, and the term that owns it.

    Paths of one owner merge when they reach the same Pauli, as told by a 64-bit hash.
    """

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
        exact = is_clifford(rotations)
        images, signs = local_action(np.where(exact[:, None, None], rotations, np.eye(3)))
        # One look-up gives the image in the two low bits, and the sign in the next.
        both = (images | signs << 2).ravel()[self.letters + 4 * self._columns]
        self.letters = both & 3
        return sign_of((both >> 2).sum(1))

    def start_branching(self, rotations: Floats) -> list[int]:
        """Hash the paths, and return the qubits where a rotation splits some: `branch` on each."""
        (used,) = np.nonzero(self.letters.any(0))
        qubits = used[~is_clifford(rotations[used])]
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
        """Drop the paths that are not `kept`, and return the step that made them without them."""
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

    def in_prepared_state(self) -> Floats:
        """Return the expectation value of each path's Pauli in |0…0⟩."""
        return np.where(flips(self.letters).any(1), 0.0, 1.0)

    def _take(self, rows: Integers) -> None:
        self.letters = self.letters.take(rows, axis=0)
        self.owners = self.owners[rows]
        self.excess = self.excess[rows]


def rotation_cost(width: int) -> float:
    """Return the work of taking one path through one rotation, which is 1 on few qubits."""
    return 1 + width / 100  # long rows are slower to copy


def site_cost(width: int) -> float:
    """Return the work of taking one path through a layer and a slot's Clifford gates."""
    return width / 5


def transfer(rotation: Floats) -> Floats:
    """Extend Bloch rotations, in the last two axes, to transfer matrices over I, X, Y, Z."""
    matrix = np.zeros((*rotation.shape[:-2], 4, 4))
    matrix[..., 0, 0] = 1
    matrix[..., 1:, 1:] = rotation
    return matrix


def transfer_to_site(site: int, rotation: Floats) -> Floats:
    """Return the transfer matrix of an inverted gate that takes paths back towards `site`.

    At site 0 it omits the paths that end in X or Y, whose expectation value in |0⟩ is zero.
    """
    matrix = transfer(rotation)
    if site == 0:
        matrix[[X, Y]] = 0
    return matrix


def largest(sizes: Floats | Integers, count: int, least: float) -> Mask:
    """Return a mask of at most `count` of the largest sizes above `least`."""
    if len(sizes) > count:
        least = max(least, np.partition(sizes, -count - 1)[-count - 1])
    return np.asarray(sizes > least)
