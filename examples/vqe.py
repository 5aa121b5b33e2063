"""The VQE of qiskit-algorithms finds the energy of H₂ on a simulated noisy device.

Besides `.[qiskit]`, this needs `pip install qiskit-algorithms`.
"""

import numpy as np
from common import chain, random_channel, save, simulated_device
from matplotlib import pyplot
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import GradientDescent

import plpec
from plpec_qiskit import Estimator

# In hartree, at 0.735 Å in the STO-3G basis, by Jordan-Wigner; without the nuclei's repulsion.
TERMS = {
    -0.810548: ["IIII"],
    0.172184: ["IIIZ", "IZII"],
    -0.225753: ["IIZI", "ZIII"],
    0.120913: ["IIZZ", "ZZII"],
    0.168928: ["IZIZ"],
    0.174643: ["ZIZI"],
    0.166145: ["IZZI", "ZIIZ"],
    0.045233: ["XXXX", "XXYY", "YYXX", "YYYY"],
}
H2 = SparsePauliOp.from_list((label, c) for c, labels in TERMS.items() for label in labels)
EXACT = np.linalg.eigvalsh(H2.to_matrix())[0]
GOAL = 0.003


def ansatz():
    """cos(θ/2) of the Hartree-Fock state, and sin(θ/2) of the doubly excited one."""
    circuit = QuantumCircuit(4)
    circuit.ry(Parameter("θ"), 1)
    circuit.cx([1, 1, 2], [2, 0, 3])
    circuit.x([0, 2])
    return circuit


def noisy_device(seed):
    rng, layers = np.random.default_rng(seed), plpec.as_circuit(ansatz()).unique_layers
    channels = {layer: random_channel(4, chain(4), 1.05, rng) for layer in layers}
    return simulated_device(channels, 4, chain(4))


def run_vqe(seed):
    """For each step, the mitigated and the unmitigated energy."""
    estimator = Estimator(noisy_device(seed), default_precision=GOAL / 4, seed=seed)
    steps = []
    vqe = VQE(
        estimator,
        ansatz(),
        # Given a callback, this optimiser also measures the energy at each step.
        GradientDescent(maxiter=12, learning_rate=0.6, tol=0, callback=lambda *_: None),
        gradient=ParamShiftEstimatorGradient(estimator, precision=GOAL),
        initial_point=[1.0],
        callback=lambda _, __, energy, metadata: steps.append((energy, metadata["unmitigated"])),
    )
    vqe.compute_minimum_eigenvalue(H2)
    mitigated, unmitigated = np.array([np.hstack(step) for step in steps]).T
    print(
        f"Exact: {EXACT:.4f} Ha. Mitigated: {1000 * (mitigated[-1] - EXACT):+.1f} mHa off. "
        f"Unmitigated: {1000 * (unmitigated[-1] - EXACT):+.1f} mHa off. "
        f"Device time: {estimator.seconds:.0f} s."
    )
    return mitigated, unmitigated


def draw(mitigated, unmitigated):
    figure, (whole, close) = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")
    steps = np.arange(1, len(mitigated) + 1)
    whole.plot(steps, mitigated, "o-", label="mitigated")
    whole.plot(steps, unmitigated, "s-", label="unmitigated")
    whole.axhline(EXACT, color="k", lw=0.6, label="exact")
    whole.set(title="VQE for H₂", xlabel="energy evaluation", ylabel="electronic energy (Ha)")
    whole.legend()
    close.axhspan(-1000 * GOAL, 1000 * GOAL, color="0.9")
    close.axhline(0, color="k", lw=0.6)
    close.plot(steps, 1000 * (mitigated - EXACT), "o-")
    close.set(title="Close up; the band is ±3 mHa", ylim=(-5, 15))
    close.set(xlabel="energy evaluation", ylabel="above the exact energy (mHa)")
    return figure


if __name__ == "__main__":
    save(draw(*run_vqe(seed=1)), "vqe")
