"""Circuits, planted noise, and a slow dense reference that shares no code with the library."""

import contextlib
import functools
import itertools
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import stim

import plpec
from plpec import Channel, Layer, NoiseModel
from plpec.paths import surrogate

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
_I, _X, _Y, _Z = PAULI.values()
GATES = {  # the first qubit is the most significant
    "cx": np.kron(np.diag([1, 0]), _I) + np.kron(np.diag([0, 1]), _X),
    "cy": np.kron(np.diag([1, 0]), _I) + np.kron(np.diag([0, 1]), _Y),
    "cz": np.diag([1, 1, 1, -1]),
    "ecr": (np.kron(_X, _I) - np.kron(_Y, _X)) / np.sqrt(2),
    "swap": np.eye(4)[[0, 2, 1, 3]],
    "iswap": np.diag([1, 1j, 1j, 1]) @ np.eye(4)[[0, 2, 1, 3]],
    "sqrt_xx": (np.eye(4) - 1j * np.kron(_X, _X)) / np.sqrt(2),
    "swapcx": np.eye(4)[[0, 1, 3, 2]] @ np.eye(4)[[0, 2, 1, 3]],
    "cxswap": np.eye(4)[[0, 2, 1, 3]] @ np.eye(4)[[0, 1, 3, 2]],
}
SAMPLES = Path(__file__).parent / "samples"


def reference_data(name):
    if "PLPEC_REFERENCE_DATA" not in os.environ:
        pytest.skip("PLPEC_REFERENCE_DATA is not set")
    return Path(os.environ["PLPEC_REFERENCE_DATA"], name)


def chain(n):
    return [(q, q + 1) for q in range(n - 1)]


def brickwork(n, kind="cz"):
    return [Layer((kind, *edge) for edge in chain(n)[start::2]) for start in (0, 1)]


def two_local(n, edges=None):
    singles = [f"{a}{q}" for q in range(n) for a in "XYZ"]
    pairs = chain(n) if edges is None else edges
    return singles + [f"{a}{p} {b}{q}" for p, q in pairs for a in "XYZ" for b in "XYZ"]


def flips(n, chance):
    """Bit flips whose chance is `chance` on average, and differs from qubit to qubit."""
    chances = chance * (np.linspace(0.7, 1.3, n) if n > 1 else np.ones(1))
    return Channel({f"X{q}": -np.log(1 - 2 * p) / 2 for q, p in enumerate(chances)})


def planted(layers, n, mean=None, *, gamma=None, seed=0, edges=None, preparation=0, readout=0):
    """Exponentially distributed two-local rates, with a given mean or a given γ for each layer."""
    rng, terms, channels = np.random.default_rng(seed), two_local(n, edges), {}
    for layer in layers:
        rates = rng.exponential(mean or 1, len(terms))
        rates *= np.log(gamma) / 2 / rates.sum() if gamma else 1
        channels[layer] = Channel(dict(zip(terms, rates, strict=True)))
    ends = [flips(n, chance) if chance else None for chance in (preparation, readout)]
    return NoiseModel(channels, *ends)


def planted_for(circuit, mean=None, **options):
    circuit = plpec.as_circuit(circuit)
    edges = sorted({tuple(sorted(gate[1:])) for layer in circuit.layers for gate in layer.gates})
    return planted(circuit.unique_layers, len(circuit.qubits), mean, edges=edges, **options)


def stim_layer(layer):
    lines = [f"{kind.upper()} {a} {b}" for kind, a, b in layer.gates]
    return stim.Circuit("\n".join(lines))


def as_text(pauli):
    return " ".join(f"{'IXYZ'[pauli[q]]}{q}" for q in pauli.pauli_indices()) or "I"


def as_stim(text, n):
    return stim.PauliString("*".join(text.split())) * stim.PauliString(n)


def symmetric(layer, n, mean, seed=0):
    """Two-local noise that the layer leaves unchanged, so that the symmetry assumption holds."""
    rng, terms, rates = np.random.default_rng(seed), two_local(n), {}
    for term in terms:
        image = as_text(as_stim(term, n).after(stim_layer(layer)))
        if image in terms:
            rates[term] = rates.get(image) or rng.exponential(mean)
    return Channel(rates)


