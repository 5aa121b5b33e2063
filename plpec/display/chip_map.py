"""A map of the chip: one-qubit rates as wedges, two-qubit rates as 3 × 3 tiles, gates as bands."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats
from plpec.display.plots import panels
from plpec.display.positions import positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

Term = tuple[tuple[int, int], ...]
"""A Pauli as (qubit, letter) pairs, in the order of the qubits."""
LETTER_NAMES = {1: "X", 2: "Y", 3: "Z"}

# Lengths are in units of the distance between coupled qubits.
RING_RADIUS = 0.24
TILE_SIDE = 0.13
MARK_DROP = 0.27
MARGIN = 0.5
LEGEND_RISE = 0.95  # above the highest qubit
LEGEND_WIDTH = 3.2
WEDGE_DEGREES = 120
NOISELESS_TOP_RATE = 1e-3  # the colour bar needs a range even if every rate is 0
COLOUR_POWER = 0.5  # colour goes as the root of the rate, so that small rates can be told apart
COLOUR_TICKS = 5


@dataclass(frozen=True)
class MappedLayer:
    name: str
    gate_pairs: Sequence[tuple[int, int]]
    rates: Mapping[Term, float]
    marks: Mapping[int, str]  # what a dynamic layer does to each qubit, in a word


class _Chip:
    """The chip's geometry, which is the same in every layer's panel."""

    def __init__(self, layers: Sequence[MappedLayer]) -> None:
        supports = {_support(term) for layer in layers for term in layer.rates}
        supports |= {tuple(sorted(pair)) for layer in layers for pair in layer.gate_pairs}
        supports |= {(qubit,) for layer in layers for qubit in layer.marks}
        qubits = sorted({qubit for support in supports for qubit in support}) or [0]
        self.edges = sorted(support for support in supports if len(support) == 2)
        self.centres = positions(qubits, self.edges)
        drawn = [*((qubit,) for qubit in qubits), *self.edges]
        self.terms = [term for support in drawn for term in _terms_on(support)]

        self.points = np.array(list(self.centres.values()))
        self.corner = self.points.min(axis=0)
        x_extent, y_extent = np.ptp(self.points, axis=0)
        self.legend_centre = self.corner + np.array([0, y_extent + LEGEND_RISE])
        self.width = max(x_extent, LEGEND_WIDTH) + 2 * MARGIN
        self.height = y_extent + 1 + 2 * MARGIN  # with a row for the legend
        # A figure is about 16 inches wide, unless its text would then be too small or large.
        self.inches_per_unit = float(np.clip(16 / self.width, 0.62, 1.2))
        self.font_size = 8 * self.inches_per_unit**0.5

    def line(self, a: int, b: int) -> Floats:
        """The x and the y of the two ends, as rows."""
        return np.transpose([self.centres[a], self.centres[b]])

    def centre_of(self, term: Term) -> Floats:
        return np.asarray(np.mean([self.centres[qubit] for qubit in _support(term)], axis=0))


def chip_maps(layers: Sequence[MappedLayer]) -> "Figure":
    """One panel for each layer, on one colour scale."""
    from matplotlib.collections import PatchCollection
    from matplotlib.colors import PowerNorm

    chip = _Chip(layers)
    largest = max((abs(rate) for layer in layers for rate in layer.rates.values()), default=0)
    top = largest or NOISELESS_TOP_RATE
    evenly_spaced = top * np.linspace(0, 1, COLOUR_TICKS) ** (1 / COLOUR_POWER)
    patches = [_patch(term, chip.centre_of(term)) for term in chip.terms]
    scale = chip.inches_per_unit
    figure, axes = panels(len(layers), 1, scale * chip.width + 1.2, scale * chip.height + 0.4)
    for axis, layer in zip(axes, layers, strict=True):
        _draw_edges_and_gates(axis, chip, layer)
        norm = PowerNorm(COLOUR_POWER, 0, top, clip=True)
        tiles = PatchCollection(patches, cmap="YlOrRd", norm=norm, edgecolor="0.45", lw=0.3)
        tiles.set_array([layer.rates.get(term, 0) for term in chip.terms])
        axis.add_collection(tiles)
        _draw_qubit_numbers(axis, chip)
        _draw_marks(axis, chip, layer)
        _draw_legend(axis, chip, layer)
        left, bottom = chip.corner - MARGIN
        axis.set(xlim=(left, left + chip.width), ylim=(bottom, bottom + chip.height))
        axis.set(aspect="equal", title=f"Layer {layer.name}")
        axis.axis("off")
        figure.colorbar(
            tiles,
            ax=axis,
            label="rate λ",
            shrink=0.7,
            fraction=0.04,
            ticks=evenly_spaced,
            format="%.2g",
        )
    return figure


def _draw_edges_and_gates(axis: Any, chip: _Chip, layer: MappedLayer) -> None:
    for a, b in chip.edges:
        axis.plot(*chip.line(a, b), color="0.6", lw=1, zorder=0)
    band_width = 40 * chip.inches_per_unit
    for a, b in layer.gate_pairs:
        axis.plot(*chip.line(a, b), color="0.82", lw=band_width, solid_capstyle="round", zorder=-1)


def _draw_qubit_numbers(axis: Any, chip: _Chip) -> None:
    axis.scatter(*chip.points.T, s=(17 * chip.inches_per_unit) ** 2, color="w", lw=0)
    for qubit, centre in chip.centres.items():
        axis.text(*centre, str(qubit), ha="center", va="center", fontsize=chip.font_size)


def _draw_marks(axis: Any, chip: _Chip, layer: MappedLayer) -> None:
    for qubit, mark in layer.marks.items():
        x, y = chip.centres[qubit]
        axis.text(x, y - MARK_DROP, mark, ha="center", va="top", fontsize=chip.font_size)


def _draw_legend(axis: Any, chip: _Chip, layer: MappedLayer) -> None:
    for letter, name in LETTER_NAMES.items():
        wedge = _wedge(letter, chip.legend_centre)
        axis.add_patch(wedge).set(facecolor="w", edgecolor="0.45", lw=0.5)
        middle = np.radians(_wedge_start(letter) + WEDGE_DEGREES / 2)
        beside = chip.legend_centre + 0.35 * np.array([np.cos(middle), np.sin(middle)])
        axis.text(*beside, name, ha="center", va="center", fontsize=chip.font_size)
    note = (
        "Tiles: rows X, Y, Z on the lower-numbered qubit,\ncolumns X, Y, Z on the higher. "
        "Grey bands are gates."
    )
    hidden = [term for term, rate in layer.rates.items() if len(term) > 2 or rate < 0]
    if hidden:
        note += f"\n{len(hidden)} heavier or negative terms are not drawn."
    x, y = chip.legend_centre
    axis.text(x + 0.6, y, note, ha="left", va="center", fontsize=chip.font_size)


def _patch(term: Term, centre: Floats) -> "Patch":
    letters = [letter for _, letter in term]
    if len(letters) == 1:
        return _wedge(letters[0], centre)
    return _tile(letters[0], letters[1], centre)


def _wedge_start(letter: int) -> int:
    """The angle in degrees at which a wedge starts, such that X is on top."""
    return WEDGE_DEGREES * letter - 90


def _wedge(letter: int, centre: Floats) -> "Patch":
    from matplotlib.patches import Wedge

    start = _wedge_start(letter)
    return Wedge(tuple(centre), RING_RADIUS, start, start + WEDGE_DEGREES, width=RING_RADIUS / 2)


def _tile(row: int, column: int, centre: Floats) -> "Patch":
    """Rows 1 to 3 run downwards and columns to the right, with tile (2, 2) on the centre."""
    from matplotlib.patches import Rectangle

    lower_left = centre + TILE_SIDE * np.array([column - 2.5, 1.5 - row])
    return Rectangle(tuple(lower_left), TILE_SIDE, TILE_SIDE)


def _support(term: Term) -> tuple[int, ...]:
    return tuple(qubit for qubit, _ in term)


def _terms_on(support: Sequence[int]) -> list[Term]:
    choices = itertools.product(LETTER_NAMES, repeat=len(support))
    return [tuple(zip(support, letters, strict=True)) for letters in choices]
