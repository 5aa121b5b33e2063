"""The paper's estimators: ⟨O⟩ = γ E[sign × outcome], with all the noise cancelled."""

from collections.abc import Callable

import numpy as np

from plpec.arrays import Floats, Integers
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimators.base import Estimator
from plpec.mitigation.insertions import Inserted, Instances
from plpec.mitigation.problem import Problem
from plpec.noise.model import Noise
from plpec.noise.sites import sites_of


class Plain(Estimator):
    """Each generator is inverted by itself."""

    expands = False

    @classmethod
    def cancel(
        cls, problem: Problem, noise: Noise, gain: float, cheapest_gauge: Callable[[], Noise]
    ) -> Cancellation:
        sites = sites_of(problem.circuit, noise)
        inserted = Inserted.of(sites, gain, cls.expands)
        return Cancellation(problem, noise, gain, sites, inserted)

    def _samples(self, batch: Instances, outcomes: Floats) -> tuple[Floats, Integers]:
        gammas = self.cancellation.term_gammas[self.grouping.groups[batch.basis]]
        inserted = np.bincount(batch.rows, minlength=batch.instances)[:, None]
        return gammas * batch.signs[:, None] * outcomes, inserted

    @property
    def sign_noise(self) -> Floats:
        return np.asarray(self.response.values.clip(-1, 1) ** 2)


class Expanded(Plain):
    """The generators on each edge are expanded into one channel, whose inverse has a lower γ."""

    expands = True
