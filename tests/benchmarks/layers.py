"""Distinct layers, and γ from the calibration, beside the first release's arrangement."""

import json
import math
import time
from pathlib import Path

from helpers import reference_data
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

import plpec
from plpec.compile.arrangements import as_released
from plpec.placing.candidates import log_gamma
from plpec.placing.placement import place
from plpec.placing.prices import Prices

RING = [(q, (q + 1) % 10) for q in range(10)]
GRID = [(q, q + 1) for q in range(16) if q % 4 < 3] + [(q, q + 4) for q in range(12)]
CHAIN = [(q, q + 1) for q in range(99)]


def ising(bonds, steps):
    circuit = QuantumCircuit(max(map(max, bonds)) + 1)
    for _ in range(steps):
        circuit.rx(0.3, circuit.qubits)
        circuit.rzz(0.4, *zip(*bonds, strict=True))
    return circuit


def compared(source, backend):
    """The number of distinct layers, and a line that sets it beside the released one."""
    circuit, device = plpec.as_circuit(source), plpec.as_backend(backend)
    old = as_released(circuit)
    old = device.placed(old, device.layout([old], {}))
    start = time.perf_counter()
    (new,), _ = place([circuit], (), device, None)
    seconds = time.perf_counter() - start
    before, after = (math.exp(log_gamma(c, Prices(device.calibration()))) for c in (old, new))
    layers = f"{len(old.unique_layers)} → {len(new.unique_layers)} layers"
    return len(new.unique_layers), f"{layers}, γ {before:.3g} → {after:.3g} ({seconds:.1f} s)"


def unrouted_layers():
    bonds = [[q, q + 1] for first in (0, 1) for q in range(first, 9, 2)]
    terms = [(pauli, bond, 1) for bond in bonds for pauli in ("XX", "YY", "ZZ")]
    chain = QuantumCircuit(10)
    for _ in range(4):
        chain.append(PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 10), 0.2), range(10))
    count, figure = compared(chain, "local")
    yield "Heisenberg chain of 10", figure, "2", count == 2

    cycles = QuantumCircuit(51)
    for edges in json.loads(Path(reference_data("floquet/edges.json")).read_text()) * 16:
        cycles.rx(1.56567 / 3, range(51))
        cycles.rz(0.33879 / 3, range(51))
        cycles.rzz(math.pi / 3, *zip(*edges, strict=True))
    count, figure = compared(cycles, "local")
    yield "Floquet circuit of 51, without barriers", figure, "3", count == 3


def routed_layers():
    for name, bonds, most in (("ring of 10", RING, 16), ("4×4 grid", GRID, 40)):
        short, _ = compared(ising(bonds, 3), "fake_fez")
        count, figure = compared(ising(bonds, 12), "fake_fez")
        target = f"≤ {short} (3 steps), ≤ {most}"
        yield f"Ising {name} on fake_fez, 12 steps", figure, target, count <= min(short, most)
    short, _ = compared(ising(CHAIN, 2), "fake_torino")
    count, figure = compared(ising(CHAIN, 4), "fake_torino")
    yield "Chain of 100 on fake_torino, 4 steps", figure, f"≤ {short} (2 steps)", count <= short


STUDIES = [unrouted_layers, routed_layers]
