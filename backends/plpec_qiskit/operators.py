"""Qiskit's operators."""

from collections.abc import Iterator

from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from plpec.errors import PlpecError
from plpec.ir.circuit import Circuit
from plpec.ir.pauli import LETTERS

MAX_PROJECTORS = 16  # in one term; each doubles its Paulis


def read_observable(source: object, circuit: Circuit) -> Iterator[tuple[object, complex]]:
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
    if circuit._laid_out and source.num_qubits != len(circuit.qubits):
        raise PlpecError(
            f"The circuit is laid out on {len(circuit.qubits)} qubits, and the observable has "
            f"{source.num_qubits}. Use observable.apply_layout(circuit.layout)."
        )
    for letters, qubits, coefficient in source.to_sparse_list():
        yield zip(qubits, map(LETTERS.index, letters), strict=True), complex(coefficient)
