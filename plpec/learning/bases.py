"""The model's terms, and product bases that measure them all."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from plpec.arrays import Letters
from plpec.ir.pauli import Paulis

Support = tuple[int, ...]

CANDIDATES = 256  # random bases tried for each one kept
# (bases, colours) letters; see `covering_bases`.
_NINE = np.array([[a, b, a + b, a + 2 * b] for a in range(3) for b in range(3)], np.uint8) % 3 + 1


def closed(supports: Iterable[Iterable[int]]) -> list[Support]:
    """Return the supports and all their subsets, smallest first."""
    parts = {
        part
        for support in map(sorted, supports)
        for size in range(1, len(support) + 1)
        for part in itertools.combinations(support, size)
    }
    return sorted(parts, key=lambda part: (len(part), part))


def terms_on(supports: Sequence[Support]) -> Paulis:
    """Return every Pauli with one of these supports, in their order."""
    return Paulis.of(
        tuple(zip(support, letters, strict=True))
        for support in supports
        for letters in itertools.product((1, 2, 3), repeat=len(support))
    )


def covering_bases(supports: Sequence[Support], width: int) -> Letters:
    """Return (bases, qubits) letters that have every combination of letters on every support.

    Qubits of one colour share their letters. Any two of a, b, a + b and a + 2b (mod 3) take all
    nine pairs of values, so four colours need nine bases.
    """
    import rustworkx

    graph: rustworkx.PyGraph[None, None] = rustworkx.PyGraph()
    graph.add_nodes_from([None] * width)
    graph.add_edges_from_no_data([(s[0], s[1]) for s in supports if len(s) == 2])
    colour_of = rustworkx.graph_greedy_color(graph, strategy=rustworkx.ColoringStrategy.Saturation)
    colours = np.array([colour_of[qubit] for qubit in range(width)])
    if colours.max() < 4 and max(map(len, supports)) <= 2:
        return _NINE[:, colours]
    coloured = sorted({tuple(sorted(colours[list(support)].tolist())) for support in supports})
    return _covering_array(terms_on(coloured), colours.max() + 1)[:, colours]


def _covering_array(missing: Paulis, width: int) -> Letters:
    """Add bases until all terms are measured, each the best of many random candidates.

    Every candidate measures the heaviest term that is left. As every combination of letters is
    wanted here, this needs fewer bases than `ir.grouping.cover`: 13 against 33 for all pairs of
    six qubits.
    """
    rng = np.random.default_rng(0)
    rows = []
    while len(missing):
        candidates = rng.integers(1, 4, (CANDIDATES, width), np.uint8)
        heaviest = np.count_nonzero(missing.letters, axis=1).argmax(keepdims=True)
        forced = missing[heaviest].dense(width)
        candidates = np.where(forced, forced, candidates)
        rows.append(max(candidates, key=lambda row: missing.within(row).sum()))
        missing = missing[~missing.within(rows[-1])]
    return np.array(rows)
