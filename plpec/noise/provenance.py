"""What a learning run saw, kept with its model."""

from dataclasses import dataclass, field
from typing import Any

from plpec.arrays import Floats, Integers, Letters
from plpec.ir.layer import Layer
from plpec.ir.pauli import Paulis


@dataclass(frozen=True, eq=False)
class Decays:
    """The decay curves of one layer. The Paulis measured are those of the layer's channel."""

    bases: Letters  # (bases, qubits)

    # One entry for each measured point:
    basis: Integers  # its row of `bases`
    depth: Integers  # how often the layer was applied
    term: Integers  # which of the channel's Paulis was measured
    pair: Integers  # the fidelity pair whose decay it follows
    mean: Floats
    error: Floats  # the standard error of `mean`
    fitted: Floats  # what the fit gives for `mean`

    # One entry for each fidelity pair:
    first: Integers  # its first Pauli, among the channel's
    second_qubits: Integers  # its second Pauli, which need not be among them; see `second`
    second_letters: Letters
    measured: Floats  # the product of the two fidelities
    measured_error: Floats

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
    has_shift: bool = False  # values must be corrected for the mean of the rates' deviations
    blind_spot: float | None = None  # the rate of an unmodelled error that the checks could miss
    lineage: str | None = None  # equal for fits that share data, and so share their replicas
    device_names: dict[int, str] = field(default_factory=dict)  # of `qubits`, if a device has them
    metadata: dict[str, Any] = field(default_factory=dict)  # of the call that learned it
