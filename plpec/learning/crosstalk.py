"""The search for pairs outside the model whose bits flip together more often than it predicts."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Rates, Sparse
from plpec.errors import listing
from plpec.learning.checks import threshold
from plpec.learning.design import Design
from plpec.learning.experiment import Experiment
from plpec.learning.fit import Fit
from plpec.learning.parities import Observations, Outcomes
from plpec.learning.rows import Piece

MAX_DECAY = 0.25  # of −log⟨P⟩: the test is sharpest at the deepest depth that leaves most signal
MAX_EXPONENT = 20  # keeps the prediction finite for qubits whose signal is lost
VARIANCE_MARGIN = 1.2  # flip chances vary between instances, and the variance takes their mean
MODEL_ERROR = 0.1  # the relative error allowed to a covariance that the model predicts
CHUNK = 128  # qubits compared with the rest at a time, to keep memory linear


def crosstalk(observations: Observations, fit: Fit) -> Iterator[str]:
    design = observations.design
    limit = threshold(len(design.layers) * len(design.qubits) ** 2 / 2)
    modelled = set(design.supports)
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
            for a, b in _correlated_pairs(design, fit.rates, sharpest, limit)
            if (a, b) not in modelled
        ]
        if pairs:
            yield (
                f"The layer {layer} has crosstalk outside the model, between qubits "
                f"{listing(pairs, 4)}. Values may be biased; learn with supports=[{pairs[0]}]."
            )


def _correlated_pairs(
    design: Design, rates: Rates, outcomes: Sequence[Outcomes], limit: float
) -> list[tuple[int, int]]:
    width = len(design.qubits)
    centred, scales, signals = [], [], []
    for kept in outcomes:
        experiment = kept.experiment
        singles = experiment.terms[:width]  # one on each qubit
        cycle = design.cycles[experiment.layer][experiment.variant]
        ideal = cycle.signs(experiment.depth)[singles] < 0
        bits = np.unpackbits(kept.bits, axis=2, count=width, bitorder="little")
        flips = (bits ^ ideal).astype(np.float32)
        instances, shots, _ = flips.shape
        # Centring each instance removes what its twirl, or a drift, does to all its shots.
        chances = np.ones(shots, np.float32) @ flips / shots
        flips -= chances[:, None]
        centred.append(flips.reshape(-1, width))
        freedom = instances * (shots - 1)
        p = chances.mean(0)
        scales.append(np.sqrt(freedom) * p * (1 - p))
        signals.append(np.sqrt(freedom) / 2 * (1 - 2 * p))
    experiments = [kept.experiment for kept in outcomes]
    predicted = _joint_flips(design, rates, experiments, np.concatenate(signals))
    return _excesses(np.concatenate(centred), np.array(scales), predicted, limit)


def _joint_flips(
    design: Design, rates: Rates, experiments: Sequence[Experiment], signals: Floats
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
        flips = rows.pieces[rows.piece_index(layer, variants, piece, singles)].tocoo()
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
        some, rest = slice(start, start + CHUNK), slice(start, None)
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
