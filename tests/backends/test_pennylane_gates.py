"""Every operator that PennyLane exports agrees with default.qubit, or is refused for its cause."""

import inspect

import numpy as np
import pennylane as qml
import pytest
from pennylane.tape import QuantumScript
from scipy.stats import unitary_group

import plpec
from plpec.ir.parameters import bound
from plpec.workflows.exact import _final_state
from plpec_pennylane.frontend import Program

WIRES = A, B, C, D, E = [3, "b", 0, "a", 1]
WORK = ["w0", "w1", "w2", "w3", "w4", "w5", "w6"]  # they start in |0⟩
TWO, THREE, FOUR = WIRES[:2], WIRES[:3], WIRES[:4]
SUM = 0.6 * qml.X(A) @ qml.Y(B) + 0.3 * qml.Z(B)
STATE = unitary_group.rvs(4, random_state=0)[0]
SHIPPED = {
    kind.__name__: kind
    for module in (qml, qml.ops, qml.templates)
    for kind in vars(module).values()
    if inspect.isclass(kind) and issubclass(kind, qml.operation.Operator)
}


def angles(*shape):
    return np.random.default_rng(1).uniform(-3, 3, shape)


def unitary(width):
    return unitary_group.rvs(2**width, random_state=width)


def block(weights, wires):
    qml.CRY(weights[0], wires)


