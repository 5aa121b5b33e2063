"""Control variates: predict each outcome from what was inserted, and average only the surprise.

Let the inserted map have rates μ_j (−λ_j for cancellation), and an instance have events S, weight
w = ±γ and mean outcome y. For any numbers r_j, e_j and ρ,

    E[w Π_S r_j] = exp(−Σ μ_j (1 − r_j)),    E[w ρ^(|S|−1) Σ_S e_j] = Σ μ_j e_j exp(−(1 − ρ) Σ μ_j).

So for features φ of these forms, w (y − β·φ) + β·E[wφ] has the mean of w y, for any β that was
fitted without that instance. Each term has four features, with S the events inside its cone:

    guess      ⟨O⟩ Π_S r_j + ρ^(|S|−1) Σ_S e_j     the surrogate's prediction of y
    constant   1                                   the level of y
    clean      1 if S is empty, else 0             for events that destroy the value
    parity     (−1)^|S|                            for events that negate it

The last three are r^|S| at r = 1, 0 and −1, and need no surrogate. β is fitted by ridge regression
towards a prior, since a run starts with few instances and some events are rare.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Mask
from plpec.errors import PlpecError
from plpec.execution.costs import Costs
from plpec.ir.pauli import sign_of
from plpec.ir.unfolding import unfolded
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimators.base import Estimator
from plpec.mitigation.insertions import Inserted, Instances
from plpec.mitigation.problem import Problem
from plpec.mitigation.sparse_rows import entries_in
from plpec.mitigation.surrogate_budget import is_lost, refined_response
from plpec.mitigation.variance import SIGN_NOISE_LEFT, sign_noise_left
from plpec.noise.model import Noise
from plpec.noise.sites import sites_of
from plpec.paths.shading import shade
from plpec.paths.surrogate import Response

FEATURES = ("guess", "constant", "clean", "parity")  # the order of every axis of features
GUESS = FEATURES.index("guess")
FIXED_RATIOS = np.array([1.0, 0.0, -1.0])  # r of the constant, the clean and the parity feature
DAMPING = 0.4  # ρ: roughly what one more error leaves of a response
NEGLIGIBLE_SQUARE = 1e-12  # of ⟨O⟩; below it a change is no longer written as a ratio

# A latitude is the prior variance of one β. These are tuned: they move the variance, not the mean.
GUESS_LATITUDE = 0.3  # wide, because the surrogate is truncated and knows nothing of readout
LATITUDE_BESIDE_GUESS = 0.01  # narrow: beside a guess, the other three mostly fit shot noise
LATITUDE_WITHOUT_GUESS = 0.1  # wider, because they must then predict y by themselves
MISFIT_VARIANCE = 0.01  # of y about the best β·φ, apart from shot noise


class ControlVariates(Estimator):
    """Each term cancels only the noise in its light cone, and its outcomes are predicted."""

    def __init__(self, problem: Problem, cancellation: Cancellation, costs: Costs) -> None:
        super().__init__(problem, cancellation, costs)
        self._variates: dict[int, _Variates] = {}  # by basis

    @classmethod
    def cancel(
        cls, problem: Problem, noise: Noise, gain: float, cheapest_gauge: Callable[[], Noise]
    ) -> Cancellation:
        """A gain scales the layers alone, so with one the gauge matters, and is left as it is."""
        sites = sites_of(problem.circuit, cheapest_gauge() if gain == 0 else noise)
        inserted = Inserted.of(sites, gain, expanded=False)
        cones, bias = problem.light_cones(sites), problem.options.bias
        if not bias or not len(problem.grouping.terms):
            return Cancellation(problem, noise, gain, sites, inserted, cones)
        if problem.grouping.is_projector.any():
            raise PlpecError("bias= has no bound for a wide projector. Leave out one of the two.")
        shaded, bounds = shade(unfolded(problem.circuit), problem.grouping, sites, cones, bias)
        return Cancellation(problem, noise, gain, sites, inserted, shaded, bounds)

    @functools.cached_property
    def response(self) -> Response:
        """A lost surrogate is refined only once there are bits, which it may still predict."""
        first = self.problem.response(self.cancellation.sites)
        if is_lost(first):
            return first
        return refined_response(self.problem, self.cancellation, self.costs)

    def _refine_for_bits(self) -> None:
        if is_lost(self.response):
            self.response = refined_response(self.problem, self.cancellation, self.costs)
            vars(self).pop("sensitivity", None)  # which was cached from the first step

    def _samples(self, batch: Instances, outcomes: Floats) -> tuple[Floats, Integers]:
        if not self._variates:
            self._refine_for_bits()
        if batch.basis not in self._variates:
            self._variates[batch.basis] = _Variates(self.cancellation, batch.basis, self.response)
        variates = self._variates[batch.basis]
        counts = variates.counts(batch)
        return variates.samples(batch, outcomes, counts), counts

    def _with_one_more(
        self, batch: Instances, samples: Floats, events: Integers, terms: Integers
    ) -> Floats:
        """Only the surprise comes from the instance. The prediction's mean is known."""
        variates, generators = self._variates[batch.basis], batch.events[events]
        surprises = super()._with_one_more(batch, samples - variates.predicted(), events, terms)
        return surprises + variates.predicted_with(generators, terms)

    def _unseen_variances(self, basis: int) -> Floats:
        return self._variates[basis].unseen_variances()

    def clear(self) -> None:
        """What the control variates have learned from the outcomes is kept."""
        super().clear()
        for variates in self._variates.values():
            variates.clear()

    @property
    def sign_noise(self) -> Floats:
        has_one_path = self.problem.has_one_path  # the parity of the insertions needs no surrogate
        if has_one_path.all():
            return np.full(len(has_one_path), SIGN_NOISE_LEFT)
        return np.where(has_one_path, SIGN_NOISE_LEFT, sign_noise_left(self.response))

    @property
    def unguessed(self) -> Mask:
        return np.asarray(np.equal(self.response.dropped, 1))


