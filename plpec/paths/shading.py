"""Shaded light cones: leave the least harmful generators uncancelled, within a bound on the bias.

Left alone, a generator P of rate λ moves ⟨O⟩ by at most (1 − e^(−2λ)) b, where b = ‖[P, O(t)]‖/2
and O(t) is the observable propagated back to it. These moves add.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Rates, SparseMask
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.grouping import Grouping
from plpec.ir.pauli import Paulis
from plpec.noise.generators import Generators
from plpec.paths.cones import ANTICOMMUTE, Slots, backward
from plpec.paths.propagation import (
    Branching,
    Paths,
    largest,
    rotation_cost,
    site_cost,
    transfer,
)

WORK = 20_000_000  # Paulis carried through one rotation, for all terms together
ROUND_UP = 1 + 1e-6  # keeps a bound above the rounding of the tape's single precision


@dataclass(eq=False)
class _Reverse:
    """What the reverse pass carries from the measurement back to the start."""

    path_bounds: Floats  # on b, for each path at this point
    site_bounds: list[Floats]  # on b, for the generators of each site passed


@dataclass(frozen=True, eq=False)
class _Rotation:
    """A gate that split paths."""

    branching: Branching
    given_up: Floats  # for each old path, Σ |c_Q| over the new ones that were not followed

    def backward(self, reverse: _Reverse) -> None:
        sums = self.branching.pull(reverse.path_bounds) + self.given_up
        reverse.path_bounds = np.minimum(1, sums * ROUND_UP)


@dataclass(frozen=True, eq=False)
class _Site:
    """A site of noise, whose generators inside the light cone joined the end of the paths."""

    joined: Integers
    generators: int  # how many the site has

    def backward(self, reverse: _Reverse) -> None:
        earlier = len(reverse.path_bounds) - len(self.joined)
        bounds = np.zeros(self.generators)
        bounds[self.joined] = reverse.path_bounds[earlier:]
        reverse.site_bounds.append(bounds)
        reverse.path_bounds = reverse.path_bounds[:earlier]


def commutator_bounds(
    circuit: Circuit, term: Paulis, channels: Sequence[Generators], work: float
) -> Floats:
    """An upper bound on b for every generator.

    Each is propagated forward. If P becomes Σ c_Q Q, then b(P) ≤ min(1, Σ |c_Q| b(Q)). Letters
    that differ by one outside the light cone have the same b, and are merged on the way, which
    keeps the Paulis at the cone's edge short. Long ones are given up, with b = 1.
    """
    tape, measured = _propagate(circuit, channels, _representatives(circuit, term), work)
    anticommutes = ANTICOMMUTE[term.dense(len(circuit.qubits)), measured].sum(1) % 2 == 1
    reverse = _Reverse(np.where(anticommutes, 1.0, 0.0), [])
    for step in reversed(tape):
        step.backward(reverse)
    return np.concatenate(reverse.site_bounds[::-1])


def _representatives(circuit: Circuit, term: Paulis) -> list[Letters]:
    """For each site and then the measurement, (qubits, 4): the first letter with the same b.

    Outside the light cone, that is the identity.
    """
    slots = Slots(rotations_of(circuit))
    from_last = [front.words[..., 0].copy() for front in backward(circuit, slots, term)]
    at_measurement = ANTICOMMUTE[term.dense(len(circuit.qubits))[0]]
    return [
        (words[:, :, None] == words[:, None, :]).argmax(1).astype(np.uint8)
        for words in [*reversed(from_last), at_measurement]
    ]


def _propagate(
    circuit: Circuit, channels: Sequence[Generators], representatives: list[Letters], work: float
) -> tuple[list[_Rotation | _Site], Letters]:
    """Carry all generators to the measurement. Returns the steps, and the paths that arrived."""
    width = len(circuit.qubits)
    slots_in_cone = sum(letters.any(1).sum() for letters in representatives)
    path_cost = slots_in_cone * rotation_cost(width) + len(channels) * site_cost(width)
    most_paths = int(work / path_cost)
    paths = Paths(np.zeros((0, width), np.uint8), np.zeros(0, int))
    tape: list[_Rotation | _Site] = []
    for site, channel in enumerate(channels):
        paulis = channel.paulis
        in_cone = np.flatnonzero(representatives[site][paulis.qubits, paulis.letters].any(1))
        tape.append(_Site(in_cone, len(paulis)))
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
            given_up = branching.pull(np.where(shortest, 0.0, 1.0))
            tape.append(_Rotation(paths.keep(shortest, branching), given_up))
    return tape, paths.letters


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
    channels: Sequence[Generators],
    cones: SparseMask,
    bias: float,
) -> tuple[SparseMask, Floats]:
    """The smaller cones, (terms, generators), and the bound on each observable's bias."""
    terms = measurement.terms
    sizes = abs(measurement.coefficients)  # (observables, terms)
    rates = np.concatenate([channel.rates for channel in channels])
    # Each term gets the allowance of the most demanding observable that holds it.
    norms: Floats = (sparse.diags_array(sizes.sum(1)) @ (sizes > 0)).max(axis=0).toarray().ravel()

    shaded = []
    for k, (start, end) in enumerate(itertools.pairwise(cones.indptr)):
        generators = cones.indices[start:end]
        bounds = commutator_bounds(circuit, terms[k : k + 1], channels, WORK / len(terms))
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
    """The terms of each set of bases that common terms link, as a term has one cone for all."""
    labels = np.arange(len(measurement.terms))
    for group in measurement.groups:
        labels[np.isin(labels, labels[group])] = labels[group].min()
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _choose_together(cones: Sequence[_ShadedCone], generators: int) -> None:
    """Choose for terms that may share their instances.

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
