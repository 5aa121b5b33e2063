"""What a QNode returns, as plpec's observables."""

import itertools
from typing import Any

import numpy as np
from pennylane.measurements import ExpectationMP, ProbabilityMP, VarianceMP
from scipy.linalg import hadamard

from plpec import PlpecError
from plpec.extend import Operator, Term
from plpec_pennylane.conditions import truth_table
from plpec_pennylane.frontend import Program
from plpec_pennylane.operators import read_observable
from plpec_pennylane.wires import name_of

MAX_PROBS_WIRES = 10  # each probability is an observable of its own
MAX_OUTCOMES = 10  # a function of these many measurements has up to 1,024 terms


def observables_of(measurement: Any, program: Program) -> list[Operator | str]:
    """One for an expval, and one for each entry of probs."""
    if isinstance(measurement, ExpectationMP):
        if measurement.mv is None:
            return [read_observable(measurement)]
        return [_in_bits(measurement.mv, program)]
    if isinstance(measurement, ProbabilityMP):
        if measurement.obs is None and measurement.mv is None:
            return _projectors(list(map(name_of, measurement.wires)))
        cause = "plpec reads probs on wires only. Return the expval of each projector"
    elif isinstance(measurement, VarianceMP):
        cause = "a variance is not linear in the state. Return expval(O @ O) and expval(O)"
    else:
        cause = (
            "cancelling noise gives expectation values, not samples or states. "
            "Return qml.expval or qml.probs"
        )
    raise PlpecError(f"Cannot mitigate {measurement}: {cause}.")


def _projectors(names: list[str]) -> list[Operator | str]:
    if len(names) > MAX_PROBS_WIRES:
        raise PlpecError(
            f"qml.probs is on {len(names)} wires, and the limit is {MAX_PROBS_WIRES}. "
            "Return the expval of a qml.Projector for each bit string that you need."
        )
    strings = map("".join, itertools.product("01", repeat=len(names)))
    return [Operator((Term.from_letters(string, names),)) for string in strings]


def _in_bits(value: Any, program: Program) -> str:
    """A function of mid-circuit outcomes as a sum of their parities, such as "0.5 - 0.5 C0"."""
    bits = [f"C{program.bit_of(each)}" for each in value.measurements]
    if len(bits) > MAX_OUTCOMES:
        raise PlpecError(
            f"An expval reads {len(bits)} mid-circuit measurements, and the limit is "
            f"{MAX_OUTCOMES}. Divide it into several."
        )
    table = np.ravel(truth_table(value))
    weights = hadamard(len(table)) @ table / len(table)
    subsets = itertools.product((False, True), repeat=len(bits))
    return " ".join(
        " ".join([f"{weight:+.17g}", *itertools.compress(bits, subset)])
        for weight, subset in zip(weights, subsets, strict=True)
    )