# The arguments of those that take more than angles and wires. These act on |0…0⟩:
PREPARATIONS = {
    "AmplitudeEmbedding": ([1, 2, 3], TWO),
    "ArbitraryStatePreparation": (angles(6), TWO),
    "BasisEmbedding": (6, THREE),
    "BasisState": ([1, 1, 0], THREE),
    "CosineWindow": (THREE,),
    "MottonenStatePreparation": (STATE, TWO),
    "MPSPrep": ([np.diag([0.6, 0.8]), np.eye(2)], TWO, WORK[:1], True),
    "MultiplexerStatePreparation": (STATE, TWO),
    "QROMStatePreparation": (STATE, TWO, WORK[:2]),
    "StatePrep": (unitary(3)[0], THREE),
    "Superposition": ([0.6, 0.8], [[1, 0], [1, 1]], TWO, WORK[0]),
}
ARGUMENTS = PREPARATIONS | {
    "Adder": (3, THREE),
    "Adjoint": (qml.CRot(0.1, 0.2, 0.3, TWO),),
    "AllSinglesDoubles": (angles(2), FOUR, np.array([1, 1, 0, 0]), [[A, C]], [FOUR]),
    "AmplitudeAmplification": (qml.H(A) @ qml.H(B), qml.FlipSign(2, TWO)),
    "AngleEmbedding": (angles(3), THREE),
    "ApproxTimeEvolution": (SUM, 0.7, 2),
    "AQFT": (1, THREE),
    "ArbitraryUnitary": (angles(15), TWO),
    "Barrier": (TWO,),
    "BasicEntanglerLayers": (angles(2, 3), THREE),
    "BasisRotation": (FOUR, unitary(2)),
    "BBQRAM": ([[0], [1]], [A], [B], WORK[:4]),
    "BlockEncode": (angles(2, 2) / 9, TWO),
    "ChangeOpBasis": (qml.H(A), qml.CRX(0.3, TWO)),
    "CommutingEvolution": (qml.X(A) @ qml.Y(B) - qml.Y(A) @ qml.X(B), 0.7),
    "Controlled": (qml.IsingXY(0.4, TWO), [C, D], [0, 1]),
    "ControlledOp": (qml.Rot(0.4, 0.5, 0.6, A), [B, C, D], [0, 1, 1]),
    "ControlledQubitUnitary": (unitary(2), THREE),
    "ControlledSequence": (qml.RX(0.3, A), [B, C]),
    "DiagonalQubitUnitary": (np.exp(1j * angles(8)), THREE),
    "Evolution": (SUM, 0.4),
    "Exp": (qml.X(A) @ qml.Y(C), 0.4j),
    "FABLE": (angles(2, 2) / 3, THREE),
    "FermionicDoubleExcitation": (0.4, TWO, [C, D]),
    "FermionicSingleExcitation": (0.4, THREE),
    "FlipSign": (5, THREE),
    "GateFabric": (angles(1, 1, 2), FOUR, [1, 1, 0, 0]),
    "GlobalPhase": (0.3,),
    "GQSP": (qml.RX(0.3, A), angles(3, 2), B),
    "GroverOperator": (THREE,),
    "HilbertSchmidt": ([qml.RX(0.3, A)], [qml.H(B)]),
    "HybridQRAM": ([[0], [1], [1], [0]], TWO, [C], WORK[:5], 1),
    "Identity": (TWO,),
    "IntegerComparator": (2, THREE),
    "IQP": (angles(2), 2, [[[0]], [[0, 1]]]),
    "IQPEmbedding": (angles(3), THREE),
    "LocalHilbertSchmidt": ([qml.CRX(0.3, TWO)], [qml.CZ([C, D])]),
    "MERA": (FOUR, 2, block, 1, angles(5, 1)),
    "ModExp": ([A], [B, C], 3, 4, WORK[:2]),
    "MPS": (FOUR, 2, block, 1, angles(3, 1)),
    "MultiControlledX": (WIRES, [0, 1, 1, 0]),
    "Multiplier": (3, TWO, 4, WORK[:2]),
    "MultiRZ": (0.4, THREE),
    "OutAdder": ([A], [B], [C, D]),
    "OutMultiplier": ([A], [B], [C, D]),
    "OutPoly": (lambda x, y: x + 2 * x * y, [[A], [B]], [C, D]),
    "ParticleConservingU1": (angles(1, 1, 2), TWO, [1, 0]),
    "ParticleConservingU2": (angles(1, 3), TWO, [1, 0]),
    "PauliRot": (0.4, "XIY", THREE),
    "PCPhase": (0.4, 3, THREE),
    "Permute": ([B, C, A], THREE),
    "PhaseAdder": (3, THREE),
    "Pow": (qml.SWAP(TWO), 0.3),
    "PrepSelPrep": (SUM, [C]),
    "Prod": (qml.RX(0.3, A), qml.CNOT(TWO), qml.S(B)),
    "QAOAEmbedding": (angles(2), angles(1, 3), TWO),
    "QDrift": (SUM, 0.7, 3, 1),
    "QFT": (THREE,),
    "QROM": ([[0, 1], [1, 1]], [A], [B, C], None),
    "QSVT": (qml.H(A), [qml.RZ(0.3, A), qml.RZ(0.5, A)]),
    "QuantumMonteCarlo": (np.array([0.3, 0.7]), lambda k: 0.2 + k / 2, TWO, [C]),
    "QuantumPhaseEstimation": (unitary(1), [A], [B, C]),
    "Qubitization": (SUM, [C]),
    "QubitUnitary": (unitary(3), THREE),
    "RandomLayers": (angles(2, 3), THREE),
    "Reflection": (qml.H(A) @ qml.H(B), 0.4),
    "Select": ([qml.X(A), qml.RY(0.3, B)], [C]),
    "SelectOnlyQRAM": ([[0], [1]], [A], [B]),
    "SelectPauliRot": (angles(4), TWO, C, "Y"),
    "SemiAdder": (TWO, [C, D], WORK[:1]),
    "SimplifiedTwoDesign": (angles(3), angles(1, 2, 2), THREE),
    "Snapshot": (),
    "SpecialUnitary": (angles(15), TWO),
    "SProd": (1j, qml.X(A) @ qml.Y(B)),
    "StronglyEntanglingLayers": (angles(2, 3, 3), THREE),
    "TemporaryAND": ([A, B, WORK[0]],),
    "TrotterizedQfunc": (0.4,),
    "TrotterProduct": (SUM, 0.7, 2, 2),
    "TTN": (FOUR, 2, block, 1, angles(3, 1)),
    "TwoLocalSwapNetwork": (FOUR,),
    "UCCSD": (angles(2), FOUR, [THREE], [[TWO, [C, D]]], np.array([1, 1, 0, 0])),
    "WireCut": (TWO,),
    "kUpCCGSD": (angles(1, 6), FOUR, 1, 0, np.array([1, 1, 0, 0])),
}
KEYWORDS = {
    "AmplitudeEmbedding": {"pad_with": 0.5, "normalize": True},
    "TrotterizedQfunc": {"qfunc": lambda time, wires: qml.CRX(time, wires), "wires": TWO},
}
NOT_UNITARY = {
    "Hermitian": (np.diag([1.0, 2]), A),
    "LinearCombination": ([1, 2], [qml.X(A), qml.Z(B)]),
    "Projector": ([1], [A]),
    "SparseHamiltonian": (SUM.sparse_matrix(), TWO),
    "Sum": (qml.X(A), qml.Z(B)),
}
OPTICAL = {
    "CVNeuralNetLayers": (*[angles(1, size) for size in (1, 1, 2, 2, 2, 1, 1, 2, 2, 2, 2)], TWO),
    "DisplacementEmbedding": (angles(2), TWO),
    "Interferometer": (angles(1), angles(1), angles(2), TWO),
    "SqueezingEmbedding": (angles(2), TWO),
}
UNDEFINED = {"SumOfSlatersPrep": (np.array([0.6, 0.8]), THREE, (1, 6))}
ABSTRACT = {"CompositeOp", "Operation", "SymbolicOp", "ScalarSymbolicOp"}
WRAPPERS = {"FromBloq", "SubroutineOp"}  # of Qualtran's gates, and of the user's
DYNAMIC = {"Conditional", "MidMeasure"}  # in test_pennylane.py


