"""A QPU behind Braket's queue. Each of plpec's jobs is one task."""

import copy
import hashlib
import math
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real

from botocore import exceptions
from braket.aws import AwsDevice, AwsSession
from braket.circuits.serialization import IRType
from braket.ir import openqasm

from plpec import Batch, Circuit, JobFailed, PlpecError
from plpec.extend import Device, Edges, JobStopped, PackedBits, Service, Tariff
from plpec_braket.chip import Chip, Json
from plpec_braket.native import NativeDevice
from plpec_braket.results import TaskResults

PROGRAM_SET = "braket.ir.openqasm.program_set"
DOLLARS_PER_TASK = 0.30  # on every QPU; the properties give only the price of a shot
JOB_TAG, SHOTS_TAG, RUN_SHOTS_TAG = "plpec-job", "plpec-shots", "plpec-shots-run"

_ENDED = ("COMPLETED", "FAILED", "CANCELLED")
_TOO_MANY_REQUESTS, _FIRST_SERVER_ERROR = 429, 500
_HALF_A_CENT = 0.005


class BraketService(Service, NativeDevice):
    """A task is a program set where the device takes them, and otherwise one instance.

    Args:
        max_dollars: The most that this object will submit, over all the calls that use it. A run
            that it resumes counts with what it has already spent.
        dollars_per_task: In place of the usual price.
        dollars_per_shot: In place of the device's published price.
        s3_folder: The bucket and prefix for results. By default, as for `AwsDevice.run`.
    """

    takes_time_limits = False
    max_bytes = 2_000_000  # an angle takes twice that in JSON; this keeps a task under 5 MB
    jobs_ahead = 64

    def __init__(
        self,
        device: AwsDevice,
        edges: Edges | None = None,
        *,
        max_dollars: float = math.inf,
        dollars_per_task: float = DOLLARS_PER_TASK,
        dollars_per_shot: float | None = None,
        s3_folder: tuple[str, str] | None = None,
    ) -> None:
        if device.properties is None:
            raise PlpecError(f"Cannot read {device.name}'s properties. Upgrade Braket's SDK.")
        properties = device.properties.dict()
        NativeDevice.__init__(self, device.name, Chip.of(device.name, properties), edges)
        if s3_folder is not None and not _is_folder(s3_folder):
            raise PlpecError(f"s3_folder is a tuple (bucket, prefix), not {s3_folder!r:.80}.")
        self._session, self._arn, self._s3_folder = device.aws_session, device.arn, s3_folder
        service, sets = properties["service"], properties["action"].get(PROGRAM_SET) or {}
        self._poll_seconds = (service["getTaskPollIntervalMillis"] or 1000) / 1000
        self._has_sets = bool(sets.get("maximumExecutables"))
        self.max_instances: int = sets["maximumExecutables"] if self._has_sets else 1
        fewest, most = service["shotsRange"]
        self.max_executions = sets["maximumTotalShots"] if self._has_sets else most
        # A set may hold a single instance, which must then reach the set's minimum alone.
        fewest = max(fewest, sets.get("minimumTotalShots") or 1)
        self._shots_range = fewest, min(most, self.max_executions)
        if dollars_per_shot is None:
            dollars_per_shot = _shot_price(self.name, service["deviceCost"])
        self._per_task = _amount("dollars_per_task", dollars_per_task)
        self._per_shot = _amount("dollars_per_shot", dollars_per_shot)
        if math.inf in (self._per_task, self._per_shot):
            raise PlpecError("A price must be finite. Check dollars_per_task and dollars_per_shot.")
        self.dollars_left = _amount("max_dollars", max_dollars)
        self._charged: dict[str, str] = {}  # the tags, by token, of the tasks taken from that
        self._earlier: set[str] = set()  # the tags of those that another object had sent

    def settings(self) -> object:
        return self._arn

    def tariff(self, circuits: Sequence[Circuit]) -> Tariff:
        return Tariff(
            per_shot=self.seconds_per_shot,
            per_instance=self.seconds_per_instance,
            shots_range=self._shots_range,
            dollars_per_job=self._per_task,
            dollars_per_shot=self._per_shot,
        )

    def for_rehearsal(self) -> Device:
        without_client = copy.copy(self)
        without_client._session = None  # noqa: SLF001
        return without_client

    def run(self, batch: Batch) -> PackedBits:
        """With a tag of its own, since the same task under the same tag is not run again."""
        return self.fetch(self.submit([batch], f"plpec-{uuid.uuid4().hex}"))[0]

    def submit_within(self, batches: Sequence[Batch], tag: str, seconds: int | None) -> str:
        instances, wanted = sum(batch.instances for batch in batches), batches[0].shots
        if instances > self.max_instances:
            raise PlpecError(
                f"A task on {self.name} holds at most {self.max_instances} instances, not "
                f"{instances}. Send fewer at once."
            )
        shots, action = max(wanted, self._shots_range[0]), self._action(batches)
        # Braket answers a repeated token with the task that it already has.
        token = hashlib.sha256(f"{tag} {shots} {action}".encode()).hexdigest()
        with _translated(self.name):
            bucket, prefix = self._destination()
        price = self._price(instances * shots)
        is_new = token not in self._charged and tag not in self._earlier
        if is_new:
            self._check_price(price)
            self._charged[token] = tag  # beforehand, since the reply may be lost
            self.dollars_left -= price
        try:
            with _translated(self.name):
                arn: str = self._session.create_quantum_task(
                    deviceArn=self._arn,
                    action=action,
                    shots=instances * shots,
                    outputS3Bucket=bucket,
                    outputS3KeyPrefix=prefix,
                    clientToken=token,
                    tags={JOB_TAG: tag, SHOTS_TAG: str(wanted), RUN_SHOTS_TAG: str(shots)},
                )
        except PlpecError:
            if is_new:  # a refusal is free, but an earlier attempt may have arrived
                del self._charged[token]
                self.dollars_left += price
            raise
        return arn

    def _action(self, batches: Sequence[Batch]) -> str:
        programs = []
        for circuit, inputs in map(self._compiler.program, batches):
            values = {name: (x if self._has_sets else x[0]).tolist() for name, x in inputs.items()}
            source = circuit.to_ir(IRType.OPENQASM).source
            programs.append(openqasm.Program(source=source, inputs=values))
        return str(
            (openqasm.ProgramSet(programs=programs) if self._has_sets else programs[0]).json()
        )

    def _destination(self) -> tuple[str, str]:
        uri = os.environ.get("AMZN_BRAKET_TASK_RESULTS_S3_URI")  # set within a hybrid job
        given = self._s3_folder or (AwsSession.parse_s3_uri(uri) if uri else None)
        return given or (self._session.default_bucket(), "tasks")

    def _price(self, shots: int) -> float:
        return self._per_task + shots * self._per_shot

    def _check_price(self, price: float) -> None:
        if price > self.dollars_left + _HALF_A_CENT:
            raise PlpecError(
                f"The next task costs ${price:,.2f}, and max_dollars leaves "
                f"${max(self.dollars_left, 0):,.2f}, so it was not sent. To go on, raise "
                "max_dollars."
            )

    def count_spent(self, tag: str, dollars: float) -> None:
        if tag not in self._earlier and tag not in self._charged.values():
            self._earlier.add(tag)
            self.dollars_left -= dollars

    def find(self, tag: str) -> str | None:
        """Braket cannot search by tag, so this reads through the account's tasks on the device."""
        on_device = {"name": "deviceArn", "operator": "EQUAL", "values": [self._arn]}
        with _translated(self.name):
            paginator = self._session.braket_client.get_paginator("search_quantum_tasks")
            for page in paginator.paginate(filters=[on_device]):
                for task in page["quantumTasks"]:
                    if task.get("tags", {}).get(JOB_TAG) == tag:
                        # An earlier search may have missed it, since the list lags.
                        self.count_spent(tag, self._price(task["shots"]))
                        return str(task["quantumTaskArn"])
        return None

    def fetch(self, job: str) -> list[PackedBits]:
        while (task := self._task(job))["status"] not in _ENDED:
            time.sleep(self._poll_seconds)
        if task["status"] == "CANCELLED":
            raise JobStopped("The task was cancelled.")
        if task["status"] == "FAILED":
            raise JobFailed(task.get("failureReason") or "Braket gives no reason.")

        def read(key: str) -> str:
            with _translated(self.name):
                return str(self._session.retrieve_s3_object_body(task["outputS3Bucket"], key))

        wanted, shots = (int(task["tags"][key]) for key in (SHOTS_TAG, RUN_SHOTS_TAG))
        results = TaskResults(read, task["outputS3Directory"], shots)
        return [bits[:, :wanted] for bits in results.bits()]

    def cancel(self, job: str) -> None:
        if self._task(job)["status"] not in (*_ENDED, "CANCELLING"):
            with _translated(self.name):
                self._session.cancel_quantum_task(job)

    def _task(self, arn: str) -> Json:
        with _translated(self.name):
            return dict(self._session.get_quantum_task(arn))


