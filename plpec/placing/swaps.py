"""Rounds of parallel swaps for one period of a circuit, which every later period uses again.

Saved models hold the layers that come of this. So it uses no error rate and no random number, and
a change to its choices must come as a new `Style`.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from plpec.placing.stages import Bond, Shape, repetition

Edge = tuple[int, int]

SWAP_DEPTH = 3
WEIGHTS = (4, 2, 1)  # of a distance in this stage, in the next and in the one after


class Patch:
    """Some device qubits and the edges among them.

    Attributes:
        distances: From each qubit to those that it can reach, in edges.
    """

    def __init__(self, qubits: Collection[int], edges: Iterable[Edge]) -> None:
        self.edges = sorted((a, b) for a, b in edges if a in qubits and b in qubits)
        self.neighbours: dict[int, list[int]] = {qubit: [] for qubit in sorted(qubits)}
        for a, b in self.edges:
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)
        self.distances = {qubit: self._distances_from(qubit) for qubit in self.neighbours}

    def joins(self, qubits: Collection[int]) -> bool:
        return self.distances.get(min(qubits), {}).keys() >= set(qubits)

    def _distances_from(self, source: int) -> dict[int, int]:
        distances, queue = {source: 0}, [source]
        for qubit in queue:
            for other in self.neighbours[qubit]:
                if other not in distances:
                    distances[other] = distances[qubit] + 1
                    queue.append(other)
        return distances


class Style(NamedTuple):
    """A way to route.

    Attributes:
        mixes: Whether swaps share a round with gates: less depth, but more distinct layers.
        returns_each_stage: Whether the qubits go home after every stage, or after every period.
    """

    mixes: bool
    returns_each_stage: bool


STYLES = (Style(True, False), Style(False, False), Style(False, True))


class Move(NamedTuple):
    """What one edge does in a round: a bond's gate, a swap, or both."""

    edge: Edge
    bond: Bond | None
    swaps: bool

    @property
    def depth(self) -> int:
        if self.bond is None:
            return SWAP_DEPTH
        # The gate's last cx cancels the swap's first.
        return self.bond.depth + SWAP_DEPTH - 2 if self.swaps else self.bond.depth


Round = list[Move]


class Places:
    """Where each of the circuit's qubits is, and which of them each device qubit holds."""

    def __init__(self, layout: Mapping[int, int]) -> None:
        self.of = dict(layout)
        self.held = {place: qubit for qubit, place in layout.items()}

    def swap(self, a: int, b: int) -> None:
        leaving = {b: self.held.pop(a, None), a: self.held.pop(b, None)}
        for place, qubit in leaving.items():
            if qubit is not None:
                self.of[qubit] = place
                self.held[place] = qubit


def itinerary(
    shapes: list[Shape], layout: Mapping[int, int], patch: Patch, style: Style
) -> list[list[Round]]:
    """The rounds of each stage."""
    if style.returns_each_stage:
        out = {shape: one_way([shape], Places(layout), patch, style)[0] for shape in set(shapes)}
        trips = [out[shape] + _undoing(out[shape]) for shape in shapes[:-1]]
        return [*trips, out[shapes[-1]]]
    prelude, period = repetition(shapes)
    once = one_way(prelude + period, Places(layout), patch, style)
    first = once[len(prelude) :]
    if len(period) == 1:  # all its gates commute, so every other period can run backward
        later = [first[0][::-1], first[0]]
    else:
        home = _undoing([moves for rounds in first for moves in rounds])
        later = [home + first[0], *first[1:]]
    return [*once, *itertools.islice(itertools.cycle(later), len(shapes) - len(once))]


def one_way(
    shapes: Sequence[Shape], places: Places, patch: Patch, style: Style
) -> list[list[Round]]:
    """The rounds of each stage, leaving the qubits wherever they end."""
    stages = []
    for time, shape in enumerate(shapes):
        waiting, rounds = list(shape), []
        while waiting:
            moves = _gates(waiting, places, patch)
            done = {move.bond for move in moves}
            waiting = [bond for bond in waiting if bond not in done]
            if waiting and (style.mixes or not moves):
                ahead = [waiting, *shapes[time + 1 : time + len(WEIGHTS)]]
                moves = _with_swaps(moves, ahead, places, patch)
            rounds += [moves] if moves else _forced(waiting, places, patch)
        stages.append(rounds)
    return stages


def _undoing(rounds: list[Round]) -> list[Round]:
    swaps = ([Move(move.edge, None, True) for move in moves if move.swaps] for moves in rounds)
    return [moves for moves in swaps if moves][::-1]


def _gates(waiting: list[Bond], places: Places, patch: Patch) -> Round:
    """Disjoint bonds that lie on edges, first those of the qubits with the most left to do."""
    at = places.of
    ready = [bond for bond in waiting if patch.distances[at[bond.a]][at[bond.b]] == 1]
    load = Counter(qubit for bond in waiting for qubit in (bond.a, bond.b))
    moves, busy = [], set[int]()
    for bond in sorted(ready, key=lambda bond: -max(load[bond.a], load[bond.b])):
        if busy.isdisjoint((bond.a, bond.b)):
            busy.update((bond.a, bond.b))
            a, b = sorted((at[bond.a], at[bond.b]))
            moves.append(Move((a, b), bond, False))
    return moves


def _with_swaps(
    gates: Round, ahead: Sequence[Sequence[Bond]], places: Places, patch: Patch
) -> Round:
    """The round with every swap added that shortens the bonds ahead, the best first."""
    partners: dict[int | None, list[tuple[int, int]]] = defaultdict(list)
    for weight, bonds in zip(WEIGHTS, ahead, strict=False):
        for a, b, _ in bonds:
            partners[a].append((b, weight))
            partners[b].append((a, weight))

    def gain(edge: Edge) -> int:
        total = 0
        for here, there in (edge, edge[::-1]):
            for partner, weight in partners[places.held.get(here)]:
                if places.of[partner] != there:
                    distances = patch.distances[places.of[partner]]
                    total += weight * (distances[here] - distances[there])
        return total

    moves = {move.edge: move for move in gates}
    busy = {qubit for edge in moves for qubit in edge}
    gains = {edge: gain(edge) for edge in patch.edges if edge in moves or busy.isdisjoint(edge)}
    for edge in sorted((edge for edge in gains if gains[edge] > 0), key=lambda edge: -gains[edge]):
        if (edge in moves or busy.isdisjoint(edge)) and gain(edge) > 0:
            moves[edge] = Move(edge, moves[edge].bond if edge in moves else None, True)
            busy.update(edge)
            places.swap(*edge)
    return list(moves.values())


def _forced(waiting: list[Bond], places: Places, patch: Patch) -> list[Round]:
    """Where no one swap helps, the shortest bond is brought together regardless."""
    at = places.of
    bond = min(waiting, key=lambda bond: patch.distances[at[bond.a]][at[bond.b]])
    distances = patch.distances[at[bond.b]]
    rounds = []
    while distances[at[bond.a]] > 1:
        here = at[bond.a]
        a, b = sorted((here, min(patch.neighbours[here], key=distances.__getitem__)))
        places.swap(a, b)
        rounds.append([Move((a, b), None, True)])
    return rounds
