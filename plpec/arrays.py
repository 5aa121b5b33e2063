"""The kinds of array. A function's docstring, or a field's comment, gives the shape."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Letters: TypeAlias = NDArray[np.uint8]
"""Paulis as 0, 1, 2, 3 for I, X, Y, Z, so that XOR multiplies them."""
Bits: TypeAlias = NDArray[np.uint8]
"""One bit to an entry."""
PackedBits: TypeAlias = NDArray[np.uint8]
"""Eight bits to an entry of the last axis: column k is bit k % 8 of byte k // 8."""
Rates: TypeAlias = NDArray[np.float64]
"""The λ of Pauli-Lindblad generators."""
Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
"""Indices, counts and signs."""
Mask: TypeAlias = NDArray[np.bool_]
Unitaries: TypeAlias = NDArray[np.complexfloating[Any, Any]]
"""Matrices in the last two axes."""

if TYPE_CHECKING:  # SciPy's classes take type arguments only in its stubs
    Sparse: TypeAlias = csr_array[np.floating[Any], tuple[int, int]]
    SparseMask: TypeAlias = csr_array[np.bool_, tuple[int, int]]
else:
    Sparse = SparseMask = csr_array
