"""How many shots does a given precision take?"""

import json
import time
from dataclasses import replace

import numpy as np
import peers
from common import best_time, over_seeds, rms
from helpers import (
    chain,
    estimator_of,
    exact,
    expectations,
    ising,
    kicked_ising,
    planted_for,
    reference_data,
    two_local,
    wrong_surrogate,
)

import plpec
from plpec import NoiseModel
from plpec.execution.batch import parity_means

CASES = {"4 qubits, 13 steps": (4, 13, 0.15, 1.035), "10 qubits, 6 steps": (10, 6, 0.5236, 1.11)}


def _variance(case, instances, options):
    n, steps, coupling, gamma = CASES[case]
    circuit = ising(n, steps, coupling)
    noise, observables = planted_for(circuit, gamma=gamma), [f"Z{q}" for q in range(n)]
    device = plpec.as_backend("local", noise=noise)
    result = plpec.mitigate(
        circuit, observables, device, noise=noise, instances=instances, shots=64, seed=1, **options
    )
    return result.errors**2, result.gammas**2 / (instances * 64)


def _mean(ratios):
    return float(np.exp(np.log(ratios).mean()))


def variance():
    """Variances are the reported ones, which `no_bias` holds to the scatter over seeds."""
    for case in CASES:
        plain, _ = _variance(case, 2000, {"estimator": "plain"})
        (best, floor), (bare, _) = (
            _variance(case, 2000, {}),
            _variance(case, 2000, {"surrogate": 0}),
        )
        yield (
            f"{case}: variance below plain",
            f"{_mean(plain / best):.0f}×",
            "≥ 10×",
            _mean(plain / best) >= 10,
        )
        figure = f"{_mean(best / floor):.2f}× (worst {(best / floor).max():.2f}×)"
        yield (
            f"{case}: over γ_cone²/(instances × shots)",
            figure,
            "≤ 1.5×",
            _mean(best / floor) <= 1.5,
        )
        yield f"{case}: below plain, without the surrogate", f"{_mean(plain / bare):.1f}×", "", True


def wide_cone():
    circuit = ising(50, 6, 0.5236)
    noise = planted_for(circuit, gamma=1.11**5)
    plain, cone = (
        plpec.plan(circuit, "Z25", noise, estimator=e).gammas[0] for e in ("plain", "best")
    )
    yield (
        "50 qubits, 6 steps, Z25: γ",
        f"{plain:.3g} → {cone:.3g}; γ² falls {(plain / cone) ** 2:.2g}×",
        "",
        True,
    )


def _run(kind, instances, seed):
    circuit = ising(4, 5, 0.5)
    noise = planted_for(circuit, gamma=1.002 if "rare errors" in kind else 1.035, readout=0.02)
    model = (
        NoiseModel({layer: channel * 0.5 for layer, channel in noise.items()})
        if kind == "wrong model"
        else noise
    )
    observables, device = ["Z1", "Y0", "Z0 Z1"], plpec.as_backend("local", noise=noise)
    size = {"precision": 0.02} if instances is None else {"instances": instances}
    size |= {"surrogate": 0} if "no surrogate" in kind else {}
    with wrong_surrogate(kind == "wrong surrogate"):
        result = plpec.mitigate(circuit, observables, device, noise=model, seed=seed, **size)
    truth = (
        expectations(circuit, observables, model)
        if kind == "wrong model"
        else exact(circuit, observables)
    )
    return result.values - truth, result.errors


def no_bias():
    """A model with half the rates should leave the value of the other half."""
    for kind, instances in (
        ("right", 200),
        ("right", 30),
        ("right", None),
        ("rare errors", 30),
        ("no surrogate", 30),
        ("rare errors, no surrogate", 30),
        ("wrong surrogate", 200),
        ("wrong surrogate", 30),
        ("wrong model", 200),
    ):
        deviations, errors = over_seeds(_run, 200, kind, instances).swapaxes(0, 1)
        bias = (abs(deviations.mean(0)) / deviations.std(0) * np.sqrt(200)).max()
        held = np.mean(abs(deviations) < 1.96 * errors)
        figure = (
            f"bias {bias:.1f} σ; {held:.1%} hold; scatter/error {rms(deviations) / rms(errors):.2f}"
        )
        size = f"{instances} instances" if instances else "precision=0.02"
        yield (
            f"200 seeds, {kind}, {size}",
            figure,
            "≤ 3 σ; 91–98%",
            bias <= 3 and 0.91 <= held <= 0.98,
        )


