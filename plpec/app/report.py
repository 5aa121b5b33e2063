"""A page for a colleague: what was found, how far to trust it, what it cost and how it was done."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from plpec.app.methods import UNKNOWN, methods
from plpec.app.run_notes import RunNotes, read_notes
from plpec.app.scan import scan_labels
from plpec.display.page import MOST_ROWS, Alert, Block, Picture, page
from plpec.display.tables import Table, counted, table_of
from plpec.errors import listing
from plpec.files.text import StrPath, write_bytes
from plpec.public.entries import Entry
from plpec.public.model import NoiseModel
from plpec.public.plan import duration
from plpec.public.result import Result, bias_notes, decimals
from plpec.public.scan import Scan, distinct_models

MOST_WARNINGS = 20  # that are set off as alerts; with more, all go in a table

_SOURCES = {
    "sampling": "more instances",
    "readout": "a longer calibration",
    "model": "more learning",
    "extrapolation": "gains closer to 0",
}


def write_report(path: StrPath, subject: Result | Scan | NoiseModel, source: Path) -> None:
    """`source` is the file or run folder that `subject` was read from."""
    notes, name = read_notes(source), source.resolve().name
    if isinstance(subject, NoiseModel):
        text = _of_model(subject, notes, name)
    else:
        text = _of_results(subject if isinstance(subject, Scan) else Scan([subject]), notes, name)
    write_bytes(path, text.encode(errors="replace"))


def _of_model(model: NoiseModel, notes: RunNotes, name: str) -> str:
    sections: dict[str, Sequence[Block]] = {
        "Worst gates and qubits": _ranking([model]),
        "Noise": _noise([model]),
        "Checks": [*_warnings([], [model]), *_fits([model])],
        "Bill": _bill([], [model], notes),
        "Methods": [methods([], [model], notes)],
    }
    return page(f"Noise model: {name}", _doubts([], [model]), sections)


def _of_results(scan: Scan, notes: RunNotes, name: str) -> str:
    models, _ = distinct_models(scan)
    sections: dict[str, Sequence[Block]] = {
        "Values": _values(scan),
        "Error budget": _budget(scan),
        "Checks": [*_warnings(scan, models), _twins(scan), *_fits(models)],
        "Bill": _bill(scan, models, notes),
        "Noise": _noise(models),
        "Worst gates and qubits": _ranking(models),
        "Methods": [methods(scan, models, notes)],
    }
    return page(f"Mitigated expectation values: {name}", _doubts(scan, models), sections)


def _doubts(results: Sequence[Result], models: Sequence[NoiseModel]) -> list[Block]:
    """What a reader must know before the first number."""
    texts = list(dict.fromkeys(note for result in results for note in bias_notes(result)))
    if len(texts) > MOST_WARNINGS:
        texts = ["Biased: not all of the noise was cancelled. The error budget has each bound."]
    if any(each.warnings for each in results) or any(model.warnings for model in models):
        texts.append("There are warnings. Read them under Checks before you use these numbers.")
    return list(map(Alert, texts))


def _by_entry(scan: Scan, header: Sequence[str], cells: Callable[[Entry], list[str]]) -> Table:
    """A row for each result and observable."""
    labels = scan_labels(scan)
    if len(scan) == 1 and not scan.parameters[0]:
        labels = Table("", (), [()])
    rows = [
        [*label, result.observables[k], *cells(result[k])]
        for label, result in zip(labels.rows, scan, strict=True)
        for k in range(len(result.observables))
    ]
    notes = ["plpec show with --out values.csv writes every row."] if len(rows) > MOST_ROWS else []
    return Table("", [*labels.header, "observable", *header], rows, notes)


def _values(scan: Scan) -> list[Block]:
    def cells(entry: Entry) -> list[str]:
        digits = decimals(entry.error)
        value = f"{entry.value:.{digits}f} ± {entry.error:.{digits}f}"
        return [value, f"{entry.unmitigated:.{digits}f}", f"{entry.gamma:.4g}"]

    figure = scan.plot() if len(scan) > 1 else scan[0].plot()
    return [
        Picture(figure, "The mitigated and unmitigated values"),
        _by_entry(scan, ("value", "unmitigated", "γ"), cells),
        "Each ± is one standard error, and γ is the sampling overhead. Unmitigated values are "
        "twirled, with neither the noise cancelled nor the readout corrected.",
    ]


def _budget(scan: Scan) -> list[Block]:
    sources = [name for name in _SOURCES if name != "extrapolation" or _extrapolates(scan)]
    variances = [
        sum(float(np.sum(getattr(result, f"{name}_errors") ** 2)) for result in scan)
        for name in sources
    ]
    shares = [
        (name, f"{variance / (sum(variances) or 1):.0%}", _SOURCES[name])
        for name, variance in zip(sources, variances, strict=True)
    ]

    def cells(entry: Entry) -> list[str]:
        errors = [entry.error, *(getattr(entry, f"{name}_error") for name in sources)]
        bound = "unbounded" if math.isinf(entry.bias_bound) else f"{entry.bias_bound:.2g}"
        return [*(f"{error:.{decimals(entry.error)}f}" for error in errors), bound]

    return [
        Table("", ("source", "share of all the variance", "lowered by"), shares),
        _by_entry(scan, ("error", *sources, "bias bound"), cells),
        "The sources add in quadrature. The bias bound is for noise that was left uncancelled on "
        "purpose, and holds if the model does. Rates that were given count as exact.",
    ]


def _extrapolates(scan: Scan) -> bool:
    return any(result.extrapolation_errors.any() for result in scan)


def _warnings(results: Sequence[Result], models: Sequence[NoiseModel]) -> list[Block]:
    steps: dict[str, list[int]] = defaultdict(list)
    for step, result in enumerate(results):
        for text in result.warnings:
            steps[text].append(step)
    texts = [
        text if len(where) == len(results) else f"Step {listing(where)}: {text}"
        for text, where in steps.items()
    ]
    texts += dict.fromkeys(text for each in models for text in each.warnings if text not in steps)
    if len(texts) > MOST_WARNINGS:
        table = Table("", ("warning",), [(text,) for text in texts])
        return [Alert(f"There are {len(texts):,} warnings. The first is: {texts[0]}"), table]
    return [*map(Alert, texts)] or ["There were no warnings."]


def _twins(scan: Scan) -> Block:
    passed = sum(result.blind_spots is not None for result in scan)
    if not passed:
        return "No Clifford twins passed: either none ran, or a warning says what they found."

    def cells(entry: Entry) -> list[str]:
        if entry.blind_spot is None:
            return ["not run, or failed", ""]
        if math.isinf(entry.blind_spot):
            return ["no twin", ""]
        return ["passed", f"{entry.blind_spot:.2g}"]

    note = (
        f"Clifford twins passed for {passed:,} of {counted(len(scan), 'result', 'results')}. They "
        "are circuits with the same layers and known values, mitigated in the same way. The blind "
        "spot is the bias that they would have caught; a smaller one could have gone unseen."
    )
    return _by_entry(scan, ("Clifford twins", "blind spot"), cells)._replace(notes=[note])


def _fits(models: Sequence[NoiseModel]) -> list[str]:
    texts = []
    for number, model in enumerate(models, 1):
        name = "The model" if len(models) == 1 else f"Model {number}"
        if model.chi_squared is None:
            texts.append(f"{name} records no fit to data, so it has no χ².")
            continue
        text = f"{name} fits its data with a reduced χ² of {model.chi_squared:.2f}"
        text += "; near 1 or below is good."
        if model.blind_spot is not None:
            text += (
                f" Its checks could have missed other errors, of rate up to {model.blind_spot:.1g} "
                "per qubit and layer."
            )
        texts.append(text)
    return texts


def _bill(results: Sequence[Result], models: Sequence[NoiseModel], notes: RunNotes) -> list[Block]:
    remarks = ["The cap on device time cut a round short."] if notes.was_cut else []
    if results:
        times = (UNKNOWN if math.isnan(x.seconds) else duration(x.seconds) for x in results)
        remarks.append(f"Device time of the whole call: {listing(dict.fromkeys(times))}.")
    if not notes.bill:
        rows = [("the values", f"{sum(result.shots for result in results):,}")] if results else []
        learning = listing(f"{model.shots:,}" for model in models)
        rows.append(("learning the model, in this call or before", learning))
        remarks.append("The bill by stage needs a run folder of 0.2.0 or later.")
        return [Table("", ("spent on", "shots"), rows, remarks)]
    instances = sum(row.instances for row in notes.bill)
    shots = sum(row.shots for row in notes.bill)
    stages = [
        (row.stage, row.purpose, f"{row.instances:,}", f"{row.shots:,}", f"{row.shots / shots:.0%}")
        for row in notes.bill
    ]
    total = ("total", "", f"{instances:,}", f"{shots:,}", "100%")
    header = "stage", "purpose", "instances", "shots", "share of shots"
    return [Table("", header, [*stages, total], remarks)]


def _noise(models: Sequence[NoiseModel]) -> list[Block]:
    model = models[-1]
    blocks: list[Block] = [table_of(model)]
    if len(model):
        blocks.insert(0, Picture(model.plot("map"), "The noise of each layer, on the chip"))
    if len(models) > 1:
        blocks.insert(0, f"The results rest on {len(models)} models, and this is the last.")
    return blocks


def _ranking(models: Sequence[NoiseModel]) -> list[Block]:
    summary = models[-1].summary()
    if not summary.records():
        return ["The model covers no qubit."]
    which = [f"These are from the last of the {len(models)} models."] if len(models) > 1 else []
    return [*which, table_of(summary)]
