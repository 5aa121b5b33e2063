"""Stim circuits."""

import functools
from pathlib import Path

import stim

from plpec.errors import PlpecError, listing, warn
from plpec.files.text import content_lines, located
from plpec.ir.builder import MAX_NESTING, Builder, check_size, refuse
from plpec.ir.circuit import Circuit
from plpec.ir.gates import FROM_Z, exact_unitary
from plpec.ir.pauli import LETTERS, Array

IGNORED = {"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD", "II"}


def read_text(text: str, path: Path | None) -> Circuit:
    lines = list(content_lines(text))
    depth = 0
    for number, line in lines:  # Stim names no line, and recurses without limit
        depth += line.count("{") - line.count("}")
        with located(f"line {number}"):
            if depth > MAX_NESTING:
                raise PlpecError(f"REPEAT blocks nest deeper than the limit of {MAX_NESTING}.")
            if not line.isascii():
                raise PlpecError("a character here is not ASCII. Put it in a # comment.")
    try:
        parsed = stim.Circuit("\n".join(line for _, line in lines) + "\n")
    except (ValueError, IndexError) as error:
        number = next((n for n, line in lines if not _parses(line)), lines[-1][0])
        cause = str(error).partition("\n")[0]
        raise PlpecError(f"line {number}: this is neither OpenQASM nor Stim. {cause}") from error
    return read_circuit(parsed)


def _parses(line: str) -> bool:
    try:
        stim.Circuit(line.strip("}") + "\n" + "}" * line.count("{"))
    except (ValueError, IndexError):
        return False
    return True


def read_circuit(source: stim.Circuit) -> Circuit:
    if not isinstance(source, stim.Circuit):
        raise PlpecError(f"Cannot use {type(source).__name__} as a circuit. Give a stim.Circuit.")
    check_size(source.num_qubits, _size(source))
    builder = Builder(range(source.num_qubits))
    flat = source.flattened()
    _feed(builder, flat)
    _warn_of_tags(flat)
    return builder.build()


def _warn_of_tags(flat: stim.Circuit) -> None:
    """Other simulators give tagged gates a meaning of their own: S[T] is their T gate."""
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


@functools.cache
def _matrix(name: str) -> Array:
    return exact_unitary(stim.Tableau.from_named_gate(name))


def _feed(builder: Builder, source: stim.Circuit) -> None:
    for instruction in source:
        name, gate = instruction.name, stim.gate_data(instruction.name)
        qubits = [target.qubit_value for target in instruction.targets_copy()]
        if name in IGNORED:
            continue
        if name == "TICK":
            builder.barrier()
        elif gate.is_noisy_gate and (
            not gate.produces_measurements or any(instruction.gate_args_copy())
        ):
            raise refuse(name, "it is noise, which belongs in the backend (see without_noise())")
        elif gate.produces_measurements:
            if name not in ("M", "MX", "MY"):
                raise refuse(f"the measurement {name}", "only M, MX and MY can end a circuit")
            for qubit in qubits:
                builder.measure(qubit)
        elif gate.is_reset:
            for qubit in qubits:
                builder.reset(qubit)
                if name != "R":
                    builder.add([(FROM_Z[LETTERS.index(name[1])], qubit)])
        elif gate.takes_pauli_targets:
            try:
                _feed(builder, stim.Circuit(str(instruction)).decomposed())
            except ValueError as error:
                raise refuse(name, "its Pauli product is not Hermitian") from error
        elif None in qubits:
            raise refuse(f"the classically controlled {name}", "it depends on a classical bit")
        elif gate.is_two_qubit_gate:
            for a, b in zip(qubits[::2], qubits[1::2], strict=True):
                builder.add([(name.lower(), a, b)])
        else:
            builder.add([(_matrix(name), qubit) for qubit in qubits])
