"""A call's circuits and observables, read and brought to one numbering of their qubits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from plpec.errors import PlpecError, listing, warn
from plpec.files.circuits import as_circuit
from plpec.ir.circuit import Circuit
from plpec.ir.names import Names, names_are_indices, names_of, renumbered, renumbering, shared_names
from plpec.ir.observable import Rows, moved_to, support_of
from plpec.noise.model import Noise
from plpec.workflows.observables import rows_for


@dataclass(frozen=True)
class Inputs:
    circuits: list[Circuit]
    rows: list[Rows]  # for each circuit
    names: Names

    @property
    def observed(self) -> set[int]:
        return support_of(observable for rows in self.rows for observable in rows.observables)


def read_inputs(sources: Sequence[object], observables: object, noise: Noise | None) -> Inputs:
    circuits = [as_circuit(source) for source in sources]
    names = shared_names(circuits, {} if noise is None else _names_in_force(noise, circuits))
    rows = []
    for circuit, own in zip(circuits, rows_for(observables, circuits), strict=True):
        moves = renumbering(circuit, names)
        moved = tuple(moved_to(observable, moves) for observable in own.observables)
        rows.append(replace(own, observables=moved))
    return Inputs([renumbered(circuit, names) for circuit in circuits], rows, names)


def _names_in_force(noise: Noise, circuits: Sequence[Circuit]) -> Names:
    """The names that the model was learned with, if they say which qubits it is about."""
    known = noise.provenance.names
    own = [names_of(circuit) for circuit in circuits]
    if not known or all(map(names_are_indices, [known, *own])):
        return {}
    unknown = sorted({name for names in own for name in names} - set(known))
    if noise.provenance.layout:  # its qubits are a device's, and these circuits are placed on them
        return {} if unknown else known
    if unknown:
        raise PlpecError(
            f"The model was learned on the qubits {listing(known)}, so its noise on "
            f"{listing(unknown)} is unknown. Learn from this circuit."
        )
    if not all(own):
        warn(
            f"The model was learned on the qubits {listing(known)}, and this circuit's have no "
            "names, so they are matched by index. Check that they are the same qubits."
        )
    return known
