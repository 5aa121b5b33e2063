"""The refusal of a run that cannot be had."""

import math

from plpec.errors import PlpecError, shortened, warn
from plpec.execution.batch import check_possible
from plpec.ir.observable import Rows
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.gain_design import MOST_SHOTS
from plpec.mitigation.options import Options
from plpec.mitigation.size import Size
from plpec.mitigation.tally import UNSEEN_FLIPS


class OverBudget(PlpecError):
    """A precision would take more than `max_shots` or `max_seconds`. A rougher one may fit."""


def ways_out(options: Options) -> str:
    if options.chooses_gains:
        return "or a shallower circuit."
    lower_gamma = "" if any(options.gains) else "bias=, for a lower γ at a bounded bias; "
    return (
        f'{lower_gamma}gain="auto", for zero-noise extrapolation with its own error bar; or a '
        "shallower circuit."
    )


def check_resolvable(rows: Rows, options: Options) -> None:
    """Refuse a precision that not even a perfect device could show within the budget.

    One flipped outcome in N shots moves a term by 2/N, and an error bar allows for a few.
    """
    if options.precision is None or options.spends_cap:
        return
    for name, observable in zip(rows.names, rows.observables, strict=True):
        norm = math.hypot(*(coefficient for term, coefficient in observable.items() if term))
        shots = 2 * math.sqrt(UNSEEN_FLIPS) * norm / options.precision
        if shots > options.max_shots:
            raise PlpecError(
                f"A precision of {options.precision:g} in {shortened(name)} needs at least "
                f"{shots:.3g} shots even without noise, over the budget of {options.max_shots:,}. "
                "The precision is in the observable's own units: give a larger precision= or "
                "max_shots=, or scale the observable."
            )


def check_affordable(cancellation: Cancellation, shots: float, extrapolates: bool) -> None:
    options, gamma = cancellation.problem.options, cancellation.gammas.max()
    if options.precision is None or options.spends_cap or shots <= options.max_shots:
        return
    need = f"about {shots:.3g}" if shots < MOST_SHOTS or not extrapolates else "countless"
    how = "by extrapolation" if extrapolates else f"at γ = {gamma:.4g} (γ² = {gamma**2:.3g})"
    raise OverBudget(
        f"A precision of {options.precision:g} {how} needs {need} shots, over the budget of "
        f"{options.max_shots:,}. The options: a larger precision= or max_shots=; "
        f"{ways_out(options)}"
    )


def check_runnable(cancellation: Cancellation, size: Size) -> None:
    """Refuse a run that could not end, and warn of a useless one."""
    check_possible(size.total_shots, size.shots, len(cancellation.problem.circuit.qubits))
    gamma = cancellation.gammas.max()
    if gamma == math.inf:
        raise PlpecError("γ is over 10⁸⁶, so no run could give a value. Use a shallower circuit.")
    shots = max(size.bases, default=1) * size.shots
    if cancellation.problem.options.precision is None and gamma**2 > shots:
        warn(
            f"At γ = {gamma:.3g}, {shots:,} shots leave an error as large as any value. "
            "Give precision= to see what it would take."
        )
