"""Non-Clifford dynamic circuits: shots share a state vector until their Paulis or outcomes differ.

Each shot's Paulis are carried through a layer and applied after it, where the twirl has cancelled.
"""

from collections.abc import Sequence

import numpy as np

from plpec import Batch, Circuit, Layer
from plpec.extend import (
    DynamicLayer,
    Letters,
    PackedBits,
    Simulator,
    dynamic_layers,
    through_layer,
)
from plpec_local import statevector
from plpec_local.letters import Misread, X, x_part
from plpec_local.stages import Indices, Operator, stages_of


class _Branches:
    """The distinct states of some joined columns, and which of them each shot is in."""

    def __init__(self, columns: list[int], stages: list[list[Operator]], shots: int) -> None:
        self.columns, self._stages = columns, iter(stages)
        self._basis = np.arange(2 ** len(columns))
        self._states = np.eye(1, len(self._basis), dtype=np.complex64)
        self._branch: Indices = np.zeros(shots, np.int64)

    def _split(self, labels: Indices) -> Indices:
        """Give the shots of a branch that differ in label a state each. Returns their labels."""
        distinct, numbers = np.unique(labels, return_inverse=True)
        keys, self._branch = np.unique(self._branch * len(distinct) + numbers, return_inverse=True)
        self._states = self._states[keys // len(distinct)]
        return np.asarray(distinct[keys % len(distinct)])

    def advance(self, paulis: Letters) -> None:
        """Apply each shot's Pauli, and then the next slot or layer."""
        words = self._split(statevector.as_words(paulis[:, None], self.columns)[:, 0])
        statevector.apply_paulis(self._states, words, self._basis)
        for operator in next(self._stages):
            self._states = operator(self._states)

    def measure(self, columns: Sequence[int], outcomes: Letters, rng: np.random.Generator) -> None:
        """Collapse those of the columns that are here, and write each shot's outcomes."""
        places = np.flatnonzero(np.isin(self.columns, columns))
        if not len(places):
            return
        mask = (1 << places).sum()
        drawn = statevector.measure(self._states, self._branch, rng) & mask
        outcomes[:, np.array(self.columns)[places]] = (drawn[:, None] >> places) & 1
        seen = self._split(drawn)
        self._states *= (self._basis & mask) == seen[:, None]
        self._states /= np.linalg.norm(self._states, axis=1, keepdims=True)


def sample(
    batch: Batch, simulator: Simulator, misread: Misread, rng: np.random.Generator
) -> PackedBits:
    """The outcomes under the simulator's planted noise: (instances, shots, bytes)."""
    circuit, groups = batch.circuit, statevector.components(batch.circuit)
    stages = [stages_of(circuit, columns, simulator, apart=True) for columns in groups]
    amplitudes = sum(2 ** len(columns) for columns in groups)
    step = int(np.clip(statevector.AMPLITUDES // amplitudes, 1, statevector.SHOTS_AT_ONCE))
    instance_of_shot = np.arange(batch.instances).repeat(batch.shots)
    parts = []
    for first in range(0, len(instance_of_shot), step):
        instances = instance_of_shot[first : first + step]
        pairs = zip(groups, stages, strict=True)
        states = [_Branches(columns, gates, len(instances)) for columns, gates in pairs]
        parts.append(_bits(batch, instances, states, simulator, misread, rng))
    packed = np.packbits(np.concatenate(parts), axis=1, bitorder="little")
    return packed.reshape(batch.instances, batch.shots, -1)


def _bits(
    batch: Batch,
    instances: Indices,
    states: Sequence[_Branches],
    simulator: Simulator,
    misread: Misread,
    rng: np.random.Generator,
) -> Letters:
    """(shots, qubits + records), for shots of these instances."""
    circuit, dynamic = batch.circuit, dynamic_layers(batch.circuit)
    width = len(circuit.qubits)
    records = np.zeros((len(instances), circuit.records), np.uint8)

    def noise(part: Layer | str) -> Letters:
        return simulator.sample_noise(part, circuit.qubits, len(instances), rng)

    def advance(paulis: Letters) -> None:
        for each in states:
            each.advance(paulis)

    def measured(columns: Sequence[int]) -> Letters:
        outcomes = np.zeros((len(instances), width), np.uint8)
        for each in states:
            each.measure(columns, outcomes, rng)
        return outcomes

    advance(X * x_part(noise("preparation") ^ batch.before[instances, 0]))
    for time, layer in enumerate(circuit.layers):
        errors = noise(layer)
        paulis = batch.after[instances, time] ^ errors[:, :width]
        if time in dynamic:
            advance(np.zeros_like(paulis))  # the layer has no gate
            collapsed = [*dynamic[time].measured, *dynamic[time].resets]
            outcomes = measured(collapsed)
            paulis = _past(dynamic[time], paulis, errors[:, width:], outcomes, records, misread)
            paulis ^= batch.before[instances, time + 1]
            paulis[:, collapsed] = X * x_part(paulis[:, collapsed])  # Z is now only a phase
        else:
            stuck = _stuck(paulis, layer, circuit)
            advance(stuck)
            cliffords = Layer(gate for gate in layer.gates if gate[0] != "rzz")
            paulis = through_layer(paulis ^ stuck, cliffords, circuit.qubits)
            paulis ^= batch.before[instances, time + 1]
        advance(paulis)
    flips = x_part(batch.after[instances, -1] ^ noise("readout"))
    return np.hstack([misread(measured(range(width)) ^ flips, range(width)), records])


def _past(
    layer: DynamicLayer,
    paulis: Letters,
    on_ancillas: Letters,
    outcomes: Letters,
    records: Letters,
    misread: Misread,
) -> Letters:
    """Write the records, and return the Paulis that the collapsed states are owed after it."""
    true_bits = outcomes ^ x_part(paulis ^ on_ancillas)
    records[:, layer.records] = misread(true_bits[:, layer.measured], layer.measured)
    paulis[:, layer.resets] = (X * outcomes ^ on_ancillas)[:, layer.resets]
    return np.asarray(paulis ^ layer.paulis(records, paulis.shape[1]))


def _stuck(paulis: Letters, layer: Layer, circuit: Circuit) -> Letters:
    """The X on each rzz without which the Paulis commute with it."""
    a, b = statevector.rzz_columns(layer, circuit.qubits)
    stuck = np.zeros_like(paulis)
    stuck[:, a] = x_part(paulis[:, a] ^ paulis[:, b])
    return stuck
