"""Do the error bars hold when every sx pulse has the same coherent error?"""

import numpy as np
from common import over_seeds
from faulty_pulses import deviations, faulty_sx

SEEDS = 20
FAULTS = {
    "A phase error of 0.015 rad": {"phase": 0.015},
    "An over-rotation of 2%": {"over_rotation": 0.02},
}


def _repeat(fault, seed):
    return np.array(deviations(faulty_sx(**FAULTS[fault]), seed))


def pulse_errors():
    for fault in FAULTS:
        offs, errors = over_seeds(_repeat, SEEDS, fault).swapaxes(0, 1)
        held = np.mean(abs(offs) < 1.96 * errors)
        bias = max(abs(offs.mean(0)) / errors.mean(0))
        figure = f"{held:.1%} of {offs.size}; mean deviation up to {bias:.2f} errors"
        yield f"{fault} in sx: 95% intervals that hold", figure, "88%", held >= 0.88


STUDIES = [pulse_errors]
