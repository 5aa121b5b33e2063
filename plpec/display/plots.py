"""Figures. They take plain data, and import matplotlib only when called."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats
from plpec.errors import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MITIGATED = "tab:blue"
UNMITIGATED = "tab:orange"

# The most that a figure can show legibly
MOST_LABELS, MOST_CURVES = 70, 11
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
    _draw_values(axis, names, means, errors, unmitigated, label)
    return figure


def _draw_values(
    axis: Any, names: Sequence[str], means: Floats, errors: Floats, unmitigated: Floats, label: str
) -> None:
    axis.errorbar(
        range(len(names)), means, errors, fmt="o", color=MITIGATED, capsize=3, label=label
    )
    axis.plot(unmitigated, "x", color=UNMITIGATED, zorder=3, label="unmitigated")
    axis.set_ylabel("expectation value")
    label_ticks(axis, names)
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def extrapolations(
    names: Sequence[str],
    means: Floats,
    mean_errors: Floats,
    unmitigated: Floats,
    label: str,
    *,
    gains: Sequence[float],
    values: Floats,
    errors: Floats,
    fitted_values: Floats,
    fitted_errors: Floats,
) -> "Figure":
    """All the values, and then a panel for each of the first observables: its points and curve."""
    shown = min(len(names), MOST_CURVES)
    columns = min(shown + 1, 3)
    figure, (summary, *axes) = panels(math.ceil((shown + 1) / columns), columns, 4.6, 3.4)
    _draw_values(summary, names, means, mean_errors, unmitigated, label)
    steps = np.linspace(0, max(gains), len(fitted_values))
    for k, axis in enumerate(axes[:shown]):
        curve, band = fitted_values[:, k], fitted_errors[:, k]
        axis.fill_between(steps, curve - band, curve + band, alpha=0.2, label="fit, ± 1 error")
        axis.plot(steps, curve, color=MITIGATED, lw=1)
        axis.errorbar(gains, values[:, k], errors[:, k], fmt="k.", capsize=2, label="measured")
        axis.errorbar(0, means[k], mean_errors[k], fmt="o", color=MITIGATED, capsize=3)
        axis.set_title(shortened(names[k], LONGEST_LABEL), fontsize=10, parse_math=False)
        axis.set_xlabel("gain")
    axes[0].legend(frameon=False)
    for axis in axes[shown:]:
        axis.remove()
    if shown < len(names):
        figure.supxlabel(f"The curves of the first {shown} of {len(names)} observables")
    return figure


def trade_off(
    seconds: Floats, errors: Mapping[str, Floats], planned: tuple[float, float], useless: float
) -> "Figure":
    """Forecast errors against device time. An error above `useless` exceeds any value."""
    figure, (axis,) = panels(1, 1, 5.5, 4)
    axis.loglog(*planned, "k*", ms=11, zorder=3, label="this plan")
    for (label, its_errors), style in zip(errors.items(), ("o-", "s--"), strict=True):
        is_shown = its_errors < useless
        text = label if is_shown.any() else f"{label}: no useful value"
        axis.loglog(seconds[is_shown], its_errors[is_shown], style, ms=4, label=text)
    axis.set(xlabel="device time of the whole call (s)", ylabel="largest forecast error")
    axis.legend(frameon=False)
    return figure
