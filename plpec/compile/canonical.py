"""Two-qubit unitaries as ZZ rotations between one-qubit gates."""

import functools
import math
from typing import NamedTuple

import numpy as np

from plpec.arrays import Floats, Unitaries
from plpec.compile.blocks import onto_z
from plpec.ir.gates import FROM_Z, ROUNDING_NOISE, TO_Z
from plpec.ir.gates.rzz import RIGHT_ANGLE, is_clifford_angle
from plpec.ir.pauli import MATRICES, X, Y, Z

EXACT = 1e-11  # what a few dozen products and an SVD leave of a zero
DECIMALS = 12  # angles are rounded to so many, so that rzz(0.3) comes back as 0.3

S_ON_BOTH = np.array([np.diag([1, 1j])] * 2)  # rzz(π/2) = (S ⊗ S) cz

_AXES = MATRICES[1:]
_ZZ = np.array([1, -1, -1, 1])
_UNTURNED = np.array([np.eye(2), np.eye(2)], complex)
# Bell states as columns, with the phases that make every A ⊗ B of determinant 1 a real matrix.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / math.sqrt(2)
_MIXING_ANGLES = 0.4, 1.1, 1.9, 2.3, 2.7, 0.8, 1.4  # each of 6 pairs of eigenvalues can spoil one


class Dressed(NamedTuple):
    """(after[0] ⊗ after[1]) rzz(angle) (before[0] ⊗ before[1]), with 0 ≤ angle ≤ π/2."""

    before: Unitaries
    angle: float
    after: Unitaries

    @property
    def is_clifford(self) -> bool:
        """Whether the rotation is Clifford, whatever the gates around it are."""
        return is_clifford_angle(self.angle)


def as_rotation(unitary: Unitaries) -> Dressed | None:
    """A 4×4 unitary as one rzz, if it is one. At an angle of 0 or π/2 it must be diagonal.

    The gates around it are Cliffords wherever they can be, and do not change Z if it is diagonal.
    """
    return _as_rotation(np.asarray(unitary, complex).tobytes())


def as_three_rotations(unitary: Unitaries) -> list[Dressed]:
    """Any 4×4 unitary as three rzz in time order, the largest first. Some angles may be 0."""
    before, angles, after = cartan(unitary)
    parts = map(_about, (X, Y, Z), angles)
    first, second, third = sorted(parts, key=lambda part: -part.angle)
    return [
        first._replace(before=first.before @ before),
        second,
        third._replace(after=after @ third.after),
    ]


def cartan(unitary: Unitaries) -> tuple[Unitaries, Floats, Unitaries]:
    """(C, D), (α, β, γ) and (A, B) of Cartan's U = (A ⊗ B) rxx(α) ryy(β) rzz(γ) (C ⊗ D).

    In the magic basis the outer factors are real and orthogonal and the rotations are diagonal,
    so UᵀU gives C ⊗ D and the angles.
    """
    magic = _MAGIC.conj().T @ unitary @ _MAGIC / np.linalg.det(unitary) ** 0.25
    right = _real_eigenvectors(magic.T @ magic)
    phases = np.angle((right.T @ magic.T @ magic @ right).diagonal()) / 2
    if math.cos(phases.sum()) < 0:  # the other square root, for a determinant of +1
        phases[0] += math.pi
    left = magic @ right * np.exp(-1j * phases)
    angles = np.array([_angle_about(axis, phases) for axis in (X, Y, Z)])
    return _factors(right.T), angles, _factors(left)


def _real_eigenvectors(symmetric: Unitaries) -> Floats:
    """Find real eigenvectors of a symmetric unitary.

    Its real and imaginary parts commute, so a mixture of the two has the same eigenvectors.
    """

    def off_diagonal(vectors: Floats) -> float:
        return float(abs(np.triu(vectors.T @ symmetric @ vectors, 1)).max())

    mixtures = [(np.exp(1j * angle) * symmetric).real for angle in _MIXING_ANGLES]
    vectors: Floats = min(np.linalg.eigh(mixtures).eigenvectors, key=off_diagonal)
    vectors[:, 0] *= np.sign(np.linalg.det(vectors))
    return vectors


def _angle_about(axis: int, phases: Floats) -> float:
    """The rotation about P ⊗ P within the gate that has these phases in the magic basis."""
    signs = (_MAGIC.conj().T @ np.kron(MATRICES[axis], MATRICES[axis]) @ _MAGIC).diagonal().real
    return float(-signs @ phases / 2)


