"""The surrogate's paths through a parametrised circuit, traced once for all its points.

Which Paulis arise, and which generators negate them, does not depend on the angles as long as no
path is dropped. A point then only carries numbers along them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Sparse
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.pauli import Paulis, X, Y, flips
from plpec.noise.generators import Generators
from plpec.noise.sites import Turns, starts_of
from plpec.paths.cones import ANTICOMMUTE
from plpec.paths.propagation import CLIFFORD_ENTRIES, Branching, Paths, transfer
from plpec.paths.surrogate import SMALLEST_CHANGE, Response

# Of a path with a generator at its site. Past this many, dropping small paths is the quicker way.
MOST_PAIRS = 4_000_000
SAME_ENTRY = 1e-9  # two entries of a rotation that differ by less are equal
ENTRY_NUMBERS = np.arange(1, 17).reshape(4, 4)  # of a transfer matrix; from 1, so that none is zero


@dataclass(frozen=True, eq=False)
class _Turn:
    """A gate that splits paths. Its branching's weights are `entries` of its transfer matrix."""

    qubit: int
    branching: Branching
    entries: Integers

    def by(self, transfers: Floats) -> Branching:
        """Its branching in a slot with these (qubits, 4, 4) transfer matrices."""
        traced, weights = self.branching, transfers[self.qubit].take(self.entries)
        return Branching(traced.parents, traced.children, weights, traced.size)


@dataclass(frozen=True, eq=False)
class _Stage:
    """Back through a slot and the layer before it, to a site of noise."""

    site: int
    slot_signs: Integers
    turns: list[_Turn]
    layer_signs: Integers
    owners: Integers  # of the paths at the site
    letters: Letters


class Pathways:
    """Get one from `traced`."""

    def __init__(
        self, circuit: Circuit, terms: int, channels: Sequence[Generators], stages: list[_Stage]
    ) -> None:
        self._stages = stages
        self._generic = rotations_of(circuit)
        is_clifford = np.count_nonzero(self._generic, axis=(2, 3)) == CLIFFORD_ENTRIES
        self._is_fixed: Mask = (self._generic == 0) | is_clifford[..., None, None]
        self._prepared = np.where(flips(stages[-1].letters).any(1), 0.0, 1.0)  # ⟨path⟩ in |0…0⟩
        self._terms, self._generators = terms, int(starts_of(channels)[-1])
        self._places, self._negations = _negations(stages, channels)

    def serves(self, point: Circuit) -> bool:
        """Whether it has the same Cliffords, and no rotation leads where the traced one did not."""
        differences = abs(rotations_of(point) - self._generic)[self._is_fixed]
        return bool((differences < SAME_ENTRY).all())

    def respond(self, point: Circuit) -> Response:
        """As `surrogate.respond` would, with no path dropped."""
        branchings = self._branchings(point)
        amplitudes = self._amplitudes(branchings)
        expectations = self._expectations(branchings)
        shares = np.concatenate(amplitudes) * np.concatenate(expectations)
        changes = -2 * (self._negations @ shares)
        kept = abs(changes) > SMALLEST_CHANGE
        rows, columns = np.divmod(self._places[kept], max(self._generators, 1))
        row_starts = np.searchsorted(rows, np.arange(self._terms + 1))
        shape = self._terms, self._generators
        values = np.bincount(self._stages[-1].owners, amplitudes[-1] * self._prepared, self._terms)
        return Response(
            values.astype(float),
            sparse.csr_array((changes[kept], columns, row_starts), shape),
            dropped=np.zeros(self._terms),
        )

    def _branchings(self, point: Circuit) -> list[list[Branching]]:
        """For each stage and turn, with this point's weights."""
        transfers = transfer(rotations_of(point).swapaxes(-1, -2))
        return [[turn.by(transfers[stage.site]) for turn in stage.turns] for stage in self._stages]

    def _amplitudes(self, branchings: list[list[Branching]]) -> list[Floats]:
        """Of the paths at each stage's site."""
        amplitudes: Floats = np.ones(self._terms)
        at_sites = []
        for stage, its_branchings in zip(self._stages, branchings, strict=True):
            amplitudes = amplitudes * stage.slot_signs
            for branching in its_branchings:
                amplitudes = branching.push(amplitudes)
            amplitudes = amplitudes * stage.layer_signs
            at_sites.append(amplitudes)
        return at_sites

    def _expectations(self, branchings: list[list[Branching]]) -> list[Floats]:
        """Of the paths' Paulis, in the state at each stage's site."""
        expectations: Floats = self._prepared
        at_sites = []
        for stage, its_branchings in zip(self._stages[::-1], branchings[::-1], strict=True):
            at_sites.append(expectations)
            expectations = expectations * stage.layer_signs
            for branching in reversed(its_branchings):
                expectations = branching.pull(expectations)
            expectations = expectations * stage.slot_signs
        return at_sites[::-1]


def traced(
    circuit: Circuit, terms: Paulis, channels: Sequence[Generators], work: int
) -> Pathways | None:
    """Every path of `circuit`, which has generic angles; None if they are too many.

    Slopes in the angles of rzz gates are left to `surrogate.respond`.
    """
    if any(isinstance(channel, Turns) for channel in channels):
        return None
    width = len(circuit.qubits)
    rotations = rotations_of(circuit).swapaxes(-1, -2)  # their inverses
    paths = Paths(terms.dense(width), np.arange(len(terms)))
    pairs_left = min(work, MOST_PAIRS)
    stages = []
    for site in range(len(circuit.layers), -1, -1):
        pairs_per_path = len(channels[site].rates) + width  # its letters take room too
        slot_signs, turns = paths.cross_cliffords(rotations[site]), []
        for qubit in paths.start_branching(rotations[site]):
            numbers = np.where(transfer(rotations[site, qubit]) != 0, ENTRY_NUMBERS, 0)
            if site == 0:
                numbers[[X, Y]] = 0  # they vanish on |0⟩
            branching = paths.branch(qubit, numbers.astype(float))
            turns.append(_Turn(qubit, branching, branching.weights.astype(int) - 1))
            if len(paths.owners) * pairs_per_path > pairs_left:
                return None
        layer_signs: Integers = np.ones(len(paths.owners), int)
        if site > 0:
            layer_signs = paths.cross_layer(actions_of(circuit)[site - 1].inverse)
        stages.append(_Stage(site, slot_signs, turns, layer_signs, paths.owners, paths.letters))
        pairs_left -= len(paths.owners) * pairs_per_path
        if pairs_left < 0:
            return None
    return Pathways(circuit, len(terms), channels, stages)


def _negations(stages: list[_Stage], channels: Sequence[Generators]) -> tuple[Integers, Sparse]:
    """The flat places in (terms, generators) that can change, and the paths that each negates.

    The second is (places, paths), with the paths numbered through all the stages.
    """
    starts = starts_of(channels)
    places, paths, first_path = [], [], 0
    for stage in stages:
        generators = channels[stage.site].paulis
        factors = ANTICOMMUTE[stage.letters[:, generators.qubits], generators.letters]
        path, generator = np.nonzero(np.logical_xor.reduce(factors, axis=2))
        places.append(stage.owners[path] * starts[-1] + starts[stage.site] + generator)
        paths.append(first_path + path)
        first_path += len(stage.owners)
    distinct, rows = np.unique(np.concatenate(places), return_inverse=True)
    entries = np.ones(len(rows)), (rows, np.concatenate(paths))
    return distinct, sparse.csr_array(entries, shape=(len(distinct), first_path))
