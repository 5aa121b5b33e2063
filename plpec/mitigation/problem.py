"""A circuit with its observables, and all that can be known of them without the rates."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from plpec.arrays import Floats, Letters, Mask, PackedBits, SparseMask
from plpec.ir.circuit import Circuit
from plpec.ir.grouping import Grouping
from plpec.ir.observable import Rows
from plpec.ir.pauli import PROJECTORS, Paulis
from plpec.ir.unfolding import unfolded
from plpec.mitigation.frequent import most_frequent
from plpec.mitigation.options import Options
from plpec.noise.sites import Site, starts_of
from plpec.paths import surrogate
from plpec.paths.cones import light_cones
from plpec.paths.pathways import Pathways, traced
from plpec.paths.surrogate import Response

GROWTHS = (4, 16)  # the work of the surrogate's further steps, over that of its first
MOST_GROWTH_OF_ONE = 4  # for a single term, whose paths must all be in memory at once
CONVERGED = 0.1  # a norm dropped below this adds no variance that one could measure

IsWorthwhile = Callable[[int, Response, Response | None], bool]
"""Whether to spend so much further work, given the latest response and the one before it."""


class Problem:
    """One circuit, its observables, and the options that they are to be estimated with.

    Light cones and the surrogate depend only on which generators there are, so they are kept here
    for all of a call's models.

    Attributes:
        sets: The values of the circuit's parameters, (sets, parameters). A circuit without any
            has an empty set for each time that it is run.
        generic: For one point of a parametrised circuit, the problem at generic values. Otherwise
            the problem itself.
        instances: For each basis, those that a finished run has, if that is being reused.
    """

    def __init__(
        self,
        circuit: Circuit,
        rows: Rows,
        options: Options,
        sets: Floats | None = None,
        bases: Letters | None = None,
    ) -> None:
        """`bases` fixes the measurement bases, as a resumed run must."""
        self.circuit, self.rows, self.options = circuit, rows, options
        self.sets = np.zeros((1, 0)) if sets is None else sets
        self.generic = self
        self.instances: Floats | None = None
        self._bases = bases
        self._cones: dict[bytes, SparseMask] = {}
        self._responses: dict[bytes, dict[int, Response]] = {}  # then by work
        self._pathways: dict[bytes, Pathways | None] = {}  # one dictionary for all the points

    @functools.cached_property
    def grouping(self) -> Grouping:
        if self.generic is not self:
            return self.generic.grouping
        return Grouping.of(self.rows.observables, self.circuit, self._bases)

    @functools.cached_property
    def factors(self) -> Paulis:
        """The grouping's, with any bit strings that have been chosen."""
        return self.grouping.factors

    @property
    def has_one_path(self) -> Mask:
        """The terms that are a single Pauli all through the circuit."""
        return ~self.grouping.is_projector & self.circuit.is_clifford

    def choose_strings(self, shots: Mapping[int, Sequence[PackedBits]]) -> None:
        """Give each unchosen row the string of its rank, among these untwirled shots by basis."""
        names, letters, grouping = list(self.rows.names), self.factors.letters.copy(), self.grouping
        ends, ranked = self.circuit.outputs or {}, {}
        count = 1 + max(rank for rank, _ in self.rows.unchosen.values())
        for row, (rank, qubits) in self.rows.unchosen.items():
            (term,) = grouping.coefficients[[row]].indices
            columns = np.searchsorted(self.circuit.qubits, [ends.get(q, q) for q in qubits])
            if qubits not in ranked:
                its = [bits for b in shots if term in grouping.groups[b] for bits in shots[b]]
                ranked[qubits] = most_frequent(its, columns, min(count, 2 ** len(qubits)))
            names[row] = ranked[qubits][rank]
            letters[term, : len(qubits)] = [PROJECTORS[names[row][k]] for k in np.argsort(columns)]
        self.factors = Paulis(self.factors.qubits, letters)
        self.rows = Rows(tuple(names), self.rows.observables)

    def at(self, circuit: Circuit) -> "Problem":
        """One point of a parametrised circuit, which this problem holds at generic values.

        `circuit` has the same layers and qubits. Special values can only narrow a cone, so the
        generic cones serve every point.
        """
        point = copy.copy(self)
        point.circuit = circuit
        point._responses = {}  # noqa: SLF001
        return point

    def light_cones(self, sites: Sequence[Site]) -> SparseMask:
        if self.generic is not self:
            return self.generic.light_cones(sites)
        key = _generators_of(sites)
        if key not in self._cones:
            self._cones = {key: light_cones(unfolded(self.circuit), self.grouping.factors, sites)}
        return self._cones[key]

    def response(
        self, sites: Sequence[Site], is_worthwhile: IsWorthwhile | None = None
    ) -> Response:
        """The surrogate's guess. Each further step works on the terms that have not converged."""
        known, first = self._responses_to(sites), self.options.surrogate
        earlier, latest = None, known[first]
        if is_worthwhile is None:
            return latest
        for growth in GROWTHS:
            unfinished = np.flatnonzero((latest.dropped > CONVERGED) & ~self.grouping.is_projector)
            work = growth * first
            if growth > MOST_GROWTH_OF_ONE * len(unfinished):
                break
            if not is_worthwhile(work, latest, earlier):
                break
            if work not in known:
                terms = self.grouping.terms[unfinished]
                better = surrogate.respond(unfolded(self.circuit), terms, sites, work)
                known[work] = latest.updated(unfinished, better)
            earlier, latest = latest, known[work]
        return latest

    def _responses_to(self, sites: Sequence[Site]) -> dict[int, Response]:
        key = _generators_of(sites)
        if key not in self._responses:
            self._responses = {key: {self.options.surrogate: self._respond(sites, key)}}
        return self._responses[key]

    def _respond(self, sites: Sequence[Site], key: bytes) -> Response:
        """A projector has too many Paulis to follow, and gets no guess."""
        terms, paulis = self.grouping.terms, np.flatnonzero(~self.grouping.is_projector)
        if len(paulis) == len(terms):
            return self._respond_to(terms, sites, key)
        unknown = Response.unknown(len(terms), int(starts_of(sites)[-1]))
        if not len(paulis):
            return unknown
        return unknown.updated(paulis, self._respond_to(terms[paulis], sites, key))

    def _respond_to(self, terms: Paulis, sites: Sequence[Site], key: bytes) -> Response:
        work = self.options.surrogate
        if self.generic is not self:
            if key not in self._pathways:
                self._pathways.clear()
                self._pathways[key] = traced(self.generic.circuit, terms, sites, work)
            pathways = self._pathways[key]
            if pathways is not None and pathways.serves(self.circuit):
                return pathways.respond(self.circuit)
        return surrogate.respond(unfolded(self.circuit), terms, sites, work)


def with_options(problems: Sequence[Problem], options: Options) -> list[Problem]:
    """Copies that share the cones and surrogates of these."""
    copies = {each: copy.copy(each) for problem in problems for each in (problem, problem.generic)}
    for original, copied in copies.items():
        copied.options, copied.generic = options, copies[original.generic]
    return [copies[problem] for problem in problems]


def _generators_of(sites: Sequence[Site]) -> bytes:
    distinct = (site.paulis for site in dict.fromkeys(sites))
    return b"|".join(paulis.qubits.tobytes() + paulis.letters.tobytes() for paulis in distinct)
