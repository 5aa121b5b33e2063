"""Long paths and cycles in a device's edges, where a search for an exact fit gives up.

A stretch of the path is cut out and grown again in the best way, over and over.
"""

import itertools
import random
from collections.abc import Callable, Iterator

from plpec.placing.swaps import Patch

REGROWTHS = 1500
LONGEST_CUT = 30  # enough to go round two cells of a heavy-hex lattice the other way
STEPS_PER_REGROWTH = 200

Cost = Callable[[int, int], float]  # of an edge, in qubits: one that costs over 1 is not worth it


def long_path(chip: Patch, size: int, cost: Cost, rng: random.Random) -> list[int]:
    """A cheap path of `size` qubits, or else the best shorter one that was found."""

    def worth(path: list[int]) -> float:
        return len(path) - sum(itertools.starmap(cost, itertools.pairwise(path)))

    path = best = [max(chip.distances, key=lambda qubit: len(chip.distances[qubit]))]
    for _ in range(REGROWTHS):
        path = path[::-1]
        cut = rng.randint(1, LONGEST_CUT)
        if rng.random() < 0.5:  # at an end
            start = max(len(path) - cut, 1)
            head, tail = path[:start], []
        else:
            start = rng.randint(1, len(path))
            head, tail = path[:start], path[start + cut :]
        room = size - len(head) - len(tail)
        grown = max(_stretches(chip, head, tail, room, rng), key=worth, default=None)
        if grown is None:
            continue
        changed = head[:-1] + grown + tail[1:]
        if worth(changed) >= worth(path) - rng.expovariate(1):  # a small loss may open a way
            path = changed
        best = max(best, path, key=worth)
    return best


def long_cycle(chip: Patch, size: int, rng: random.Random) -> list[int]:
    """A cycle of `size` qubits, or else the longest shorter one that was found, or nothing."""
    cycle: list[int] = []
    for _ in range(REGROWTHS):
        if len(cycle) == size:
            break
        if cycle:
            turn = rng.randrange(len(cycle))
            kept = (cycle[turn:] + cycle[:turn])[: max(len(cycle) - rng.randint(1, LONGEST_CUT), 2)]
        else:
            kept = list(rng.choice(chip.edges))
        stretches = _stretches(chip, kept, kept[:1], size - len(kept), rng)
        closed = kept + max(stretches, key=len, default=[])[1:-1]
        if len(closed) > max(len(kept), len(cycle) - 1):
            cycle = closed
    return cycle


def _stretches(
    chip: Patch, head: list[int], tail: list[int], room: int, rng: random.Random
) -> Iterator[list[int]]:
    """Paths of at most `room` free qubits that join the head to the tail, if there is a tail."""
    taken = {*head, *tail}
    stack = [head[-1:]]
    for _ in range(STEPS_PER_REGROWTH):
        if not stack:
            return
        stretch = stack.pop()
        neighbours = chip.neighbours[stretch[-1]]
        free = [qubit for qubit in neighbours if qubit not in taken and qubit not in stretch]
        if len(stretch) > room:
            free = []
        if tail and tail[0] in neighbours:
            yield [*stretch, tail[0]]
        elif not tail and not free:
            yield stretch
        rng.shuffle(free)
        stack += [[*stretch, qubit] for qubit in free]
