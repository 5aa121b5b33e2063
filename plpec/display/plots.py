"""Figures. They take plain data, and import matplotlib only when called."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from plpec.arrays import Floats
from plpec.errors import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MITIGATED = "tab:blue"
UNMITIGATED = "tab:orange"

# The most that a figure can show legibly
MOST_LABELS = 70
LONGEST_LABEL = 36  # two Paulis of a fidelity pair on a large chip
CHARACTERS_ACROSS = 70


def panels(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple["Figure", Any]:
    """A figure and a flat array of its axes, each `width` by `height` inches."""
    from matplotlib import pyplot

    size = columns * width, rows * height
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    return figure, axes.ravel()


def label_ticks(axis: Any, labels: Sequence[str], upright: bool = False) -> None:
    step = math.ceil(len(labels) / MOST_LABELS) or 1
    texts = [shortened(label, LONGEST_LABEL) for label in labels[::step]]
    fit_side_by_side = not upright and sum(len(text) + 3 for text in texts) < CHARACTERS_ACROSS
    axis.set_xticks(
        range(0, len(labels), step),
        texts,
        rotation=0 if fit_side_by_side else 90,
        fontsize=10 if fit_side_by_side else 7,
        parse_math=False,
    )
    axis.set_xlim(-0.7, len(labels) - 0.3)


def values(
    names: Sequence[str], means: Floats, errors: Floats, unmitigated: Floats, label: str
) -> "Figure":
    figure, (axis,) = panels(1, 1, min(12, 5 + len(names) / 6), 4)
    axis.errorbar(
        range(len(names)), means, errors, fmt="o", color=MITIGATED, capsize=3, label=label
    )
    axis.plot(unmitigated, "x", color=UNMITIGATED, zorder=3, label="unmitigated")
    axis.set_ylabel("expectation value")
    label_ticks(axis, names)
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure
