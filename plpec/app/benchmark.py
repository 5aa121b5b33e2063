"""The same circuits and planted noise on several backends."""

import csv
import io
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec import plugins
from plpec.adapters.lookup import as_backend
from plpec.app import standard
from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, listed, whole
from plpec.files.circuits import as_circuit
from plpec.files.text import StrPath, read_json, write_bytes, write_json
from plpec.ir.circuit import Circuit
from plpec.statistics import random_stream
from plpec.theory.bounds import gamma_bar
from plpec.workflows.learn import learn
from plpec.workflows.mitigate import mitigate
from plpec.workflows.observables import as_operators

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = (
    "circuit",
    "observable",
    "backend",
    "exact",
    "unmitigated",
    "value",
    "bias",
    "error",
    "gamma_bar",
    "shots",
    "seconds",
    "disagrees",
)
STANDARD = ("ising", "ghz", "clifford")
SIGMAS = 4


@dataclass(frozen=True, repr=False)
class Benchmark(Tabular):
    """What `bench` returns.

    Attributes:
        rows: For each circuit, observable and backend, a dict with those three and exact,
            unmitigated, value, bias, error, gamma_bar, shots, seconds and disagrees.
        skipped: The reason for each installed backend that was left out.
    """

    rows: list[dict[str, Any]]
    skipped: dict[str, str]

    def save(self, path: StrPath) -> None:
        """Write versioned JSON or, if the name ends in .csv, the rows as CSV."""
        if Path(path).suffix.lower() != ".csv":
            write_json(path, "benchmark", vars(self))
            return
        text = io.StringIO()
        csv.writer(text).writerows(
            [COLUMNS, *([_inert(row[name]) for name in COLUMNS] for row in self.rows)]
        )
        write_bytes(path, text.getvalue().encode("utf-8-sig"))

    @classmethod
    def load(cls, path: StrPath) -> "Benchmark":
        """Read what `save` wrote as JSON."""
        with read_json(path, "benchmark") as body:
            return cls(
                [{name: row[name] for name in COLUMNS} for row in body["rows"]],
                dict(body["skipped"]),
            )

    def plot(self) -> "Figure":
        """Draw the bias with its error bar, γ̄, the shots and the time."""
        figure, axes = plots.panels(2, 2, 5.5, 3.4)
        cases = list(dict.fromkeys((row["circuit"], row["observable"]) for row in self.rows))
        backends = list(dict.fromkeys(row["backend"] for row in self.rows))
        for k, backend in enumerate(backends):
            rows = [row for row in self.rows if row["backend"] == backend]
            width = 0.7 / len(backends)
            x = (
                np.array([cases.index((row["circuit"], row["observable"])) for row in rows])
                + (k + 0.5) * width
                - 0.35
            )
            bias, error, bar, shots, seconds = np.array(
                [[row[name] for name in COLUMNS[6:11]] for row in rows]
            ).T
            axes[0].errorbar(x, bias, error, fmt="o", capsize=3, label=backend.replace("$", r"\$"))
            for axis, heights in zip(axes[1:], (bar - 1, shots, seconds), strict=True):
                axis.bar(x, heights, width)
        axes[0].axhline(0, color="k", lw=0.6)
        axes[0].legend()
        for axis, label in zip(axes, ("value − exact", "γ̄ − 1", "shots", "seconds"), strict=True):
            axis.set_ylabel(label)
            plots.label_ticks(axis, [f"{circuit}: {observable}" for circuit, observable in cases])
        return figure

    def _table(self) -> Table:
        rows = [
            (
                r["circuit"],
                r["observable"],
                r["backend"],
                f"{r['bias']:+.4f}",
                f"{r['error']:.4f}",
                f"{r['gamma_bar']:.5f}",
                f"{r['shots']:,}",
                f"{r['seconds']:.1f}",
                "DISAGREES" * r["disagrees"],
            )
            for r in self.rows
        ]
        header = "circuit", "observable", "backend", "bias", "error", "γ̄", "shots", "seconds", ""
        return (
            "Benchmark on planted noise",
            header,
            rows,
            [f"Skipped {name}: {why}" for name, why in self.skipped.items()],
        )


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula stays text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def bench(
    circuits: object = STANDARD,
    observables: object = None,
    backends: Sequence[str] | None = None,
    *,
    qubits: int = 4,
    instances: int = 200,
    seed: int | None = None,
) -> Benchmark:
    """Learn and mitigate the same circuits, under the same planted noise, on each backend.

    A row disagrees if it is over 4 standard errors from the exact value, or from a backend that
    is nearer to it. Shots and seconds include the learning.

    Args:
        circuits: "ising", "ghz", "clifford", or anything that `as_circuit` takes; one or a list.
        observables: By default one that suits each standard circuit, and Z on your first qubit.
        backends: Names. By default every installed one that takes planted noise.
        qubits: The width of the standard circuits.
        instances: Per measurement basis.
        seed: Fixes the noise, the random circuit and the runs.

    >>> (row,) = bench("ghz", backends=["local"], qubits=2, seed=1).rows
    >>> row["observable"], row["exact"], row["disagrees"]
    ('X0 X1', 1.0, False)
    """
    rng, skipped = random_stream(seed), {}
    rows: list[dict[str, Any]] = []
    cases = [
        _case(item, k, whole("qubits", qubits, 2), rng)
        for k, item in enumerate(listed("circuits", circuits))
    ]
    wanted = [own if observables is None else as_operators(observables) for _, _, own in cases]
    truths = [
        standard.exact_values(circuit, its)
        for (_, circuit, _), its in zip(cases, wanted, strict=True)
    ]
    noises = [standard.typical_noise([circuit], 1.03, rng) for _, circuit, _ in cases]
    names = sorted(name for name in plugins.entries("backends") if "*" not in name)
    devices = {}
    for name in names if backends is None else map(str, listed("backends", backends)):
        try:
            devices[name] = [as_backend(name, noise=noise) for noise in noises]
        except PlpecError as error:
            if backends is not None:
                raise
            skipped[name] = str(error).partition(". ")[0] + "."
    for k, (title, circuit, _) in enumerate(cases):
        for name, made in devices.items():
            start, seeds = time.perf_counter(), rng.integers(2**32, size=2).tolist()
            model = learn(circuit, made[k], instances=16, seed=seeds[0])
            result = mitigate(
                circuit, wanted[k], made[k], noise=model, instances=instances, seed=seeds[1]
            )
            cost = (
                gamma_bar(circuit, model),
                result.shots + model.shots,
                time.perf_counter() - start,
            )
            numbers = np.column_stack(
                [
                    truths[k],
                    result.unmitigated,
                    result.values,
                    result.values - truths[k],
                    result.errors,
                ]
            )
            for observable, own in zip(result.observables, numbers.tolist(), strict=True):
                rows.append(
                    dict(zip(COLUMNS, (title, observable, name, *own, *cost, False), strict=True))
                )
    for row in rows:
        rivals = [
            r
            for r in rows
            if all(r[key] == row[key] for key in COLUMNS[:2]) and abs(r["bias"]) < abs(row["bias"])
        ]
        gaps = [(row["bias"] - r["bias"], np.hypot(row["error"], r["error"])) for r in rivals]
        row["disagrees"] = any(
            abs(gap) > SIGMAS * error + 1e-9 for gap, error in [(row["bias"], row["error"]), *gaps]
        )
    return Benchmark(rows, skipped)


def _case(
    item: object, number: int, qubits: int, rng: np.random.Generator
) -> tuple[str, Circuit, object]:
    match item:
        case "ising":
            return "ising", standard.ising(qubits, 3), "Y0"
        case "ghz":
            return "ghz", standard.ghz(qubits), " ".join(f"X{qubit}" for qubit in range(qubits))
        case "clifford":
            return "clifford", *standard.random_clifford(qubits, 8, rng)
    circuit = as_circuit(item)
    named = isinstance(item, str | os.PathLike) and os.path.isfile(item)  # noqa: PTH113
    return str(item) if named else f"circuit {number}", circuit, f"Z{circuit.qubits[0]}"
