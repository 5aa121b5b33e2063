"""The runs of a call: one for each problem and gain, with an estimator for each model."""

import functools
from collections.abc import Sequence

import numpy as np

from plpec.execution.costs import Costs
from plpec.execution.store.decisions import fingerprint
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimators.base import Estimator
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.estimators.kinds import KINDS
from plpec.mitigation.problem import Problem
from plpec.mitigation.run import Run
from plpec.noise.model import Noise
from plpec.workflows.history import NoiseHistory

Cancellations = dict[tuple[Problem, float, Noise], Cancellation]
"""Those worked out so far. A call shares them with its forecast."""


def extrapolations_of(
    problems: Sequence[Problem], history: NoiseHistory, costs: Costs, known: Cancellations
) -> list[Extrapolation]:
    def estimator(number: int, gain: float, model: int) -> Estimator:
        problem, noise = problems[number], history.models[model]
        kind, bias = KINDS[problem.options.estimator], problem.options.bias
        # The points of a circuit share a cancellation, but with bias= its cones follow the angles.
        owner = problem if bias else problem.generic
        if (owner, gain, noise) not in known:
            gauged = functools.partial(history.in_cheapest_gauge, model, owner.circuit)
            known[owner, gain, noise] = kind.cancel(owner, noise, gain, gauged)
        cancellation = known[owner, gain, noise]
        if bias and cancellation.cones is not None:
            # What bias= leaves out is a heuristic's choice, which a later release may make anew.
            digest = fingerprint(cancellation.cones.indices.astype(np.int64))
            history.require_unchanged(f"cones {model} {number}", digest)
        return kind(problem, cancellation, costs)

    def runs(number: int, gains: Sequence[float]) -> list[Run]:
        return [
            Run(number * len(gains) + k, gain, functools.partial(estimator, number, gain))
            for k, gain in enumerate(gains)
        ]

    return [Extrapolation(each, runs(k, each.options.gains)) for k, each in enumerate(problems)]
