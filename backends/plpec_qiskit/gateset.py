"""What a Qiskit target can do: its slot, its two-qubit gates, and which qubits and edges work.

What a cx or cz becomes, by what the target has:
- `cx`, `cy`, `cz` or `ecr`: That gate
- `rxx`, `ryy`, `rzz` or `rzx`; `cp` and the like: That gate at π/2; at π
- `iswap`, `dcx` or `xx_plus_yy`: That gate twice, with a fixed slot between
- A square root of a cz-like gate: `cs`, or `rzz` fixed at π/4: That gate twice

A layer keeps its name, such as `cz 0 1`, and its learned noise covers all the gates that implement
it. The last three rows apply only if no gate in the first row works anywhere on the device, and
then one gate is used on all edges. A target that fits no row is refused, and so is one that needs a
vendor's own parametrised gates.
"""

import copy
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit import IfElseOp, Parameter, ParameterExpression
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties, Target

from plpec import PlpecError
from plpec.extend import Unitaries, clifford_steps, listing
from plpec_qiskit.slots import HADAMARD, QUARTER, STANDARD, SlotForm, at_angle, slot_forms

Edge = tuple[int, int]
Gate = tuple[str, int, int]  # as in `Layer.gates`
Places = Mapping[tuple[int, ...], InstructionProperties]

LIKE_CZ = ("cz", "cx", "ecr", "cy")
CLIFFORDS = (*LIKE_CZ, "iswap", "swap")  # Qiskit's gates that a layer holds under the same name
ENTANGLERS = (*LIKE_CZ, "rzz", "rxx", "ryy", "rzx")  # those on which Aer users put their noise
_NOT_GATES = ("measure", "measure_2", "reset", "reset_2", "delay")
DEAD = 1  # the error with which a device lists a gate that does not work
UNREADABLE = 0.5  # a readout with this error is uninformative


@dataclass(frozen=True, eq=False)
class Recipe:
    """cz, for a device that has no gate like it: cz = (c ⊗ d) body (a ⊗ b).

    Attributes:
        name: The device's two-qubit gate.
        body: That gate at a Clifford angle, once or twice.
        dressing: The one-qubit Cliffords [[a, b], [c, d]], which go into the slots.
    """

    name: str
    body: QuantumCircuit
    dressing: Unitaries


