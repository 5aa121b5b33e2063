"""From a list of gates to few distinct layers.

Gates move as blocks, and commuting blocks may pass each other. Several schedules are tried, and
the one with the fewest distinct layers, then the fewest layers, is kept.

Saved models and run folders depend on what `layered` returns, so it must not change. A new way to
schedule belongs in `in_whole_colours`, or beside it.
"""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from plpec.compile.blocks import NO_AXIS, Block, DynamicBlock, LocalStep
from plpec.errors import PlpecError
from plpec.ir.circuit import Circuit, Site, assembled
from plpec.ir.layer import AnyGate, Layer
from plpec.ir.tunable import Local

MAX_VOLUME = 20_000_000  # qubits × layers; the slots then take 1.3 GB

Pair = tuple[int, ...]

Turns = list[list[Block]]
"""Blocks in time order; those of one turn are disjoint, and start together."""


def layered(segments: Sequence[list[Block]], qubits: tuple[int, ...]) -> Circuit:
    """The circuit of `segments`, which the user's barriers keep apart."""
    pairs = _pairs(segments)
    fewest = fewest_possible(segments)
    best = None
    for schedule in _schedules(pairs):
        turns = [turn for segment in segments for turn in _as_written(segment) or schedule(segment)]
        circuit = _assemble(turns, qubits)
        if best is None or _cost(circuit) < _cost(best):
            best = circuit
        if len(best.unique_layers) <= fewest:
            break
    assert best is not None
    return best


def in_whole_colours(segments: Sequence[list[Block]], qubits: tuple[int, ...]) -> Iterator[Circuit]:
    """More arrangements, in which a colour waits until all its pairs are ready, if it can."""
    if all(_as_written(segment) for segment in segments if segment):
        return
    pairs = _pairs(segments)
    tried = []
    for colouring in (_written_colours, _greedy_colours, fewest_colours):
        colours = colouring(pairs)
        if colours in tried:
            continue
        tried.append(colours)
        turns = [
            turn
            for segment in segments
            for turn in _as_written(segment) or _by_whole_colour(colours, segment)
        ]
        depth = sum(max(block.depth for block in turn) for turn in turns)
        if depth * len(qubits) <= MAX_VOLUME:
            yield _assemble(turns, qubits)


def fewest_possible(segments: Sequence[list[Block]]) -> int:
    """The pairs that meet at one qubit need a distinct layer each."""
    return int(np.bincount(np.array(_pairs(segments), int).ravel()).max(initial=0))


def _pairs(segments: Sequence[list[Block]]) -> list[Pair]:
    """The coupled pairs, in order of appearance."""
    return list(dict.fromkeys(b.qubits for segment in segments for b in segment if b.depth > 0))


def _cost(circuit: Circuit) -> tuple[int, int]:
    return len(circuit.unique_layers), len(circuit.layers)


def _as_written(segment: list[Block]) -> Turns | None:
    """A segment whose blocks are disjoint is a layer that the user made."""
    if segment and isinstance(segment[0], DynamicBlock):
        return [segment]
    paired = [block for block in segment if block.depth > 0]
    touched = [qubit for block in paired for qubit in block.qubits]
    return _earliest(segment) if len(set(touched)) == len(touched) else None


def _schedules(pairs: list[Pair]) -> Iterator[Callable[[list[Block]], Turns]]:
    """The ways to schedule a segment. Each is prepared only if those before it fall short."""
    yield functools.partial(_by_colour, _greedy_colours(pairs))
    yield functools.partial(_by_colour, fewest_colours(pairs))
    yield _step_by_step


def _greedy_colours(pairs: list[Pair]) -> dict[Pair, int]:
    """Colours in order of appearance, which tends to find the pattern that the user wrote."""
    taken: dict[int, set[int]] = defaultdict(set)
    colours: dict[Pair, int] = {}
    for a, b in pairs:
        colour = next(c for c in itertools.count() if c not in taken[a] and c not in taken[b])
        colours[a, b] = colour
        taken[a].add(colour)
        taken[b].add(colour)
    return colours


def _written_colours(pairs: list[Pair]) -> dict[Pair, int]:
    """A colour for each stretch of disjoint pairs: the layers of a user who wrote them in turn."""
    colours: dict[Pair, int] = {}
    colour = 0
    busy: set[int] = set()
    for pair in pairs:
        if not busy.isdisjoint(pair):
            colour += 1
            busy.clear()
        busy.update(pair)
        colours[pair] = colour
    return colours


def fewest_colours(pairs: Sequence[Pair]) -> dict[Pair, int]:
    import rustworkx

    graph: rustworkx.PyGraph[None, None] = rustworkx.PyGraph()
    graph.extend_from_edge_list([(a, b) for a, b in pairs])
    if rustworkx.is_bipartite(graph):
        colours = rustworkx.graph_bipartite_edge_color(graph)
    else:
        colours = rustworkx.graph_misra_gries_edge_color(graph)
    return {pair: colours[k] for k, pair in enumerate(pairs)}


def _step_by_step(segment: list[Block]) -> Turns:
    """Every step as early as possible, whichever block it is of."""
    parts = []
    for block in segment:
        if block.is_barrier:
            parts.append(block)
        else:
            parts += [Block(tuple(sorted(step.qubits)), [step]) for step in block.steps]
    return _earliest(parts)


