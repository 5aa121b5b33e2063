"""One call's backend, run folder and cap, and the rounds in which all its shots are spent."""

import math
import os
import secrets
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.adapters.simulator import Simulator
from plpec.compile.arrangements import as_released
from plpec.display.progress import progress_bar
from plpec.errors import PlpecError, real, warn, whole
from plpec.execution.backend import Backend, QueuedBackend, checked_edges
from plpec.execution.costs import Bill, Costs
from plpec.execution.device import (
    bound_to,
    check_on,
    qubit_names_of,
    require_numbering,
    settings_of,
)
from plpec.execution.failure import wind_up
from plpec.execution.meter import Meter
from plpec.execution.queue.runner import Runner, Work
from plpec.execution.service import Service
from plpec.execution.store.decisions import Round, Store, fingerprint
from plpec.execution.store.folder import Folder, HeldFolder, UsersFolder, Write
from plpec.files.circuit_json import circuit_from_json, circuit_to_json
from plpec.files.text import StrPath
from plpec.ir.circuit import Circuit
from plpec.workflows.orders import Errand, Order, order_from_json, order_to_json

Placed = tuple[list[Circuit], dict[int, int]]
"""The circuits on the device's qubits, and the layout that took them there."""


@dataclass(frozen=True)
class Venue:
    """Where and how a call runs. `digest` stands for the call in its folder, if it is given."""

    backend: object
    seed: int | None
    store: StrPath | Folder | None
    executor: Executor | None
    max_seconds: float | None
    digest: str | None = None


def checked_cap(max_seconds: object) -> float | None:
    if max_seconds is None or max_seconds == math.inf:
        return None
    return real("max_seconds", max_seconds, 0)


