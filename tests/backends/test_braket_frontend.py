"""Braket's circuits, programs and observables, against Braket's own simulator."""

import inspect
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import unitary_group

pytest.importorskip("braket")
from braket.circuits import Circuit, FreeParameter, Gate, Instruction, Noise, gates
from braket.circuits.observables import H, Hermitian, I, X, Y, Z
from braket.circuits.serialization import IRType
from braket.devices import LocalSimulator
from braket.experimental_capabilities import EnableExperimentalCapability
from braket.ir.openqasm import Program
from braket.pulse import PulseSequence
from braket.quantum_information import PauliString
from helpers import assert_agrees, matrix, same_up_to_phase, unitary

import plpec
from plpec import PlpecError, as_circuit
from plpec.extend import Builder
from plpec.ir.parameters import bound
from plpec_braket.operators import read_observable

SHIPPED = [
    kind
    for kind in vars(gates).values()
    if inspect.isclass(kind) and issubclass(kind, Gate) and kind.__module__ == gates.__name__
]
GATES = [kind for kind in SHIPPED if kind is not gates.PulseGate]
WIDTH = 5
MODIFIERS = [(0, -2), (0, 0.3), (1, 1), (2, -1), (1, -0.5)]  # controls and power
T = FreeParameter("t")


def angle_count(kind):
    return sum(name.startswith("angle") for name in inspect.signature(kind).parameters)


def instruction(kind, angles, rng, controls=0, power=1):
    gate = kind(unitary_group.rvs(4, random_state=1)) if kind is gates.Unitary else kind(*angles)
    qubits = rng.permutation(WIDTH).tolist()
    return Instruction(
        gate,
        qubits[: gate.qubit_count],
        control=qubits[WIDTH - controls :],
        control_state=[int(rng.integers(2))] * controls,
        power=power,
    )


def generic_start(rng):
    circuit = Circuit()
    for qubit in range(WIDTH):
        circuit.ry(qubit, rng.uniform(0.5, 2.5)).rz(qubit, rng.uniform(0.5, 2.5))
    return circuit


def final_state(source, **inputs):
    ours = pickle.loads(pickle.dumps(as_circuit(source)))
    assert ours.parameters == tuple(sorted(inputs))
    if inputs:
        (ours,) = bound(ours, np.array([[inputs[name] for name in ours.parameters]]))
    return unitary(ours)[:, 0]


def simulated(circuit, **inputs):
    task = LocalSimulator().run(circuit.copy().state_vector(), shots=0, inputs=inputs)
    return task.result().values[0]


def text_of(circuit):
    return circuit.to_ir(IRType.OPENQASM).source


@pytest.mark.parametrize("kind", GATES)
def test_every_gate_agrees_with_brakets_simulator(kind):
    rng = np.random.default_rng(0)
    circuit = generic_start(rng)
    for _ in range(3):
        circuit.add(instruction(kind, rng.uniform(-7, 7, angle_count(kind)), rng))
    truth = simulated(circuit)
    assert same_up_to_phase(truth, final_state(circuit))
    assert same_up_to_phase(truth, final_state(text_of(circuit)))


@pytest.mark.parametrize("kind", GATES)
def test_every_gate_takes_modifiers(kind):
    """Braket's simulator is no reference here: 1.127 skips some controlled gates and powers."""
    rng = np.random.default_rng(1)
    circuit = generic_start(rng)
    for controls, power in MODIFIERS:
        circuit.add(instruction(kind, rng.uniform(-7, 7, angle_count(kind)), rng, controls, power))
    truth = circuit.to_unitary()[:, 0]
    assert same_up_to_phase(truth, final_state(circuit))
    if kind not in (gates.Unitary, gates.GPhase):  # whose modifiers do not survive as text
        assert same_up_to_phase(truth, final_state(text_of(circuit)))


