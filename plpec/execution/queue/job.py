"""One job on a queue. Its tag is stored before it is sent, so it is never bought twice.

If job-N.json is damaged or missing, the job is looked up by its tag, and its bill counts before
anything is sent. If bits-N.json is missing, the job is fetched again, or the call refused. A stored
job that is forecast to exceed the time limit is sent in parts. If the service cannot find a job
that it accepted, the call stops: it must be repeated with the account that sent the job.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from plpec.errors import PlpecError
from plpec.execution.backend import JobFailed
from plpec.execution.costs import SAFE_HEADROOM
from plpec.execution.jobs import Job
from plpec.execution.meter import Meter, PendingBill
from plpec.execution.queue.client import Client
from plpec.execution.service import JobStopped
from plpec.execution.store.job_files import (
    JobFiles,
    Reply,
    Ticket,
    lost_bits,
    times_on_receipt,
    timestamp,
)


class QueuedJob:
    """Takes one job through its attempts, and keeps its ticket and the meter up to date.

    `seconds` is its forecast. Its time limit may be `headroom` times that.
    """

    def __init__(
        self,
        client: Client,
        files: JobFiles,
        meter: Meter,
        job: Job,
        seconds: float,
        headroom: float,
    ) -> None:
        self._client, self._files, self._meter, self.job = client, files, meter, job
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
    def is_too_long(self) -> bool:
        """Whether it is forecast to pass the time limit, as one filled under a longer limit may."""
        return self._forecast > self._client.backend.max_job_seconds

    @property
    def _tag(self) -> str:
        return self._files.tag(self.job.number, self._ticket.attempt)

    @property
    def _seconds(self) -> float:
        return self._forecast * self._meter.slowdown

    @property
    def _needs(self) -> float:
        """The seconds to allow. A job that has met a time limit needs a much longer one."""
        return max(self._seconds, SAFE_HEADROOM * self._ticket.overran)

    def fits(self) -> bool:
        """Whether the cap leaves time for the job, in whole seconds if it gets a time limit."""
        seconds = math.ceil(self._needs) if self._client.takes_limits else self._needs
        return self._meter.allows(seconds)

    def count(self, reply: Reply) -> None:
        """Put the job's bill on the meter."""
        pending, ticket = reply.pending, None
        if pending is None and self._client.reports_usage:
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
        """Wait for a job whose ticket is lost. Its unknown time limit counts as `most` seconds."""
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
            self._ticket = replace(self._ticket, id=self._client.find(self._tag))
        if self._ticket.id is not None and not self._ticket.stopped:
            self.hold(self._ticket)
            return True
        return not self.is_too_long and self._send_again()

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
        """Rebuild a lost ticket from the last attempt that the service knows."""
        ticket = Ticket()
        attempt = 0
        while True:
            found = self._client.find(self._files.tag(self.job.number, attempt))
            if found is None:
                return ticket
            if ticket.id is not None:
                ticket = self._billed(ticket, otherwise=self._seconds)
            ticket = replace(ticket, attempt=attempt, id=found, limit=limit)
            attempt += 1

    def send(self) -> None:
        limit = self._limit()
        self._meter.hold(self.job.number, limit or self._seconds)
        self._write(replace(self._ticket, limit=limit, sent=timestamp()))
        self._write(replace(self._ticket, id=self._client.submit(self.job, self._tag, limit)))

    def _limit(self) -> int | None:
        """The job's time limit, such that the jobs under way cannot together pass the cap."""
        if not self._client.takes_limits or self._meter.cap == math.inf:
            return None
        share = min(self._needs * self._headroom, self._meter.left)
        return max(math.floor(share), math.ceil(self._needs))

    def _check_length(self) -> None:
        longest, overran = self._client.backend.max_job_seconds, self._ticket.overran
        if self.is_too_long:
            raise PlpecError(f"Job {self.job.number} is too long. Resuming sends it in parts.")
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
                if failures > self._client.backend.retries:
                    raise PlpecError(f"Job {self.name} failed again: {error}") from error
            if not self._send_again():
                return None

    def _fetch(self) -> Reply:
        try:
            bits = self._client.fetch(self.name)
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
        times = times_on_receipt(self._ticket.sent, self._client.ran_between(self.name))
        reply = Reply(bits, total.wasted, total.pending, times)
        self.count(reply)
        self._files.write_reply(self.job.number, reply)
        self._write(replace(self._ticket, done=True))
        return reply

    def _gone(self) -> PlpecError:
        reason = f"{self._client.backend.name} no longer gives {self.name}"
        return lost_bits(self.job.number, reason)

    def _stop(self, at_limit: bool) -> bool:
        """Note an attempt that ended without bits, and say whether it met the cap's limit.

        Unless the service says less, it is paid for.
        """
        before, limit = self._ticket, self._ticket.limit
        longest = min(limit or math.inf, self._client.backend.max_job_seconds)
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
        used = self._client.usage(ticket.id)
        if used is not None:
            return replace(ticket, wasted=ticket.wasted + used)
        pending = ticket.pending
        if ticket.limit is not None or self._client.reports_usage:
            pending += (PendingBill(ticket.id, otherwise, ticket.limit or otherwise),)
        return replace(ticket, wasted=ticket.wasted + otherwise, pending=pending)

    def _settle(self, seconds: float, pending: Iterable[PendingBill]) -> None:
        self._meter.settle(self.job.number, seconds)
        for bill in pending:
            # Not a method, which would keep the job's batches in memory.
            ask = partial(_final_bill, self._client, self._files, self.job.number, bill)
            self._meter.expect(bill, ask)

    def cancel(self) -> bool:
        """Try to cancel the job, and return whether it is now off the queue."""
        if self._ticket.stopped:
            return True
        try:
            job = self._client.cancel(self._ticket.id, self._tag)
        except (ConnectionError, TimeoutError, PlpecError):
            return False
        # It may have finished first, so a resumed run asks, and sends it again only if not.
        self._write(replace(self._ticket, id=job, cancelled=True))
        return True


def _final_bill(
    client: Client, files: JobFiles, job: int, bill: PendingBill, wait: bool
) -> float | None:
    seconds = client.usage(bill.id, wait)
    if seconds is not None:
        files.write_bill(job, bill, seconds)
    return seconds
