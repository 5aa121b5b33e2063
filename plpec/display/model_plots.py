"""A noise model's rates, fidelities, decays and over-rotations.

Where a layer has too many terms to name, all are drawn small, and the worst are named beside them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats, Integers
from plpec.display.plots import MOST_LABELS, label_ticks, panels
from plpec.errors import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = 10  # in matplotlib's cycle
BACKGROUND = "0.8"
INFIDELITY = "$1 - f_P f_Q$"

# The most that a figure can show legibly
WORST_NAMED = 20
FASTEST_NAMED = 4
LONGEST_BASIS = 24
CURVE_POINTS = 50


@dataclass(frozen=True)
class LayerBars:
    name: str
    values: Mapping[str, float]  # by Pauli, or by gate
    errors: Mapping[str, float]


@dataclass(frozen=True)
class LayerPairs:
    name: str
    # For each pair of Paulis: f_P f_Q as measured, its error, and as the model has it
    pairs: Mapping[tuple[str, str], tuple[float, float, float]]


@dataclass(frozen=True)
class LayerDecays:
    name: str
    basis_names: Sequence[str]
    term_names: Sequence[str]
    # For each measured point:
    basis: Integers
    term: Integers
    pair: Integers  # the fidelity pair whose decay it follows
    depth: Integers
    mean: Floats
    error: Floats
    fitted: Floats


def rate_bars(layers: Sequence[LayerBars]) -> "Figure":
    if max(len(layer.values) for layer in layers) <= MOST_LABELS:
        figure, axes = panels(len(layers), 1, 11, 3)
        for axis, layer in zip(axes, layers, strict=True):
            _draw_bars(axis, layer, list(layer.values), _by_weight(list(layer.values)))
            axis.set(title=_title(layer.name), ylabel="rate λ")
        return figure

    figure, axes = panels(len(layers), 2, 5.5, 3, width_ratios=(2, 1), sharey="row")
    for (overview, detail), layer in zip(axes.reshape(-1, 2), layers, strict=True):
        paulis = list(layer.values)
        # A bar narrower than a pixel may vanish. A line keeps its width.
        rates = list(layer.values.values())
        overview.vlines(range(len(paulis)), 0, rates, colors=_by_weight(paulis), lw=1)
        overview.set(title=_title(layer.name), ylabel="rate λ")
        overview.set_xlabel(f"all {len(paulis):,} terms")
        _name_the_weights(overview, paulis)
        largest = sorted(paulis, key=lambda pauli: -abs(layer.values[pauli]))[:WORST_NAMED]
        _draw_bars(detail, layer, largest, _by_weight(largest), upright=True)
        detail.set_title("The largest")
    return figure


def over_rotation_bars(layers: Sequence[LayerBars]) -> "Figure":
    widest = max(len(layer.values) for layer in layers)
    figure, axes = panels(len(layers), 1, min(12, 7 + widest / 10), 3, sharey=True)
    for axis, layer in zip(axes, layers, strict=True):
        gates, title = list(layer.values), _title(layer.name)
        if len(gates) > MOST_LABELS:
            gates = sorted(gates, key=lambda gate: -abs(layer.values[gate]))[:MOST_LABELS]
            title += f": the largest {MOST_LABELS}"
        _draw_bars(axis, layer, gates, ["C0"])
        axis.axhline(0, color="k", lw=0.6)
        axis.set(title=title, ylabel="over-rotation ε (rad)")
    return figure


def _title(layer_name: str) -> str:
    return f"Layer {shortened(layer_name)}"


def _by_weight(paulis: Sequence[str]) -> list[str]:
    return [f"C{pauli.count(' ')}" for pauli in paulis]


def _name_the_weights(axis: Any, paulis: Sequence[str]) -> None:
    one_of_each = {pauli.count(" ") + 1: pauli for pauli in paulis}
    for weight, colour in zip(one_of_each, _by_weight(list(one_of_each.values())), strict=True):
        axis.plot([], [], color=colour, label=f"weight {weight}")
    axis.legend(loc="upper right", fontsize="small", frameon=False)  # a frame would hide lines


def _draw_bars(
    axis: Any, layer: LayerBars, keys: Sequence[str], colours: Sequence[str], upright: bool = False
) -> None:
    errors = [layer.errors[key] for key in keys]
    axis.bar(
        range(len(keys)),
        [layer.values[key] for key in keys],
        yerr=errors if any(errors) else None,
        color=colours,
        error_kw={"lw": 0.6},
    )
    label_ticks(axis, keys, upright)


def fidelity_pairs(layers: Sequence[LayerPairs]) -> "Figure":
    if max(len(layer.pairs) for layer in layers) <= MOST_LABELS:
        figure, axes = panels(len(layers), 1, 11, 4)
        for axis, layer in zip(axes, layers, strict=True):
            _draw_worst_pairs(axis, layer, len(layer.pairs))
            axis.set(title=_title(layer.name), ylabel=INFIDELITY)
        return figure

    figure, axes = panels(len(layers), 2, 5.5, 4)
    for (overview, detail), layer in zip(axes.reshape(-1, 2), layers, strict=True):
        measured, errors, modelled = _columns(layer)
        overview.errorbar(
            1 - modelled, 1 - measured, errors, fmt=".", ms=3, lw=0.5, ecolor=BACKGROUND
        )
        ends = [1 - modelled.max(), 1 - modelled.min()]
        overview.plot(ends, ends, color="k", lw=0.8, zorder=3)
        overview.set(xlabel=f"{INFIDELITY} of the model", ylabel=f"{INFIDELITY} as measured")
        overview.set_title(_title(layer.name), fontsize=9)
        _draw_worst_pairs(detail, layer, WORST_NAMED)
        detail.set_title(f"The noisiest of {len(layer.pairs):,} pairs", fontsize=9)
    return figure


def _columns(layer: LayerPairs) -> Floats:
    return np.array(list(layer.pairs.values())).reshape(-1, 3).T


def _draw_worst_pairs(axis: Any, layer: LayerPairs, count: int) -> None:
    names = list(layer.pairs)
    measured, errors, modelled = _columns(layer)
    # Choosing by the measured value would pick out upward flukes, which look like a bad fit.
    worst = np.sort(modelled.argsort(kind="stable")[:count])
    worst = worst[np.argsort(-measured[worst], kind="stable")]
    axis.errorbar(
        range(len(worst)),
        1 - measured[worst],
        errors[worst],
        fmt="o",
        ms=4,
        lw=0.8,
        label="measured",
    )
    axis.plot(1 - modelled[worst], "_", color="k", ms=7, zorder=3, label="model")
    label_ticks(axis, [" · ".join(names[k]) for k in worst])
    axis.legend(loc="upper left")


def decays(layer: LayerDecays) -> "Figure":
    """One panel for each basis, with a colour for each Pauli in it, or for the fastest decays."""
    from matplotlib.collections import LineCollection

    count = len(layer.basis_names)
    figure, axes = panels(math.ceil(count / 3), 3, 4, 2.8, sharex=True, sharey=True)
    for basis, axis in enumerate(axes[:count]):
        points = np.flatnonzero(layer.basis == basis)
        terms = np.unique(layer.term[points])
        legend_title = None
        if len(terms) > COLOURS:
            axis.add_collection(LineCollection(_curves(layer, points), colors=BACKGROUND, lw=0.5))
            axis.plot(layer.depth[points], layer.mean[points], ".", color=BACKGROUND, ms=3)
            legend_title = f"fastest of {len(terms):,}"
            terms = _fastest(layer, points)
        for k, term in enumerate(terms):
            _draw_decay(axis, layer, points[layer.term[points] == term], colour=f"C{k}")
        letters = layer.basis_names[basis]
        if len(letters) > LONGEST_BASIS:
            letters = letters[:LONGEST_BASIS] + "…"
        axis.set_title(f"basis {letters}", fontsize=10)
        axis.locator_params(axis="x", integer=True)
        if len(terms):
            axis.legend(fontsize=7, ncols=2, title=legend_title, title_fontsize=7, loc="lower left")
    for axis in axes[count:]:
        axis.remove()
    figure.suptitle(f"{_title(layer.name)}: measured decays, and the model's")
    figure.supxlabel("depth")
    figure.supylabel("expectation value")
    return figure


def _fastest(layer: LayerDecays, points: Integers) -> Integers:
    """The terms whose fitted curves fall lowest."""
    lowest_first = layer.term[points[layer.fitted[points].argsort(kind="stable")]]
    return np.array(list(dict.fromkeys(lowest_first))[:FASTEST_NAMED])


def _draw_decay(axis: Any, layer: LayerDecays, points: Integers, colour: str) -> None:
    axis.errorbar(
        layer.depth[points],
        layer.mean[points],
        layer.error[points],
        fmt=".",
        label=layer.term_names[layer.term[points[0]]],
        color=colour,
        lw=0.8,
    )
    for curve in _curves(layer, points):
        axis.plot(*curve.T, color=colour, lw=0.8)


def _curves(layer: LayerDecays, points: Integers) -> list[Floats]:
    """The model's decays through these points, each as rows of (depth, value)."""
    terms, pairs = layer.term[points], layer.pair[points]
    curves = []
    # Correction gates give a Pauli a second partner, and so a second curve.
    for term, pair in np.unique(np.column_stack([terms, pairs]), axis=0):
        curve = points[(terms == term) & (pairs == pair)]
        curve = curve[layer.depth[curve].argsort()]
        depths = layer.depth[curve]
        logs = np.log(layer.fitted[curve].clip(1e-30))
        grid = np.linspace(depths.min(), depths.max(), CURVE_POINTS)
        curves.append(np.column_stack([grid, np.exp(np.interp(grid, depths, logs))]))
    return curves
