"""Rewrites a batch in a device's own two-qubit gate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import identity_slots
from plpec.ir.layer import Gate, Layer
from plpec.ir.lowering import equivalence
from plpec.ir.pauli import Array


def rebased(batch: Batch, native: Callable[[Gate], Gate]) -> Batch:
    """The same instances with each gate replaced by `native(gate)`, which must be equivalent.

    The one-qubit Cliffords that make up the difference go into the slots, so they add no pulse.
    """

    def dressing(gate: Gate) -> Array | None:
        own, first, _ = native(gate)
        return equivalence(gate[0], own, first != gate[1])

    batch = absorbed(batch, dressing)
    new = {layer: Layer(map(native, layer.gates)) for layer in batch.circuit.unique_layers}
    layers = tuple(new[layer] for layer in batch.circuit.layers)
    return replace(batch, circuit=replace(batch.circuit, layers=layers))


def absorbed(batch: Batch, dressing: Callable[[Gate], Array | None]) -> Batch:
    """The batch with one-qubit Cliffords from around each gate moved into the slots.

    If `dressing(gate)` is [[a, b], [c, d]], the caller must run in that gate's place the G for
    which gate = (c ⊗ d) G (a ⊗ b). None leaves a gate as it is.
    """
    circuit = batch.circuit
    column = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    around = {layer: identity_slots(2, len(column)) for layer in circuit.unique_layers}
    for layer, local in around.items():
        for kind, a, b in layer.gates:
            cliffords = dressing((kind, a, b))
            if cliffords is not None:
                local[:, [column[a], column[b]]] = cliffords
    into, out_of = (identity_slots(len(circuit.slots), len(column)) for _ in range(2))
    for time, layer in enumerate(circuit.layers):
        into[time], out_of[time + 1] = around[layer]
    return _between(batch, out_of, into)


def seen_from(batch: Batch, frame: Array) -> Batch:
    """The batch with each dressed slot U replaced by V† U V, for the one-qubit Clifford V."""
    frames = np.broadcast_to(frame, batch.circuit.slots.shape)
    return _between(batch, frames, frames.conj().swapaxes(-1, -2))


def _between(batch: Batch, first: Array, last: Array) -> Batch:
    """Each dressed slot U becomes last · U · first; the Paulis move out through these Cliffords."""

    def conjugated(letters: Array, unitaries: Array) -> Array:
        images, _ = gates.local_action(gates.bloch(unitaries))
        return np.take_along_axis(images[None], letters[..., None], axis=-1)[..., 0]

    return replace(
        batch,
        circuit=replace(batch.circuit, slots=last @ batch.circuit.slots @ first),
        before=conjugated(batch.before, first.conj().swapaxes(-1, -2)),
        after=conjugated(batch.after, last),
    )