@pytest.mark.parametrize("angle", [0.8, T])
def test_each_control_has_its_own_state(angle):
    """Here `to_unitary` is no reference, since it reverses the states."""
    circuit = generic_start(np.random.default_rng(0))
    circuit.rx(3, angle, control=[1, 0], control_state=[0, 1])
    inputs = {"t": 0.8} if angle is T else {}
    for source in (circuit, text_of(circuit)):
        assert same_up_to_phase(simulated(circuit, **inputs), final_state(source, **inputs))


@pytest.mark.parametrize("kind", [kind for kind in GATES if angle_count(kind)])
def test_every_gate_takes_free_parameters(kind):
    rng = np.random.default_rng(1)
    inputs = {"a": -0.7, "t": 2.3}
    angles = [2 * T - FreeParameter("a"), 0.4, T * T][: angle_count(kind)]
    circuit = generic_start(rng).rx(0, T - FreeParameter("a")).add(instruction(kind, angles, rng))
    truth = simulated(circuit, **inputs)
    for source in (circuit, circuit.to_ir(IRType.OPENQASM)):
        assert same_up_to_phase(truth, final_state(source, **inputs))

    # make_bound_circuit drops modifiers, so the reference is built from numbers.
    numbers = [2 * 2.3 + 0.7, 0.4, 2.3**2][: angle_count(kind)]
    free, fixed = (generic_start(np.random.default_rng(2)) for _ in range(2))
    for seed, (controls, power) in enumerate([(0, -2), (1, 1), (2, -1)]):
        free.add(instruction(kind, angles, np.random.default_rng(seed), controls, power))
        fixed.add(instruction(kind, numbers, np.random.default_rng(seed), controls, power))
    assert same_up_to_phase(fixed.to_unitary()[:, 0], final_state(free, **inputs))


@pytest.mark.parametrize("n", [2, 3, 4])
def test_any_matrix_is_built(n):
    rng = np.random.default_rng(n)
    dense = unitary_group.rvs(2**n, random_state=rng)
    for gate in (dense, dense.round(9), np.eye(2**n)[rng.permutation(2**n)]):
        builder = Builder(range(n))
        builder.unitary(gate, *range(n))
        assert same_up_to_phase(gate, unitary(builder.build()))


def test_a_pair_takes_the_fewest_gates():
    rng = np.random.default_rng(0)
    for _ in range(60):
        angles = rng.choice([0, np.pi, np.pi / 2, rng.uniform(0.1, 1.4)], 3)
        core = Circuit().xx(0, 1, angles[0]).yy(0, 1, angles[1]).zz(0, 1, angles[2]).to_unitary()
        a, b, c, d = unitary_group.rvs(2, 4, random_state=rng)
        gate = np.kron(a, b) @ core @ np.kron(c, d)
        ours = as_circuit(Circuit().unitary([0, 1], gate))
        assert same_up_to_phase(gate, unitary(ours))
        rotations = [angle for angle in angles if angle % np.pi]
        is_one_general = len(rotations) == 1 and rotations[0] != np.pi / 2
        assert len(ours.layers) == len(rotations) + is_one_general


def test_gates_take_their_usual_depth():
    depths = [
        (Circuit().x(1, control=0), 1),
        (Circuit().ecr(1, 0), 1),
        (Circuit().ms(0, 1, 0.1, 0.2), 1),
        (Circuit().xy(0, 1, T), 2),
        (Circuit().cphaseshift(0, 1, T), 2),
        (Circuit().ccnot(0, 1, 2), 6),
        (Circuit().cswap(0, 1, 2), 8),
    ]
    assert [len(as_circuit(circuit).layers) for circuit, _ in depths] == [n for _, n in depths]


