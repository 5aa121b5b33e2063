"""The paper's Figure 2 on simulated devices: 4 qubits, and 20 with the same number of shots."""

import numpy as np
from common import chain, random_channel, save, simulated_device

import plpec

rng = np.random.default_rng(0)
small, large = (plpec.Layer(("cx", a, b) for a, b in chain(n)[::2]) for n in (4, 20))

device = simulated_device({small: random_channel(4, chain(4), 1.03, rng)}, 4, chain(4))
noise = plpec.learn(small, device, depths=(0, 1, 2, 8, 32, 64), instances=100, shots=256, seed=1)
print(noise)
for kind in ("decays", "rates", "fidelities"):
    save(noise.plot(kind), f"learning-{kind}")

edges = [*chain(20), (0, 11), (8, 19)]  # two rings of a heavy-hex lattice
device = simulated_device({large: random_channel(20, edges, 1.2, rng)}, 20, edges)
noise = plpec.learn(large, device, depths=(0, 1, 2, 8, 32, 64), instances=100, shots=256, seed=1)
print(noise)
save(noise.plot("map"), "learning-map")
