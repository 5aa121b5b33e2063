"""Braket's dialect of OpenQASM 3, through Braket's own interpreter.

`Circuit.from_ir` drops resets and takes a measured bit as 0, so the instructions are collected
here, and what the interpreter would misread is refused.
"""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from braket.circuits import Instruction, gates
from braket.circuits.compiler_directives import Barrier
from braket.circuits.translations import BRAKET_GATES
from braket.default_simulator.openqasm.interpreter import Interpreter
from braket.default_simulator.openqasm.parser import openqasm_ast as ast
from braket.default_simulator.openqasm.parser.openqasm_parser import parse
from braket.default_simulator.openqasm.program_context import AbstractProgramContext
from braket.experimental_capabilities import EnableExperimentalCapability
from braket.parametric import FreeParameterExpression

from plpec import Circuit, PlpecError
from plpec.extend import LIMITS, cannot_mitigate, listing
from plpec_braket.gates import names_in
from plpec_braket.instructions import NOISE, PULSE, Entry, Readout, Reset, layered, warn_of_results

MAX_BYTES = 2 << 20  # the parser is slow
CONSTANTS = ("pi", "π", "tau", "τ", "euler", "ℇ")
GATE_CALLS = (ast.QuantumGate, ast.QuantumPhase)
STATEMENTS = (
    *GATE_CALLS,
    *(ast.QubitDeclaration, ast.ClassicalDeclaration, ast.ConstantDeclaration, ast.IODeclaration),
    *(ast.QuantumMeasurementStatement, ast.QuantumReset, ast.QuantumBarrier),
    *(ast.QuantumGateDefinition, ast.Box, ast.ForInLoop, ast.Pragma),
)
USE_THE_STANDARD = 'Write it in standard OpenQASM 3, with include "stdgates.inc" and its gates.'


def read_program(text: str, inputs: Mapping[str, Any]) -> Circuit:
    """`inputs` binds some of the program's inputs. The rest are its parameters."""
    if len(text) > MAX_BYTES:
        raise PlpecError(
            f"OpenQASM 3 is limited to {MAX_BYTES >> 20} MiB. Give the circuit itself."
        )
    if re.search(r"^\s*+(?:def)?cal\b", text, re.MULTILINE):
        raise cannot_mitigate("the program's cal block", PULSE)
    program, recorder = _parsed(text), _Recorder()
    recorder.load_inputs(dict(inputs))
    reader = _Reader(recorder)
    try:
        with _allowing_feedback():
            reader.check(program)
            reader.visit(program)
    except PlpecError as error:
        raise PlpecError(f"line {reader.line}: {error}") from error
    except Exception as error:  # the interpreter lets many kinds through
        cause = f"{type(error).__name__}: {error}".rstrip(".")
        raise PlpecError(
            f"line {reader.line}: Braket cannot read this ({cause}). Mend the OpenQASM there."
        ) from error
    if unknown := sorted(inputs.keys() - reader.inputs):
        raise PlpecError(f"The program has no input {listing(unknown)}. Declare it, or drop it.")
    if reader.physical and recorder.num_qubits:
        raise PlpecError("The program has both declared and physical ($) qubits. Use one kind.")
    warn_of_results(recorder.results)
    qubits = reader.physical or range(recorder.num_qubits)
    free = reader.inputs - inputs.keys()
    return layered(recorder.entries, qubits, free, laid_out=bool(reader.physical))


@contextlib.contextmanager
def _allowing_feedback() -> Iterator[None]:
    """Braket makes cc_prx and measure_ff only on request, and warns of the request itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You are enabling experimental")
        with EnableExperimentalCapability():
            yield


def _parsed(text: str) -> Any:
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            program = parse(text)
    except Exception as error:
        cause = error.__cause__
        token = getattr(cause.args[0], "offendingToken", None) if cause and cause.args else None
        if token is not None:
            raise PlpecError(
                f"line {token.line}: unexpected {token.text!r}. Mend it there, or just before."
            ) from error
        raise PlpecError(f"This is not valid OpenQASM ({error!r:.200}). Mend it.") from error
    # The lexer only prints a character that it does not know, and goes on without it.
    if place := re.search(r"^line ([0-9]+):[0-9]+ (.{1,80})", complaints.getvalue(), re.MULTILINE):
        raise PlpecError(f"line {place[1]}: {place[2]}. Mend the OpenQASM there.")
    return program


class _Recorder(AbstractProgramContext):  # type: ignore[misc]
    """Receives the instructions as the interpreter meets them."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[Entry] = []
        self.results: list[str] = []
        self.first_bit = 0  # of the register that is being measured into

    @property
    def circuit(self) -> list[Entry]:
        return self.entries

    def is_builtin_gate(self, name: str) -> bool:
        return name in BRAKET_GATES and not self.is_user_defined_gate(name)

    def add_qubits(self, name: str, num_qubits: int = 1) -> None:
        LIMITS.check(qubits=self.num_qubits + num_qubits)
        super().add_qubits(name, num_qubits)

    def add_phase_instruction(self, target: Sequence[int], phase_value: float) -> None:
        """A global phase changes no value."""

    def add_gate_instruction(
        self, name: str, target: Sequence[int], params: Any, ctrl_modifiers: list[int], power: float
    ) -> None:
        if len(set(target)) < len(target):
            raise PlpecError(f"{name} has the same qubit twice. Give it distinct ones.")
        angles = [FreeParameterExpression(a) if names_in(a) else float(a) for a in params]
        count = len(ctrl_modifiers)
        self.entries.append(
            Instruction(
                BRAKET_GATES[name](*angles),
                target[count:],
                control=target[:count],
                control_state=ctrl_modifiers,
                power=power,
            )
        )

    def add_custom_unitary(self, unitary: Any, target: Sequence[int]) -> None:
        self.entries.append(Instruction(gates.Unitary(unitary), target))

    def add_noise_instruction(self, *_: object) -> None:
        raise cannot_mitigate("the noise pragma", NOISE)

    add_kraus_instruction = add_noise_instruction

    def add_result(self, result: object) -> None:
        self.results.append(type(result).__name__)

    def add_measure(self, target: Sequence[int], bits: Sequence[int] | None = None) -> None:
        for qubit, bit in zip(target, bits or range(len(target)), strict=True):
            self.entries.append(Readout(int(qubit), self.first_bit + bit))

    def add_reset(self, target: Sequence[int]) -> None:
        self.entries += [Reset(int(qubit)) for qubit in target]

    def add_barrier(self, target: Sequence[int] | None = None) -> None:
        qubits = sorted(set(map(int, target or ())))
        self.entries.append(Instruction(Barrier(qubits), qubits))

    def add_verbatim_marker(self, marker: object) -> None:
        self.add_barrier()


