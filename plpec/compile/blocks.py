"""The units that layering moves: a source gate, or a pair of gates such as cx rz cx.

Two blocks commute if, on each qubit that they share, both commute with the same Pauli.
"""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from plpec.arrays import Floats, Unitaries
from plpec.ir import gates
from plpec.ir.layer import Layer
from plpec.ir.pauli import MATRICES, X
from plpec.ir.tunable import Local, Tunable, sample

TOLERANCE = 1e-9  # far above the rounding of a matrix entry, and far below any angle in use
ALMOST_ONE = 1 - 1e-14  # a cosine above this is of an angle below about 10⁻⁷

# A set of axes is a bit mask, so that & gives those that two blocks share.
NO_AXIS = 0
X_AXIS = 1
Y_AXIS = 2
Z_AXIS = 4

# [qubit, axis]: X, Y and Z on the first and on the second qubit of a pair, as 4×4 matrices.
_LOCAL_PAULIS = np.array(
    [[np.kron(p, np.eye(2)) for p in MATRICES[1:]], [np.kron(np.eye(2), p) for p in MATRICES[1:]]]
)
_QUBITS_EXCHANGED = [0, 2, 1, 3]  # the states 00, 01, 10, 11, each read backward


class LocalStep(NamedTuple):
    """A one-qubit gate."""

    matrix: Local  # (2, 2)
    qubit: int

    @property
    def qubits(self) -> tuple[int, ...]:
        return (self.qubit,)


class CliffordStep(NamedTuple):
    """A two-qubit Clifford gate."""

    kind: str
    a: int
    b: int

    @property
    def qubits(self) -> tuple[int, ...]:
        return (self.a, self.b)


Step = LocalStep | CliffordStep


class Frame(NamedTuple):
    """One qubit's V and W, such that (W ⊗ W′) block (V ⊗ V′)† is diagonal."""

    before: Unitaries
    after: Unitaries


Pattern = tuple[tuple[bytes | str, bool], ...]
"""A block apart from its place, for caching: each step's kind or matrix bytes, and whether it
starts on the block's first qubit."""


class Block:
    """Steps on one qubit or on a sorted pair; with no steps, a barrier.

    Attributes:
        qubits: Those that it acts on. A barrier with none spans the circuit.
        steps: In time order. A block on one qubit has one.
        depth: The number of two-qubit steps, which is the number of layers that it takes.
    """

    __slots__ = ("depth", "qubits", "steps")

    def __init__(self, qubits: tuple[int, ...], steps: list[Step]) -> None:
        self.qubits = qubits
        self.steps: list[Step] = []
        self.depth = 0
        self.extend(steps)

    def extend(self, steps: list[Step]) -> None:
        for step in steps:
            self.steps.append(step)
            if not isinstance(step, LocalStep):
                self.depth += 1

    @property
    def is_barrier(self) -> bool:
        return not self.steps

    @property
    def local_matrix(self) -> Local | None:
        """The matrix of a block on one qubit; None for any other block."""
        if len(self.steps) == 1 and isinstance(self.steps[0], LocalStep):
            return self.steps[0].matrix
        return None

    @property
    def axes(self) -> tuple[int, ...]:
        """For each qubit, the axes whose Pauli there commutes with the block."""
        if self.is_barrier:
            return (NO_AXIS,) * len(self.qubits)
        matrix = self.local_matrix
        if isinstance(matrix, Tunable):
            return (_local_axes(sample(matrix, 0)) & _local_axes(sample(matrix, 1)),)
        if matrix is not None:
            return (_local_axes(matrix),)
        axes = _pair_axes(self._pattern())
        if not any(isinstance(s, LocalStep) and isinstance(s.matrix, Tunable) for s in self.steps):
            return axes
        # `diagonalised` may have fitted a frame that serves only at the first generic angles.
        return tuple(a & b for a, b in zip(axes, _pair_axes(self._pattern(1)), strict=True))

    @property
    def frames(self) -> tuple[Frame, ...] | None:
        """For each qubit of a pair, the frame in which the block is diagonal, if there is one."""
        return _frames(self._pattern())

    @property
    def unitary(self) -> Unitaries:
        """The 4×4 matrix of a block on a pair, at generic angles if it has parameters."""
        return _pair_unitary(self._pattern())

    def _pattern(self, which_sample: int = 0) -> Pattern:
        first = self.qubits[0]
        return tuple(
            (sample(step.matrix, which_sample).tobytes(), step.qubit == first)
            if isinstance(step, LocalStep)
            else (step.kind, step.a == first)
            for step in self.steps
        )


class DynamicBlock(Block):
    """A whole dynamic layer. It is a barrier across the circuit."""

    __slots__ = ("layer",)

    def __init__(self, layer: Layer) -> None:
        super().__init__((), [])
        self.layer = layer


def local_block(matrix: Local, qubit: int) -> Block:
    return Block((qubit,), [LocalStep(matrix, qubit)])


def _local_axes(matrix: Unitaries) -> int:
    (a, b), (c, d) = matrix.tolist()
    axes = NO_AXIS
    if abs(a - d) + abs(b - c) < TOLERANCE:
        axes |= X_AXIS
    if abs(a - d) + abs(b + c) < TOLERANCE:
        axes |= Y_AXIS
    if abs(b) + abs(c) < TOLERANCE:
        axes |= Z_AXIS
    return axes


