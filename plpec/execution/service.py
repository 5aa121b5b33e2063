"""A queue that bills for its time, and whose jobs can be stopped."""

import abc
import math
from collections.abc import Sequence
from datetime import datetime

from plpec.errors import PlpecError
from plpec.execution.backend import QueuedBackend
from plpec.execution.batch import Batch


class JobStopped(PlpecError):
    """Raised by `fetch` for a job that was cancelled or met a time limit. It is not sent again.

    Attributes:
        over_time: Whether it met a time limit.
    """

    def __init__(self, message: str, over_time: bool = False) -> None:
        super().__init__(message)
        self.over_time = over_time


class Service(QueuedBackend):
    """A `QueuedBackend` that takes a time limit for each job, reports its use, and can cancel it.

    Write `submit_within` in place of `submit`.

    Attributes:
        takes_time_limits: False if the service cannot stop a job on time. `seconds` is then None,
            and `max_seconds` caps the jobs' forecast time.
        dollars_left: What it may still spend, by the prices in its `Tariff`. A new call or a round
            that is forecast to cost more is refused. The backend itself must refuse a job that
            would.

    >>> issubclass(Service, QueuedBackend)
    True
    """

    takes_time_limits: bool = True
    dollars_left: float = math.inf

    @abc.abstractmethod
    def submit_within(self, batches: Sequence[Batch], tag: str, seconds: int | None) -> str:
        """As `submit`. The service is to stop the job once it has used so many `seconds`."""

    def submit(self, batches: Sequence[Batch], tag: str) -> str:
        return self.submit_within(batches, tag, None)

    def count_spent(self, tag: str, dollars: float) -> None:
        """Take a resumed run's earlier job from `dollars_left`, unless it is already counted."""

    def usage(self, job: str) -> float | None:
        """The seconds billed for a job that has ended in any way, or None if that is not known."""
        return None

    def ran_between(self, job: str) -> tuple[datetime, datetime] | None:
        """When a job that gave bits started and finished running, or None if that is not known."""
        return None

    @abc.abstractmethod
    def cancel(self, job: str) -> None:
        """Take a job off the queue. One that has ended is left alone."""
