"""Does the device obey the model? Each check errs at most about once in 200 runs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from plpec.arrays import Floats, Integers, Mask, PackedBits, Sparse
from plpec.errors import listing, qubit_listing
from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import Circuit, actions_of, has_clifford_layers, rotations_of
from plpec.ir.layer import Layer, angles_of, is_clifford_layer, is_dynamic, rotations_in
from plpec.ir.pauli import Paulis, Z, sign_of
from plpec.learning.angles import SETTINGS, Phases, angle_experiments
from plpec.learning.checks import dynamic
from plpec.learning.checks.unechoed import predicted, tested_parities, unechoed
from plpec.learning.design import Design
from plpec.learning.dynamic import along_paths
from plpec.learning.fit.parities import Parities
from plpec.learning.fit.rates import Fit
from plpec.noise.model import Noise, OverRotation
from plpec.statistics import FALSE_ALARM, spread, threshold

CLEAR_SIGNAL = 4  # standard errors from zero; a parity below that tells no rate
# Scores have heavier tails than a normal law, since their errors are estimates. In standard errors:
MIRROR_MARGIN = 0.3
MOVEMENT_MARGIN = 1  # more, as a pair's error rests on few instances in both runs
ANTICOMMUTING = 2 / 3  # of the letters that a random one-qubit Pauli meets
MIRROR_LAYERS = 6  # three, and their inverses
MIN_FIDELITY_ERROR = 1e-5  # a pair that showed no error at all is still not known exactly


def _qubits(design: Design, supports: Iterable[int]) -> str:
    return qubit_listing(design.qubits[k] for s in supports for k in design.supports[s])


def lost_qubits(design: Design, fit: Fit) -> Mask:
    """(layers, qubits): where a parity is gone by depth 2, or by the shallowest depth run."""
    seen, labels = fit.parities, fit.labels
    lost = np.zeros((len(design.layers), len(design.qubits)), bool)
    for k, layer in enumerate(design.layers):
        noisy = (labels.depth > 0) & (labels.layer == k)
        if rotations_in(layer):  # at odd depth the signal is small even without noise
            noisy &= labels.depth % 2 == 0
        rows = noisy & (labels.depth <= max(2, labels.depth[noisy].min()))
        total = np.bincount(labels.term[rows], (seen.mean * seen.shots)[rows], len(design.terms))
        shots = np.bincount(labels.term[rows], seen.shots[rows], len(design.terms))
        is_lost = total < CLEAR_SIGNAL * np.sqrt(shots)
        lost[k] = is_lost[: len(design.singles)].reshape(-1, 3).any(1)
    return lost


def lost_signals(design: Design, lost: Mask) -> Iterator[str]:
    """One warning for all the layers that have the same `lost_qubits`."""
    layers_of = defaultdict(list)
    for layer, is_lost in zip(design.layers, lost, strict=True):
        if is_lost.any():
            layers_of[tuple(compress(design.qubits, is_lost))].append(layer)
    for qubits, layers in layers_of.items():
        yield (
            f"In the {'layer' if len(layers) == 1 else 'layers'} {listing(layers, 3)}, the signal "
            f"on {qubit_listing(qubits)} has decayed to nothing at the shallowest depth, so the "
            "rates are unreliable there and on the neighbours. "
            "Avoid these qubits, or learn with shallower depths and more shots."
        )


def misfits(design: Design, fit: Fit) -> Iterator[str]:
    """Warn of each layer that fails a χ² test on some support."""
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
                f"The layer {layer} does not fit the model on {_qubits(design, worst)} "
                f"(χ² per point {score.max():.1f}): its decay is not exponential, or its noise "
                f"drifts or has terms that the model lacks{doubt}{_twirl_doubt(layer)}. "
                "Values may be biased."
            )


def _twirl_doubt(layer: Layer) -> str:
    """Name a further cause of a misfit: only a Clifford layer's twirl leaves pure Pauli noise."""
    return "" if is_clifford_layer(layer) else ", or what twirling leaves of it is not Pauli enough"


