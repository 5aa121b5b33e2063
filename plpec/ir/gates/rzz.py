"""The native rotation rzz(θ) = exp(−iθ ZZ/2), with 0 < θ ≤ π/2.

How it is learned:
- Rates. An X on one qubit reverses U, so the echo U·C·U is Clifford and can be fully twirled at its
  ends. C is X ⊗ I, with or without an S on both qubits. If U maps P to Σ a_Q Q, then in each echo
  the noise acts once on P, and once on CQC† with weight a_Q². These equations join the same linear
  fit as the others.
- Preparation and readout errors are separated at depth 1, using the fraction sin θ of P that
  rotates into another Pauli. This also fixes the gauge on those qubits. Near θ = 0 or π/2 that
  gives little information, so preparation rates are also assumed to be within about 0.05 of zero.
  The method must be `"joint"` or `"unit-depth"`.
- ε comes from the phase accumulated over repeats without an echo. Mitigation requests the angle θ −
  ε, at no cost in γ, and the error of ε is part of `model_errors`. `noise.plot("over-rotations")`
  draws ε and its error. `unmitigated` also uses the corrected angles.
"""

import math
from typing import Any

import numpy as np

from plpec.arrays import Floats, Integers, Letters, Unitaries
from plpec.errors import PlpecError, real
from plpec.ir.gates.clifford import permuted
from plpec.ir.gates.kind import Gate, PairKind, PauliRotation, checked_qubits
from plpec.ir.gates.one_qubit import ROUNDING_NOISE
from plpec.ir.pauli import MATRICES, X, Z, flips

RzzGate = tuple[str, int, int, float]

RIGHT_ANGLE = math.pi / 2
ANGLE_DECIMALS = 9  # layers are compared to so many, since arithmetic leaves equal angles unequal

_AT_RIGHT_ANGLE = "sqrt_zz"
_ANTICOMMUTES_WITH_ZZ = flips(np.arange(16) // 4) != flips(np.arange(16) % 4)
_S = np.diag([1, 1j])
_ECHOES = np.array([[MATRICES[X], np.eye(2)], [MATRICES[X] @ _S, _S]])


class Rzz(PairKind[RzzGate]):
    """The gate ("rzz", a, b, θ), with a < b."""

    names = ("rzz",)
    is_clifford = False

    def checked(self, name: str, *arguments: Any) -> RzzGate:
        a, b, *angles = arguments
        a, b = sorted(checked_qubits(a, b))
        if len(angles) != 1:
            raise PlpecError("rzz takes one angle, as in ('rzz', 0, 1, 0.3).")
        angle = real("The angle of rzz", angles[0])
        if not 0 < round(angle, ANGLE_DECIMALS) <= round(RIGHT_ANGLE, ANGLE_DECIMALS):
            raise PlpecError(
                f"A layer's rzz has an angle above 0 and up to π/2, not {angle:g}. "
                "as_circuit(…, fractional=True) folds any other into that range."
            )
        return "rzz", a, b, min(angle, RIGHT_ANGLE)

    def key(self, gate: RzzGate) -> RzzGate:
        name, a, b, angle = gate
        return name, a, b, round(angle, ANGLE_DECIMALS)

    def label(self, gate: RzzGate) -> str:
        *_, angle = gate
        return f"rzz({angle:.4g})"

    def restrict_twirl(self, twirls: Letters, columns: Integers) -> None:
        """The twirl has the eight Paulis that commute with ZZ: they flip both qubits or neither."""
        first, second = columns.T
        flips_just_one = flips(twirls[..., first] ^ twirls[..., second])
        twirls[..., second] ^= flips_just_one  # XOR with 1 multiplies by X

    def clifford_form(self, gate: RzzGate) -> Gate:
        """A Pauli that commutes with ZZ passes every angle alike, so θ = π/2 stands for all."""
        _, a, b, _ = gate
        return _AT_RIGHT_ANGLE, a, b

    def rotation(self, gate: RzzGate) -> PauliRotation:
        name, a, b, angle = gate
        return PauliRotation(name, ((a, Z), (b, Z)), angle)

    def transfer(self, gate: RzzGate, values: Floats, angles: Floats) -> Floats:
        """A Pauli P that anticommutes with ZZ becomes cos θ P + sin θ (its image at θ = π/2)."""
        turned = np.cos(angles) * values + np.sin(angles) * permuted(_AT_RIGHT_ANGLE, values)
        return np.where(_ANTICOMMUTES_WITH_ZZ, turned, values)

    def clifford_steps(self, gate: RzzGate) -> tuple[Gate, ...]:
        """The gate is cx · rz(θ) · cx, with the rz on the target."""
        _, a, b, _ = gate
        return ("cx", a, b), ("cx", a, b)

    def inner_site(self, gate: RzzGate) -> PauliRotation:
        _, _, b, angle = gate
        return PauliRotation("rz", ((b, Z),), angle)

    def corrections(self, gate: RzzGate) -> Unitaries:
        """Both variants are echoes: an X on one qubit reverses the gate, so U·C·U = C at any θ."""
        return _ECHOES


def is_clifford_angle(angle: float) -> bool:
    """Say whether an angle from 0 to π/2 is at either end, to within rounding."""
    return not ROUNDING_NOISE < angle < RIGHT_ANGLE - ROUNDING_NOISE
