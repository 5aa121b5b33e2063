"""Batches, cut and gathered into jobs that a queue takes."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.execution.costs import Costs, JobLimits, Load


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
        return Batch(whole.circuit, whole.before[rows], whole.after[rows], whole.shots, seed)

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


@dataclass
class _Filling:
    """A job that still takes pieces."""

    pieces: list[Piece] = field(default_factory=list)
    executions: int = 0
    bytes: float = 0
    seconds: float = 0
    templates: set[Hashable] = field(default_factory=set)

    def take(self, piece: Piece, costs: Costs, limits: JobLimits) -> Piece:
        """Add as much of the piece as there is room for, and return the rest."""
        load = piece.load
        if self.pieces and load.shots != self.pieces[0].whole.shots:
            return piece
        is_sent = costs.tariff.packs_jobs and load.template in self.templates
        template = 0 if is_sent else costs.template_bytes(load)
        room = min(
            (limits.executions - self.executions) // load.shots,
            int((limits.bytes - self.bytes - template) // costs.instance_bytes(load)),
        )
        costs.check_instance(load, limits)
        seconds_left = costs.seconds_to_fill(limits) - self.seconds
        if costs.seconds(load) > max(seconds_left, 0):
            in_time = int(seconds_left // costs.instance_seconds(load))
            room = min(room, in_time if self.pieces else max(in_time, 1))
        if room < 1:
            return piece
        taken = Piece(piece.order, piece.whole, piece.first, min(room, piece.instances))
        self.pieces.append(taken)
        self.executions += taken.instances * load.shots
        self.bytes += template + taken.instances * costs.instance_bytes(load)
        self.seconds += taken.instances * costs.instance_seconds(load)
        self.templates.add(load.template)
        return taken.rest()


def filled(pieces: Iterable[Piece], costs: Costs, limits: JobLimits) -> Iterator[list[Piece]]:
    """The pieces of each job, in order. A job is full before the next one starts."""
    job = _Filling()
    for piece in pieces:
        rest = job.take(piece, costs, limits)
        while rest.instances:
            if not job.pieces:
                raise PlpecError(
                    "One instance is over the limits of a job. Lower shots, or raise the "
                    "backend's max_executions and max_bytes."
                )
            yield job.pieces
            job = _Filling()
            rest = job.take(rest, costs, limits)
    if job.pieces:
        yield job.pieces


def checked_reply(batches: Sequence[Batch], reply: Sequence[PackedBits]) -> list[PackedBits]:
    wanted = [(b.instances, b.shots, -(-len(b.circuit.qubits) // 8)) for b in batches]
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
