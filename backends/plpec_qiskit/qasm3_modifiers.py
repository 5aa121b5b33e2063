"""OpenQASM 3's gate modifiers, on Qiskit's gates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CUGate, GlobalPhaseGate, PhaseGate, UnitaryGate
from qiskit.quantum_info import Operator
from scipy.linalg import schur

from plpec.extend import LIMITS, Unitaries, warn
from plpec_qiskit.angles import is_free, is_parametrised
from plpec_qiskit.qasm3_values import Invalid

MAX_MATRIX_QUBITS = 10
ROUNDING = 1e-9
# The gates whose power is the same gate at a multiple of its angle.
ROTATIONS = ("rx", "ry", "rz", "p", "cp", "global_phase")


@dataclass(frozen=True)
class Modified:
    """A gate, as far as its modifiers have been applied.

    Attributes:
        gate: With Qiskit's phases for U, u2 and u3.
        phase_gap: The global phase by which the specification's reading of it differs.
        size: How many gates it expands to.
    """

    gate: Gate
    phase_gap: Any
    size: int


def phase_gap(name: str, angles: Sequence[Any]) -> Any:
    """The phase of a standard gate in the specification, less its phase in Qiskit."""
    if name == "U":
        return angles[0] / 2
    if name in ("u2", "u3"):
        return -(angles[-2] + angles[-1]) / 2
    return 0.0


def inverted(base: Modified) -> Modified:
    return Modified(base.gate.inverse(), -base.phase_gap, base.size)


def controlled(base: Modified, count: int, *, on_ones: bool, line: int) -> Modified:
    if is_free(base.phase_gap) or abs(np.exp(1j * float(base.phase_gap)) - 1) > ROUNDING:
        _warn_of_phase(line)
    state = 2**count - 1 if on_ones else 0
    if isinstance(base.gate, GlobalPhaseGate):
        gate = _controlled_phase(base.gate.params[0], count, state)
    elif isinstance(base.gate, CUGate):  # Qiskit would lose its fourth angle on inverting it
        gate = _repeated(base, 1).gate.control(count, ctrl_state=state, annotated=False)
    else:
        gate = base.gate.control(count, ctrl_state=state, annotated=False)
    return Modified(gate, 0.0, base.size)


def _controlled_phase(angle: Any, count: int, state: int) -> Gate:
    circuit = QuantumCircuit(count)
    gate = PhaseGate(angle).control(count - 1, annotated=False) if count > 1 else PhaseGate(angle)
    flipped = [] if state else circuit.qubits
    for qubit in flipped:
        circuit.x(qubit)
    circuit.append(gate, circuit.qubits)
    for qubit in flipped:
        circuit.x(qubit)
    return circuit.to_gate()


def raised(base: Modified, exponent: float, line: int) -> Modified:
    """U^k = exp(ikH), where U = exp(iH) and the eigenvalues of H lie in (−π, π]."""
    gate = base.gate
    gap = base.phase_gap * exponent
    if is_parametrised(gate) and gate.name in ROTATIONS:
        if not exponent.is_integer():
            warn(
                f"line {line}: this power is taken to multiply the gate's angle, which differs "
                "from OpenQASM 3's once that passes π (2π for rx, ry, rz). Multiply it yourself."
            )
        return Modified(gate.base_class(gate.params[0] * exponent), gap, base.size)
    if is_parametrised(gate) or gate.num_qubits > MAX_MATRIX_QUBITS:
        if not exponent.is_integer():
            raise Invalid(
                "a fractional power needs a gate that depends on no input, "
                f"on at most {MAX_MATRIX_QUBITS} qubits"
            )
        return _repeated(base if exponent > 0 else inverted(base), int(abs(exponent)))
    matrix = Operator(gate).data
    power = _principal_power(matrix, exponent)
    if not exponent.is_integer():
        if is_free(gap):  # of an input that cancels in the gate itself
            _warn_of_phase(line)
        else:
            other = _principal_power(np.exp(1j * float(base.phase_gap)) * matrix, exponent)
            overlap = np.vdot(power, other) / len(power)
            gap = float(np.angle(overlap))
            if abs(overlap) < 1 - ROUNDING:
                _warn_of_phase(line)
    if not gate.num_qubits:
        return Modified(GlobalPhaseGate(float(np.angle(power[0, 0]))), gap, 1)
    # Qiskit's power is often a standard gate, cheaper to control, but may be on another branch.
    proposed = gate.power(exponent)
    is_principal = np.allclose(Operator(proposed).data, power, rtol=0, atol=ROUNDING)
    return Modified(proposed if is_principal else UnitaryGate(power), gap, base.size)


def _repeated(base: Modified, times: int) -> Modified:
    LIMITS.check(gates=base.size * times)
    circuit = QuantumCircuit(base.gate.num_qubits)
    for _ in range(times):
        circuit.append(base.gate, circuit.qubits)
    return Modified(circuit.to_gate(), base.phase_gap * times, base.size * times)


def _principal_power(matrix: Unitaries, exponent: float) -> Unitaries:
    diagonal, basis = schur(matrix, output="complex")
    phases = np.angle(np.diag(diagonal))
    phases[phases < -np.pi + ROUNDING] = np.pi  # rounding may put −1 on either side of the cut
    power: Unitaries = (basis * np.exp(1j * exponent * phases)) @ basis.conj().T
    return power


def _warn_of_phase(line: int) -> None:
    warn(
        f"line {line}: this modifier makes the global phase of U, u2 or u3 matter. Qiskit's was "
        "taken; the OpenQASM 3 specification's U(θ, φ, λ) is exp(iθ/2) times that. If the file "
        "is not Qiskit's, write the gate with rz, ry and gphase, on which both agree."
    )
