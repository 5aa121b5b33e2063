"""The command line's flags, and the checks on them that come before any shot is spent."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from plpec.errors import PlpecError
from plpec.files.json_files import NOT_JSON
from plpec.files.models import TABLES, holds_json
from plpec.learning.design import METHODS
from plpec.mitigation.options import ESTIMATORS

Arguments = argparse.Namespace


def number(text: str) -> float | str:
    """A number, or one of the words that stand for one."""
    return text if text in ("auto", "best") else float(text)


OPTIONS: dict[str, dict[str, Any]] = {
    "-o --observable": {
        "action": "append",
        "metavar": "TEXT",
        "help": 'such as "Z0 Z1 + 0.5 X2"; may be repeated',
    },
    "--observables": {
        "action": "append",
        "metavar": "FILE",
        "help": "a Hamiltonian, or one observable a line; may be repeated",
    },
    "--parameter": {
        "action": "append",
        "metavar": "NAME=VALUE",
        "help": "the value of one of the circuit's parameters; may be repeated",
    },
    "--parameters": {
        "metavar": "FILE",
        "help": "a CSV table: a header of names, and one set of values a row",
    },
    "--backend": {
        "metavar": "NAME",
        "help": "see `plpec backends`; local by default, and none to analyse a --store offline",
    },
    "--fractional": {
        "action": "store_true",
        "help": "run each two-qubit rotation as one native rzz, not as two Clifford gates",
    },
    "--noise": {"metavar": "FILE", "help": "the model to cancel, as JSON or a CSV table"},
    "--plant": {
        "metavar": "FILE",
        "help": "the noise that a simulator has; by default that of --noise",
    },
    "--layer": {
        "metavar": "GATES",
        "help": 'the layer of a CSV table, such as "cx 0 1; cx 2 3" or "rzz 0 1 0.3"',
    },
    "--order": {
        "choices": ("left", "right"),
        "help": "where qubit 0 is in the dense labels of observables and of a CSV table",
    },
    "--side": {
        "choices": ("before", "after"),
        "help": "the side of the layer that a CSV table's noise is on",
    },
    "--precision": {
        "type": number,
        "help": 'the standard error to reach; "best" for the smallest that --max-seconds buys',
    },
    "--instances": {"type": int, "help": "twirled circuits for each basis"},
    "--shots": {"type": int, "help": "for each instance"},
    "--gain": {
        "type": number,
        "action": "append",
        "help": 'scale the noise rather than cancel it; repeat to extrapolate, or give "auto"',
    },
    "--bias": {"type": float, "help": "the bias to accept for a lower cost"},
    "--estimator": {"choices": ESTIMATORS},
    "--max-shots": {"type": float, "help": "the budget for --precision"},
    "--max-seconds": {"type": float, "help": "a cap on the whole command's device time"},
    "--monitor": {
        "choices": ("on", "off"),
        "help": "track drift and run Clifford twins; by default on with --precision",
    },
    "--method": {"choices": METHODS},
    "--depths": {"type": int, "action": "extend", "nargs": "+", "metavar": "N"},
    "--qubits": {"type": int, "help": "the width of the standard circuits"},
    "--backends": {
        "action": "extend",
        "nargs": "+",
        "metavar": "NAME",
        "help": "by default every installed simulator",
    },
    "--seed": {"type": int, "help": "makes the run repeatable"},
    "--store": {"metavar": "FOLDER", "help": "keeps every job; the same command again resumes"},
    "--out": {
        "metavar": "FILE",
        "help": "save it: as .json, values also as .csv, and from show an .html report",
    },
    "--compare": {"metavar": "FILE", "help": "a later noise model: show what has changed"},
    "--plot": {"metavar": "FILE", "help": "draw it to a .png, .pdf or .svg file"},
    "--kind": {
        "choices": ("map", "rates", "fidelities", "decays", "over-rotations"),
        "help": "which plot of a noise model",
    },
    "--json": {"action": "store_true", "help": "print JSON rather than a table"},
}

_INPUTS = ("circuit", "circuits", "file", "observables", "parameters", "noise", "plant", "compare")
_PICTURES = (".png", ".pdf", ".svg")
_RUN_FILE = r"(run|noise|(job|bits|result)-[0-9]+)\.json"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"plpec: error: {message}. See `{self.prog} --help`.\n")


class Once(argparse.Action):
    """A flag with one value. By default, argparse would silently keep only the last."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: Arguments,
        values: object,
        option_string: str | None = None,
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not self.default and earlier != values:
            parser.error(f"{option_string} is given as {earlier} and as {values}. Give it once")
        setattr(namespace, self.dest, values)


