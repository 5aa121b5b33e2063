"""PennyLane's own optimiser finds the energy of H₂ on a noisy device, with one line changed."""

import numpy as np
import pennylane as qml
from helpers import planted
from pennylane import numpy as pnp

import plpec
from plpec_pennylane import mitigated

BOND = 1.4  # bohr
TARGET = 3e-3  # hartree


def molecule():
    """The QNode of the energy, and the lowest eigenvalue."""
    positions = np.array([[0, 0, 0], [0, 0, BOND]])
    hamiltonian, width = qml.qchem.molecular_hamiltonian(qml.qchem.Molecule(["H", "H"], positions))

    @qml.qnode(qml.device("default.qubit", wires=width))
    def energy(angle):
        qml.BasisState(np.array([1, 1, 0, 0]), range(width))
        qml.DoubleExcitation(angle, range(width))
        return qml.expval(hamiltonian)

    return energy, np.linalg.eigvalsh(qml.matrix(hamiltonian))[0]


def noisy_device(energy):
    circuit = plpec.as_circuit(qml.workflow.construct_tape(energy)(0.3))
    edges = sorted({tuple(sorted(gate[1:])) for layer in circuit.layers for gate in layer.gates})
    noise = planted(circuit.unique_layers, 4, gamma=1.02, edges=edges, readout=0.01)
    return plpec.as_backend("local", noise=noise, edges=edges)


def optimised(energy, steps):
    angle, optimiser = pnp.array(0.0), qml.GradientDescentOptimizer(stepsize=1.0)
    for _ in range(steps):
        angle = optimiser.step(energy, angle)
    return angle


def h2_energy(precision=1e-3, steps=2):
    ideal, lowest = molecule()
    energy = mitigated(ideal, noisy_device(ideal), precision=precision, seed=1)
    angle = optimised(energy, steps)
    found, device = float(energy(angle)), energy.device
    raw = device.results[0].unmitigated[0]
    yield (
        f"H₂ after {steps} steps of gradient descent, exactly {lowest:.5f} Ha",
        f"{found:.5f} ± {device.errors:.5f} Ha, off by {1e3 * (found - lowest):+.1f} mHa; raw "
        f"{raw:.5f} Ha; {device.seconds:.0f} s of the device",
        "within 3 mHa",
        abs(found - lowest) < TARGET,
    )
    excess = float(ideal(angle)) - lowest
    yield "The noiseless energy at that angle", f"{1e3 * excess:+.2f} mHa", "3 mHa", excess < TARGET


STUDIES = [h2_energy]
