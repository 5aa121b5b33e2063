"""How the error of the learned rates reaches the values."""

import weakref
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.common import Common
from plpec.noise.sites import Turns

# The paths that the surrogate drops add far less to a value than their norm. As shares of it:
TYPICAL_MISS, LARGEST_MISS = 0.1, 0.5
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class _Replicas:
    """What the model's replicas do at any angles."""

    of_rates: Floats  # (rates of the distinct channels, replicas): how much more is cancelled
    in_cones: Floats  # (terms, replicas): their sum over each term's light cone
    in_calibration: Floats  # likewise, over the preparation flips in its readout calibration


_REPLICAS: weakref.WeakKeyDictionary[Common, _Replicas] = weakref.WeakKeyDictionary()


def with_model_error(cancellation: Cancellation, values: Floats) -> tuple[Floats, Floats]:
    """The terms' values, and their (terms, replicas) deviations under the model's replicas.

    The mean deviation of a small learning run is its shift, which is taken off here. That is exact
    to first order, and for a value that the rates only scale, to all orders.
    """
    deviations = model_deviations(cancellation, values)
    if not cancellation.noise.provenance.has_shift:
        return values, deviations
    shift = deviations.mean(1)
    relative = shift * values / (values**2 + shift**2 + TINY)  # fades where the value is near zero
    corrected = values - shift + values * (np.expm1(-relative) + relative)
    return corrected, deviations - shift[:, None]


def likely_values(cancellation: Cancellation) -> Floats:
    """For sizing before any shot: the surrogate's, with something for the paths that it dropped."""
    response = cancellation.response
    return response.values + TYPICAL_MISS * response.dropped


def plausible_values(cancellation: Cancellation, piloted: Floats) -> Floats:
    """For sizing: a pilot's values, kept within what the surrogate may have missed.

    A pilot is small and drawn from a rough model, and a value too high inflates the model's error.
    """
    if cancellation.gain != 0:
        return piloted.clip(-1, 1)
    guess, most = cancellation.response.values, _most_missed(cancellation)
    return piloted.clip(guess - most, guess + most).clip(-1, 1)


def _most_missed(cancellation: Cancellation) -> Floats:
    dropped = cancellation.response.dropped
    return np.where(np.equal(dropped, 1), 1, LARGEST_MISS * dropped)


def gradients(cancellation: Cancellation, values: Floats) -> list[Floats]:
    """∂observables/∂λ for each of the distinct channels, were the noise cancelled in full."""
    coefficients, common = cancellation.grouping.coefficients, cancellation.common
    missed = sparse.diags_array(_missed(cancellation, values)) @ cancellation.light_cones
    slopes = (cancellation.response.changes - missed) @ common.repeats
    by_rate = -(coefficients @ slopes).toarray()
    ends = np.cumsum([len(channel.rates) for channel in common.distinct])
    preparation, *layers = np.split(by_rate, ends[:-1], axis=1)
    calibrated = coefficients @ sparse.diags_array(values) @ common.preparation_rows
    return [preparation - 2 * calibrated.toarray(), *layers]


def model_deviations(cancellation: Cancellation, values: Floats) -> Floats:
    """(terms, replicas): how each term's value would move under each replica of the model."""
    common = cancellation.common
    if all(channel.deviations is None for channel in common.distinct):
        return np.zeros((len(values), 1))
    if common not in _REPLICAS:
        _REPLICAS[common] = _replicas(cancellation)
    replicas = _REPLICAS[common]
    # Too high a rate is cancelled too much; in preparation, it is also taken out of the readout.
    on_followed_paths = -(cancellation.response.changes @ common.repeats @ replicas.of_rates)
    on_missed_paths = _missed(cancellation, values)[:, None] * replicas.in_cones
    through_readout = -2 * values[:, None] * replicas.in_calibration
    return np.asarray(on_followed_paths + on_missed_paths + through_readout)


def _replicas(cancellation: Cancellation) -> _Replicas:
    common = cancellation.common
    count = max(len(channel.replicas) for channel in common.distinct)
    preparation, *layers = (np.resize(c.replicas, (count, len(c.rates))) for c in common.distinct)
    cancelled = 1 - cancellation.gain  # of a layer's noise; preparation and angles count in full
    shares = (1 if isinstance(channel, Turns) else cancelled for channel in common.distinct[1:])
    deviations = np.hstack([preparation, *map(np.multiply, shares, layers)])
    of_rates = np.ascontiguousarray(deviations.T, float)
    return _Replicas(
        of_rates,
        in_cones=np.asarray(cancellation.light_cones @ common.repeats @ of_rates),
        in_calibration=np.asarray(common.preparation_rows @ preparation.T),
    )


def _missed(cancellation: Cancellation, values: Floats) -> Floats:
    """For each term, what any generator in its cone takes off, beyond the surrogate's change.

    What the surrogate missed lies on paths of high weight, half of which a generator negates.
    A Clifford circuit has one path, which every generator in its cone negates.
    """
    missed = values - cancellation.response.values
    if cancellation.circuit.is_clifford:
        # A point's cones are too wide for this, so there it serves only terms without a guess.
        applies = cancellation.has_own_cones | np.equal(cancellation.response.dropped, 1)
        return np.where(applies, 2 * missed, 0 if cancellation.gain == 0 else missed)
    if cancellation.gain == 0:  # the rest of the difference is shot noise
        most = _most_missed(cancellation)
        return missed.clip(-most, most)
    return missed
