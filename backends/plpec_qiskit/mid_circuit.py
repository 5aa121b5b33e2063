"""Measurement, reset and feed-forward in a target's instructions, and IBM's limits on them.

On IBM's devices a forecast uses the measurement's listed duration, and 1 µs for a decision. A
condition may have 32 bits. IBM allows a job about 2,400 one-bit broadcasts of measured data; plpec
counts one for each layer of a template that feeds forward, and fills jobs to half of that.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    CircuitInstruction,
    Clbit,
    Gate,
    IfElseOp,
    Instruction,
    Measure,
    Qubit,
    Reset,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.library import RZGate, XGate, YGate, ZGate
from qiskit.transpiler import Target

from plpec import Circuit, Layer, PlpecError
from plpec.extend import Conditional, DynamicLayer, dynamic_layers
from plpec_qiskit.gateset import UNREADABLE, error_of
from plpec_qiskit.slots import SlotForm, X, Y, Z

_MID_CIRCUIT = {"measure": "measure_2", "reset": "reset_2"}  # IBM's quicker forms
_PLAIN = {"measure": Measure(), "reset": Reset()}
_PAULIS = {X: XGate(), Y: YGate(), Z: ZGate()}

PauliGates = Mapping[int, Sequence[Gate]]  # by letter
X_AND_RZ: PauliGates = {X: [XGate()], Y: [RZGate(np.pi), XGate()], Z: [RZGate(np.pi)]}

IBM_OPERAND_BITS = 32
# A job has room for about 2,400 broadcasts of one bit to its conditions, or 300 of 60 bits.
IBM_BROADCASTS = 2400
_FULL_BROADCAST_BITS = 60
_FULL_BROADCAST_COST = IBM_BROADCASTS / 300
BROADCASTS_TO_FILL = IBM_BROADCASTS // 2  # since IBM gives the limit only roughly


def name_on(target: Target, name: str, qubit: int) -> str:
    """The target's instruction for a "measure" or "reset" in the middle of a circuit."""
    quick = _MID_CIRCUIT[name]
    is_listed = target.instruction_supported(quick, (qubit,))
    return quick if is_listed and error_of(target, quick, (qubit,)) < UNREADABLE else name


def write_measurements(
    body: QuantumCircuit, step: DynamicLayer, wires: Sequence[int], target: Target | None = None
) -> None:
    """Measure and reset. Column k is measured into clbit k, which `placed` makes its record."""

    def operation(name: str, wire: int) -> Instruction:
        if target is None or name_on(target, name, wire) == name:
            return _PLAIN[name]
        return target.operation_from_name(_MID_CIRCUIT[name])

    for column in step.measured:
        body.append(operation("measure", wires[column]), [wires[column]], [column])
    for column in step.resets:
        body.append(operation("reset", wires[column]), [wires[column]])


def placed(
    body: QuantumCircuit, step: DynamicLayer, records: Sequence[Clbit]
) -> list[CircuitInstruction]:
    """A layer's instructions, with each measurement going to the record that it has this time."""
    pairs = zip(step.measured, step.records, strict=True)
    record = {body.clbits[column]: records[number] for column, number in pairs}
    return [
        item.replace(clbits=[record[item.clbits[0]]]) if item.clbits else item for item in body.data
    ]


def by_condition(layer: Layer, step: DynamicLayer) -> list[list[Conditional]]:
    """The Paulis of each `if`.

    They are grouped by the records that the layer names, and not by those that exist so far, so
    that it has as many branches wherever it occurs.
    """
    conditions = [gate[2:] for gate in layer.gates if gate[0].endswith("_if")]
    groups = defaultdict(list)
    for condition, pauli in zip(conditions, step.feed_forward, strict=True):
        groups[condition].append(pauli)
    return list(groups.values())


