"""Do reused and refined runs keep honest error bars, and what does refining cost?"""

import tempfile

import numpy as np
from common import over_seeds
from helpers import chain, exact, planted
from qiskit import QuantumCircuit

import plpec

REPEATS, PRICED_REPEATS = 200, 12
ASKED, OTHERS = ["Z0", "Z1", "Z2"], ["Z0 Z1", "Z1 Z2", "Z0 Z1 Z2"]


def _case(seed):
    circuit = QuantumCircuit(3)
    for _ in range(2):
        circuit.rx(0.5, range(3))
        circuit.rzz(0.6, [0, 1], [1, 2])
    layers = plpec.as_circuit(circuit).unique_layers
    noise = planted(layers, 3, gamma=1.06, edges=chain(3), readout=0.02, seed=seed)
    return circuit, plpec.as_backend(noise=noise, edges=chain(3))


def _repeat(seed):
    circuit, device = _case(seed)
    with tempfile.TemporaryDirectory() as folder:
        plpec.mitigate(circuit, ASKED, device, precision=0.02, seed=seed, store=folder)
        reused = plpec.reuse(folder, OTHERS)
        refined = plpec.mitigate(circuit, ASKED, device, precision=0.01, seed=seed, store=folder)
    cost = np.nan
    if seed < PRICED_REPEATS:
        direct = plpec.mitigate(circuit, ASKED, device, precision=0.01, seed=seed)
        cost = refined.seconds / direct.seconds
    return [
        (reused.values - exact(circuit, OTHERS)) / reused.errors,
        (refined.values - exact(circuit, ASKED)) / refined.errors,
        np.full(len(ASKED), cost),
    ]


def reused_and_refined():
    reused, refined, costs = over_seeds(_repeat, REPEATS).swapaxes(0, 1)
    for name, z in ("Reused observables", reused), ("Refined from 0.02 to 0.01", refined):
        held = np.mean(abs(z) < 1.96)
        figure = f"{held:.1%} of {z.size} hold; mean deviation up to {abs(z.mean(0)).max():.2f}"
        yield f"{name}, with learning", figure, "92–98%", 0.92 <= held <= 0.98
    costs = costs[:PRICED_REPEATS, 0]
    figure = f"{costs.mean():.2f} ({costs.min():.2f} to {costs.max():.2f})"
    yield "Device time in two steps over that in one", figure, "≤ 1.2", costs.mean() <= 1.2


STUDIES = [reused_and_refined]
