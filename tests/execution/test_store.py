import errno
import multiprocessing
import os
import random
import time
from dataclasses import replace

import mock_queue
import numpy as np
import pytest
from helpers import Counting, assert_agrees
from mock_queue import BELL, NOISE, Queue

import plpec
from plpec import JobFailed, PlpecError, Result
from plpec.public.result import result_to_json


def run(backend, store=None, **options):
    return mock_queue.run(
        backend, store, **{"noise": NOISE, "precision": None, "instances": 400} | options
    )


def same(a, b):
    return result_to_json(a) == result_to_json(b)


def test_jobs_are_split_and_submitted_ahead(tmp_path):
    queue = Queue(tmp_path)
    assert_agrees(run(queue), 1)
    assert queue.calls[:5] == ["submit"] * 4 + ["fetch"]
    by_size = Queue(tmp_path / "small")
    by_size.max_executions, by_size.max_bytes = 10**9, 120 * 66  # 50 instances and a template
    assert_agrees(run(by_size), 1)
    assert by_size.jobs >= 800 / 50
    with pytest.raises(PlpecError, match="One instance is over the limits"):
        run(queue, shots=10_000)


def test_the_same_call_spends_nothing_and_works_offline(tmp_path):
    queue, store = Queue(tmp_path / "queue"), tmp_path / "run"
    first, calls = mock_queue.run(queue, store, seed=None, precision=0.02), len(queue.calls)
    for backend in (queue, None):
        assert same(mock_queue.run(backend, store, seed=None, precision=0.02), first)
    assert len(queue.calls) == calls
    assert same(Result.load(store), first)
    assert plpec.NoiseModel.load(store / "noise.json") == first.noise
    assert (
        sum(b.instances * b.shots for b, _ in plpec.read_run(store))
        == first.shots + first.noise.shots
    )


def test_stored_batches_come_back_whole(tmp_path):
    device = Counting()
    plpec.learn(BELL, device, depths=(0, 1), instances=4, seed=0, store=tmp_path)
    for sent, (batch, bits) in zip(device.batches, plpec.read_run(tmp_path), strict=True):
        assert np.array_equal(batch.angles(), sent.angles())
        assert np.array_equal(bits, device.inner.run(batch))


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"instances": 401}, {"noise": None}, {"backend": "local"}]
)
def test_another_run_is_refused(change, tmp_path):
    queue, store = Queue(tmp_path / "queue"), tmp_path / "run"
    run(queue, store)
    before = {path: path.read_bytes() for path in store.iterdir()}
    with pytest.raises(PlpecError, match="holds a different run"):
        run(**{"backend": queue, "store": store} | change)
    assert {path: path.read_bytes() for path in store.iterdir()} == before


def test_a_simulator_with_other_noise_is_another_backend(tmp_path):
    from qiskit_aer import AerSimulator, noise

    def aer(chance):
        model = noise.NoiseModel()
        model.add_all_qubit_quantum_error(noise.depolarizing_error(chance, 2), "cx")
        return AerSimulator(noise_model=model)

    def local(chance):
        return plpec.as_backend("local", readout_errors={0: (chance, 0)})

    for make in (aer, local):
        store = tmp_path / make.__name__
        assert same(run(make(0.1), store, instances=20), run(make(0.1), store, instances=20))
        with pytest.raises(PlpecError, match="other backend"):
            run(make(0.2), store, instances=20)


def test_a_refused_run_goes_on_under_a_larger_budget(tmp_path):
    queue, steady = Queue(tmp_path / "a"), Queue(tmp_path / "b")
    options = {"precision": 0.003}
    with pytest.raises(PlpecError, match="over the budget"):
        mock_queue.run(queue, tmp_path / "run", max_shots=15_000, **options)
    assert queue.jobs
    assert same(
        mock_queue.run(queue, tmp_path / "run", **options), mock_queue.run(steady, None, **options)
    )
    assert queue.jobs == steady.jobs


def test_other_folders_are_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(PlpecError, match="not a run"):
        run("local", tmp_path)
    with pytest.raises(PlpecError, match="Give a backend"):
        run(None, tmp_path / "new")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


