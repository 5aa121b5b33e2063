"""Cirq circuits are read as Cirq's own simulator runs them."""

import inspect
import pickle

import cirq
import cirq_google
import numpy as np
import pytest
import sympy
import tunits

import plpec
from plpec import NoiseModel, PlpecError, PlpecWarning, as_circuit
from plpec.execution.batch import untouched
from plpec.ir import gates
from plpec_cirq.device import CirqBackend
from plpec_cirq.frontend import read_text

q = cirq.LineQubit.range(12)
a, b, c = q[:3]
ANGLES = [0.3, 1.1, -0.7, 2.3, 0.5, -1.9, 2.9, 1.3]


def after_plpec(circuit, state):
    """The layered circuit applied to a state, by plain matrix products."""
    layered = as_circuit(circuit)
    state = state.reshape((2,) * len(layered.qubits))
    for slot, layer in zip(layered.slots, [*layered.layers, None], strict=True):
        for axis, matrix in enumerate(slot):
            state = cirq.targeted_left_multiply(matrix, state, [axis])
        for kind, *pair in layer.gates if layer else ():
            matrix = gates.unitary(kind).reshape(2, 2, 2, 2)
            state = cirq.targeted_left_multiply(matrix, state, [*map(layered.qubits.index, pair)])
    return state.ravel()


def assert_read_right(*operations, read=lambda circuit: circuit):
    circuit = cirq.Circuit(operations)
    state = cirq.testing.random_superposition(2 ** len(circuit.all_qubits()), random_state=1)
    simulator = cirq.Simulator(dtype=np.complex128)
    expected = simulator.simulate(circuit, initial_state=state.copy()).final_state_vector
    found = after_plpec(read(circuit), state)
    cirq.testing.assert_allclose_up_to_global_phase(found, expected, atol=1e-6)


def shipped_gate_classes():
    public = [
        getattr(module, name)
        for module in (cirq, cirq.ops, cirq_google, cirq_google.ops, cirq_google.experimental)
        for name in dir(module)
        if not name.startswith("_")
    ]
    classes = {kind for kind in public if inspect.isclass(kind) and issubclass(kind, cirq.Gate)}
    constants = [gate for gate in public if isinstance(gate, cirq.Gate)]
    concrete = {kind for kind in classes if not inspect.isabstract(kind)}
    return concrete - {cirq.Gate, cirq.Pauli}, {repr(gate): gate for gate in constants}


class Add(cirq.ArithmeticGate):
    def registers(self):
        return [2, 2], 1

    def with_registers(self, *registers):
        raise NotImplementedError

    def apply(self, target, step):
        return target + step


