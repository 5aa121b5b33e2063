"""What a run folder records that its results do not."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from plpec.errors import whole
from plpec.execution.store.folder import VERSION, UsersFolder
from plpec.files.json_files import read_json

_PURPOSES = {
    "learning": "learning",
    "turning": "learning of over-rotations",
    "testing": "checks of the model",
    "sampling": "mitigation",
    "twin": "Clifford twins",
}


class BillRow(NamedTuple):
    stage: str
    purpose: str
    instances: int
    shots: int


@dataclass(frozen=True)
class RunNotes:
    """All empty for a file that is not in a folder.

    Attributes:
        metadata: The part of a result's `metadata` that the folders of earlier releases have too.
        layout: The user's qubits on the device; empty if they keep their numbers.
        depths: The number of layers of each circuit.
        was_cut: Whether the cap cut a round short.
    """

    metadata: dict[str, Any] = field(default_factory=dict)
    layout: dict[int, int] = field(default_factory=dict)
    qubits: list[int] = field(default_factory=list)
    depths: list[int] = field(default_factory=list)
    bill: list[BillRow] = field(default_factory=list)
    was_cut: bool = False


def read_notes(path: Path) -> RunNotes:
    if not (path / "run.json").is_file():
        return RunNotes()
    bill, was_cut = _bill(path)
    with read_json(path / "run.json", "run", VERSION) as body:
        setup = body["setup"]
        placement = setup.get("placement", {})
        circuits = placement.get("circuits", [])
        return RunNotes(
            metadata={
                "device": setup.get("device", {}).get("name"),
                "seed": setup.get("seed"),
                "versions": body.get("made_with"),
                "jobs": _job_ids(path) or None,
            },
            layout=dict(placement.get("layout", [])),
            qubits=sorted({qubit for circuit in circuits for qubit in circuit["qubits"]}),
            depths=[len(circuit["order"]) for circuit in circuits],
            bill=bill,
            was_cut=was_cut,
        )


def _job_ids(folder: Path) -> list[str]:
    ids = []
    for file in sorted(folder.glob("*job-[0-9]*.json")):
        with read_json(file, "job", VERSION) as body:
            ids.append(body.get("id"))
    return [str(each) for each in ids if each is not None]


def _bill(folder: Path) -> tuple[list[BillRow], bool]:
    instances: Counter[tuple[str, str]] = Counter()
    shots: Counter[tuple[str, str]] = Counter()
    was_cut = False
    for number in range(max(UsersFolder(folder).numbers("round"), default=-1) + 1):
        with read_json(folder / f"round-{number:03}.json", "round", VERSION) as body:
            was_cut |= bool(body["cut"])
            for batch in body["orders"]:
                key = str(body["stage"]), _purpose(batch)
                instances[key] += whole("instances", batch["instances"])
                shots[key] += batch["instances"] * whole("shots", batch["shots"])
    return [BillRow(*key, instances[key], shots[key]) for key in instances], was_cut


def _purpose(batch: dict[str, Any]) -> str:
    if batch.get("kind") == "calibration":
        return "readout calibration"
    if batch.get("pilot"):
        return "pilot of the mitigation"
    return _PURPOSES.get(batch["for"], str(batch["for"]))
