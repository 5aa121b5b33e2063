"""From the bits of a plan's instances to an estimate, in constant memory."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.errors import PlpecError, listing
from plpec.execution.batch import Batch, instances_at_once, parity_means, twirled
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.pauli import Array, Sparse, Z
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.insertions import Instances
from plpec.mitigation.plan import FEWEST, Plan, calibration_shots, in_turn
from plpec.mitigation.surrogate import Response
from plpec.mitigation.variates import Variates

BINS = 1024
CLEAN = 16  # instances with nothing inserted, for the unmitigated value


class Tally:
    """Sums of (instances, terms) samples in up to BINS bins, whose scatter gives any covariance."""

    def __init__(self, terms: int) -> None:
        self.count, self.shots, self._sums = 0, 0, np.zeros((BINS, terms))

    def add(self, samples: Array, shots: int) -> None:
        self.shots += len(samples) * shots
        self._sums[(self.count + np.arange(len(samples))) % BINS] += (
            samples  # batches are smaller than BINS
        )
        self.count += len(samples)

    @property
    def mean(self) -> Array:
        return np.asarray(self._sums[: self.count].sum(0) / self.count)

    def variance(self, weights: Sparse, gammas: Array | float = 1) -> Array:
        """That of `weights @ mean`, for samples that are outcomes times `gammas`."""
        bins = min(self.count, BINS)
        sizes = (self.count - np.arange(bins) + BINS - 1) // BINS
        scatter = weights @ (self._sums[:bins] - np.outer(sizes, self.mean)).T
        student = 1 + 2 / self.count  # few samples give an uncertain variance, and so wider tails
        seen = student * (scatter**2).sum(1) / (self.count**2 - (sizes**2).sum())
        # Outcomes that never differed are not certain, so allow for two unseen flips.
        unseen = 2 * (2 * gammas / self.shots) ** 2 * np.ones(weights.shape[1])
        return np.asarray(seen + weights.power(2) @ unseen)


@dataclass(frozen=True, eq=False)
class Bare(Batch):
    """Twirled, with nothing inserted: a basis's circuit, or for −1 the readout calibration."""

    basis: int


