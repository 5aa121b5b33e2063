"""Stim's Pauli strings."""

import stim

from plpec import PlpecError
from plpec.extend import Operator, Term


def read_observable(source: object) -> Operator:
    """The operator reader for Stim's Pauli strings."""
    if not isinstance(source, stim.PauliString):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give a PauliString."
        )
    factors = tuple((qubit, source[qubit]) for qubit in source.pauli_indices())
    return Operator((Term(factors, source.sign),))
