"""The forecast, the cap and the rounds."""

import itertools
import json
import math
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, Counting, assert_agrees, exact, ising, planted_for
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_queue import BELL, NOISE, Queue

import plpec
from plpec import JobFailed, PlpecError, PlpecWarning, learn, mitigate, plan, sweep
from plpec.extend import Device, JobStopped, Service, Tariff

CIRCUITS = [ising(3, steps) for steps in (1, 2, 3)]
PLANTED = planted_for(CIRCUITS[0], 3e-4, preparation=0.005, readout=0.02)  # near the typical errors
TARIFF = Tariff(per_shot=2.5e-4, per_layer=1e-6, per_job=2, packs_jobs=True)


class Metered(Service, Device):
    """Bills `slowness` times its tariff, within each job's limit. `faults` are met in turn."""

    name, all_to_all, retry_seconds = "metered", True, 0

    def __init__(self, noise=PLANTED, faults=(), slowness=1, **limits):
        self.device, self.faults = plpec.as_backend("local", noise=noise), iter(faults)
        self.slowness, self.jobs, self.events = slowness, {}, []
        vars(self).update(limits)

    def tariff(self, circuits):
        return TARIFF

    def submit_within(self, batches, tag, seconds):
        assert tag not in self.jobs
        fault = next(self.faults, None)
        if fault == "refused":
            raise ConnectionError
        used = TARIFF.per_job + self.slowness * sum(
            b.instances * b.shots * (TARIFF.per_shot + len(b.circuit.layers) * TARIFF.per_layer)
            for b in batches
        )
        if seconds is not None and used > seconds:
            fault, used = "over time", seconds
        self.jobs[tag] = {"batches": batches, "fault": fault, "used": used}
        self.events.append("submit")
        if fault == "lost reply":
            raise TimeoutError
        return tag

    def find(self, tag):
        return tag if tag in self.jobs else None

    def fetch(self, tag):
        job = self.jobs[tag]
        self.events.append("fetch")
        if job["fault"] in ("bad poll", "interrupt"):
            fault, job["fault"] = job["fault"], None
            raise ConnectionError if fault == "bad poll" else KeyboardInterrupt
        if job["fault"] == "failed":
            raise JobFailed("Too warm.")
        if job["fault"] in ("cancelled", "over time"):
            raise JobStopped(job["fault"], over_time=job["fault"] == "over time")
        return [self.device.run(batch) for batch in job["batches"]]

    def usage(self, tag):
        return self.jobs[tag]["used"]

    def cancel(self, tag):
        self.jobs[tag].update(fault="cancelled", used=0)

    @property
    def billed(self):
        return sum(job["used"] for job in self.jobs.values())

    @property
    def waits(self):
        return sum(pair == ("submit", "fetch") for pair in itertools.pairwise(self.events))

    def assert_nothing_bought_twice(self):
        good = [
            j for j in self.jobs.values() if j["fault"] not in ("failed", "cancelled", "over time")
        ]
        seeds = [batch.seed for job in good for batch in job["batches"]]
        assert len(set(seeds)) == len(seeds)


@pytest.mark.parametrize(("noise", "most"), [(None, 4), (PLANTED, 3)])
@pytest.mark.parametrize("gain", [0, (1, 2, 3)])
def test_circuits_and_gains_share_their_waits(noise, most, gain):
    device = Metered()
    options = {"noise": noise, "gain": gain, "precision": 0.02, "monitor": False, "seed": 1}
    results = sweep(CIRCUITS * 3, "Z1", device, **options)
    assert device.waits <= most
    assert len(device.jobs) <= most + 2
    assert results[0].seconds == pytest.approx(device.billed)
    for circuit, result in zip(CIRCUITS * 3, results, strict=True):
        assert_agrees(result, exact(circuit, ["Z1"]))


def test_a_monitored_round_is_cut_into_jobs_that_add_no_wait_and_little_time():
    device = Metered()
    results = sweep(CIRCUITS * 3, "Z1", device, gain=(1, 2, 3), precision=0.014, seed=1)
    assert device.waits <= 4
    assert 0 < (len(device.jobs) - device.waits) * TARIFF.per_job < device.billed / 15
    assert results[0].seconds == pytest.approx(device.billed)
    for circuit, result in zip(CIRCUITS * 3, results, strict=True):
        assert_agrees(result, exact(circuit, ["Z1"]))


