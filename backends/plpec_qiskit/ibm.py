"""IBM Runtime: devices, `Batch`, `Session`, and the fake devices.

- Options. The service's own twirling and decoupling are turned off, and your `Sampler`'s other
  options are kept. From the deprecated `server_side.SamplerV2`, only the time limit, `private`, the
  tags, the log level and `rep_delay` are kept.
- Time limits. A job's `max_execution_time` is the smaller of your `Sampler`'s and its share of
  `max_seconds`. Jobs are sized to a forecast of half your limit, or half of IBM's three hours.
- Rate limit. At most five jobs are created per minute. After HTTP 429, plpec retries each minute,
  ten times, before counting a failure.
- Batches. On the free plan IBM closes a `Batch` after ten minutes, and its queued jobs fail or are
  cancelled. plpec sends these and later jobs outside it, with a warning. That includes a job that
  you cancel in a closed `Batch`, so use Ctrl-C to stop the call. A closed `Session` is an error.
"""

import contextlib
import copy
import math
import numbers
import uuid
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, TypeVar

import qiskit_ibm_runtime as runtime
from qiskit.exceptions import QiskitError
from qiskit.transpiler import InstructionProperties
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from plpec import Backend, Batch, JobFailed, PlpecError
from plpec.extend import Edges, JobStopped, PackedBits, Service, listing, refuse_planting, warn
from plpec_qiskit import compiler, ibm_calls, ibm_pubs, mid_circuit
from plpec_qiskit.device import QiskitDevice
from plpec_qiskit.gateset import Places, no_rzz, with_rzz
from plpec_qiskit.ibm_fakes import FakeDevice

T = TypeVar("T")

# The limits of a `QueuedBackend` that the user may set, each with its least value.
_LIMITS = {
    "max_executions": 1,
    "max_bytes": 1,
    "max_job_seconds": 1,
    "jobs_ahead": 1,
    "retries": 0,
    "retry_seconds": 0,
}


