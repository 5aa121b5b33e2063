"""The run folder: every decision, job id and bit, written before it is relied on."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.files.circuit_json import circuit_from_json, circuit_to_json
from plpec.files.json_files import pack, read_json, unpack, write_json
from plpec.files.text import StrPath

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


def digest_of(batches: Sequence[Batch]) -> str:
    return fingerprint(
        *(
            part
            for batch in batches
            for part in (
                [batch.shots, batch.seed, batch.circuit.qubits],
                [layer.gates for layer in batch.circuit.layers],
                batch.before,
                batch.after,
            )
        )
    )


class Store:
    """A run folder. With no folder, it remembers nothing."""

    def __init__(self, folder: StrPath | None, request: str) -> None:
        self.folder = None if folder is None else Path(folder)
        self._run: dict[str, Any] = {"id": uuid.uuid4().hex, "request": request, "setup": {}}
        self._unsaved = False
        if self.folder is None:
            return
        if (self.folder / "run.json").exists():
            with read_json(self.folder / "run.json", "run") as body:
                self._run = {key: type(value)(body[key]) for key, value in self._run.items()}
            if self._run["request"] != request:
                raise self.different("circuits, observables, noise model, options or seed")
        elif self.folder.is_file() or any(self.folder.glob("[!.]*")):
            raise PlpecError(f"{folder} holds something that is not a run. Choose an empty folder.")

    def different(self, what: str) -> PlpecError:
        return PlpecError(
            f"{self.folder} holds a different run (other {what}). It is untouched: "
            "repeat the original call to resume it, or choose another folder."
        )

    def remember(self, key: str, decide: Callable[[], T]) -> T:
        """What `decide` gave when this run first asked, so that a resumed run repeats it."""
        if key not in self._run["setup"]:
            self._run["setup"][key] = decide()
            self._unsaved = True
        value: T = self._run["setup"][key]
        return value

    def commit(self) -> None:
        """Write the decisions so far. A call refused before this leaves no folder behind."""
        if self._unsaved and self.folder is not None:
            self._unsaved = False
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise PlpecError(f"Cannot make {self.folder}: {error.strerror}.") from error
            write_json(self.folder / "run.json", "run", self._run)

    def tag(self, job: int, attempt: int) -> str:
        return f"plpec-{self._run['id']}-{job}-{attempt}"

    def _path(self, kind: str, job: int) -> Path | None:
        return None if self.folder is None else self.folder / f"{kind}-{job:06}.json"

    def _read(
        self, kind: str, job: int, batches: Sequence[Batch], use: Callable[[Any], T]
    ) -> T | None:
        path = self._path(kind, job)
        if path is None or not path.exists():
            return None
        try:
            with read_json(path, kind) as body:
                same, value = body["digest"] == digest_of(batches), use(body)
        except PlpecError as error:
            raise PlpecError(
                f"{error} Delete it to have that one job fetched or run again."
            ) from error
        if not same:
            raise self.different(f"instances in job {job}")
        return value

    def _write(
        self, kind: str, job: int, batches: Sequence[Batch], body: Callable[[], dict[str, Any]]
    ) -> None:
        if path := self._path(kind, job):
            write_json(path, kind, {"digest": digest_of(batches)} | body())

    def ticket(self, job: int, batches: Sequence[Batch]) -> tuple[int, str | None] | None:
        """The attempt under way and, if the service has answered, its id."""
        return self._read("job", job, batches, lambda body: (int(body["attempt"]), body["id"]))

    def write_ticket(
        self, job: int, batches: Sequence[Batch], attempt: int, id: str | None
    ) -> None:
        self._write("job", job, batches, lambda: {"attempt": attempt, "id": id})

    def bits(self, job: int, batches: Sequence[Batch]) -> list[PackedBits] | None:
        return self._read(
            "bits", job, batches, lambda body: [unpack(b["bits"]) for b in body["batches"]]
        )

    def write_bits(self, job: int, batches: Sequence[Batch], bits: Sequence[PackedBits]) -> None:
        self._write("bits", job, batches, lambda: {"batches": list(map(_entry, batches, bits))})


def _entry(batch: Batch, bits: PackedBits) -> dict[str, Any]:
    return {
        "circuit": circuit_to_json(batch.circuit),
        "seed": batch.seed,
        "frames": pack(batch.before << 2 | batch.after),
        "bits": pack(bits),
    }


def read_run(folder: StrPath) -> Iterator[tuple[Batch, PackedBits]]:
    """Every batch in a run folder, in order, with its raw bits as `Backend.run` gave them."""
    with read_json(Path(folder) / "run.json", "run"):
        paths = sorted(Path(folder).glob("bits-*.json"))
    for path in paths:
        with read_json(path, "bits") as body:
            stored = []
            for entry in body["batches"]:
                frames, bits = unpack(entry["frames"]), unpack(entry["bits"])
                circuit = circuit_from_json(entry["circuit"])
                stored.append(
                    (Batch(circuit, frames >> 2, frames & 3, bits.shape[1], entry["seed"]), bits)
                )
        yield from stored
