"""One call's backend, store, random numbers and progress bar."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.arrays import PackedBits
from plpec.display.progress import Progress
from plpec.errors import PlpecError, warn, whole
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.batch import Batch
from plpec.execution.costs import Costs
from plpec.execution.device import bound_to, settings_of
from plpec.execution.runner import Runner
from plpec.execution.store import Store, fingerprint
from plpec.files.circuit_json import circuit_from_json, circuit_to_json
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit

Placed = tuple[list[Circuit], dict[int, int]]
"""The circuits on the device's qubits, and the layout that took them there."""


@dataclass(frozen=True)
class Venue:
    """Where and how a call runs, as the user gave it."""

    backend: object
    seed: int | None
    store: StrPath | None
    executor: Executor | None


@dataclass(frozen=True)
class Errand:
    """One batch of a round: how to draw it, and who gets its bits."""

    draw: Callable[[np.random.Generator], Batch]
    receive: Callable[[Batch, PackedBits], None]


class Session:
    """All that depends on the device goes through the store, so that a resumed run repeats it."""

    def __init__(
        self, venue: Venue, circuits: Sequence[Circuit], request: Callable[[], object]
    ) -> None:
        seed = None if venue.seed is None else whole("seed", venue.seed)
        if not isinstance(venue.store, str | os.PathLike | None):
            raise PlpecError(f"store must be a folder's path, not {venue.store!r}.")
        digest = "" if venue.store is None else _digest(request(), seed, circuits)
        self.store = Store(venue.store, digest)
        self.backend: Backend | None = None
        if venue.backend is not None:
            self.backend = bound_to(as_backend(venue.backend), circuits)
        device = self.store.remember("device", self._describe)
        self._check_same_backend(device["name"])
        self.edges: list[list[int]] = device["edges"]
        self.costs = Costs(*device["costs"])
        entropy = self.store.remember("seed", lambda: np.random.SeedSequence(seed).entropy)
        self.rng = np.random.default_rng(entropy)
        self.warnings: list[str] = []
        self.progress = Progress()
        self._runner = Runner(self.backend, self.store, venue.executor)

    def _describe(self) -> dict[str, Any]:
        if self.backend is None:
            raise PlpecError("Give a backend. None serves only to analyse a finished store= again.")
        return {
            "name": self.backend.name,
            "edges": checked_edges(self.backend.edges or ()),
            "costs": [self.backend.seconds_per_shot, self.backend.seconds_per_instance],
        }

    def _check_same_backend(self, stored_name: str) -> None:
        if self.backend is None or self.store.folder is None:
            return
        settings = fingerprint(self.backend.name, settings_of(self.backend))
        if self.store.remember("backend", lambda: settings) != settings:
            raise self.store.different(f"backend or settings: it ran on {stored_name}")

    def place(self, decide: Callable[[], Placed]) -> Placed:
        """The placement that this run first decided on, which the backend has checked."""

        def checked() -> Placed:
            circuits, layout = decide()
            if self.backend is not None:
                for circuit in circuits:
                    self.backend.check(circuit)
            return circuits, layout

        def as_json() -> dict[str, Any]:
            circuits, layout = checked()
            return {"circuits": list(map(circuit_to_json, circuits)), "layout": [*layout.items()]}

        if self.store.folder is None:
            return checked()
        body = self.store.remember("placement", as_json)
        return list(map(circuit_from_json, body["circuits"])), dict(body["layout"])

    def run_round(self, title: str, errands: Iterable[Errand], shots: int) -> None:
        """Run the errands together, with one wait. Batches are drawn only as they are sent."""
        waiting: deque[Errand] = deque()

        def batches() -> Iterator[Batch]:
            for errand in errands:
                waiting.append(errand)
                yield errand.draw(self.rng)

        with self.progress.bar(title, shots) as advance:
            for batch, bits in self._runner.run(batches()):
                waiting.popleft().receive(batch, bits)
                advance(batch.instances * batch.shots)

    def warn(self, messages: Iterable[str]) -> None:
        """Warn once of each, and keep it for the results."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warn(message)


def _digest(request: object, seed: int | None, circuits: Sequence[Circuit]) -> str:
    parts: list[object] = [request, seed]
    for circuit in circuits:
        parts += [[circuit.qubits, [layer.gates for layer in circuit.layers]], circuit.slots]
    return fingerprint(*parts)
