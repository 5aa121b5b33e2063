"""Pauli propagation: a list of dense Paulis through layers and one-qubit gates."""

from dataclasses import dataclass

import numpy as np

from plpec.ir.gates import local_action
from plpec.ir.layer import Action
from plpec.ir.pauli import Array, sign_of


@dataclass(frozen=True, eq=False)
class Branching:
    """A sparse map from the old Paulis to the new: entry k takes `parents[k]` to `children[k]`."""

    parents: Array
    children: Array
    weights: Array
    size: int  # how many old ones there were

    def push(self, values: Array) -> Array:
        return np.bincount(self.children, self.weights * values[self.parents])

    def pull(self, values: Array) -> Array:
        return np.bincount(self.parents, self.weights * values[self.children], self.size)


class Paths:
    """Rows of letters, each with an owner. One owner's equal rows merge, by a 64-bit hash."""

    def __init__(self, letters: Array, owners: Array) -> None:
        self.letters, self.owners = letters, owners
        self._columns = np.arange(letters.shape[1])
        self._words = np.random.default_rng(0).integers(2**63, size=(letters.shape[1], 4))
        self._keys = np.zeros(len(letters), np.int64)

    def cross_layer(self, gates: Action) -> Array:
        """Returns the signs."""
        first = np.flatnonzero(self._columns < gates.partner)
        pairs = self.letters[:, first] << 2 | self.letters[:, gates.partner[first]]
        self.letters = gates.dense(self.letters)
        return sign_of(gates.sign[first, pairs].sum(1))

    def cross_cliffords(self, rotations: Array) -> Array:
        """Apply those of a slot's Bloch rotations that are Clifford. Returns the signs."""
        exact = np.count_nonzero(rotations, axis=(1, 2)) == 3
        images, signs = local_action(np.where(exact[:, None, None], rotations, np.eye(3)))
        both = (images | signs << 2).ravel()[self.letters + 4 * self._columns]
        self.letters = both & 3
        return sign_of((both >> 2).sum(1))

    def rotated(self, rotations: Array) -> list[int]:
        """The slot's other qubits, where some row has a letter. Call `branch` on each."""
        (used,) = np.nonzero(self.letters.any(0))
        qubits = used[np.count_nonzero(rotations[used], axis=(1, 2)) > 3]
        if len(qubits):
            self._keys = self.owners * 0x1E3779B97F4A7C15
            for qubit in used:
                self._keys ^= self._words[qubit, self.letters[:, qubit]]
        return list(qubits.tolist())

    def branch(self, qubit: int, matrix: Array) -> Branching:
        """Letter b on `qubit` becomes Σ_a matrix[a, b] a."""
        old = self.letters[:, qubit]
        new, parents = np.nonzero((matrix != 0)[:, old])
        old = old[parents]
        keys = self._keys[parents] ^ (self._words[qubit, old] ^ self._words[qubit, new])
        self._keys, children = np.unique(keys, return_inverse=True)
        source = np.empty(len(self._keys), int)
        source[children] = np.arange(len(children))
        step = Branching(parents, children, matrix[new, old], len(self.letters))
        self.letters, self.owners = (
            self.letters.take(parents[source], axis=0),
            self.owners[parents[source]],
        )
        self.letters[:, qubit] = new[source]
        return step

    def keep(self, kept: Array, step: Branching) -> Branching:
        """Drop the other rows, also from the step that made them."""
        self.letters, self.owners, self._keys = (
            self.letters[kept],
            self.owners[kept],
            self._keys[kept],
        )
        entries = kept[step.children]
        children = (np.cumsum(kept, dtype=np.int32) - 1)[step.children[entries]]
        return Branching(
            step.parents[entries].astype(np.int32),
            children,
            step.weights[entries].astype(np.float32),
            step.size,
        )


def transfer(rotation: Array) -> Array:
    """A Bloch rotation over I, X, Y, Z."""
    matrix = np.eye(4)
    matrix[1:, 1:] = rotation
    return matrix


def largest(sizes: Array, count: int, least: float) -> Array:
    """A mask of at most `count` of the largest sizes above `least`."""
    if len(sizes) > count:
        least = max(least, np.partition(sizes, -count - 1)[-count - 1])
    return np.asarray(sizes > least)
