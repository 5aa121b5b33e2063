"""From a list of gates to few distinct layers.

Gates move as blocks, and commuting blocks may pass each other. Several schedules are tried, and
the one with the fewest distinct layers, then the fewest layers, is kept.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from plpec.errors import PlpecError
from plpec.ir.blocks import Block, Pair
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.layer import Gate, Layer
from plpec.ir.pauli import Array

MAX_VOLUME = 20_000_000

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
