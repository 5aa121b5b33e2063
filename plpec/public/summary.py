"""A model's errors by gate, qubit and layer, and the changes between two models."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.display.error_map import MapPanel, error_maps
from plpec.display.tables import Table, Tabular, counted
from plpec.errors import PlpecError, listing
from plpec.ir.gates import RESET
from plpec.ir.layer import Layer, gates_in, rotations_in
from plpec.noise import components
from plpec.noise.changes import causes_of, matches_of, significant_score
from plpec.noise.components import Component, Support, components_of, layer_rate, qubits_of
from plpec.noise.generators import overhead
from plpec.noise.model import Noise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Record = dict[str, Any]

WORST_SHOWN = 10
TITLES = {
    components.GATE: "Gates: average infidelity, with crosstalk",
    components.IDLE: "Idle qubits: average infidelity in one layer, with crosstalk",
    components.MEASUREMENT: "Mid-circuit measurements: chance of a flip of the qubit or the record",
    components.RESET_AND_READOUT: "Reset and readout together: chance of a wrong bit",
    components.PREPARATION_AND_READOUT: "Preparation and readout together: chance of a wrong bit",
}


class Summary(Tabular):
    """A model's errors, worst first. Get one from `NoiseModel.summary`."""

    def __init__(self, noise: Noise) -> None:
        self._noise, self._components = noise, components_of(noise)
        self._numbers = _numbers_of_layers(noise)

    def records(self) -> list[Record]:
        """A dict for each gate and qubit, by kind and worst first, and then two for each layer.

        The keys are kind, name, qubits, layer (its place in the model), value and error.
        """
        found = []
        for kind in TITLES:
            its = [self._record(each) for each in self._components if each.kind == kind]
            found += sorted(its, key=lambda record: -record["value"])
        return found + self._of_layers()

    def _record(self, component: Component) -> Record:
        value, error = component.infidelity()
        return _label(component, self._numbers) | {"value": value, "error": error}

    def _of_layers(self) -> list[Record]:
        qubits = tuple(qubits_of(self._noise))
        rates = {layer: layer_rate(self._noise, layer) for layer in self._noise.layers}
        found = []
        for kind, power in (("layer fidelity", -1), ("gamma bar", 2 / max(len(qubits), 1))):
            for layer, (rate, error) in sorted(rates.items(), key=lambda item: -item[1][0]):
                value = overhead(power * rate / 2)
                label = {"kind": kind, "name": str(layer), "qubits": qubits}
                figures = {"value": value, "error": abs(power) * value * error}
                found.append(label | {"layer": self._numbers[layer]} | figures)
        return found

    def plot(self) -> "Figure":
        """Map the errors. Where a gate or qubit is in several layers, its worst is drawn.

        Grey means that there is no such error, as for the idling of a qubit that is never idle.
        """
        if not self._components:
            raise PlpecError("The model covers no qubit, so there is nothing to draw.")
        records = self.records()
        maps = [
            MapPanel(title, _largest((x["qubits"], x["value"]) for x in its))
            for kind, title in TITLES.items()
            if (its := [record for record in records if record["kind"] == kind])
        ]
        return error_maps(_supports(self._components), maps, "error", is_signed=False)

    def _table(self) -> Table:
        by_kind = defaultdict(list)
        for record in self.records():
            by_kind[record["kind"]].append(record)
        table = None
        for kind in reversed(TITLES):
            if by_kind[kind]:
                table = _worst(kind, by_kind[kind])._replace(below=table)
        rows = [
            (fidelity["layer"], fidelity["name"], _figure(fidelity), _figure(gamma))
            for fidelity, gamma in zip(by_kind["layer fidelity"], by_kind["gamma bar"], strict=True)
        ]
        title = f"Errors on {counted(len(qubits_of(self._noise)), 'qubit', 'qubits')}, worst first"
        header = "layer", "gates", "process fidelity", "gamma bar"
        notes = _caveats(self._noise)
        if any(gates_in(layer, RESET) for layer in self._noise.layers):
            notes.append("The two figures of a layer with a reset depend on the gauge.")
        return Table(title, header, rows, notes, table)


