"""Do the intervals of an extrapolation hold, and what does it save?"""

import csv
import functools
import itertools
import json
import warnings
from dataclasses import dataclass

import numpy as np
from chip import Chip
from common import over_seeds
from exact_curves import HELD_OUT, OBSERVABLES, TUNED_ON, case, exact_curves, gammas
from helpers import chain, exact, planted, reference_data
from qiskit import QuantumCircuit

import plpec
from plpec.execution.costs import Costs
from plpec.extend import Campaign, Request
from plpec.mitigation.curves import Curve
from plpec.mitigation.gain_design import Outlook
from plpec.mitigation.gains import PILOT_GAINS, PILOT_SHARE
from plpec.mitigation.options import AUTO_GAINS, checked_options
from plpec.public.model import noise_of
from plpec.workflows.history import NoiseHistory
from plpec.workflows.inputs import read_inputs
from plpec.workflows.runs import extrapolations_of

GAINS, LISTED = np.array(AUTO_GAINS, float), (1, 1.5, 2)
BUDGETS, CIRCUITS = (1e5, 2e6, 1e7, 1e8), 10  # shots; for each family


@dataclass(frozen=True)
class Outcome:
    family: str
    shots: float
    z: float
    z_of_listed: float
    error: float
    saving: float  # the shots of full cancellation for that error, over these


def priors(circuit, noise):
    model, history = noise_of(noise), NoiseHistory()
    history.start_from(model)
    options = checked_options(gain=LISTED, surrogate=0)
    inputs = read_inputs([Request(circuit, OBSERVABLES)], options, model, is_sweep=False)
    (found,) = extrapolations_of(inputs.problems, history, Costs.of(None, [circuit]), {})
    return found.priors(0)


@functools.cache
def exact_case(family, seed):
    circuit, noise = case(family, seed)
    return circuit, noise, exact_curves(circuit, noise, GAINS), gammas(circuit, noise)


def outcomes(family, seed):
    """Each observable by itself, with shot noise alone: a shot has the variance γ^(2(1 − g))."""
    circuit, noise, curves, its_gammas = exact_case(family, seed)
    rng, found = np.random.default_rng(seed), []
    for prior, curve, gamma in zip(priors(circuit, noise), curves.T, its_gammas, strict=True):
        if not 30 <= gamma <= 1e4:
            continue
        per_shot = gamma ** (2 * (1 - GAINS).clip(0))

        def measured(shots, prior=prior, curve=curve, per_shot=per_shot):
            run = shots > 0
            variances = per_shot[run] / shots[run]
            points = rng.normal(curve[run], np.sqrt(variances))
            return Curve(prior, GAINS[run], points, np.diag(variances))

        for budget in BUDGETS:
            pilots = np.isin(GAINS, PILOT_GAINS) * PILOT_SHARE * budget
            outlook = Outlook(measured(pilots).at(np.r_[0, GAINS])[1][None], per_shot[None])
            design = next(each for each in outlook.designs(np.ones(1)) if each.sum() > budget)
            design = np.fmax(design, pilots)
            auto = measured(design * (budget - pilots.sum()) / design.sum())
            listed = measured(np.isin(GAINS, LISTED) * budget / len(LISTED))
            z, z_of_listed = ((fit.value - curve[0]) / fit.variance**0.5 for fit in (auto, listed))
            saving = gamma**2 / auto.variance / budget
            found.append(
                Outcome(family.__name__, budget, z, z_of_listed, auto.variance**0.5, saving)
            )
    return found


def held(scores):
    return np.mean(abs(np.array(scores)) < 1.96)


def _battery(name, families):
    found = [o for f in families for seed in range(CIRCUITS) for o in outcomes(f, seed)]
    for kind in "z", "z_of_listed":
        whole = held([getattr(each, kind) for each in found])
        by_family = {
            f.__name__: held([getattr(each, kind) for each in found if each.family == f.__name__])
            for f in families
        }
        parts = ", ".join(f"{family} {share:.1%}" for family, share in by_family.items())
        met = whole >= 0.9 and min(by_family.values()) >= 0.85
        gains = "auto" if kind == "z" else LISTED
        yield f"{name}, gain={gains}", f"{whole:.1%} of {len(found)} hold; {parts}", "90%; 85%", met
    usual = [each for each in found if each.shots == 2e6]
    saving = np.exp(np.mean([np.log(each.saving) for each in usual]))
    figure = f"{saving:.0f}×, at a median error of {np.median([each.error for each in usual]):.3f}"
    yield f"{name}: shots saved at 2 million", figure, "30×", saving >= 30


def tuned_on():
    yield from _battery("The families that the prior was set on", TUNED_ON)


def held_out():
    yield from _battery("The other families", HELD_OUT)


