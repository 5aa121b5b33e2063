"""Maps of a chip with one number on each qubit and each edge."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats
from plpec.display.plots import panels
from plpec.display.positions import positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Support = tuple[int, ...]

BLANK = "0.88"
MARGIN = 0.6  # in units of the distance between coupled qubits
QUBIT_POINTS, EDGE_POINTS = 30, 10  # their widths, at an inch to the unit
DARK = 0.45  # the brightness of a disc below which its number is white


@dataclass(frozen=True)
class MapPanel:
    title: str
    values: Mapping[Support, float]  # by qubit or pair; the others are grey
    marked: Collection[Support] = ()  # those to outline


def error_maps(
    supports: Collection[Support], maps: Sequence[MapPanel], label: str, is_signed: bool
) -> "Figure":
    """Draw one panel for each map, on the qubits and pairs in `supports`."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    qubits = sorted({qubit for support in supports for qubit in support})
    edges = sorted(support for support in supports if len(support) == 2)
    centres = positions(qubits, edges)
    points = np.array(list(centres.values()))
    low, high = points.min(0) - MARGIN, points.max(0) + MARGIN
    width, height = high - low
    scale = float(np.clip(11 / width, 0.42, 0.9))  # inches per unit
    figure, axes = panels(len(maps), 1, max(scale * width + 1.6, 7), max(scale * height + 0.7, 2.4))
    for axis, panel in zip(axes, maps, strict=True):
        top = max(map(abs, panel.values.values()), default=0) or 1e-3
        norm = Normalize(-top if is_signed else 0, top)
        colours = ScalarMappable(norm, colormaps["RdYlBu_r" if is_signed else "YlOrRd"])
        _draw(axis, panel, centres, edges, colours, scale)
        axis.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axis.set_title(panel.title, fontsize=11)
        axis.axis("off")
        if panel.values:
            figure.colorbar(colours, ax=axis, label=label, shrink=0.8, fraction=0.04)
    return figure


def _draw(
    axis: Any,
    panel: MapPanel,
    centres: Mapping[int, Floats],
    edges: Sequence[Support],
    colours: Any,
    scale: float,
) -> None:
    from matplotlib.colors import to_rgba

    def colour(support: Support) -> Any:
        return colours.to_rgba(panel.values[support]) if support in panel.values else to_rgba(BLANK)

    for edge in edges:
        line = np.transpose([centres[qubit] for qubit in edge])
        if edge in panel.marked:
            axis.plot(*line, color="k", lw=EDGE_POINTS * scale + 4, zorder=1)
        axis.plot(*line, color=colour(edge), lw=EDGE_POINTS * scale, zorder=2)
    for qubit, centre in centres.items():
        fill, is_marked = colour((qubit,)), (qubit,) in panel.marked
        axis.scatter(
            *centre,
            s=(QUBIT_POINTS * scale * (1.3 if is_marked else 1.1)) ** 2,
            color=fill,
            edgecolor="k" if is_marked else "0.5",
            lw=2.5 if is_marked else 0.5,
            zorder=3,
        )
        ink = "w" if np.mean(fill[:3]) < DARK else "k"
        size = 10 * scale**0.5
        axis.text(*centre, str(qubit), ha="center", va="center", color=ink, fontsize=size, zorder=4)
