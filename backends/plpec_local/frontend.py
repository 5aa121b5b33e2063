"""Stim circuits."""

from pathlib import Path

import stim

from plpec import Circuit, PlpecError
from plpec.extend import LIMITS, Builder, cannot_mitigate, listing, warn

IGNORED = {"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "II"}
MEASUREMENTS = {"M", "MX", "MY", "MR", "MRX", "MRY"}
# The Pauli that a gate applies to the one of its two targets that is not a record.
FED_FORWARD = {"CX": "X", "CY": "Y", "CZ": "Z", "XCZ": "X", "YCZ": "Y"}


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
    _feed(builder, flat, [])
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


def _feed(builder: Builder, source: stim.Circuit, constants: list[int]) -> None:
    """`constants` has an entry for each record so far: 1 for MPAD's ones, and otherwise 0."""
    for instruction in source:
        name, targets = instruction.name, instruction.targets_copy()
        gate = stim.gate_data(name)
        if name in IGNORED:
            continue
        if name == "TICK":
            builder.barrier()
        elif name == "MPAD":
            constants += [target.value for target in targets]
        elif gate.is_noisy_gate and (
            not gate.produces_measurements or any(instruction.gate_args_copy())
        ):
            raise cannot_mitigate(
                name, "it is noise, which belongs in the backend (see without_noise())"
            )
        elif gate.produces_measurements or gate.is_reset:
            _collapse(builder, instruction, constants)
        elif gate.takes_pauli_targets:
            try:
                _feed(builder, stim.Circuit(str(instruction)).decomposed(), constants)
            except ValueError as error:
                raise cannot_mitigate(name, "its Pauli product is not Hermitian") from error
        elif gate.is_two_qubit_gate:
            for a, b in zip(targets[::2], targets[1::2], strict=True):
                if a.is_qubit_target and b.is_qubit_target:
                    builder.clifford(name, a.value, b.value)
                else:
                    _feed_forward(builder, name, a, b, constants)
        else:
            for target in targets:
                builder.clifford(name, target.value)


def _collapse(builder: Builder, instruction: stim.CircuitInstruction, constants: list[int]) -> None:
    name, gate = instruction.name, stim.gate_data(instruction.name)
    if gate.produces_measurements and name not in MEASUREMENTS:
        raise cannot_mitigate(
            f"the measurement {name}",
            "only one qubit is measured at a time, so copy the parity to an ancilla and measure it",
        )
    basis = name[-1] if name[-1] in "XY" else "Z"
    for target in instruction.targets_copy():
        if gate.produces_measurements:
            is_inverted = target.is_inverted_result_target
            builder.measure(target.value, len(constants), basis, inverted=is_inverted)
            constants.append(0)
        if gate.is_reset:
            builder.reset(target.value, basis)


def _feed_forward(
    builder: Builder, name: str, a: stim.GateTarget, b: stim.GateTarget, constants: list[int]
) -> None:
    control, target = (b, a) if a.is_qubit_target else (a, b)
    is_on_z_side = name == "CZ" or name.startswith("C") == (control is a)
    if not (control.is_measurement_record_target and target.is_qubit_target and is_on_z_side):
        raise cannot_mitigate(
            f"the classically controlled {name}", "only a record may control it, on its Z side"
        )
    bit = len(constants) + control.value  # Stim counts back from the end
    if bit < 0:
        raise PlpecError(f"rec[{control.value}] is before the first measurement. Correct it.")
    builder.feed_forward(FED_FORWARD[name], target.value, [bit])
    if constants[bit]:
        builder.clifford(FED_FORWARD[name], target.value)
