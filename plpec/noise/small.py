"""Small channels in full. Entry Σ_k letter_k 4^(n−1−k) is the Pauli with those letters."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from plpec.errors import PlpecError
from plpec.ir.pauli import LETTERS, Array, Paulis
from plpec.noise.generators import Generators

MAX_DENSE = 8
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


def walsh_hadamard(values: Array) -> Array:
    """Σ_a (−1)^⟨a,b⟩ values[..., a]. Applied twice, it multiplies by 4ⁿ."""
    size = values.shape[-1]
    for _ in range(size.bit_length() // 2):
        split = values.reshape(*values.shape[:-1], 4, size // 4)
        values = (split.swapaxes(-1, -2) @ _SIGNS).reshape(values.shape)
    return values


def log_fidelities(rates: Array) -> Array:
    """log f = −2Mλ, where 2M = 1 − the Walsh-Hadamard matrix."""
    logs: Array = walsh_hadamard(rates) - rates.sum(-1, keepdims=True)
    return logs


def to_probabilities(rates: Array) -> Array:
    """c_b = 4⁻ⁿ Σ_a (−1)^⟨a,b⟩ f_a."""
    probabilities: Array = walsh_hadamard(np.exp(log_fidelities(rates))) / rates.shape[-1]
    return probabilities


@functools.cache
def _letters(width: int) -> Array:
    return np.array(list(itertools.product(range(4), repeat=width)), np.uint8)


def all_paulis(qubits: Sequence[int]) -> Paulis:
    if len(qubits) > MAX_DENSE:
        raise PlpecError(
            f"A dense channel has 4ⁿ entries, so at most {MAX_DENSE} qubits, not {len(qubits)}."
        )
    return Paulis(np.tile(qubits, (4 ** len(qubits), 1)), _letters(len(qubits)))


def as_vector(channel: Generators, qubits: Sequence[int]) -> Array:
    """The rates on the sorted `qubits`; letters elsewhere are traced out."""
    index = channel.paulis.on(qubits).dense(len(qubits)) @ 4 ** np.arange(len(qubits))[::-1]
    return np.bincount(index, channel.rates, 4 ** len(qubits))


def hosts(supports: Iterable[tuple[int, ...]]) -> Mapping[tuple[int, ...], tuple[int, ...]]:
    """For each support, one of the largest that contain it."""
    host: dict[tuple[int, ...], tuple[int, ...]] = {}
    for support in sorted(set(supports), key=lambda support: (-len(support), support)):
        if support not in host:
            sizes = range(1, len(support) + 1) if len(support) <= MAX_DENSE else [len(support)]
            for part in itertools.chain(*(itertools.combinations(support, k) for k in sizes)):
                host.setdefault(part, support)
    return host


def grouped(channel: Generators) -> dict[tuple[int, ...], Generators]:
    """The channel as a product of small ones: each term joins a largest support that holds it."""
    terms = [
        (tuple(qubit for qubit, _ in term), term, rate) for term, rate in channel.terms() if rate
    ]
    host = hosts(support for support, _, _ in terms)
    terms.sort(key=lambda item: host[item[0]])
    return {
        support: Generators.summed(item[1:] for item in group)
        for support, group in itertools.groupby(terms, lambda item: host[item[0]])
    }


def labels(paulis: Paulis, qubits: Sequence[int]) -> list[str]:
    """Dense labels, with the letter for `qubits[0]` leftmost."""
    return ["".join(LETTERS[dict(term).get(qubit, 0)] for qubit in qubits) for term in paulis]


def mixture(channel: Generators, qubits: Sequence[int]) -> dict[str, float]:
    """A small physical channel as the probability of each dense label that can occur."""
    chances = to_probabilities(as_vector(channel, qubits)).tolist()
    return {
        s: p for s, p in zip(labels(all_paulis(qubits), qubits), chances, strict=True) if p > 1e-14
    }
