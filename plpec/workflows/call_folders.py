"""A campaign's store: a run folder for each call, and what those calls learned and spent."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.costs import Bill, Costs
from plpec.execution.folder import Folder, TemporaryFolder, UsersFolder, moved_to_working_folder
from plpec.execution.meter import Meter
from plpec.execution.runner import Runner, Work
from plpec.execution.store import Round, Store
from plpec.files.text import StrPath
from plpec.noise.model import Noise
from plpec.public.model import model_of
from plpec.workflows.frugal import FrugalLearner
from plpec.workflows.knowledge import Knowledge
from plpec.workflows.learner import Learner, Recipe
from plpec.workflows.orders import Sampling, order_from_json
from plpec.workflows.sampling import LEARNING_FIRST
from plpec.workflows.session import check_same_backend, placed_from_json


@dataclass(eq=False)
class StoredCall:
    """One call of a campaign.

    Attributes:
        name: Of its folder within the store.
        digest: Of its request, its circuits, the given model and the campaign's seed.
        knowledge: What was known when it began.
        has_old_digest: Release 0.2.0 took the learned model and the call's own seed instead.
    """

    number: int
    name: str
    digest: str | None
    knowledge: Knowledge
    seconds: float = 0
    has_old_digest: bool = False


class CallFolders:
    """Without a store, the folders are temporary until a call fails. A simulator's are not kept.

    Attributes:
        unclaimed: The calls that are resumed or replayed if they are asked for: those that
            failed, and those that another campaign left in the store.
        seconds: The device time of all the calls.
    """

    def __init__(self, store: StrPath | None, backend: Backend) -> None:
        if store is not None and not isinstance(store, str | os.PathLike):
            raise PlpecError(f"store must be a folder's path, not {store!r}.")
        self._store, self._backend = None if store is None else Path(store), backend
        self._temporary: Path | None = None
        self._removal: weakref.finalize[Any, CallFolders] | None = None
        self.are_kept = store is not None or not isinstance(backend, Simulator)
        self.unclaimed: list[StoredCall] = []
        self.seconds = 0.0
        self._names: set[str] = set()
        self._next = 0

    def __getstate__(self) -> dict[str, Any]:
        """A temporary store ends with the campaign that made it."""
        return self.__dict__ | {"_temporary": None, "_removal": None}

    def new(self, digest: str | None, knowledge: Knowledge) -> StoredCall:
        self._next += 1
        return StoredCall(self._next - 1, f"run-{self._next - 1:06}", digest, knowledge)

    def folder(self, call: StoredCall) -> Folder:
        if self._store is not None:
            return UsersFolder(self._store / call.name)
        if not self.are_kept:
            return Folder()
        if self._temporary is None:
            self._temporary = Path(tempfile.mkdtemp(prefix="plpec-run-"))
            self._removal = weakref.finalize(self, shutil.rmtree, self._temporary, True)
        return TemporaryFolder(self._temporary / call.name)

    def record(self, call: StoredCall, folder: Folder, seconds: float, has_ended: bool) -> None:
        """Note how a call has gone. One that fails may stop before it has counted all its jobs."""
        seconds = seconds if has_ended else max(seconds, call.seconds)
        self.seconds += seconds - call.seconds
        call.seconds = seconds
        if folder.found("run.json") is None:
            return
        self._names.add(call.name)
        if isinstance(folder, TemporaryFolder) and folder.is_lasting:
            self._keep(folder.path.parent)
        if has_ended and call in self.unclaimed:
            self.unclaimed.remove(call)
        elif not has_ended and call not in self.unclaimed:
            self.unclaimed.append(call)

    def rescue(self) -> Path | None:
        """Make a temporary store last, and say where it is. None if there is none to rescue."""
        if self._store is not None or self._temporary is None or not self._names:
            return None
        self._keep(moved_to_working_folder(self._temporary))
        return self._store

    def _keep(self, rescued: Path) -> None:
        assert self._removal is not None
        self._removal.detach()
        self._store = rescued

    def read_new(self, knowledge: Knowledge) -> Iterator[tuple[int, Knowledge]]:
        """The number of each stored call that is not yet known, and what was known after it."""
        for number, name in self._new_folders():
            assert self._store is not None
            store = Store(UsersFolder(self._store / name))
            self._next = max(self._next, number + 1)
            if store.recall("placement") is None:  # the call has only just begun
                continue
            check_same_backend(store, self._backend)
            is_old = store.recall("digest") is None
            call = StoredCall(number, name, store.request, knowledge, _seconds(store), is_old)
            knowledge = _after(store, knowledge)
            self._names.add(name)
            self.unclaimed.append(call)
            self.seconds += call.seconds
            yield number, knowledge

    def _new_folders(self) -> list[tuple[int, str]]:
        """The store itself counts as one if it is a single call's, as 0.2.0 rescued them."""
        if self._store is None:
            return []
        names = (path.name for path in self._store.glob("run-*"))
        found = [(int(name[4:]), name) for name in names if name[4:].isdecimal()]
        if (self._store / "run.json").exists():
            found.append((0, "."))
        return sorted(each for each in found if each[1] not in self._names)


