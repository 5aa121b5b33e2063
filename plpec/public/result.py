"""What a run returns."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats
from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, real, shortened, warn, whole
from plpec.execution.store.folder import UsersFolder
from plpec.files.correlations import finite_rows, statistical_from_json, statistical_to_json
from plpec.files.csv_files import is_csv, write_csv
from plpec.files.json_files import numbers, pack, read_json, write_json
from plpec.files.models import noise_from_json, noise_to_json, version_of
from plpec.files.text import StrPath
from plpec.mitigation.correlations import Correlations
from plpec.public.entries import Entry, position_of
from plpec.public.model import NoiseModel, model_of, noise_of
from plpec.public.plan import duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_DECIMALS = 4
_MOST_DECIMALS = 8
_ARRAYS = (
    "values",
    "sampling_errors",
    "readout_errors",
    "model_errors",
    "gammas",
    "unmitigated",
    "bias_bounds",
)
WITH_POINTS = 3  # the version of an extrapolated result, whose error an earlier release would cut


@dataclass(frozen=True, eq=False)
class Points:
    """An extrapolation's points, as (gains, observables), and its curves at even steps from 0."""

    values: Floats
    errors: Floats
    fitted_values: Floats
    fitted_errors: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tabular):
    """Mitigated expectation values. Every array has one entry per observable.

    `result["Z0 Z1"]` has one observable's `value`, `error`, `unmitigated`, `gamma` and so on. It
    takes a name, any spelling of the sum, or a position.

    >>> import plpec
    >>> result = plpec.mitigate("H 0\\nCX 0 1\\n", ["Z0", "Z0 Z1"], "local", seed=1)
    >>> round(result["z1*z0"].value, 2)
    1.0

    Attributes:
        observables: As text, in full. Tables, plots and warnings shorten the long ones.
        values: The estimates.
        sampling_errors: The share of `errors` that more instances would lower.
        readout_errors: The share from the readout calibration.
        model_errors: The share that more learning would lower; 0 for rates that were given. If
            Clifford twins show that the call's own model fails, it includes their discrepancy.
        extrapolation_errors: The share from the unknown shape of the curve; 0 at a single gain.
        gammas: The sampling overhead γ; for a sum, that of its most expensive term.
        unmitigated: Twirled, but with neither noise cancelled nor readout corrected.
        bias_bounds: 0, the rigorous bound under `bias=`, or inf if `gain` was not 0.
        gains: The gain, or those that were extrapolated from.
        shots: Spent on these values, without the learning (`noise.shots`).
        seconds: The device time of the whole call, learning included; NaN if it was not saved.
        noise: The model, or the last one if it was learned again during the run.
        warnings: The reasons to doubt these values.
        blind_spots: The bias that the Clifford twins would have caught, in the observable's units.
            It is inf for one that had no twin, and None if no twins ran or if they found a bias.
        metadata: The call's "device", when its jobs "started" and "finished", and its "seed",
            "options", "versions" and the ids of its "jobs"; also the circuit's "parameters", if it
            has any. Empty if it was saved without.
    """

    observables: tuple[str, ...]
    values: Floats
    sampling_errors: Floats
    readout_errors: Floats
    model_errors: Floats
    gammas: Floats
    unmitigated: Floats
    bias_bounds: Floats
    gains: tuple[float, ...]
    shots: int
    noise: NoiseModel
    warnings: tuple[str, ...]
    seconds: float = math.nan
    blind_spots: Floats | None = None
    extrapolation_errors: Floats = field(default_factory=lambda: np.zeros(0))
    metadata: dict[str, Any] = field(default_factory=dict)
    _correlations: Correlations | None = None
    _points: Points | None = None

    def __post_init__(self) -> None:
        if not self.extrapolation_errors.any():
            object.__setattr__(self, "extrapolation_errors", np.zeros(len(self.values)))

    __iter__ = None  # or Python would iterate by `__getitem__`, and take a result for several

    def __getitem__(self, observable: str | int) -> Entry:
        return self._entry(position_of(observable, self.observables), self.errors)

    def _entry(self, k: int, errors: Floats) -> Entry:
        return Entry(
            observable=self.observables[k],
            value=float(self.values[k]),
            error=float(errors[k]),
            unmitigated=float(self.unmitigated[k]),
            gamma=float(self.gammas[k]),
            sampling_error=float(self.sampling_errors[k]),
            readout_error=float(self.readout_errors[k]),
            model_error=float(self.model_errors[k]),
            extrapolation_error=float(self.extrapolation_errors[k]),
            bias_bound=float(self.bias_bounds[k]),
            blind_spot=None if self.blind_spots is None else float(self.blind_spots[k]),
        )

    def records(self) -> list[dict[str, Any]]:
        """For `pandas.DataFrame`: each `result[k]`, with the result's "shots" and "warnings"."""
        errors, shared = self.errors, {"shots": self.shots, "warnings": " ".join(self.warnings)}
        return [vars(self._entry(k, errors)) | shared for k in range(len(errors))]

    @property
    def errors(self) -> Floats:
        """Standard errors: the four shares, added in quadrature."""
        of_run = self.sampling_errors**2 + self.readout_errors**2 + self.model_errors**2
        return np.asarray(np.sqrt(of_run + self.extrapolation_errors**2))

    @property
    def gain_values(self) -> Floats:
        """(gains, observables): the values at each gain. NaN if the result was saved without."""
        return self._at_only_gain(self.values) if self._points is None else self._points.values

    @property
    def gain_errors(self) -> Floats:
        """The standard errors of `gain_values`."""
        return self._at_only_gain(self.errors) if self._points is None else self._points.errors

    def _at_only_gain(self, row: Floats) -> Floats:
        return row[None] if len(self.gains) == 1 else np.full((len(self.gains), len(row)), np.nan)

    @property
    def biased(self) -> bool:
        """Whether `gain` or `bias` left some noise uncancelled."""
        return bool(self.bias_bounds.any())

    def plot(self) -> "Figure":
        """Draw the mitigated and unmitigated values; for an extrapolation, also its curves."""
        label = plot_label([self])
        summary = self.observables, self.values, self.errors, self.unmitigated, label
        if self._points is None:
            return plots.values(*summary)
        return plots.extrapolations(*summary, gains=self.gains, **asdict(self._points))

    def save(self, path: StrPath) -> None:
        """Write all of it as versioned JSON or, if the name ends in .csv, the `records`."""
        if is_csv(path):
            rows = self.records()
            write_csv(path, list(rows[0]), rows)
            return
        noise = noise_of(self.noise)
        body = saved_json(self) | {"noise": noise_to_json(noise)}
        needs_version_2 = "seconds" in body or "correlations" in body
        version = max(2 if needs_version_2 else 1, version_of(noise))
        write_json(
            path, "result", body, WITH_POINTS if "points" in body or self.metadata else version
        )

    @classmethod
    def load(cls, path: StrPath) -> "Result":
        """Read a saved result, or that of a finished `mitigate` from its run folder.

        A sweep's folder gives its first result, with a warning; `Scan.load` reads them all.
        """
        file = path
        if Path(path).is_dir():
            file, *others = result_files(Path(path)) or [Path(path, "result-0.json")]
            if others:
                warn(
                    f"{path} holds {len(others) + 1} results, and this is the first. Load them "
                    f"all, up to {others[-1].name}, with plpec.Scan.load."
                )
        with read_json(file, "result", WITH_POINTS) as body:
            return result_from_json(body, model_of(noise_from_json(body["noise"])))

    def _table(self) -> Table:
        columns = zip(
            self.observables, self.values, self.errors, self.unmitigated, self.gammas, strict=True
        )
        rows = []
        for name, value, error, raw, gamma in columns:
            digits = decimals(error)
            cells = f"{value: .{digits}f}", f"{error:.{digits}f}", f"{raw: .{digits}f}"
            rows.append((shortened(name), *cells, f"{gamma:.4g}"))
        header = "observable", " value", "error", " unmitigated", "γ"
        notes = bias_notes(self) + [f"Warning: {self._brief(text)}" for text in self.warnings]
        if self.blind_spots is not None:
            notes.append(_twins_note(self.observables, self.blind_spots))
        elif self.noise.blind_spot is not None and not any("twin" in w for w in self.warnings):
            notes.append(
                f"The model's checks could have missed other errors, of rate up to "
                f"{self.noise.blind_spot:.1g} per qubit and layer."
            )
        title = f"Result from {self.shots:,} shots"
        if not math.isnan(self.seconds):
            title += f"; the whole call took {duration(self.seconds)} of the device"
        return Table(title, header, rows, notes)

    def _brief(self, warning: str) -> str:
        """A result that 0.1.0 saved has whole names in its warnings."""
        for name in sorted(self.observables, key=len, reverse=True):
            warning = warning.replace(name, shortened(name))
        return warning


