"""The bill for batches, worked out from their sizes alone."""

import math
import sys
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plpec.errors import PlpecError, whole
from plpec.execution.backend import Backend, QueuedBackend
from plpec.execution.device import Device, tariff_of
from plpec.execution.tariff import Tariff
from plpec.ir.circuit import Circuit, rotations_of
from plpec.ir.dynamic import dynamic_layers
from plpec.ir.gates import is_clifford

ANGLES_PER_SLOT = 3
ANGLE_BYTES = 10  # a compressed float64, in base64
CLIFFORD_ANGLE_BYTES = 1.2  # a multiple of π/2 compresses far better
TEMPLATE_BYTES = 12  # for each angle of a parametrised template, as IBM's service is sent it
UNKNOWN_TEMPLATE_BYTES = 160  # a safe bound for any other
SAFE_HEADROOM = 2  # times its forecast that a job should be allowed to take


@dataclass(frozen=True)
class Load:
    """The size of some instances of one template."""

    instances: int
    shots: int
    layers: int
    width: int
    template: Hashable  # equal for loads that differ only in their angles
    generic_slots: int = 0  # the one-qubit gates that are not Clifford
    batches: int = 1  # the number of batches in which they are drawn
    dynamic_layers: int = 0  # of its layers

    @classmethod
    def of(cls, circuit: Circuit, instances: int, shots: int, batches: int = 1) -> "Load":
        generic = np.count_nonzero(~is_clifford(rotations_of(circuit)))
        layers, width = len(circuit.layers), len(circuit.qubits)
        dynamic = len(dynamic_layers(circuit))
        return cls(instances, shots, layers, width, circuit.layers, int(generic), batches, dynamic)

    @property
    def executions(self) -> int:
        return self.instances * self.shots

    @property
    def angles(self) -> int:
        return ANGLES_PER_SLOT * (self.layers + 1) * self.width


@dataclass(frozen=True)
class Bill:
    shots: int = 0
    jobs: int = 0
    waits: int = 0  # in a queue
    seconds: float = 0

    def __add__(self, other: "Bill") -> "Bill":
        return Bill(
            self.shots + other.shots,
            self.jobs + other.jobs,
            self.waits + other.waits,
            self.seconds + other.seconds,
        )

    def times(self, count: int) -> "Bill":
        return Bill(self.shots * count, self.jobs * count, self.waits * count, self.seconds * count)


@dataclass(frozen=True)
class JobLimits:
    executions: int
    bytes: int
    ahead: int
    seconds: float
    instances: int | None = None

    @classmethod
    def of(cls, queue: QueuedBackend | type[QueuedBackend]) -> "JobLimits":
        seconds = min(queue.max_job_seconds, sys.float_info.max)  # JSON has no infinity
        most = queue.max_instances
        instances = None if most is None else whole("max_instances", most, 1)
        return cls(queue.max_executions, queue.max_bytes, queue.jobs_ahead, seconds, instances)

    def within(self, shots: int) -> "JobLimits":
        """These limits, with at most so many shots in a job."""
        return replace(self, executions=min(self.executions, shots))


class StandIn(Device):
    """Runs without a queue, but is billed by the job limits of the device that it stands for."""

    job_limits: JobLimits | None = None