@pytest.mark.parametrize("noise", [None, PLANTED])
@pytest.mark.parametrize("size", [{"precision": 0.005}, {"instances": 300}])
def test_the_forecast_is_the_whole_call(noise, size):
    device = Metered()
    forecast = plan(CIRCUITS[2], ["Z1", "X0"], noise, backend=device, **size)
    assert not device.jobs
    result = mitigate(CIRCUITS[2], ["Z1", "X0"], device, noise=noise, seed=2, **size)
    assert 0.5 < forecast.seconds / device.billed < 2
    assert 0.5 < forecast.total_shots / (result.shots + result.noise.shots) < 2
    assert (forecast.learning_shots > 0) == (noise is None)
    assert abs(forecast.waits - device.waits) <= 1
    assert ("typical errors" in str(forecast)) == (noise is None)


def test_guessed_noise_is_never_cancelled():
    with pytest.raises(PlpecError, match="drawn from one model"):
        plan(BELL, "Z0").batches()


def test_what_will_not_fit_is_refused_before_the_first_job(tmp_path):
    device = Metered()
    for call in (mitigate, sweep):
        with pytest.raises(PlpecError, match=r"forecast to take .* \(learning .*max_seconds=5"):
            call(CIRCUITS[0], "Z0", device, max_seconds=5, store=tmp_path / "run")
    with pytest.raises(PlpecError, match="forecast to take"):
        learn(CIRCUITS[0], device, max_seconds=5)
    with pytest.raises(PlpecError, match="forecast to take"):
        plan(CIRCUITS[0], "Z0", backend=device, max_seconds=5)
    with pytest.raises(PlpecError, match="max_seconds must be"):
        mitigate(CIRCUITS[0], "Z0", device, max_seconds=-1)
    assert not device.jobs
    assert not (tmp_path / "run").exists()


def test_a_long_run_without_a_cap_warns_before_it_starts():
    device = Metered()
    with warnings.catch_warnings(), pytest.raises(PlpecWarning, match="has no cap"):
        warnings.simplefilter("error")
        mitigate(CIRCUITS[0], "Z0", device, noise=PLANTED, instances=50_000)
    assert not device.jobs


def test_a_run_that_meets_the_cap_returns_what_it_has_and_can_go_on(tmp_path):
    # The model does not tell of the readout error, so the forecast is too low.
    noisy = planted_for(CIRCUITS[0], 1e-3, readout=0.25)
    device, truth = Metered(noisy), exact(CIRCUITS[1], ["Z1"])
    options = {"noise": plpec.NoiseModel(dict(noisy)), "precision": 0.004, "seed": 3}
    cap = 1.3 * plan(CIRCUITS[1], "Z1", options["noise"], precision=0.004, backend=device).seconds
    with pytest.warns(PlpecWarning, match="the cap was met"):
        capped = mitigate(CIRCUITS[1], "Z1", device, max_seconds=cap, store=tmp_path, **options)
        jobs = len(device.jobs)
        again = mitigate(CIRCUITS[1], "Z1", device, max_seconds=cap, store=tmp_path, **options)
    assert 0.8 * cap < device.billed <= cap
    assert (again.values, len(device.jobs)) == (capped.values, jobs)
    assert capped.errors[0] > 0.004
    assert_agrees(capped, truth)
    finished = mitigate(CIRCUITS[1], "Z1", device, max_seconds=50 * cap, store=tmp_path, **options)
    assert finished.errors[0] <= 0.004
    assert finished.seconds == pytest.approx(device.billed)
    assert_agrees(finished, truth)


FAULTS = [None, None, "refused", "lost reply", "bad poll", "failed", "cancelled", "interrupt"]


@settings(max_examples=40)
@given(
    learns=st.sampled_from([False, False, False, True]),
    size=st.sampled_from(
        [{"precision": 0.01}, {"precision": 0.02, "gain": (1, 2)}, {"instances": 99}]
    ),
    spare=st.floats(0.9, 4),
    slowness=st.sampled_from([0.5, 1, 1, 3]),
    executions=st.sampled_from([30_000, 10**7]),
    faults=st.lists(st.sampled_from(FAULTS), max_size=6),
)
def test_spending_never_passes_the_cap(learns, size, spare, slowness, executions, faults):
    device = Metered(NOISE, faults, slowness, max_executions=executions, jobs_ahead=3)
    noise = None if learns else NOISE
    cap = spare * plan(BELL, "Z0 Z1", noise, backend=device, **size).seconds
    with tempfile.TemporaryDirectory() as store, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(3):  # as a user would, after each failure
            try:
                result = mitigate(
                    BELL, "Z0 Z1", device, noise=noise, max_seconds=cap, seed=0, store=store, **size
                )
            except (PlpecError, KeyboardInterrupt):
                continue
            assert result.seconds == pytest.approx(device.billed)
            assert_agrees(result, 1, sigmas=5)
            break
    assert device.billed <= cap
    device.assert_nothing_bought_twice()


