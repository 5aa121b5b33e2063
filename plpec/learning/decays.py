"""Decay curves on their own, without the model: what it is checked against, and how deep to go."""

import numpy as np
from scipy import sparse

from plpec.ir.pauli import Array, Paulis
from plpec.learning.design import Design, per_row
from plpec.learning.fit import Fit
from plpec.learning.parities import Observations
from plpec.noise.provenance import Decays
from plpec.statistics import spread


def decays(data: Observations, fit: Fit, layer: int) -> Decays:
    """Fit α (f_P f_Q)^(d/2): one decay for all occurrences of a pair, and an α for each."""
    design, count = data.design, len(data.design.terms)
    cycle, basis, depth = (per_row(data.experiments, name) for name in ("cycle", "basis", "depth"))
    term = np.concatenate([experiment.terms for experiment in data.experiments])
    rows = (cycle // 2 == layer) & (depth % 2 == 0)
    basis, depth, term, path = (
        basis[rows],
        depth[rows],
        term[rows],
        cycle[rows] % 2 * count + term[rows],
    )
    mean, noise, shots = (column[rows] for column in vars(fit.parities).values())

    images = Paulis.joined([cycle.images for cycle in design.cycles[2 * layer : 2 * layer + 2]])
    keys = np.tile(_keys(design.terms, design), 2) + _keys(images, design)  # the same for (Q, P)
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    pair, (_, curve) = pair[path], np.unique(path * len(design.bases) + basis, return_inverse=True)

    logs = np.log(fit.fitted[rows].clip(1e-4))
    for _ in range(3):
        f = np.exp(logs.clip(-9, 0))
        weights, targets = shots / (f**-2 - 1 + 4 / shots), np.log(f) + (mean - f) / f

        def curve_mean(values: Array, weights: Array = weights) -> Array:
            return np.asarray(
                (np.bincount(curve, weights * values) / np.bincount(curve, weights))[curve]
            )

        centred = depth / 2 - curve_mean(depth / 2)
        leverage = np.bincount(pair, weights * centred**2, len(first))
        entries = weights * centred / leverage.clip(1e-12)[pair], (pair, np.arange(len(pair)))
        slope = sparse.csr_array(entries, shape=(len(first), len(pair)))
        slopes = (slope @ targets).clip(-9, 1)
        logs = curve_mean(targets) + slopes[pair] * centred

    errors = np.exp(slopes) * spread((slope @ sparse.diags_array(1 / f) @ noise).T)
    known = leverage > 1e-12
    shown, second = known[pair], design.named(images[first[known]])
    whole = {"basis": basis, "depth": depth, "term": term, "pair": (np.cumsum(known) - 1)[pair]}
    real = {"mean": mean, "error": spread(noise.T), "fitted": fit.fitted[rows]}
    return Decays(
        bases=design.bases,
        **{name: column[shown].astype(np.int32) for name, column in whole.items()},
        **{name: column[shown].astype(np.float32) for name, column in real.items()},
        first=first[known] % count,
        second_qubits=second.qubits,
        second_letters=second.letters,
        measured=np.exp(slopes[known]),
        measured_error=errors[known],
    )


def _keys(paulis: Paulis, design: Design) -> Array:
    words = np.random.default_rng(0).integers(2**62, size=(len(design.qubits), 4)) * (
        np.arange(4) > 0
    )
    return np.asarray(np.bitwise_xor.reduce(words[paulis.qubits, paulis.letters], axis=1))


def deeper(design: Design, rates: Array, layer: int, shallow: int, most: int) -> list[int]:
    """The deepest useful depth, and one on the way to it.

    The paper searches for the largest depth at which fidelities stay above 1/2. A fitted curve
    gives that depth at once. Shallow depths serve the worst qubits, so we take it for the best.
    """
    singles = design.terms[: 3 * len(design.qubits)]
    slowest = (design.layer_rows(layer, singles) @ rates).reshape(-1, 3).mean(1).min()
    deepest = np.clip(np.log(2) / max(2 * slowest, 1e-9), 4, most)
    return [2 * round(np.sqrt(deepest * min(shallow, deepest / 4)) / 2), 2 * int(deepest / 2)]
