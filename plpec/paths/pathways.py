"""The surrogate's paths through a parametrised circuit, traced once for all its points.

Which Paulis arise, and which generators negate them, does not depend on the angles as long as no
path is dropped. The forward pass of a point then only multiplies amplitudes along known paths.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Sparse
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.gates import is_clifford
from plpec.ir.pauli import Paulis
from plpec.noise.sites import Site, starts_of
from plpec.paths.cones import ANTICOMMUTE
from plpec.paths.propagation import Branching, Paths, transfer, transfer_to_site
from plpec.paths.surrogate import SMALLEST_CHANGE, Response
from plpec.paths.tape import Tape

# The most pairs of a path and a generator at its site. Past it, dropping small paths is faster.
MOST_PAIRS = 4_000_000
SAME_ENTRY = 1e-9  # two entries of a rotation that differ by less are equal

# A traced gate that splits paths. It gives its branching at a point, from the point's
# (slots, qubits, 4, 4) transfer matrices.
Rotation = Callable[[Floats], Branching]


class Pathways:
    """Every path of some terms through a circuit with generic angles. `traced` makes one.

    The signs from Clifford gates are folded into the next rotation, or else into the prepared
    state. A path's share of ⟨O⟩ at a site is the same on either side of them.

    Args:
        slots: The rotations of each slot, from the last slot.
        prepared: (terms, final paths), the signed expectation value of each path in |0…0⟩.
        places: The flat indices in (terms, generators) at which d may differ from zero.
        negations: (places, paths of all sites from the last), 1 where a generator negates a path.
        generators: The number of generators of all sites.
    """

    def __init__(
        self,
        circuit: Circuit,
        slots: list[list[Rotation]],
        prepared: Sparse,
        places: Integers,
        negations: Sparse,
        generators: int,
    ) -> None:
        self._slots, self._negations = slots, negations
        self._prepared = prepared
        self._expectations: Floats = np.asarray(prepared.sum(0))  # of the final paths
        self._shape = prepared.shape[0], generators
        self._rows, self._columns = np.divmod(places, max(generators, 1))
        self._generic = rotations_of(circuit)
        self._is_fixed: Mask = (self._generic == 0) | is_clifford(self._generic)[..., None, None]

    def serves(self, point: Circuit) -> bool:
        """Tell whether a point has the traced Clifford gates, and no path that was not traced."""
        differences = abs(rotations_of(point) - self._generic)[self._is_fixed]
        return bool((differences < SAME_ENTRY).all())

    def respond(self, point: Circuit) -> Response:
        """Return what `surrogate.respond` would give for a point if it dropped no path."""
        terms, _ = self._shape
        transfers = transfer(rotations_of(point).swapaxes(-1, -2))
        amplitudes: Floats = np.ones(terms)
        tape: Tape[Floats] = Tape()
        for rotations in self._slots:
            for rotation in rotations:
                branching = rotation(transfers)
                amplitudes = branching.push(amplitudes)
                tape.record(branching.pull)
            tape.read_here(partial(np.multiply, amplitudes))
        shares = np.concatenate(tape.reverse(self._expectations))

        changes = -2 * (self._negations @ shares)
        kept = abs(changes) > SMALLEST_CHANGE
        row_starts = np.searchsorted(self._rows[kept], np.arange(terms + 1))
        return Response(
            np.asarray(self._prepared @ amplitudes),
            sparse.csr_array((changes[kept], self._columns[kept], row_starts), self._shape),
            dropped=np.zeros(terms),
        )


def traced(circuit: Circuit, terms: Paulis, sites: Sequence[Site], work: int) -> Pathways | None:
    """Trace every path through a circuit with generic angles, or return None if they are too many.

    It also returns None for a circuit with sites inside gates, which `surrogate.respond` handles.
    """
    if any(site.is_inside_gates for site in sites):
        return None
    width, starts = len(circuit.qubits), starts_of(sites)
    inverses = rotations_of(circuit).swapaxes(-1, -2)
    paths = Paths(terms.dense(width), np.arange(len(terms)))
    signs: Integers = np.ones(len(terms), int)  # from the Clifford gates since the last rotation
    pairs_left = min(work, MOST_PAIRS)
    slots: list[list[Rotation]] = []
    at_sites = {}  # the paths' owners and letters
    for site in range(len(circuit.layers), -1, -1):
        pairs_per_path = len(sites[site].paulis) + width  # its letters take room too
        signs = signs * paths.cross_cliffords(inverses[site])
        slots.append([])
        for qubit in paths.start_branching(inverses[site]):
            old_letters = paths.letters[:, qubit]
            branching = paths.branch(qubit, transfer_to_site(site, inverses[site, qubit]))
            if len(paths.owners) * pairs_per_path > pairs_left:
                return None
            new, old = paths.letters[branching.children, qubit], old_letters[branching.parents]
            entries = np.ravel_multi_index((site, qubit, new, old), (len(inverses), width, 4, 4))
            signed = replace(branching, weights=signs[branching.parents].astype(float))
            slots[-1].append(partial(_at_point, signed, entries))
            signs = np.ones(len(paths.owners), int)
        if site > 0:
            signs = signs * paths.cross_layer(actions_of(circuit)[site - 1].inverse)
        at_sites[site] = paths.owners, paths.letters
        pairs_left -= len(paths.owners) * pairs_per_path
        if pairs_left < 0:
            return None

    final = np.arange(len(paths.owners))
    expectations = signs * paths.in_prepared_state()
    prepared = sparse.csr_array((expectations, (paths.owners, final)), (len(terms), len(final)))
    places, negations = _negations(at_sites, sites)
    return Pathways(circuit, slots, prepared, places, negations, int(starts[-1]))


def _at_point(signed: Branching, entries: Integers, transfers: Floats) -> Branching:
    """Multiply a traced branching's signs by their flat `entries` in a point's `transfers`."""
    weights = signed.weights * transfers.take(entries)
    return Branching(signed.parents, signed.children, weights, signed.size)


def _negations(
    at_sites: Mapping[int, tuple[Integers, Letters]], sites: Sequence[Site]
) -> tuple[Integers, Sparse]:
    """Return the `places` and `negations` of `Pathways`, from the paths' owners and letters."""
    starts = starts_of(sites)
    places, paths, first_path = [], [], 0
    for site, (owners, letters) in at_sites.items():
        generators = sites[site].paulis
        factors = ANTICOMMUTE[letters[:, generators.qubits], generators.letters]
        path, generator = np.nonzero(np.logical_xor.reduce(factors, axis=2))
        places.append(owners[path] * starts[-1] + starts[site] + generator)
        paths.append(first_path + path)
        first_path += len(owners)
    distinct, rows = np.unique(np.concatenate(places), return_inverse=True)
    entries = np.ones(len(rows)), (rows, np.concatenate(paths))
    return distinct, sparse.csr_array(entries, shape=(len(distinct), first_path))
