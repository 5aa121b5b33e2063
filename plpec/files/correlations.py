"""The arrays behind a result's covariance, as JSON."""

from typing import Any

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Sparse
from plpec.errors import PlpecError
from plpec.files.json_files import pack, unpack


def statistical_to_json(held: Floats | Sparse) -> dict[str, Any]:
    """A dense covariance matrix, or a sparse factor of it."""
    if isinstance(held, np.ndarray):
        return {"matrix": pack(held)}
    return {"entries": pack(held.data), "columns": pack(held.indices), "starts": pack(held.indptr)}


def statistical_from_json(body: dict[str, Any], observables: int) -> Floats | Sparse:
    if "matrix" in body:
        matrix = finite_rows(body["matrix"], observables)
        if len(matrix) != observables or (matrix.diagonal() < 0).any():
            raise _broken()
        return matrix
    entries = unpack(body["entries"]).astype(float)
    # Numbered afresh, so that no file can make the factor wider than it has entries.
    used, columns = np.unique(unpack(body["columns"]), return_inverse=True)
    starts = unpack(body["starts"]).astype(np.int64)
    is_ordered = (np.diff(starts) >= 0).all() and starts[-1] == len(entries)
    if not is_ordered or not np.isfinite(entries).all():
        raise _broken()
    return sparse.csr_array((entries, columns, starts), shape=(observables, len(used)))


def finite_rows(packed: dict[str, Any], observables: int) -> Floats:
    """An array of shape (one or more, observables)."""
    array = unpack(packed).astype(float)
    if array.shape[1:] != (observables,) or not len(array) or not np.isfinite(array).all():
        raise _broken()
    return array


def _broken() -> PlpecError:
    return PlpecError('its "correlations" do not fit its values. Restore the file.')