def _about(axis: int, angle: float) -> Dressed:
    return _folded(TO_Z[[axis, axis]], np.exp(-0.5j * angle * _ZZ), FROM_Z[[axis, axis]])


def _factors(orthogonal: Unitaries | Floats) -> Unitaries:
    """Recover A and B from A ⊗ B, given in the magic basis."""
    on_first, _, on_second = np.linalg.svd(_by_qubit(_MAGIC @ orthogonal @ _MAGIC.conj().T))
    return np.asarray(math.sqrt(2) * np.reshape([on_first[:, 0], on_second[0]], (2, 2, 2)), complex)


def _by_qubit(matrix: Unitaries) -> Unitaries:
    """Rearrange a matrix so that A ⊗ B becomes the outer product of the entries of A and B."""
    return matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)


def is_diagonal(unitary: Unitaries) -> bool:
    return bool(abs(unitary - np.diag(unitary.diagonal())).max() < EXACT)


@functools.lru_cache(maxsize=4096)
def _as_rotation(matrix_bytes: bytes) -> Dressed | None:
    unitary = np.frombuffer(matrix_bytes, complex).reshape(4, 4)
    if is_diagonal(unitary):
        return _folded(_UNTURNED, unitary.diagonal(), _UNTURNED)
    incoming = _rotation_axes(unitary)
    if incoming is None:
        return None
    before, turned_back = onto_z(incoming), onto_z(_images(unitary, incoming))
    core = np.kron(*turned_back) @ unitary @ np.kron(*before).conj().T
    if not is_diagonal(core):
        return None
    return _folded(before, core.diagonal(), turned_back.conj().swapaxes(1, 2))


def _rotation_axes(unitary: Unitaries) -> Floats | None:
    """The unit vectors n and m, (2, 3), if U = (A ⊗ B) exp(−iθ n·σ ⊗ m·σ/2).

    That is cos(θ/2) A ⊗ B − i sin(θ/2) A n·σ ⊗ B m·σ, and an SVD finds the two terms.
    """
    on_first, weights, on_second = np.linalg.svd(_by_qubit(unitary))
    has_two_terms = weights[2] < EXACT and weights[1] > ROUNDING_NOISE
    if not has_two_terms or weights[0] - weights[1] < ROUNDING_NOISE:
        return None
    axes = []
    for terms in (on_first.T, on_second):
        larger, smaller = terms[:2].reshape(2, 2, 2)
        axis = np.einsum("aij,ji->a", _AXES, larger.conj().T @ smaller)
        axis = (axis / axis[abs(axis).argmax()]).real  # its phase is arbitrary
        axis[abs(axis) < EXACT] = 0
        axes.append(axis / np.linalg.norm(axis))
    return np.array(axes)


def _images(unitary: Unitaries, axes: Floats) -> Floats:
    """The direction into which U turns each qubit's axis."""
    first, second = np.einsum("qa,aij->qij", axes, _AXES)
    spins = np.array([np.kron(first, np.eye(2)), np.kron(np.eye(2), second)])
    turned = (unitary @ spins @ unitary.conj().T).reshape(2, 2, 2, 2, 2)
    alone = [np.einsum("ikjk->ij", turned[0]), np.einsum("kikj->ij", turned[1])]
    images = np.einsum("aij,qji->qa", _AXES, alone).real / 4
    return np.where(abs(images) < EXACT, 0, images)


def _folded(before: Unitaries, phases: Unitaries, after: Unitaries) -> Dressed:
    """Write after · diag(phases) · before with an angle from 0 to π/2.

    This uses that rzz(π) is Z ⊗ Z, and that an X on each side negates the angle.
    """
    angle = float(np.angle(phases[1] * phases[2] / (phases[0] * phases[3]))) / 2
    if angle < ROUNDING_NOISE - RIGHT_ANGLE:
        angle += math.pi
    local = phases * np.exp(0.5j * angle * _ZZ)
    after = after @ np.array([np.diag([1, local[k] / local[0]]) for k in (2, 1)])
    if angle < 0:
        flip = np.array([np.eye(2), MATRICES[X]])
        before, after = flip @ before, after @ flip
    return Dressed(before, round(abs(angle), DECIMALS), after)
