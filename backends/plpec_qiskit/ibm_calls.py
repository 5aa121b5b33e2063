"""Calls to IBM's service: what its errors mean, its rate limit, and waiting for a job."""

import contextlib
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from qiskit.exceptions import QiskitError
from qiskit_ibm_runtime import exceptions

from plpec import JobFailed, PlpecError
from plpec.extend import JobStopped

T = TypeVar("T")

JOBS_PER_MINUTE = 5  # that one user may create
_MINUTE = 60
_RATE_LIMIT_PAUSES = 10  # of a minute each; a 429 that outlasts them counts as an outage
_POLL_SECONDS = 1
_SHORTEST_POLL_SECONDS = 0.1  # the least that the SDK allows itself
_FINAL_STATES = ("DONE", "ERROR", "CANCELLED")

_NO_REPLY, _TIMED_OUT, _TOO_MANY_REQUESTS, _FIRST_SERVER_ERROR = -1, 408, 429, 500

# The error codes for a fault in the job: it is invalid for the device, or it or its result is
# too large. Any other failure may be transient.
_RECURRING_CODES = {1001, 1002, 1003, 1005, 1109, 1517, 1520, 5302, 6073, 8043}


class Refused(PlpecError):
    """The service turned a request down, and would do so again."""


class NotFound(Refused):
    """The service does not show this job. It may have run all the same, under another account."""


class RateLimited(ConnectionError):
    """The service turned a request down for now, and did nothing."""


@contextlib.contextmanager
def translated() -> Iterator[None]:
    """Translate the SDK's errors into a stopped or failed job, a transient fault or a refusal."""
    try:
        yield
    except exceptions.RuntimeJobMaxTimeoutError as error:
        raise JobStopped("It met its time limit.", over_time=True) from error
    except exceptions.RuntimeInvalidStateError as error:
        raise JobStopped("It was cancelled.") from error
    except exceptions.RuntimeJobNotFound as error:
        raise NotFound(
            "IBM's service does not know a job that it took, so that job is not sent again. Use "
            "the account and instance that sent it."
        ) from error
    except exceptions.RuntimeJobFailureError as error:
        code = re.search(r"Error code:? (\d+)", error.message)
        if code and int(code[1]) in _RECURRING_CODES:
            raise Refused(
                f"A job failed as it would again, so it is not sent again: {error.message} Look "
                "the code up in IBM's error code registry."
            ) from error
        raise JobFailed(error.message) from error
    except (OSError, exceptions.RuntimeJobTimeoutError) as error:
        raise ConnectionError from error
    except QiskitError as error:
        status = _http_status(error)
        if status == _TOO_MANY_REQUESTS:
            raise RateLimited from error
        if status in (_NO_REPLY, _TIMED_OUT) or status >= _FIRST_SERVER_ERROR:
            raise ConnectionError from error
        raise Refused(
            f"IBM's service refused the request: {error.message} Check the account."
        ) from error


def _http_status(error: BaseException) -> int:
    """The HTTP status, or 0. The SDK wraps HTTP errors `from None`, leaving them as context."""
    return int(getattr(error, "status_code", 0) or getattr(error.__context__, "status_code", 0))


def ask(request: Callable[[], T], pause: bool) -> T:
    """Make a request, with its errors translated, and wait out the rate limit."""
    for _ in range(_RATE_LIMIT_PAUSES):
        with contextlib.suppress(RateLimited), translated():
            return request()
        if pause:
            time.sleep(_MINUTE)
    with translated():
        return request()


class Pace:
    """Keeps the creation of jobs within the service's rate limit."""

    def __init__(self) -> None:
        self._created: deque[float] = deque(maxlen=JOBS_PER_MINUTE)

    @contextlib.contextmanager
    def turn(self, pause: bool) -> Iterator[None]:
        if pause and len(self._created) == JOBS_PER_MINUTE:
            time.sleep(max(0, self._created[0] + _MINUTE - time.monotonic()))
        try:
            yield
        finally:  # a job whose reply was lost counts too
            self._created.append(time.monotonic())


def result_of(job: Any, retries: int, retry_seconds: float) -> Any:
    """Wait for a job, through any number of faults with at most `retries` of them in a row.

    The SDK's own wait ends at the first failed poll, and does not tell whether any went well.
    """
    pause = retry_seconds > 0

    def has_ended() -> bool:
        return not hasattr(job, "status") or ask(job.status, pause) in _FINAL_STATES

    def patiently(call: Callable[[], T]) -> T:
        for attempt in range(retries):
            with contextlib.suppress(ConnectionError):
                return call()
            time.sleep(retry_seconds * 2**attempt)
        return call()

    ended = has_ended()  # until the service has answered once, the runner counts the faults
    while not ended:
        time.sleep(_POLL_SECONDS if pause else _SHORTEST_POLL_SECONDS)
        ended = patiently(has_ended)
    return patiently(lambda: ask(job.result, pause))