def cause_of(name):
    kind = SHIPPED[name]
    causes = {
        "noise belongs in the backend": issubclass(kind, qml.operation.Channel),
        "qutrits": "qutrit" in kind.__module__,
        "neither its decomposition": name in UNDEFINED,
        "modes of light": issubclass(kind, qml.operation.CV) or name in OPTICAL,
        "not unitary": name in NOT_UNITARY,
        "mixed state": name == "QubitDensityMatrix",
        "joint measurement": name == "PauliMeasure",
    }
    return None if name in ARGUMENTS else next((key for key in causes if causes[key]), None)


NAMES = sorted(set(SHIPPED) - ABSTRACT - WRAPPERS - DYNAMIC)


def read(tape, tunable):
    """The state after the circuit, and the order of its wires."""
    if tunable:
        program = Program(tape, tunable=True)
        circuit = program.circuit()
        names = circuit.origin.names
        if program.angles:
            (circuit,) = bound(circuit, np.array([program.angles]))
    else:
        circuit = plpec.as_circuit(tape)
        names = circuit.origin.names
    ordered = sorted(names, key=names.get)
    return _final_state(circuit).ravel(), [int(n[2]) if n[0] == "q" else n for n in ordered]


def assert_agrees(operation, prepares=False):
    entangled = [qml.Rot(*angles(5, 3)[k], wire) for k, wire in enumerate(WIRES)]
    entangled += [qml.CNOT(WIRES[k : k + 2]) for k in range(4)]
    tape = QuantumScript([operation, qml.I(WIRES)] if prepares else [*entangled, operation])
    for tunable in (False, True):
        state, wires = read(tape, tunable)
        device = qml.device("default.qubit", wires=wires)
        (expected,) = qml.execute([tape.copy(measurements=[qml.state()])], device)
        assert abs(np.vdot(state, expected)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("name", [name for name in NAMES if not cause_of(name)])
def test_a_gate_agrees_with_default_qubit(name):
    kind = SHIPPED[name]
    if name in ARGUMENTS:
        assert_agrees(kind(*ARGUMENTS[name], **KEYWORDS.get(name, {})), name in PREPARATIONS)
        return
    wires = WIRES[: kind.num_wires]
    assert_agrees(kind(*angles(kind.num_params), wires=wires))
    if kind.num_params:
        assert_agrees(kind(*[np.pi] * kind.num_params, wires=wires))


def test_a_subroutine_agrees_with_default_qubit():
    assert_agrees(qml.templates.Subroutine(block).operator([0.4], TWO))


def test_a_decomposition_that_differs_from_the_matrix_is_not_used():
    class Mistaken(qml.CRY):
        def decomposition(self):
            return [qml.CRX(*self.data, self.wires)]

    assert_agrees(Mistaken(0.4, TWO))


@pytest.mark.parametrize("name", [name for name in NAMES if cause_of(name)])
def test_the_rest_are_refused_for_their_cause(name):
    kind, arguments = SHIPPED[name], (NOT_UNITARY | OPTICAL | UNDEFINED).get(name)
    if arguments:
        operation = kind(*arguments)
    else:  # it is refused for its kind, so its own arguments need not be made up
        operation = object.__new__(kind)
        operation._name, operation._wires = name, qml.wires.Wires(TWO)
    with pytest.raises(plpec.PlpecError, match=cause_of(name)):
        Program(QuantumScript([operation]), tunable=False)
