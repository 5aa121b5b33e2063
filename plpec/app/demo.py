"""The paper's four-qubit Ising evolution, learned and mitigated on the embedded simulator."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.app import standard
from plpec.arrays import Floats
from plpec.display import plots
from plpec.display.tables import Table, Tabular
from plpec.workflows.exact import exact_values
from plpec.workflows.mitigate import sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEPS = 15
X, Y, Z = range(3)  # the columns of an Evolution
MAGNETISATION = [" + ".join(f"0.25 {letter}{qubit}" for qubit in range(4)) for letter in "XYZ"]


@dataclass(frozen=True, repr=False)
class Evolution(Tabular):
    """The magnetisation's X, Y and Z after each step, in arrays of shape (steps, 3)."""

    exact: Floats
    unmitigated: Floats
    mitigated: Floats
    errors: Floats

    def distance(self, values: Floats) -> Floats:
        return np.asarray(np.linalg.norm(values - self.exact, axis=1))

    def _table(self) -> Table:
        header = ["step"]
        for letter in "YZ":
            header += [f"{letter} exact", "unmitigated", " mitigated"]
        rows = [
            [step + 1, *self._cells(step, Y), *self._cells(step, Z)]
            for step in range(len(self.exact))
        ]
        before = self.distance(self.unmitigated).mean()
        after = self.distance(self.mitigated).mean()
        note = (
            f"Mean error in the magnetisation: {before:.4f} unmitigated, {after:.4f} mitigated "
            f"({before / after:.1f}× lower)."
        )
        title = "Magnetisation of a 4-qubit Ising chain, on a simulated noisy device"
        return Table(title, header, rows, [note])

    def _cells(self, step: int, column: int) -> list[str]:
        return [
            f"{self.exact[step, column]: .3f}",
            f"{self.unmitigated[step, column]: .3f}",
            f"{self.mitigated[step, column]: .3f} ± {self.errors[step, column]:.3f}",
        ]

    def plot(self) -> "Figure":
        figure, (plane, error) = plots.panels(1, 2, 5, 4.5)
        steps = np.arange(1, len(self.exact) + 1)
        plane.plot(self.exact[:, Y], self.exact[:, Z], "--", color="k", lw=1, label="exact")
        plane.plot(
            self.unmitigated[:, Y],
            self.unmitigated[:, Z],
            "x-",
            color=plots.UNMITIGATED,
            lw=0.8,
            label="unmitigated",
        )
        plane.errorbar(
            self.mitigated[:, Y],
            self.mitigated[:, Z],
            xerr=self.errors[:, Y],
            yerr=self.errors[:, Z],
            fmt="o",
            color=plots.MITIGATED,
            ms=4,
            label="mitigated",
        )
        plane.set(
            xlabel="⟨Y⟩", ylabel="⟨Z⟩", aspect="equal", title="Magnetisation (simulated device)"
        )
        plane.locator_params(nbins=5)
        error.legend(*plane.get_legend_handles_labels(), loc="upper left")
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
    circuits = [standard.ising(4, steps) for steps in range(1, STEPS + 1)]
    noise = standard.typical_noise(circuits, standard.TYPICAL_GAMMA, np.random.default_rng(seed))
    results = sweep(
        circuits, MAGNETISATION, as_backend("local", noise=noise), instances=600, seed=seed
    )
    return Evolution(
        exact=np.array([exact_values(circuit, MAGNETISATION) for circuit in circuits]),
        unmitigated=np.array([result.unmitigated for result in results]),
        mitigated=np.array([result.values for result in results]),
        errors=np.array([result.errors for result in results]),
    )
