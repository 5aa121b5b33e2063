"""Covering a chip with layers, and pricing their learning."""

import json
import warnings

import pytest

import plpec
from plpec import Layer, PlpecError, PlpecWarning, chip_layers
from plpec.app.cli import main
from plpec.extend import Device
from plpec.workflows.chip import chip_of

LINE = [(0, 1), (1, 2), (2, 3)]


@pytest.mark.parametrize(("name", "gate"), [("fake_fez", "cz"), ("fake_brisbane", "ecr")])
def test_heavy_hex_takes_three_layers_of_its_own_gate(name, gate):
    import qiskit_ibm_runtime.fake_provider as fakes

    target = getattr(fakes, name.title().replace("_", ""))().target
    device = plpec.as_backend(name)
    layers = chip_of(device).layers
    gates = [each for layer in layers for each in layer.gates]
    assert len(layers) == 3
    assert sorted(tuple(sorted(each[1:])) for each in gates) == device.working_edges()
    assert all(kind == gate and target[gate][a, b].error < 1 for kind, a, b in gates)
    assert chip_of(plpec.as_backend("local", like=device)).layers == layers


def test_a_fake_device_too_wide_to_simulate_is_priced():
    device = plpec.as_backend("fake_fez")
    assert plpec.plan(chip_of(device).layers, backend=device, depths=[0, 2]).jobs >= 1


class Damaged(Device):
    """Qubit 2 works but has lost its edges, and qubit 3 is dead."""

    edges = LINE

    def working_edges(self):
        return [(0, 1)]

    def check(self, circuit):
        if 3 in circuit.qubits:
            raise PlpecError("Qubit 3 is dead.")

    def run(self, batch):
        raise AssertionError("Nothing should run.")


def test_a_working_qubit_without_an_edge_is_named():
    with pytest.warns(PlpecWarning, match=r"qubits=\[2\]"):
        assert chip_layers(Damaged()) == [Layer([("cz", 0, 1)])]
    with pytest.raises(PlpecError, match="Qubit 3 is dead"):
        plpec.plan(Layer([("cz", 2, 3)]), backend=Damaged())


def test_a_backend_without_edges_is_refused():
    with pytest.raises(PlpecError, match="lists no edges"):
        chip_layers("local")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"instances": 5, "shots": 40, "depths": [0, 2, 6]},
        {"method": "symmetry", "instances": 4, "qubits": [7], "supports": [(0, 2)]},
    ],
)
@pytest.mark.parametrize("circuit", [None, "H 0\nCX 0 1\nTICK\nCX 1 2\n"])
def test_plan_gives_what_learn_spends(circuit, options):
    with warnings.catch_warnings(action="ignore", category=PlpecWarning):  # of typical errors
        device = plpec.as_backend("local", like=plpec.as_backend("local", edges=LINE))
    wanted = circuit or chip_layers(device)
    plan = plpec.plan(wanted, backend=device, **options)
    model = plpec.learn(wanted, device, seed=1, **options)
    assert plan.total_shots == plan.learning_shots == model.shots
    assert plan.circuit.layers == tuple(model)
    assert f"{model.shots:,} shots" in repr(plan)


def test_a_plan_refuses_options_that_it_would_ignore():
    layer = Layer([("cz", 0, 1)])
    with pytest.raises(PlpecError, match="takes no precision, gain"):
        plpec.plan(layer, precision=0.01, gain=[1, 2])
    with pytest.raises(PlpecError, match="Only learn takes depths"):
        plpec.plan("CZ 0 1\n", "Z0", depths=[0, 2])
    with pytest.raises(PlpecError, match="over max_seconds"):
        plpec.plan(layer, max_seconds=0.01)
    with pytest.raises(PlpecError, match="no PEC instances"):
        plpec.plan(layer).batches()


def test_the_command_line_prices_learns_ranks_and_compares_a_chip(tmp_path, capsys, monkeypatch):
    device = plpec.as_backend("local", like="fake_manila")  # many times as fast as on Aer
    monkeypatch.setattr("plpec.app.commands.as_backend", lambda name, **settings: device)

    def call(*words):
        assert main(list(map(str, words))) == 0
        return capsys.readouterr().out

    old, new = tmp_path / "old.json", tmp_path / "new.json"
    chip = "--backend", "fake_manila", "--instances", 4, "--shots", 32, "--depths", 0, 2
    bill = json.loads(call("plan", *chip, "--json"))
    call("learn", *chip, "--seed", 1, "--out", old)
    model = plpec.NoiseModel.load(old)
    assert bill["total_shots"] == model.shots
    assert sorted(sorted(gate[1:]) for x in model for gate in x.gates) == [
        [q, q + 1] for q in range(4)
    ]
    assert "Gates: average infidelity" in call("show", old)

    readout = model.readout @ plpec.Channel({"X3": 0.3})
    plpec.NoiseModel(model, model.preparation, readout).save(new)
    assert "Changed: qubit 3" in call("show", old, "--compare", new, "--plot", tmp_path / "map.png")
    assert json.loads(call("show", old, "--compare", new, "--json"))["causes"] == [[3]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("learn", "Give a circuit, or a --backend"),
        ("learn --backend local", "lists no edges"),
        ("plan -o Z0", "needs a circuit"),
    ],
)
def test_the_command_line_refuses_to_guess_a_chip(words, cause, capsys):
    assert main(words.split()) == 1
    assert cause in capsys.readouterr().err
