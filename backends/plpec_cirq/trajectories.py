"""Compiled dynamic circuits, with a state vector for each shot and all shots at once.

Cirq's simulators run such a circuit once for each shot, which is too slow to learn its noise.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from plpec import Batch
from plpec.extend import Floats, Letters, PackedBits, Unitaries
from plpec_cirq import compiler

MAX_WIDTH = 24
AMPLITUDES = 2**21  # held at once, unless one state has more

Program = Sequence[cirq.Operation]


class _Channel(NamedTuple):
    source: object  # held so that no other object can take its id
    matrices: Sequence[Unitaries]
    chances: Floats | None  # of a mixture of unitaries; otherwise they depend on the state


def serves(sampler: cirq.Sampler) -> bool:
    """Whether the sampler does no more than apply its noise model. A subclass may do anything."""
    return type(sampler) in (cirq.Simulator, cirq.DensityMatrixSimulator)


def with_noise_of(sampler: cirq.Sampler, program: cirq.Circuit) -> Program:
    """The operations with the simulator's noise after each moment, as in its other circuits."""
    assert isinstance(sampler, cirq.SimulatorBase)
    moments = sampler.noise.noisy_moments(program, sorted(program.all_qubits()))
    operations = list(cirq.flatten_to_ops(moments))
    if not isinstance(sampler, cirq.DensityMatrixSimulator):
        return operations
    # In the circuits from which readout is learned, Cirq samples after the noise that follows the
    # measurement, except for noise on exactly the measured qubits. Readout must be the same here.
    for place, last in reversed(list(enumerate(operations))):
        if isinstance(last.gate, cirq.MeasurementGate):
            later = [each for each in operations[place + 1 :] if each.qubits != last.qubits]
            return [*operations[:place], *later, last]
    return operations


def sample(programs: Iterator[Program], batch: Batch) -> PackedBits:
    rng = np.random.default_rng(batch.seed)
    channels: dict[int, _Channel] = {}
    bits = []
    for program in programs:
        qubits = sorted({qubit for operation in program for qubit in operation.qubits})
        step = max(1, AMPLITUDES >> len(qubits))
        for first in range(0, batch.shots, step):
            shots = _Shots(qubits, min(step, batch.shots - first), channels, rng)
            bits.append(compiler.outcomes(shots.run(program), batch.circuit))
    by_instance = np.concatenate(bits).reshape(batch.instances, batch.shots, -1)
    return np.packbits(by_instance, axis=2, bitorder="little")


class _Shots:
    def __init__(
        self,
        qubits: Sequence[cirq.Qid],
        shots: int,
        channels: dict[int, _Channel],
        rng: np.random.Generator,
    ) -> None:
        self._axes = {qubit: axis for axis, qubit in enumerate(qubits)}
        self._shots, self._channels, self._rng = shots, channels, rng
        self._states = np.zeros((2,) * len(qubits) + (shots,), complex)
        self._states[(0,) * len(qubits)] = 1
        self._results: dict[str, Letters] = {}

    def run(self, program: Iterable[cirq.Operation]) -> dict[str, Letters]:
        """The (shots, qubits) of each key."""
        for operation in program:
            axes = [self._axes[qubit] for qubit in operation.qubits]
            if isinstance(operation.gate, cirq.MeasurementGate):
                self._measure(operation.gate, axes)
            elif operation.classical_controls:
                is_odd = np.zeros(self._shots, bool)
                for key in cirq.control_keys(operation):  # the compiler writes only parities
                    is_odd ^= self._results[str(key)][:, 0] == 1
                (pauli,) = self._channel(operation.without_classical_controls()).matrices
                self._apply_where(is_odd, pauli, axes)
            elif axes:
                self._apply(self._channel(operation), axes)
        return self._results

    def _channel(self, operation: cirq.Operation) -> _Channel:
        source = operation if operation.gate is None else operation.gate
        if id(source) not in self._channels:
            mixture = cirq.mixture(source, None)
            if mixture is None:
                channel = _Channel(source, cirq.kraus(source), None)
            else:
                matrices = [u if isinstance(u, np.ndarray) else cirq.unitary(u) for _, u in mixture]
                channel = _Channel(source, matrices, np.array([chance for chance, _ in mixture]))
            self._channels[id(source)] = channel
        return self._channels[id(source)]

    def _apply(self, channel: _Channel, axes: list[int]) -> None:
        if channel.chances is None:
            self._branch(channel.matrices, axes)
        elif len(channel.matrices) == 1:
            self._states = _applied(channel.matrices[0], self._states, axes)
        else:
            picks = self._draw(channel.chances[:, None])
            for pick in np.unique(picks):
                self._apply_where(picks == pick, channel.matrices[pick], axes)

    def _apply_where(self, chosen: np.ndarray, matrix: Unitaries, axes: list[int]) -> None:
        self._states[..., chosen] = _applied(matrix, self._states[..., chosen], axes)

    def _draw(self, weights: Floats) -> Letters:
        """A row for each shot, from weights of shape (rows, shots) or (rows, 1)."""
        totals = weights.cumsum(axis=0)
        return np.asarray((totals[:-1] <= self._rng.random(self._shots) * totals[-1]).sum(axis=0))

    def _branch(self, matrices: Sequence[Unitaries], axes: list[int]) -> Letters:
        """Apply one of the Kraus operators to each shot, by Born's rule, and say which."""
        images = (_applied(matrix, self._states, axes) for matrix in matrices)
        weights = np.array([(abs(each) ** 2).reshape(-1, self._shots).sum(0) for each in images])
        picks = self._draw(weights)
        for pick in np.unique(picks):
            self._apply_where(picks == pick, matrices[pick], axes)
        self._states /= np.sqrt(weights[picks, np.arange(self._shots)])
        return picks

    def _measure(self, gate: cirq.MeasurementGate, axes: list[int]) -> None:
        """A noise model may have given the gate a confusion map or a mask."""
        projectors = [np.diag(row) for row in np.eye(2, dtype=complex)]
        true_bits = np.stack([self._branch(projectors, [axis]) for axis in axes], axis=1)
        bits = true_bits.copy()
        for places, confusion in gate.confusion_map.items():
            shape = (2,) * len(places)
            rows = np.ravel_multi_index(tuple(true_bits[:, places].T), shape)
            bits[:, places] = np.transpose(np.unravel_index(self._draw(confusion[rows].T), shape))
        self._results[gate.key] = (bits ^ np.array(gate.full_invert_mask())).astype(np.uint8)


def _applied(matrix: Unitaries, states: Unitaries, axes: list[int]) -> Unitaries:
    order = [*axes, *(axis for axis in range(states.ndim) if axis not in axes)]
    moved = states.transpose(order)
    product = matrix @ moved.reshape(len(matrix), moved.size // len(matrix))
    return np.asarray(product.reshape(moved.shape).transpose(np.argsort(order)))
