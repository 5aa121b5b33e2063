"""One template and its random Paulis: all that a backend is asked to run."""

from dataclasses import dataclass

import numpy as np

from plpec.errors import PlpecError
from plpec.ir.circuit import Circuit, actions_of, angle_table
from plpec.ir.pauli import Array, Paulis, Z, flips

MOST_SHOTS = 10**12  # in a run: ten years of a device
BATCH_BYTES = 1 << 26  # of outcomes, past which a batch gets fewer instances
MOST_BYTES = 1 << 29  # of outcomes that cannot be split between batches
WORKING_BYTES = 1 << 25  # of parities worked on at once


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
        seed: For simulators; below 2³¹, and unrelated to that of any other batch.
    """

    circuit: Circuit
    before: Array
    after: Array
    shots: int
    seed: int

    @property
    def instances(self) -> int:
        return len(self.before)

    def angles(self) -> Array:
        """(θ, φ, λ) of each dressed slot, U = Rz(φ) Ry(θ) Rz(λ): (instances, slots, qubits, 3)."""
        table, rows = angle_table(self.circuit)
        table, starts, forms = table.reshape(-1, 3), 16 * rows, self.before << 2 | self.after
        angles = np.empty((*forms.shape, 3))
        step = max(1, 2**15 // starts.size)  # keeps the indices in the cache
        for part in (slice(k, k + step) for k in range(0, self.instances, step)):
            table.take(starts + forms[part], axis=0, out=angles[part], mode="clip")
        return angles


def instances_at_once(shots: int, width: int) -> int:
    """The most that a batch may have, so that many shots run in bounded memory."""
    return max(1, BATCH_BYTES // (shots * -(-width // 8)))


def check_possible(total_shots: int, shots: int, width: int, at_once: int = 1) -> None:
    """Refuse a run that could never end, or whose smallest batch could not be held."""
    if total_shots > MOST_SHOTS:
        raise PlpecError(
            f"This run needs over {MOST_SHOTS:.0e} shots, which no device or simulator would "
            "finish. Lower instances or shots."
        )
    most = MOST_BYTES // (at_once * -(-width // 8))
    if shots > most:
        raise PlpecError(
            f"The outcomes of {shots:,} shots an instance would not fit in memory; the limit here "
            f"is {most:,}. Lower shots."
        )


def untouched(circuit: Circuit) -> Batch:
    """One instance with no Paulis, for a backend to try its compiler on."""
    none = np.zeros((1, *circuit.slots.shape[:2]), np.uint8)
    return Batch(circuit, none, none, 1, 0)


def twirled(circuit: Circuit, instances: int, shots: int, rng: np.random.Generator) -> Batch:
    """Random Paulis before every layer, undone after it, and around preparation and readout."""
    shape = instances, len(circuit.slots), len(circuit.qubits)
    size = int(np.prod(shape))
    after = rng.bit_generator.random_raw(size // 8 + 1).view(np.uint8)[:size].reshape(shape) & 3
    before = np.empty_like(after)
    before[:, 0] = Z * rng.integers(2, size=(instances, shape[2]), dtype=np.uint8)
    times: dict[int, list[int]] = {}
    for time, gates in enumerate(actions_of(circuit)):
        times.setdefault(id(gates), []).append(time)
    for uses in map(np.array, times.values()):
        before[:, uses + 1] = actions_of(circuit)[uses[0]].dense(after[:, uses])
    return Batch(circuit, before, after, shots, int(rng.integers(2**31)))


def untwirled(batch: Batch, bits: Array) -> Array:
    """The packed outcomes with the readout twirl undone."""
    outcomes: Array = (
        bits ^ np.packbits(flips(batch.after[:, -1]), axis=1, bitorder="little")[:, None]
    )
    return outcomes


def parity_means(batch: Batch, bits: Array, paulis: Paulis) -> Array:
    """Each instance's mean of Z on each Pauli's support: (instances, Paulis)."""
    bytes_per_shot = batch.instances * (bits.shape[2] + len(paulis) / 8)
    step = int(np.clip(WORKING_BYTES / bytes_per_shot, 1024, 2**23))  # float32 counts to 2²⁴
    odd = sum(
        _odd_counts(untwirled(batch, bits[:, first : first + step]), paulis)
        for first in range(0, batch.shots, step)
    )
    return np.asarray(1 - odd * (2 / batch.shots))


def _odd_counts(outcomes: Array, paulis: Paulis) -> Array:
    instances, shots, size = outcomes.shape
    by_byte = np.zeros((size, instances, -(-shots // 64) * 64), np.uint8)
    by_byte[..., :shots] = outcomes.transpose(2, 0, 1)
    # One plane for each qubit, with 64 shots to a word, and a last one of zeros for the padding.
    planes = np.zeros((8 * size + 1, instances, by_byte.shape[2] // 64), np.uint64)
    for bit in range(8):
        packed = np.packbits((by_byte & np.uint8(1 << bit)).reshape(size, -1), axis=1)
        planes[bit:-1:8] = packed.view(np.uint64).reshape(size, *planes.shape[1:])
    parities = np.zeros((len(paulis), *planes.shape[1:]), np.uint64)
    for column in np.where(paulis.letters > 0, paulis.qubits, -1).T:
        parities ^= planes[column]
    odd = np.bitwise_count(parities).astype(np.float32) @ np.ones(planes.shape[2], np.float32)
    return np.asarray(odd.T, float)
