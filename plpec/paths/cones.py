"""Commutation-aware light cones.

Propagated back to a site, an observable is a sum of Paulis within some group: Clifford gates move
the group, and a rotation whose axis anticommutes with it adds that axis. A generator that commutes
with the whole group cannot matter, whatever other Paulis are inserted. The same holds for the
state, propagated forward. For a Clifford circuit this is exact.

The group is never written out. We follow 64 random elements of it, one to a bit: `words[q, P]`
says which of them anticommute with P on qubit q. A harmful generator is missed with chance 2⁻⁶⁴.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask, SparseMask
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.gates import is_clifford, stays_pauli
from plpec.ir.layer import Action
from plpec.ir.pauli import PLUS, Paulis, X, Z
from plpec.noise.sites import Site, starts_of

Words: TypeAlias = NDArray[np.uint64]
"""(qubits, 4, terms). Bit k says whether the group's element k anticommutes with that letter."""

ANTICOMMUTE = np.array([[a != b and 0 not in (a, b) for b in range(4)] for a in range(4)])
CHUNK = 32  # terms at a time: enough to fill NumPy's loops, few enough to keep their cones narrow


class Slots:
    """Each one-qubit gate, given by its Bloch rotation, as a Clifford and the axes that it adds.

    A Clifford adds none, and a rotation about X, Y or Z (with any Clifford) adds that axis. Any
    other gate adds X and Z, which make every letter.
    """

    def __init__(self, rotations: Floats) -> None:
        """`rotations` is (slots, qubits, 3, 3)."""
        stays_single = stays_pauli(rotations)  # for each of X, Y and Z
        clifford = is_clifford(rotations)[..., None]
        general = ~stays_single.any(-1, keepdims=True)
        axis = stays_single.argmax(-1)[..., None]
        images = abs(rotations).argmax(-2)
        # Only the axis's image matters, as the rotation mixes the other two: a cyclic shift serves.
        cyclic = (np.arange(3) - axis + np.take_along_axis(images, axis, -1)) % 3
        letters = np.where(clifford, images, cyclic) + X
        self._images = np.pad(letters, [(0, 0), (0, 0), (1, 0)])  # I stays I
        self._axes = np.where(clifford, 0, np.where(general, [X, Z], axis + X))  # two to a gate
        # Each of the 64 elements takes up each new axis with chance 1/2.
        takers = np.random.default_rng(0).integers(2**64, size=self._axes.shape, dtype=np.uint64)
        self._added = np.bitwise_xor.reduce(_words_of(self._axes, takers), axis=-2)

    def cross(self, time: int, words: Words, live: Integers) -> None:
        """Take the words of the `live` qubits through slot `time`, in place."""
        moved = words[live[:, None], self._images[time, live]]
        axis_words = moved[np.arange(len(live))[:, None], self._axes[time, live]]
        # An axis that commutes with the group adds nothing.
        anticommutes = axis_words.any(1)[:, None]
        np.bitwise_xor(moved, self._added[time, live, :, None], out=moved, where=anticommutes)
        words[live] = moved


def _words_of(letters: Integers | int, holders: Words) -> Words:
    """Return the 4 words of a qubit where the elements in `holders` have a letter, and others I."""
    return np.where(ANTICOMMUTE[letters], holders[..., None], np.uint64(0))


def _cross_layer(gates: Action, words: Words, live: Integers) -> Integers:
    """The word of P becomes that of its image under `gates`. Returns the qubits now reached."""
    live = np.union1d(live, gates.partner[live])
    partners = gates.partner[live]
    # `image` is indexed by 4 × a qubit's own letter + its partner's.
    left_here = words[live[:, None], gates.image[live, ::4]]
    sent_across = words[partners[:, None], gates.image[partners, :4]]
    words[live] = left_here ^ sent_across
    return live[words[live].any((1, 2))]


class Front(NamedTuple):
    """The terms' groups, propagated back to a site."""

    site: int
    words: Words  # overwritten at the next site
    live: Integers  # the qubits reached; the words of all others are zero


