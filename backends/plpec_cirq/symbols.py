"""Gates with symbols, as fixed gates and powers of X, Y and Z."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import cirq
import numpy as np
import sympy  # type: ignore[import-untyped]
from numpy.typing import ArrayLike

from plpec.extend import LIMITS, Floats, cannot_mitigate, listing
from plpec_cirq import decompose

AXES = {cirq.XPowGate: "X", cirq.YPowGate: "Y", cirq.ZPowGate: "Z"}
# The rotation of each qubit that makes these a ZZ rotation.
ONTO_Z: dict[type, cirq.Gate] = {cirq.XXPowGate: cirq.H, cirq.YYPowGate: cirq.X**0.5}


@dataclass(frozen=True)
class HalfTurns:
    """The angle of a Pauli gate's power, as `Builder.rotation` takes it."""

    exponent: sympy.Expr

    def __call__(self, columns: Mapping[str, Floats]) -> ArrayLike:
        names, function = _compiled(self.exponent)
        return np.asarray(np.multiply(np.pi, function(*(columns[name] for name in names))))

    def __str__(self) -> str:
        return str(sympy.pi * self.exponent)


@functools.lru_cache(maxsize=4096)
def _compiled(formula: sympy.Expr) -> tuple[list[str], Callable[..., ArrayLike]]:
    symbols = sorted(formula.free_symbols, key=str)
    # With dummify, no symbol's name gets into the code that SymPy writes.
    function = sympy.lambdify(symbols, formula, ["scipy", "numpy"], dummify=True)
    return [str(symbol) for symbol in symbols], function


def has_symbols(operation: cirq.Operation) -> bool:
    """As `cirq.is_parameterized`, which overlooks the angle of a BooleanHamiltonianGate."""
    gate = operation.gate
    while isinstance(gate, cirq.ControlledGate | cirq.ParallelGate):
        gate = gate.sub_gate
    if isinstance(gate, cirq.BooleanHamiltonianGate):
        return isinstance(gate._json_dict_()["theta"], sympy.Basic)
    return bool(cirq.is_parameterized(operation))


def names_in(operation: cirq.Operation, depth: int = 0) -> set[str]:
    """As `cirq.parameter_names`, with those that a gate shows only in its decomposition."""
    names = set(cirq.parameter_names(operation))
    if names or isinstance(operation.gate, decompose.PLAIN_GATES) or depth > LIMITS.nesting:
        return names
    if not has_symbols(operation) and cirq.has_unitary(operation):
        return names
    return names.union(*(names_in(part, depth + 1) for part in _decomposed(operation) or ()))


def with_numbers(source: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    """A circuit that has no symbols, with constants such as sympy.pi / 3 worked out."""
    return cirq.resolve_parameters(source, {"unused": 0})  # Cirq skips an empty resolver


def _decomposed(operation: cirq.Operation) -> decompose.Parts | None:
    try:
        parts: decompose.Parts | None = cirq.decompose_once(operation, None)
    except TypeError:  # the gate took a symbol for a number
        return None
    return parts


def axis_of(gate: cirq.Gate | None) -> str | None:
    """The Pauli of which the gate is a power, if it is one."""
    return next((axis for kind, axis in AXES.items() if isinstance(gate, kind)), None)


def parts_of(operation: cirq.Operation) -> decompose.Parts:
    """Simpler operations that equal this one at every value, up to a global phase."""
    gate = operation.gate
    if isinstance(gate, (cirq.ZZPowGate, cirq.CZPowGate, *ONTO_Z)):
        return _around_zz(gate, *operation.qubits)
    parts = _controlled(operation) or _decomposed(operation)
    if parts is None or decompose.takes_ancilla(operation, parts):
        cause = "Cirq cannot decompose it into gates while it has symbols"
        if names := names_in(operation):
            cause += f" (bind {listing(sorted(names))} with cirq.resolve_parameters)"
        raise cannot_mitigate(str(operation), cause)
    if not _agree(operation, parts):
        raise cannot_mitigate(str(operation), "Cirq decomposes it wrongly while it has symbols")
    return [part.untagged for part in parts if part.qubits]  # a global phase has none


def _around_zz(gate: cirq.EigenGate, a: cirq.Qid, b: cirq.Qid) -> decompose.Parts:
    def zz(exponent: cirq.TParamVal) -> decompose.Parts:
        return [cirq.CNOT(a, b), cirq.Z(b) ** exponent, cirq.CNOT(a, b)]

    if isinstance(gate, cirq.ZZPowGate):
        return zz(gate.exponent)
    if isinstance(gate, cirq.CZPowGate):
        half = gate.exponent / 2
        return [cirq.Z(a) ** half, cirq.Z(b) ** half, *zz(-half)]
    turns = next(turn for kind, turn in ONTO_Z.items() if isinstance(gate, kind)).on_each(a, b)
    return [*turns, *zz(gate.exponent), *cirq.inverse(turns)]


def _controlled(operation: cirq.Operation) -> decompose.Parts | None:
    """The controlled gates that Cirq decomposes only without symbols."""
    gate = operation.gate
    if not isinstance(gate, cirq.ControlledGate):
        return None
    states = list(gate.control_values.expand())
    if len(states) != 1:
        return None
    controls = operation.qubits[: gate.num_controls()]
    flips = [cirq.X(qubit) for qubit, value in zip(controls, states[0], strict=True) if value == 0]
    if flips:
        return [*flips, gate.sub_gate.controlled(len(controls)).on(*operation.qubits), *flips]
    if not isinstance(gate.sub_gate, cirq.GlobalPhaseGate):  # left over from rx, ry or rz
        return None
    base, exponent = sympy.sympify(gate.sub_gate.coefficient).as_base_exp()
    if base.free_symbols:
        return None
    half_turns = (exponent * sympy.log(base) / (sympy.I * sympy.pi)).evalf(chop=True)
    return [(cirq.Z(controls[-1]) ** half_turns).controlled_by(*controls[:-1])]


def _agree(operation: cirq.Operation, parts: decompose.Parts) -> bool:
    """Whether the parts equal the gate at generic values of the symbols, if that is checkable."""
    if len(operation.qubits) > decompose.MAX_CHECKED_QUBITS:
        return True
    names = sorted(names_in(operation))
    values = np.random.default_rng(0).uniform(0.2, 0.9, len(names))
    trial = cirq.ParamResolver(dict(zip(names, values.tolist(), strict=True)))
    try:
        whole, *resolved = cirq.resolve_parameters([operation, *parts], trial)
    except (ValueError, TypeError):  # a formula that is not real there
        return True
    if has_symbols(whole) or not cirq.has_unitary(whole):
        return True
    return decompose.agree(whole, resolved)
