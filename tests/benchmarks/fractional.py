"""Native rzz layers: the error that is left, the error bars, and what they save."""

import functools
import itertools

import jobs
import numpy as np
from common import over_seeds, rms
from helpers import exact, ising
from lindblad import Lindblad, ideal, trotter

import plpec
from plpec.extend import Device

OBSERVABLES = [f"{letter}{q}" for q in range(4) for letter in "XYZ"] + ["Z0 Z1", "Z1 Z2", "Z2 Z3"]
CASES = list(itertools.product((0.3, np.pi / 3), ("before", "during", "after")))
REPEATS = 20  # of each case


def _left(case):
    """The error bars are what ample shots still leave; they are part of the first figure."""
    theta, when = CASES[case]
    circuit, device = trotter(4, theta, 10), Lindblad(4, when, seed=case)
    model = plpec.learn(circuit, device, instances=256, shots=4096, seed=case)
    options = {"noise": model, "shots": 1024, "max_shots": 10**10, "seed": case}
    mitigated = plpec.mitigate(circuit, OBSERVABLES, device, instances=20_000, **options)
    # At gain 1 the readout and the angles are corrected, so this is the gates' noise alone.
    noisy = plpec.mitigate(circuit, OBSERVABLES, device, gain=1, instances=1000, **options)
    truth = ideal(circuit, OBSERVABLES)
    before = rms(noisy.values - truth)
    return (
        rms(mitigated.values - truth) / before,
        rms(mitigated.errors) / before,
        len(model.warnings),
    )


def error_left():
    for (theta, when), (left, errors, warnings) in zip(CASES, over_seeds(_left, 6), strict=True):
        figure = f"{left:.1%} (error bars {errors:.1%}; {warnings:.0f} warnings)"
        yield f"Error left at θ = {theta:.2f}, noise {when}", figure, "3%", left <= 0.03


def _scores(seed):
    theta, when = CASES[seed % len(CASES)]
    circuit, device = trotter(4, theta, 10), _device(when, seed % len(CASES))
    result = plpec.mitigate(circuit, OBSERVABLES, device, precision=0.02, seed=seed)
    return [*(result.values - ideal(circuit, OBSERVABLES)) / result.errors, len(result.warnings)]


@functools.cache
def _device(when, seed):
    return Lindblad(4, when, seed=seed)


def honest_with_rzz():
    runs = over_seeds(_scores, REPEATS * len(CASES)).reshape(REPEATS, len(CASES), -1)
    for k, (theta, when) in enumerate(CASES):
        held, warned = np.mean(abs(runs[:, k, :-1]) < 1.96), np.count_nonzero(runs[:, k, -1])
        figure = f"{held:.1%}; {warned} of {REPEATS} runs warned"
        yield (
            f"95% intervals at θ = {theta:.2f}, noise {when}",
            figure,
            "91–98%",
            0.91 <= held <= 0.98,
        )


class Billing(Device):
    """A simulator at `Backend`'s default costs."""

    all_to_all = True

    def __init__(self, noise, fractional):
        self.device, self.fractional = plpec.as_backend("local", noise=noise), fractional

    def offers_rzz(self):
        return self.fractional

    def run(self, batch):
        return self.device.run(batch)


MAGNETISATION = " + ".join(f"0.1 Z{q}" for q in range(10))


def _ising(steps, fractional):
    """Both forms have two distinct layers on the same pairs, and get the very same rates."""
    circuit = plpec.as_circuit(ising(10, steps, 0.5236), fractional=fractional)
    return circuit, jobs.planted(circuit)


def _gamma(steps, fractional):
    circuit, noise = _ising(steps, fractional)
    return plpec.plan(circuit, MAGNETISATION, noise, instances=2, max_shots=10**12).gammas[0]


def _ising_run(steps, precision, seed):
    """Even seeds use Clifford gates, and odd ones rzz."""
    circuit, noise = _ising(steps, seed % 2 == 1)
    device = Billing(noise, seed % 2 == 1)
    result = plpec.mitigate(circuit, MAGNETISATION, device, precision=precision, seed=seed)
    truth = exact(ising(10, steps, 0.5236), [f"Z{q}" for q in range(10)]).mean()
    return result.seconds, (result.values[0] - truth) / result.errors[0], result.errors[0]


def saving():
    steps = next(steps for steps in itertools.count(10) if _gamma(steps, False) >= 50)
    before, now = _gamma(steps, False), _gamma(steps, True)
    ratio = np.log(now) / np.log(before)
    yield (
        f"log γ at {steps} steps",
        f"{ratio:.2f} (γ {before:.1f} → {now:.2f})",
        "0.55",
        ratio <= 0.55,
    )
    (before, now), scores, errors = over_seeds(_ising_run, 2, steps, 0.05).T
    figure = f"{before:.0f} s → {now:.1f} s, {before / now:.1f}×; errors {errors}, scores {scores}"
    yield "Device time to ±0.05", figure, "10×", before >= 10 * now and abs(scores).max() < 4


STUDIES = [error_left, honest_with_rzz, saving]
