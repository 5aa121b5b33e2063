"""What a run returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, whole
from plpec.files.models import NEWEST_VERSION, noise_from_json, noise_to_json, version_of
from plpec.files.text import StrPath, numbers, read_json, write_json
from plpec.ir.pauli import Array
from plpec.public.model import NoiseModel, model_of, noise_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ARRAYS = (
    "values",
    "sampling_errors",
    "readout_errors",
    "model_errors",
    "gammas",
    "unmitigated",
    "bias_bounds",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tabular):
    """Mitigated expectation values. Every array has one entry per observable.

    Attributes:
        observables: As text.
        values: The estimates.
        sampling_errors: The share of `errors` that more instances would lower.
        readout_errors: The share from the readout calibration.
        model_errors: The share that more learning would lower; 0 for rates that were given.
        gammas: The sampling overhead γ; for a sum, that of its dearest term.
        unmitigated: Twirled, but with neither noise cancelled nor readout corrected.
        bias_bounds: 0, the rigorous bound under `bias=`, or inf if `gain` was not 0.
        gains: The gain, or those that were extrapolated from.
        shots: Spent on these values, without the learning (`noise.shots`).
        noise: The model, or the last one if it was relearned.
        warnings: The reasons to doubt these values.
    """

    observables: tuple[str, ...]
    values: Array
    sampling_errors: Array
    readout_errors: Array
    model_errors: Array
    gammas: Array
    unmitigated: Array
    bias_bounds: Array
    gains: tuple[float, ...]
    shots: int
    noise: NoiseModel
    warnings: tuple[str, ...]

    @property
    def errors(self) -> Array:
        """Standard errors: the three shares, added in quadrature."""
        return np.asarray(
            np.sqrt(self.sampling_errors**2 + self.readout_errors**2 + self.model_errors**2)
        )

    @property
    def biased(self) -> bool:
        """Whether `gain` or `bias` left some noise uncancelled."""
        return bool(self.bias_bounds.any())

    def plot(self) -> "Figure":
        """Draw the mitigated and unmitigated values."""
        label = "mitigated (biased)" if self.biased else "mitigated"
        return plots.values(self.observables, self.values, self.errors, self.unmitigated, label)

    def save(self, path: StrPath) -> None:
        """Write versioned JSON, with the noise model."""
        body = self._summary() | {"noise": noise_to_json(noise_of(self.noise))}
        write_json(path, "result", body, version_of(noise_of(self.noise)))

    def _summary(self) -> dict[str, Any]:
        arrays = {name: numbers(getattr(self, name)) for name in ("errors", *_ARRAYS)}
        rest = {name: getattr(self, name) for name in ("biased", "gains", "shots", "warnings")}
        return {"observables": self.observables} | arrays | rest

    @classmethod
    def load(cls, path: StrPath) -> "Result":
        """Read a saved result, or that of a finished `mitigate` from its run folder."""
        file = Path(path, "result-0.json") if Path(path).is_dir() else path
        with read_json(file, "result", NEWEST_VERSION) as body:
            arrays = {
                name: np.array([np.inf if x is None else float(x) for x in body[name]])
                for name in _ARRAYS
            }
            if {len(array) for array in arrays.values()} != {len(body["observables"])}:
                raise PlpecError("its lists differ in length. Restore the file.")
            return cls(
                observables=tuple(map(str, body["observables"])),
                gains=tuple(map(float, body["gains"])),
                shots=whole("shots", body["shots"]),
                warnings=tuple(map(str, body["warnings"])),
                noise=model_of(noise_from_json(body["noise"])),
                **arrays,
            )

    def _table(self) -> Table:
        columns = zip(
            self.observables, self.values, self.errors, self.unmitigated, self.gammas, strict=True
        )
        rows = []
        for name, value, error, raw, gamma in columns:
            digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 8)) if 0 < error < np.inf else 4
            rows.append(
                (
                    name,
                    f"{value: .{digits}f}",
                    f"{error:.{digits}f}",
                    f"{raw: .{digits}f}",
                    f"{gamma:.4g}",
                )
            )
        notes = [f"Warning: {text}" for text in self.warnings]
        if len(self.gains) > 1:
            notes.insert(0, f"Biased: extrapolated to zero noise from the gains {self.gains}.")
        elif any(self.gains):
            notes.insert(0, f"Biased: the noise was scaled by {self.gains[0]:g}, not cancelled.")
        elif self.biased:
            notes.insert(0, f"Biased by at most {self.bias_bounds.max():.2g}.")
        return (
            f"Result from {self.shots:,} shots",
            ("observable", " value", "error", " unmitigated", "γ"),
            rows,
            notes,
        )
