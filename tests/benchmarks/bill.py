"""What does a whole job cost, learning included?"""

import jobs
import numpy as np
from common import as_released, over_seeds

import plpec

PRECISION = 0.02


def device_time():
    ratios = []
    for name in jobs.JOBS:
        before, now = as_released("jobs", f"seconds({name!r})"), jobs.seconds(name)
        circuit, observables, _, _ = jobs.job(name)
        forecast = plpec.plan(circuit, observables, precision=PRECISION).seconds
        ratios.append(before / now)
        figure = f"{before:.0f} s → {now:.1f} s, {ratios[-1]:.1f}×; forecast {forecast:.1f} s"
        yield name, figure, "6×; within 2×", ratios[-1] >= 6 and 0.5 < forecast / now < 2
    mean = np.exp(np.mean(np.log(ratios)))
    yield "Geometric mean", f"{mean:.1f}×", "15×", mean >= 15


def _repeat(name, seed):
    result, deviations, _ = jobs.run(name, seed, PRECISION)
    return np.array([deviations, result.errors])


def honest_when_small():
    for name in ("Ising-10", "QFT-6", "pea_n5"):
        deviations, errors = over_seeds(_repeat, 200, name).swapaxes(0, 1)
        held = np.mean(abs(deviations) < 1.96 * errors)
        bias = max(abs(deviations.mean(0)) / errors.mean(0))
        met = np.mean(errors.max(1) <= PRECISION)
        yield f"{name}: 95% intervals that hold", f"{held:.1%}", "92–98%", 0.92 <= held <= 0.98
        yield f"{name}: mean deviation", f"{bias:.2f} errors", "0.25", bias < 0.25
        yield f"{name}: precision met", f"{met:.1%}", "100%", met == 1


def molecule():
    (before, _, _), (now, deviation, error) = (
        as_released("jobs", "lithium_hydride()"),
        jobs.lithium_hydride(),
    )
    figure = f"{before:.0f} s → {now:.0f} s, {before / now:.1f}×; {deviation:+.4f} ± {error:.4f}"
    yield "LiH to 3 mHa", figure, "3×", before >= 3 * now


STUDIES = [device_time, honest_when_small, molecule]
