"""Objects of SDKs that have no plugin. Classes with their modules' names stand in for them."""

import pytest

import plpec

BELL = "H 0\nCX 0 1\n"
CALLS = {
    "circuit": lambda value: plpec.mitigate(value, "Z0", "local"),
    "observable": lambda value: plpec.mitigate(BELL, value, "local"),
    "backend": lambda value: plpec.mitigate(BELL, "Z0", value),
}


def class_named(name):
    module, _, cls = name.rpartition(".")
    return type(cls, (), {"__module__": module})


@pytest.mark.parametrize(
    ("name", "role", "advice"),
    [
        ("pytket._tket.circuit.Circuit", "circuit", "replace_implicit_swaps=True"),
        ("cudaq.kernel.kernel_decorator.PyKernelDecorator", "circuit", "cudaq.translate"),
        ("qibo.models.circuit.Circuit", "circuit", "to_qasm()"),
        ("pyquil.quil.Program", "circuit", "keep their numbers"),
        ("openfermion.ops.operators.qubit_operator.QubitOperator", "observable", "str(operator)"),
        ("qulacs_core.Observable", "observable", "Write it as text"),
        ("pytket.extensions.qiskit.backends.aer.AerBackend", "backend", "subclass plpec.Backend"),
        ("mine.Circuit", "circuit", "PennyLane, Braket"),
        ("mine.Operator", "observable", "PennyLane, Braket"),
        ("mine.Device", "backend", "a Braket device"),
    ],
)
def test_it_is_refused_by_its_full_name_with_a_next_step(name, role, advice):
    with pytest.raises(plpec.PlpecError) as refusal:
        CALLS[role](class_named(name)())
    assert name in str(refusal.value)
    assert advice in str(refusal.value)


def test_a_subclass_gets_its_sdks_conversion():
    class Ansatz(class_named("pytket._tket.circuit.Circuit")):
        pass

    with pytest.raises(plpec.PlpecError, match=r"Ansatz as a circuit.*tk_to_qiskit"):
        plpec.learn(Ansatz(), "local")
