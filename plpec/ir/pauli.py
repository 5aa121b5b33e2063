"""Sparse Paulis, up to phase.

A letter is 0, 1, 2, 3 for I, X, Y, Z, as in Stim, so that XOR multiplies.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from plpec.errors import PlpecError
from plpec.ir.lookalikes import tidy

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array
Pauli: TypeAlias = tuple[tuple[int, int], ...]
"""(qubit, letter) pairs in qubit order, without identities."""

LETTERS = "IXYZ"
X, Y, Z = 1, 2, 3
MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
MAX_QUBITS = 100_000

_FACTOR = r"([IXYZ])_?([0-9]{1,9})(?![0-9])"


def flips(letters: Array) -> Array:
    """1 where a letter flips a bit (X or Y), else 0."""
    bits: Array = (letters ^ (letters >> 1)) & 1
    return bits


def sign_of(count: Array) -> Array:
    """(−1)^count."""
    return np.where(count & 1, -1, 1)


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
                f"The dense label {text!r} is ambiguous. Write {spell(left)!r} (qubit 0 leftmost, "
                f"as in Cirq) or {spell(right)!r} (qubit 0 rightmost, as in Qiskit)."
            )
        return left
    if not re.fullmatch(rf"{_FACTOR}(?:\s*+\*?\s*+{_FACTOR})*+", upper):
        raise PlpecError(f"Cannot read the Pauli {text[:80]!r}. Write it like 'Z0 Z1' or 'X0*Y3'.")
    return pauli((int(qubit), LETTERS.index(s)) for s, qubit in re.findall(_FACTOR, upper))


def spell(term: Pauli) -> str:
    return " ".join(f"{LETTERS[letter]}{qubit}" for qubit, letter in term) or "I"


@dataclass(frozen=True, eq=False)
class Paulis:
    """A list of sparse Paulis as two (count, weight) arrays, padded with identities."""

    qubits: Array
    letters: Array

    @classmethod
    def of(cls, terms: Iterable[Pauli]) -> "Paulis":
        terms = list(terms)
        weight = max(1, max(map(len, terms), default=0))
        padded = [term + ((0, 0),) * (weight - len(term)) for term in terms]
        table = np.array(padded, np.intp).reshape(len(terms), weight, 2)
        return cls(table[..., 0].copy(), table[..., 1].astype(np.uint8))

    @classmethod
    def joined(cls, parts: Sequence["Paulis"]) -> "Paulis":
        weight = max(part.qubits.shape[1] for part in parts)

        def join(arrays: Iterable[Array]) -> Array:
            return np.concatenate([np.pad(a, ((0, 0), (0, weight - a.shape[1]))) for a in arrays])

        return cls(join(part.qubits for part in parts), join(part.letters for part in parts))

    def __len__(self) -> int:
        return len(self.qubits)

    def __getitem__(self, rows: Array | slice) -> "Paulis":
        return Paulis(self.qubits[rows], self.letters[rows])

    def __iter__(self) -> Iterator[Pauli]:
        for qubits, letters in zip(self.qubits.tolist(), self.letters.tolist(), strict=True):
            yield tuple(factor for factor in zip(qubits, letters, strict=True) if factor[1])

    def tidied(self) -> "Paulis":
        """Factors in qubit order, with no more padding than needed."""
        order = np.argsort(np.where(self.letters > 0, self.qubits, MAX_QUBITS), axis=1)
        order = order[:, : max(1, np.count_nonzero(self.letters, axis=1).max(initial=0))]
        letters = np.take_along_axis(self.letters, order, 1)
        return Paulis(np.take_along_axis(self.qubits, order, 1) * (letters > 0), letters)

    def on(self, qubits: Sequence[int]) -> "Paulis":
        """The factors on the sorted `qubits`, numbered by their place there."""
        columns = np.searchsorted(qubits, self.qubits) % len(qubits)
        letters = self.letters * (np.asarray(qubits)[columns] == self.qubits)
        return Paulis(columns * (letters > 0), letters)

    def as_letter(self, letter: int) -> "Paulis":
        """The same supports, with one letter throughout."""
        return Paulis(self.qubits, (self.letters > 0) * np.uint8(letter))

    def within(self, basis: Array) -> Array:
        """Which Paulis a measurement in the product basis (a letter per qubit) gives."""
        return np.asarray(((basis[self.qubits] == self.letters) | (self.letters == 0)).all(1))

    def dense(self, width: int) -> Array:
        letters = np.zeros((len(self), width), np.uint8)
        rows, factors = np.nonzero(self.letters)
        letters[rows, self.qubits[rows, factors]] = self.letters[rows, factors]
        return letters

    def multiply_into(self, letters: Array, rows: Array) -> None:
        """Multiply Pauli k into `letters[rows[k]]`, in place; rows may repeat."""
        places = rows[:, None] * letters.shape[-1] + self.qubits
        np.bitwise_xor.at(letters.reshape(-1), places.ravel(), self.letters.ravel())

    def anticommuting(self, other: "Paulis") -> Sparse:
        """The paper's M(self, other), as a sparse array: 1 where two Paulis anticommute."""
        width = 1 + max(self.qubits.max(initial=0), other.qubits.max(initial=0))
        product = self._bits(width, (0, 1)) @ other._bits(width, (1, 0)).T
        product.data %= 2
        product.eliminate_zeros()
        return product.astype(float)

    def _bits(self, width: int, order: tuple[int, int]) -> Sparse:
        bits = np.stack([self.letters >> shift & 1 for shift in order], axis=-1)
        rows, factors, half = np.nonzero(bits)
        entries = np.ones(len(rows), np.int32), (rows, 2 * self.qubits[rows, factors] + half)
        return sparse.csr_array(entries, shape=(len(self), 2 * width))
