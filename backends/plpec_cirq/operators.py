"""Cirq's Pauli strings, projectors, and their sums."""

import cirq

from plpec import PlpecError
from plpec.extend import Operator, Term


def read_observable(source: object) -> Operator:
    if isinstance(getattr(source, "gate", None), cirq.IdentityGate):
        source = cirq.PauliString()
    if isinstance(source, cirq.ProjectorString):
        source = cirq.ProjectorSum.from_projector_strings(source)
    if isinstance(source, cirq.ProjectorSum):
        return Operator(tuple(map(_projector, source)))
    if not isinstance(source, cirq.PauliString | cirq.PauliSum):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give a PauliString, PauliSum, "
            "ProjectorString or ProjectorSum."
        )
    if cirq.is_parameterized(source):
        raise PlpecError("The observable has unbound parameters. Use cirq.resolve_parameters.")
    terms = []
    for term in cirq.PauliSum.wrap(source):
        letters = "".join(str(pauli) for pauli in term.values())
        names = [str(qubit) for qubit in term]
        terms.append(Term.from_letters(letters, names, complex(term.coefficient)))
    return Operator(tuple(terms))


def _projector(string: cirq.ProjectorString) -> Term:
    bits = "".join(str(bit) for bit in string.projector_dict.values())
    return Term.from_letters(bits, map(str, string.projector_dict), string.coefficient)
