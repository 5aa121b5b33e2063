"""Cirq's Pauli strings and sums."""

import cirq

from plpec import PlpecError
from plpec.extend import Operator, Term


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
        letters = "".join(str(pauli) for pauli in term.values())
        names = [str(qubit) for qubit in term]
        terms.append(Term.from_letters(letters, names, complex(term.coefficient)))
    return Operator(tuple(terms))