@functools.lru_cache(maxsize=4096)
def _pair_unitary(pattern: Pattern) -> Unitaries:
    product: Unitaries = np.eye(4, dtype=complex)
    for gate, on_first in pattern:
        if isinstance(gate, str):
            matrix = gates.unitary(gate)
        else:
            matrix = np.zeros((4, 4), complex)  # gate ⊗ I, without the cost of np.kron
            matrix[::2, ::2] = matrix[1::2, 1::2] = np.frombuffer(gate, complex).reshape(2, 2)
        if not on_first:
            matrix = matrix[_QUBITS_EXCHANGED][:, _QUBITS_EXCHANGED]
        product = matrix @ product
    return product


@functools.lru_cache(maxsize=4096)
def _transfer(pattern: Pattern) -> Floats:
    """T[q, a, b] = Tr(P_a U P_b U†)/4: how much of axis b on qubit q comes out as a on q alone."""
    unitary = _pair_unitary(pattern)
    images = unitary @ _LOCAL_PAULIS @ unitary.conj().T
    overlaps = np.einsum("qaij,qbji->qab", _LOCAL_PAULIS, images)
    return np.where(np.isfinite(overlaps), overlaps.real / 4, 0)


@functools.lru_cache(maxsize=4096)
def _pair_axes(pattern: Pattern) -> tuple[int, ...]:
    kept = _transfer(pattern).diagonal(axis1=1, axis2=2) > ALMOST_ONE
    return tuple(np.where(kept, [X_AXIS, Y_AXIS, Z_AXIS], NO_AXIS).sum(axis=1).tolist())


def _is_diagonal(axes: tuple[int, ...]) -> bool:
    return all(on_qubit & Z_AXIS for on_qubit in axes)


@functools.lru_cache(maxsize=4096)
def _frames(pattern: Pattern) -> tuple[Frame, ...] | None:
    """Frames exist if, on each qubit, exactly one direction goes in and comes out whole."""
    if _is_diagonal(_pair_axes(pattern)):
        unturned = Frame(np.eye(2, dtype=complex), np.eye(2, dtype=complex))
        return unturned, unturned
    outgoing, lengths, incoming = np.linalg.svd(_transfer(pattern))
    if lengths[:, 0].min() < ALMOST_ONE or lengths[:, 1].max() > 1 - TOLERANCE:
        return None
    directions = np.stack([incoming[:, 0], outgoing[:, :, 0]], axis=1)
    return tuple(Frame(before, after) for before, after in onto_z(directions))


def onto_z(directions: Floats) -> Unitaries:
    """For unit vectors (…, 3) on the Bloch sphere, gates (…, 2, 2) that turn them into +Z."""
    x, y, z = np.moveaxis(directions, -1, 0)
    off_axis = np.hypot(x, y)
    half = np.arctan2(off_axis, z) / 2
    azimuth = np.where(off_axis > TOLERANCE, np.angle(x + 1j * y), 0)
    phase = np.exp(1j * azimuth)
    rows = [[np.cos(half), np.sin(half) / phase], [-np.sin(half) * phase, np.cos(half)]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def diagonalised(segment: list[Block]) -> list[Block]:
    """The same unitary, with each block of two gates made diagonal where one-qubit gates can.

    A transpiler leaves ZZ rotations in frames of its own, which hide that they commute.
    """
    hidden = {block for block in segment if block.depth == 2 and not _is_diagonal(block.axes)}
    if not hidden:
        return segment
    blocks: list[Block] = []
    # On each qubit, the product of the one-qubit gates that are not yet in `blocks`.
    carried: dict[int, Local] = defaultdict(lambda: np.eye(2, dtype=complex))
    for block in segment:
        matrix = block.local_matrix
        if matrix is not None:
            (qubit,) = block.qubits
            carried[qubit] = matrix @ carried[qubit]
            continue
        steps = block.steps
        undoing = {}
        frames = block.frames if block in hidden else None
        if frames is not None:
            for qubit, either_way in zip(block.qubits, frames, strict=True):
                frame = _upright(either_way, sample(carried[qubit]))
                carried[qubit] = frame.before @ carried[qubit]
                entering = LocalStep(frame.before.conj().T, qubit)
                steps = [entering, *steps, LocalStep(frame.after, qubit)]
                undoing[qubit] = frame.after.conj().T
        blocks += [local_block(carried.pop(q), q) for q in block.qubits if q in carried]
        blocks.append(Block(block.qubits, steps))
        carried.update(undoing)
    return blocks + [local_block(matrix, qubit) for qubit, matrix in carried.items()]


def _upright(frame: Frame, earlier: Unitaries) -> Frame:
    """Of a frame and its flip, the one whose Z runs the same way as before the `earlier` gate."""
    turns_z_over = abs((frame.before @ earlier)[0, 0]) < 0.5**0.5
    if turns_z_over:
        return Frame(MATRICES[X] @ frame.before, MATRICES[X] @ frame.after)
    return frame
