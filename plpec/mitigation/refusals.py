"""The refusal of a run that cannot be had."""

import math

from plpec.errors import PlpecError, shortened, warn
from plpec.execution.batch import check_possible
from plpec.ir.observable import Rows
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.options import Options
from plpec.mitigation.size import Size
from plpec.mitigation.tally import UNSEEN_FLIPS

WAYS_OUT = (
    "bias=, for a lower γ at a bounded bias; gain=(1, 1.5, 2), for zero-noise extrapolation, which "
    "is biased; or a shallower circuit."
)


def check_resolvable(rows: Rows, options: Options) -> None:
    """Refuse a precision that not even a perfect device could show within the budget.

    One flipped outcome in N shots moves a term by 2/N, and an error bar allows for a few.
    """
    if options.precision is None:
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


def check_affordable(cancellation: Cancellation, shots: float) -> None:
    options, gamma = cancellation.problem.options, cancellation.gammas.max()
    if options.precision is not None and shots > options.max_shots:
        raise PlpecError(
            f"A precision of {options.precision:g} at γ = {gamma:.4g} (γ² = {gamma**2:.3g}) "
            f"needs about {shots:.3g} shots, over the budget of {options.max_shots:,}. "
            f"The options: a larger precision= or max_shots=; {WAYS_OUT}"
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