class Runtime(Service, QiskitDevice):
    """ISA templates and their parameter arrays, through the client-side Sampler."""

    def __init__(
        self, sampler: runtime.Sampler, edges: Edges | None, decouple: bool, **limits: int
    ) -> None:
        device = sampler.backend()
        QiskitDevice.__init__(self, device.name, device.target, edges, decouple)
        self.listed_rzz = _listed_rzz(device)
        self.price_as(device, sampler.options.execution.rep_delay)
        for name, value in limits.items():
            setattr(self, name, _checked_limit(name, value))
        self.max_job_seconds = min(self.max_job_seconds, _users_limit(sampler.options) or math.inf)
        self._sampler = sampler
        self._service = sampler._service  # noqa: SLF001
        self._pace = ibm_calls.Pace()
        self._jobs: dict[str, Any] = {}
        self._local_bits: dict[str, list[PackedBits]] = {}

    def submit_within(self, batches: Sequence[Batch], tag: str, seconds: int | None) -> str:
        options = _job_options(self._sampler.options, tag, seconds)
        if self._service.is_local:
            return self._run_locally(batches, options)
        if seconds is not None and type(self._sampler.mode) is runtime.Session:
            warn(
                "A Session is also billed for the time between its jobs, which max_seconds cannot "
                "limit. Give the Session a max_time, or use a Batch or the backend itself."
            )
        forecast = self.seconds_per_shot * sum(batch.instances * batch.shots for batch in batches)
        pubs = ibm_pubs.merged(batches, self._pub, forecast, self.max_bytes)

        def create() -> Any:
            return self._ask(lambda: self._with(options).run(pubs, shots=batches[0].shots))

        with self._pace.turn(pause=self.retry_seconds > 0):
            self._leave_closed_batch()
            try:
                job = create()
            except ibm_calls.Refused:
                if not self._leave_closed_batch():  # it may have closed during the upload
                    raise
                job = create()
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def find(self, tag: str) -> str | None:
        if self._service.is_local:
            return None
        jobs = self._ask(lambda: self._service.jobs(limit=1, job_tags=[tag]))
        return str(jobs[0].job_id()) if jobs else None

    def fetch(self, job: str) -> list[PackedBits]:
        if not self._service.is_local:
            handle = self._job(job)
            try:
                results = ibm_calls.result_of(handle, self.retries, self.retry_seconds)
            except JobStopped as error:
                if error.over_time or not self._was_in_closed_batch(handle):
                    raise
                raise JobFailed("Its Batch was closed while it was in the queue.") from error
            return ibm_pubs.split(results or ())
        if job not in self._local_bits:
            raise JobFailed("A local job ends with its process.")
        return self._local_bits.pop(job)

    def usage(self, job: str) -> float | None:
        if self._service.is_local:
            return None
        try:
            handle = self._job(job)
            seconds = self._ask(handle.usage) if hasattr(handle, "usage") else None
            if seconds == 0 and hasattr(handle, "metrics"):
                # The SDK also says 0 for a bill that is not final yet.
                bill = self._ask(handle.metrics).get("usage", {})
                if bill.get("status", "pending") == "pending":
                    return None
        except (ConnectionError, PlpecError):
            return None
        return None if seconds is None else float(seconds)

    def ran_between(self, job: str) -> tuple[datetime, datetime] | None:
        if self._service.is_local or not hasattr(self._job(job), "metrics"):
            return None
        with ibm_calls.translated():
            metrics = self._job(job).metrics()
        try:
            times = metrics["timestamps"]
            started, finished = times["running"], times["finished"]
            return datetime.fromisoformat(started), datetime.fromisoformat(finished)
        except (KeyError, TypeError, ValueError):  # either may be missing or null
            return None

    def cancel(self, job: str) -> None:
        if self._service.is_local:
            self._local_bits.pop(job, None)
            return
        with contextlib.suppress(
            JobStopped, JobFailed, ibm_calls.NotFound
        ):  # it has ended, or is gone
            handle = self._job(job)
            if hasattr(handle, "cancel"):
                self._ask(handle.cancel)

    def _ask(self, request: Callable[[], T]) -> T:
        return ibm_calls.ask(request, pause=self.retry_seconds > 0)

    def _job(self, job: str) -> Any:
        if job not in self._jobs:
            self._jobs[job] = self._ask(lambda: self._service.job(job))
        return self._jobs[job]

    def _pub(self, batch: Batch) -> ibm_pubs.Pub:
        template, values = self._compile(batch)
        compiler.check_isa(template, self._target)
        mid_circuit.check_ibm_limits(batch.circuit, self.name)
        if self._service.is_local:
            mid_circuit.use_plain_measurements(template)
        return template, values

    def _with(self, options: Any) -> runtime.Sampler:
        sampler = copy.copy(self._sampler)
        sampler.options = options
        return sampler

    def _run_locally(self, batches: Sequence[Batch], options: Any) -> str:
        results = []
        # One job each, since the local pubs of one job would share a seed.
        for batch in batches:
            options.simulator.seed_simulator = batch.seed
            results += self._with(options).run([self._pub(batch)], shots=batch.shots).result()
        name = uuid.uuid4().hex
        self._local_bits[name] = ibm_pubs.split(results)
        return name

    def _leave_closed_batch(self) -> bool:
        """Go on outside a Batch that the service has closed, and say whether that was needed."""
        mode = self._sampler.mode
        if mode is None or mode.session_id is None:
            return False
        kind = type(mode).__name__
        if not mode._active:  # noqa: SLF001
            raise PlpecError(
                f"This {kind} has been closed. Call plpec inside its `with` block, or give the "
                "backend itself."
            )
        if self._takes_jobs(mode):
            return False
        if not isinstance(mode, runtime.Batch):
            raise PlpecError(
                f"IBM has closed this {kind}. Open one with a longer max_time, or give the "
                "backend itself."
            )
        warn(
            "IBM has closed this Batch, as it does after ten minutes on the free plan. The other "
            "jobs are sent outside it: they cost the same, but may wait longer."
        )
        # Given the backend itself, the SDK would go back to the Batch of an open `with` block.
        outside = runtime.Batch(self._sampler.backend(), create_new=False)
        self._sampler = runtime.Sampler(outside, self._sampler.options)
        return True

    def _was_in_closed_batch(self, job: Any) -> bool:
        """Whether the job's own Batch has closed. This call may be outside it or in another."""
        try:
            batch = self._ask(lambda: job.session_id)
            details = batch and self._ask(lambda: job._api_client.session_details(batch))  # noqa: SLF001
        except (PlpecError, AttributeError):  # a client may lack this request
            return False
        return bool(details) and (details.get("mode"), details.get("state")) == ("batch", "closed")

    def _takes_jobs(self, mode: runtime.Session) -> bool:
        """Whether jobs are still accepted, which is assumed unless the service says otherwise."""
        try:
            details = self._ask(mode.details) or {}
        except (ConnectionError, PlpecError, AttributeError):  # a client may lack this request
            return True
        return details.get("state") != "closed" and details.get("accepting_jobs") is not False


def _users_limit(options: Any) -> int | None:
    limit: int | None = options.max_execution_time or options.environment.max_execution_time
    return limit


