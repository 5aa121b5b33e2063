"""The command line. Results go to standard output; all else goes to standard error."""

import argparse
import contextlib
import io
import json
import re
import sys
import time
import warnings
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from plpec import plugins
from plpec.benchmark import STANDARD, Benchmark, bench
from plpec.demo import demo
from plpec.errors import PlpecError, PlpecWarning
from plpec.execution.backend import Backend, Simulator, as_backend
from plpec.files import MAX_JSON_BYTES, numbers, read_text
from plpec.ir.circuit import Circuit
from plpec.ir.convert import as_circuit
from plpec.ir.layer import Layer
from plpec.ir.observable import read_observables, spell_sum
from plpec.learning.design import METHODS
from plpec.mitigation.options import ESTIMATORS
from plpec.mitigation.plan import Plan
from plpec.mitigation.result import Result
from plpec.noise.model import NoiseModel
from plpec.tables import Tabular, as_text
from plpec.workflows.learn import learn
from plpec.workflows.mitigate import mitigate, plan

Arguments = argparse.Namespace

OPTIONS: dict[str, dict[str, Any]] = {
    "-o --observable": {
        "action": "append",
        "metavar": "TEXT",
        "help": 'such as "Z0 Z1 + 0.5 X2"; may be repeated',
    },
    "--observables": {"metavar": "FILE", "help": "one observable a line"},
    "--backend": {
        "metavar": "NAME",
        "help": "see `plpec backends`; local by default, and none to analyse a --store offline",
    },
    "--noise": {"metavar": "FILE", "help": "the model to cancel, as JSON or a CSV table"},
    "--plant": {
        "metavar": "FILE",
        "help": "the noise that a simulator has; by default that of --noise",
    },
    "--layer": {"metavar": "GATES", "help": 'the layer of a CSV table, such as "cx 0 1; cx 2 3"'},
    "--order": {
        "choices": ("left", "right"),
        "help": "where qubit 0 is in a CSV table's dense labels",
    },
    "--side": {
        "choices": ("before", "after"),
        "help": "the side of the layer that a CSV table's noise is on",
    },
    "--precision": {"type": float, "help": "the standard error to reach"},
    "--instances": {"type": int, "help": "twirled circuits for each basis"},
    "--shots": {"type": int, "help": "for each instance"},
    "--gain": {
        "type": float,
        "action": "append",
        "help": "scale the noise rather than cancel it; repeat to extrapolate",
    },
    "--bias": {"type": float, "help": "the bias to accept for a lower cost"},
    "--estimator": {"choices": ESTIMATORS},
    "--max-shots": {"type": float, "help": "the budget for --precision"},
    "--method": {"choices": METHODS},
    "--depths": {"type": int, "nargs": "+", "metavar": "N"},
    "--qubits": {"type": int, "help": "the width of the standard circuits"},
    "--backends": {"nargs": "+", "metavar": "NAME", "help": "by default every installed simulator"},
    "--seed": {"type": int, "help": "makes the run repeatable"},
    "--store": {"metavar": "FOLDER", "help": "keeps every job; the same command again resumes"},
    "--out": {"metavar": "FILE", "help": "save what is returned"},
    "--plot": {"metavar": "FILE", "help": "draw it to a .png, .pdf or .svg file"},
    "--kind": {
        "choices": ("map", "rates", "fidelities", "decays"),
        "help": "which plot of a noise model",
    },
    "--json": {"action": "store_true", "help": "print JSON rather than a table"},
}
_COST = (
    "-o --observables --noise --layer --order --side --backend --precision --instances --shots "
    "--gain --bias --estimator --max-shots"
)


def _given(arguments: Arguments, names: str) -> dict[str, Any]:
    return {
        name: value
        for name in names.split()
        if (value := getattr(arguments, name, None)) is not None
    }


def _model(arguments: Arguments, path: str | None) -> NoiseModel | None:
    if path is None:
        return None
    if (arguments.layer is None and Path(path).suffix.lower() != ".csv") or _is_json(path):
        return NoiseModel.load(path)
    layer = None
    if arguments.layer is not None:
        gates = [part.split() for part in re.split("[;,]", arguments.layer) if part.strip()]
        if not all(
            len(gate) == 3 and gate[1].isdecimal() and gate[2].isdecimal() for gate in gates
        ):
            raise PlpecError(
                f'Cannot read the layer {arguments.layer!r}. Write it like "cx 0 1; cx 2 3".'
            )
        layer = Layer((kind, int(a), int(b)) for kind, a, b in gates)
    return NoiseModel.load(path, layer=layer, order=arguments.order, side=arguments.side)


