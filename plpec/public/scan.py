"""What a sweep returns."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from plpec.arrays import Floats
from plpec.display import scan_plots
from plpec.display.scan_plots import Axis, Curves
from plpec.errors import PlpecError, listing, real, whole
from plpec.files.csv_files import is_csv, write_csv
from plpec.files.json_files import read_json, write_json
from plpec.files.models import noise_from_json, noise_to_json
from plpec.files.text import StrPath
from plpec.public.entries import Entry
from plpec.public.model import NoiseModel, model_of, noise_of
from plpec.public.result import (
    WITH_POINTS,
    Result,
    plot_label,
    result_files,
    result_from_json,
    saved_json,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 2  # version 1 kept one model for all results, and no metadata or correlations
_OWN_COLUMNS = {"step", "shots", "warnings", *(each.name for each in fields(Entry))}


class Scan(list[Result]):
    """The results of a sweep: a list that also plots, saves and gives tidy records.

    A result's step is its position. A slice is a plain list, of which `Scan(...)` makes a scan.

    >>> import plpec
    >>> scan = plpec.sweep(["H 0\\nCX 0 1\\n", "X 0\\nCZ 0 1\\n"], "Z0 Z1", "local", seed=1)
    >>> [(row["step"], round(row["value"])) for row in scan.records()]
    [(0, 1), (1, -1)]
    """

    @property
    def parameters(self) -> list[dict[str, float]]:
        """Each result's values of the circuit's parameters, by name; empty if it has none."""
        return [dict(result.metadata.get("parameters", {})) for result in _checked(self)]

    def records(self) -> list[dict[str, Any]]:
        """A row for each result and observable: its "step", parameters and `Result.records`.

        A parameter that is named like another column, such as gamma, is "parameter_gamma".
        """
        sets = self.parameters
        columns = _parameter_columns(sets)
        return [
            {"step": step} | {column: values.get(name) for name, column in columns.items()} | row
            for step, (values, result) in enumerate(zip(sets, self, strict=True))
            for row in result.records()
        ]

    def plot(self, x: "str | ArrayLike | None" = None) -> "Figure":
        """Draw each observable against `x`: "step", a parameter's name, or a number per result.

        By default that is the one parameter that varies, or else the step. A full grid of two
        parameters is drawn as maps, and so are more than 12 observables.
        """
        curves, axes = _curves(_checked(self, "plot")), _parameter_axes(self.parameters)
        varying = [axis for axis in axes.values() if len(np.unique(axis.values)) > 1]
        if x is None and len(varying) == 2 and scan_plots.is_grid(*varying):
            return scan_plots.grids(curves, *varying)
        along = varying[0] if x is None and len(varying) == 1 else _axis(x, axes, len(self))
        return scan_plots.against(curves, along, [axis for axis in varying if axis is not along])

    def save(self, path: StrPath) -> None:
        """Write all of it as versioned JSON or, if the name ends in .csv, the `records`."""
        _checked(self, "save")
        if is_csv(path):
            rows = self.records()
            write_csv(path, list(rows[0]), rows)
            return
        models, numbers = distinct_models(self)
        results = [_entry(each, model) for each, model in zip(self, numbers, strict=True)]
        saved_models = [noise_to_json(noise_of(model)) for model in models]
        write_json(path, "scan", {"results": results, "models": saved_models}, VERSION)

    @classmethod
    def load(cls, path: StrPath) -> "Scan":
        """Read a saved scan, or the results in the run folder of a finished call."""
        if Path(path).is_dir():
            return cls(_results_in(Path(path)))
        with read_json(path, "scan", VERSION) as body:
            if not body["results"]:
                raise PlpecError("it has no results. Restore the file.")
            if body["version"] == 1:
                noise = model_of(noise_from_json(body["noise"]))
                return cls(_result(entry, noise) for entry in body["results"])
            models = [model_of(noise_from_json(each)) for each in body["models"]]
            return cls(
                _result(entry, models[whole("model", entry["model"], 0)])
                for entry in body["results"]
            )


def distinct_models(results: Sequence[Result]) -> tuple[list[NoiseModel], list[int]]:
    """The results' models, each once, and which of them each result has."""
    models: list[NoiseModel] = []
    by_content: dict[str, int] = {}
    by_identity: dict[int, int] = {}
    for model in (result.noise for result in results):
        if id(model) not in by_identity:
            content = json.dumps(noise_to_json(noise_of(model)))
            if content not in by_content:
                by_content[content] = len(models)
                models.append(model)
            by_identity[id(model)] = by_content[content]
    return models, [by_identity[id(result.noise)] for result in results]


