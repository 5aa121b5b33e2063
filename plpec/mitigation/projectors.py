"""Wide projectors, evaluated on each shot with the readout errors inverted.

A qubit whose twirled readout multiplies Z by f gives (1 ± z/f)/2 in place of its projector, so a
term is a product over its qubits, in time linear in their number. Flips of two qubits at once are
inverted by sampling, on the bits. Both are fitted to the run's own calibration. The same product
on the calibration's shots should then be 1; the value is divided by it, which restores what any
wider correlation has taken.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from plpec.arrays import Floats, Integers, Letters, PackedBits
from plpec.errors import qubit_listing
from plpec.execution.batch import Batch, parity_means, untwirled
from plpec.ir.circuit import bits_per_shot, edges_of
from plpec.ir.pauli import PLUS, Paulis, X, sign_of
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.tally import Tally
from plpec.noise.generators import Generators, draw_events

LEAST_FIDELITY = 0.05  # of a qubit's readout; below it the calibration is refused anyway
FALSE_PAIRS = 0.01  # the chance that some independent pair is fitted too, which only adds noise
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
        self._each_column = Paulis.of(((column, X),) for column in self._columns.tolist())
        self._neighbours = _neighbours(cancellation, set(self._columns.tolist()))
        self.clear()

    def clear(self) -> None:
        terms, bits = len(self._cancellation.grouping.terms), 8 * self._bytes
        self.parities = Tally(terms)
        self._singles = Tally(len(self._columns))
        self._together = sparse.csr_array((bits, bits))  # calibration shots that flipped both
        self._calibration_shots = 0
        self._flips: Flips | None = None  # kept until more calibration arrives
        self._near = np.zeros((2, terms))  # shots within one flip, and within two
        self._shots = np.zeros(terms)

    def calibrate(self, batch: Batch, bits: PackedBits) -> None:
        on_qubits = self._cancellation.grouping.on_qubits
        self.parities.add(parity_means(batch, bits, on_qubits), batch.shots)
        self._singles.add(parity_means(batch, bits, self._each_column), batch.shots)
        flipped = _as_sparse(untwirled(batch, bits), self._columns, 8 * self._bytes)
        self._together = sparse.csr_array(self._together + flipped.T @ flipped)
        self._calibration_shots += flipped.shape[0]
        self._flips = None

    def _correlated(self) -> Integers:
        """(pairs, 2): the columns that flip together more than by chance."""
        counts, both = self._together.diagonal(), sparse.triu(self._together, 1, "coo")
        by_chance = counts[both.row] * counts[both.col] / max(self._calibration_shots, 1)
        tails = special.pdtrc(both.data - 1, by_chance)  # Poisson's, from the count on
        is_correlated = tails < FALSE_PAIRS / len(self._columns) ** 2
        return np.column_stack([both.row, both.col])[is_correlated]

    def _pairs(self) -> Integers:
        return np.unique(np.concatenate([self._neighbours, self._correlated()]), axis=0)

    def doubts(self) -> list[str]:
        """Three qubits that flip at once show as a triangle of correlated pairs."""
        pairs = self._correlated()
        joined = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), self._together.shape)
        joined = sparse.csr_array(joined + joined.T)
        columns = np.unique((joined @ joined).multiply(joined).nonzero()[0])
        if not len(columns):
            return []
        qubits = np.take(self._cancellation.problem.circuit.qubits, columns).tolist()
        return [
            f"The readouts of {qubit_listing(qubits)} may flip three or more at once, which a "
            "wide projector's correction does not undo. A string that is such a flip away from a "
            "likely one comes out too high. Use other qubits, or at most six projectors a term."
        ]

    def _both_flipped(self, pairs: Integers) -> Floats:
        """The share of the calibration's shots in which each pair did."""
        if not len(pairs):
            return np.zeros(0)
        counts = np.asarray(self._together[pairs[:, 0], pairs[:, 1]])
        return counts / max(self._calibration_shots, 1)

    def _fitted_flips(self) -> Flips:
        """Those of the calibration so far, preparation included: f_ab/(f_a f_b) = exp(4 λ_ab)."""
        chances, pairs = self._together.diagonal() / max(self._calibration_shots, 1), self._pairs()
        odd = chances[pairs].sum(1) - 2 * self._both_flipped(pairs)
        of_singles, of_pairs = (np.log((1 - 2 * p).clip(LEAST_FIDELITY)) for p in (chances, odd))
        joint = (of_pairs - of_singles[pairs].sum(1)) / 4
        shared = np.bincount(pairs.ravel(), joint.repeat(2), len(of_singles))
        paulis = Paulis.of(((a, X), (b, X)) for a, b in pairs.tolist())
        return Flips(-of_singles / 2 - shared, Generators(paulis, joint))

    def within(
        self, outcomes: Outcomes, basis: int | None, factors: Paulis, batch: Batch, bits: PackedBits
    ) -> Outcomes:
        """The outcomes of a basis's terms, or a calibration's, with the projectors' filled in."""
        cancellation, grouping = self._cancellation, self._cancellation.grouping
        terms = np.arange(len(factors)) if basis is None else grouping.groups[basis]
        places = np.flatnonzero(grouping.is_projector[terms])
        read, projectors = untwirled(batch, bits), factors[terms[places]]
        if self._flips is None:
            self._flips = self._fitted_flips()
        flips = self._flips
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
        """Count the shots that are at most one flip, and two flips, from each projector."""
        for term, letters in zip(terms, factors.dense(8 * read.shape[2]), strict=True):
            mask, wanted = (
                np.packbits(x, bitorder="little") for x in (letters > PLUS, _is_one(letters))
            )
            distances = np.bitwise_count((read ^ wanted) & mask).sum(2)
            self._near[:, term] += [np.count_nonzero(distances <= most) for most in (1, 2)]
            self._shots[term] += distances.size

    def unseen_variances(self, values: Floats) -> Floats:
        """What the errors of the fitted rates leave in the values, once those have been divided.

        A rate that is off by δ moves a value by δ times the chance of the string with that flip.
        """
        cancellation = self._cancellation
        fidelities = self._singles.mean.clip(LEAST_FIDELITY)
        of_single = (self._singles.variances() / (2 * fidelities) ** 2).max()
        of_pair = self._both_flipped(self._pairs()).max(initial=0) / max(self._calibration_shots, 1)
        undamped = cancellation.term_gammas / np.sqrt(self.parities.mean.clip(LEAST_FIDELITY))
        near = (undamped * self._near / self._shots.clip(1)).clip(max=1)
        return np.asarray(np.array([of_single, of_pair]) @ (near - abs(values)).clip(0) ** 2)


def _neighbours(cancellation: Cancellation, columns: set[int]) -> Integers:
    """(pairs, 2): the columns that a gate or a term of the model's readout joins."""
    circuit, readout = cancellation.problem.circuit, cancellation.noise.readout
    edges: Iterable[Sequence[int]] = edges_of(circuit.unique_layers)
    pairs = {tuple(np.searchsorted(circuit.qubits, edge).tolist()) for edge in edges}
    if readout is not None:
        terms = readout.restricted(circuit.qubits).paulis
        pairs |= {tuple(column for column, _ in term) for term in terms if len(term) == 2}
    return np.array(sorted(filter(columns.issuperset, pairs)), int).reshape(-1, 2)


def _as_sparse(read: PackedBits, columns: Integers, width: int) -> sparse.csr_array:
    """(all shots, width): the ones among those columns. A calibration has few."""
    rows = read.reshape(-1, read.shape[2])
    shots, places = np.nonzero(rows)
    entries, offsets = np.nonzero(_BITS_OF_BYTE[rows[shots, places]])
    ones = 8 * places[entries] + offsets
    kept = np.isin(ones, columns)
    return sparse.csr_array(
        (np.ones(kept.sum()), (shots[entries][kept], ones[kept])), (len(rows), width)
    )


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
