"""The paper's four-qubit Ising evolution, learned and mitigated on the embedded simulator."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.app import standard
from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.ir.pauli import Array
from plpec.workflows.mitigate import sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAGNETISATION = [" + ".join(f"0.25 {letter}{qubit}" for qubit in range(4)) for letter in "XYZ"]


@dataclass(frozen=True, repr=False)
class Evolution(Tabular):
    """The magnetisation's X, Y and Z after each step."""

    exact: Array
    unmitigated: Array
    mitigated: Array
    errors: Array

    def distance(self, values: Array) -> Array:
        return np.asarray(np.linalg.norm(values - self.exact, axis=1))

    def _table(self) -> Table:
        def cells(step: int, k: int) -> list[str]:
            exact, raw, value, error = (column[step, k] for column in vars(self).values())
            return [f"{exact: .3f}", f"{raw: .3f}", f"{value: .3f} ± {error:.3f}"]

        header = [
            "step",
            *(name for s in "YZ" for name in (f"{s} exact", "unmitigated", " mitigated")),
        ]
        rows = [[step + 1, *cells(step, 1), *cells(step, 2)] for step in range(len(self.exact))]
        before, after = self.distance(self.unmitigated).mean(), self.distance(self.mitigated).mean()
        note = (
            f"Mean error in the magnetisation: {before:.4f} unmitigated, {after:.4f} mitigated "
            f"({before / after:.1f}× lower)."
        )
        return (
            "Magnetisation of a 4-qubit Ising chain, on a simulated noisy device",
            header,
            rows,
            [note],
        )

    def plot(self) -> "Figure":
        figure, (plane, error) = plots.panels(1, 2, 5, 4.5)
        steps = np.arange(1, len(self.exact) + 1)
        plane.plot(*self.exact.T[1:], "--", color="k", lw=1, label="exact")
        plane.plot(
            *self.unmitigated.T[1:], "x-", color=plots.UNMITIGATED, lw=0.8, label="unmitigated"
        )
        plane.errorbar(
            *self.mitigated.T[1:],
            *self.errors.T[:0:-1],
            "o",
            color=plots.MITIGATED,
            ms=4,
            label="mitigated",
        )
        plane.set(
            xlabel="⟨Y⟩", ylabel="⟨Z⟩", aspect="equal", title="Magnetisation (simulated device)"
        )
        plane.legend(loc="center")
        error.plot(steps, self.distance(self.unmitigated), "x-", color=plots.UNMITIGATED)
        error.plot(steps, self.distance(self.mitigated), "o-", color=plots.MITIGATED)
        error.set(
            xlabel="Trotter step",
            ylabel="‖M − exact‖",
            ylim=(0, None),
            xticks=steps[::2],
            title="Error",
        )
        return figure


def demo(seed: int = 0) -> Evolution:
    circuits = [standard.ising(4, steps) for steps in range(1, 16)]
    noise = standard.typical_noise(circuits, 1.03, np.random.default_rng(seed))
    results = sweep(
        circuits, MAGNETISATION, as_backend("local", noise=noise), instances=600, seed=seed
    )
    return Evolution(
        np.array([standard.exact_values(circuit, MAGNETISATION) for circuit in circuits]),
        *(
            np.array([getattr(result, name) for result in results])
            for name in ("unmitigated", "values", "errors")
        ),
    )