@dataclass(frozen=True, eq=False)
class _Fit:
    """β for each term, from all the instances so far."""

    beta: Floats  # (terms, features, 1)
    inverse: Floats  # (terms, features, features): (Σ φφᵀ + ridge)⁻¹
    undecided: Floats  # the same shape: how β moves as each prior moves by its standard deviation


class _Regression:
    """For each term, the β that minimises Σ (y − β·φ)²/σ² + Σ (β − prior)²/latitude."""

    def __init__(self, prior: Floats, latitudes: Floats) -> None:
        """Both are (terms, features)."""
        self._prior = prior
        self._latitudes = latitudes
        self._gram = np.zeros((*prior.shape, len(FEATURES)))  # Σ φφᵀ
        self._moments = np.zeros(prior.shape)  # Σ φy

    def add(self, features: Floats, y: Floats) -> None:
        """`features` is (terms, instances, features), and `y` (terms, instances, 1)."""
        self._gram += features.swapaxes(1, 2) @ features
        self._moments += (features * y).sum(1)

    def fit(self, shots: int) -> _Fit:
        variance = 1 / shots + MISFIT_VARIANCE  # σ²
        ridge = variance / self._latitudes
        inverse = np.linalg.inv(self._gram + ridge[..., None] * np.eye(len(FEATURES)))
        beta = inverse @ (self._moments + ridge * self._prior)[..., None]
        undecided = inverse * (ridge * np.sqrt(self._latitudes))[:, None]
        return _Fit(beta, inverse, undecided)


