"""From learning data to a checked noise model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import recording_warnings
from plpec.execution.batch import Batch
from plpec.learning.angles import Phases
from plpec.learning.checks import model as checks
from plpec.learning.checks.crosstalk import crosstalk
from plpec.learning.fit.decays import decays
from plpec.learning.fit.parities import Observations
from plpec.learning.fit.rates import fit
from plpec.noise.model import Noise
from plpec.noise.provenance import Provenance


def analyse(
    observations: Observations,
    phases: Phases,
    mirrors: Sequence[tuple[Batch, PackedBits]],
    layout: Mapping[int, int],
    names: Mapping[str, int],
    shots: int,
    is_small: bool = False,
) -> Noise:
    design = observations.design
    over_rotations = phases.over_rotations(design)
    with recording_warnings() as of_the_solver:
        best = fit(observations, is_small=is_small, over_rotations=over_rotations)
    failures, blind_spot = checks.predictions(design, best, over_rotations, mirrors)
    lost = checks.lost_qubits(design, best)
    provenance = Provenance(
        method=design.method,
        qubits=design.qubits,
        layout=dict(layout),
        names=dict(names),
        shots=shots,
        has_shift=is_small,
        blind_spot=blind_spot,
        lineage=observations.lineage if is_small else None,
        chi_squared=float(np.mean(best.residuals**2)),
        warnings=(
            *of_the_solver,
            *checks.lost_signals(design, lost),
            *crosstalk(observations, best, lost),
            *checks.misfits(design, best),
            *checks.unsteady_angles(design, best, over_rotations, phases),
            *failures,
        ),
        decays={layer: decays(observations, best, k) for k, layer in enumerate(design.layers)},
    )
    return replace(
        design.as_noise(best.rates, best.deviations),
        provenance=provenance,
        over_rotations={design.layers[k]: over for k, over in over_rotations.items()},
    )
