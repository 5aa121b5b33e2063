"""Wide projectors, evaluated on each shot with the readout errors inverted.

A qubit whose twirled readout multiplies Z by f gives (1 ± z/f)/2 in place of its projector, so a
term is a product over its qubits, in time linear in their number. Flips of two neighbours at once
are inverted by sampling, on the bits. Both are fitted to the run's own calibration. The same
product on the calibration's shots should then be 1; the value is divided by it, which removes most
of what any other correlation would add.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Letters, PackedBits
from plpec.execution.batch import Batch, parity_means, untwirled
from plpec.ir.circuit import bits_per_shot, edges_of
from plpec.ir.pauli import PLUS, Paulis, X, sign_of
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.tally import Tally
from plpec.noise.generators import Generators, draw_events

LEAST_FIDELITY = 0.05  # of a qubit's readout; below it the calibration is refused anyway
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_EVENTS_STREAM = 3  # apart from the others that a batch's seed starts


@dataclass(frozen=True, eq=False)
class Flips:
    """A readout's rates: one for each column, and those of flips on several at once."""

    singles: Floats
    joint: Generators

    def less(self, other: Generators) -> "Flips":
        """Without the flips of `other`, such as those of preparation."""
        is_single = np.count_nonzero(other.paulis.letters, axis=1) == 1
        columns = other.paulis.tidied().qubits[is_single, 0]
        singles = self.singles - np.bincount(columns, other.rates[is_single], len(self.singles))
        paulis = Paulis.joined([self.joint.paulis, other.paulis[~is_single]])
        return Flips(
            singles, Generators(paulis, np.append(self.joint.rates, -other.rates[~is_single]))
        )


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What a batch shows of some terms. All are (instances, terms)."""

    means: Floats  # over the shots; for a projector, with the readout inverted
    squares: Floats  # 1 − the variance from shot to shot: for a Pauli, the square of the mean
    raw: Floats  # the means as they were read


class Projectors:
    """The projectors among one estimator's terms, and the readout as its calibration shows it.

    Attributes:
        parities: The calibration's parity on each term's qubits.
    """

    def __init__(self, cancellation: Cancellation) -> None:
        self._cancellation = cancellation
        grouping, circuit = cancellation.grouping, cancellation.problem.circuit
        self._bytes = -(-bits_per_shot(circuit) // 8)
        projectors = grouping.on_qubits[grouping.is_projector]
        self._columns = np.unique(projectors.qubits[projectors.letters > 0])
        self._pairs = _neighbours(cancellation, set(self._columns.tolist()))
        supports = [*((column,) for column in self._columns.tolist()), *self._pairs.tolist()]
        self._fitted = Paulis.of(tuple((column, X) for column in each) for each in supports)
        self.clear()

    def clear(self) -> None:
        self.parities = Tally(len(self._cancellation.grouping.terms))
        self._calibration = Tally(len(self._fitted))
        self._near = np.zeros(len(self._cancellation.grouping.terms))  # shots within one flip
        self._shots = np.zeros(len(self._near))

    def calibrate(self, batch: Batch, bits: PackedBits) -> None:
        on_qubits = self._cancellation.grouping.on_qubits
        self.parities.add(parity_means(batch, bits, on_qubits), batch.shots)
        self._calibration.add(parity_means(batch, bits, self._fitted), batch.shots)

    def _flips(self) -> Flips:
        """Those of the calibration so far, preparation included: f_ab/(f_a f_b) = exp(4 λ_ab)."""
        logs = np.log(self._calibration.mean.clip(LEAST_FIDELITY))
        of_singles = np.zeros(8 * self._bytes)
        of_singles[self._columns] = logs[: len(self._columns)]
        joint = (logs[len(self._columns) :] - of_singles[self._pairs].sum(1)) / 4
        shared = np.bincount(self._pairs.ravel(), joint.repeat(2), len(of_singles))
        pairs = Generators(self._fitted[len(self._columns) :], joint)
        return Flips(-of_singles / 2 - shared, pairs)

    def within(
        self, outcomes: Outcomes, basis: int | None, factors: Paulis, batch: Batch, bits: PackedBits
    ) -> Outcomes:
        """The outcomes of a basis's terms, or a calibration's, with the projectors' filled in."""
        cancellation, grouping = self._cancellation, self._cancellation.grouping
        terms = np.arange(len(factors)) if basis is None else grouping.groups[basis]
        places = np.flatnonzero(grouping.is_projector[terms])
        read, projectors = untwirled(batch, bits), factors[terms[places]]
        flips = self._flips()
        if basis is None:
            projectors = _on_zeros(projectors, len(batch.circuit.qubits))
        else:
            flips = flips.less(cancellation.sites[0].noise or Generators.summed())
            self._count_near(read, terms[places], projectors)
        corrected, weights = _with_joint_flips_inverted(read, flips.joint, batch.seed)
        fidelities = np.exp(-2 * flips.singles)[: 8 * read.shape[2]]
        means, squares, raw = outcomes.means.copy(), outcomes.squares.copy(), outcomes.raw.copy()
        for k, letters in zip(places, projectors.dense(len(fidelities)), strict=True):
            values = weights * _product(corrected, letters, fidelities)
            means[:, k], squares[:, k] = values.mean(1), 1 - values.var(1)
            raw[:, k] = _product(read, letters, np.ones(len(fidelities))).mean(1)
        return Outcomes(means, squares, raw)

    def _count_near(self, read: PackedBits, terms: Integers, factors: Paulis) -> None:
        """Count the shots that are at most one flip from each projector."""
        for term, letters in zip(terms, factors.dense(8 * read.shape[2]), strict=True):
            mask, wanted = (
                np.packbits(x, bitorder="little") for x in (letters > PLUS, _is_one(letters))
            )
            distances = np.bitwise_count((read ^ wanted) & mask).sum(2)
            self._near[term] += np.count_nonzero(distances <= 1)
            self._shots[term] += distances.size

    def unseen_variances(self, values: Floats) -> Floats:
        """What the errors of the fitted rates leave in the values, once those have been divided.

        A rate that is off by δ moves a value by δ times the chance of the string with that flip.
        """
        cancellation = self._cancellation
        singles = slice(len(self._columns))
        fidelities = self._calibration.mean[singles].clip(LEAST_FIDELITY)
        worst = (self._calibration.variances()[singles] / (2 * fidelities) ** 2).max()
        undamped = cancellation.term_gammas / np.sqrt(self.parities.mean.clip(LEAST_FIDELITY))
        near = (undamped * self._near / self._shots.clip(1)).clip(max=1)
        return np.asarray(worst * (near - abs(values)).clip(0) ** 2)


