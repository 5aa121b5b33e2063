"""A circuit with its observables, and all that can be known of them without the rates."""

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Integers, Letters, SparseMask
from plpec.ir.circuit import Circuit
from plpec.ir.grouping import Grouping
from plpec.ir.observable import Observable
from plpec.ir.rzz import unfolded
from plpec.mitigation.options import Options
from plpec.noise.generators import Generators
from plpec.paths import surrogate
from plpec.paths.cones import light_cones
from plpec.paths.pathways import Pathways, traced

GROWTHS = (4, 16)  # the work of the surrogate's further steps, over that of its first
MOST_GROWTH_OF_ONE = 4  # for a single term, whose paths must all be in memory at once
CONVERGED = 0.1  # a norm dropped below this adds no variance that one could measure


@dataclass(frozen=True)
class Step:
    """A further step of the surrogate, not yet taken."""

    work: int
    take: Callable[[], surrogate.Response]


class Subject:
    """Cones and the surrogate depend only on which generators there are, so models share them.

    Attributes:
        generic: The subject that this is a point of, or else itself.
    """

    def __init__(
        self,
        circuit: Circuit,
        observables: Sequence[Observable],
        options: Options,
        bases: Letters | None = None,
    ) -> None:
        self.circuit, self.options = circuit, options
        self.grouping = Grouping.of(observables, circuit, bases)
        self.generic = self
        self._cones: dict[bytes, SparseMask] = {}
        self._responses: dict[bytes, dict[int, surrogate.Response]] = {}  # then by work
        self._pathways: dict[bytes, Pathways | None] = {}  # one dictionary for all the points

    def at(self, circuit: Circuit) -> "Subject":
        """One point of a parametrised circuit, which this subject holds at generic values.

        `circuit` has the same layers and qubits. Special values can only narrow a cone, so the
        generic cones serve every point. The point's `options` may be replaced.
        """
        point = copy.copy(self)
        point.circuit = circuit
        point._responses = {}  # noqa: SLF001
        return point

    @property
    def shares_cancellation(self) -> bool:
        """Whether the generic subject's serves it. Under `bias`, the cones follow the angles."""
        return self.generic is not self and not self.options.bias

    def light_cones(self, channels: Sequence[Generators]) -> SparseMask:
        if self.generic is not self:
            return self.generic.light_cones(channels)
        key = _generators_of(channels)
        if key not in self._cones:
            self._cones = {key: light_cones(unfolded(self.circuit), self.grouping.terms, channels)}
        return self._cones[key]

    def response(self, channels: Sequence[Generators]) -> surrogate.Response:
        """The surrogate's first step."""
        return self._responses_to(channels)[self.options.surrogate]

    def further_steps(self, channels: Sequence[Generators]) -> Iterator[Step]:
        """Each gives more work to the terms that have not converged. Take them in turn."""
        known, first = self._responses_to(channels), self.options.surrogate

        def take(last: surrogate.Response, unfinished: Integers, work: int) -> surrogate.Response:
            if work not in known:
                terms = self.grouping.terms[unfinished]
                better = surrogate.respond(unfolded(self.circuit), terms, channels, work)
                known[work] = last.updated(unfinished, better)
            return known[work]

        last = known[first]
        for growth in GROWTHS:
            unfinished = np.flatnonzero(last.dropped > CONVERGED)
            if growth > MOST_GROWTH_OF_ONE * len(unfinished):
                return
            step = Step(growth * first, functools.partial(take, last, unfinished, growth * first))
            yield step
            last = step.take()

    def _responses_to(self, channels: Sequence[Generators]) -> dict[int, surrogate.Response]:
        key = _generators_of(channels)
        if key not in self._responses:
            self._responses = {key: {self.options.surrogate: self._respond(channels, key)}}
        return self._responses[key]

    def _respond(self, channels: Sequence[Generators], key: bytes) -> surrogate.Response:
        terms, work = self.grouping.terms, self.options.surrogate
        if self.generic is not self:
            if key not in self._pathways:
                self._pathways.clear()
                self._pathways[key] = traced(self.generic.circuit, terms, channels, work)
            pathways = self._pathways[key]
            if pathways is not None and pathways.serves(self.circuit):
                return pathways.respond(self.circuit)
        return surrogate.respond(unfolded(self.circuit), terms, channels, work)


def _generators_of(channels: Sequence[Generators]) -> bytes:
    distinct = (channel.paulis for channel in dict.fromkeys(channels))
    return b"|".join(paulis.qubits.tobytes() + paulis.letters.tobytes() for paulis in distinct)
