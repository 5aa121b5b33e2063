"""The probabilities of bit strings, as observables."""

import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from plpec.errors import PlpecError, listed, shortened, whole
from plpec.ir.circuit import Circuit
from plpec.ir.observable import Observable
from plpec.ir.operator import Operator, Term
from plpec.ir.pauli import MINUS, PLUS, Z
from plpec.ir.projectors import UNCHOSEN

MOST_FREQUENT = 1000  # a pilot has only a few thousand shots to rank them by


@dataclass(frozen=True)
class BitString(Operator):
    """The projector on a bit string. With a `width`, it has a bit for each qubit in turn."""


def string_qubits(circuit: Circuit) -> tuple[int, ...]:
    """The circuit's qubits, in the order that they had before any transpiling."""
    return circuit.origin.final_layout or circuit.qubits


@dataclass(frozen=True, kw_only=True)
class FrequentString(Operator):
    """The projector on the bit string of some rank, which the run's first shots will choose."""

    rank: int  # from 0
    qubits: tuple[int, ...] | None  # None for all the circuit's
    order: str

    def qubits_in(self, circuit: Circuit) -> tuple[int, ...]:
        """In the order in which the string is written."""
        qubits = self.qubits or string_qubits(circuit)
        if self.rank >= 2 ** len(qubits):
            raise PlpecError(f"There are only {2 ** len(qubits)} such bit strings. Ask for fewer.")
        return qubits if self.order == "left" else qubits[::-1]

    def stand_in(self, circuit: Circuit) -> Observable:
        """A projector on the same qubits, which differs from that of any other string or rank."""
        qubits = sorted(self.qubits_in(circuit))
        signs = (MINUS if self.rank >> k & 1 else PLUS for k in range(len(qubits)))
        return {tuple((q, Z + sign + UNCHOSEN) for q, sign in zip(qubits, signs, strict=True)): 1}


def bit_strings(
    strings: str | Iterable[str] | int,
    *,
    order: str | None = None,
    qubits: Sequence[int] | None = None,
) -> list[Operator]:
    """Observables whose values are the probabilities of bit strings. All share one run's shots.

    Args:
        strings: Those to measure, such as ["000", "110"]; or how many of the most frequent. Those
            are chosen from shots that stay out of the values, so that the choice adds no bias.
        order: Where the first qubit is in a string: "left", as in Cirq, or "right", as in Qiskit.
        qubits: Those that the strings are of, the first one first; by default all, as they were
            before any transpiling.

    >>> import plpec
    >>> result = plpec.mitigate("I 0\\nX 1 2\\n", bit_strings(1, order="left"), "local", seed=1)
    >>> result.observables, result.values.round(1)
    (('011',), array([1.]))
    """
    if order not in (None, "left", "right"):
        raise PlpecError(f"order must be 'left' or 'right' (where qubit 0 is), not {order!r}.")
    chosen = (
        None if qubits is None else tuple(whole("A qubit", q) for q in listed("qubits", qubits))
    )
    if chosen is not None and len(set(chosen)) < len(chosen):
        raise PlpecError(f"qubits={list(chosen)} has a qubit twice. Give each once.")
    if not isinstance(strings, numbers.Integral):
        return [_projector(each, order, chosen) for each in listed("strings", strings)]
    count = whole("The number of strings", strings, 1)
    if count > MOST_FREQUENT:
        raise PlpecError(f"At most the {MOST_FREQUENT:,} most frequent can be chosen. List others.")
    if order is None:
        raise _needs_order("The strings that are found")
    first = FrequentString((), rank=0, qubits=chosen, order=order)
    return [replace(first, rank=rank, name=f"most frequent {rank + 1}") for rank in range(count)]


def _projector(string: object, order: str | None, qubits: tuple[int, ...] | None) -> Operator:
    if not isinstance(string, str) or not re.fullmatch("[01]+", string):
        raise PlpecError(f"Cannot use {string!r:.80} as a bit string. Give text such as '0110'.")
    if order is None and string != string[::-1]:
        raise _needs_order(f"The string {shortened(string)}")
    if qubits is not None and len(qubits) != len(string):
        raise PlpecError(
            f"{shortened(string)} is not of {len(qubits)} qubits. Give a bit for each."
        )
    bits = string[::-1] if order == "right" else string
    term = Term.from_letters(bits, qubits or range(len(bits)))
    return BitString((term,), width=None if qubits else len(bits), name=string)


def _needs_order(subject: str) -> PlpecError:
    return PlpecError(
        f"{subject} could be read either way. Say where qubit 0 is: order='left', as in Cirq, or "
        "order='right', as in Qiskit."
    )
