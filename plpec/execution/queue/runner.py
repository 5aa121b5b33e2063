"""Runs a round's batches in order: fills jobs, works ahead, keeps to the cap, and stores."""

import itertools
import math
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.batch import Batch
from plpec.execution.costs import SAFE_HEADROOM, Bill, Costs, JobLimits
from plpec.execution.jobs import Job, Piece, filled
from plpec.execution.meter import Meter
from plpec.execution.queue.client import Client
from plpec.execution.queue.direct import start_directly
from plpec.execution.queue.job import QueuedJob
from plpec.execution.store.folder import Folder
from plpec.execution.store.job_files import JobFiles, Reply, Ticket, lost_bits

EXECUTOR_WINDOW = 64
AMPLE_HEADROOM = 3  # times its forecast that a job may take, while bills come at once
PARTS_NEAR_CAP = 4
LONG_ROUND = 25  # times a job's overhead; a shorter round is not worth more jobs

Wait = Callable[[], Reply | None]
"""Gives a job's bits, or None if it was lost to the cap."""


@dataclass(frozen=True)
class Work:
    """The batches of one round, with their forecast."""

    number: int
    batches: Iterable[Batch]  # drawn only as they are needed
    count: int
    bill: Bill  # its forecast
    most_shots: int = 1  # of an instance
    closed: bool = False  # an earlier call went on without what is missing from it
    job_shots: int | None = None  # the most in a new job, unless `most_shots` is more


