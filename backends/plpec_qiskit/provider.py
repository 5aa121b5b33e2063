"""Another vendor's BackendV2, as a queue. It relies only on `run`, a job and its `Result`."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from plpec import Batch, JobFailed, PlpecError, QueuedBackend
from plpec.extend import Edges, JobStopped, PackedBits, warn
from plpec_qiskit import counts
from plpec_qiskit.device import QiskitDevice

_OUR_OPTIONS = ("shots", "seed_simulator")
_WAITING = ("INITIALIZING", "QUEUED", "VALIDATING", "RUNNING")


class Shape(NamedTuple):
    """Of one batch's results."""

    instances: int
    bits: int


@dataclass(frozen=True)
class Receipt:
    """A provider's job, and how to read it.

    Providers keep no notes with a job, so all of this goes into the id that a run folder stores.
    """

    job: str
    shots: int
    seed: int
    shapes: Sequence[Shape]

    def __str__(self) -> str:
        runs = [(len(list(run)), shape) for shape, run in itertools.groupby(self.shapes)]
        batches = ",".join(f"{n}x{shape.instances}x{shape.bits}" for n, shape in runs)
        return f"{self.job} (shots={self.shots} seed={self.seed} batches={batches})"

    @classmethod
    def parse(cls, text: str) -> "Receipt":
        match = re.fullmatch(
            r"(.*) \(shots=(\d+) seed=(\d+) batches=((?:\d+x\d+x\d+,?)+)\)", text, re.DOTALL
        )
        if match is None:
            raise PlpecError(f"{text!r:.80} is no job of a Qiskit provider. Check the run folder.")
        runs = [map(int, run) for run in re.findall(r"(\d+)x(\d+)x(\d+)", match[4])]
        shapes = [Shape(instances, bits) for n, instances, bits in runs for _ in range(n)]
        return cls(match[1], int(match[2]), int(match[3]), shapes)


class Provider(QueuedBackend, QiskitDevice):
    """Sends each instance as a circuit of its own, since few providers take parameters."""

    def __init__(
        self,
        backend: BackendV2,
        edges: Edges | None,
        decouple: bool,
        run_options: Mapping[str, Any],
    ) -> None:
        name = backend.name or type(backend).__name__
        if getattr(backend, "has_resonators", lambda: False)():
            raise PlpecError(
                f"{name} couples its qubits through a resonator, so each cz in its target needs "
                "move gates, which plpec does not write. Use a device with direct couplers."
            )
        if not isinstance(run_options, Mapping) or any(key in run_options for key in _OUR_OPTIONS):
            raise PlpecError(
                "run_options must be a dict of keywords for the backend's run, without shots or "
                "seed_simulator. Give plpec shots= and seed= instead."
            )
        QiskitDevice.__init__(self, name, backend.target, edges, decouple)
        self.price_as(backend)
        self.max_instances = backend.max_circuits or None
        self._backend, self._run_options = backend, dict(run_options)
        self._handles: dict[str, Any] = {}
        self._unfetched: dict[str, list[PackedBits]] = {}
        self._is_readable = False
        self._on_trial: str | None = None  # the one job under way, until a result has been read

    def submit(self, batches: Sequence[Batch], tag: str) -> str:
        self._read_first_job()
        circuits: list[QuantumCircuit] = []
        shapes = []
        for batch in batches:
            template, values = self._compile(batch)
            circuits += map(template.assign_parameters, values)
            shapes.append(Shape(batch.instances, template.cregs[0].size))
        for position, circuit in enumerate(circuits):
            circuit.name = _name_at(position)
        shots, seed = batches[0].shots, batches[0].seed
        handle = self._send(circuits, shots, seed)
        job = str(Receipt(str(handle.job_id()), shots, seed, shapes))
        self._handles[job] = handle
        self._on_trial = None if self._is_readable else job
        return job

    def _read_first_job(self) -> None:
        """Pay for no second job until one has been read."""
        job, self._on_trial = self._on_trial, None
        if job is None or job not in self._handles:
            return
        try:
            self._unfetched[job] = self._read(job)
        except JobFailed:
            pass  # the runner is told when it fetches that job
        except ConnectionError:
            self._on_trial = job
            raise

    def _send(self, circuits: list[QuantumCircuit], shots: int, seed: int) -> Any:
        options = self._run_options | {"shots": shots}
        if hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = seed  # a fixed one would give every job the same shots
        try:
            return self._backend.run(circuits, **options)
        except OSError as error:  # not for the runner to retry, since `find` cannot look for it
            raise PlpecError(
                f"{self.name} did not confirm a job ({type(error).__name__}), and may still run "
                "it. Cancel it there if so, then resume."
            ) from error
        except Exception as error:  # providers share no class of errors
            raise PlpecError(
                f"{self.name} refused a job of {len(circuits)} circuits and {shots} shots each "
                f"({type(error).__name__}: {error!s:.200}). If that is too many, lower shots or "
                "set max_instances on what as_backend returns."
            ) from error

    def find(self, tag: str) -> str | None:
        """Qiskit's interface has no tags."""
        return None

    def fetch(self, job: str) -> list[PackedBits]:
        self._on_trial = None
        bits = self._unfetched.pop(job) if job in self._unfetched else self._read(job)
        del self._handles[job]
        return bits

    def _read(self, job: str) -> list[PackedBits]:
        receipt = Receipt.parse(job)
        if job not in self._handles:
            self._handles[job] = self._retrieved(receipt.job)
        result = _result_of(self._handles[job])
        try:
            bits = _bits_in(result, receipt)
        except counts.Unreadable as error:
            raise PlpecError(
                f"Cannot read job {receipt.job} of {self.name}: it gives {error}. plpec needs "
                "every shot's raw outcome, so turn off any mitigation or post-selection, with "
                "as_backend(backend, run_options={...})."
            ) from error
        self._is_readable = True
        return bits

    def _retrieved(self, job: str) -> Any:
        """A job that an earlier process sent."""
        owners = self._backend, getattr(self._backend, "provider", None)
        owner: Any = next((each for each in owners if hasattr(each, "retrieve_job")), None)
        if owner is None:
            warn(f"{self.name} has no retrieve_job, so the jobs that were under way are run again.")
            raise JobFailed("The provider cannot look up a job.")
        try:
            return owner.retrieve_job(job)
        except OSError as error:
            raise ConnectionError from error
        except Exception as error:
            raise PlpecError(
                f"{self.name} does not give back job {job} ({type(error).__name__}). Check the "
                "account and resume; read_run gives the other jobs' bits."
            ) from error


