"""The equivalent Euler angles of each slot, among which instances choose at random.

Pauli twirling cannot reach an error between a slot's pulses, which would add to θ in every
instance alike. It changes sign between the two forms (θ, φ, λ) and (−θ, φ + π, λ + π).

If θ is 0 or π, only φ ± λ matters, so the pulses may turn about any axis in the XY plane. Such a
slot has four forms, a quarter turn apart. Most slots of a learning circuit are of this kind, and so
the learned pulse noise favours neither X nor Y.
"""

import math
from typing import NamedTuple

import numpy as np

from plpec.arrays import Floats, Integers, Letters
from plpec.ir.circuit import Circuit, angle_table, once_per_circuit

DRESSINGS = 16  # a Pauli before the slot and one after it


class FormTable(NamedTuple):
    """Form f of a slot with dressing d has the angles in row start + 16 f + d."""

    angles: Floats  # (rows, 3), each within ±π
    starts: Integers  # (slots, qubits)
    last_forms: Letters  # (slots, qubits): 1 or 3, so also a mask for random bits


@once_per_circuit
def form_table(circuit: Circuit) -> FormTable:
    table = angle_table(circuit)
    degenerate = table.angles[:, 0, 0] % np.pi == 0  # the table's quarter turns are exact
    counts = np.where(degenerate, 4, 2)
    firsts = np.cumsum(counts) - counts
    forms = np.empty((counts.sum(), DRESSINGS, 3))

    generic = table.angles[~degenerate]
    forms[firsts[~degenerate]] = generic
    forms[firsts[~degenerate] + 1] = generic * [-1, 1, 1] + [0, np.pi, np.pi]
    for quarters in range(4):
        forms[firsts[degenerate] + quarters] = _about_axis(table.angles[degenerate], quarters)

    forms -= math.tau * np.ceil(forms / math.tau - 0.5)  # the shortest pulse, and few values
    last_forms = (counts - 1).astype(np.uint8)
    return FormTable(forms.reshape(-1, 3), DRESSINGS * firsts[table.rows], last_forms[table.rows])


def _about_axis(angles: Floats, quarters: int) -> Floats:
    """The same gates with λ larger by so many quarter turns. Each θ must be a multiple of π."""
    theta, phi, lam = np.moveaxis(angles, -1, 0)
    turn = quarters * np.pi / 2
    # Rz(turn) passes through Ry(0) as it is, and through Ry(π) reversed.
    passed = np.where(theta % math.tau == 0, turn, -turn)
    return np.stack([theta, phi - passed, lam + turn], axis=-1)
