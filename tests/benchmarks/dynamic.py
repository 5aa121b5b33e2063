"""Do the error bars hold on dynamic circuits, and does a wide one take no more learning?"""

import time

import numpy as np
from common import over_seeds
from dynamic_circuits import ghz, reuse, teleportation
from dynamic_reference import built, planted_on
from helpers import chain

import plpec

REPEATS = 200
CASES = {"Teleportation": (teleportation, 3), "Qubit reuse": (reuse, 2)}


def _repeat(name, seed):
    case, width = CASES[name]
    program, observables, ideal = case()
    circuit = built(program, width)
    uneven = {qubit: (0.004, 0.012 + 0.004 * qubit) for qubit in range(width)}
    noise = planted_on(circuit, seed)
    device = plpec.as_backend(noise=noise, edges=chain(width), readout_errors=uneven)
    result = plpec.mitigate(circuit, observables, device, precision=0.02, seed=seed)
    return (result.values - ideal) / result.errors, np.full(len(ideal), bool(result.warnings))


def dynamic_coverage():
    for name in CASES:
        z, warned = over_seeds(_repeat, REPEATS, name).swapaxes(0, 1)
        held = np.mean(abs(z) < 1.96)
        figure = (
            f"{held:.1%} of {z.size} hold; mean deviation up to {abs(z.mean(0)).max():.2f} errors; "
            f"{warned.mean():.1%} warn"
        )
        yield f"{name}, with learning", figure, "92–98%", 0.92 <= held <= 0.98


class Counting(plpec.extend.Device):
    def __init__(self, device):
        self.device, self.edges, self.instances = device, device.edges, 0

    def offers_dynamic(self):
        return True

    def run(self, batch):
        self.instances += batch.instances
        return self.device.run(batch)


def _device(width):
    noise = planted_on(plpec.as_circuit(ghz(width)[0]), size=0.001, record=0.01)
    return plpec.as_backend(noise=noise, edges=chain(width))


def wide_ghz():
    counts = []
    for width in 5, 41:
        device = Counting(_device(width))
        plpec.learn(ghz(width)[0], device, seed=0)
        counts.append(device.instances)
    yield "Circuits to learn 5 and 41 qubits", counts, "equal", counts[0] == counts[1]
    start = time.perf_counter()
    result = plpec.mitigate(*ghz(41), _device(41), precision=0.03, seed=0)
    worst = (abs(result.values - 1) / result.errors).max()
    figure = (
        f"at most {worst:.1f} errors off; X…X {result.values[-1]:.3f} ± {result.errors[-1]:.3f}, "
        f"from {result.unmitigated[-1]:.3f}; {len(result.warnings)} warnings; "
        f"{time.perf_counter() - start:.0f} s"
    )
    yield "The 41 stabilisers of a GHZ state", figure, "4 errors", worst < 4


STUDIES = [wide_ghz, dynamic_coverage]
