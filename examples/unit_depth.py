"""Unit-depth against symmetry on a simulated 20-qubit layer, where the planted rates are known."""

import numpy as np
from common import chain, random_channel, save, simulated_device
from matplotlib import pyplot

import plpec
from plpec import theory

layer = plpec.Layer(("cx", a, b) for a, b in chain(20)[::2])
truth = theory.depolarising(layer, 0.992) @ random_channel(
    20, chain(20), 1.08, np.random.default_rng(0)
)
device = simulated_device({layer: truth}, 20, chain(20), preparation=0)

figure, axes = pyplot.subplots(1, 2, figsize=(9, 4.4), sharey=True, layout="constrained")
for axis, method in zip(axes, ("unit-depth", "symmetry"), strict=True):
    learned = plpec.learn(layer, device, method=method, instances=100, shots=256, seed=1)[layer]
    planted, rates, errors = (
        np.array([of[term] for term in truth.rates])
        for of in (truth.rates, learned.rates, learned.errors)
    )
    axis.errorbar(planted, rates, errors, fmt=".", lw=0.5)
    axis.axline((0, 0), slope=1, color="k", lw=0.6)
    axis.set(title=f"{method}: RMS error {np.std(rates - planted):.1e}", xlabel="planted rate")
axes[0].set_ylabel("learned rate")
save(figure, "unit-depth")
