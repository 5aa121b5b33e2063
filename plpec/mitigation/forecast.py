"""The size of a run from the model alone, and the refusal of one that cannot be had."""

import math

import numpy as np

from plpec.errors import PlpecError, warn
from plpec.execution.batch import check_possible
from plpec.ir.pauli import Z
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.options import SHOTS
from plpec.mitigation.size import FEWEST, Size
from plpec.noise.generators import Generators

SIGN_NOISE_LEFT = 0.005  # the share of γ² − 1 that control variates typically leave
LARGEST_READOUT_RATE = 50  # past this no signal is left, and the exponential would overflow
MOST_INSTANCES = 1e290  # so that a hopeless forecast is still a number


def forecast_instances(cancellation: Cancellation) -> int:
    """For each basis. Shot noise is γ²/shots; signs add γ² − 1, unless variates remove it."""
    options, grouping = cancellation.options, cancellation.grouping
    if options.precision is None:
        assert options.instances is not None
        return options.instances
    shots = options.shots or SHOTS
    squares = cancellation.term_gammas**2
    signs_left = 1 if cancellation.cones is None else SIGN_NOISE_LEFT
    readout = cancellation.noise.readout or Generators.summed()
    flips = readout.restricted(cancellation.circuit.qubits)
    readout_rates = np.asarray(
        grouping.terms.as_letter(Z).anticommuting(flips.paulis) @ flips.rates
    )
    magnified = np.exp(4 * readout_rates.clip(0, LARGEST_READOUT_RATE))  # by dividing readout out
    sampling = magnified * (squares / shots + signs_left * (squares - 1))
    calibration = (magnified - 1) / shots
    variances = grouping.coefficients.power(2) @ (sampling + calibration)
    return max(FEWEST, math.ceil(min(variances.max() / options.precision**2, MOST_INSTANCES)))


def forecast_size(cancellation: Cancellation) -> Size:
    bases, shots = len(cancellation.grouping.bases), cancellation.options.shots or SHOTS
    return Size.even(bases, forecast_instances(cancellation), shots)


def check_affordable(cancellation: Cancellation, shots: float) -> None:
    options, gamma = cancellation.options, cancellation.gammas.max()
    if options.precision is not None and shots > options.max_shots:
        raise PlpecError(
            f"A precision of {options.precision:g} at γ = {gamma:.4g} (γ² = {gamma**2:.3g}) "
            f"needs about {shots:.3g} shots, over the budget of {options.max_shots:,}. "
            "The options: a larger precision= or max_shots=; bias=, for a lower γ at a bounded "
            "bias; gain=(1, 1.5, 2), for zero-noise extrapolation, which is biased; or a "
            "shallower circuit."
        )


def check_runnable(cancellation: Cancellation, size: Size) -> None:
    """Refuse a run that is over its budget or could not end, and warn of a useless one."""
    check_affordable(cancellation, size.total_shots)
    check_possible(size.total_shots, size.shots, len(cancellation.circuit.qubits))
    gamma = cancellation.gammas.max()
    if gamma == math.inf:
        raise PlpecError("γ is over 10⁸⁶, so no run could give a value. Use a shallower circuit.")
    shots = max(size.bases, default=1) * size.shots
    if gamma**2 > shots:
        warn(
            f"At γ = {gamma:.3g}, {shots:,} shots leave an error as large as any value. "
            "Give precision= to see what it would take."
        )
