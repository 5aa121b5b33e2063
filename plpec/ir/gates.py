"""The two-qubit Clifford gates, and what they do to Paulis, from Stim."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np
import stim

from plpec.ir.pauli import MATRICES, Array, flips

_STIM_GATES = [
    gate
    for gate in stim.gate_data().values()
    if gate.is_unitary and gate.is_two_qubit_gate and gate.name != "II"
]
KINDS = {alias.lower(): gate.name.lower() for gate in _STIM_GATES for alias in gate.aliases}
KINDS |= {"ecr": "ecr", "dcx": "swapcx"}

# Echoed cross-resonance, which Stim lacks, in Qiskit's convention.
_ECR = "S {0}\nSQRT_X {1}\nCX {0} {1}\nX {0}"


def stim_text(kind: str, a: int, b: int) -> str:
    return _ECR.format(a, b) if kind == "ecr" else f"{kind.upper()} {a} {b}"


@functools.cache
def tableau(kind: str) -> stim.Tableau:
    return stim.Circuit(stim_text(kind, 0, 1)).to_tableau()


def exact_unitary(clifford: stim.Tableau) -> Array:
    """The first qubit is the most significant. Stim's single precision is rounded away."""
    rough = clifford.to_unitary_matrix(endian="big").astype(complex)
    eighths = np.round(np.angle(rough) * 4 / np.pi)
    exact: Array = np.sqrt(np.round(4 * abs(rough) ** 2) / 4) * np.exp(0.25j * np.pi * eighths)
    return exact


@functools.cache
def unitary(kind: str) -> Array:
    return exact_unitary(tableau(kind))


@functools.cache
def is_symmetric(kind: str) -> bool:
    return bool(stim.Circuit(stim_text(kind, 1, 0)).to_tableau() == tableau(kind))


@functools.cache
def action(kind: str) -> Array:
    """For the letters (a, b), row 4a + b holds their images and 1 if the sign changes."""
    images = (tableau(kind)(stim.PauliString(p)) for p in itertools.product(range(4), repeat=2))
    return np.array([(image[0], image[1], image.sign == -1) for image in images], np.uint8)


@functools.cache
def local_cliffords() -> list[stim.Tableau]:
    """The six permutations of X, Y and Z; the identity comes first."""
    names = ("I", "S", "SQRT_X", "H", "C_XYZ", "C_ZYX")
    return [stim.Tableau.from_named_gate(name) for name in names]


def local_pairs() -> Iterable[tuple[stim.Tableau, stim.Tableau]]:
    return itertools.product(local_cliffords(), repeat=2)


def bloch(unitaries: Array) -> Array:
    """R[..., a, b] = Tr(P_a U P_b U†)/2 over X, Y, Z, with rounding noise set to zero."""
    a, b, c, d = (unitaries[..., i, j] for i in (0, 1) for j in (0, 1))
    plus, minus = d * a.conj() + c * b.conj(), d * a.conj() - c * b.conj()
    side, top = c * a.conj() - d * b.conj(), a * b.conj() - c * d.conj()
    rows = [
        [plus.real, -minus.imag, side.real],
        [plus.imag, minus.real, side.imag],
        [top.real, top.imag, abs(a) ** 2 - abs(c) ** 2],
    ]
    rotation = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
    return np.where(abs(rotation) < 1e-7, 0, rotation)


def dressed_angles(slots: Array) -> Array:
    """The angles of Q U P, of shape (…, 16, 3), at index 4P + Q."""
    a, b, c, d = (slots[..., i, j] for i in (0, 1) for j in (0, 1))
    half = np.angle(a * d - b * c) / 2
    plus = np.where(abs(d) > 1e-12, np.angle(d) - half, 0)
    minus = np.where(abs(c) > 1e-12, np.angle(c) - half, 0)
    # Where only φ + λ or φ − λ matters, put it all in φ, so that Cliffords keep Clifford angles.
    plus, minus = np.where(abs(d) > 1e-12, plus, minus), np.where(abs(c) > 1e-12, minus, plus)
    angles = np.stack([2 * np.arctan2(abs(c), abs(d)), plus + minus, plus - minus], axis=-1)
    # X is Y Z. A Y adds π to θ and negates the Rz that it passes; a Z adds π to that Rz.
    before, after = np.divmod(np.arange(16), 4)
    flipped = np.stack([0 * before, flips(after), flips(before)], axis=-1)
    shifts = np.stack([flips(before) ^ flips(after), after & 1, before & 1], axis=-1)
    dressed = angles[..., None, :] * (1 - 2 * flipped) + np.pi * shifts
    quarters = np.round(dressed / (np.pi / 2)) * (np.pi / 2)  # exact, for Clifford simulators
    return np.asarray(np.where(abs(dressed - quarters) < 1e-7, quarters, dressed))


def local_action(rotation: Array) -> tuple[Array, Array]:
    """For Clifford Bloch rotations: the image of each letter, and 1 if its sign changes."""
    padding = [(0, 0)] * (rotation.ndim - 2) + [(1, 0)]
    images = np.pad(abs(rotation).argmax(-2) + 1, padding)
    return images.astype(np.uint8), np.pad(rotation.sum(-2) < 0, padding).astype(np.uint8)


_H = (MATRICES[1] + MATRICES[3]) / np.sqrt(2)
FROM_Z = np.array([np.eye(2), _H, np.diag([1, 1j]) @ _H, np.eye(2)])
"""FROM_Z[letter] turns +Z into +letter."""
TO_Z = FROM_Z.conj().swapaxes(1, 2)