class Session:
    """A context manager. What depends on the device goes through the store, for a resumed run.

    Attributes:
        rounds: Played so far.
        was_cut: Whether the cap cut the last of them short.
        limit: What has kept the call from spending more: "max_seconds", "max_shots" or "waits".
    """

    def __init__(
        self,
        venue: Venue,
        circuits: Sequence[Circuit],
        request: Callable[[], object],
        max_shots: float = 0,
    ) -> None:
        self._seed = None if venue.seed is None else whole("seed", venue.seed)
        self._executor = venue.executor
        cap = checked_cap(venue.max_seconds)
        self._budget = {"max_seconds": cap, "max_shots": max_shots}
        self.meter = Meter(cap)
        self.backend: Backend | None = None
        if venue.backend is not None:
            self.backend = bound_to(as_backend(venue.backend), circuits)
        folder = _folder(venue.store, self.backend)
        with ExitStack() as unless_opened:
            folder.claim()
            unless_opened.callback(folder.close)
            self.store = Store(
                folder, lambda: venue.digest or digest_of(request(), self._seed, circuits)
            )
            unless_opened.pop_all()
        if venue.digest is not None and self.is_new:
            self.store.note("digest", "of a campaign")
        self.warnings: list[str] = []
        self.rounds = 0
        self.was_cut = False
        self.limit: str | None = None
        self._runner: Runner | None = None
        self._has_ended = False

    def __enter__(self) -> "Session":
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is not None and self._runner is not None:
                wind_up(error, self.store, self.meter, self._runner.under_way)
        finally:
            self.store.folder.close()

    def check_device(self) -> None:
        """Note which device this is, or refuse a folder that ran on another."""
        device = self.store.remember("device", self._describe)
        self.edges: list[list[int]] = device["edges"]
        if self.backend is not None:
            check_same_backend(self.store, self.backend)

    def _describe(self) -> dict[str, Any]:
        if self.backend is None:
            raise PlpecError("Give a backend. None serves only to analyse a finished store= again.")
        return {"name": self.backend.name, "edges": checked_edges(self.backend.edges or ())}

    def check(self, circuits: Sequence[Circuit]) -> None:
        if self.backend is not None:
            for circuit in circuits:
                check_on(self.backend, circuit)

    def place(self, decide: Callable[[], Placed]) -> Placed:
        """The placement that this run first decided on. Rounds can be played once there is one."""
        store = self.store
        circuits, layout = store.remember("placement", decide, _placed_to_json, placed_from_json)
        self.costs = store.remember(
            "costs", lambda: Costs.of(self.backend, circuits), Costs.to_json, Costs.from_json
        )
        fresh = secrets.randbits(128) if self._seed is None else self._seed
        self._entropy = store.remember("seed", lambda: fresh)
        self._runner = Runner(self.backend, store.jobs, self.costs, self.meter, self._executor)
        self._runner.is_free = isinstance(self.backend, Simulator)
        self._recall_end()
        self.qubit_names = self._named(circuits[0].qubits)
        if self.backend is not None and not self._has_ended:
            store.folder.check_writable()
        return circuits, layout

    def _named(self, qubits: Sequence[int]) -> dict[int, str]:
        """The device's names for the run's qubits. No shot is spent once they have changed."""
        pairs = self.store.recall("qubit names")
        if pairs is None and self.is_new:
            pairs = list(qubit_names_of(self.backend, qubits).items())
            self.store.note("qubit names", pairs)
        names: dict[int, str] = dict(pairs or ())
        if not self._has_ended:
            require_numbering(self.backend, names, "the run")
        return names

    def _recall_end(self) -> None:
        """A call that has ended buys no more, unless a budget that stopped it has been raised."""
        end = self.store.recall("end")
        if end is None or self.store.round(end["rounds"]) is not None:
            return
        limit = end["limit"]
        budgets = {"max_seconds": self.meter.cap, "max_shots": self._budget["max_shots"]}
        is_lifted = limit in budgets and budgets[limit] > end[limit]
        if self.backend is None or not is_lifted:
            self._has_ended, self.limit = True, limit

    @property
    def is_new(self) -> bool:
        """Whether no earlier call has begun this run."""
        return self.store.folder.found("run.json") is None

    @property
    def has_stored_round(self) -> bool:
        """Whether what comes next is already decided."""
        return self._has_ended or self.store.round(self.rounds) is not None

    @property
    def has_queue(self) -> bool:
        """A fake device counts as its real one."""
        return self.costs.limits is not None

    @property
    def is_billed(self) -> bool:
        return isinstance(self.backend, QueuedBackend)

    def affords(self, bill: Bill) -> bool:
        whole_seconds = bill.jobs if isinstance(self.backend, Service) else 0  # of each job's limit
        return self.meter.allows(bill.seconds * self.meter.slowdown + whole_seconds)

    def shuffled(self, orders: Sequence[Order]) -> list[Order]:
        """In random order, so that a drift hits them all alike."""
        stream = np.random.SeedSequence(self._entropy, spawn_key=(self.rounds,))
        return [orders[k] for k in np.random.default_rng(stream).permutation(len(orders))]

    def play(
        self,
        stage: str,
        decide: Callable[[], Sequence[Order]],
        errand: Callable[[Order], Errand],
        essential: bool = False,
    ) -> bool:
        """Run a round of this stage, with one wait. False if there was nothing to run.

        A folder's rounds come first, whatever `decide` would say now. If the cap cuts a round
        short the call goes on without the rest, unless the round is `essential`.
        """
        stored = self.store.round(self.rounds)
        if stored is None:
            orders = [] if self._has_ended else sorted(decide(), key=lambda order: order.shots)
            if not orders:
                return False
            if self.backend is None:
                raise PlpecError("The run is unfinished. Give the backend to finish it.")
            self.store.write_round(self.rounds, lambda: _as_round(stage, orders))
        elif stored.stage == stage:
            orders = list(map(order_from_json, stored.orders))
        else:
            return False

        was_cut = stored is not None and stored.cut
        self.was_cut = self._run(stage, list(map(errand, orders)), was_cut) < len(orders)
        if self.was_cut and not was_cut:
            if essential:
                raise PlpecError(
                    f"The cap of {self.meter.cap:g} s was met before there was anything to "
                    f"return, after {self.meter.spent:.3g} s. Raise max_seconds."
                )
            self.limit = "max_seconds"
            self.store.write_round(self.rounds, lambda: replace(_as_round(stage, orders), cut=True))
        self.rounds += 1
        return True

    def _run(self, stage: str, errands: Sequence[Errand], closed: bool) -> int:
        """Returns how many of the errands got their bits."""
        assert self._runner is not None
        rng = np.random.default_rng([self._entropy, self.rounds])
        bill = self.costs.bill(errand.load for errand in errands)
        batches = (errand.draw(rng) for errand in errands)
        most_shots = max(errand.load.shots for errand in errands)
        done = 0
        with progress_bar(stage.capitalize(), bill.shots) as advance:
            for k, batch, bits in self._runner.run(
                Work(self.rounds, batches, len(errands), bill, most_shots, closed)
            ):
                errands[k].receive(batch, bits)
                advance(batch.instances * batch.shots)
                done += 1
        return done

    def finish(self) -> None:
        """Note that the call has bought all that it will."""
        if self.store.round(self.rounds) is not None:
            raise self.store.needs_its_release()
        if not self._has_ended and self.store.folder.is_writable:
            seconds = None if self.meter.has_pending_bills else self.meter.committed
            end = {"rounds": self.rounds, "limit": self.limit, "seconds": seconds}
            self.store.note("end", self._budget | end)
            self.store.commit()

    def save(self, name: str, write: Write, read: Callable[[Path], object]) -> None:
        """Keep a result or a model. One that an ended run has saved stays, if it can be read."""
        folder = self.store.folder
        saved = folder.found(name) if self._has_ended else None
        if saved is not None:
            with suppress(PlpecError):
                read(saved)
                return
        if folder.is_writable:
            folder.put(name, write)

    def warn(self, messages: Iterable[str]) -> None:
        """Warn once of each, and keep it for the results."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warn(message)


def check_same_backend(store: Store, backend: Backend) -> None:
    def settings(backend: Backend) -> str:
        return fingerprint(backend.name, settings_of(backend))

    stored = store.recall("backend")
    if stored is None:
        store.note("backend", backend, settings)
    elif stored != settings(backend):
        raise store.different(f"backend or settings: it ran on {store.recall('device')['name']}")


def _folder(store: StrPath | Folder | None, backend: Backend | None) -> Folder:
    if isinstance(store, Folder):
        return store
    if isinstance(store, str | os.PathLike):
        return UsersFolder(Path(store))
    if store is not None:
        raise PlpecError(f"store must be a folder's path, not {store!r}.")
    if isinstance(backend, Simulator):
        return Folder()
    return HeldFolder(overflows=isinstance(backend, QueuedBackend))


def _as_round(stage: str, orders: Sequence[Order]) -> Round:
    return Round(stage, list(map(order_to_json, orders)))


def _placed_to_json(placed: Placed) -> dict[str, Any]:
    circuits, layout = placed
    return {"circuits": list(map(circuit_to_json, circuits)), "layout": list(layout.items())}


def placed_from_json(body: dict[str, Any]) -> Placed:
    return list(map(circuit_from_json, body["circuits"])), dict(body["layout"])


def digest_of(request: object, seed: int | None, circuits: Sequence[Circuit]) -> str:
    parts: list[object] = [request, seed]
    # A folder must answer its call however a later release arranges the circuits.
    for circuit in map(as_released, circuits):
        parts += [[circuit.qubits, [layer.gates for layer in circuit.layers]], circuit.slots]
    return fingerprint(*parts)
