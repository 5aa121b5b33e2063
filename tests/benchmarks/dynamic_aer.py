"""Dynamic circuits under Aer's own noise, which is neither planted by plpec nor Pauli."""

import numpy as np
from dynamic_noise import CASES, deviations

PRECISION = 0.008


def unplanted_noise():
    for name in CASES:
        found = deviations(name, PRECISION, seed=0)
        worst = max(abs(found.mitigated) / found.errors)
        yield f"{name} on Aer: largest deviation", f"{worst:.1f} errors", "4", worst < 4
        raw, left = (np.sqrt(np.mean(each**2)) for each in (found.unmitigated, found.mitigated))
        figure = f"{raw / left:.1f}× ({raw:.4f} to {left:.4f} rms; {found.shots:,} shots)"
        yield f"{name} on Aer: error removed", figure, "5×", raw >= 5 * left


STUDIES = [unplanted_noise]
