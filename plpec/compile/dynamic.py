"""Measurements, resets and feed-forward, gathered into few layers between unitary stretches.

All the other qubits wait for microseconds in each such layer, so every instruction goes as early as
it can. Time runs in steps of three: a unitary stretch, a layer's measurements and resets, and that
layer's feed-forward.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from plpec.compile.blocks import Block, DynamicBlock, local_block
from plpec.ir.circuit import ClassicalBit
from plpec.ir.gates import FEED_FORWARD, FROM_Z, TO_Z
from plpec.ir.layer import AnyGate, Layer
from plpec.ir.observable import record_factor
from plpec.ir.pauli import Z

STEPS = 3
UNITARY, MEASURING, FEEDING = range(STEPS)


@dataclass(eq=False)
class Measurement:
    qubit: int
    bit: int | None
    basis: int
    is_inverted: bool
    is_final: bool = True


@dataclass(frozen=True)
class Reset:
    qubit: int


@dataclass(frozen=True)
class FeedForward:
    qubit: int
    letter: int
    measurements: Sequence[Measurement]


Instruction = Block | Measurement | Reset | FeedForward


def in_dynamic_layers(instructions: Sequence[Instruction]) -> list[Block]:
    """The blocks, with a `DynamicBlock` for each dynamic layer. Final measurements are dropped."""
    kept = [x for x in instructions if not (isinstance(x, Measurement) and x.is_final)]
    blocks = [each for each in kept if isinstance(each, Block)]
    if len(blocks) == len(kept):
        return blocks
    at_times = _timed([step for each in kept for step in _in_z(each)])
    history: dict[int, list[Measurement]] = defaultdict(list)
    blocks = []
    for start in range(0, max(at_times) + 1, STEPS):
        blocks += [each for each in at_times[start] if isinstance(each, Block)]
        layer = _layer([*at_times[start + MEASURING], *at_times[start + FEEDING]], history)
        if layer.gates:
            blocks.append(DynamicBlock(layer))
    return blocks


def _in_z(instruction: Instruction) -> list[Instruction]:
    if not isinstance(instruction, Measurement) or instruction.basis == Z:
        return [instruction]
    qubit, basis = instruction.qubit, instruction.basis
    return [local_block(TO_Z[basis], qubit), instruction, local_block(FROM_Z[basis], qubit)]


def _timed(instructions: Sequence[Instruction]) -> dict[int, list[Instruction]]:
    at_times: dict[int, list[Instruction]] = defaultdict(list)
    busy_until: dict[int, int] = defaultdict(int)
    measured_at: dict[Measurement, int] = {}
    last_barrier = 0  # across the whole circuit
    for each in instructions:
        qubits = each.qubits if isinstance(each, Block) else (each.qubit,)
        ready = max([last_barrier, *(busy_until[qubit] for qubit in qubits or list(busy_until))])
        if isinstance(each, FeedForward):
            time = _next(FEEDING, max(ready, *(measured_at[m] for m in each.measurements)))
        elif not isinstance(each, Block):
            time = _next(MEASURING, ready + 1)
        else:
            time = ready if each.is_barrier else _next(UNITARY, ready)
        if isinstance(each, Measurement):
            measured_at[each] = time
        if not qubits:
            last_barrier = time
        busy_until.update(dict.fromkeys(qubits, time))
        at_times[time].append(each)
    return at_times


def _next(step: int, time: int) -> int:
    """The first time from `time` on at which that step is due."""
    return time + (step - time) % STEPS


def _layer(instructions: Sequence[Instruction], history: dict[int, list[Measurement]]) -> Layer:
    """The layer. Its measurements join `history`, which has each qubit's so far."""
    gates: list[AnyGate] = []
    conditions: dict[tuple[int, int], set[tuple[int, int]]] = defaultdict(set)
    for each in instructions:
        if isinstance(each, Measurement):
            gates.append(("measure", each.qubit))
            history[each.qubit].append(each)
        elif isinstance(each, Reset):
            gates.append(("reset", each.qubit))
        elif isinstance(each, FeedForward):
            records = {(m.qubit, history[m.qubit][::-1].index(m)) for m in each.measurements}
            conditions[each.letter, each.qubit] ^= records
    for (letter, qubit), records in conditions.items():
        if records:
            gates.append(FEED_FORWARD.of(letter, qubit, tuple(records)))
    return Layer(gates)


def factors_of(
    bits: Mapping[int, Measurement], instructions: Sequence[Instruction]
) -> dict[int, ClassicalBit]:
    """Each bit as the factor of an observable: its record, or its qubit's letter at the end.

    A final measurement that follows one in another basis has none, since both are dropped.
    """
    factors: dict[Measurement, ClassicalBit] = {}
    counts: Counter[int] = Counter()
    final_bases: dict[int, set[int]] = defaultdict(set)
    for each in (each for each in instructions if isinstance(each, Measurement)):
        if not each.is_final:
            counts[each.qubit] += 1
            record = record_factor(each.qubit, counts[each.qubit])
            factors[each] = ClassicalBit(record, Z, each.is_inverted)
            continue
        final_bases[each.qubit].add(each.basis)
        if len(final_bases[each.qubit]) == 1:
            factors[each] = ClassicalBit(each.qubit, each.basis, each.is_inverted)
    return {bit: factors[each] for bit, each in bits.items() if each in factors}