def bias_notes(result: Result) -> list[str]:
    if len(result.gains) > 1:
        note = f"Biased: extrapolated to zero noise from the gains {result.gains}."
        if not np.isnan(result.gain_values).all():
            note += " The errors include the unknown shape of the curve."
        return [note]
    if any(result.gains):
        return [f"Biased: the noise was scaled by {result.gains[0]:g}, not cancelled."]
    if result.biased:
        return [f"Biased by at most {result.bias_bounds.max():.2g}."]
    return []


def plot_label(results: Sequence[Result]) -> str:
    label = "mitigated (biased)" if any(result.biased for result in results) else "mitigated"
    return f"{label}; see its warnings" if any(result.warnings for result in results) else label


def _twins_note(names: tuple[str, ...], blind_spots: Floats) -> str:
    is_checked = np.isfinite(blind_spots)
    worst = int(np.where(is_checked, blind_spots, -1).argmax())
    note = f"Clifford twins passed, and would have caught a bias of {blind_spots[worst]:.2g}"
    if len(names) > 1:
        note += f" in {shortened(names[worst])}"
    return f"{note}." if is_checked.all() else f"{note}. {(~is_checked).sum()} values had no twin."


def result_files(folder: Path) -> list[Path]:
    """The paths of a run folder's results, in order, with those of any that it has lost."""
    count = max(UsersFolder(folder).numbers("result"), default=-1) + 1
    return [folder / f"result-{k}.json" for k in range(count)]


