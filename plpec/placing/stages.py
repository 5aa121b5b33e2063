"""A circuit as stages of commuting gates: the form in which its steps can be seen to repeat."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from plpec.compile.blocks import NO_AXIS, Block, CliffordStep, LocalStep, diagonalised, local_block
from plpec.ir.circuit import Circuit, gates_of
from plpec.ir.layer import cliffords_in
from plpec.ir.tunable import Local
from plpec.placing.fractional import in_clifford_gates

MAX_BLOCK_DEPTH = 3  # any gate on a pair takes at most three cx


class Bond(NamedTuple):
    """A block without its angles: its qubits, and the layers that it takes."""

    a: int
    b: int
    depth: int


Shape = tuple[Bond, ...]
"""All that routing sees of a stage."""


@dataclass
class Stage:
    """One-qubit gates in time order, and then two-qubit blocks that may run in any order."""

    before: list[Block] = field(default_factory=list)
    blocks: dict[Bond, Block] = field(default_factory=dict)


def stages_of(circuit: Circuit) -> list[Stage]:
    """Each block in the earliest stage that it can commute to. The last has no two-qubit block."""
    stages: dict[int, Stage] = defaultdict(Stage)
    # Each qubit is in a run of blocks that share an axis there. It spans stages start to end − 1.
    axes: dict[int, int] = defaultdict(lambda: NO_AXIS)
    start: dict[int, int] = defaultdict(int)
    end: dict[int, int] = defaultdict(int)
    for block in diagonalised(_blocks(in_clifford_gates(circuit))):
        for qubit, own in zip(block.qubits, block.axes, strict=True):
            axes[qubit] &= own
            if axes[qubit] == NO_AXIS:
                axes[qubit] = own
                start[qubit] = end[qubit]
        time = max(start[qubit] for qubit in block.qubits)
        if block.depth == 0:
            stages[time].before.append(block)
            continue
        bond = Bond(block.qubits[0], block.qubits[1], block.depth)
        while bond in stages[time].blocks:
            time += 1
        stages[time].blocks[bond] = block
        for qubit in block.qubits:
            end[qubit] = max(end[qubit], time + 1)
    return [stages[time] for time in range(max(end.values(), default=0) + 1)]


def shapes_of(stages: Sequence[Stage]) -> list[Shape]:
    return [tuple(sorted(stage.blocks)) for stage in stages[:-1]]


class Repetition(NamedTuple):
    """Stages that run once, and then a period that runs again and again."""

    prelude: list[Shape]
    period: list[Shape]


def repetition(shapes: list[Shape]) -> Repetition:
    """The longest ending that holds a period at least twice; else the whole is one period."""
    backward = shapes[::-1]
    borders = [0]  # of each ending, as in Knuth–Morris–Pratt: its period is length − border
    for shape in backward[1:]:
        border = borders[-1]
        while border and shape != backward[border]:
            border = borders[border - 1]
        borders.append(border + 1 if shape == backward[border] else 0)
    for length in range(len(shapes), 1, -1):
        period = length - borders[length - 1]
        if 2 * period <= length:
            first = len(shapes) - length
            return Repetition(shapes[:first], shapes[first : first + period])
    return Repetition([], shapes)


def _blocks(circuit: Circuit) -> list[Block]:
    """The gates in time order, with those of successive layers on one pair joined."""
    blocks: list[Block] = []
    unfinished: dict[tuple[int, ...], Block] = {}
    slots: list[dict[int, Local]] = [{} for _ in circuit.slots]
    for (time, qubit), gate in gates_of(circuit).items():
        slots[time][qubit] = gate
    for time, local in enumerate(slots):
        gates = cliffords_in(circuit.layers[time]) if time < len(circuit.layers) else []
        current = {}
        for kind, a, b in gates:
            pair = min(a, b), max(a, b)
            before = [LocalStep(local.pop(qubit), qubit) for qubit in pair if qubit in local]
            if pair in unfinished:
                current[pair] = unfinished[pair]
                current[pair].extend([*before, CliffordStep(kind, a, b)])
            else:
                current[pair] = Block(pair, [CliffordStep(kind, a, b)])
                blocks += [*(local_block(*step) for step in before), current[pair]]
        blocks += [local_block(matrix, qubit) for qubit, matrix in local.items()]
        unfinished = {pair: block for pair, block in current.items() if not _is_whole(block)}
    return blocks


def _is_whole(block: Block) -> bool:
    """Whether it is a rotation such as cx rz cx, or as deep as a gate on a pair need be."""
    return block.depth >= MAX_BLOCK_DEPTH or (block.depth == 2 and block.frames is not None)
