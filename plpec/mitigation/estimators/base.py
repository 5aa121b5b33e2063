"""The estimator: it proposes experiments, takes their bits in constant memory, and gives values."""

import abc
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from plpec.arrays import Floats, Integers, Mask, PackedBits
from plpec.errors import PlpecError, qubit_listing
from plpec.execution.batch import Batch, instances_at_once, parity_means, twirled, untwirled
from plpec.execution.costs import Costs, Load
from plpec.execution.experiment import Experiment
from plpec.execution.store.job_files import Recalled
from plpec.ir.circuit import Circuit, bits_per_shot, measured_in
from plpec.ir.pauli import Paulis
from plpec.mitigation.angles import with_corrected_angles
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.drift import Responses, correction
from plpec.mitigation.estimate import Estimate, Share
from plpec.mitigation.insertions import Instances
from plpec.mitigation.problem import Problem
from plpec.mitigation.projectors import Outcomes, Projectors
from plpec.mitigation.readings import Readings
from plpec.mitigation.sensitivity import Sensitivity
from plpec.mitigation.size import Size, batch_size, side_shots
from plpec.mitigation.sparse_rows import entries_in, times_columns
from plpec.mitigation.tally import Tally, WeightedMean, widened
from plpec.mitigation.variance import Variance, expected_variance
from plpec.noise.model import Noise
from plpec.paths.surrogate import Response

CLEAN = 16  # instances with nothing inserted that the unmitigated value should have
CLEAN_SHARE = 0.25  # of a basis's instances is enough, where a precision made those few
NONE_CLEAN = 1e-4  # the chance to accept that a term has no such instance
LEAST_SIGNAL = 3  # standard errors by which a calibration must be above zero to divide by it
SMALLEST_VALUE = 1e-12  # of a projector, by which a variance is divided and multiplied again
TEMPLATES_KEPT = 4  # each keeps its table of angles

# The kinds of mitigation experiment, by their names in a run folder.
CANCELLED = "cancelled"  # PEC instances
BARE = "bare"  # twirled, with nothing inserted: for the unmitigated value
CALIBRATION = "calibration"  # no gates at all: for the readout


@dataclass(frozen=True, eq=False, kw_only=True)
class MitigationExperiment(Experiment):
    """Instances of one problem at one gain, or their readout calibration."""

    TAG: ClassVar[str] = "sampling"
    estimator: "Estimator"
    kind: str
    basis: int | None  # None for a calibration
    most: int  # instances in a batch
    run: int = 0  # counted through a call's problems, and within each through the gains
    model: int = 0  # the number of the model that its instances are drawn from
    is_pilot: bool = False

    @property
    def batch_size(self) -> int:
        return self.most

    @property
    def series(self) -> Hashable:
        """The calibration is spread among the instances, so that both see the same readout."""
        return None if self.kind == BARE else self.estimator

    @property
    def load(self) -> Load:
        one = self.estimator.calibration_load if self.basis is None else self.estimator.load
        batches = -(-self.instances // self.most)
        return replace(one, instances=self.instances, shots=self.shots, batches=batches)

    def draw(self, rng: np.random.Generator) -> Batch:
        estimator = self.estimator
        if self.basis is None:
            return twirled(estimator.cancellation.without_gates, self.instances, self.shots, rng)
        if self.kind == BARE:
            return twirled(estimator.template(self.basis), self.instances, self.shots, rng)
        return estimator.draw(self.basis, self.instances, self.shots, rng)

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "run": self.run,
            "model": self.model,
            "pilot": self.is_pilot,
            "kind": self.kind,
            "basis": self.basis,
        }
        if self.kind == CANCELLED and self.basis is not None:  # for those who read the folder
            settings["gamma"] = self.estimator.cancellation.sampled_gamma(self.basis)
        return settings


class Received(NamedTuple):
    experiment: MitigationExperiment
    batch: Batch
    bits: PackedBits


