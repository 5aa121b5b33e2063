"""One call's backend, store, random numbers and progress bar."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.errors import PlpecError, warn, whole
from plpec.execution.backend import Backend, checked_edges
from plpec.execution.batch import Batch
from plpec.execution.runner import Runner
from plpec.execution.store import Store, fingerprint
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit, from_json, to_json
from plpec.ir.pauli import Array

B = TypeVar("B", bound=Batch)


class Session:
    """All that depends on the device goes through the store, so that a resumed run repeats it."""

    def __init__(
        self,
        backend: object,
        circuits: Sequence[Circuit],
        request: Callable[[], object],
        seed: int | None,
        store: StrPath | None,
        executor: Executor | None,
    ) -> None:
        seed = None if seed is None else whole("seed", seed)
        if not isinstance(store, str | os.PathLike | None):
            raise PlpecError(f"store must be a folder's path, not {store!r}.")
        parts = (
            part
            for c in circuits
            for part in ([c.qubits, [layer.gates for layer in c.layers]], c.slots)
        )
        self.store = Store(store, "" if store is None else fingerprint(request(), seed, *parts))
        self.backend: Backend | None = (
            None if backend is None else as_backend(backend)._for(circuits)
        )
        device = self.store.remember("device", self._describe)
        if self.backend and store is not None:
            settings = fingerprint(self.backend.name, self.backend._settings())
            if self.store.remember("backend", lambda: settings) != settings:
                raise self.store.different(f"backend or settings: it ran on {device['name']}")
        self.edges: list[list[int]] = device["edges"]
        self.costs: list[float] = device["costs"]
        fresh = np.random.SeedSequence(seed).entropy
        self.rng = np.random.default_rng(self.store.remember("seed", lambda: fresh))
        self.warnings: list[str] = []
        self._bars: dict[str, Any] = {}
        self._runner = Runner(self.backend, self.store, executor)

    def _describe(self) -> dict[str, Any]:
        if self.backend is None:
            raise PlpecError("Give a backend. None serves only to analyse a finished store= again.")
        return {
            "name": self.backend.name,
            "edges": checked_edges(self.backend.edges or ()),
            "costs": [self.backend.seconds_per_shot, self.backend.seconds_per_instance],
        }

    def place(
        self, decide: Callable[[], tuple[list[Circuit], dict[int, int]]]
    ) -> tuple[list[Circuit], dict[int, int]]:
        def checked() -> tuple[list[Circuit], dict[int, int]]:
            circuits, layout = decide()
            for circuit in circuits if self.backend else ():
                self.backend.check(circuit)  # type: ignore[union-attr]
            return circuits, layout

        def as_json() -> dict[str, Any]:
            circuits, layout = checked()
            return {"circuits": list(map(to_json, circuits)), "layout": list(layout.items())}

        if self.store.folder is None:
            return checked()
        body = self.store.remember("placement", as_json)
        return list(map(from_json, body["circuits"])), dict(body["layout"])

    @contextmanager
    def progress(self, title: str, shots: int) -> Iterator[Any]:
        """A bar, if someone is watching. Runs of the same title within it share it."""
        from tqdm import tqdm

        if title in self._bars:
            yield self._bars[title]
            return
        watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        style: dict[str, Any] = {"unit": " shots", "unit_scale": True, "leave": False, "delay": 0.3}
        try:
            with tqdm(desc=title, total=shots, disable=not watched, **style) as self._bars[title]:
                yield self._bars[title]
        finally:
            self._bars.pop(title, None)

    def run(self, batches: Iterable[B], shots: int, title: str) -> Iterator[tuple[B, Array]]:
        with self.progress(title, shots) as bar:
            for batch, bits in self._runner.run(batches):
                yield batch, bits
                bar.update(min(batch.instances * batch.shots, bar.total - bar.n))

    def warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warn(message)
