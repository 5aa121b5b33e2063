"""What a call's values ask of its learning.

The model that instances are drawn from may leave up to three times the precision, so learning goes
on beforehand only if it is rougher than that. With `monitor=False` all the learning comes first,
and goes on while the model's error exceeds 90% of the precision.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from plpec.arrays import Floats, Integers
from plpec.execution.costs import Costs
from plpec.ir.layer import rotations_in
from plpec.learning.design import Design
from plpec.learning.designs.allocation import Allocation, Goal, variances_left
from plpec.learning.designs.fixed import Experiments
from plpec.learning.learner import Learner
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.options import Options
from plpec.mitigation.run import Run
from plpec.mitigation.size import Size
from plpec.mitigation.sizing import precision_of

USUAL_SHOTS = 225_000  # for a layer, by `learn`; so many are allowed whatever max_shots is


def further_learning(
    learner: Learner,
    done: Experiments,
    extrapolations: Sequence[Extrapolation],
    sizes: Mapping[Run, Size],
    model: int,
    options: Options,
    costs: Costs,
    most_shots: float = math.inf,
    slack: float = 1,
) -> Allocation:
    """The learning to add to `done`, if the main runs would have these sizes with a perfect model.

    With `slack`, it is for a precision that is so many times rougher.
    """
    design = learner.design
    if not design.layers or options.precision is None:
        return Allocation([], 0)
    precision = min(map(precision_of, extrapolations))
    seconds = sum(
        costs.effort(size.instances, size.shots, len(run.estimator(model).problem.circuit.layers))
        for run, size in sizes.items()
    )
    # A value that may be rougher than the finest counts for less.
    scaled = [_gradients(e, model, design) * precision / precision_of(e) for e in extrapolations]
    by_rate, *by_angle = np.split(np.vstack(scaled), _angle_starts(design)[:-1], axis=1)
    angles = dict(zip(design.layers_with_angles, by_angle, strict=True))
    goal = Goal(by_rate, angles, slack * precision, seconds / slack**2)

    rates = design.rates_of(extrapolations[0].runs[0].estimator(model).cancellation.noise)
    budget = max(options.max_shots, USUAL_SHOTS * len(design.layers)) - sum(
        e.instances * e.shots for e in done
    )
    return learner.allocate(done, rates, goal, costs, max(1, min(budget, most_shots)))


def expected_model_variances(
    learner: Learner, extrapolations: Sequence[Extrapolation], model: int
) -> list[Floats]:
    """For each problem, what the learner's experiments would leave in its values, angles aside."""
    design = learner.design
    gradients = [_gradients(e, model, design)[:, : design.rows.unknowns] for e in extrapolations]
    rates = design.rates_of(extrapolations[0].runs[0].estimator(model).cancellation.noise)
    variances = variances_left(design, rates, learner.done, np.vstack(gradients))
    return np.split(variances, np.cumsum([len(each) for each in gradients])[:-1])


def _angle_starts(design: Design) -> Integers:
    """Number the angles after the rates: return each layer's first index, then the total."""
    counts = (len(rotations_in(design.layers[k])) for k in design.layers_with_angles)
    return np.cumsum([design.rows.unknowns, *counts])


def _gradients(extrapolation: Extrapolation, model: int, design: Design) -> Floats:
    """∂values/∂parameters, of shape (observables, rates and angles)."""
    problem, rows = extrapolation.problem, design.rows
    gains = extrapolation.gains
    run = extrapolation.runs[gains.index(min(gains))]
    sensitivity = run.estimator(model).sensitivity
    values = sensitivity.likely_values()
    if run.pilot is not None and not extrapolation.extrapolates:
        values = run.pilot.term_values
    preparation, *channels = sensitivity.gradients(values)
    # An extrapolation to zero noise rests on the whole of each rate.
    cancelled = 1 - gains[0] if len(gains) == 1 else 1
    starts = _angle_starts(design)
    total = np.zeros((len(problem.rows.names), starts[-1]))
    # A gauge may have appended terms. They are not learned, and so have no error.
    total[:, rows.preparation_columns] = preparation[:, : len(rows.preparation)]
    for site, slopes in zip(sensitivity.cancellation.distinct[1:], channels, strict=True):
        assert site.layer is not None
        k = design.layers.index(site.layer)
        if not site.is_inside_gates:
            total[:, rows.layer_columns(k)] = cancelled * slopes[:, : len(rows.terms)]
        elif rotations_in(site.layer):
            place = design.layers_with_angles.index(k)
            total[:, starts[place] : starts[place + 1]] = slopes
    return total
