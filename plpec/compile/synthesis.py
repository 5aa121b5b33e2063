"""A unitary on several qubits, as two-qubit Clifford gates between one-qubit gates."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from plpec.arrays import Floats, Unitaries
from plpec.compile.blocks import CliffordStep, LocalStep, Step
from plpec.compile.canonical import EXACT, as_rotation, cartan, is_diagonal
from plpec.compile.lowering import clifford_steps, gate_matrix
from plpec.ir.gates import FROM_Z, TO_Z
from plpec.ir.limits import cannot_mitigate
from plpec.ir.pauli import MATRICES, X, Y, Z

MAX_DENSE_QUBITS = 6  # a general gate on so many takes thousands of layers
NAMED_GATES = ("cx", "cz", "cy", "swap", "iswap", "ecr")  # a layer keeps these as they are


def synthesised(matrix: Unitaries, qubits: Sequence[int]) -> Iterator[list[Step]]:
    """Gates on one or two qubits each, in time order. `qubits[0]` is the most significant."""
    if len(qubits) == 1:
        yield [LocalStep(matrix, qubits[0])]
    elif len(qubits) == 2:
        yield _on_pair(matrix, *qubits)
    elif is_diagonal(matrix):
        yield from _diagonal(np.angle(matrix.diagonal()), qubits)
    elif len(qubits) > MAX_DENSE_QUBITS:
        raise cannot_mitigate(
            f"a matrix on {len(qubits)} qubits",
            f"one on more than {MAX_DENSE_QUBITS} takes too many gates (give the gates themselves)",
        )
    else:
        yield from _shannon(matrix, qubits)


def _turn(axis: int, angle: float) -> Unitaries:
    return np.asarray(math.cos(angle / 2) * np.eye(2) - 1j * math.sin(angle / 2) * MATRICES[axis])


def _on_pair(matrix: Unitaries, a: int, b: int) -> list[Step]:
    for name in NAMED_GATES:
        if abs(matrix - gate_matrix(name)).max() < EXACT:
            return [CliffordStep(name, a, b)]
    if steps := clifford_steps(matrix, a, b):
        return steps
    if rotation := as_rotation(matrix):  # this form keeps light cones narrow
        before, core, after = rotation.before, _about_zz(rotation.angle, a, b), rotation.after
    else:
        before, angles, after = cartan(matrix)
        core = _about_three_axes(angles, a, b)
    return [*map(LocalStep, before, (a, b)), *core, *map(LocalStep, after, (a, b))]


def _about_zz(angle: float, a: int, b: int) -> list[Step]:
    cx = CliffordStep("cx", a, b)
    zz = np.diag(np.exp(-0.5j * angle * np.array([1, -1, -1, 1])))
    return clifford_steps(zz, a, b) or [cx, LocalStep(_turn(Z, angle), b), cx]


def _about_three_axes(angles: Floats, a: int, b: int) -> list[Step]:
    """rxx ryy rzz in at most three Clifford gates, since a cx turns XX into XI and ZZ into IZ."""

    def on_both(matrix: Unitaries) -> list[Step]:
        return [LocalStep(matrix, a), LocalStep(matrix, b)]

    half_turns = np.round(angles / math.pi)  # each is a Pauli on both qubits
    rest = dict(zip((X, Y, Z), angles - math.pi * half_turns, strict=True))
    paulis = [MATRICES[axis] for axis, n in zip((X, Y, Z), half_turns, strict=True) if n % 2]
    steps = [step for pauli in paulis for step in on_both(pauli)]
    axes = [axis for axis, angle in rest.items() if abs(angle) > EXACT]
    if len(axes) < 2:
        for axis in axes:
            steps += [*on_both(TO_Z[axis]), *_about_zz(rest[axis], a, b), *on_both(FROM_Z[axis])]
        return steps

    frame = np.eye(2, dtype=complex)
    if len(axes) == 2 and Y in axes:  # a quarter turn exchanges Y with the unused axis
        (unused,) = {X, Z} - set(axes)
        frame = _turn(X if unused == Z else Z, math.pi / 2)
        rest[unused] = rest[Y]
    cx = CliffordStep("cx", a, b)
    opening: list[Step] = [cx]
    if len(axes) == 3:  # between two cz, X on `a` is XZ, into which the cx turns −YY
        cx_then_cz = clifford_steps(gate_matrix("cz") @ gate_matrix("cx"), a, b) or []
        opening = [*cx_then_cz, LocalStep(_turn(X, -rest[Y]), a), CliffordStep("cz", a, b)]
    turns = [LocalStep(_turn(X, rest[X]), a), LocalStep(_turn(Z, rest[Z]), b)]
    return [*steps, *on_both(frame), *opening, *turns, cx, *on_both(frame.conj().T)]


def _diagonal(phases: Floats, qubits: Sequence[int]) -> Iterator[list[Step]]:
    """Each qubit in turn is rotated about Z by an angle that depends on those before it."""
    for count in range(len(qubits), 0, -1):
        at_zero, at_one = phases.reshape(-1, 2).T
        yield from _multiplexed_rz(at_one - at_zero, qubits[: count - 1], qubits[count - 1])
        phases = (at_zero + at_one) / 2


def _multiplexed_rz(angles: Floats, controls: Sequence[int], target: int) -> Iterator[list[Step]]:
    """rz(angles[k]) if the controls spell k: a rotation for each parity, in Gray code order."""
    from scipy.linalg import hadamard

    by_parity = hadamard(len(angles)) @ angles / len(angles)

    def toggled(mask: int) -> Iterator[list[Step]]:
        for place, control in enumerate(reversed(controls)):
            if mask >> place & 1:
                yield [CliffordStep("cx", control, target)]

    held = 0
    for parity in (k ^ k >> 1 for k in range(len(angles))):
        if abs(by_parity[parity]) > EXACT:
            yield from toggled(held ^ parity)
            yield [LocalStep(_turn(Z, by_parity[parity]), target)]
            held = parity
    yield from toggled(held)


def _shannon(matrix: Unitaries, qubits: Sequence[int]) -> Iterator[list[Step]]:
    """The quantum Shannon decomposition (Shende, Bullock and Markov, 2006)."""
    from scipy.linalg import cossin

    half = len(matrix) // 2
    after, angles, before = cossin(matrix, p=half, q=half, separate=True)
    yield from _either(np.array(before, complex), qubits)
    yield [LocalStep(TO_Z[Y], qubits[0])]
    yield from _multiplexed_rz(2 * angles, qubits[1:], qubits[0])
    yield [LocalStep(FROM_Z[Y], qubits[0])]
    yield from _either(np.array(after, complex), qubits)


def _either(gates: Unitaries, qubits: Sequence[int]) -> Iterator[list[Step]]:
    """One of two gates on the other qubits, as the first qubit chooses."""
    from scipy.linalg import schur

    if_zero, if_one = gates
    squares, vectors = schur(if_zero @ if_one.conj().T, output="complex")
    phases = np.angle(squares.diagonal()) / 2
    yield from synthesised(np.exp(1j * phases)[:, None] * vectors.conj().T @ if_one, qubits[1:])
    yield from _multiplexed_rz(-2 * phases, qubits[1:], qubits[0])
    yield from synthesised(np.asarray(vectors, complex), qubits[1:])
