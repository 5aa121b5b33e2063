"""The search for a layout on which a circuit that needs swaps is cheap.

It sees a fixed number of periods, so it takes no longer for more steps.
"""

import math
import random
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from plpec.placing.paths import long_cycle, long_path
from plpec.placing.prices import Prices, log_seconds
from plpec.placing.stages import Shape, repetition
from plpec.placing.swaps import STYLES, Edge, Patch, Style, itinerary

PERIODS = 4  # of a repeated circuit, on which layouts are compared
TYPICAL_DEPTH = 4  # layers that a qubit waits through for each of its gates
EFFORT = 12_000  # bonds routed in the search on one patch, which keeps it under a second
MAX_TRIALS = 300
SHUFFLES = 6000  # exchanges tried in bringing bonded qubits near each other
MAX_SHUFFLED = 40  # qubits; with more, a walk along the circuit's bonds is the better start

Layout = dict[int, int]


class Choice(NamedTuple):
    log_seconds: float
    layout: Layout
    style: Style


def best_layout(
    shapes: list[Shape], given: Layout, edges: Collection[Edge], prices: Prices
) -> Choice | None:
    """The cheapest layout found for the qubits of `given`, which is the device's own choice."""
    rng = random.Random(0)
    chip = Patch({qubit for edge in edges for qubit in edge}, edges)
    bonds = sorted({(bond.a, bond.b) for shape in shapes for bond in shape})
    walk = _walk(sorted(given), bonds)
    sample = _sample(shapes)
    choices = []
    for places in (*_regions(chip, len(walk), len(bonds), prices, rng), [given[q] for q in walk]):
        patch = Patch(set(places), edges)
        if len(places) < len(walk) or not patch.joins(places):
            continue
        starts = [dict(zip(walk, places, strict=True))]
        if len(walk) <= MAX_SHUFFLED:
            starts += [_drawn_together(starts[0], bonds, patch, rng) for _ in range(2)]
        first = min((_cheapest(sample, start, patch, prices) for start in starts), key=_time)
        choices.append(_improved(first, sample, patch, prices, rng))
    return min(choices, key=_time, default=None)


def best_style(shapes: list[Shape], layout: Layout, patch: Patch, prices: Prices) -> Style:
    return _cheapest(_sample(shapes), layout, patch, prices).style


def _sample(shapes: list[Shape]) -> list[Shape]:
    prelude, period = repetition(shapes)
    repeats = len(period) < len(shapes) or len(shapes) == 1
    return prelude + period * PERIODS if repeats else shapes


def _time(choice: Choice) -> float:
    return choice.log_seconds


def _cheapest(shapes: list[Shape], layout: Layout, patch: Patch, prices: Prices) -> Choice:
    return min((_priced(shapes, layout, style, patch, prices) for style in STYLES), key=_time)


def _priced(
    shapes: list[Shape], layout: Layout, style: Style, patch: Patch, prices: Prices
) -> Choice:
    layers = []
    for rounds in itinerary(shapes, layout, patch, style):
        for moves in rounds:
            depths = {move.edge: move.depth for move in moves}
            for time in range(max(depths.values())):
                layers.append(frozenset(edge for edge in depths if depths[edge] > time))
    log_gamma = prices.log_gamma(layers, layout.values())
    return Choice(log_seconds(len(set(layers)), [log_gamma]), layout, style)


def _improved(
    best: Choice, shapes: list[Shape], patch: Patch, prices: Prices, rng: random.Random
) -> Choice:
    """Exchange qubits that are close, and keep each exchange that does no harm."""
    prelude, period = repetition(shapes)
    for _ in range(min(EFFORT // sum(map(len, prelude + period)), MAX_TRIALS)):
        a, b = rng.choice(patch.edges)
        other = rng.choice([b, *(qubit for qubit in patch.neighbours[b] if qubit != a)])
        exchange = {a: other, other: a}
        layout = {qubit: exchange.get(place, place) for qubit, place in best.layout.items()}
        best = min(_priced(shapes, layout, best.style, patch, prices), best, key=_time)
    return best


def _drawn_together(start: Layout, bonds: list[Edge], patch: Patch, rng: random.Random) -> Layout:
    """Anneal the sum of the bonds' squared lengths: swaps run in parallel, so the longest count."""
    layout, qubits, partners = dict(start), list(start), _partners(bonds)

    def strain(*moved: int) -> int:
        return sum(patch.distances[layout[q]][layout[p]] ** 2 for q in moved for p in partners[q])

    for left in range(SHUFFLES, 0, -1):
        temperature = len(qubits) * (left / SHUFFLES) ** 2
        a, b = rng.choices(qubits, k=2)
        allowed = strain(a, b) + temperature * rng.expovariate(1)
        layout[a], layout[b] = layout[b], layout[a]
        if strain(a, b) > allowed:
            layout[a], layout[b] = layout[b], layout[a]
    return layout


def _partners(bonds: list[Edge]) -> dict[int, list[int]]:
    partners = defaultdict(list)
    for a, b in bonds:
        partners[a].append(b)
        partners[b].append(a)
    return partners


def _walk(qubits: list[int], bonds: list[Edge]) -> list[int]:
    """The qubits depth first, which is a chain or a ring in its own order."""
    partners = _partners(bonds)
    stack = sorted(qubits, key=lambda qubit: len(partners[qubit]))[::-1]
    walk: dict[int, None] = {}
    while stack:
        qubit = stack.pop()
        if qubit not in walk:
            walk[qubit] = None
            stack += partners[qubit][::-1]
    return list(walk)


def _regions(
    chip: Patch, size: int, bonds: int, prices: Prices, rng: random.Random
) -> Iterator[list[int]]:
    """Connected sets of `size` qubits: along a good path, a longest path, a cycle, and compact."""

    def price(a: int, b: int) -> float:
        waiting = TYPICAL_DEPTH * (prices.wait(a) + prices.wait(b)) / 2
        readout = (prices.readout(a) + prices.readout(b)) / (2 * PERIODS * TYPICAL_DEPTH)
        return prices.gate((min(a, b), max(a, b))) + waiting + readout

    costs = {(a, b): price(a, b) for a in chip.neighbours for b in chip.neighbours[a]}
    # An edge that costs more than this is worth a detour.
    too_costly = 10 * sorted(costs.values())[len(costs) // 2] or 1
    path = long_path(chip, size, lambda a, b: costs[a, b] / too_costly, rng)
    yield _grown(path, size, chip, costs)
    if len(path) < size:
        yield _grown(long_path(chip, size, lambda a, b: 0, rng), size, chip, costs)
    if bonds < size:  # the circuit has no loop
        return

    def total(region: Sequence[int]) -> float:
        lacks = math.inf if len(region) < size else 0
        return lacks + sum(min(costs[a, b] for b in chip.neighbours[a]) for a in region)

    cycle = long_cycle(chip, size, rng)
    if cycle:
        yield _grown(cycle, size, chip, costs)
    if size <= MAX_SHUFFLED:
        yield min((_grown([q], size, chip, costs) for q in chip.neighbours), key=total)
        yield min((list(nearest)[:size] for nearest in chip.distances.values()), key=total)


def _grown(spine: list[int], size: int, chip: Patch, costs: dict[Edge, float]) -> list[int]:
    """The spine with its cheapest neighbours added, each next to the qubit that it hangs from."""
    region = list(spine)
    while len(region) < size:
        inside = set(region)
        border = [(a, b) for a in region for b in chip.neighbours[a] if b not in inside]
        if not border:
            break
        a, b = min(border, key=costs.__getitem__)
        region.insert(0 if a == region[0] else region.index(a) + 1, b)
    return region
