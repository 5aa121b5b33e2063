"""Processor time to open fake_boston and forecast 16 Floquet cycles on 51 qubits."""

import json
import os
import time
from pathlib import Path

import numpy as np
from common import as_released, in_new_process
from qiskit import QuantumCircuit

import plpec

QUBITS = 51
RELEASE = "e0f54a1"


def floquet(cycles):
    sets = json.loads(Path(os.environ["PLPEC_REFERENCE_DATA"], "floquet/edges.json").read_text())
    circuit = QuantumCircuit(QUBITS)
    for edges in sets * cycles:
        circuit.rx(1.56567 / 3, range(QUBITS))
        circuit.rz(0.33879 / 3, range(QUBITS))
        for a, b in edges:
            circuit.rzz(np.pi / 3, a, b)
    return circuit


def timed_forecast(cycles=16):
    """The processor time, and the forecast or its refusal as text."""
    circuit = floquet(cycles)
    mean_z = " + ".join(f"{1 / QUBITS} Z{qubit}" for qubit in range(QUBITS))
    start = time.process_time()
    try:
        answer = plpec.plan(
            circuit, mean_z, backend="fake_boston", precision=0.02, max_shots=10**15
        )
    except plpec.PlpecError as refusal:
        answer = refusal
    return {"seconds": time.process_time() - start, "forecast": str(answer)}


def deep_forecast():
    """Each side runs in a process of its own, so that importing IBM's SDK counts."""
    now = in_new_process("forecast", "timed_forecast()")
    released = as_released("forecast", "timed_forecast()", RELEASE)
    ratio = released["seconds"] / now["seconds"]
    figure = f"{now['seconds']:.1f} s; released {released['seconds']:.1f} s; {ratio:.1f}×"
    yield "Forecast of 16 Floquet cycles on fake_boston", figure, "≥ 5×", ratio >= 5


STUDIES = [deep_forecast]
