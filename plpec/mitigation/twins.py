"""Clifford twins: circuits like the user's whose values are known, run among its instances.

A twin follows one Pauli path of a term, drawn by its squared amplitudes. Each one-qubit gate is
replaced by the nearest Clifford that takes that path, so the twin has the same template and the
value ±1. Inserted Paulis would only change its sign, so it is run without them, and its outcome is
compared with what the model and the readout calibration predict. That tests all that the value
rests on, at a lower variance.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from plpec.arrays import Floats, Letters, Mask, PackedBits, Unitaries
from plpec.execution.batch import Batch, parity_means, twirled
from plpec.execution.costs import Load
from plpec.execution.experiment import Experiment
from plpec.ir import gates
from plpec.ir.circuit import Circuit, bits_per_shot, measured_in, rotations_of
from plpec.ir.dynamic import deferred, dynamic_layers
from plpec.ir.layer import action, axes_of, clifford_form
from plpec.ir.pauli import X, Z, flips, sign_of
from plpec.mitigation.angles import with_corrected_angles
from plpec.mitigation.estimators.base import Estimator
from plpec.mitigation.size import batch_size
from plpec.paths.cones import ANTICOMMUTE
from plpec.statistics import spread, student_excess


@functools.cache
def _cliffords() -> tuple[Unitaries, Floats]:
    """The 24 one-qubit Cliffords, and their Bloch rotations."""
    unitaries = np.array([gates.exact_unitary(each) for each in gates.local_cliffords()])
    return unitaries, gates.bloch(unitaries).round()


def twin_of(circuit: Circuit, term: Letters, rng: np.random.Generator) -> Circuit:
    """A circuit with the same layers and Clifford slots, after which the term is ±1."""
    unitary = deferred(circuit)
    starts_in_z = np.zeros(unitary.circuit.slots.shape[:2], bool)
    starts_in_z[0] = True
    for time, layer in dynamic_layers(circuit).items():
        starts_in_z[unitary.times[time + 1], layer.measured + layer.resets] = True
    slots = _clifford_slots(unitary.circuit, term, starts_in_z, rng)
    return replace(circuit, slots=slots[unitary.times, : len(circuit.qubits)])


def _clifford_slots(
    circuit: Circuit, term: Letters, starts_in_z: Mask, rng: np.random.Generator
) -> Unitaries:
    """`starts_in_z` marks the (slots, qubits) before which X and Y have no value."""
    unitaries, cliffords = _cliffords()
    slots = np.empty_like(circuit.slots)
    columns, after = np.arange(len(circuit.qubits)), _padded(term, circuit)
    for time in reversed(range(len(circuit.slots))):
        rotations, is_on_path = rotations_of(circuit)[time], after > 0
        chances = np.cumsum(rotations[columns, after.clip(X) - X] ** 2, axis=1)
        drawn = X + (rng.random((len(columns), 1)) > chances[:, :2]).sum(1)
        before = np.where(is_on_path, np.where(starts_in_z[time], Z, drawn), 0).astype(np.uint8)
        if time:
            before = _commuting_with_rotations(circuit, time - 1, before)
        follows = (cliffords[:, after.clip(X) - X, before.clip(X) - X] != 0) | ~is_on_path
        nearness = np.einsum("cij,qij->cq", cliffords, rotations)
        slots[time] = unitaries[np.where(follows, nearness, -np.inf).argmax(0)]
        if time:
            layer = action(clifford_form(circuit.layers[time - 1]), circuit.qubits)
            after = layer.inverse.dense(before)
    return slots


def _padded(letters: Letters, circuit: Circuit) -> Letters:
    """With the identity on the further columns of a deferred circuit."""
    return np.pad(letters, (0, len(circuit.qubits) - len(letters)))


def _commuting_with_rotations(circuit: Circuit, time: int, letters: Letters) -> Letters:
    """A rotation would split a path that anticommutes with it, so there the path takes its axis."""
    axes = axes_of(circuit.layers[time]).on(circuit.qubits)
    anticommutes = ANTICOMMUTE[letters[axes.qubits], axes.letters]
    changed = anticommutes & (anticommutes.sum(1) % 2 == 1)[:, None]
    letters[axes.qubits[changed]] = axes.letters[changed]
    return letters


def _path_of(circuit: Circuit, measured: Letters) -> tuple[int, list[Letters]]:
    """A twin's value, and its path at preparation and before each layer."""
    unitary = deferred(circuit)
    twin, measured = unitary.circuit, _padded(measured, unitary.circuit)
    images, signs = gates.local_action(rotations_of(twin).swapaxes(-1, -2))
    columns, letters, negations, path = np.arange(len(measured)), measured, 0, []
    for time in reversed(range(len(twin.slots))):
        negations += int(signs[time, columns, letters].sum())
        letters = images[time, columns, letters]
        if time:
            layer = action(clifford_form(twin.layers[time - 1]), twin.qubits).inverse
            of_gates = layer.sign[columns, 4 * letters + letters[layer.partner]]
            negations += int(of_gates[columns < layer.partner].sum())
            letters = layer.dense(letters)
        path.append(letters)
    assert not flips(letters).any(), "the path of a twin starts in the prepared state"
    prepared, *before_steps = reversed(path)
    return int(sign_of(np.array(negations))), [
        prepared,
        *(before_steps[t] for t in unitary.times[:-1]),
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class TwinExperiment(Experiment):
    """Twirled instances of one random twin of a term."""

    TAG: ClassVar[str] = "twin"
    estimator: Estimator
    run: int
    model: int
    term: int  # its place among the problem's terms

    @property
    def letters(self) -> Letters:
        problem = self.estimator.problem
        term = problem.grouping.terms[self.term : self.term + 1]
        return np.asarray(term.dense(bits_per_shot(problem.circuit))[0])

    @property
    def batch_size(self) -> int:
        """Each batch is another twin."""
        return batch_size(self.estimator.problem.circuit, self.shots)

    @property
    def load(self) -> Load:
        one, batches = self.estimator.load, -(-self.instances // self.batch_size)
        return replace(
            one, instances=self.instances, shots=self.shots, generic_slots=0, batches=batches
        )

    def draw(self, rng: np.random.Generator) -> Batch:
        twin = twin_of(self.estimator.problem.circuit, self.letters, rng)
        asked = with_corrected_angles(twin, self.estimator.cancellation.noise)
        return twirled(
            measured_in(asked, self.letters[: len(asked.qubits)]), self.instances, self.shots, rng
        )

    def settings(self) -> dict[str, Any]:
        return {"run": self.run, "model": self.model, "term": self.term}

    @classmethod
    def restored(cls, stored: Mapping[str, Any], estimator: Estimator) -> "TwinExperiment":
        keys = "run", "model", "term", "instances", "shots"
        return cls(estimator=estimator, **{key: stored[key] for key in keys})


@dataclass(frozen=True, eq=False)
class Twin:
    """What one twin showed."""

    experiment: TwinExperiment
    outcomes: Floats  # each instance's mean, with the sign of the ideal value taken out
    met: Floats  # for each distinct rate, how often its generator anticommutes with the path

    @classmethod
    def of(cls, experiment: TwinExperiment, batch: Batch, bits: PackedBits) -> "Twin":
        estimator, term = experiment.estimator, experiment.term
        measured = np.where(experiment.letters > 0, Z, 0).astype(np.uint8)
        value, path = _path_of(batch.circuit, measured)
        letters, met = iter(path), []
        for site in estimator.cancellation.sites:
            here = np.zeros_like(path[0]) if site.is_inside_gates else next(letters)
            met.append(ANTICOMMUTE[here[site.paulis.qubits], site.paulis.letters].sum(1) % 2)
        outcomes = parity_means(batch, bits, estimator.grouping.terms[term : term + 1])[:, 0]
        by_rate = estimator.cancellation.repeats.T @ np.concatenate(met)
        return cls(experiment, value * outcomes, np.asarray(by_rate))

    def predicted(self, rate_errors: Floats) -> "Prediction":
        estimator, term = self.experiment.estimator, self.experiment.term
        cancellation = estimator.cancellation
        rates = np.concatenate([site.rates for site in cancellation.distinct])
        calibrated = cancellation.prepared_parities[[term]].toarray()[0]
        exponents = 2 * (self.met @ rate_errors - calibrated @ rate_errors[: len(calibrated)])
        shift = exponents.mean() if estimator.noise_of_run.provenance.has_shift else 0
        fidelity = estimator.parity_factors()[term] * np.exp(shift - 2 * self.met @ rates)
        return Prediction(self, float(fidelity), exponents - shift)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A twin's mean outcome by the model."""

    twin: Twin
    fidelity: float
    deviations: Floats  # relative, under the model's replicas


def predictions_of(twins: Sequence[Twin]) -> list[Prediction]:
    estimators = {twin.experiment.estimator for twin in twins}
    rate_errors = {each: each.cancellation.rate_errors(each.during) for each in estimators}
    return [twin.predicted(rate_errors[twin.experiment.estimator]) for twin in twins]


def discrepancy(predictions: Sequence[Prediction]) -> tuple[float, float]:
    """By what share the twins' outcomes exceed their predictions, and the error of that share."""
    twins = [each.twin for each in predictions]
    fidelities = np.array([each.fidelity for each in predictions])
    instances = np.array([len(twin.outcomes) for twin in twins])
    shots = np.array([twin.experiment.shots for twin in twins])

    # A least-squares factor between the outcomes and their predictions.
    weights = fidelities * shots / (instances * shots * fidelities**2).sum()  # of each instance
    pairs = zip(twins, fidelities, strict=True)
    residuals = np.concatenate([twin.outcomes - fidelity for twin, fidelity in pairs])
    share = np.repeat(weights, instances) @ residuals
    scatter = np.repeat(weights, instances) * (residuals - share * fidelities.repeat(instances))
    of_shots = (
        instances * weights**2 * (1 - fidelities.clip(max=1) ** 2 + 4 / shots) / shots
    ).sum()
    variance = max(scatter @ scatter, of_shots) * (1 + student_excess(instances.sum())) ** 2

    parts = weights * instances * fidelities  # each twin's part in the factor; they sum to 1
    of_model = spread(parts @ np.array([each.deviations for each in predictions]))
    return float(share), float(np.sqrt(variance + of_model**2 + _of_calibration(twins, parts)))


def _of_calibration(twins: list[Twin], parts: Floats) -> float:
    """The variance from the readout. Terms that share a calibration count as fully correlated."""
    errors: dict[Estimator, float] = {}
    for twin, part in zip(twins, parts, strict=True):
        estimator, term = twin.experiment.estimator, twin.experiment.term
        tally = estimator.parities
        error = np.sqrt(tally.variances()[term]) / tally.mean[term]
        errors[estimator] = errors.get(estimator, 0) + part * error
    return float(sum(error**2 for error in errors.values()))
