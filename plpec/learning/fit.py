"""The weighted, non-negative fit of all rates to all parities."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.ir.pauli import Array, Sparse
from plpec.learning.design import per_row
from plpec.learning.nnls import Quadratic
from plpec.learning.parities import REPLICAS, Observations, Parities

DEMANDED = 5.5  # standard errors by which the data must ask for a negative rate


@dataclass(frozen=True, eq=False)
class Fit:
    parities: Parities
    rates: Array  # all the design's unknowns
    deviations: Array  # (replicas, unknowns)
    fitted: Array  # the model's value of each parity
    residuals: Array  # in standard errors


def fit(data: Observations, bootstrap: bool = True) -> Fit:
    import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and limited too)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):  # threads double the time of these narrow factorisations
        return _fit(data, bootstrap)


def _fit(data: Observations, bootstrap: bool) -> Fit:
    """Gauss-Newton steps on ⟨P⟩ = exp(−2 row·λ).

    Weights come from the fitted curve, since a point's own variance would bias rates low, and no
    logarithm of the data is taken, so a signal that has vanished does no harm.
    """
    design, seen = data.design, data.parities()
    uses, pieces = design.uses(data.experiments), design.pieces
    transposed = pieces.T.tocsr()
    depth, singles = per_row(data.experiments, "depth"), _single_rows(data)
    term = np.concatenate([experiment.terms for experiment in data.experiments])
    alike = design.support_of[term] * (depth.max() + 1) + depth
    _, alike, sizes = np.unique(alike, return_inverse=True, return_counts=True)

    def system(whiten: Sparse, targets: Array) -> tuple[Sparse, Sparse, Quadratic, Array]:
        rows = whiten @ uses
        normal = transposed @ ((rows.T.tocsr() @ rows) @ pieces)
        b = transposed @ (rows.T @ (whiten @ targets))
        return rows, normal, Quadratic(normal + _prior(data, normal.diagonal())), b

    # To start: the logarithms of the data, where a lost signal counts only if nothing else does.
    floor = 3 / np.sqrt(seen.shots + 9)
    start = seen.mean.clip(floor, 1)
    weights = np.where(
        seen.mean > floor, np.sqrt(seen.shots / (start**-2 - 0.99)), 1 / (1 + depth) ** 2
    )
    _, _, problem, b = system(sparse.diags_array(weights), -np.log(start) / 2)
    bounded = np.ones(design.unknowns, bool)
    x = problem.minimise(b, bounded, bounded)

    for step in range(12):
        y = uses @ (pieces @ x)
        f = np.exp(-2 * y.clip(-1, 5))
        whiten = _whitening(f.clip(max=1), seen.shots, singles)
        noise = (whiten @ sparse.diags_array(-0.5 / f)).astype(np.float32) @ seen.deviations
        # Coherent errors and uneven readout make instances scatter beyond their shot noise.
        excess = np.bincount(alike, np.einsum("ij,ij->i", noise, noise)) / (sizes * noise.shape[1])
        # Only a clear excess counts, or the weights would follow chance and shrink the replicas.
        shrink = 1 / np.sqrt((excess / 3).clip(1))[alike]
        whiten = sparse.diags_array(shrink) @ whiten
        targets = y - (seen.mean - f) / (2 * f)
        rows, normal, problem, b = system(whiten, targets)
        previous, x = x, problem.minimise(b, bounded, x != 0)
        # In standard errors. The first step's weights are the start's, which shrink the replicas.
        settled = step > 0 and abs(rows @ (pieces @ (x - previous))).max() < 2
        if not settled and step < 4:
            continue
        kicks = transposed @ (
            (rows.T @ sparse.diags_array(shrink)).tocsr().astype(np.float32) @ noise
        )
        demanded = (
            bounded & (x == 0) & (design.method == "joint")
        )  # else the assumption may be wrong
        if demanded.any():
            slopes = problem.slopes(np.column_stack([b, kicks]), ~demanded)
            # In these units a slope scatters by about 1, or less where other rates make up for it.
            demanded &= slopes[:, 0] > DEMANDED * (slopes[:, 1:].std(1) + 0.05)
        if settled and (step > 8 or not demanded.any()):
            break
        bounded = bounded & ~demanded

    y = uses @ (pieces @ x)
    kicks = kicks.T * _student(data)
    deviations = _replicas(problem, normal, x, bounded, kicks) if bootstrap else 0 * x[None]
    residuals = whiten @ (targets - y) / np.sqrt(excess.clip(1, 3))[alike]
    return Fit(seen, x, deviations, np.exp(-2 * y), residuals)


def _replicas(problem: Quadratic, normal: Sparse, x: Array, bounded: Array, kicks: Array) -> Array:
    """How the constrained fit would scatter about a truth like x, under each kick to its data.

    A rate fitted as zero is seldom zero, and taking it so would overrate what the constraint
    achieves. So the truth is the mean of a few replicas, which lifts such rates a little.
    """

    def about(truth: Array, some: Array) -> Array:
        return problem.nearly_minimise((normal @ truth + some).T, bounded, (x != 0) | ~bounded)

    truth = about(x, np.concatenate([kicks[:4], -kicks[:4]])).mean(0)
    return np.ascontiguousarray(about(truth, kicks) - truth, np.float32)


def _student(data: Observations) -> float:
    """An error estimated with ν degrees of freedom needs t_ν/1.96 ≈ 1 + 1.25/ν to hold 95%.

    The replicas limit ν, and so do the instances at one depth, on which a rate may rest.
    """
    runs = {(experiment.cycle, experiment.depth) for experiment in data.experiments}
    freedom = sum(experiment.instances - 1 for experiment in data.experiments) / len(runs)
    return 1 + 1.25 / REPLICAS + 1.25 / freedom


def _prior(data: Observations, weights: Array) -> Sparse:
    """The method's assumptions, weighted like data as in the paper, and a very weak ridge.

    The ridge picks the gauge with the most even rates, and an idle qubit's errors in its readout.
    """
    design = data.design
    ridge = 1e-8 * weights
    ridge[design.rates + len(design.preparation) :] = 0
    assumed = design.assumptions.T @ design.assumptions * np.median(weights[: design.rates])
    return assumed + sparse.diags_array(ridge + 1e-3)


def _single_rows(data: Observations) -> Array:
    """For a row on two qubits, its experiment's rows for each qubit alone; otherwise −1."""
    terms, found, offset = data.design.terms, [], 0
    weight = np.count_nonzero(terms.letters, axis=1)
    factors = (3 * terms.qubits + terms.letters - 1)[:, [0, min(1, terms.qubits.shape[1] - 1)]]
    for experiment in data.experiments:
        row = np.full(len(terms), -1)
        row[experiment.terms] = offset + np.arange(len(experiment.terms))
        rows = row[factors[experiment.terms]]
        rows[(weight[experiment.terms] != 2) | (rows < 0).any(1)] = -1
        found.append(rows)
        offset += len(rows)
    return np.concatenate(found)


