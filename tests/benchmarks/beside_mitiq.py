"""Mitiq's PEC beside ours on one circuit: classical time, and shots for equal error.

Mitiq needs another Cirq than ours, so pip installs it into a scratch environment, unless
PLPEC_MITIQ_PYTHON names an interpreter that has it.

Both are given the very noise that is simulated, so neither learns. Readout is perfect, but plpec
still twirls and calibrates it, and those shots count. Times are CPU times without the simulator.
"""

import json
import os
import subprocess
import tempfile
import time
import venv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import Replay
from helpers import chain, exact, expectations
from qiskit import QuantumCircuit

import plpec

REQUIREMENT = "mitiq==1.1.0"
QUBITS, STEPS = 4, 4
X_ANGLE, ZZ_ANGLE = 0.2, -0.3  # small, so that enough magnetisation is left for a bias to show
ERROR = 0.01  # the chance of X, Y or Z on each qubit of a cx
TERMS = [f"Z{q}" for q in range(QUBITS)]
MAGNETISATION = " + ".join(f"{1 / QUBITS} {term}" for term in TERMS)
SHOTS = (64, 1)  # an instance: our default, and what needs the fewest shots in all
INSTANCES = 4000  # of the timed runs; Mitiq's are independent, so they also give its scatter
REPEATS, REPEAT_INSTANCES = 200, 500  # ours share control variates, so whole calls are repeated
PRECISION = 0.01


@dataclass(frozen=True)
class Scatter:
    """Independent estimates, each from so many shots."""

    values: np.ndarray
    shots: float

    @property
    def shots_needed(self):
        """For a standard error of PRECISION, since the variance falls as 1/shots."""
        return self.shots * self.values.var(ddof=1) / PRECISION**2

    @property
    def error_of_mean(self):
        return self.values.std(ddof=1) / np.sqrt(len(self.values))


class ReplayWithAngles(Replay):
    """Also works out the angles that a device is sent, since Mitiq's time covers its circuits."""

    def run(self, batch):
        batch.angles()
        return super().run(batch)


def _trotter_circuit():
    """In brickwork order, which plpec keeps, so that both run the same gates in the same order."""
    circuit, edges = QuantumCircuit(QUBITS), chain(QUBITS)
    for _ in range(STEPS):
        circuit.rx(X_ANGLE, range(QUBITS))
        for a, b in edges[::2] + edges[1::2]:
            circuit.cx(a, b)
            circuit.rz(ZZ_ANGLE, b)
            circuit.cx(a, b)
    return circuit


def _install_mitiq(folder):
    venv.create(folder, with_pip=True)
    python = Path(folder, "bin", "python")
    subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
    return python


def _run_mitiq(circuit):
    gates = [
        (gate.name, [circuit.find_bit(qubit).index for qubit in gate.qubits], gate.params)
        for gate in circuit.data
    ]
    request = {"gates": gates, "error": ERROR, "instances": INSTANCES, "shots": SHOTS}
    with tempfile.TemporaryDirectory(prefix="plpec-mitiq-") as folder:
        python = os.environ.get("PLPEC_MITIQ_PYTHON") or _install_mitiq(folder)
        command = [python, "-I", Path(__file__).with_name("mitiq_side.py")]
        return json.loads(subprocess.check_output(command, input=json.dumps(request), text=True))


def _depolarising(circuit):
    """X, Y and Z at the rate λ leave the fidelity exp(−4λ), which is to be 1 − 4 ERROR/3."""
    rate = -np.log(1 - 4 * ERROR / 3) / 4
    channels = {
        layer: {f"{letter}{qubit}": rate for qubit in layer.qubits for letter in "XYZ"}
        for layer in plpec.as_circuit(circuit).unique_layers
    }
    return plpec.NoiseModel(channels, side="after")


def _our_seconds(circuit, noise):
    """Of a whole call, from the `QuantumCircuit` to the error bar."""
    device, times = ReplayWithAngles(plpec.as_backend("local", noise=noise)), []
    for _ in range(4):  # the first one simulates
        start = time.process_time()
        plpec.mitigate(
            circuit, MAGNETISATION, device, noise=noise, instances=INSTANCES, shots=SHOTS[0], seed=0
        )
        times.append(time.process_time() - start)
    return min(times[1:])


def _our_scatter(circuit, noise, shots):
    layered, device = plpec.as_circuit(circuit), plpec.as_backend("local", noise=noise)
    options = {"noise": noise, "instances": REPEAT_INSTANCES, "shots": shots}
    results = [
        plpec.mitigate(layered, MAGNETISATION, device, seed=seed, **options)
        for seed in range(REPEATS)
    ]
    values = np.array([result.values[0] for result in results])
    return Scatter(values, np.mean([result.shots for result in results]))


def mitiq():
    circuit = _trotter_circuit()
    noise, peer = _depolarising(circuit), _run_mitiq(circuit)
    truth, noisy = exact(circuit, TERMS).mean(), expectations(circuit, TERMS, noise).mean()
    assert np.isclose(peer["unmitigated"], noisy, rtol=1e-9), "The two sides differ in their noise."
    (gamma,) = plpec.plan(circuit, MAGNETISATION, noise).gammas
    figure = f"{truth:.4f}, unmitigated {noisy:.4f}; γ = {gamma:.2f}, Mitiq's {peer['gamma']:.2f}"
    yield f"Magnetisation of {QUBITS} qubits after {STEPS} Ising steps", figure, "", True

    ours, theirs = _our_seconds(circuit, noise), peer["runs"][0]["seconds"]
    figure = f"{ours * 1000:.3g} ms | {peer['version']}, {theirs:.3g} s | {theirs / ours:.0f}×"
    yield f"Classical time of {INSTANCES:,} instances", figure, "", True

    for shots, run in zip(SHOTS, peer["runs"], strict=True):
        ours, theirs = _our_scatter(circuit, noise, shots), Scatter(np.array(run["samples"]), shots)
        assert np.isclose(theirs.values.mean(), run["value"])
        for name, scatter in (("plpec", ours), ("Mitiq", theirs)):
            mean, error = scatter.values.mean(), scatter.error_of_mean
            what = f"{name}'s mean, at {shots} to an instance"
            yield what, f"{mean:.4f} ± {error:.4f}", "within 4 σ", abs(mean - truth) <= 4 * error
        figure = (
            f"{ours.shots_needed:,.0f} | Mitiq, {theirs.shots_needed:,.0f} | "
            f"{theirs.shots_needed / ours.shots_needed:.1f}×"
        )
        yield f"Shots for an error of {PRECISION}, at {shots} to an instance", figure, "", True


STUDIES = [mitiq]
