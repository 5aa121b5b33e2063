"""Three uses of dynamic circuits, and an Aer noise model with a device's faults for them."""

from typing import NamedTuple

import numpy as np
from dynamic_reference import built, reference_values
from qiskit_aer import AerSimulator, noise

import plpec

T1, T2, MEASUREMENT = 60, 50, 2  # in µs


class Case(NamedTuple):
    width: int
    program: list
    terms: list


CASES = {
    "Teleportation": Case(
        3,
        [
            *[("ry", 0, 1.1), ("rx", 0, 0.7), ("h", 1), ("cx", 1, 2), ("cx", 0, 1), ("h", 0)],
            *[("measure", 0, 0), ("measure", 1, 1), ("if", "X", 2, [1], 1), ("if", "Z", 2, [0], 1)],
        ],
        ["X2", "Y2", "Z2"],
    ),
    "A long-range CNOT": Case(
        4,
        [
            *[("ry", 0, 1.2), ("h", 1), ("cx", 1, 2), ("cx", 0, 1), ("cx", 2, 3), ("h", 2)],
            *[("measure", 1, 0), ("measure", 2, 1), ("if", "X", 3, [0], 1), ("if", "Z", 0, [1], 1)],
        ],
        ["X0 X3", "Y0 Y3", "Z0 Z3"],
    ),
    "Qubit reuse": Case(
        2,
        [
            *[("ry", 0, 1.2), ("cx", 0, 1), ("measure", 1, 0), ("reset", 1)],
            *[("ry", 1, 0.4), ("cx", 0, 1)],
        ],
        ["C0 Z0", "C0 Z1", "Z0 Z1"],
    ),
}


def faulty_simulator(width):
    """Asymmetric readout, relaxation while measuring, a faulty reset, and errors of gates."""
    model = noise.NoiseModel()
    for qubit in range(width):
        up, down = 0.008 + 0.002 * qubit, 0.035 - 0.003 * qubit
        model.add_readout_error(noise.ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    model.add_all_qubit_quantum_error(
        noise.thermal_relaxation_error(T1, T2, MEASUREMENT), "measure"
    )
    model.add_all_qubit_quantum_error(noise.reset_error(0, 0.03), "reset")
    model.add_all_qubit_quantum_error(noise.depolarizing_error(3e-4, 1), ["sx", "x"])
    damping = noise.amplitude_damping_error(0.004)
    model.add_all_qubit_quantum_error(
        noise.depolarizing_error(0.01, 2).compose(damping.tensor(damping)), "cx"
    )
    return AerSimulator(noise_model=model)


class Deviations(NamedTuple):
    """From the noise-free values."""

    mitigated: np.ndarray
    unmitigated: np.ndarray
    errors: np.ndarray
    shots: int


def deviations(name, precision, seed):
    width, program, terms = CASES[name]
    backend = plpec.as_backend(
        faulty_simulator(width), edges=[(q, q + 1) for q in range(width - 1)]
    )
    result = plpec.mitigate(built(program, width), terms, backend, precision=precision, seed=seed)
    ideal = reference_values(program, terms, width)
    return Deviations(
        result.values - ideal, result.unmitigated - ideal, result.errors, result.shots
    )
