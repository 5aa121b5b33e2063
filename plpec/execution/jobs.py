"""Batches, cut and gathered into jobs that a queue takes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.execution.costs import Costs, JobLimits, JobPacker, Load
from plpec.ir.circuit import bits_per_shot


@dataclass(frozen=True, eq=False)
class Piece:
    """Some instances of a batch."""

    order: int  # the batch's place in its round
    whole: Batch
    first: int
    instances: int

    @property
    def batch(self) -> Batch:
        """What a backend gets: it does not tell what was inserted."""
        whole, rows = self.whole, slice(self.first, self.first + self.instances)
        seed = whole.seed
        if self.first:
            seed = int(np.random.default_rng([whole.seed, self.first, 2]).integers(2**31))
        flips = None if whole.record_flips is None else whole.record_flips[rows]
        frames = whole.before[rows], whole.after[rows]
        return Batch(whole.circuit, *frames, whole.shots, seed, record_flips=flips)

    @property
    def load(self) -> Load:
        return Load.of(self.whole.circuit, self.instances, self.whole.shots)

    def rest(self) -> "Piece":
        """The instances after these."""
        end = self.first + self.instances
        return Piece(self.order, self.whole, end, self.whole.instances - end)


@dataclass(frozen=True, eq=False)
class Job:
    number: int  # counted through all the rounds of a call
    round: int
    pieces: Sequence[Piece]

    @property
    def batches(self) -> list[Batch]:
        return [piece.batch for piece in self.pieces]

    def checked(self, reply: Sequence[PackedBits]) -> list[PackedBits]:
        return checked_reply(self.batches, reply)


def filled(pieces: Iterable[Piece], costs: Costs, limits: JobLimits) -> Iterator[list[Piece]]:
    """The pieces of each job, in order, cut where a `JobPacker` starts a new job."""
    packer = JobPacker(costs, limits)
    job: list[Piece] = []
    for piece in pieces:
        load = piece.load
        joining, per_job = packer.add(load)
        _check_size(load, costs, limits)
        if joining:
            job.append(replace(piece, instances=joining))
        done = joining
        while done < piece.instances:
            if job:
                yield job
            instances = min(per_job, piece.instances - done)
            job = [replace(piece, first=piece.first + done, instances=instances)]
            done += instances
    if job:
        yield job


def _check_size(load: Load, costs: Costs, limits: JobLimits) -> None:
    size = costs.template_bytes(load) + costs.instance_bytes(load)
    if load.shots > limits.executions or size > limits.bytes:
        raise PlpecError(
            "One instance is over the limits of a job. Lower shots, or raise the "
            "backend's max_executions and max_bytes."
        )


def checked_reply(batches: Sequence[Batch], reply: Sequence[PackedBits]) -> list[PackedBits]:
    wanted = [(b.instances, b.shots, -(-bits_per_shot(b.circuit) // 8)) for b in batches]
    try:
        arrays = [np.asarray(bits) for bits in reply]
    except (TypeError, ValueError) as error:
        raise PlpecError(
            f"The backend's reply is short or misshapen: a {type(reply).__name__}, for a list of "
            f"{len(wanted)} arrays of uint8 {wanted[:3]}. Check what the backend returns."
        ) from error
    if [bits.shape for bits in arrays] != wanted or any(bits.dtype != np.uint8 for bits in arrays):
        got = [f"{bits.dtype} {bits.shape}" for bits in arrays]
        raise PlpecError(
            f"The backend's reply is short or misshapen: {len(got)} arrays, {got[:3]}, for "
            f"{len(wanted)} of uint8 {wanted[:3]} (instances, shots, bytes). None of it was used."
        )
    return arrays