@dataclass(frozen=True)
class Costs:
    """A device's tariff and limits.

    Attributes:
        limits: Of a job; None if each batch runs by itself. A fake device has its real one's.
        effort_per_shot: With `effort_per_instance`, what steers the choice of shots an instance.
            It also counts what the tariff leaves out, such as making and sending the angles.
    """

    tariff: Tariff
    limits: JobLimits | None
    effort_per_shot: float
    effort_per_instance: float

    @classmethod
    def of(cls, backend: Backend | None, circuits: Sequence[Circuit]) -> "Costs":
        tariff = tariff_of(backend, circuits)
        limits = JobLimits.of(QueuedBackend) if tariff.packs_jobs else None
        if isinstance(backend, QueuedBackend):
            limits = JobLimits.of(backend)
        elif isinstance(backend, StandIn):
            limits = backend.job_limits or limits
        speed = backend or Backend
        return cls(tariff, limits, speed.seconds_per_shot, speed.seconds_per_instance)

    def to_json(self) -> dict[str, Any]:
        return {
            "tariff": _tariff_to_json(self.tariff),
            "limits": None if self.limits is None else _limits_to_json(self.limits),
            "effort_per_shot": self.effort_per_shot,
            "effort_per_instance": self.effort_per_instance,
        }

    @classmethod
    def from_json(cls, body: dict[str, Any]) -> "Costs":
        limits = None if body["limits"] is None else _limits_from_json(body["limits"])
        efforts = body["effort_per_shot"], body["effort_per_instance"]
        return cls(_tariff_from_json(body["tariff"]), limits, *efforts)

    @property
    def is_priced(self) -> bool:
        """Whether the device bills in money for jobs and shots, and not for its time."""
        return bool(self.tariff.dollars_per_job or self.tariff.dollars_per_shot)

    def dollars(self, bill: Bill) -> float:
        return bill.jobs * self.tariff.dollars_per_job + bill.shots * self.tariff.dollars_per_shot

    def billed_shots(self, shots: float) -> int:
        """Those of an instance that asks for so many."""
        fewest = self.tariff.shots_range[0] if self.tariff.shots_range else 1
        return max(math.ceil(shots), fewest)

    def _instance_dollars(self, shots: float) -> float:
        """The price of an instance's shots, and of its share of a full job."""
        tariff, billed = self.tariff, self.billed_shots(shots)
        sharing = math.inf
        if self.limits is not None:
            sharing = min(
                max(self.limits.executions // billed, 1), self.limits.instances or sharing
            )
        return tariff.dollars_per_job / sharing + billed * tariff.dollars_per_shot

    def effort(self, instances: float, shots: float, layers: int) -> float:
        """For so many instances of so many shots each: dollars if priced, or else seconds."""
        if self.is_priced:
            return instances * self._instance_dollars(shots)
        per_shot = self.effort_per_shot + layers * self.tariff.per_layer
        return instances * (self.effort_per_instance + shots * per_shot)

    def seconds(self, load: Load) -> float:
        """The device time of a load, without the overhead of its jobs."""
        return self._seconds(load.instances, load.shots, load.layers, load.dynamic_layers)

    def seconds_of(self, instances: int, shots: int, circuit: Circuit) -> float:
        """The device time of some instances. It needs no `Load`, which is slow to make."""
        return self._seconds(instances, shots, len(circuit.layers), len(dynamic_layers(circuit)))

    def _seconds(self, instances: int, shots: int, layers: int, dynamic: int) -> float:
        tariff = self.tariff
        per_shot = tariff.per_shot + layers * tariff.per_layer + dynamic * tariff.per_dynamic_layer
        return instances * tariff.per_instance + instances * shots * per_shot

    def instance_seconds(self, load: Load) -> float:
        return self._seconds(1, load.shots, load.layers, load.dynamic_layers)

    def seconds_to_fill(self, limits: JobLimits) -> float:
        """What the instances of one job may be forecast to take."""
        return (limits.seconds - self.tariff.per_job) / SAFE_HEADROOM

    def check_instance(self, load: Load, limits: JobLimits) -> None:
        if self.tariff.shots_range and load.shots > self.tariff.shots_range[1]:
            raise PlpecError(
                f"The device takes at most {self.tariff.shots_range[1]:,} shots of an instance, "
                f"not {load.shots:,}. Lower shots."
            )
        seconds = self.tariff.per_job + self.instance_seconds(load)
        if seconds >= limits.seconds:
            raise PlpecError(
                f"One instance of {load.shots:,} shots is forecast to take {seconds:.0f} s, and a "
                f"job is stopped at {limits.seconds:g} s. Lower shots, or raise that time limit."
            )

    def instance_bytes(self, load: Load) -> float:
        if not self.tariff.packs_jobs:
            return load.angles * ANGLE_BYTES
        generic = ANGLES_PER_SLOT * load.generic_slots
        return generic * ANGLE_BYTES + (load.angles - generic) * CLIFFORD_ANGLE_BYTES

    def template_bytes(self, load: Load) -> float:
        return load.angles * (TEMPLATE_BYTES if self.tariff.packs_jobs else UNKNOWN_TEMPLATE_BYTES)

    def bill(self, loads: Iterable[Load], job_shots: int | None = None) -> Bill:
        """The bill for one round, which runs its loads in ascending order of shots.

        A job holds at most `job_shots` shots, or as many as the largest instance has.
        """
        ordered = sorted((load for load in loads if load.instances), key=lambda load: load.shots)
        if self.limits is None:
            jobs, waits = sum(load.batches for load in ordered), 0
        else:
            limits = self.limits
            if job_shots is not None and ordered:
                limits = limits.within(max(job_shots, ordered[-1].shots))
            packer = JobPacker(self, limits)
            for load in ordered:
                packer.add(load)
            jobs, waits = packer.jobs, -(-packer.jobs // self.limits.ahead)
        return Bill(
            shots=sum(load.instances * self.billed_shots(load.shots) for load in ordered),
            jobs=jobs,
            waits=waits,
            seconds=jobs * self.tariff.per_job + sum(map(self.seconds, ordered)),
        )


class JobPacker:
    """Fills jobs with loads in turn, for a bill and for a run. Each is full before the next starts.

    Attributes:
        jobs: How many it has started. The last of them is open: it may take more instances.
    """

    def __init__(self, costs: Costs, limits: JobLimits) -> None:
        self._costs, self._limits = costs, limits
        self.jobs = 0
        self._numbers: dict[Hashable, int] = {}  # of the templates, which are slow to hash
        self._template = 0  # the number of the one being added
        self._empty(shots=0)

    def add(self, load: Load) -> tuple[int, int]:
        """Return how many instances join the open job, and how many fill each new job.

        The new jobs are alike but for the last, so the work does not grow with their number.
        """
        self._costs.check_instance(load, self._limits)
        self._template = self._numbers.setdefault(load.template, len(self._numbers))
        joining = self._room(load) if load.shots == self._shots else 0
        self._take(load, joining)
        rest = int(load.instances) - joining
        if not rest:
            return joining, 0
        self._empty(load.shots)
        per_job = max(self._room(load), 1)
        new_jobs = -(-rest // per_job)
        self.jobs += new_jobs
        self._take(load, rest - (new_jobs - 1) * per_job)
        return joining, per_job

    def _empty(self, shots: int) -> None:
        self._shots = shots  # all the instances of a job have the same number
        self._instances = self._dynamic_layers = 0
        self._bytes = self._seconds = 0.0
        self._templates: set[int] = set()

    def _room(self, load: Load) -> int:
        """How many of the load's instances fit in the open job."""
        costs, limits = self._costs, self._limits
        most, added = costs.tariff.dynamic_layers_per_job, self._new_dynamic_layers(load)
        if most is not None and added and self._templates and self._dynamic_layers + added > most:
            return 0
        bytes_left = limits.bytes - self._bytes - self._template_bytes(load)
        room = min(
            load.instances,
            limits.executions // costs.billed_shots(load.shots) - self._instances,
            bytes_left // self._instance_bytes(load),
        )
        if limits.instances is not None:
            room = min(room, limits.instances - self._instances)
        seconds_left = max(costs.seconds_to_fill(limits) - self._seconds, 0)
        if costs.seconds(load) > seconds_left:
            room = min(room, seconds_left // costs.instance_seconds(load))
        return max(int(room), 0)

    def _take(self, load: Load, instances: int) -> None:
        if instances:
            self._instances += instances
            self._bytes += self._template_bytes(load) + instances * self._instance_bytes(load)
            self._seconds += instances * self._costs.instance_seconds(load)
            self._dynamic_layers += self._new_dynamic_layers(load)
            self._templates.add(self._template)

    def _new_dynamic_layers(self, load: Load) -> int:
        return 0 if self._template in self._templates else load.dynamic_layers

    def _template_bytes(self, load: Load) -> float:
        is_sent = self._costs.tariff.packs_jobs and self._template in self._templates
        return 0 if is_sent else self._costs.template_bytes(load)

    def _instance_bytes(self, load: Load) -> float:
        """Where each batch sends its own template, the instances share those after the first."""
        repeats = 0 if self._costs.tariff.packs_jobs else max(load.batches - 1, 0)
        shared = self._costs.template_bytes(load) * (repeats / load.instances)
        return self._costs.instance_bytes(load) + shared


def _tariff_to_json(tariff: Tariff) -> dict[str, Any]:
    only_if_set = {
        "shots_range": tariff.shots_range,
        "dollars_per_job": tariff.dollars_per_job,
        "dollars_per_shot": tariff.dollars_per_shot,
    }
    return {
        "per_shot": tariff.per_shot,
        "per_layer": tariff.per_layer,
        "per_instance": tariff.per_instance,
        "per_job": tariff.per_job,
        "packs_jobs": tariff.packs_jobs,
        "per_dynamic_layer": tariff.per_dynamic_layer,
        "dynamic_layers_per_job": tariff.dynamic_layers_per_job,
    } | {key: value for key, value in only_if_set.items() if value}


def _tariff_from_json(body: dict[str, Any]) -> Tariff:
    return Tariff(
        per_shot=body["per_shot"],
        per_layer=body["per_layer"],
        per_instance=body["per_instance"],
        per_job=body["per_job"],
        packs_jobs=body["packs_jobs"],
        per_dynamic_layer=body.get("per_dynamic_layer", 0),
        dynamic_layers_per_job=body.get("dynamic_layers_per_job"),
        shots_range=tuple(body["shots_range"]) if "shots_range" in body else None,
        dollars_per_job=body.get("dollars_per_job", 0),
        dollars_per_shot=body.get("dollars_per_shot", 0),
    )


def _limits_to_json(limits: JobLimits) -> dict[str, Any]:
    return {
        "executions": limits.executions,
        "bytes": limits.bytes,
        "ahead": limits.ahead,
        "seconds": limits.seconds,
    } | ({} if limits.instances is None else {"instances": limits.instances})


def _limits_from_json(body: dict[str, Any]) -> JobLimits:
    seconds = body.get("seconds", QueuedBackend.max_job_seconds)  # older run folders lack it
    return JobLimits(
        body["executions"], body["bytes"], body["ahead"], seconds, body.get("instances")
    )
