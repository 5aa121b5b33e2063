"""PennyLane's observables."""

import itertools
import math
from typing import Any

import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess
from pennylane.ops.qubit.observables import BasisStateProjector
from pennylane.pauli import PauliSentence, PauliWord

from plpec import PlpecError
from plpec.extend import Operator, Term
from plpec_pennylane.wires import name_of

MAX_MATRIX_WIRES = 8  # a matrix of this width has up to 65,536 Pauli terms


def read_observable(source: Any) -> Operator:
    """An operator, its `pauli_rep`, or its `qml.expval`."""
    if isinstance(source, ExpectationMP) and source.obs is not None:
        source = source.obs
    if isinstance(source, MeasurementProcess):
        raise PlpecError(
            f"Cannot use {source} as an observable: it is not the expectation value of an "
            "operator. Give the operator, or text such as 'C0' for a mid-circuit measurement."
        )
    if not isinstance(source, qml.operation.Operator | PauliSentence | PauliWord):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give an operator such as "
            "qml.Z(0) @ qml.X(1)."
        )
    if getattr(source, "batch_size", None) is not None:
        raise PlpecError(f"{source} is a batch of observables. Give a list of single ones.")
    with qml.QueuingManager.stop_recording():
        return Operator(tuple(_terms(source)))


def _terms(source: Any) -> list[Term]:
    if source.pauli_rep is not None:
        return [
            Term.from_letters("".join(word.values()), map(name_of, word), coefficient)
            for word, coefficient in source.pauli_rep.items()
        ]
    if isinstance(source, BasisStateProjector):
        bits = "".join(str(int(bit)) for bit in source.data[0])
        return [Term.from_letters(bits, map(name_of, source.wires))]
    if isinstance(source, qml.ops.Sum):
        return [term for part in source.operands for term in _terms(part)]
    if isinstance(source, qml.ops.SProd):
        scale = complex(source.scalar)
        return [Term(term.factors, scale * term.coefficient) for term in _terms(source.base)]
    if isinstance(source, qml.ops.Prod) and not source.has_overlapping_wires:
        return list(map(_product, itertools.product(*map(_terms, source.operands))))
    return _terms(in_paulis(source))


def _product(terms: tuple[Term, ...]) -> Term:
    factors = tuple(factor for term in terms for factor in term.factors)
    return Term(factors, math.prod(term.coefficient for term in terms))


def in_paulis(operator: Any) -> PauliSentence:
    """The operator as a sum of Paulis, from its matrix if need be."""
    if operator.pauli_rep is not None:
        return operator.pauli_rep
    if len(operator.wires) > MAX_MATRIX_WIRES:
        raise PlpecError(
            f"{operator.name} is a matrix on {len(operator.wires)} wires, and the limit is "
            f"{MAX_MATRIX_WIRES}. Write it as a sum of Paulis or of projectors on bit strings."
        )
    try:
        matrix = qml.matrix(operator)
    except qml.exceptions.OperatorPropertyUndefined as error:
        raise PlpecError(f"{operator.name} has no matrix on qubits. Write it in Paulis.") from error
    return qml.pauli_decompose(matrix, wire_order=operator.wires, pauli=True, check_hermitian=False)
