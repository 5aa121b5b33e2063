"""From learning data to a checked noise model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from plpec.execution.batch import Batch
from plpec.ir.pauli import Array, Paulis
from plpec.learning import checks
from plpec.learning.decays import decays
from plpec.learning.fit import fit
from plpec.learning.parities import Observations
from plpec.noise.generators import Generators
from plpec.noise.model import Noise
from plpec.noise.provenance import Provenance


def analyse(
    data: Observations,
    mirrors: Sequence[tuple[Batch, Array]],
    layout: Mapping[int, int],
    names: Mapping[str, int],
    shots: int,
) -> Noise:
    design, found = data.design, fit(data)

    def channel(paulis: Paulis, start: int) -> Generators:
        span = slice(start, start + len(paulis))
        return Generators(design.named(paulis), found.rates[span], found.deviations[:, span])

    noise = Noise(
        {
            layer: channel(design.terms, k * len(design.terms))
            for k, layer in enumerate(design.layers)
        },
        channel(design.preparation, design.rates) if len(design.preparation) else None,
        channel(design.readout, design.rates + len(design.preparation)),
    )
    provenance = Provenance(
        method=design.method,
        qubits=design.qubits,
        layout=dict(layout),
        names=dict(names),
        shots=shots,
        chi_squared=float(np.mean(found.residuals**2)),
        warnings=(
            *checks.lost_signals(data, found),
            *checks.crosstalk(data, found),
            *checks.misfits(data, found),
            *checks.failed_predictions(design, found, mirrors),
        ),
        decays={layer: decays(data, found, k) for k, layer in enumerate(design.layers)},
    )
    return replace(noise, provenance=provenance)
