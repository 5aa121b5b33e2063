"""The same circuits and planted noise on several backends."""

import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from plpec import plugins
from plpec.adapters.lookup import as_backend
from plpec.adapters.simulator import Simulator
from plpec.app import standard
from plpec.arrays import Floats
from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, listed, shortened, whole
from plpec.execution.backend import Backend
from plpec.files.circuits import as_circuit
from plpec.files.csv_files import is_csv, write_csv
from plpec.files.json_files import read_json, write_json
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit
from plpec.public.model import NoiseModel
from plpec.statistics import random_stream
from plpec.theory.bounds import gamma_bar
from plpec.workflows.exact import exact_values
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
SIGMAS = 4  # so that chance alone makes 1 row in 16,000 disagree
ROUNDING = 1e-9  # a gap this small is no disagreement, even if the error is 0
LEARNING_INSTANCES = 16  # half the default, for a benchmark of seconds
GROUP_WIDTH = 0.7  # of one case's bars in the plot

Row = dict[str, Any]
"""A value for each of the COLUMNS."""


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
        if is_csv(path):
            write_csv(path, COLUMNS, self.rows)
        else:
            write_json(path, "benchmark", asdict(self))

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
        bias_axis, gamma_axis, shots_axis, time_axis = axes
        cases = list(dict.fromkeys(map(_case_of, self.rows)))
        backends = list(dict.fromkeys(row["backend"] for row in self.rows))
        for k, backend in enumerate(backends):
            rows = [row for row in self.rows if row["backend"] == backend]
            width = GROUP_WIDTH / len(backends)
            centres = np.array([cases.index(_case_of(row)) for row in rows])
            x = centres + (k + 0.5) * width - GROUP_WIDTH / 2
            bias_axis.errorbar(
                x,
                _column(rows, "bias"),
                _column(rows, "error"),
                fmt="o",
                capsize=3,
                label=backend.replace("$", r"\$"),
            )
            gamma_axis.bar(x, _column(rows, "gamma_bar") - 1, width)
            shots_axis.bar(x, _column(rows, "shots"), width)
            time_axis.bar(x, _column(rows, "seconds"), width)
        bias_axis.axhline(0, color="k", lw=0.6)
        bias_axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
        for axis, label in zip(axes, ("value − exact", "γ̄ − 1", "shots", "seconds"), strict=True):
            axis.set_ylabel(label)
            plots.label_ticks(axis, [f"{circuit}: {observable}" for circuit, observable in cases])
        return figure

    def _table(self) -> Table:
        rows = [
            (
                row["circuit"],
                shortened(row["observable"]),
                row["backend"],
                f"{row['bias']:+.4f}",
                f"{row['error']:.4f}",
                f"{row['gamma_bar']:.5f}",
                f"{row['shots']:,}",
                f"{row['seconds']:.1f}",
                "DISAGREES" if row["disagrees"] else "",
            )
            for row in self.rows
        ]
        header = "circuit", "observable", "backend", "bias", "error", "γ̄", "shots", "seconds", ""
        notes = [f"Skipped {name}: {why}" for name, why in self.skipped.items()]
        return Table("Benchmark on planted noise", header, rows, notes)


@dataclass(frozen=True)
class _Case:
    title: str
    circuit: Circuit
    observables: object


def _case_of(row: Row) -> tuple[str, str]:
    return row["circuit"], row["observable"]


def _column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([row[name] for row in rows], float)


def bench(
    circuits: object = STANDARD,
    observables: object = None,
    backends: Sequence[str] | None = None,
    *,
    qubits: int = 4,
    instances: int = 200,
    fractional: bool = False,
    seed: int | None = None,
) -> Benchmark:
    """Learn and mitigate the same circuits, under the same planted noise, on each backend.

    A row disagrees if it is over 4 standard errors from the exact value, or from a backend that
    is nearer to it. Shots and seconds include the learning.

    Args:
        circuits: "ising", "ghz", "clifford", or anything that `as_circuit` takes; one or a list.
        observables: By default one that suits a standard circuit, or else Z on the first qubit.
        backends: Names. By default every installed one that takes planted noise and can
            simulate the circuits.
        qubits: The width of the standard circuits.
        instances: Per measurement basis.
        fractional: Run each two-qubit rotation as one native rzz. A circuit that then has one
            gets " (rzz)" after its name.
        seed: Fixes the noise, the random circuit and the runs.

    >>> (row,) = bench("ghz", backends=["local"], qubits=2, seed=1).rows
    >>> row["observable"], row["exact"], row["disagrees"]
    ('X0 X1', 1.0, False)
    """
    rng = random_stream(seed)
    cases = [
        _case(item, number, whole("qubits", qubits, 2), rng)
        for number, item in enumerate(listed("circuits", circuits))
    ]
    if observables is not None:
        cases = [replace(case, observables=as_operators(observables)) for case in cases]
    truths = [exact_values(case.circuit, case.observables) for case in cases]
    cases = [_compiled(case, fractional) for case in cases]
    noises = [standard.typical_noise([case.circuit], standard.TYPICAL_GAMMA, rng) for case in cases]
    devices, skipped = _devices(backends, cases, noises, fractional)
    rows: list[Row] = []
    for k, case in enumerate(cases):
        for name, device_by_case in devices.items():
            rows += _run(case, truths[k], name, device_by_case[k], instances, rng)
    return Benchmark([row | {"disagrees": _disagrees(row, rows)} for row in rows], skipped)


