"""One template and its random Paulis: all that a backend is asked to run.

`Batch.angles` chooses at random among equal gates, to average pulse errors to first order. For rz
with two fixed pulses, or three r pulses, that covers phase errors and over-rotation. A pulse whose
own angle varies (`u`, `PhasedXZGate`, a free rx or ry) keeps an over-rotation in proportion to it,
except that of `u` or `PhasedXZGate` at a multiple of π/2.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from plpec.arrays import Bits, Floats, Integers, Letters, PackedBits
from plpec.errors import PlpecError
from plpec.execution.forms import DRESSINGS, form_table
from plpec.ir.circuit import Circuit, angle_table, once_per_circuit
from plpec.ir.dynamic import dynamic_layers
from plpec.ir.gates import MEASURE, RESET
from plpec.ir.layer import (
    Layer,
    action,
    clifford_form,
    is_clifford_layer,
    is_dynamic,
    restrict_twirl,
)
from plpec.ir.pauli import Paulis, Z, flips

MOST_SHOTS = 10**12  # in a run: ten years of a device
BATCH_BYTES = 1 << 26  # of outcomes, past which a batch gets fewer instances
MOST_BYTES = 1 << 29  # of outcomes that cannot be split between batches
WORKING_BYTES = 1 << 25  # of parities worked on at once

_SEED_LIMIT = 2**31  # simulators take a signed 32-bit seed
_FORMS_STREAM = 0x666F726D  # apart from any stream that a simulator draws from the same seed
_GATES_AT_ONCE = 2**15  # whose indices into the table of angles stay in the processor's cache
_SHOTS_PER_WORD = 64
_FEWEST_SHOTS_AT_ONCE = 1024  # with fewer, the time goes to Python's loop
_MOST_SHOTS_AT_ONCE = 2**23  # they are counted in float32, which is exact up to 2²⁴


@dataclass(frozen=True, eq=False)
class Batch:
    """Instances of one template, which differ only in the Paulis around each one-qubit slot.

    Instance i applies `before[i, s, q]`, then `circuit.slots[s, q]`, then `after[i, s, q]` to
    column q in slot s, and ends by measuring every qubit in Z.

    Attributes:
        circuit: The template.
        before: Paulis as 0, 1, 2, 3 for I, X, Y, Z; uint8, of shape (instances, slots, qubits).
        after: Likewise.
        shots: Per instance.
        seed: For simulators and `angles`; below 2³¹, and unrelated to that of any other batch.
        record_flips: For a dynamic circuit, 1 where the twirl has flipped a record, of shape
            (instances, records). A backend ignores it.
    """

    circuit: Circuit
    before: Letters
    after: Letters
    shots: int
    seed: int
    record_flips: Bits | None = field(default=None, kw_only=True)

    @property
    def instances(self) -> int:
        return len(self.before)

    def angles(self) -> Floats:
        """(θ, φ, λ) of each dressed slot, U = Rz(φ) Ry(θ) Rz(λ): (instances, slots, qubits, 3).

        Each is drawn from the equivalent forms, such as (−θ, φ + π, λ + π), so that an error
        between a slot's pulses averages out. The draw depends on `seed` alone. A Clifford's angles
        are multiples of π/2. A batch with no Pauli at all is not twirled in this way either.
        """
        if not (self.after.any() or self.before.any()):
            plain = angle_table(self.circuit)
            return np.repeat(plain.angles[plain.rows, 0][None], self.instances, axis=0)
        table = form_table(self.circuit)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[_FORMS_STREAM]))
        forms = _random_letters(self.before.shape, rng) & table.last_forms
        entries = DRESSINGS * forms + 4 * self.before + self.after
        angles = np.empty((*entries.shape, 3))
        step = max(1, _GATES_AT_ONCE // table.starts.size)
        for first in range(0, self.instances, step):
            part = slice(first, first + step)
            # No index is out of range; "clip" only spares NumPy a copy of `out`.
            table.angles.take(table.starts + entries[part], axis=0, out=angles[part], mode="clip")
        return angles


def _bytes_per_shot(width: int) -> int:
    return math.ceil(width / 8)


def instances_at_once(shots: int, width: int) -> int:
    """The most that a batch may have, so that many shots run in bounded memory."""
    return max(1, BATCH_BYTES // (shots * _bytes_per_shot(width)))


def check_possible(total_shots: int, shots: int, width: int, at_once: int = 1) -> None:
    """Refuse a run that could never end, or whose smallest batch could not be held."""
    if total_shots > MOST_SHOTS:
        raise PlpecError(
            f"This run needs over {MOST_SHOTS:.0e} shots, which no device or simulator would "
            "finish. Lower instances or shots."
        )
    most = MOST_BYTES // (at_once * _bytes_per_shot(width))
    if shots > most:
        raise PlpecError(
            f"The outcomes of {shots:,} shots an instance would not fit in memory; the limit here "
            f"is {most:,}. Lower shots."
        )


def untouched(circuit: Circuit) -> Batch:
    """One instance with no Paulis, for a backend to try its compiler on."""
    identities = np.zeros((1, *circuit.slots.shape[:2]), np.uint8)
    return Batch(circuit, before=identities, after=identities, shots=1, seed=0)


def twirled(circuit: Circuit, instances: int, shots: int, rng: np.random.Generator) -> Batch:
    """Random Paulis before every layer, undone after it, and around preparation and readout.

    Each gate's kind says which Paulis may be drawn on its qubits.
    """
    width = len(circuit.qubits)
    after = _random_letters((instances, len(circuit.slots), width), rng)
    before = np.empty_like(after)
    # I or Z, which leave |0⟩ alone.
    before[:, 0] = Z * rng.integers(2, size=(instances, width), dtype=np.uint8)
    # Layer t turns the Paulis after slot t into their images, which undo them before slot t + 1.
    for layer, times in _times_of_unitary_layers(circuit).items():
        twirls = after[:, times]
        if not is_clifford_layer(layer):
            restrict_twirl(twirls, layer, circuit.qubits)
            after[:, times] = twirls
        before[:, times + 1] = action(clifford_form(layer), circuit.qubits).dense(twirls)
    flipped = _twirl_dynamic_layers(circuit, before, after, rng) if circuit.is_dynamic else None
    seed = int(rng.integers(_SEED_LIMIT))
    return Batch(circuit, before, after, shots, seed, record_flips=flipped)


def _twirl_dynamic_layers(
    circuit: Circuit, before: Letters, after: Letters, rng: np.random.Generator
) -> Bits:
    """Undo the Paulis `after` each slot that a dynamic layer follows. Returns the records' flips.

    Feed-forward obeys a flipped record, and P^(m ⊕ t) = P^m·P^t, so a fixed Pauli makes up for it.
    """
    instances, _, width = after.shape
    flipped = np.zeros((instances, circuit.records), np.uint8)
    for time, layer in dynamic_layers(circuit).items():
        twirls, undoing = after[:, time], after[:, time].copy()
        for kind, columns in ((MEASURE, layer.measured), (RESET, layer.resets)):
            dephasing = Z * rng.integers(2, size=(instances, len(columns)), dtype=np.uint8)
            undoing[:, columns] = kind.restore(twirls[:, columns]) ^ dephasing
        flipped[:, layer.records] = flips(twirls[:, layer.measured])
        before[:, time + 1] = undoing ^ layer.paulis(flipped, width)
    return flipped


def _random_letters(shape: tuple[int, ...], rng: np.random.Generator) -> Letters:
    """Uniform letters: the last two bits of raw random bytes, which is faster than `integers`."""
    size = math.prod(shape)
    random_bytes = rng.bit_generator.random_raw(size // 8 + 1).view(np.uint8)
    return np.asarray(random_bytes[:size].reshape(shape) & 0b11)


@once_per_circuit
def _times_of_unitary_layers(circuit: Circuit) -> dict[Layer, Integers]:
    times: dict[Layer, list[int]] = {}
    for time, layer in enumerate(circuit.layers):
        if not is_dynamic(layer):
            times.setdefault(layer, []).append(time)
    return {layer: np.array(repeats) for layer, repeats in times.items()}


def untwirled(batch: Batch, bits: PackedBits) -> PackedBits:
    """The outcomes, of shape (instances, shots, bytes), with the readout twirl undone."""
    return np.asarray(bits ^ _readout_flips(batch)[:, None])


def _readout_flips(batch: Batch) -> PackedBits:
    """(instances, bytes): the bits that the twirl has flipped."""
    flipped = np.pad(flips(batch.after[:, -1]), [(0, 0), (0, batch.circuit.records)])
    if batch.record_flips is not None:
        flipped[:, len(batch.circuit.qubits) :] = batch.record_flips
    return np.packbits(flipped, axis=1, bitorder="little")


def parity_means(batch: Batch, bits: PackedBits, paulis: Paulis) -> Floats:
    """Each instance's mean of Z on each Pauli's support: (instances, Paulis).

    `bits` is (instances, shots, bytes), as the backend returned it.
    """
    bytes_per_shot = batch.instances * (bits.shape[2] + len(paulis) / 8)
    step = int(np.clip(WORKING_BYTES / bytes_per_shot, _FEWEST_SHOTS_AT_ONCE, _MOST_SHOTS_AT_ONCE))
    flipped = _readout_flips(batch)
    odd = sum(
        _odd_counts(_bit_planes(bits[:, first : first + step], flipped), paulis)
        for first in range(0, batch.shots, step)
    )
    return np.asarray(1 - odd * (2 / batch.shots))


def _odd_counts(planes: NDArray[np.uint64], paulis: Paulis) -> Floats:
    """How many shots have odd parity on each Pauli's support: (instances, Paulis).

    This is bit slicing: one XOR of two words takes the parity of 64 shots, and a population
    count then adds them up.
    """
    _, instances, words = planes.shape
    plane_of_zeros = len(planes) - 1
    parities = np.zeros((len(paulis), instances, words), np.uint64)
    for factor_planes in np.where(paulis.letters > 0, paulis.qubits, plane_of_zeros).T:
        parities ^= planes[factor_planes]
    odd_per_word = np.bitwise_count(parities).astype(np.float32)
    odd = odd_per_word @ np.ones(words, np.float32)  # BLAS sums a short axis faster than `sum`
    return np.asarray(odd.T, float)


def _bit_planes(outcomes: PackedBits, flipped: PackedBits) -> NDArray[np.uint64]:
    """The untwirled outcomes packed along the shots: (planes, instances, words), 64 to a word.

    Plane k holds column k. One more plane, of zeros, is what an identity factor reads.
    """
    instances, shots, byte_count = outcomes.shape
    words = math.ceil(shots / _SHOTS_PER_WORD)
    by_byte = np.zeros((byte_count, instances, words * _SHOTS_PER_WORD), np.uint8)
    by_byte[..., :shots] = outcomes.transpose(2, 0, 1)
    by_byte[..., :shots] ^= flipped.T[..., None]  # quicker here, along the shots, than before
    columns = 8 * byte_count
    planes = np.zeros((columns + 1, instances, words), np.uint64)
    for bit in range(8):
        this_bit = by_byte & np.uint8(1 << bit)
        packed = np.packbits(this_bit.reshape(byte_count, -1), axis=1)
        planes[bit:columns:8] = packed.view(np.uint64).reshape(byte_count, instances, words)
    return planes