@pytest.mark.filterwarnings("error")
def test_barriers_and_boxes_part_layers():
    assert len(as_circuit(Circuit().cz(1, 7).cz(3, 9)).layers) == 1
    parted = Circuit().cz(1, 7).barrier().cz(3, 9)
    boxed = Circuit().cz(1, 7).add_verbatim_box(Circuit().cz(3, 9))
    for circuit in (parted, boxed):
        assert as_circuit(circuit).qubits == (1, 3, 7, 9)
        for ours in map(as_circuit, (circuit, circuit.to_ir(IRType.OPENQASM))):
            assert ours.layers == (plpec.Layer([("cz", 1, 7)]), plpec.Layer([("cz", 3, 9)]))
    assert as_circuit(boxed).origin.laid_out and not as_circuit(parted).origin.laid_out
    assert as_circuit("cnot $4, $2;").origin.laid_out


def values(circuit, observables):
    return plpec.mitigate(circuit, observables, "local", precision=0.02, seed=0)


def test_feedback_undoes_a_measured_flip():
    with EnableExperimentalCapability():
        circuit = Circuit().ry(1, 1.0).cnot(1, 4).measure_ff(1, 3).cc_prx(4, np.pi, 0, 3)
        circuit.measure([4, 1])
        turned = Circuit().h(0).measure_ff(0, 0).cc_prx(1, 0.3, 0, 0)
        unmeasured = Circuit().cc_prx(1, np.pi, 0, 2)
    for source in (circuit, circuit.to_ir(IRType.OPENQASM)):
        assert_agrees(values(source, ["Z4", "C3", "C4"]), [1, np.cos(1), 1])
    with pytest.raises(PlpecError, match="not a fixed Pauli"):
        as_circuit(turned)
    with pytest.raises(PlpecError, match="feedback key 2"):
        as_circuit(unmeasured)


def test_a_program_keeps_resets_registers_loops_and_definitions():
    text = """OPENQASM 3;
        input float a; bit[1] c; bit[1] d; qubit[2] q;
        gate zz(t) p, r { ry(t) r; }
        x q[0]; c[0] = measure q[0]; reset q[0]; d[0] = measure q[0];
        for int k in [1:2] { zz(a * k) q[0], q[1]; }"""
    result = values(Program(source=text, inputs={"a": 0.3}), ["C0", "C1", "Z0", "Z1"])
    assert_agrees(result, [-1, 1, 1, np.cos(0.9)])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (Circuit().h(0).bit_flip(0, 0.1), "BitFlip on qubit 0.*noise belongs in the backend"),
        (Circuit().h(0).apply_readout_noise(Noise.BitFlip(0.1)), "noise belongs"),
        (Circuit().pulse_gate([0], PulseSequence()), "a pulse has no known unitary"),
        (Circuit().rx(0, T, power=0.5), "branch of its power 0.5.*a number for t"),
        (Circuit().x(0, control=range(1, 11)), "controls take too many"),
        (Circuit().zz(0, 1, np.nan), "not finite"),
        (Circuit(), "no qubits"),
        (X(0), "Braket's X as a circuit"),
        (Program(source="h $0;", inputs={"a": 1.0}), "no input a"),
        ("h $0;\n#pragma braket noise bit_flip(0.1) $0\n", "line 2.*noise belongs"),
        ("bit b;\nb = measure $0;\nif (b) cnot $1, $2;", "line 3.*branching"),
        ("bit[1] b; b[0] = measure $0;\nrx(b[0]) $1;", "line 2"),
        ("h $0;\ncnot $0 $1;\nh $1;", "line 2"),
        ("h $0;\nh ` $1;", "line 2"),
        ("h $0;\nfoo $1;", "line 2.*foo"),
        ("h $0;\ncnot $1;", "line 2"),
        ("qubit[2] q;\ncnot q[0], q[2];", "line 2.*out of range"),
        ("qubit[2] q; cnot q[0], $1;", "declared and physical"),
        ("cnot $0, $0;", "same qubit twice"),
        ("rx(1/2) $0;", "rounds 1/2"),
        ("input float tau; rx(tau) $0;", "tau is a constant"),
        ("gate g a { h a; s a; } pow(2) @ g $0;", "misread pow"),
        ("qubit[1000000000] q; v q;", "limit"),
        ("for int k in [0:1000000000] { v $0; }", "limit"),
        ('include "stdgates.inc"; qubit[2] q; zz(0.1) q[0], q[1];', "zz"),
        ('include "x.inc";\n#pragma braket result state_vector\n', "no include"),
        ("qubit[2] q; h q[0]; cx q[0], q[1];", "'h' is not defined"),
    ],
)
def test_refusals_give_their_cause(source, cause):
    with pytest.raises(PlpecError, match=cause):
        as_circuit(source)


