"""Qiskit targets with other gates, with a bare coupling map, and with faulty qubits."""

import numpy as np
import pytest
from helpers import assert_agrees, exact
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure
from qiskit.circuit.library import RXGate, RZZGate, get_standard_gate_name_mapping
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer_noise

from plpec import Layer, NoiseModel, PlpecError, as_backend, as_circuit, learn, mitigate
from plpec.errors import PlpecWarning
from plpec.execution.batch import twirled
from plpec.placing.placement import place
from plpec.testing import check_backend
from plpec_qiskit.compiler import check_isa
from plpec_qiskit.device import AerDevice

STANDARD = get_standard_gate_name_mapping()
LINE = [(1, 0), (1, 2)]  # one direction only, and not the same one
OBSERVABLES = ["Z0", "Y1", "X2", "Y0 Z2"]
FIXED = {"rx90": RXGate(np.pi / 2), "rzz45": RZZGate(np.pi / 4)}


def device_with(names, edges=LINE, width=3, faults=None):
    """`faults` maps (gate, qubit) to an error, or to None if the entry is missing."""
    target, faults = Target(num_qubits=width), faults or {}
    for gate in [*((STANDARD | FIXED)[name] for name in names.split()), Measure()]:
        if gate.num_qubits == 2:
            target.add_instruction(gate, edges and dict.fromkeys(edges))
            continue
        # Qubit 1 has the best readout, so that a layout is drawn to it.
        errors = {q: faults.get((gate.name, q), 0 if q == 1 else 0.01) for q in range(width)}
        target.add_instruction(
            gate, {(q,): InstructionProperties(error=e) for q, e in errors.items() if e is not None}
        )
    return AerDevice(AerSimulator(), target, "device", None, True)


def triangle():
    circuit = QuantumCircuit(3)
    for a, b in ((0, 1), (2, 1), (0, 2)):
        circuit.u(0.5 + a, 0.3, 1.1 * b, a)
        circuit.cx(a, b)
        circuit.rx(0.4, b)
    circuit.iswap(0, 1)
    return circuit


def placed_on(device, circuit):
    (placed,), _ = place([as_circuit(circuit)], range(circuit.num_qubits), device, None)
    device.check(placed)
    return placed


def run_bare(circuit, observables, device):
    model = NoiseModel({layer: {} for layer in placed_on(device, circuit).unique_layers})
    return mitigate(circuit, observables, device, noise=model, instances=16, shots=256, seed=0)


@pytest.mark.parametrize("edges", [LINE, None])
@pytest.mark.parametrize(
    "names",
    [
        *("u3 cx", "rx rz cz", "r cz", "r rz rxx", "ry rz rzz", "p sx ryy", "u rzx", "u2 ecr"),
        *("rx ry iswap", "rz h cp", "ry s cy", "rz rx90 rzz45", "r dcx", "u1 sxdg xx_plus_yy"),
    ],
)
def test_every_instance_compiles_to_its_unitary_in_the_targets_gates(names, edges):
    device = device_with(names, edges)
    batch = twirled(placed_on(device, triangle()), 2, 1, np.random.default_rng(0))
    template, values = device._compile(batch)
    check_isa(template, device._target)
    template.remove_final_measurements()
    for row, angles in zip(values, batch.angles(), strict=True):
        meant = QuantumCircuit(3)
        for slot, layer in zip(angles, (*batch.circuit.layers, Layer([])), strict=True):
            for qubit, euler in enumerate(slot):
                meant.u(*euler, qubit)
            for kind, a, b in layer.gates:
                meant.append(STANDARD[kind], [a, b])
        assert Operator(template.assign_parameters(row)).equiv(Operator(meant))


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
@pytest.mark.parametrize("names", ["u3 cx", "rx rz cz", "r cz", "r rz rxx", "u iswap"])
def test_generic_backends_run(names):
    backend = GenericBackendV2(3, names.split(), coupling_map=LINE, seed=0, noise_info=False)
    result = run_bare(triangle(), OBSERVABLES, as_backend(backend))
    assert_agrees(result, exact(triangle(), OBSERVABLES))


@pytest.mark.parametrize("names", ["r cz", "rx ry rzx"])
def test_conformance(names):
    check_backend(device_with(names))


def test_r_pulses_differ_only_in_phase():
    device = device_with("r cz")
    batch = twirled(placed_on(device, triangle()), 2, 1, np.random.default_rng(0))
    areas = [item.params[0] for item in device._compile(batch)[0].data if item.name == "r"]
    assert areas == [np.pi / 2, np.pi, np.pi / 2] * 3 * len(batch.circuit.slots)


@pytest.mark.parametrize("edges", [LINE, None])
@pytest.mark.parametrize("names", ["rz x cx", "h t cx", "rx cz", "u swap", "u"])
def test_a_target_that_is_not_universal_is_refused_for_that(names, edges):
    with pytest.raises(PlpecError, match="not universal"):
        mitigate(triangle(), "Z0", device_with(names, edges))


