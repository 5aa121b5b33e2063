"""What a front end feeds, one instruction at a time."""

from collections.abc import Iterable, Sequence

import numpy as np

from plpec.errors import PlpecError
from plpec.ir.blocks import Block, Step, diagonalised
from plpec.ir.circuit import Circuit
from plpec.ir.layering import layered
from plpec.ir.pauli import MAX_QUBITS, Array

MAX_GATES = 2_000_000
MAX_BITS = 2_000_000  # classical ones, which an SDK allocates although plpec ignores them
MAX_NESTING = 100


def check_size(qubits: int, gates: int = 0, bits: int = 0) -> None:
    if qubits > MAX_QUBITS:
        raise PlpecError(f"The circuit has {qubits:,} qubits; the limit is {MAX_QUBITS:,}.")
    if gates > MAX_GATES:
        raise PlpecError(f"The circuit expands to over {MAX_GATES:,} gates, which is the limit.")
    if bits > MAX_BITS:
        raise PlpecError(f"The circuit has {bits:,} classical bits; the limit is {MAX_BITS:,}.")


def loop_length(values: Sequence[int]) -> int:
    """How often a loop turns, counted to just past the limit: `len` fails on a vast range."""
    return len(values[: MAX_GATES + 1])


def refuse(instruction: str, cause: str) -> PlpecError:
    return PlpecError(
        f"Cannot mitigate {instruction}: {cause}. plpec takes unitary gates with numeric angles, "
        "resets at the start and measurements at the end; rewrite the circuit that way."
    )


class Builder:
    """Collects gates, and holds every front end to the same rules."""

    def __init__(self, qubits: Sequence[int]) -> None:
        if not qubits:
            raise PlpecError("The circuit has no qubits. Declare at least one.")
        check_size(len(qubits))
        self._qubits = tuple(sorted(qubits))
        self._blocks: list[Block] = []
        self._pending: dict[int, Array] = {}  # one-qubit gates since each qubit's last block
        self._last: dict[int, Block] = {}
        self._used: set[int] = set()
        self._measured: set[int] = set()

    def add(self, steps: Sequence[Step]) -> None:
        """One source gate on one or two qubits, lowered to steps."""
        qubits = {qubit for step in steps for qubit in step[1:]}
        if qubits & self._measured:
            qubit = min(qubits & self._measured)
            raise refuse(f"the mid-circuit measurement of qubit {qubit}", "a gate follows it")
        self._used |= qubits
        if all(len(step) == 2 for step in steps):
            for matrix, qubit in steps:  # type: ignore[misc]
                earlier = self._pending.get(qubit)
                self._pending[qubit] = matrix if earlier is None else matrix @ earlier
            return
        block = Block(tuple(sorted(qubits)), list(steps))
        a, b = block.qubits
        last = self._last.get(a)
        if last is not None and last is self._last.get(b) and last.size == block.size == 1:
            between = [(self._pending[q], q) for q in (a, b) if q in self._pending]
            merged = Block(block.qubits, [*last.steps, *between, *steps])
            if merged.frames is not None:  # such as cx rz cx, which commutes where its parts do not
                last.steps = merged.steps
                self._pending.pop(a, None)
                self._pending.pop(b, None)
                return
        self._append(block)

    def barrier(self, qubits: Iterable[int] | None = None) -> None:
        if qubits is None:
            self._flush(list(self._pending))
            self._last.clear()
        self._append(Block(tuple(qubits or ()), []))

    def measure(self, qubit: int) -> None:
        self._measured.add(qubit)

    def reset(self, qubit: int) -> None:
        if qubit in self._used or qubit in self._measured:
            raise refuse(f"the reset of qubit {qubit}", "it is not at the start")

    def _flush(self, qubits: Iterable[int]) -> None:
        waiting = (qubit for qubit in qubits if qubit in self._pending)
        self._blocks += [Block((qubit,), [(self._pending.pop(qubit), qubit)]) for qubit in waiting]

    def _append(self, block: Block) -> None:
        self._flush(block.qubits)
        self._last.update(dict.fromkeys(block.qubits, block))
        self._blocks.append(block)
        check_size(0, len(self._blocks))

    def build(self) -> Circuit:
        self.barrier()
        gated = {qubit for block in self._blocks if block.size for qubit in block.qubits}
        segments: list[list[Block]] = [[]]
        for block in self._blocks:
            if block.steps or (block.qubits and not gated.issubset(block.qubits)):
                segments[-1].append(block)
            elif segments[-1]:
                segments.append([])
        circuit = layered(list(map(diagonalised, segments)), self._qubits)
        if not np.isfinite(circuit.slots).all():
            raise refuse("a gate", "one of its angles is not finite")
        return circuit
