"""Two-qubit unitaries as ZZ rotations between one-qubit gates."""

import functools
import math
from typing import NamedTuple

import numpy as np

from plpec.arrays import Floats, Unitaries
from plpec.ir.blocks import onto_z
from plpec.ir.gates import ROUNDING_NOISE
from plpec.ir.layer import RIGHT_ANGLE
from plpec.ir.pauli import MATRICES, X

EXACT = 1e-11  # what a few dozen products and an SVD leave of a zero
DECIMALS = 12  # angles are rounded to so many, so that rzz(0.3) comes back as 0.3

_AXES = MATRICES[1:]
_ZZ = np.array([1, -1, -1, 1])
_UNTURNED = np.array([np.eye(2), np.eye(2)], complex)


class Dressed(NamedTuple):
    """(after[0] ⊗ after[1]) rzz(angle) (before[0] ⊗ before[1]), with 0 ≤ angle ≤ π/2."""

    before: Unitaries
    angle: float
    after: Unitaries

    @property
    def is_clifford(self) -> bool:
        """Whether the rzz is, whatever the gates around it are."""
        return not ROUNDING_NOISE < self.angle < RIGHT_ANGLE - ROUNDING_NOISE


def as_rotation(unitary: Unitaries) -> Dressed | None:
    """A 4×4 unitary as one rzz, if it is one. At an angle of 0 or π/2 it must be diagonal.

    The gates around it are Cliffords wherever they can be, and do not change Z if it is diagonal.
    """
    return _as_rotation(np.asarray(unitary, complex).tobytes())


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
    by_qubit = unitary.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
    on_first, weights, on_second = np.linalg.svd(by_qubit)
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
    """after · diag(phases) · before. rzz(π) is Z ⊗ Z, and an X on each side negates the angle."""
    angle = float(np.angle(phases[1] * phases[2] / (phases[0] * phases[3]))) / 2
    if angle < ROUNDING_NOISE - RIGHT_ANGLE:
        angle += math.pi
    local = phases * np.exp(0.5j * angle * _ZZ)
    after = after @ np.array([np.diag([1, local[k] / local[0]]) for k in (2, 1)])
    if angle < 0:
        flip = np.array([np.eye(2), MATRICES[X]])
        before, after = flip @ before, after @ flip
    return Dressed(before, round(abs(angle), DECIMALS), after)
