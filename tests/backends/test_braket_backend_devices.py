"""Braket's emulator and local simulator, and the native gates that they are sent."""

from dataclasses import replace

import numpy as np
import pytest
from braket.circuits import Circuit, Gate
from braket.devices import LocalSimulator
from braket.emulation.local_emulator import LocalEmulator
from braket_stand_in import GATE_ERRORS, Session, emulator, offline, properties  # noqa: F401
from helpers import assert_agrees, expectations, random_circuit, unitary

import plpec
from plpec import PlpecError, as_backend
from plpec.execution.batch import twirled
from plpec.extend import pair_gates, untouched
from plpec.testing import check_backend
from plpec_braket.chip import Chip
from plpec_braket.compiler import Compiler

GATE_SETS = {
    "IQM": ("prx", "cz"),
    "Rigetti": ("rx", "rz", "cz"),
    "Rigetti with iswap": ("rx", "rz", "iswap"),
    "IonQ Aria": ("gpi", "gpi2", "ms"),
    "IonQ Forte": ("gpi", "gpi2", "zz"),
    "AQT": ("prx", "rz", "xx"),
}
PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def ion_trap(gates):
    figure = [{"fidelity": 0.99}]
    connectivity = {"fullyConnected": True, "connectivityGraph": {}}
    return {
        "paradigm": {"nativeGateSet": gates, "qubitCount": 3, "connectivity": connectivity},
        "action": {"braket.ir.openqasm.program": {"supportedOperations": []}},
        "standardized": {"twoQubitGateFidelity": figure, "readoutFidelity": figure},
    }


@pytest.mark.parametrize("gates", GATE_SETS.values(), ids=GATE_SETS)
def test_native_gates_against_brakets_own_matrices(gates):
    kinds = ("cx", "cz", "ecr", *(("iswap", "cxswap") if "iswap" in gates else ()))
    circuit = random_circuit(3, 5, 1, kinds, clifford_share=0.3)
    batch = twirled(circuit, 3, 1, np.random.default_rng(0))
    template, inputs = Compiler("trap", Chip.of("trap", ion_trap(gates))).program(batch)
    names = [each.operator.name.lower() for each in template.instructions]
    assert names[0] == "startverbatimbox" and names[-4:] == ["endverbatimbox", *["measure"] * 3]
    assert set(names[1:-4]) <= set(gates)
    entanglers = sum(len(pair_gates(layer)) for layer in circuit.layers)
    doubled = names.count("iswap") - entanglers if "iswap" in gates else 0
    assert (doubled > 0) == ("iswap" in gates)
    assert sum(name in ("rx", "prx", "gpi2") for name in names) == 2 * 3 * 6 + 3 * doubled
    body = Circuit(each for each in template.instructions if isinstance(each.operator, Gate))
    for k in range(batch.instances):
        sent = body.make_bound_circuit({name: x[k] for name, x in inputs.items()}).to_unitary()
        slots = PAULIS[batch.after[k]] @ circuit.slots @ PAULIS[batch.before[k]]
        # They may differ by last turns about Z, which no measurement sees.
        difference = sent @ unitary(replace(circuit, slots=slots)).conj().T
        assert np.allclose(abs(difference), np.eye(8), atol=1e-7)


@pytest.mark.parametrize("name", ["IQM", "Rigetti", "IonQ Aria", "IonQ Forte", "AQT"])
def test_the_emulator_conforms(name):
    check_backend(emulator(properties(GATE_SETS[name])), qubits=4)


def test_a_cx_takes_two_iswaps_only_where_no_pair_has_a_cz():
    text = properties(("rx", "rz", "cz", "iswap"))  # whose pairs have only the last in service
    backend = as_backend(emulator(text))
    assert backend.working_edges() == list(GATE_ERRORS)
    assert backend.native_gate(1, 2) == ("iswap", 1, 2)
    mixed = text.replace('"gateName": "iswap"', '"gateName": "cz"', 2)
    assert as_backend(emulator(mixed)).working_edges() == [(1, 2), (2, 3)]


def test_a_circuit_wider_than_the_device_is_refused_as_that():
    with pytest.raises(PlpecError, match=r"has 5 qubits, and .* has 4"):
        plpec.plan(Circuit().h(range(5)).cnot(0, 4), "Z0", backend=Session().backend())


def test_the_local_simulator_conforms():
    check_backend(as_backend(LocalSimulator(), fractional=True), qubits=3)
    scattered = plpec.Circuit((2, 5, 11), (), PAULIS[[[1, 1, 0]]])
    assert as_backend(LocalSimulator()).run(untouched(scattered)).item() == 0b011


def test_the_emulators_noise_is_that_of_its_own_run():
    device, shots = emulator(properties(noise=5)), 20_000
    circuit = replace(plpec.as_circuit("X 0\nCX 0 1\n"), qubits=(1, 2))
    circuit = replace(circuit, layers=(plpec.Layer([("cx", 1, 2)]),))
    bits = as_backend(device).run(replace(untouched(circuit), shots=shots))
    chip = Chip.of("line", device.properties.dict())
    template, inputs = Compiler("line", chip).program(untouched(circuit))
    bound = template.make_bound_circuit({name: x[0] for name, x in inputs.items()})
    theirs = device.run(bound, shots=shots).result().measurements @ [1, 2]
    # Its own run takes no seed, so the bound is 6σ of the difference.
    gap = np.bincount(bits.ravel(), minlength=4) - np.bincount(theirs, minlength=4)
    assert abs(gap).max() < 6 * np.sqrt(shots / 2)


def test_a_value_is_mitigated_on_the_emulator():
    circuit, observables = "H 0\n" + "CX 0 1\n" * 5, ["X0 X1", "Z0 Z1"]
    device = as_backend(emulator(properties(noise=1.5)))
    noise = plpec.learn(circuit, device, instances=6, shots=1000, depths=[0, 2, 8], seed=1)
    result = plpec.mitigate(circuit, observables, device, noise=noise, instances=600, seed=2)
    assert_agrees(result, expectations(circuit, observables))
    assert 4 * result.errors.max() < 1 - (1 - 4 / 3 * 0.03) ** 5  # which the noise takes away


def test_connectivity_and_calibration_come_from_the_properties():
    backend = Session().backend()
    assert backend.edges == list(GATE_ERRORS)
    assert backend.calibration().gates == pytest.approx(GATE_ERRORS)
    assert backend.calibration().readout == pytest.approx({q: 0.01 * q for q in range(1, 5)})
    trap = Chip.of("trap", ion_trap(["GPI", "GPI2", "ZZ"]))
    assert trap.calibration.gates == pytest.approx({(0, 1): 0.01, (0, 2): 0.01, (1, 2): 0.01})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: LocalEmulator.from_json(properties()), "from_device_properties"),
        (lambda: emulator(properties(("h", "cz"))), "needs prx"),
        (lambda: emulator(properties(("prx", "iswap"))), "not equivalent"),
        (lambda: LocalSimulator("braket_ahs"), "runs no gates"),
        (Circuit, "not a device"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(PlpecError, match=cause):
        plpec.mitigate("CX 0 1\n", "Z0", make())
