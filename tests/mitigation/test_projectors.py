"""Projectors that are evaluated on each shot, and the probabilities of bit strings."""

import cirq
import numpy as np
import pytest
from helpers import assert_agrees, chain, planted
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

import plpec
from plpec import NoiseModel, PlpecError, bit_strings, mitigate
from plpec_qiskit import Estimator

WIDTH = 8


def spread_state(width=WIDTH):
    """A few strings are likely, and some of them are one flip apart."""
    circuit = QuantumCircuit(width)
    circuit.ry(1.2, 0)
    circuit.ry(0.9, 3)
    circuit.x(width - 1)
    circuit.cx([0, 4], [1, 5])
    circuit.ry(0.5, 5)
    circuit.cx([1, 5], [2, 6])
    return circuit


CIRCUIT = spread_state()
CHANCES = Statevector(CIRCUIT).probabilities_dict(decimals=12)
LIKELIEST = sorted(CHANCES, key=CHANCES.get, reverse=True)
GATES = planted(plpec.as_circuit(CIRCUIT).unique_layers, WIDTH, gamma=1.15, edges=chain(WIDTH))
PREPARATION = {f"X{q}": 0.004 * (q % 3) for q in range(WIDTH)}
READOUT = {f"X{q}": 0.01 + 0.004 * q for q in range(WIDTH)} | {"X1 X2": 0.03, "X5 X6": 0.02}
NOISE = NoiseModel(GATES, PREPARATION, READOUT)
DEVICE = plpec.as_backend(noise=NOISE, edges=chain(WIDTH), readout_errors={3: (0.0, 0.06)})


def test_probabilities_are_unbiased_under_correlated_and_asymmetric_readout():
    """The model's own readout is left out, so all of it must come from the calibration."""
    strings = [*LIKELIEST[:4], "10000001", "10000110", "00000000"]
    options = {"noise": NoiseModel(GATES, PREPARATION), "instances": 12000, "shots": 16, "seed": 0}
    result = mitigate(CIRCUIT, bit_strings(strings, order="right"), DEVICE, **options)
    expected = np.array([CHANCES.get(string, 0) for string in strings])
    assert result.observables == tuple(strings)
    assert_agrees(result, expected)
    assert result.errors.max() < 0.006
    assert result.unmitigated[0] < expected[0] - 0.15


@pytest.mark.parametrize("size", [{"precision": 0.02}, {"instances": 300}])
def test_the_most_frequent_strings_are_found(size, tmp_path):
    asked = bit_strings(3, order="right")
    result = mitigate(CIRCUIT, asked, DEVICE, noise=NOISE, seed=0, store=tmp_path, **size)
    assert set(result.observables) == set(LIKELIEST[:3])
    assert_agrees(result, [CHANCES[string] for string in result.observables])
    marginal = plpec.reuse(tmp_path, bit_strings(2, order="left", qubits=[7, 0]))
    assert marginal.observables == ("10", "11")
    assert_agrees(marginal, [np.cos(0.6) ** 2, np.sin(0.6) ** 2])


def test_each_form_gives_the_same_projector():
    string, line = LIKELIEST[1], cirq.LineQubit.range(WIDTH)
    forms = [
        SparseObservable(string),
        str(SparseObservable(string)),
        f"order: right\n|{string}><{string}|",
        f"order: left\n|{string[::-1]}⟩⟨{string[::-1]}|",
        " ".join(f"P{bit}_{q}" for q, bit in enumerate(string[::-1])),
        cirq.ProjectorString(dict(zip(line, map(int, string[::-1]), strict=True))),
        *bit_strings(string[::-1], order="left"),
    ]
    result = mitigate(CIRCUIT, forms, DEVICE, noise=NOISE, instances=100, seed=0)
    assert np.ptp(result.values) == 0
    assert_agrees(result, CHANCES[string])


def test_projectors_mix_with_paulis_and_other_bases_in_an_estimator():
    circuit = CIRCUIT.copy()
    circuit.h(7)
    circuit.sx(4)
    mixed = SparseObservable.from_list([("-00lX000", 2), ("IIIIIIIZ", 0.5), ("-00r0000", 1)])
    exact = Statevector(circuit).expectation_value(SparsePauliOp.from_sparse_observable(mixed))
    (result,) = (
        Estimator(DEVICE, noise=NOISE, seed=0).run([(circuit, mixed)], precision=0.03).result()
    )
    assert result.data.evs == pytest.approx(exact.real, abs=4 * result.data.stds)