def _whitening(f: Array, shots: Array, singles: Array) -> Sparse:
    """A map that leaves the rows' −log⟨P⟩/2 nearly independent, with unit variance.

    Most of a two-qubit parity's noise is that of its two qubits, which the same shots measure.
    Regressing it out, with 4N cov(P, Q) = f_PQ/(f_P f_Q) − 1, leaves a far more precise row.
    """
    floor = 4 / shots  # the variance of a single flip
    variance = f**-2 - 1 + floor
    (both,) = np.nonzero(singles[:, 0] >= 0)
    i, j = singles[both].T
    cross = (f[both] / (f[i] * f[j]) - 1).clip(0, 0.99 * np.sqrt(variance[i] * variance[j]))
    with_i, with_j = (f[j] / (f[both] * f[i]) - 1).clip(0), (f[i] / (f[both] * f[j]) - 1).clip(0)
    determinant = variance[i] * variance[j] - cross**2
    on_i = (with_i * variance[j] - with_j * cross) / determinant
    on_j = (with_j * variance[i] - with_i * cross) / determinant
    left = variance[both] - on_i * with_i - on_j * with_j
    variance[both] = left.clip(floor[both] + 1e-3 * variance[both])
    places = np.tile(both, 2), np.concatenate([i, j])
    regression = sparse.csr_array((np.concatenate([on_i, on_j]), places), shape=(len(f), len(f)))
    return sparse.diags_array(np.sqrt(4 * shots / variance)) @ (
        sparse.eye_array(len(f)) - regression
    )
