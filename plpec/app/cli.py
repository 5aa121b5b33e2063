"""The command line. Results go to standard output; all else goes to standard error."""

import argparse
import contextlib
import io
import json
import os
import sys
import time
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any, TextIO

from plpec.app.benchmark import Benchmark
from plpec.app.commands import COMMANDS, OUT_FORMATS, given
from plpec.app.demo import Evolution
from plpec.app.flags import (
    OPTIONS,
    Arguments,
    Once,
    Parser,
    check_all_flags_apply,
    check_outputs,
    with_signs_attached,
)
from plpec.app.report import write_report
from plpec.app.scan import scan_table, scan_to_json
from plpec.display.tables import Table, Tabular, as_text, table_of
from plpec.errors import PlpecError, PlpecWarning
from plpec.files.csv_files import is_csv
from plpec.files.json_files import numbers
from plpec.files.models import noise_to_json, without_metadata
from plpec.ir.circuit import Circuit
from plpec.public.model import NoiseModel, noise_of
from plpec.public.plan import Plan, plan_to_json
from plpec.public.result import Result, result_to_json
from plpec.public.scan import Scan
from plpec.public.summary import Comparison

INTERRUPTED = 130  # the shell's exit status for Ctrl-C


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="plpec",
        description="Bias-free expectation values from noisy quantum processors.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=metadata.version("plpec"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command, (positional, flags) in COMMANDS.items():
        name = command.__name__.removeprefix("_")
        subparser = commands.add_parser(
            name,
            help=command.__doc__,
            description=command.__doc__,
            allow_abbrev=False,
        )
        if positional:
            subparser.add_argument(**positional)
        for names, settings in OPTIONS.items():
            if names.split()[0] in [*flags.split(), "--json"]:
                checked: dict[str, Any] = {"action": Once} | settings
                subparser.add_argument(*names.split(), **checked)
        subparser.set_defaults(command=command, name=name)
        if name == "demo":
            subparser.set_defaults(plot="plpec-demo.png")
    return parser


def _as_json(value: Any) -> object:
    match value:
        case Result():
            return result_to_json(value)
        case Scan():
            return scan_to_json(value)
        case NoiseModel():
            return noise_to_json(without_metadata(noise_of(value)))
        case Comparison():
            return {"causes": value.causes, "records": value.records()}
        case Plan():
            return plan_to_json(value)
        case Circuit():
            body = {"qubits": value.qubits, "layers": [layer.gates for layer in value.layers]}
            return body | {"parameters": value.parameters} if value.parameters else body
        case Benchmark() | Evolution():
            return asdict(value)
    return value


def _save(value: Any, arguments: Arguments) -> None:
    out = getattr(arguments, "out", None)
    if out and arguments.name == "show" and not is_csv(out):
        _draw_without_windows()
        write_report(out, value, Path(arguments.file))
        _say(f"The report is in {out}")
    elif out:
        value.save(out)
    if getattr(arguments, "plot", None):
        _draw_without_windows()
        value.plot(**given(arguments, "kind")).savefig(arguments.plot, dpi=130)
        _say(f"The plot is in {arguments.plot}")


def _draw_without_windows() -> None:
    import matplotlib

    matplotlib.use("agg")


def _print(value: Any, arguments: Arguments) -> None:
    if arguments.json:
        text = json.dumps(_as_json(value), default=numbers)
    elif isinstance(value, Scan):
        text = as_text(scan_table(value), max_rows=None)
    elif isinstance(value, NoiseModel) and arguments.name == "show":
        tables = table_of(value), table_of(value.summary())
        text = "\n\n".join(as_text(table, max_rows=None) for table in tables)
    elif isinstance(value, Tabular):
        text = as_text(table_of(value), max_rows=None)
    else:
        text = as_text(Table("Backends", ("name", "state"), list(value.items())), max_rows=None)
    try:
        print(text, flush=True)
    except BrokenPipeError:
        _silence(sys.stdout)


def _say(message: str) -> None:
    """Write to standard error. A closed pipe must not stop a run."""
    try:
        print(message, file=sys.stderr, flush=True)
    except BrokenPipeError:
        _silence(sys.stderr)


def _silence(stream: TextIO) -> None:
    """Discard further output, since Python would fail on flushing a closed pipe at exit."""
    with contextlib.suppress(OSError), Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _rescue(noise: NoiseModel) -> None:
    path = time.strftime("plpec-noise-%Y%m%d-%H%M%S.json")
    with contextlib.suppress(PlpecError):
        noise.save(path)
        _say(f"The noise that was learned is in {path}")


def _execute(arguments: Arguments) -> None:
    check_outputs(arguments, OUT_FORMATS.get(arguments.command, (".json",)))
    check_all_flags_apply(arguments)
    value = arguments.command(arguments)
    try:
        _save(value, arguments)
    finally:  # what was paid for is shown even if the disk is full
        _print(value, arguments)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(with_signs_attached(sys.argv[1:] if argv is None else argv))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no γ
    with warnings.catch_warnings():
        warnings.simplefilter("default", PlpecWarning)
        warnings.showwarning = lambda message, *_: _say(f"plpec: warning: {message}")
        try:
            _execute(arguments)
        except (PlpecError, OSError) as error:
            learned = getattr(error, "noise", None)
            if learned is not None and not getattr(arguments, "store", None):
                _rescue(learned)
            _say(f"plpec: error: {error}")
            return 1
        except KeyboardInterrupt as interruption:
            advice = "With --store, a run can be resumed."
            if getattr(arguments, "store", None):
                advice = "Repeat the command to resume."
            _say(f"plpec: interrupted. {str(interruption) or advice}")
            return INTERRUPTED
    return 0