def unseen_circuit(design: Design, layer: int, rng: np.random.Generator) -> Circuit:
    """Draw a circuit that tests the layer's model, and that no fit uses."""
    if is_dynamic(design.layers[layer]):
        return dynamic.repeats(design, layer, MIRROR_LAYERS, rng)
    if not is_clifford_layer(design.layers[layer]):
        return unechoed(design, layer, MIRROR_LAYERS, rng)
    return _mirror(design, layer, rng)


def _mirror(design: Design, layer: int, rng: np.random.Generator) -> Circuit:
    """A random Clifford circuit of this layer and the next Clifford one, then its inverse."""
    cliffords = [
        k
        for k, each in enumerate(design.layers)
        if is_clifford_layer(each) and not is_dynamic(each)
    ]
    following = cliffords[(cliffords.index(layer) + 1) % len(cliffords)]
    cycles = [design.cycles[k][0] for k in (layer, following, layer)]  # any variant would do
    choices = np.array([gates.exact_unitary(clifford) for clifford in gates.local_cliffords()])
    there = choices[rng.integers(len(choices), size=(len(cycles), len(design.qubits)))]
    fixes = np.array([cycle.correction for cycle in cycles])
    # U⁻¹ is C U C up to a Pauli, and the Paulis change nothing but signs.
    back = there.conj().swapaxes(-1, -2) @ fixes
    back[1:] = fixes[:-1] @ back[1:]
    slots = np.concatenate([there, fixes[-1:], back[::-1]])
    return Circuit(design.qubits, tuple(cycle.layer for cycle in cycles + cycles[::-1]), slots)


@dataclass(frozen=True, eq=False)
class _Prediction:
    """What the model says of a test circuit's parities."""

    parities: Paulis
    signs: Integers  # that the data are to be multiplied by
    values: Floats
    errors: Floats
    by_qubit: Integers  # (places, parities): those that would show an error on a qubit or a pair


def predictions(
    design: Design,
    fit: Fit,
    over_rotations: Mapping[int, OverRotation],
    runs: Sequence[tuple[Batch, PackedBits]],
) -> tuple[list[str], float | None]:
    """Compare the parities of each `unseen_circuit` with the model's.

    Returns the failures, and the blind spot: the rate of an error outside the model, on a typical
    qubit in each layer, that would only just have been caught.
    """
    failures, unseen = [], []
    rates, deviations = _unbiased(fit)
    limit = threshold(len(runs) * len(design.supports)) + MIRROR_MARGIN
    for batch, bits in runs:
        layers = batch.circuit.unique_layers
        if not has_clifford_layers(batch.circuit):
            over = over_rotations[design.layers.index(layers[0])]
            model = _of_unechoed(design, batch.circuit, rates, deviations, over)
        else:
            model = _of_clifford(design, batch.circuit, rates, deviations)
        outcomes = batch, bits
        if batch.circuit.is_dynamic:
            outcomes = along_paths(batch, bits, dynamic.paths_in(batch.circuit))
        seen, f = Parities.of(*outcomes, model.parities, model.signs), model.values
        of_data = np.maximum((1 - f**2) / seen.shots, spread(seen.deviations.T) ** 2)
        of_two_flips = (4 / seen.shots) ** 2  # so that a stray shot or two raises no alarm
        errors = np.sqrt(of_data + (model.errors**2 + of_two_flips))
        scores = abs(seen.mean - f) / errors
        per_rate = 2 * abs(f) * MIRROR_LAYERS * ANTICOMMUTING  # how far such an error moves it
        sharpest = (per_rate / errors)[model.by_qubit].max(1)
        unseen.append(float(np.median(limit / sharpest.clip(limit))))
        worst = np.argsort(-scores)[: np.count_nonzero(scores > limit)]
        if len(worst):
            qubits = (q for term in design.named(model.parities[worst]) for q, _ in term)
            cause = ""
            if not has_clifford_layers(batch.circuit):
                cause = " What twirling leaves may not be Pauli enough."
            failures.append(
                f"The model fails to predict a test circuit of the layers {listing(layers)} on "
                f"{qubit_listing(qubits)}, by {scores.max():.0f} standard errors.{cause} "
                "Values may be biased."
            )
    return failures, max(unseen, default=None)


