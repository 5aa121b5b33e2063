"""A campaign's store: a run folder for each call, and what those calls learned and spent."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError
from plpec.execution.backend import Backend
from plpec.execution.costs import Bill, Costs
from plpec.execution.meter import Meter
from plpec.execution.queue.bills import spent_and_held
from plpec.execution.queue.runner import Runner, Work
from plpec.execution.session import check_same_backend, placed_from_json
from plpec.execution.store.decisions import Store, StoredRound
from plpec.execution.store.folder import (
    Folder,
    UsersFolder,
    moved_to_working_folder,
)
from plpec.files.models import read_noise
from plpec.files.text import StrPath
from plpec.learning.designs.adaptive import AdaptiveDesign
from plpec.learning.designs.fixed import FixedDesign
from plpec.learning.learner import DesignMaker, Learner
from plpec.mitigation.estimators.base import MitigationExperiment
from plpec.noise.model import Noise
from plpec.workflows.history import NoiseHistory
from plpec.workflows.rounds import LEARNING_FIRST

RESCUED = -2  # the number of a call that is a store by itself; no later call builds on it


@dataclass(eq=False)
class StoredCall:
    """One call of a campaign.

    Attributes:
        name: Of its folder within the store.
        digest: Of its request, its circuits, the given model and the campaign's seed.
        history: What was known when it began.
        seconds: What it has spent, and `held`.
        held: What its queued jobs and unfinished bills may yet add.
        old_seed: Its own seed, if release 0.2.0 made it. The digest then has that seed and the
            learned model instead.
    """

    number: int
    name: str
    digest: str
    history: NoiseHistory
    seconds: float = 0
    held: float = 0
    has_ended: bool = False
    is_ours: bool = True  # begun by this campaign
    old_seed: int | None = None


class CallFolders:
    """Without a store, the folders are temporary until a call fails. A simulator's are not kept.

    Attributes:
        unclaimed: The calls that are resumed or replayed if they are asked for: those that
            failed, and those that another campaign left in the store.
    """

    def __init__(self, store: StrPath | None, backend: Backend) -> None:
        if store is not None and not isinstance(store, str | os.PathLike):
            raise PlpecError(f"store must be a folder's path, not {store!r}.")
        self._store, self._backend = None if store is None else Path(store).absolute(), backend
        self._temporary: Path | None = None
        self._removal: weakref.finalize[Any, CallFolders] | None = None
        self.are_kept = store is not None or not isinstance(backend, Simulator)
        self.unclaimed: list[StoredCall] = []
        self._calls: dict[str, StoredCall] = {}  # those that have a folder
        self._seconds_without_folder = 0.0
        self._next = 0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_removal": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A temporary store ends with the campaign that made it, so a copy takes its own."""
        self.__dict__.update(state, _temporary=None)
        original = state["_temporary"]
        if self._store is None and original is not None and original.is_dir():
            shutil.copytree(original, self._temporary_store(), dirs_exist_ok=True)

    @property
    def seconds(self) -> float:
        """The device time of all the calls, with what is `held`."""
        return self._seconds_without_folder + sum(call.seconds for call in self._calls.values())

    @property
    def held(self) -> float:
        return sum(call.held for call in self._calls.values())

    def new(self, digest: str, history: NoiseHistory) -> StoredCall:
        self._next += 1
        return StoredCall(self._next - 1, f"run-{self._next - 1:06}", digest, history)

    def folder(self, call: StoredCall) -> Folder:
        if self._store is not None:
            return UsersFolder(self._store / call.name)
        if not self.are_kept:
            return Folder()
        return UsersFolder(self._temporary_store() / call.name, is_lasting=False)

    def _temporary_store(self) -> Path:
        if self._temporary is None:
            self._temporary = Path(tempfile.mkdtemp(prefix="plpec-run-"))
            self._removal = weakref.finalize(self, shutil.rmtree, self._temporary, True)
        return self._temporary

    def record(self, call: StoredCall, folder: Folder, meter: Meter, has_ended: bool) -> None:
        """Note how a call has gone."""
        if folder.found("run.json") is None:
            self._seconds_without_folder += meter.committed
            return
        self._calls[call.name] = call
        if self._store is None and folder.is_lasting:  # the failed call has rescued the store
            assert folder.path is not None
            self._keep(folder.path.parent)
        if call in self.unclaimed:
            self.unclaimed.remove(call)
        if has_ended:
            call.seconds, call.held = meter.committed, meter.committed - meter.spent
            call.has_ended, call.history = True, NoiseHistory()  # no call goes on from there
        else:  # it may have stopped before it had counted all its jobs
            call.seconds = max(call.seconds, meter.committed)
            self.unclaimed.append(call)

    def update_bills(self) -> None:
        """A job may have been billed since, or another campaign may have resumed its call."""
        for call in self._calls.values():
            folder = self.folder(call) if call.held or not call.has_ended else Folder()
            if folder.found("run.json") is not None:
                with suppress(PlpecError):  # a damaged folder is refused when it is resumed
                    _count(call, Store(folder), self._backend)

    def rescue(self) -> Path | None:
        """Make a temporary store last, and say where it is. None if there is none to rescue."""
        if self._store is not None or self._temporary is None or not self._calls:
            return None
        self._keep(moved_to_working_folder(self._temporary))
        return self._store

    def _keep(self, rescued: Path) -> None:
        assert self._removal is not None
        self._removal.detach()
        self._store = rescued

    def read_new(self, history: NoiseHistory) -> Iterator[tuple[int, NoiseHistory]]:
        """The number of each stored call that is not yet known, and what was known after it."""
        for number, name in self._new_folders():
            assert self._store is not None
            store = Store(UsersFolder(self._store / name))
            self._next = max(self._next, number + 1)
            if store.recall("placement") is None:  # the call has only just begun
                continue
            check_same_backend(store, self._backend)
            call = StoredCall(number, name, store.request, history, is_ours=False)
            if store.recall("digest") is None:
                call.old_seed = store.recall("seed")
            _count(call, store, self._backend)
            self._calls[name] = call
            self.unclaimed.append(call)
            if number == RESCUED:
                call.history = _before_rescued(store, history)
            history = _after(store, history)
            yield number, history

    def _new_folders(self) -> list[tuple[int, str]]:
        """The store itself counts as one if it is a single call's, as 0.2.0 rescued them."""
        if self._store is None:
            return []
        names = (path.name for path in self._store.glob("run-*"))
        found = [(int(name[4:]), name) for name in names if name[4:].isdecimal()]
        if (self._store / "run.json").exists():
            found.append((RESCUED, "."))
        return sorted(each for each in found if each[1] not in self._calls)