CLASSES, CONSTANTS = shipped_gate_classes()
POWERS = [
    kind(exponent=0.37)
    for kind in sorted(CLASSES, key=str)
    if issubclass(kind, cirq.EigenGate)
    and "exponent" in inspect.signature(kind).parameters
    and kind is not cirq.PauliInteractionGate
]
EXAMPLES = [
    *CONSTANTS.values(),
    *POWERS,
    Add(),
    cirq.rx(0.3),
    cirq.ry(0.3),
    cirq.rz(0.3),
    cirq.ms(0.3),
    cirq.XPowGate(exponent=1, global_shift=0.3),
    cirq.CXPowGate(exponent=1, global_shift=0.3),
    cirq.CCZPowGate(exponent=0.4, global_shift=0.3),
    cirq.BooleanHamiltonianGate(["x", "y", "z"], ["x & y", "y ^ z"], 0.4),
    cirq.CliffordGate.from_op_list([cirq.H(a), cirq.CNOT(a, c), cirq.S(c), cirq.CZ(b, c)], q[:3]),
    cirq.SingleQubitCliffordGate.Y_sqrt,
    cirq.ControlledGate(cirq.Y**0.3, control_values=[False]),
    cirq.ControlledGate(cirq.H, control_values=cirq.SumOfProducts([[0, 1], [1, 0]])),
    cirq.DensePauliString("XIY", coefficient=1j),
    cirq.MutableDensePauliString("ZY", coefficient=-1),
    cirq.DiagonalGate(ANGLES),
    cirq.TwoQubitDiagonalGate(ANGLES[:4]),
    cirq.ThreeQubitDiagonalGate(ANGLES),
    cirq.PhaseGradientGate(num_qubits=3, exponent=0.3),
    cirq.QuantumFourierTransformGate(3),
    cirq.FSimGate(0.3, 0.7),
    cirq.PhasedFSimGate(*ANGLES[:5]),
    cirq.GlobalPhaseGate(1j),
    *(cirq.MatrixGate(cirq.testing.random_unitary(n, random_state=n)) for n in (2, 4, 8)),
    cirq.ParallelGate(cirq.Y**0.3, 3),
    cirq.PauliInteractionGate(cirq.X, True, cirq.Y, False, exponent=0.3),
    cirq.PauliStringPhasorGate(cirq.DensePauliString("XYZ"), exponent_neg=0.3, exponent_pos=0.1),
    cirq.QubitPermutationGate([1, 2, 0]),
    cirq.PhasedXPowGate(phase_exponent=0.2, exponent=0.3),
    cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.4),
    cirq.UniformSuperpositionGate(5, 3),
    cirq.WaitGate(cirq.Duration(nanos=5)),
    cirq_google.WaitGateWithUnit(5 * tunits.ns),
    cirq_google.LeakageISWAP(),
]
UNITARY = [gate for gate in EXAMPLES if cirq.has_unitary(gate)]
REFUSED = [
    cirq.amplitude_damp(0.1),
    cirq.asymmetric_depolarize(0.1, 0.2, 0.3),
    cirq.bit_flip(0.1),
    cirq.depolarize(0.1),
    cirq.generalized_amplitude_damp(0.1, 0.2),
    cirq.phase_damp(0.1),
    cirq.phase_flip(0.1),
    cirq.KrausChannel.from_channel(cirq.bit_flip(0.1), key="k"),
    cirq.MixedUnitaryChannel.from_mixture(cirq.bit_flip(0.1)),
    cirq.X.with_probability(0.5),
    cirq.StatePreparationChannel(np.array([0, 1])),
    cirq.DensePauliString("XY", coefficient=2),
    cirq_google.InternalGate("G", "module", 1),
    cirq_google.experimental.CouplerPulse(cirq.Duration(nanos=5), 20.0),
    cirq_google.AnalogDetuneQubit(5 * tunits.ns, 5 * tunits.ns),
    cirq_google.AnalogDetuneCouplerOnly(5 * tunits.ns, 5 * tunits.ns, tunits.MHz, tunits.MHz),
    *(gate for gate in EXAMPLES if not cirq.has_unitary(gate)),
]
RESETS = [
    cirq.ResetChannel(),
    cirq_google.LZSResetViaResonator(),
    cirq_google.MultilevelResetViaResonator(),
]
TESTED_APART = {cirq.MeasurementGate, cirq.PauliMeasurementGate}


def label(gate):
    return type(gate).__name__


def test_the_sweep_forgets_no_gate():
    covered = {kind for gate in UNITARY + REFUSED + RESETS for kind in type(gate).__mro__}
    assert CLASSES - covered - TESTED_APART == set()


