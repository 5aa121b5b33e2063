"""How much more to learn, and in which experiments, for the values that were asked for.

A value with gradient g = ∂value/∂λ has the model variance V = gᵀN⁻¹g, where N = Σ n_e N_e sums the
experiments' information. With h = N⁻¹g, experiment e adds n_e hᵀN_e h to it. Learning for a time T
leaves V = a/T at best, and mitigation adds b/T, so the cheapest way to an error ε gives the model
the share √a/(√a + √b) of ε². Within that, shots go to each experiment as in Neyman's rule.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Rates
from plpec.learning.design import Design
from plpec.learning.experiment import DecayExperiment, Labels, LearningExperiment
from plpec.learning.fit.rates import EXPONENT_RANGE, ridge
from plpec.learning.fit.whitening import PairRows, whitening
from plpec.learning.solver.nnls import Quadratic, one_thread

STEPS = 8  # the optimum is flat, so a few bring the cost within some percent of it
UNIT = 512  # shots, at which a candidate's information is worked out
MODEL_SHARES = (0.1, 0.6)  # of ε²; the upper one leaves room for a model error that comes out high
LEAST_ROOM = 0.2  # of the model's share is left to new shots in a step, however much the old take
UNDERRATED = 1.25  # bootstrap variance over V: Student's factor, and correlations that N leaves out
MOST_VALUES = 48  # those with the steepest gradients stand for the rest


@dataclass(frozen=True)
class Goal:
    """What a call's values ask of its learning."""

    gradients: Floats  # (values, unknowns)
    by_angle: dict[int, Floats]  # ∂values/∂θ for each layer with rotations: (values, gates)
    precision: float
    mitigation_seconds: float  # that would reach the precision with a perfect model


@dataclass(frozen=True)
class Allocation:
    """Further experiments, and the model's share of the worst value's variance after them."""

    experiments: list[LearningExperiment]
    share: float


def shares(
    design: Design,
    rates: Rates,
    done: Sequence[DecayExperiment],
    candidates: Sequence[tuple[DecayExperiment, float]],
    goal: Goal,
) -> tuple[Floats, float]:
    """The shots for each candidate, and the variance that the model then leaves in the worst value.

    Each candidate comes with the cost of one of its shots.
    """
    steepest = np.argsort(-np.linalg.norm(goal.gradients, axis=1))[:MOST_VALUES]
    gradients = goal.gradients[steepest].T
    experiments = [*done, *(experiment for experiment, _ in candidates)]
    shots = np.array([*(e.instances * e.shots for e in done), *[UNIT] * len(candidates)], float)
    information = _Information(design, rates, experiments, shots)
    costs = UNIT * np.array([cost for _, cost in candidates])
    root_b = goal.precision * np.sqrt(goal.mitigation_seconds)

    units = np.full(len(candidates), 1 / 8)  # of UNIT shots
    weights = np.ones(len(steepest))  # they shift to the values that are worst off
    with one_thread():
        for _ in range(STEPS):
            parts = information.variances(np.concatenate([np.ones(len(done)), units]), gradients)
            variances = parts.sum(0)
            if variances.max() == 0:
                return np.zeros(len(candidates)), 0
            weights = weights * variances / (weights @ variances)
            mixed = parts @ weights * variances.max() / (weights @ variances)
            old, new = mixed[: len(done)].sum(), mixed[len(done) :]
            root_a = np.sqrt(new * units * costs).sum()
            share = np.clip(root_a / (root_a + root_b), *MODEL_SHARES)
            target = share * goal.precision**2
            units = np.sqrt(new * units / costs) * root_a / max(target - old, LEAST_ROOM * target)
    return UNIT * units, float(target)


def variances_left(
    design: Design, rates: Rates, done: Sequence[LearningExperiment], gradients: Floats
) -> Floats:
    """V for each of the (values, unknowns) `gradients`. The steepest stand for the rest."""
    counts = Counter(each for each in done if isinstance(each, DecayExperiment))
    shots = np.array([n * each.instances * each.shots for each, n in counts.items()], float)
    squares = (gradients**2).sum(1)
    steepest = np.argsort(-squares)[:MOST_VALUES]
    with one_thread():
        information = _Information(design, rates, list(counts), shots)
        found = information.variances(np.ones(len(counts)), gradients[steepest].T).sum(0)
    variances = squares * found.sum() / max(squares[steepest].sum(), 1e-200)
    variances[steepest] = found
    return np.asarray(variances)


class _Information:
    """The rows that experiments would give at these rates, weighted as the fit would."""

    def __init__(
        self, design: Design, rates: Rates, experiments: Sequence[DecayExperiment], shots: Floats
    ) -> None:
        self._design = design
        counts = [len(experiment.terms) for experiment in experiments]
        self._owner = np.repeat(np.arange(len(experiments)), counts)  # of each row
        labels = Labels.of(experiments)
        uses = design.rows.uses(labels)
        exponents = np.asarray(uses @ design.rows.by_piece(rates)).clip(0, EXPONENT_RANGE[1])
        exponents += design.losses(labels, {})
        pairs = PairRows.of(design.terms, experiments)
        self._rows = whitening(np.exp(-2 * exponents), shots[self._owner], pairs) @ uses
        self._transposed = self._rows.T.tocsr()
        rows = np.arange(len(self._owner))
        self._summing = sparse.csr_array((np.ones(len(rows)), (self._owner, rows)))

    def variances(self, multiples: Floats, gradients: Floats) -> Floats:
        """(experiments, values): what each adds to V, when run so many times over."""
        weighted = sparse.diags_array(multiples[self._owner]) @ self._rows
        design = self._design
        normal = design.rows.normal(sparse.csr_array(self._transposed @ weighted))
        quadratic = Quadratic(replace(normal, ridge=ridge(design, normal.weights)), design.blocks)
        # An iterative solution is accurate for columns of the size that noise would have.
        sizes = np.sqrt(np.mean(gradients**2 / normal.weights.clip(1)[:, None], axis=0)).clip(1e-30)
        h = quadratic.solve(gradients / sizes, is_rough=True) * sizes
        per_row = np.asarray(self._rows @ design.rows.by_piece(h)) ** 2
        return np.asarray(UNDERRATED * multiples[:, None] * (self._summing @ per_row))
