"""The choice of gauge."""

from plpec.files.circuits import as_circuit
from plpec.noise import gauge
from plpec.public.model import NoiseModel, model_of, noise_of


def cheapest_gauge(noise: NoiseModel, circuit: object) -> NoiseModel:
    """The model that predicts the same data as `noise` and has the lowest γ for `circuit`.

    It minimises Σ uses × max(λ + Gη, 0) over the gauge η, a linear programme. `plan` and
    `mitigate` do this themselves, except with the plain estimator.

    >>> cheapest_gauge(NoiseModel({}, preparation={"X0": 0.01}), "H 0\\n").readout.rates
    {'X0': 0.01}
    """
    return model_of(gauge.cheapest_gauge(noise_of(noise), as_circuit(circuit)))
