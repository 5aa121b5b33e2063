"""A parametrised circuit at given values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats, Unitaries
from plpec.errors import PlpecError, listing
from plpec.ir.circuit import Circuit, tunables_of
from plpec.ir.tunable import Angle, Rotation, Tunable, evaluated, rotations

IMAGINARY_NOISE = 1e-12  # what rounding leaves of a real angle that was worked out as complex


def bound(circuit: Circuit, sets: Floats) -> list[Circuit]:
    """The circuit at each row of `sets`, (sets, parameters). Only its slots differ."""
    columns = dict(zip(circuit.parameters, np.asarray(sets, float).T, strict=True))
    column_of = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    slots = np.repeat(circuit.slots[None], len(sets), axis=0)
    for (time, qubit), gate in tunables_of(circuit).items():
        if not np.array_equal(circuit.slots[time, column_of[qubit]], gate.samples[0]):
            raise PlpecError(
                "The circuit's gates were changed apart from its parameters. Change it before "
                "as_circuit, or route it with Device.placed."
            )
        slots[:, time, column_of[qubit]] = _matrices(gate, columns, len(sets))
    return [replace(circuit, slots=each, parameters=(), _tunables={}) for each in slots]


def depends_on_parameters(circuit: Circuit) -> np.typing.NDArray[np.bool_]:
    """Whether each one-qubit gate may change with the values: (slots, qubits)."""
    depends = np.zeros(circuit.slots.shape[:2], bool)
    column_of = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    for time, qubit in tunables_of(circuit):
        depends[time, column_of[qubit]] = True
    return depends


def require_bound(circuit: Circuit, purpose: str) -> None:
    """Refuse to take a parametrised circuit's generic angles for real ones."""
    if circuit.parameters:
        raise PlpecError(
            f"The circuit has unbound parameters: {listing(circuit.parameters)}. "
            f"Bind them before {purpose}."
        )


def _matrices(gate: Tunable, columns: Mapping[str, Floats], count: int) -> Unitaries:
    product: Unitaries = np.eye(2, dtype=complex)
    for factor in gate.factors:
        if isinstance(factor, Rotation):
            product = rotations(factor.axis, _angles(factor.angle, columns, count)) @ product
        else:
            product = factor @ product
    return product


def _angles(angle: Angle, columns: Mapping[str, Floats], count: int) -> Floats:
    angles = evaluated(angle, columns, count)
    is_real = np.isfinite(angles) & (abs(angles.imag) < IMAGINARY_NOISE)
    if not is_real.all():
        row = is_real.argmin()
        values = listing(
            f"{name} = {column[row]:g}" for name, column in columns.items() if name in str(angle)
        )
        raise PlpecError(
            f"The angle {angle} is not a finite real number in set {row} of the parameters "
            f"({values}). Give values at which it is."
        )
    return angles.real
