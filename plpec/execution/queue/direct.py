"""Running a job on a backend that has no queue, in this process or on an executor."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.batch import Batch
from plpec.execution.jobs import Job, checked_reply
from plpec.execution.meter import Meter
from plpec.execution.store.job_files import Reply, times_on_receipt, timestamp
from plpec.ir.circuit import bits_per_shot

OUTCOMES_AT_ONCE = 500_000  # instances × shots × qubits
USUAL_SHOTS = 1 << 14  # a batch with no more than this is never split by shots


def start_directly(
    backend: Backend,
    job: Job,
    seconds: float,
    meter: Meter,
    executor: Executor | None,
    futures: "set[Future[PackedBits]]",
) -> Callable[[], Reply]:
    """Start a job of one batch, forecast at `seconds`, and return a function that waits for it.

    Its future, if it has one, is in `futures` until then, so that the caller can cancel it.
    """
    (batch,) = job.batches
    meter.hold(job.number, seconds)
    sent = timestamp()

    def reply(bits: PackedBits, attempts: int = 1) -> Reply:
        checked = job.checked([bits])
        meter.settle(job.number, attempts * seconds)
        return Reply(checked, attempts * seconds, times=times_on_receipt(sent))

    if executor is None:
        return lambda: reply(_run_in_parts(backend, batch))
    future = executor.submit(_run_in_parts, backend, batch)
    futures.add(future)

    def wait() -> Reply:
        is_repeated = _is_lost(future) and meter.allows(seconds)
        futures.discard(future)
        if is_repeated:
            return reply(executor.submit(_run_in_parts, backend, batch).result(), attempts=2)
        return reply(future.result())

    return wait


def _is_lost(future: "Future[PackedBits]") -> bool:
    """Dask fails a future, with an arbitrary error, if its worker dies just as it finishes."""
    error = future.exception()
    return error is not None and not isinstance(error, PlpecError)


def _run_in_parts(backend: Backend, batch: Batch) -> PackedBits:
    """A simulator needs many bytes for each outcome, so very many shots are asked for in parts."""
    most = max(1, OUTCOMES_AT_ONCE // (batch.instances * bits_per_shot(batch.circuit)))
    if batch.shots <= max(most, USUAL_SHOTS):
        return backend.run(batch)
    rng, parts = np.random.default_rng(batch.seed), []
    for done in range(0, batch.shots, most):
        part = replace(batch, shots=min(most, batch.shots - done), seed=int(rng.integers(2**31)))
        parts += checked_reply([part], [backend.run(part)])
    return np.concatenate(parts, axis=1)
