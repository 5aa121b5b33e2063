"""From a run's parts to batches, and from their bits to an estimate, in constant memory."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from plpec.arrays import Floats, Integers, Mask, PackedBits
from plpec.errors import PlpecError, qubit_listing
from plpec.execution.batch import Batch, instances_at_once, parity_means, twirled
from plpec.execution.costs import Load
from plpec.ir.circuit import Circuit
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimate import Estimate, Share
from plpec.mitigation.estimators.control_variates import Variates
from plpec.mitigation.insertions import Instances
from plpec.mitigation.sensitivity import with_model_error
from plpec.mitigation.size import Kind, Part, Size, batch_size, in_turn, side_shots
from plpec.mitigation.sparse_rows import times_columns
from plpec.mitigation.tally import Tally, WeightedMean, widened

CLEAN = 16  # instances with nothing inserted that the unmitigated value should have
CLEAN_SHARE = 0.25  # of a basis's instances is enough, where a precision made those few
NONE_CLEAN = 1e-4  # the chance to accept that a term has no such instance
LEAST_SIGNAL = 3  # standard errors by which a calibration must be above zero to divide by it


class Accumulator:
    """The outcomes of one `Cancellation`.

    Attributes:
        tallies: For each basis, the samples of its terms.
        calibration: The terms' parities with no gates at all.
        squares: For each basis and term, the sum of the instances' squared mean outcomes.
    """

    def __init__(self, cancellation: Cancellation) -> None:
        self.cancellation = cancellation
        self._grouping = cancellation.grouping
        self._without_gates = cancellation.common.without_gates
        self._start_tallies()

    def _start_tallies(self) -> None:
        terms = len(self._grouping.terms)
        self.tallies = [Tally(len(group)) for group in self._grouping.groups]
        self.calibration = Tally(terms)
        self.squares = [np.zeros(len(group)) for group in self._grouping.groups]
        self._clean_sums = np.zeros(terms)  # of the outcomes with nothing inserted in the cone
        self._clean_counts = np.zeros(terms)
        self._forget_answers()

    def _forget_answers(self) -> None:
        """They are asked for several times between one round and the next."""
        self._readout: Floats | None = None
        self._estimate: Estimate | None = None

    def clear(self) -> None:
        """Forget the outcomes, but not what the control variates have learned from them."""
        self._start_tallies()
        for variates in self._variates:
            variates.clear()

    @property
    def instances(self) -> int:
        return sum(tally.instances for tally in self.tallies) + self.calibration.instances

    @functools.cached_property
    def _variates(self) -> list[Variates]:
        """For each basis; none for the paper's estimators."""
        cancellation = self.cancellation
        if cancellation.cones is None:
            return []
        pairs = zip(cancellation.common.reaches, self._grouping.groups, strict=True)
        return [Variates(reach, cancellation.response.of_terms(group)) for reach, group in pairs]

    @property
    def is_complete(self) -> bool:
        """Whether each basis and the calibration have a scatter to show. The cap may prevent it."""
        return all(tally.instances > 1 for tally in (*self.tallies, self.calibration))

    def size(self, shots: int) -> Size:
        """What it has received."""
        bases = tuple(tally.instances for tally in self.tallies)
        return Size(bases, self.calibration.instances, shots)

    def parts(self, size: Size) -> Iterator[Part]:
        """Those of `size`, after bare ones for a basis whose instances will seldom be clean."""
        circuit = self.cancellation.circuit
        most = instances_at_once(size.shots, len(circuit.qubits))
        for basis, bare in enumerate(_bare_instances(self.cancellation, size)):
            if self.tallies[basis].instances == 0:
                for _, instances in in_turn([bare], most):
                    yield Part(Kind.BARE, basis, instances, side_shots(size.shots))
        yield from size.parts(circuit)

    def circuit_for(self, kind: Kind) -> Circuit:
        """Without the turn into a basis."""
        return self._without_gates if kind is Kind.CALIBRATION else self.cancellation.circuit

    def draw(self, part: Part, rng: np.random.Generator) -> Batch:
        if part.basis is None:
            return twirled(self._without_gates, part.instances, part.shots, rng)
        if part.kind is Kind.BARE:
            template = self.cancellation.template(part.basis)
            return twirled(template, part.instances, part.shots, rng)
        return self.cancellation.draw(part.basis, part.instances, part.shots, rng)

    def receive(self, part: Part, batch: Batch, bits: PackedBits) -> None:
        self._forget_answers()
        terms = self._grouping.terms
        if part.basis is None:
            self.calibration.add(parity_means(batch, bits, terms), batch.shots)
            return
        group = self._grouping.groups[part.basis]
        outcomes = parity_means(batch, bits, terms[group])
        if isinstance(batch, Instances):
            clean = self._add_cancelled(batch, outcomes) == 0
        else:
            clean = np.ones(outcomes.shape, bool)
        self._clean_sums[group] += np.where(clean, outcomes, 0).sum(0)
        self._clean_counts[group] += clean.sum(0)

    def _add_cancelled(self, batch: Instances, outcomes: Floats) -> Integers:
        """Returns how many Paulis each instance had in each term's cone."""
        group = self._grouping.groups[batch.basis]
        if self._variates:
            counts = self._variates[batch.basis].counts(batch)
            samples = self._variates[batch.basis].samples(batch, outcomes, counts)
        else:
            counts = np.bincount(batch.rows, minlength=batch.instances)[:, None]
            samples = self.cancellation.term_gammas[group] * batch.signs[:, None] * outcomes
        self.tallies[batch.basis].add(samples, batch.shots)
        self.squares[batch.basis] += (outcomes**2).sum(0)
        return counts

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
            term = next(iter(self._grouping.terms[lost]))
            qubits = [self.cancellation.circuit.qubits[column] for column, _ in term]
            raise PlpecError(
                f"The readout of {qubit_listing(qubits)} leaves no signal to correct "
                f"({self.calibration.mean[lost][0]:.2g}). Use other qubits, a lighter observable, "
                "or more shots."
            )
        prepared = self.cancellation.common.preparation_rows @ self.cancellation.channels[0].rates
        return np.asarray(self.calibration.mean * np.exp(2 * np.asarray(prepared)))

    def term_values(self) -> Floats:
        means = np.zeros(len(self._grouping.terms))
        readings = self.cancellation.readings
        for basis, group in enumerate(self._grouping.groups):
            means[group] += readings.shares[basis] * self.tallies[basis].mean
        return means / self.readout_factors()

    def estimate(self) -> Estimate:
        """⟨O⟩ = offset + Σ coefficient × mean sample / readout factor."""
        if self._estimate is None:
            self._estimate = self._estimated()
        return self._estimate

    def _estimated(self) -> Estimate:
        coefficients, offsets = self._grouping.coefficients, self._grouping.offsets
        if not self.tallies:
            return _of_constants(offsets)
        readout = self.readout_factors()
        values, deviations = with_model_error(self.cancellation, self.term_values())
        unmitigated = self._clean_sums / self._clean_counts.clip(1)
        bases, calibration = self._means_of_bases(readout), self._mean_of_calibration(values)
        model = (coefficients @ deviations).T
        share = Share(np.ones(len(offsets)), [*bases, calibration], self.cancellation.noise, model)
        return Estimate(
            values=coefficients @ values + offsets,
            unmitigated=coefficients @ unmitigated + offsets,
            sampling=np.array([basis.variance for basis in bases]),
            readout=calibration.variance,
            model=model,
            shares=(share,),
        )

    def _means_of_bases(self, readout: Floats) -> list[WeightedMean]:
        """The bases have separate instances, so their variances add."""
        weights = self.cancellation.readings.weights(1 / readout)
        scatter = [tally.scatter(its) for tally, its in zip(self.tallies, weights, strict=True)]
        seen = widened(np.array(scatter), [tally.instances for tally in self.tallies])
        means = []
        for basis, tally in enumerate(self.tallies):
            gammas = self.cancellation.term_gammas[self._grouping.groups[basis]]
            unseen = tally.unseen_of_terms(gammas)
            if self._variates:
                unseen += self._variates[basis].unseen_variances()
            means.append(WeightedMean(tally, weights[basis], seen[basis], unseen))
        return means

    def _mean_of_calibration(self, values: Floats) -> WeightedMean:
        tally = self.calibration
        weights = times_columns(self._grouping.coefficients, values / tally.mean)
        (seen,) = widened(tally.scatter(weights)[None], [tally.instances])
        return WeightedMean(tally, weights, seen, tally.unseen_of_terms())


