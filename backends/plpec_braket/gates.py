"""Braket's gates with their modifiers: by their matrices, or as rotations if an angle is free."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy  # type: ignore[import-untyped]
from braket.circuits import Instruction, gates
from numpy.typing import ArrayLike
from scipy.linalg import fractional_matrix_power, schur

from plpec.extend import LIMITS, Builder, Floats, Unitaries, cannot_mitigate, gate_matrix, listing

MAX_CONTROLS = 8  # each doubles the number of gates
ONTO_Z = {"X": "h", "Y": "h_yz", "Z": "i"}  # each is its own inverse
PAULIS = {kind.__name__: kind().to_matrix() for kind in (gates.I, gates.X, gates.Y, gates.Z)}

Rotations = list[tuple[str, Any]]
"""Pairs of a Pauli P and an angle θ, for exp(−iθP/2), in time order."""


def _prx(theta: Any, phi: Any) -> Rotations:
    return [("Z", -phi), ("X", theta), ("Z", phi)]


def _phase_of(first: int, second: int) -> Callable[[Any], Rotations]:
    """A phase on the state in which the two qubits have these values of Z."""
    signs = {"II": 1, "ZI": first, "IZ": second, "ZZ": first * second}
    return lambda angle: [(pauli, -sign * angle / 2) for pauli, sign in signs.items()]


# Each keeps its global phase, as a rotation about the identity, since a control would reveal it.
FORMULAS: dict[type, Callable[..., Rotations]] = {
    gates.GPhase: lambda a: [("", -2 * a)],
    gates.Rx: lambda a: [("X", a)],
    gates.Ry: lambda a: [("Y", a)],
    gates.Rz: lambda a: [("Z", a)],
    gates.PhaseShift: lambda a: [("Z", a), ("I", -a)],
    gates.U: lambda theta, phi, lam: [("Z", lam), ("Y", theta), ("Z", phi), ("I", -phi - lam)],
    gates.PRx: _prx,
    gates.GPi: lambda phi: [*_prx(math.pi, phi), ("I", -math.pi)],
    gates.GPi2: lambda phi: _prx(math.pi / 2, phi),
    gates.XX: lambda a: [("XX", a)],
    gates.YY: lambda a: [("YY", a)],
    gates.ZZ: lambda a: [("ZZ", a)],
    gates.XY: lambda a: [("XX", -a / 2), ("YY", -a / 2)],
    gates.PSwap: lambda a: [
        *((pauli, math.pi / 2) for pauli in ("XX", "YY")),
        ("ZZ", a + math.pi / 2),
        ("II", -a - math.pi / 2),
    ],
    gates.CPhaseShift: _phase_of(-1, -1),
    gates.CPhaseShift00: _phase_of(1, 1),
    gates.CPhaseShift01: _phase_of(1, -1),
    gates.CPhaseShift10: _phase_of(-1, 1),
    gates.MS: lambda a, b, theta: [("ZI", -a), ("IZ", -b), ("XX", theta), ("ZI", a), ("IZ", b)],
}
# The gate under each one's own controls, which join those of a modifier.
CONTROLLED = {gates.CCNot: gates.X, gates.CSwap: gates.Swap, gates.CNot: gates.X, gates.CZ: gates.Z}


@dataclass(frozen=True)
class Angle:
    """An expression in free parameters, as `Builder.rotation` takes it."""

    formula: sympy.Expr

    def __call__(self, columns: Mapping[str, Floats]) -> ArrayLike:
        names, function = _compiled(self.formula)
        return function(*(columns[name] for name in names))

    def __str__(self) -> str:
        return str(self.formula)


@functools.lru_cache(maxsize=4096)
def _compiled(formula: sympy.Expr) -> tuple[list[str], Callable[..., ArrayLike]]:
    symbols = sorted(formula.free_symbols, key=str)
    # With dummify, no parameter's name gets into the code that SymPy writes.
    return list(map(str, symbols)), sympy.lambdify(symbols, formula, "numpy", dummify=True)


def angles_of(operator: object) -> list[Any]:
    """Its arguments, as numbers or SymPy expressions."""
    return [getattr(angle, "expression", angle) for angle in getattr(operator, "parameters", ())]


def names_in(*angles: object) -> set[str]:
    return {str(symbol) for angle in angles for symbol in getattr(angle, "free_symbols", ())}


def described(instruction: Instruction) -> str:
    place = f" on qubit {listing(list(map(int, instruction.target)))}" if instruction.target else ""
    return f"the {instruction.operator.name}{place}"


def add_gate(builder: Builder, instruction: Instruction) -> None:
    gate, power = instruction.operator, float(instruction.power)
    targets = list(map(int, instruction.target))
    controls = dict(zip(map(int, instruction.control), instruction.control_state, strict=True))
    if not controls.keys().isdisjoint(targets):
        raise cannot_mitigate(described(instruction), "a qubit is both its control and its target")
    if len(controls) > MAX_CONTROLS:
        raise cannot_mitigate(
            described(instruction), f"over {MAX_CONTROLS} controls take too many gates"
        )
    if not math.isfinite(power):
        raise cannot_mitigate(described(instruction), "its power is not finite")
    angles = angles_of(gate)
    if names_in(*angles):
        _add_with_parameters(builder, instruction, controls, targets)
        return
    if type(gate) in FORMULAS:  # an angle may be a constant expression, which has no matrix
        gate = type(gate)(*map(float, angles))
    if type(gate) in CONTROLLED:
        gate = CONTROLLED[type(gate)]()
        controls |= dict.fromkeys(targets[: -gate.qubit_count], 1)
        targets = targets[-gate.qubit_count :]
    if type(gate) is gates.Swap and controls and power == 1:
        a, b = targets
        builder.clifford("cx", b, a)
        _add_matrix(builder, PAULIS["X"], controls | {a: 1}, [b])
        builder.clifford("cx", b, a)
    else:
        _add_matrix(builder, _power(gate.to_matrix(), power), controls, targets)


def _power(matrix: Unitaries, power: float) -> Unitaries:
    """As Braket takes it, which settles the branch of a root."""
    if power.is_integer():
        return np.linalg.matrix_power(matrix, int(power))
    return np.asarray(fractional_matrix_power(matrix, power), complex)


def _add_matrix(
    builder: Builder, matrix: Unitaries, controls: Mapping[int, int], targets: Sequence[int]
) -> None:
    """`controls` has the bit that each control must hold."""
    qubits = [*controls, *targets]
    if not controls:
        if targets:
            builder.unitary(matrix, *targets)
    elif len(qubits) <= 2 or not targets:
        builder.unitary(_controlled(matrix, controls), *qubits)
    else:  # only the eigenvalues need the controls
        triangle, vectors = schur(matrix, output="complex")
        builder.unitary(vectors.conj().T, *targets)
        builder.unitary(_controlled(np.diag(triangle.diagonal()), controls), *qubits)
        builder.unitary(vectors, *targets)


def _controlled(matrix: ArrayLike, controls: Mapping[int, int]) -> Unitaries:
    chosen = functools.reduce(np.kron, [np.diag([1 - bit, bit]) for bit in controls.values()])
    identity = np.eye(np.shape(matrix)[0])
    others = np.eye(len(chosen)) - chosen
    return np.asarray(np.kron(chosen, np.asarray(matrix)) + np.kron(others, identity), complex)


def _add_with_parameters(
    builder: Builder, instruction: Instruction, controls: Mapping[int, int], targets: Sequence[int]
) -> None:
    gate, power = instruction.operator, float(instruction.power)
    angles = angles_of(gate)
    # Not make_bound_circuit, which drops controls and powers.
    advice = f"(write the gate with a number for {listing(sorted(names_in(*angles)))})"
    if type(gate) not in FORMULAS:
        raise cannot_mitigate(described(instruction), f"plpec has no formula for it {advice}")
    if not power.is_integer():
        raise cannot_mitigate(
            described(instruction),
            f"the branch of its power {power:g} depends on a free parameter {advice}",
        )
    if power == 0:
        return
    if type(gate) is gates.XY and not controls:
        _add_xy(builder, int(power) * angles[0], *targets)
        return
    rotations = _repeated(FORMULAS[type(gate)](*angles), int(power))
    for pauli, angle in rotations:
        letters = {q: letter for q, letter in zip(targets, pauli, strict=True) if letter != "I"}
        for on_controls, weight in _projector(controls):
            _add_rotation(builder, on_controls | letters, weight * angle)


def _repeated(rotations: Rotations, power: int) -> Rotations:
    if len(rotations) == 1:
        return [(pauli, power * angle) for pauli, angle in rotations]
    LIMITS.check(gates=abs(power) * len(rotations))
    if power < 0:
        rotations = [(pauli, -angle) for pauli, angle in reversed(rotations)]
    return rotations * abs(power)


def _projector(controls: Mapping[int, int]) -> Iterator[tuple[dict[int, str], float]]:
    """The projector on the controls' state, as products of Z with their weights."""
    for count in range(len(controls) + 1):
        for chosen in itertools.combinations(controls, count):
            sign = (-1) ** sum(controls[qubit] for qubit in chosen)
            yield dict.fromkeys(chosen, "Z"), sign / 2 ** len(controls) if controls else 1


