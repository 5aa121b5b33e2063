"""Formulas as functions: the paper's bounds, few-qubit channels, and an extrapolation."""

from plpec.theory.bounds import (
    c_epsilon,
    depolarising,
    error_bound,
    gamma_bar,
    sample_complexity,
    tau,
    variance,
)
from plpec.theory.conversions import (
    expanded_gamma,
    fidelities,
    from_fidelities,
    from_probabilities,
    probabilities,
)
from plpec.theory.extrapolation import extrapolate
from plpec.theory.gauge import cheapest_gauge

__all__ = [
    "c_epsilon",
    "cheapest_gauge",
    "depolarising",
    "error_bound",
    "expanded_gamma",
    "extrapolate",
    "fidelities",
    "from_fidelities",
    "from_probabilities",
    "gamma_bar",
    "probabilities",
    "sample_complexity",
    "tau",
    "variance",
]
