"""The run folder: every decision is written before it is relied on, so none is made twice."""

import functools
import hashlib
import json
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from plpec.errors import PlpecError
from plpec.execution.folder import VERSION, Folder, Json, UsersFolder
from plpec.execution.job_files import JobFiles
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
class Round:
    """Batches that are run together, with one wait."""

    stage: str
    orders: list[Json]  # what each batch is for
    cut: bool = False  # by the cap; the call went on without the jobs that are missing


def _same(value: Any) -> Any:
    return value


class Store:
    """What a call has decided.

    Attributes:
        version: Of the folder's format. One of version 1 is only ever read.
        jobs: The jobs' files.
    """

    def __init__(self, folder: Folder, request: Callable[[], str], read_only: bool = False) -> None:
        self.folder = folder
        self._request = functools.cache(request)
        self.version = VERSION
        self._id = uuid.uuid4().hex
        self._made_with: Json | None = None
        self._stored: Json = {}
        self._new: dict[str, Callable[[], object]] = {}  # turned into JSON only if it is written
        self._values: Json = {}
        self._unsaved = False
        if isinstance(folder, UsersFolder):
            self._open(folder, read_only)
        self.jobs = JobFiles(folder, self._id)

    def _open(self, folder: UsersFolder, read_only: bool) -> None:
        if folder.found("run.json") is None:
            if folder.path.is_file() or any(folder.path.glob("[!.]*")):
                raise PlpecError(
                    f"{folder.path} holds something that is not a run. Choose an empty folder."
                )
            return
        self._read(folder.path / "run.json")
        if self.version == VERSION and not read_only:
            folder.lock()
            self._read(folder.path / "run.json")  # its last holder may have written since

    def _read(self, path: Path) -> None:
        with read_json(path, "run", VERSION) as body:
            self.version, self._id = body["version"], str(body["id"])
            self._stored, request = dict(body["setup"]), body["request"]
            self._made_with = body.get("made_with")
        if request != self._request():
            raise self.different("circuits, observables, noise model, options or seed")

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
            versions = {
                name: metadata.version(name) for name in ("plpec", "numpy", "scipy", "stim")
            }
            return {
                "id": self._id,
                "request": self._request(),
                "made_with": self._made_with or versions,
                "setup": self._stored | {key: to_json() for key, to_json in new.items()},
            }

        self.folder.put_json("run.json", "run", body)

    def round(self, number: int) -> Round | None:
        path = self.folder.found(f"round-{number:03}.json")
        if path is None:
            return None
        with read_json(path, "round", VERSION) as body:
            return Round(str(body["stage"]), list(body["orders"]), bool(body["cut"]))

    def write_round(self, number: int, round: Callable[[], Round]) -> None:
        self.commit()
        self.folder.put_json(f"round-{number:03}.json", "round", lambda: asdict(round()))

    def model(self, number: int, fit: Callable[[], Noise]) -> Noise:
        """The model that instances were drawn from, however a later release would fit it."""
        name = f"model-{number:03}.json"
        path = self.folder.found(name)
        if path is not None:
            return read_noise(path)
        noise = fit()
        self.commit()
        self.folder.put(name, lambda path: write_noise(path, noise))
        return noise
