"""Any one-qubit gate as a fixed sequence of a device's gates, in which only three angles vary.

The sequence never gets shorter for special angles, so its noise is the same in learning as in
mitigation.

A slot takes the first of these forms for which the target has the gates:
- `rz` and `sx`: rz sx rz sx rz
- `u` or `u3`: That gate, once
- `rz`, `p`, `u1`, `rx` or `ry`, and a quarter turn about another axis (`sx`, `sxdg`, `h`, `s`,
  `sdg`, `u2`, or `rx`, `ry`, `rz` or `r` at π/2): Three rotations, with the quarter turn between
  them
- `r`: Pulses of π/2, π and π/2, of which only the phases vary
- `u2`: That gate, twice
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import Gate, ParameterExpression
from qiskit.circuit.library import (
    RGate,
    RZGate,
    SXGate,
    U2Gate,
    U3Gate,
    UGate,
    get_standard_gate_name_mapping,
)
from qiskit.transpiler import Target

from plpec import Batch, Circuit
from plpec.extend import Floats, Unitaries, untouched

X, Y, Z = 1, 2, 3  # as in a batch
HADAMARD = np.array([[1, 1], [1, -1]], complex) / np.sqrt(2)
# For each axis, a Clifford V with V Z V† = that axis, and the letter of V† P V for P = I, X, Y, Z.
_FROM_Z = {X: HADAMARD, Y: np.diag([1, 1j]) @ HADAMARD, Z: np.eye(2, dtype=complex)}
_LETTERS_SEEN_FROM = {X: np.array([0, Z, Y, X], np.uint8), Y: np.array([0, Y, Z, X], np.uint8)}

QUARTER = np.pi / 2
_DIRECTIONS_STREAM = 0x7069  # apart from the other streams that come from a batch's seed
STANDARD = get_standard_gate_name_mapping()
_AXES = {"rz": Z, "p": Z, "u1": Z, "rx": X, "ry": Y}  # Z comes first: it often costs no pulse
_QUARTER_TURNS = ("sx", "sxdg", "rx", "ry", "r", "h", "u2", "s", "sdg", "rz")


@dataclass(frozen=True)
class SlotForm:
    """How a slot is written.

    Attributes:
        gates: The gates for three angles, in time order.
        from_euler: Those angles from the slot's (θ, φ, λ), along the last axis.
        axis: The Pauli that takes the place of Z in those Euler angles.
        pi_pulse: Which of the three angles, if any, is the phase of a π pulse. That pulse turns
            either way at random, so that its over-rotation averages out.
    """

    gates: Callable[[Any, Any, Any], list[Gate]]
    from_euler: Callable[[Floats], Floats]
    axis: int = Z
    pi_pulse: int | None = None

    @property
    def names(self) -> set[str]:
        return {gate.name for gate in self.gates(0, 0, 0)}

    def angles(self, batch: Batch) -> Floats:
        """The three angles of every slot: (instances, slots, qubits, 3)."""
        if self.axis != Z:
            batch = _seen_from(batch, self.axis)
        angles = self.from_euler(batch.angles())
        if self.pi_pulse is not None:
            stream = np.random.SeedSequence(batch.seed, spawn_key=[_DIRECTIONS_STREAM])
            backwards = np.random.default_rng(stream).integers(2, size=batch.before.shape)
            angles[..., self.pi_pulse] += np.pi * backwards
        return angles

    def gates_for(self, unitary: Unitaries) -> list[Gate]:
        return self.gates(*self.from_euler(_euler(unitary, self.axis)))


def _seen_from(batch: Batch, axis: int) -> Batch:
    """The batch with each dressed slot U replaced by V† U V, so that `axis` becomes Z."""
    letters = _LETTERS_SEEN_FROM[axis]
    circuit = replace(batch.circuit, slots=_turned(batch.circuit.slots, axis))
    return replace(batch, circuit=circuit, before=letters[batch.before], after=letters[batch.after])


def _turned(unitaries: Unitaries, axis: int) -> Unitaries:
    turned: Unitaries = _FROM_Z[axis].conj().T @ unitaries @ _FROM_Z[axis]
    return turned


def _euler(unitary: Unitaries, axis: int) -> Floats:
    """(θ, φ, λ) of a one-qubit gate, in the frame where `axis` is Z."""
    alone = Circuit(qubits=(0,), layers=(), slots=_turned(unitary, axis).reshape(1, 1, 2, 2))
    return untouched(alone).angles().reshape(3)


def _alternating(rotation: type[Gate], axis: int, pulse: Gate) -> SlotForm | None:
    """rotation, pulse, rotation, pulse, rotation; None unless the pulse tilts the axis by π/2.

    Rz(φ) Ry(θ) Rz(λ) = Rz(φ + π) √X Rz(θ + π) √X Rz(λ), and the pulse is Rz(after) √X Rz(before).
    """
    tilt, phi, lam = _euler(pulse.to_matrix(), axis)
    if not np.isclose(tilt, QUARTER):
        return None
    before, after = lam - QUARTER, phi + QUARTER
    offsets = np.array([-before, np.pi - before - after, np.pi - after]) % (2 * np.pi)
    return SlotForm(
        partial(_around_pulses, rotation, pulse), partial(_in_time_order, offsets), axis
    )


# These have names, and are not lambdas, so that a backend can be pickled.
def _around_pulses(rotation: type[Gate], pulse: Gate, a: Any, b: Any, c: Any) -> list[Gate]:
    return [rotation(a), pulse, rotation(b), pulse, rotation(c)]


def _one_gate(gate: type[Gate], a: Any, b: Any, c: Any) -> list[Gate]:
    return [gate(a, b, c)]


def _three_r(a: Any, b: Any, c: Any) -> list[Gate]:
    return [RGate(QUARTER, a), RGate(np.pi, b), RGate(QUARTER, c)]


def _two_u2(a: Any, b: Any, c: Any) -> list[Gate]:
    return [U2Gate(b, a), U2Gate(c, 0)]


def _in_time_order(offsets: Floats, euler: Floats) -> Floats:
    return euler[..., [2, 0, 1]] + offsets


def _phases(euler: Floats) -> Floats:
    """Rz(φ) Ry(θ) Rz(λ) = R(π/2, φ) R(π, (φ − λ − θ)/2) R(π/2, −λ), up to a phase."""
    theta, phi, lam = np.moveaxis(euler, -1, 0)
    return np.stack([-lam, (phi - lam - theta) / 2, phi], axis=-1)


RZ_SX = SlotForm(
    partial(_around_pulses, RZGate, SXGate()), partial(_in_time_order, np.array([0, np.pi, np.pi]))
)
ONE_U = SlotForm(partial(_one_gate, UGate), np.asarray)
_ONE_U3 = SlotForm(partial(_one_gate, U3Gate), np.asarray)
_THREE_R = SlotForm(_three_r, _phases, pi_pulse=1)
_TWO_U2 = SlotForm(_two_u2, partial(_in_time_order, np.array([QUARTER, np.pi, QUARTER])))


def at_angle(target: Target, name: str, angle: float) -> Gate | None:
    """The target's gate with `angle` as its first free angle, and 0 as any other.

    An angle that the target fixes is kept. None if there is no such gate with a known matrix.
    """
    gate = target.operation_from_name(name) if name in target else None
    if not isinstance(gate, Gate) or gate.name != name:
        return None
    if not any(isinstance(p, ParameterExpression) for p in gate.params):
        return gate if hasattr(gate, "__array__") else None
    if name not in STANDARD:
        return None
    free = iter([angle])
    angles = [next(free, 0.0) if isinstance(p, ParameterExpression) else p for p in gate.params]
    return STANDARD[name].base_class(*angles)


def slot_forms(target: Target) -> Iterator[SlotForm]:
    """Every form that the target's gates allow, best first."""

    def is_free(name: str) -> bool:
        return name in target and all(
            isinstance(angle, ParameterExpression)
            for angle in target.operation_from_name(name).params
        )

    yield from (form for form in (RZ_SX, ONE_U, _ONE_U3) if all(map(is_free, form.names)))
    pulses = [at_angle(target, name, QUARTER) for name in _QUARTER_TURNS]
    for name in filter(is_free, _AXES):
        for pulse in pulses:
            form = pulse and _alternating(STANDARD[name].base_class, _AXES[name], pulse)
            if form is not None:
                yield form
    yield from (form for form in (_THREE_R, _TWO_U2) if all(map(is_free, form.names)))
