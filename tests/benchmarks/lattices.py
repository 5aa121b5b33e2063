"""Learning on chains, heavy-hex and square lattices, with error bars and checks.

Each case runs in a process of its own. Public names only, so that any release can run it.
"""

import json
import subprocess
import sys
import time
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import rustworkx
from common import as_released, rms
from helpers import planted

import plpec


def chain(qubits):
    """The edges of each layer."""
    return [[(q, q + 1) for q in range(start, qubits - 1, 2)] for start in (0, 1)]


def heavy_hex(distance):
    graph = rustworkx.generators.heavy_hex_graph(distance)
    colours, edges = rustworkx.graph_bipartite_edge_color(graph), graph.edge_list()
    return [[edges[k] for k in sorted(colours) if colours[k] == colour] for colour in range(3)]


def square(rows, columns):
    grid = np.arange(rows * columns).reshape(rows, columns)
    halves = [(g[start:-1:2], g[start + 1 :: 2]) for g in (grid, grid.T) for start in (0, 1)]
    return [list(zip(a.ravel().tolist(), b.ravel().tolist(), strict=True)) for a, b in halves]


class Steady(plpec.Backend):
    """Adds up its own time. Its noise follows the circuit, so every release sees the same data.

    A circuit that comes again gets new noise. The fit would take copied noise for a misfit.
    """

    def __init__(self, noise, edges):
        self.device, self.edges, self.seconds = plpec.as_backend("local", noise=noise), edges, 0
        self.runs = Counter()

    def run(self, batch):
        start, circuit = time.process_time(), batch.circuit
        text = repr(circuit.layers[:1]).encode() + (circuit.slots.round(6) + 0).tobytes()
        key = zlib.crc32(text)
        self.runs[key] += 1
        bits = self.device.run(replace(batch, seed=zlib.crc32(text, self.runs[key]) >> 1))
        self.seconds += time.process_time() - start
        return bits


def _learned(edge_sets, seed=0):
    edges = [edge for edges in edge_sets for edge in edges]
    layers = [plpec.Layer(("cz", *edge) for edge in each) for each in edge_sets]
    qubits = 1 + max(map(max, edges))
    noise = planted(layers, qubits, 1e-4, edges=edges, preparation=0.005, readout=0.01)
    device, start = Steady(noise, edges), time.process_time()
    model = plpec.learn(layers, device, depths=(0, 1, 2, 8), seed=seed)
    return model, qubits, time.process_time() - start - device.seconds


def measured(edge_sets, repeats=1, with_rates=False, seed=0):
    _learned(chain(4))  # so that imports are not timed
    runs = [_learned(edge_sets, seed) for _ in range(repeats)]
    model, qubits, _ = runs[0]
    found = {"qubits": qubits, "seconds": min(seconds for _, _, seconds in runs)}
    found["warnings"] = len(model.warnings)
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak too
    found["bytes"] = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    if with_rates:
        found["rates"] = [rate for each in model.values() for rate in each.rates.values()]
        found["errors"] = [error for each in model.values() for error in each.errors.values()]
    return found


def _alone(call):
    code = f"import sys; sys.path.append('..'); from lattices import *; print(json.dumps({call}))"
    command = [sys.executable, "-W", "ignore", "-c", code]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parent))


def growth_on_chips():
    for name, sizes in {
        "Chain": ("chain(100)", "chain(1000)"),
        "Heavy-hex": ("heavy_hex(7)", "heavy_hex(21)"),
        "Square": ("square(10, 10)", "square(30, 30)"),
    }.items():
        small, large = _alone(f"measured({sizes[0]}, 2)"), _alone(f"measured({sizes[1]})")
        ratio = large["seconds"] / small["seconds"]
        figure = f"{small['seconds']:.2f} s → {large['seconds']:.1f} s: {ratio:.1f}×"
        yield f"{name}, {small['qubits']} → {large['qubits']} qubits", figure, "≤ 13×", ratio <= 13
        yield f"{name}: memory", f"{large['bytes'] / 1e9:.2f} GB", "2 GB", large["bytes"] <= 2e9
        warnings = small["warnings"] + large["warnings"]
        yield f"{name}: false warnings", warnings, "0", warnings == 0


def beside_the_release():
    call = "measured(lattices.square(12, 10), with_rates=True)"
    old, new = as_released("lattices", call), _alone(call.replace("lattices.", ""))
    ratio = old["seconds"] / new["seconds"]
    figure = f"{old['seconds']:.1f} s → {new['seconds']:.1f} s: {ratio:.1f}×"
    yield "A 12 × 10 lattice", figure, "5×", ratio >= 5
    # The data are the same, but each release draws its own 64 replicas, which leave 9% each.
    gap = rms(np.subtract(new["rates"], old["rates"]) / old["errors"])
    yield "Its rates differ by", f"{gap:.3f} errors", "0.1", gap < 0.1
    again = _alone("measured(square(12, 10), with_rates=True, seed=1)")
    logs, by_chance = (np.log(np.divide(new["errors"], other["errors"])) for other in (old, again))
    figure = f"{logs.mean():+.1%} on average, {logs.std():.0%} each"
    agree = abs(logs.mean()) < 0.03 and logs.std() < 1.1 * by_chance.std()
    yield "Its error bars differ by", figure, f"3%; {by_chance.std():.0%}, as two seeds do", agree


STUDIES = [growth_on_chips, beside_the_release]
