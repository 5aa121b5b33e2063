"""How to share shots among gains, for the smallest error at gain 0.

With points of variance v_g/n_g, the best linear estimate of y(0) has weights c_g. The n_g that then
give the least variance are in proportion to |c_g| √v_g, and the two steps are repeated.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats

FEWEST_SHOTS, MOST_SHOTS = 1e3, 1e16
GROWTH = 1.2  # of the shots, from one design to the next
STEPS = 4  # for each; it starts from the one before
LEAST_SHARE = 1e-4  # keeps a gain alive, since a larger budget may need it
SMALL_SHARE = 0.02  # of the shots is not worth a gain's own calibration and batches


@dataclass(frozen=True, eq=False)
class Outlook:
    """What is still unknown of the curves, and what shots would show.

    Attributes:
        covariances: (observables, 1 + gains, 1 + gains), of y(0) and then y at each gain.
        per_shot: (observables, gains): a point's variance, times its shots.
    """

    covariances: Floats
    per_shot: Floats

    def weights(self, shots: Floats) -> Floats:
        """(observables, gains): c_g, for so many shots at each gain."""
        between = self.covariances[:, 1:, 1:]
        noise = self.per_shot / shots.clip(1e-30) + 1e-12 * np.einsum("ogg->og", between) + 1e-200
        points = between + noise[:, None] * np.eye(len(shots))
        return np.asarray(np.linalg.solve(points, self.covariances[:, 1:, :1])[..., 0])

    def variances(self, shots: Floats) -> Floats:
        """Of each y(0), after so many shots at each gain."""
        explained = (self.weights(shots) * self.covariances[:, 0, 1:]).sum(1)
        return np.asarray((self.covariances[:, 0, 0] - explained).clip(0))

    def designs(self, allowed: Floats) -> Iterator[Floats]:
        """The shots for each gain, for ever larger budgets. The worst observable counts most."""
        observables, gains = self.per_shot.shape
        shares, urgency, total = np.full(gains, 1 / gains), np.ones(observables), FEWEST_SHOTS
        while total < MOST_SHOTS:
            for _ in range(STEPS):
                weights = self.weights(total * shares)
                wanted = np.sqrt((urgency / allowed) @ (weights**2 * self.per_shot)) + 1e-200
                shares = (wanted / wanted.sum()).clip(LEAST_SHARE)
            urgency = urgency * (self.variances(total * shares) / allowed + 1e-200)
            urgency = (urgency / urgency.max()).clip(LEAST_SHARE)
            yield np.where(shares > SMALL_SHARE, total * shares, 0)
            total *= GROWTH

    def cheapest(self, allowed: Floats, most: float = np.inf) -> Floats | None:
        """The shots that bring each variance down to `allowed`; None if `most` in all do not."""
        for shots in self.designs(allowed):
            if shots.sum() > most:
                break
            if (self.variances(shots) <= allowed).all():
                return shots
        return None