def _runner(store: Store, meter: Meter) -> Runner:
    return Runner(None, store.jobs, Costs.from_json(store.recall("costs")), meter)


def _seconds(store: Store) -> float:
    """What a stored call has spent, and what its queued jobs may yet use."""
    end = store.recall("end") or {}
    if "seconds" in end and store.round(end["rounds"]) is None:
        return float(end["seconds"])
    costs, seconds = Costs.from_json(store.recall("costs")), 0.0
    job = store.jobs.job(0, None)
    while job is not None:
        reply, ticket = store.jobs.reply(job.number), store.jobs.ticket(job.number)
        if reply is not None:
            seconds += reply.seconds
        elif ticket is None or not ticket.stopped:
            forecast = costs.bill(piece.load for piece in job.pieces).seconds
            seconds += forecast if ticket is None else ticket.wasted + (ticket.limit or forecast)
        else:
            seconds += ticket.wasted
        job = store.jobs.job(job.number + 1, job)
    return seconds


def _after(store: Store, before: Knowledge) -> Knowledge:
    """What a stored call left known: its last model, with the data behind it and its age."""
    rounds = store.rounds()
    orders = [order_from_json(order) for each in rounds for order in each.orders]
    main = [order for order in orders if isinstance(order, Sampling) and not order.pilot]
    if all(isinstance(order, Sampling) for order in orders):
        is_learned = store.recall("model 0") is not None or before.given is None
        return replace(before, age=before.age + _shots(main)) if is_learned else before
    assert isinstance(store.folder, UsersFolder)
    latest = max(store.folder.numbers("model"), default=0)
    noise = store.stored_model(latest)
    if noise is None:
        return before
    first = _first_learner(store, noise, before) if rounds[0].stage in LEARNING_FIRST else None
    first = first or before.learner
    if first is None:  # the calls that it built on have been deleted
        return before
    learner = _fitted_to(noise, first.copy(), store, rounds)
    is_renewed = not first.received or learner.generation != first.generation
    age = _shots([order for order in main if order.model == latest])
    age += 0 if is_renewed else before.age
    return replace(before, learned=model_of(noise), learner=learner, age=age)


def _shots(orders: Sequence[Sampling]) -> int:
    return sum(order.instances * order.shots for order in orders)


def _first_learner(store: Store, noise: Noise, before: Knowledge) -> Learner:
    circuits, layout = placed_from_json(store.recall("placement"))
    noted, provenance = store.recall("learner"), noise.provenance
    continues = provenance.has_shift if noted is None else noted["has_earlier_data"]
    kind = FrugalLearner if provenance.has_shift else Learner
    earlier = before.learner if continues else None
    edges = store.recall("device")["edges"]
    return kind(circuits, edges, layout, provenance.names, Recipe(), earlier, list(noise.layers))


def _fitted_to(noise: Noise, learner: Learner, store: Store, rounds: Sequence[Round]) -> Learner:
    """The learner as it was when that model was fitted. A later round may have broken off."""
    runner, states = _runner(store, Meter()), [learner.copy()]
    for number, each in enumerate(rounds):
        orders = list(map(order_from_json, each.orders))
        for k, batch, bits in runner.run(Work(number, [], len(orders), Bill(), closed=True)):
            if not isinstance(orders[k], Sampling):
                learner.errand(orders[k]).receive(batch, bits)
        states.append(learner.copy())
    return min(reversed(states), key=lambda state: abs(state.shots - noise.provenance.shots))
