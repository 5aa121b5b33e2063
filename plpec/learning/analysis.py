"""From learning data to a checked noise model."""

from collections.abc import Mapping, Sequence

import numpy as np

from plpec.arrays import PackedBits
from plpec.execution.batch import Batch
from plpec.ir.pauli import Paulis
from plpec.learning import checks
from plpec.learning.crosstalk import crosstalk
from plpec.learning.decays import decays
from plpec.learning.fit import fit
from plpec.learning.parities import Observations
from plpec.noise.generators import Generators
from plpec.noise.model import Noise
from plpec.noise.provenance import Provenance


def analyse(
    observations: Observations,
    mirrors: Sequence[tuple[Batch, PackedBits]],
    layout: Mapping[int, int],
    names: Mapping[str, int],
    shots: int,
) -> Noise:
    design = observations.design
    rows = design.rows
    best = fit(observations)

    def channel(paulis: Paulis, columns: slice) -> Generators:
        return Generators(design.named(paulis), best.rates[columns], best.deviations[:, columns])

    layers = {
        layer: channel(rows.terms, rows.layer_columns(k)) for k, layer in enumerate(design.layers)
    }
    preparation = None
    if len(rows.preparation):
        preparation = channel(rows.preparation, rows.preparation_columns)
    readout = channel(rows.readout, rows.readout_columns)
    provenance = Provenance(
        method=design.method,
        qubits=design.qubits,
        layout=dict(layout),
        names=dict(names),
        shots=shots,
        chi_squared=float(np.mean(best.residuals**2)),
        warnings=(
            *checks.lost_signals(design, best),
            *crosstalk(observations, best),
            *checks.misfits(design, best),
            *checks.failed_predictions(design, best, mirrors),
        ),
        decays={layer: decays(observations, best, k) for k, layer in enumerate(design.layers)},
    )
    return Noise(layers, preparation, readout, provenance)
