"""Braket's observables, Pauli strings and Expectation result types."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from braket.circuits import Observable, ResultType
from braket.circuits.observables import Sum, TensorProduct
from braket.circuits.result_types import Expectation
from braket.quantum_information import PauliString

from plpec import PlpecError
from plpec.extend import Operator, Term
from plpec_braket.gates import PAULIS

LETTERS = "IXYZ"
BASIS = np.array([PAULIS[letter] for letter in LETTERS])
ROUNDING = 1e-14  # of a matrix's largest coefficient
MAX_TERMS = 4**8


def read_observable(source: Any) -> Operator:
    """One without targets must span the circuit, and has its first factor on qubit 0.

    >>> from braket.circuits.observables import X, Z
    >>> read_observable(0.5 * X(4) @ Z(1)).terms
    (Term(factors=((4, 1), (1, 3)), coefficient=(0.5+0j)),)
    """
    if isinstance(source, PauliString):
        width = source.qubit_count
        letters = "".join(LETTERS[source[k]] for k in range(width))
        return Operator((Term.from_letters(letters, range(width), source.phase),), width)
    if isinstance(source, Expectation):
        return _on_targets(source.observable, source.target or source.observable.targets)
    if isinstance(source, ResultType):
        raise PlpecError(
            f"plpec gives expectation values, not Braket's {source.name}. Give an observable, an "
            "Expectation, or plpec.bit_strings for probabilities."
        )
    if not isinstance(source, Observable):
        raise PlpecError(
            f"Cannot use Braket's {type(source).__name__} as an observable. "
            "Give one from braket.circuits.observables, or a PauliString."
        )
    return _on_targets(source, source.targets)


def _on_targets(observable: Observable, targets: Any) -> Operator:
    is_sum = isinstance(observable, Sum)
    summands = observable.summands if is_sum else [observable]
    width = None
    if targets:
        places = targets if is_sum else [targets]
    else:
        width = observable.qubit_count
        if any(summand.qubit_count != width for summand in summands):
            raise PlpecError(
                "The sum's terms have no targets and differ in width, so their qubits are "
                "unknown. Give each its targets, as in Z(0) @ Z(1) + X(1)."
            )
        places = [range(width)] * len(summands)
    terms = []
    for summand, qubits in zip(summands, places, strict=True):
        terms += _terms(summand, list(map(int, qubits)))
    return Operator(tuple(terms), width)


def _terms(product: Observable, qubits: Sequence[int]) -> list[Term]:
    if len(qubits) != product.qubit_count:
        raise PlpecError(
            f"An observable on {product.qubit_count} qubits has {len(qubits)} targets. "
            "Give one observable for each set of targets."
        )
    is_product = isinstance(product, TensorProduct)
    factors = product.factors if is_product else [product]
    scale = product.coefficient if is_product else 1  # a factor's own is in its matrix
    sums = [_in_paulis(factor) for factor in factors]
    if math.prod(map(len, sums)) > MAX_TERMS:
        raise PlpecError(
            f"The observable expands into over {MAX_TERMS:,} Pauli strings. "
            "Rotate its qubits in the circuit, and measure Paulis."
        )
    return [
        Term.from_letters(
            "".join(letters for letters, _ in choice),
            qubits,
            scale * math.prod(weight for _, weight in choice),
        )
        for choice in itertools.product(*sums)
    ]


def _in_paulis(factor: Observable) -> list[tuple[str, Any]]:
    """Each Pauli string P with its weight, Tr(PM) / 2ⁿ, taken a qubit at a time."""
    n = factor.qubit_count
    weights = np.reshape(factor.to_matrix(), [2] * 2 * n)
    for left in range(n, 0, -1):
        weights = np.tensordot(weights, BASIS / 2, ((0, left), (2, 1)))
    kept = np.argwhere(abs(weights) >= ROUNDING * abs(weights).max())
    if not weights.any():
        return [("I" * n, 0)]
    return [("".join(LETTERS[k] for k in index), weights[tuple(index)]) for index in kept]
