"""Control variates: predict each outcome from what was inserted, and average only the surprise.

Let the inserted map have rates μ_j (−λ_j for cancellation), and an instance have events S, weight
w = ±γ and mean outcome y. For any numbers r_j, e_j and ρ,

    E[w Π_S r_j] = exp(−Σ μ_j (1 − r_j)),    E[w ρ^(|S|−1) Σ_S e_j] = Σ μ_j e_j exp(−(1 − ρ) Σ μ_j).

So for features φ of these forms, w (y − β·φ) + β·E[wφ] has the mean of w y, for any β that was
fitted without that instance.
"""

import numpy as np
from scipy import sparse

from plpec.ir.pauli import Array, Sparse, sign_of
from plpec.mitigation.insertions import Instances
from plpec.mitigation.surrogate import Response

CONSTANTS = np.array([1.0, 0.0, -1.0])  # features r^|S|, which need no surrogate
DAMPING = 0.4  # ρ: roughly what one more error leaves of a response


class Variates:
    """For the terms of one basis."""

    def __init__(self, cones: Sparse, rates: Array, gammas: Array, response: Response) -> None:
        self._cones, self._negative, self._gammas = cones.T.tocsr(), rates < 0, gammas
        self._values, changes = response.values, sparse.csr_array(response.changes * cones)
        self._changes = changes.T.tocsr()
        entries = changes.tocoo()
        ratios, rests = self._split(entries.row, entries.data)
        total = cones @ rates
        lost, added = (
            np.bincount(entries.row, rates[entries.col] * x, len(total))
            for x in (1 - ratios, rests)
        )
        guess = self._values * np.exp(-lost) + added * np.exp(-(1 - DAMPING) * total)
        self._means = np.column_stack([guess, np.exp(-np.outer(total, 1 - CONSTANTS))])
        # The prior is the guess as noise shrinks it. Where there is none, the constants are freer.
        self._prior = np.outer(np.exp(lost.clip(max=0)), np.eye(4)[0])
        known = np.diff(changes.indptr) > 0
        self._latitude = np.where(known[:, None], [0.3, 0.01, 0.01, 0.01], [0.3, 0.1, 0.1, 0.1])
        self._gram, self._moments = np.zeros((len(total), 4, 4)), np.zeros((len(total), 4))
        self.clear()

    def clear(self) -> None:
        """Start a new mean, but keep the fit."""
        self._seen, self._count = np.zeros(self._means.shape), 0

    def _split(self, terms: Array, changes: Array) -> tuple[Array, Array]:
        """d_j as ⟨O⟩ (r_j − 1) + e_j with |r_j| ≤ 1; e_j takes over where ⟨O⟩ is small."""
        values = self._values[terms]
        ratios = (1 + changes * values / (values**2 + 1e-12)).clip(-1, 1)
        return ratios, changes - values * (ratios - 1)

    def counts(self, batch: Instances, chosen: Array | slice = slice(None)) -> Array:
        """(instances, terms): the events inside each term's cone."""
        places = batch.rows[chosen], batch.events[chosen]
        events = sparse.csr_array(
            (np.ones(len(places[0])), places), (batch.instances, len(self._negative))
        )
        return np.asarray((events @ self._cones).toarray(), int)

    def samples(self, batch: Instances, outcomes: Array, counts: Array) -> Array:
        """An unbiased sample of each term from each instance, with β fitted on the others."""
        hits = self._changes[batch.events].tocoo()
        ratios, rests = self._split(hits.col, hits.data)
        product, total = np.ones(outcomes.shape), np.zeros(outcomes.shape)
        np.multiply.at(product, (batch.rows[hits.row], hits.col), ratios)
        np.add.at(total, (batch.rows[hits.row], hits.col), rests)
        guess = self._values * product + total * DAMPING ** (counts - 1.0)
        features = np.dstack([guess, np.ones(counts.shape), counts == 0, sign_of(counts)]).swapaxes(
            0, 1
        )

        y = outcomes.T[..., None]  # arrays are now (terms, instances, features)
        self._gram += features.swapaxes(1, 2) @ features
        self._moments += (features * y).sum(1)
        ridge = (1 / batch.shots + 0.01) / self._latitude
        inverse = np.linalg.inv(self._gram + ridge[..., None] * np.eye(4))
        beta = inverse @ (self._moments + ridge * self._prior)[..., None]
        # Leaving one instance out changes β by a rank-one update.
        pull = features @ inverse
        surprise = (y - features @ beta) / (1 - (pull * features).sum(2, keepdims=True))
        known = self._means[:, None] @ beta - surprise * (pull @ self._means[..., None])
        signs = sign_of(self.counts(batch, self._negative[batch.events]))
        weights = self._gammas * signs
        self._seen += (weights.T[..., None] * features).sum(1)
        self._count += batch.instances
        self._undecided = inverse * (ridge * np.sqrt(self._latitude))[:, None]
        return np.asarray(weights * surprise[..., 0].T + known[..., 0].T)

    def doubts(self) -> Array:
        """The variance that the scatter cannot show, because some events have not occurred.

        It is how far the features' means are from their known ones, times what the data have left
        to the prior in β.
        """
        gaps = self._means - self._seen / self._count
        return np.asarray(np.square(gaps[:, None] @ self._undecided).sum((1, 2)))