def _job_options(users: Any, tag: str, seconds: int | None) -> Any:
    """The user's options, with the job's tag and the tightest of the time limits."""
    options = copy.deepcopy(users)
    # The instances are twirled and decoupled already, in the way that the noise was learned.
    options.twirling.enable_gates = options.twirling.enable_measure = False
    options.dynamical_decoupling.enable = False
    options.execution.init_qubits, options.execution.meas_type = True, "classified"
    options.environment.job_tags = [*options.environment.job_tags, tag]
    # The SDK takes a limit of 0 for none at all.
    limits = [max(1, limit) for limit in (_users_limit(options), seconds) if limit is not None]
    options.max_execution_time = min(limits, default=None)
    return options


def _carried_over(old: Any) -> dict[str, Any]:
    """The options of the deprecated sampler, as the current one takes them. `Unset` is false."""
    return {
        "max_execution_time": old.max_execution_time or None,
        "execution": {"rep_delay": old.execution.rep_delay or None},
        "environment": {
            "job_tags": list(old.environment.job_tags or ()),
            "private": bool(old.environment.private),
            "log_level": old.environment.log_level,
        },
    }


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


def _listed_rzz(device: Any) -> Places:
    """The working rzz gates in a device's properties, which its target may leave out."""
    properties = device.properties() if hasattr(device, "properties") else None
    pairs = [tuple(gate.qubits) for gate in getattr(properties, "gates", ()) if gate.gate == "rzz"]
    listed = {}
    for pair in pairs:
        assert properties is not None
        if properties.is_gate_operational("rzz", pair):
            figures = {
                name: entry[0] for name, entry in properties.gate_property("rzz", pair).items()
            }
            listed[pair] = InstructionProperties(
                figures.get("gate_length"), figures.get("gate_error")
            )
    return listed


def _opened_with_rzz(fake: FakeBackendV2) -> FakeBackendV2:
    """The fake as its real device is when opened with fractional gates."""
    listed = _listed_rzz(fake)
    if "rzz" in fake.target or not listed:
        return fake
    opened = copy.copy(fake)
    opened._target = with_rzz(fake.target, listed)  # noqa: SLF001 (a fake has no way to ask for it)
    return opened


def wrap(
    target: Any,
    edges: Edges | None = None,
    decouple: bool = True,
    fractional: bool = False,
    **limits: int,
) -> Backend:
    if isinstance(target, FakeBackendV2) and fractional:
        target = _opened_with_rzz(target)
    if isinstance(target, FakeBackendV2) and not limits:
        # Local mode would rebuild this noise model, which takes seconds, for every job.
        simulated = FakeDevice(target, edges, decouple)
        simulated.listed_rzz = _listed_rzz(target)
        return simulated
    if not isinstance(target, runtime.Sampler):
        options = None
        if isinstance(target, runtime.base_primitive.BasePrimitiveV2):  # the deprecated sampler
            options = _carried_over(target.options)
            target = target.mode or target.backend()
        try:
            target = runtime.Sampler(mode=target, options=options)
        except ValueError as error:
            raise PlpecError(
                f"Cannot run on {type(target).__name__}: {error} Give an IBM backend, Batch, "
                "Session or Sampler."
            ) from error
    device = Runtime(target, edges, decouple, **limits)
    if fractional and device.listed_rzz and "rzz" not in target.backend().target:
        raise no_rzz(device.name)
    return device


def fake_device(
    name: str, noise: object = None, fractional: bool = False, **options: Any
) -> Backend:
    refuse_planting(noise)
    classes = vars(fake_provider).values()
    fakes = {cls.backend_name: cls for cls in classes if getattr(cls, "backend_name", None)}
    if name not in fakes:
        raise PlpecError(
            f"There is no fake device {name!r}. Choose from {listing(sorted(fakes), 100)}."
        )
    return wrap(fakes[name](), fractional=fractional, **options)


def account_device(
    name: str, noise: object = None, fractional: bool = False, **options: Any
) -> Backend:
    """A real device, through the account saved with `QiskitRuntimeService.save_account`."""
    refuse_planting(noise)
    opening = {"use_fractional_gates": True} if fractional else {}
    try:
        device = runtime.QiskitRuntimeService().backend(name, **opening)
    except (QiskitError, OSError, ValueError) as error:
        if fractional and "fractional gates" in str(error):
            raise PlpecError(
                f"{name} offers no native rzz gate. Leave out fractional=True, or use a device "
                "that has it."
            ) from error
        raise PlpecError(
            f"Cannot open {name} ({type(error).__name__}). Check its name and the network, and "
            "save an account with QiskitRuntimeService.save_account."
        ) from error
    return wrap(device, fractional=fractional, **options)
