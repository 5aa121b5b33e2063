"""The weighted, non-negative fit of all rates to all parities: ⟨P⟩ = exp(−2 row·λ).

Weights come from the fitted curve, since a point's own variance would bias rates low. After the
start no logarithm of the data is taken, so a signal that has vanished does no harm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask, Rates, Sparse
from plpec.ir.pauli import Paulis
from plpec.learning.design import Design
from plpec.learning.experiment import DecayExperiment, Labels
from plpec.learning.fit.parities import REPLICAS, Observations, Parities
from plpec.learning.fit.whitening import PairRows, whitening
from plpec.learning.solver.nnls import Quadratic, one_thread
from plpec.learning.solver.normal import Normal
from plpec.noise.model import OverRotation
from plpec.statistics import student_excess

LOST_SIGNAL = 3  # standard errors from zero, below which a parity's logarithm means nothing
NEARLY_ONE = 0.99  # in place of 1 in the variance f⁻² − 1, so that f = 1 has a finite weight
EXPONENT_RANGE = (-1, 5)  # of row·λ, so that a wild step neither overflows nor zeroes a weight
CLEAR_EXCESS = 3  # times shot noise; below it weights would follow chance and shrink the replicas

MAX_STEPS = 12
SETTLED = 2  # standard errors: the most that a last step may move any parity
PATIENCE = 4  # steps, after which negative rates are tested though the fit has not settled
LAST_RELEASE = 8  # the last step after which a settled fit goes on for more negative rates

DEMANDED = 5.5  # standard errors by which the data must ask for a negative rate
MIN_SLOPE_ERROR = 0.05  # a slope scatters by about 1, or less where other rates make up for it
DEPTHS_THAT_COUNT = 2  # a value's error in a small run rests on about half of a layer's instances
CENTRING_REPLICAS = 4  # each with both signs; see `_bootstrap`

RELATIVE_RIDGE = 1e-8  # of an unknown's weight: enough to pick a gauge, too little to bias
ABSOLUTE_RIDGE = 1e-3  # keeps the system definite where the data say nothing
# A rotation near θ = 0 or π/2 hardly tells preparation from readout. On its qubits a preparation
# rate is taken to be within about this of zero, and the replicas are as unsure.
PREPARATION_PRIOR = 0.05


@dataclass(frozen=True, eq=False)
class Fit:
    parities: Parities
    labels: Labels
    rates: Rates  # (unknowns,)
    deviations: Floats  # (replicas, unknowns)
    fitted: Floats  # (parities,) the model's values
    residuals: Floats  # (parities,) in standard errors
    has_shift: bool  # whether the deviations' mean is a positivity bias that must be subtracted


@dataclass(frozen=True, eq=False)
class _System:
    """One linear least-squares problem, min ‖W(Aλ − targets)‖² + prior, with A as in `Rows`."""

    whiten: Sparse  # W
    targets: Floats  # (parities,)
    whitened_uses: Sparse
    normal: Normal  # AᵀWᵀWA
    b: Floats  # AᵀWᵀW targets
    quadratic: Quadratic  # of `normal` and the prior


@dataclass(frozen=True, eq=False)
class _Linearisation:
    """The system of one Gauss-Newton step, with the noise of its targets."""

    system: _System
    kicks: Floats  # (unknowns, replicas): how each bootstrap replica of the data changes b
    excess: Floats  # (parities,) the variance seen, over that of shot noise
    _moves: dict[bytes, Floats] = field(default_factory=dict)

    def moves(self, free: Mask) -> Floats:
        """(unknowns, replicas): how each kick moves the `free` rates, with the others held.

        The test for negative rates and the bootstrap both ask, and it is expensive to solve.
        """
        key = free.tobytes()
        if key not in self._moves:
            self._moves[key] = self.system.quadratic.solve(self.kicks, is_rough=True, free=free)
        return self._moves[key]


def fit(
    observations: Observations,
    bootstrap: bool = True,
    is_small: bool = False,
    over_rotations: Mapping[int, OverRotation] | None = None,
) -> Fit:
    with one_thread():
        problem = _Problem(observations, over_rotations or {})
        return _fit(observations, problem, bootstrap, is_small)


def _fit(observations: Observations, problem: "_Problem", bootstrap: bool, is_small: bool) -> Fit:
    """A start, Gauss-Newton steps with a test for negative rates, and a bootstrap."""
    rates = problem.start()
    # With another method, a demand for a negative rate may only mean a wrong assumption.
    linear, rates, bounded = _descend(problem, rates, observations.design.method == "joint")
    exponents = problem.exponents(rates)
    residuals = linear.system.whiten @ (linear.system.targets - exponents)
    residuals /= np.sqrt(linear.excess.clip(1, CLEAR_EXCESS))  # the excess that W leaves in

    if is_small:
        rates, deviations = _without_positivity_bias(observations, linear, rates)
    elif bootstrap:
        deviations = _bootstrap(linear, rates, bounded, _student(observations.experiments))
    else:
        deviations = np.zeros((1, len(rates)))
    fitted = np.exp(-2 * (exponents + problem.losses))
    return Fit(problem.seen, problem.labels, rates, deviations, fitted, residuals, is_small)


def _descend(
    problem: "_Problem", rates: Rates, allows_negative: bool
) -> tuple[_Linearisation, Rates, Mask]:
    """Gauss-Newton steps until the rates settle, and again if the data demand negative ones.

    Returns the last step's system, the rates, and which of them are held to be non-negative.
    A fit that never settles ends all the same, and its χ² shows it.
    """
    bounded = np.ones(len(rates), bool)
    for step in range(MAX_STEPS):
        linear = None  # so that two systems are never in memory at once
        linear = problem.linearised(rates)
        previous = rates
        rates = linear.system.quadratic.minimise(
            linear.system.b, bounded, previous != 0, near=previous
        )
        # The first step is weighted by the start, which follows the data's noise. So it never ends.
        settled = step > 0 and problem.largest_move(linear.system, rates - previous) < SETTLED
        if not settled and step < PATIENCE:
            continue
        released = np.zeros_like(bounded)
        if allows_negative:
            released = _demanded_negative(linear, rates, held=bounded & (rates == 0))
        if settled and (step > LAST_RELEASE or not released.any()):
            break
        bounded = bounded & ~released
    assert linear is not None
    return linear, rates, bounded


class _Problem:
    """The data and the design matrix, which all steps share."""

    def __init__(
        self, observations: Observations, over_rotations: Mapping[int, OverRotation]
    ) -> None:
        self._design = design = observations.design
        self.seen = observations.parities()
        self.labels = labels = Labels.of(observations.experiments)
        self.losses = design.losses(labels, over_rotations)
        self._uses = design.rows.uses(labels)
        self._rows = design.rows
        self._pairs = PairRows.of(design.terms, observations.experiments)
        # Parities of one support and depth scatter alike, so their variances are pooled.
        keys = design.support_of[labels.term] * (labels.depth.max() + 1) + labels.depth
        _, self._pool, self._pool_sizes = np.unique(keys, return_inverse=True, return_counts=True)

    def exponents(self, rates: Rates) -> Floats:
        """(parities,): row·λ."""
        return np.asarray(self._uses @ self._rows.by_piece(rates))

    def largest_move(self, system: _System, change: Rates) -> float:
        """Return the most that the change moves any parity, in standard errors."""
        moves = np.asarray(system.whitened_uses @ self._rows.by_piece(change))
        return float(np.abs(moves).max())

    def start(self) -> Rates:
        """Fit the logarithms of the data. A signal lost in noise gets almost no weight."""
        seen = self.seen
        floor = LOST_SIGNAL / np.sqrt(seen.shots + LOST_SIGNAL**2)
        f = seen.mean.clip(floor, 1)
        by_shot_noise = np.sqrt(seen.shots / (f**-2 - NEARLY_ONE))
        last_resort = 1 / (1 + self.labels.depth) ** 2
        weights = np.where(seen.mean > floor, by_shot_noise, last_resort)
        system = self._system(sparse.diags_array(weights).tocsr(), -np.log(f) / 2 - self.losses)
        everywhere = np.ones(len(system.b), bool)
        return system.quadratic.minimise(system.b, bounded=everywhere, free=everywhere)

    def linearised(self, rates: Rates) -> _Linearisation:
        """Linearise about these rates: −log⟨P⟩/2 ≈ row·λ − (⟨P⟩ − f)/2f."""
        exponents = self.exponents(rates)
        f = np.exp(-2 * (exponents.clip(*EXPONENT_RANGE) + self.losses))
        targets = exponents - (self.seen.mean - f) / (2 * f)
        whiten = whitening(f.clip(max=1), self.seen.shots, self._pairs)
        noise = (whiten @ sparse.diags_array(-0.5 / f)).astype(np.float32) @ self.seen.deviations
        # Coherent errors and uneven readout make instances scatter beyond their shot noise.
        squares = np.bincount(self._pool, np.einsum("ij,ij->i", noise, noise))
        excess = (squares / (self._pool_sizes * noise.shape[1]))[self._pool]
        shrink = 1 / np.sqrt((excess / CLEAR_EXCESS).clip(1))
        whiten = sparse.diags_array(shrink) @ whiten
        noise *= shrink[:, None]
        kicks = self._rows.by_unknown(
            np.asarray((whiten @ self._uses).astype(np.float32).T @ noise)
        )
        del noise  # it is as large as the data, and the system needs the room
        with_prior = _weakly_known_preparations(self._design)
        draws = np.random.default_rng(0).normal(size=(len(with_prior), REPLICAS))
        kicks[with_prior] += draws / PREPARATION_PRIOR
        return _Linearisation(self._system(whiten, targets), kicks, excess)

    def _system(self, whiten: Sparse, targets: Floats) -> _System:
        uses = whiten @ self._uses
        normal = self._rows.normal(uses.T.tocsr() @ uses)
        b = self._rows.by_unknown(np.asarray(uses.T @ (whiten @ targets)))
        quadratic = Quadratic(self._with_prior(normal), self._design.blocks)
        return _System(whiten, targets, uses, normal, b, quadratic)

    def _with_prior(self, normal: Normal) -> Normal:
        """The method's assumptions, weighted like data as in the paper, and a very weak ridge."""
        design, rows = self._design, self._rows
        prior = ridge(design, normal.weights)
        if design.assumptions.shape[0]:
            assumptions = rows.over_totals(design.assumptions)
            weight = np.median(normal.weights[rows.all_layer_columns])
            core = sparse.csr_array(normal.core + assumptions.T @ assumptions * weight)
            normal = Normal.of(core, rows.totals)
        return replace(normal, ridge=prior)


