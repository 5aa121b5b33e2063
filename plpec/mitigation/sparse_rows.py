"""Two operations on sparse rows. On small arrays, SciPy's own spend their time on checks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Sparse, SparseMask


class Entries(NamedTuple):
    picks: Integers  # for each entry, which of the rows asked for it is in
    places: Integers  # its place in the array's `data` and `indices`


def entries_in(array: Sparse | SparseMask, rows: Integers) -> Entries:
    """The stored entries of `array[rows]`, in order. Rows may repeat."""
    firsts = array.indptr[rows]
    lengths = array.indptr[rows + 1] - firsts
    picks = np.repeat(np.arange(len(rows)), lengths)
    shifts = firsts - (np.cumsum(lengths) - lengths)
    return Entries(picks, np.arange(len(picks)) + shifts[picks])


def times_columns(array: Sparse, factors: Floats) -> Sparse:
    """`array * factors`, with a factor for each column."""
    entries = array.data * factors[array.indices], array.indices, array.indptr
    return sparse.csr_array(entries, shape=array.shape)
