"""Qiskit's operators."""

from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from plpec.errors import PlpecError
from plpec.ir.operator import Operator, Term
from plpec.ir.pauli import LETTERS

MAX_PROJECTORS = 16  # in one term; each doubles its Paulis


def read_observable(source: object) -> Operator:
    if isinstance(source, Pauli):
        source = SparsePauliOp(source)
    if isinstance(source, SparseObservable):
        counts = [
            sum(letter not in LETTERS for letter in term[0]) for term in source.to_sparse_list()
        ]
        if max(counts, default=0) > MAX_PROJECTORS:
            raise PlpecError(
                f"A term has over {MAX_PROJECTORS} projectors, which make too many Paulis."
            )
        source = source.as_paulis()
    if not isinstance(source, SparsePauliOp | SparseObservable):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give a SparsePauliOp, "
            "a SparseObservable or a Pauli, or a list of them, as in list(paulis)."
        )
    if getattr(source, "parameters", None):
        raise PlpecError("The observable has unbound parameters. Use assign_parameters.")
    terms = tuple(
        Term(tuple(zip(qubits, map(LETTERS.index, letters), strict=True)), complex(coefficient))
        for letters, qubits, coefficient in source.to_sparse_list()
    )
    return Operator(terms, source.num_qubits, paddable=True)
