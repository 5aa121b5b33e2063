"""Runs batches in order: splits them into jobs, works ahead, retries, and stores."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from plpec.arrays import Floats, PackedBits
from plpec.errors import PlpecError
from plpec.execution.backend import Backend, JobFailed, QueuedBackend
from plpec.execution.batch import Batch
from plpec.execution.store import Store

T = TypeVar("T")
B = TypeVar("B", bound=Batch)
Job = list[Batch]
Wait = Callable[[], list[PackedBits]]

BYTES_PER_ANGLE = 10
TEMPLATE_COST = 16  # a parametrised template weighs at most this many instances
EXECUTOR_WINDOW = 64
OUTCOMES_AT_ONCE = 500_000  # instances × shots × qubits; Stim is slow at powers of two
USUAL_SHOTS = 1 << 14  # a batch with no more than this is never split by shots


class Runner:
    """With no backend, it replays what the store holds."""

    def __init__(
        self, backend: Backend | None, store: Store, executor: Executor | None = None
    ) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise PlpecError(
                "executor must be a concurrent.futures.Executor; Dask's is client.get_executor()."
            )
        self._backend, self._store, self._executor = backend, store, executor
        queued = backend if isinstance(backend, QueuedBackend) else None
        self._limits = store.remember(
            "limits", lambda: queued and [queued.max_executions, queued.max_bytes]
        )
        self._ahead = queued.jobs_ahead if queued else EXECUTOR_WINDOW if executor else 1
        self._numbers = itertools.count()
        self._futures: set[Future[PackedBits]] = set()

    def run(self, batches: Iterable[B]) -> Iterator[tuple[B, PackedBits]]:
        """Each batch with its bits. Only the jobs under way are held in memory."""
        self._store.commit()
        originals: deque[B] = deque()

        def pieces() -> Iterator[Batch]:
            for batch in batches:
                originals.append(batch)
                yield from self._split(batch)

        parts: list[PackedBits] = []
        try:
            for bits in self._replies(self._pack(pieces())):
                parts.append(bits)
                if sum(map(len, parts)) == originals[0].instances:
                    yield originals.popleft(), np.concatenate(parts)
                    parts = []
        finally:
            while self._futures:
                self._futures.pop().cancel()

    def _load(self, batch: Batch, instances: int) -> Floats:
        """The shares of a job's two limits that so many instances take."""
        size = (instances + TEMPLATE_COST) * batch.before[0].size * 3 * BYTES_PER_ANGLE
        return np.divide([instances * batch.shots, size], self._limits or math.inf)

    def _split(self, batch: Batch) -> Iterator[Batch]:
        if self._load(batch, batch.instances).max() <= 1:
            yield Batch(batch.circuit, batch.before, batch.after, batch.shots, batch.seed)
            return
        fixed = self._load(batch, 0)
        most = int(((1 - fixed) / (self._load(batch, 1) - fixed)).min() + 1e-9)
        if most < 1:
            raise PlpecError(
                "One instance is over the limits of a job. Lower shots, or raise the backend's "
                "max_executions and max_bytes."
            )
        rng = np.random.default_rng(batch.seed)
        for start in range(0, batch.instances, most):
            rows, seed = slice(start, start + most), int(rng.integers(2**31))
            yield Batch(batch.circuit, batch.before[rows], batch.after[rows], batch.shots, seed)

    def _pack(self, pieces: Iterable[Batch]) -> Iterator[Job]:
        if not self._limits:
            yield from ([piece] for piece in pieces)
            return
        job: Job = []
        load = np.zeros(2)
        for piece in pieces:
            extra = self._load(piece, piece.instances)
            if job and (piece.shots != job[0].shots or (load + extra).max() > 1):
                yield job
                job, load = [], np.zeros(2)
            job.append(piece)
            load += extra
        if job:
            yield job

    def _replies(self, jobs: Iterable[Job]) -> Iterator[PackedBits]:
        started: deque[Wait] = deque()
        for job in jobs:
            started.append(self._start(next(self._numbers), job))
            if len(started) >= self._ahead:
                yield from started.popleft()()
        while started:
            yield from started.popleft()()

    def _start(self, number: int, job: Job) -> Wait:
        stored = self._store.bits(number, job)
        if stored is not None:
            return lambda: _checked(job, stored)
        backend = self._backend
        if backend is None:
            raise PlpecError(
                f"{self._store.folder} lacks job {number}. Give the backend to finish the run."
            )
        if isinstance(backend, QueuedBackend):
            wait = _Queued(backend, self._store, number, job).wait
        else:
            wait = self._direct(backend, job)

        def finish() -> list[PackedBits]:
            bits = wait()
            self._store.write_bits(number, job, bits)
            return bits

        return finish

    def _direct(self, backend: Backend, job: Job) -> Wait:
        executor = self._executor
        if executor is None:
            return lambda: _checked(job, [_run_in_parts(backend, job[0])])
        future = executor.submit(_run_in_parts, backend, job[0])
        self._futures.add(future)

        def wait() -> list[PackedBits]:
            self._futures.discard(future)
            # Dask fails a future, with an arbitrary error, if its worker dies just as it finishes.
            lost = future.exception() and not isinstance(future.exception(), PlpecError)
            final = executor.submit(_run_in_parts, backend, job[0]) if lost else future
            return _checked(job, [final.result()])

        return wait