def branch(
    paulis: Sequence[Conditional], bits: Sequence[Clbit], qubits: Sequence[Qubit], gates: PauliGates
) -> CircuitInstruction:
    """The Paulis, if `bits` have odd parity. `qubits` has one for each column."""
    targets = list(dict.fromkeys(qubits[pauli.column] for pauli in paulis))
    body = QuantumCircuit(targets, list(bits))
    for pauli in paulis:
        for gate in gates[pauli.letter]:
            body.append(gate, [qubits[pauli.column]])
    condition = (bits[0], True) if len(bits) == 1 else functools.reduce(expr.bit_xor, bits)
    return CircuitInstruction(IfElseOp(condition, body), targets, bits)


def pauli_gates(target: Target | None, wires: Sequence[int], slot: SlotForm) -> PauliGates:
    """Each Pauli as x and rz if the wires have them, and otherwise as a slot."""
    if target is None or all(
        target.instruction_supported(name, (wire,)) for name in ("x", "rz") for wire in wires
    ):
        return X_AND_RZ
    return {letter: slot.gates_for(gate.to_matrix()) for letter, gate in _PAULIS.items()}


def use_plain_measurements(circuit: QuantumCircuit) -> None:
    """Write `measure` and `reset` in place of IBM's quicker forms, which Aer lacks."""
    plain = {quick: _PLAIN[name] for name, quick in _MID_CIRCUIT.items()}
    if plain.keys().isdisjoint(circuit.count_ops()):
        return
    for position, item in enumerate(circuit.data):
        if item.name in plain:
            circuit.data[position] = item.replace(operation=plain[item.name])


def check_instructions(circuit: Circuit, wires: Sequence[int], target: Target, device: str) -> None:
    for step in dynamic_layers(circuit).values():
        if step.feed_forward and "if_else" not in target:
            raise PlpecError(
                f"{device} has no if_else, so it cannot feed forward. Use another device, or put "
                "the recorded bits in the observables in place of the corrections."
            )
        for wire in (wires[column] for column in step.resets):
            if not target.instruction_supported(name_on(target, "reset", wire), (wire,)):
                raise PlpecError(
                    f"{device} has no reset on qubit {wire}. Use a fresh qubit in place of the "
                    "reset, or another device."
                )


def broadcast_cost(step: DynamicLayer) -> float:
    """What it takes of IBM's limit to send a layer's conditions their bits, in one-bit broadcasts.

    The cost is taken to be linear between IBM's two figures.
    """
    if not step.feed_forward:
        return 0
    bits = max(1, len({record for pauli in step.feed_forward for record in pauli.records}))
    messages = math.ceil(bits / _FULL_BROADCAST_BITS)
    per_further_bit = (_FULL_BROADCAST_COST - 1) / (_FULL_BROADCAST_BITS - 1)
    return messages + (bits - messages) * per_further_bit


def broadcasts(circuit: Circuit) -> float:
    return sum(map(broadcast_cost, dynamic_layers(circuit).values()))


def layers_per_ibm_job(circuits: Sequence[Circuit]) -> int | None:
    """How many dynamic layers a job's templates may have, if each costs as much as the dearest."""
    steps = (step for circuit in circuits for step in dynamic_layers(circuit).values())
    dearest = max(map(broadcast_cost, steps), default=0)
    return int(BROADCASTS_TO_FILL / dearest) if dearest else None


def check_ibm_limits(circuit: Circuit, device: str) -> None:
    paulis = (pauli for step in dynamic_layers(circuit).values() for pauli in step.feed_forward)
    widest = max((len(pauli.records) for pauli in paulis), default=0)
    if widest > IBM_OPERAND_BITS:
        raise PlpecError(
            f"A condition is on {widest} bits, and {device} takes {IBM_OPERAND_BITS}. Apply its "
            "Pauli in several steps, each conditioned on some of the bits."
        )
    if broadcasts(circuit) > IBM_BROADCASTS:
        raise PlpecError(
            f"The feed-forward needs about {broadcasts(circuit):,.0f} broadcasts of a measured "
            f"bit, and a job on {device} has room for {IBM_BROADCASTS:,}. Feed forward less often."
        )
