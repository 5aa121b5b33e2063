"""A run folder's batches and bits, for those who analyse them themselves."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plpec.arrays import Integers, PackedBits
from plpec.execution.batch import Batch
from plpec.execution.jobs import Piece
from plpec.execution.store.folder import VERSION, Json
from plpec.execution.store.job_files import Recalled, batch_from_json, read_job, read_reply
from plpec.files.json_files import read_json, unpack
from plpec.files.text import StrPath


@dataclass(frozen=True, eq=False)
class StoredBatch(Batch):
    """A batch with what it was for.

    Attributes:
        purpose: "cancelled" for PEC instances, "bare" for twirled ones with nothing inserted,
            "calibration" of the readout, "twin", "learning", "turning" (learning an rzz's angle)
            or "testing" (of the model). It is "unknown" in a folder of version 1.
        settings: What tells it from others of its purpose, such as "pilot", "run" and "basis".
        signs: ±1 for each instance, from all that was inserted.
        gamma: The γ that goes with the signs; NaN for PEC instances in a folder before version 3.
    """

    purpose: str
    settings: Mapping[str, Any]
    signs: Integers
    gamma: float


def read_run(folder: StrPath) -> Iterator[tuple[StoredBatch, PackedBits]]:
    """Every batch in a run folder, in order, with its raw bits as `Backend.run` gave them.

    A batch also has its `purpose`, its `settings`, its `signs` and their `gamma`. Before readout
    and drift are corrected, a term is γ × the mean of sign × outcome over the "cancelled" batches.

    >>> import plpec, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = plpec.mitigate("H 0\\n", "X0", "local", store=folder)
    ...     sorted({batch.purpose for batch, bits in read_run(folder)})
    ['calibration', 'cancelled']
    """
    folder = Path(folder)
    with read_json(folder / "run.json", "run", VERSION) as body:
        version = body["version"]
    if version == 1:
        for path in sorted(folder.glob("bits-*.json")):
            yield from _read_version_1(path)
        return

    @functools.lru_cache(maxsize=1)
    def orders_of(round: int) -> list[Json]:
        path = folder / f"round-{round:03}.json"
        if not path.exists():  # the bits of a damaged folder are still worth having
            return []
        with read_json(path, "round", VERSION) as body:
            return list(body["orders"])

    job = None
    for number, path in enumerate(sorted(folder.glob("batches-*.json"))):
        job = read_job(path, number, job)
        bits = folder / path.name.replace("batches", "bits")
        if bits.exists():
            orders = orders_of(job.round)
            batches = [
                _described(each, orders[each.order] if orders else {}) for each in job.pieces
            ]
            yield from zip(batches, job.checked(read_reply(bits).bits), strict=True)


def _described(piece: Piece, order: Json) -> StoredBatch:
    assert isinstance(piece.whole, Recalled)
    purpose = order.get("kind", order.get("for", "unknown"))
    signs = piece.whole.notes.get("signs", np.ones(piece.whole.instances, int))
    has_insertions = "signs" in piece.whole.notes or purpose == "unknown"
    repeated = ("for", "kind", "gamma", "instances", "shots")
    return StoredBatch(
        **vars(piece.batch),
        purpose=str(purpose),
        settings={key: value for key, value in order.items() if key not in repeated},
        signs=signs[piece.first : piece.first + piece.instances],
        gamma=order.get("gamma", math.nan if has_insertions else 1.0),
    )


def _read_version_1(path: Path) -> list[tuple[StoredBatch, PackedBits]]:
    """Read a job of format version 1, in which one file held its batches and their bits."""
    with read_json(path, "bits") as body:
        found = []
        for entry in body["batches"]:
            bits = unpack(entry["bits"])
            batch = batch_from_json(entry, bits.shape[1])
            found.append((_described(Piece(0, batch, 0, batch.instances), {}), bits))
        return found