class GateSet:
    """A target, read once.

    Attributes:
        target: The target, with the places of its gates listed if it matters where they run.
        slot: How slots are written; None if the gates make no general one-qubit gate.
        faulty: The qubits that must not be used, and why.
        recipe: How cz is written, if the device has no gate like it.
        live: The Clifford gates on each edge, best first; None if any pair can take a gate.
        errors: The error of each edge's best gate.
        has_rzz: Whether it has an rzz whose angle is free.
    """

    def __init__(self, target: Target, noise: Any = None) -> None:
        """`noise` is an Aer noise model. With a bare coupling map, its gates are preferred."""
        forms, coupling = list(slot_forms(target)), target.build_coupling_map()
        if coupling is not None and any(None in target[name] for name in _gate_names(target, 2)):
            target = _on_edges(target, coupling.size(), list(coupling.get_edges()), noise)
            noisy = set(getattr(noise, "noise_instructions", ()))
            forms.sort(key=lambda form: form.names.isdisjoint(noisy))
        self.slot = forms[0] if forms else None
        self.faulty = _faults(target, self.slot)
        has_places = coupling is not None or bool(self.faulty)
        if coupling is None and self.faulty:
            pairs = list(itertools.permutations(range(target.num_qubits), 2))
            target = _on_edges(target, target.num_qubits, pairs, None)
        self.target = target
        self.has_rzz = self._works_somewhere("rzz") and isinstance(
            target.operation_from_name("rzz").params[0], ParameterExpression
        )
        self._noise = noise

        self.recipe = None
        if self.slot is not None and not any(map(self._works_somewhere, LIKE_CZ)):
            names = filter(self._works_somewhere, _gate_names(target, 2))
            recipes = [recipe for name in names for recipe in _recipes(target, name, self.slot)]
            self.recipe = min(recipes, key=lambda recipe: len(recipe.body), default=None)
        self.live: dict[Edge, list[Gate]] | None = None
        self.errors: dict[Edge, float] = {}
        if has_places:
            self.live = {}
            for error, (kind, a, b) in sorted(self._working_gates()):
                edge = min(a, b), max(a, b)
                self.live.setdefault(edge, []).append((kind, a, b))
                self.errors.setdefault(edge, error)

    def rzz_on(self, edge: Edge) -> Edge | None:
        """The better direction in which rzz works on an edge; on Aer, one that has the noise."""
        target = self.target

        def rank(pair: Edge) -> tuple[bool, float, float]:
            seconds = getattr(target["rzz"].get(pair), "duration", None) or 0
            return not _is_noisy(self._noise, "rzz", pair), error_of(target, "rzz", pair), seconds

        if not self.has_rzz:
            return None
        working = [
            pair
            for pair in (edge, edge[::-1])
            if None in target["rzz"] or pair in target["rzz"]
            if error_of(target, "rzz", pair) < DEAD
        ]
        return min(working, key=rank, default=None)

    def where_rzz_works(self) -> "GateSet":
        """A copy without the edges that lack a working rzz, and with its errors on the others."""
        kept = copy.copy(self)
        if self.live is not None:
            pairs = {edge: self.rzz_on(edge) for edge in self.live}
            kept.errors = {e: error_of(self.target, "rzz", p) for e, p in pairs.items() if p}
            kept.live = {edge: self.live[edge] for edge in kept.errors}
        return kept

    def _works_somewhere(self, name: str) -> bool:
        places = self.target.get(name, ())
        return any(error_of(self.target, name, place) < DEAD for place in places)

    def _working_gates(self) -> Iterator[tuple[float, Gate]]:
        target = self.target
        readable = {qubit for qubit in range(target.num_qubits) if _is_readable(target, qubit)}
        names = {kind: self.name_of(kind) for kind in CLIFFORDS if self.has(kind)}
        for kind, name in names.items():
            for pair in filter(None, target[name]):
                error = error_of(target, name, pair)
                if error < DEAD and readable.issuperset(pair):
                    yield error, (kind, pair[0], pair[1])

    def name_of(self, kind: str) -> str:
        """The target's gate that runs a layer's gate of this kind."""
        return self.recipe.name if kind == "cz" and self.recipe is not None else kind

    def has(self, kind: str) -> bool:
        return self.name_of(kind) in self.target

    def require_rzz(self, device: str, edge: Edge, angle: float) -> None:
        if not self.has_rzz:
            raise no_rzz(device)
        if self.rzz_on(edge) is None:
            raise PlpecError(
                f"{device} has no working rzz on the edge {edge}. Give a circuit without a layout, "
                "and plpec routes it; or leave out fractional=True."
            )
        has_bounds = getattr(self.target, "gate_has_angle_bounds", None)  # from Qiskit 2.2
        is_bounded = has_bounds is not None and has_bounds("rzz")
        if is_bounded and not self.target.supported_angle_bound("rzz", [angle]):
            raise PlpecError(f"{device} has no rzz({angle:.4g}). Leave out fractional=True.")

    def require_universal(self, device: str, entangling: bool) -> None:
        """Refuse gates that cannot make a slot or, if the circuit is `entangling`, a cz."""
        if self.slot is None:
            width, lack = 1, "one-qubit gates do not make every rotation exactly"
            remedy = "u, r, or rz with sx"
        elif entangling and self.recipe is None and not any(map(self.has, LIKE_CZ)):
            width, lack = 2, "two-qubit gates, used once or twice, make no gate like cz"
            remedy = "cx, cz, ecr, iswap, rxx or rzz"
        else:
            return
        names = _gate_names(self.target, width)
        unknown = [name for name in names if name not in STANDARD]
        if unknown:
            raise PlpecError(
                f"plpec cannot compile for {device}: it does not know {listing(unknown)}, and the "
                f"other {lack}. Give a target in Qiskit's standard gates, such as {remedy}."
            )
        raise PlpecError(
            f"The gates of {device} are not universal for plpec: its {lack} (it has "
            f"{', '.join(names) or 'none'}). Give a device with {remedy}."
        )


def with_rzz(target: Target, places: Places) -> Target:
    extended = copy.deepcopy(target)
    extended.add_instruction(RZZGate(Parameter("θ")), dict(places))
    return extended


def no_rzz(device: str) -> PlpecError:
    return PlpecError(
        f"The target of {device} has no rzz. Give as_backend its name with fractional=True, or "
        "open it with service.backend(name, use_fractional_gates=True)."
    )


def error_of(target: Target, name: str, qubits: tuple[int, ...] | None) -> float:
    return getattr(target.get(name, {}).get(qubits), "error", None) or 0


