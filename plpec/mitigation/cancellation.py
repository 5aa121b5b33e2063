"""What is cancelled for each term of the observables, worked out before any shot is spent."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Mask, Sparse, SparseMask
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.grouping import Grouping
from plpec.ir.pauli import PLUS, Paulis, Z
from plpec.mitigation.insertions import Cone, Inserted
from plpec.mitigation.problem import Problem
from plpec.mitigation.readings import Readings
from plpec.mitigation.sparse_rows import times_columns
from plpec.noise.generators import Generators
from plpec.noise.model import Noise
from plpec.noise.sites import Site, sites_of, starts_of

LARGEST_LOG_GAMMA = 200  # past this, γ² times a variance would overflow, so γ counts as infinite


@dataclass(frozen=True, eq=False)
class Cancellation:
    """The inverse of one model at one gain, as one problem samples it.

    None of it depends on the circuit's angles, so the points of a parametrised circuit share one.

    Attributes:
        sites: The places where errors act in the circuit, in the gauge in which it is sampled.
        inserted: The map that is sampled: the inverse of that noise, if the gain is 0.
        cones: (terms, generators): what each term cancels; None if it cancels everything.
        shading_bounds: For each observable, the bias from generators that its cones leave out.
    """

    problem: Problem
    noise: Noise
    gain: float
    sites: list[Site]
    inserted: Inserted
    cones: SparseMask | None = None
    shading_bounds: Floats | float = 0
    _excesses: dict[Noise | None, Floats] = field(default_factory=dict)

    @property
    def grouping(self) -> Grouping:
        return self.problem.grouping

    @property
    def bias_bounds(self) -> Floats:
        bounds = math.inf if self.gain else self.shading_bounds
        return np.asarray(np.zeros(len(self.grouping.offsets)) + bounds)

    def _sum_over_cones(self, of_generators: Floats, of_all: float) -> Floats:
        if self.cones is None:
            return np.full(len(self.grouping.terms), of_all)
        return np.asarray(self.cones @ of_generators)

    @functools.cached_property
    def term_gammas(self) -> Floats:
        """γ = exp(2 Σ |μ|), over the negative rates μ in each term's cone."""
        negative = self.inserted.rates.clip(max=0)
        return _gammas_from(self._sum_over_cones(-2 * negative, self.inserted.log_gamma))

    @functools.cached_property
    def intensities(self) -> Floats:
        """For each term, the mean number of Paulis that an instance gets in its cone."""
        sizes = abs(self.inserted.rates)
        return self._sum_over_cones(sizes, sizes.sum())

    @functools.cached_property
    def gammas(self) -> Floats:
        """For each observable, the γ of its most expensive term."""
        entries = self.grouping.coefficients.tocoo()
        gammas = np.ones(len(self.grouping.offsets))
        np.maximum.at(gammas, entries.row, self.term_gammas[entries.col])
        return gammas

    @functools.cached_property
    def sampled(self) -> list[Cone]:
        """What each basis samples from: the union of its terms' cones."""
        rates, groups = self.inserted.rates, self.grouping.groups
        if self.cones is None:
            return [Cone(np.arange(len(rates)), rates)] * len(groups)
        unions = (np.ones(cones.shape[0], bool) @ cones for cones in self.cones_by_basis)
        return [Cone(np.flatnonzero(union), rates) for union in unions]

    def sampled_gamma(self, basis: int) -> float:
        """γ of all that a basis samples, which goes with the signs of its whole instances."""
        log_gamma = self.inserted.log_gamma
        if self.cones is not None:
            log_gamma = -2 * self.inserted.rates[self.sampled[basis].generators].clip(max=0).sum()
        return float(_gammas_from(np.array(log_gamma)))

    @functools.cached_property
    def cones_by_basis(self) -> list[SparseMask]:
        """For each basis, the (its terms, generators) rows of `cones`, or else of `light_cones`."""
        cones = self.light_cones if self.cones is None else self.cones
        return [cones[group] for group in self.grouping.groups]

    @functools.cached_property
    def terms_reached(self) -> list[SparseMask]:
        """The transposes of `cones_by_basis`."""
        return [cones.T.tocsr() for cones in self.cones_by_basis]

    @functools.cached_property
    def total_rates(self) -> Floats:
        """Σ μ over each term's cone."""
        return self._sum_over_cones(self.inserted.rates, self.inserted.rates.sum())

    @functools.cached_property
    def layer_rates(self) -> Floats:
        """For each generator, the rate that a gain scales: 0 in preparation."""
        preparation, *others = self.sites
        return np.concatenate([np.zeros(len(preparation.paulis)), *(site.rates for site in others)])

    @functools.cached_property
    def light_cones(self) -> SparseMask:
        """(terms, generators): all that can change each term, whether it is cancelled or not."""
        return self.problem.light_cones(self.sites)

    @functools.cached_property
    def even_readings(self) -> Readings:
        return Readings.of(self.grouping, np.ones(len(self.grouping.bases)))

    @functools.cached_property
    def without_gates(self) -> Circuit:
        """The circuit of the readout calibration."""
        qubits = self.problem.circuit.qubits
        return Circuit(qubits, (), identity_slots(1, len(qubits)))

    @functools.cached_property
    def preparation_rows(self) -> Sparse:
        """(terms, preparation's generators): 1 where a flip is in a term's readout calibration."""
        return self._flipped_by(self.sites[0].paulis)

    @functools.cached_property
    def prepared_parities(self) -> Sparse:
        """Likewise for the parity on each term's qubits, which differs for a projector."""
        return self.grouping.terms.as_letter(Z).anticommuting(self.sites[0].paulis)

    def _flipped_by(self, flips: Paulis) -> Sparse:
        """(terms, flips): 1 where a flip negates a term, and 1/2 where it ends a projector."""
        factors = self.grouping.factors
        paulis = Paulis(factors.qubits, np.where(factors.letters > PLUS, 0, factors.letters))
        negated = paulis.as_letter(Z).anticommuting(flips)
        if not self.grouping.is_projector.any():
            return negated
        width = 1 + max(factors.qubits.max(), flips.qubits.max(initial=0))
        touches = (
            _incidence(factors, factors.letters > PLUS, width)
            @ _incidence(flips, flips.letters > 0, width).T
        )
        is_ended = (touches > 0).astype(float)
        return sparse.csr_array(negated - negated * is_ended + 0.5 * is_ended)

    @functools.cached_property
    def readout_rates(self) -> Floats:
        """For each term, the total rate of the model's readout flips that negate it."""
        flips = (self.noise.readout or Generators.summed()).restricted(self.problem.circuit.qubits)
        return np.asarray(self._flipped_by(flips.paulis) @ flips.rates)

    @functools.cached_property
    def distinct(self) -> list[Site]:
        """The site of preparation, then those of each distinct layer."""
        return list(dict.fromkeys(self.sites))

    @functools.cached_property
    def repeats(self) -> Sparse:
        """(generators, rates of the distinct sites): 1 where a generator has that rate."""
        *firsts, total = starts_of(self.distinct)
        first_of = dict(zip(self.distinct, firsts, strict=True))
        rate_of = np.concatenate([first_of[c] + np.arange(len(c.rates)) for c in self.sites])
        entries = np.ones(len(rate_of)), rate_of, np.arange(len(rate_of) + 1)
        return sparse.csr_array(entries, shape=(len(rate_of), total))

    @functools.cached_property
    def uses(self) -> Sparse:
        """(terms, distinct rates): how often each rate of noise acts in a term's light cone."""
        is_noise = [np.full(len(c.rates), not c.is_inside_gates, float) for c in self.distinct]
        return times_columns(
            sparse.csr_array(self.light_cones @ self.repeats), np.concatenate(is_noise)
        )

    def rate_errors(self, during: Noise | None = None) -> Floats:
        """(distinct rates, replicas): by how much each rate or over-rotation is too high.

        They are judged by the model's own replicas, or by a model of the same terms that was
        learned `during` the run.
        """
        if during is None:
            return self._side_by_side([site.replicas for site in self.distinct])
        return self._side_by_side(list(_differences(self.problem.circuit, self.noise, during)))

    def _side_by_side(self, of_sites: list[Floats]) -> Floats:
        """From (replicas, rates) for each distinct site. Terms that a gauge appended get zeros."""
        count = max(map(len, of_sites))
        joined = np.zeros((self.repeats.shape[1], count))
        for first, each in zip(starts_of(self.distinct), of_sites, strict=False):
            joined[first : first + each.shape[1]] = np.resize(each, (count, each.shape[1])).T
        return joined

    @functools.cached_property
    def _cancelled_shares(self) -> Floats:
        """Of each distinct rate. Preparation noise and over-rotations are cancelled in full."""
        in_full = [site.is_inside_gates or site is self.sites[0] for site in self.distinct]
        return np.where(in_full, 1, 1 - self.gain).repeat([len(c.rates) for c in self.distinct])

    def excess_over(self, during: Noise | None) -> Floats:
        """(distinct rates, replicas): how much too much is cancelled; see `rate_errors`."""
        if during not in self._excesses:
            self._excesses[during] = self._cancelled_shares[:, None] * self.rate_errors(during)
        return self._excesses[during]

    def shift_of(self, during: Noise) -> Floats:
        """The part of the mean excess that is the positivity bias of the rates of `during`."""
        sites = dict.fromkeys(sites_of(self.problem.circuit, during))
        shifts = self._side_by_side([site.replicas.mean(0, keepdims=True) for site in sites])
        return np.asarray(self._cancelled_shares * shifts[:, 0])

    @property
    def excess(self) -> Floats:
        return self.excess_over(None)

    @functools.cached_property
    def excess_in_cones(self) -> Floats:
        """(terms, replicas): the sum of `excess` over each term's light cone."""
        return np.asarray(self.light_cones @ self.repeats @ self.excess)


def _incidence(paulis: Paulis, chosen: Mask, width: int) -> Sparse:
    """(Paulis, columns): 1 for each of the chosen factors."""
    rows, factors = np.nonzero(chosen)
    places = rows, paulis.qubits[rows, factors]
    return sparse.csr_array((np.ones(len(rows)), places), shape=(len(paulis), width))


def _differences(circuit: Circuit, noise: Noise, during: Noise) -> Iterator[Floats]:
    """For each distinct site, the first model's parameters less each replica of the second's."""
    old, new = (dict.fromkeys(sites_of(circuit, model)) for model in (noise, during))
    for before, now in zip(old, new, strict=True):
        change = before.rates - now.rates
        if now.is_inside_gates and now.layer is not None:
            change = noise.over_rotation(now.layer).angles - during.over_rotation(now.layer).angles
        yield now.replicas + change


def _gammas_from(logs: Floats) -> Floats:
    return np.where(logs < LARGEST_LOG_GAMMA, np.exp(logs.clip(max=LARGEST_LOG_GAMMA)), np.inf)