def _is_folder(folder: object) -> bool:
    return isinstance(folder, tuple) and [isinstance(part, str) for part in folder] == [True, True]


def _shot_price(name: str, cost: Json | None) -> float:
    if cost is None or cost["unit"] != "shot":
        raise PlpecError(f"{name} publishes no price for a shot. Give dollars_per_shot=.")
    return float(cost["price"])


def _amount(name: str, dollars: object) -> float:
    if isinstance(dollars, bool) or not isinstance(dollars, Real) or not float(dollars) >= 0:
        raise PlpecError(f"{name} is a number of dollars, 0 or more, not {dollars!r:.80}.")
    return float(dollars)


@contextmanager
def _translated(name: str) -> Iterator[None]:
    """Turn botocore's errors into a failure that may pass, or else a refusal."""
    try:
        yield
    except exceptions.ClientError as error:
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        code = error.response.get("Error", {}).get("Code")
        if status >= _FIRST_SERVER_ERROR or status == _TOO_MANY_REQUESTS:
            raise ConnectionError(code) from error
        raise PlpecError(
            f"Braket refused a request for {name}: {error} Check the device's state, and the "
            "account's permissions and limits."
        ) from error
    except (
        exceptions.ConnectionError,
        exceptions.HTTPClientError,
        exceptions.IncompleteReadError,
    ) as error:
        raise ConnectionError(type(error).__name__) from error
    except exceptions.BotoCoreError as error:
        raise PlpecError(f"Cannot call Braket for {name}: {error} Check the AwsSession.") from error