def _checked(scan: Scan, needed_to: str | None = None) -> Scan:
    if needed_to and not scan:
        raise PlpecError(f"The scan is empty, so there is nothing to {needed_to}.")
    for step, each in enumerate(scan):
        if not isinstance(each, Result):
            raise PlpecError(f"Step {step} of the scan is {each!r:.80}, not a Result. Remove it.")
    return scan


def _entry(result: Result, model: int) -> dict[str, Any]:
    """The parameters stand outside the metadata, where version 1 has them."""
    metadata = dict(result.metadata)
    head = {"parameters": metadata.pop("parameters", {}), "model": model}
    return head | saved_json(result) | {"metadata": metadata}


def _result(entry: dict[str, Any], noise: NoiseModel) -> Result:
    parameters = {"parameters": entry["parameters"]} if entry["parameters"] else {}
    return result_from_json(entry | {"metadata": entry.get("metadata", {}) | parameters}, noise)


def _results_in(folder: Path) -> list[Result]:
    """Every file repeats its model, which is built only once."""
    files = result_files(folder)
    if not files:
        raise PlpecError(f"{folder} holds no results. Give the folder of a finished sweep.")
    results: list[Result] = []
    models: dict[str, NoiseModel] = {}
    for file in files:
        with read_json(file, "result", WITH_POINTS) as body:
            content = json.dumps(body["noise"])
            if content not in models:
                models[content] = model_of(noise_from_json(body["noise"]))
            results.append(result_from_json(body, models[content]))
    return results


def parameter_names(sets: Sequence[dict[str, float]]) -> list[str]:
    return list(dict.fromkeys(name for values in sets for name in values))


def _parameter_columns(sets: Sequence[dict[str, float]]) -> dict[str, str]:
    columns = {name: name for name in parameter_names(sets)}
    for name in _OWN_COLUMNS.intersection(columns):
        while columns[name] in columns:
            columns[name] = f"parameter_{columns[name]}"
    return columns


def _parameter_axes(sets: Sequence[dict[str, float]]) -> dict[str, Axis]:
    """The parameters that every result has."""
    shared = [name for name in parameter_names(sets) if all(name in values for values in sets)]
    return {name: Axis(name, np.array([values[name] for values in sets])) for name in shared}


def _axis(x: Any, parameters: dict[str, Axis], count: int) -> Axis:
    if x is None or isinstance(x, str):
        if x in parameters:
            return parameters[x]
        if x in (None, "step"):
            return Axis("step", np.arange(count, dtype=float))
    elif np.iterable(x):
        values = [real("Each x", each) for each in x]
        if len(values) != count:
            raise PlpecError(f"x has {len(values)} values for {count} results. Give one for each.")
        return Axis("", np.array(values))
    names = listing(map(repr, ["step", *parameters]))
    raise PlpecError(f"Cannot plot against {x!r:.80}. Give {names}, or a number for each result.")


def _curves(results: Sequence[Result]) -> Curves:
    """Observables are matched by name, and are NaN where a result lacks them."""
    columns: dict[tuple[str, int], int] = {}
    places: list[list[int]] = []
    for result in results:
        seen: Counter[str] = Counter()
        places.append([])
        for name in result.observables:
            seen[name] += 1
            places[-1].append(columns.setdefault((name, seen[name]), len(columns)))

    def gathered(rows: list[Floats]) -> Floats:
        table = np.full((len(results), len(columns)), np.nan)
        for step, row in enumerate(rows):
            table[step, places[step]] = row
        return table

    return Curves(
        names=[name for name, _ in columns],
        values=gathered([result.values for result in results]),
        errors=gathered([result.errors for result in results]),
        unmitigated=gathered([result.unmitigated for result in results]),
        label=plot_label(results),
    )
