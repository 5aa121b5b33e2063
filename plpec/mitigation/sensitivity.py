"""How the error of the learned rates reaches the values."""

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Sparse
from plpec.ir.pauli import Z
from plpec.mitigation.cancellation import Cancellation
from plpec.noise.generators import Generators

# The paths that the surrogate drops add far less to a value than their norm. As shares of it:
TYPICAL_MISS, LARGEST_MISS = 0.1, 0.5
TINY = 1e-30


def preparation_rows(cancellation: Cancellation) -> Sparse:
    """(terms, preparation's generators): 1 where a flip is in a term's readout calibration."""
    return cancellation.grouping.terms.as_letter(Z).anticommuting(cancellation.channels[0].paulis)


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
    """∂observables/∂λ for preparation and each distinct layer, were the noise cancelled in full."""
    coefficients = cancellation.grouping.coefficients
    by_rate = -(coefficients @ _slopes(cancellation, values)).toarray()
    ends = np.cumsum([len(channel.rates) for channel in _distinct(cancellation)])
    preparation, *layers = np.split(by_rate, ends[:-1], axis=1)
    calibrated = coefficients @ sparse.diags_array(values) @ preparation_rows(cancellation)
    return [preparation - 2 * calibrated.toarray(), *layers]


def model_deviations(cancellation: Cancellation, values: Floats) -> Floats:
    """(terms, replicas): how each term's value would move under each replica of the model."""
    if all(channel.deviations is None for channel in cancellation.channels):
        return np.zeros((len(values), 1))
    distinct = _distinct(cancellation)
    replicas = max(len(channel.replicas) for channel in distinct)
    preparation, *layers = (np.resize(c.replicas, (replicas, len(c.rates))) for c in distinct)
    cancelled = 1 - cancellation.gain  # the share of a layer's noise; preparation's is all of it
    deviations = np.hstack([preparation, *(cancelled * layer for layer in layers)]).T
    # Too high a rate is cancelled too much; in preparation, it is also taken out of the readout.
    through_circuit = -(_slopes(cancellation, values) @ deviations)
    through_readout = -2 * values[:, None] * (preparation_rows(cancellation) @ preparation.T)
    return np.asarray(through_circuit + through_readout)


def _distinct(cancellation: Cancellation) -> list[Generators]:
    """Preparation's noise, then that of each distinct layer."""
    return list(dict.fromkeys(cancellation.channels))


def _slopes(cancellation: Cancellation, values: Floats) -> Sparse:
    """∂⟨term⟩/∂λ for the rates of the distinct channels, summed over a layer's repeats."""
    response = cancellation.response
    # What the surrogate missed lies on paths of high weight, half of which a generator negates.
    # A Clifford circuit has one path, which every generator in its cone negates.
    missed = values - response.values
    if cancellation.circuit.is_clifford:
        missed = 2 * missed
    elif cancellation.gain == 0:  # the rest of the difference is shot noise
        most = _most_missed(cancellation)
        missed = missed.clip(-most, most)
    by_site = sparse.csr_array(
        response.changes - sparse.diags_array(missed) @ cancellation.light_cones
    )

    starts, total = {}, 0
    for channel in _distinct(cancellation):
        starts[channel] = total
        total += len(channel.rates)
    rate_of = np.concatenate([starts[c] + np.arange(len(c.rates)) for c in cancellation.channels])
    entries = by_site.data, rate_of[by_site.indices], by_site.indptr
    with_repeats = sparse.csr_array(entries, shape=(len(values), total))
    # A product adds up the repeated entries faster than sum_duplicates, which sorts them.
    return sparse.csr_array(with_repeats @ sparse.eye_array(total))
