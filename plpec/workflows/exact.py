"""Noiseless expectation values, to check estimates against."""

import itertools

import numpy as np

from plpec.arrays import Floats, Unitaries
from plpec.errors import PlpecError
from plpec.ir import gates
from plpec.ir.circuit import Circuit
from plpec.ir.grouping import Grouping
from plpec.ir.layer import cliffords_in
from plpec.ir.parameters import require_bound
from plpec.ir.pauli import MATRICES, Pauli, Paulis
from plpec.ir.projectors import WIDEST_IN_VERSION_2
from plpec.ir.unfolding import unfolded
from plpec.noise.generators import Generators
from plpec.noise.sites import Site
from plpec.paths.surrogate import respond
from plpec.workflows.observables import rows_for

MAX_EXACT = 22  # qubits, for a state vector of 64 MB
UNLIMITED_WORK = 10**18

State = np.typing.NDArray[np.inexact]
"""Amplitudes, with an axis of length 2 for each qubit."""


def rotation(axis: int, angle: float) -> Unitaries:
    """exp(−i angle P/2), for the Pauli P with the letter `axis`."""
    return np.asarray(np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * MATRICES[axis])


def exact_values(circuit: Circuit, observables: object) -> Floats:
    """The value of each observable after the ideal circuit."""
    require_bound(circuit, "asking for exact values")
    (rows,) = rows_for(observables, [circuit], WIDEST_IN_VERSION_2)
    grouping = Grouping.of(rows.observables, circuit)
    if grouping.is_projector.any():
        raise PlpecError(
            f"Exact values need given projectors on up to {WIDEST_IN_VERSION_2} qubits."
        )
    circuit = unfolded(circuit)
    if circuit.is_clifford:
        term_values = clifford_values(circuit, grouping.terms)
    else:
        state = _final_state(circuit)
        term_values = np.array([_expectation(state, term) for term in grouping.terms])
    return np.asarray(grouping.coefficients @ term_values + grouping.offsets)


def clifford_values(circuit: Circuit, terms: Paulis) -> Floats:
    """Each term follows a single Pauli path, so the surrogate is exact at any width."""
    circuit = unfolded(circuit)
    no_noise = [Site.of(Generators.summed())] * len(circuit.slots)
    return respond(circuit, terms, no_noise, UNLIMITED_WORK).values


def _final_state(circuit: Circuit) -> State:
    width = len(circuit.qubits)
    if width > MAX_EXACT:
        raise PlpecError(
            f"Exact values need a Clifford circuit, or at most {MAX_EXACT} qubits, not {width}."
        )
    state: State = np.zeros((2,) * width)
    state[(0,) * width] = 1
    for slot, layer in itertools.zip_longest(circuit.slots, circuit.layers):
        for column, unitary in enumerate(slot):
            state = _applied(unitary, (column,), state)
        if layer is not None:  # no layer follows the last slot
            for kind, a, b in cliffords_in(layer):
                columns = circuit.qubits.index(a), circuit.qubits.index(b)
                state = _applied(gates.unitary(kind), columns, state)
    return state


def _expectation(state: State, term: Pauli) -> float:
    """⟨ψ|P|ψ⟩"""
    image = state
    for column, letter in term:
        image = _applied(MATRICES[letter], (column,), image)
    return float(np.vdot(state, image).real)


def _applied(matrix: Unitaries, columns: tuple[int, ...], state: State) -> State:
    front = range(len(columns))
    moved = np.moveaxis(state, columns, front)
    product = matrix @ moved.reshape(len(matrix), -1)
    return np.moveaxis(product.reshape(moved.shape), front, columns)
