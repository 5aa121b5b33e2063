"""IBM Runtime: devices, `Batch`, `Session`, and the fake devices."""

import contextlib
import copy
import numbers
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import qiskit_ibm_runtime as runtime
from qiskit.exceptions import QiskitError
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import exceptions, fake_provider
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from plpec import Backend, Batch, JobFailed, PlpecError, QueuedBackend
from plpec.extend import Edges, PackedBits, listing, refuse_planting
from plpec_qiskit import compiler
from plpec_qiskit.device import AerDevice, QiskitDevice

_ENDED = (
    exceptions.RuntimeJobFailureError,
    exceptions.RuntimeJobMaxTimeoutError,
    exceptions.RuntimeInvalidStateError,
    exceptions.RuntimeJobNotFound,
)
# The limits of a `QueuedBackend` that the user may set, each with its least value.
_LIMITS = {"max_executions": 1, "max_bytes": 1, "jobs_ahead": 1, "retries": 0, "retry_seconds": 0}


class Runtime(QueuedBackend, QiskitDevice):
    """One ISA template and its parameter array for each batch, through the client-side Sampler."""

    def __init__(
        self, sampler: runtime.Sampler, edges: Edges | None, decouple: bool, **limits: int
    ) -> None:
        device = sampler.backend()
        QiskitDevice.__init__(self, device.name, device.target, edges, decouple)
        self.price_as(device, sampler.options.execution.rep_delay)
        for name, value in limits.items():
            setattr(self, name, _checked_limit(name, value))
        self._sampler = sampler
        self._service = sampler._service  # noqa: SLF001
        self._jobs: dict[str, list[Any]] = {}

    def submit(self, batches: Sequence[Batch], tag: str) -> str:
        pubs = [self._compile(batch) for batch in batches]
        for circuit, _ in pubs:
            compiler.check_isa(circuit, self._target)
        sampler = copy.copy(self._sampler)
        sampler.options = options = copy.deepcopy(sampler.options)
        # The instances are twirled and decoupled already, in the way that the noise was learned.
        options.twirling.enable_gates = options.twirling.enable_measure = False
        options.dynamical_decoupling.enable = False
        options.execution.init_qubits, options.execution.meas_type = True, "classified"
        options.environment.job_tags = [*options.environment.job_tags, tag]
        if not self._service.is_local:
            with _translated():
                job = sampler.run(pubs, shots=batches[0].shots)
            self._jobs[job.job_id()] = [job]
            return str(job.job_id())
        jobs = []
        # One job each, since the local pubs of one job would share a seed.
        for pub, batch in zip(pubs, batches, strict=True):
            options.simulator.seed_simulator = batch.seed
            jobs.append(sampler.run([pub], shots=batch.shots))
            jobs[-1].result()
        name = uuid.uuid4().hex
        self._jobs[name] = jobs
        return name

    def find(self, tag: str) -> str | None:
        with _translated():
            jobs = [] if self._service.is_local else self._service.jobs(limit=1, job_tags=[tag])
        return str(jobs[0].job_id()) if jobs else None

    def fetch(self, job: str) -> list[PackedBits]:
        if self._service.is_local and job not in self._jobs:
            raise JobFailed("A local job ends with its process.")
        with _translated():
            replies = [part.result() for part in self._jobs.get(job) or [self._service.job(job)]]
        self._jobs.pop(job, None)
        fields = [pub.data for reply in replies for pub in reply or ()]
        return [
            compiler.packed(data[compiler.REGISTER].array)
            for data in fields
            if compiler.REGISTER in data
        ]


def _checked_limit(name: str, value: Any) -> int:
    if name not in _LIMITS:
        raise PlpecError(
            f"This backend has no setting {name!r}. Its limits are: {', '.join(_LIMITS)}."
        )
    least = _LIMITS[name]
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and value >= least and value % 1 == 0):
        raise PlpecError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    """The SDK's exceptions as the runner's: a failed job, a passing fault, or a refusal."""
    try:
        yield
    except _ENDED as error:
        raise JobFailed(error.message) from error
    except (QiskitError, OSError) as error:
        # The SDK wraps HTTP errors with `from None`, which leaves them as the context.
        status = getattr(error, "status_code", None) or getattr(
            error.__context__, "status_code", None
        )
        passing = isinstance(error, OSError | exceptions.RuntimeJobTimeoutError)
        if passing or status in (-1, 408, 429) or (status or 0) >= 500:
            raise ConnectionError from error
        raise PlpecError(
            f"IBM's service refused the request: {getattr(error, 'message', error)} "
            "Check the account, and that the Batch or Session is still open."
        ) from error


def wrap(target: Any, edges: Edges | None = None, decouple: bool = True, **limits: int) -> Backend:
    if isinstance(target, FakeBackendV2) and not limits:
        # Local mode would rebuild this noise model, which takes seconds, for every job.
        return AerDevice(
            AerSimulator.from_backend(target), target.target, target.name, edges, decouple, target
        )
    if not isinstance(target, runtime.Sampler):
        if isinstance(target, runtime.base_primitive.BasePrimitiveV2):  # the deprecated sampler
            target = target.mode or target.backend()
        try:
            target = runtime.Sampler(mode=target)
        except ValueError as error:
            raise PlpecError(
                f"Cannot run on {type(target).__name__}: {error} Give an IBM backend, Batch, "
                "Session or Sampler."
            ) from error
    return Runtime(target, edges, decouple, **limits)


def fake_device(name: str, noise: object = None, **options: Any) -> Backend:
    refuse_planting(noise)
    classes = vars(fake_provider).values()
    fakes = {cls.backend_name: cls for cls in classes if getattr(cls, "backend_name", None)}
    if name not in fakes:
        raise PlpecError(
            f"There is no fake device {name!r}. Choose from {listing(sorted(fakes), 100)}."
        )
    return wrap(fakes[name](), **options)


def account_device(name: str, noise: object = None, **options: Any) -> Backend:
    """A real device, through the account saved with `QiskitRuntimeService.save_account`."""
    refuse_planting(noise)
    try:
        device = runtime.QiskitRuntimeService().backend(name)
    except (QiskitError, OSError, ValueError) as error:
        raise PlpecError(
            f"Cannot open {name} ({type(error).__name__}). Check its name and the network, and "
            "save an account with QiskitRuntimeService.save_account."
        ) from error
    return wrap(device, **options)
