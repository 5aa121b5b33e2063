"""The places where noise acts in a circuit, and where Paulis are inserted against it.

Site 0 is preparation, before slot 0. Site t ≥ 1 lies between slot t − 1 and the layer after it.
Generators are numbered through all the sites.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plpec.execution.batch import Batch
from plpec.ir.circuit import Circuit
from plpec.ir.pauli import Array, Paulis, sign_of
from plpec.noise import small
from plpec.noise.generators import SATURATED, Generators, draw_events
from plpec.noise.model import Noise


def channels_of(circuit: Circuit, noise: Noise) -> list[Generators]:
    """The noise at each site, on the circuit's columns."""
    layers = {
        layer: noise.before(layer).restricted(circuit.qubits) for layer in circuit.unique_layers
    }
    preparation = (noise.preparation or Generators.summed()).restricted(circuit.qubits)
    return [preparation, *(layers[layer] for layer in circuit.layers)]


def starts_of(channels: Sequence[Generators]) -> Array:
    """Each site's first generator, and at the end their number."""
    return np.cumsum([0, *(len(channel.rates) for channel in channels)])


@dataclass(frozen=True, eq=False)
class Instances(Batch):
    """A batch of PEC instances, with what was inserted in each."""

    basis: int
    signs: Array  # ±1 from all that was inserted
    rows: Array  # the instance of each event
    events: Array  # its generator


@dataclass(frozen=True, eq=False)
class Inserted:
    """The sampled map. Generator j fires at |rates[j]|; a negative one flips the sign."""

    starts: Array
    rates: Array
    table: Paulis
    offsets: Array  # each site's first row in the table
    log_gamma: float
    leaders: Array | None = None  # for each row, the first of its group, of which one fires at most

    @classmethod
    def of(cls, channels: Sequence[Generators], gain: float, expanded: bool) -> "Inserted":
        """Layer noise is scaled by `gain`; preparation noise is always cancelled."""
        distinct = {id(c): c.scaled(gain - 1 if site else -1) for site, c in enumerate(channels)}
        logs = {key: -2 * part.rates.clip(max=0).sum() for key, part in distinct.items()}
        leaders = []
        if expanded:
            for key, part in distinct.items():
                distinct[key], logs[key], leader = _expanded(part)
                leaders.append(leader)
        first = dict(zip(distinct, starts_of(list(distinct.values())), strict=False))
        sites = [distinct[id(channel)] for channel in channels]
        return cls(
            starts_of(sites),
            np.concatenate([site.rates for site in sites]).clip(max=SATURATED),
            Paulis.joined([part.paulis for part in distinct.values()]),
            np.array([first[id(channel)] for channel in channels]),
            sum(logs[id(channel)] for channel in channels),
            np.concatenate(leaders) if expanded else None,
        )

    def draw(self, batch: Batch, basis: int, cone: "Cone", rng: np.random.Generator) -> Instances:
        """Insert Paulis from `cone` into a twirled batch, in place."""
        rows, picks = draw_events(cone.cumulative, batch.instances, rng)
        events = cone.generators[picks]
        site = np.searchsorted(self.starts, events, "right") - 1
        entry = events - self.starts[site] + self.offsets[site]
        if self.leaders is not None:
            order = rng.permutation(len(events))
            group = rows * len(self.rates) + self.starts[site] + self.leaders[entry]
            kept = order[np.unique(group[order], return_index=True)[1]]
            rows, events, site, entry = rows[kept], events[kept], site[kept], entry[kept]
        slot = rows * len(self.offsets) + np.maximum(site - 1, 0)
        for frames, chosen in ((batch.before, site == 0), (batch.after, site > 0)):
            self.table[entry[chosen]].multiply_into(frames, slot[chosen])
        signs = sign_of(np.bincount(rows[self.rates[events] < 0], minlength=batch.instances))
        return Instances(**vars(batch), basis=basis, signs=signs, rows=rows, events=events)


@dataclass(frozen=True, eq=False)
class Cone:
    """The generators that one measurement basis samples."""

    generators: Array
    rates: Array  # of all generators

    @functools.cached_property
    def cumulative(self) -> Array:
        return np.cumsum(abs(self.rates[self.generators]))


def _expanded(channel: Generators) -> tuple[Generators, float, Array]:
    """Each group's quasi-probabilities c as events: the first event is P with chance |c_P|/γ."""
    paulis, rates, log_gamma = [Paulis.of([])], [np.zeros(0)], 0.0
    leaders: list[int] = []
    for support, group in small.grouped(channel).items():
        paulis.append(small.all_paulis(support)[1:])
        c = small.to_probabilities(small.as_vector(group, support))
        gamma = abs(c).sum()
        leaders += [len(leaders)] * (len(c) - 1)
        rates.append(c[1:] / max(gamma - c[0], 1e-300) * np.log(gamma / c[0]))
        log_gamma += np.log(gamma)
    return (
        Generators(Paulis.joined(paulis), np.concatenate(rates)),
        log_gamma,
        np.array(leaders, int),
    )
