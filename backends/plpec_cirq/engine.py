"""A processor of Google's Engine, real or virtual, where every call of a sampler is a job.

After a timeout, a 429 or a server error, the request is retried three times. The job is looked up
by its id (`plpec-…`), and sent again only if it is not found or expired in the queue. Any other
failure stops the call. A job that was under way when a call ended cannot be fetched on resuming, so
its batch runs anew.
"""

import copy
import math
import re
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import cirq

from plpec import Batch, PlpecError, QueuedBackend
from plpec.extend import Calibration, PackedBits
from plpec_cirq import compiler

SECONDS_PER_JOB = 1.0  # Google's figure for a round trip
MAX_REPETITIONS = 5_000_000  # the Engine's limit for a job, over all points of its sweep
MAX_VALUES = 1_000_000  # at 8 bytes each, these fit the Engine's messages of 10 MB

_NOT_FOUND, _TIMED_OUT, _TOO_MANY_REQUESTS, _FIRST_SERVER_ERROR = 404, 408, 429, 500
_FAILED_JOB = r"Job .* failed|Timed out waiting"  # the SDK raises these as a bare RuntimeError
_NEVER_RAN = "SCHEDULING_EXPIRED"

# A Pauli error is (d + 1) / d times the average infidelity, in dimension d.
_ONE_QUBIT_INFIDELITY, _TWO_QUBIT_INFIDELITY = 2 / 3, 4 / 5


def run(sampler: cirq.Sampler, batch: Batch, qubits: Sequence[cirq.Qid]) -> PackedBits:
    """One parametrised circuit and a sweep: one job, unless that would pass the Engine's limits."""
    program, columns = compiler.template(batch, qubits)
    points = max(1, min(MAX_REPETITIONS // batch.shots, MAX_VALUES // len(columns)))
    results: list[cirq.Result] = []
    for start in range(0, batch.instances, points):
        sweep = cirq.Zip(
            *(cirq.Points(name, values[start : start + points]) for name, values in columns.items())
        )
        results += _run_job(sampler, program, sweep, batch.shots)
    return compiler.packed(results, batch)


class _Watched:
    """A processor that names its job before sending it, so that a lost reply loses no job."""

    def __init__(self, processor: Any) -> None:
        self._processor = processor
        self.job_id: str | None = None  # its program's id as well

    def __getattr__(self, name: str) -> Any:
        return getattr(self._processor, name)

    async def run_sweep_async(self, *arguments: Any, **options: Any) -> Any:
        # Sent again, a job keeps its id, so the Engine cannot come to hold it twice.
        self.job_id = self.job_id or f"plpec-{uuid.uuid4().hex}"
        options |= {"program_id": self.job_id, "job_id": self.job_id}
        return await self._processor.run_sweep_async(*arguments, **options)

    def fetch(self) -> Sequence[cirq.Result] | None:
        """The job's results, or None if the Engine has no such job."""
        if self.job_id is None:
            return None
        try:
            # A fresh handle, since the one that sent the job repeats its stream's first error.
            job = self._processor.engine().get_program(self.job_id).get_job(self.job_id)
            return list(job.results())
        except Exception as error:
            if getattr(error, "code", None) == _NOT_FOUND:
                return None
            raise


def _run_job(
    sampler: cirq.Sampler, program: cirq.Circuit, sweep: cirq.Sweep, shots: int
) -> Sequence[cirq.Result]:
    """Run one job. After a transient failure, an existing job is polled, not resubmitted."""
    watched = _Watched(vars(sampler).get("_processor"))
    if "_processor" in vars(sampler):
        sampler = copy.copy(sampler)
        vars(sampler)["_processor"] = watched
    faults = 0
    while True:
        try:
            return watched.fetch() or list(sampler.run_sweep(program, sweep, repetitions=shots))
        except Exception as error:
            if not _is_the_engines(error):
                raise
            if not _may_pass(error):
                raise PlpecError(
                    f"Google's Engine refused or failed a job: {error} Check the project, its "
                    "reservation and the processor's state."
                ) from error
            if faults == QueuedBackend.retries:
                raise PlpecError(_outage(error, watched.job_id)) from error
            if _NEVER_RAN in str(error):
                watched.job_id = None
        time.sleep(QueuedBackend.retry_seconds * 2**faults)
        faults += 1


def _is_the_engines(error: Exception) -> bool:
    package = type(error).__module__.partition(".")[0]
    return (
        package in ("cirq_google", "google")
        or isinstance(error, ConnectionError | TimeoutError)
        or (isinstance(error, RuntimeError) and re.match(_FAILED_JOB, str(error)) is not None)
    )


def _may_pass(error: Exception) -> bool:
    status = getattr(error, "code", None)
    if isinstance(status, int):
        return status in (_TIMED_OUT, _TOO_MANY_REQUESTS) or status >= _FIRST_SERVER_ERROR
    if isinstance(error, RuntimeError):
        return _NEVER_RAN in str(error) or str(error).startswith("Timed out")
    return isinstance(error, ConnectionError | TimeoutError)


def _outage(error: Exception, job_id: str | None) -> str:
    # The service's message may quote a request, so only the error's type is reported.
    message = f"Google's Engine does not answer, or has no time free ({type(error).__name__})."
    if job_id is None or _NEVER_RAN in str(error):
        return message
    return (
        f"{message} Its job {job_id} may still run. plpec cannot fetch it later, and resuming "
        "runs that one batch anew, so cancel that job first."
    )


def calibration(processor: Any, index: Mapping[cirq.Qid, int]) -> Calibration:
    """The processor's current errors of cz, of a one-qubit gate and of readout."""
    metrics = processor.get_current_calibration() or {}

    def metric(name: str) -> dict[tuple[int, ...], float]:
        entries = metrics[name].items() if name in list(metrics) else ()
        return {
            tuple(sorted(index[qubit] for qubit in qubits)): float(values[0])
            for qubits, values in entries
            if all(qubit in index for qubit in qubits) and math.isfinite(values[0])
        }

    cz = metric("two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle")
    pulse = metric("single_qubit_rb_pauli_error_per_gate")
    misread_0, misread_1 = metric("single_qubit_p00_error"), metric("single_qubit_p11_error")
    # A benchmark's cycle is the cz and a one-qubit gate on each of its qubits.
    bare_cz = {
        (a, b): max(0, error - pulse.get((a,), 0) - pulse.get((b,), 0))
        for (a, b), error in cz.items()
    }
    return Calibration(
        gates={edge: _TWO_QUBIT_INFIDELITY * error for edge, error in bare_cz.items()},
        qubits={qubit: _ONE_QUBIT_INFIDELITY * error for (qubit,), error in pulse.items()},
        readout={
            qubit: (error + misread_1[qubit,]) / 2
            for (qubit,), error in misread_0.items()
            if (qubit,) in misread_1
        },
    )
