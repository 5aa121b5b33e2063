"""What a backend plugin implements, and how one is found."""

import abc
from collections.abc import Iterable, Sequence

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.ir.circuit import Circuit, edges_of
from plpec.ir.layer import Layer

Edges = Iterable[Sequence[int]]
"""Pairs of qubits, such as `[(0, 1), (1, 2)]`."""


class Backend(abc.ABC):
    """Turns a `Batch` into bits. A plugin need only write `run`.

    Attributes:
        name: Names the device. A run folder refuses a backend of another name.
        edges: The connected pairs, or None if any pair can take a gate.
        seconds_per_shot: With `seconds_per_instance`, the costs by which `precision=` divides a
            run into instances and shots. The defaults are typical of superconducting devices.
    """

    name: str = "backend"
    edges: Edges | None = None
    seconds_per_shot: float = 3e-4
    seconds_per_instance: float = 1e-2

    @abc.abstractmethod
    def run(self, batch: Batch) -> PackedBits:
        """The raw outcomes as uint8, of shape (instances, shots, ⌈qubits/8⌉).

        Column k is bit k % 8 of byte k // 8: `np.packbits(bits, axis=-1, bitorder="little")`.
        A dynamic circuit, which only a `Device` that offers them gets, adds a bit for each record.
        """

    def check(self, circuit: Circuit) -> None:  # noqa: B027
        """Raise a `PlpecError` if the circuit cannot run here. Called before any shot is spent."""


class JobFailed(PlpecError):
    """Raised by `QueuedBackend.fetch` for a job that ended without bits. It is submitted again."""


class QueuedBackend(Backend):
    """A backend behind a queue. Its jobs are submitted ahead, and outlive the process.

    Raise `ConnectionError` or `TimeoutError` from any method for a failure that may pass.

    Attributes:
        max_executions: The most instances × shots in a job.
        max_instances: The most instances in a job, where each is sent as a circuit of its own.
        max_bytes: The largest payload of a job, counting 10 bytes an angle.
        max_job_seconds: The device time at which the service stops a job. Jobs are filled to
            half of it, by their forecast.
        jobs_ahead: How many jobs wait in the queue at once.
        retries: How often a failing call, or a failed job, is tried again.
        retry_seconds: The first pause before that; it doubles each time.
    """

    max_executions: int = 10_000_000
    max_instances: int | None = None
    max_bytes: int = 40_000_000
    max_job_seconds: float = 3 * 3600
    jobs_ahead: int = 16
    retries: int = 3
    retry_seconds: float = 5.0

    @abc.abstractmethod
    def submit(self, batches: Sequence[Batch], tag: str) -> str:
        """Queue one job, labelled `tag`, and return its id. The batches have equal shots."""

    @abc.abstractmethod
    def find(self, tag: str) -> str | None:
        """The id of the job labelled `tag`, in case the reply to `submit` was lost."""

    @abc.abstractmethod
    def fetch(self, job: str) -> list[PackedBits]:
        """Wait for a job, and return each batch's bits as `run` does."""

    def run(self, batch: Batch) -> PackedBits:
        return self.fetch(self.submit([batch], "plpec"))[0]


def checked_edges(edges: Edges) -> list[tuple[int, int]]:
    try:
        pairs = {Layer([("cz", a, b)]) for a, b in edges}
    except (TypeError, ValueError, PlpecError) as error:
        raise PlpecError("edges must be pairs of different qubits, such as [(0, 1)].") from error
    return sorted(edges_of(pairs))
