"""What a backend plugin implements, and how one is found."""

import abc
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from plpec import plugins
from plpec.errors import PlpecError, listing, warn, whole
from plpec.execution.batch import Batch
from plpec.ir.circuit import Circuit, edges_of, relabelled
from plpec.ir.layer import Layer
from plpec.ir.pauli import Array
from plpec.noise.small import restricted
from plpec.public.channel import Channel
from plpec.public.model import NoiseModel, as_noise

Edges = Iterable[Sequence[int]]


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
    def run(self, batch: Batch) -> Array:
        """The raw outcomes as uint8, of shape (instances, shots, ⌈qubits/8⌉).

        Column k is bit k % 8 of byte k // 8: `np.packbits(bits, axis=-1, bitorder="little")`.
        """

    def check(self, circuit: Circuit) -> None:  # noqa: B027
        """Raise a `PlpecError` if the circuit cannot run here. Called before any shot is spent."""

    def _settings(self) -> object:
        """What else, as JSON, tells this backend from another of its name."""
        return None

    def _for(self, circuits: Sequence[Circuit]) -> "Backend":
        """This backend, told the circuits as the user gave them."""
        return self

    def _layout(self, circuits: Sequence[Circuit], hint: dict[int, int]) -> dict[int, int]:
        """A device qubit for each qubit; empty if they stay. `hint` is a learned model's layout."""
        return hint

    def _route(self, circuit: Circuit, layout: Mapping[int, int]) -> Circuit:
        return relabelled(circuit, layout)

    _width: float = math.inf  # a circuit as wide as the device counts as laid out


class JobFailed(PlpecError):
    """Raised by `QueuedBackend.fetch` for a job that ended without bits. It is submitted again."""


class QueuedBackend(Backend):
    """A backend behind a queue. Its jobs are submitted ahead, and outlive the process.

    Raise `ConnectionError` or `TimeoutError` from any method for a failure that may pass.

    Attributes:
        max_executions: The most instances × shots in a job.
        max_bytes: The largest payload of a job, counting 10 bytes an angle.
        jobs_ahead: How many jobs wait in the queue at once.
        retries: How often a failing call, or a failed job, is tried again.
        retry_seconds: The first pause before that; it doubles each time.
    """

    max_executions: int = 10_000_000
    max_bytes: int = 40_000_000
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
    def fetch(self, job: str) -> list[Array]:
        """Wait for a job, and return each batch's bits as `run` does."""

    def run(self, batch: Batch) -> Array:
        return self.fetch(self.submit([batch], "plpec"))[0]


class Simulator(Backend):
    """A backend with planted noise, which stays on this side of `run`."""

    seconds_per_shot = 1e-5
    seconds_per_instance = 3e-4

    def __init__(self, name: str, noise: NoiseModel | None, edges: Edges | None) -> None:
        self._noise = NoiseModel({}) if noise is None else noise
        parts = self._noise._parts()
        if negative := [key for key, part in parts.items() if (part._rates < 0).any()]:
            raise PlpecError(
                f"Cannot plant the negative rates of {negative[0]}: no device has them."
            )
        self.name, self.edges = name, edges

    def _settings(self) -> object:
        parts = self._noise._parts().items()
        return sorted((repr(key), sorted(part._terms())) for key, part in parts), self.edges

    def check(self, circuit: Circuit) -> None:
        bare = [layer for layer in circuit.unique_layers if layer not in self._noise]
        if bare and len(self._noise):
            warn(f"No noise is planted on the layer {listing(bare, 3)}, so it runs without any.")

    def _planted(self, part: Layer | str, qubits: Sequence[int]) -> Channel:
        """The noise of a layer, "preparation" or "readout", on the columns for `qubits`."""
        channel = getattr(self._noise, part) if isinstance(part, str) else self._noise.get(part)
        return restricted(channel or Channel({}), qubits)


def as_backend(
    target: object = "local",
    *,
    noise: NoiseModel | None = None,
    edges: Edges | None = None,
    **options: Any,
) -> Backend:
    """A backend from a name or an SDK object.

    Args:
        target: "local", "aer" or "cirq" (simulators), "fake_hanoi" and the like, "willow_pink",
            an IBM device's name, or a plugin's; a Qiskit backend or V2 sampler; an IBM `Batch` or
            `Session`; or a `cirq.Sampler`.
        noise: A model to plant in a simulator.
        edges: The connected pairs. They get the model's two-qubit terms. By default
            the device's own, else those that the gates join.
        options: Settings of that backend; the manual lists them.

    >>> as_backend("local", edges=[(0, 1), (1, 2)]).name
    'local'
    """
    if isinstance(target, Backend):
        if noise is not None or edges is not None or options:
            raise PlpecError("This backend is already made. Give its settings where it is created.")
        return target
    arguments = {"edges": None if edges is None else checked_edges(edges)} | options
    if isinstance(target, str):
        make = plugins.by_name("backends", target)
        positional, arguments["noise"] = [], None if noise is None else as_noise(noise)
    else:
        make, positional = plugins.by_type("devices", target), [target]
        refuse_planting(noise)
    if make is None:
        raise PlpecError(
            f"There is no backend for {target!r:.80}. Give a Qiskit backend or sampler, a "
            f"cirq.Sampler, or a name: {', '.join(sorted(plugins.entries('backends')))}."
        )
    try:
        with plugins.needing_extra(f"The backend {target!r:.80}"):
            backend: Backend = make(*positional, **arguments)
    except TypeError as error:
        if "unexpected keyword" not in str(error):
            raise
        raise PlpecError(f"This backend has no such setting: {error}.") from error
    return backend


def refuse_planting(noise: object) -> None:
    if noise is not None:
        raise PlpecError(
            "This device has its own noise. Plant noise in 'local', 'aer' or 'cirq', or give "
            "the model to mitigate(..., noise=) to cancel it."
        )


def checked_edges(edges: Edges) -> list[tuple[int, int]]:
    try:
        pairs = {Layer([("cz", a, b)]) for a, b in edges}
    except (TypeError, ValueError, PlpecError) as error:
        raise PlpecError("edges must be pairs of different qubits, such as [(0, 1)].") from error
    return sorted(edges_of(pairs))


def set_limits(backend: QueuedBackend, settings: Mapping[str, int]) -> None:
    for name, value in settings.items():
        if name not in QueuedBackend.__annotations__:
            known = ", ".join(QueuedBackend.__annotations__)
            raise PlpecError(f"This backend has no setting {name!r}. Its limits are: {known}.")
        setattr(backend, name, whole(name, value, 0 if name.startswith("retr") else 1))
