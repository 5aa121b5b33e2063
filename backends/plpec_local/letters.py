"""Paulis as 0, 1, 2, 3 for I, X, Y, Z, so that XOR multiplies them."""

from collections.abc import Callable, Sequence

import numpy as np

from plpec.extend import Letters

X, Y, Z = 1, 2, 3

Misread = Callable[[Letters, Sequence[int]], Letters]
"""From true bits, (…, columns), and those columns to the bits as they are read."""


def x_part(paulis: Letters) -> Letters:
    """1 for X and Y, which flip a bit; else 0."""
    return np.asarray((paulis ^ (paulis >> 1)) & 1, np.uint8)


def z_part(paulis: Letters) -> Letters:
    """1 for Y and Z, which flip a phase; else 0."""
    return np.asarray(paulis >> 1, np.uint8)