class _Reader(Interpreter):  # type: ignore[misc]
    """Braket's interpreter, within plpec's limits, and knowing its line."""

    def __init__(self, recorder: _Recorder) -> None:
        super().__init__(recorder)
        self.line = 1
        self.inputs: set[str] = set()
        self.physical: set[int] = set()
        self._defined: set[str] = set()
        self._registers: dict[str, int] = {}  # the first bit of each
        self._bits = 0
        self._statements = 0

    def check(self, program: Any) -> None:
        """Refuse what the interpreter would drop or misread, and note the names in use."""
        for node in _nodes(program):
            if isinstance(node, ast.Statement | ast.Pragma):
                self._note_line(node)
                self._check_statement(node)
            if isinstance(node, ast.Identifier) and node.name.startswith("$"):
                self.physical.add(int(node.name[1:]))
            elif isinstance(node, ast.Pragma):
                self.physical.update(map(int, re.findall(r"\$([0-9]+)", node.command)))
            elif isinstance(node, ast.BinaryExpression) and node.op.name == "/":
                _check_division(node.lhs, node.rhs)

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Statement | ast.Pragma):
            self._note_line(node)
            self._statements += 1
            LIMITS.check(gates=self._statements)
        if isinstance(node, ast.ClassicalDeclaration) and isinstance(node.type, ast.BitType):
            if node.identifier.name not in self._registers:
                self._registers[node.identifier.name] = self._bits
                self._bits += self.visit(node.type.size).value if node.type.size else 1
                LIMITS.check(bits=self._bits)
        elif isinstance(node, ast.QuantumMeasurementStatement):
            self.context.first_bit = self._first_bit(node)
        result = super().visit(node)
        if isinstance(result, ast.RangeDefinition) and result.start and result.end:
            LIMITS.check(gates=abs(result.end.value - result.start.value))
        return result

    def _first_bit(self, measurement: Any) -> int:
        if measurement.target is None:  # it takes bits that no register has
            count = len(self.visit(measurement.measure))
            self._bits += count
            return self._bits - count
        name = getattr(measurement.target.name, "name", measurement.target.name)
        if name not in self._registers:
            raise PlpecError(f"{name} is not a register of bits. Declare it as one.")
        return self._registers[name]

    def _note_line(self, node: Any) -> None:
        if node.span is not None:
            self.line = node.span.start_line

    def _check_statement(self, node: Any) -> None:
        if not isinstance(node, STATEMENTS):
            kind = re.sub(r"(?<=.)([A-Z])", r" \1", type(node).__name__).lower()
            raise PlpecError(f"plpec reads no {kind} in Braket's dialect. {USE_THE_STANDARD}")
        if isinstance(node, ast.IODeclaration) and node.io_identifier.name == "input":
            if node.identifier.name in CONSTANTS:
                raise PlpecError(f"{node.identifier.name} is a constant. Rename the input.")
            self.inputs.add(node.identifier.name)
        elif isinstance(node, ast.QuantumGateDefinition):
            self._defined.add(node.name.name)
            if not all(isinstance(inner, GATE_CALLS) for inner in node.body):
                raise PlpecError("A gate's definition may hold only gates. Move the rest out.")
        elif isinstance(node, GATE_CALLS):
            # Braket takes the power of each gate in a definition, and drops its phases.
            is_phase = isinstance(node, ast.QuantumPhase)
            modifiers = {modifier.modifier.name for modifier in node.modifiers}
            allowed = {"ctrl"} if is_phase else {"inv"}
            if (is_phase or node.name.name in self._defined) and modifiers - allowed:
                raise PlpecError(
                    f"Braket can misread {listing(sorted(modifiers - allowed))} on gphase or a "
                    f"defined gate. {USE_THE_STANDARD}"
                )


def _nodes(node: Any) -> Iterator[Any]:
    if isinstance(node, ast.QASMNode):
        yield node
        node = list(vars(node).values())
    if isinstance(node, list):
        for child in node:
            yield from _nodes(child)


def _check_division(above: Any, below: Any) -> None:
    above = getattr(above, "expression", above)  # without its sign
    are_whole = isinstance(above, ast.IntegerLiteral) and isinstance(below, ast.IntegerLiteral)
    if are_whole and below.value and above.value % below.value:
        raise PlpecError(
            f"Braket rounds {above.value}/{below.value} down to a whole number. "
            f"Write {above.value}.0/{below.value}, or the whole number."
        )
