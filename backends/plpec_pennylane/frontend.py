"""PennyLane's tapes."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP
from pennylane.ops import Conditional, MidMeasure, PauliMeasure

from plpec import Circuit, PlpecError
from plpec.extend import LIMITS, Builder, Origin, cannot_mitigate, clifford_steps, warn
from plpec_pennylane.conditions import parity_of, paulis_of
from plpec_pennylane.decompose import described, matrix_of, parts_of, with_evolutions_spelled_out
from plpec_pennylane.wires import Wire, is_index, name_of, numbered

CLIFFORDS = {
    qml.CNOT: "cx",
    qml.CY: "cy",
    qml.CZ: "cz",
    qml.ECR: "ecr",
    qml.ISWAP: "iswap",
    qml.SWAP: "swap",
}
AXES = {qml.RX: "X", qml.RY: "Y", qml.RZ: "Z", qml.PhaseShift: "Z", qml.U1: "Z"}
WITHOUT_EFFECT = (qml.GlobalPhase, qml.Identity, qml.Snapshot, qml.WireCut)
REFUSED = {
    qml.operation.Channel: "it is not a unitary gate (noise belongs in the backend)",
    qml.QubitDensityMatrix: "it prepares a mixed state",
    qml.operation.CV: "it acts on modes of light, not qubits",
    PauliMeasure: "it is a joint measurement (use gates and qml.measure)",
    qml.allocation.Allocate: "its wires have no labels (use qml.transforms.resolve_dynamic_wires)",
    qml.pulse.ParametrizedEvolution: "it is a pulse, not a gate",
}


class Step(NamedTuple):
    """One call of the builder, in a form that can be compared.

    Attributes:
        kind: A two-qubit Clifford gate, or one of the cases of `Program.circuit` and `_as_step`.
        detail: A matrix's entries, the axis of a rotation, or the Pauli that is fed forward.
        numbers: The column of a rotation's angle, or the bits that are written or read.
    """

    kind: str
    wires: tuple[Wire, ...]
    detail: Any = None
    numbers: tuple[int, ...] = ()


def read_circuit(source: Any) -> Circuit:
    """Mid-circuit measurements write the bits 0, 1, … in order of time."""
    if isinstance(source, qml.QNode):
        raise PlpecError(
            "A QNode is a function, not yet a circuit. Use plpec_pennylane.mitigated(qnode, "
            "backend), or give its tape: qml.workflow.construct_tape(qnode)(*arguments)."
        )
    if not isinstance(source, qml.tape.QuantumScript):
        raise PlpecError(
            f"Cannot use {type(source).__name__} as a circuit. Give a qml.tape.QuantumScript."
        )
    if source.batch_size is not None:
        raise PlpecError(
            f"The tape broadcasts over {source.batch_size} sets of parameters. Give plpec.sweep "
            "the tapes qml.transforms.broadcast_expand(tape)[0], or use plpec_pennylane.mitigated."
        )
    (tape,), _ = qml.transforms.convert_to_numpy_parameters(with_evolutions_spelled_out(source))
    program = Program(tape, tunable=False)
    _warn_of_measurements(tape, numbered(program.wires))
    return program.circuit()


def _warn_of_measurements(tape: Any, index: dict[Wire, int]) -> None:
    """An expval can be given as the observable, and bit strings are read on all wires in order."""
    in_order = sorted(index, key=index.__getitem__)
    for each in tape.measurements:
        is_plain = each.obs is None and each.mv is None and list(each.wires) in ([], in_order)
        if not is_plain and not isinstance(each, ExpectationMP):
            warn(
                f"The tape's {each} is not measured: the values are those of the observables that "
                "you give to plpec, on the state before it. Remove it from the tape."
            )


class Program:
    """A tape as the builder's steps.

    If `tunable`, each angle becomes a parameter, with its value in `angles`. Tapes that differ only
    in their angles then have equal `gates`, and so the same layers even at Clifford angles.
    """

    def __init__(self, tape: Any, *, tunable: bool, idle: Iterable[Wire] = ()) -> None:
        self.gates: list[tuple[Step, ...]] = []  # the steps of one gate stay together
        self.angles: list[float] = []
        self._bits: dict[Any, int] = {}
        self._tunable = tunable
        with qml.QueuingManager.stop_recording():
            for operation in tape.operations:
                self.gates += self._read(operation, 0)
                LIMITS.check(gates=len(self.gates))
        with_work_wires = (wire for gate in self.gates for step in gate for wire in step.wires)
        self.wires = frozenset([*tape.wires, *idle, *with_work_wires])

    def bit_of(self, measurement: Any) -> int:
        if measurement not in self._bits:
            raise PlpecError(f"{measurement} is read before the tape measures it. Measure first.")
        return self._bits[measurement]

    def _read(self, operation: Any, depth: int) -> Iterator[tuple[Step, ...]]:
        _check(operation, depth)
        wires = tuple(operation.wires)
        if isinstance(operation, MidMeasure):
            bit = self._bits[operation] = max(self._bits.values(), default=-1) + 1
            yield (Step("measure", wires, numbers=(bit,)),)
            if operation.reset:
                yield (Step("reset", wires),)
        elif isinstance(operation, Conditional):
            parity = parity_of(operation)
            bits = tuple(sorted(map(self.bit_of, parity.measurements)))
            for wire, letter in paulis_of(operation).items():
                yield (Step("feed forward", (wire,), letter, bits),)
                if parity.is_inverted:
                    yield (_fixed(getattr(qml, letter).compute_matrix(), wire),)
        elif isinstance(operation, qml.Barrier):
            if not operation.only_visual:
                yield (Step("barrier", wires),)
        elif type(operation) in CLIFFORDS:
            yield (Step(CLIFFORDS[type(operation)], wires),)
        elif self._tunable and type(operation) in AXES:
            self.angles.append(_real_angle(operation))
            yield (Step("rotation", wires, AXES[type(operation)], (len(self.angles) - 1,)),)
        elif not isinstance(operation, WITHOUT_EFFECT):
            yield from self._read_unitary(operation, depth)

    def _read_unitary(self, operation: Any, depth: int) -> Iterator[tuple[Step, ...]]:
        wires, matrix = tuple(operation.wires), matrix_of(operation)
        has_angles = bool(operation.data) and all(np.ndim(each) == 0 for each in operation.data)
        if matrix is not None and not (self._tunable and has_angles):
            if len(wires) == 1:
                yield (_fixed(matrix, wires[0]),)
                return
            if len(wires) == 2 and (steps := clifford_steps(matrix, 0, 1)):
                yield tuple(
                    Step(step[0], wires) if len(step) == 3 else _fixed(step[0], wires[step[1]])
                    for step in steps
                )
                return
        parts = parts_of(operation, matrix)
        gates = [gate for part in parts for gate in self._read(part, depth + 1)]
        together = tuple(step for gate in gates for step in gate)
        is_on_pair = len(wires) == 2 and all(set(step.wires) <= set(wires) for step in together)
        has_barrier = any(step.kind == "barrier" for step in together)
        if matrix is not None and together and is_on_pair and not has_barrier:
            yield together
        else:
            yield from gates

    def circuit(self) -> Circuit:
        index = numbered(self.wires)
        builder = Builder(sorted(index.values()), list(map(_parameter, range(len(self.angles)))))
        for gate in self.gates:
            first = gate[0]
            qubits = [index[wire] for wire in first.wires]
            if first.kind == "barrier":
                builder.barrier(qubits or None)
            elif first.kind == "measure":
                builder.measure(qubits[0], first.numbers[0])
            elif first.kind == "reset":
                builder.reset(qubits[0])
            elif first.kind == "feed forward":
                builder.feed_forward(first.detail, qubits[0], first.numbers)
            else:
                builder.add([_as_step(builder, step, index) for step in gate])
        # qml.measure always collapses its wire, and the builder drops one that no gate follows.
        for measurement in self._bits:
            builder.unitary(np.eye(2), index[measurement.wires[0]])
        if all(map(is_index, index)):
            return builder.build()
        return builder.build(Origin(names={name_of(wire): k for wire, k in index.items()}))


def _check(operation: Any, depth: int) -> None:
    if not isinstance(operation, qml.operation.Operator):
        raise cannot_mitigate(f"{operation} among the tape's operations", "it is not a gate")
    for kind, cause in REFUSED.items():
        if isinstance(operation, kind) and not isinstance(operation, WITHOUT_EFFECT):
            raise cannot_mitigate(described(operation), cause)
    if "qutrit" in type(operation).__module__:
        raise cannot_mitigate(described(operation), "it acts on qutrits, not qubits")
    if isinstance(operation, MidMeasure) and operation.postselect is not None:
        raise cannot_mitigate(
            f"the postselection on wire {operation.wires[0]!r}",
            "a postselected value is a ratio of two expectation values, each to be mitigated",
        )
    if depth > LIMITS.nesting:
        raise cannot_mitigate(
            described(operation), f"its decomposition is nested over {LIMITS.nesting} deep"
        )


def _real_angle(rotation: Any) -> float:
    angle = complex(rotation.data[0])
    if not np.isfinite(angle) or not np.isclose(angle.imag, 0):
        raise cannot_mitigate(described(rotation), "its angle is not a finite real number")
    return angle.real


def _fixed(matrix: Any, wire: Wire) -> Step:
    return Step("matrix", (wire,), tuple(np.ravel(matrix).tolist()))


def _parameter(column: int) -> str:
    return f"angle{column}"


def _as_step(builder: Builder, step: Step, index: dict[Wire, int]) -> Any:
    qubits = [index[wire] for wire in step.wires]
    if step.kind == "matrix":
        return np.reshape(step.detail, (2, 2)), *qubits
    if step.kind == "rotation":
        return builder.rotation(step.detail, itemgetter(_parameter(*step.numbers))), *qubits
    return step.kind, *qubits
