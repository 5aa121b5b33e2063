"""Parametrised circuits, against the SDKs' own simulators."""

import pickle

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter, ParameterVector, library
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import plpec
from plpec import PlpecError, as_circuit
from plpec.compile.arrangements import arrangements
from plpec.extend import Builder, Device
from plpec.ir.parameters import bound, depends_on_parameters
from plpec.placing.candidates import periodic_routings
from plpec.workflows.exact import _final_state, exact_values
from plpec.workflows.parameters import parameter_sets
from plpec_cirq import routing as cirq_routing

A, B = Parameter("a"), Parameter("b")
S, T = sympy.symbols("s t")
LINE = [(k, k + 1) for k in range(4)]


def points(circuit, quarter=np.pi / 2):
    rng = np.random.default_rng(0)
    count = len(circuit.parameters)
    clifford = rng.integers(4, size=count) * quarter
    return np.array([rng.uniform(-7, 7, count), clifford, np.zeros(count)])


def assert_same_state(circuit, expected):
    """`expected` has qubit 0 first. Spare device qubits must end in 0."""
    state = _final_state(circuit)
    if circuit.outputs:
        columns = [circuit.qubits.index(place) for _, place in sorted(circuit.outputs.items())]
        state = np.moveaxis(state, columns, range(len(columns)))
    state = state.reshape(len(expected), -1)[:, 0]
    assert abs(np.vdot(state, expected)) == pytest.approx(1, abs=1e-9)


def assert_like_qiskit(circuit, source):
    sets = points(circuit)
    for values, point in zip(sets, bound(circuit, sets), strict=True):
        assert (point.layers, point.parameters) == (circuit.layers, ())
        fixed = source.assign_parameters(values).decompose(["PauliEvolution"])
        assert_same_state(point, Statevector(fixed).reverse_qargs().data)


def stirred(*gates):
    circuit = QuantumCircuit(3)
    for gate in gates:
        for qubit in range(3):
            circuit.u(1 + qubit, 0.4, 0.7, qubit)
        circuit.append(gate, [2, 0, 1][: gate.num_qubits])
    return circuit


def qaoa(width=4):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for step in (1, 2):
        for a, b in zip(*np.triu_indices(width, 1), strict=True):
            circuit.rzz(A * step + 0.1 * a, a, b)
        circuit.rx(B / step, range(width))
    return circuit


def standard_gates():
    for gate in library.get_standard_gate_name_mapping().values():
        if gate.params and gate.name != "delay":
            yield type(gate)(*[A, 2 * B - A, 0.3, A * B][: len(gate.params)])


HEISENBERG = SparsePauliOp(["XXI", "YYI", "ZZI", "IXX", "IYY", "ZIX", "XYZ", "IIY"], range(1, 9))
SOURCES = {
    **{gate.name: stirred(gate) for gate in standard_gates()},
    "formulas": stirred(library.RXGate(A.sin() * B), library.RZZGate(abs(A) + (B / 9).exp())),
    "controlled": stirred(library.RYGate(A).control(2, annotated=True), library.MCPhaseGate(B, 2)),
    "evolution": stirred(library.PauliEvolutionGate(HEISENBERG, A)),
    "nested": stirred(library.real_amplitudes(3, reps=1).to_gate()),
    "su2": library.efficient_su2(3, reps=2),
    "qaoa": library.qaoa_ansatz(SparsePauliOp(["ZZI", "IZZ", "ZIZ"]), reps=2),
    "isa": transpile(qaoa(3), basis_gates=["rz", "sx", "ecr"], seed_transpiler=0),
    "phase": QuantumCircuit(1, global_phase=A),
}


@pytest.mark.parametrize("name", SOURCES)
def test_qiskit_circuits_in_every_arrangement(name):
    source = SOURCES[name]
    for circuit in arrangements(as_circuit(source)):
        assert circuit.parameters == tuple(parameter.name for parameter in source.parameters)
        assert_like_qiskit(pickle.loads(pickle.dumps(circuit)), source)


@pytest.mark.parametrize("seed", range(30))
def test_gates_pass_each_other_only_if_they_commute_at_every_value(seed):
    rng, source = np.random.default_rng(seed), stirred(library.RXGate(A))
    for _ in range(10):
        a, b = rng.permutation(3)[:2].tolist()
        source.cx(a, b)
        for name in rng.choice(["rx", "ry", "rz"], rng.integers(3)):
            getattr(source, name)([A, B, -A][rng.integers(3)], b)
        source.cx(a, b)
    circuit = as_circuit(source)
    for each in [circuit, *periodic_routings(circuit, {0: 0, 1: 1, 2: 2}, Line())]:
        assert_like_qiskit(each, source)


class Line(Device):
    edges = LINE

    def run(self, batch):
        raise NotImplementedError


class CirqRouted(Line):
    def route(self, circuit):
        return cirq_routing.route(circuit, LINE)


@pytest.mark.parametrize("device", [Line, CirqRouted, lambda: plpec.as_backend(FakeManilaV2())])
@pytest.mark.parametrize("source", [qaoa(), library.efficient_su2(4, entanglement="full", reps=1)])
def test_parameters_survive_routing(device, source):
    circuit, layout, device = as_circuit(source), {0: 3, 1: 0, 2: 4, 3: 1}, device()
    for placed in [device.placed(circuit, layout), *periodic_routings(circuit, layout, device)]:
        device.check(placed)
        assert_like_qiskit(placed, source)


