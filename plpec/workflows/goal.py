"""What a call's values ask of its learning."""

import math
from collections.abc import Sequence

import numpy as np

from plpec.arrays import Floats
from plpec.execution.costs import Costs
from plpec.learning.design import Design
from plpec.learning.sharing import Goal
from plpec.mitigation.options import Options
from plpec.mitigation.sensitivity import gradients, likely_values
from plpec.workflows.frugal import FrugalLearner, Purchase
from plpec.workflows.run import Task
from plpec.workflows.sizing import precision_of, runs_of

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
    return Goal(np.vstack(scaled), precision, seconds)


def _gradients(task: Task, model: int, design: Design) -> Floats:
    """(observables, unknowns)."""
    run = min(task.runs, key=lambda run: run.under(model).gain)
    cancellation, rows = run.under(model), design.rows
    values = likely_values(cancellation) if run.pilot is None else run.pilot.term_values
    preparation, *layers = gradients(cancellation, values)
    # An extrapolation to zero noise rests on the whole of each rate.
    cancelled = 1 - cancellation.gain if len(task.runs) == 1 else 1
    total = np.zeros((len(task.names), rows.unknowns))
    # A gauge may have appended terms. They are not learned, and so have no error.
    total[:, rows.preparation_columns] = preparation[:, : len(rows.preparation)]
    for layer, slopes in zip(cancellation.circuit.unique_layers, layers, strict=True):
        columns = rows.layer_columns(design.layers.index(layer))
        total[:, columns] = cancelled * slopes[:, : len(rows.terms)]
    return total
