"""How time and memory grow."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import Replay, best_time
from helpers import brickwork, planted

import plpec
from plpec.app import standard

BASE = {"qubits": 100, "depth": 1, "instances": 1}


class Zeros(plpec.Backend):
    """Returns the readout twirl, at next to no cost, for a circuit too wide to simulate."""

    def run(self, batch):
        flipped = np.packbits(np.isin(batch.after[:, -1], (1, 2)), axis=1, bitorder="little")
        return flipped[:, None].repeat(batch.shots, axis=1)


def _learning(qubits, depth, instances):
    layers = brickwork(qubits)
    device = Replay(
        plpec.as_backend(
            "local", noise=planted(layers, qubits, 1e-4, preparation=0.005, readout=0.01)
        )
    )
    return lambda: plpec.learn(
        layers, device, depths=(0, 1, 2 * depth, 8 * depth), instances=32 * instances, seed=0
    )


def _sampling(qubits, depth, instances):
    circuit = standard.ising(qubits, 10 * depth)
    noise = planted(circuit.unique_layers, qubits, 1e-5)

    def draw():
        for batch in plpec.plan(
            circuit, "Z50", noise, instances=1000 * instances, estimator="plain"
        ).batches(seed=0):
            batch.angles()

    return draw


def _mitigation(qubits, depth, instances):
    circuit = standard.ising(qubits, 10 * depth)
    truth = planted(circuit.unique_layers, qubits, 1e-5)
    noise = plpec.learn(
        circuit, plpec.as_backend("local", noise=truth), depths=(0, 1, 8), instances=4, seed=0
    )
    observables = [f"Z{q}" for q in range(0, qubits, 10)]
    return lambda: plpec.mitigate(
        circuit, observables, Zeros(), noise=noise, instances=1000 * instances, seed=0
    )


WORK = {
    "Joint learning of two layers, with error bars": _learning,
    "Angles and signs": _sampling,
    "`mitigate` with cones, surrogate and model errors": _mitigation,
}


def growth():
    for name, base in BASE.items():
        for title, prepare in WORK.items():
            small = best_time(prepare(**BASE))
            large = best_time(prepare(**BASE | {name: 10 * base}), 2)
            figure = f"{small:.2g} s → {large:.2g} s: {large / small:.1f}×"
            yield f"{title}: 10× the {name}", figure, "≤ 13×", large <= 13 * small


def _python(code):
    return subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, text=True
    )


def memory():
    code = """
import sys; sys.path.append("..")
import plpec
from plpec.app import standard
from helpers import planted
from scale import Zeros
circuit = standard.ising(100, 10)
noise = planted(circuit.unique_layers, 100, 1e-5)
observables = [f"Z{q}" for q in range(100)]
plpec.mitigate(circuit, observables, Zeros(), noise=noise, instances=10**6, seed=0)
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
    start, peak = time.perf_counter(), int(_python(code)) / 1024
    figure = f"{peak:.0f} MiB, {time.perf_counter() - start:.0f} s"
    yield (
        "A million instances; 100 qubits, 40 layers, 100 observables",
        figure,
        "< 1 GB",
        peak < 950,
    )


def import_time():
    code = "import time; t = time.perf_counter(); import plpec; print(time.perf_counter() - t)"
    seconds = min(float(_python(code)) for _ in range(5))
    yield "`import plpec`", f"{seconds:.2f} s", "< 0.5 s", seconds < 0.5


STUDIES = [growth, memory, import_time]