def with_signs_attached(words: Sequence[str]) -> list[str]:
    """Join -o to an observable such as "-0.5*Z0", which argparse would take for a flag."""
    joined: list[str] = []
    for word in words:
        is_negative = word.startswith("-") and not word.startswith(("--", "-o", "-h"))
        if is_negative and joined and joined[-1] in ("-o", "--observable"):
            joined[-1] = f"--observable={word}"
        else:
            joined.append(word)
    return joined


def is_qpy(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"QISKIT"


def is_table(name: str, arguments: Arguments) -> bool:
    """Whether a file is to be read as a table of rates."""
    path = Path(name)
    suffix = path.suffix.lower()
    if arguments.layer is None and suffix not in TABLES:
        return False
    if path.is_dir() or suffix in (".json", ".qasm", ".stim") or is_qpy(path):
        return False
    return not holds_json(path)


def check_all_flags_apply(arguments: Arguments) -> None:
    """Refuse a flag that would have no effect."""
    dependent = "kind", "plot", "layer", "side", "order", "observable", "observables"
    given = {name for name in dependent if getattr(arguments, name, None) is not None}
    if "kind" in given and "plot" not in given:
        raise PlpecError("--kind chooses what --plot draws. Add --plot FILE, or leave it out.")
    if any(is_table(path, arguments) for path in _paths(arguments, ("noise", "plant", "file"))):
        return
    for name in ("layer", "side"):
        if name in given:
            raise PlpecError(
                f"--{name} is for a CSV table of rates, and none is given. Leave it out; "
                'a JSON model gives its own "layers" and "side".'
            )
    if "order" in given and not given & {"observable", "observables"}:
        raise PlpecError(
            "--order is for the dense labels of observables or of a CSV table of rates, and "
            "neither is given. Leave it out."
        )


def check_outputs(arguments: Arguments, formats: Sequence[str]) -> None:
    """Refuse an output that cannot be written as named, or that would destroy another file.

    `formats` are the suffixes that --out takes. JSON may also go under one of no other format.
    """
    out = getattr(arguments, "out", None)
    plot = getattr(arguments, "plot", None)
    for path in _paths(arguments, ("out", "plot")):
        _check_destination(Path(path), arguments)
    if plot is not None and Path(plot).suffix.lower() not in _PICTURES:
        raise PlpecError(f"Cannot draw to {plot}. End its name in .png, .pdf or .svg.")
    if out is not None:
        suffix = Path(out).suffix.lower()
        if suffix not in formats and (suffix in NOT_JSON or ".json" not in formats):
            raise PlpecError(f"--out cannot write {out}. End its name in {' or '.join(formats)}.")


def _check_destination(path: Path, arguments: Arguments) -> None:
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise PlpecError(f"Cannot write {path}. Give a file in a folder that exists.")
    for source in map(Path, _paths(arguments, _INPUTS)):
        if path.exists() and source.exists() and path.samefile(source):
            raise PlpecError(f"Writing {path} would overwrite an input. Give another name.")
    if getattr(arguments, "store", None) is None:
        return
    store = Path(arguments.store).resolve()
    if path.resolve() == store:
        raise PlpecError(f"{path} is also the --store folder. Give another name.")
    if path.resolve().parent == store and re.fullmatch(_RUN_FILE, path.name):
        raise PlpecError(f"Writing {path} would overwrite part of a run. Give another name.")


def _paths(arguments: Arguments, names: Sequence[str]) -> list[str]:
    paths = []
    for name in names:
        value = getattr(arguments, name, None)
        if value is not None:
            paths += value if isinstance(value, list) else [value]
    return paths
