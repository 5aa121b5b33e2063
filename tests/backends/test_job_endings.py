"""Jobs that are long, billed late or ended early, and folders that have lost a job's files."""

import contextlib
import json
import math
from pathlib import Path

import pytest
import qiskit_ibm_runtime as runtime
from helpers import Counting, ising
from ibm_stand_in import LONGEST_JOB, StandIn
from mock_queue import Queue

import plpec
from plpec import Layer, NoiseModel, PlpecError, as_backend, mitigate

BELL, MODEL = "H 0 1\nCZ 0 1\nH 1\n", NoiseModel({Layer([("cz", 0, 1)]): {}})
DAMAGES = [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:40])]


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)


@pytest.fixture
def api():
    return StandIn("ManilaV2")


def bell(backend, **options):
    options = {"instances": 32, "shots": 10, "seed": 0} | options
    return mitigate(BELL, "Z0 Z1", backend, noise=MODEL, **options)


@pytest.mark.filterwarnings("ignore:.*has no cap")
@pytest.mark.parametrize(("limit", "shots"), [(None, 50_000), (60, 500)])
def test_jobs_are_split_by_time_and_forecast_so(api, limit, shots):
    api.slowdown = 1.4
    options = {"execution": {"rep_delay": 4e-3}, "max_execution_time": limit}
    device = as_backend(runtime.Sampler(api.backend, options))
    forecast = plpec.plan(BELL, "Z0 Z1", MODEL, backend=device, instances=32, shots=shots)
    assert bell(device, shots=shots).values == pytest.approx(1)
    assert api.seconds > (limit or LONGEST_JOB)
    assert [job.state for job in api.jobs] == ["done"] * forecast.jobs


def test_an_instance_too_long_for_a_job_is_refused_before_learning(api):
    device = as_backend(api.backend, max_job_seconds=100)
    with pytest.raises(PlpecError, match="Lower shots"):
        mitigate(BELL, "Z0 Z1", device, instances=8, shots=10**6)
    assert not api.jobs


def test_a_job_that_met_the_users_limit_is_sent_again_only_with_a_longer_one(api, tmp_path):
    def limited(seconds):
        return runtime.Sampler(api.backend, {"max_execution_time": seconds})

    api.slowdown = 100
    for message in ("time limit", "so it is not sent"):
        with pytest.raises(PlpecError, match=message):
            bell(limited(10), store=tmp_path)
    assert len(api.jobs) == 1
    assert bell(limited(100), store=tmp_path).seconds == pytest.approx(api.seconds)


@pytest.mark.filterwarnings("ignore::plpec.PlpecWarning")
@pytest.mark.parametrize("interrupted", [False, True])
def test_the_cap_holds_while_bills_are_pending(api, interrupted, tmp_path):
    api.bill_delay, api.slowdown = math.inf, 1.4
    device = as_backend(api.backend, max_executions=40_000, jobs_ahead=1)
    options = {"shots": 5000, "max_seconds": 100, "store": tmp_path}
    if interrupted:
        api.faults["create"] += [None, None, KeyboardInterrupt()]
        with pytest.raises(KeyboardInterrupt):
            bell(device, **options)
    try:
        bell(device, **options)
    except PlpecError as error:
        assert "max_seconds" in str(error)
    assert 40 < api.seconds <= 100


@pytest.mark.parametrize(("delay", "spare"), [(math.inf, 4), (6, 1.5)])
def test_late_bills_do_not_stop_a_call_that_fits(api, delay, spare):
    api.bill_delay, api.readout_error, circuit = delay, 0.01, ising(2, 1)
    cap = spare * plpec.plan(circuit, "Z0", backend=api.backend, precision=0.05).seconds
    result = mitigate(circuit, "Z0", api.backend, precision=0.05, max_seconds=cap, seed=0)
    assert result.errors[0] <= 0.05
    assert api.seconds <= cap


def test_a_late_bill_reaches_the_folder(api, tmp_path):
    api.bill_delay, api.slowdown = math.inf, 2
    assert bell(api.backend, store=tmp_path).seconds < api.seconds
    api.bill_delay = 0
    for backend in (api.backend, None):
        assert bell(backend, store=tmp_path).seconds == pytest.approx(api.seconds)


def test_jobs_that_an_expired_batch_cancelled_are_sent_outside_it(api):
    api.batch_lifetime, api.expired_fate = 1, "cancelled"
    with runtime.Batch(api.backend) as batch, pytest.warns(UserWarning, match="closed this Batch"):
        device = as_backend(batch, max_executions=320)
        submit = device.submit_within

        def expiring(*arguments):
            job = submit(*arguments)
            api.waits += len(api.jobs) == 2
            return job

        device.submit_within = expiring
        assert bell(device).values == pytest.approx(1)
    ends = [(job.state, job.session) for job in api.jobs]
    assert ends == [("cancelled", batch.session_id)] * 2 + [("done", None)] * 2


