"""A stranger's device, written against public names only."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import stim

import plpec

EXAMPLE = Path(__file__).parents[2] / "examples/plugin"
Tiny = runpy.run_path(str(EXAMPLE / "plpec_tiny.py"))["Tiny"]
STAR = "H 0\nCX 0 1\nS 1\nCX 0 2\nH 2\nCZ 0 3 1 2\nSQRT_X 3\nCX 3 1\n"
CHAIN = "H 2\nCX 2 0\nS 0\nCX 0 3\nH 3\nCZ 3 1\n"


def test_a_third_party_plugin_through_its_entry_point(tmp_path):
    source = shutil.copytree(EXAMPLE, tmp_path / "plugin")
    assert len((source / "plpec_tiny.py").read_text().splitlines()) < 60
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    install = [sys.executable, "-m", "pip", "install", *options, "--target", tmp_path / "site"]
    subprocess.run([*install, source], check=True)
    code = (
        "import plpec.testing; plpec.testing.check_backend('tiny'); print(plpec.mitigate('H "
        "0\\nCX 0 1\\n', 'Y0 Y1', 'tiny').values.round(6))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )
    assert output == "[-1.]\n"


@pytest.mark.parametrize("text", [STAR, CHAIN], ids=["routed", "placed"])
def test_the_example_gives_exact_values_on_its_line(text):
    """Tiny refuses a gate between distant qubits, and the stabilizers fix the whole state."""
    stabilizers = stim.Circuit(text).to_tableau().to_stabilizers()
    observables = [
        " ".join(f"{'IXYZ'[pauli[q]]}{q}" for q in pauli.pauli_indices()) for pauli in stabilizers
    ]
    result = plpec.mitigate(text, observables, Tiny(), instances=4, shots=8, seed=1)
    assert result.values == pytest.approx([pauli.sign.real for pauli in stabilizers])


def test_a_circuit_that_fits_somewhere_gets_no_swap():
    circuit, device = plpec.as_circuit(CHAIN), Tiny()
    assert len(device.placed(circuit, device.layout([circuit], {})).layers) == len(circuit.layers)


def test_a_deeper_circuit_gets_no_further_layer():
    step = "CZ 0 3\nH 0 1 2 3\nCZ 0 1\nH 0 1 2 3\n"
    short, deep = (Tiny().route(plpec.as_circuit(step * steps)) for steps in (1, 5))
    assert set(deep.layers) == set(short.layers)


def test_qubits_that_no_path_joins_are_refused():
    with pytest.raises(plpec.PlpecError, match="No path"):
        plpec.mitigate(CHAIN, "Z0", Tiny(edges=[(0, 1), (2, 3)]))


def test_a_plain_backend_keeps_its_own_attributes_and_the_users_qubits():
    class Plain(plpec.Backend):
        edges = ((0, 1), (1, 2))
        layout = route = settings = width = for_circuits = "mine"

        def run(self, batch):
            assert {gate for layer in batch.circuit.layers for gate in layer.gates} <= {
                ("cx", 0, 2)
            }
            return plpec.as_backend("local").run(batch)

    assert plpec.mitigate("H 0\nCX 0 2\n", "Z0 Z2", Plain(), seed=1).values == pytest.approx([1])
