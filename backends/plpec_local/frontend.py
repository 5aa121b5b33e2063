"""Stim circuits."""

from pathlib import Path

import stim

from plpec import Circuit, PlpecError
from plpec.extend import LIMITS, Builder, cannot_mitigate, listing, warn

IGNORED = {"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD", "II"}
RESET_BASES = {"R": "Z", "RX": "X", "RY": "Y"}


def read_text(text: str, path: Path | None) -> Circuit:
    lines = _content_lines(text)
    _check_lines(lines)
    try:
        parsed = stim.Circuit("\n".join(lines.values()) + "\n")
    except (ValueError, IndexError) as error:
        number = next((n for n, line in lines.items() if not _parses(line)), max(lines))
        cause = str(error).partition("\n")[0]
        raise PlpecError(f"line {number}: this is neither OpenQASM nor Stim. {cause}") from error
    return read_circuit(parsed)


def _content_lines(text: str) -> dict[int, str]:
    """The lines by their numbers, without comments and blank lines."""
    bare = (line.partition("#")[0].strip() for line in text.split("\n"))
    return {number: line for number, line in enumerate(bare, 1) if line}


def _check_lines(lines: dict[int, str]) -> None:
    """Check each line first, since Stim's errors name no line and it recurses without limit."""
    depth = 0
    for number, line in lines.items():
        depth += line.count("{") - line.count("}")
        if depth > LIMITS.nesting:
            raise PlpecError(
                f"line {number}: REPEAT blocks nest deeper than the limit of {LIMITS.nesting}."
            )
        if not line.isascii():
            raise PlpecError(
                f"line {number}: a character here is not ASCII. Put it in a # comment."
            )


def _parses(line: str) -> bool:
    try:
        stim.Circuit(line.strip("}") + "\n" + "}" * line.count("{"))
    except (ValueError, IndexError):
        return False
    return True


def read_circuit(source: stim.Circuit) -> Circuit:
    if not isinstance(source, stim.Circuit):
        raise PlpecError(f"Cannot use {type(source).__name__} as a circuit. Give a stim.Circuit.")
    LIMITS.check(qubits=source.num_qubits, gates=_size(source))
    builder = Builder(range(source.num_qubits))
    flat = source.flattened()
    _feed(builder, flat)
    _warn_of_tags(flat)
    return builder.build()


def _warn_of_tags(flat: stim.Circuit) -> None:
    """Warn of tagged gates, which other simulators may read differently: S[T] as a T gate."""
    tagged = {
        f"{instruction.name}[{instruction.tag}]"
        for instruction in flat
        if getattr(instruction, "tag", "") and stim.gate_data(instruction.name).is_unitary
    }
    if tagged:
        warn(
            f"Stim's tags are ignored, so {listing(sorted(tagged))} will run as if untagged. "
            "If a tag stands for another gate, write the circuit in OpenQASM, Qiskit or Cirq; "
            "if not, remove the tags with without_tags()."
        )


def _size(source: stim.Circuit) -> int:
    return sum(
        item.repeat_count * max(1, _size(item.body_copy()))
        if isinstance(item, stim.CircuitRepeatBlock)
        else max(1, len(item.targets_copy()))
        for item in source
    )


def _feed(builder: Builder, source: stim.Circuit) -> None:
    for instruction in source:
        name = instruction.name
        gate = stim.gate_data(name)
        qubits = [target.qubit_value for target in instruction.targets_copy()]
        if name in IGNORED:
            continue
        if name == "TICK":
            builder.barrier()
        elif gate.is_noisy_gate and (
            not gate.produces_measurements or any(instruction.gate_args_copy())
        ):
            raise cannot_mitigate(
                name, "it is noise, which belongs in the backend (see without_noise())"
            )
        elif gate.produces_measurements:
            if name not in ("M", "MX", "MY"):
                raise cannot_mitigate(
                    f"the measurement {name}", "only M, MX and MY can end a circuit"
                )
            for qubit in qubits:
                builder.measure(qubit)
        elif gate.is_reset:
            for qubit in qubits:
                builder.reset(qubit, RESET_BASES[name])
        elif gate.takes_pauli_targets:
            try:
                _feed(builder, stim.Circuit(str(instruction)).decomposed())
            except ValueError as error:
                raise cannot_mitigate(name, "its Pauli product is not Hermitian") from error
        elif None in qubits:
            raise cannot_mitigate(
                f"the classically controlled {name}", "it depends on a classical bit"
            )
        elif gate.is_two_qubit_gate:
            for a, b in zip(qubits[::2], qubits[1::2], strict=True):
                builder.clifford(name, a, b)
        else:
            for qubit in qubits:
                builder.clifford(name, qubit)