class Runner:
    """Runs a call's rounds. With no backend, it replays what the folder holds.

    Attributes:
        under_way: The queued jobs that are sent and not yet fetched.
        is_free: Whether the backend's shots cost nothing, so that lost bits are simply run again.
    """

    def __init__(
        self,
        backend: Backend | None,
        files: JobFiles,
        costs: Costs,
        meter: Meter,
        executor: Executor | None = None,
    ) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise PlpecError(
                "executor must be a concurrent.futures.Executor; Dask's is client.get_executor()."
            )
        self._backend, self._files, self._executor = backend, files, executor
        self._costs, self._meter = costs, meter
        self._client = Client.of(backend)
        self._limits = None if self._client is None else JobLimits.of(self._client.backend)
        self._ahead = 1 if executor is None else EXECUTOR_WINDOW
        if self._limits is not None:
            self._ahead = self._limits.ahead
        self.is_free = False
        self._next_job = 0
        self._futures: set[Future[PackedBits]] = set()
        self.under_way: list[QueuedJob] = []

    @property
    def takes_limits(self) -> bool:
        """Whether the backend takes a time limit for each job, in whole seconds."""
        return self._client is not None and self._client.takes_limits

    def run(self, work: Work) -> Iterator[tuple[int, Batch, PackedBits]]:
        """Yield each batch with its place in the round and its bits, unless the cap stops it."""
        parts: dict[int, list[PackedBits]] = defaultdict(list)
        try:
            for job, reply in self._replies(work):
                for piece, bits in zip(job.pieces, job.checked(reply.bits), strict=True):
                    parts[piece.order].append(bits)
                    if sum(map(len, parts[piece.order])) == piece.whole.instances:
                        yield piece.order, piece.whole, np.concatenate(parts.pop(piece.order))
            self._meter.collect_bills()
        finally:
            while self._futures:
                self._futures.pop().cancel()

    def _replies(self, work: Work) -> Iterator[tuple[Job, Reply]]:
        """Yield each job with its reply. Only the jobs under way are held in memory."""
        headroom = self._headroom(work)
        if self._meter.cap < math.inf:
            self._hold_stored(work)
        limits = self._limits
        if limits is not None and work.job_shots is not None:
            limits = limits.within(max(work.job_shots, work.most_shots))
        if limits is not None and self._is_at_risk(work, headroom):
            part = max(math.ceil(work.bill.shots / PARTS_NEAR_CAP), work.most_shots)
            limits = limits.within(part)
            headroom = SAFE_HEADROOM
        started: deque[tuple[Job, Wait]] = deque()

        def finish(down_to: int) -> Iterator[tuple[Job, Reply]]:
            while len(started) > down_to:
                job, wait = started.popleft()
                reply = wait()
                if reply is not None:
                    yield job, reply

        for job, is_stored in self._jobs(work, limits):
            wait = self._start(job, work, headroom, is_stored)
            if wait is None and not work.closed:
                yield from finish(0)  # the jobs under way may leave time over
                wait = self._start(job, work, headroom, is_stored)
                if wait is None and not is_stored:
                    return
            self._next_job = job.number + 1
            if wait is not None:
                started.append((job, wait))
            yield from finish(self._ahead - 1)
        yield from finish(0)

    def _headroom(self, work: Work) -> float:
        """How many times its forecast a job may take.

        A limit is held until the bill is final, so a round leaves most of a large cap to the next.
        """
        meter, seconds = self._meter, work.bill.seconds * self._meter.slowdown
        if not seconds:
            return 1
        if not self._files.has_reply(self._next_job):
            meter.allows(SAFE_HEADROOM * seconds)  # waits for pending bills, if they leave less
        most = max(meter.left / seconds, 0)
        least = SAFE_HEADROOM if meter.has_pending_bills else AMPLE_HEADROOM
        return min(most, max(least, math.sqrt(most)))

    def _is_at_risk(self, work: Work, headroom: float) -> bool:
        """Whether the round is so long, and so near the cap, that it should go in smaller jobs.

        A service keeps no bits of a job that meets its limit. Of several, only the last would.
        """
        is_long = work.bill.seconds > LONG_ROUND * self._costs.tariff.per_job
        return self.takes_limits and is_long and headroom < SAFE_HEADROOM

    def _stored(self, work: Work) -> Iterator[Job]:
        jobs = self._files.stored(self._next_job)
        return itertools.takewhile(lambda job: job.round == work.number, jobs)

    def _hold_stored(self, work: Work) -> None:
        """Put on the meter what the stored jobs have used or may use, before any is sent again."""
        lost = []
        for job in self._stored(work):
            ticket = self._files.ticket(job.number)
            if self._counted_reply(job, work) is not None:
                continue
            queued = self._queued(job, work)
            if self._files.parts_of(job.number).has_jobs:
                self._meter.hold(job.number, self._meter.left)  # they were given all that was left
            elif queued is not None and ticket is not None:
                queued.hold(ticket)
            elif queued is not None and self.takes_limits:
                lost.append(queued)
        most = max(math.floor(self._meter.left), 1)
        for queued in lost:
            queued.recover(most)

    def _queued(self, job: Job, work: Work, headroom: float = 1) -> QueuedJob | None:
        if self._client is None:
            return None
        seconds = self._seconds(job, work)
        return QueuedJob(self._client, self._files, self._meter, job, seconds, headroom)

    def _counted_reply(self, job: Job, work: Work) -> Reply | None:
        """The job's stored bits, if it has any, with its bill put on the meter."""
        queued = self._queued(job, work)
        try:
            reply = self._files.reply(job.number)
        except PlpecError as error:
            if queued is None and not self.is_free:
                raise
            raise PlpecError(f"{error} Delete it to have that one job fetched again.") from error
        if reply is not None and queued is not None:
            queued.count(reply)
        elif reply is not None:
            self._meter.settle(job.number, reply.seconds)
        return reply

    def _check_never_run(self, job: Job) -> None:
        """Refuse to pay again for a job whose bits are lost, when there is no queue to ask."""
        ticket = self._files.ticket(job.number)
        if ticket is not None and ticket.done and ticket.id is not None:
            raise lost_bits(job.number, "only the backend can fetch it again")
        # Older folders have no ticket for such a job, but its bits came before the next one's.
        is_done = self._files.has_reply(job.number + 1) if ticket is None else ticket.done
        if is_done and not self.is_free:
            raise lost_bits(job.number, "the backend keeps no results")

    def _jobs(self, work: Work, limits: JobLimits | None) -> Iterator[tuple[Job, bool]]:
        """The round's stored jobs, then new ones for what they leave."""
        last = None
        for last in self._stored(work):
            yield last, True
        if work.closed:
            return
        pieces = _pieces_after(last, work)
        if limits is None:
            contents: Iterable[list[Piece]] = ([piece] for piece in pieces)
        else:
            contents = filled(pieces, self._costs, limits)
        for content in contents:
            yield Job(self._next_job, work.number, content), False

    def _start(self, job: Job, work: Work, headroom: float, is_stored: bool) -> Wait | None:
        """Start the job, or take it up from the folder. Return None if it is not run."""
        stored = self._counted_reply(job, work) if is_stored else None
        if stored is not None:
            return lambda: stored
        queued = self._queued(job, work, headroom)
        if queued is None:
            return self._start_without_queue(job, work, is_stored)
        return self._resume(queued, work) if is_stored else self._send(queued)

    def _start_without_queue(self, job: Job, work: Work, is_stored: bool) -> Wait | None:
        backend = self._backend
        if backend is None and not work.closed:
            raise PlpecError(f"The run lacks job {job.number}. Give the backend to finish it.")
        if is_stored:
            self._check_never_run(job)
        if backend is None:
            ticket = self._files.ticket(job.number)
            self._meter.settle(job.number, ticket.wasted if ticket else 0)
            return None
        seconds = self._seconds(job, work)
        if work.closed or not self._meter.allows(seconds):
            return None
        if not is_stored:
            self._files.write_job(job)
        finish = start_directly(backend, job, seconds, self._meter, self._executor, self._futures)

        def wait() -> Reply:
            reply = finish()
            self._files.write_reply(job.number, reply)
            if not self.is_free:
                self._files.write_ticket(job.number, Ticket(done=True))
            return reply

        return wait

    def _seconds(self, job: Job, work: Work) -> float:
        overhead = self._costs.tariff.per_job
        if self._limits is None:  # a fake device's batches share the jobs of the real one
            overhead *= work.bill.jobs / work.count
        return overhead + sum(
            self._costs.seconds_of(piece.instances, piece.whole.shots, piece.whole.circuit)
            for piece in job.pieces
        )

    def _send(self, queued: QueuedJob) -> Wait | None:
        if not queued.fits():
            return None
        self.under_way.append(queued)
        self._files.write_job(queued.job)
        queued.send()
        return partial(self._wait_for, queued)

    def _resume(self, queued: QueuedJob, work: Work) -> Wait | None:
        in_parts = partial(self._run_in_parts, queued.job, work)
        if self._files.parts_of(queued.job.number).has_jobs:
            return in_parts
        self.under_way.append(queued)
        if queued.resume(may_send=not work.closed):
            return partial(self._wait_for, queued)
        self.under_way.remove(queued)
        return in_parts if queued.is_too_long and not work.closed else None

    def _wait_for(self, queued: QueuedJob) -> Reply | None:
        reply = queued.wait()
        self.under_way.remove(queued)
        return reply

    def _run_in_parts(self, job: Job, work: Work) -> Reply | None:
        """Run a stored job that is too long as a round of its own, within what the cap leaves."""
        ticket = self._files.ticket(job.number) or Ticket()
        self._meter.settle(job.number, ticket.wasted)
        meter, files = Meter(self._meter.left), self._files.parts_of(job.number)
        runner = Runner(self._backend, files, self._costs, meter)
        runner.under_way = self.under_way
        bill = Bill(
            shots=sum(piece.load.executions for piece in job.pieces),
            seconds=self._seconds(job, work),
        )
        parts = replace(work, batches=job.batches, count=len(job.pieces), bill=bill)
        try:
            bits = [bits for _, _, bits in runner.run(parts)]
        finally:
            self._meter.settle(job.number, ticket.wasted + meter.committed)
            self._files.anything_sent |= files.anything_sent
        if len(bits) < len(job.pieces):
            return None
        reply = Reply(bits, ticket.wasted + meter.committed, ticket.pending)
        self._files.write_reply(job.number, reply)
        return reply


def run_alone(backend: Backend, batch: Batch) -> PackedBits:
    """Run one batch outside any call, so that nothing is stored or capped."""
    files = JobFiles(Folder(), uuid.uuid4().hex)
    runner = Runner(backend, files, Costs.of(backend, [batch.circuit]), Meter())
    ((_, _, bits),) = runner.run(Work(0, [batch], 1, Bill()))
    return bits


def _pieces_after(last: Job | None, work: Work) -> Iterator[Piece]:
    done = 0
    if last is not None:
        rest = last.pieces[-1].rest()
        done = rest.order + 1
        if rest.instances:
            yield rest
    if done < work.count:
        # The stored batches are drawn again and dropped, so that the rest get the same numbers.
        for order, batch in itertools.islice(enumerate(work.batches), done, None):
            yield Piece(order, batch, 0, batch.instances)