def test_an_error_that_will_recur_is_not_bought_again(api, tmp_path):
    api.fates += ["invalid"]
    for _ in range(2):
        with pytest.raises(PlpecError, match=r"not sent again.*8043"):
            bell(api.backend, store=tmp_path)
    assert len(api.jobs) == 1


def test_a_job_that_another_account_sent_is_not_bought_again(api, tmp_path):
    api.faults["poll"].append(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        bell(api.backend, store=tmp_path)
    other = StandIn("ManilaV2")
    with pytest.raises(PlpecError, match="Use the account"):
        bell(other.backend, store=tmp_path)
    assert not other.jobs


@pytest.mark.parametrize("reply", [None, 7, [None], [[[1], [1, 2]]]])
def test_a_reply_that_is_no_list_of_arrays_is_an_error(reply, tmp_path):
    queue = Queue(tmp_path)
    queue.fetch = lambda _: reply
    with pytest.raises(PlpecError, match="misshapen"):
        bell(queue)


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_lost_ticket_keeps_its_bills(api, damage, tmp_path):
    api.fates += ["over time"]
    api.slowdown, options = 2, {"shots": 200, "max_seconds": 100, "store": tmp_path}
    with pytest.raises(PlpecError, match="time limit"):
        bell(api.backend, **options)
    bell(api.backend, **options)
    (tmp_path / "bits-000000.json").unlink()
    damage(tmp_path / "job-000000.json")
    assert bell(api.backend, **options).seconds == pytest.approx(api.seconds)
    assert len(api.jobs) == 2


def test_bits_that_the_service_gives_only_once_are_not_bought_again(api, tmp_path):
    sampler = runtime.Sampler(api.backend, {"environment": {"private": True}})
    bell(sampler, store=tmp_path)
    (tmp_path / "bits-000000.json").unlink()
    with pytest.raises(PlpecError, match=r"has lost bits-000000\.json"):
        bell(sampler, store=tmp_path)
    assert len(api.jobs) == 1


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("job", [0, -1])
def test_lost_bits_of_a_backend_with_no_queue_are_not_bought_again(damage, job, tmp_path):
    device = Counting()
    bell(device, store=tmp_path)
    shots, path = device.shots, sorted(tmp_path.glob("bits-*"))[job]
    damage(path)
    with pytest.raises(PlpecError, match=f"{path.name}.*[Rr]estore") as caught:
        bell(device, store=tmp_path)
    assert "Delete" not in str(caught.value)
    assert device.shots == shots


def test_a_folder_without_the_newer_entries_resumes(api, tmp_path):
    device = as_backend(api.backend, max_executions=320)
    api.faults["results"] += [None, KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        bell(device, store=tmp_path, max_seconds=100)
    for path in tmp_path.glob("*.json"):
        body = json.loads(path.read_text())
        for key in ("pending", "overran", "done"):
            body.pop(key, None)
        if path.name == "run.json":
            del body["setup"]["costs"]["limits"]["seconds"]
        path.write_text(json.dumps(body))
    assert bell(device, store=tmp_path, max_seconds=100).seconds == pytest.approx(api.seconds)
    assert len(api.jobs) == 2


@pytest.mark.parametrize("cap", [None, 200])
def test_a_stored_job_that_is_too_long_is_sent_in_parts(api, cap, tmp_path):
    options = {"shots": 1000, "store": tmp_path, "max_seconds": cap}
    api.fates += ["cancelled"]
    with pytest.raises(PlpecError, match="cancelled"):
        bell(api.backend, **options)
    shorter = as_backend(api.backend, max_job_seconds=12)
    api.faults["poll"].append(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        bell(shorter, **options)
    for backend in (api.backend, None):
        result = bell(backend, **options)
        assert (result.values, result.seconds) == (pytest.approx(1), pytest.approx(api.seconds))
    whole, *parts = api.jobs
    assert sum(part.executions for part in parts) == whole.executions
    assert max(part.cost for part in parts) < 12 < whole.cost


def test_a_simulators_lost_bits_are_run_again(tmp_path):
    first = bell("local", store=tmp_path)
    (tmp_path / "bits-000000.json").unlink()
    assert bell("local", store=tmp_path).values == first.values
    assert (tmp_path / "bits-000000.json").exists()


@pytest.mark.filterwarnings("ignore:.*cap was met")
@pytest.mark.parametrize("caps", [[600], [400, 1200]])
def test_a_device_too_slow_for_a_jobs_limit_loses_only_one_job(api, caps, tmp_path):
    api.slowdown = 3.2  # a job forecast at 84 s is given three times that
    for cap in caps[:-1]:
        with contextlib.suppress(PlpecError):
            bell(api.backend, shots=5000, max_seconds=cap, store=tmp_path)
        assert api.seconds <= cap
    result = bell(api.backend, shots=5000, max_seconds=caps[-1], store=tmp_path)
    assert result.values == pytest.approx(1)
    assert api.seconds <= caps[-1]
    assert [job.state == "done" for job in api.jobs[:2]] == [False, True]
