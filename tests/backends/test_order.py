"""A round's order reaches the device, and the run folder says when each job ran."""

import json
from datetime import UTC, datetime, timedelta

import mock_queue
import numpy as np
import pytest
from ibm_stand_in import StandIn

import plpec
from plpec import Layer, NoiseModel, as_backend
from plpec.execution.costs import Costs, Load
from plpec.execution.meter import Meter
from plpec.execution.queue.runner import Runner, Work
from plpec.execution.store.folder import Folder
from plpec.execution.store.job_files import JobFiles

BELL, MODEL = "H 0 1\nCZ 0 1\nH 1\n", NoiseModel({Layer([("cz", 0, 1)]): {}})
OUTCOMES = np.random.default_rng(0).integers(4, size=(32, 2)).tolist()


def interleaved(shots=3):
    """Batches of one layer and of two in turn, whose instances give OUTCOMES."""
    batches = []
    for k, numbers in enumerate(OUTCOMES):
        circuit = plpec.as_circuit("I 0 1\n" + "CX 0 1\nTICK\n" * (1 + k % 2))
        before = np.zeros((len(numbers), *circuit.slots.shape[:2]), np.uint8)
        after = before.copy()
        after[:, -1] = np.array(numbers)[:, None] >> np.arange(2) & 1
        batches.append(plpec.Batch(circuit, before, after, shots, seed=0))
    return batches


# The angles count as 1,152 bytes, and the two templates as 360 in each window.
@pytest.mark.parametrize(
    ("seconds", "max_bytes", "windows"),
    [(9, 10**6, 1), (21, 10**6, 4), (900, 10**6, 8), (900, 2000, 2), (900, 1000, 1)],
)
def test_a_long_ibm_job_alternates_its_templates(seconds, max_bytes, windows):
    api = StandIn("ManilaV2")
    device = as_backend(api.backend, max_bytes=max_bytes)
    device.seconds_per_shot = seconds / (64 * 3)
    job = device.submit(interleaved(), "tag")
    pubs = [
        (item.circuit.count_ops()["cx"], len(item.circuit_arguments))
        for item in api.jobs[0].program.items
    ]
    assert pubs == [(1, 32 // windows), (2, 32 // windows)] * windows
    later = as_backend(api.backend, retry_seconds=0)
    assert [bits[:, 0, 0].tolist() for bits in later.fetch(job)] == OUTCOMES


@pytest.mark.parametrize(("job_shots", "jobs"), [(None, 1), (48, 4), (1, 64)])
def test_a_round_may_ask_for_smaller_jobs(job_shots, jobs, tmp_path):
    queue, batches = mock_queue.Queue(tmp_path), interleaved()
    queue.device = as_backend("local")
    costs = Costs.of(queue, [batches[0].circuit])
    bill = costs.bill([Load.of(each.circuit, 2, 3) for each in batches], job_shots)
    work = Work(0, batches, len(batches), bill, most_shots=3, job_shots=job_shots)
    replies = Runner(queue, JobFiles(Folder(), "run"), costs, Meter()).run(work)
    assert [bits[:, 0, 0].tolist() for _, _, bits in replies] == OUTCOMES
    assert queue.jobs == bill.jobs == jobs


def times_of_a_run(backend, store):
    """The times of its first job, once those by this computer's clock are checked."""
    start = datetime.now(UTC) - timedelta(milliseconds=1)  # they are rounded down
    plpec.mitigate(BELL, "Z0 Z1", backend, noise=MODEL, instances=32, shots=10, store=store, seed=0)
    times = json.loads((store / "bits-000000.json").read_text())["times"]
    sent, received = (datetime.fromisoformat(times.pop(key)) for key in ("sent", "received"))
    assert start <= sent <= received <= datetime.now(UTC)
    return times


def test_the_times_of_a_job_without_a_service(tmp_path):
    assert times_of_a_run("local", tmp_path / "direct") == {}
    assert times_of_a_run(mock_queue.Queue(tmp_path / "queue"), tmp_path / "queued") == {}


def test_ibms_times_are_kept_in_utc_beside_a_late_bill(tmp_path):
    api = StandIn("ManilaV2")
    api.timestamps["finished"], api.bill_delay = "2026-03-01T12:00:07+02:00", 2
    assert times_of_a_run(as_backend(api.backend, retry_seconds=0), tmp_path) == {
        "started": "2026-03-01T10:00:00.250+00:00",
        "finished": "2026-03-01T10:00:07.000+00:00",
    }


@pytest.mark.parametrize("timestamps", [None, {}, {"running": None, "finished": "soon"}, "fault"])
def test_a_run_needs_no_times_from_ibm(timestamps, tmp_path):
    api = StandIn("ManilaV2")
    if timestamps == "fault":
        api.faults["usage"].extend([503] * 100)
    else:
        api.timestamps = timestamps
    assert times_of_a_run(as_backend(api.backend, retry_seconds=0), tmp_path) == {}
