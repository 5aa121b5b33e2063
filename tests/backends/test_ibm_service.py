"""The SDK's real client classes over a stand-in for IBM's API."""

import itertools
import time

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from helpers import ising
from ibm_stand_in import StandIn
from qiskit_ibm_runtime import server_side

import plpec
from plpec import JobFailed, Layer, NoiseModel, PlpecError, as_backend, mitigate
from plpec.extend import JobStopped

BELL, MODEL = "H 0 1\nCZ 0 1\nH 1\n", NoiseModel({Layer([("cz", 0, 1)]): {}})


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses that were asked for. Each moves the clock, and takes no time."""
    asked, clock = [], time.monotonic
    monkeypatch.setattr(time, "sleep", asked.append)
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(asked))
    return asked


@pytest.fixture
def api():
    return StandIn("ManilaV2")


def counting(numbers, layers=0, shots=3):
    """A batch on two qubits whose instances give these numbers as their outcomes."""
    circuit = plpec.as_circuit("I 0 1\n" + "CX 0 1\nTICK\n" * layers)
    before = np.zeros((len(numbers), *circuit.slots.shape[:2]), np.uint8)
    after = before.copy()
    after[:, -1] = np.array(numbers)[:, None] >> np.arange(2) & 1
    return plpec.Batch(circuit, before, after, shots, seed=0)


def bell(backend, **options):
    options = {"instances": 32, "shots": 10, "seed": 0} | options
    return mitigate(BELL, "Z0 Z1", backend, noise=MODEL, **options)


def test_a_template_is_sent_once_and_a_new_process_gets_the_rows_in_order(api):
    numbers, layers = [[1, 2], [3], [0, 3, 1], [2, 0], [2]], [1, 2, 1, 2, 1]
    job = as_backend(api.backend).submit(list(map(counting, numbers, layers)), "tag")
    assert [len(item.circuit_arguments) for item in api.jobs[0].program.items] == [6, 3]
    later = as_backend(api.backend)
    assert (later.find("tag"), later.find("other")) == (job, None)
    assert [bits[:, 0, 0].tolist() for bits in later.fetch(job)] == numbers


def test_a_job_with_one_pub_a_batch_and_no_metadata_is_read(api):
    device = as_backend(api.backend)
    pubs = [device._compile(counting(numbers)) for numbers in ([1, 2], [3])]
    job = runtime.Sampler(api.backend).run(pubs, shots=3).job_id()
    assert [bits[:, 0, 0].tolist() for bits in device.fetch(job)] == [[1, 2], [3]]


@pytest.mark.parametrize(
    ("users", "ours", "sent"),
    [(None, None, None), (None, 7, 7), (5, 7, 5), (9, 7, 7), (9, None, 9)],
)
def test_the_tighter_time_limit_is_sent(api, users, ours, sent):
    sampler = runtime.Sampler(api.backend, {"max_execution_time": users})
    as_backend(sampler).submit_within([counting([0])], "tag", ours)
    assert (api.jobs[0].limit, sampler.options.max_execution_time) == (sent, users)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_older_samplers_options_are_kept(api):
    options = {
        "max_execution_time": 30,
        "environment": {"private": True, "job_tags": ["mine"]},
        "execution": {"rep_delay": 4e-4},
    }
    for given in (options, None):
        device = as_backend(server_side.SamplerV2(api.backend, given))
        device.submit([counting([0])], "tag")
    sent = [(job.limit, job.private, job.tags, job.payload.options.rep_delay) for job in api.jobs]
    assert sent == [(30, True, ["mine", "tag"], 4e-4), (None, False, ["tag"], None)]


def test_how_jobs_end_and_what_they_cost(api):
    device, batch = as_backend(api.backend), counting([0], shots=20_000)
    api.fates += ["done", "failed"]
    done, failed, cancelled, long = (
        device.submit_within([batch], "tag", limit) for limit in (None, None, None, 3)
    )
    assert device.usage(done) is None
    device.cancel(cancelled)
    device.fetch(done)
    device.cancel(done)
    with pytest.raises(JobFailed, match="Internal error"):
        device.fetch(failed)
    for job in (cancelled, long):
        with pytest.raises(JobStopped) as caught:
            as_backend(api.backend).fetch(job)
        assert caught.value.over_time == (job == long)
    assert device.usage(done) == pytest.approx(2 + 20_000 * 250e-6, rel=0.03)
    assert (device.usage(cancelled), device.usage(long)) == (0, 3)
    api.faults["usage"].append(503)
    assert device.usage(done) is None


def test_the_rate_limit_is_kept_and_a_429_is_waited_out(api, pauses):
    api.per_minute, device = 5, as_backend(api.backend, retries=0)
    for _ in range(10):
        device.submit([counting([0])], "tag")
    assert api.refused == 0
    assert 50 < sum(pauses) < 70
    as_backend(api.backend, retries=0).submit([counting([0])], "tag")  # unaware of the others
    assert (api.refused, len(api.jobs)) == (1, 11)


def test_no_pauses_are_made_without_retry_seconds(api, pauses):
    device = as_backend(api.backend, retry_seconds=0)
    api.faults["create"] += [429] * 3
    for _ in range(6):
        device.submit([counting([0])], "tag")
    api.faults["create"] += [429] * 100
    with pytest.raises(ConnectionError):
        device.submit([counting([0])], "tag")
    assert (sum(pauses), len(api.jobs)) == (0, 6)


def test_failed_polls_are_counted_in_a_row(api):
    device = as_backend(api.backend, retries=2)
    job = device.submit([counting([2])], "tag")
    api.faults["poll"] += ["queued", 503, -1] * 10 + ["queued", 503, 503, 503]
    with pytest.raises(ConnectionError):
        device.fetch(job)
    assert not api.faults["poll"]
    api.faults["results"].append(502)
    assert device.fetch(job)[0][0, 0, 0] == 2


def test_a_run_goes_on_outside_a_batch_that_has_expired(api):
    api.batch_lifetime = 1
    with runtime.Batch(api.backend) as batch:
        device = as_backend(batch)
        device.run(counting([1]))
        with pytest.warns(UserWarning, match="closed this Batch"):
            assert device.run(counting([2]))[0, 0, 0] == 2
    assert [job.session for job in api.jobs] == [batch.session_id, None]


def test_an_expired_session_and_a_batch_closed_by_its_user_are_refused(api):
    with runtime.Batch(api.backend) as batch:
        pass
    with pytest.raises(PlpecError, match="inside its `with` block"):
        as_backend(batch).run(counting([0]))
    api.batch_lifetime = 0
    with pytest.raises(PlpecError, match="closed this Session"):
        as_backend(runtime.Session(api.backend)).run(counting([0]))
    assert not api.jobs


def test_a_cap_on_a_session_warns_of_what_it_cannot_limit(api):
    with pytest.warns(UserWarning, match="between its jobs"):
        as_backend(runtime.Session(api.backend)).submit_within([counting([0])], "tag", 10)


def test_a_wide_clifford_circuit():
    api = StandIn("GuadalupeV2")
    path = [0, 1, 2, 3, 5, 8, 11, 14, 13, 12, 10, 7]
    edges = list(itertools.pairwise(path))
    ghz = "H 0\n" + "".join(f"CX {a} {b}\n" for a, b in edges)
    model = NoiseModel({Layer([("cx", *edge)]): {} for edge in edges})
    all_x = " ".join(f"X{qubit}" for qubit in path)
    result = mitigate(ghz, ["Z0 Z7", all_x], api.backend, noise=model, instances=8, seed=0)
    assert result.values == pytest.approx(1)


@pytest.mark.parametrize("fate", ["cancelled", "over time"])
def test_a_stopped_job_is_not_sent_again(api, fate, tmp_path):
    api.fates.append(fate)
    with pytest.raises(PlpecError, match=r"cancelled|time limit"):
        bell(api.backend, store=tmp_path)
    assert len(api.jobs) == 1


def test_ctrl_c_cancels_the_queued_jobs(api):
    api.faults["poll"] += ["queued", KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        bell(as_backend(api.backend, max_executions=320))
    assert [job.state for job in api.jobs] == ["cancelled"] * 2


def test_a_call_that_learns_waits_four_times_and_says_what_it_cost():
    api = StandIn("ManilaV2", readout_error=0.01)
    result = mitigate(ising(2, 1), "Z0", api.backend, precision=0.05, max_seconds=300, seed=0)
    assert api.waits <= 4
    assert result.seconds == pytest.approx(api.seconds)
    assert all(job.limit <= 300 for job in api.jobs)


def test_the_cap_holds_on_a_device_that_is_slower_than_it_says(api, tmp_path):
    api.slowdown = 100
    with pytest.raises(PlpecError, match=r"max_seconds|time limit"):
        bell(api.backend, shots=100, max_seconds=20, store=tmp_path)
    assert 0 < api.seconds <= 20


def test_what_cannot_fit_is_refused_before_the_first_job(api):
    with pytest.raises(PlpecError, match="max_seconds"):
        mitigate(ising(2, 1), "Z0", api.backend, precision=0.05, max_seconds=5)
    assert not api.jobs


@pytest.mark.parametrize("name", ["Fez", "Miami"])
def test_the_forecast_agrees_with_ibms_formula(name):
    api, options = StandIn(name), {"instances": 64, "shots": 1000}
    forecast = plpec.plan(BELL, "Z0 Z1", MODEL, backend=api.backend, **options)
    bell(api.backend, **options)
    assert forecast.seconds == pytest.approx(api.seconds, rel=0.25)
