"""An observable is read on the qubits that the user meant."""

import cirq
import numpy as np
import pytest
from helpers import Counting, assert_agrees
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import plpec
from plpec import NoiseModel, PlpecError, PlpecWarning, as_circuit, learn, mitigate, sweep

pytestmark = pytest.mark.filterwarnings("error::plpec.PlpecWarning")


def quiet(*circuits):
    """Options that skip learning, on a device without noise."""
    layers = {layer: {} for circuit in circuits for layer in as_circuit(circuit).unique_layers}
    return {"backend": "local", "noise": NoiseModel(layers), "instances": 100, "seed": 1}


@pytest.fixture(scope="module")
def laid_out():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    return transpile(circuit, FakeManilaV2(), initial_layout=[3, 4], seed_transpiler=0)


def test_an_operator_for_the_circuit_before_transpile_gets_its_layout(laid_out):
    operator = SparsePauliOp("IZ")
    both = [operator, operator.apply_layout(laid_out.layout), str(operator)]
    result = mitigate(laid_out, both, **quiet(laid_out))
    assert result.values == pytest.approx([-1, -1, -1])
    assert result.observables == ("Z0", "Z3", "Z0")
    with pytest.raises(PlpecError, match=r"has 3 qubits\. The circuit had 2"):
        mitigate(laid_out, SparsePauliOp("IIZ"), **quiet(laid_out))


def test_a_lost_layout_is_warned_of(laid_out):
    text = qasm2.dumps(laid_out)
    with pytest.warns(PlpecWarning, match="narrower than the circuit.*apply_layout"):
        result = mitigate(text, SparsePauliOp("IZ"), **quiet(text))
    assert "narrower" in result.warnings[0]


def test_text_on_a_permuted_circuit():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.h(1)
    circuit.swap(0, 1)
    elided = transpile(circuit, basis_gates=["u", "cx"], optimization_level=2)
    for observable in ("Z1", SparsePauliOp("ZI")):
        with pytest.warns(PlpecWarning, match="qubit 1 ended on qubit 0"):
            assert_agrees(mitigate(elided, observable, **quiet(elided)), 0)


def ring(steps):
    circuit = QuantumCircuit(4)
    for _ in range(steps):
        for qubit in range(4):
            circuit.rx(0.3 + 0.4 * qubit, qubit)
        for qubit in range(4):
            circuit.rzz(0.7, qubit, (qubit + 1) % 4)
    return circuit


@pytest.mark.parametrize("width", [4, 6])
def test_one_operator_and_several_final_layouts(width):
    rings = [ring(steps) for steps in (1, 2, 3)]
    options = {"coupling_map": CouplingMap.from_line(width), "basis_gates": ["u", "cx"]}
    routed = transpile(rings, seed_transpiler=1, optimization_level=1, **options)
    assert len({tuple(circuit.layout.final_index_layout()) for circuit in routed}) > 1
    operators = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], 4) for q in range(4)]

    with pytest.warns(PlpecWarning, match="different places"):
        sweep(routed, [op.apply_layout(routed[0].layout) for op in operators], **quiet(*routed))
    if width == 4:  # the width does not tell which was meant
        with pytest.warns(PlpecWarning, match="before transpile"):
            results = sweep(routed, operators, **quiet(*routed))
    else:
        results = sweep(routed, operators, **quiet(*routed))
    for circuit, result in zip(rings, results, strict=True):
        assert_agrees(result, [Statevector(circuit).expectation_value(op).real for op in operators])


class FlipsOne(cirq.NoiseModel):
    """Flips one named qubit after each CZ on it."""

    def __init__(self, qubit):
        self.qubit = qubit

    def noisy_operation(self, operation):
        hit = operation.gate == cirq.CZ and self.qubit in operation.qubits
        return [operation, cirq.bit_flip(0.1)(self.qubit)] if hit else operation


A, B, C, D = cirq.GridQubit.rect(2, 2)
SMALL = {"depths": (0, 1, 2), "instances": 4, "shots": 64, "seed": 0}


def pair(a, b):
    return cirq.Circuit(cirq.CZ(a, b))


@pytest.mark.parametrize(
    ("learned", "other"),
    [((A, B), (C, D)), (cirq.LineQubit.range(2), cirq.LineQubit.range(-1, 1))],
)
def test_a_model_is_refused_on_other_named_qubits(learned, other, tmp_path):
    learn(pair(*learned), "local", **SMALL).save(tmp_path / "noise.json")
    device = Counting()
    with pytest.raises(PlpecError, match="learned on the qubits"):
        mitigate(pair(*other), "Z0", device, noise=tmp_path / "noise.json")
    assert not device.batches


def test_circuits_stay_on_their_own_named_qubits():
    sampler = cirq.DensityMatrixSimulator(noise=FlipsOne(C))
    circuits = [pair(A, B), pair(C, D)]
    noise = learn(circuits, "local", **SMALL)
    assert [layer.qubits for layer in noise] == [(0, 1), (2, 3)]
    options = {"noise": noise, "instances": 8, "shots": 256, "seed": 1}
    clean, flipped = sweep(circuits, "Z0", sampler, **options)
    alone = mitigate(circuits[1], cirq.Z(C), sampler, **options)
    assert clean.unmitigated == 1
    # The standard error of 2048 shots is 0.013.
    assert [*flipped.unmitigated, *alone.unmitigated] == pytest.approx([0.8, 0.8], abs=0.055)


def test_negative_line_qubits_are_found_by_name():
    low, zero, one = cirq.LineQubit.range(-1, 2)
    circuit = cirq.Circuit(cirq.X(zero), cirq.I(low))
    operators = [cirq.Z(low), cirq.Z(zero), repr(2 * cirq.Z(zero) + cirq.Z(low))]
    assert mitigate(circuit, operators, "local").values == pytest.approx([1, -1, -1])
    with pytest.raises(PlpecError, match="outside the circuit"):
        mitigate(circuit, cirq.Z(one), "local")


def test_a_mapping_names_the_rows(tmp_path):
    (tmp_path / "h.txt").write_text("(-0.5+0j) [] +\n(0.25+0j) [Z0 Z1]\n")
    named = {"energy": tmp_path / "h.txt", "spin": SparsePauliOp("IZ", 100 + 1e-9j)}
    result = mitigate("X 0\nI 1\n", named, "local")
    assert dict(zip(result.observables, result.values, strict=True)) == pytest.approx(
        {"energy": -0.75, "spin": -100}
    )
    assert "energy" in str(plpec.plan("X 0\nI 1\n", named, NoiseModel({})))
    for wrong, cause in [
        ({"Z0": 0.5}, "names its observables"),
        (str(tmp_path / "h.txt"), "pathlib.Path"),
        (SparsePauliOp("IZ", 1 + 1e-4j), "real coefficients"),
    ]:
        with pytest.raises(PlpecError, match=cause):
            mitigate("X 0\nI 1\n", wrong, "local")
    assert np.isfinite(result.errors).all()


def test_physical_qubits_in_openqasm_3():
    text = 'OPENQASM 3.0; include "stdgates.inc"; x $5; cx $5, $6;'
    operator = SparsePauliOp.from_sparse_list([("Z", [6], 1)], 27)
    assert mitigate(text, operator, **quiet(text)).values == pytest.approx([-1])


def test_permuted_measurements_betray_a_lost_layout():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.measure_all()
    text = qasm2.dumps(transpile(circuit, initial_layout=[2, 1, 0], basis_gates=["x"]))
    with pytest.warns(PlpecWarning, match="qubit 2 into bit 0"):
        mitigate(text, SparsePauliOp("IIZ"), **quiet(text))