def test_a_router_that_never_repeats_itself_is_refused():
    class Restless(Line):
        widths = iter(range(2, 5))

        def route(self, circuit):
            return as_circuit(f"CZ 0 {next(self.widths)}\n")

    with pytest.raises(PlpecError, match="other layers each time"):
        Restless().placed(as_circuit(qaoa()), {})


CIRQ_GATES = [
    *(gate**S for gate in (cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CNOT, cirq.SWAP)),
    *(gate ** (S - T) for gate in (cirq.XX, cirq.YY, cirq.ZZ, cirq.ISWAP, cirq.CCZ, cirq.CCX)),
    cirq.rx(sympy.sin(S) * T**2),
    cirq.ry(S).controlled(),
    cirq.rz(S).controlled(2),
    cirq.rx(S).controlled(control_values=[0]),
    cirq.PhasedXZGate(x_exponent=S, z_exponent=T, axis_phase_exponent=S + 1),
    cirq.PhasedXPowGate(phase_exponent=S, exponent=T),
    cirq.FSimGate(S, T),
    cirq.givens(S),
    cirq.PauliStringPhasorGate(cirq.DensePauliString("XYZ"), exponent_neg=S),
]


@pytest.mark.parametrize("gate", CIRQ_GATES, ids=str)
def test_cirq_gates(gate):
    a, b, c = qubits = cirq.LineQubit.range(3)
    stir = [[cirq.ry(1 + q.x)(q), cirq.rz(0.4)(q)] for q in qubits]
    source = cirq.Circuit(stir, gate.on(*[c, a, b][: gate.num_qubits()]))
    circuit = pickle.loads(pickle.dumps(as_circuit(source)))
    assert circuit.parameters == tuple(sorted(cirq.parameter_names(source)))
    sets = points(circuit, quarter=0.5)
    for values, point in zip(sets, bound(circuit, sets), strict=True):
        fixed = cirq.resolve_parameters(source, dict(zip(circuit.parameters, values, strict=True)))
        assert_same_state(point, fixed.final_state_vector(dtype=complex))


def test_openqasm_inputs_keep_the_order_of_their_declarations():
    source = library.efficient_su2(3, reps=1)  # as text, θ[10] sorts before θ[2]
    assert_like_qiskit(as_circuit(qasm3.dumps(source)), source)
    circuit = as_circuit(
        'include "stdgates.inc"; input float w; input float unused; input angle a; qubit q;'
        "gate twice(v) r { rx(2 * v) r; } twice(w - a) q;"
    )
    assert circuit.parameters == ("w", "unused", "a")
    (point,) = bound(circuit, np.array([[0.5, 9, 0.2]]))
    assert exact_values(point, "Z0") == pytest.approx(np.cos(0.6))


@pytest.mark.parametrize(
    "source",
    [
        stirred(library.RXGate(1 / A)),
        stirred(library.RXGate((A - 1) ** 0.5)),
        cirq.Circuit(cirq.rx(sympy.log(sympy.Symbol("a")))(cirq.q(0))),
    ],
)
def test_an_angle_without_a_value_is_named(source):
    with pytest.raises(PlpecError, match=r"not a finite real number in set 1 .*a = 0"):
        bound(as_circuit(source), np.array([[2.0], [0.0]]))


def test_a_front_end_adds_parameters_through_the_builder():
    builder = Builder(range(2), ["t"])
    builder.clifford("h", 0)
    builder.add([("cx", 0, 1), (builder.rotation("Z", lambda v: 2 * v["t"]), 1), ("cx", 0, 1)])
    circuit = builder.build()
    assert np.argwhere(depends_on_parameters(circuit)).tolist() == [[1, 1]]
    assert exact_values(bound(circuit, np.array([[0.2]]))[0], "X0") == pytest.approx(np.cos(0.4))
    with pytest.raises(PlpecError, match="unbound parameters: t"):
        exact_values(circuit, "X0")


@pytest.mark.parametrize(
    "given",
    [
        [[1, 3], [2, 3]],
        {"b": 3, A: [1, 2]},
        {(B, A): [[3, 1], [3, 2]]},
        [{"a": 1, "b": 3}, cirq.ParamResolver({sympy.Symbol("a"): 2, "b": sympy.Integer(3)})],
        cirq.Points("b", [3]) * cirq.Linspace("a", 1, 2, 2),
    ],
)
def test_forms_of_many_sets(given):
    assert parameter_sets(as_circuit(qaoa()), given, True).tolist() == [[1, 3], [2, 3]]


def test_vectors_and_circuits_without_parameters():
    vector, source = ParameterVector("v", 2), QuantumCircuit(1)
    plain = as_circuit(source)
    assert parameter_sets(plain, None, False).shape == (1, 0)
    assert parameter_sets(plain, np.zeros((3, 0)), True).shape == (3, 0)
    source.r(*vector, 0)
    assert parameter_sets(as_circuit(source), {vector: [1, 2]}, False).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "unbound parameters: a, b"),
        ([1, 2, 3], r"shape \(3,\)"),
        ([[1, 2], [3, 4]], "2 sets"),
        ([[1, 2], [3]], "as many in every set"),
        ({"a": 1}, "No value is given for the parameter b"),
        ({"a": 1, "b": 2, "c": 3}, "no parameter c"),
        ({"a": 1, A: 1, "b": 2}, "a is given twice"),
        ({"a": "1", "b": 2}, "the parameter a"),
        ([1, np.nan], "b is nan"),
        ([1j, 1], "a is complex"),
    ],
)
def test_bad_values_are_named(given, message):
    with pytest.raises(PlpecError, match=message):
        parameter_sets(as_circuit(qaoa()), given, False)