@pytest.mark.parametrize(
    ("noisy", "options"),
    [
        ("cx", {"coupling_map": CouplingMap.from_line(3), "basis_gates": ["rz", "sx", "cx"]}),
        ("cx", {"coupling_map": [[1, 0], [1, 2]], "basis_gates": ["u3", "cx"]}),
        ("cz", {"coupling_map": [[1, 0], [1, 2]]}),
        ("rzz", {"coupling_map": CouplingMap.from_line(40)}),
    ],
)
def test_aer_with_a_coupling_map_applies_the_users_noise(noisy, options):
    model = aer_noise.NoiseModel()
    model.add_quantum_error(aer_noise.depolarizing_error(0.2, 2), noisy, [1, 0])
    device, circuit = as_backend(AerSimulator(noise_model=model, **options)), QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    result = run_bare(circuit, ["Z0", "Z1"], device)
    assert abs(result.unmitigated + 0.8).max() < 4 * np.sqrt((1 - 0.8**2) / (16 * 256))


def test_aer_with_a_coupling_map_applies_noise_on_one_qubit_gates():
    model, circuit = aer_noise.NoiseModel(), QuantumCircuit(2)
    model.add_all_qubit_quantum_error(aer_noise.depolarizing_error(0.2, 1), "u3")
    circuit.x(0)
    device = as_backend(AerSimulator(noise_model=model, coupling_map=LINE))
    result = run_bare(circuit, "Z0", device)
    assert abs(result.unmitigated[0] + 0.8) < 4 * np.sqrt((1 - 0.8**2) / (16 * 256))


def test_a_cx_from_two_iswaps_has_the_noise_of_both():
    model, circuit = aer_noise.NoiseModel(["u", "unitary"]), QuantumCircuit(2)
    model.add_all_qubit_quantum_error(aer_noise.depolarizing_error(0.2, 2), "iswap")
    circuit.cx(0, 1)
    target = device_with("u iswap")._target
    result = run_bare(circuit, "Z1", as_backend(AerSimulator(target=target, noise_model=model)))
    assert abs(result.unmitigated[0] - 0.8**2) < 4 * np.sqrt((1 - 0.8**4) / (16 * 256))


def test_noise_on_a_gate_that_never_runs_is_pointed_out():
    model = aer_noise.NoiseModel()
    model.add_all_qubit_quantum_error(aer_noise.depolarizing_error(0.2, 2), "cz")
    with pytest.warns(PlpecWarning, match="noise on cz"):
        as_backend(AerSimulator(noise_model=model)).check(as_circuit("CX 0 1\n"))


def test_aer_with_a_coupling_map_routes():
    device = as_backend(AerSimulator(coupling_map=[[1, 0], [1, 2]]))
    assert_agrees(run_bare(triangle(), OBSERVABLES, device), exact(triangle(), OBSERVABLES))
    check_backend(device)


RING = [(q, (q + 1) % 5) for q in range(5)]
FAULTS = [
    {("sx", 1): 1},
    {("x", 1): 1},
    {("measure", 1): None},
    {("sx", 1): None},
    {(name, 1): None for name in ("rz", "sx", "x", "measure")},
]


@pytest.mark.parametrize("edges", [RING, None])
@pytest.mark.parametrize("faults", FAULTS)
def test_a_faulty_qubit_is_never_chosen(faults, edges):
    device = device_with("rz sx x cz", edges, 5, faults)
    fitting, idle = QuantumCircuit(2), QuantumCircuit(4)
    fitting.cx(0, 1)
    idle.cx(2, 3)
    for circuit in (fitting, idle, triangle()):
        assert 1 not in placed_on(device, circuit).qubits
    with pytest.raises(PlpecError, match="faulty: 1"):
        placed_on(device, QuantumCircuit(5))


def test_the_router_goes_round_a_faulty_qubit():
    device, circuit = device_with("rz sx x cz", RING, 5, FAULTS[0]), QuantumCircuit(2)
    circuit.cx(0, 1)
    assert 1 not in device.placed(as_circuit(circuit), {0: 0, 1: 2}).qubits
    assert_agrees(run_bare(triangle(), OBSERVABLES, device), exact(triangle(), OBSERVABLES))


def test_a_layout_on_a_faulty_qubit_is_refused_by_name():
    device, circuit = device_with("rz sx x cz", RING, 5, FAULTS[0]), QuantumCircuit(2)
    circuit.cz(0, 1)
    laid_out = transpile(circuit, coupling_map=CouplingMap(RING), initial_layout=[1, 2])
    for source in (laid_out, Layer([("cz", 1, 2)])):
        with pytest.raises(PlpecError, match="Qubit 1 of device is faulty: its sx has error 1"):
            learn(source, device)
