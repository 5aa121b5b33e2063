"""The search for pairs outside the model whose bits flip together more often than it predicts."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask, Rates, Sparse
from plpec.errors import listing
from plpec.learning.design import Design
from plpec.learning.experiment import DecayExperiment
from plpec.learning.fit.parities import Observations, Outcomes
from plpec.learning.fit.rates import Fit
from plpec.learning.rows import Piece
from plpec.statistics import threshold

MAX_DECAY = 0.25  # of −log⟨P⟩: the test is sharpest at the deepest depth that leaves most signal
MAX_EXPONENT = 20  # keeps the prediction finite for qubits whose signal is lost
VARIANCE_MARGIN = 1.2  # flip chances vary between instances, and the variance takes their mean
MODEL_ERROR = 0.1  # the relative error allowed to a covariance that the model predicts
CHUNK = 128  # qubits compared with others at a time, to keep memory linear
REACH = 192  # each meets at least so many on either side in `_along_the_chip`, to keep time linear


def crosstalk(observations: Observations, fit: Fit, lost: Mask) -> Iterator[str]:
    """Warn of correlated errors that the model lacks.

    `lost` has the `lost_qubits`. The model predicts nothing for them or their neighbours.
    """
    design = observations.design
    unsure = {k for support in design.supports if lost[:, support].any() for k in support}
    limit = threshold(len(design.layers) * len(design.qubits) ** 2 / 2)
    modelled, order = set(design.supports), _along_the_chip(design)
    for k, layer in enumerate(design.layers):
        outcomes = observations.outcomes(k)
        if not outcomes:
            continue
        decay = np.median(np.asarray(design.rows.through_layer(k, design.singles) @ fit.rates))
        depths = {kept.experiment.depth for kept in outcomes}
        depth = max((d for d in depths if 2 * d * decay < MAX_DECAY), default=min(depths))
        sharpest = [kept for kept in outcomes if kept.experiment.depth == depth]
        pairs = [
            (design.qubits[a], design.qubits[b])
            for a, b in _correlated_pairs(design, fit.rates, sharpest, order, limit)
            if (a, b) not in modelled and unsure.isdisjoint((a, b))
        ]
        if pairs:
            yield (
                f"The layer {layer} has crosstalk outside the model, between qubits "
                f"{listing(pairs, 4)}. Values may be biased; learn with supports=[{pairs[0]}]."
            )


def _along_the_chip(design: Design) -> Integers:
    """The columns in an order that keeps qubits close if they are close in the model's graph."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    width = len(design.qubits)
    if width <= REACH:
        return np.arange(width)
    first, second = np.array([s for s in design.supports if len(s) == 2], int).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(width, width))
    return np.asarray(reverse_cuthill_mckee(graph), np.intp)


def _correlated_pairs(
    design: Design, rates: Rates, outcomes: Sequence[Outcomes], order: Integers, limit: float
) -> list[tuple[int, int]]:
    width = len(design.qubits)
    sizes = [kept.bits.shape[0] * kept.bits.shape[1] for kept in outcomes]
    centred = np.empty((sum(sizes), width), np.float32)
    scales, signals = [], []
    for kept, flips in zip(outcomes, np.split(centred, np.cumsum(sizes)[:-1]), strict=True):
        experiment = kept.experiment
        singles = experiment.terms[:width]  # one on each qubit
        cycle = design.cycles[experiment.layer][experiment.variant]
        ideal = cycle.signs(experiment.depth)[singles] < 0
        bits = np.unpackbits(kept.bits, axis=2, count=width, bitorder="little")
        instances, shots, _ = bits.shape
        by_instance = flips.reshape(bits.shape)
        by_instance[:] = (bits ^ ideal).take(order, axis=2)
        # Centring each instance removes what its twirl, or a drift, does to all its shots.
        chances = np.ones(shots, np.float32) @ by_instance / shots
        by_instance -= chances[:, None]
        freedom = instances * (shots - 1)
        p = chances.mean(0)
        scales.append(np.sqrt(freedom) * p * (1 - p))
        signals.append(np.sqrt(freedom) / 2 * (1 - 2 * p))
    experiments = [kept.experiment for kept in outcomes]
    by_column = np.array(signals)[:, np.argsort(order)].ravel()
    predicted = _joint_flips(design, rates, experiments, by_column)[order][:, order]
    found = order[np.array(_excesses(centred, np.array(scales), predicted, limit), int)]
    return [(min(pair), max(pair)) for pair in found.tolist()]


def _joint_flips(
    design: Design, rates: Rates, experiments: Sequence[DecayExperiment], signals: Floats
) -> Sparse:
    """(qubits, qubits): Σ s_a s_b (exp(2d Σλ) − 1), over the generators that flip both qubits.

    The experiments are of one layer and depth. `signals` has s for each of them and each qubit.
    """
    width, count, rows = len(design.qubits), len(experiments), design.rows
    layer, depth = experiments[0].layer, experiments[0].depth
    variants = np.repeat([experiment.variant for experiment in experiments], width)
    singles = np.concatenate([experiment.terms[:width] for experiment in experiments])
    columns, terms = rows.layer_columns(layer), len(design.terms)
    shared: Sparse = sparse.csr_array((count * width, count * width))
    for piece in (Piece.TERM, Piece.IMAGE):
        by_total = rows.pieces[rows.piece_index(layer, variants, piece, singles)]
        flips = (by_total @ rows.totals).tocoo()
        # Each experiment gets a copy of the generators, so that one product serves them all.
        places = flips.row, flips.col - columns.start + flips.row // width * terms
        flipped_by = sparse.csr_array((flips.data, places), (count * width, count * terms))
        weighted = flipped_by @ sparse.diags_array(np.tile(rates[columns], count))
        shared = shared + weighted @ flipped_by.T
    pairs = shared.tocoo()
    growth = np.expm1((2 * depth * pairs.data).clip(max=MAX_EXPONENT))
    entries = signals[pairs.row] * growth * signals[pairs.col]
    return sparse.csr_array((entries, (pairs.row % width, pairs.col % width)), (width, width))


def _excesses(
    centred: Floats, scales: Floats, predicted: Sparse, limit: float
) -> list[tuple[int, int]]:
    """The pairs with over `limit` standard errors more joint flips than predicted, worst first.

    `centred` is (shots, qubits). `scales` is (experiments, qubits), such that scalesᵀ scales is
    the variance of the joint flips of independent qubits.
    """
    scores: dict[tuple[int, int], float] = {}
    for start in range(0, centred.shape[1], CHUNK):
        some, rest = slice(start, start + CHUNK), slice(start, start + CHUNK + REACH)
        expected = predicted[some, rest].toarray()
        excess = centred[:, some].T @ centred[:, rest] - expected
        independent = VARIANCE_MARGIN * scales[:, some].T @ scales[:, rest]
        # The predicted joint flips are themselves counts, and no count is surer than ±1.
        variance = independent + 2 * abs(expected) + (MODEL_ERROR * expected) ** 2 + 1
        # Unlike excess/√variance, this stays near normal for rare counts.
        score = 2 * (np.sqrt(variance + excess.clip(0)) - np.sqrt(variance))
        for a, b in np.argwhere(np.triu(score, 1) > limit).tolist():
            scores[start + a, start + b] = score[a, b]
    return sorted(scores, key=lambda pair: -scores[pair])