def _earliest(segment: list[Block]) -> Turns:
    """Every block as early as possible, in the order given. Odd turns hold the two-qubit ones."""
    turns: dict[int, list[Block]] = defaultdict(list)
    free_from: dict[int, int] = defaultdict(int)  # for each qubit, an even turn
    for block in segment:
        turn = max(free_from[qubit] for qubit in block.qubits)
        if block.depth > 0:
            turns[turn + 1].append(block)
            turn += 2
        else:
            turns[turn].append(block)
        for qubit in block.qubits:
            free_from[qubit] = turn
    return [turns[turn] for turn in sorted(turns)]


def _commuting_runs(segment: list[Block]) -> dict[int, list[list[Block]]]:
    """Each qubit's blocks, cut into runs that share an axis there and so may go in any order."""
    runs: dict[int, list[list[Block]]] = defaultdict(list)
    run_axes: dict[int, int] = {}
    for block in segment:
        for qubit, axes in zip(block.qubits, block.axes, strict=True):
            shared = run_axes.get(qubit, NO_AXIS) & axes
            if shared == NO_AXIS:
                runs[qubit].append([block])
                run_axes[qubit] = axes
            else:
                runs[qubit][-1].append(block)
                run_axes[qubit] = shared
    return runs


class _Frontier:
    """The blocks that nothing holds back: those in the current run of each of their qubits.

    Attributes:
        instant: The ready blocks that take no layer.
        by_colour: The other ready blocks. A colour with none is absent.
    """

    def __init__(self, colours: dict[Pair, int], segment: list[Block]) -> None:
        self.instant: list[Block] = []
        self.by_colour: dict[int, list[Block]] = defaultdict(list)
        self._colours = colours
        self._runs_ahead = {qubit: iter(runs) for qubit, runs in _commuting_runs(segment).items()}
        self._qubits_awaited = {block: len(block.qubits) for block in segment}
        self._left_in_run: dict[int, int] = {}
        for qubit in self._runs_ahead:
            self._open_next_run(qubit)

    def take_instant(self) -> list[Block]:
        ready = self.instant
        self.instant = []
        return self._take(ready)

    def take_colour(self, colour: int) -> list[Block]:
        return self._take(self.by_colour.pop(colour))

    def _take(self, ready: list[Block]) -> list[Block]:
        """One turn: the first ready block in each place. The others wait for a later turn."""
        turn: dict[Pair, Block] = {}
        for block in ready:
            if block.qubits in turn:
                self._offer(block)
            else:
                turn[block.qubits] = block
        for qubit in itertools.chain.from_iterable(turn):
            self._left_in_run[qubit] -= 1
            if self._left_in_run[qubit] == 0:
                self._open_next_run(qubit)
        return list(turn.values())

    def _open_next_run(self, qubit: int) -> None:
        run = next(self._runs_ahead[qubit], [])
        self._left_in_run[qubit] = len(run)
        for block in run:
            self._qubits_awaited[block] -= 1
            if self._qubits_awaited[block] == 0:
                self._offer(block)

    def _offer(self, block: Block) -> None:
        if block.depth == 0:
            self.instant.append(block)
        else:
            self.by_colour[self._colours[block.qubits]].append(block)


def _by_colour(colours: dict[Pair, int], segment: list[Block]) -> Turns:
    """The edge colours take turns; each runs those of its blocks that nothing holds back."""
    frontier = _Frontier(colours, segment)
    rota = itertools.cycle(dict.fromkeys(colours[b.qubits] for b in segment if b.depth > 0))
    turns = []
    while frontier.instant or frontier.by_colour:
        if frontier.instant:
            turns.append(frontier.take_instant())
        else:
            colour = next(colour for colour in rota if colour in frontier.by_colour)
            turns.append(frontier.take_colour(colour))
    return turns


def _by_whole_colour(colours: dict[Pair, int], segment: list[Block]) -> Turns:
    """A colour that is ready on all its pairs goes first, since part of one is another layer.

    Among equals, the one that was written first goes first.
    """
    frontier = _Frontier(colours, segment)
    position = {block: k for k, block in enumerate(segment)}
    sizes = Counter(colours[pair] for pair in _pairs([segment]))

    def priority(colour: int) -> tuple[bool, int]:
        ready = frontier.by_colour[colour]
        is_partial = len({block.qubits for block in ready}) < sizes[colour]
        return is_partial, min(position[block] for block in ready)

    turns = []
    while frontier.instant or frontier.by_colour:
        if frontier.instant:
            turns.append(frontier.take_instant())
        else:
            turns.append(frontier.take_colour(min(frontier.by_colour, key=priority)))
    return turns


def layers_and_slots(turns: Turns) -> tuple[tuple[Layer, ...], dict[Site, Local]]:
    """Write out the turns. Each begins a new layer, and takes as many as its deepest block."""
    layers: list[list[AnyGate]] = []
    local: dict[Site, Local] = {}
    for turn in turns:
        start = len(layers)
        for block in turn:
            if isinstance(block, DynamicBlock):
                layers.append(list(block.layer.gates))
            time = start
            for step in block.steps:
                if isinstance(step, LocalStep):
                    place = time, step.qubit
                    local[place] = step.matrix @ local[place] if place in local else step.matrix
                    continue
                if time == len(layers):
                    layers.append([])
                layers[time].append(step)
                time += 1
    shared_layer = functools.cache(Layer)  # equal layers are checked and stored once
    return tuple(shared_layer(frozenset(layer)) for layer in layers), local


def _assemble(turns: Turns, qubits: tuple[int, ...]) -> Circuit:
    layers, local = layers_and_slots(turns)
    if len(layers) * len(qubits) > MAX_VOLUME:
        raise PlpecError(f"The circuit's qubits × layers is over the limit of {MAX_VOLUME:,}.")
    return assembled(qubits, layers, local)
