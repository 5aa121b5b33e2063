"""Qiskit's operators."""

from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from plpec import PlpecError
from plpec.extend import Operator, Term


def read_observable(source: object) -> Operator:
    if isinstance(source, Pauli):
        source = SparsePauliOp(source)
    if not isinstance(source, SparsePauliOp | SparseObservable):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as an observable. Give a SparsePauliOp, "
            "a SparseObservable or a Pauli, or a list of them, as in list(paulis)."
        )
    if getattr(source, "parameters", None):
        raise PlpecError("The observable has unbound parameters. Use assign_parameters.")
    terms = tuple(
        Term.from_letters(letters, qubits, coefficient)
        for letters, qubits, coefficient in source.to_sparse_list()
    )
    return Operator(terms, source.num_qubits, paddable=True)
