"""OpenQASM against state vectors that are worked out without its text."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter, library
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import block_diag, fractional_matrix_power

from plpec import Layer, PlpecError, PlpecWarning, as_circuit
from plpec.ir.parameters import bound
from plpec.workflows.exact import _final_state, exact_values

STD = 'include "stdgates.inc"; '
HEAD = STD + "qubit[3] q; "


def at(text, inputs):
    circuit = as_circuit(text)
    if not circuit.parameters:
        return circuit
    return bound(circuit, np.array([[inputs[name] for name in circuit.parameters]]))[0]


def value(text, observable, **inputs):
    with warnings.catch_warnings(action="error", category=PlpecWarning):
        return exact_values(at(text, inputs), observable)


def assert_state(text, expected, **inputs):
    with warnings.catch_warnings(action="ignore", category=PlpecWarning):
        state = _final_state(at(text, inputs)).ravel()
    assert abs(np.vdot(state, expected.reverse_qargs().data)) == pytest.approx(1, abs=1e-7), text


TURN = "gate turn(theta, phi) r { ry(theta) r; rz(phi) r; } "
OWN_RY = "gate ry(a) r { U(2*a,0,0) r; } qubit[2] q; U(pi,0,pi) q[0]; "


@pytest.mark.parametrize(
    "text",
    [
        TURN + "turn(pi, 0) q[0];",
        TURN + "gate outer(z, a) r { turn(z, a) r; } outer(pi, 0) q[0];",
        TURN + "gate outer(phi, theta) r { turn(phi, theta) r; } outer(pi, 0) q[0];",
        TURN + "input float phi; input float theta; turn(phi, theta) q[0];",
        "gate g(unused, a) r { rx(a) r; } g(0, pi) q[0];",
    ],
)
def test_arguments_are_bound_in_the_order_written(text):
    assert value(HEAD + text, "Z0", phi=np.pi, theta=0) == pytest.approx(-1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("name", "size"), [("RealAmplitudes", 4), ("ZZFeatureMap", 3)])
def test_qiskits_export_of_an_ansatz(name, size):
    source = getattr(library, name)(size, reps=2)
    values = np.random.default_rng(0).uniform(0, 3, source.num_parameters)
    fixed = source.assign_parameters(values)
    text = qasm3.dumps(source)
    inputs = dict(zip(as_circuit(text).parameters, values, strict=True))
    assert_state(text, Statevector(fixed), **inputs)
    assert_state(qasm3.dumps(fixed), Statevector(fixed))


@pytest.mark.filterwarnings("ignore:.*global phase of U")
@pytest.mark.parametrize(
    "text",
    [
        OWN_RY + "ctrl @ ry(pi/2) q[0], q[1];",
        OWN_RY + "ctrl @ inv @ ry(pi/2) q[0], q[1];",
        OWN_RY + "gate outer r { ry(pi/2) r; } ctrl @ outer q[0], q[1];",
        HEAD + "gate sxdg r { x r; } x q[0]; ctrl @ sxdg q[0], q[1];",
        HEAD + "gate u(a) r { rx(a) r; } x q[0]; ctrl @ u(pi) q[0], q[1];",
        HEAD + "gate PauliEvolution r { x r; } PauliEvolution q[1];",
        "OPENQASM 2.0; gate ry(a) r { U(2*a,0,0) r; } qreg q[2]; ry(pi/2) q[1];",
        "OPENQASM 2.0; gate u(a) r { U(a,0,0) r; } qreg q[2]; u(pi) q[1];",
        "OPENQASM 2.0; gate cx a, b { CX b, a; } qreg q[2]; U(pi,0,0) q[0]; cx q[1], q[0];",
        'OPENQASM 2.0; include "qelib1.inc"; gate sxdg r { x r; } gate swap a, b { sxdg b; }'
        "qreg q[2]; swap q[0], q[1];",
        'OPENQASM 2.0; include "qelib1.inc"; ' + TURN + "qreg q[2]; turn(pi, 0) q[1];",
    ],
)
def test_a_files_own_gate_is_never_taken_for_a_standard_one(text):
    assert exact_values(as_circuit(text), "Z1") == pytest.approx(-1)


@pytest.mark.parametrize(
    "statement",
    [
        "ctrl @ U(pi, 0, pi) q[0], q[1];",
        "gate g r { inv @ U(pi, 0, pi) r; } ctrl @ g q[0], q[1];",
        "ctrl @ u3(pi, 0, pi) q[0], q[1];",
        "pow(0.5) @ U(pi, 0, pi) q[1]; sx q[1];",
    ],
)
def test_a_phase_that_has_two_conventions_is_qiskits_with_a_warning(statement):
    with pytest.warns(PlpecWarning, match="line 1.*Qiskit's was taken"):
        circuit = as_circuit(HEAD + "h q[0]; h q[1];" + statement)
    assert exact_values(circuit, "X0") == pytest.approx(1)


@pytest.mark.parametrize(
    "statement",
    [
        "U(1, 2, 3) q[1]; ctrl @ x q[2], q[1];",
        "pow(2) @ inv @ U(1, 2, 3) q[1];",
        "pow(0.5) @ U(0.1, 0, 0) q[1];",
        "ctrl @ U(0, 0, 1) q[0], q[1];",
        "gate g r { U(1, 0, 0) r; inv @ U(1, 0, 0) r; } ctrl @ g q[0], q[1];",
    ],
)
def test_no_warning_where_the_conventions_agree(statement):
    assert value(HEAD + "h q[0];" + statement, "X0") == pytest.approx(1)


@pytest.mark.parametrize(
    "statement",
    [
        "for int i in [1:1] { rx(i/2*pi) q[0]; }",
        "for int i in [1:1] { rx(i/2*pi) q[0]; x q[i]; }",
        "pow(1/2) @ x q[0];",
        "const float a = 1/2; rx(a) q[0];",
        "rx(sin(1/2)) q[0];",
        "gate g r { rx(1/2) r; } g q[0];",
        "x q[0]; gphase(1/2); x q[0];",
    ],
)
def test_a_quotient_of_integers_has_one_reading_and_a_warning(statement):
    with pytest.warns(PlpecWarning, match="quotient of integers"):
        assert exact_values(as_circuit(HEAD + statement), "Z0") == pytest.approx(1)


@pytest.mark.parametrize(
    ("statement", "angle"),
    [
        ("gate g(a) r { rx(1+a) r; } g(w) q[0];", 1.4),
        ("gate g(b, a) r { rx(a*b + a/b) r; } g(2, 1) q[0];", 2.5),
        ("rx(sqrt(2)) q[0];", 2**0.5),
        ("rx(arccos(0.3)) q[0];", np.arccos(0.3)),
        ("rx(2**2 - 2**-1 + -2**2) q[0];", -0.5),
        ("rx(exp(w) * sqrt(w) + w**2) q[0];", np.exp(0.4) * 0.4**0.5 + 0.16),
        ("rx(float(1)/2 + pi/(1 << 2)) q[0];", 0.5 + np.pi / 4),
        ("for int i in [0:2] { rx(i) q[(i+1)%3]; }", 2),
        ("rx(1) q[1/2];", 1),
        ("const angle a = pi/4; gate g r { rx(a) r; } g q[0];", np.pi / 4),
        ("x q[1]; pow(2) @ crx(w) q[1], q[0];", 0.8),
        ("x q[1]; pow(-3) @ crx(w) q[1], q[0];", -1.2),
        ("x q[1:2]; h q[0]; inv @ ctrl @ cu(0, 0, 0, 1) q[1], q[0], q[2]; h q[0];", -1),
        ("pow(0.5) @ rx(3*pi) q[0];", -np.pi / 2),
        ("rx(1) q[0:-1]; rx(1) q[2:-1:0]; rx(1) q[1:];", 2),
        ("let pair = q[2] ++ q[0:0]; box { rx(1) pair[1]; } barrier;", 1),
    ],
)
def test_arithmetic_has_its_value(statement, angle):
    text = HEAD + "input float w;" + statement
    assert value(text, "Z0", w=0.4) == pytest.approx(np.cos(angle), abs=1e-9)
    assert value(text, "Y0", w=0.4) == pytest.approx(-np.sin(angle), abs=1e-9)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("rx(1) q[0:3];", "passes the end"),
        ("const angle a = -2; rx(-a/2) q[0];", "taken as written"),
        ("const angle[4] a = 1; rx(a) q[0];", "taken as written"),
        ("input float w; pow(0.5) @ rx(w) q[0];", "multiply the gate's angle"),
    ],
)
def test_a_doubtful_reading_warns(statement, cause):
    with pytest.warns(PlpecWarning, match=cause):
        assert exact_values(at(HEAD + statement, {"w": 2}), "Z0") == pytest.approx(np.cos(1))


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("rx(2^2) q[0];", r"written \*\*"),
        ("rx(9**9**9) q[0];", "cannot be evaluated"),
        ("rx(sqrt(-1)) q[0];", "real number"),
        ("rx(1/0) q[0];", "by zero"),
        ("rx(1, 2) q[0];", "takes 1 angle"),
        ("cx q[0], q[0];", "duplicate"),
        ("cx q[0:1], q;", "same size"),
        ("gate g r { g r; }", "'g' is not defined"),
        ("gate x r { }", "already defined"),
        ("input float w; gate g r { rx(w) r; } g q;", "cannot be seen"),
        ("input float w; pow(0.5) @ crx(w) q[0], q[1];", "no input"),
        ("x $0;", "cannot be mixed"),
        ("int n = 1;", "use const"),
        ("def f() { }", "not supported"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(statement, cause):
    with pytest.raises(PlpecError, match=f"line 2.*{cause}"):
        as_circuit(HEAD + "\n" + statement)


def test_a_power_counts_against_the_limit():
    with pytest.raises(PlpecError, match="2,000,000 gates"):
        as_circuit(HEAD + "input float w; pow(1e9) @ crx(w) q[0], q[1];")


@pytest.mark.parametrize(
    ("statement", "same"),
    [("pow(0.5) @ cp(w)", "cp(w/2)"), ("pow(2) @ cp(w)", "cp(2*w)"), ("ctrl @ pow(2) @ s", "cz")],
)
@pytest.mark.filterwarnings("ignore:.*multiply the gate's angle")
def test_a_power_costs_no_more_than_the_gate_that_it_is(statement, same):
    one, other = (as_circuit(f"{HEAD} input float w; {x} q[0], q[1];") for x in (statement, same))
    assert one.layers == other.layers


def test_a_controlled_x_is_one_gate():
    assert as_circuit(HEAD + "ctrl @ x q[0], q[1];").layers == (Layer([("cx", 0, 1)]),)


# Each expression as text, and as a function of two numbers or of two of Qiskit's parameters.
EXPRESSIONS = {
    "{0}": lambda a, b: a,
    "1 + {0}": lambda a, b: 1 + a,
    "{0} * {1}": lambda a, b: a * b,
    "{0} / 3 - 2 * {1}": lambda a, b: a / 3 - 2 * b,
    "(pi - {0}) * (pi - {1})": lambda a, b: (np.pi - a) * (np.pi - b),
    "-{0} ** 2 / 4": lambda a, b: -(a**2) / 4,
    "sin({0}) + arctan({1})": lambda a, b: np.sin(a) + np.arctan(b),
}
STANDARD = {
    "h": library.HGate(),
    "sx": library.SXGate(),
    "rx": library.RXGate(0),
    "ry": library.RYGate(0),
    "rz": library.RZGate(0),
    "p": library.PhaseGate(0),
    "U": library.UGate(0, 0, 0),
    "cx": library.CXGate(),
    "crz": library.CRZGate(0),
    "cu": library.CUGate(0, 0, 0, 0),
    "gphase": library.GlobalPhaseGate(0),
}
MODIFIERS = {
    "inv": lambda matrix: matrix.conj().T,
    "pow(2)": lambda matrix: matrix @ matrix,
    "pow(-1)": np.linalg.inv,
    "ctrl": lambda matrix: block_diag(np.eye(len(matrix)), matrix),
    "negctrl": lambda matrix: block_diag(matrix, np.eye(len(matrix))),
}
NAMES = ["theta", "phi", "p10", "p2", "a", "w"]


def pick(rng, items):
    return list(items)[rng.integers(len(items))]


class RandomGate:
    """A definition with shuffled names, and its matrix with the first qubit most significant."""

    def __init__(self, rng, known, width, length, names=None):
        self.names = names or list(rng.permutation(NAMES)[:3])
        self.wires = list(rng.permutation(["r", "b", "k", "d"])[:width])
        self.calls, self.body = [], ""
        while len(self.calls) < length:
            name = pick(rng, [*known, *known, *known, *STANDARD])
            gate = known.get(name) or STANDARD[name]
            modifiers = [pick(rng, MODIFIERS) for _ in range(rng.integers(3))]
            size = gate.num_qubits + sum("ctrl" in each for each in modifiers)
            if size > width:
                continue
            qubits = list(rng.permutation(width)[:size])
            angles = [(pick(rng, EXPRESSIONS), rng.integers(3, size=2)) for _ in gate.params]
            self.calls.append((gate, modifiers, angles, qubits))
            written = ", ".join(text.format(*(self.names[k] for k in ks)) for text, ks in angles)
            self.body += "".join(f"{each} @ " for each in modifiers) + name
            self.body += f"({written}) " if angles else " "
            self.body += ", ".join(self.wires[k] for k in qubits) + ";\n"
        self.num_qubits, self.params = width, self.names

    def definition(self, name):
        return f"gate {name}({', '.join(self.names)}) {', '.join(self.wires)} {{\n{self.body}}}\n"

    def matrix(self, values):
        total = Operator(np.eye(2**self.num_qubits))
        for gate, modifiers, angles, qubits in self.calls:
            inner = [EXPRESSIONS[text](*(values[k] for k in ks)) for text, ks in angles]
            if isinstance(gate, RandomGate):
                matrix = gate.matrix(inner)
            else:
                matrix = gate.base_class(*inner).to_matrix()
                matrix = Operator(matrix).reverse_qargs().data if gate.num_qubits else matrix
            for modifier in reversed(modifiers):
                matrix = MODIFIERS[modifier](matrix)
            if qubits:
                total = total.compose(Operator(matrix), [int(k) for k in reversed(qubits)])
            else:
                total = total * matrix[0, 0]
        return total.reverse_qargs().data


@pytest.mark.parametrize("seed", range(30))
def test_random_files_with_shuffled_names_give_the_state_vector(seed):
    rng = np.random.default_rng(seed)
    known = {}
    for name, width in (("u", 1), ("sxdg", 1), ("rzz", 2), ("main", 3)):
        known[name] = RandomGate(rng, dict(known), width, length=3)
    values = rng.uniform(-1.5, 1.5, 3)
    inputs = dict(zip(rng.permutation(NAMES)[:3].tolist(), values, strict=True))
    text = HEAD + "".join(gate.definition(name) for name, gate in known.items())
    text += "".join(f"input float {name};" for name in inputs) + "U(1, 2, 3) q;"
    stirred = QuantumCircuit(3)
    stirred.u(1, 2, 3, range(3))
    matrix = known["main"].matrix(values)
    expected = Statevector(stirred).evolve(Operator(matrix).reverse_qargs())
    arguments = ", ".join(inputs if seed % 2 else map(str, values))
    assert_state(text + f"main({arguments}) q[0], q[1], q[2];", expected, **inputs)
    if seed % 10 == 0:
        root = Operator(fractional_matrix_power(matrix, 0.3)).reverse_qargs()
        text += f"pow(0.3) @ main({arguments}) q[0], q[1], q[2];"
        assert_state(text, Statevector(stirred).evolve(root), **inputs)


def random_qiskit_circuit(rng, values, width, depth):
    def angle():
        return pick(rng, EXPRESSIONS.values())(pick(rng, values), pick(rng, values))

    circuit = QuantumCircuit(width, name=f"level{depth}")
    for qubit in range(width):
        circuit.u(angle(), angle(), 0.3, qubit)
    for _ in range(2):
        if depth:
            gate = random_qiskit_circuit(rng, values, width - 1, depth - 1).to_gate()
        else:
            gate = pick(rng, [library.RXGate, library.RYGate, library.PhaseGate])(angle())
        if rng.random() < 0.4:
            gate = gate.inverse()
        # Qiskit cannot export a controlled gate of one's own while it has parameters.
        can_control = gate.num_qubits < width and not (depth and gate.params)
        if can_control and rng.random() < 0.5:
            gate = gate.control(1, ctrl_state=int(rng.integers(2)), annotated=False)
        circuit.append(gate, rng.permutation(width)[: gate.num_qubits].tolist())
    return circuit


@pytest.mark.parametrize("seed", range(8))
def test_random_qiskit_circuits_survive_their_export(seed):
    rng = np.random.default_rng(seed)
    inputs = {name: rng.uniform(-1, 1) for name in NAMES}
    depth = 1 + seed % 2
    fixed = random_qiskit_circuit(rng, list(inputs.values()), 3, depth)
    assert_state(qasm3.dumps(fixed), Statevector(fixed))
    free = random_qiskit_circuit(rng, list(map(Parameter, inputs)), 3, depth)
    expected = Statevector(free.assign_parameters(inputs, strict=False))
    assert_state(qasm3.dumps(free), expected, **inputs)