class _Variates:
    """The control variates for the terms of one basis."""

    def __init__(self, cancellation: Cancellation, basis: int, response: Response) -> None:
        group = cancellation.grouping.groups[basis]
        response = response.of_terms(group)
        changes = response.changes * cancellation.cones_by_basis[basis]
        self._rates, self._gammas = cancellation.inserted.rates, cancellation.term_gammas[group]
        self._terms_reached = cancellation.terms_reached[basis]
        self._changes = changes.T.tocsr()  # d: (generators, terms)
        self._values = response.values

        total_rate = cancellation.total_rates[group]
        decay, drift = self._rate_sums()
        guess_mean = self._values * np.exp(-decay) + drift * np.exp(-(1 - DAMPING) * total_rate)
        fixed_means = np.exp(-np.outer(total_rate, 1 - FIXED_RATIOS))
        self._means = np.column_stack([guess_mean, fixed_means])  # E[wφ]: (terms, features)
        self._decay, self._drift, self._total_rate = decay, drift, total_rate

        has_guess = np.diff(changes.indptr) > 0
        self._regression = _Regression(_prior(decay), _latitudes(has_guess))
        self.clear()

    def clear(self) -> None:
        """Start a new mean, but keep the fit."""
        self._feature_sums = np.zeros(self._means.shape)  # Σ wφ
        self._instances = 0

    def counts(self, batch: Instances) -> Integers:
        """(instances, terms): |S|, the number of events inside each term's cone."""
        return self._count_in_cones(batch.instances, batch.rows, batch.events)

    def samples(self, batch: Instances, outcomes: Floats, counts: Integers) -> Floats:
        """w (y − β·φ) + β·E[wφ] for each instance and term, with β fitted on the other instances.

        `outcomes`, `counts` and the result are (instances, terms). The batch also joins the fit.
        """
        features = self._features(batch, counts)
        y = outcomes.T[..., None]
        self._regression.add(features, y)
        self._fit = self._regression.fit(batch.shots)
        surprises, predicted_means = _leave_one_out(self._fit, features, y, self._means)

        weights = self._weights(batch)
        self._feature_sums += (weights.T[..., None] * features).sum(1)
        self._instances += batch.instances
        return weights * surprises + predicted_means

    def predicted(self) -> Floats:
        """β·E[wφ] for each term."""
        return np.asarray((self._fit.beta[..., 0] * self._means).sum(1))

    def predicted_with(self, generators: Integers, terms: Integers) -> Floats:
        """β·E[wφ] for each of `terms`, if the generator beside it is in S for certain."""
        if not len(terms):
            return np.zeros(0)
        ratios, rests = self._split(terms, self._changes[generators, terms])
        damped = np.exp(-(1 - DAMPING) * self._total_rate[terms])
        guess = self._values[terms] * ratios * np.exp(-self._decay[terms])
        guess += (rests + DAMPING * self._drift[terms]) * damped
        means = np.column_stack([guess, FIXED_RATIOS * self._means[terms, GUESS + 1 :]])
        return np.asarray((self._fit.beta[terms, :, 0] * means).sum(1))

    def unseen_variances(self) -> Floats:
        """For each term, the variance that the scatter cannot show, as some events never occurred.

        It is how far the features' means are from their known ones, times what the data have left
        to the prior in β.
        """
        gaps = self._means - self._feature_sums / self._instances
        return np.asarray(np.square(gaps[:, None] @ self._fit.undecided).sum((1, 2)))

    def _split(self, terms: Integers, changes: Floats) -> tuple[Floats, Floats]:
        """r_j and e_j in d_j = ⟨O⟩ (r_j − 1) + e_j, with |r_j| ≤ 1.

        Ratios compound as errors do, but cannot move a value of zero. There e_j takes over.
        """
        values = self._values[terms]
        ratios = (1 + changes * values / (values**2 + NEGLIGIBLE_SQUARE)).clip(-1, 1)
        return ratios, changes - values * (ratios - 1)

    def _rate_sums(self) -> tuple[Floats, Floats]:
        """For each term, the decay Σ μ_j (1 − r_j) and the drift Σ μ_j e_j."""
        terms = self._changes.indices
        rates = np.repeat(self._rates, np.diff(self._changes.indptr))
        ratios, rests = self._split(terms, self._changes.data)
        decay = np.bincount(terms, rates * (1 - ratios), len(self._values))
        drift = np.bincount(terms, rates * rests, len(self._values))
        return np.asarray(decay, float), np.asarray(drift, float)

    def _features(self, batch: Instances, counts: Integers) -> Floats:
        """φ: (terms, instances, features)."""
        hits = entries_in(self._changes, batch.events)
        terms = self._changes.indices[hits.places]
        ratios, rests = self._split(terms, self._changes.data[hits.places])
        places = batch.rows[hits.picks], terms
        ratio_products = np.ones(counts.shape)
        np.multiply.at(ratio_products, places, ratios)
        rest_sums = np.zeros(counts.shape)
        np.add.at(rest_sums, places, rests)

        guess = self._values * ratio_products + rest_sums * DAMPING ** (counts - 1.0)
        constant = np.ones(counts.shape)
        clean = np.where(counts == 0, 1.0, 0.0)
        parity = sign_of(counts)
        return np.dstack([guess, constant, clean, parity]).swapaxes(0, 1)

    def _weights(self, batch: Instances) -> Floats:
        """w = ±γ: (instances, terms). Only the events in a term's cone change its sign."""
        signed = self._rates[batch.events] < 0
        flips = self._count_in_cones(batch.instances, batch.rows[signed], batch.events[signed])
        return np.asarray(self._gammas * sign_of(flips))

    def _count_in_cones(self, instances: int, rows: Integers, events: Integers) -> Integers:
        cones, terms = self._terms_reached, len(self._values)
        hits = entries_in(cones, events)
        places = rows[hits.picks] * terms + cones.indices[hits.places]
        return np.bincount(places, minlength=instances * terms).reshape(instances, terms)


def _prior(decay: Floats) -> Floats:
    """(terms, features): before any data, y is the guess as the device's noise shrinks it.

    Cancellation would grow the guess by exp(−decay), so that noise shrinks it by exp(decay).
    """
    prior = np.zeros((len(decay), len(FEATURES)))
    prior[:, GUESS] = np.exp(decay.clip(max=0))
    return prior


def _latitudes(has_guess: Mask) -> Floats:
    """(terms, features): the variance of each β about its prior."""
    latitudes = np.full((len(has_guess), len(FEATURES)), LATITUDE_WITHOUT_GUESS)
    latitudes[has_guess] = LATITUDE_BESIDE_GUESS
    latitudes[:, GUESS] = GUESS_LATITUDE
    return latitudes


def _leave_one_out(fit: _Fit, features: Floats, y: Floats, means: Floats) -> tuple[Floats, Floats]:
    """y_i − β_i·φ_i and β_i·E[wφ], each (instances, terms), where β_i is fitted without instance i.

    A β that had seen the instance would bias its sample. No new fit is needed: with A the fit's
    inverse, the Sherman-Morrison formula gives

        surprise_i = (y_i − β·φ_i) / (1 − φ_i·Aφ_i),    β_i = β − surprise_i Aφ_i.
    """
    influences = features @ fit.inverse  # Aφ_i
    leverages = (influences * features).sum(2, keepdims=True)
    surprises = (y - features @ fit.beta) / (1 - leverages)
    predicted_means = means[:, None] @ fit.beta - surprises * (influences @ means[..., None])
    return surprises[..., 0].T, predicted_means[..., 0].T
