"""Cirq's Pauli strings and sums."""

from collections.abc import Iterator

import cirq

from plpec.errors import PlpecError
from plpec.ir.circuit import Circuit

_LETTERS = {cirq.X: 1, cirq.Y: 2, cirq.Z: 3}


def read_observable(source: object, circuit: Circuit) -> Iterator[tuple[object, complex]]:
    if isinstance(getattr(source, "gate", None), cirq.IdentityGate):
        source = cirq.PauliString()
    if not isinstance(source, cirq.PauliString | cirq.PauliSum):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give a PauliString or PauliSum."
        )

    def place(qubit: cirq.Qid) -> int:
        if qubit in circuit._names:
            return circuit._names[qubit]
        if isinstance(qubit, cirq.LineQubit) and all(
            isinstance(q, cirq.LineQubit) for q in circuit._names
        ):
            return int(qubit.x)
        raise PlpecError(f"The observable acts on {qubit}, outside the circuit. Add cirq.I there.")

    if cirq.is_parameterized(source):
        raise PlpecError("The observable has unbound parameters. Use cirq.resolve_parameters.")
    for term in cirq.PauliSum.wrap(source):
        yield (
            [(place(qubit), _LETTERS[letter]) for qubit, letter in term.items()],
            complex(term.coefficient),
        )