def _runner(store: Store, meter: Meter) -> Runner:
    return Runner(None, store.jobs, Costs.from_json(store.recall("costs")), meter)


def _count(call: StoredCall, store: Store, backend: Backend) -> None:
    """Read the call's bill from its folder. What the service has not yet billed is held."""
    end = store.recall("end") or {}
    call.has_ended = bool(end) and store.round(end["rounds"]) is None
    if call.has_ended and end.get("seconds") is not None:
        call.seconds, call.held = float(end["seconds"]), 0
        return
    spent, held = spent_and_held(store, backend)
    call.seconds, call.held = spent + held, held


def _before_rescued(store: Store, history: NoiseHistory) -> NoiseHistory:
    """The calls before it are lost, but it has saved the model that it took from them."""
    saved, first = store.folder.found("noise.json"), store.round(0)
    before = history.continued()
    if saved is not None and first is not None and first.stage not in LEARNING_FIRST:
        before.learned = read_noise(saved)
    return before


def _after(store: Store, before: NoiseHistory) -> NoiseHistory:
    """What a stored call left known: its last model, with the data behind it and its age."""
    rounds, after = store.rounds(), before.continued()
    after.scales = {**before.scales, **(store.recall("scales") or {})}
    orders = [order for each in rounds for order in each.orders]
    main = [o for o in orders if o["for"] == MitigationExperiment.TAG and not o["pilot"]]
    if not any(order["for"] in Learner.TAGS for order in orders):
        if store.recall("model 0") is not None or before.given is None:  # it took a learned model
            after.age += _shots(main)
        return after
    assert isinstance(store.folder, UsersFolder)
    latest = max(store.folder.numbers("model"), default=0)
    noise, first = store.stored_model(latest), before.data
    if noise is not None and rounds[0].stage in LEARNING_FIRST:
        first = _first_learner(store, noise, before.data)
    if noise is None or first is None:  # it fitted nothing, or the calls before it are deleted
        return after
    after.learned, after.data = noise, _fitted_to(noise, first.copy(), store, rounds)
    if not first.done or after.data.generation != first.generation:
        after.age = 0
    after.age += _shots([order for order in main if order["model"] == latest])
    return after


def _shots(orders: Sequence[dict[str, Any]]) -> int:
    return sum(order["instances"] * order["shots"] for order in orders)


def _first_learner(store: Store, noise: Noise, earlier: Learner | None) -> Learner:
    circuits, layout = placed_from_json(store.recall("placement"))
    noted, provenance = store.recall("learner"), noise.provenance
    continues = provenance.has_shift if noted is None else noted["has_earlier_data"]
    design: DesignMaker = AdaptiveDesign if provenance.has_shift else FixedDesign
    edges, layers = store.recall("device")["edges"], list(noise.layers)
    earlier = earlier if continues else None
    return Learner(design, circuits, edges, layout, provenance.names, earlier, layers)


def _fitted_to(
    noise: Noise, learner: Learner, store: Store, rounds: Sequence[StoredRound]
) -> Learner:
    """The learner as it was when that model was fitted. A later round may have broken off."""
    runner, states = _runner(store, Meter()), [learner.copy()]
    for number, each in enumerate(rounds):
        for k, batch, bits in runner.run(Work(number, [], len(each.orders), Bill(), closed=True)):
            if each.orders[k]["for"] in Learner.TAGS:
                learner.receive(learner.restored(each.orders[k]), batch, bits)
        states.append(learner.copy())
    if store.recall("end") is not None and not rounds[-1].cut:
        return learner
    return min(reversed(states), key=lambda state: abs(state.shots - noise.provenance.shots))
