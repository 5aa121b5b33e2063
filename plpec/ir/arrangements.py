"""The ways to put one circuit's gates in layers.

A saved model holds the layers that it was learned for, and a run folder a digest of them. So a
circuit can always give the arrangement of the first release, even where it has a better one.

Arrangements belong to the very object that `Builder.build` or `renumbered` returned. A circuit
derived from it, or unpickled, has only itself: it weighs no more, and cannot give stale gates.
"""

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer

# Qubits decay while they wait, so fewer distinct layers are not bought with much more depth.
MAX_DEEPENING = 1.25


class _Alternatives(NamedTuple):
    released: Circuit
    others: Callable[[], Iterable[Circuit]]
    shortened: Callable[[], Circuit | None]


_ALTERNATIVES: weakref.WeakKeyDictionary[Circuit, _Alternatives] = weakref.WeakKeyDictionary()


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
    if circuit not in _ALTERNATIVES:
        return circuit
    return replace(_ALTERNATIVES[circuit].released, origin=circuit.origin, outputs=circuit.outputs)


def shortened(circuit: Circuit) -> Circuit | None:
    """The circuit with its long runs on one pair merged, if it has any. It has other gates.

    Only the builder can tell, since layers do not show where the barriers were.
    """
    short = _ALTERNATIVES[circuit].shortened() if circuit in _ALTERNATIVES else None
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
    copy = replace(circuit)  # an entry that held its own key would never be freed
    _ALTERNATIVES[copy] = _Alternatives(released, others, short)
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
    if circuit in _ALTERNATIVES:
        yield as_released(circuit)
        for other in _ALTERNATIVES[circuit].others():
            yield replace(other, origin=circuit.origin, outputs=circuit.outputs)


def _same(first: Circuit, second: Circuit) -> bool:
    return first.layers == second.layers and np.array_equal(first.slots, second.slots)
