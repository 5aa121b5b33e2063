"""From a list of gates to few distinct layers.

Gates move as blocks (a source gate, or a pair such as cx rz cx). Two blocks commute if, on each
qubit that they share, both commute with the same Pauli. Several schedules are tried, and the one
with the fewest distinct layers, then the fewest layers, is kept.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plpec.errors import PlpecError
from plpec.ir import gates
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.layer import Gate, Layer
from plpec.ir.pauli import MATRICES, Array

Step = tuple[Array, int] | Gate
"""A one-qubit unitary with its qubit, or a two-qubit Clifford gate."""
Pair = tuple[int, ...]

MAX_VOLUME = 20_000_000
_LOCAL = np.array([[np.kron(p, np.eye(2)), np.kron(np.eye(2), p)] for p in MATRICES[1:]])


@dataclass(eq=False)
class Block:
    """Steps on one qubit or on a sorted pair; with no steps, a barrier."""

    qubits: Pair
    steps: list[Step]

    @functools.cached_property
    def axes(self) -> tuple[int, ...]:
        """For each qubit, a bit mask of the letters there that commute with the block."""
        if not self.steps:
            return (0,) * len(self.qubits)
        if len(self.qubits) == 1:
            (a, b), (c, d) = self.steps[0][0].tolist()  # type: ignore[union-attr]
            gaps = abs(a - d) + abs(b - c), abs(a - d) + abs(b + c), abs(b) + abs(c)
            return (sum(1 << k for k, gap in enumerate(gaps) if gap < 1e-12),)
        first = self.qubits[0]
        return _axes(
            tuple(
                (step[0].tobytes() if len(step) == 2 else step[0], step[1] == first)
                for step in self.steps
            )
        )

    @property
    def size(self) -> int:
        return sum(len(step) == 3 for step in self.steps)


@functools.lru_cache(maxsize=4096)
def _axes(steps: tuple[tuple[bytes | str, bool], ...]) -> tuple[int, ...]:
    product: Array = np.eye(4)
    for gate, on_first in steps:
        if isinstance(gate, str):
            matrix = gates.unitary(gate)
        else:
            matrix = np.zeros((4, 4), complex)
            matrix[::2, ::2] = matrix[1::2, 1::2] = np.frombuffer(gate, complex).reshape(2, 2)
        product = (matrix if on_first else matrix[[0, 2, 1, 3]][:, [0, 2, 1, 3]]) @ product
    commutes = abs(product @ _LOCAL - _LOCAL @ product).max((2, 3)) < 1e-12
    return tuple((np.array([1, 2, 4]) @ commutes).tolist())


Turns = list[list[Block]]
"""Blocks in time order; those of one turn are disjoint, and start together."""


def layered(segments: Sequence[list[Block]], qubits: tuple[int, ...]) -> Circuit:
    """The circuit of `segments`, which the user's barriers keep apart."""
    pairs = list(dict.fromkeys(b.qubits for segment in segments for b in segment if b.size))
    degree = np.bincount(np.array(pairs, int).ravel()).max(initial=0)
    best = None
    for schedule in _schedules(pairs):
        turns = [turn for segment in segments for turn in _kept(segment) or schedule(segment)]
        circuit = _assemble(turns, qubits)
        if best is None or _cost(circuit) < _cost(best):
            best = circuit
        if len(best.unique_layers) <= degree:  # no schedule can do with fewer
            break
    assert best is not None
    return best


def _cost(circuit: Circuit) -> tuple[int, int]:
    return len(circuit.unique_layers), len(circuit.layers)


def _kept(segment: list[Block]) -> Turns | None:
    """A segment whose blocks are disjoint is a layer that the user made."""
    paired = [block for block in segment if block.size]
    touched = [qubit for block in paired for qubit in block.qubits]
    return _earliest(segment) if len(set(touched)) == len(touched) else None


def _schedules(pairs: list[Pair]) -> Iterator[Callable[[list[Block]], Turns]]:
    taken: dict[int, set[int]] = defaultdict(set)
    greedy = {}  # in order of appearance, which tends to find the pattern that the user wrote
    for a, b in pairs:
        greedy[a, b] = next(c for c in itertools.count() if c not in taken[a] and c not in taken[b])
        taken[a].add(greedy[a, b])
        taken[b].add(greedy[a, b])
    yield functools.partial(_by_colour, greedy)  # type: ignore[arg-type]
    yield functools.partial(_by_colour, _fewest_colours(pairs))
    yield lambda segment: _earliest([part for block in segment for part in _parts(block)])


