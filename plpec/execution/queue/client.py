"""The calls to a queue, with their retries. Any `QueuedBackend` looks like a `Service` here."""

import time
from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.backend import Backend, QueuedBackend
from plpec.execution.jobs import Job
from plpec.execution.service import Service

T = TypeVar("T")

LONG_CALL = 60  # seconds; a call that fails only after so long was working, so the count restarts
MOST_FAULTS = 200  # in one call, however far apart: a dead connection also takes long to fail
BILL_PAUSES = 6  # each twice the last, from retry_seconds: five minutes in all by default


class Client:
    """A queue that is no `Service` takes no time limit, reports no usage and cancels nothing."""

    def __init__(self, backend: QueuedBackend) -> None:
        self.backend = backend
        self._service = backend if isinstance(backend, Service) else None

    @classmethod
    def of(cls, backend: Backend | None) -> "Client | None":
        """The client for the backend's queue, or None if it has no queue."""
        return cls(backend) if isinstance(backend, QueuedBackend) else None

    @property
    def takes_limits(self) -> bool:
        """Whether a job can be given a time limit, which is in whole seconds."""
        return self._service is not None and self._service.takes_time_limits

    @property
    def reports_usage(self) -> bool:
        service = self._service
        return service is not None and getattr(service.usage, "__func__", None) is not Service.usage

    def find(self, tag: str) -> str | None:
        return self._with_retries(lambda: self.backend.find(tag))

    def fetch(self, job_id: str) -> list[PackedBits]:
        return self._with_retries(lambda: self.backend.fetch(job_id))

    def submit(self, job: Job, tag: str, limit: int | None) -> str:
        """Return the job's id. A retry looks for the tag first, in case only the reply was lost."""
        maybe_sent = False

        def attempt() -> str:
            nonlocal maybe_sent
            found = self.backend.find(tag) if maybe_sent else None
            maybe_sent = True
            if found:
                return found
            if self._service is None:
                return self.backend.submit(job.batches, tag)
            return self._service.submit_within(job.batches, tag, limit)

        return self._with_retries(attempt)

    def cancel(self, job_id: str | None, tag: str) -> str | None:
        """Cancel a job and return its id, or None if it never arrived. Nothing is retried."""
        if self._service is None:
            raise PlpecError(f"{self.backend.name} cannot cancel a job.")
        job_id = job_id or self._service.find(tag)
        if job_id is not None:
            self._service.cancel(job_id)
        return job_id

    def usage(self, job_id: str, wait: bool = False) -> float | None:
        """The seconds billed for a job, or None if they are not known, even after a `wait`."""
        seconds = self._usage_now(job_id)
        for pause in range(BILL_PAUSES if wait and self.reports_usage else 0):
            if seconds is None:
                time.sleep(self.backend.retry_seconds * 2**pause)
                seconds = self._usage_now(job_id)
        return seconds

    def ran_between(self, job_id: str) -> tuple[datetime, datetime] | None:
        """When a job ran, if the service says so at once. Its bits are not held up for this."""
        try:
            return None if self._service is None else self._service.ran_between(job_id)
        except (ConnectionError, TimeoutError, PlpecError):
            return None

    def _usage_now(self, job_id: str) -> float | None:
        try:
            return None if self._service is None else self._service.usage(job_id)
        except (ConnectionError, TimeoutError, PlpecError):
            return None

    def _with_retries(self, call: Callable[[], T]) -> T:
        faults = 0  # in a row
        total = 0
        while True:
            start = time.monotonic()
            try:
                return call()
            except (ConnectionError, TimeoutError) as error:
                if time.monotonic() - start > LONG_CALL:
                    faults = 0
                if faults >= self.backend.retries or total >= MOST_FAULTS:
                    # The service's own words may quote a request, so only their kind is repeated.
                    cause = type(error).__name__
                    raise PlpecError(f"{self.backend.name} does not answer ({cause}).") from error
            time.sleep(self.backend.retry_seconds * 2**faults)
            faults += 1
            total += 1
