"""One job on a queue. Its tag is stored before it is sent, so it is never bought twice."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from plpec.errors import PlpecError
from plpec.execution.backend import JobFailed, QueuedBackend
from plpec.execution.costs import SAFE_HEADROOM
from plpec.execution.jobs import Job
from plpec.execution.meter import Meter, PendingBill
from plpec.execution.service import JobStopped, Service
from plpec.execution.store.job_files import JobFiles, Reply, Ticket, lost_bits

T = TypeVar("T")

LONG_CALL = (
    60  # seconds; a call that fails only after so long was working, and ends a row of faults
)
MOST_FAULTS = 200  # in one call, however far apart: a dead connection also takes long to fail
BILL_PAUSES = 6  # each twice the last, from retry_seconds: five minutes in all by default


class TooLong(PlpecError):
    """A stored job is forecast to pass the time limit, as one filled under a longer limit may."""


class QueuedJob:
    """`seconds` is its forecast, and `headroom` how many times that the cap can spare for it."""

    def __init__(
        self,
        backend: QueuedBackend,
        files: JobFiles,
        meter: Meter,
        job: Job,
        seconds: float,
        headroom: float,
    ) -> None:
        self._backend, self._files, self._meter, self.job = backend, files, meter, job
        self._forecast, self._headroom = seconds, headroom
        self._ticket = Ticket()
        self._may_send = True

    @property
    def name(self) -> str:
        return self._ticket.id or self._tag

    @property
    def has_stopped(self) -> bool:
        return self._ticket.stopped

    @property
    def _tag(self) -> str:
        return self._files.tag(self.job.number, self._ticket.attempt)

    @property
    def _seconds(self) -> float:
        return self._forecast * self._meter.slowdown

    @property
    def _needs(self) -> float:
        """A job that has met a limit is only worth sending with a much longer one."""
        return max(self._seconds, SAFE_HEADROOM * self._ticket.overran)

    def fits(self) -> bool:
        """A service takes its limit in whole seconds."""
        is_limited = isinstance(self._backend, Service)
        return self._meter.allows(math.ceil(self._needs) if is_limited else self._needs)

    def count(self, reply: Reply) -> None:
        """Put the job's bill on the meter."""
        pending, ticket = reply.pending, None
        if pending is None and _reports_usage(self._backend):
            ticket = self._files.ticket(self.job.number)
        if ticket is not None and ticket.id and ticket.limit:  # it may have stored a forecast
            pending = (PendingBill(ticket.id, reply.seconds - ticket.wasted, ticket.limit),)
        self._settle(reply.seconds, pending or ())

    def hold(self, ticket: Ticket) -> None:
        """Put on the meter what the stored ticket has used and may yet use."""
        self._settle(ticket.wasted, ticket.pending)
        self._meter.allow_for(SAFE_HEADROOM * ticket.overran, self._forecast)
        if not ticket.stopped:
            self._meter.hold(self.job.number, ticket.limit or self._seconds)

    def recover(self, most: int) -> None:
        """A lost ticket's limit is unknown, if at `most` so many seconds. So its job ends first."""
        ticket = self._last_found(most)
        if ticket.id is not None:
            self._write(ticket)
            self.hold(ticket)
            self._may_send = False
            self.wait()

    def resume(self, may_send: bool) -> bool:
        """Take up a job that an earlier call stored. False if it is neither there nor sent."""
        self._may_send = may_send
        self._ticket = self._files.ticket(self.job.number) or self._last_found(None)
        self._settle(self._ticket.wasted, self._ticket.pending)
        if self._ticket.id is None and not self._ticket.stopped:
            found = self._patiently(lambda: self._backend.find(self._tag))
            self._ticket = replace(self._ticket, id=found)
        if self._ticket.id is not None and not self._ticket.stopped:
            self.hold(self._ticket)
            return True
        return self._send_again()

    def _send_again(self) -> bool:
        if not self._may_send:
            return False
        self._check_length()
        if not self.fits():
            return False
        old = self._ticket
        if old.stopped:
            self._ticket = Ticket(
                old.attempt + 1, wasted=old.wasted, overran=old.overran, pending=old.pending
            )
        self.send()
        return True

    def _last_found(self, limit: int | None) -> Ticket:
        """For a lost ticket: the last attempt that the service knows. Those before it failed."""
        ticket = Ticket()
        attempt = 0
        while True:
            tag = self._files.tag(self.job.number, attempt)
            found = self._patiently(lambda tag=tag: self._backend.find(tag))  # type: ignore[misc]
            if found is None:
                return ticket
            if ticket.id is not None:
                ticket = self._billed(ticket, otherwise=self._seconds)
            ticket = replace(ticket, attempt=attempt, id=found, limit=limit)
            attempt += 1

    def send(self) -> None:
        backend, limit = self._backend, self._limit()
        self._meter.hold(self.job.number, limit or self._seconds)
        self._write(replace(self._ticket, limit=limit))
        maybe_sent = False

        def submit() -> str:
            nonlocal maybe_sent
            found = backend.find(self._tag) if maybe_sent else None
            maybe_sent = True  # should the reply be lost
            if found:
                return found
            if isinstance(backend, Service):
                return backend.submit_within(self.job.batches, self._tag, limit)
            return backend.submit(self.job.batches, self._tag)

        self._write(replace(self._ticket, id=self._patiently(submit)))

    def _limit(self) -> int | None:
        """The jobs under way share what is left, so that together they cannot pass the cap."""
        if not isinstance(self._backend, Service) or self._meter.cap == math.inf:
            return None
        share = min(self._needs * self._headroom, self._meter.left)
        return max(math.floor(share), math.ceil(self._needs))

    def _check_length(self) -> None:
        longest, overran = self._backend.max_job_seconds, self._ticket.overran
        if self._forecast > longest:
            raise TooLong(f"Job {self.job.number} is too long. Resuming sends it in parts.")
        if overran > longest - 1:
            raise PlpecError(
                f"Job {self.job.number} needs over {overran:.0f} s, and would be stopped at "
                f"{longest:g} s and billed, so it is not sent. Raise that time limit, if it is "
                "your own; read_run gives the other jobs' bits."
            )

    def _write(self, ticket: Ticket) -> None:
        self._ticket = ticket
        self._files.write_ticket(self.job.number, ticket)

    def wait(self) -> Reply | None:
        """The bits, once they are stored. None if the cap leaves no time to finish the job."""
        failures = 0
        while True:
            try:
                return self._fetch()
            except JobStopped as error:
                met_our_limit = self._stop(at_limit=error.over_time)
                if self._may_send and not (met_our_limit or self._ticket.cancelled):
                    raise PlpecError(
                        f"Job {self.name} was stopped, and is not sent again unasked: {error}"
                    ) from error
            except JobFailed as error:
                self._stop(at_limit=False)
                failures += 1
                if failures > self._backend.retries:
                    raise PlpecError(f"Job {self.name} failed again: {error}") from error
            if not self._send_again():
                return None

    def _fetch(self) -> Reply:
        try:
            bits = self._patiently(lambda: self._backend.fetch(self.name))
        except (JobFailed, JobStopped) as error:
            if self._ticket.done:
                raise self._gone() from error
            raise
        try:
            bits = self.job.checked(bits)
        except PlpecError as error:
            if self._ticket.done:
                raise self._gone() from error
            raise PlpecError(f"Job {self.name}: {error} Resuming fetches it again.") from error
        total = self._billed(self._ticket, otherwise=self._seconds)
        reply = Reply(bits, total.wasted, total.pending)
        self.count(reply)
        self._files.write_reply(self.job.number, reply)
        self._write(replace(self._ticket, done=True))
        return reply

    def _gone(self) -> PlpecError:
        return lost_bits(self.job.number, f"{self._backend.name} no longer gives {self.name}")

    def _stop(self, at_limit: bool) -> bool:
        """Note an attempt that ended without bits, and say whether it met the cap's limit.

        Unless the service says less, it is paid for.
        """
        before, limit = self._ticket, self._ticket.limit
        longest = min(limit or math.inf, self._backend.max_job_seconds)
        is_known = at_limit and limit is not None
        ticket = self._billed(before, otherwise=longest if is_known else self._seconds)
        used = ticket.wasted - before.wasted
        has_overrun = at_limit and used > longest - 1
        self._settle(ticket.wasted, ticket.pending)
        self._write(replace(ticket, stopped=True, overran=used if has_overrun else before.overran))
        self._meter.allow_for(SAFE_HEADROOM * self._ticket.overran, self._forecast)
        return has_overrun and longest == limit

    def _billed(self, ticket: Ticket, otherwise: float) -> Ticket:
        """The ticket with its attempt's bill added to the earlier ones."""
        assert ticket.id is not None
        used = _usage(self._backend, ticket.id)
        if used is not None:
            return replace(ticket, wasted=ticket.wasted + used)
        pending = ticket.pending
        if ticket.limit is not None or _reports_usage(self._backend):
            pending += (PendingBill(ticket.id, otherwise, ticket.limit or otherwise),)
        return replace(ticket, wasted=ticket.wasted + otherwise, pending=pending)

    def _settle(self, seconds: float, pending: Iterable[PendingBill]) -> None:
        self._meter.settle(self.job.number, seconds)
        for bill in pending:
            # Not a method, which would keep the job's batches in memory.
            ask = partial(_final_bill, self._backend, self._files, self.job.number, bill)
            self._meter.expect(bill, ask)

    def cancel(self) -> bool:
        """Whether the job is now off the queue."""
        if self._ticket.stopped:
            return True
        if not isinstance(self._backend, Service):
            return False
        try:
            job = self._ticket.id or self._backend.find(self._tag)
            if job is not None:
                self._backend.cancel(job)
        except (ConnectionError, TimeoutError, PlpecError):
            return False
        # It may have finished first, so a resumed run asks, and sends it again only if not.
        self._write(replace(self._ticket, id=job, cancelled=True))
        return True

    def _patiently(self, call: Callable[[], T]) -> T:
        faults = 0  # in a row
        total = 0
        while True:
            start = time.monotonic()
            try:
                return call()
            except (ConnectionError, TimeoutError) as error:
                if time.monotonic() - start > LONG_CALL:
                    faults = 0
                if faults >= self._backend.retries or total >= MOST_FAULTS:
                    # The service's own words may quote a request, so only their kind is repeated.
                    cause = type(error).__name__
                    raise PlpecError(f"{self._backend.name} does not answer ({cause}).") from error
            time.sleep(self._backend.retry_seconds * 2**faults)
            faults += 1
            total += 1


def _reports_usage(backend: QueuedBackend) -> bool:
    return (
        isinstance(backend, Service)
        and getattr(backend.usage, "__func__", None) is not Service.usage
    )


def _usage(backend: QueuedBackend, job: str) -> float | None:
    try:
        return backend.usage(job) if isinstance(backend, Service) else None
    except (ConnectionError, TimeoutError, PlpecError):
        return None


def _final_bill(
    backend: QueuedBackend, files: JobFiles, job: int, bill: PendingBill, wait: bool
) -> float | None:
    seconds = _usage(backend, bill.id)
    for pause in range(BILL_PAUSES if wait and _reports_usage(backend) else 0):
        if seconds is None:
            time.sleep(backend.retry_seconds * 2**pause)
            seconds = _usage(backend, bill.id)
    if seconds is not None:
        files.write_bill(job, bill, seconds)
    return seconds