def test_observables_agree_with_brakets_simulator():
    rng = np.random.default_rng(2)
    square = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    hermitian = Hermitian(square + square.conj().T, targets=[3, 0])
    circuit = generic_start(rng).cnot(0, 3).xy(1, 4, 0.7)
    state = unitary(as_circuit(circuit))[:, 0]

    def theirs(observable):
        task = LocalSimulator().run(circuit.copy().expectation(observable), shots=0)
        return task.result().values[0]

    def ours(observable):
        total = 0
        for term in read_observable(observable).terms:
            text = " ".join(f"{'IXYZ'[letter]}{qubit}" for qubit, letter in term.factors)
            total += term.coefficient * np.vdot(state, matrix(text, WIDTH) @ state)
        return total

    plain = [X(1), Y(4), Z(0), I(2), H(3), hermitian, Y(4) @ hermitian @ H(1), Z(3) @ X(0)]
    truth = np.array([theirs(observable) for observable in plain])
    assert np.allclose([ours(-0.5 * observable) for observable in plain], -0.5 * truth)
    assert np.isclose(ours(3 * (2 * X(1) - Z(3) @ X(0))), 6 * truth[0] - 3 * truth[-1])
    assert np.isclose(ours((2 * Z(3)) @ (3 * X(0))), 6 * truth[-1])
    assert np.isclose(ours(PauliString("-XIIZI")), -truth[-1])


def test_observables_without_targets_span_the_circuit():
    circuit = Circuit().ry(0, 0.5).x(1)
    observables = [X() @ Z(), PauliString("-ZI"), X() @ I() + I() @ Z(), Z(1)]
    assert_agrees(values(circuit, observables), [-np.sin(0.5), -np.cos(0.5), np.sin(0.5) - 1, -1])
    with pytest.raises(PlpecError, match="does not span"):
        values(circuit, Z())
    with pytest.raises(PlpecError, match="differ in width"):
        values(circuit, Z() + X() @ X())


def test_result_types_serve_as_observables_or_are_named():
    circuit = Circuit().ry(2, 0.5).x(6).expectation(X(), 2).expectation(Z(6) @ Z(8))
    circuit.expectation(2 * X() + Z(), [[2], [6]])
    assert_agrees(values(circuit, circuit.result_types), [np.sin(0.5), -1, 2 * np.sin(0.5) - 1])
    asked = Circuit().h(0).probability()
    for source in (asked, asked.to_ir(IRType.OPENQASM)):
        with pytest.warns(UserWarning, match=r"\(probability\) are not computed"):
            as_circuit(source)
    with pytest.raises(PlpecError, match="not Braket's Probability"):
        read_observable(asked.result_types[0])


def test_a_file_from_windows_is_read_without_qiskit(tmp_path):
    text = Circuit().h(0).zz(0, 1, 0.3).expectation(Z(0)).to_ir(IRType.OPENQASM).source
    path = tmp_path / "ising.qasm"
    path.write_bytes(re.sub("\n", "\r\n", f"// cx\n{text}\n").encode("utf-8-sig"))
    script = (
        "import sys; sys.modules['qiskit'] = None; import plpec; "
        "print(len(plpec.as_circuit(sys.argv[1]).layers))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "2\n"
