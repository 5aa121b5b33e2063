"""Conversions between the rates, fidelities and Pauli probabilities of few-qubit channels."""

import math
from collections.abc import Mapping

import numpy as np

from plpec.arrays import Floats
from plpec.errors import PlpecError, real
from plpec.ir.pauli import Paulis, parse
from plpec.noise import small
from plpec.noise.generators import Generators
from plpec.public.channel import ByPauli, Channel, channel_of, generators_of

IDENTITY = 0  # its index among all the Paulis on some qubits


def fidelities(channel: Channel) -> Mapping[str, float]:
    """f_a = exp(−2 Σ_k λ_k ⟨a,k⟩) for all 4ⁿ Paulis on the channel's qubits.

    >>> round(fidelities(Channel({"X0": 0.1}))["Z0"], 6)
    0.818731
    """
    paulis, rates = _in_full(channel)
    return ByPauli(paulis, np.exp(small.log_fidelities(rates)))


def probabilities(channel: Channel) -> Mapping[str, float]:
    """c_b = 4⁻ⁿ Σ_a (−1)^⟨a,b⟩ f_a, such that Λ(ρ) = Σ_b c_b P_b ρ P_b.

    For `channel.inverse()` these are the dense quasi-probabilities, with γ = Σ_b |c_b|.

    >>> round(probabilities(Channel({"X0": 0.1}).inverse())["X0"], 6)
    -0.110701
    """
    paulis, rates = _in_full(channel)
    return ByPauli(paulis, small.to_probabilities(rates))


def from_fidelities(fidelities: Mapping[str, float]) -> Channel:
    """λ_k = 4⁻ⁿ Σ_a (−1)^⟨a,k⟩ log f_a, from the fidelities of all Paulis on some qubits.

    >>> round(from_fidelities({"X0": 1, "Y0": 0.818731, "Z0": 0.818731}).rates["X0"], 6)
    0.1
    """
    paulis, values = _vector(fidelities, math.nan)
    values[IDENTITY] = 1
    return _from_vector(paulis, values)


def from_probabilities(probabilities: Mapping[str, float]) -> Channel:
    """The channel Σ_b c_b P_b ρ P_b. Paulis left out have c = 0, and the identity has the rest.

    >>> round(from_probabilities({"X0": 0.090635}).rates["X0"], 6)
    0.1
    """
    paulis, values = _vector(probabilities, 0)
    if values[IDENTITY] and not math.isclose(values.sum(), 1, abs_tol=1e-6):
        raise PlpecError(f"The probabilities sum to {values.sum():g}. Make that 1, or leave out I.")
    values[IDENTITY] = 1 - values[1:].sum()
    return _from_vector(paulis, small.walsh_hadamard(values))


def expanded_gamma(channel: Channel) -> float:
    """γ = Π_g Σ_b |c_b|, when the terms on each edge g are expanded into one channel and inverted.

    This is the sampling overhead of `estimator="expanded"`.

    >>> channel = Channel({"X0": 0.1, "Y0": 0.1, "Z0": 0.1})
    >>> round(expanded_gamma(channel), 3), round(channel.gamma, 3)
    (1.738, 1.822)
    """
    groups = map(channel_of, small.grouped(generators_of(channel.inverse())).values())
    return math.prod(sum(map(abs, probabilities(group).values())) for group in groups)


def _in_full(channel: Channel) -> tuple[Paulis, Floats]:
    qubits = channel.qubits or (0,)
    return small.all_paulis(qubits), small.as_vector(generators_of(channel), qubits)


def _vector(values: Mapping[str, float], default: float) -> tuple[Paulis, Floats]:
    given = {parse(key): real(f"The value for {key}", value) for key, value in values.items()}
    paulis = small.all_paulis(sorted({qubit for term in given for qubit, _ in term}) or [0])
    return paulis, np.array([given.get(term, default) for term in paulis], float)


def _from_vector(paulis: Paulis, fidelities: Floats) -> Channel:
    if not (fidelities > 0).all():
        raise PlpecError("Rates exist only if every Pauli on these qubits has a fidelity above 0.")
    rates = small.walsh_hadamard(np.log(fidelities)) / len(fidelities)
    return channel_of(Generators(paulis[1:].tidied(), rates[1:]))