class Accumulator:
    """Counts are instances for each basis and, last, for the readout calibration."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._grouping = plan, plan._grouping
        self.clear()

    def clear(self) -> None:
        """Forget the outcomes, but not what the control variates have learned from them."""
        terms = len(self._grouping.terms)
        self._tallies = [Tally(len(group)) for group in self._grouping.groups] + [Tally(terms)]
        self._clean = np.zeros(
            (2, terms)
        )  # the sum of outcomes with nothing inserted, and their number
        self._squares = np.zeros(terms)
        for variates in vars(self).get("_variates", ()):
            variates.clear()

    @property
    def counts(self) -> Array:
        return np.array([tally.count for tally in self._tallies])

    @functools.cached_property
    def _variates(self) -> list[Variates]:
        plan, cones = self.plan, self.plan._cones
        if cones is None:
            return []
        values, changes = plan._response.values, plan._response.changes
        return [
            Variates(
                cones[g],
                plan._inserted.rates,
                plan._term_gammas[g],
                Response(values[g], changes[g]),
            )
            for g in self._grouping.groups
        ]

    def batches(
        self, counts: Sequence[int], shots: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """Calibration is spread among the instances, so that both see the same readout."""
        plan, size = self.plan, self.plan._batch_size(shots)
        drawn = plan._draw(counts[:-1], shots, rng)
        empty = Circuit(plan._circuit.qubits, (), identity_slots(1, len(plan._circuit.qubits)))
        for basis, group in enumerate(self._grouping.groups):
            expected = counts[basis] * math.exp(-plan._intensities[group].max())
            if not self._tallies[basis].count and expected < CLEAN:
                most = instances_at_once(shots, len(plan._circuit.qubits))
                for _, part in in_turn([math.ceil(CLEAN - expected)], most):
                    bare = twirled(plan._template(basis), part, calibration_shots(shots), rng)
                    yield Bare(**vars(bare), basis=basis)
        for kind, part in in_turn(counts, size):
            yield (
                next(drawn)
                if kind < len(counts) - 1
                else Bare(**vars(twirled(empty, part, calibration_shots(shots), rng)), basis=-1)
            )

    def add(self, batch: Batch, bits: Array) -> None:
        assert isinstance(batch, Instances | Bare)
        terms = self._grouping.terms
        if batch.basis < 0:
            self._tallies[-1].add(parity_means(batch, bits, terms), batch.shots)
            return
        group = self._grouping.groups[batch.basis]
        outcomes = parity_means(batch, bits, terms[group])
        counts = np.zeros((batch.instances, 1), int)
        if isinstance(batch, Instances):
            if self._variates:
                counts = self._variates[batch.basis].counts(batch)
                samples = self._variates[batch.basis].samples(batch, outcomes, counts)
            else:
                counts = np.bincount(batch.rows, minlength=batch.instances)[:, None]
                samples = self.plan._term_gammas[group] * batch.signs[:, None] * outcomes
            self._tallies[batch.basis].add(samples, batch.shots)
            self._squares[group] += (outcomes**2).sum(0)
        self._clean[0, group] += (outcomes * (counts == 0)).sum(0)
        self._clean[1, group] += (counts == 0).sum(0)

    def unresolved(self, sigmas: float) -> Array:
        """The terms whose calibration is not yet clear of zero."""
        tally, each = (
            self._tallies[-1],
            sparse.eye_array(len(self._grouping.terms), format="csr"),
        )
        return np.asarray(tally.mean <= sigmas * np.sqrt(tally.variance(each)))

    def _readout(self) -> tuple[Array, Sparse]:
        """What readout multiplies each term by, and the preparation terms in its calibration."""
        terms, calibration, preparation = (
            self._grouping.terms,
            self._tallies[-1],
            self.plan._channels[0],
        )
        if (lost := self.unresolved(3)).any():
            qubits = [self.plan._circuit.qubits[column] for column, _ in next(iter(terms[lost]))]
            raise PlpecError(
                f"The readout of qubits {listing(qubits)} leaves no signal to correct "
                f"({calibration.mean[lost][0]:.2g}). Use other qubits, a lighter observable, "
                "or more shots."
            )
        rows = terms.as_letter(Z).anticommuting(preparation.paulis)
        return calibration.mean * np.exp(2 * (rows @ preparation.rates)), rows

    def estimate(self) -> Estimate:
        coefficients, offsets, groups = (
            self._grouping.coefficients,
            self._grouping.offsets,
            self._grouping.groups,
        )
        if not groups:
            return Estimate(
                offsets, offsets, np.zeros((0, len(offsets))), 0 * offsets, 0 * offsets[None]
            )
        readout, prepared = self._readout()
        values = np.empty(len(readout))
        for group, tally in zip(groups, self._tallies, strict=False):
            values[group] = tally.mean / readout[group]
        weights = sparse.csc_array(coefficients * (1 / readout))
        sampling = [
            tally.variance(weights[:, g], self.plan._term_gammas[g])
            for g, tally in zip(groups, self._tallies, strict=False)
        ]
        for basis, variates in enumerate(self._variates):
            sampling[basis] += weights[:, groups[basis]].power(2) @ variates.doubts()
        return Estimate(
            values=coefficients @ values + offsets,
            unmitigated=coefficients @ (self._clean[0] / self._clean[1].clip(1)) + offsets,
            sampling=np.array(sampling),
            readout=self._tallies[-1].variance(coefficients * (values / self._tallies[-1].mean)),
            model=(coefficients @ self._model_deviations(values, prepared)).T,
        )

    def _model_deviations(self, values: Array, prepared: Sparse) -> Array:
        """(terms, replicas): how each value would move under each replica of the model."""
        plan, channels = self.plan, self.plan._channels
        if all(channel.deviations is None for channel in channels):
            return np.zeros((len(values), 1))
        # What the surrogate missed lies on paths of high weight, half of which a generator negates.
        missed = (values - plan._response.values) * (2 if plan._circuit.is_clifford else 1)
        slopes = plan._response.changes - sparse.diags_array(missed) @ plan._light_cones
        # Repeats of a layer share its rates, so their slopes add up first.
        distinct = {id(channel): channel for channel in channels}
        starts = dict(
            zip(distinct, np.cumsum([0, *(len(c.rates) for c in distinct.values())]), strict=False)
        )
        source = np.concatenate([starts[id(c)] + np.arange(len(c.rates)) for c in channels])
        replicas = max(len(channel.replicas) for channel in channels)
        deviations = np.hstack(
            [
                np.resize(c.replicas, (replicas, len(c.rates)))
                * (1 - plan._options.gain if k else 1)
                for k, c in enumerate(distinct.values())
            ]
        ).T
        slopes = sparse.csr_array(
            (slopes.data, source[slopes.indices], slopes.indptr), (len(values), len(deviations))
        )
        slopes = slopes @ sparse.eye_array(len(deviations))
        return np.asarray(
            -(slopes @ deviations)
            - 2 * values[:, None] * (prepared @ deviations[: prepared.shape[1]])
        )

    def allocate(self, estimate: Estimate, pilot_shots: int, variances: Array) -> tuple[Array, int]:
        """The counts and shots that bring each observable to `variances` the soonest."""
        plan, groups, counts = self.plan, self._grouping.groups, self.counts[:, None]
        per_instance = np.vstack([estimate.sampling, estimate.readout]) * counts
        # Split it into shot noise and the scatter between instances, which more shots do not lower.
        readout, _ = self._readout()
        squares = sparse.csc_array(
            self._grouping.coefficients.power(2) * (plan._term_gammas / readout) ** 2
        )
        per_shot = np.array(
            [
                squares[:, g] @ (1 - self._squares[g] / n)
                for g, n in zip(groups, self.counts, strict=False)
            ]
        )
        per_shot = np.minimum(
            np.vstack([per_shot, per_instance[-1] * pilot_shots]), per_instance * pilot_shots
        )
        between = np.maximum(per_instance - per_shot / pilot_shots, 0.1 * per_instance)

        def needed(shots: int) -> Array:  # Neyman's allocation, for the most demanding observable
            spreads = np.sqrt(between + per_shot / shots)
            # A run smaller than its pilot could miss the rare flips that the pilot was sized for.
            least = np.maximum(FEWEST, self.counts * pilot_shots / shots)
            return np.asarray(
                np.ceil((spreads * spreads.sum(0) / variances).max(1).clip(least, 1e15))
            )

        choices = [plan._options.shots] if plan._options.shots else [2**k for k in range(2, 11)]
        shots = min(choices, key=lambda s: needed(s).sum() * (s * plan._costs[0] + plan._costs[1]))
        return needed(shots).astype(int), shots