def bell(device, **options):
    return mitigate(BELL, "Z0 Z1", device, noise=NOISE, instances=200, seed=0, **options)


def test_a_cancelled_job_is_sent_again_only_by_repeating_the_call(tmp_path):
    device = Metered(NOISE, ["cancelled"])
    with pytest.raises(PlpecError, match="not sent again unasked"):
        bell(device, store=tmp_path)
    assert len(device.jobs) == 1
    assert_agrees(bell(device, store=tmp_path), 1)
    assert len(device.jobs) == 2


def test_ctrl_c_cancels_queued_jobs_or_lists_them(tmp_path):
    device = Metered(NOISE, [None, "interrupt"], max_executions=6000)
    with pytest.raises(KeyboardInterrupt, match="These jobs are cancelled") as caught:
        bell(device)
    assert [job["fault"] for job in device.jobs.values()] == [None, "cancelled", "cancelled"]
    assert_agrees(bell(device, store=saved_in(caught.value)), 1)
    assert len(device.jobs) == 5

    device = Metered(NOISE, [None, "interrupt"], max_executions=6000)
    with pytest.raises(
        KeyboardInterrupt, match=r"may still be in the queue.*cancel.*resume"
    ) as caught:
        bell(device, store=tmp_path)
    assert all(tag in str(caught.value) for tag in list(device.jobs)[1:])
    assert_agrees(bell(device, store=tmp_path), 1)
    assert len(device.jobs) == 3


def saved_in(error):
    text = " ".join([str(error), *getattr(error, "__notes__", ())])
    return re.search("saved in (.*?);", text)[1]


def test_a_failure_without_a_store_saves_what_was_bought():
    class Breaks(Counting):
        def run(self, batch):
            if len(self.batches) == 1 and not vars(self).setdefault("broke", False):
                self.broke = True
                raise RuntimeError("The fridge is warm.")
            return super().run(batch)

    device = Breaks(plpec.as_backend("local", noise=NOISE))
    with pytest.raises(RuntimeError) as caught:
        bell(device)
    result = bell(device, store=saved_in(caught.value))
    assert result.shots == device.shots
    assert result.values == bell(device.inner).values


def test_a_large_run_without_a_store_is_saved_too(monkeypatch):
    monkeypatch.setattr("plpec.execution.store.folder.HELD_BYTES", 1000)
    device = Metered(NOISE, [None, None, "cancelled"], max_executions=6000)
    with pytest.raises(PlpecError) as caught:
        bell(device)
    assert len(list(Path(saved_in(caught.value)).glob("bits-*"))) == 2


@pytest.mark.parametrize("damage", [lambda path: path.write_text("{"), Path.unlink])
def test_a_damaged_ticket_is_looked_up_by_its_tag(damage, tmp_path):
    device = Metered(NOISE, ["failed", "interrupt"])
    with pytest.raises(KeyboardInterrupt):
        bell(device, store=tmp_path)
    damage(tmp_path / "job-000000.json")
    assert_agrees(bell(device, store=tmp_path), 1)
    assert len(device.jobs) == 2


def test_faults_are_counted_in_a_row(monkeypatch):
    class Slow(Metered):
        polls = 0

        def fetch(self, tag):
            self.polls += 1
            if self.polls < 10:
                raise ConnectionError
            return super().fetch(tag)

    clock = itertools.count(step=100)  # each fetch waits a long while before it fails
    monkeypatch.setattr("plpec.execution.queue.client.time.monotonic", lambda: next(clock))
    assert_agrees(bell(Slow(NOISE)), 1)


def test_a_folder_is_locked_while_a_call_uses_it(tmp_path):
    class Nosy(Metered):
        def fetch(self, tag):
            with pytest.raises(PlpecError, match="in use by another process"):
                bell(self, store=tmp_path)
            return super().fetch(tag)

    assert_agrees(bell(Nosy(NOISE), store=tmp_path), 1)


