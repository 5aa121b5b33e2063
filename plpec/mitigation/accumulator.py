"""From orders to batches, and from their bits to an estimate, in constant memory."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Mask, PackedBits, Sparse
from plpec.errors import PlpecError, listing
from plpec.execution.batch import Batch, instances_at_once, parity_means, twirled
from plpec.ir.circuit import Circuit, identity_slots
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.insertions import Instances
from plpec.mitigation.sensitivity import model_deviations, preparation_rows
from plpec.mitigation.size import Kind, Order, Size, in_turn, side_shots
from plpec.mitigation.surrogate import Response
from plpec.mitigation.tally import Tally
from plpec.mitigation.variates import Variates

CLEAN = 16  # instances with nothing inserted that the unmitigated value should have
LEAST_SIGNAL = 3  # standard errors by which a calibration must be above zero to divide by it


class Accumulator:
    """The outcomes of one `Cancellation`.

    Attributes:
        tallies: For each basis, the samples of its terms.
        calibration: The terms' parities with no gates at all.
        squares: For each term, the sum of its instances' squared mean outcomes.
    """

    def __init__(self, cancellation: Cancellation) -> None:
        self.cancellation = cancellation
        self._grouping = cancellation.grouping
        self._start_tallies()

    def _start_tallies(self) -> None:
        terms = len(self._grouping.terms)
        self.tallies = [Tally(len(group)) for group in self._grouping.groups]
        self.calibration = Tally(terms)
        self.squares = np.zeros(terms)
        self._clean_sums = np.zeros(terms)  # of the outcomes with nothing inserted in the cone
        self._clean_counts = np.zeros(terms)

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
        cancellation, cones = self.cancellation, self.cancellation.cones
        if cones is None:
            return []
        response = cancellation.response
        return [
            Variates(
                cones[group],
                cancellation.inserted.rates,
                cancellation.term_gammas[group],
                Response(response.values[group], response.changes[group]),
            )
            for group in self._grouping.groups
        ]

    def orders(self, size: Size) -> Iterator[Order]:
        """Those of `size`, after bare ones for a basis whose instances will seldom be clean."""
        circuit = self.cancellation.circuit
        for basis, group in enumerate(self._grouping.groups):
            clean = size.bases[basis] * math.exp(-self.cancellation.intensities[group].max())
            if self.tallies[basis].instances == 0 and clean < CLEAN:
                most = instances_at_once(size.shots, len(circuit.qubits))
                for _, instances in in_turn([math.ceil(CLEAN - clean)], most):
                    yield Order(Kind.BARE, basis, instances, side_shots(size.shots))
        yield from size.orders(circuit)

    def draw(self, order: Order, rng: np.random.Generator) -> Batch:
        if order.basis is None:
            return twirled(self._without_gates, order.instances, order.shots, rng)
        if order.kind is Kind.BARE:
            template = self.cancellation.template(order.basis)
            return twirled(template, order.instances, order.shots, rng)
        return self.cancellation.draw(order.basis, order.instances, order.shots, rng)

    @functools.cached_property
    def _without_gates(self) -> Circuit:
        qubits = self.cancellation.circuit.qubits
        return Circuit(qubits, (), identity_slots(1, len(qubits)))

    def receive(self, order: Order, batch: Batch, bits: PackedBits) -> None:
        terms = self._grouping.terms
        if order.basis is None:
            self.calibration.add(parity_means(batch, bits, terms), batch.shots)
            return
        group = self._grouping.groups[order.basis]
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
        self.squares[group] += (outcomes**2).sum(0)
        return counts

    def unresolved(self, sigmas: float) -> Mask:
        """The terms whose calibration is not yet clear of zero."""
        each = sparse.eye_array(len(self._grouping.terms), format="csr")
        return self.calibration.mean <= sigmas * np.sqrt(self.calibration.variance(each))

    def readout_factors(self) -> Floats:
        """What readout multiplies each term by: its calibration, without the preparation's part."""
        lost = self.unresolved(LEAST_SIGNAL)
        if lost.any():
            term = next(iter(self._grouping.terms[lost]))
            qubits = [self.cancellation.circuit.qubits[column] for column, _ in term]
            raise PlpecError(
                f"The readout of qubits {listing(qubits)} leaves no signal to correct "
                f"({self.calibration.mean[lost][0]:.2g}). Use other qubits, a lighter observable, "
                "or more shots."
            )
        prepared = preparation_rows(self.cancellation) @ self.cancellation.channels[0].rates
        return np.asarray(self.calibration.mean * np.exp(2 * np.asarray(prepared)))

    def estimate(self) -> Estimate:
        """⟨O⟩ = offset + Σ coefficient × mean sample / readout factor."""
        coefficients, offsets = self._grouping.coefficients, self._grouping.offsets
        if not self.tallies:
            return _of_constants(offsets)
        readout = self.readout_factors()
        values = np.empty(len(readout))
        for group, tally in zip(self._grouping.groups, self.tallies, strict=True):
            values[group] = tally.mean / readout[group]
        unmitigated = self._clean_sums / self._clean_counts.clip(1)
        on_calibration = sparse.csr_array(coefficients * (values / self.calibration.mean))
        return Estimate(
            values=coefficients @ values + offsets,
            unmitigated=coefficients @ unmitigated + offsets,
            sampling=self._sampling_variances(sparse.csr_array(coefficients * (1 / readout))),
            readout=self.calibration.variance(on_calibration),
            model=(coefficients @ model_deviations(self.cancellation, values)).T,
        )

    def _sampling_variances(self, weights: Sparse) -> Floats:
        """(bases, observables), for observables that are `weights` @ the terms' mean samples."""
        by_term, variances = weights.tocsc(), []
        for basis, group in enumerate(self._grouping.groups):
            its_weights = by_term[:, group].tocsr()
            gammas = self.cancellation.term_gammas[group]
            variance = self.tallies[basis].variance(its_weights, gammas)
            if self._variates:
                variance += its_weights.power(2) @ self._variates[basis].unseen_variances()
            variances.append(variance)
        return np.array(variances)


def _of_constants(offsets: Floats) -> Estimate:
    count = len(offsets)
    return Estimate(offsets, offsets, np.zeros((0, count)), np.zeros(count), np.zeros((1, count)))
