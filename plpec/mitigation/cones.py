"""Commutation-aware light cones.

Propagated back to a site, an observable is a sum of Paulis within some group: Clifford gates move
the group, and a rotation whose axis anticommutes with it adds that axis. A generator that commutes
with the whole group cannot matter, whatever other Paulis are inserted. The same holds for the
state, propagated forward. For a Clifford circuit this is exact.

The group is never written out. We follow 64 random elements of it, one to a bit: `words[q, P]`
says which of them anticommute with P on qubit q. A harmful generator escapes with chance 2⁻⁶⁴.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.layer import Action
from plpec.ir.pauli import Array, Paulis, Sparse, X, Z
from plpec.mitigation.insertions import starts_of
from plpec.noise.generators import Generators

ANTICOMMUTE = np.array([[a != b and a * b > 0 for b in range(4)] for a in range(4)])
CHUNK = 32  # terms at a time


class Slots:
    """Each one-qubit gate, given by its Bloch rotation, as a Clifford and the axes that it adds."""

    def __init__(self, rotations: Array) -> None:
        exact = np.count_nonzero(rotations, axis=-2) == 1  # the letters that stay single letters
        clifford, general = exact.all(-1)[..., None], ~exact.any(-1)[..., None]
        axis, images = exact.argmax(-1)[..., None], abs(rotations).argmax(-2)
        cyclic = (np.arange(3) - axis + np.take_along_axis(images, axis, -1)) % 3
        self._images = np.pad(np.where(clifford, images, cyclic) + 1, [(0, 0), (0, 0), (1, 0)])
        self._axes = np.where(clifford, 0, np.where(general, [X, Z], axis + 1))
        random = np.random.default_rng(0).integers(2**64, size=self._axes.shape, dtype=np.uint64)
        self._added = np.bitwise_xor.reduce(ANTICOMMUTE[self._axes] * random[..., None], axis=-2)

    def cross(self, time: int, words: Array, live: Array) -> None:
        moved = words[live[:, None], self._images[time, live]]
        hit = moved[np.arange(len(live))[:, None], self._axes[time, live]].any(1)
        words[live] = moved ^ self._added[time, live, :, None] * hit[:, None]


def _cross_layer(gates: Action, words: Array, live: Array) -> Array:
    """The word of P becomes that of its image under `gates`. Returns the qubits now reached."""
    live = np.union1d(live, gates.partner[live])
    partner = gates.partner[live, None]
    words[live] = (
        words[live[:, None], gates.image[live, ::4]]
        ^ words[partner, gates.image[partner[:, 0], :4]]
    )
    return live[words[live].any((1, 2))]


def backward(circuit: Circuit, slots: Slots, terms: Paulis) -> Iterator[tuple[int, Array, Array]]:
    """Each site from the last, with its words (qubits, 4, terms) and the qubits reached."""
    words = (
        ANTICOMMUTE[terms.dense(len(circuit.qubits)).T].swapaxes(1, 2).astype(np.uint64, order="C")
    )
    live = np.unique(terms.qubits[terms.letters > 0])
    for site in range(len(circuit.layers), -1, -1):
        slots.cross(site, words, live)
        if site:
            live = _cross_layer(actions_of(circuit)[site - 1], words, live)
        yield site, words, live


def _forward(circuit: Circuit) -> Iterator[Array]:
    """The state's words at each site."""
    live, slots = np.arange(len(circuit.qubits)), Slots(rotations_of(circuit).swapaxes(-1, -2))
    random = np.random.default_rng(1).integers(2**64, size=len(live), dtype=np.uint64)
    words = (random[:, None] * ANTICOMMUTE[Z])[..., None]
    yield words
    for time, gates in enumerate(actions_of(circuit)):
        slots.cross(time, words, live)
        yield words
        _cross_layer(gates.inverse, words, live)


def _harmful(words: Array, paulis: Paulis) -> Array:
    total = words[paulis.qubits[:, 0], paulis.letters[:, 0]]
    for qubits, letters in zip(paulis.qubits.T[1:], paulis.letters.T[1:], strict=True):
        total ^= words[qubits, letters]
    return np.asarray(total != 0)


def light_cones(circuit: Circuit, terms: Paulis, channels: Sequence[Generators]) -> Sparse:
    """(terms, generators): true where the generator can change the term's value."""
    starts, slots = starts_of(channels), Slots(rotations_of(circuit))
    disturbs = [
        _harmful(words, c.paulis)[:, 0]
        for words, c in zip(_forward(circuit), channels, strict=True)
    ]
    order = np.argsort(terms.qubits[:, 0], kind="stable")  # neighbours share their cones' qubits
    blocks = [sparse.csr_array((0, starts[-1]), dtype=bool)]
    for first in range(0, len(terms), CHUNK):
        generators, masks = [], []
        for site, words, live in backward(circuit, slots, terms[order[first : first + CHUNK]]):
            paulis, reached = channels[site].paulis, np.zeros(len(words), bool)
            reached[live] = True
            (near,) = np.nonzero(
                np.logical_or.reduce(reached[paulis.qubits.T.copy()]) & disturbs[site]
            )
            generators.append(starts[site] + near)
            masks.append(_harmful(words, paulis[near]))
        mask, near = np.concatenate(masks[::-1]).T.copy(), np.concatenate(generators[::-1])
        indices = np.broadcast_to(near.astype(np.int32), mask.shape)[mask]
        ends = np.cumsum([0, *np.count_nonzero(mask, axis=1)], dtype=np.int32)
        blocks.append(
            sparse.csr_array((np.ones(len(indices), bool), indices, ends), (len(mask), starts[-1]))
        )
    return sparse.vstack(blocks, "csr")[np.argsort(order)]