def _bare_instances(cancellation: Cancellation, size: Size) -> list[int]:
    """For each basis, those that make up enough instances with nothing inserted."""
    counts = []
    for instances, group in zip(size.bases, cancellation.grouping.groups, strict=True):
        chance = math.exp(-cancellation.intensities[group].max())
        wanted: float = CLEAN
        if cancellation.options.precision is not None:
            wanted = min(CLEAN, CLEAN_SHARE * instances)
        fewest = 1 if instances and (1 - chance) ** instances > NONE_CLEAN else 0
        lacking = math.ceil(max(wanted - instances * chance, 0))
        counts.append(lacking if wanted == CLEAN else max(lacking, fewest))
    return counts


def loads_of(cancellation: Cancellation, size: Size) -> list[Load]:
    """What a first run of that size asks of a device."""
    circuit, fewer_shots = cancellation.circuit, side_shots(size.shots)
    at_once = batch_size(circuit, size.shots)
    batches = sum(-(-count // at_once) for count in size.bases)
    bare = _bare_instances(cancellation, size)
    calibrations = -(-size.calibration // at_once)
    return [
        Load.of(circuit, sum(size.bases), size.shots, batches),
        Load.of(circuit, sum(bare), fewer_shots, int(np.count_nonzero(bare))),
        Load(size.calibration, fewer_shots, 0, len(circuit.qubits), (), batches=calibrations),
    ]


def _of_constants(offsets: Floats) -> Estimate:
    count = len(offsets)
    return Estimate(offsets, offsets, np.zeros((0, count)), np.zeros(count), np.zeros((1, count)))
