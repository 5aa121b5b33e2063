"""Figures. They take plain data, and import matplotlib only when called."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MITIGATED = "tab:blue"
UNMITIGATED = "tab:orange"
COLOURS = 10  # in matplotlib's cycle

# What stays legible
MOST_LABELS = 70
LONGEST_LABEL = 28
LONGEST_BASIS = 24
CHARACTERS_ACROSS = 70


@dataclass(frozen=True)
class LayerRates:
    name: str
    rates: Mapping[str, float]  # by Pauli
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


def label_ticks(axis: Any, labels: Sequence[str]) -> None:
    step = math.ceil(len(labels) / MOST_LABELS) or 1
    texts = [textwrap.shorten(label, LONGEST_LABEL, placeholder=" …") for label in labels[::step]]
    fit_side_by_side = sum(len(text) + 3 for text in texts) < CHARACTERS_ACROSS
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
    axis.plot(unmitigated, "x", color=UNMITIGATED, label="unmitigated")
    axis.set_ylabel("expectation value")
    label_ticks(axis, names)
    axis.legend()
    return figure


def rate_bars(layers: Sequence[LayerRates]) -> "Figure":
    figure, axes = panels(len(layers), 1, 11, 3)
    for axis, layer in zip(axes, layers, strict=True):
        colours_by_weight = [f"C{pauli.count(' ')}" for pauli in layer.rates]
        errors = list(layer.errors.values())
        axis.bar(
            range(len(layer.rates)),
            list(layer.rates.values()),
            yerr=errors if any(errors) else None,
            color=colours_by_weight,
            error_kw={"lw": 0.6},
        )
        axis.set(title=f"Layer {layer.name}", ylabel="rate λ")
        label_ticks(axis, list(layer.rates))
    return figure


def fidelity_pairs(layers: Sequence[LayerPairs]) -> "Figure":
    figure, axes = panels(len(layers), 1, 11, 4)
    for axis, layer in zip(axes, layers, strict=True):
        names = list(layer.pairs)
        measured, errors, modelled = np.array(list(layer.pairs.values())).reshape(-1, 3).T
        order = np.argsort(-measured, kind="stable")
        infidelities = 1 - measured[order]
        axis.errorbar(
            range(len(names)), infidelities, errors[order], fmt="o", ms=4, lw=0.8, label="measured"
        )
        axis.plot(1 - modelled[order], "_", color="k", ms=7, zorder=3, label="model")
        axis.set(title=f"Layer {layer.name}", ylabel="$1 - f_P f_Q$")
        label_ticks(axis, [" · ".join(names[k]) for k in order])
        axis.legend()
    return figure


def decays(layer: LayerDecays) -> "Figure":
    """One panel for each basis, with a colour for each Pauli measured in it."""
    count = len(layer.basis_names)
    figure, axes = panels(math.ceil(count / 3), 3, 4, 2.8, sharex=True, sharey=True)
    for basis, axis in enumerate(axes[:count]):
        terms = np.unique(layer.term[layer.basis == basis])
        for k, term in enumerate(terms):
            _draw_decay(axis, layer, basis, term, colour=f"C{k % COLOURS}")
        letters = layer.basis_names[basis]
        if len(letters) > LONGEST_BASIS:
            letters = letters[:LONGEST_BASIS] + "…"
        axis.set_title(f"basis {letters}", fontsize=10)
        if len(terms) <= COLOURS:
            axis.legend(fontsize=7, ncols=2)
    for axis in axes[count:]:
        axis.remove()
    figure.suptitle(f"Layer {layer.name}: measured decays, and the model's")
    figure.supxlabel("depth")
    figure.supylabel("expectation value")
    return figure


def _draw_decay(axis: Any, layer: LayerDecays, basis: int, term: int, colour: str) -> None:
    points = np.flatnonzero((layer.basis == basis) & (layer.term == term))
    axis.errorbar(
        layer.depth[points],
        layer.mean[points],
        layer.error[points],
        fmt=".",
        label=layer.term_names[term],
        color=colour,
        lw=0.8,
    )
    # Correction gates give a Pauli a second partner, and so a second curve.
    for pair in np.unique(layer.pair[points]):
        curve = points[layer.pair[points] == pair]
        curve = curve[layer.depth[curve].argsort()]
        depths = layer.depth[curve]
        logs = np.log(layer.fitted[curve].clip(1e-30))
        grid = np.linspace(0, depths.max(), 50)
        axis.plot(grid, np.exp(np.interp(grid, depths, logs)), color=colour, lw=0.8)
