"""Standard circuits, and noise to plant under them. None needs an SDK."""

import itertools
from collections.abc import Sequence

import numpy as np

from plpec.compile.builder import Builder
from plpec.ir import gates
from plpec.ir.circuit import Circuit, actions_of, edges_of, rotations_of
from plpec.ir.pauli import X, Z, spell
from plpec.learning.bases import closed, terms_on
from plpec.noise.generators import Generators
from plpec.public.channel import channel_of
from plpec.public.model import NoiseModel
from plpec.workflows.exact import rotation

# Mean bit-flip rates, like those of a superconducting device
PREPARATION_RATE = 0.003
READOUT_RATE = 0.02
TYPICAL_GAMMA = 1.03  # of one layer on four qubits, as in the paper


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
    # Z on qubit 0 stabilises the initial state, so its image stabilises the final one.
    letters = np.zeros(qubits, np.uint8)
    letters[0] = Z
    for time, images in enumerate(gates.local_action(rotations_of(circuit))[0]):
        letters = images[np.arange(qubits), letters]
        if time < len(circuit.layers):
            letters = actions_of(circuit)[time].dense(letters)
    stabiliser = tuple((int(qubit), int(letters[qubit])) for qubit in np.flatnonzero(letters))
    return circuit, spell(stabiliser)


def typical_noise(
    circuits: Sequence[Circuit], gamma: float, rng: np.random.Generator
) -> NoiseModel:
    """Unequal two-local rates with this γ a layer per four qubits, plus SPAM errors."""
    layers = dict.fromkeys(layer for circuit in circuits for layer in circuit.unique_layers)
    qubits = sorted({qubit for circuit in circuits for qubit in circuit.qubits})
    terms = terms_on(closed([*((qubit,) for qubit in qubits), *edges_of(layers)]))
    total_rate = np.log(gamma) / 2 * len(qubits) / 4  # γ = exp(2 Σ λ)

    def flips(mean: float) -> dict[str, float]:
        return {f"X{qubit}": mean * rng.uniform(0.5, 1.5) for qubit in qubits}

    channels = {
        layer: channel_of(Generators(terms, total_rate * rng.dirichlet(np.ones(len(terms)))))
        for layer in layers
    }
    return NoiseModel(channels, flips(PREPARATION_RATE), flips(READOUT_RATE))
