"""A `PauliEvolutionGate`'s product formula, on the pairs that its Hamiltonian couples.

Qiskit's transpiler may resynthesise the formula on other pairs, with a new layer at nearly every
gate. Here each term stays where it is, and XX, YY and ZZ on one pair share their cx gates.
"""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, ParameterExpression
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import LieTrotter, SuzukiTrotter

ROTATIONS = ("rxx", "ryy", "rzz")

Angles = dict[str, float | ParameterExpression]  # by the rotation's name


class Exchange(Gate):  # type: ignore[misc]
    """exp(−i(a XX + b YY + c ZZ)/2): three cx for three terms, and two for two.

    Conjugation by cx takes XX to X₀, ZZ to Z₁ and YY to −X₀Z₁.
    """

    def __init__(self, angles: Angles) -> None:
        super().__init__("exchange", 2, [])
        self.definition = _three_terms(angles) if len(angles) == 3 else _two_terms(angles)


class _Bond(NamedTuple):
    """Rotations on one pair with nothing between them. They commute, so their angles add."""

    pair: tuple[int, ...]
    angles: Angles


def has_fixed_formula(operation: Any) -> bool:
    """Whether it is an evolution whose terms come in one order, whoever synthesises it."""
    return (
        isinstance(operation, PauliEvolutionGate)
        and type(operation.synthesis) in (LieTrotter, SuzukiTrotter)
        and bool(operation.synthesis.preserve_order)
    )


def product_formula(evolution: PauliEvolutionGate) -> QuantumCircuit:
    formula = evolution.synthesis.synthesize(evolution)
    merged = formula.copy_empty_like()
    for part in _in_bonds(formula):
        if not isinstance(part, _Bond):
            merged.append(part)
        elif len(part.angles) > 1:
            merged.append(Exchange(part.angles), part.pair)
        else:
            ((name, angle),) = part.angles.items()
            getattr(merged, name)(angle, *part.pair)
    return merged


def _in_bonds(formula: QuantumCircuit) -> list[Any]:
    """The instructions, with the XX, YY and ZZ rotations gathered in bonds."""
    parts: list[Any] = []
    latest: dict[int, Any] = {}  # the last part on each qubit
    part: Any
    for instruction in formula.data:
        qubits = tuple(sorted(formula.find_bit(qubit).index for qubit in instruction.qubits))
        if instruction.is_standard_gate() and instruction.name in ROTATIONS:
            part = latest.get(qubits[0])
            if not isinstance(part, _Bond) or part is not latest.get(qubits[1]):
                part = _Bond(qubits, {})
                parts.append(part)
            earlier = part.angles.get(instruction.name, 0.0)
            part.angles[instruction.name] = earlier + instruction.params[0]
        else:
            part = instruction
            parts.append(part)
        latest.update(dict.fromkeys(qubits, part))
    return parts


def _three_terms(angles: Angles) -> QuantumCircuit:
    """cx · rx₀(a) rz₁(c) · cz rx₀(−b) cz · cx, in which cz · cx takes only one cx."""
    circuit = QuantumCircuit(2)
    circuit.sdg(1)
    circuit.cx(0, 1)
    circuit.s([0, 1])
    circuit.rx(-angles["ryy"], 0)
    circuit.h(1)
    circuit.cx(0, 1)
    circuit.h(1)
    circuit.rx(angles["rxx"], 0)
    circuit.rz(angles["rzz"], 1)
    circuit.cx(0, 1)
    return circuit


def _two_terms(angles: Angles) -> QuantumCircuit:
    """cx · rx₀ rz₁ · cx, in a frame where YY stands in for the term that is missing."""
    frame = QuantumCircuit(2)
    if "rzz" not in angles:
        frame.rx(np.pi / 2, [0, 1])
    elif "rxx" not in angles:
        frame.s([0, 1])
    circuit = frame.copy()
    circuit.cx(0, 1)
    circuit.rx(angles["rxx" if "rxx" in angles else "ryy"], 0)
    circuit.rz(angles["rzz" if "rzz" in angles else "ryy"], 1)
    circuit.cx(0, 1)
    return circuit.compose(frame.inverse())
