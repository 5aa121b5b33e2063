"""One call's backend, run folder and cap. It runs a round, or replays it from the folder."""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from plpec.arrays import PackedBits
from plpec.display.progress import progress_bar
from plpec.errors import PlpecError, real
from plpec.execution.backend import Backend, QueuedBackend, checked_edges
from plpec.execution.batch import Batch
from plpec.execution.costs import Bill, Costs
from plpec.execution.device import check_on, qubit_names_of, require_numbering, settings_of
from plpec.execution.experiment import Experiment, Round
from plpec.execution.failure import wind_up
from plpec.execution.meter import Meter
from plpec.execution.queue.dollars import check_round_price, count_earlier_jobs, dollars_left
from plpec.execution.queue.runner import Runner, Work
from plpec.execution.store.decisions import Store, StoredRound, fingerprint
from plpec.execution.store.folder import Folder, Json, Write
from plpec.files.circuit_json import circuit_from_json, circuit_to_json
from plpec.ir.circuit import Circuit

Placed = tuple[list[Circuit], dict[int, int]]
"""The circuits on the device's qubits, and the layout that took them there."""


def checked_cap(max_seconds: object) -> float | None:
    if max_seconds is None or max_seconds == math.inf:
        return None
    return real("max_seconds", max_seconds, 0)


@dataclass(frozen=True)
class Budget:
    """What a schedule may spend, and what an earlier call in the same folder has decided.

    Attributes:
        rounds_up: Whether each job's time limit is rounded up to a whole second.
        entropy: The call's seed.
        stored: The rounds in the run folder.
        has_ended: Whether no round may follow those.
        limit: What stopped a call that has ended short of its precision.
        refines_after: The rounds after which it had ended, if it now goes on to a finer one.
        dollars_left: Asks what a service that bills in money may still spend.
    """

    costs: Costs
    meter: Meter = field(default_factory=Meter)
    rounds_up: bool = False
    entropy: int = 0
    stored: Sequence[StoredRound] = ()
    has_ended: bool = False
    limit: str | None = None
    refines_after: int | None = None
    dollars_left: Callable[[], float] = lambda: math.inf

    def affords(self, bill: Bill) -> bool:
        rounding = bill.jobs if self.rounds_up else 0
        return self.meter.allows(bill.seconds * self.meter.slowdown + rounding)


