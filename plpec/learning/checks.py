"""Does the device obey the model? Each check errs at most about once in 200 runs."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from plpec.arrays import Floats, Integers, PackedBits, Sparse
from plpec.errors import listing
from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.layer import Layer
from plpec.ir.pauli import Paulis, Z, sign_of
from plpec.learning.design import Design
from plpec.learning.fit import Fit
from plpec.learning.parities import Parities
from plpec.noise.model import Noise
from plpec.statistics import spread

FALSE_ALARM = 0.005  # for each check, shared among all its tests
CLEAR_SIGNAL = 4  # standard errors from zero; a parity below that tells no rate
# Scores have heavier tails than a normal law, since their errors are estimates. In standard errors:
MIRROR_MARGIN = 0.3
MOVEMENT_MARGIN = 1  # more, as a pair's error rests on few instances in both runs
ANTICOMMUTING = 2 / 3  # of the letters that a random one-qubit Pauli meets
MIRROR_LAYERS = 6  # three, and their inverses
MIN_FIDELITY_ERROR = 1e-5  # a pair that showed no error at all is still not known exactly


def threshold(tests: float) -> float:
    """The standard errors that any of so many normal scores passes with chance FALSE_ALARM."""
    from scipy.special import ndtri

    return -float(ndtri(FALSE_ALARM / (2 * max(tests, 1))))


def _qubits(design: Design, supports: Iterable[int]) -> str:
    return listing(dict.fromkeys(design.qubits[k] for s in supports for k in design.supports[s]))


def lost_signals(design: Design, fit: Fit) -> Iterator[str]:
    """Qubits with a parity that is gone by depth 2, or by the shallowest depth run."""
    seen, labels = fit.parities, fit.labels
    noisy = labels.depth > 0
    shallow = noisy & (labels.depth <= max(2, labels.depth[noisy].min()))
    for k, layer in enumerate(design.layers):
        rows = shallow & (labels.layer == k)
        total = np.bincount(labels.term[rows], (seen.mean * seen.shots)[rows], len(design.terms))
        shots = np.bincount(labels.term[rows], seen.shots[rows], len(design.terms))
        is_lost = total < CLEAR_SIGNAL * np.sqrt(shots)
        lost = np.flatnonzero(is_lost[: len(design.singles)])
        if len(lost):
            yield (
                f"In the layer {layer}, the signal on qubits "
                f"{_qubits(design, design.support_of[lost])} has "
                "decayed to nothing at the shallowest depth, so their rates are unreliable. "
                "Avoid these qubits, or learn with shallower depths and more shots."
            )


def misfits(design: Design, fit: Fit) -> Iterator[str]:
    """χ² for each layer and support."""
    from scipy.special import chdtrc

    doubt = "" if design.method == "joint" else f', or breaks what "{design.method}" assumes'
    shape = len(design.layers), len(design.supports)
    group = np.ravel_multi_index((fit.labels.layer, design.support_of[fit.labels.term]), shape)
    squares = np.bincount(group, fit.residuals**2)
    counts = np.bincount(group)
    bad = chdtrc(counts, squares) < FALSE_ALARM / len(counts)
    scores = np.where(bad, squares / counts, 0).reshape(shape)
    for layer, score in zip(design.layers, scores, strict=True):
        if score.any():
            worst = np.argsort(-score)[: np.count_nonzero(score)]
            yield (
                f"The layer {layer} does not fit the model on qubits {_qubits(design, worst)} "
                f"(χ² per point {score.max():.1f}): its decay is not exponential, or its noise "
                f"drifts or has terms that the model lacks{doubt}. Values may be biased."
            )


def mirror(design: Design, layer: int, rng: np.random.Generator) -> Circuit:
    """A random Clifford circuit of this layer and the next, then its inverse. No fit uses it."""
    following = (layer + 1) % len(design.layers)
    cycles = [design.cycles[k][0] for k in (layer, following, layer)]  # any variant would do
    choices = np.array([gates.exact_unitary(clifford) for clifford in gates.local_cliffords()])
    there = choices[rng.integers(len(choices), size=(len(cycles), len(design.qubits)))]
    fixes = np.array([cycle.correction for cycle in cycles])
    # U⁻¹ is C U C up to a Pauli, and the Paulis change nothing but signs.
    back = there.conj().swapaxes(-1, -2) @ fixes
    back[1:] = fixes[:-1] @ back[1:]
    slots = np.concatenate([there, fixes[-1:], back[::-1]])
    return Circuit(design.qubits, tuple(cycle.layer for cycle in cycles + cycles[::-1]), slots)


def predictions(
    design: Design, fit: Fit, runs: Sequence[tuple[Batch, PackedBits]]
) -> tuple[list[str], float | None]:
    """Compare the parities of the `mirror` circuits, one on each support, with the model's.

    Returns the failures, and the blind spot: the rate of an error outside the model, on a typical
    qubit in each layer, that would only just have been caught.
    """
    failures, unseen = [], []
    shift = fit.deviations.mean(0) if fit.has_shift else 0
    parities = design.rows.readout.as_letter(Z)
    limit = threshold(len(runs) * len(parities)) + MIRROR_MARGIN
    for batch, bits in runs:
        rows, signs = _followed(design, batch.circuit, parities)
        seen = Parities.of(batch, bits, parities, signs)
        f = np.exp(-2 * np.asarray(rows @ (fit.rates - shift)))
        of_data = np.maximum((1 - f**2) / seen.shots, spread(seen.deviations.T) ** 2)
        of_model = (2 * f * spread((rows @ (fit.deviations - shift).T).T)) ** 2
        of_two_flips = (4 / seen.shots) ** 2  # so that a stray shot or two raises no alarm
        errors = np.sqrt(of_data + (of_model + of_two_flips))
        scores = abs(seen.mean - f) / errors
        per_rate = 2 * f * MIRROR_LAYERS * ANTICOMMUTING  # how far such an error moves a parity
        unseen.append(float(np.median((limit * errors / per_rate)[: len(design.qubits)])))
        worst = np.argsort(-scores)[: np.count_nonzero(scores > limit)]
        if len(worst):
            failures.append(
                "The model fails to predict a test circuit of the layers "
                f"{listing(batch.circuit.unique_layers)} "
                f"on qubits {_qubits(design, worst)}, by {scores.max():.0f} "
                "standard errors. Values may be biased."
            )
    return failures, max(unseen, default=None)


def _followed(design: Design, circuit: Circuit, paulis: Paulis) -> tuple[Sparse, Integers]:
    """Take Paulis through a mirror circuit, back to themselves: their rows, and their signs."""
    rows = design.rows.at_ends(paulis, paulis)
    sign_changes = np.zeros(len(paulis), int)
    slot_images, slot_signs = gates.local_action(rotations_of(circuit))
    for time, (images, signs) in enumerate(zip(slot_images, slot_signs, strict=True)):
        sign_changes += signs[paulis.qubits, paulis.letters].sum(1, dtype=int)
        paulis = Paulis(paulis.qubits, images[paulis.qubits, paulis.letters])
        if time < len(circuit.layers):
            layer = design.layers.index(circuit.layers[time])
            rows = rows + design.rows.through_layer(layer, paulis)
            paulis, changed = actions_of(circuit)[time].on_paulis(paulis)
            sign_changes += changed
    return rows, sign_of(sign_changes)


def movements(old: Noise, new: Noise) -> Iterator[str]:
    """Layers whose total rate, or one of whose fidelity pairs, has changed. Neither has a gauge."""
    for layer in new.layers:
        before, before_errors = _gauge_free(old, layer)
        after, after_errors = _gauge_free(new, layer)
        scores = abs(after - before) / np.hypot(after_errors, before_errors).clip(1e-12)
        if scores.max() > threshold(len(new.layers) * len(scores)) + MOVEMENT_MARGIN:
            yield (
                f"The noise of the layer {layer} moved between two learning runs: γ went from "
                f"{old.layers[layer].gamma:.4f} to {new.layers[layer].gamma:.4f}. "
                "Instances run in between may be biased; relearn more often (relearn=)."
            )


def _gauge_free(noise: Noise, layer: Layer) -> tuple[Floats, Floats]:
    """The layer's fidelity pairs and its total rate, and their errors."""
    generators, decays = noise.layers[layer], noise.provenance.decays[layer]
    total_error = spread(generators.replicas.sum(1))
    values = np.append(decays.measured, generators.rates.sum())
    return values, np.append(decays.measured_error + MIN_FIDELITY_ERROR, total_error)