def random_clifford(n, depth, seed, kind="cz"):
    """A Stim circuit, and a stabiliser of its output with value +1, as signed text."""
    rng, circuit = np.random.default_rng(seed), stim.Circuit()
    for layer in itertools.islice(itertools.cycle(brickwork(n, kind)), depth):
        for q in range(n):
            circuit.append(rng.choice(["I", "H", "S", "SQRT_X", "C_XYZ", "C_ZYX"]), [q])
        circuit += stim_layer(layer) + stim.Circuit("TICK")
    start = stim.PauliString([3 * int(bit) for bit in f"{rng.integers(1, 2**n):0{n}b}"])
    end = start.after(circuit)
    return circuit, f"{end.sign.real:+g} {as_text(end)}"


def signal(circuit, observable, noise):
    """What a model leaves of a Clifford observable, over the readout calibration's value."""
    n = circuit.num_qubits
    end = pauli = as_stim(observable.split(" ", 1)[1], n)
    layers, total = list(plpec.as_circuit(circuit).layers), 1.0
    for instruction in reversed(list(circuit)):
        if instruction.name != "TICK":
            pauli = pauli.before(instruction)
            if stim.gate_data(instruction.name).is_two_qubit_gate:
                total *= noise[layers.pop()].fidelity(as_text(pauli))
    if noise.preparation is not None:
        support = " ".join(f"Z{q}" for q in end.pauli_indices())
        total *= noise.preparation.fidelity(as_text(pauli)) / noise.preparation.fidelity(support)
    return total


def ising(n, steps, coupling=0.15, field=1.0, dt=0.25):
    """The paper's Trotter circuit."""
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(n)
    for _ in range(steps):
        circuit.rx(2 * field * dt, range(n))
        for a, b in chain(n):
            circuit.cx(a, b)
            circuit.rz(-2 * coupling * dt, b)
            circuit.cx(a, b)
    return circuit


def kicked_ising(n, edges, theta, steps):
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(n)
    for _ in range(steps):
        circuit.rx(theta, range(n))
        for a, b in edges:
            circuit.rzz(-np.pi / 2, a, b)
    return circuit


def exact(circuit, observables):
    """By Qiskit's Statevector."""
    from qiskit.quantum_info import SparsePauliOp, Statevector

    state, values = Statevector(circuit.remove_final_measurements(inplace=False)), []
    for text in observables:
        letters, qubits = zip(
            *((factor[0], int(factor[1:])) for factor in text.split()), strict=True
        )
        operator = SparsePauliOp.from_sparse_list(
            [("".join(letters), qubits, 1)], circuit.num_qubits
        )
        values.append(state.expectation_value(operator).real)
    return np.array(values)


