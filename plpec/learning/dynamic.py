"""Learning a layer that measures or resets, with the rows of any other layer.

A path through repeats of a measurement has Z on the qubit or not between each two. Where it has Z
on just one side, it takes in that record. With the letters of `ir/gates/dynamic.py`, a path with Z
on both sides meets the noise as Z does, one with Z only before as Y, and one with Z only after as
X. So the repeats take Z to itself and exchange X with Y, as those of a Clifford gate might.

No path passes a reset. One that ends in Z on that qubit meets only the last reset's noise.
"""

from dataclasses import dataclass

import numpy as np

from plpec.arrays import Integers, Letters, Mask, PackedBits
from plpec.execution.batch import Batch, untouched, untwirled
from plpec.ir import gates
from plpec.ir.circuit import Circuit, bits_per_shot, identity_slots, rotations_of
from plpec.ir.dynamic import dynamic_layers
from plpec.ir.layer import Layer, action, gates_in
from plpec.ir.pauli import Paulis, X, Y, Z, flips
from plpec.learning.cycle import Cycle

LETTER_BY_SIDES = np.array([[0, X], [Y, Z]], np.uint8)  # [has Z before, has Z after]
_HAS_Z_BEFORE = np.array([False, False, True, True])  # by letter
_EXCHANGED = np.array([0, Y, X, Z], np.uint8)


@dataclass(frozen=True, eq=False)
class DynamicCycle(Cycle):
    """The repeats of a dynamic layer, which need no correction gates."""

    measured: Mask  # (qubits,)
    resets: Mask

    @classmethod
    def of(cls, layer: Layer, variant: int, qubits: tuple[int, ...], terms: Paulis) -> Cycle:
        measured, resets = (
            np.isin(qubits, [qubit for _, qubit in gates_in(layer, kind)])
            for kind in (gates.MEASURE, gates.RESET)
        )
        local = np.where(measured[:, None], _EXCHANGED, np.arange(4, dtype=np.uint8))
        whole = action(Layer([]), qubits).then_local(local, np.zeros_like(local))
        images, no_signs = whole.on_paulis(terms)
        identities = identity_slots(1, len(qubits))[0]
        return cls(
            layer, Paulis.of([]), identities, whole, images, no_signs, no_signs, measured, resets
        )

    def physical(self, basis: Letters) -> Letters:
        return np.where(self.measured | self.resets, Z, basis).astype(np.uint8)

    def in_repeats(self, paulis: Paulis) -> Paulis:
        return _where(self.resets[paulis.qubits], 0, paulis)

    def in_last_repeat(self, paulis: Paulis) -> Paulis:
        """The letters by which the terms' paths meet the last repeat's noise."""
        return _where(self.resets[paulis.qubits], Z, paulis)

    def between_repeats(self, paulis: Paulis) -> Paulis:
        """The factors that are on their qubits just before a repeat, or before the readout."""
        return _where(self.measured[paulis.qubits] & ~_HAS_Z_BEFORE[paulis.letters], 0, paulis)

    def has_rate(self, terms: Paulis) -> Mask:
        """After a reset, Z does nothing, and Y is X."""
        return np.asarray(~(self.resets[terms.qubits] & (terms.letters > X)).any(1))

    def outcomes(self, batch: Batch, bits: PackedBits, basis: Letters) -> tuple[Batch, PackedBits]:
        if not batch.circuit.layers:
            return batch, bits
        is_odd = np.arange(len(batch.circuit.slots))[:, None] % 2 == 1
        has_z = _HAS_Z_BEFORE[np.where(is_odd, _EXCHANGED[basis], basis)]
        return along_paths(batch, bits, has_z)


def _where(chosen: Mask, letter: int, paulis: Paulis) -> Paulis:
    """The Paulis with this letter in place of the chosen factors."""
    letters = np.where(chosen & (paulis.letters > 0), np.uint8(letter), paulis.letters)
    return Paulis(paulis.qubits, letters)


def along_paths(batch: Batch, bits: PackedBits, has_z: Mask) -> tuple[Batch, PackedBits]:
    """One bit for each qubit, as an untwirled batch without gates, from repeats of a dynamic layer.

    A measured qubit's bit is the parity of all that its path takes in: `has_z` is (slots, qubits).
    The feed-forward is known from the records, and is undone here, so only its noise is left.
    """
    circuit, width = batch.circuit, len(batch.circuit.qubits)
    unpacked = np.unpackbits(untwirled(batch, bits), 2, bits_per_shot(circuit), "little")
    final, records = np.split(unpacked, [width], axis=2)
    images, _ = gates.local_action(rotations_of(circuit))
    parities, fed = np.zeros_like(final), np.zeros_like(final)
    is_read = np.ones(width, bool)
    for time, layer in dynamic_layers(circuit).items():
        measured: Integers = np.array(layer.measured, int)
        takes_record = has_z[time, measured] != has_z[time + 1, measured]
        parities[..., measured] ^= (
            records[..., layer.records] ^ flips(fed[..., measured])
        ) & takes_record
        is_read[measured] = has_z[-1, measured]
        if layer.feed_forward:
            fed[..., layer.resets] = 0
            fed = images[time + 1, np.arange(width), fed ^ layer.paulis(records, width)]
    parities ^= (final ^ flips(fed)) & is_read
    one = untouched(Circuit(circuit.qubits, (), identity_slots(1, width)))
    no_paulis = one.before.repeat(batch.instances, axis=0)
    plain = Batch(one.circuit, no_paulis, no_paulis, batch.shots, batch.seed)
    return plain, np.packbits(parities, axis=2, bitorder="little")