def shaded_cones():
    circuit = kicked_ising(20, chain(20), np.pi / 4, 10)
    layers = plpec.as_circuit(circuit).unique_layers
    noise = NoiseModel(
        {layer: dict.fromkeys(two_local(20), 5e-4) for layer in layers}, side="after"
    )
    seconds, gammas = peers.shade(20, 10, 5e-4, 10, (0, 0.01))
    for bias, theirs, most, limit in zip(
        (0, 0.01), gammas, (9.6, 7.7), (1, seconds / 10), strict=True
    ):
        ours = best_time(lambda bias=bias: plpec.plan(circuit, "Z10", noise, bias=bias))
        (gamma,) = plpec.plan(circuit, "Z10", noise, bias=bias).gammas
        figure = (
            f"γ = {gamma:.3f} in {ours:.2g} s; qiskit-addon-slc {theirs:.3f} in {seconds:.0f} s"
        )
        yield (
            f"20-qubit chain, bias {bias}",
            figure,
            f"γ ≤ {most} in {limit:.2g} s",
            gamma <= most and ours <= limit,
        )


def kicked_ising_127():
    start, folder = time.perf_counter(), reference_data("kicked-ising")
    circuit = kicked_ising(127, json.loads((folder / "edges.json").read_text()), np.pi / 2, 5)
    label = (folder / "fig3b_pauli.txt").read_text().strip()
    observable = " ".join(f"{letter}{q}" for q, letter in enumerate(label) if letter != "I")
    # The rates of a layer add up to 1% for each of its 48 gates.
    noise = planted_for(circuit, gamma=np.exp(2 * 0.01 * 48), preparation=0.002, readout=0.01)
    result = plpec.mitigate(
        circuit, observable, plpec.as_backend("local", noise=noise), precision=0.05, seed=1
    )
    (value,), (error,), seconds = result.values, result.errors, time.perf_counter() - start
    figure = (
        f"{value:.3f} ± {error:.3f} (unmitigated {result.unmitigated[0]:.2f}, γ = "
        f"{result.gammas[0]:.2f}) in {seconds:.0f} s"
    )
    yield (
        "127-qubit kicked Ising, weight 10",
        figure,
        "1 ± ≤ 0.05 in 120 s",
        abs(value - 1) < 4 * error <= 0.2 and seconds < 120,
    )


def _each_z(circuit, noise, work):
    observables = [f"Z{q}" for q in range(len(circuit.qubits))]
    return estimator_of(plpec.plan(circuit, observables, noise, surrogate=work))


def _sign_noise(estimator, batch, outcomes):
    """As a share of γ² − 1. Two runs of the same instances share it, and no shot noise."""
    deviations, cancellation = [], estimator.cancellation
    for each in outcomes:
        fresh = type(estimator)(estimator.problem, cancellation, estimator.costs)
        samples, _ = fresh._samples(batch, each)
        deviations.append(samples - samples.mean(0))
    return np.mean(deviations[0] * deviations[1]) / np.mean(cancellation.term_gammas**2 - 1)


def sign_noise():
    """What control variates leave on 10 qubits as the surrogate starves, and the forecast of it."""
    edges = [*chain(10), (0, 9), (0, 5)]
    cases = {
        "Ising": ising(10, 6, 0.5236),
        "kicked Ising, θ = 0.6": kicked_ising(10, edges, 0.6, 7),
        "kicked Ising, θ = 1": kicked_ising(10, edges, 1, 6),
    }
    for name, circuit in cases.items():
        circuit = plpec.as_circuit(circuit)
        noise = planted_for(circuit, gamma=np.exp(1 / len(circuit.layers)))
        device = plpec.as_backend("local", noise=noise)
        budgets = [_each_z(circuit, noise, work) for work in (0, 10**4, 10**5, 10**7)]
        batch = budgets[0].draw(0, 400, 64, np.random.default_rng(0))
        twice = (replace(batch, seed=seed) for seed in (1, 2))
        terms = budgets[0].grouping.terms
        outcomes = [parity_means(each, device.run(each), terms) for each in twice]
        measured = np.array([_sign_noise(each, batch, outcomes) for each in budgets])
        forecast = np.array([each.sign_noise.mean() for each in budgets])
        pairs = zip(measured, forecast, strict=True)
        yield (
            f"{name}: sign noise left (forecast) at surrogate = 0, 10⁴, 10⁵, 10⁷",
            ", ".join(f"{left:.2%} ({expected:.2%})" for left, expected in pairs),
            "≤ 3× the forecast",
            bool(np.all(measured <= 3 * forecast)),
        )


def magnetisation_127():
    """The surrogate's first step, against 16 times the work, which drops next to nothing."""
    edges = json.loads((reference_data("kicked-ising") / "edges.json").read_text())
    circuit = plpec.as_circuit(kicked_ising(127, edges, 0.6, 5))
    noise = planted_for(circuit, gamma=1.5)
    first, converged = (_each_z(circuit, noise, work).response for work in (10**7, 16 * 10**7))
    miss = abs(first.values.mean() - converged.values.mean())
    yield (
        "127-qubit magnetisation at θ = 0.6: the surrogate's miss",
        f"{miss:.4f} of {converged.values.mean():.4f} (norm dropped {converged.dropped.max():.3f})",
        "≤ 0.005",
        bool(miss <= 0.005),
    )


STUDIES = [
    variance,
    sign_noise,
    wide_cone,
    no_bias,
    shaded_cones,
    kicked_ising_127,
    magnetisation_127,
]
