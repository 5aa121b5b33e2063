"""Paulis as 0, 1, 2, 3 for I, X, Y, Z, so that XOR multiplies them."""

import numpy as np

from plpec.extend import Letters

X, Y, Z = 1, 2, 3


def x_part(paulis: Letters) -> Letters:
    """1 for X and Y, which flip a bit; else 0."""
    return np.asarray((paulis ^ (paulis >> 1)) & 1, np.uint8)


def z_part(paulis: Letters) -> Letters:
    """1 for Y and Z, which flip a phase; else 0."""
    return np.asarray(paulis >> 1, np.uint8)
