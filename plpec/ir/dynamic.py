"""The dynamic layers of a circuit: their records, and the unitary circuit that they amount to."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Bits, Integers, Letters
from plpec.ir.circuit import Circuit, bits_per_shot, identity_slots, once_per_circuit
from plpec.ir.gates import FEED_FORWARD, MEASURE, RESET
from plpec.ir.layer import Gate, Layer, gates_in, is_dynamic, moved_layer
from plpec.ir.limits import LIMITS
from plpec.ir.pauli import X, Y, Z

_CONTROLLED = {X: "cx", Y: "cy", Z: "cz"}


@dataclass(frozen=True)
class Conditional:
    """A Pauli that is applied if some records have odd parity.

    Attributes:
        letter: 1, 2 or 3 for X, Y or Z.
        column: That of the qubit on which it acts.
        records: Their numbers. In learning there may be none: the Pauli is then never applied,
            but a device should still wait for the decision.

    >>> Conditional(1, 2, (0, 1)).records
    (0, 1)
    """

    letter: int
    column: int
    records: tuple[int, ...]


@dataclass(frozen=True)
class DynamicLayer:
    """What one layer of a dynamic circuit does, by the circuit's columns.

    Attributes:
        measured: The columns that it measures in Z.
        records: The number of each one's record. Record r is bit `len(circuit.qubits) + r` of a
            shot's outcome.
        resets: The columns that it resets at the same time.
        feed_forward: The Paulis that follow, which obey the records as they were read.

    >>> layer = DynamicLayer((0,), (0,), (), (Conditional(3, 1, (0,)),))
    >>> layer.paulis(np.array([[0], [1]], np.uint8), 2).tolist()
    [[0, 0], [0, 3]]
    """

    measured: tuple[int, ...]
    records: tuple[int, ...]
    resets: tuple[int, ...]
    feed_forward: tuple[Conditional, ...]

    def paulis(self, records: Bits, width: int) -> Letters:
        """What the feed-forward applies, (…, width), given the circuit's (…, records)."""
        applied = np.zeros((*records.shape[:-1], width), np.uint8)
        for each in self.feed_forward:
            parity = np.bitwise_xor.reduce(records[..., list(each.records)], axis=-1)
            applied[..., each.column] ^= parity * np.uint8(each.letter)
        return applied


@once_per_circuit
def dynamic_layers(circuit: Circuit) -> Mapping[int, DynamicLayer]:
    """Each layer that measures, resets or feeds forward, by its place in `circuit.layers`.

    Records are numbered in order of layer, and within a layer in order of qubit.

    >>> import plpec
    >>> dynamic_layers(plpec.as_circuit("M 0\\nCX rec[-1] 1\\n"))[0].feed_forward
    (Conditional(letter=1, column=1, records=(0,)),)
    """
    column = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    history: dict[int, list[int]] = defaultdict(list)  # each qubit's records so far
    numbers, found = itertools.count(), {}
    for time, layer in enumerate(circuit.layers):
        if not is_dynamic(layer):
            continue
        measured = [qubit for _, qubit in gates_in(layer, MEASURE)]
        for qubit in measured:
            history[qubit].append(next(numbers))
        feed_forward = []
        for gate in gates_in(layer, FEED_FORWARD):
            _, target, sources = gate
            records = (history[q][-1 - age] for q, age in sources if age < len(history[q]))
            letter = FEED_FORWARD.letter(gate)
            feed_forward.append(Conditional(letter, column[target], tuple(records)))
        found[time] = DynamicLayer(
            measured=tuple(column[qubit] for qubit in measured),
            records=tuple(history[qubit][-1] for qubit in measured),
            resets=tuple(column[qubit] for _, qubit in gates_in(layer, RESET)),
            feed_forward=tuple(feed_forward),
        )
    return found


def records_by_qubit(circuit: Circuit) -> dict[int, list[int]]:
    """The numbers of each measured qubit's records, in order."""
    records: dict[int, list[int]] = defaultdict(list)
    for layer in dynamic_layers(circuit).values():
        for column, record in zip(layer.measured, layer.records, strict=True):
            records[circuit.qubits[column]].append(record)
    return records


@dataclass(frozen=True, eq=False)
class Deferred:
    """A circuit with its measurements deferred to the end.

    Attributes:
        circuit: Unitary. Its columns are those of a shot's outcome, then an ancilla for each
            qubit, and then one for what each reset discards.
        times: For each slot of the original circuit, its place here.
    """

    circuit: Circuit
    times: Integers


def deferred(circuit: Circuit) -> Deferred:
    """A measurement is a cx onto a fresh bit, and feed-forward a controlled Pauli from that bit.

    Each passes through its qubit's ancilla, so that all the repeats of a layer have their noise on
    the same columns.
    """
    if not circuit.is_dynamic:
        return Deferred(circuit, np.arange(len(circuit.slots)))
    return _deferred(circuit)


@once_per_circuit
def _deferred(circuit: Circuit) -> Deferred:
    qubits, ancillas = len(circuit.qubits), bits_per_shot(circuit)
    dynamic = dynamic_layers(circuit)
    width = ancillas + qubits + sum(len(layer.resets) for layer in dynamic.values())
    LIMITS.check(qubits=width)
    discards = itertools.count(ancillas + qubits)
    column = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    on_columns = {
        layer: moved_layer(layer, column)
        for layer in circuit.unique_layers
        if not is_dynamic(layer)
    }
    layers: list[Layer] = []
    times = [0]
    for time, layer in enumerate(circuit.layers):
        if time in dynamic:
            layers += map(Layer, _steps(dynamic[time], qubits, ancillas, discards))
        else:
            layers.append(on_columns[layer])
        times.append(len(layers))
    slots = identity_slots(len(layers) + 1, width)
    slots[times, :qubits] = circuit.slots
    return Deferred(Circuit(tuple(range(width)), tuple(layers), slots), np.array(times))


def _steps(
    layer: DynamicLayer, records: int, ancillas: int, discards: Iterator[int]
) -> list[list[Gate]]:
    """The layer as layers of Clifford gates. `records` and `ancillas` are their first columns."""
    gates: list[Gate] = []
    for column, record in zip(layer.measured, layer.records, strict=True):
        gates.append((MEASURE.with_ancilla, column, ancillas + column))
        gates.append(("swap", ancillas + column, records + record))
    for column in layer.resets:
        gates.append((RESET.with_ancilla, column, ancillas + column))
        gates.append(("swap", ancillas + column, next(discards)))
    steps = [gates[::2], gates[1::2]]

    # Controlled Paulis may go in any order, so each takes the first step that has room.
    busy: dict[int, set[int]] = defaultdict(set)
    for each in layer.feed_forward:
        for control in (records + record for record in each.records):
            taken = busy[control] | busy[each.column]
            step = next(step for step in itertools.count(2) if step not in taken)
            if step == len(steps):
                steps.append([])
            steps[step].append((_CONTROLLED[each.letter], control, each.column))
            busy[control].add(step)
            busy[each.column].add(step)
    return steps
