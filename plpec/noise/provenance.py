"""What a learning run saw, kept with its model."""

from dataclasses import dataclass, field

from plpec.ir.layer import Layer
from plpec.ir.pauli import Array, Paulis


@dataclass(frozen=True, eq=False)
class Decays:
    """One layer's data. `term` indexes the layer's channel, whose Paulis were the ones measured."""

    bases: Array  # (bases, qubits) letters
    # For each measured point:
    basis: Array
    depth: Array
    term: Array
    pair: Array  # the fidelity pair whose decay it follows
    mean: Array
    error: Array
    fitted: Array
    # For each fidelity pair: its two Paulis, and the product of their fidelities
    first: Array
    second_qubits: Array
    second_letters: Array
    measured: Array
    measured_error: Array

    @property
    def second(self) -> Paulis:
        return Paulis(self.second_qubits, self.second_letters)


@dataclass(frozen=True, eq=False)
class Provenance:
    """How a model was learned; empty for one that was given."""

    method: str | None = None
    qubits: tuple[int, ...] = ()
    layout: dict[int, int] = field(default_factory=dict)  # the user's qubits on the device
    shots: int = 0
    chi_squared: float | None = None
    warnings: tuple[str, ...] = ()
    decays: dict[Layer, Decays] = field(default_factory=dict)
    names: dict[str, int] = field(default_factory=dict)  # an SDK's named qubits, as it prints them
