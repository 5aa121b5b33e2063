"""The paper's Figure 3c on a simulated device: Z observables of weight 10 and 9 on ten spins."""

import numpy as np
from common import exact, ising, ising_device, operator, save
from matplotlib import pyplot

import plpec

steps = range(1, 8)
circuits = [ising(10, count, coupling=0.5236) for count in steps]
supports = [[q for q in range(10) if q != left_out] for left_out in (None, *range(10))]
parities = [operator(10, ("Z" * len(support), support, 1)) for support in supports]
results = plpec.sweep(circuits, parities, ising_device(10, 1.07), instances=2000, seed=1)

ideal = np.array([exact(circuit, parities) for circuit in circuits])
values, errors, raw = (
    np.array([getattr(r, name) for r in results]) for name in ("values", "errors", "unmitigated")
)
figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for k, support in enumerate(supports):
    axis, x = axes[10 - len(support)], np.array(steps) + (k - 5.5) / 30 * (k > 0)
    axis.plot(steps, ideal[:, k], "k--", lw=0.6, label="exact")
    axis.errorbar(
        x, values[:, k], errors[:, k], fmt="o", ms=3, lw=0.7, color="C0", label="mitigated"
    )
    axis.plot(x, raw[:, k], "x", ms=4, color="C1", label="unmitigated")
    axis.set(title=f"Weight {len(support)}", xlabel="Trotter step")
axes[0].legend()
axes[0].set_ylabel("expectation value")
print(f"The largest deviation is {np.max(abs(values - ideal) / errors):.1f} standard errors.")
save(figure, "high-weight")
