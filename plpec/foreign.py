"""What to say of an object that no plugin reads."""

from typing import Literal

Role = Literal["circuit", "observable", "backend"]

_ACCEPTED: dict[Role, str] = {
    "circuit": "Give a Qiskit, Cirq, PennyLane, Braket or Stim circuit, OpenQASM text, or a path.",
    "observable": "Give text such as 'Z0 Z1', a pathlib.Path, or a Pauli operator of Qiskit, Cirq, "
    "PennyLane, Braket or Stim.",
    "backend": "Give a Backend's instance, a Qiskit backend or sampler, a cirq.Sampler, a Braket "
    "device, or a name that `plpec backends` lists.",
}

# By top-level package. Each was checked against that SDK's own simulator or operator.
_CONVERSIONS: dict[tuple[str, Role], str] = {
    ("pytket", "circuit"): "Install pytket-qiskit, and give pytket.extensions.qiskit.tk_to_qiskit("
    "circuit, replace_implicit_swaps=True). Without that option, the qubits may end up permuted.",
    ("cudaq", "circuit"): "Give the text of cudaq.translate(kernel, format='openqasm2'), for a "
    "kernel without arguments.",
    ("qibo", "circuit"): "Give the text of circuit.to_qasm().",
    ("openfermion", "observable"): "Give str(operator) of a QubitOperator. Map a fermionic one to "
    "qubits first, as with openfermion.jordan_wigner.",
}

_OTHER_SDKS = frozenset(
    {"cudaq", "openfermion", "projectq", "pyquil", "pytket", "qibo", "qulacs", "qulacs_core"}
    | {"qat", "qrisp", "quri_parts", "qutip_qip"}
)
_GENERAL: dict[Role, str] = {
    "circuit": "Export it as OpenQASM, and check that the qubits keep their numbers.",
    "observable": "Write it as text, such as '0.5 Z0 Z1 + X2'.",
    "backend": "Use its vendor's Qiskit provider if there is one, or subclass plpec.Backend.",
}


def full_name(value: object) -> str:
    """The class with its module, since many SDKs have a `Circuit`.

    >>> from fractions import Fraction
    >>> full_name(Fraction(1, 2)), full_name(3)
    ('fractions.Fraction', 'int')
    """
    cls = type(value)
    return f"{cls.__module__}.{cls.__qualname__}".removeprefix("builtins.")


def next_step(value: object, role: Role) -> str:
    """How to convert an object of an SDK that has no plugin, or else what is accepted."""
    for cls in type(value).__mro__:
        package = cls.__module__.partition(".")[0]
        if package in _OTHER_SDKS:
            return _CONVERSIONS.get((package, role), _GENERAL[role])
    return _ACCEPTED[role]
