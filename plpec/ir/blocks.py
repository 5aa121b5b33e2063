"""The units that layering moves: a source gate, or a pair of gates such as cx rz cx.

Two blocks commute if, on each qubit that they share, both commute with the same Pauli.
"""

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from plpec.ir import gates
from plpec.ir.layer import Gate
from plpec.ir.pauli import MATRICES, Array, X

Step = tuple[Array, int] | Gate
"""A one-qubit unitary with its qubit, or a two-qubit Clifford gate."""
Pair = tuple[int, ...]
Key = tuple[tuple[bytes | str, bool], ...]

TOLERANCE = 1e-9
_Z_AXIS = 4
_LOCAL = np.array(
    [[np.kron(p, np.eye(2)) for p in MATRICES[1:]], [np.kron(np.eye(2), p) for p in MATRICES[1:]]]
)


@dataclass(eq=False)
class Block:
    """Steps on one qubit or on a sorted pair; with no steps, a barrier."""

    qubits: Pair
    steps: list[Step]

    @property
    def size(self) -> int:
        return sum(len(step) == 3 for step in self.steps)

    @property
    def axes(self) -> tuple[int, ...]:
        """For each qubit, a bit mask of the letters there that commute with the block."""
        if not self.steps:
            return (0,) * len(self.qubits)
        if len(self.qubits) == 2:
            return _axes(self._key)
        (a, b), (c, d) = self.steps[0][0].tolist()  # type: ignore[union-attr]
        gaps = abs(a - d) + abs(b - c), abs(a - d) + abs(b + c), abs(b) + abs(c)
        return (sum(1 << k for k, gap in enumerate(gaps) if gap < TOLERANCE),)

    @property
    def frames(self) -> Array | None:
        """For each qubit, V and W such that (W ⊗ W) block (V ⊗ V)† is diagonal, if any exist."""
        return _frames(self._key)

    @property
    def _key(self) -> Key:
        first = self.qubits[0]
        return tuple((s[0].tobytes() if len(s) == 2 else s[0], s[1] == first) for s in self.steps)


@functools.lru_cache(maxsize=4096)
def _transfer(steps: Key) -> Array:
    """T[q, a, b]: how much of letter b on qubit q comes out as letter a on q alone."""
    product: Array = np.eye(4)
    for gate, on_first in steps:
        if isinstance(gate, str):
            matrix = gates.unitary(gate)
        else:
            matrix = np.zeros((4, 4), complex)
            matrix[::2, ::2] = matrix[1::2, 1::2] = np.frombuffer(gate, complex).reshape(2, 2)
        product = (matrix if on_first else matrix[[0, 2, 1, 3]][:, [0, 2, 1, 3]]) @ product
    overlaps: Array = np.einsum("qaij,qbji->qab", _LOCAL, product @ _LOCAL @ product.conj().T)
    return np.where(np.isfinite(overlaps), overlaps.real / 4, 0)


@functools.lru_cache(maxsize=4096)
def _axes(steps: Key) -> tuple[int, ...]:
    # The diagonal is a cosine, so 1 to within rounding means an angle below 10⁻⁷.
    kept = _transfer(steps).diagonal(axis1=1, axis2=2) > 1 - 1e-14
    return tuple((kept @ [1, 2, 4]).tolist())


@functools.lru_cache(maxsize=4096)
def _frames(steps: Key) -> Array | None:
    if all(mask & _Z_AXIS for mask in _axes(steps)):
        return np.tile(np.eye(2, dtype=complex), (2, 2, 1, 1))
    out, sizes, into = np.linalg.svd(_transfer(steps))
    if sizes[:, 0].min() < 1 - 1e-14 or sizes[:, 1].max() > 1 - TOLERANCE:
        return None
    x, y, z = np.stack([into[:, 0], out[:, :, 0]], axis=1).transpose(2, 0, 1)
    half = np.arctan2(np.hypot(x, y), z) / 2
    phase = np.exp(1j * np.angle(x + 1j * y) * (np.hypot(x, y) > TOLERANCE))
    rows = [[np.cos(half), np.sin(half) / phase], [-np.sin(half) * phase, np.cos(half)]]
    return np.moveaxis(np.array(rows), (0, 1), (2, 3))


def diagonalised(segment: list[Block]) -> list[Block]:
    """The same unitary, with each block of two gates made diagonal where one-qubit gates can.

    A transpiler leaves ZZ rotations in frames of its own, which hide that they commute.
    """
    hidden = {b for b in segment if b.size == 2 and not all(mask & _Z_AXIS for mask in b.axes)}
    if not hidden:
        return segment
    blocks: list[Block] = []
    carried: dict[int, Array] = defaultdict(lambda: np.eye(2, dtype=complex))
    for block in segment:
        if block.steps and len(block.qubits) == 1:
            carried[block.qubits[0]] = block.steps[0][0] @ carried[block.qubits[0]]
            continue
        steps, following = block.steps, {}
        frames = block.frames if block in hidden else None
        for qubit, (into, out) in zip(block.qubits, () if frames is None else frames, strict=False):
            if abs((into @ carried[qubit])[0, 0]) < 0.5**0.5:  # the axis that runs the same way
                into, out = MATRICES[X] @ into, MATRICES[X] @ out
            carried[qubit], following[qubit] = into @ carried[qubit], out.conj().T
            steps = [(into.conj().T, qubit), *steps, (out, qubit)]
        blocks += [Block((q,), [(carried.pop(q), q)]) for q in block.qubits if q in carried]
        blocks.append(Block(block.qubits, steps))
        carried.update(following)
    return blocks + [Block((qubit,), [(matrix, qubit)]) for qubit, matrix in carried.items()]
