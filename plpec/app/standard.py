"""Standard circuits, noise to plant under them, and their exact values. None needs an SDK."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from plpec.errors import PlpecError
from plpec.ir import gates
from plpec.ir.builder import Builder
from plpec.ir.circuit import Circuit, actions_of, edges_of, rotations_of
from plpec.ir.observable import Grouping
from plpec.ir.pauli import MATRICES, Array, X, Z, spell
from plpec.learning.bases import closed, terms_on
from plpec.mitigation.surrogate import respond
from plpec.noise.generators import Generators
from plpec.public.channel import channel_of
from plpec.public.model import NoiseModel
from plpec.workflows.observables import rows_for

MAX_EXACT = 22


def rotation(axis: int, angle: float) -> Array:
    return np.asarray(np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * MATRICES[axis])


def ising(
    qubits: int, steps: int, coupling: float = 0.15, field: float = 1, dt: float = 0.25
) -> Circuit:
    """The paper's Trotter circuit for H = −J Σ Z Z + h Σ X."""
    builder = Builder(range(qubits))
    for _ in range(steps):
        builder.add([(rotation(X, 2 * field * dt), qubit) for qubit in range(qubits)])
        for a, b in itertools.pairwise(range(qubits)):
            builder.add([("cx", a, b), (rotation(Z, -2 * coupling * dt), b), ("cx", a, b)])
    return builder.build()


def ghz(qubits: int) -> Circuit:
    builder = Builder(range(qubits))
    builder.add([(gates.FROM_Z[X], 0)])
    for a, b in itertools.pairwise(range(qubits)):
        builder.add([("cx", a, b)])
    return builder.build()


def random_clifford(qubits: int, depth: int, rng: np.random.Generator) -> tuple[Circuit, str]:
    """Brickwork of cz gates, and a Pauli whose value is ±1."""
    builder = Builder(range(qubits))
    for time in range(depth):
        builder.add([(gates.FROM_Z[rng.integers(X, Z + 1)], qubit) for qubit in range(qubits)])
        for a in range(time % 2, qubits - 1, 2):
            builder.add([("cz", a, a + 1)])
    circuit = builder.build()
    letters = Z * (np.arange(qubits) == 0).astype(np.uint8)
    for time, images in enumerate(gates.local_action(rotations_of(circuit))[0]):
        letters = images[np.arange(qubits), letters]
        if time < len(circuit.layers):
            letters = actions_of(circuit)[time].dense(letters)
    return circuit, spell(tuple((q, int(s)) for q, s in enumerate(letters) if s))


def typical_noise(
    circuits: Sequence[Circuit], gamma: float, rng: np.random.Generator
) -> NoiseModel:
    """Unequal two-local rates with this γ a layer per four qubits, and errors at both ends."""
    layers = dict.fromkeys(layer for circuit in circuits for layer in circuit.unique_layers)
    qubits = sorted({qubit for circuit in circuits for qubit in circuit.qubits})
    terms = terms_on(closed([*zip(qubits), *edges_of(layers)]))
    total = np.log(gamma) / 2 * len(qubits) / 4

    def flips(mean: float) -> dict[str, float]:
        return {f"X{qubit}": mean * rng.uniform(0.5, 1.5) for qubit in qubits}

    channels = {
        layer: channel_of(Generators(terms, total * rng.dirichlet(np.ones(len(terms)))))
        for layer in layers
    }
    return NoiseModel(channels, flips(0.003), flips(0.02))


def exact_values(circuit: Circuit, observables: object) -> Array:
    (rows,) = rows_for(observables, [circuit])
    measurement = Grouping.of(rows.observables, circuit)
    if circuit.is_clifford:  # one Pauli path for each term, so nothing is truncated
        values = respond(
            circuit, measurement.terms, [Generators.summed()] * len(circuit.slots), 10**18
        ).values
    else:
        state = _state(circuit)
        values = np.array(
            [
                np.vdot(state, _applied(state, ((MATRICES[s], (q,)) for q, s in term))).real
                for term in measurement.terms
            ]
        )
    return np.asarray(measurement.coefficients @ values + measurement.offsets)


def _state(circuit: Circuit) -> Array:
    width = len(circuit.qubits)
    if width > MAX_EXACT:
        raise PlpecError(
            f"Exact values need a Clifford circuit, or at most {MAX_EXACT} qubits, not {width}."
        )
    state = np.eye(1, 2**width).reshape((2,) * width)
    for slot, layer in itertools.zip_longest(circuit.slots, circuit.layers):
        state = _applied(state, zip(slot, zip(range(width)), strict=True))
        for kind, *pair in layer.gates if layer else ():
            state = _applied(state, [(gates.unitary(kind), tuple(map(circuit.qubits.index, pair)))])
    return state


def _applied(state: Array, operators: Iterable[tuple[Array, tuple[int, ...]]]) -> Array:
    for matrix, axes in operators:
        front = np.moveaxis(state, axes, range(len(axes)))
        state = np.moveaxis(
            (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape), range(len(axes)), axes
        )
    return state