def _name_at(position: int) -> str:
    return f"plpec_{position}"


def _result_of(handle: Any) -> Any:
    """Wait for a job. Providers report a failure in many ways, so its status decides."""
    failure = None
    try:
        result = handle.result()
        if getattr(result, "success", True):
            return result
    except Exception as error:
        failure = error
    try:
        status = getattr(handle.status(), "name", None)
    except Exception as error:
        raise ConnectionError from error
    if status == "CANCELLED":
        raise JobStopped(f"Job {handle.job_id()} was cancelled.", over_time=False) from failure
    if status == "ERROR" or failure is None:
        raise JobFailed("The provider reports an error.") from failure
    if status in _WAITING or isinstance(failure, OSError):
        raise ConnectionError from failure
    raise PlpecError(
        f"Job {handle.job_id()} has ended, but gives no result ({type(failure).__name__}: "
        f"{failure!s:.200}). Resuming asks for it again."
    ) from failure


def _bits_in(result: Any, receipt: Receipt) -> list[PackedBits]:
    experiments = iter(_data_in(result, sum(shape.instances for shape in receipt.shapes)))
    rng = np.random.default_rng(receipt.seed)
    batches = []
    for shape in receipt.shapes:
        own = itertools.islice(experiments, shape.instances)
        bits = np.stack([counts.shots_in(data, receipt.shots, shape.bits) for data in own])
        order = rng.random(bits.shape[:2]).argsort()  # counts have none
        batches.append(np.take_along_axis(bits, order[..., None], axis=1))
    return batches


def _data_in(result: Any, circuits: int) -> list[Mapping[str, Any]]:
    """Each circuit's data in the order of sending, which their names confirm if they are kept."""
    if not hasattr(result, "results"):
        raise counts.Unreadable(f"a {type(result).__name__} in place of a Qiskit Result")
    if len(result.results) != circuits:
        raise counts.Unreadable(f"{len(result.results)} results for {circuits} circuits")
    headers = [getattr(experiment, "header", None) for experiment in result.results]
    found = {header.get("name"): k for k, header in enumerate(headers) if isinstance(header, dict)}
    names = list(map(_name_at, range(circuits)))
    order = [found[name] for name in names] if set(names) == set(found) else range(circuits)
    return [result.data(k) for k in order]