def random_circuit(n, depth, seed, kinds=("cx", "cz"), clifford_share=0.5):
    """A layered circuit with Clifford, one-axis and general one-qubit gates."""
    from scipy.stats import unitary_group

    rng = np.random.default_rng(seed)

    def one_qubit():
        word = rng.integers(2, size=5)
        clifford = functools.reduce(
            np.matmul, [[(_X + _Z) / 2**0.5, np.diag([1, 1j])][k] for k in word]
        )
        if rng.random() < clifford_share:
            return clifford
        if rng.random() < 0.3:
            return unitary_group.rvs(2, random_state=rng)
        angle = rng.uniform(0, 3)
        return clifford @ (np.cos(angle) * _I + 1j * np.sin(angle) * PAULI[rng.choice(list("XYZ"))])

    def layer():
        pairs = rng.permutation(n)[: 2 * rng.integers(1, n // 2 + 1)].reshape(-1, 2).tolist()
        return Layer((rng.choice(kinds), a, b) for a, b in pairs)

    slots = np.array([[one_qubit() for _ in range(n)] for _ in range(depth + 1)], complex)
    return plpec.Circuit(tuple(range(n)), tuple(layer() for _ in range(depth)), slots)


def matrix(text, n):
    """A Pauli, with qubit 0 the most significant."""
    letters = {int(factor[1:]): factor[0] for factor in text.split() if factor != "I"}
    return functools.reduce(np.kron, [PAULI[letters.get(q, "I")] for q in range(n)])


def layer_matrix(layer, n):
    total = np.eye(2**n, dtype=complex).reshape([2] * n + [-1])
    for kind, a, b in layer.gates:
        total = np.tensordot(GATES[kind].reshape(2, 2, 2, 2), total, ((2, 3), (a, b)))
        total = np.moveaxis(total, (0, 1), (a, b))
    return total.reshape(2**n, -1)


def unitary(circuit):
    n = len(circuit.qubits)
    total = functools.reduce(np.kron, circuit.slots[0])
    for layer, slot in zip(circuit.layers, circuit.slots[1:], strict=True):
        total = functools.reduce(np.kron, slot) @ layer_matrix(layer, n) @ total
    return total


def same_up_to_phase(a, b):
    return np.isclose(abs(np.vdot(a, b)), np.vdot(a, a).real, rtol=1e-7)


def apply_channel(channel, rho, n):
    for term, rate in {} if channel is None else channel.rates.items():
        pauli, chance = matrix(term, n), (1 - np.exp(-2 * rate)) / 2
        rho = (1 - chance) * rho + chance * pauli @ rho @ pauli
    return rho


def density(circuit, channels):
    """The final state, with `channels` after preparation and then before each layer."""
    n = len(circuit.qubits)
    rho = apply_channel(channels[0], np.diag(np.eye(2**n, dtype=complex)[0]), n)
    for time, slot in enumerate(circuit.slots):
        gate = functools.reduce(np.kron, slot)
        rho = gate @ rho @ gate.conj().T
        if time < len(circuit.layers):
            gate = layer_matrix(circuit.layers[time], n)
            rho = gate @ apply_channel(channels[time + 1], rho, n) @ gate.conj().T
    return rho


def expectations(circuit, observables, noise=None):
    """By dense matrices, without readout error."""
    circuit = plpec.as_circuit(circuit)
    n = len(circuit.qubits)
    channels = [None] * len(circuit.slots)
    if noise is not None:
        channels = [noise.preparation, *(noise[layer] for layer in circuit.layers)]
    rho = density(circuit, channels)
    return np.array([np.trace(matrix(text, n) @ rho).real for text in observables])


def assert_agrees(result, truth, sigmas=4):
    """A normal deviate passes 4 standard errors once in 16,000."""
    assert np.all(abs(result.values - truth) <= sigmas * result.errors + 1e-6), (result, truth)


def wrong_surrogate(active=True):
    """Within it, the surrogate's every number is replaced by a random one."""
    right = surrogate.respond

    def wrong(*arguments):
        response, rng = right(*arguments), np.random.default_rng(0)
        response.values[:] = rng.uniform(-1, 1, len(response.values))
        response.changes.data[:] = rng.uniform(-2, 2, response.changes.nnz)
        return response

    return mock.patch.object(surrogate, "respond", wrong) if active else contextlib.nullcontext()


class Counting(plpec.Backend):
    """Passes batches on, and keeps them."""

    def __init__(self, inner="local"):
        self.inner, self.batches = plpec.as_backend(inner), []

    def check(self, circuit):
        self.inner.check(circuit)

    def run(self, batch):
        self.batches.append(batch)
        return self.inner.run(batch)

    @property
    def shots(self):
        return sum(batch.instances * batch.shots for batch in self.batches)


class WaitCounting(plpec.QueuedBackend):
    """A wait is a fetch that follows a submission."""

    def __init__(self, device):
        self.device, self.jobs, self.events = device, [], ""

    def submit(self, batches, tag):
        self.jobs.append(batches)
        self.events += "s"
        return str(len(self.jobs) - 1)

    def find(self, tag):
        return None

    def fetch(self, job):
        self.events += "f"
        return list(map(self.device.run, self.jobs[int(job)]))


def estimator_of(plan):
    """The estimator of a plan's first circuit, at its first gain."""
    return plan._runs[0][0].estimator(0)
