"""A batch as one parametrised Qiskit circuit and an array of its values.

A qubit that waits long enough for two X pulses gets τ, X₊, 2τ, X₋ and the rest of the wait, in
learning and mitigation alike. τ is rounded down to the timing grid. On Heron there is little room:
FakeFez (84 ns cz) gets 8 ns, X₊, 16 ns, X₋, 12 ns. Beside a 68 ns cz, FakeTorino's pulses run back
to back and echo nothing, so compare with `decouple=False`; FakeMarrakesh's do not fit, so it only
waits.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay, ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Clifford
from qiskit.transpiler import Target

from plpec import Batch, Circuit, Layer, PlpecError
from plpec.extend import DynamicLayer, Floats, PackedBits, dynamic_layers, gate_matrix, pair_gates
from plpec_qiskit import mid_circuit
from plpec_qiskit.slots import SlotForm

REGISTER = "plpec"
SPARE_REGISTER = "plpec_spare"  # one bit that stays 0, for a condition that has no record yet


def cliffords_in(layer: Layer) -> list[tuple[str, int, int]]:
    return [gate for gate in pair_gates(layer) if len(gate) == 3]


def rzz_in(layer: Layer) -> dict[tuple[int, int], float]:
    """The angle on each edge that has an rzz, lower qubit first."""
    return {(gate[1], gate[2]): gate[3] for gate in pair_gates(layer) if len(gate) == 4}


@functools.cache
def gate_circuit(kind: str) -> QuantumCircuit:
    """Any kind of gate, in gates that every Aer method takes."""
    if kind not in ("cx", "cy", "cz", "ecr", "swap"):
        return Clifford.from_matrix(gate_matrix(kind)).to_circuit().reverse_bits()
    circuit = QuantumCircuit(2)
    circuit.append(get_standard_gate_name_mapping()[kind], [0, 1])
    return circuit


def steps_of(circuit: Circuit) -> dict[Layer, DynamicLayer]:
    """One occurrence of each dynamic layer. The others differ only in their records."""
    return {circuit.layers[time]: step for time, step in dynamic_layers(circuit).items()}


def template(
    batch: Batch,
    width: int,
    wires: Sequence[int],
    write_layer: Callable[[QuantumCircuit, Layer], None],
    slot: SlotForm,
    paulis: mid_circuit.PauliGates = mid_circuit.X_AND_RZ,
) -> tuple[QuantumCircuit, Floats]:
    """The circuit on `wires`, and its (instances, parameters) values.

    For a dynamic layer, `write_layer` writes all but the feed-forward, and measures column k into
    clbit k. In the template, the records follow the qubits' outcomes.
    """
    angles = slot.angles(batch)
    parameters = iter(ParameterVector("a", angles[0].size))
    bits = ClassicalRegister(len(wires) + batch.circuit.records, REGISTER)
    circuit = QuantumCircuit(QuantumRegister(width, "q"), bits)
    qubits = [circuit.qubits[wire] for wire in wires]
    layers = {layer: circuit.copy_empty_like() for layer in batch.circuit.unique_layers}
    for layer, body in layers.items():
        body.barrier(qubits)
        write_layer(body, layer)
        body.barrier(qubits)
    written = [layers[layer].data for layer in batch.circuit.layers]
    records, spare = bits[len(wires) :], ClassicalRegister(1, SPARE_REGISTER)
    for time, step in dynamic_layers(batch.circuit).items():
        layer = batch.circuit.layers[time]
        written[time] = mid_circuit.placed(layers[layer], step, records)
        for group in mid_circuit.by_condition(layer, step):
            condition = [records[number] for number in group[0].records]
            if not condition and spare not in circuit.cregs:
                circuit.add_register(spare)
            written[time].append(mid_circuit.branch(group, condition or spare[:], qubits, paulis))
        if step.feed_forward:
            written[time].append(CircuitInstruction(Barrier(len(qubits)), qubits))
    # `_append` is Qiskit's documented fast path, which skips the checks of `append`.
    for following in [*written, ()]:
        for qubit in qubits:
            a, b, c = next(parameters), next(parameters), next(parameters)
            for gate in slot.gates(a, b, c):
                circuit._append(CircuitInstruction(gate, (qubit,)))  # noqa: SLF001
        for instruction in following:
            circuit._append(instruction)  # noqa: SLF001
    circuit.append(Barrier(len(qubits)), qubits)
    circuit.measure(qubits, bits[: len(wires)])
    return circuit, angles.reshape(batch.instances, -1)


def pad_idle(body: QuantumCircuit, wires: Sequence[int], target: Target, decouple: bool) -> None:
    """Fill each qubit's wait for the layer's slowest gate: τ, X₊, 2τ, X₋, τ, or else one delay.

    τ is rounded down to the grid. A delay below the target's shortest is left out, and the barrier
    takes up its time. So beside a Heron's 68 ns cz, 32 ns pulses run back to back. The schedule is
    part of a layer's learned noise: to change it would spoil saved models.
    """

    def duration(name: str, *qubits: int) -> int:
        properties = target[name].get(qubits) if name in target else None
        return round(float((getattr(properties, "duration", None) or 0) / target.dt))

    if not target.dt or "delay" not in target:
        return
    grid = math.lcm(target.pulse_alignment, target.acquire_alignment, target.granularity)
    busy: dict[int, int] = {}
    for item in body.data:
        if item.name != "barrier":
            qubits = [body.find_bit(qubit).index for qubit in item.qubits]
            start = max(busy.get(qubit, 0) for qubit in qubits)
            busy |= dict.fromkeys(qubits, start + duration(item.name, *qubits))
    for wire in wires:
        idle = (max(busy.values(), default=0) - busy.get(wire, 0)) // grid * grid
        pulse = duration("x", wire)
        tau = (idle - 2 * pulse) // 4 // grid * grid
        if decouple and "rz" in target and pulse and pulse % grid == 0 and tau >= 0:
            _wait(body, tau, wire, target)
            body.x(wire)
            _wait(body, 2 * tau, wire, target)
            body.rz(np.pi, wire)
            body.x(wire)
            body.rz(-np.pi, wire)
            idle -= 3 * tau + 2 * pulse  # the last wait takes what the grid leaves over
        _wait(body, idle, wire, target)


def _wait(body: QuantumCircuit, length: int, wire: int, target: Target) -> None:
    if length >= max(1, target.min_length) and target.instruction_supported("delay", (wire,)):
        body.append(Delay(length, "dt"), [wire])


def check_isa(circuit: QuantumCircuit, target: Target) -> None:
    """Refuse gates outside the ISA, which IBM's local mode would run without noise."""
    index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    for name, qubits in {
        (item.name, item.qubits) for item in circuit.data if item.name != "barrier"
    }:
        wires = tuple(index[qubit] for qubit in qubits)
        if not target.instruction_supported(name, wires):
            raise PlpecError(
                f"The device has no {name} on qubits {wires}. Use other qubits, or another device."
            )


def packed(bit_array: PackedBits) -> PackedBits:
    """Reorder a BitArray's bytes, which start at the highest clbit, to start at the lowest."""
    return np.ascontiguousarray(bit_array[..., ::-1])
