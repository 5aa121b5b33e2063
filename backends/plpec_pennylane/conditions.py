"""`qml.cond` as Paulis conditioned on a parity."""

from typing import Any, NamedTuple

import numpy as np

from plpec.extend import Floats, cannot_mitigate
from plpec_pennylane.operators import MAX_MATRIX_WIRES, in_paulis
from plpec_pennylane.wires import Wire

MAX_OUTCOMES = 14  # PennyLane keeps a condition as a function, which is tried on every input
ROUNDING = 1e-9


class Parity(NamedTuple):
    measurements: list[Any]
    is_inverted: bool


def truth_table(value: Any) -> Floats:
    """A `MeasurementValue` at all outcomes, with an axis for each of its measurements."""
    count = len(value.measurements)
    if count > MAX_OUTCOMES:
        raise cannot_mitigate(
            f"a function of {count} measurements", f"at most {MAX_OUTCOMES} can be read together"
        )
    return np.array([result for _, result in value.items()], float).reshape((2,) * count)


def parity_of(conditional: Any) -> Parity:
    holds = truth_table(conditional.meas_val) != 0
    read = []
    for axis, measurement in enumerate(conditional.meas_val.measurements):
        flips = holds != np.flip(holds, axis)
        if flips.all():
            read.append(measurement)
        elif flips.any():
            raise cannot_mitigate(
                f"the qml.cond of {conditional.base}",
                "its condition is not a parity, such as m0 ^ m1",
            )
    return Parity(read, bool(holds.flat[0]))


def paulis_of(conditional: Any) -> dict[Wire, str]:
    """The letter on each wire, if the gate is a product of Paulis up to a phase."""
    gate = conditional.base
    if gate.pauli_rep is not None or (gate.has_matrix and len(gate.wires) <= MAX_MATRIX_WIRES):
        sizes = {word: abs(c) for word, c in in_paulis(gate).items() if abs(c) > ROUNDING}
        if len(sizes) == 1 and np.isclose(max(sizes.values()), 1):
            return dict(*sizes)
    raise cannot_mitigate(f"the qml.cond of {gate}", "that is not a Pauli gate")