class Session:
    """A context manager. What depends on the device goes through the store, for a resumed run.

    Call `check_device`, `place`, `run` for each round, and `finish`, in that order.
    """

    def __init__(
        self,
        backend: Backend | None,
        folder: Folder,
        digest: Callable[[], str],
        *,
        seed: int | None,
        executor: Executor | None,
        max_seconds: float | None,
        max_shots: float = 0,
        is_free: bool = False,
    ) -> None:
        """`digest` tells the call from any other. `is_free` says that shots cost nothing."""
        self.backend, self._seed, self._executor = backend, seed, executor
        self._limits = {"max_seconds": max_seconds, "max_shots": max_shots}
        self.meter = Meter(max_seconds)
        with ExitStack() as unless_opened:
            folder.claim()
            unless_opened.callback(folder.close)
            self.store = Store(folder, digest)
            unless_opened.pop_all()
        self._is_free = is_free
        self._runner: Runner | None = None
        self._rounds = 0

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
        self._device_name = device["name"]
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
        costs = store.remember(
            "costs", lambda: Costs.of(self.backend, circuits), Costs.to_json, Costs.from_json
        )
        fresh = secrets.randbits(128) if self._seed is None else self._seed
        entropy = store.remember("seed", lambda: fresh)
        self._runner = Runner(self.backend, store.jobs, costs, self.meter, self._executor)
        self._runner.is_free = self._is_free
        count_earlier_jobs(self.backend, store.jobs, costs)
        budget = Budget(costs, self.meter, self._runner.takes_limits, entropy, store.rounds())
        budget = replace(budget, dollars_left=lambda: dollars_left(self.backend))
        self.budget = self._with_end(budget)
        self.qubit_names = self._named(circuits[0].qubits)
        if self.backend is not None and not self.budget.has_ended:
            store.folder.check_writable()
        return circuits, layout

    def _named(self, qubits: Sequence[int]) -> dict[int, str]:
        """The device's names for the run's qubits. No shot is spent once they have changed."""
        pairs = self.store.recall("qubit names")
        if pairs is None and self.is_new:
            pairs = list(qubit_names_of(self.backend, qubits).items())
            self.store.note("qubit names", pairs)
        names: dict[int, str] = dict(pairs or ())
        if not self.budget.has_ended:
            require_numbering(self.backend, names, "the run")
        return names

    def _with_end(self, budget: Budget) -> Budget:
        """A call that has ended buys no more, unless a limit that stopped it has been raised."""
        end = self.store.recall("end")
        if end is None or len(budget.stored) > end["rounds"]:
            return budget
        limit = end["limit"]
        limits = {"max_seconds": self.meter.cap, "max_shots": self._limits["max_shots"]}
        if self.backend is not None and limit in limits and limits[limit] > end[limit]:
            return budget
        if self.backend is not None and limit == "max_dollars":  # the backend's, so not stored
            return budget
        return replace(budget, has_ended=True, limit=limit)

    def refine(self, rounds: int, precision: float) -> None:
        """Go on to another precision from a call that ended after so many rounds."""
        if self.backend is None:
            raise PlpecError("That precision is finer than the run's. Give the backend to buy it.")
        begun = self.store.recall("refining") if len(self.budget.stored) > rounds else None
        if begun is not None and begun < precision and self.meter.cap == math.inf:
            raise PlpecError(
                f"The folder was being refined to {begun:g}, and that round would be finished "
                "first. Ask for that precision again, or give max_seconds to cut it short."
            )
        require_numbering(self.backend, self.qubit_names, "the run")
        self.store.folder.check_writable()
        self.store.note("refining", min(precision, begun or precision))
        self.budget = replace(self.budget, has_ended=False, limit=None, refines_after=rounds)

    def leave_refining(self, rounds: int) -> None:
        """Keep to the call that ended after so many rounds, if a finer one was then interrupted."""
        if self.store.recall("refining") is not None and len(self.budget.stored) > rounds:
            stored, limit = self.budget.stored[:rounds], self.store.recall("end")["limit"]
            self.budget = replace(self.budget, stored=stored, has_ended=True, limit=limit)

    def metadata(self, options: Json) -> Json:
        """What a result or a model records of the call so far."""
        log = self.store.jobs.log
        return {
            "device": self._device_name,
            "started": min(log.times, default=None),
            "finished": max(log.times, default=None),
            "seed": self.budget.entropy,
            "options": options | {"max_seconds": self._limits["max_seconds"]},
            "versions": self.store.made_with,
            "jobs": [job for _, job in sorted(log.ids.items())],
        }

    @property
    def is_new(self) -> bool:
        """Whether no earlier call has begun this run."""
        return self.store.folder.found("run.json") is None

    @property
    def is_billed(self) -> bool:
        return isinstance(self.backend, QueuedBackend)

    def run(self, round: Round) -> Iterator[tuple[Experiment, Batch, PackedBits]]:
        """Each of the round's batches that the cap lets through, with its bits."""
        assert self._runner is not None
        number, experiments = self._rounds, round.in_batches()

        def write(cut: bool) -> None:
            self.store.write_round(
                number,
                lambda: StoredRound(round.stage, [e.to_json() for e in experiments], cut),
            )

        costs = self.budget.costs
        bill = costs.bill((experiment.load for experiment in experiments), round.job_shots)
        if not round.is_stored:
            if self.backend is None:
                raise PlpecError("The run is unfinished. Give the backend to finish it.")
            check_round_price(self.backend, round.stage, costs.dollars(bill))
            write(cut=False)
        was_cut = round.is_stored and self.budget.stored[number].cut
        rng = np.random.default_rng([self.budget.entropy, number])
        batches = (experiment.draw(rng) for experiment in experiments)
        most_shots = max(experiment.shots for experiment in experiments)
        work, done = (
            Work(
                number,
                batches,
                len(experiments),
                bill,
                most_shots,
                was_cut,
                job_shots=round.job_shots,
            ),
            0,
        )
        with progress_bar(round.stage.capitalize(), bill.shots) as advance:
            for k, batch, bits in self._runner.run(work):
                yield experiments[k], batch, bits
                advance(batch.instances * batch.shots)
                done += 1
        if done < len(experiments) and not was_cut:
            if round.is_essential:
                raise PlpecError(
                    f"The cap of {self.meter.cap:g} s was met before there was anything to "
                    f"return, after {self.meter.spent:.3g} s. Raise max_seconds."
                )
            write(cut=True)
        self._rounds += 1

    def finish(self, limit: str | None) -> None:
        """Note that the call has bought all that it will, and which limit stopped it, if any."""
        if self._rounds < len(self.budget.stored):
            raise self.store.needs_its_release()
        if not self.budget.has_ended and self.store.folder.is_writable:
            seconds = None if self.meter.has_pending_bills else self.meter.committed
            end = {"rounds": self._rounds, "limit": limit, "seconds": seconds}
            self.store.note("end", self._limits | end)
            if self.store.recall("refining") is not None:
                self.store.note("refining", None)
            self.store.commit()

    def save(self, name: str, write: Write, read: Callable[[Path], object]) -> None:
        """Keep a result or a model. One that an ended run has saved stays, if it can be read."""
        folder = self.store.folder
        saved = folder.found(name) if self.budget.has_ended else None
        if saved is not None:
            with suppress(PlpecError):
                read(saved)
                return
        if folder.is_writable:
            folder.put(name, write)


def check_same_backend(store: Store, backend: Backend) -> None:
    def settings(backend: Backend) -> str:
        return fingerprint(backend.name, settings_of(backend))

    stored = store.recall("backend")
    if stored is None:
        store.note("backend", backend, settings)
    elif stored != settings(backend):
        raise store.different(f"backend or settings: it ran on {store.recall('device')['name']}")


def _placed_to_json(placed: Placed) -> dict[str, Any]:
    circuits, layout = placed
    return {"circuits": list(map(circuit_to_json, circuits)), "layout": list(layout.items())}


def placed_from_json(body: dict[str, Any]) -> Placed:
    return list(map(circuit_from_json, body["circuits"])), dict(body["layout"])
