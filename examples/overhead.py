"""The paper's Figure 4 and its scaling figure: γ against chain length and gate fidelity."""

import numpy as np
from common import ising, ising_device, save
from matplotlib import pyplot

import plpec
from plpec import theory

figure, (length, fidelity, cost) = pyplot.subplots(1, 3, figsize=(12, 3.8), layout="constrained")

lengths = range(4, 21, 2)  # each simulated qubit adds 1% to a layer's γ
models = [plpec.learn(ising(n, 1, 1), ising_device(n, 1.01**n), seed=1) for n in lengths]
for k in (0, 1):
    length.plot(
        lengths, [list(model.values())[k].gamma for model in models], "o-", label=f"layer {k + 1}"
    )
length.set(xlabel="qubits in the chain", ylabel="learned γ", xticks=lengths)


def step_gamma(qubits, f):
    layers = plpec.as_circuit(ising(qubits, 1, 1)).layers
    return np.prod([theory.depolarising(layer, f).gamma for layer in layers])


errors = np.linspace(0, 0.01, 11)
for qubits in (4, 10, 20, 50):
    gammas = np.array([step_gamma(qubits, 1 - error) for error in errors])
    fidelity.semilogy(errors, gammas, label=f"{qubits} qubits")
for steps in (1, 2, 5, 10):
    cost.semilogy(errors, gammas ** (2 * steps), label=f"steps: {steps}")
fidelity.set(xlabel="1 − f", ylabel="γ of one Trotter step")
cost.set(xlabel="1 − f", ylabel="relative instances, 50 qubits")
for axis in figure.axes:
    axis.legend()
save(figure, "overhead")
