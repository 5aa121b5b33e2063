"""What `learn` is asked for, checked. `plan` reads it in the same way."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from plpec.compile.names import Names, renumbered, shared_names
from plpec.errors import PlpecError, listed, whole
from plpec.execution.backend import Backend
from plpec.execution.session import Placed
from plpec.files.circuits import as_circuit
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.layer import Layer
from plpec.ir.pauli import MAX_QUBITS
from plpec.learning.designs.fixed import DEPTH_PER_USE, INSTANCES, MAX_DEPTH, SHOTS, FixedDesign
from plpec.learning.learner import Learner
from plpec.placing.placement import place

DEEPEST_GIVEN = 10_000


@dataclass(frozen=True)
class LearningRequest:
    circuits: list[Circuit]
    names: Names
    layers: list[Layer]  # that were given alone
    context: set[int]  # device qubits, beyond the circuits' own
    design: dict[str, Any]  # the options of `FixedDesign`
    supports: list[list[int]]

    @classmethod
    def read(
        cls,
        circuits_or_layers: object,
        *,
        method: str = "joint",
        depths: Sequence[int] | None = None,
        instances: int = INSTANCES,
        shots: int = SHOTS,
        qubits: Iterable[int] = (),
        supports: Iterable[Iterable[int]] = (),
    ) -> "LearningRequest":
        items = listed("circuits_or_layers", circuits_or_layers)
        try:
            design = {
                "method": method,
                "depths": None if depths is None else _checked_depths(depths),
                "instances": whole("instances", instances, 2),
                "shots": whole("shots", shots, 1),
            }
            more_supports = [sorted(set(map(_qubit, support))) for support in supports]
            context = set(map(_qubit, qubits)).union(*more_supports)
        except TypeError as error:
            raise PlpecError(
                "Give lists, as in depths=[0, 2, 8], qubits=[4], supports=[(0, 2)]."
            ) from error
        circuits = [as_circuit(item) for item in items if not isinstance(item, Layer)]
        names = shared_names(circuits, {})
        circuits = [renumbered(circuit, names) for circuit in circuits]
        layers = [item for item in items if isinstance(item, Layer)]
        context |= {qubit for layer in layers for qubit in layer.qubits}
        if not circuits and not context:
            raise PlpecError(
                "A layer without gates names no qubit. Give them, as in qubits=range(4)."
            )
        return cls(circuits, names, layers, context, design, more_supports)

    @property
    def settings(self) -> dict[str, Any]:
        return self.design | {"supports": self.supports}

    def skeletons(self, backend: Backend | None) -> Placed:
        """The placed circuits and the lone layers, on all the qubits and without one-qubit gates.

        Only Clifford circuits will run, so a circuit too wide to simulate can still be learned.
        """
        placed, layout = place(self.circuits, (), backend, None) if self.circuits else ([], {})
        qubits = tuple(sorted(self.context.union(*(circuit.qubits for circuit in placed))))
        uses = MAX_DEPTH // DEPTH_PER_USE  # a layer given alone may be used any number of times
        sequences = [each.layers for each in placed] + [(layer,) * uses for layer in self.layers]
        skeletons = [
            Circuit(qubits, sequence, identity_slots(len(sequence) + 1, len(qubits)))
            for sequence in sequences
        ]
        return skeletons, layout

    def learner(self, placed: Placed, edges: Iterable[Sequence[int]]) -> Learner:
        circuits, layout = placed
        design = functools.partial(FixedDesign, **self.design)
        return Learner(design, circuits, [*edges, *self.supports], layout, self.names)


def _checked_depths(depths: Sequence[int]) -> list[int]:
    checked = sorted(whole("A depth", depth) for depth in depths)
    if not checked or checked[-1] > DEEPEST_GIVEN:
        raise PlpecError(
            f"Give at least two depths, of at most {DEEPEST_GIVEN:,}, such as (0, 2, 8)."
        )
    return checked


def _qubit(value: object) -> int:
    qubit = whole("A qubit", value)
    if qubit >= MAX_QUBITS:
        raise PlpecError(f"Qubit {qubit:,} is past the limit of {MAX_QUBITS:,} qubits. Check it.")
    return qubit
