"""A job's three files: its batches, its ticket and its bits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from plpec.arrays import PackedBits
from plpec.errors import PlpecError
from plpec.execution.batch import Batch
from plpec.execution.jobs import Job, Piece
from plpec.execution.meter import PendingBill
from plpec.execution.store.folder import VERSION, Folder, Json
from plpec.files.circuit_json import circuit_from_json, circuit_to_json
from plpec.files.json_files import pack, read_json, unpack

# What a batch of PEC instances has beyond a `Batch`: each key in the file, and its attribute.
NOTES = {"basis": "basis", "signs": "signs", "rows": "rows", "events": "events"}


@dataclass(frozen=True)
class Ticket:
    """Where a job stands with the queue."""

    attempt: int = 0
    id: str | None = None  # once the service has answered
    limit: int | None = None  # the seconds that this attempt may use
    wasted: float = 0  # the seconds that earlier attempts, or a stopped one, have used
    stopped: bool = False  # this attempt has ended without bits
    cancelled: bool = False  # by plpec, after Ctrl-C
    overran: float = 0  # the seconds after which an attempt met a time limit
    pending: tuple[PendingBill, ...] = ()  # of the attempts in `wasted`
    done: bool = False  # its bits were stored, so it is never sent again
    sent: str | None = None  # when this attempt was sent, as a `timestamp`


@dataclass(frozen=True)
class Reply:
    bits: list[PackedBits]  # for each piece
    seconds: float  # of all the job's attempts
    pending: tuple[PendingBill, ...] | None = ()  # None in older folders, which do not say
    times: dict[str, str] = field(default_factory=dict)  # see `times_on_receipt`


def timestamp(moment: datetime | None = None) -> str:
    """The moment, or the present one, in UTC and ISO 8601."""
    return (moment or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="milliseconds")


def times_on_receipt(
    sent: str | None, ran: tuple[datetime, datetime] | None = None
) -> dict[str, str]:
    """What is known of the times of a job whose bits have just arrived, by their keys on file."""
    times = {} if sent is None else {"sent": sent}
    if ran is not None:
        started, finished = ran
        times |= {"started": timestamp(started), "finished": timestamp(finished)}
    return times | {"received": timestamp()}


@dataclass(frozen=True, eq=False)
class Recalled(Batch):
    """A batch from a run folder."""

    notes: dict[str, Any]  # what was inserted in its instances, by the attributes in `NOTES`


@dataclass
class JobLog:
    """What has been written or read of a run's jobs."""

    ids: dict[str, str] = field(default_factory=dict)  # the service's, by the name of the ticket
    times: set[str] = field(default_factory=set)


class JobFiles:
    def __init__(
        self, folder: Folder, run_id: str, prefix: str = "", log: JobLog | None = None
    ) -> None:
        self._folder, self._run_id, self._prefix = folder, run_id, prefix
        self.log = log or JobLog()
        self.anything_sent = False

    def _name(self, kind: str, job: int) -> str:
        return f"{self._prefix}{kind}-{job:06}.json"

    def parts_of(self, job: int) -> "JobFiles":
        """The files of the jobs that stand in for a stored one that is too long to send."""
        return JobFiles(self._folder, self._run_id, f"{self._prefix}of{job}-", self.log)

    @property
    def has_jobs(self) -> bool:
        return any(self._folder.found(self._name(kind, 0)) for kind in ("batches", "job", "bits"))

    def tag(self, job: int, attempt: int) -> str:
        return f"plpec-{self._run_id}-{self._prefix}{job}-{attempt}"

    def write_job(self, job: Job) -> None:
        size = sum(2 * piece.instances * piece.whole.before[0].size for piece in job.pieces)

        def body() -> Json:
            return {"round": job.round, "pieces": list(map(_piece_to_json, job.pieces))}

        self._folder.put_json(self._name("batches", job.number), "batches", body, size)

    def job(self, number: int, previous: Job | None) -> Job | None:
        """Read a job, if it is stored. `previous` may hold the start of its first batch."""
        path = self._folder.found(self._name("batches", number))
        return None if path is None else read_job(path, number, previous)

    def stored(self, first: int = 0) -> Iterator[Job]:
        """The stored jobs in order, from number `first`, which must begin a round."""
        job = self.job(first, None)
        while job is not None:
            yield job
            job = self.job(job.number + 1, job)

    def write_ticket(self, job: int, ticket: Ticket) -> None:
        self.anything_sent = True
        self._folder.put_json(self._name("job", job), "job", lambda: _ticket_to_json(ticket))
        self._logged(job, ticket)

    def _logged(self, job: int, ticket: Ticket) -> Ticket:
        if ticket.id is not None:
            self.log.ids[self._name("job", job)] = ticket.id
        return ticket

    def ticket(self, job: int) -> Ticket | None:
        """The job's ticket, or None if it is missing or damaged. The tag then finds the job."""
        path = self._folder.found(self._name("job", job))
        if path is None:
            return None
        try:
            with read_json(path, "job", VERSION) as body:
                return self._logged(job, _ticket_from_json(body))
        except PlpecError:
            return None

    def write_reply(self, job: int, reply: Reply) -> None:
        self.anything_sent = True
        self.log.times.update(reply.times.values())

        def body() -> Json:
            return {
                "seconds": reply.seconds,
                "pending": _pending_to_json(reply.pending or ()),
                "times": reply.times,
                "bits": list(map(pack, reply.bits)),
            }

        size = sum(bits.size for bits in reply.bits)
        self._folder.put_json(self._name("bits", job), "bits", body, size)

    def has_reply(self, job: int) -> bool:
        return self._folder.found(self._name("bits", job)) is not None

    def reply(self, job: int) -> Reply | None:
        path = self._folder.found(self._name("bits", job))
        if path is None:
            return None
        reply = read_reply(path)
        self.log.times.update(reply.times.values())
        self.ticket(job)  # which logs its id
        return reply

    def write_bill(self, job: int, bill: PendingBill, seconds: float) -> None:
        """Put a final bill beside the job's bits, for an analysis without the backend."""
        reply = self.reply(job)
        if reply is not None and reply.pending and bill in reply.pending:
            others = tuple(other for other in reply.pending if other != bill)
            total = reply.seconds + seconds - bill.forecast
            self.write_reply(job, replace(reply, seconds=total, pending=others))


