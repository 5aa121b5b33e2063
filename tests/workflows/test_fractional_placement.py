"""Placing, planning and the command line for circuits with native rzz gates."""

import json
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector

import plpec
from plpec import Layer, NoiseModel, PlpecError
from plpec.app.cli import main
from plpec.execution.device import Device
from plpec.files.circuit_json import circuit_from_json, circuit_to_json
from plpec.files.rate_table import read_layer
from plpec.ir.circuit import Circuit, edges_of, identity_slots
from plpec.ir.rzz import has_rzz
from plpec.placing.placement import place
from plpec.workflows.exact import exact_values


class Line(Device):
    name = "line"
    edges = tuple((k, k + 1) for k in range(5))
    seconds_per_shot = 2.5e-4

    def run(self, batch):
        raise AssertionError("no shot is to be spent")


class Heron(Line):
    def offers_rzz(self):
        return True


class OwnRouter(Heron):
    def layout(self, circuits, hint):
        assert not any(map(has_rzz, circuits))
        return super().layout(circuits, hint)

    def route(self, circuit):
        assert not has_rzz(circuit)
        return super().route(circuit)


def asked(device):
    device.fractional = True
    return device


def trotter(edges, steps):
    circuit = QuantumCircuit(max(map(max, edges)) + 1)
    for _ in range(steps):
        for qubit in range(circuit.num_qubits):
            circuit.rx(0.4 + 0.2 * qubit, qubit)
        for a, b in edges:
            circuit.rzz(-0.7, a, b)
    return circuit


CHAIN = [(0, 1), (2, 3), (1, 2)]
RING = [*CHAIN, (3, 0)]


@pytest.mark.parametrize("kind", [Heron, OwnRouter])
@pytest.mark.parametrize("edges", [CHAIN, [(3, 0), (1, 2), (0, 2)], RING])
def test_placed_circuits_are_fused_and_keep_their_values(kind, edges):
    source, device = trotter(edges, 3), asked(kind())
    (placed,), layout = place([plpec.as_circuit(source)], (), device, None)
    assert has_rzz(placed)
    assert edges_of(placed.layers) <= set(device.edges)
    if edges is not RING:
        assert [len(layer.gates) for layer in placed.layers] == [2, 1] * 3
    for qubit in range(4):
        truth = Statevector(source).expectation_value(SparsePauliOp("Y"), [qubit])
        assert exact_values(placed, f"Y{qubit}") == pytest.approx([truth.real])
    assert set(layout) <= set(range(4))


@pytest.mark.parametrize("kind", [Heron, OwnRouter])
def test_a_circuit_that_fits_keeps_its_layers(kind):
    layers = (Layer([("rzz", 0, 1, np.pi / 2), ("cx", 3, 2)]), Layer([("rzz", 1, 2, 0.3)]))
    circuit = Circuit((0, 1, 2, 3), layers, identity_slots(3, 4))
    for device in (kind(), asked(kind())):
        assert place([circuit], (), device, None)[0][0].layers == layers
    assert circuit_from_json(json.loads(json.dumps(circuit_to_json(circuit)))).layers == layers


def test_a_sweep_shares_its_layers_and_a_model_finds_them_again():
    circuits = [plpec.as_circuit(trotter(RING, steps)) for steps in (2, 4)]
    (short, deep), _ = place(circuits, (), asked(Heron()), None)
    assert set(short.layers) <= set(deep.layers)
    model = NoiseModel({layer: {"Z0": 0.001} for layer in deep.unique_layers})
    assert (
        plpec.plan(circuits[1], "Z0", model, backend=asked(Heron())).circuit.layers == deep.layers
    )


def test_a_model_for_the_other_form_is_refused_with_the_remedy():
    source = trotter([(0, 1)], 1)
    native = NoiseModel({Layer([("rzz", 0, 1, 0.7)]): {"X0": 0.01}})
    with pytest.raises(PlpecError, match="Give fractional=True"):
        plpec.plan(source, "Z0", native)
    clifford = NoiseModel({plpec.as_circuit(source).layers[0]: {"X0": 0.01}})
    with pytest.raises(PlpecError, match="Leave out fractional=True"):
        plpec.plan(source, "Z0", clifford, backend=asked(Heron()))


def test_a_device_without_the_gate_refuses_before_any_shot():
    circuit = plpec.as_circuit(trotter(CHAIN, 1), fractional=True)
    for call in (
        lambda: plpec.plan(circuit, "Z0", backend=Line()),
        lambda: plpec.mitigate(circuit, "Z0", Line()),
        lambda: plpec.learn(circuit.layers[0], Line()),
    ):
        with pytest.raises(PlpecError, match="no native rzz"):
            call()


def test_a_plan_says_what_an_unused_rzz_would_save():
    source = trotter(CHAIN, 4)
    unused = plpec.plan(source, "Z1", backend=Heron(), precision=0.02)
    used = plpec.plan(source, "Z1", backend=asked(Heron()), precision=0.02)
    assert not has_rzz(unused.circuit)
    assert used.gammas[0] < unused.gammas[0]
    promise = f"γ would be {used.gammas[0]:.3g} in place of {unused.gammas[0]:.3g}"
    assert promise in " ".join(str(unused).split())
    with pytest.raises(PlpecError, match=re.escape(promise)):
        plpec.plan(source, "Z1", backend=Heron(), precision=0.02, max_seconds=0.001)
    silent = [used, plpec.plan(source, "Z1", backend=Line())]
    silent.append(plpec.plan("CZ 0 1\n", "Z1", backend=Heron()))
    assert not any("native rzz" in str(each) for each in silent)


def test_a_layer_is_read_with_its_angle():
    assert read_layer("rzz 1 0 0.3; cx 2 3") == Layer([("rzz", 0, 1, 0.3), ("cx", 2, 3)])
    for text in ("rzz 0 1", "rzz 0 1 pi", "rzz 0 1 nan", "rzz 0 1 -0.3", "cx 0 1 0.3"):
        with pytest.raises(PlpecError):
            read_layer(text)


def test_a_table_that_names_other_gates_is_refused(tmp_path):
    table, layer = tmp_path / "rates.csv", Layer([("rzz", 0, 1, 0.3)])
    table.write_text("layer,pauli,rate\nrzz 0 1,X0,0.01\n")
    assert NoiseModel.load(table, layer=layer, side="before")[layer].rates == {"X0": 0.01}
    for name in ("rzz 1 2", "cz 0 1", "cz"):
        table.write_text(f"layer,pauli,rate\n{name},X0,0.01\n")
        with pytest.raises(PlpecError):
            NoiseModel.load(table, layer=layer, side="before")


def test_the_command_line_takes_fractional(tmp_path, capsys):
    circuit, table = tmp_path / "ising.qasm", tmp_path / "rates.csv"
    circuit.write_text(qasm2.dumps(trotter([(0, 1)], 2)))
    table.write_text("pauli,rate\nX0,0.01\n")
    assert main(["show", str(circuit), "--fractional", "--json"]) == 0
    layers = json.loads(capsys.readouterr().out)["layers"]
    assert list(map(Layer, layers)) == [Layer([("rzz", 0, 1, 0.7)])] * 2
    model = ["--noise", str(table), "--layer", "rzz 0 1 0.7", "--side", "before"]
    assert main(["plan", str(circuit), "-o", "Z0", "--fractional", "--json", *model]) == 0
    assert json.loads(capsys.readouterr().out)["gammas"] == pytest.approx([np.exp(2 * 2 * 0.01)])
    assert main(["show", *model[1:], "--fractional"]) == 1