def _add_rotation(builder: Builder, letters: Mapping[int, str], angle: Any) -> None:
    if not letters:
        return
    if not names_in(angle) and len(letters) <= 2:  # it may be Clifford
        pauli = functools.reduce(np.kron, [PAULIS[letter] for letter in letters.values()])
        half = float(angle) / 2
        builder.unitary(np.cos(half) * np.eye(len(pauli)) - 1j * np.sin(half) * pauli, *letters)
        return
    *others, last = letters
    if not others:
        builder.unitary(builder.rotation(letters[last], Angle(angle)), last)
        return
    about_z = (
        builder.rotation("Z", Angle(angle))
        if names_in(angle)
        else np.diag([1, np.exp(1j * float(angle))])
    )
    *outer, inner = others
    frame = [(gate_matrix(ONTO_Z[letter]), qubit) for qubit, letter in letters.items()]
    builder.add(frame)
    for qubit in outer:
        builder.clifford("cx", qubit, last)
    builder.add([("cx", inner, last), (about_z, last), ("cx", inner, last)])
    for qubit in reversed(outer):
        builder.clifford("cx", qubit, last)
    builder.add(frame)


def _add_xy(builder: Builder, angle: Any, a: int, b: int) -> None:
    """Two gates serve for both rotations, since a cx turns XX into XI and ZZ into IZ."""
    frame = [(gate_matrix(ONTO_Z["Y"]), qubit) for qubit in (a, b)]
    turns = [(builder.rotation(axis, Angle(-angle / 2)), q) for axis, q in (("X", a), ("Z", b))]
    builder.add([*frame, ("cx", a, b), *turns, ("cx", a, b), *frame])