def _is_json(path: str) -> bool:
    return Path(path).suffix.lower() == ".json" or read_text(
        path, MAX_JSON_BYTES
    ).lstrip().startswith("{")


def _observables(arguments: Arguments, required: bool = True) -> list[str] | None:
    texts = (arguments.observable or []) + (
        read_observables(arguments.observables) if arguments.observables else []
    )
    if required and not texts:
        raise PlpecError(
            'Give an observable, as in -o "Z0 Z1", or a file of them with --observables.'
        )
    return texts or None


def _backend(arguments: Arguments, fallback: NoiseModel | None = None) -> Backend | None:
    """Cancelling noise that a simulator lacks would give a wrong value, so it is planted."""
    name, planted = arguments.backend or "local", _model(arguments, arguments.plant)
    if name == "none":
        return None
    backend = as_backend(name, noise=planted)
    if planted is None and fallback is not None and isinstance(backend, Simulator):
        return as_backend(name, noise=fallback)
    return backend


def _plan(arguments: Arguments) -> Plan:
    """Show what a run would cost, with no shot spent."""
    circuit, noise = as_circuit(Path(arguments.circuit)), _model(arguments, arguments.noise)
    if noise is None:
        raise PlpecError(
            "A plan needs a noise model. Give --noise, such as one from `plpec learn --out`."
        )
    gain, *more = arguments.gain or [0]
    if more:
        raise PlpecError("A plan is for one gain. Give --gain once.")
    options = _given(arguments, "precision instances shots bias estimator max_shots backend")
    return plan(circuit, _observables(arguments), noise, gain=gain, **options)


def _learn(arguments: Arguments) -> NoiseModel:
    """Learn the noise of the circuits' layers."""
    circuits = [as_circuit(Path(path)) for path in arguments.circuits]
    return learn(
        circuits,
        _backend(arguments),
        **_given(arguments, "method depths instances shots seed store"),
    )


def _run(arguments: Arguments) -> Result:
    """Mitigate observables, learning the noise first unless --noise gives it."""
    circuit, noise = as_circuit(Path(arguments.circuit)), _model(arguments, arguments.noise)
    options = _given(
        arguments, "precision instances shots gain bias estimator max_shots seed store"
    )
    return mitigate(
        circuit, _observables(arguments), _backend(arguments, noise), noise=noise, **options
    )


def _show(arguments: Arguments) -> object:
    """Show a circuit, a noise model, a result, a benchmark or a run folder."""
    path = Path(arguments.file)
    if path.is_dir():
        saved = [path / name for name in ("result-0.json", "noise.json") if (path / name).exists()]
        if not saved:
            cause = (
                "an unfinished run: repeat its command"
                if (path / "run.json").exists()
                else "no run"
            )
            raise PlpecError(f"{path} holds {cause}.")
        path = saved[0]
    if _is_json(str(path)):
        kind = re.search('"plpec-(result|benchmark)"', read_text(path, MAX_JSON_BYTES))
        return (NoiseModel if kind is None else Result if kind[1] == "result" else Benchmark).load(
            path
        )
    if arguments.layer is not None or path.suffix.lower() in (".csv", ".tsv"):
        return _model(arguments, str(path))
    return as_circuit(path)


def _bench(arguments: Arguments) -> Benchmark:
    """Run the same circuits and planted noise on every installed backend."""
    options = _given(arguments, "backends qubits instances seed")
    return bench(arguments.circuits or STANDARD, _observables(arguments, False), **options)


def _backends(arguments: Arguments) -> dict[str, str]:
    """List the backends, and what the others need."""

    def state(name: str) -> str:
        try:
            plugins.by_name("backends", name)
        except PlpecError as error:
            return str(error).partition("). ")[2]
        return "installed"

    return {name: state(name) for name in plugins.entries("backends")}


def _demo(arguments: Arguments) -> object:
    """Learn and mitigate the paper's 4-qubit Ising evolution on the embedded simulator."""
    return demo(**_given(arguments, "seed"))


