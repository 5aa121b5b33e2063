"""Stim's Pauli strings."""

from collections.abc import Iterator

import stim

from plpec.errors import PlpecError
from plpec.ir.circuit import Circuit


def read_observable(source: stim.PauliString, circuit: Circuit) -> Iterator[tuple[object, complex]]:
    if not isinstance(source, stim.PauliString):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give a PauliString."
        )
    yield enumerate(source), source.sign
