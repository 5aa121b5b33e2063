"""The measurements of a Cirq circuit: their bits, their keys, and which of them are final."""

import itertools
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import cirq

from plpec.extend import Builder, cannot_mitigate, warn
from plpec_cirq import conditions

MEASUREMENTS = (cirq.MeasurementGate, cirq.PauliMeasurementGate)


@dataclass(frozen=True)
class _Measured:
    operation: cirq.Operation
    pauli: cirq.PauliString[cirq.Qid]  # on one qubit, unless the measurement is of a product
    bit: int  # its place in time


class Records:
    """Gives a builder the measurements and classical controls, with bits numbered by key."""

    def __init__(
        self, builder: Builder, index: Mapping[cirq.Qid, int], source: cirq.AbstractCircuit
    ) -> None:
        self._builder, self._index = builder, index
        self._history: dict[cirq.MeasurementKey, list[list[int]]] = defaultdict(list)
        self._measured: list[_Measured] = []  # in order of time
        self._numbers: list[int] = []  # of each one's classical bit
        self._unused = _numbers_by_key(source)
        self._spare = itertools.count(sum(map(len, self._unused.values())))  # for hidden ones
        self._final: dict[cirq.Qid, list[_Measured]] = {}  # those that nothing has followed yet

    def measure(self, operation: cirq.Operation) -> None:
        gate, first = operation.gate, len(self._measured)
        if isinstance(gate, cirq.PauliMeasurementGate):
            self._measure(operation, gate.observable().on(*operation.qubits))
        else:
            assert isinstance(gate, cirq.MeasurementGate)
            for qubit, inverted in zip(operation.qubits, gate.full_invert_mask(), strict=True):
                sign = -1 if inverted else 1
                self._measure(operation, cirq.PauliString({qubit: cirq.Z}, coefficient=sign))
        self._history[gate.mkey].append(list(range(first, len(self._measured))))

    def _measure(self, operation: cirq.Operation, pauli: cirq.PauliString[cirq.Qid]) -> None:
        new = _Measured(operation, pauli, len(self._measured))
        self._measured.append(new)
        unused = self._unused[cirq.measurement_key_name(operation)]
        self._numbers.append(unused.popleft() if unused else next(self._spare))
        for qubit, letter in pauli.items():
            earlier = self._final.get(qubit, [])
            if not all(cirq.commutes(each.pauli, pauli) for each in earlier):
                self.follow([qubit], f"it does not commute with the measurement of {pauli}")
                self._builder.clifford("i", self._index[qubit])  # which keeps the earlier ones
            self._final.setdefault(qubit, []).append(new)
            bit = self._numbers[new.bit] if len(pauli) == 1 else None
            self._builder.measure(
                self._index[qubit], bit, str(letter), inverted=pauli.coefficient == -1
            )

    def feed_forward(self, operation: cirq.Operation) -> None:
        parity = conditions.parity_of(operation, self._history)
        paulis = conditions.paulis_of(operation)
        if not paulis:
            return
        for read in (self._measured[bit] for bit in parity.bits):
            for qubit in read.pauli.qubits:
                earlier = self._final.get(qubit, [])
                self._final[qubit] = [each for each in earlier if each.bit > read.bit]
                for each in earlier[: len(earlier) - len(self._final[qubit])]:
                    _check_mid_circuit(each, "a classical control needs its outcome")
        numbers = sorted(self._numbers[bit] for bit in parity.bits)
        for letter, qubit in paulis:
            self.follow([qubit])
            self._builder.feed_forward(letter, self._index[qubit], numbers)
            if parity.is_inverted:
                self._builder.clifford(letter, self._index[qubit])

    def follow(self, qubits: Iterable[cirq.Qid], why: str = "an operation follows it") -> None:
        """Note that the measurements so far on these qubits are not final."""
        for qubit in qubits:
            for each in self._final.pop(qubit, ()):
                _check_mid_circuit(each, why)

    def warn_of_final_options(self) -> None:
        gates = (each.operation.gate for each in itertools.chain(*self._final.values()))
        plain = (gate for gate in gates if isinstance(gate, cirq.MeasurementGate))
        if any(any(gate.invert_mask) or gate.confusion_map for gate in plain):
            warn(
                "A final measurement's confusion_map is ignored, and its invert_mask applies only "
                "to its bits, such as C0: Paulis are taken on the state before it. Write an "
                "inversion as an X gate, and give readout errors to the backend."
            )


def _numbers_by_key(source: cirq.AbstractCircuit) -> dict[str, deque[int]]:
    """In order of key, with m2 before m10. The order in time depends on how Cirq packs moments."""
    counts: Counter[str] = Counter()
    for operation in source.all_operations():
        if isinstance(operation.gate, MEASUREMENTS):
            is_product = isinstance(operation.gate, cirq.PauliMeasurementGate)
            counts[cirq.measurement_key_name(operation)] += (
                1 if is_product else len(operation.qubits)
            )

    def naturally(key: str) -> list[tuple[str, int]]:
        return [(text, int(digits or -1)) for text, digits in re.findall("([^0-9]*)([0-9]*)", key)]

    numbers: dict[str, deque[int]] = defaultdict(deque)
    following = itertools.count()
    for key in sorted(sorted(counts), key=naturally):
        numbers[key].extend(itertools.islice(following, counts[key]))
    return numbers


def _check_mid_circuit(measured: _Measured, why: str) -> None:
    if len(measured.pauli) > 1:
        raise cannot_mitigate(
            f"the mid-circuit measurement of {measured.pauli}",
            f"{why}, and it is on several qubits (gather the parity on an ancilla, and measure "
            "that)",
        )
    if getattr(measured.operation.gate, "confusion_map", None):
        raise cannot_mitigate(
            f"the mid-circuit measurement {measured.operation}",
            "its confusion_map is noise (noise belongs in the backend)",
        )
