"""Shaded light cones: leave the least harmful generators uncancelled, within a bound on the bias.

Left alone, a generator P of rate λ moves ⟨O⟩ by at most (1 − e^(−2λ)) b, where b = ‖[P, O(t)]‖/2
and O(t) is the observable propagated back to it. These moves add.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Rates, SparseMask
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.grouping import Grouping
from plpec.ir.pauli import Paulis
from plpec.noise.sites import Site
from plpec.paths.cones import ANTICOMMUTE, Slots, backward
from plpec.paths.propagation import (
    Branching,
    Paths,
    largest,
    rotation_cost,
    site_cost,
    transfer,
)
from plpec.paths.tape import Tape

WORK = 20_000_000  # Paulis carried through one rotation, for all terms together
ROUND_UP = 1 + 1e-6  # keeps a bound above the rounding of the tape's single precision


def commutator_bounds(circuit: Circuit, term: Paulis, sites: Sequence[Site], work: float) -> Floats:
    """Return an upper bound on b for every generator.

    Each is propagated forward. If P becomes Σ c_Q Q, then b(P) ≤ min(1, Σ |c_Q| b(Q)). Letters
    that differ by one outside the light cone have the same b, and are merged on the way, which
    keeps the Paulis at the cone's edge short. Long Paulis are dropped, with b = 1.
    """
    tape, measured = _propagate(circuit, sites, _representatives(circuit, term), work)
    anticommutes = ANTICOMMUTE[term.dense(len(circuit.qubits)), measured].sum(1) % 2 == 1
    return np.concatenate(tape.reverse(np.where(anticommutes, 1.0, 0.0)))


def _representatives(circuit: Circuit, term: Paulis) -> list[Letters]:
    """Map each letter on each qubit to the first letter that has the same b.

    There is a (qubits, 4) table for each site, and then one for the measurement. Outside the light
    cone, every letter maps to the identity.
    """
    slots = Slots(rotations_of(circuit))
    from_last = [front.words[..., 0].copy() for front in backward(circuit, slots, term)]
    at_measurement = ANTICOMMUTE[term.dense(len(circuit.qubits))[0]]
    return [
        (words[:, :, None] == words[:, None, :]).argmax(1).astype(np.uint8)
        for words in [*reversed(from_last), at_measurement]
    ]


def _propagate(
    circuit: Circuit, sites: Sequence[Site], representatives: list[Letters], work: float
) -> tuple[Tape[Floats], Letters]:
    """Carry all generators to the measurement. Return the tape, and the paths that arrived.

    The tape carries bounds on b back, and reads those of each site's generators.
    """
    width = len(circuit.qubits)
    slots_in_cone = sum(letters.any(1).sum() for letters in representatives)
    path_cost = slots_in_cone * rotation_cost(width) + len(sites) * site_cost(width)
    most_paths = int(work / path_cost)
    paths = Paths(np.zeros((0, width), np.uint8), np.zeros(0, int))
    tape: Tape[Floats] = Tape()
    for site in range(len(sites)):
        paulis = sites[site].paulis
        in_cone = np.flatnonzero(representatives[site][paulis.qubits, paulis.letters].any(1))
        earlier = len(paths.letters)  # the site's generators join the paths after these
        tape.record(itemgetter(slice(earlier)))
        tape.read_here(partial(_site_bounds, earlier, in_cone, len(paulis)))
        letters = np.concatenate([paths.letters, paulis[in_cone].dense(width)])
        paths.letters = representatives[site][np.arange(width), letters]
        paths.owners = np.zeros(len(letters), int)  # b depends on the Pauli alone, so all may merge

        if site > 0:
            paths.cross_layer(actions_of(circuit)[site - 1])
        rotations = rotations_of(circuit)[site]
        paths.cross_cliffords(rotations)
        for qubit in paths.start_branching(rotations):
            # Letters that merge anticommute, so their coefficients add in quadrature.
            merge = np.eye(4)[:, representatives[site + 1][qubit]]
            branching = paths.branch(qubit, np.sqrt(merge @ transfer(rotations[qubit]) ** 2))
            shortest = largest(-np.count_nonzero(paths.letters, axis=1), most_paths, -np.inf)
            dropped = branching.pull(np.where(shortest, 0.0, 1.0))
            tape.record(partial(_bounds_before, paths.keep(shortest, branching), dropped))
    return tape, paths.letters


def _bounds_before(branching: Branching, dropped: Floats, bounds: Floats) -> Floats:
    """Carry bounds on b back through a rotation. `dropped` is Σ |c_Q| over its dropped paths."""
    return np.minimum(1, (branching.pull(bounds) + dropped) * ROUND_UP)


def _site_bounds(first: int, in_cone: Integers, generators: int, path_bounds: Floats) -> Floats:
    """Return the bounds of a site's generators. Those `in_cone` are the paths from `first` on."""
    bounds = np.zeros(generators)
    bounds[in_cone] = path_bounds[first:]
    return bounds