COMMANDS: dict[Any, tuple[dict[str, Any], str]] = {
    _plan: ({"dest": "circuit"}, _COST),
    _learn: (
        {"dest": "circuits", "nargs": "+"},
        "--backend --plant --layer --order --side --method --depths --instances --shots "
        "--seed --store --out --plot --kind",
    ),
    _run: ({"dest": "circuit"}, f"{_COST} --plant --seed --store --out --plot"),
    _show: ({"dest": "file"}, "--layer --order --side --plot --kind"),
    _bench: (
        {"dest": "circuits", "nargs": "*", "help": "ising, ghz, clifford, or files"},
        "-o --observables --backends --qubits --instances --seed --out --plot",
    ),
    _backends: ({}, ""),
    _demo: ({}, "--seed --plot"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"plpec: error: {message}. See `{self.prog} --help`.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="plpec",
        description="Bias-free expectation values from noisy quantum processors.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=metadata.version("plpec"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command, (positional, flags) in COMMANDS.items():
        own = commands.add_parser(
            command.__name__[1:],
            help=command.__doc__,
            description=command.__doc__,
            allow_abbrev=False,
        )
        if positional:
            own.add_argument(**positional)
        for names, settings in OPTIONS.items():
            if names.split()[0] in [*flags.split(), "--json"]:
                own.add_argument(*names.split(), **settings)
        own.set_defaults(command=command, **{"plot": "plpec-demo.png"} if command is _demo else {})
    return parser


def _as_json(value: Any) -> object:
    match value:
        case Result():
            return value._summary()
        case NoiseModel():
            return value._to_json()
        case Plan():
            names = "gammas", "bias_bounds", "instances", "shots", "total_shots", "seconds"
            return {"observables": list(map(spell_sum, value._observables))} | {
                name: getattr(value, name) for name in names
            }
        case Circuit():
            return {"qubits": value.qubits, "layers": [layer.gates for layer in value.layers]}
    return vars(value) if isinstance(value, Tabular) else value


def _check_outputs(arguments: Arguments) -> None:
    """Before any shot is spent."""
    for name, path in _given(arguments, "out plot").items():
        if Path(path).is_dir() or not Path(path).absolute().parent.is_dir():
            raise PlpecError(f"Cannot write {path}. Give a file in a folder that exists.")
        if name == "plot" and Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise PlpecError(f"Cannot draw to {path}. End its name in .png, .pdf or .svg.")


def _report(value: Any, arguments: Arguments) -> None:
    if arguments.json:
        print(json.dumps(_as_json(value), default=numbers))
    else:
        table = (
            value._table()
            if isinstance(value, Tabular)
            else ("Backends", ("name", "state"), list(value.items()), ())
        )
        print(as_text(table, most=None))
    if getattr(arguments, "out", None):
        value.save(arguments.out)
    if getattr(arguments, "plot", None):
        if not hasattr(value, "plot"):
            raise PlpecError("A circuit has no plot. Leave out --plot.")
        import matplotlib

        matplotlib.use("agg")
        value.plot(**_given(arguments, "kind") if isinstance(value, NoiseModel) else {}).savefig(
            arguments.plot, dpi=130
        )
        print(f"The plot is in {arguments.plot}", file=sys.stderr)


def _rescue(noise: NoiseModel) -> None:
    path = time.strftime("plpec-noise-%Y%m%d-%H%M%S.json")
    with contextlib.suppress(PlpecError):
        noise.save(path)
        print(f"The noise that was learned is in {path}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no γ
    with warnings.catch_warnings():
        warnings.simplefilter("default", PlpecWarning)
        warnings.showwarning = lambda message, *_: print(
            f"plpec: warning: {message}", file=sys.stderr
        )
        try:
            _check_outputs(arguments)
            _report(arguments.command(arguments), arguments)
        except (PlpecError, OSError) as error:
            print(f"plpec: error: {error}", file=sys.stderr)
            if getattr(error, "noise", None) and not arguments.store:
                _rescue(error.noise)  # type: ignore[union-attr]
            return 1
        except KeyboardInterrupt:
            stored = getattr(arguments, "store", None)
            advice = (
                "Repeat the command to resume." if stored else "With --store, a run can be resumed."
            )
            print(f"plpec: interrupted. {advice}", file=sys.stderr)
            return 130
    return 0
