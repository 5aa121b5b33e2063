"""Sparse Paulis, up to phase.

A letter is 0, 1, 2, 3 for I, X, Y, Z, as in Stim, so that XOR multiplies. In binary, X is 01 and
Z is 11; two letters anticommute when low(a) high(b) + high(a) low(b) is odd.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Sparse
from plpec.errors import PlpecError, shortened
from plpec.ir.lookalikes import tidy

Pauli: TypeAlias = tuple[tuple[int, int], ...]
"""(qubit, letter) pairs in qubit order, without identities."""

LETTERS = "IXYZ"
X, Y, Z = 1, 2, 3
PLUS, MINUS = 4, 8  # in an observable, either is added to a letter for its projector
PROJECTORS = {
    "+": X + PLUS,
    "r": Y + PLUS,
    "0": Z + PLUS,
    "-": X + MINUS,
    "l": Y + MINUS,
    "1": Z + MINUS,
}
_SYMBOLS = {letter: f"P{symbol}_" for symbol, letter in PROJECTORS.items()} | dict(
    enumerate(LETTERS)
)
MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
MAX_QUBITS = 100_000

_FACTOR = r"([IXYZ])_?([0-9]{1,9})(?![0-9])"  # a letter and a qubit: Z0 or Z_0
_PRODUCT = rf"{_FACTOR}(?:\s*+\*?\s*+{_FACTOR})*+"  # possessive, so that bad text fails quickly
_PADDING = (0, 0)  # the identity, on qubit 0

Integer = TypeVar("Integer", bound=np.integer[Any])


def flips(letters: NDArray[Integer]) -> NDArray[Integer]:
    """1 where a letter flips a bit, else 0. X and Y are the letters whose two bits differ."""
    return np.asarray((letters ^ (letters >> 1)) & 1)


def sign_of(count: Integers | Mask) -> Integers:
    """(−1)^count."""
    odd = count & 1
    return np.where(odd, -1, 1)


def pauli(factors: Iterable[tuple[int, int]]) -> Pauli:
    ordered = tuple(sorted((int(qubit), int(letter)) for qubit, letter in factors if letter))
    if len({qubit for qubit, _ in ordered}) < len(ordered):
        raise PlpecError(f"{spell(ordered)!r} has a qubit twice. Give each qubit one letter.")
    if ordered and ordered[-1][0] >= MAX_QUBITS:
        raise PlpecError(f"Qubit {ordered[-1][0]} is past the limit of {MAX_QUBITS:,} qubits.")
    return ordered


def from_label(label: str) -> Pauli:
    """A dense label with qubit 0 leftmost."""
    return pauli((qubit, LETTERS.index(letter)) for qubit, letter in enumerate(label))


def parse(text: str) -> Pauli:
    """Read "Z0 Z1", "x0*y3" or "I". A dense label passes only if it reads the same both ways."""
    if not isinstance(text, str):
        raise PlpecError(f"A Pauli is text such as 'Z0 Z1', not {text!r}.")
    upper = (text if text.isascii() else tidy(text)).upper().strip()
    if re.fullmatch("[IXYZ]+", upper):
        left, right = from_label(upper), from_label(upper[::-1])
        if left != right:
            raise PlpecError(
                f"The dense label {shortened(text)!r} is ambiguous. "
                f"Write {shortened(spell(left))!r} (qubit 0 leftmost, as in Cirq) "
                f"or {shortened(spell(right))!r} (qubit 0 rightmost, as in Qiskit)."
            )
        return left
    if not re.fullmatch(_PRODUCT, upper):
        raise PlpecError(f"Cannot read the Pauli {text[:80]!r}. Write it like 'Z0 Z1' or 'X0*Y3'.")
    factors = re.findall(_FACTOR, upper)
    return pauli((int(qubit), LETTERS.index(letter)) for letter, qubit in factors)


def spell(term: Pauli) -> str:
    """Text such as "Z0 X1". Past the last qubit, MAX_QUBITS + b stands for the classical bit b."""
    factors = (
        f"{_SYMBOLS.get(s, s)}{q}" if q < MAX_QUBITS else f"C{q - MAX_QUBITS}" for q, s in term
    )
    return " ".join(factors) or "I"


@dataclass(frozen=True, eq=False)
class Paulis:
    """A list of sparse Paulis as two (count, weight) arrays, padded with identities."""

    qubits: Integers
    letters: Letters

    @classmethod
    def of(cls, terms: Iterable[Pauli]) -> "Paulis":
        terms = list(terms)
        weight = max(1, max(map(len, terms), default=0))
        padded = [term + (_PADDING,) * (weight - len(term)) for term in terms]
        table = np.array(padded, np.intp).reshape(len(terms), weight, 2)
        return cls(table[..., 0].copy(), table[..., 1].astype(np.uint8))

    @classmethod
    def joined(cls, parts: Sequence["Paulis"]) -> "Paulis":
        weight = max(part.qubits.shape[1] for part in parts)

        def join(tables: Iterable[NDArray[Integer]]) -> NDArray[Integer]:
            padded = [np.pad(table, ((0, 0), (0, weight - table.shape[1]))) for table in tables]
            return np.concatenate(padded)

        return cls(join(part.qubits for part in parts), join(part.letters for part in parts))

    def __len__(self) -> int:
        return len(self.qubits)

    def __getitem__(self, rows: Integers | Mask | slice) -> "Paulis":
        return Paulis(self.qubits[rows], self.letters[rows])

    def __iter__(self) -> Iterator[Pauli]:
        for qubits, letters in zip(self.qubits.tolist(), self.letters.tolist(), strict=True):
            factors = zip(qubits, letters, strict=True)
            yield tuple((qubit, letter) for qubit, letter in factors if letter)

    def tidied(self) -> "Paulis":
        """Factors in qubit order, with no more padding than needed."""
        identities_last = np.where(self.letters > 0, self.qubits, MAX_QUBITS)
        weight = max(1, np.count_nonzero(self.letters, axis=1).max(initial=0))
        order = np.argsort(identities_last, axis=1)[:, :weight]
        letters = np.take_along_axis(self.letters, order, axis=1)
        qubits = np.take_along_axis(self.qubits, order, axis=1)
        return Paulis(np.where(letters > 0, qubits, 0), letters)

    def on(self, qubits: Sequence[int]) -> "Paulis":
        """The factors on the sorted `qubits`, numbered by their place there."""
        columns = np.minimum(np.searchsorted(qubits, self.qubits), len(qubits) - 1)
        kept = np.asarray(qubits)[columns] == self.qubits
        letters = np.where(kept, self.letters, 0)
        return Paulis(np.where(letters > 0, columns, 0), letters)

    def as_letter(self, letter: int) -> "Paulis":
        """The same supports, with one letter throughout."""
        return Paulis(self.qubits, np.where(self.letters > 0, np.uint8(letter), np.uint8(0)))

    def within(self, basis: Letters) -> Mask:
        """Which Paulis a measurement in the product basis (a letter per qubit) gives."""
        agrees = (basis[self.qubits] == self.letters) | (self.letters == 0)
        return np.asarray(agrees.all(axis=1))

    def dense(self, width: int) -> Letters:
        """A letter for every qubit: (count, width)."""
        letters = np.zeros((len(self), width), np.uint8)
        rows, factors = np.nonzero(self.letters)
        letters[rows, self.qubits[rows, factors]] = self.letters[rows, factors]
        return letters

    def multiply_into(self, letters: Letters, rows: Integers) -> None:
        """Multiply Pauli k into `letters[rows[k]]`, in place; rows may repeat.

        `letters` is contiguous, with the qubits in its last axis; `rows` counts over the others.
        """
        places = rows[:, None] * letters.shape[-1] + self.qubits
        np.bitwise_xor.at(letters.reshape(-1), places.ravel(), self.letters.ravel())

    def anticommuting(self, other: "Paulis") -> Sparse:
        """The paper's M(self, other), as a sparse array: 1 where two Paulis anticommute.

        This is the symplectic product: each low bit meets the other's high bit, modulo 2.
        """
        width = 1 + int(max(self.qubits.max(initial=0), other.qubits.max(initial=0)))
        low_high = _binary_form(self, width, shifts=(0, 1))
        high_low = _binary_form(other, width, shifts=(1, 0))
        product = low_high @ high_low.T
        product.data %= 2
        product.eliminate_zeros()
        return product.astype(np.float64)


def anticommuting_on_average(images: Paulis, axes: Paulis, angles: Floats, other: Paulis) -> Sparse:
    """Σ_Q a_Q² M(Q, other), where rotations about `axes` take a Pauli to Σ a_Q Q.

    `images` are where right angles would take it. Each axis that anticommutes with one splits it
    in two: the image itself with a = sin θ, and the image times the axis with a = cos θ.
    """
    splits = images.anticommuting(axes)
    counts = np.diff(splits.indptr)
    branches = [(np.ones(len(images)), images)]
    for k in range(counts.max(initial=0)):
        has_more = counts > k
        gate = splits.indices[np.where(has_more, splits.indptr[:-1] + k, 0)]
        stays = np.where(has_more, np.cos(angles[gate]) ** 2, 0)
        turned = [(weights * (1 - stays), paulis) for weights, paulis in branches]
        stayed = [(weights * stays, _times(paulis, axes[gate])) for weights, paulis in branches]
        branches = turned + stayed
    first, *rest = (sparse.diags_array(w) @ paulis.anticommuting(other) for w, paulis in branches)
    return sparse.csr_array(sum(rest, first))


def _times(first: Paulis, second: Paulis) -> Paulis:
    """The factors side by side. A qubit may come twice, which `anticommuting` allows."""
    return Paulis(
        np.hstack([first.qubits, second.qubits]), np.hstack([first.letters, second.letters])
    )


def _binary_form(
    paulis: Paulis, width: int, shifts: tuple[int, int]
) -> "sparse.csr_array[np.int32, tuple[int, int]]":
    """(count, 2 × width): the two bits of each qubit's letter, in the order of `shifts`."""
    bits = np.stack([(paulis.letters >> shift) & 1 for shift in shifts], axis=-1)
    rows, factors, which_bit = np.nonzero(bits)
    columns = 2 * paulis.qubits[rows, factors] + which_bit
    ones = np.ones(len(rows), np.int32)
    return sparse.csr_array((ones, (rows, columns)), shape=(len(paulis), 2 * width))
