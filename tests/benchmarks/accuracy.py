"""Is the number right, and is its error bar honest?"""

import time

import numpy as np
import peers
from common import over_seeds, rms
from helpers import (
    brickwork,
    chain,
    exact,
    flips,
    ising,
    planted,
    planted_for,
    random_clifford,
    signal,
    symmetric,
    two_local,
)

import plpec
from plpec import Channel, NoiseModel


def _left_over(method, instances, seed):
    truth = planted(brickwork(6), 6, 5e-4, seed=seed, preparation=0.005, readout=0.02)
    device = plpec.as_backend("local", noise=truth)
    model = plpec.learn(brickwork(6), device, method=method, instances=instances, seed=seed)
    tests = [random_clifford(6, 20, 100 * seed + k) for k in range(20)]
    return rms([signal(*test, truth) / signal(*test, model) - 1 for test in tests]), model.shots


def joint_against_symmetry():
    """What is left is the ratio of true to modelled signal, so no sampling noise enters."""
    runs = [
        over_seeds(_left_over, 20, *a) for a in (("symmetry", 28), ("joint", 24), ("joint", 240))
    ]
    symmetry, joint, more = (rms(run[:, 0]) for run in runs)
    shots = [int(run[0, 1]) for run in runs]
    yield f'Error left by "symmetry", {shots[0]:,} shots', f"{symmetry:.2%}", "", True
    yield (
        f'by "joint", {shots[1]:,} shots',
        f"{joint:.2%}",
        "≤ a third of that",
        joint <= symmetry / 3,
    )
    yield f'by "joint", {shots[2]:,} shots', f"{more:.2%}", "lower", more < joint


def _deviation(clifford, scarce, sparse, seed):
    if clifford:
        circuit, observable = random_clifford(4, 10, seed)
        truth = 1
    else:
        circuit, observable = ising(4, 3, coupling=0.5), "Y1"
        (truth,) = exact(circuit, [observable])
    noise = planted_for(circuit, 1e-3, seed=seed, preparation=0.005, readout=0.02)
    if sparse:  # most rates are zero, where the sign constraint bites
        kept = {
            k: {t: 5 * r for t, r in list(c.rates.items())[seed % 5 :: 5]} for k, c in noise.items()
        }
        noise = NoiseModel(kept, noise.preparation, noise.readout)
    device = plpec.as_backend("local", noise=noise)
    few, many = {"instances": 8, "shots": 32}, {"instances": 64, "shots": 128}
    model = plpec.learn(circuit, device, seed=seed, **(few if scarce == "learning" else many))
    instances = 4000 if scarce == "learning" else 60
    result = plpec.mitigate(
        circuit, observable, device, noise=model, instances=instances, seed=seed
    )
    error = result.errors[0]
    return (result.values[0] - truth) / error, (result.model_errors[0] / error) ** 2


def coverage():
    cases = [(c, s, False) for c in (True, False) for s in ("learning", "mitigation")]
    for clifford, scarce, sparse in [*cases, (True, "learning", True)]:
        scores, shares = over_seeds(_deviation, 200, clifford, scarce, sparse).T
        held = np.mean(abs(scores) < 1.96)
        what = (
            f"{'Clifford' if clifford else 'Ising'}, few {scarce} "
            f"shots{', 80% of rates zero' * sparse}"
        )
        figure = f"{held:.1%} (mean z {scores.mean():+.2f}, model's share {shares.mean():.0%})"
        yield f"95% intervals that hold: {what}", figure, "91–98%", 0.91 <= held <= 0.98


def rate_error():
    layer, depths, ours, theirs = brickwork(20)[0], (0, 2, 4, 8, 32, 64), [], []
    for seed in range(10):
        truth = symmetric(layer, 20, 2e-4, seed)
        noise = NoiseModel({layer: truth}, readout=flips(20, 0.01))
        device = plpec.as_backend("local", noise=noise, edges=chain(20))
        learned = plpec.learn(layer, device, method="symmetry", depths=depths, seed=seed)[
            layer
        ].rates
        stock = peers.learn(layer, chain(20), depths, device, seed)[0].rates
        for errors, rates in ((ours, learned), (theirs, stock)):
            errors += [rates.get(term, 0) - truth.rates.get(term, 0) for term in two_local(20)]
    figure = f"{rms(ours):.2g}, against {rms(theirs):.2g}: {1 - rms(ours) / rms(theirs):.0%} lower"
    yield (
        "RMS rate error, beside qiskit-noise-learning",
        figure,
        "no higher; aim 20% lower",
        rms(ours) <= 0.8 * rms(theirs),
    )


def _alarm(crosstalk, seed):
    layers = brickwork(6, ["cz", "cx"][seed % 2])
    noise = planted(
        layers, 6, [2e-4, 1e-3, 3e-3][seed % 3], seed=seed, preparation=0.005, readout=0.02
    )
    a, b = [(0, 2), (0, 3), (1, 4), (0, 5), (2, 5)][seed % 5]
    extra = noise[layers[0]] @ Channel({f"Z{a} Z{b}": crosstalk})
    noise = NoiseModel({**noise, layers[0]: extra}, noise.preparation, noise.readout)
    uneven = dict.fromkeys(range(6), (0, 0.02)) if seed % 4 < 2 else None
    model = plpec.learn(
        layers, plpec.as_backend("local", noise=noise, readout_errors=uneven), seed=seed
    )
    return bool(model.warnings), any(f"({a}, {b})" in text for text in model.warnings)


def alarms():
    warned, named = over_seeds(_alarm, 60, 0.01).mean(0)
    yield (
        "Runs that warn of ZZ crosstalk at 0.01",
        f"{warned:.0%} (naming the pair: {named:.0%})",
        "all",
        warned == 1,
    )
    warned, _ = over_seeds(_alarm, 300, 0).mean(0)
    yield "Runs that warn on a device that obeys the model", f"{warned:.1%}", "≤ 5%", warned <= 0.05


def devices():
    for name, qubits, steps in (
        ("fake_hanoi", 3, 5),
        ("fake_sherbrooke", 3, 5),
        ("fake_torino", 3, 5),
        ("willow_pink", 2, 10),
    ):
        circuit, observables = (
            ising(qubits, steps, coupling=0.3, dt=np.pi / steps / 2),
            ["Z0", "Z0 Z1"],
        )
        start, truth = time.perf_counter(), exact(circuit, observables)
        device = plpec.as_backend(name)
        noise = plpec.learn(circuit, device, depths=(0, 1, 2, 12), instances=16, shots=256, seed=1)
        result = plpec.mitigate(circuit, observables, device, noise=noise, instances=600, seed=2)
        score = (abs(result.values - truth) / result.errors).max()
        before, after = abs(result.unmitigated - truth).mean(), abs(result.values - truth).mean()
        figure = (
            f"{score:.1f} standard errors; {before:.3f} → {after:.4f}; {len(result.warnings)} "
            f"warnings; {time.perf_counter() - start:.0f} s"
        )
        yield name, figure, "≤ 4; 3× less error", score <= 4 and 3 * after <= before


STUDIES = [joint_against_symmetry, coverage, rate_error, alarms, devices]