def backward(circuit: Circuit, slots: Slots, terms: Paulis) -> Iterator[Front]:
    """Propagate the terms' groups back, and yield the front at each site from the last."""
    letters = terms.dense(len(circuit.qubits)).T
    words = ANTICOMMUTE[letters % PLUS].swapaxes(1, 2).astype(np.uint64, order="C")
    if (letters > PLUS).any():  # a projector adds its own Pauli to the group
        holders = np.random.default_rng(2).integers(2**64, size=(len(letters), 1), dtype=np.uint64)
        words *= np.where(letters > PLUS, holders, np.uint64(1))[:, None]
    live: Integers = np.unique(terms.qubits[terms.letters > 0])
    for site in range(len(circuit.layers), -1, -1):
        slots.cross(site, words, live)
        if site > 0:
            live = _cross_layer(actions_of(circuit)[site - 1], words, live)
        yield Front(site, words, live)


def _forward(circuit: Circuit) -> Iterator[Words]:
    """Yield the state's words at each site. Its group starts as all products of Zs."""
    live = np.arange(len(circuit.qubits))
    slots = Slots(rotations_of(circuit).swapaxes(-1, -2))
    holders = np.random.default_rng(1).integers(2**64, size=len(live), dtype=np.uint64)
    words = _words_of(Z, holders)[..., None]
    yield words
    for time, gates in enumerate(actions_of(circuit)):
        slots.cross(time, words, live)
        yield words
        _cross_layer(gates.inverse, words, live)


def _harmful(words: Words, paulis: Paulis) -> Mask:
    """Return a (Paulis, terms) mask of the Paulis that anticommute with part of a term's group."""
    total = words[paulis.qubits[:, 0], paulis.letters[:, 0]]
    for qubits, letters in zip(paulis.qubits.T[1:], paulis.letters.T[1:], strict=True):
        total ^= words[qubits, letters]
    return np.asarray(total != 0)


def light_cones(circuit: Circuit, terms: Paulis, sites: Sequence[Site]) -> SparseMask:
    """Return a (terms, generators) mask of the generators that can change each term's value."""
    starts = starts_of(sites)
    slots = Slots(rotations_of(circuit))
    disturbs_state = [
        _harmful(words, site.paulis)[:, 0]
        for words, site in zip(_forward(circuit), sites, strict=True)
    ]

    def cones_of(chunk: Paulis) -> SparseMask:
        generators = []
        harmful = []
        for front in backward(circuit, slots, chunk):
            paulis = sites[front.site].paulis
            near = np.flatnonzero(_touch(paulis, front) & disturbs_state[front.site])
            generators.append(starts[front.site] + near)
            harmful.append(_harmful(front.words, paulis[near]))
        by_term = np.concatenate(harmful[::-1]).T.copy()
        return _sparse_rows(by_term, np.concatenate(generators[::-1]), starts[-1])

    order = np.argsort(terms.qubits[:, 0], kind="stable")  # neighbours share their cones' qubits
    blocks = [sparse.csr_array((0, starts[-1]), dtype=np.bool_)]  # there may be no terms
    for first in range(0, len(terms), CHUNK):
        blocks.append(cones_of(terms[order[first : first + CHUNK]]))
    return sparse.vstack(blocks, "csr")[np.argsort(order)]


def _touch(paulis: Paulis, front: Front) -> Mask:
    """Tell whether each Pauli is on some qubit that the front has reached."""
    reached = np.zeros(len(front.words), bool)
    reached[front.live] = True
    return np.asarray(np.logical_or.reduce(reached[paulis.qubits.T.copy()]))


def _sparse_rows(mask: Mask, columns: Integers, width: int) -> SparseMask:
    """Return `mask` as a sparse matrix of `width` columns, with its own placed at `columns`."""
    indices = np.broadcast_to(columns.astype(np.int32), mask.shape)[mask]
    ends = np.cumsum([0, *np.count_nonzero(mask, axis=1)], dtype=np.int32)
    return sparse.csr_array((np.ones(len(indices), np.bool_), indices, ends), (len(mask), width))