def lost_bits(job: int, reason: str) -> PlpecError:
    return PlpecError(
        f"The run folder has lost bits-{job:06}.json, and {reason}. That job was paid for, so it "
        "is not run again. Restore the file; read_run gives the other jobs' bits."
    )


def _piece_to_json(piece: Piece) -> Json:
    """A batch is written whole, with its first piece."""
    entry: Json = {"order": piece.order, "first": piece.first, "instances": piece.instances}
    if piece.first > 0:
        return entry
    batch = piece.whole
    if batch.record_flips is not None:
        entry["record_flips"] = pack(batch.record_flips)
    return entry | {
        "circuit": circuit_to_json(batch.circuit),
        "shots": batch.shots,
        "seed": batch.seed,
        "frames": pack(batch.before << 2 | batch.after),
        "notes": _notes_to_json(batch),
    }


def _notes_to_json(batch: Batch) -> Json:
    if not any(hasattr(batch, attribute) for attribute in NOTES.values()):
        return {}
    return {key: pack(np.asarray(getattr(batch, attribute))) for key, attribute in NOTES.items()}


def batch_from_json(entry: Json, shots: int) -> Recalled:
    frames = unpack(entry["frames"])
    notes = {NOTES[key]: unpack(array) for key, array in entry.get("notes", {}).items()}
    circuit = circuit_from_json(entry["circuit"])
    flips = unpack(entry["record_flips"]) if circuit.is_dynamic else None
    return Recalled(
        circuit, frames >> 2, frames & 3, shots, entry["seed"], notes, record_flips=flips
    )


def read_job(path: Path, number: int, previous: Job | None) -> Job:
    with read_json(path, "batches", VERSION) as body:
        pieces = []
        for entry in body["pieces"]:
            if entry["first"] == 0:
                whole: Batch = batch_from_json(entry, entry["shots"])
            elif previous is None:
                raise PlpecError("the job before this one is missing. Restore the folder.")
            else:
                whole = previous.pieces[-1].whole
            pieces.append(Piece(entry["order"], whole, entry["first"], entry["instances"]))
        return Job(number, int(body["round"]), pieces)


def read_reply(path: Path) -> Reply:
    with read_json(path, "bits", VERSION) as body:
        bits, times = list(map(unpack, body["bits"])), dict(body.get("times", {}))
        return Reply(bits, float(body["seconds"]), _pending_from_json(body), times)


def _ticket_to_json(ticket: Ticket) -> Json:
    return {
        "attempt": ticket.attempt,
        "id": ticket.id,
        "limit": ticket.limit,
        "wasted": ticket.wasted,
        "stopped": ticket.stopped,
        "cancelled": ticket.cancelled,
        "overran": ticket.overran,
        "pending": _pending_to_json(ticket.pending),
        "done": ticket.done,
        "sent": ticket.sent,
    }


def _ticket_from_json(body: Json) -> Ticket:
    return Ticket(
        attempt=int(body["attempt"]),
        id=None if body["id"] is None else str(body["id"]),
        limit=None if body["limit"] is None else int(body["limit"]),
        wasted=float(body["wasted"]),
        stopped=bool(body["stopped"]),
        cancelled=bool(body["cancelled"]),
        overran=float(body.get("overran", 0)),
        pending=_pending_from_json(body) or (),
        done=bool(body.get("done")),
        sent=body.get("sent"),
    )


def _pending_to_json(bills: Sequence[PendingBill]) -> list[Json]:
    return [{"id": bill.id, "forecast": bill.forecast, "limit": bill.limit} for bill in bills]


def _pending_from_json(body: Json) -> tuple[PendingBill, ...] | None:
    if "pending" not in body:
        return None
    return tuple(
        PendingBill(str(bill["id"]), float(bill["forecast"]), float(bill["limit"]))
        for bill in body["pending"]
    )
