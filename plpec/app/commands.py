"""What each command does with its arguments, and which flags it takes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from plpec import plugins
from plpec.adapters.lookup import as_backend
from plpec.adapters.simulator import Simulator
from plpec.app.benchmark import STANDARD, Benchmark, bench
from plpec.app.demo import Evolution, demo
from plpec.app.flags import (
    Arguments,
    is_qpy,
    is_table,
)
from plpec.errors import PlpecError, listing
from plpec.execution.backend import Backend
from plpec.files.circuits import as_circuit
from plpec.files.csv_files import is_csv
from plpec.files.hamiltonians import from_file, from_text
from plpec.files.json_files import MAX_JSON_BYTES
from plpec.files.models import holds_json
from plpec.files.parameter_table import read_assignments, read_sets
from plpec.files.rate_table import read_layer
from plpec.files.text import read_text
from plpec.ir.circuit import Circuit
from plpec.ir.operator import Operator
from plpec.public.model import NoiseModel
from plpec.public.plan import Plan
from plpec.public.result import Result, result_files
from plpec.public.scan import Scan
from plpec.workflows.chip import Chip, chip_of
from plpec.workflows.learn import learn
from plpec.workflows.mitigate import mitigate, sweep
from plpec.workflows.plan import plan
from plpec.workflows.reuse import reuse

_COST = (
    "-o --observables --noise --layer --order --side --backend --precision --instances --shots "
    "--gain --bias --estimator --max-shots --max-seconds --parameter --parameters --fractional "
    "--monitor"
)


def given(arguments: Arguments, names: str) -> dict[str, Any]:
    """Return the flags in `names` that were given, so that the rest keep their defaults."""
    values = {name: getattr(arguments, name, None) for name in names.split()}
    return {name: value for name, value in values.items() if value is not None}


def _monitor(arguments: Arguments) -> bool | None:
    return None if arguments.monitor is None else arguments.monitor == "on"


def _circuit(path: str | Path, arguments: Arguments) -> Circuit:
    return as_circuit(Path(path), fractional=arguments.fractional)


def _model(arguments: Arguments, path: str | None) -> NoiseModel | None:
    if path is None:
        return None
    if not is_table(path, arguments):
        return NoiseModel.load(path)
    layer = None if arguments.layer is None else read_layer(arguments.layer)
    return NoiseModel.load(path, layer=layer, order=arguments.order, side=arguments.side)


def _observables(arguments: Arguments, *, required: bool = True) -> list[Operator] | None:
    operators = [from_text(text, arguments.order) for text in arguments.observable or []]
    for path in arguments.observables or []:
        operators += from_file(Path(path), arguments.order)
    if required and not operators:
        raise PlpecError(
            'Give an observable, as in -o "Z0 Z1", or a file of them with --observables.'
        )
    return operators or None


def _parameter_sets(arguments: Arguments, circuit: Circuit) -> list[dict[str, float]]:
    """Return one set of values from the flags, or one per table row, completed by the flags."""
    fixed = read_assignments(arguments.parameter or [])
    if not circuit.parameters and (fixed or arguments.parameters):
        raise PlpecError("The circuit has no parameters. Leave out --parameter and --parameters.")
    extra = [name for name in fixed if name not in circuit.parameters]
    if extra:
        raise PlpecError(
            f"The circuit has no parameter {listing(extra)}. It has {listing(circuit.parameters)}."
        )
    free = [name for name in circuit.parameters if name not in fixed]
    if arguments.parameters is None:
        if free:
            raise PlpecError(
                f"The circuit has unbound parameters: {listing(free)}. "
                "Give each as --parameter NAME=VALUE, or a table with --parameters."
            )
        return [fixed]
    if not free:
        raise PlpecError("--parameter gives every value already. Leave out --parameters.")
    return [fixed | row for row in read_sets(arguments.parameters, free)]


def _backend(arguments: Arguments, fallback: NoiseModel | None = None) -> Backend | None:
    """Open the backend. A simulator gets the noise to be cancelled, or values would be wrong."""
    name = arguments.backend or "local"
    planted = _model(arguments, arguments.plant)
    if name == "none":
        return None
    backend = as_backend(name, noise=planted, fractional=arguments.fractional)
    if planted is None and fallback is not None and isinstance(backend, Simulator):
        return as_backend(name, noise=fallback, fractional=arguments.fractional)
    return backend


def _whole_chip(arguments: Arguments, backend: Backend | None) -> Chip:
    if backend is None or arguments.backend is None:
        raise PlpecError("Give a circuit, or a --backend whose whole chip is to be learned.")
    if arguments.fractional:
        raise PlpecError("A whole chip is learned in its Clifford gate. Leave out --fractional.")
    return chip_of(backend)


def _plan(arguments: Arguments) -> Plan:
    """Show what a run would cost or, with no observable, learning alone. No shot is spent."""
    circuit = None if arguments.circuit is None else _circuit(arguments.circuit, arguments)
    noise = _model(arguments, arguments.noise)
    options = given(
        arguments,
        "precision instances shots gain bias estimator max_shots max_seconds method depths",
    )
    options["monitor"] = _monitor(arguments)
    if arguments.backend is not None:
        options["backend"] = as_backend(arguments.backend, fractional=arguments.fractional)
    if arguments.observable or arguments.observables:
        if circuit is None:
            raise PlpecError("An observable needs a circuit. Give its file.")
        sets = _parameter_sets(arguments, circuit)
        parameters = sets if len(sets) > 1 else sets[0] or None
        return plan(circuit, _observables(arguments), noise, parameters=parameters, **options)
    options["parameters"] = arguments.parameter or arguments.parameters  # for `plan` to refuse
    if circuit is not None:
        return plan(circuit, None, noise, **options)
    chip = _whole_chip(arguments, options.get("backend"))
    return plan(chip.layers, None, noise, qubits=chip.lone_qubits, **options)


def _learn(arguments: Arguments) -> NoiseModel:
    """Learn the noise of the circuits' layers or, with no circuit, of the whole chip."""
    circuits = [_circuit(path, arguments) for path in arguments.circuits]
    backend = _backend(arguments)
    options = given(arguments, "method depths instances shots max_seconds seed store")
    if circuits:
        return learn(circuits, backend, **options)
    chip = _whole_chip(arguments, backend)
    return learn(chip.layers, backend, qubits=chip.lone_qubits, **options)