@dataclass(eq=False)
class _ShadedCone:
    """One term's light cone, and what is cancelled of it. Each array runs over the cone."""

    generators: Integers
    rates: Rates
    commutators: Floats  # the bounds on b
    allowance: float  # for the term's bias
    cancelled: Mask
    bias_bound: float = 0.0

    def choose(self, doubled: Mask) -> None:
        """Leave out the generators of least harm per rate, as far as the allowance goes."""
        factors = np.where(doubled, 2, 1)
        # A negative rate costs nothing to cancel, and is no channel if it is left.
        candidates = np.flatnonzero(self.rates > 0)
        order = candidates[np.argsort((factors * self.commutators)[candidates], kind="stable")]
        harms = -np.expm1(-2 * factors[order] * self.rates[order]) * self.commutators[order]
        biases = np.cumsum(harms)
        left_out = np.searchsorted(biases, self.allowance, "right")
        self.bias_bound = biases[left_out - 1] if left_out else 0.0
        self.cancelled[:] = True
        self.cancelled[order[:left_out]] = False


def shade(
    circuit: Circuit,
    measurement: Grouping,
    sites: Sequence[Site],
    cones: SparseMask,
    bias: float,
) -> tuple[SparseMask, Floats]:
    """Return the shaded cones, (terms, generators), and the bound on each observable's bias."""
    terms = measurement.terms
    sizes = abs(measurement.coefficients)  # (observables, terms)
    rates = np.concatenate([site.rates for site in sites])
    # Each term gets the allowance of the most demanding observable that holds it.
    norms: Floats = (sparse.diags_array(sizes.sum(1)) @ (sizes > 0)).max(axis=0).toarray().ravel()

    shaded = []
    for k, (start, end) in enumerate(itertools.pairwise(cones.indptr)):
        generators = cones.indices[start:end]
        bounds = commutator_bounds(circuit, terms[k : k + 1], sites, WORK / len(terms))
        everything = np.ones(len(generators), bool)
        shaded.append(
            _ShadedCone(
                generators, rates[generators], bounds[generators], bias / norms[k], everything
            )
        )
    for group in _linked(measurement):
        _choose_together([shaded[k] for k in group], len(rates))

    smaller = cones.copy()
    smaller.data = np.concatenate([cone.cancelled for cone in shaded])
    smaller.eliminate_zeros()
    return smaller, sizes @ np.array([cone.bias_bound for cone in shaded])


def _linked(measurement: Grouping) -> list[Integers]:
    """Return the sets of terms that are connected by being read from a common basis.

    A term has one cone for all its bases, so the cones of such a set are chosen together.
    """
    labels = np.arange(len(measurement.terms))
    for group in measurement.groups:
        labels[np.isin(labels, labels[group])] = labels[group].min()
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _choose_together(cones: Sequence[_ShadedCone], generators: int) -> None:
    """Choose what to cancel for terms that may share their instances.

    A Pauli inserted for another term, with its sign ignored, doubles its rate for this one. That
    may make this one cancel more, so the choices are repeated until no new generator is sampled.
    """
    sampled = np.zeros(generators, bool)
    shared = len(cones) > 1
    while True:
        before = np.count_nonzero(sampled)
        for cone in cones:
            cone.choose(doubled=sampled[cone.generators] & shared)
            sampled[cone.generators[cone.cancelled]] = True
        if np.count_nonzero(sampled) == before:
            return