class Flaky(Queue):
    """Raises the given faults in turn, after doing the work."""

    def __init__(self, folder, **faults):
        super().__init__(folder)
        self.faults = faults

    def _maybe(self, step, value):
        if fault := next(self.faults.get(step, iter(())), None):
            raise fault
        return value

    def submit(self, batches, tag):
        return self._maybe("submit", super().submit(batches, tag))

    def fetch(self, job):
        return self._maybe("fetch", super().fetch(job))


def test_passing_faults_are_retried_and_no_job_is_sent_twice(tmp_path):
    steady = Queue(tmp_path / "a")
    flaky = Flaky(
        tmp_path / "b", submit=iter([None, ConnectionError()]), fetch=iter([TimeoutError()] * 3)
    )
    assert same(run(flaky), run(steady))
    assert flaky.jobs == steady.jobs


def test_only_failed_jobs_are_sent_again(tmp_path):
    steady, store = Queue(tmp_path / "a"), tmp_path / "run"
    flaky = Flaky(tmp_path / "b", fetch=iter([None, *[JobFailed("Too warm.")] * 4]))
    with pytest.raises(PlpecError, match=r"failed again: Too warm.*repeat the call"):
        run(flaky, store)
    resumed, unbroken = run(flaky, store), run(steady)
    assert same(replace(resumed, seconds=0), replace(unbroken, seconds=0))
    assert resumed.seconds > unbroken.seconds  # failed jobs count as paid for
    assert flaky.jobs == steady.jobs + 4


def test_a_lasting_outage_ends_without_repeating_its_words(tmp_path):
    flaky = Flaky(tmp_path, fetch=iter([ConnectionError("token=secret")] * 99))
    with pytest.raises(PlpecError, match="does not answer") as caught:
        run(flaky)
    assert "secret" not in str(caught.value)
    assert flaky.calls.count("fetch") == 4


@pytest.mark.parametrize(
    "damage",
    [lambda r: r[:-1], lambda r: [b[:, :-1] for b in r], lambda r: [b.astype(bool) for b in r]],
)
def test_a_short_or_misshapen_reply_is_an_error(damage, tmp_path):
    queue = Queue(tmp_path / "queue")
    queue.fetch = lambda job: damage(Queue.fetch(queue, job))
    with pytest.raises(PlpecError, match="short or misshapen"):
        run(queue, tmp_path / "run")
    assert not list((tmp_path / "run").glob("bits*"))


def test_a_full_disk_keeps_earlier_data(tmp_path, monkeypatch):
    queue, store, writes = Queue(tmp_path / "queue"), tmp_path / "run", iter(range(24))

    def fsync(file):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(PlpecError, match=r"No space left.*Earlier files are intact"):
            run(queue, store)
    assert list(plpec.read_run(store))
    steady = Queue(tmp_path / "steady")
    assert same(run(queue, store), run(steady))
    assert queue.jobs == steady.jobs


def test_a_truncated_file_is_named_and_fetched_again_once_removed(tmp_path):
    queue, store = Queue(tmp_path / "queue"), tmp_path / "run"
    first, jobs, broken = run(queue, store), queue.jobs, store / "bits-000002.json"
    broken.write_bytes(broken.read_bytes()[:500])
    with pytest.raises(PlpecError, match=r"bits-000002.json.*truncated.*Delete"):
        run(queue, store)
    broken.unlink()
    assert same(run(queue, store), first)
    assert queue.jobs == jobs


def test_killed_at_20_random_moments(tmp_path):
    steady, queue, rng = Queue(tmp_path / "steady"), Queue(tmp_path / "queue"), random.Random(0)
    unbroken = mock_queue.run(steady, None)
    processes = multiprocessing.get_context("forkserver")  # which imports once for them all
    processes.set_forkserver_preload(["plpec", "plpec_local.backend", "scipy.optimize"])
    folders = queue.folder, tmp_path / "run"
    for moment in sorted(rng.sample(range(1, steady.jobs - 20), 20)):
        moment = max(moment, queue.jobs + 1)  # so that each process dies at work
        process = processes.Process(target=mock_queue.run_with_pauses, args=folders, daemon=True)
        process.start()
        while queue.jobs < moment:
            assert process.is_alive()
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        process.join()
        assert process.exitcode == -9
    assert same(mock_queue.run(queue, tmp_path / "run"), unbroken)
    assert queue.jobs == steady.jobs