def ridge(design: Design, weights: Floats) -> Floats:
    """Return a weak prior that favours even rates, and puts an idle qubit's errors in readout."""
    diagonal = RELATIVE_RIDGE * weights
    diagonal[design.rows.readout_columns] = 0
    diagonal[design.rows.is_absent] = weights.mean()  # which holds them at zero
    diagonal[_weakly_known_preparations(design)] += PREPARATION_PRIOR**-2
    return np.asarray(diagonal + ABSOLUTE_RIDGE)


def _weakly_known_preparations(design: Design) -> Integers:
    """Return the unknowns that get `PREPARATION_PRIOR`: those on the qubits of rotations."""
    if not len(design.rows.preparation):
        return np.zeros(0, int)
    axes = Paulis.joined([variants[0].axes for variants in design.cycles] or [Paulis.of([])])
    columns = np.unique(axes.qubits[axes.letters > 0])
    return np.asarray(design.rows.preparation_columns.start + columns)


def _demanded_negative(linear: _Linearisation, rates: Rates, held: Mask) -> Mask:
    """Which of the rates held at zero the data push down, by far more than their noise could."""
    if not held.any():
        return held
    system = linear.system
    push = system.quadratic.slopes(rates[:, None], system.b[:, None])[:, 0]
    replicas = system.quadratic.slopes(linear.moves(~held), linear.kicks)
    return np.asarray(held & (push > DEMANDED * (replicas.std(1) + MIN_SLOPE_ERROR)))


