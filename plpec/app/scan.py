"""What the command line gives for a table of parameters: a result for each row."""

from dataclasses import dataclass
from typing import Any

from plpec.display.tables import Table, Tabular, table_of
from plpec.errors import PlpecError, real
from plpec.files.json_files import read_json, write_json
from plpec.files.models import noise_from_json, noise_to_json
from plpec.files.text import StrPath
from plpec.public.model import model_of, noise_of
from plpec.public.result import Result, result_from_json, result_to_json

WITH_POINTS = 2  # the version of a scan with extrapolated results


@dataclass(frozen=True, repr=False)
class Scan(Tabular):
    sets: list[dict[str, float]]
    results: list[Result]

    def save(self, path: StrPath) -> None:
        """Write what `--json` prints, and the last model that was used."""
        noise = noise_to_json(noise_of(self.results[-1].noise))
        body = scan_to_json(self)
        version = WITH_POINTS if any("points" in each for each in body["results"]) else 1
        write_json(path, "scan", body | {"noise": noise}, version)

    @classmethod
    def load(cls, path: StrPath) -> "Scan":
        with read_json(path, "scan", WITH_POINTS) as body:
            noise, entries = model_of(noise_from_json(body["noise"])), body["results"]
            if not entries:
                raise PlpecError("it has no results. Restore the file.")
            sets = [_values(entry["parameters"]) for entry in entries]
            return cls(sets, [result_from_json(entry, noise) for entry in entries])

    def _table(self) -> Table:
        tables = [table_of(result) for result in self.results]
        rows = [
            (*map(str, values.values()), *row)
            for values, table in zip(self.sets, tables, strict=True)
            for row in table.rows
        ]
        notes = list(dict.fromkeys(note for table in tables for note in table.notes))
        title = f"Results for {len(self.sets):,} sets of parameters"
        return Table(title, (*self.sets[0], *tables[0].header), rows, notes)


def _values(parameters: dict[str, object]) -> dict[str, float]:
    return {name: real(f"The parameter {name}", value) for name, value in parameters.items()}


def scan_to_json(scan: Scan) -> dict[str, Any]:
    pairs = zip(scan.sets, scan.results, strict=True)
    return {"results": [{"parameters": values} | result_to_json(each) for values, each in pairs]}
