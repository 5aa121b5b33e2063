"""The keys in a run folder are part of its format, whatever the classes call their fields."""

import json

import mock_queue

from plpec.execution.meter import PendingBill
from plpec.execution.store.folder import UsersFolder
from plpec.execution.store.job_files import JobFiles, Ticket


def test_the_keys_of_costs_rounds_and_notes(tmp_path):
    queue, store = mock_queue.Queue(tmp_path / "queue"), tmp_path / "run"
    mock_queue.run(queue, store, noise=mock_queue.NOISE, precision=None, instances=40)

    def read(name):
        return [json.loads(path.read_text()) for path in sorted(store.glob(name))]

    costs = read("run.json")[0]["setup"]["costs"]
    assert " ".join(costs) == "tariff limits effort_per_shot effort_per_instance"
    assert (
        " ".join(costs["tariff"])
        == "per_shot per_layer per_instance per_job packs_jobs per_dynamic_layer "
        "dynamic_layers_per_job"
    )
    assert " ".join(costs["limits"]) == "executions bytes ahead seconds"
    assert " ".join(read("round-*")[0]) == "format version stage orders cut"
    pieces = [piece for job in read("batches-*") for piece in job["pieces"]]
    assert {" ".join(piece.get("notes", ())) for piece in pieces} == {"", "basis signs rows events"}


def test_the_keys_of_a_ticket(tmp_path):
    folder = UsersFolder(tmp_path)
    folder.claim()
    files = JobFiles(folder, "run")
    ticket = Ticket(1, "b", 9, 2.5, True, False, 3.0, (PendingBill("a", 2.5, 7.0),), True, "noon")
    files.write_ticket(0, ticket)
    folder.close()
    assert files.ticket(0) == ticket
    assert json.loads((tmp_path / "job-000000.json").read_text()) == {
        "format": "plpec-job",
        "version": 3,
        "attempt": 1,
        "id": "b",
        "limit": 9,
        "wasted": 2.5,
        "stopped": True,
        "cancelled": False,
        "overran": 3.0,
        "pending": [{"id": "a", "forecast": 2.5, "limit": 7.0}],
        "done": True,
        "sent": "noon",
    }
