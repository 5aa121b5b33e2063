"""Decay curves fitted without the model, to check it against and to choose the depths."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask, Rates
from plpec.ir.pauli import Paulis
from plpec.learning.cycle import VARIANTS
from plpec.learning.design import Design
from plpec.learning.dynamic import DynamicCycle
from plpec.learning.fit.parities import Observations, Parities
from plpec.learning.fit.rates import Fit
from plpec.noise.provenance import Decays
from plpec.statistics import spread

STEPS = 3  # of Gauss-Newton; few are needed, since they start from the model's curve
MIN_START = 1e-4  # no run resolves a smaller signal
MIN_LOG = -9  # likewise, as a logarithm
MAX_SLOPE = 1  # of log⟨P⟩; only noise makes a signal grow
MIN_LEVERAGE = 1e-12  # below it, a pair was seen at one depth only and has no slope
MIN_DEEPEST = 4  # leaves room for an even depth on the way


@dataclass(frozen=True, eq=False)
class _Products:
    """f_P f_Q for each pair. All are (pairs,)."""

    values: Floats
    errors: Floats
    known: Mask


def decays(observations: Observations, fit: Fit, layer: int) -> Decays:
    """Fit α (f_P f_Q)^(d/2): one decay for all occurrences of a pair, and an α for each."""
    design, labels = observations.design, fit.labels
    is_on_curve, cycle = (labels.layer == layer) & (labels.depth % 2 == 0), design.cycles[layer][0]
    if isinstance(cycle, DynamicCycle):  # depth 0 has other ends, and no path passes a reset
        is_reset = np.asarray(
            (cycle.in_repeats(design.terms).letters != design.terms.letters).any(1)
        )
        is_on_curve &= (labels.depth > 0) & ~is_reset[labels.term]
    rows = np.flatnonzero(is_on_curve)
    seen, fitted = fit.parities[rows], fit.fitted[rows]
    depth, term = labels.depth[rows], labels.term[rows]
    experiments = observations.experiments
    basis = np.repeat([e.basis or 0 for e in experiments], [len(e.terms) for e in experiments])[
        rows
    ]

    # A path is a term P under one variant. It alternates between P and its image Q.
    path = np.ravel_multi_index((labels.variant[rows], term), (VARIANTS, len(design.terms)))
    term_of_path = np.tile(np.arange(len(design.terms)), VARIANTS)
    images = Paulis.joined([cycle.images for cycle in design.cycles[layer]])
    keys = _hashes(design.terms, design)[term_of_path] + _hashes(images, design)  # as for (Q, P)
    # But a term that a rotation splits has a decay of its own.
    is_split = images.anticommuting(design.cycles[layer][0].axes).sum(1) > 0
    keys = np.where(is_split, -1 - np.arange(len(keys)), keys)
    _, path_of_pair, pair_of_path = np.unique(keys, return_index=True, return_inverse=True)
    pair = pair_of_path[path]
    _, curve = np.unique(path * len(design.bases) + basis, return_inverse=True)

    products = _fit_curves(seen, fitted, depth, curve, pair, len(path_of_pair))
    known = products.known
    shown = known[pair]
    renumbered = np.cumsum(known) - 1
    second = design.named(images[path_of_pair[known]])
    return Decays(
        bases=design.bases,
        basis=basis[shown].astype(np.int32),
        depth=depth[shown].astype(np.int32),
        term=term[shown].astype(np.int32),
        pair=renumbered[pair[shown]].astype(np.int32),
        mean=seen.mean[shown].astype(np.float32),
        error=spread(seen.deviations.T)[shown].astype(np.float32),
        fitted=fitted[shown].astype(np.float32),
        first=term_of_path[path_of_pair[known]],
        second_qubits=second.qubits,
        second_letters=second.letters,
        measured=products.values[known],
        measured_error=products.errors[known],
    )


def _fit_curves(
    seen: Parities, start: Floats, depth: Integers, curve: Integers, pair: Integers, pairs: int
) -> _Products:
    """Lines of log⟨P⟩ against d/2, with an intercept for each curve and a slope for each pair."""

    def curve_mean(values: Floats, weights: Floats) -> Floats:
        means = np.bincount(curve, weights * values) / np.bincount(curve, weights)
        return np.asarray(means[curve])

    logs = np.log(start.clip(MIN_START))
    leverages = []
    for _ in range(STEPS):
        f = np.exp(logs.clip(MIN_LOG, 0))
        weights = seen.shots / (f**-2 - 1 + 4 / seen.shots)  # no surer than a single flip
        targets = np.log(f) + (seen.mean - f) / f
        centred = depth / 2 - curve_mean(depth / 2, weights)
        leverage = np.bincount(pair, weights * centred**2, pairs)
        leverages.append(leverage)
        shares = weights * centred / leverage.clip(MIN_LEVERAGE)[pair]
        places = pair, np.arange(len(pair))
        to_slopes = sparse.csr_array((shares, places), shape=(pairs, len(pair)))
        slopes = (to_slopes @ targets).clip(MIN_LOG, MAX_SLOPE)
        logs = curve_mean(targets, weights) + slopes[pair] * centred

    values = np.exp(slopes)
    slope_errors = spread((to_slopes @ sparse.diags_array(1 / f) @ seen.deviations).T)
    # A few instances may agree by chance, so the shot noise that the model expects is a floor.
    of_shots = 1 / np.sqrt(leverages[0].clip(MIN_LEVERAGE))
    return _Products(values, values * np.maximum(slope_errors, of_shots), leverage > MIN_LEVERAGE)


def _hashes(paulis: Paulis, design: Design) -> Integers:
    """A random 62-bit number for each Pauli, whatever the order and padding of its factors."""
    words = np.random.default_rng(0).integers(2**62, size=(len(design.qubits), 4))
    words[:, 0] = 0  # the identity
    return np.asarray(np.bitwise_xor.reduce(words[paulis.qubits, paulis.letters], axis=1))


def deeper(design: Design, rates: Rates, layer: int, shallow: int, most: int) -> list[int]:
    """The deepest useful depth, and one on the way to it.

    The paper searches for the largest depth at which fidelities stay above 1/2. A fitted curve
    gives that depth at once. Shallow depths serve the worst qubits, so we take it for the best.
    """
    exponents = np.asarray(design.rows.through_layer(layer, design.singles) @ rates)
    slowest = exponents.reshape(len(design.qubits), 3).mean(1).min()
    deepest = np.clip(np.log(2) / max(2 * slowest, 1e-9), MIN_DEEPEST, most)
    # The geometric mean of the shallow and the deepest, but at most half of the deepest.
    between = np.sqrt(deepest * min(shallow, deepest / 4))
    return [2 * round(between / 2), 2 * int(deepest / 2)]  # both even
