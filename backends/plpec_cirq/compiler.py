"""A batch as concrete Cirq circuits, which run faster than one symbolic template."""

import functools
from collections.abc import Callable, Iterator, Sequence

import cirq
import numpy as np

from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import angle_table
from plpec.ir.layer import Layer
from plpec.ir.pauli import Array
from plpec_cirq.frontend import GATES

KEY = "plpec"


@functools.cache
def two_qubit_gate(kind: str) -> cirq.Gate:
    return GATES.get(kind) or cirq.MatrixGate(gates.unitary(kind), name=kind)


def circuits(
    batch: Batch,
    qubits: Sequence[cirq.Qid],
    noise: Callable[[Layer | str], list[cirq.Moment]] = lambda part: [],
) -> Iterator[cirq.Circuit]:
    """A slot is one moment with a PhasedXZ gate on every qubit; a layer is one moment."""
    circuit, (angles, rows) = batch.circuit, angle_table(batch.circuit)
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

    start, table = noise("preparation"), (angles[rows] / np.pi).tolist()
    for forms in (batch.before << 2 | batch.after).tolist():
        moments = list(start)
        for slot, chosen, following in zip(table, forms, between, strict=True):
            moments += [
                cirq.Moment.from_ops(
                    *(operation(q, *slot[q][form]) for q, form in enumerate(chosen))
                ),
                *following,
            ]
        yield cirq.Circuit.from_moments(*moments)


def sample(sampler: cirq.Sampler, programs: Iterator[cirq.Circuit], batch: Batch) -> Array:
    results = sampler.run_batch(list(programs), repetitions=batch.shots)
    bits = np.array([result.measurements[KEY] for (result,) in results], np.uint8)
    order = (
        np.random.default_rng(batch.seed).random(bits.shape[:2]).argsort()
    )  # qsim sorts its shots
    return np.packbits(
        np.take_along_axis(bits, order[..., None], axis=1), axis=2, bitorder="little"
    )
