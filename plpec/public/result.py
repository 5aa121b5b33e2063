"""What a run returns."""

import math
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.arrays import Floats
from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, shortened, warn, whole
from plpec.execution.store.folder import UsersFolder
from plpec.files.correlations import finite_rows, statistical_from_json, statistical_to_json
from plpec.files.json_files import numbers, pack, read_json, write_json
from plpec.files.models import noise_from_json, noise_to_json, version_of
from plpec.files.text import StrPath
from plpec.mitigation.correlations import Correlations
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
            "options", "versions" and the ids of its "jobs". Empty if it was saved without.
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
        label = "mitigated (biased)" if self.biased else "mitigated"
        if self.warnings:
            label += "; see its warnings"
        summary = self.observables, self.values, self.errors, self.unmitigated, label
        if self._points is None:
            return plots.values(*summary)
        return plots.extrapolations(*summary, gains=self.gains, **asdict(self._points))

    def save(self, path: StrPath) -> None:
        """Write versioned JSON, with the noise model and what `covariance` needs."""
        noise = noise_of(self.noise)
        body = result_to_json(self) | {"noise": noise_to_json(noise)}
        if self.metadata:
            body["metadata"] = self.metadata
        if self._correlations is not None:
            body["correlations"] = _correlations_to_json(self._correlations)
        needs_version_2 = "seconds" in body or "correlations" in body
        version = max(2 if needs_version_2 else 1, version_of(noise))
        write_json(
            path, "result", body, WITH_POINTS if "points" in body or self.metadata else version
        )

    @classmethod
    def load(cls, path: StrPath) -> "Result":
        """Read a saved result, or that of a finished `mitigate` from its run folder.

        A sweep's folder gives its first result, with a warning. The others are result-1.json, ….
        """
        file = path
        if Path(path).is_dir():
            file, *others = result_files(Path(path)) or [Path(path, "result-0.json")]
            if others:
                warn(
                    f"{path} holds {len(others) + 1} results, and this is the first. Load the "
                    f"others by their files, up to {others[-1].name}, or repeat the sweep."
                )
        with read_json(file, "result", WITH_POINTS) as body:
            return result_from_json(body, model_of(noise_from_json(body["noise"])))

    def _table(self) -> Table:
        columns = zip(
            self.observables, self.values, self.errors, self.unmitigated, self.gammas, strict=True
        )
        rows = []
        for name, value, error, raw, gamma in columns:
            digits = _decimals(error)
            cells = f"{value: .{digits}f}", f"{error:.{digits}f}", f"{raw: .{digits}f}"
            rows.append((shortened(name), *cells, f"{gamma:.4g}"))
        header = "observable", " value", "error", " unmitigated", "γ"
        notes = self._bias_notes() + [f"Warning: {self._brief(text)}" for text in self.warnings]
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

    def _bias_notes(self) -> list[str]:
        if len(self.gains) > 1:
            note = f"Biased: extrapolated to zero noise from the gains {self.gains}."
            if self._points is not None:
                note += " The errors include the unknown shape of the curve."
            return [note]
        if any(self.gains):
            return [f"Biased: the noise was scaled by {self.gains[0]:g}, not cancelled."]
        if self.biased:
            return [f"Biased by at most {self.bias_bounds.max():.2g}."]
        return []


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
        metadata=dict(body.get("metadata", {})),
        _correlations=_correlations_from_json(body),
        _points=_points_from_json(body),
        **arrays,
    )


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


def _decimals(error: float) -> int:
    """The decimal places that show two digits of an error."""
    if not 0 < error < np.inf:
        return _USUAL_DECIMALS
    return int(np.clip(1 - np.floor(np.log10(error)), 0, _MOST_DECIMALS))
