"""Circuits from SDK objects, text and files."""

import os
import re
from pathlib import Path

import numpy as np

from plpec import plugins
from plpec.compile.fusing import fused
from plpec.errors import PlpecError
from plpec.files.dialects import is_braket_qasm
from plpec.files.text import MAX_TEXT_BYTES, StrPath, decoded, located, read_bytes
from plpec.foreign import full_name, next_step
from plpec.ir.circuit import Circuit
from plpec.ir.lookalikes import tidy

_QPY_MAGIC = b"QISKIT"
_JSON = re.compile(r'\s*+(?:\[\s*+)*+\{\s*+"')
# A statement or a physical qubit that Stim has no use for. OpenQASM 3 needs no version line.
_QASM = re.compile(
    r"(?:^|;|\*/)[ \t]*+(?:OPENQASM|include|[qc]reg|(?:qu)?bit|gate|const|input)\b|\$[0-9]",
    re.MULTILINE,
)


def as_circuit(source: object, *, fractional: bool = False) -> Circuit:
    """Layer a Qiskit, Cirq, PennyLane, Braket or Stim circuit, OpenQASM or Stim text, or a file.

    A file holds OpenQASM, Stim, Cirq JSON or QPY; its content tells which, if its suffix does not.

    Barriers, moments and TICKs are kept. Between them, commuting gates may be reordered so that
    few distinct layers remain; none is cancelled. Leading resets and final measurements go.
    Parameters stay unbound, and the layers are the same for all their values.

    With `fractional=True`, each two-qubit rotation at a fixed angle becomes one native rzz in place
    of two Clifford gates, and any other block on one pair at most three gates.

    >>> import stim
    >>> as_circuit(stim.Circuit("H 0\\nCZ 0 1 1 2 1 0")).unique_layers
    (Layer([('cz', 0, 1)]), Layer([('cz', 1, 2)]))
    >>> qasm = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; rxx(-0.3) q[0], q[1];'
    >>> as_circuit(qasm, fractional=True).layers
    (Layer([('rzz', 0, 1, 0.3)]),)
    """
    if not isinstance(fractional, bool | np.bool_):
        raise PlpecError(f"fractional must be True or False, not {fractional!r}.")
    circuit = _layered(source)
    return fused(circuit) if fractional else circuit


def _layered(source: object) -> Circuit:
    if isinstance(source, Circuit):
        return source
    if isinstance(source, str) and _is_text(source):
        if len(source) > MAX_TEXT_BYTES:
            raise PlpecError(f"The circuit's text is over the limit of {MAX_TEXT_BYTES >> 20} MiB.")
        return _from_text(tidy(source), None)
    if isinstance(source, str | os.PathLike):
        return _from_file(source)
    read = plugins.by_type("circuits", source)
    if read is not None:
        circuit: Circuit = read(source)
        return circuit
    raise PlpecError(f"Cannot use {full_name(source)} as a circuit. {next_step(source, 'circuit')}")


def _is_text(source: str) -> bool:
    """Whether a string is a circuit itself, as opposed to a file's name."""
    has_syntax = "\n" in source or ";" in source or _JSON.match(source) is not None
    return has_syntax and not os.path.isfile(source)  # noqa: PTH113


def _from_file(path: StrPath) -> Circuit:
    content = read_bytes(path)
    if content.startswith(_QPY_MAGIC):
        with located(path):
            return _read(".qpy", content)
    text = decoded(content, path)
    with located(path):
        return _from_text(text, Path(path))


def _from_text(text: str, path: Path | None) -> Circuit:
    suffix = path.suffix.lower() if path else ""
    # JSON and QPY are unmistakable, so text that only has their suffix is something else.
    # No reader is loaded yet, since the dialects of OpenQASM need different extras.
    if suffix in (".json", ".qpy") or suffix not in plugins.entries("circuits"):
        suffix = _format_of(text)
    if suffix == ".qasm" and is_braket_qasm(text):
        return _from_braket(text)
    return _read(suffix, text, path)


def _from_braket(text: str) -> Circuit:
    try:
        plugins.by_name("circuits", "braket")
    except PlpecError as error:
        raise PlpecError(
            f"This OpenQASM is in Amazon Braket's dialect, and {error} "
            'If it is meant as standard OpenQASM, add: include "stdgates.inc";'
        ) from error
    return _read("braket", text)


def _format_of(text: str) -> str:
    if _JSON.match(text):
        if '"cirq_type"' not in text:
            raise PlpecError(
                "this JSON holds no Cirq circuit. Give what cirq.to_json writes, "
                "or OpenQASM, Stim or QPY."
            )
        return ".json"
    without_stim_comments = re.sub(r"#.*", "", text)
    return ".qasm" if _QASM.search(without_stim_comments) else ".stim"


def _read(suffix: str, *content: object) -> Circuit:
    read = plugins.by_name("circuits", suffix)
    if read is None:
        raise PlpecError(f"the reader of {suffix} files is not registered. Install plpec again.")
    circuit: Circuit = read(*content)
    return circuit
