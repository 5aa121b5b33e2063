"""One-qubit gates: their Bloch rotations, their Euler angles, and whether they are Clifford."""

import numpy as np

from plpec.arrays import Bits, Floats, Letters, Mask, Unitaries
from plpec.ir.pauli import MATRICES, X, Z, flips

ROUNDING_NOISE = 1e-7
"""Angles and entries of rotations this close count as equal; SDKs may give single precision."""
_NO_PHASE = 1e-12  # a matrix entry below this is zero, and its phase means nothing


def bloch(unitaries: Unitaries) -> Floats:
    """R[..., i, j] = Tr(P_i U P_j U†)/2 over X, Y, Z, with rounding noise set to zero.

    The traces are written out for U = [[a, b], [c, d]], which is quicker than matrix products.
    """
    a, b = unitaries[..., 0, 0], unitaries[..., 0, 1]
    c, d = unitaries[..., 1, 0], unitaries[..., 1, 1]
    plus = d * a.conj() + c * b.conj()
    minus = d * a.conj() - c * b.conj()
    from_z = c * a.conj() - d * b.conj()
    to_z = a * b.conj() - c * d.conj()
    rows = [
        [plus.real, -minus.imag, from_z.real],
        [plus.imag, minus.real, from_z.imag],
        [to_z.real, to_z.imag, abs(a) ** 2 - abs(c) ** 2],
    ]
    rotation = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
    return np.where(abs(rotation) < ROUNDING_NOISE, 0, rotation)


def is_clifford(rotations: Floats) -> Mask:
    """Say which of the (…, 3, 3) rotations from `bloch` are Clifford gates.

    A Clifford permutes the three axes, so it has three entries. Any other rotation has more.
    """
    return np.asarray(np.count_nonzero(rotations, axis=(-2, -1)) == 3)


def stays_pauli(rotations: Floats) -> Mask:
    """Say which of X, Y and Z each (…, 3, 3) rotation takes to a single Pauli: shape (…, 3)."""
    return np.asarray(np.count_nonzero(rotations, axis=-2) == 1)


def dressed_angles(slots: Unitaries) -> Floats:
    """The Euler angles of Q U P for all Paulis P and Q, of shape (…, 16, 3), at index 4P + Q.

    Each Pauli is Y^y Z^z up to phase, where y says that it flips and z is its low bit.
    A Y adds π to θ and negates the Rz that it passes; a Z adds π to that Rz.
    """
    before, after = np.divmod(np.arange(16), 4)
    y_before, y_after = flips(before), flips(after)
    z_before, z_after = before & 1, after & 1
    never = np.zeros(16, bool)
    negated = np.stack([never, y_after == 1, y_before == 1], axis=-1)  # of θ, φ and λ
    half_turns = np.stack([y_before ^ y_after, z_after, z_before], axis=-1)
    angles = _euler_angles(slots)[..., None, :]
    return _snapped_to_quarter_turns(np.where(negated, -angles, angles) + np.pi * half_turns)


def _euler_angles(unitaries: Unitaries) -> Floats:
    """(θ, φ, λ) in the last axis, such that U = Rz(φ) Ry(θ) Rz(λ) up to phase."""
    a, b = unitaries[..., 0, 0], unitaries[..., 0, 1]
    c, d = unitaries[..., 1, 0], unitaries[..., 1, 1]
    global_phase = np.angle(a * d - b * c) / 2
    sum_matters = abs(d) > _NO_PHASE
    difference_matters = abs(c) > _NO_PHASE
    half_sum = np.where(sum_matters, np.angle(d) - global_phase, 0)  # (φ + λ)/2
    half_difference = np.where(difference_matters, np.angle(c) - global_phase, 0)  # (φ − λ)/2
    # Where only one of them matters, put it all in φ, so that Cliffords keep Clifford angles.
    half_sum = np.where(sum_matters, half_sum, half_difference)
    half_difference = np.where(difference_matters, half_difference, half_sum)
    theta = 2 * np.arctan2(abs(c), abs(d))
    return np.stack([theta, half_sum + half_difference, half_sum - half_difference], axis=-1)


def _snapped_to_quarter_turns(angles: Floats) -> Floats:
    """Round angles near a multiple of π/2 to it, since Clifford simulators need them exact."""
    nearest = np.round(angles / (np.pi / 2)) * (np.pi / 2)
    return np.where(abs(angles - nearest) < ROUNDING_NOISE, nearest, angles)


def local_action(rotation: Floats) -> tuple[Letters, Bits]:
    """For Clifford Bloch rotations: the image of each letter, and 1 if its sign changes.

    `rotation` is (…, 3, 3), with a single ±1 in each column. Both results are (…, 4).
    """
    identity_in_front = [(0, 0)] * (rotation.ndim - 2) + [(1, 0)]
    images = np.pad(X + abs(rotation).argmax(axis=-2), identity_in_front)
    negated = np.pad(rotation.sum(axis=-2) < 0, identity_in_front)
    return images.astype(np.uint8), negated.astype(np.uint8)


_H = (MATRICES[X] + MATRICES[Z]) / np.sqrt(2)
FROM_Z = np.array([np.eye(2), _H, np.diag([1, 1j]) @ _H, np.eye(2)])
"""FROM_Z[letter] turns +Z into +letter."""
TO_Z = FROM_Z.conj().swapaxes(1, 2)