def _case(item: object, number: int, qubits: int, rng: np.random.Generator) -> _Case:
    match item:
        case "ising":
            return _Case("ising", standard.ising(qubits, 3), "Y0")
        case "ghz":
            parity = " ".join(f"X{qubit}" for qubit in range(qubits))
            return _Case("ghz", standard.ghz(qubits), parity)
        case "clifford":
            circuit, stabiliser = standard.random_clifford(qubits, 8, rng)
            return _Case("clifford", circuit, stabiliser)
    circuit = as_circuit(item)
    is_file = isinstance(item, str | os.PathLike) and os.path.isfile(item)  # noqa: PTH113
    title = str(item) if is_file else f"circuit {number}"
    return _Case(title, circuit, f"Z{circuit.qubits[0]}")


def _compiled(case: _Case, fractional: bool) -> _Case:
    circuit = as_circuit(case.circuit, fractional=fractional)
    has_rzz = any(gate[0] == "rzz" for layer in circuit.unique_layers for gate in layer.gates)
    title = f"{case.title} (rzz)" if fractional and has_rzz else case.title
    return replace(case, title=title, circuit=circuit)


def _planted(name: str, case: _Case, noise: NoiseModel, fractional: bool) -> Backend:
    device = as_backend(name, noise=noise, fractional=bool(fractional))
    if isinstance(device, Simulator):  # any other would have the circuit placed first
        device.check(case.circuit)
    return device


def _devices(
    backends: Sequence[str] | None,
    cases: Sequence[_Case],
    noises: Sequence[NoiseModel],
    fractional: bool,
) -> tuple[dict[str, list[Backend]], dict[str, str]]:
    """Return, by name, the backends with each noise planted and the reasons for skipping any."""
    if backends is None:
        names = sorted(name for name in plugins.entries("backends") if "*" not in name)
    else:
        names = [str(name) for name in listed("backends", backends)]
    devices = {}
    skipped = {}
    for name in names:
        try:
            devices[name] = [
                _planted(name, case, noise, fractional)
                for case, noise in zip(cases, noises, strict=True)
            ]
        except PlpecError as error:
            if backends is not None:  # it was asked for by name
                raise
            first_sentence, _, _ = str(error).partition(". ")
            skipped[name] = first_sentence + "."
    if not devices:
        raise PlpecError(f"No installed backend can run this. On 'local': {skipped.get('local')}")
    return devices, skipped


def _run(
    case: _Case, exact: Floats, name: str, device: Backend, instances: int, rng: np.random.Generator
) -> list[Row]:
    """Learn and mitigate one case on one backend, and return a row for each observable."""
    start = time.perf_counter()
    learning_seed, mitigation_seed = rng.integers(2**32, size=2).tolist()
    model = learn(case.circuit, device, instances=LEARNING_INSTANCES, seed=learning_seed)
    result = mitigate(
        case.circuit,
        case.observables,
        device,
        noise=model,
        instances=instances,
        seed=mitigation_seed,
    )
    cost = {
        "gamma_bar": gamma_bar(case.circuit, model),
        "shots": result.shots + model.shots,
        "seconds": time.perf_counter() - start,
    }
    return [
        {
            "circuit": case.title,
            "observable": observable,
            "backend": name,
            "exact": float(exact[k]),
            "unmitigated": float(result.unmitigated[k]),
            "value": float(result.values[k]),
            "bias": float(result.values[k] - exact[k]),
            "error": float(result.errors[k]),
            **cost,
        }
        for k, observable in enumerate(result.observables)
    ]


def _disagrees(row: Row, rows: Sequence[Row]) -> bool:
    """Whether a row is far from the exact value, or from a more accurate backend's value."""

    def is_significant(gap: float, error: float) -> bool:
        return bool(abs(gap) > SIGMAS * error + ROUNDING)

    nearer = [
        other
        for other in rows
        if _case_of(other) == _case_of(row) and abs(other["bias"]) < abs(row["bias"])
    ]
    return is_significant(row["bias"], row["error"]) or any(
        is_significant(row["bias"] - other["bias"], np.hypot(row["error"], other["error"]))
        for other in nearer
    )
