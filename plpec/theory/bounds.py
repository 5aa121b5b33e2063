"""The paper's sample complexities, error bounds and scaling laws."""

import math
from collections.abc import Sequence

import numpy as np

from plpec.errors import PlpecError, real, whole
from plpec.files.circuits import as_circuit
from plpec.ir.layer import Layer, pairs_in
from plpec.ir.pauli import Paulis, parse
from plpec.noise.generators import Generators
from plpec.noise.small import all_paulis
from plpec.public.channel import Channel, channel_of
from plpec.public.model import NoiseModel

RANK_TOLERANCE = 1e-9  # a smaller singular value is 0 up to rounding
LARGEST_EXPONENT = 700  # exp overflows soon after


def _between(name: str, value: float, top: float) -> float:
    if not 0 < real(name, value) < top:
        raise PlpecError(f"{name} must lie between 0 and {top}, not {value}.")
    return value


def sample_complexity(epsilon: float, delta: float, fidelities: int, max_depth: int = 2) -> int:
    """The instances per basis that put all |B| `fidelities` within ε with probability 1 − δ.

    N = ⌈2 log(2|B|t/δ)/ε²⌉, where t = ⌈log₂ max_depth⌉ counts the trials of a search for depth.

    >>> sample_complexity(0.01, 0.05, 39)
    147049
    """
    trials = math.ceil(math.log2(whole("max_depth", max_depth, 2)))
    tests = whole("fidelities", fidelities, 1) * trials
    delta = _between("delta", delta, 1)
    epsilon = _between("epsilon", epsilon, 1)
    return math.ceil(2 * math.log(2 * tests / delta) / epsilon**2)


def c_epsilon(epsilon: float) -> float:
    """C_ε = (1 + 4ε)/(1 − 4ε). Every learned fidelity, and γ, is within a factor C_ε^τ.

    >>> round(c_epsilon(0.05), 6)
    1.5
    """
    return (1 + 4 * epsilon) / (1 - 4 * _between("epsilon", epsilon, 0.25))


def tau(terms: Sequence[str], depth: int, measured: Sequence[str] | None = None) -> float:
    """τ = √(|K||B|)/(σ_min(M(B, K)) × depth), for model `terms` K and `measured` Paulis B (or K).

    It takes a dense singular value decomposition, so it suits up to a few thousand terms.

    >>> round(tau(["X0", "Y0", "Z0"], depth=6), 6)
    0.5
    """
    model = Paulis.of(map(parse, terms))
    rows = Paulis.of(map(parse, measured or terms))
    singular_values = np.linalg.svd(rows.anticommuting(model).toarray(), compute_uv=False)
    if not 0 < len(model) <= len(singular_values) or singular_values.min() < RANK_TOLERANCE:
        raise PlpecError("M(B, K) lacks full column rank. Measure more Paulis, such as all of K.")
    sigma_min = float(singular_values.min())
    return math.sqrt(len(model) * len(rows)) / (sigma_min * whole("depth", depth, 1))


def error_bound(
    *, epsilon: float, tau: float, layers: int, gamma: float, instances: int, delta: float
) -> float:
    """With probability 1 − δ, |⟨A⟩ − ⟨Â⟩| ≤ C_ε^(lτ) − 1 + γ √(2 log(2/δ)/N), for ‖A‖ ≤ 1.

    >>> round(error_bound(epsilon=1e-4, tau=2, layers=10, gamma=2, instances=10**5, delta=0.05), 4)
    0.0333
    """
    exponent = whole("layers", layers) * real("tau", tau, 0) * math.log(c_epsilon(epsilon))
    hoeffding = 2 * math.log(2 / _between("delta", delta, 1)) / whole("instances", instances, 1)
    learning = math.expm1(exponent) if exponent < LARGEST_EXPONENT else math.inf
    return learning + real("gamma", gamma, 1) * math.sqrt(hoeffding)


def variance(gamma: float, value: float, instances: int) -> float:
    """(γ² − f²)/N: the variance of the plain estimate of a Pauli of value f.

    It assumes N instances of one shot each.

    >>> variance(3, 1, 100)
    0.08
    """
    gamma = real("gamma", gamma, 1)
    value = real("value", value)
    return (gamma**2 - value**2) / whole("instances", instances, 1)


def gamma_bar(circuit: object, noise: NoiseModel) -> float:
    """γ̄, such that the circuit's l layers on n qubits cost γ = γ̄^(nl).

    >>> cz = Layer([("cz", 0, 1)])
    >>> round(gamma_bar("CZ 0 1\\n", NoiseModel({cz: {"X0": 0.1}})), 6)
    1.105171
    """
    layered = as_circuit(circuit)
    total = sum(math.log(noise[layer].gamma) for layer in layered.layers)
    return math.exp(total / max(len(layered.qubits) * len(layered.layers), 1))


def depolarising(layer: Layer, fidelity: float) -> Channel:
    """Two-qubit depolarising noise on each of k gates: 15k rates of −log(f)/16, γ = f^(−15k/8).

    >>> round(depolarising(Layer([("cx", 0, 1)]), 0.99).fidelity("X0 Z1"), 6)
    0.99
    """
    if not 0 < real("fidelity", fidelity) <= 1:
        raise PlpecError(f"fidelity must be above 0 and at most 1, not {fidelity}.")
    terms = (term for a, b in pairs_in(layer) for term in all_paulis(sorted((a, b)))[1:])
    return channel_of(Generators.summed((term, -math.log(fidelity) / 16) for term in terms))
