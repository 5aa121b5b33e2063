"""Sizing a campaign's call from the calls before it, which saves its pilot and that wait.

A scale is the number of shots that a problem needed, over the number that its model suggested.
"""

from collections.abc import Callable, Mapping, Sequence

from plpec.execution.store.decisions import fingerprint
from plpec.ir.observable import spell_sum
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.run import Run
from plpec.mitigation.size import Size

MARGIN = 1.4  # on the size of a run with no pilot, so that it is seldom topped up
FADING = 0.85  # of an earlier call's scale is kept, if this one needed less


def _key(extrapolation: Extrapolation) -> str | None:
    """Equal for an optimiser's evaluations, which differ only in their one-qubit gates.

    It is None without a precision, and for an extrapolation, whose pilots also show the curve.
    """
    problem = extrapolation.problem
    if problem.options.precision is None or len(problem.options.gains) > 1:
        return None
    layers = [layer.gates for layer in problem.circuit.layers]
    return fingerprint([layers, list(map(spell_sum, problem.rows.observables))])


def are_familiar(extrapolations: Sequence[Extrapolation], scales: Mapping[str, float]) -> bool:
    return bool(scales) and all(_key(each) in scales for each in extrapolations)


def scale_targets(
    extrapolations: Sequence[Extrapolation],
    planned: Mapping[Run, Size],
    scales: Mapping[str, float],
) -> None:
    for each in extrapolations:
        run, key = each.runs[0], _key(each)
        if key is not None and run.pilot is None:
            run.target = planned[run].scaled(max(MARGIN * scales[key], 1))


def scales_of(
    extrapolations: Sequence[Extrapolation],
    planned: Mapping[Run, Size],
    excess_variance: Callable[[Extrapolation], float],
    earlier: Mapping[str, float],
) -> dict[str, float]:
    """Those of a call that has ended. Where problems are alike, the largest counts."""
    scales: dict[str, float] = {}
    for each in extrapolations:
        run, key = each.runs[0], _key(each)
        if key is not None and run.received.instances:
            needed = run.received.total_shots * excess_variance(each)
            least = scales.get(key, FADING * earlier.get(key, 0))
            scales[key] = max(needed / planned[run].total_shots, least)
    return scales