def mirror(width):
    half = [f"H {' '.join(map(str, range(0, width, 2)))}"]
    half += [f"CX {' '.join(f'{q} {q + 1}' for q in range(k, width - 1, 2))}" for k in (0, 1)]
    return "\nTICK\n".join([*half, *half[::-1]]) + "\n"


@pytest.mark.filterwarnings("error")
def test_the_echo_of_a_wide_mirror_with_learning():
    circuit = plpec.as_circuit(mirror(24))
    noise = planted(circuit.unique_layers, 24, gamma=1.12, edges=chain(24), readout=0.01)
    result = mitigate(
        circuit, bit_strings("0" * 24), plpec.as_backend(noise=noise), precision=0.04, seed=0
    )
    assert_agrees(result, 1)
    assert result.unmitigated[0] < 0.75
    assert np.isfinite(result.blind_spots).all()


def test_a_projector_can_be_extrapolated():
    options = {"noise": NOISE, "gain": (1, 2, 3), "instances": 1000, "seed": 0}
    result = mitigate(CIRCUIT, bit_strings(LIKELIEST[0], order="right"), DEVICE, **options)
    assert_agrees(result, CHANCES[LIKELIEST[0]], sigmas=3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bit_strings("01"), "either way"),
        (lambda: bit_strings(3), "either way"),
        (lambda: bit_strings([5], order="left"), "as a bit string"),
        (lambda: bit_strings("00", qubits=[1, 1]), "twice"),
        (lambda: bit_strings("00", qubits=[1]), "a bit for each"),
        (lambda: bit_strings("000"), "does not span"),
        (lambda: bit_strings(5, order="left", qubits=[0, 1]), "only 4"),
        (lambda: "|01><01|", "ambiguous"),
        (lambda: "|00><11|", "Cannot read"),
    ],
)
def test_bad_strings_are_refused(make, cause):
    with pytest.raises(PlpecError, match=cause):
        plpec.plan(CIRCUIT, make())


def test_a_bias_cannot_be_bounded_for_a_wide_projector():
    with pytest.raises(PlpecError, match="bias="):
        mitigate(CIRCUIT, bit_strings("0" * WIDTH), DEVICE, noise=NOISE, bias=0.01)


def test_qubits_that_flip_together_are_found_without_a_gate_between_them():
    gates = {plpec.Layer([("cx", 0, 1)]): {"X1": 0.01}}
    device = plpec.as_backend(noise=NoiseModel(gates, readout={"X3 X5": 0.02, "X2": 0.01}))
    strings = bit_strings(["0000000", "0001010"], order="left")
    options = {"noise": NoiseModel(gates), "precision": 0.004, "seed": 0}
    result = mitigate("CX 0 1\nI 2 3 4 5 6\n", strings, device, **options)
    assert_agrees(result, [1, 0])
    assert result.unmitigated[1] > 6 * result.errors[1]
    assert not any("three or more" in each for each in result.warnings)


def test_three_qubits_that_flip_at_once_are_warned_of():
    gates = {plpec.Layer([("cx", 0, 1)]): {"X1": 0.01}}
    device = plpec.as_backend(noise=NoiseModel(gates, readout={"X2 X3 X5": 0.02}))
    with pytest.warns(plpec.PlpecWarning, match="2, 3.* 5 may flip three or more"):
        circuit, zeros = "CX 0 1\nI 2 3 4 5 6\n", bit_strings("0" * 7)
        mitigate(circuit, zeros, device, noise=NoiseModel(gates), seed=0)


def test_listed_and_frequent_strings_are_of_the_same_qubits():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    line = cirq.LineQubit.range(2, 5)
    for source in (
        transpile(circuit, initial_layout=[2, 0, 1], coupling_map=[[0, 1], [1, 2]]),
        cirq.Circuit(cirq.X(line[0]), cirq.I.on_each(line[1:])),
    ):
        asked = bit_strings(1, order="left") + bit_strings("100", order="left")
        result = mitigate(source, asked, "local", instances=20)
        assert (result.observables, result.values.tolist()) == (("100", "100"), [1, 1])
    circuit.add_register(ClassicalRegister(3))
    circuit.measure([0, 1, 2], [2, 1, 0])
    with pytest.warns(plpec.PlpecWarning, match=r"qubits=\[2, 1, 0\]"):
        mitigate(circuit, bit_strings(1, order="right"), "local", instances=20)
