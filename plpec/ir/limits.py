"""The circuits that plpec refuses: those too large, and those that it cannot mitigate."""

from dataclasses import dataclass

from plpec.errors import PlpecError
from plpec.ir.pauli import MAX_QUBITS


@dataclass(frozen=True)
class Limits:
    """The largest circuit that is read. A few lines of text can ask for more than any memory.

    Attributes:
        qubits: The number of qubits.
        gates: The number of gates, with loops and definitions expanded.
        bits: The number of classical bits.
        nesting: The depth of loops and definitions, well within Python's limit on recursion.
        sets: The number of sets of values for a circuit's parameters. Each has its own result.
        bound_gates: The one-qubit gates of all those sets together, which take 64 bytes each.
    """

    qubits: int = MAX_QUBITS
    gates: int = 2_000_000
    bits: int = 2_000_000
    nesting: int = 100
    sets: int = 100_000
    bound_gates: int = 50_000_000

    def check(self, *, qubits: int = 0, gates: int = 0, bits: int = 0, sets: int = 0) -> None:
        """Raise a `PlpecError` if a count is over its limit."""
        if qubits > self.qubits:
            raise PlpecError(f"The circuit has {qubits:,} qubits; the limit is {self.qubits:,}.")
        if gates > self.gates:
            raise PlpecError(
                f"The circuit expands to over {self.gates:,} gates, which is the limit."
            )
        if bits > self.bits:
            raise PlpecError(
                f"The circuit has {bits:,} classical bits; the limit is {self.bits:,}."
            )
        if sets > self.sets:
            raise PlpecError(
                f"There are over {self.sets:,} sets of parameter values, which is the limit. "
                "Give fewer, or divide them among several calls."
            )


LIMITS = Limits()


def cannot_mitigate(instruction: str, cause: str) -> PlpecError:
    """The error to raise for an instruction that plpec has no place for.

    >>> str(cannot_mitigate("the while", "it is a loop on a bit")).partition(".")[0]
    'Cannot mitigate the while: it is a loop on a bit'
    """
    return PlpecError(
        f"Cannot mitigate {instruction}: {cause}. plpec takes unitary gates, measurements, "
        "resets, and Paulis conditioned on a parity of measured bits; rewrite the circuit that way."
    )