def _run(arguments: Arguments) -> Result | Scan:
    """Mitigate observables, learning the noise first unless --noise gives it."""
    circuit = _circuit(arguments.circuit, arguments)
    noise = _model(arguments, arguments.noise)
    options = given(
        arguments, "precision instances shots gain bias estimator max_shots max_seconds seed store"
    )
    options["monitor"] = _monitor(arguments)
    sets = _parameter_sets(arguments, circuit)
    job = circuit, _observables(arguments), _backend(arguments, noise)
    if arguments.parameters is None:
        return mitigate(*job, noise=noise, parameters=sets[0] or None, **options)
    return sweep(*job, noise=noise, parameters=sets, **options)


def _reuse(arguments: Arguments) -> Result | Scan:
    """Get other observables from a finished run folder, with no shot spent."""
    return reuse(arguments.folder, _observables(arguments))


def _show(arguments: Arguments) -> object:
    """Show a circuit, a noise model, a result, a benchmark or a run folder, or write its report."""
    value = _open(Path(arguments.file), arguments)
    if arguments.compare is not None:
        later = _open(Path(arguments.compare), arguments)
        if not isinstance(value, NoiseModel) or not isinstance(later, NoiseModel):
            raise PlpecError("--compare is for two noise models. Give their files.")
        value = value.compare(later)
    if arguments.plot and isinstance(value, Circuit):
        raise PlpecError("A circuit has no plot. Leave out --plot.")
    if arguments.fractional and not isinstance(value, Circuit):
        raise PlpecError("--fractional is for a circuit. Leave it out.")
    if arguments.kind and not isinstance(value, NoiseModel):
        raise PlpecError("--kind chooses among the plots of a noise model. Leave it out.")
    if arguments.out and is_csv(arguments.out):
        if not isinstance(value, Result | Scan | Benchmark):
            raise PlpecError("Only results and benchmarks can be written as CSV. Leave out --out.")
    elif arguments.out and not isinstance(value, Result | Scan | NoiseModel):
        raise PlpecError("A report is of results or of a noise model. Leave out --out.")
    return value


