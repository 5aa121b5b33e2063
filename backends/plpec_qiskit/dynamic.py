"""Qiskit's measurements, resets and control flow, and an `if` as Paulis fed forward."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    Barrier,
    BoxOp,
    CircuitInstruction,
    Clbit,
    ControlFlowOp,
    Delay,
    Gate,
    IfElseOp,
    Instruction,
    Measure,
    Qubit,
    Reset,
    Store,
)
from qiskit.circuit.library import UnitaryGate, XGate, YGate, ZGate
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp

from plpec import PlpecError
from plpec.extend import LIMITS, Unitaries, cannot_mitigate, warn
from plpec_qiskit.angles import is_parametrised
from plpec_qiskit.conditions import Parity, Unsupported
from plpec_qiskit.definitions import MAX_INFIDELITY, definition

PAULI_GATES = {"X": XGate(), "Y": YGate(), "Z": ZGate()}
PAULI_MATRICES = {letter: Pauli(letter).to_matrix() for letter in "IXYZ"}

# What to write in place of each kind of classical control that is refused.
REWRITES = {
    "while_loop": "repeat its body a fixed number of times, with a for loop",
    "switch_case": "write one if for each bit, or one on an XOR of bits",
    "store": "put the XOR of the measured bits in the condition, or their product in the "
    "observable, as in 'C0 C1'",
    "break_loop": "give the loop a fixed range",
    "continue_loop": "give the loop a fixed range",
}


class FeedForward(Instruction):  # type: ignore[misc]
    """The Pauli `letter` on a qubit, if an odd number of the instruction's bits are 1."""

    def __init__(self, letter: str, bits: int) -> None:
        super().__init__("feed_forward", 1, bits, [])
        self.letter = letter


def classical_control(name: str, place: str = "") -> PlpecError:
    rewrite = f" ({REWRITES[name]})" if name in REWRITES else ""
    return cannot_mitigate(f"the {name}{place}", f"it is classical control{rewrite}")


def warn_of_delay(delay: Delay) -> None:
    if delay.duration != 0:
        warn(
            "The circuit's delays are dropped: plpec times its own layers, and returns the "
            "noise-free value, in which waiting changes nothing. Remove them, or run the circuit "
            "without plpec to see what the wait does."
        )


def measures(operation: Any) -> bool:
    return isinstance(operation, Measure) or _is_ibms(operation, "measure_", bits=1)


def resets(operation: Any) -> bool:
    """IBM's `MeasureReset` both measures and resets."""
    return (
        isinstance(operation, Reset)
        or _is_ibms(operation, "reset_", bits=0)
        or _is_ibms(operation, "measure_reset", bits=1)
    )


def _is_ibms(operation: Any, prefix: str, bits: int) -> bool:
    """These go by name, since QPY loses their classes. A user's own has a definition."""
    return (
        isinstance(operation, Instruction)
        and not isinstance(operation, Gate)
        and operation.name.startswith(prefix)
        and (operation.num_qubits, operation.num_clbits) == (1, bits)
        and operation.definition is None
    )


def paulis_of(branch: Iterable[CircuitInstruction]) -> dict[Qubit, str]:
    """The product of a branch's gates on each qubit, as a letter."""
    products: dict[Qubit, Unitaries] = {}
    names: dict[Qubit, list[str]] = {}
    for name, matrix, qubit in _one_qubit_gates(branch, 0):
        products[qubit] = matrix @ products.get(qubit, PAULI_MATRICES["I"])
        names.setdefault(qubit, []).append(name)
    return {qubit: _label(matrix, names[qubit]) for qubit, matrix in products.items()}


def fed_forward(
    condition: Parity,
    if_true: Mapping[Qubit, str],
    if_false: Mapping[Qubit, str],
    clbits: Mapping[int, Clbit] | list[Clbit],
) -> list[CircuitInstruction]:
    """P for an odd parity and Q for an even one is, up to a phase, PQ fed forward and then Q."""
    if_odd, if_even = (if_false, if_true) if condition.constant else (if_true, if_false)
    bits = [clbits[index] for index in sorted(condition.bits)]
    instructions = []
    for qubit in {**if_odd, **if_even}:
        odd, even = if_odd.get(qubit, "I"), if_even.get(qubit, "I")
        difference = Pauli(odd).dot(Pauli(even)).to_label()[-1]
        if difference != "I" and bits:
            instructions.append(
                CircuitInstruction(FeedForward(difference, len(bits)), [qubit], bits)
            )
        if even != "I":
            instructions.append(CircuitInstruction(PAULI_GATES[even], [qubit]))
    return instructions


def on_qubits(body: QuantumCircuit, qubits: Iterable[Qubit]) -> Iterator[CircuitInstruction]:
    """A block's or a definition's instructions, on the qubits to which it is applied."""
    outer = dict(zip(body.qubits, qubits, strict=True))
    return (each.replace(qubits=[outer[qubit] for qubit in each.qubits]) for each in body.data)


def _one_qubit_gates(
    branch: Iterable[CircuitInstruction], depth: int
) -> Iterator[tuple[str, Unitaries, Qubit]]:
    if depth > LIMITS.nesting:
        raise PlpecError(f"Gate definitions nest deeper than the limit of {LIMITS.nesting}.")
    for instruction in branch:
        operation, qubits = instruction.operation, instruction.qubits
        _check_in_branch(operation)
        if isinstance(operation, Delay):
            warn_of_delay(operation)
        elif isinstance(operation, BoxOp):
            yield from _one_qubit_gates(on_qubits(operation.body, qubits), depth + 1)
        elif isinstance(operation, Barrier) or not qubits:
            continue
        elif not (instruction.is_standard_gate() or isinstance(operation, UnitaryGate)):
            yield from _one_qubit_gates(on_qubits(definition(operation), qubits), depth + 1)
        elif is_parametrised(operation):
            raise _not_a_pauli(f"{operation.name} with a parameter")
        elif len(qubits) == 1:
            yield operation.name, instruction.matrix, qubits[0]
        else:
            label = _label(Operator(operation).data, [operation.name])
            for letter, qubit in zip(reversed(label), qubits, strict=True):
                yield operation.name, PAULI_MATRICES[letter], qubit


def _check_in_branch(operation: Any) -> None:
    if measures(operation):
        raise Unsupported("a branch holds a measurement (measure outside the if)")
    if resets(operation):
        raise Unsupported(
            "a branch holds a reset (reset outside the if; to clear a qubit that was just "
            "measured, an x on its bit is enough)"
        )
    if isinstance(operation, IfElseOp | FeedForward):
        raise Unsupported(
            "a branch holds another if, which makes an AND of their conditions (write one after "
            "the other, each on a bit or an XOR of bits)"
        )
    if isinstance(operation, ControlFlowOp | Store) and not isinstance(operation, BoxOp):
        raise Unsupported(f"a branch holds a {operation.name} (leave only gates there)")


def _label(matrix: Unitaries, names: list[str]) -> str:
    """Qiskit's label of the Pauli that the product of these gates is, up to a phase."""
    if np.isfinite(matrix).all():
        terms = SparsePauliOp.from_operator(matrix)
        largest = np.argmax(abs(terms.coeffs))
        if abs(1 - abs(terms.coeffs[largest])) < MAX_INFIDELITY:
            return str(terms.paulis[largest].to_label())
    raise _not_a_pauli(" ".join(names[:8]) + (" …" if len(names) > 8 else ""))


def _not_a_pauli(gates: str) -> Unsupported:
    return Unsupported(
        f"a branch applies {gates}, which is not a Pauli (apply it as a quantum-controlled gate, "
        "from the measured qubit and before its measurement)"
    )
