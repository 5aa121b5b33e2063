"""The ways to put one circuit's gates in layers.

A saved model holds the layers that it was learned for, and a run folder a digest of them. So a
circuit can always give the arrangement of the first release, even where it has a better one.

Arrangements stay with a copy of a circuit. One that is derived from it, or whose gates have been
changed, has only itself, and so cannot give stale gates.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer

# Qubits decay while they wait, so fewer distinct layers are not bought with much more depth.
MAX_DEEPENING = 1.25


@dataclass(frozen=True)
class _Alternatives:
    slots: bytes  # a digest of the one-qubit gates that they are alternatives to
    released: Circuit
    others: Callable[[], Iterable[Circuit]] = tuple
    shortened: Callable[[], Circuit | None] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        """Functions cannot be pickled. Saved files depend on the released arrangement alone."""
        return _Alternatives, (self.slots, self.released)

    def __deepcopy__(self, memo: object) -> "_Alternatives":
        return self


def _alternatives(circuit: Circuit) -> _Alternatives | None:
    known = circuit._alternatives  # noqa: SLF001
    if isinstance(known, _Alternatives) and known.slots == _digest(circuit):
        return known
    return None


def _digest(circuit: Circuit) -> bytes:
    return hashlib.blake2b(np.ascontiguousarray(circuit.slots).data).digest()


def arrangements(circuit: Circuit) -> Iterator[Circuit]:
    """The circuit, then the released arrangement, then others, each worked out when asked for.

    All are one unitary, with the same qubits, origin and outputs. None comes twice.
    """
    seen: list[Circuit] = []
    for candidate in _candidates(circuit):
        if not any(_same(candidate, earlier) for earlier in seen):
            seen.append(candidate)
            yield candidate


def as_released(circuit: Circuit) -> Circuit:
    """The circuit with the layers and slots that the first release gave it, bit for bit."""
    known = _alternatives(circuit)
    if known is None:
        return circuit
    return replace(known.released, origin=circuit.origin, outputs=circuit.outputs)


def shortened(circuit: Circuit) -> Circuit | None:
    """The circuit with its long runs on one pair merged, if it has any. It has other gates.

    Only the builder can tell, since layers do not show where the barriers were.
    """
    known = _alternatives(circuit)
    short = known.shortened() if known and known.shortened else None
    if short is None:
        return None
    return changed_alike(
        short, lambda each: replace(each, origin=circuit.origin, outputs=circuit.outputs)
    )


def with_alternatives(
    circuit: Circuit,
    released: Circuit,
    others: Callable[[], Iterable[Circuit]],
    short: Callable[[], Circuit | None] = lambda: None,
) -> Circuit:
    """A copy of `circuit` that knows its other arrangements."""
    copy = replace(circuit)
    # No argument sets it, so that `replace` leaves it behind.
    object.__setattr__(
        copy, "_alternatives", _Alternatives(_digest(circuit), released, others, short)
    )
    return copy


def changed_alike(circuit: Circuit, change: Callable[[Circuit], Circuit]) -> Circuit:
    """`change(circuit)`, with the same change made to each of its arrangements."""

    def changed_short() -> Circuit | None:
        short = shortened(circuit)
        return None if short is None else changed_alike(short, change)

    return with_alternatives(
        change(circuit),
        change(as_released(circuit)),
        lambda: map(change, arrangements(circuit)),
        changed_short,
    )


def sharing_layers(circuits: Sequence[Circuit]) -> list[Circuit]:
    """The circuits of a sweep, each arranged so as to add few layers to those of the deeper ones.

    One step alone can often be arranged in several ways, of which only one suits many steps.
    """
    chosen = list(circuits)
    known: set[Layer] = set()
    for k in sorted(range(len(circuits)), key=lambda k: -len(circuits[k].layers)):
        if known and not known.issuperset(circuits[k].unique_layers):
            most_gates = gate_count(as_released(circuits[k]))
            options = (c for c in arrangements(circuits[k]) if gate_count(c) <= most_gates)
            chosen[k] = min(options, key=lambda option: len(set(option.unique_layers) - known))
        known.update(chosen[k].unique_layers)
    return chosen


def improves(new: Circuit, old: Circuit) -> bool:
    has_fewer_layers = len(new.unique_layers) < len(old.unique_layers)
    return has_fewer_layers and gate_count(new) <= gate_count(old)


def gate_count(circuit: Circuit) -> int:
    """The number of two-qubit gates."""
    return sum(len(layer.gates) for layer in circuit.layers)


def _candidates(circuit: Circuit) -> Iterator[Circuit]:
    yield circuit
    known = _alternatives(circuit)
    if known is not None:
        yield as_released(circuit)
        for other in known.others():
            yield replace(other, origin=circuit.origin, outputs=circuit.outputs)


def _same(first: Circuit, second: Circuit) -> bool:
    return first.layers == second.layers and np.array_equal(first.slots, second.slots)