def _fewest_colours(pairs: list[Pair]) -> dict[Pair, int]:
    import rustworkx

    graph: rustworkx.PyGraph[None, None] = rustworkx.PyGraph()
    graph.extend_from_edge_list([(a, b) for a, b in pairs])
    if rustworkx.is_bipartite(graph):
        colours = rustworkx.graph_bipartite_edge_color(graph)
    else:
        colours = rustworkx.graph_misra_gries_edge_color(graph)
    return {pair: colours[k] for k, pair in enumerate(pairs)}


def _parts(block: Block) -> list[Block]:
    return [Block(tuple(sorted(step[1:])), [step]) for step in block.steps] or [block]


def _earliest(segment: list[Block]) -> Turns:
    """Every block as early as possible, in the order given. Odd turns hold the two-qubit ones."""
    turns: dict[int, list[Block]] = defaultdict(list)
    time: dict[int, int] = defaultdict(int)
    for block in segment:
        start, paired = max(time[qubit] for qubit in block.qubits), block.size > 0
        turns[start + paired].append(block)
        time.update(dict.fromkeys(block.qubits, start + 2 * paired))
    return [turns[start] for start in sorted(turns)]


def _by_colour(colour: dict[Pair, int], segment: list[Block]) -> Turns:
    """The edge colours take turns; each runs those of its blocks that nothing holds back."""
    runs: dict[int, list[list[Block]]] = defaultdict(list)  # per qubit, runs of commuting blocks
    common: dict[int, int] = defaultdict(int)
    for block in segment:
        for qubit, axes in zip(block.qubits, block.axes, strict=True):
            if not common[qubit] & axes:
                runs[qubit].append([])
            runs[qubit][-1].append(block)
            common[qubit] = common[qubit] & axes or axes
    ahead = {qubit: iter(its_runs) for qubit, its_runs in runs.items()}
    waits = {block: len(block.qubits) for block in segment}
    unfinished: dict[int, int] = {}
    ready: dict[int, list[Block]] = defaultdict(list)  # by colour; -1 for those that take no time

    def open_run(qubit: int) -> None:
        run = next(ahead[qubit], [])
        unfinished[qubit] = len(run)
        for block in run:
            waits[block] -= 1
            if not waits[block]:
                ready[colour[block.qubits] if block.size else -1].append(block)

    for qubit in runs:
        open_run(qubit)
    turns = []
    order = itertools.cycle(dict.fromkeys(colour[b.qubits] for b in segment if b.size))
    while ready:
        now = -1 if -1 in ready else next(c for c in order if c in ready)
        turn: dict[Pair, Block] = {}
        for block in ready.pop(now):
            if turn.setdefault(block.qubits, block) is not block:
                ready[now].append(block)
        turns.append(list(turn.values()))
        for qubit in itertools.chain.from_iterable(turn):
            unfinished[qubit] -= 1
            if not unfinished[qubit]:
                open_run(qubit)
    return turns


def _assemble(turns: Turns, qubits: tuple[int, ...]) -> Circuit:
    layers: list[list[Gate]] = []
    local: dict[tuple[int, int], Array] = {}
    column = {qubit: k for k, qubit in enumerate(qubits)}
    for turn in turns:
        start = len(layers)
        for block in turn:
            time = start
            for step in block.steps:
                if len(step) == 2:
                    place = time, column[step[1]]
                    local[place] = step[0] @ local[place] if place in local else step[0]
                    continue
                if time == len(layers):
                    layers.append([])
                layers[time].append(step)
                time += 1
    if len(layers) * len(qubits) > MAX_VOLUME:
        raise PlpecError(f"The circuit's qubits × layers is over the limit of {MAX_VOLUME:,}.")
    slots = identity_slots(len(layers) + 1, len(qubits))
    if local:
        slots[tuple(np.array(list(local)).T)] = list(local.values())
    make = functools.cache(Layer)
    return Circuit(qubits, tuple(make(frozenset(layer)) for layer in layers), slots)
