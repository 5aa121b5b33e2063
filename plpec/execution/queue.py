"""One job on a queue. Its tag is stored before it is sent, so it is never bought twice."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from plpec.errors import PlpecError
from plpec.execution.backend import JobFailed, QueuedBackend
from plpec.execution.job_files import JobFiles, Reply, Ticket
from plpec.execution.jobs import Job
from plpec.execution.meter import Meter
from plpec.execution.service import JobStopped, Service

T = TypeVar("T")

LONG_CALL = (
    60  # seconds; a call that fails only after so long was working, and ends a row of faults
)
MOST_FAULTS = 200  # in one call, however far apart: a dead connection also takes long to fail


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
        self._seconds, self._headroom = seconds, headroom
        self._ticket = Ticket()

    @property
    def name(self) -> str:
        return self._ticket.id or self._tag

    @property
    def has_stopped(self) -> bool:
        return self._ticket.stopped

    @property
    def _tag(self) -> str:
        return self._files.tag(self.job.number, self._ticket.attempt)

    def fits(self) -> bool:
        """A service takes its limit in whole seconds."""
        is_limited = isinstance(self._backend, Service)
        return self._meter.allows(math.ceil(self._seconds) if is_limited else self._seconds)

    def resume(self, may_send: bool) -> bool:
        """Take up a job that an earlier call stored. False if it is neither there nor sent."""
        ticket = self._files.ticket(self.job.number)
        self._ticket = ticket or self._last_found()
        self._meter.settle(self.job.number, self._ticket.wasted)
        if self._ticket.id is None and not self._ticket.stopped:
            found = self._patiently(lambda: self._backend.find(self._tag))
            self._ticket = replace(self._ticket, id=found)
        if self._ticket.id is not None and not self._ticket.stopped:
            self._meter.hold(self.job.number, self._ticket.limit or self._seconds)
            return True
        if not (may_send and self.fits()):
            return False
        if self._ticket.stopped:
            self._ticket = Ticket(self._ticket.attempt + 1, wasted=self._ticket.wasted)
        self.send()
        return True

    def _last_found(self) -> Ticket:
        """For a lost ticket: the last attempt that the service knows. Those before it failed."""
        ticket = Ticket()
        attempt = 0
        while True:
            tag = self._files.tag(self.job.number, attempt)
            found = self._patiently(lambda tag=tag: self._backend.find(tag))  # type: ignore[misc]
            if found is None:
                return ticket
            ticket = Ticket(attempt, found, wasted=attempt * self._seconds)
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
        share = min(self._seconds * self._headroom, self._meter.left)
        return max(math.floor(share), math.ceil(self._seconds))

    def _write(self, ticket: Ticket) -> None:
        self._ticket = ticket
        self._files.write_ticket(self.job.number, ticket)

    def wait(self) -> Reply | None:
        """None if the cap leaves no time to finish the job."""
        failures = 0
        while True:
            try:
                return self._fetch()
            except JobStopped as error:
                used = self._stop(at_limit=error.over_time)
                limit = self._ticket.limit
                if error.over_time and limit is not None and used > limit - 1:
                    return None  # it was the cap's limit, not one that the user set
                if not self._ticket.cancelled:
                    raise PlpecError(
                        f"Job {self.name} was stopped, and is not sent again unasked: {error}"
                    ) from error
            except JobFailed as error:
                self._stop(at_limit=False)
                failures += 1
                if failures > self._backend.retries:
                    raise PlpecError(f"Job {self.name} failed again: {error}") from error
            if not self.fits():
                return None
            self._ticket = Ticket(self._ticket.attempt + 1, wasted=self._ticket.wasted)
            self.send()

    def _fetch(self) -> Reply:
        bits = self._patiently(lambda: self._backend.fetch(self.name))
        try:
            bits = self.job.checked(bits)
        except PlpecError as error:
            raise PlpecError(
                f"Job {self.name}: {error} It is fetched again on resuming; to have it sent again, "
                f'set "stopped" to true in job-{self.job.number:06}.json.'
            ) from error
        used = self._used(otherwise=self._seconds)
        self._meter.settle(self.job.number, used)
        return Reply(bits, self._ticket.wasted + used)

    def _stop(self, at_limit: bool) -> float:
        """Note an attempt that ended without bits. Unless the service says less, it is paid for."""
        limit = self._ticket.limit
        used = self._used(otherwise=limit if at_limit and limit else self._seconds)
        self._meter.settle(self.job.number, used)
        self._write(replace(self._ticket, wasted=self._ticket.wasted + used, stopped=True))
        return used

    def _used(self, otherwise: float) -> float:
        if not isinstance(self._backend, Service):
            return otherwise
        try:
            used = self._backend.usage(self.name)
        except (ConnectionError, TimeoutError, PlpecError):
            return otherwise
        return otherwise if used is None else used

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