def result_to_json(result: Result) -> dict[str, Any]:
    """All that a seed fixes of a result, but its noise model."""
    return {
        "observables": result.observables,
        "errors": numbers(result.errors),
        **{name: numbers(getattr(result, name)) for name in _ARRAYS},
        "biased": result.biased,
        "gains": result.gains,
        "shots": result.shots,
        **({} if math.isnan(result.seconds) else {"seconds": result.seconds}),
        "warnings": result.warnings,
        **({} if result.blind_spots is None else {"blind_spots": numbers(result.blind_spots)}),
        **_extrapolation_to_json(result),
    }


def saved_json(result: Result) -> dict[str, Any]:
    """All of a result but its noise model."""
    body = result_to_json(result)
    if result.metadata:
        body["metadata"] = result.metadata
    if (correlations := correlations_of(result)) is not None:
        body["correlations"] = _correlations_to_json(correlations)
    return body


def _extrapolation_to_json(result: Result) -> dict[str, Any]:
    points = result._points  # noqa: SLF001
    if points is None:
        return {}
    return {
        "extrapolation_errors": numbers(result.extrapolation_errors),
        "points": {name: rows.tolist() for name, rows in asdict(points).items()},
    }


def _points_from_json(body: dict[str, Any]) -> Points | None:
    if "points" not in body:
        return None
    points = Points(*(np.array(body["points"][each.name], float) for each in fields(Points)))
    shape = len(body["gains"]), len(body["observables"])
    fitted = len(points.fitted_values), len(body["observables"])
    if [rows.shape for rows in asdict(points).values()] != [shape, shape, fitted, fitted]:
        raise PlpecError("its points do not match its gains and observables. Restore the file.")
    return points


def result_from_json(body: dict[str, Any], noise: NoiseModel) -> Result:
    arrays = {name: _from_json(body[name]) for name in _ARRAYS}
    if "blind_spots" in body:
        arrays["blind_spots"] = _from_json(body["blind_spots"])
    if "points" in body:
        arrays["extrapolation_errors"] = _from_json(body["extrapolation_errors"])
    if {len(array) for array in arrays.values()} != {len(body["observables"])}:
        raise PlpecError("its lists differ in length. Restore the file.")
    return Result(
        observables=tuple(map(str, body["observables"])),
        gains=tuple(map(float, body["gains"])),
        shots=whole("shots", body["shots"]),
        seconds=math.nan if body.get("seconds") is None else float(body["seconds"]),
        warnings=tuple(map(str, body["warnings"])),
        noise=noise,
        metadata=_metadata_from_json(body),
        _correlations=_correlations_from_json(body),
        _points=_points_from_json(body),
        **arrays,
    )


def _metadata_from_json(body: dict[str, Any]) -> dict[str, Any]:
    metadata = dict(body.get("metadata", {}))
    if "parameters" in metadata:
        given = metadata["parameters"].items()
        metadata["parameters"] = {name: real(f"The parameter {name}", x) for name, x in given}
    return metadata


def correlations_of(result: Result) -> Correlations | None:
    """None if it was built by hand, or saved without them."""
    return result._correlations  # noqa: SLF001


def _correlations_to_json(correlations: Correlations) -> dict[str, Any]:
    return {
        "statistical": statistical_to_json(correlations.statistical),
        "models": {name: pack(moves) for name, moves in correlations.models.items()},
    }


def _correlations_from_json(result: dict[str, Any]) -> Correlations | None:
    if "correlations" not in result:
        return None
    body, observables = result["correlations"], len(result["observables"])
    return Correlations(
        statistical_from_json(body["statistical"], observables),
        {name: finite_rows(moves, observables) for name, moves in body["models"].items()},
    )


def _from_json(entries: list[float | None]) -> Floats:
    """JSON has no infinity, so null stands for it."""
    return np.array([np.inf if entry is None else float(entry) for entry in entries])


def decimals(error: float) -> int:
    """The decimal places that show two digits of an error."""
    if not 0 < error < np.inf:
        return _USUAL_DECIMALS
    return int(np.clip(1 - np.floor(np.log10(error)), 0, _MOST_DECIMALS))