def _end_to_end(learns, seed):
    """A call on four qubits, at γ of some hundreds: z, and forecast over error."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    field, coupling = rng.uniform(0.2, 1.2, 2)
    for _, bonds in itertools.product(range(5), ([(0, 1), (2, 3)], [(1, 2)])):
        circuit.rx(field / 2, range(4))
        circuit.rz(rng.normal(0, 0.3), range(4))
        for a, b in bonds:
            circuit.rzz(coupling, a, b)
    observables = ["Z0", "Z1", "Z2", "Z3", "Z0 Z1", "Z1 Z2"]
    layers = plpec.as_circuit(circuit).unique_layers
    noise = planted(layers, 4, gamma=1.36, seed=seed, edges=chain(4), readout=0.015)
    device, options = plpec.as_backend(noise=noise), {"gain": "auto", "max_seconds": 4}
    given = None if learns else noise
    result = plpec.mitigate(circuit, observables, device, noise=given, seed=seed, **options)
    forecast = plpec.plan(circuit, observables, result.noise, backend=device, **options)
    z = (result.values - exact(circuit, observables)) / result.errors
    return z, forecast.errors / result.errors, np.full(len(z), len(result.gains) > 1)


def end_to_end():
    z, ratios, extrapolated = over_seeds(_end_to_end, 18, True).swapaxes(0, 1)
    figure = f"{held(z):.1%} of {z.size} hold; {extrapolated.mean():.0%} were extrapolated"
    yield "End to end, with learning", figure, "88%", held(z) >= 0.88
    yield _forecasts("A plan with the learned model, against the run that learned it", ratios)


def forecast_errors():
    _, ratios, _ = over_seeds(_end_to_end, 8, False).swapaxes(0, 1)
    yield _forecasts("A plan against its run, with the model given", ratios)


def _forecasts(what, ratios):
    low, middle, high = np.percentile(ratios, [0, 50, 100])
    within = np.mean((ratios > 0.5) & (ratios < 2))
    figure = f"median {middle:.2f}, from {low:.2f} to {high:.2f}; {within:.0%} within 2×"
    return what, figure, "within 2×", within == 1


def kim_et_al():
    def table(name):
        return np.loadtxt(reference_data(f"kicked-ising/fig3b_{name}.txt"), delimiter=",")

    truth, scores, errors = table("exact"), [], []
    for (theta, *values), replicas in zip(
        table("experiment_unmit"), table("bootstrap_unmit"), strict=True
    ):
        deviations = replicas[1:].reshape(3, -1).std(1)
        value, error = plpec.theory.extrapolate((1, 1.2, 1.6), values, deviations)
        scores.append((value - np.interp(theta, *truth.T)) / error)
        errors.append(error)
    count = round(held(scores) * len(scores))
    figure = f"{count} of {len(scores)} hold; errors from {min(errors):.3f} to {max(errors):.3f}"
    yield "Kim et al., Fig. 3b", figure, "12 of 13", count >= 12


def floquet_forecast():
    colours = json.loads(reference_data("floquet/edges.json").read_text())
    circuit = QuantumCircuit(51)
    for _, colour in itertools.product(range(30), colours):
        circuit.rx(1.56567 / 3, range(51))
        circuit.rz(0.33879 / 3, range(51))
        for a, b in colour:
            circuit.rzz(np.pi / 3, a, b)
    mean_z = " + ".join(f"{1 / 51} Z{qubit}" for qubit in range(51))
    device = plpec.as_backend("fake_boston", fractional=True)
    with warnings.catch_warnings(action="ignore"):
        found = plpec.plan(circuit, mean_z, backend=device, gain="auto", max_seconds=1470)
    figure = f"±{found.errors[0]:.2g} in {found.seconds:.0f} s; QESEM ran ±0.0065 in 1,470 s"
    yield "Forecast for 30 Floquet cycles on fake_boston", figure, "none", True


def fez_forecast():
    """The source's three circuits at ±0.01, priced on fake_fez with the rates that it learned."""
    _, *rows = csv.reader(reference_data("noise/ibm_fez_6q_layers.csv").read_text().splitlines())
    pairs = [(0, 1), (2, 3), (4, 5)], [(1, 2), (3, 4)], [(0, 1)], [(1, 2)]

    def rates(column):
        terms = (" ".join(f"{p}{q}" for q, p in enumerate(row[0]) if p != "I") for row in rows)
        return dict(zip(terms, (float(row[1 + column]) for row in rows), strict=True))

    def ising(depth):
        circuit = QuantumCircuit(6)
        for _ in range(depth):
            for a, b in pairs[0] + pairs[1]:
                circuit.rzz(-0.2, a, b)
            circuit.rx(-0.2, range(6))
        return circuit

    ghz = QuantumCircuit(6)
    ghz.h(0)
    ghz.cx(range(5), range(1, 6))
    device, total = plpec.as_backend("fake_fez"), 0
    for circuits, observable in (([ising(2), ising(4)], "Z3"), ([ghz], "X0 X1 X2 X3 X4 X5")):
        # A layer that the source did not learn gets the rates of its last one.
        columns = {
            layer: pairs.index(found) if found in pairs else 3
            for circuit in circuits
            for layer in plpec.as_circuit(circuit).unique_layers
            for found in [sorted(gate[1:] for gate in layer.gates)]
        }
        noise = plpec.NoiseModel({layer: rates(k) for layer, k in columns.items()})
        options = {"backend": device, "precision": 0.01}
        given = plpec.plan(circuits, observable, noise, **options)
        whole = plpec.plan(circuits, observable, **options)
        total += given.seconds + whole._stages["learning"].seconds
        total += whole._stages["learning in the main run"].seconds
    yield "Forecast for the three ibm_fez circuits", f"{total:.0f} s; IBM ran 267 s", "none", True


def optimiser():
    chip = Chip(width=3)
    campaign = Campaign(chip, seed=1)
    for step in range(21):
        circuit = QuantumCircuit(3)
        for _ in range(3):
            circuit.rx(0.3 + 0.01 * step, range(3))
            circuit.rzz(0.6, [0, 1], [1, 2])
        campaign.run([Request(circuit, "Z0 Z1 + 0.5 X2 + Z1", precision=0.02)])
    yield "Queue waits of 21 nearby evaluations", chip.waits, "26", chip.waits <= 26


STUDIES = [
    tuned_on,
    held_out,
    end_to_end,
    forecast_errors,
    kim_et_al,
    floquet_forecast,
    fez_forecast,
    optimiser,
]