class Estimator(abc.ABC):
    """One problem's values, from instances that are drawn from one model at one gain.

    A kind of estimator says what to cancel, and how an instance's outcomes become samples whose
    mean is the value. Sizes, readout correction and error bars are common to all kinds.

    Attributes:
        tallies: For each basis, the samples of its terms.
        calibration: The terms' parities with no gates at all.
        during: The model that was learned among its instances, if one was.
        squares: For each basis and term, the sum of the instances' squared mean outcomes.
    """

    def __init__(self, problem: Problem, cancellation: Cancellation, costs: Costs) -> None:
        self.problem, self.cancellation, self.costs = problem, cancellation, costs
        self.grouping = problem.grouping
        self._templates: dict[int, Circuit] = {}
        self.during: Noise | None = None
        self._projectors = Projectors(cancellation) if self.grouping.is_projector.any() else None
        self._waiting: list[Received] = []  # for their round's calibration, if there are projectors
        self._start_tallies()

    @classmethod
    @abc.abstractmethod
    def cancel(
        cls, problem: Problem, noise: Noise, gain: float, cheapest_gauge: Callable[[], Noise]
    ) -> Cancellation:
        """What this kind of estimator cancels. It may take the model in its cheapest gauge."""

    @abc.abstractmethod
    def _samples(self, batch: Instances, outcomes: Floats) -> tuple[Floats, Integers]:
        """Each instance's sample of each term, and the number of Paulis inserted in its cone.

        These and `outcomes` are (instances, terms of the batch's basis).
        """

    @property
    @abc.abstractmethod
    def sign_noise(self) -> Floats:
        """For each term, the expected variance between instances, as a share of γ² − 1."""

    @property
    def unguessed(self) -> Mask:
        """The terms for which nothing predicts what an inserted Pauli does."""
        return np.ones(len(self.grouping.terms), bool)

    def _unseen_variances(self, basis: int) -> Floats | float:
        """For each term of the basis, a variance that the samples' scatter cannot show."""
        return 0

    def _with_one_more(
        self, batch: Instances, samples: Floats, events: Integers, terms: Integers
    ) -> Floats:
        """For events of the batch and terms of its basis, a sample of the value with that Pauli."""
        signs = np.sign(self.cancellation.inserted.rates[batch.events[events]])
        return np.asarray(signs * samples[batch.rows[events], terms])

    @functools.cached_property
    def _responses(self) -> Responses | None:
        """What the instances show of the gradient; None where that is not needed or not known."""
        cancellation = self.cancellation
        is_learned = any(site.deviations is not None for site in cancellation.distinct)
        has_own_generators = cancellation.inserted.leaders is None
        if not (self.problem.options.monitors and is_learned and has_own_generators):
            return None
        if not self.sensitivity.is_guessed.any():
            return None
        return Responses(len(self.grouping.terms), cancellation.repeats.shape[1])

    def _add_responses(self, responses: Responses, batch: Instances, samples: Floats) -> None:
        reached = self.cancellation.terms_reached[batch.basis]
        hits = entries_in(reached, batch.events)
        terms = reached.indices[hits.places]
        rates = self.cancellation.repeats.indices[batch.events[hits.picks]]
        values = self._with_one_more(batch, samples, hits.picks, terms)
        responses.add(self.grouping.groups[batch.basis][terms], rates, values)

    def correct_to(self, during: Noise) -> None:
        """Give the values as if the instances had been drawn from this model."""
        self.during = during
        self._forget_answers()

    @property
    def noise_of_run(self) -> Noise:
        return self.during or self.cancellation.noise

    @functools.cached_property
    def response(self) -> Response:
        """The surrogate's guess."""
        return self.problem.response(self.cancellation.sites)

    @functools.cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.problem, self.cancellation, self.response)

    @functools.cached_property
    def readings(self) -> Readings:
        """Without a precision to share them out by, all bases get equal instances."""
        if self.problem.generic.instances is not None:
            return Readings.of(self.grouping, self.problem.generic.instances.clip(1))
        if self.problem.options.precision is None or len(self.grouping.bases) == 1:
            return self.cancellation.even_readings
        return Readings.balanced(self.grouping, self.response.values)

    @functools.cached_property
    def expected_variance(self) -> Variance:
        return expected_variance(self.cancellation, self.response, self.readings, self.sign_noise)

    @functools.cached_property
    def load(self) -> Load:
        """The size of one shot of the circuit."""
        return Load.of(self.problem.circuit, 1, 1)

    @property
    def calibration_load(self) -> Load:
        return Load(1, 1, 0, len(self.problem.circuit.qubits), ())

    def in_given_gauge(self) -> Self:
        """The same, but with no noise moved into the readout, so that the model's own holds."""
        noise, gain = self.cancellation.noise, self.cancellation.gain
        cancellation = self.cancel(self.problem, noise, gain, lambda: noise)
        return type(self)(self.problem, cancellation, self.costs)

    def experiments(self, size: Size) -> list[MitigationExperiment]:
        """Those of `size`, after bare ones for a basis whose instances will seldom be clean."""
        circuit, shots, fewer_shots = self.problem.circuit, size.shots, side_shots(size.shots)
        new = functools.partial(MitigationExperiment, estimator=self)
        most = instances_at_once(shots, bits_per_shot(circuit))
        experiments = [
            new(kind=BARE, basis=basis, instances=instances, shots=fewer_shots, most=most)
            for basis, instances in enumerate(self._bare_instances(size))
            if self.tallies[basis].instances == 0
        ]
        new = functools.partial(new, most=batch_size(circuit, shots))
        for basis, instances in enumerate(size.bases):
            experiments.append(new(kind=CANCELLED, basis=basis, instances=instances, shots=shots))
        experiments.append(
            new(kind=CALIBRATION, basis=None, instances=size.calibration, shots=fewer_shots)
        )
        return [experiment for experiment in experiments if experiment.instances]

    def _bare_instances(self, size: Size) -> list[int]:
        """For each basis, those that make up enough instances with nothing inserted."""
        counts = []
        for instances, group in zip(size.bases, self.grouping.groups, strict=True):
            chance = math.exp(-self.cancellation.intensities[group].max())
            wanted: float = CLEAN
            if self.problem.options.precision is not None:
                wanted = min(CLEAN, CLEAN_SHARE * instances)
            fewest = 1 if instances and (1 - chance) ** instances > NONE_CLEAN else 0
            lacking = math.ceil(max(wanted - instances * chance, 0))
            counts.append(lacking if wanted == CLEAN else max(lacking, fewest))
        if self.problem.rows.unchosen:  # strings are chosen from shots that stay out of the values
            return [max(count, CLEAN) for count in counts]
        return counts

    def template(self, basis: int) -> Circuit:
        """The circuit as the device is asked for it, measured in that basis."""
        if basis not in self._templates:
            if len(self._templates) == TEMPLATES_KEPT:
                del self._templates[next(iter(self._templates))]
            asked = with_corrected_angles(self.problem.circuit, self.cancellation.noise)
            self._templates[basis] = measured_in(asked, self.grouping.bases[basis])
        return self._templates[basis]

    def draw(self, basis: int, instances: int, shots: int, rng: np.random.Generator) -> Instances:
        batch = twirled(self.template(basis), instances, shots, rng)
        return self.cancellation.inserted.draw(batch, basis, self.cancellation.sampled[basis], rng)

    def _start_tallies(self) -> None:
        terms = len(self.grouping.terms)
        self.tallies = [Tally(len(group)) for group in self.grouping.groups]
        self.calibration = Tally(terms)
        self.squares = [np.zeros(len(group)) for group in self.grouping.groups]
        self._clean_sums = np.zeros(terms)  # of the outcomes with nothing inserted in the cone
        self._clean_counts = np.zeros(terms)
        if self._projectors is not None:
            self._projectors.clear()
        self._forget_answers()

    def _forget_answers(self) -> None:
        """The readout factors and the estimate are kept until more bits arrive."""
        self._readout: Floats | None = None
        self._estimate: Estimate | None = None

    def clear(self) -> None:
        """Forget the outcomes, as after a pilot."""
        self._start_tallies()

    @property
    def instances(self) -> int:
        return sum(tally.instances for tally in self.tallies) + self.calibration.instances

    @property
    def is_complete(self) -> bool:
        """Whether each basis and the calibration have a scatter to show. The cap may prevent it."""
        return all(tally.instances > 1 for tally in (*self.tallies, self.calibration))

    def size(self, shots: int) -> Size:
        """The instances that it has received."""
        bases = tuple(tally.instances for tally in self.tallies)
        return Size(bases, self.calibration.instances, shots)

    def receive(self, experiment: MitigationExperiment, batch: Batch, bits: PackedBits) -> None:
        if experiment.kind == CANCELLED and experiment.basis is not None:
            batch = _as_instances(batch, experiment.basis)
        if self._projectors is None:
            means = parity_means(batch, bits, self._terms_of(experiment))
            self._add(experiment, batch, Outcomes(means, means**2, means))
            return
        if experiment.basis is None:
            self._projectors.calibrate(batch, bits)
        last_slot = replace(
            batch, before=batch.before[:, -1:].copy(), after=batch.after[:, -1:].copy()
        )
        self._waiting.append(Received(experiment, last_slot, bits))

    def _terms_of(self, experiment: MitigationExperiment) -> Paulis:
        if experiment.basis is None:
            return self.grouping.on_qubits
        return self.grouping.terms[self.grouping.groups[experiment.basis]]

    def end_round(self) -> None:
        """Take in the batches that have waited for the readout's calibration."""
        projectors = self._projectors
        if projectors is None or not self._waiting or projectors.parities.instances < 2:
            return
        if self.problem.rows.unchosen:
            self.problem.choose_strings(_outside_the_mean(self._waiting))
        for experiment, batch, bits in self._waiting:
            means = parity_means(batch, bits, self._terms_of(experiment))
            of_paulis = Outcomes(means, means**2, means)
            self._add(
                experiment,
                batch,
                projectors.within(of_paulis, experiment.basis, self.problem.factors, batch, bits),
            )
        self._waiting = []

    def _add(self, experiment: MitigationExperiment, batch: Batch, outcomes: Outcomes) -> None:
        self._forget_answers()
        basis = experiment.basis
        if basis is None:
            self.calibration.add(outcomes.means, batch.shots)
            return
        group = self.grouping.groups[basis]
        clean = np.ones(outcomes.means.shape, bool)
        if isinstance(batch, Instances):
            samples, inserted = self._samples(batch, outcomes.means)
            if self._responses is not None:
                self._add_responses(self._responses, batch, samples)
            self.tallies[basis].add(samples, batch.shots)
            self.squares[basis] += outcomes.squares.sum(0)
            clean &= inserted == 0
        self._clean_sums[group] += np.where(clean, outcomes.raw, 0).sum(0)
        self._clean_counts[group] += clean.sum(0)

    @property
    def parities(self) -> Tally:
        """The calibration's parity on each term's qubits."""
        return self.calibration if self._projectors is None else self._projectors.parities

    def readout_doubts(self) -> list[str]:
        return [] if self._projectors is None else self._projectors.doubts()

    def parity_factors(self) -> Floats:
        """What readout multiplies each of those parities by."""
        prepared = self.cancellation.prepared_parities @ self.cancellation.sites[0].rates
        return np.asarray(self.parities.mean * np.exp(2 * np.asarray(prepared)))

    def unresolved(self, sigmas: float) -> Mask:
        """The terms whose calibration is not yet clear of zero."""
        return self.calibration.mean <= sigmas * np.sqrt(self.calibration.variances())

    def readout_factors(self) -> Floats:
        """What readout multiplies each term by: its calibration, without the preparation's part."""
        if self._readout is None:
            self._readout = self._readout_factors()
        return self._readout

    def _readout_factors(self) -> Floats:
        lost = self.unresolved(LEAST_SIGNAL)
        if lost.any():
            term = next(iter(self.grouping.on_qubits[lost]))
            qubits = [self.problem.circuit.qubits[column] for column, _ in term]
            raise PlpecError(
                f"The readout of {qubit_listing(qubits)} leaves no signal to correct "
                f"({self.calibration.mean[lost][0]:.2g}). Use other qubits, a lighter observable, "
                "or more shots."
            )
        return np.where(self.grouping.is_projector, self.calibration.mean, self.parity_factors())

    def term_values(self) -> Floats:
        means = np.zeros(len(self.grouping.terms))
        readings = self.readings
        for basis, group in enumerate(self.grouping.groups):
            means[group] += readings.shares[basis] * self.tallies[basis].mean
        return means / self.readout_factors()

    def with_model_error(self, values: Floats) -> tuple[Floats, Floats]:
        """As `Sensitivity` has it. Rates that were given have no error, and need no surrogate."""
        if all(site.deviations is None for site in self.cancellation.distinct):
            return values, np.zeros((len(values), 1))
        return self.sensitivity.with_model_error(values)

    def estimate(self) -> Estimate:
        """⟨O⟩ = offset + Σ coefficient × mean sample / readout factor."""
        if self._estimate is None:
            self._estimate = self._estimated()
        return self._estimate

    def _estimated(self) -> Estimate:
        coefficients, offsets = self.grouping.coefficients, self.grouping.offsets
        if not self.tallies:
            return Estimate.of_constants(offsets)
        readout, values = self.readout_factors(), self.term_values()
        of_gradient: Floats = np.zeros(len(offsets))
        if self.during is None:
            values, deviations = self.with_model_error(values)
        else:
            drift = correction(self.sensitivity, self.during, values, self._responses, readout)
            values, deviations = drift.factors * values - drift.offsets, drift.deviations
            readout, of_gradient = readout / drift.factors, self.readings.squares @ drift.variances
        unmitigated = self._clean_sums / self._clean_counts.clip(1)
        bases, calibration = self._means_of_bases(readout), self._mean_of_calibration(values)
        model = (coefficients @ deviations).T
        share = Share(np.ones(len(offsets)), [*bases, calibration], self.noise_of_run, model)
        return Estimate(
            values=coefficients @ values + offsets,
            unmitigated=coefficients @ unmitigated + offsets,
            sampling=np.array([basis.variance + of_gradient / len(bases) for basis in bases]),
            readout=calibration.variance,
            model=model,
            shares=(share,),
        )

    def _means_of_bases(self, readout: Floats) -> list[WeightedMean]:
        """The bases have separate instances, so their variances add."""
        weights = self.readings.weights(1 / readout)
        scatter = [tally.scatter(its) for tally, its in zip(self.tallies, weights, strict=True)]
        seen = widened(np.array(scatter), [tally.instances for tally in self.tallies])
        means = []
        for basis, tally in enumerate(self.tallies):
            gammas = self.cancellation.term_gammas[self.grouping.groups[basis]]
            unseen = tally.unseen_of_terms(gammas) + self._unseen_variances(basis)
            means.append(WeightedMean(tally, weights[basis], seen[basis], unseen))
        return means

    def _mean_of_calibration(self, values: Floats) -> WeightedMean:
        tally = self.calibration
        values = np.where(self.grouping.is_projector, np.fmax(abs(values), SMALLEST_VALUE), values)
        weights = times_columns(self.grouping.coefficients, values / tally.mean)
        (seen,) = widened(tally.scatter(weights)[None], [tally.instances])
        unseen = tally.unseen_of_terms()
        if self._projectors is not None:  # `weights` has each term's value as a factor
            unseen += self._projectors.unseen_variances(values) / (values**2).clip(
                SMALLEST_VALUE**2
            )
        return WeightedMean(tally, weights, seen, unseen)


def _outside_the_mean(received: Sequence[Received]) -> dict[int, list[PackedBits]]:
    """By basis, the untwirled shots of the circuit that no value will be a mean of."""
    shots = defaultdict(list)
    for experiment, batch, bits in received:
        if experiment.basis is not None and (experiment.is_pilot or experiment.kind == BARE):
            shots[experiment.basis].append(untwirled(batch, bits))
    if not shots:
        raise PlpecError(
            "This run has no shots apart from its values' own, and choosing the most frequent "
            "strings by those would bias them. List the strings."
        )
    return shots


def _as_instances(batch: Batch, basis: int) -> Instances:
    """A batch from a run folder has what was inserted in its notes."""
    if not isinstance(batch, Recalled):
        assert isinstance(batch, Instances)
        return batch
    twirls = {field.name: getattr(batch, field.name) for field in fields(Batch)}
    inserted: dict[str, Any] = batch.notes | {"basis": basis}
    return Instances(**twirls, **inserted)