def _run_in_parts(backend: Backend, batch: Batch) -> PackedBits:
    """A simulator needs many bytes for each outcome, so very many shots are asked for in parts."""
    most = max(1, OUTCOMES_AT_ONCE // (batch.instances * len(batch.circuit.qubits)))
    if batch.shots <= max(most, USUAL_SHOTS):
        return backend.run(batch)
    rng, parts = np.random.default_rng(batch.seed), []
    for done in range(0, batch.shots, most):
        part = replace(batch, shots=min(most, batch.shots - done), seed=int(rng.integers(2**31)))
        parts += _checked([part], [backend.run(part)])
    return np.concatenate(parts, axis=1)


class _Queued:
    """One job on a queue. Its tag is stored before it is sent, so it is never sent twice."""

    def __init__(self, backend: QueuedBackend, store: Store, number: int, job: Job) -> None:
        self._backend, self._store, self._number, self._job = backend, store, number, job
        ticket = store.ticket(number, job)
        self._attempt, known = ticket or (0, None)
        self._id = known or self._submit(maybe_sent=ticket is not None)

    def _submit(self, maybe_sent: bool) -> str:
        tag = self._store.tag(self._number, self._attempt)
        self._store.write_ticket(self._number, self._job, self._attempt, None)

        def send() -> str:
            nonlocal maybe_sent
            found = self._backend.find(tag) if maybe_sent else None
            maybe_sent = True  # should the reply be lost
            return found or self._backend.submit(self._job, tag)

        id = self._patiently(send)
        self._store.write_ticket(self._number, self._job, self._attempt, id)
        return id

    def wait(self) -> list[PackedBits]:
        for tries_left in range(self._backend.retries, -1, -1):
            try:
                bits = self._patiently(lambda: self._backend.fetch(self._id))
                break
            except JobFailed as error:
                if not tries_left:
                    raise PlpecError(
                        f"Job {self._id} failed again: {error} {self._advice}"
                    ) from error
                self._attempt += 1
                self._id = self._submit(maybe_sent=False)
        try:
            return _checked(self._job, bits)
        except PlpecError as error:
            advice = self._advice
            if self._store.folder is not None:
                advice += f" To send this job again, first delete job-{self._number:06}.json there."
            raise PlpecError(f"Job {self._id}: {error} {advice}") from error

    def _patiently(self, call: Callable[[], T]) -> T:
        for attempt in range(self._backend.retries):
            with suppress(ConnectionError, TimeoutError):
                return call()
            time.sleep(self._backend.retry_seconds * 2**attempt)
        try:
            return call()
        except (ConnectionError, TimeoutError) as error:
            # The service's own words may quote a request, so only their kind is repeated.
            cause = type(error).__name__
            raise PlpecError(
                f"{self._backend.name} does not answer ({cause}). {self._advice}"
            ) from error

    @property
    def _advice(self) -> str:
        if self._store.folder is None:
            return "Pass store= so that a broken run can be resumed."
        return f"Finished jobs are in {self._store.folder}; repeat the call to resume."


def _checked(job: Job, reply: Sequence[PackedBits]) -> list[PackedBits]:
    wanted = [(b.instances, b.shots, -(-len(b.circuit.qubits) // 8)) for b in job]
    arrays = [np.asarray(bits) for bits in reply]
    if [bits.shape for bits in arrays] != wanted or any(bits.dtype != np.uint8 for bits in arrays):
        got = [f"{bits.dtype} {bits.shape}" for bits in arrays]
        raise PlpecError(
            f"The backend's reply is short or misshapen: {len(got)} arrays, {got[:3]}, for "
            f"{len(wanted)} of uint8 {wanted[:3]} (instances, shots, bytes). None of it was used."
        )
    return arrays