def test_resuming_does_not_rest_on_the_random_numbers(tmp_path, monkeypatch):
    device = Metered(faults=[None] * 5 + ["interrupt"], max_executions=1500, jobs_ahead=2)
    options = {"precision": 0.01, "seed": 4, "store": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        mitigate(CIRCUITS[1], "Z1", device, **options)
    usual = np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda seed: usual(seed).spawn(1)[0])
    result = mitigate(CIRCUITS[1], "Z1", device, **options)
    assert_agrees(result, exact(CIRCUITS[1], ["Z1"]))
    assert result.seconds == pytest.approx(device.billed)
    assert json.loads((tmp_path / "run.json").read_text())["made_with"]["numpy"] == np.__version__


def test_an_unfinished_folder_of_version_1_is_left_untouched(tmp_path):
    folder = shutil.copytree(SAMPLES / "run-v1", tmp_path / "run")
    (folder / "result-0.json").unlink()
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(PlpecError, match=r"finish it with plpec 0\.1\.0"):
        noise = plpec.Result.load(SAMPLES / "run-v1").noise
        mitigate(BELL, "Z0 Z1", None, noise=noise, instances=40, shots=16, seed=1, store=folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert math.isnan(plpec.Result.load(SAMPLES / "run-v1").seconds)


def test_a_folder_of_version_2_is_analysed_and_resumed_by_this_release(tmp_path):
    stored = plpec.Result.load(SAMPLES / "run-v2")
    folder = shutil.copytree(SAMPLES / "run-v2", tmp_path / "run")
    options = {"noise": NOISE, "precision": 0.02, "seed": 1, "store": folder}
    offline = mitigate(BELL, "Z0 Z1", None, **options)
    assert offline.values == pytest.approx(stored.values, abs=stored.errors[0] / 10)
    assert (offline.shots, offline.seconds) == (stored.shots, stored.seconds)
    assert sum(b.instances * b.shots for b, _ in plpec.read_run(folder)) == stored.shots


def test_a_finished_folder_of_version_2_is_reused_and_refined_once_repeated(tmp_path):
    folder = shutil.copytree(SAMPLES / "run-v2", tmp_path / "run")
    options = {"noise": NOISE, "seed": 1, "store": folder}
    old = mitigate(BELL, "Z0 Z1", None, precision=0.02, **options)
    assert plpec.reuse(folder, "2 Z0 Z1").values == pytest.approx(2 * old.values, abs=1e-5)
    fine = mitigate(BELL, "Z0 Z1", Queue(tmp_path / "queue"), precision=0.005, **options)
    assert fine.errors[0] <= 0.005 < old.errors[0]
    assert fine.values[0] == pytest.approx(1, abs=4 * fine.errors[0])


def test_a_device_slower_than_its_tariff_does_not_lose_the_whole_round():
    device, options = Metered(NOISE, slowness=1.3), {"noise": NOISE, "instances": 3000}
    cap = 1.1 * plan(BELL, "Z0 Z1", backend=device, **options).seconds
    with pytest.warns(PlpecWarning, match="fewer instances"):
        result = mitigate(BELL, "Z0 Z1", device, max_seconds=cap, seed=0, **options)
    assert device.billed <= cap
    assert result.shots > 3000 * 64 / 2
    assert_agrees(result, 1)


@pytest.mark.parametrize("noise", [None, PLANTED])
@pytest.mark.parametrize("limits", [{}, {"max_executions": 7000, "jobs_ahead": 3}])
@pytest.mark.parametrize("options", [{}, {"gain": (0, 0.5), "shots": 48}, {"relearn": 30_000}])
def test_a_plan_and_its_run_follow_one_schedule(noise, limits, options):
    device, job = Metered(**limits), (CIRCUITS[0], ["Z1", "X0"])
    forecast = plan(*job, noise, backend=device, instances=300, **options)
    with warnings.catch_warnings(action="ignore"):
        mitigate(*job, device, noise=noise, instances=300, seed=2, **options)
    shots = sum(b.instances * b.shots for job in device.jobs.values() for b in job["batches"])
    assert (forecast.total_shots, forecast.jobs) == (shots, len(device.jobs))
    if not limits:  # else jobs are sent as others end, and a wait has no clear start
        assert forecast.waits == device.waits
