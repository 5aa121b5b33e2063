"""What would a 51-qubit Floquet circuit cost, with and without native rzz gates?

Run as `python examples/floquet.py EDGES`; it needs `.[ibm]`. EDGES is a JSON file with three lists
of edges, from the Quantum Advantage Tracker's instance floquet_mixed_field_ising_mag_51qx16c.
Without it, only the check on a ring is run.
"""

import json
import sys
from pathlib import Path

import numpy as np
from common import exact, operator
from qiskit import QuantumCircuit

import plpec
from plpec.extend import Calibration, Device

CYCLES, PRECISION = 16, 0.021
QESEM_SECONDS = 6228  # by Qedma on ibm_boston, for 0.390 ± 0.021, as the tracker reports
RING = [[(q, (q + 1) % 12) for q in range(start, 12, 3)] for start in range(3)]
GATE_ERROR, QUBIT_ERROR, READOUT_ERROR = 0.002, 0.0002, 0.01  # of the simulated ring


def floquet(edge_sets):
    """The circuit, and its mean Z."""
    qubits = 1 + max(max(edge) for edges in edge_sets for edge in edges)
    circuit = QuantumCircuit(qubits)
    for edges in edge_sets * CYCLES:
        circuit.rx(1.56567 / 3, range(qubits))
        circuit.rz(0.33879 / 3, range(qubits))
        circuit.rzz(np.pi / 3, *zip(*edges, strict=True))
    return circuit, operator(qubits, *(("Z", [q], 1 / qubits) for q in range(qubits)))


def forecast(circuit, observable, backend):
    return plpec.plan(circuit, observable, precision=PRECISION, backend=backend, max_shots=10**12)


def on_boston(edge_sets):
    circuit, mean_z = floquet(edge_sets)
    print(f"Mean Z to ±{PRECISION}, learning included, on the calibration of fake_boston:")
    for name, fractional in (("two cz a rotation", False), ("native rzz", True)):
        plan = forecast(circuit, mean_z, plpec.as_backend("fake_boston", fractional=fractional))
        print(f"  {name}: γ = {plan.gammas[0]:.3g}, {plan.seconds:,.0f} s")
    print(f"  QESEM: {QESEM_SECONDS:,} s. Ours are forecasts; theirs is a run on hardware.")


class Ring(Device):
    """A simulator with unequal rates, which publishes their averages and bills as a device does."""

    edges = tuple(edge for edges in RING for edge in edges)
    fractional = True

    def __init__(self, circuit):
        rng, channels = np.random.default_rng(0), {}
        for layer in plpec.as_circuit(circuit, fractional=True).unique_layers:
            # An infidelity r is a total rate of 3r/2 on one qubit, and 5r/4 on two.
            rates = {f"{p}{q}": rng.exponential(QUBIT_ERROR / 2) for q in range(12) for p in "XYZ"}
            for a, b in (sorted(gate[1:3]) for gate in layer.gates):
                terms = [f"{p}{a} {s}{b}" for p in "XYZ" for s in "XYZ"]
                for term in terms + [f"{p}{q}" for q in (a, b) for p in "XYZ"]:
                    rates[term] = rates.get(term, 0) + rng.exponential(GATE_ERROR / 12)
            channels[layer] = rates
        prepared = {f"X{q}": 0.002 for q in range(12)}
        read = {f"X{q}": READOUT_ERROR * rng.uniform(0.5, 1.5) for q in range(12)}
        self.simulator = plpec.as_backend("local", noise=plpec.NoiseModel(channels, prepared, read))

    def offers_rzz(self):
        return True

    def calibration(self):
        return Calibration(
            gates={tuple(sorted(edge)): GATE_ERROR for edge in self.edges},
            qubits=dict.fromkeys(range(12), QUBIT_ERROR),
            readout=dict.fromkeys(range(12), READOUT_ERROR),
        )

    def run(self, batch):
        return self.simulator.run(batch)


def on_a_ring():
    circuit, mean_z = floquet(RING)
    print(f"On a simulated ring of 12, where mean Z is {exact(circuit, [mean_z])[0]:.3f}:")
    device = Ring(circuit)
    plan = forecast(circuit, mean_z, device)
    print(f"  forecast with native rzz: γ = {plan.gammas[0]:.3g}, {plan.seconds:.1f} s")
    result = plpec.mitigate(circuit, mean_z, device, precision=PRECISION, seed=0)
    value = f"{result.values[0]:.3f} ± {result.errors[0]:.3f}"
    print(f"  run: γ = {result.gammas[0]:.3g}, {result.seconds:.1f} s, for {value}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        on_boston(json.loads(Path(sys.argv[1]).read_text()))
    on_a_ring()
