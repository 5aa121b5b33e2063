"""Timings beside the peers, and statistical studies: python tests/benchmarks/run.py [NAME …]

A name is one of GROUPS, or one function of those files. Needs `.[peers]`.
"""

import importlib
import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

GROUPS = (
    "speed",
    "beside_mitiq",
    "scale",
    "lattices",
    "accuracy",
    "shots",
    "bill",
    "layers",
    "hamiltonians",
    "landscape",
    "fractional",
    "pulses",
    "drift",
    "forecast",
    "extrapolation",
    "dynamic",
    "dynamic_aer",
    "chip_report",
    "reuse",
    "projectors",
    "pennylane_h2",
)


def main(names):
    warnings.simplefilter("ignore")
    missed = ran = 0
    for group in GROUPS:
        for study in importlib.import_module(group).STUDIES:
            if names and not {group, study.__name__} & set(names):
                continue
            start, ran = time.perf_counter(), ran + 1
            for what, figure, target, met in study():
                missed += not met
                print(f"| {what} | {figure} | {target}{'' if met else ' MISSED'} |", flush=True)
            print(f"  ({study.__name__}: {time.perf_counter() - start:.0f} s)", file=sys.stderr)
    return 1 if missed or not ran else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
