"""Where to draw the qubits of a coupling graph."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers

LONGEST_STRAIGHT_CHAIN = 10
RELAXATION_STEPS = 200
JITTER = 0.01  # separates qubits that symmetry would put on one spot


def positions(qubits: Sequence[int], edges: Sequence[tuple[int, ...]]) -> dict[int, Floats]:
    """The (x, y) of each of the sorted `qubits`, with coupled qubits about 1 apart.

    Chains wind in rows. Other graphs relax until distances match those along edges.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee, shortest_path

    count = len(qubits)
    a, b = np.searchsorted(qubits, edges).reshape(-1, 2).T  # the ends of each edge
    graph = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(count, count))
    is_numbered_in_line = (b - a == 1).all()
    rank = np.arange(count) if is_numbered_in_line else np.argsort(reverse_cuthill_mckee(graph))
    is_chain = (abs(rank[a] - rank[b]) == 1).all()
    if is_chain:
        return dict(zip(qubits, _winding(rank), strict=True))
    distances = shortest_path(graph, directed=False)
    unconnected = np.isinf(distances)
    distances[unconnected] = distances[~unconnected].max() + 1
    points = _relaxed(_first_guess(distances), distances)
    typical_edge = np.median(np.linalg.norm(points[a] - points[b], axis=1))
    return dict(zip(qubits, points / typical_edge, strict=True))


def _winding(rank: Integers) -> Floats:
    """Points of shape (qubits, 2), in rows that run left and right in turn."""
    count = len(rank)
    length = count if count <= LONGEST_STRAIGHT_CHAIN else math.ceil(1.5 * math.sqrt(count))
    row, along = np.divmod(rank, length)
    column = np.where(row % 2 == 1, length - 1 - along, along)
    return np.column_stack([column, -row]).astype(float)


def _first_guess(distances: Floats) -> Floats:
    """Classical multidimensional scaling: the two leading directions of the Gram matrix."""
    count = len(distances)
    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    leading = [count - 1, count - 2]
    points = directions[:, leading] * np.sqrt(abs(sizes[leading]))
    return np.asarray(points + np.random.default_rng(0).normal(0, JITTER, (count, 2)))


def _relaxed(points: Floats, distances: Floats) -> Floats:
    """Stress majorisation: lower Σ (|x_i − x_j| − d_ij)² / d_ij³, where neighbours count most."""
    identity = np.eye(len(points))
    weights = (distances + identity) ** -3 - identity  # 0 on the diagonal
    inverse_laplacian = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for _ in range(RELAXATION_STEPS):
        gaps = np.linalg.norm(points[:, None] - points, axis=2)
        pull = weights * distances / (gaps + 1e-9)
        points = inverse_laplacian @ (pull.sum(1)[:, None] * points - pull @ points)
    return points
