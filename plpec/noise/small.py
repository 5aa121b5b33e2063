"""Small channels in full. Entry Σ_k letter_k 4^(n−1−k) is the Pauli with those letters."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from plpec.arrays import Floats, Letters, Rates
from plpec.errors import PlpecError
from plpec.ir.pauli import LETTERS, Pauli, Paulis
from plpec.noise.generators import Generators

MAX_DENSE = 8  # qubits, which make 65,536 entries
ROUNDING = 1e-14  # what the transform may leave of a probability that is exactly 0
# (−1)^⟨a,b⟩ on one qubit: +1 where two of I, X, Y, Z commute
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])

Support = tuple[int, ...]


def walsh_hadamard(values: Floats) -> Floats:
    """Σ_a (−1)^⟨a,b⟩ values[..., a], over a last axis of 4ⁿ. Applied twice, it multiplies by 4ⁿ."""
    size = values.shape[-1]
    width = size.bit_length() // 2
    for _ in range(width):  # transform the leading qubit, and make it the last
        split = values.reshape(*values.shape[:-1], 4, size // 4)
        values = (split.swapaxes(-1, -2) @ _SIGNS).reshape(values.shape)
    return values


def log_fidelities(rates: Floats) -> Floats:
    """log f = −2Mλ, where 2M = 1 − the Walsh-Hadamard matrix."""
    logs: Floats = walsh_hadamard(rates) - rates.sum(-1, keepdims=True)
    return logs


def to_probabilities(rates: Floats) -> Floats:
    """c_b = 4⁻ⁿ Σ_a (−1)^⟨a,b⟩ f_a."""
    fidelities = np.exp(log_fidelities(rates))
    probabilities: Floats = walsh_hadamard(fidelities) / rates.shape[-1]
    return probabilities


def _check_width(width: int) -> None:
    if width > MAX_DENSE:
        raise PlpecError(
            f"A dense channel has 4ⁿ entries, so at most {MAX_DENSE} qubits, not {width}."
        )


@functools.cache
def _all_letters(width: int) -> Letters:
    return np.array(list(itertools.product(range(4), repeat=width)), np.uint8)


def all_paulis(qubits: Sequence[int]) -> Paulis:
    """The 4ⁿ Paulis on `qubits`, in the order of the entries."""
    _check_width(len(qubits))
    return Paulis(np.tile(qubits, (4 ** len(qubits), 1)), _all_letters(len(qubits)))


def as_vector(channel: Generators, qubits: Sequence[int]) -> Rates:
    """The 4ⁿ rates on the sorted `qubits`; letters elsewhere are traced out."""
    width = len(qubits)
    place_values = 4 ** np.arange(width)[::-1]
    entries = channel.paulis.on(qubits).dense(width) @ place_values
    return np.asarray(np.bincount(entries, weights=channel.rates, minlength=4**width))


def hosts(supports: Iterable[Support]) -> Mapping[Support, Support]:
    """For each support, one of the largest that contain it."""
    host: dict[Support, Support] = {}
    largest_first = sorted(set(supports), key=lambda support: (-len(support), support))
    for support in largest_first:
        if support not in host:
            for guest in _subsets(support):
                host.setdefault(guest, support)
    return host


def _subsets(support: Support) -> Iterator[Support]:
    """List the subsets of a support. A support too wide for a dense table absorbs no others."""
    if len(support) > MAX_DENSE:
        yield support
        return
    for size in range(1, len(support) + 1):
        yield from itertools.combinations(support, size)


def _support(term: Pauli) -> Support:
    return tuple(qubit for qubit, _ in term)


def grouped(channel: Generators) -> dict[Support, Generators]:
    """The channel as a product of small ones: each term joins a largest support that holds it."""
    terms = [(term, rate) for term, rate in channel.terms() if rate != 0]
    supports = [_support(term) for term, _ in terms]
    host = hosts(supports)
    groups: dict[Support, list[tuple[Pauli, float]]] = defaultdict(list)
    for support, (term, rate) in zip(supports, terms, strict=True):
        groups[host[support]].append((term, rate))
    return {support: Generators.summed(groups[support]) for support in sorted(groups)}


def labels(paulis: Paulis, qubits: Sequence[int]) -> list[str]:
    """Dense labels, with the letter for `qubits[0]` leftmost."""
    return ["".join(LETTERS[letter.get(q, 0)] for q in qubits) for letter in map(dict, paulis)]


def mixture(rates: Mapping[str, float], width: int) -> dict[str, float]:
    """A physical channel's probability of each dense label that can occur, from their rates."""
    _check_width(width)
    every_label = ["".join(letters) for letters in itertools.product(LETTERS, repeat=width)]
    unknown = set(rates).difference(every_label)
    if unknown:
        raise PlpecError(f"Write the label {min(unknown)!r} with {width} of I, X, Y and Z.")
    chances = to_probabilities(np.array([rates.get(label, 0.0) for label in every_label]))
    pairs = zip(every_label, chances.tolist(), strict=True)
    return {label: chance for label, chance in pairs if chance > ROUNDING}
