"""OpenQASM 2 and 3, with limits checked before a parser starts."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from qiskit import qasm2

from plpec import Circuit, PlpecError, extend
from plpec.extend import LIMITS
from plpec_qiskit.frontend import read_circuit

MAX_QASM3_BYTES = 2 << 20  # its parser is slow
STANDARD_INCLUDES = ("qelib1.inc", "stdgates.inc")
# What only OpenQASM 3 has, for text with no version line: a declaration of qubits or bits, its
# library, a physical qubit, a gate modifier, an assignment, a loop.
ONLY_IN_THREE = re.compile(
    r"(?:^|[;{}])\s*+(?:qu)?bit\b|stdgates|\$[0-9]|@|=\s*+measure\b|\bfor\s++u?int\b|\bgphase\b"
)


def read_text(text: str, path: Path | None) -> Circuit:
    text = _with_includes(text, path, [])
    version = re.search(r"\bOPENQASM\s*+([0-9])", text)
    three = version[1] == "3" if version else bool(ONLY_IN_THREE.search(text))
    defined = _check_limits(text)
    try:
        return _read_three(text) if three else _read_two(text, defined)
    except PlpecError:
        raise
    except Exception as error:  # the parsers let many kinds through
        raise PlpecError(_explained(error)) from error


def _read_two(text: str, defined: Collection[str]) -> Circuit:
    # Qiskit's extra gates would silently replace those that the file defines for itself.
    extra = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    circuit = qasm2.loads(text, include_path=(), custom_instructions=extra)
    try:
        return read_circuit(circuit)
    except PlpecError:
        raise
    except (ArithmeticError, ValueError, TypeError, qasm2.QASM2Error) as error:
        raise PlpecError(
            f"A gate's definition cannot be evaluated ({error}). Check its angles."
        ) from error


def _read_three(text: str) -> Circuit:
    if len(text) > MAX_QASM3_BYTES:
        raise PlpecError(f"OpenQASM 3 is limited to {MAX_QASM3_BYTES >> 20} MiB. Use OpenQASM 2.")
    try:
        from plpec_qiskit import qasm3
    except ImportError as error:
        raise PlpecError(
            f"OpenQASM 3 needs a package that is missing ({error}). "
            "Install plpec's 'qiskit' extra: pip install '.[qiskit]' in its checkout."
        ) from error
    program = qasm3.parse(text)
    circuit = read_circuit(program.circuit, program.inputs)
    return replace(circuit, origin=replace(circuit.origin, laid_out=program.is_physical))


def _explained(error: BaseException) -> str:
    if isinstance(error, RecursionError):
        return "Blocks or expressions nest too deeply for the OpenQASM parser. Flatten them."
    message = str(getattr(error, "message", error)).strip("'\"")
    place = re.match(r"(?:<input>:|L)?([0-9]+)(?:,|:C)[0-9]+: *", message)
    if place:
        return f"line {place[1]}: {message[place.end() :]}. Mend the OpenQASM there."
    cause = error.__cause__
    token = getattr(cause.args[0], "offendingToken", None) if cause and cause.args else None
    if token is not None:
        return f"line {token.line}: unexpected {token.text!r}. Mend it there, or just before."
    return f"This is not valid OpenQASM: {message.rstrip('.') or type(error).__name__}."


def _with_includes(text: str, path: Path | None, opened: list[Path]) -> str:
    """Without comments, and with each included file on one line, so that line numbers hold."""

    def blank(match: re.Match[str]) -> str:
        return match[0] if match[0].startswith('"') else " " + "\n" * match[0].count("\n")

    def inline(match: re.Match[str]) -> str:
        if match[1] in STANDARD_INCLUDES:
            return match[0]
        included = (path.parent if path else Path()) / match[1]
        opened.append(included)
        if len(opened) > LIMITS.nesting:
            raise PlpecError(
                f"There are over {LIMITS.nesting} includes. Does {match[1]} include itself?"
            )
        return _with_includes(extend.read_text(included), included, opened).replace("\n", " ")

    text = re.sub(r'"[^"\n]*+"|//[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)', blank, text)
    return re.sub(r'\binclude\s*+"([^"\n]*+)"\s*+;', inline, text)


@dataclass
class _Block:
    gate: str = ""  # its name, if the block defines one
    size: int = 0  # its gates, with definitions expanded
    depth: int = 0  # of the definitions that it uses


def _check_numbers(text: str) -> None:
    """Refuse an index or a version that overflows 64 bits, at which Qiskit's parser panics."""
    huge = re.search(r"(?:(?:\[|==|\$)\s*+|OPENQASM\s++(?:[0-9]++\.)?)[0-9]{18}", text)
    if huge:
        line = text.count("\n", 0, huge.end()) + 1
        raise PlpecError(f"line {line}: this number is too large. Mend it.")


def _check_registers(text: str) -> dict[str, int]:
    """Refuse too many qubits or bits. Returns the size of each register."""
    old_style = re.findall(r"\b([qc])reg\s++(\w++)\s*+\[\s*+([0-9]++)\s*+\]", text)
    new_style = re.findall(r"\b(qu|)bit\s*+\[\s*+([0-9]++)\s*+\]\s*+(\w++)", text)
    declared = old_style + [(kind, name, size) for kind, size, name in new_style]
    qubits = sum(int(size) for kind, _, size in declared if kind.startswith("q"))
    bits = sum(int(size) for kind, _, size in declared if not kind.startswith("q"))
    physical = [int(index) + 1 for index in re.findall(r"\$([0-9]++)", text)]
    LIMITS.check(qubits=max([qubits, *physical]), bits=bits)
    return {name: int(size) for _, name, size in declared}


def _check_limits(text: str) -> set[str]:
    """Count what the text expands to, without expanding it. Returns the gates it defines.

    Loops count once here, and sizes that are expressions as 1: the reader evaluates those.
    """
    _check_numbers(text)
    registers = _check_registers(text)
    sizes: dict[str, int] = {}
    depths: dict[str, int] = {}
    blocks = [_Block()]
    for statement, end in re.findall(r"([^;{}]*+)([;{}]|\Z)", text):
        words = re.findall(r"(\w++)(\s*+\[)?", statement)
        names = [word for word, _ in words]
        if end == "{":
            gate = names[1] if len(names) > 1 and names[0] == "gate" else ""
            blocks.append(_Block(gate))
        elif names:
            is_single = blocks[-1].gate or names[0] in ("barrier", "qubit", "bit")
            unindexed = [registers.get(word, 1) for word, indexed in words if not indexed]
            broadcast = 1 if is_single else max(unindexed, default=1)
            blocks[-1].size += broadcast * max(sizes.get(name, 1) for name in names)
            blocks[-1].depth = max(blocks[-1].depth, *(depths.get(name, 0) for name in names))
        if end == "}" and len(blocks) > 1:
            done = blocks.pop()
            if done.gate:
                sizes[done.gate] = max(done.size, 1)
                depths[done.gate] = done.depth + 1
            else:
                blocks[-1].size += max(done.size, 1)
        if max(len(blocks), blocks[-1].depth) > LIMITS.nesting:
            raise PlpecError(
                f"Gate definitions or blocks nest deeper than the limit of {LIMITS.nesting}."
            )
        LIMITS.check(gates=blocks[0].size)
    return set(sizes)
