"""Circuits from SDK objects, text and files."""

import os
import re
from pathlib import Path

from plpec import plugins
from plpec.errors import PlpecError
from plpec.files import MAX_TEXT_BYTES, located, read_text, tidy
from plpec.ir.circuit import Circuit

_QASM = re.compile(r"(?:^|;)[ \t]*+(?:OPENQASM|include|qreg|qubit)\b", re.MULTILINE)


def as_circuit(source: object) -> Circuit:
    """Layer a Qiskit, Cirq or Stim circuit, OpenQASM 2 or 3 or Stim text, or a file of either.

    Barriers, moments and TICKs are kept. Between them, commuting gates may be reordered so that
    few distinct layers remain; none is cancelled. Leading resets and final measurements go.

    >>> import stim
    >>> as_circuit(stim.Circuit("H 0\\nCZ 0 1 1 2 1 0")).unique_layers
    (Layer([('cz', 0, 1)]), Layer([('cz', 1, 2)]))
    """
    if isinstance(source, Circuit):
        return source
    if isinstance(source, str) and ("\n" in source or ";" in source) and not os.path.isfile(source):  # noqa: PTH113
        if len(source) > MAX_TEXT_BYTES:
            raise PlpecError(f"The circuit's text is over the limit of {MAX_TEXT_BYTES >> 20} MiB.")
        return _from_text(tidy(source), None)
    if isinstance(source, str | os.PathLike):
        text = read_text(source)
        with located(source):
            return _from_text(text, Path(source))
    if read := plugins.by_type("circuits", source):
        circuit: Circuit = read(source)
        return circuit
    raise PlpecError(
        f"Cannot use {type(source).__name__} as a circuit. "
        "Give a Qiskit, Cirq or Stim circuit, OpenQASM text, or a path."
    )


def _from_text(text: str, path: Path | None) -> Circuit:
    read = plugins.by_name("circuits", path.suffix.lower()) if path else None
    read = read or plugins.by_name("circuits", ".qasm" if _QASM.search(text) else ".stim")
    assert read  # both are plpec's own entry points
    circuit: Circuit = read(text, path)
    return circuit