def _unbiased(fit: Fit) -> tuple[Floats, Floats]:
    """Return the rates and their deviations, less the positivity bias of a small run."""
    shift = fit.deviations.mean(0) if fit.has_shift else 0
    return fit.rates - shift, fit.deviations - shift


def unsteady_angles(
    design: Design, fit: Fit, over_rotations: Mapping[int, OverRotation], phases: Phases
) -> Iterator[str]:
    """Warn where repeats without an echo decay faster than the model predicts.

    Only their phase is fitted, so their amplitude is an independent test.
    """
    rates, deviations = _unbiased(fit)
    models = np.vstack([rates, rates + deviations])
    limit = threshold(sum(len(over.angles) for over in over_rotations.values())) + MOVEMENT_MARGIN
    for k, over in over_rotations.items():
        layer, depth = design.layers[k], phases.depths(k)[-1]
        angles = np.tile(angles_of(layer) + over.angles, (len(models), 1))
        z = np.zeros(angles.shape, complex)
        for straight in angle_experiments(design, k, depth, instances=1, shots=1):
            parities = predicted(design, straight.circuit, models, angles)
            alone, _, both = parities.reshape(len(models), -1, 3)[:, : len(over.angles)].T
            z += SETTINGS[straight.start, straight.end] * (alone + both).T / 2
        expected, seen = abs(z[0]), phases.signal(k, depth)
        scatter = spread((abs(seen.mean[:, None] + seen.deviations) - abs(seen.mean[:, None])).T)
        variances = np.maximum(seen.variance, scatter**2) + spread(abs(z[1:]) - expected) ** 2
        scores = (expected - abs(seen.mean)) / np.sqrt(variances)
        if scores.max() > limit:
            gate = rotations_in(layer)[scores.argmax()]
            yield (
                f"In the layer {layer}, repeats of {gate} without an echo fade "
                f"faster than the model predicts, by {scores.max():.0f} standard errors: its "
                "angle may be unsteady, and its noise not Pauli enough. Values may be biased."
            )


def _of_clifford(
    design: Design, circuit: Circuit, rates: Floats, deviations: Floats
) -> _Prediction:
    """Predict a Clifford test circuit's parity on each support, single qubits first."""
    parities = design.rows.readout.as_letter(Z)
    if circuit.is_dynamic:
        rows, signs = (
            dynamic.rows_of(design, circuit, parities),
            sign_of(np.zeros(len(parities), int)),
        )
    else:
        rows, signs = _followed(design, circuit, parities)
    f = np.exp(-2 * np.asarray(rows @ rates))
    errors = 2 * f * spread((rows @ deviations.T).T)
    return _Prediction(parities, signs, f, errors, np.arange(len(design.qubits))[:, None])


def _of_unechoed(
    design: Design, circuit: Circuit, rates: Floats, deviations: Floats, over: OverRotation
) -> _Prediction:
    (layer,) = circuit.unique_layers
    assert over.deviations is not None
    angles = angles_of(layer) + over.angles
    (values,) = predicted(design, circuit, rates[None], angles[None])
    replicas = predicted(design, circuit, rates + deviations, angles + over.deviations)
    parities, by_gate = tested_parities(design, layer), np.arange(len(values)).reshape(-1, 3)
    return _Prediction(
        parities, np.ones(len(values), int), values, spread(replicas - values), by_gate
    )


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
    """Warn of layers whose total rate or fidelity pairs have changed. Both are gauge invariant."""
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
