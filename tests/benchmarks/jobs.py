"""Small jobs of the kinds that people run. Public names only, so that any release can run them."""

import functools
import json

import numpy as np
from helpers import exact, ising, reference_data
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap

import plpec

GATE_ERROR, IDLE_ERROR = 0.005, 0.0003  # the sum of the rates on a gate's pair, and on each qubit


def _ising():
    return ising(10, 4, 0.5236), [[f"Z{q}" for q in range(10)]]


def _ghz():
    circuit = QuantumCircuit(20)
    circuit.h(0)
    circuit.cx(range(19), range(1, 20))
    return circuit, [["Z0 Z19"], [" ".join(f"X{q}" for q in range(20))]]


def _su2():
    circuit = efficient_su2(12, reps=2)
    angles = np.random.default_rng(0).normal(0, 0.4, circuit.num_parameters)
    return circuit.assign_parameters(angles), [[f"Z{q} Z{q + 1}" for q in range(11)]]


def _qft():
    circuit = QuantumCircuit(6)
    circuit.x([0, 2])
    return circuit.compose(synth_qft_full(6, do_swaps=False)), [["X0"], ["Y1"], ["X2"], ["X5"]]


def _qaoa():
    edges = [*((q, (q + 1) % 10) for q in range(10)), *((q, q + 5) for q in range(5))]
    circuit = QuantumCircuit(10)
    circuit.h(range(10))
    circuit.rzz(-0.6, *zip(*edges, strict=True))
    circuit.rx(0.75, range(10))
    line = {"coupling_map": CouplingMap.from_line(10), "basis_gates": ["u", "cx"]}
    routed = transpile(circuit, seed_transpiler=0, **line)
    ends = routed.layout.final_index_layout()
    without_layout = QuantumCircuit(10).compose(routed)
    return without_layout, [[f"Z{ends[a]} Z{ends[b]}" for a, b in edges]]


def _pea():
    path = reference_data("circuits/pea_n5.qasm")
    circuit = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    return circuit, [[f"Z{q}"] for q in range(4)]


JOBS = {
    "Ising-10": _ising,
    "GHZ-20": _ghz,
    "EfficientSU2-12": _su2,
    "QFT-6": _qft,
    "QAOA-10": _qaoa,
    "pea_n5": _pea,
}


def planted(circuit, seed=0):
    """Unequal rates on each gate's pair and on every qubit, and flips at both ends."""
    rng, channels = np.random.default_rng(seed), {}
    for layer in circuit.unique_layers:
        rates = {f"{s}{q}": rng.exponential(IDLE_ERROR / 3) for q in circuit.qubits for s in "XYZ"}
        for _, a, b, *_ in layer.gates:
            terms = [f"{s}{a} {t}{b}" for s in "XYZ" for t in "XYZ"]
            terms += [f"{s}{q}" for q in (a, b) for s in "XYZ"]
            for term in terms:
                rates[term] = rates.get(term, 0) + rng.exponential(GATE_ERROR / 15)
        channels[layer] = rates
    ends = [{f"X{q}": p * rng.uniform(0.5, 1.5) for q in circuit.qubits} for p in (0.005, 0.02)]
    return plpec.NoiseModel(channels, *ends)


class Billing(plpec.Backend):
    """A simulator that charges `Backend`'s default costs."""

    def __init__(self, noise):
        self.device, self.seconds = plpec.as_backend("local", noise=noise), 0

    def run(self, batch):
        self.seconds += batch.instances * (
            self.seconds_per_instance + batch.shots * self.seconds_per_shot
        )
        return self.device.run(batch)


@functools.cache
def job(name):
    """The circuit, its observables (each the mean of some terms), their values, and the noise."""
    source, groups = JOBS[name]()
    observables = [" + ".join(f"{1 / len(terms)} {term}" for term in terms) for terms in groups]
    truth = np.array([exact(source, terms).mean() for terms in groups])
    circuit = plpec.as_circuit(source)
    return circuit, observables, truth, planted(circuit)


def run(name, seed, precision=0.02):
    """The result, its deviations from the truth, and the device time."""
    circuit, observables, truth, noise = job(name)
    device = Billing(noise)
    result = plpec.mitigate(circuit, observables, device, precision=precision, seed=seed)
    return result, result.values - truth, device.seconds


def seconds(name):
    return run(name, 0)[2]


def lithium_hydride(precision=0.003):
    """The device time, the deviation and the error, for two layers of ry and brickwork cz."""
    from qiskit.quantum_info import SparsePauliOp, Statevector

    molecule = json.loads(reference_data("molecules/LiH.json").read_text())
    circuit, rng = QuantumCircuit(12), np.random.default_rng(0)
    circuit.x(range(molecule["electrons"]))
    for _ in range(2):
        for qubit in range(12):
            circuit.ry(rng.normal(0, 0.1), qubit)
        for start in (0, 1):
            circuit.cz(range(start, 11, 2), range(start + 1, 12, 2))
    terms = []
    for term in molecule["hamiltonian"].replace(" - ", " + -").split(" + "):
        coefficient, *factors = term.split()
        letters, qubits = "".join(f[0] for f in factors), [int(f[1:]) for f in factors]
        terms.append((letters, qubits, float(coefficient)))
    truth = Statevector(circuit).expectation_value(SparsePauliOp.from_sparse_list(terms, 12)).real
    device = Billing(planted(plpec.as_circuit(circuit)))
    result = plpec.mitigate(circuit, molecule["hamiltonian"], device, precision=precision, seed=0)
    return device.seconds, result.values[0] - truth, result.errors[0]