class Comparison(Tabular):
    """What changed significantly between two models. Get one from `NoiseModel.compare`.

    Attributes:
        causes: The qubits, as (q,), and the pairs, as (a, b), that account for all the changes.
    """

    def __init__(self, before: Noise, after: Noise) -> None:
        _require_same_numbering(before, after)
        old, new = components_of(before), components_of(after)
        self._matches = matches_of(old, new)
        if not self._matches:
            raise PlpecError(
                "The two models have no gate or qubit in common. Learn both on the same layers."
            )
        self._numbers = _numbers_of_layers(before)
        self._cause_of = causes_of(self._matches)
        self.causes: list[Support] = list(dict.fromkeys(self._cause_of.values()))

        self._notes = list(dict.fromkeys(_caveats(before) + _caveats(after)))
        moved = sum(match.before.layer != match.after.layer for match in self._matches)
        if moved:
            self._notes.append(f"Compared in unequal layers, where crosstalk may differ: {moved}.")
        matched = {each for match in self._matches for each in (match.before, match.after)}
        for which, its in (("first", old), ("second", new)):
            alone = [each.name for each in its if each not in matched]
            if alone:
                self._notes.append(f"Not compared, of the {which} model: {listing(alone, 6)}.")

    def records(self) -> list[Record]:
        """A dict for each gate and qubit that was compared, with the clearest change first.

        The keys are kind, name, qubits, layer (its place in the first model), before, after,
        error (of their difference), score (in standard errors) and cause (None if insignificant).
        """
        found = []
        for match in self._matches:
            (old, old_error), (new, new_error) = match.before.infidelity(), match.after.infidelity()
            figures = {"before": old, "after": new, "error": float(np.hypot(old_error, new_error))}
            verdict = {"score": match.score(), "cause": self._cause_of.get(match)}
            found.append(_label(match.before, self._numbers) | figures | verdict)
        return sorted(found, key=lambda record: -abs(record["score"]))

    def _changes(self) -> list[Record]:
        return [record for record in self.records() if record["cause"] is not None]

    def plot(self) -> "Figure":
        """Map the significant changes, the largest on each qubit and edge, and outline causes."""
        values = _largest((x["qubits"], x["after"] - x["before"]) for x in self._changes())
        key = "\nOutlined: the causes. Grey: no change seen, or never idle."
        title = self._title() + (key if values else "")
        supports = _supports(match.before for match in self._matches).union(self.causes)
        panel = MapPanel(title, values, self.causes)
        return error_maps(supports, [panel], "change in error", is_signed=True)

    def _title(self) -> str:
        if not self.causes:
            return "No significant change"
        return f"Changed: {listing(map(_spelled, self.causes), 6)}"

    def _table(self) -> Table:
        rows = [
            (
                _spelled(x["cause"]),
                x["name"],
                "" if x["layer"] is None else x["layer"],
                f"{x['before']:#.3g}",
                f"{x['after']:#.3g}",
                _figure({"value": x["after"] - x["before"], "error": x["error"]}),
            )
            for x in sorted(self._changes(), key=lambda x: self.causes.index(x["cause"]))
        ]
        count = len(self._matches)
        rule = (
            f"{counted(count, 'error was', 'errors were')} compared, so a change counts from "
            f"{significant_score(count):.1f} standard errors."
        )
        header = "cause", "seen in", "layer", "before", "after", "change"
        return Table(self._title(), header, rows, [rule, *self._notes])


def _numbers_of_layers(noise: Noise) -> dict[Layer | None, int]:
    return {layer: k for k, layer in enumerate(noise.layers)}


def _label(component: Component, numbers: dict[Layer | None, int]) -> Record:
    names = {"kind": component.kind, "name": component.name, "qubits": component.qubits}
    return names | {"layer": numbers.get(component.layer)}


def _worst(kind: str, records: Sequence[Record]) -> Table:
    rows = [
        (
            x["name"] if kind == components.GATE else x["qubits"][0],
            _figure(x),
            "" if x["layer"] is None else x["layer"],
        )
        for x in records[:WORST_SHOWN]
    ]
    notes = []
    if len(records) > WORST_SHOWN:
        median = np.median([record["value"] for record in records])
        notes.append(f"… {len(records) - WORST_SHOWN:,} more; the median of all is {median:.3g}.")
    in_layer = "" if kind == components.PREPARATION_AND_READOUT else "layer"
    header = "gate" if kind == components.GATE else "qubit", "error", in_layer
    return Table(f"\n{TITLES[kind]}", header, rows, notes)


def _figure(record: Record) -> str:
    """The value to the second digit of its error."""
    value, error = record["value"], record["error"]
    if not 0 < error < np.inf:
        return f"{value:.6g}"
    decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 12))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _spelled(cause: Support) -> str:
    return f"qubit {cause[0]}" if len(cause) == 1 else f"pair {cause[0]}-{cause[1]}"


def _largest(values: Iterable[tuple[Support, float]]) -> dict[Support, float]:
    return dict(sorted(values, key=lambda item: abs(item[1])))


def _supports(its: Iterable[Component]) -> set[Support]:
    return {key for each in its for key in (each.qubits, *each.rates) if len(key) <= 2}


def _caveats(noise: Noise) -> list[str]:
    notes, method = [], noise.provenance.method
    if any(map(rotations_in, noise.layers)):
        notes.append("An rzz gate's error leaves out its over-rotation; see over_rotations.")
    if method not in (None, "joint"):
        notes.append(f'The error bars leave out any bias from what the method "{method}" assumes.')
    if noise.provenance.warnings:
        notes.append("Learning gave warnings, so some errors may be off; see the model's warnings.")
    return notes


def _require_same_numbering(before: Noise, after: Noise) -> None:
    for qubit, name in before.provenance.device_names.items():
        other = after.provenance.device_names.get(qubit, name)
        if other != name:
            raise PlpecError(
                f"Qubit {qubit} is {name} in one model and {other} in the other. Compare models "
                "that were learned with the same numbering of the device."
            )
