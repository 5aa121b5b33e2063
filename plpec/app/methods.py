"""The facts that a paper's methods section needs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from plpec.app.run_notes import RunNotes
from plpec.display.tables import Table
from plpec.public.model import NoiseModel, noise_of
from plpec.public.result import Result

UNKNOWN = "not recorded"
PAPER = (
    "E. van den Berg, Z. K. Minev, A. Kandala and K. Temme, “Probabilistic error cancellation with "
    "sparse Pauli-Lindblad models on noisy quantum processors”, Nature Physics 19, 1116 (2023); "
    "arXiv:2201.09866"
)


def methods(results: Sequence[Result], models: Sequence[NoiseModel], notes: RunNotes) -> Table:
    """Of the results or, if there are none, of the models. Where they differ, all are listed."""
    sources = [result.metadata for result in results] or [model.metadata for model in models]
    calls = [notes.metadata | metadata for metadata in sources]

    def recorded(key: str, spell: Callable[[Any], str] = str) -> str:
        return _distinct(UNKNOWN if call.get(key) is None else spell(call[key]) for call in calls)

    rows = [
        ("Device", recorded("device")),
        ("First job", recorded("started")),
        ("Last job", recorded("finished")),
        *_circuits(models, notes),
        ("Noise model", _distinct(map(_origin, models))),
    ]
    if results:
        gammas = [gamma for result in results for gamma in result.gammas]
        rows += [
            ("Estimator", recorded("options", lambda options: options.get("estimator", UNKNOWN))),
            ("Noise gains", _distinct(_joined(f"{g:g}" for g in each.gains) for each in results)),
            ("Sampling overhead γ", _span(gammas, ".4g")),
            ("Shots per result", _span([result.shots for result in results], ",")),
        ]
    return Table(
        "",
        (),
        [
            *rows,
            ("Options", recorded("options", _options)),
            ("Seed", recorded("seed")),
            ("Versions", recorded("versions", _versions)),
            ("Job ids", recorded("jobs", lambda ids: _joined(ids) or "none")),
            ("Method to cite", PAPER),
        ],
    )


def _circuits(models: Sequence[NoiseModel], notes: RunNotes) -> list[tuple[str, str]]:
    """Without a folder, all that is known is what the model was learned on."""
    layers = ("Distinct layers in the model", _span([len(model) for model in models], ","))
    if notes.depths:
        return [
            ("Qubits", _joined(notes.qubits)),
            ("Layout", _layout(notes.layout)),
            ("Layers per circuit", _span(notes.depths, ",")),
            layers,
        ]
    learned = [noise_of(model).provenance for model in models]
    layouts = (_layout(each.layout) if each.method else UNKNOWN for each in learned)
    return [
        ("Qubits in learning", _distinct(_joined(each.qubits) or UNKNOWN for each in learned)),
        ("Layout in learning", _distinct(layouts)),
        layers,
    ]


def _layout(layout: dict[int, int]) -> str:
    if all(own == placed for own, placed in layout.items()):
        return "the circuit's own qubit numbers"
    return "circuit → device: " + _joined(f"{own} → {placed}" for own, placed in layout.items())


def _origin(model: NoiseModel) -> str:
    method, call = noise_of(model).provenance.method, model.metadata
    if not method:
        return "given as rates, not learned"
    text = f'learned by "{method}" from {model.shots:,} shots'
    if call.get("finished"):
        text += f" on {call.get('device')}, until {call['finished']}"
    return text


def _options(options: dict[str, Any]) -> str:
    return _joined(f"{name}={value!r}" for name, value in options.items() if value is not None)


def _versions(versions: dict[str, str]) -> str:
    return _joined(f"{name} {version}" for name, version in sorted(versions.items()))


def _span(numbers: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(f"{end(numbers):{form}}" for end in (min, max)))


def _joined(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def _distinct(texts: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(texts))
