import cirq
import numpy as np
import pytest
import qsimcirq
from helpers import GATES, PAULI, apply_channel, density, planted, random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import plpec
from plpec import NoiseModel, PlpecError, as_backend
from plpec.testing import check_backend

PAULIS = np.array(list(PAULI.values()))


def random_batch(n, seed, clifford, shots):
    circuit = random_circuit(n, 3, seed, list(GATES), clifford_share=1 if clifford else 0.3)
    before, after = np.random.default_rng(seed).integers(4, size=(2, 2, 4, n), dtype=np.uint8)
    return plpec.Batch(circuit, before, after, shots, seed)


def assert_sampled_from(bits, chances):
    """Each outcome's count within 5σ, with room for rare ones; qubit 0 is the most significant."""
    n = len(chances).bit_length() - 1
    outcomes = np.unpackbits(bits, axis=1, count=n, bitorder="little") @ 2 ** np.arange(n)[::-1]
    expected = len(bits) * chances.clip(0)
    assert np.all(abs(np.bincount(outcomes, minlength=2**n) - expected) < 5 * np.sqrt(expected) + 3)


@pytest.mark.parametrize("clifford", [True, False])
@pytest.mark.parametrize(
    ("name", "n", "shots"),
    [
        ("local", 3, 40_000),
        ("local", 7, 40_000),
        ("aer", 3, 40_000),
        ("aer", 9, 1000),
        ("braket", 3, 40_000),
        ("cirq", 3, 40_000),
        ("cirq", 8, 1000),
    ],
)
def test_planted_noise_against_dense_matrices(name, n, shots, clifford):
    batch = random_batch(n, n, clifford, shots)
    noise = planted(batch.circuit.unique_layers, n, gamma=1.3, preparation=0.03, readout=0.05)
    noise = NoiseModel(
        {key: part @ plpec.Channel({"X0 Z1 Y2": 0.03}) for key, part in noise.items()},
        noise.preparation,
        noise.readout,
    )
    bits = as_backend(name, noise=noise).run(batch)
    slots = PAULIS[batch.after[1]] @ batch.circuit.slots @ PAULIS[batch.before[1]]
    circuit = plpec.Circuit(batch.circuit.qubits, batch.circuit.layers, slots)
    if n < 8:
        rho = density(circuit, [noise.preparation, *(noise[layer] for layer in circuit.layers)])
        assert_sampled_from(bits[1], np.diag(apply_channel(noise.readout, rho, n)).real)
    else:  # the embedded simulator, which the cases above vouch for, stands in for the matrices
        many = plpec.Batch(batch.circuit, batch.before, batch.after, 50_000, 0)
        reference = np.unpackbits(
            as_backend("local", noise=noise).run(many)[1], axis=1, count=n, bitorder="little"
        )
        assert_sampled_from(
            bits[1], np.bincount(reference @ 2 ** np.arange(n)[::-1], minlength=2**n) / 50_000
        )


def test_the_embedded_simulator_against_cirqs_density_matrix():
    q = cirq.LineQubit.range(3)
    moments = [
        [cirq.ry(0.4 + k)(q[k]) for k in range(3)],
        [cirq.CNOT(q[2], q[0])],
        [cirq.rx(0.7)(q[0])],
        [cirq.ISWAP(q[0], q[1])],
        [cirq.H(q[1])],
    ]
    circuit = plpec.as_circuit(cirq.Circuit(map(cirq.Moment, moments)))
    noise = NoiseModel(dict(zip(circuit.layers, [{"X2": 0.1}, {"Y0 Z1": 0.2}], strict=True)))
    chances = (1 - np.exp([-0.2, -0.4])) / 2
    moments[3].insert(
        0, cirq.asymmetric_depolarize(error_probabilities={"YZ": chances[1]})(q[0], q[1])
    )
    moments[1].insert(0, cirq.bit_flip(chances[0])(q[2]))
    rho = cirq.DensityMatrixSimulator().simulate(cirq.Circuit(moments)).final_density_matrix
    none = np.zeros((1, 3, 3), np.uint8)
    assert_sampled_from(
        as_backend("local", noise=noise).run(plpec.Batch(circuit, none, none, 50_000, 1))[0],
        np.diag(rho).real,
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: "local",
        lambda: "aer",
        lambda: "cirq",
        AerSimulator,
        lambda: AerSimulator(method="statevector", seed_simulator=1),
        lambda: SamplerV2(seed=1),
        lambda: StatevectorSampler(seed=1),
        lambda: GenericBackendV2(
            10, ["ecr", "rz", "sx", "x"], coupling_map=[[k + 1, k] for k in range(9)], seed=1
        ),
        lambda: cirq.Simulator(seed=1),
        lambda: qsimcirq.QSimSimulator(seed=1),
    ],
)
def test_our_backends_conform(make):
    assert check_backend(make()) is None  # it raises otherwise


def _reversed_bits(batch, run):
    bits = np.unpackbits(run(batch), axis=2, count=len(batch.circuit.qubits), bitorder="little")
    return np.packbits(bits[..., ::-1], axis=2, bitorder="little")


def _changed(**changes):
    from dataclasses import replace

    return lambda batch, run: run(
        replace(batch, **{name: change(batch) for name, change in changes.items()})
    )


def _turned_round(batch):
    layers = tuple(
        plpec.Layer((kind, b, a) for kind, a, b in layer.gates) for layer in batch.circuit.layers
    )
    return plpec.Circuit(batch.circuit.qubits, layers, batch.circuit.slots)


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (_reversed_bits, "bit order"),
        (lambda batch, run: run(batch)[..., ::-1], "bit order"),
        (_changed(before=lambda batch: 0 * batch.before), "batch.before"),
        (_changed(after=lambda batch: 0 * batch.after), "batch.after"),
        (_changed(before=lambda batch: batch.after, after=lambda batch: batch.before), "frames"),
        (_changed(circuit=_turned_round), "gate direction"),
        (
            _changed(
                circuit=lambda b: plpec.Circuit(
                    b.circuit.qubits, b.circuit.layers, b.circuit.slots.swapaxes(2, 3)
                )
            ),
            "angles",
        ),
        (_changed(seed=lambda batch: 7), "correlated seeds"),
        (lambda batch, run: np.sort(run(batch), axis=1), "correlated seeds"),
        (lambda batch, run: run(batch)[:, 1:], "misshapen"),
    ],
)
def test_the_conformance_check_catches(fault, named):
    class Faulty(plpec.Backend):
        def run(self, batch):
            return fault(batch, as_backend("local").run)

    with pytest.raises(PlpecError, match=named):
        check_backend(Faulty())


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ("lokal", {}, "aer, braket, cirq"),
        (object(), {}, "no backend"),
        ("fake_atlantis", {}, "fake_hanoi"),
        ("local", {"edges": [(0, 0)]}, "edges"),
        ("local", {"speed": 3}, "no such setting"),
        ("local", {"readout_errors": {0: 0.1}}, "readout errors"),
        ("local", {"noise": NoiseModel({}, readout={"X0": -0.1})}, "negative"),
        (cirq.Simulator(), {"noise": NoiseModel({})}, "its own noise"),
    ],
)
def test_bad_backends(target, options, cause):
    with pytest.raises(PlpecError, match=cause):
        as_backend(target, **options)
