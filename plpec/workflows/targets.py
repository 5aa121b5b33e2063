"""The sizes of a main round, from what each run still lacks of its target."""

import math
from collections.abc import Callable, Iterable, Mapping

from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.gains import CURVE_WORTH, further_design, shots_of_full
from plpec.mitigation.run import Run
from plpec.mitigation.size import SMALLEST_BATCH, Size

SHRINK = 0.9  # each step by which a round is cut to fit the cap; the last leaves its jobs some room
SMALLEST_SHARE = 1e-9
LEAST_TOP_UP = 0.25  # of an extrapolation's shots so far; fewer would not lower its error


def owed(runs: Iterable[Run]) -> dict[Run, Size]:
    sizes = {}
    for run in runs:
        received = run.received
        size = run.target - received
        if size.instances:
            sizes[run] = size.with_floor() if received.instances else size
    return sizes


def within_interval(wanted: Mapping[Run, Size], interval: float) -> dict[Run, Size]:
    """Whole runs while they fit in `interval` shots. A run that is longer goes in pieces."""
    sizes: dict[Run, Size] = {}
    shots = 0
    for run, size in wanted.items():
        if shots + size.total_shots > interval:
            if not sizes:
                pieces = min(size.total_shots / interval, max(size.bases) // SMALLEST_BATCH)
                piece = size.scaled(1 / math.ceil(max(pieces, 1)))
                sizes[run] = size if pieces <= 1 else piece.with_floor()
            break
        sizes[run] = size
        shots += size.total_shots
    return sizes


def lower_targets(
    wanted: Mapping[Run, Size], affords: Callable[[Mapping[Run, Size]], bool]
) -> dict[Run, Size]:
    """Cut all the sizes by one share until they can be paid for, and return them."""
    share = SHRINK
    while not affords(sizes := {r: size.scaled(share).with_floor() for r, size in wanted.items()}):
        share *= SHRINK
        if share < SMALLEST_SHARE:
            return {}
    # A main run that is smaller than its pilot would tell less than that does.
    sizes = {run: size for run, size in sizes.items() if not run.pilot_is_larger(size)}
    for run in wanted:
        run.target = run.received + sizes[run] if run in sizes else run.received
    return sizes


def raise_targets(
    extrapolation: Extrapolation, model: int, excess: float, margin: float
) -> str | None:
    """Add what lowers the variance by `excess` × `margin`. Returns any limit that forbids it.

    Listed gains get nothing more if it is the curve's shape that they leave open.
    """
    options, spent = extrapolation.problem.options, extrapolation.spent
    room = options.max_shots - spent
    if not extrapolation.extrapolates:
        more = {run: run.received.scaled(margin * excess - 1) for run in extrapolation.runs}
    else:
        design = further_design(extrapolation, margin)
        if options.chooses_gains:
            below_full = shots_of_full(extrapolation, model) - spent
            if below_full < LEAST_TOP_UP * spent:
                return "full cancellation"
            shots = design.cheapest(min(room, below_full))
            if shots is None and room < below_full:
                return "max_shots"
            shots = shots or design.largest(below_full)
        else:
            shots = design.cheapest(CURVE_WORTH * spent) or {}
        per_instance = extrapolation.runs[0].target.shots
        more = {run: _size(run, model, n, per_instance) for run, n in shots.items() if n}
    if sum(size.total_shots for size in more.values()) > room:
        return "max_shots"
    for run, size in more.items():
        run.target = run.received + size if run.target.bases else size
    return None


def _size(run: Run, model: int, shots: float, per_instance: int) -> Size:
    """A run that is new gets at least the instances of a pilot."""
    instances = run.variance(model).shares(per_instance) * shots / per_instance
    *bases, calibration = map(math.ceil, instances)
    size = Size(tuple(bases), calibration, per_instance)
    return size if run.target.bases else size + (run.piloted(model) - size)
