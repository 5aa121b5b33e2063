"""What the engine needs to know about a kind of gate."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Generic, NamedTuple, TypeVar, cast

from plpec.arrays import Floats, Integers, Letters, Unitaries
from plpec.errors import PlpecError, whole
from plpec.ir.pauli import MAX_QUBITS, Pauli

Gate = tuple[str, int, int]
"""A Clifford gate: its name and its two qubits."""
PairGate = Gate | tuple[str, int, int, float]

OneQubitGate = tuple[str, int]
Condition = tuple[tuple[int, int], ...]
FeedForwardGate = tuple[str, int, Condition]
DynamicGate = OneQubitGate | FeedForwardGate

AnyGate = PairGate | DynamicGate

G = TypeVar("G", bound=AnyGate)
P = TypeVar("P", bound=PairGate)


class PauliRotation(NamedTuple):
    """A gate exp(−i angle axis/2). Messages name it by its `str`, such as "rzz 0 1"."""

    name: str
    axis: Pauli
    angle: float

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(qubit for qubit, _ in self.axis)

    def __str__(self) -> str:
        return " ".join([self.name, *map(str, self.qubits)])


class GateKind(ABC, Generic[G]):
    """A family of gates that are twirled, propagated and learned in the same way.

    A gate is a tuple that starts with its name and its qubits, and `kind_of` finds its kind.

    Attributes:
        names: The names of its gates, in lower case.
        is_clifford: Whether its gates take every Pauli to a Pauli. Only then does the twirl use
            all Paulis and leave exactly Pauli noise, and only then has that noise a gauge.
        is_unitary: Whether it is a `PairKind`, and not a `DynamicKind`.
    """

    names: Collection[str]
    is_clifford: bool
    is_unitary: bool

    @abstractmethod
    def checked(self, name: str, *arguments: Any) -> G:
        """Check a user's gate, and return it in its standard spelling."""

    @abstractmethod
    def key(self, gate: G) -> G:
        """Return what the gate is compared and hashed by."""

    @abstractmethod
    def spelled(self, gate: G) -> str:
        """Return the gate as messages show it."""

    @abstractmethod
    def qubits(self, gate: G) -> tuple[int, ...]:
        """Return the qubits that it acts on."""

    @abstractmethod
    def moved(self, gate: G, layout: Mapping[int, int]) -> G:
        """Return the gate with qubit q moved to `layout[q]`."""

    @abstractmethod
    def rotation(self, gate: G) -> PauliRotation | None:
        """Return the gate as a rotation whose true angle is to be learned, if it is one."""


class PairKind(GateKind[P]):
    """A family of unitary gates on two qubits."""

    is_unitary = True

    @abstractmethod
    def label(self, gate: P) -> str:
        """Return the gate as messages show it, without its qubits."""

    def spelled(self, gate: P) -> str:
        return f"{self.label(gate)} {gate[1]} {gate[2]}"

    def qubits(self, gate: P) -> tuple[int, ...]:
        return gate[1:3]

    def moved(self, gate: P, layout: Mapping[int, int]) -> P:
        name, a, b, *angles = gate
        return cast("P", (name, layout[a], layout[b], *angles))

    @abstractmethod
    def restrict_twirl(self, twirls: Letters, columns: Integers) -> None:
        """Make uniform Paulis uniform over those that the gates take to Paulis, in place.

        `twirls` has the circuit's columns in its last axis, and `columns` a row for each gate.
        """

    @abstractmethod
    def clifford_form(self, gate: P) -> Gate:
        """Return a Clifford gate that acts on the Paulis of the twirl as this gate does."""

    @abstractmethod
    def transfer(self, gate: P, values: Floats, angles: Floats) -> Floats:
        """Apply the gate to the (…, 16) expectation values of the Paulis on its qubits.

        The letters (a, b) are at index 4a + b. `angles` has shape (…, the gate's number of
        angles), and takes the place of the gate's own.
        """

    @abstractmethod
    def clifford_steps(self, gate: P) -> tuple[Gate, ...]:
        """Return the one or two Clifford gates that make the gate, with its `inner_site`."""

    @abstractmethod
    def inner_site(self, gate: P) -> PauliRotation | None:
        """Return the one-qubit rotation between the gate's `clifford_steps`, if there is one.

        Pauli noise acts before every gate. This is a second site, where an over-rotation acts.
        """

    @abstractmethod
    def corrections(self, gate: P) -> Unitaries:
        """Return the one-qubit Cliffords C of the learning cycle, such that (C·gate)² is a Pauli.

        The shape is (2 variants, qubits, 2, 2). The variants pair the fidelities differently.
        """


def checked_qubits(a: int, b: int) -> tuple[int, int]:
    plain = type(a) is int and type(b) is int and a >= 0 and b >= 0
    if not plain:  # `whole` is too slow to call on every gate
        a, b = whole("A qubit", a), whole("A qubit", b)
    if max(a, b) >= MAX_QUBITS:
        raise PlpecError(f"Qubit {max(a, b)} is past the limit of {MAX_QUBITS:,} qubits.")
    return a, b


def checked_qubit(qubit: int) -> int:
    return checked_qubits(qubit, qubit)[0]
