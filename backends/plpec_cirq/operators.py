"""Cirq's Pauli strings and sums."""

import cirq

from plpec.errors import PlpecError
from plpec.ir.operator import Operator, Term

_LETTERS = {cirq.X: 1, cirq.Y: 2, cirq.Z: 3}


def read_observable(source: object) -> Operator:
    if isinstance(getattr(source, "gate", None), cirq.IdentityGate):
        source = cirq.PauliString()
    if not isinstance(source, cirq.PauliString | cirq.PauliSum):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give a PauliString or PauliSum."
        )
    if cirq.is_parameterized(source):
        raise PlpecError("The observable has unbound parameters. Use cirq.resolve_parameters.")
    terms = []
    for term in cirq.PauliSum.wrap(source):
        factors = tuple((str(qubit), _LETTERS[letter]) for qubit, letter in term.items())
        terms.append(Term(factors, complex(term.coefficient)))
    return Operator(tuple(terms))