def _open(path: Path, arguments: Arguments) -> object:
    if path.is_dir():
        if len(result_files(path)) > 1:
            return Scan.load(path)
        path = _latest_in(path)
    if is_table(str(path), arguments):
        return _model(arguments, str(path))
    if is_qpy(path) or not (path.suffix.lower() == ".json" or holds_json(path)):
        return _circuit(path, arguments)
    text = read_text(path, MAX_JSON_BYTES)
    if '"plpec-scan"' in text:
        return Scan.load(path)
    if '"plpec-result"' in text:
        return Result.load(path)
    if '"plpec-benchmark"' in text:
        return Benchmark.load(path)
    return _circuit(path, arguments) if '"cirq_type"' in text else NoiseModel.load(path)


def _latest_in(folder: Path) -> Path:
    for name in ("result-0.json", "noise.json"):
        if (folder / name).exists():
            return folder / name
    if (folder / "run.json").exists():
        raise PlpecError(f"{folder} holds an unfinished run: repeat its command.")
    calls = sorted(path.name for path in folder.glob("run-*"))
    if calls:
        raise PlpecError(f"{folder} holds a folder for each call: {listing(calls, 3)}. Give one.")
    raise PlpecError(f"{folder} holds no run.")


def _bench(arguments: Arguments) -> Benchmark:
    """Run the same circuits and planted noise on every installed backend."""
    if arguments.qubits is not None and not set(arguments.circuits or STANDARD) & set(STANDARD):
        raise PlpecError("--qubits is the width of the standard circuits only. Leave it out.")
    options = given(arguments, "backends qubits instances fractional seed")
    return bench(arguments.circuits or STANDARD, _observables(arguments, required=False), **options)


def _backends(arguments: Arguments) -> dict[str, str]:
    """List the available backends, and what to install for the others."""

    def state(name: str) -> str:
        try:
            plugins.by_name("backends", name)
        except PlpecError as error:
            return str(error).partition("). ")[2]
        return "installed"

    return {name: state(name) for name in plugins.entries("backends")}


def _demo(arguments: Arguments) -> Evolution:
    """Learn and mitigate the paper's 4-qubit Ising evolution on the embedded simulator."""
    return demo(**given(arguments, "seed"))


class Usage(NamedTuple):
    positional: dict[str, Any]  # argparse's settings; empty if the command takes no such argument
    flags: str


# A command takes its name and its help from its function.
COMMANDS: dict[Callable[[Arguments], object], Usage] = {
    _plan: Usage({"dest": "circuit", "nargs": "?"}, f"{_COST} --plot --method --depths"),
    _learn: Usage(
        {"dest": "circuits", "nargs": "*"},
        "--backend --plant --layer --order --side --method --depths --instances --shots "
        "--max-seconds --seed --store --out --plot --kind --fractional",
    ),
    _run: Usage({"dest": "circuit"}, f"{_COST} --plant --seed --store --out --plot"),
    _show: Usage(
        {"dest": "file"}, "--layer --order --side --out --plot --kind --fractional --compare"
    ),
    _reuse: Usage({"dest": "folder"}, "-o --observables --order --out --plot"),
    _bench: Usage(
        {"dest": "circuits", "nargs": "*", "help": "ising, ghz, clifford, or files"},
        "-o --observables --order --backends --qubits --instances --fractional --seed --out --plot",
    ),
    _backends: Usage({}, ""),
    _demo: Usage({}, "--seed --plot"),
}


OUT_FORMATS: dict[object, tuple[str, ...]] = {
    _run: (".json", ".csv"),
    _reuse: (".json", ".csv"),
    _bench: (".json", ".csv"),
    _show: (".html", ".csv"),
}
