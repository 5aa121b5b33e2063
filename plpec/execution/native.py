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
    circuit, new = batch.circuit, {}
    column = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    for layer in circuit.unique_layers:
        local, natives = identity_slots(2, len(column)), list(map(native, layer.gates))
        for (kind, a, b), (own, first, _) in zip(layer.gates, natives, strict=True):
            local[:, [column[a], column[b]]] = equivalence(kind, own, first != a)
        new[layer] = Layer(natives), local
    into, out_of = (identity_slots(len(circuit.slots), len(column)) for _ in range(2))
    for time, layer in enumerate(circuit.layers):
        into[time], out_of[time + 1] = new[layer][1]

    def conjugated(letters: Array, unitaries: Array) -> Array:
        images, _ = gates.local_action(gates.bloch(unitaries))
        return np.take_along_axis(images[None], letters[..., None], axis=-1)[..., 0]

    layers = tuple(new[layer][0] for layer in circuit.layers)
    return replace(
        batch,
        circuit=replace(circuit, layers=layers, slots=into @ circuit.slots @ out_of),
        before=conjugated(batch.before, out_of.conj().swapaxes(-1, -2)),
        after=conjugated(batch.after, into),
    )
