"""A list of Braket's instructions, from a circuit or from a program, as a layered circuit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from braket.circuits import Gate, Instruction, Noise, gates
from braket.circuits.compiler_directives import Barrier, EndVerbatimBox, StartVerbatimBox
from braket.experimental_capabilities.iqm.classical_control import CCPRx, MeasureFF

from plpec import Circuit
from plpec.extend import Builder, Origin, cannot_mitigate, listing, warn
from plpec_braket.gates import PAULIS, add_gate, angles_of, described, names_in

PAULI_TOLERANCE = 1e-7  # allows for π written to eight digits
NOISE = "it is not a unitary gate (noise belongs in the backend)"
PULSE = "a pulse has no known unitary (give the gate that it stands for)"


@dataclass(frozen=True)
class Readout:
    """A `measure`. Its bit is counted from the first that no feedback key has taken."""

    qubit: int
    bit: int


@dataclass(frozen=True)
class Reset:
    """A `reset`, which Braket's programs have and its circuits lack."""

    qubit: int


Entry: TypeAlias = Instruction | Readout | Reset


def layered(
    entries: Sequence[Entry], qubits: Collection[int], names: Collection[str], *, laid_out: bool
) -> Circuit:
    builder = Builder(sorted(qubits), sorted(names))
    operators = [entry.operator for entry in entries if isinstance(entry, Instruction)]
    keys = [int(op.parameters[0]) for op in operators if isinstance(op, MeasureFF)]
    first_free_bit = max(keys, default=-1) + 1
    written: set[int] = set()
    for entry in entries:
        if isinstance(entry, Readout):
            builder.measure(entry.qubit, first_free_bit + entry.bit)
        elif isinstance(entry, Reset):
            builder.reset(entry.qubit)
        else:
            _add(builder, entry, written)
    return builder.build(Origin(laid_out=laid_out))


def warn_of_results(kinds: Collection[str]) -> None:
    """An expectation value needs no warning: each row of a result names its observable."""
    if others := sorted({kind.lower() for kind in kinds} - {"expectation"}):
        warn(
            f"The circuit's result types ({listing(others)}) are not computed: plpec gives the "
            "expectation values of the observables that you pass. For probabilities, pass "
            "plpec.bit_strings."
        )


def _add(builder: Builder, instruction: Instruction, written: set[int]) -> None:
    """`written` has the feedback keys that have been measured."""
    operator, qubits = instruction.operator, list(map(int, instruction.target))
    if isinstance(operator, Barrier | StartVerbatimBox | EndVerbatimBox):
        builder.barrier(qubits or None)
    elif isinstance(operator, Noise):
        raise cannot_mitigate(described(instruction), NOISE)
    elif isinstance(operator, gates.PulseGate):
        raise cannot_mitigate(described(instruction), PULSE)
    elif isinstance(operator, Gate):
        add_gate(builder, instruction)
    elif instruction.control or instruction.power != 1:
        raise cannot_mitigate(described(instruction), "only a gate can have a control or a power")
    elif isinstance(operator, MeasureFF):
        key = int(operator.parameters[0])
        builder.measure(qubits[0], key)
        written.add(key)
    elif isinstance(operator, CCPRx):
        key = int(operator.parameters[-1])
        if key not in written:
            raise cannot_mitigate(
                described(instruction), f"no measure_ff before it has the feedback key {key}"
            )
        if (pauli := _pauli_of(instruction)) != "I":
            builder.feed_forward(pauli, qubits[0], [key])
    else:
        raise cannot_mitigate(described(instruction), "it is not a gate or a measurement")


def _pauli_of(instruction: Instruction) -> str:
    theta, phi, _ = angles_of(instruction.operator)
    if not names_in(theta, phi):
        matrix = gates.PRx(float(theta), float(phi)).to_matrix()
        for letter in "IXY":
            pauli = PAULIS[letter]
            if abs(matrix - np.vdot(pauli, matrix) / 2 * pauli).max() < PAULI_TOLERANCE:
                return letter
    raise cannot_mitigate(
        described(instruction),
        f"prx({theta}, {phi}) is conditioned on a bit and is not a fixed Pauli, "
        "as prx(π, 0) and prx(π, π/2) are",
    )
