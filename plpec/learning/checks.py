"""Does the device obey the model? Each check errs at most about once in 200 runs."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse

from plpec.errors import listing
from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.pauli import Array, Paulis, Sparse, Z, sign_of
from plpec.learning.design import Design, per_row
from plpec.learning.fit import Fit
from plpec.learning.parities import Observations, Parities
from plpec.noise.model import Noise
from plpec.statistics import spread

FALSE_ALARM = 0.005
CHUNK = 128


def _threshold(tests: float) -> float:
    from scipy.special import ndtri

    return -float(ndtri(FALSE_ALARM / (2 * max(tests, 1))))


def _qubits(design: Design, supports: Iterable[int]) -> str:
    return listing(dict.fromkeys(design.qubits[k] for s in supports for k in design.supports[s]))


def lost_signals(data: Observations, fit: Fit) -> Iterator[str]:
    design, seen = data.design, fit.parities
    layer, depth = per_row(data.experiments, "cycle") // 2, per_row(data.experiments, "depth")
    term = np.concatenate([experiment.terms for experiment in data.experiments])
    shallow = (depth > 0) & (depth <= max(2, depth[depth > 0].min()))
    for k, name in enumerate(design.layers):
        rows = shallow & (layer == k)
        total, shots = (
            np.bincount(term[rows], w[rows], len(design.terms))
            for w in (seen.mean * seen.shots, seen.shots)
        )
        lost = (total < 4 * np.sqrt(shots))[: 3 * len(design.qubits)]
        if lost.any():
            yield (
                f"In the layer {name}, the signal on qubits "
                f"{_qubits(design, np.flatnonzero(lost) // 3)} has "
                "decayed to nothing at the shallowest depth, so their rates are unreliable. "
                "Avoid these qubits, or learn with shallower depths and more shots."
            )


def misfits(data: Observations, fit: Fit) -> Iterator[str]:
    """χ² for each layer and support."""
    from scipy.special import chdtrc

    design = data.design
    doubt = f', or breaks what "{design.method}" assumes' * (design.method != "joint")
    term = np.concatenate([experiment.terms for experiment in data.experiments])
    group = per_row(data.experiments, "cycle") // 2 * len(design.supports) + design.support_of[term]
    squares, counts = np.bincount(group, fit.residuals**2), np.bincount(group)
    bad = chdtrc(counts, squares) < FALSE_ALARM / len(counts)
    scores = np.where(bad, squares / counts, 0).reshape(len(design.layers), -1)
    for layer, score in zip(design.layers, scores, strict=True):
        if score.any():
            worst = np.argsort(-score)[: np.count_nonzero(score)]
            yield (
                f"The layer {layer} does not fit the model on qubits {_qubits(design, worst)} "
                f"(χ² per point {score.max():.1f}): its decay is not exponential, or its noise "
                f"drifts or has terms that the model lacks{doubt}. Values may be biased."
            )


def crosstalk(data: Observations, fit: Fit) -> Iterator[str]:
    """Pairs outside the model whose bits flip together more often than it predicts."""
    design, width = data.design, len(data.design.qubits)
    threshold = _threshold(len(design.layers) * width**2 / 2)
    for k, layer in enumerate(design.layers):
        kept = [pair for pair in data.outcomes.values() if pair[0].cycle // 2 == k]
        if not kept:
            continue
        # The test is sharpest at the deepest depth that leaves most of the signal.
        decay = np.median(design.layer_rows(k, design.terms[: 3 * width]) @ fit.rates)
        depths = {experiment.depth for experiment, _ in kept}
        depth = max((d for d in depths if 2 * d * decay < 0.25), default=min(depths))
        kept = [pair for pair in kept if pair[0].depth == depth]
        centred, scales, predicted = [], [], sparse.csr_array((width, width))
        for experiment, outcomes in kept:
            singles = experiment.terms[:width]
            signs = design.cycles[experiment.cycle].signs(experiment.depth)[singles]
            bits = np.unpackbits(outcomes, axis=2, count=width, bitorder="little") ^ (signs < 0)
            # Centring each instance removes what its twirl, or a drift, does to all its shots.
            values = bits.astype(np.float32)
            chance = np.ones(bits.shape[1], np.float32) @ values / bits.shape[1]
            values -= chance[:, None]
            centred.append(values.reshape(-1, width))
            freedom, p = len(bits) * (bits.shape[1] - 1), chance.mean(0)
            scales.append(np.sqrt(freedom) * p * (1 - p))
            rows = (4 * experiment.cycle + np.arange(2)[:, None]) * len(design.terms) + singles
            shared: Sparse = sum(
                m @ sparse.diags_array(fit.rates) @ m.T for m in (design.pieces[r] for r in rows)
            )
            signal = sparse.diags_array(1 - 2 * p)
            predicted += (
                signal
                @ (2 * experiment.depth * shared).minimum(20).expm1()
                @ signal
                * (freedom / 4)
            )
        pairs = _excesses(np.concatenate(centred), np.array(scales), predicted.tocsr(), threshold)
        known = set(design.supports)
        if found := [tuple(design.qubits[q] for q in pair) for pair in pairs if pair not in known]:
            yield (
                f"The layer {layer} has crosstalk outside the model, between qubits "
                f"{listing(found, 4)}. Values may be biased; learn with supports=[{found[0]}]."
            )


def _excesses(
    centred: Array, scales: Array, predicted: Sparse, threshold: float
) -> list[tuple[int, int]]:
    """Strongest first. It works through a few qubits at a time, to keep memory linear."""
    found = []
    for start in range(0, centred.shape[1], CHUNK):
        rows, rest = slice(start, start + CHUNK), slice(start, None)
        expected = predicted[rows, rest].toarray()
        excess = centred[:, rows].T @ centred[:, rest] - expected
        variance = (
            1.2 * scales[:, rows].T @ scales[:, rest]
            + 2 * abs(expected)
            + (0.1 * expected) ** 2
            + 1
        )
        score = np.triu(
            2 * (np.sqrt(variance + excess.clip(0)) - np.sqrt(variance)), 1
        )  # safe for rare counts
        found += [
            (-score[a, b], start + a, start + b) for a, b in np.argwhere(score > threshold).tolist()
        ]
    return [(a, b) for _, a, b in sorted(found)]


def mirror(design: Design, layer: int, rng: np.random.Generator) -> Circuit:
    """A random Clifford circuit of this layer and the next, then its inverse. No fit uses it."""
    cycles = [design.cycles[2 * ((layer + step) % len(design.layers))] for step in (0, 1, 0)]
    choices = np.array([gates.exact_unitary(clifford) for clifford in gates.local_cliffords()])
    there = choices[rng.integers(len(choices), size=(len(cycles), len(design.qubits)))]
    fixes = np.array([cycle.correction for cycle in cycles])
    # U⁻¹ is C U C up to a Pauli, and the Paulis change nothing but signs.
    back = there.conj().swapaxes(-1, -2) @ fixes
    back[1:] = fixes[:-1] @ back[1:]
    slots = np.concatenate([there, fixes[-1:], back[::-1]])
    return Circuit(design.qubits, tuple(cycle.layer for cycle in cycles + cycles[::-1]), slots)


def failed_predictions(
    design: Design, fit: Fit, runs: Sequence[tuple[Batch, Array]]
) -> Iterator[str]:
    """Compare the parities of the `mirror` circuits with the model's."""
    start = design.readout.as_letter(Z)
    for batch, bits in runs:
        circuit, paulis, odd = batch.circuit, start, np.zeros(len(start), int)
        rows = design.end_rows(start, start)
        for time, (images, signs) in enumerate(
            zip(*gates.local_action(rotations_of(circuit)), strict=True)
        ):
            odd += signs[paulis.qubits, paulis.letters].sum(1, dtype=int)
            paulis = Paulis(paulis.qubits, images[paulis.qubits, paulis.letters])
            if time < len(circuit.layers):
                rows += design.layer_rows(design.layers.index(circuit.layers[time]), paulis)
                paulis, changed = actions_of(circuit)[time].sparse(paulis)
                odd += changed
        seen, f = (
            Parities.of(batch, bits, start, sign_of(odd)),
            np.exp(-2 * (rows @ fit.rates)),
        )
        variance = np.maximum((1 - f**2) / seen.shots, spread(seen.deviations.T) ** 2)
        variance += (2 * f * spread((rows @ fit.deviations.T).T)) ** 2 + (4 / seen.shots) ** 2
        scores = abs(seen.mean - f) / np.sqrt(variance)
        if count := np.count_nonzero(scores > _threshold(len(runs) * len(scores)) + 0.3):
            yield (
                "The model fails to predict a test circuit of the layers "
                f"{listing(circuit.unique_layers)} "
                f"on qubits {_qubits(design, np.argsort(-scores)[:count])}, by {scores.max():.0f} "
                "standard errors. Values may be biased."
            )


def movements(old: Noise, new: Noise) -> Iterator[str]:
    """Layers whose total rate, or one of whose fidelity pairs, has changed. Neither has a gauge."""
    for layer in new.layers:
        totals = [
            (m.layers[layer].rates.sum(), spread(m.layers[layer].replicas.sum(1)))
            for m in (old, new)
        ]
        decays = [model.provenance.decays[layer] for model in (old, new)]
        before, after = (
            (np.append(d.measured, total), np.append(d.measured_error + 1e-5, error))
            for d, (total, error) in zip(decays, totals, strict=True)
        )
        scores = abs(after[0] - before[0]) / np.hypot(after[1], before[1]).clip(1e-12)
        if scores.max() > _threshold(len(new.layers) * len(scores)) + 1:
            yield (
                f"The noise of the layer {layer} moved between two learning runs: γ went from "
                f"{old.layers[layer].gamma:.4f} to {new.layers[layer].gamma:.4f}. Instances run in between "
                "may be biased; relearn more often (relearn=)."
            )