def _bootstrap(linear: _Linearisation, rates: Rates, bounded: Mask, widening: float) -> Floats:
    """(replicas, unknowns): how the constrained fit would scatter about a truth like `rates`.

    A rate fitted as zero is seldom zero, and taking it so would overrate what the constraint
    achieves. So the truth is the mean of a few replicas, which raises such rates a little.
    """

    def few_with_both_signs(replicas: Floats) -> Floats:
        few = replicas[:, :CENTRING_REPLICAS]
        return np.hstack([few, -few])

    free = (rates != 0) | ~bounded
    kicks, moves = widening * linear.kicks, widening * linear.moves(free)
    refit = linear.system.quadratic.refitter(bounded, free)
    truth = rates + refit(rates, few_with_both_signs(kicks), few_with_both_signs(moves)).mean(1)
    return np.ascontiguousarray(refit(truth, kicks, moves).T, np.float32)


def _without_positivity_bias(
    observations: Observations, linear: _Linearisation, rates: Rates
) -> tuple[Rates, Floats]:
    """Rates to sample from, and deviations whose mean is how far they are from an unbiased fit.

    With few shots, the sign constraint raises the rates. The fit without it is unbiased, but its
    rates scatter to both signs, which would raise γ. So each layer's constrained rates are scaled
    to its unbiased total, and values are corrected for the difference that is left.
    """
    system, rows = linear.system, observations.design.rows
    pushes = np.column_stack([system.b - system.normal @ rates, linear.kicks])
    step = system.quadratic.solve(pushes, is_rough=True)
    unbiased, scatter = rates + step[:, 0], step[:, 1:].T
    scaled = rates.copy()
    for layer in range(len(rows.cycles)):
        columns = rows.layer_columns(layer)
        if rates[columns].sum() > 0:
            scaled[columns] *= np.clip(unbiased[columns].sum() / rates[columns].sum(), 0, 1)
    experiments = observations.experiments
    freedom = sum(e.instances - 1 for e in experiments) / len(rows.cycles) / DEPTHS_THAT_COUNT
    widening = 1 + student_excess(REPLICAS) + student_excess(freedom)
    deviations = scaled - unbiased + widening * (scatter - scatter.mean(0))
    return scaled, np.ascontiguousarray(deviations, np.float32)


def _student(experiments: Sequence[DecayExperiment]) -> float:
    """The factor that makes 95% intervals hold, though their error is itself an estimate.

    The replicas limit its degrees of freedom, and so do the instances at one depth, on which a
    rate may rest.
    """
    groups = {(e.layer, e.variant, e.depth) for e in experiments}
    freedom = sum(e.instances - 1 for e in experiments) / len(groups)
    return 1 + student_excess(REPLICAS) + student_excess(freedom)
