"""What a call's values ask of its learning."""

import math
from collections.abc import Sequence

import numpy as np

from plpec.arrays import Floats, Integers
from plpec.execution.costs import Costs
from plpec.ir.layer import rzz_in
from plpec.learning.design import Design
from plpec.learning.designs.adaptive import FrugalLearner, Purchase
from plpec.learning.designs.allocation import Goal
from plpec.mitigation.options import Options
from plpec.mitigation.run import Task
from plpec.mitigation.sensitivity import gradients, likely_values
from plpec.mitigation.sizing import precision_of, runs_of

USUAL_SHOTS = 225_000  # for a layer, by `learn`; so many are allowed whatever max_shots is


def further_learning(
    learner: FrugalLearner,
    tasks: Sequence[Task],
    model: int,
    options: Options,
    costs: Costs,
    most_shots: float = math.inf,
) -> Purchase:
    """For tasks whose targets are set, under a model that has the learner's terms."""
    assert options.precision is not None
    design = learner.design
    if not design.layers:
        return Purchase([], 0)
    rates = design.rates_of(tasks[0].runs[0].under(model).noise)
    budget = max(options.max_shots, USUAL_SHOTS * len(design.layers)) - learner.shots
    goal = _goal(tasks, model, design, options.precision, costs)
    return learner.purchase(rates, goal, costs, max(1, min(budget, most_shots)))


def _goal(
    tasks: Sequence[Task], model: int, design: Design, precision: float, costs: Costs
) -> Goal:
    seconds = sum(
        costs.effort(run.target.instances, run.target.shots, len(run.under(model).circuit.layers))
        for run in runs_of(tasks)
    )
    # A value that may be rougher than the finest counts for less.
    scaled = [_gradients(task, model, design) * precision / precision_of(task) for task in tasks]
    by_rate, *by_angle = np.split(np.vstack(scaled), _angle_starts(design)[:-1], axis=1)
    return Goal(by_rate, dict(zip(design.rzz_layers, by_angle, strict=True)), precision, seconds)


def _angle_starts(design: Design) -> Integers:
    """Each rzz layer's angles are numbered after the rates. The last entry is the number of all."""
    counts = (len(rzz_in(design.layers[k])) for k in design.rzz_layers)
    return np.cumsum([design.rows.unknowns, *counts])


def _gradients(task: Task, model: int, design: Design) -> Floats:
    """(observables, rates and angles)."""
    run = min(task.runs, key=lambda run: run.under(model).gain)
    cancellation, rows = run.under(model), design.rows
    values = likely_values(cancellation) if run.pilot is None else run.pilot.term_values
    preparation, *channels = gradients(cancellation, values)
    # An extrapolation to zero noise rests on the whole of each rate.
    cancelled = 1 - cancellation.gain if len(task.runs) == 1 else 1
    starts = _angle_starts(design)
    total = np.zeros((len(task.names), starts[-1]))
    # A gauge may have appended terms. They are not learned, and so have no error.
    total[:, rows.preparation_columns] = preparation[:, : len(rows.preparation)]
    slopes = iter(channels)
    for layer in cancellation.circuit.unique_layers:
        k = design.layers.index(layer)
        total[:, rows.layer_columns(k)] = cancelled * next(slopes)[:, : len(rows.terms)]
        if rzz_in(layer):
            place = design.rzz_layers.index(k)
            total[:, starts[place] : starts[place + 1]] = next(slopes)
    return total
