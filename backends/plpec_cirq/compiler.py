"""A batch as concrete Cirq circuits, which run faster than one symbolic template."""

import functools
from collections.abc import Callable, Iterator, Sequence

import cirq
import numpy as np

from plpec import Batch, Layer
from plpec.extend import PackedBits, gate_matrix
from plpec_cirq.frontend import GATES

KEY = "plpec"


@functools.cache
def two_qubit_gate(kind: str) -> cirq.Gate:
    return GATES.get(kind) or cirq.MatrixGate(gate_matrix(kind), name=kind)


def circuits(
    batch: Batch,
    qubits: Sequence[cirq.Qid],
    noise: Callable[[Layer | str], list[cirq.Moment]] = lambda part: [],
) -> Iterator[cirq.Circuit]:
    """A slot is one moment with a PhasedXZ gate on every qubit; a layer is one moment."""
    circuit = batch.circuit
    named = dict(zip(circuit.qubits, qubits, strict=True))
    layers = {
        layer: [
            *noise(layer),
            cirq.Moment(two_qubit_gate(kind)(named[a], named[b]) for kind, a, b in layer.gates),
        ]
        for layer in circuit.unique_layers
    }
    between = [
        *(layers[layer] for layer in circuit.layers),
        [*noise("readout"), cirq.Moment(cirq.measure(*qubits, key=KEY))],
    ]

    @functools.cache
    def operation(column: int, theta: float, phi: float, lam: float) -> cirq.Operation:
        gate = cirq.PhasedXZGate(
            x_exponent=theta, z_exponent=phi + lam, axis_phase_exponent=0.5 - lam
        )
        return gate(qubits[column])

    start = noise("preparation")
    for half_turns in batch.angles() / np.pi:  # of one instance: (slots, qubits, 3)
        moments = list(start)
        for slot, following in zip(half_turns.tolist(), between, strict=True):
            operations = (operation(column, *angles) for column, angles in enumerate(slot))
            moments += [cirq.Moment.from_ops(*operations), *following]
        yield cirq.Circuit.from_moments(*moments)


def sample(sampler: cirq.Sampler, programs: Iterator[cirq.Circuit], batch: Batch) -> PackedBits:
    results = sampler.run_batch(list(programs), repetitions=batch.shots)
    bits = np.array([result.measurements[KEY] for (result,) in results], np.uint8)
    # qsim sorts its shots, so they are shuffled.
    order = np.random.default_rng(batch.seed).random(bits.shape[:2]).argsort()
    return np.packbits(
        np.take_along_axis(bits, order[..., None], axis=1), axis=2, bitorder="little"
    )
