"""The paper's Figure 3b on a simulated device: four spins over 15 Trotter steps."""

import numpy as np
from common import exact, ising, ising_device, operator, save
from matplotlib import pyplot

import plpec

circuits = [ising(4, steps, coupling=0.15) for steps in range(1, 16)]
components = [operator(4, *((letter, [q], 1 / 4) for q in range(4))) for letter in "XYZ"]
results = plpec.sweep(circuits, components, ising_device(4, 1.03), instances=200, shots=256, seed=1)
ideal = np.array([exact(circuit, components) for circuit in circuits])

figure, (plane, error) = pyplot.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
plane.plot(*ideal.T[1:], "k--", lw=1, label="exact")
for name, label in (("values", "mitigated"), ("unmitigated", "unmitigated")):
    values = np.array([getattr(result, name) for result in results])
    plane.plot(*values.T[1:], "o", ms=4, label=label)
    error.plot(
        range(1, 16), np.linalg.norm(values - ideal, axis=1) / np.linalg.norm(ideal, axis=1), "o-"
    )
plane.set(xlabel="⟨Y⟩", ylabel="⟨Z⟩", aspect="equal")
plane.legend(loc="upper left", bbox_to_anchor=(1, 1))
error.set(xlabel="Trotter step", ylabel="relative error")
save(figure, "magnetisation")
