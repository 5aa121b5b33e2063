"""Rewrites a batch in a device's own two-qubit gate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plpec.arrays import Letters, Unitaries
from plpec.compile.lowering import equivalence
from plpec.execution.batch import Batch
from plpec.ir import gates
from plpec.ir.circuit import identity_slots
from plpec.ir.layer import Gate, Layer, cliffords_in, is_dynamic, non_clifford_gates


def rebased(batch: Batch, native: Callable[[Gate], Gate]) -> Batch:
    """The same instances with each gate replaced by `native(gate)`, which must be equivalent.

    The one-qubit Cliffords that make up the difference go into the slots, so they add no pulse.
    A gate that is not Clifford stays as it is.

    >>> import plpec
    >>> from plpec.extend import untouched
    >>> batch = untouched(plpec.as_circuit("CX 0 1\\n"))
    >>> rebased(batch, lambda gate: ("cz", *gate[1:])).circuit.layers[0].gates
    (('cz', 0, 1),)
    """

    def dressing(gate: Gate) -> Unitaries | None:
        kind, first, _ = gate
        native_kind, native_first, _ = native(gate)
        return equivalence(kind, native_kind, native_first != first)

    def in_native_gates(layer: Layer) -> Layer:
        if is_dynamic(layer):
            return layer
        return Layer([*map(native, cliffords_in(layer)), *non_clifford_gates(layer)])

    batch = absorbed(batch, dressing)
    new = {layer: in_native_gates(layer) for layer in batch.circuit.unique_layers}
    layers = tuple(new[layer] for layer in batch.circuit.layers)
    return replace(batch, circuit=replace(batch.circuit, layers=layers))


def absorbed(batch: Batch, dressing: Callable[[Gate], Unitaries | None]) -> Batch:
    """The batch with one-qubit Cliffords from around each Clifford gate moved into the slots.

    If `dressing(gate)` is [[a, b], [c, d]], the caller must run in that gate's place the G for
    which gate = (c ⊗ d) G (a ⊗ b). None leaves a gate as it is.

    >>> import plpec
    >>> from plpec.extend import untouched
    >>> batch = untouched(plpec.as_circuit("CX 0 1\\n"))
    >>> for_cz = absorbed(batch, lambda gate: equivalence("cx", "cz"))
    >>> np.allclose(for_cz.circuit.slots, batch.circuit.slots)
    False
    """
    circuit = batch.circuit
    column = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    around = {layer: identity_slots(2, len(column)) for layer in circuit.unique_layers}
    for layer, local in around.items():
        for kind, a, b in cliffords_in(layer):
            cliffords = dressing((kind, a, b))
            if cliffords is not None:
                local[:, [column[a], column[b]]] = cliffords
    into, out_of = (identity_slots(len(circuit.slots), len(column)) for _ in range(2))
    for time, layer in enumerate(circuit.layers):
        into[time], out_of[time + 1] = around[layer]
    return _between(batch, out_of, into)


def _between(batch: Batch, first: Unitaries, last: Unitaries) -> Batch:
    """Each dressed slot U becomes last · U · first; the Paulis move out through these Cliffords."""

    def conjugated(letters: Letters, unitaries: Unitaries) -> Letters:
        images, _ = gates.local_action(gates.bloch(unitaries))
        return np.take_along_axis(images[None], letters[..., None], axis=-1)[..., 0]

    return replace(
        batch,
        circuit=replace(batch.circuit, slots=last @ batch.circuit.slots @ first),
        before=conjugated(batch.before, first.conj().swapaxes(-1, -2)),
        after=conjugated(batch.after, last),
    )
