"""Named qubits, such as Cirq's: a name has one index in a call's circuits and its model."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from plpec.compile.arrangements import changed_alike
from plpec.ir.circuit import Circuit, relabelled

Names = Mapping[str, int]
"""The index of each qubit, by the name that its SDK prints."""


def names_of(circuit: Circuit) -> dict[str, int]:
    return {str(qubit): index for qubit, index in circuit.origin.names.items()}


def names_are_indices(names: Names) -> bool:
    """Whether each name is its index, as with Cirq's LineQubits."""
    return all(name == f"q({index})" for name, index in names.items())


def shared_names(circuits: Sequence[Circuit], known: Names) -> dict[str, int]:
    """An index for every name. It is the circuit's own, unless another name has taken that."""
    shared = dict(known)
    taken = set(known.values())
    spare = itertools.count()
    # A name that states its index has the first claim to it.
    lined_first = sorted(map(names_of, circuits), key=names_are_indices, reverse=True)
    for names in lined_first:
        for name, index in names.items():
            if name not in shared:
                while index in taken:
                    index = next(spare)
                shared[name] = index
                taken.add(index)
    return shared


def renumbering(circuit: Circuit, shared: Names) -> dict[int, int]:
    """The shared index of each of the circuit's qubits."""
    named = {index: shared[name] for name, index in names_of(circuit).items()}
    return {qubit: named.get(qubit, qubit) for qubit in circuit.qubits}


def renumbered(circuit: Circuit, shared: Names) -> Circuit:
    """The circuit on the shared indices. This is no placement, so it has no `outputs`."""
    moves = renumbering(circuit, shared)
    if all(old == new for old, new in moves.items()):
        return circuit
    names = {qubit: moves[index] for qubit, index in circuit.origin.names.items()}
    origin = replace(circuit.origin, names=names)
    return changed_alike(
        circuit, lambda each: replace(relabelled(each, moves), origin=origin, outputs=None)
    )
