"""Figures of a sweep."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plpec.arrays import Floats, Integers
from plpec.display.plots import LONGEST_LABEL, MITIGATED, UNMITIGATED, panels
from plpec.errors import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The most that a figure can show legibly
MOST_PANELS, MOST_GRIDS, MOST_FAMILIES = 12, 4, 10
MOST_ROW_LABELS, MOST_COLUMN_LABELS = 30, 6
MOST_LARGE_MARKERS = 40


class Axis(NamedTuple):
    name: str
    values: Floats  # one for each result


class Curves(NamedTuple):
    """The arrays are (results, observables)."""

    names: Sequence[str]
    values: Floats
    errors: Floats
    unmitigated: Floats
    label: str


def is_grid(first: Axis, second: Axis) -> bool:
    """Whether the results hold every combination of the two, once."""
    points = set(zip(first.values, second.values, strict=True))
    return len(first.values) == len(points) == len(set(first.values)) * len(set(second.values))


def against(curves: Curves, x: Axis, others: Sequence[Axis]) -> "Figure":
    """A panel for each observable. `others` are the parameters that vary as well."""
    count = len(curves.names)
    if count > MOST_PANELS:
        return _by_observable(curves, x)
    columns = 2 if count == 4 else min(count, 3)
    size = (6.4, 4.2) if count == 1 else (4, 3.6 if count <= 3 else 3)
    figure, axes = panels(math.ceil(count / columns), columns, *size)
    families = _families(x, others)
    for k, axis in enumerate(axes[:count]):
        handles = _draw_panel(axis, curves, k, x, families)
    for axis in axes[count:]:
        axis.remove()
    for axis in axes[:count:columns]:
        axis.set_ylabel("expectation value")
    labels = [*(name or curves.label for name in families), "unmitigated"]
    legend = figure.legend(
        handles,
        labels,
        title=curves.label if len(families) > 1 else None,
        loc="outside upper center",
        ncols=min(len(labels), 2 + columns),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _families(x: Axis, others: Sequence[Axis]) -> dict[str, Integers]:
    """The results of each curve, by its label. Where x repeats, `others` tell them apart."""
    in_order = np.argsort(x.values, kind="stable")
    if not others or len(set(x.values)) == len(x.values):
        return {"": in_order}
    settings = np.column_stack([other.values for other in others])[in_order]
    distinct, members = np.unique(settings, axis=0, return_inverse=True)
    labels = [
        ", ".join(f"{_short(other.name)} = {v:.4g}" for other, v in zip(others, row, strict=True))
        for row in distinct
    ]
    if len(labels) > MOST_FAMILIES or len(set(labels)) < len(labels):
        return {"": in_order}
    return {label: in_order[members.ravel() == k] for k, label in enumerate(labels)}


def _draw_panel(
    axis: Any, curves: Curves, k: int, x: Axis, families: dict[str, Integers]
) -> list[Any]:
    """Return what the legend shows: each family, and then the unmitigated values."""
    handles = []
    size = 5 if len(x.values) <= MOST_LARGE_MARKERS else 2.5
    for number, members in enumerate(families.values()):
        colours = (MITIGATED, UNMITIGATED) if len(families) == 1 else (f"C{number}",) * 2
        places = x.values[members]
        is_curve = len(set(places)) == len(places)
        bars = axis.errorbar(
            places,
            curves.values[members, k],
            curves.errors[members, k],
            fmt="o-" if is_curve else "o",
            color=colours[0],
            ms=size,
            lw=1,
            capsize=size / 2,
        )
        handles.append(bars)
        (crosses,) = axis.plot(
            places, curves.unmitigated[members, k], "x", color=colours[1], ms=size, zorder=3
        )
    axis.set_title(_short(curves.names[k]), fontsize=10, parse_math=False)
    axis.set_xlabel(_short(x.name), parse_math=False)
    if np.array_equal(x.values, x.values.round()):
        axis.locator_params(axis="x", integer=True)
    return [*handles, crosses]


def _by_observable(curves: Curves, x: Axis) -> "Figure":
    in_order = np.argsort(x.values, kind="stable")
    figure, axes = panels(1, 3, 4.2, 5.5, sharey=True)
    tables = (each[in_order].T for each in (curves.values, curves.unmitigated, curves.errors))
    _draw_maps(figure, axes, curves.label, *tables)
    for axis in axes:
        _label(axis.xaxis, x.name, _numbers(x.values[in_order]), MOST_COLUMN_LABELS)
    _label(axes[0].yaxis, "", curves.names, MOST_ROW_LABELS)
    axes[0].invert_yaxis()
    return figure


def grids(curves: Curves, x: Axis, y: Axis) -> "Figure":
    """For each of the first observables, maps over two parameters."""
    shown = min(len(curves.names), MOST_GRIDS)
    figure, axes = panels(shown, 3, 4, 3.2)
    across, up = np.unique(x.values), np.unique(y.values)
    cells = np.lexsort((x.values, y.values)).reshape(len(up), len(across))
    for k, row in enumerate(axes.reshape(shown, 3)):
        tables = (each[cells, k] for each in (curves.values, curves.unmitigated, curves.errors))
        _draw_maps(figure, row, f"{_short(curves.names[k])}\n{curves.label}", *tables)
        for axis in row:
            _label(axis.xaxis, x.name, _numbers(across), MOST_COLUMN_LABELS)
            _label(axis.yaxis, y.name, _numbers(up), MOST_COLUMN_LABELS)
    if shown < len(curves.names):
        figure.supxlabel(f"The first {shown} of {len(curves.names)} observables")
    return figure


def _draw_maps(
    figure: "Figure", axes: Any, title: str, values: Floats, unmitigated: Floats, errors: Floats
) -> None:
    """Mitigated and unmitigated values on one scale, and the errors on their own."""
    both = np.array([values, unmitigated])
    scale = {"vmin": np.nanmin(both), "vmax": np.nanmax(both)}
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    axes[0].imshow(values, **scale, **style)
    figure.colorbar(axes[1].imshow(unmitigated, **scale, **style), ax=axes[1])
    figure.colorbar(axes[2].imshow(errors, cmap="Greys", vmin=0, **style), ax=axes[2])
    for axis, text in zip(axes, (title, "unmitigated", "standard error"), strict=True):
        axis.set_title(text, fontsize=10, parse_math=False)


def _label(axis: Any, name: str, labels: Sequence[str], most: int) -> None:
    step = math.ceil(len(labels) / most)
    texts = list(map(_short, labels[::step]))
    axis.set_ticks(range(0, len(labels), step), texts, fontsize=8, parse_math=False)
    axis.set_label_text(_short(name), parse_math=False)


def _numbers(values: Floats) -> list[str]:
    return [f"{value:.4g}" for value in values]


def _short(text: str) -> str:
    return shortened(text, LONGEST_LABEL)
