"""The run folder: every decision is written before it is relied on, so none is made twice."""

import functools
import hashlib
import itertools
import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any, TypeVar

import numpy as np

from plpec import plugins
from plpec.errors import PlpecError
from plpec.execution.store.folder import VERSION, Folder, Json, UsersFolder
from plpec.execution.store.job_files import JobFiles
from plpec.files.json_files import read_json
from plpec.files.models import read_noise, write_noise
from plpec.noise.model import Noise

T = TypeVar("T")


def fingerprint(*parts: object) -> str:
    """A digest of arrays and JSON values that rounding in the last places does not change."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            exact = part if part.dtype.kind in "iu" else part.round(8) + 0  # −0.0 becomes 0.0
            digest.update(np.ascontiguousarray(exact).tobytes())
        else:
            digest.update(json.dumps(part, sort_keys=True).encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class StoredRound:
    """What the folder says of a round, whose batches are run together with one wait."""

    stage: str
    orders: list[Json]  # what each batch is for
    cut: bool = False  # the cap cut it short, and the call went on without the missing jobs


def _same(value: Any) -> Any:
    return value


def _versions() -> dict[str, str]:
    return plugins.sdk_versions() | _own_versions()


@functools.cache
def _own_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("plpec", "numpy", "scipy", "stim")}


class Store:
    """What a call has decided.

    Attributes:
        version: The version of the folder's format. A folder of version 1 is only ever read.
        jobs: The jobs' files.
    """

    def __init__(self, folder: Folder, request: Callable[[], str] | None = None) -> None:
        """`request` gives the digest of the call. Without it, any call's folder is opened."""
        self.folder = folder
        self.version = VERSION
        self._id = uuid.uuid4().hex
        self._made_with: Json | None = None
        self._stored: Json = {}
        self._new: dict[str, Callable[[], object]] = {}  # turned into JSON only if it is written
        self._values: Json = {}
        self._unsaved = False
        self._request = request
        self._stored_request: str | None = None
        if isinstance(folder, UsersFolder):
            self._open(folder)
        self.jobs = JobFiles(folder, self._id)

    def _open(self, folder: UsersFolder) -> None:
        if folder.found("run.json") is None:
            if folder.numbers("round") or folder.numbers("bits"):
                raise self.has_lost("run.json")
            if folder.path.is_file() or any(folder.path.glob("[!.]*")):
                raise PlpecError(
                    f"{folder.path} holds something that is not a run. Choose an empty folder."
                )
            return
        with read_json(folder.path / "run.json", "run", VERSION) as body:
            self.version, self._id = body["version"], str(body["id"])
            self._stored, self._stored_request = dict(body["setup"]), str(body["request"])
            self._made_with = body.get("made_with")
        if self._request is not None and self._request() != self._stored_request:
            raise self.different("circuits, observables, noise model, options or seed")
        if self.version > 1:
            self._check_whole(folder)

    @property
    def request(self) -> str:
        """The digest of the call that the folder belongs to."""
        if self._stored_request is None:
            assert self._request is not None
            self._stored_request = self._request()
        return self._stored_request

    @property
    def made_with(self) -> Json:
        """The versions of the packages that began the run."""
        return self._made_with or _versions()

    def _check_whole(self, folder: UsersFolder) -> None:
        """Refuse a folder that has lost the record of a job or round, lest it be bought again."""
        batches = folder.numbers("batches")
        jobs = max(batches | folder.numbers("job") | folder.numbers("bits"), default=-1) + 1
        for job in range(jobs):
            if job not in batches:
                raise self.has_lost(f"batches-{job:06}.json")
        rounds = folder.numbers("round")
        needed = max(rounds, default=-1) + 1
        if "end" in self._stored:
            needed = max(needed, self._stored["end"]["rounds"])
        if jobs:
            with read_json(folder.path / f"batches-{jobs - 1:06}.json", "batches", VERSION) as body:
                needed = max(needed, int(body["round"]) + 1)
        for number in range(needed):
            if number not in rounds:
                raise self.has_lost(f"round-{number:03}.json")

    def has_lost(self, name: str) -> PlpecError:
        saved = " Result.load still opens its result." if self.folder.found("result-0.json") else ""
        return PlpecError(
            f"{self.folder.path} has lost {name}, without which its bits cannot be analysed. "
            f"Nothing was sent or changed. Restore that file.{saved}"
        )

    def different(self, what: str) -> PlpecError:
        return PlpecError(
            f"{self.folder.path} holds a different run (other {what}). It is untouched: "
            "repeat the original call to resume it, or choose another folder."
        )

    def needs_its_release(self) -> PlpecError:
        release = self._made_with["plpec"] if self._made_with else "0.1.0 (commit 06b742e)"
        return PlpecError(
            f"{self.folder.path} holds an unfinished run that this release cannot go on with. It "
            f"is untouched: finish it with plpec {release}, or choose another folder. read_run "
            "gives its bits."
        )

    def recall(self, key: str) -> Any:
        """What an earlier call stored under that key, or None."""
        return self._stored.get(key)

    def remember(
        self,
        key: str,
        decide: Callable[[], T],
        to_json: Callable[[T], object] = _same,
        from_json: Callable[[Any], T] = _same,
    ) -> T:
        """What `decide` gave when this run first asked, so that a resumed run repeats it."""
        if key not in self._values:
            if key in self._stored:
                self._values[key] = from_json(self._stored[key])
            else:
                self.note(key, decide(), to_json)
        value: T = self._values[key]
        return value

    def note(self, key: str, value: T, to_json: Callable[[T], object] = _same) -> None:
        self._values[key] = value
        self._new[key] = functools.partial(to_json, value)
        self._unsaved = True

    def commit(self) -> None:
        """Write the decisions so far. A call refused before this leaves no folder behind."""
        if not self._unsaved:
            return
        self._unsaved = False
        new = dict(self._new)

        def body() -> Json:
            return {
                "id": self._id,
                "request": self.request,
                "made_with": self.made_with,
                "setup": self._stored | {key: to_json() for key, to_json in new.items()},
            }

        self.folder.put_json("run.json", "run", body)

    def round(self, number: int) -> StoredRound | None:
        path = self.folder.found(f"round-{number:03}.json")
        if path is None:
            return None
        with read_json(path, "round", VERSION) as body:
            return StoredRound(str(body["stage"]), list(body["orders"]), bool(body["cut"]))

    def rounds(self) -> list[StoredRound]:
        found = map(self.round, itertools.count())
        return [each for each in itertools.takewhile(bool, found) if each is not None]

    def write_round(self, number: int, round: Callable[[], StoredRound]) -> None:
        self.commit()
        self.folder.put_json(f"round-{number:03}.json", "round", lambda: _round_to_json(round()))

    def stored_model(self, number: int) -> Noise | None:
        path = self.folder.found(_model_name(number))
        return None if path is None else read_noise(path)

    def model(self, number: int, fit: Callable[[], Noise]) -> Noise:
        """The model that instances were drawn from, however a later release would fit it."""
        noise = self.stored_model(number)
        if noise is not None:
            return noise
        fitted = fit()
        digest = fingerprint(*(part.rates for part in fitted.parts().values()))
        if self.remember(f"model {number}", lambda: digest) != digest:
            raise self.has_lost(_model_name(number))
        self.commit()
        self.folder.put(_model_name(number), lambda path: write_noise(path, fitted))
        return fitted


def _round_to_json(round: StoredRound) -> Json:
    return {"stage": round.stage, "orders": round.orders, "cut": round.cut}


def _model_name(number: int) -> str:
    return f"model-{number:03}.json"
