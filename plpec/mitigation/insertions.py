"""The Paulis that are inserted against the noise at each of a circuit's sites."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from plpec.arrays import Floats, Integers, Rates
from plpec.execution.batch import Batch
from plpec.ir.circuit import bits_per_shot
from plpec.ir.pauli import Paulis, sign_of
from plpec.noise import small
from plpec.noise.generators import SATURATED, Generators, draw_events
from plpec.noise.sites import Site, starts_of


@dataclass(frozen=True, eq=False)
class Instances(Batch):
    """A batch of PEC instances, with what was inserted in each."""

    basis: int
    signs: Integers  # (instances,): ±1 from all that was inserted
    rows: Integers  # (events,): the instance of each event
    events: Integers  # (events,): its generator


@dataclass(frozen=True, eq=False)
class Cone:
    """The generators that one measurement basis samples."""

    generators: Integers
    rates: Rates  # of all generators

    @functools.cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(abs(self.rates[self.generators]))


@dataclass(frozen=True, eq=False)
class Inserted:
    """The sampled map. Generator j fires at |rates[j]|; a negative one flips the sign."""

    starts: Integers  # each site's first generator, and at the end their number
    rates: Rates  # (generators,)
    table: Paulis  # the generators of each distinct site, once
    offsets: Integers  # each site's first row in the table
    slots: Integers  # for each site, the circuit's slot that takes its Paulis
    log_gamma: float
    leaders: Integers | None = None  # for each row, the first of its group; one of a group may fire

    @classmethod
    def of(cls, sites: Sequence[Site], gain: float, expanded: bool) -> "Inserted":
        """Return the map that scales layer noise by `gain`, and cancels preparation noise."""
        to_map = _expanded if expanded else _factored
        # The repeats of a layer share a site, whose map is worked out once. A site inside gates
        # has zero rates and never fires, but its generators keep their numbers.
        maps = {}
        for site in dict.fromkeys(sites):
            factor = -1 if site is sites[0] else gain - 1
            maps[site] = to_map(Generators(site.paulis, factor * site.rates))

        tabled = [part.generators for part in maps.values()]
        first_rows = dict(zip(maps, starts_of(tabled)[:-1], strict=True))
        sampled = [maps[site].generators for site in sites]
        layers_reached = np.cumsum([not site.is_inside_gates for site in sites]) - 1
        return cls(
            starts=starts_of(sampled),
            rates=np.concatenate([generators.rates for generators in sampled]).clip(max=SATURATED),
            table=Paulis.joined([generators.paulis for generators in tabled]),
            offsets=np.array([first_rows[site] for site in sites]),
            slots=np.maximum(layers_reached - 1, 0),
            log_gamma=sum(maps[site].log_gamma for site in sites),
            leaders=np.concatenate([part.leaders for part in maps.values()]) if expanded else None,
        )

    def draw(self, batch: Batch, basis: int, cone: Cone, rng: np.random.Generator) -> Instances:
        """Insert Paulis from `cone` into a twirled batch, in place."""
        rows, picks = draw_events(cone.cumulative, batch.instances, rng)
        events = cone.generators[picks]
        if self.leaders is not None:
            sites, entries = self._locate(events)
            groups = rows * len(self.rates) + self.starts[sites] + self.leaders[entries]
            kept = _one_of_each(groups, rng)
            rows = rows[kept]
            events = events[kept]
        self._insert(batch, rows, events)
        negatives = np.bincount(rows[self.rates[events] < 0], minlength=batch.instances)
        twirls = {field.name: getattr(batch, field.name) for field in fields(batch)}
        return Instances(**twirls, basis=basis, signs=sign_of(negatives), rows=rows, events=events)

    def _locate(self, events: Integers) -> tuple[Integers, Integers]:
        """Return each event's site, and its row in the table."""
        sites = np.searchsorted(self.starts, events, "right") - 1
        return sites, events - self.starts[sites] + self.offsets[sites]

    def _insert(self, batch: Batch, rows: Integers, events: Integers) -> None:
        """Put preparation's Paulis before slot 0, and a layer's after the slot that precedes it."""
        sites, entries = self._locate(events)
        slots = rows * len(batch.circuit.slots) + self.slots[sites]  # numbered through the batch
        paulis = self.table[entries]
        if batch.circuit.is_dynamic:  # a Pauli on an ancilla goes on its qubit, before and after
            ancillas = bits_per_shot(batch.circuit)
            is_ancilla = paulis.qubits >= ancillas
            paulis = Paulis(
                np.where(is_ancilla, paulis.qubits - ancillas, paulis.qubits), paulis.letters
            )
            later = Paulis(paulis.qubits, np.where(is_ancilla, paulis.letters, 0))
            later.multiply_into(batch.before, slots + 1)
        for frames, chosen in ((batch.before, sites == 0), (batch.after, sites > 0)):
            paulis[chosen].multiply_into(frames, slots[chosen])


def _one_of_each(groups: Integers, rng: np.random.Generator) -> Integers:
    """Return the index of one member, taken at random, for each distinct value in `groups`."""
    order = rng.permutation(len(groups))
    _, firsts = np.unique(groups[order], return_index=True)
    return order[firsts]


@dataclass(frozen=True, eq=False)
class _SiteMap:
    """What is sampled at one site."""

    generators: Generators
    log_gamma: float
    leaders: Integers  # for each generator, the first of its group


def _factored(channel: Generators) -> _SiteMap:
    """Each generator fires by itself, and γ = exp(2 Σ |negative rates|)."""
    log_gamma = -2 * channel.rates.clip(max=0).sum()
    return _SiteMap(channel, log_gamma, np.arange(len(channel.rates)))


def _expanded(channel: Generators) -> _SiteMap:
    """Express each group's quasi-probabilities c as events, so that P fires with chance |c_P|/γ.

    A total rate of log(γ/c_I) leaves no event with chance c_I/γ. It is shared in proportion to c_P.
    """
    paulis = [Paulis.of([])]
    rates = [np.zeros(0)]
    leaders: list[int] = []
    log_gamma = 0.0
    for support, group in small.grouped(channel).items():
        c = small.to_probabilities(small.as_vector(group, support))  # the identity's is first
        gamma = abs(c).sum()
        others = max(gamma - c[0], 1e-300)  # Σ |c_P|, which is zero without noise
        paulis.append(small.all_paulis(support)[1:])
        rates.append(c[1:] / others * np.log(gamma / c[0]))
        leaders += [len(leaders)] * (len(c) - 1)
        log_gamma += np.log(gamma)
    generators = Generators(Paulis.joined(paulis), np.concatenate(rates))
    return _SiteMap(generators, log_gamma, np.array(leaders, int))
