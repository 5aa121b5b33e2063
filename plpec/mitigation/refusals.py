"""The refusal of a run that cannot be had."""

import math

from plpec.errors import PlpecError, warn
from plpec.execution.batch import check_possible
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.size import Size

WAYS_OUT = (
    "bias=, for a lower γ at a bounded bias; gain=(1, 1.5, 2), for zero-noise extrapolation, which "
    "is biased; or a shallower circuit."
)


def check_affordable(cancellation: Cancellation, shots: float) -> None:
    options, gamma = cancellation.options, cancellation.gammas.max()
    if options.precision is not None and shots > options.max_shots:
        raise PlpecError(
            f"A precision of {options.precision:g} at γ = {gamma:.4g} (γ² = {gamma**2:.3g}) "
            f"needs about {shots:.3g} shots, over the budget of {options.max_shots:,}. "
            f"The options: a larger precision= or max_shots=; {WAYS_OUT}"
        )


def check_runnable(cancellation: Cancellation, size: Size) -> None:
    """Refuse a run that could not end, and warn of a useless one."""
    check_possible(size.total_shots, size.shots, len(cancellation.circuit.qubits))
    gamma = cancellation.gammas.max()
    if gamma == math.inf:
        raise PlpecError("γ is over 10⁸⁶, so no run could give a value. Use a shallower circuit.")
    shots = max(size.bases, default=1) * size.shots
    if cancellation.options.precision is None and gamma**2 > shots:
        warn(
            f"At γ = {gamma:.3g}, {shots:,} shots leave an error as large as any value. "
            "Give precision= to see what it would take."
        )
