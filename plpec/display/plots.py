"""Figures. They take plain data, and import matplotlib only when called."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from plpec.ir.circuit import edges_of
from plpec.ir.layer import Layer
from plpec.ir.pauli import LETTERS, Array, Pauli

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MITIGATED, UNMITIGATED = "tab:blue", "tab:orange"
MOST_LABELS = 70


def panels(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple["Figure", Any]:
    from matplotlib import pyplot

    size = columns * width, rows * height
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    return figure, axes.ravel()


def label_ticks(axis: Any, labels: Sequence[str]) -> None:
    step = math.ceil(len(labels) / MOST_LABELS) or 1
    texts = [textwrap.shorten(label, 28, placeholder=" …") for label in labels[::step]]
    flat = sum(map(len, texts)) + 3 * len(texts) < 70
    axis.set_xticks(
        range(0, len(labels), step),
        texts,
        rotation=0 if flat else 90,
        fontsize=10 if flat else 7,
        parse_math=False,
    )
    axis.set_xlim(-0.7, len(labels) - 0.3)


def values(
    names: Sequence[str], means: Array, errors: Array, unmitigated: Array, label: str
) -> "Figure":
    figure, (axis,) = panels(1, 1, min(12, 5 + len(names) / 6), 4)
    axis.errorbar(
        range(len(names)), means, errors, fmt="o", color=MITIGATED, capsize=3, label=label
    )
    axis.plot(unmitigated, "x", color=UNMITIGATED, label="unmitigated")
    axis.set_ylabel("expectation value")
    label_ticks(axis, names)
    axis.legend()
    return figure


def rate_bars(layers: Mapping[Layer, tuple[Mapping[str, float], Mapping[str, float]]]) -> "Figure":
    figure, axes = panels(len(layers), 1, 11, 3)
    for axis, (layer, (rates, errors)) in zip(axes, layers.items(), strict=True):
        colours = [f"C{name.count(' ')}" for name in rates]
        bars = list(errors.values()) if any(errors.values()) else None
        axis.bar(
            range(len(rates)), list(rates.values()), yerr=bars, color=colours, error_kw={"lw": 0.6}
        )
        axis.set(title=f"Layer {layer}", ylabel="rate λ")
        label_ticks(axis, list(rates))
    return figure


def fidelity_pairs(
    layers: Mapping[Layer, Mapping[tuple[str, str], tuple[float, float, float]]],
) -> "Figure":
    figure, axes = panels(len(layers), 1, 11, 4)
    for axis, (layer, pairs) in zip(axes, layers.items(), strict=True):
        names = sorted(pairs, key=lambda pair: -pairs[pair][0])
        measured, errors, modelled = np.array([pairs[name] for name in names]).reshape(-1, 3).T
        axis.errorbar(
            range(len(names)), 1 - measured, errors, fmt="o", ms=4, lw=0.8, label="measured"
        )
        axis.plot(1 - modelled, "_", color="k", ms=7, zorder=3, label="model")
        axis.set(title=f"Layer {layer}", ylabel="$1 - f_P f_Q$")
        label_ticks(axis, [" · ".join(name) for name in names])
        axis.legend()
    return figure


def decays(layer: Layer, names: Sequence[str], data: Mapping[str, Array]) -> "Figure":
    """`data` has the columns of a `Decays`."""
    count = len(data["bases"])
    figure, axes = panels(math.ceil(count / 3), 3, 4, 2.8, sharex=True, sharey=True)
    for basis, axis in enumerate(axes[:count]):
        (rows,) = np.nonzero(data["basis"] == basis)
        terms = np.unique(data["term"][rows])
        for k, term in enumerate(terms):
            own = rows[data["term"][rows] == term]
            style = {"color": f"C{k % 10}", "lw": 0.8}
            axis.errorbar(
                data["depth"][own],
                data["mean"][own],
                data["error"][own],
                fmt=".",
                label=names[term],
                **style,
            )
            for pair in np.unique(
                data["pair"][own]
            ):  # correction gates give a Pauli a second partner
                curve = own[data["pair"][own] == pair]
                depth, logs = data["depth"][curve], np.log(data["fitted"][curve].clip(1e-30))
                grid, order = np.linspace(0, depth.max(), 50), depth.argsort()
                axis.plot(grid, np.exp(np.interp(grid, depth[order], logs[order])), **style)
        letters = "".join(LETTERS[letter] for letter in data["bases"][basis])
        axis.set_title(f"basis {letters[:24]}{'…' * (len(letters) > 24)}", fontsize=10)
        if len(terms) <= 10:
            axis.legend(fontsize=7, ncols=2)
    for axis in axes[count:]:
        axis.remove()
    figure.suptitle(f"Layer {layer}: measured decays, and the model's")
    figure.supxlabel("depth")
    figure.supylabel("expectation value")
    return figure


def chip_maps(layers: Mapping[Layer, Mapping[Pauli, float]]) -> "Figure":
    """One-qubit rates as wedges, two-qubit rates as 3 × 3 tiles, and each gate as a grey band."""
    from matplotlib.collections import PatchCollection
    from matplotlib.colors import PowerNorm
    from matplotlib.patches import Rectangle, Wedge

    supports = {
        tuple(q for q, _ in term) for rates in layers.values() for term in rates
    } | edges_of(layers)
    edges = sorted(support for support in supports if len(support) == 2)
    place = _positions(sorted({qubit for support in supports for qubit in support}) or [0], edges)
    corner, extent = np.min(list(place.values()), axis=0), np.ptp(list(place.values()), axis=0)
    legend = corner + np.array([0, extent[1] + 0.95])
    top = (
        max((abs(rate) for rates in layers.values() for rate in rates.values()), default=0) or 1e-3
    )
    width, height = max(extent[0], 3.2) + 1, extent[1] + 2
    scale = float(np.clip(16 / width, 0.62, 1.2))
    figure, axes = panels(len(layers), 1, scale * width + 1.2, scale * height + 0.4)

    def patch(term: Pauli, centre: Array) -> Wedge | Rectangle:
        if len(term) == 1:
            return Wedge(
                tuple(centre), 0.24, 120 * term[0][1] - 90, 120 * term[0][1] + 30, width=0.12
            )
        corner = centre + 0.13 * np.array([term[1][1] - 2.5, 1.5 - term[0][1]])
        return Rectangle(tuple(corner), 0.13, 0.13)

    def every_term(support: Sequence[int]) -> list[Pauli]:
        return [
            tuple(zip(support, s, strict=True))
            for s in itertools.product((1, 2, 3), repeat=len(support))
        ]

    terms = [term for support in [*zip(place), *edges] for term in every_term(support)]
    patches = [patch(term, np.mean([place[q] for q, _ in term], axis=0)) for term in terms]
    for axis, (layer, rates) in zip(axes, layers.items(), strict=True):
        for a, b in edges:
            axis.plot(*np.transpose([place[a], place[b]]), color="0.6", lw=1, zorder=0)
        for _, a, b in layer.gates:
            axis.plot(
                *np.transpose([place[a], place[b]]),
                color="0.82",
                lw=40 * scale,
                solid_capstyle="round",
                zorder=-1,
            )
        tiles = PatchCollection(
            patches, cmap="YlOrRd", norm=PowerNorm(0.5, 0, top, clip=True), edgecolor="0.45", lw=0.3
        )
        tiles.set_array([rates.get(term, 0) for term in terms])
        axis.add_collection(tiles)
        axis.scatter(*np.transpose(list(place.values())), s=(17 * scale) ** 2, color="w", lw=0)
        text = {"ha": "center", "va": "center", "fontsize": 8 * scale**0.5}
        for qubit, centre in place.items():
            axis.text(*centre, str(qubit), **text)
        for term in every_term([0]):
            axis.add_patch(patch(term, legend)).set(facecolor="w", edgecolor="0.45", lw=0.5)
            angle = np.radians(120 * term[0][1] - 30)
            axis.text(
                *legend + 0.35 * np.array([np.cos(angle), np.sin(angle)]),
                LETTERS[term[0][1]],
                **text,
            )
        hidden = sum(len(term) > 2 or rate < 0 for term, rate in rates.items())
        note = (
            "Tiles: rows X, Y, Z on the lower-numbered qubit,\ncolumns X, Y, Z on the higher. "
            "Grey bands are gates."
        )
        axis.text(
            legend[0] + 0.6,
            legend[1],
            note + f"\n{hidden} heavier or negative terms are not drawn." * (hidden > 0),
            **text | {"ha": "left"},
        )
        axis.set(
            xlim=(corner[0] - 0.5, corner[0] + width - 0.5),
            ylim=(corner[1] - 0.5, corner[1] + height - 0.5),
        )
        axis.set(aspect="equal", title=f"Layer {layer}")
        axis.axis("off")
        figure.colorbar(tiles, ax=axis, label="rate λ", shrink=0.7, fraction=0.04)
    return figure


def _positions(qubits: Sequence[int], edges: Sequence[tuple[int, ...]]) -> dict[int, Array]:
    """Chains wind in rows. Other graphs relax until distances match those along edges."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee, shortest_path

    count, (a, b) = len(qubits), np.searchsorted(qubits, edges).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(count, count))
    order = np.arange(count) if (b - a == 1).all() else reverse_cuthill_mckee(graph)
    rank = np.argsort(order)
    if (abs(rank[a] - rank[b]) == 1).all():
        length = count if count <= 10 else math.ceil(1.5 * math.sqrt(count))
        row, column = np.divmod(rank, length)
        points = np.column_stack([np.where(row % 2, length - 1 - column, column), -row]) * 1.0
        return dict(zip(qubits, points, strict=True))
    distance = shortest_path(graph, directed=False)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-centring @ distance**2 @ centring / 2)
    points = directions[:, :-3:-1] * np.sqrt(abs(sizes[:-3:-1])) + np.random.default_rng(0).normal(
        0, 0.01, (count, 2)
    )
    weights = (distance + np.eye(count)) ** -3 - np.eye(count)
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for _ in range(200):  # stress majorisation
        pull = weights * distance / (np.linalg.norm(points[:, None] - points, axis=2) + 1e-9)
        points = inverse @ (pull.sum(1)[:, None] * points - pull @ points)
    points /= np.median(np.linalg.norm(points[a] - points[b], axis=1))
    return dict(zip(qubits, points, strict=True))