@pytest.mark.parametrize("gate", UNITARY, ids=label)
def test_every_gate_on_permuted_qubits_plain_and_controlled(gate):
    width = cirq.num_qubits(gate)
    orders = {0: [[]], 1: [[0]], 2: [[0, 1], [1, 0]], 3: [[0, 1, 2], [0, 2, 1], [2, 0, 1]]}[width]
    for order in orders:
        assert_read_right(cirq.I(a), gate.on(*(q[k] for k in order)))
    for value, order in ((0, orders[-1]), (1, orders[len(orders) // 2])):
        operation = gate.on(*(q[k + 1] for k in order))
        assert_read_right(operation.controlled_by(a, control_values=[value]))


@pytest.mark.parametrize("gate", REFUSED, ids=label)
def test_every_other_gate_is_refused(gate):
    with pytest.raises(PlpecError, match="not a unitary"):
        as_circuit(cirq.Circuit(gate.on(*q[: cirq.num_qubits(gate)])))


@pytest.mark.parametrize("value", [False, True])
@pytest.mark.parametrize("gate", [cirq.X, cirq.H, cirq.ISWAP], ids=label)
def test_boolean_control_values(gate, value):
    targets = q[1 : 1 + cirq.num_qubits(gate)]
    assert_read_right(gate(*targets).controlled_by(a, control_values=[value]))
    assert_read_right(cirq.ControlledGate(gate, control_values=[value]).on(a, *targets))


def values(circuit, observables, backend="cirq"):
    noise = NoiseModel({layer: {} for layer in as_circuit(circuit).unique_layers})
    result = plpec.mitigate(
        circuit, observables, backend, noise=noise, instances=4, shots=8, seed=0
    )
    return list(result.values)


def test_a_false_control_fires_on_zero():
    assert values(cirq.Circuit(cirq.X(b).controlled_by(a, control_values=[False])), ["Z1"]) == [-1]


def test_a_wrong_decomposition_is_not_used():
    diagonal = cirq.ThreeQubitDiagonalGate([0, 0, np.pi, np.pi] * 2)
    circuit = cirq.Circuit(cirq.H.on_each(a, b, c), diagonal(a, c, b))
    assert values(circuit, ["X0", "X1", "X2"]) == [1, 1, -1]


def test_boolean_controls_inside_a_decomposition():
    found = after_plpec(
        cirq.Circuit(cirq.UniformSuperpositionGate(5, 3)(a, b, c)), np.eye(8)[0] + 0j
    )
    assert abs(found) ** 2 == pytest.approx([0.2] * 5 + [0] * 3)


def test_a_phasor_with_an_identity_follows_cirq_with_a_warning():
    phasor = cirq.PauliStringPhasorGate(cirq.DensePauliString("XIZ"), exponent_neg=0.3)
    with pytest.warns(PlpecWarning, match="identity"):
        assert_read_right(phasor(a, b, c))


class Composite(cirq.Gate):
    def __init__(self, width, parts):
        self.width, self.parts = width, parts

    def _num_qubits_(self):
        return self.width

    def _decompose_(self, qubits):
        return self.parts(*qubits)


def test_a_users_gate_follows_its_matrix():
    class Mistaken(Composite):
        def _unitary_(self):
            return cirq.unitary(cirq.CCX)

    assert_read_right(Mistaken(3, cirq.CCZ).on(b, c, a))


def parity_phase(*qubits, clean=True):
    spare = cirq.ops.CleanQubit(0)
    compute = [cirq.CNOT(qubit, spare) for qubit in qubits]
    return [compute, cirq.T(spare), compute if clean else []]


@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_gate_with_an_ancilla_runs_without_it(width):
    state = cirq.testing.random_superposition(2**width, random_state=0)
    phases = [np.exp(0.25j * np.pi * (k.bit_count() % 2)) for k in range(2**width)]
    found = after_plpec(cirq.Circuit(Composite(width, parity_phase).on(*q[:width])), state)
    cirq.testing.assert_allclose_up_to_global_phase(found, phases * state, atol=1e-6)


@pytest.mark.parametrize(("width", "clean"), [(1, False), (3, False), (12, True)])
def test_other_ancillas_are_refused_by_name(width, clean):
    gate = Composite(width, lambda *qubits: parity_phase(*qubits, clean=clean))
    with pytest.raises(PlpecError, match="ancilla"):
        as_circuit(cirq.Circuit(gate.on(*q[:width])))


def subcircuit(*operations, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(operations), **options)


t = sympy.Symbol("t")
UNTIL = cirq.KeyCondition(cirq.MeasurementKey("m"))
BODY = subcircuit(cirq.H(a), cirq.CNOT(a, b), cirq.T(b).with_tags("tag"))
TURN = subcircuit(cirq.Y(a) ** (2 * t), cirq.T(a), param_resolver={t: 0.15})
NESTED = [
    BODY.repeat(3),
    BODY.repeat(0),
    BODY.repeat(-2).with_tags("tag"),
    BODY.with_qubit_mapping({a: c, b: a}) ** -1,
    subcircuit(BODY.with_qubits(b, a) ** -1, cirq.S(a)).with_qubits(c, a).repeat(-2),
    BODY.with_qubits(c, a).repeat(-2).controlled_by(b, control_values=[False]),
    TURN.repeat(-2),
    TURN.repeat(-2).controlled_by(b),
    (cirq.Z(a) ** 0.3).with_tags(cirq_google.PhysicalZTag()),
    cirq_google.SYC(b, a),
    cirq.X(c) * cirq.Y(a) * cirq.Z(b),
    (cirq.X(c) * cirq.Y(a)) ** 0.3,
    cirq.BooleanHamiltonianGate(["x", "y"], ["~(x & y)"], 0.4).on(b, a),
]


@pytest.mark.parametrize("operation", NESTED, ids=label)
def test_subcircuits_and_tags_as_objects_and_as_json(operation):
    assert_read_right(operation)
    assert_read_right(operation, read=lambda circuit: read_text(cirq.to_json(circuit), None))


@pytest.mark.parametrize(
    ("operations", "cause"),
    [
        ([BODY.repeat(10**12)], "limit"),
        ([BODY.repeat(10**12).controlled_by(c)], "limit"),
        ([BODY.repeat(t)], "unbound"),
        ([subcircuit(cirq.M(a, key="m"), repeat_until=UNTIL)], "repeat_until"),
        ([cirq.measure_single_paulistring(cirq.X(a) * cirq.X(b)), cirq.H(b)], "mid-circuit"),
        ([cirq.measure_single_paulistring(cirq.X(a) * cirq.X(b)), cirq.M(b)], "not commute"),
        ([cirq.ThreeQubitDiagonalGate([np.nan] * 8)(a, b, c)], "not finite"),
    ],
)
def test_refusals_give_their_true_reason(operations, cause):
    with pytest.raises(PlpecError, match=cause):
        as_circuit(cirq.Circuit(operations))


@pytest.mark.parametrize("reset", RESETS)
def test_a_reset_after_a_gate_is_a_layer(reset):
    circuit = as_circuit(cirq.Circuit(cirq.H(a), reset(a)))
    assert [layer.gates[0][0] for layer in circuit.layers] == ["reset"]


def test_final_measurements_go():
    bell = [*(reset(a) for reset in RESETS), cirq.H(a), cirq.CNOT(a, b)]
    paulis = [cirq.measure_single_paulistring(p(a) * p(b)) for p in (cirq.X, cirq.Z)]
    for ending in (paulis, Composite(2, cirq.measure).on(a, b)):
        assert values(cirq.Circuit(bell, ending), ["X0 X1", "Y0 Y1"]) == [1, -1]


@pytest.mark.parametrize(
    "options", [{"invert_mask": (True,)}, {"confusion_map": {(0,): np.eye(2)[::-1]}}]
)
def test_measurement_options_are_not_dropped_silently(options):
    with pytest.warns(PlpecWarning, match=next(iter(options))):
        assert values(cirq.Circuit(cirq.X(a), cirq.measure(a, **options)), ["Z0"]) == [-1]


SAVED = cirq.to_json(cirq.Circuit(BODY.repeat(3), cirq.X(c) ** 0.25))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SAVED[:200], "truncated"),
        ("[" * 100_000, "nested"),
        (cirq.to_json(cirq.X), "not a circuit"),
        (SAVED.replace("LineQubit", "Unheard"), "Unheard"),
        (SAVED.replace('"repetitions": 3', '"repetitions": 3000000000'), "limit"),
        (SAVED.replace('"repetitions": 3', '"repetitions": 3, "repetitions": 4'), "twice"),
        (SAVED.replace('"x": 2', '"x": "two"'), "cirq.to_json"),
        ('{"cirq_type": "sympy.Add", "args": ["1 + 1"]}', "does not read"),
        ('{"cirq_type": "BooleanHamiltonianGate", "boolean_strs": ["print(1)"]}', "Boolean"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_is_refused(text, cause):
    with pytest.raises(PlpecError, match=cause):
        read_text(text, None)


class Flipping(cirq.Sampler):
    """Flips every qubit just before it is measured, with the given chance."""

    def __init__(self, chance):
        self._sampler, self.chance, self.calls = cirq.Simulator(seed=0), chance, 0

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        flips = cirq.Moment(cirq.bit_flip(self.chance).on_each(program.all_qubits()))
        return self._sampler.run_sweep(program[:-1] + flips + program[-1], params, repetitions)


def test_a_wrapper_runs():
    wrapper = Flipping(1)
    own_stream = wrapper._sampler._prng
    bits = CirqBackend(wrapper).run(untouched(as_circuit(cirq.Circuit(cirq.X(a), cirq.I(b)))))
    assert set(bits.ravel()) == {0b10}
    assert wrapper.calls
    assert wrapper._sampler._prng is own_stream


def test_copies_of_a_wrapper_share_no_stream():
    sent, batch = pickle.dumps(Flipping(0.5)), untouched(as_circuit(cirq.Circuit(cirq.X(a))))

    def in_a_worker(seed):
        seeded = type(batch)(batch.circuit, batch.before, batch.after, 64, seed)
        backend = CirqBackend(pickle.loads(sent))
        return int(backend.run(seeded).sum())  # the count, since shots are shuffled anyway

    counts = [in_a_worker(seed) for seed in (0, 1, 2, 3, 0)]
    assert counts[0] == counts[-1]
    assert len(set(counts)) > 1
