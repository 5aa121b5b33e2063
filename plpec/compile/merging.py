"""Long runs of gates on one pair, rewritten as the three rotations that any such run amounts to."""

import itertools
from collections.abc import Sequence

import numpy as np

from plpec.arrays import Unitaries
from plpec.compile.blocks import Block, CliffordStep, LocalStep, Step, local_block
from plpec.compile.canonical import S_ON_BOTH, Dressed, as_rotation, as_three_rotations
from plpec.compile.lowering import MIN_OVERLAP, clifford_steps
from plpec.ir.gates import ROUNDING_NOISE
from plpec.ir.pauli import Z
from plpec.ir.tunable import Tunable, rotations

MOST_GATES = 3  # that a unitary on two qubits needs

Run = list[Block]
"""Blocks on one pair in time order, with the one-qubit blocks between them."""


def merged(blocks: Sequence[Block]) -> list[Block] | None:
    """The blocks with each long run as at most three rotations; None if there is no such run."""
    replacements: dict[Block, list[Block]] = {}
    for run in filter(_is_worth_merging, _runs(blocks)):
        replacements |= {block: [] for block in run}
        # By the time of the last block, all that came before the run on its qubits has been done.
        replacements[run[-1]] = _rewritten(run)
    if not replacements:
        return None
    return [new for block in blocks for new in replacements.get(block, [block])]


def _runs(blocks: Sequence[Block]) -> list[Run]:
    """A run ends at a barrier, a parameter, or a gate that joins one of its qubits to a third."""
    runs: list[Run] = []
    latest: dict[int, Run] = {}
    waiting: dict[int, list[Block]] = {}  # each qubit's one-qubit blocks since its run last grew
    for block in blocks:
        if block.is_barrier or _has_parameters(block):
            for qubit in block.qubits or list(latest):
                latest.pop(qubit, None)
        elif block.depth == 0:
            waiting.setdefault(block.qubits[0], []).append(block)
        else:
            a, b = block.qubits
            between = [*waiting.pop(a, []), *waiting.pop(b, [])]
            if a in latest and latest[a] is latest.get(b):
                latest[a] += [*between, block]
            else:
                latest[a] = latest[b] = [block]
                runs.append(latest[a])
    return runs


def _has_parameters(block: Block) -> bool:
    return any(isinstance(s, LocalStep) and isinstance(s.matrix, Tunable) for s in block.steps)


def _is_worth_merging(run: Run) -> bool:
    """A run stays if it repeats, as an evolution does, or is Clifford, as a benchmark is."""
    paired = [block for block in run if block.depth > 0]
    if len(run) == 1 and run[0].depth <= MOST_GATES:
        return False
    if sum(map(_native_gates, paired)) <= MOST_GATES or _repeats_one_rotation(run):
        return False
    return clifford_steps(_product(run), 0, 1) is None


def _native_gates(block: Block) -> int:
    rotation = as_rotation(block.unitary) if block.depth == 2 else None
    return block.depth if rotation is None or rotation.is_clifford else 1


def _is_rotation(block: Block) -> bool:
    rotation = as_rotation(block.unitary) if block.depth == 2 else None
    return rotation is not None and rotation.angle > ROUNDING_NOISE


def _repeats_one_rotation(run: Run) -> bool:
    """Any block can be written with one Clifford gate, so that must repeat with what is between."""
    places = [k for k, block in enumerate(run) if block.depth > 0]
    if _is_rotation(run[0]):
        return _all_equal([run[k].unitary for k in places])
    if any(run[k].depth > 1 for k in places):
        return False
    return _all_equal([_product(run[start:end]) for start, end in itertools.pairwise(places)])


def _all_equal(unitaries: list[Unitaries]) -> bool:
    return all(abs(np.vdot(unitaries[0], other)) > MIN_OVERLAP for other in unitaries)


def _product(run: Run) -> Unitaries:
    return Block(run[0].qubits, [step for block in run for step in block.steps]).unitary


def _rewritten(run: Run) -> list[Block]:
    pair = run[0].qubits
    return [block for part in as_three_rotations(_product(run)) for block in _blocks(part, pair)]


def _blocks(rotation: Dressed, pair: tuple[int, ...]) -> list[Block]:
    a, b = pair
    after = rotation.after
    core: list[Block] = []
    if not rotation.is_clifford:
        (turn,) = rotations(Z, np.array([rotation.angle]))
        steps: list[Step] = [CliffordStep("cx", a, b), LocalStep(turn, b), CliffordStep("cx", a, b)]
        core = [Block(pair, steps)]
    elif rotation.angle > ROUNDING_NOISE:
        core = [Block(pair, [CliffordStep("cz", a, b)])]
        after = after @ S_ON_BOTH
    return [*map(local_block, rotation.before, pair), *core, *map(local_block, after, pair)]