def _neighbours(cancellation: Cancellation, columns: set[int]) -> Integers:
    """(pairs, 2): the columns that a gate or a term of the model's readout joins."""
    circuit, readout = cancellation.problem.circuit, cancellation.noise.readout
    edges: Iterable[Sequence[int]] = edges_of(circuit.unique_layers)
    pairs = {tuple(np.searchsorted(circuit.qubits, edge).tolist()) for edge in edges}
    if readout is not None:
        terms = readout.restricted(circuit.qubits).paulis
        pairs |= {tuple(column for column, _ in term) for term in terms if len(term) == 2}
    return np.array(sorted(filter(columns.issuperset, pairs)), int).reshape(-1, 2)


def _with_joint_flips_inverted(
    read: PackedBits, joint: Generators, seed: int
) -> tuple[PackedBits, Floats]:
    """Sample the inverse, as for a layer. Returns the bits, and each shot's weight ±γ."""
    instances, shots, _ = read.shape
    rng = np.random.default_rng([seed, _EVENTS_STREAM])
    rows, events = draw_events(abs(joint.rates).cumsum(), instances * shots, rng)
    flipped, paulis = read.reshape(instances * shots, -1).copy(), joint.paulis[events]
    masks = np.where(paulis.letters > 0, 1 << paulis.qubits % 8, 0).astype(np.uint8)
    np.bitwise_xor.at(flipped, (rows[:, None], paulis.qubits // 8), masks)
    signs = sign_of(np.bincount(rows[joint.rates[events] > 0], minlength=len(flipped)))
    return flipped.reshape(read.shape), joint.gamma * signs.reshape(instances, shots)


def _is_one(letters: Letters) -> Letters:
    """1 where a letter projects on the outcome 1."""
    return np.asarray((letters > PLUS) & (letters // PLUS % 2 == 0), np.uint8)


def _product(bits: PackedBits, letters: Letters, fidelities: Floats) -> Floats:
    """Each shot's Π (1 ± z/f)/2 × Π z/f, from a table of 256 entries for each byte."""
    inverted = np.outer(sign_of(_is_one(letters)) / fidelities, [1, -1])
    by_bit = np.where(letters[:, None] > PLUS, (1 + inverted) / 2, inverted)
    by_bit[letters == 0] = 1
    tables = by_bit.reshape(-1, 8, 2)[:, np.arange(8), _BITS_OF_BYTE].prod(2)
    product = np.ones(bits.shape[:2])
    for byte in np.flatnonzero(letters.reshape(-1, 8).any(1)):
        product *= tables[byte].take(bits[..., byte])
    return product


def _on_zeros(factors: Paulis, width: int) -> Paulis:
    """The same terms for a calibration: each projects on 0, and none has a record."""
    letters = np.where(factors.letters > PLUS, factors.letters % PLUS + PLUS, factors.letters)
    return Paulis(factors.qubits, letters.astype(np.uint8)).on(range(width))