def _gate_names(target: Target, width: int) -> list[str]:
    operations = {name: target.operation_from_name(name) for name in sorted(target)}
    return [
        name
        for name, operation in operations.items()
        if isinstance(operation, QiskitGate) and operation.num_qubits == width
    ]


def _is_readable(target: Target, qubit: int) -> bool:
    return (
        target.instruction_supported("measure", (qubit,))
        and error_of(target, "measure", (qubit,)) < UNREADABLE
    )


def _faults(target: Target, slot: SlotForm | None) -> dict[int, str]:
    needed = ["measure", *sorted(slot.names if slot else ())]
    faults: dict[int, str] = {}
    for qubit in range(target.num_qubits or 0):
        missing = [name for name in needed if not target.instruction_supported(name, (qubit,))]
        if missing:
            faults[qubit] = f"it has no {missing[0]}"
        elif not _is_readable(target, qubit):
            faults[qubit] = f"its readout error is {error_of(target, 'measure', (qubit,)):.2g}"
    for name in _gate_names(target, 1):
        for place in filter(None, target[name]):
            if error_of(target, name, place) >= DEAD:
                faults.setdefault(place[0], f"its {name} has error 1")
    return faults


def _is_noisy(noise: Any, name: str, pair: Edge) -> bool:
    return noise is not None and (
        name in noise._default_quantum_errors  # noqa: SLF001
        or pair in noise._local_quantum_errors.get(name, ())  # noqa: SLF001
    )


def _on_edges(target: Target, width: int, edges: list[Edge], noise: Any) -> Target:
    """The target with its two-qubit gates, which it lists for any pair, listed on `edges`.

    Aer offers gates that its noise model leaves perfect. If any are noisy, only those are kept,
    and on each edge in the direction that has the noise.
    """
    entanglers = [name for name in ENTANGLERS if name in target]
    noisy = [(name, pair) for name in entanglers for pair in edges if _is_noisy(noise, name, pair)]
    noisy_names, noisy_edges = {name for name, _ in noisy}, {frozenset(pair) for _, pair in noisy}
    listed = Target(num_qubits=width, dt=target.dt, **vars(target.timing_constraints()))
    if "if_else" in target:
        listed.add_instruction(IfElseOp, name="if_else")
    for name in [*_gate_names(target, 1), *(name for name in _NOT_GATES if name in target)]:
        # Aer lists its measurements on as many qubits as fit in memory, whatever the map's size.
        places = {
            (qubit,): target[name].get((qubit,))
            for qubit in range(width)
            if qubit >= target.num_qubits or target.instruction_supported(name, (qubit,))
        }
        listed.add_instruction(target.operation_from_name(name), places, name=name)
    for name in sorted(noisy_names) or _gate_names(target, 2):
        pairs = {
            pair: target[name].get(pair)
            for pair in edges
            if None in target[name] or pair in target[name]
            if _is_noisy(noise, name, pair) or frozenset(pair) not in noisy_edges
        }
        if pairs:
            listed.add_instruction(target.operation_from_name(name), pairs, name=name)
    return listed


def _recipes(target: Target, name: str, slot: SlotForm) -> Iterator[Recipe]:
    for body in _bodies(target, name, slot):
        steps: Any = clifford_steps(Operator(body).reverse_qargs().data, 0, 1) or []
        if [step.kind for step in steps if len(step.qubits) == 2] == ["cz"]:
            matrices = [step.matrix for step in steps if len(step.qubits) == 1]
            around = np.reshape(matrices, (2, 2, 2, 2))
            yield Recipe(name, body, around.conj().swapaxes(-1, -2))
            return


def _bodies(target: Target, name: str, slot: SlotForm) -> Iterator[QuantumCircuit]:
    """Short circuits of a two-qubit gate that may be like cz, the shortest first."""
    trials = (at_angle(target, name, angle) for angle in (QUARTER, np.pi))
    gates = [gate for gate in trials if gate is not None]
    for repeats, gate in itertools.product((1, 2), gates):
        body = QuantumCircuit(2)
        for _ in range(repeats):
            body.append(gate, [0, 1])
        yield body
    identity = np.eye(2, dtype=complex)
    for gate, between in itertools.product(gates, [(HADAMARD, identity), (identity, HADAMARD)]):
        body = QuantumCircuit(2)
        body.append(gate, [0, 1])
        for qubit, unitary in enumerate(between):
            for pulse in slot.gates_for(unitary):
                body.append(pulse, [qubit])
        body.append(gate, [0, 1])
        yield body
