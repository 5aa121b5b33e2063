"""Correcting values to the noise that the device had while their instances ran.

Instances are drawn from rates λ, and learning experiments among them measure the rates λ′ of that
time. The excess Δ = λ − λ′ has then been cancelled too much, which moves a value by G·Δ to first
order. The gradient G comes from the surrogate or, where that has not converged, from the instances
themselves: those in which generator j fired show the value with one more P_j.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask, Sparse
from plpec.mitigation.sensitivity import Sensitivity
from plpec.noise.generators import Generators
from plpec.noise.model import Noise

SMALL_VALUE = 0.1  # below about this, a value's paths cancel, and say little of how they scale
UNEVEN_PATHS = 0.2  # the error of second order, over the square of the first-order exponent
# Before any event is seen, one generator's effect is this uncertain, as a share of the value.
LEAST_SPREAD = 0.6
UNMEASURED = 0.3  # of a correction is its error, if neither surrogate nor instances give G
FLOOR_PER_ERROR, HIGHEST_FLOOR = 0.5, 0.6  # of a smoothed rate: times its error; times the mean
FEWEST_EVENTS = 8  # in a term's cone, for their scatter to mean anything


def smoothed(noise: Noise) -> Noise:
    """A learned model with the same total rates, in which no uncertain rate is zero.

    The instances can only show the effect of a generator that sometimes fires.
    """

    def of_layer(channel: Generators) -> Generators:
        rates, positive = channel.rates, channel.rates.clip(0)
        floors = np.minimum(
            FLOOR_PER_ERROR * channel.replicas.std(0), HIGHEST_FLOOR * positive.mean()
        )
        if not floors.any():
            return channel
        raised = (positive + floors) * positive.sum() / (positive + floors).sum()
        change = np.where(rates < 0, 0, raised - rates)
        return Generators(channel.paulis, rates + change, channel.replicas + change)

    layers = {layer: of_layer(channel) for layer, channel in noise.layers.items()}
    return replace(noise, layers=layers, provenance=replace(noise.provenance, has_shift=True))


class Responses:
    """For each term and rate, the mean value of the instances in which that generator fired."""

    def __init__(self, terms: int, rates: int) -> None:
        self._shape = terms, rates
        self.counts: Sparse = sparse.csr_array(self._shape)
        self.sums: Sparse = sparse.csr_array(self._shape)
        self.squares = np.zeros(terms)

    def add(self, terms: Integers, rates: Integers, values: Floats) -> None:
        """Each entry is an unbiased sample of a term's value with one more of a rate's Pauli."""
        self.counts = self.counts + self._table(terms, rates, np.ones(len(values)))
        self.sums = self.sums + self._table(terms, rates, values)
        self.squares += np.bincount(terms, values**2, len(self.squares))

    def _table(self, terms: Integers, rates: Integers, values: Floats) -> Sparse:
        return sparse.csr_array((values, (terms, rates)), self._shape)


@dataclass(frozen=True)
class Correction:
    """For each term, the corrected value is `factors` × the measured one − `offsets`."""

    factors: Floats
    offsets: Floats
    deviations: Floats  # (terms, replicas), under the replicas of λ′
    variances: Floats  # from what is not known of the gradient, and from the second order


def correction(
    sensitivity: Sensitivity,
    during: Noise,
    values: Floats,
    responses: Responses | None,
    readout: Floats,
) -> Correction:
    """The correction of the terms' measured `values`. `readout` has the factors in `responses`.

    Each path is scaled by an exponential, so the part of G·Δ that is in proportion to the value is
    taken to all orders, as a factor e^x.
    """
    cancellation = sensitivity.cancellation
    replicas = cancellation.excess_over(during)
    excess = replicas.mean(1)
    slopes, at_values = sensitivity.slopes(values)
    uses = cancellation.uses
    is_guessed = sensitivity.is_guessed
    variances = np.where(is_guessed, (UNMEASURED * (slopes @ excess)) ** 2, 0)
    if responses is not None:
        measured = is_guessed & (responses.counts.sum(1) >= FEWEST_EVENTS)
        # The slopes' noise times the fit's own scatter is already in the deviations.
        change = excess - cancellation.shift_of(during)
        slopes, doubt = _measured_slopes(slopes, uses, responses, values, readout, measured, change)
        at_values = np.where(measured, values, at_values)
        variances = np.where(measured, doubt, variances)
    # Too high a preparation rate is also taken out of the readout calibration.
    prepared = cancellation.preparation_rows
    calibrated = -2 * (prepared @ replicas[: prepared.shape[1]])
    moves = slopes @ replicas + at_values[:, None] * calibrated
    shift = moves.mean(1)

    has_one_path = sensitivity.problem.has_one_path
    negated = np.where(has_one_path, 1, 1 / 2)  # of the paths, by a Pauli
    typical = 2 * negated * (uses @ excess) + calibrated.mean(1)
    exponent = (shift * at_values + SMALL_VALUE**2 * typical) / (at_values**2 + SMALL_VALUE**2)
    uneven = (UNEVEN_PATHS * exponent**2 * np.fmax(abs(values), SMALL_VALUE)) ** 2
    variances += np.where(has_one_path, 0, uneven)
    factors = np.exp(-exponent)
    # A gradient that was taken at the measured value is scaled with it.
    scales = np.where(np.equal(at_values, values), factors, 1)
    return Correction(
        factors,
        offsets=scales * (shift - exponent * at_values),
        deviations=scales[:, None] * (moves - shift[:, None]),
        variances=scales**2 * variances,
    )


def _measured_slopes(
    slopes: Sparse,
    uses: Sparse,
    responses: Responses,
    values: Floats,
    readout: Floats,
    measured: Mask,
    excess: Floats,
) -> tuple[Sparse, Floats]:
    """The slopes with the instances' evidence, and the variance that is left in G·`excess`.

    A generator's effect is the guess, plus a departure that all of a term's generators share, plus
    its own. That last has a normal prior, so a rate that seldom fired keeps the shared one.
    """
    uses = sparse.csr_array(sparse.diags_array(measured.astype(float)) @ uses)
    uses.eliminate_zeros()
    entries = uses.tocoo()
    term, rate, count = entries.row, entries.col, entries.data
    if not len(term):
        return slopes, np.zeros(len(values))

    def by_term(each: Floats) -> Floats:
        return np.asarray(np.bincount(term, each, len(values)), float)

    events, sums = responses.counts[term, rate], responses.sums[term, rate] / readout[term]
    all_events = by_term(events).clip(1)
    noise = responses.squares / readout**2 / all_events - (by_term(sums) / all_events) ** 2
    noise = noise.clip(1e-12)

    # One more Pauli changes the value by −slope, for each of the rate's uses.
    surprises = sums - events * (values[term] - slopes[term, rate] / count)
    shared = by_term(surprises) / all_events
    own = surprises - events * shared[term]
    seen = by_term(own**2 / events.clip(1) - np.where(events > 0, noise[term], 0)) / all_events
    least = (LEAST_SPREAD * np.fmax(abs(values), 2 * SMALL_VALUE)) ** 2
    precision = events / noise[term] + 1 / np.fmax(seen, least)[term]
    departures = shared[term] + own / noise[term] / precision

    moved = count * excess[rate]
    doubt = by_term(moved**2 / precision) + by_term(moved) ** 2 * noise / all_events
    return slopes - sparse.csr_array((count * departures, (term, rate)), uses.shape), doubt
