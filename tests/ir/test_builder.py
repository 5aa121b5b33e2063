"""A stranger's front end, from `plpec` and `plpec.extend` alone."""

from importlib.metadata import EntryPoint

import numpy as np
import pytest

import plpec
from plpec import plugins
from plpec.extend import Builder, Operator, Origin, Term, gate_matrix


class Rotation:
    __module__ = "stranger"

    def __init__(self, angle):
        self.angle = angle


class Spin:
    __module__ = "stranger"


def read_circuit(source):
    cos, sin = np.cos(source.angle / 2), np.sin(source.angle / 2)
    builder = Builder([0, 3])
    builder.unitary([[cos, -sin], [sin, cos]], 0)
    builder.clifford("CNOT", 0, 3)
    builder.clifford("x", 3)
    return builder.build(Origin(names={"left": 0, "right": 3}))


def read_text(text, path):
    return read_circuit(Rotation(float(text)))


def read_observable(source):
    return Operator((Term.from_letters("Z", ["right"], 2),))


@pytest.fixture
def stranger(monkeypatch):
    added = {
        "circuits": {"stranger": "read_circuit", ".angle": "read_text"},
        "observables": {"stranger": "read_observable"},
    }
    installed = plugins.entries

    def entries(group):
        return installed(group) | {
            name: EntryPoint(name, f"{__name__}:{function}", f"plpec.{group}")
            for name, function in added.get(group, {}).items()
        }

    monkeypatch.setattr(plugins, "entries", entries)


def test_a_strangers_circuit_and_operator_are_mitigated(stranger):
    result = plpec.mitigate(Rotation(0.7), Spin(), "local", seed=1)
    assert abs(result.values[0] + 2 * np.cos(0.7)) < 5 * result.errors[0] < 0.5


def test_a_strangers_file_is_read(stranger, tmp_path):
    (tmp_path / "a.angle").write_text("0.7")
    circuit = plpec.as_circuit(tmp_path / "a.angle")
    assert circuit.layers == (plpec.Layer([("cx", 0, 3)]),)
    assert circuit.slots[0, 0, 1, 0] == pytest.approx(np.sin(0.35))


@pytest.mark.parametrize(
    ("method", "arguments", "cause"),
    [
        ("unitary", (np.eye(2), 7), "no qubit 7"),
        ("unitary", (np.eye(4), 0), "2×2"),
        ("unitary", ([[1, 1], [0, 1]], 0), "not unitary"),
        ("clifford", ("t", 0), "no Clifford"),
        ("clifford", ("h", 0, 1), "two-qubit Clifford"),
        ("clifford", ("cx", 1, 1), "different qubits"),
        ("add", ([("cx", 0, 1), ("cx", 1, 2)],), "a pair at a time"),
        ("reset", (0, "W"), "basis"),
    ],
)
def test_a_front_ends_mistake_is_named(method, arguments, cause):
    def build():
        builder = Builder(range(3))
        getattr(builder, method)(*arguments)
        builder.build()

    with pytest.raises(plpec.PlpecError, match=cause):
        build()


def test_the_first_qubit_of_a_gate_matrix_is_the_most_significant():
    assert np.allclose(gate_matrix("cx"), np.eye(4)[[0, 1, 3, 2]])
