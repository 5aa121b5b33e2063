"""Whatever an error advises, doing it buys nothing twice and keeps to the cap."""

import functools
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, Counting, assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_queue import BELL, NOISE
from qiskit.circuit import Parameter, QuantumCircuit

import plpec
from plpec import PlpecError, PlpecWarning
from plpec.extend import Campaign, Device, JobStopped, Request, Service, Tariff
from plpec_qiskit import Estimator

TARIFF = Tariff(per_shot=2.5e-4, per_job=2, packs_jobs=True)


class Billing(Service, Device):
    """From its `fails_at`-th call on, it raises `fault`, until it is mended."""

    name, all_to_all, retry_seconds, max_executions = "billing", True, 0, 5000

    def __init__(self, fault=None, fails_at=None):
        self.device, self.jobs, self.cancelled = plpec.as_backend("local", noise=NOISE), {}, set()
        self.fault, self.fails_at, self.calls = fault, fails_at, 0

    def tariff(self, circuits):
        return TARIFF

    def _called(self):
        self.calls += 1
        if self.fault and self.calls >= self.fails_at:
            fault = self.fault
            self.fault = None if fault is KeyboardInterrupt else fault
            raise fault

    def submit_within(self, batches, tag, seconds):
        self._called()
        assert tag not in self.jobs
        self.jobs[tag] = batches
        return tag

    def find(self, tag):
        return tag if tag in self.jobs else None

    def fetch(self, tag):
        self._called()
        if tag in self.cancelled:
            raise JobStopped("cancelled")
        return list(map(self.device.run, self.jobs[tag]))

    def cancel(self, tag):
        self.cancelled.add(tag)

    def usage(self, tag):
        shots = sum(batch.instances * batch.shots for batch in self.jobs[tag])
        return 0 if tag in self.cancelled else TARIFF.per_job + shots * TARIFF.per_shot

    @property
    def billed(self):
        return sum(map(self.usage, self.jobs))


def pub(angle):
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0, 1)
    return circuit, "ZI", [angle]


def evaluate(estimator, angle):
    (result,) = estimator.run([pub(angle)]).result()
    assert abs(result.data.evs - np.cos(angle)) < 4.5 * result.data.stds
    return float(result.data.evs)


def estimator_on(device, **options):
    return Estimator(device, **{"seed": 1, "default_precision": 0.03} | options)


def saved_in(error):
    found = re.search("saved in (.*?);", str(error))
    return found and found[1]


class Program:
    """A user's script. After a failure it is run again, or its estimator is asked again."""

    def __init__(self, kind, device, cap, monitor):
        self.kind, self.device, self.cap, self.monitor = kind, device, cap, monitor
        self.estimator, self.values = None, []

    def run(self, store):
        options = {"seed": 1, "store": store, "max_seconds": self.cap, "monitor": self.monitor}
        if self.kind == "mitigate":
            return [*plpec.mitigate(BELL, "Z0 Z1", self.device, precision=0.03, **options).values]
        if self.kind == "sweep":
            circuits = [BELL, "X 0\nCX 0 1\n"]
            results = plpec.sweep(circuits, "Z0 Z1", self.device, precision=0.03, **options)
            return [result.values[0] for result in results]
        if self.estimator is None or self.kind == "new estimator":
            self.estimator, self.values = estimator_on(self.device, **options), []
        for angle in (0.3, 0.9)[len(self.values) :]:
            self.values.append(evaluate(self.estimator, angle))
        return self.values


@settings(max_examples=40)
@given(
    kind=st.sampled_from(["mitigate", "sweep", "same estimator", "new estimator"]),
    fault=st.sampled_from([ConnectionError, KeyboardInterrupt, "deleted", "truncated"]),
    moment=st.floats(0, 1, exclude_max=True),
    file=st.floats(0, 1, exclude_max=True),
    has_store=st.booleans(),
    monitor=st.booleans(),
)
def test_doing_what_the_message_says_buys_nothing_twice(
    kind, fault, moment, file, has_store, monitor
):
    steady, values = unbroken(kind, monitor)
    cap = 3 * steady.billed
    harms_a_file = isinstance(fault, str)  # of a run that Ctrl-C has stopped
    device = Billing(KeyboardInterrupt if harms_a_file else fault, 1 + int(moment * steady.calls))
    program = Program(kind, device, cap, monitor)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        store = Path(scratch, "run") if has_store else None
        with pytest.raises((PlpecError, KeyboardInterrupt)) as caught:
            program.run(store)
        device.fault = None
        store = store or Path(saved_in(caught.value))
        if harms_a_file:
            files = sorted(store.rglob("*.json"))
            harmed = files[int(file * len(files))]
            content = harmed.read_bytes()
            harmed.unlink() if fault == "deleted" else harmed.write_bytes(content[:-40])
        try:
            resumed = program.run(store)
        except PlpecError as error:
            assert harms_a_file and harmed.name in str(error)
            harmed.unlink() if "Delete it" in str(error) else harmed.write_bytes(content)
            resumed = program.run(store)
    assert resumed == pytest.approx(values)
    assert len(device.jobs) - len(device.cancelled) == len(steady.jobs)
    assert device.billed == pytest.approx(steady.billed)


@settings(max_examples=12)
@given(
    kind=st.sampled_from(["mitigate", "sweep", "same estimator", "new estimator"]),
    fault=st.sampled_from([ConnectionError, KeyboardInterrupt]),
    moment=st.floats(0, 1, exclude_max=True),
    spare=st.floats(0.85, 1.2),
)
def test_a_tight_cap_holds_across_a_failure(kind, fault, moment, spare):
    steady, _ = unbroken(kind, True)
    device = Billing(fault, 1 + int(moment * steady.calls))
    program, store = Program(kind, device, spare * steady.billed, monitor=True), None
    with warnings.catch_warnings(action="ignore"):
        for _ in range(3):
            try:
                program.run(store)
                break
            except (PlpecError, KeyboardInterrupt) as error:
                device.fault, store = None, store or saved_in(error)
    assert device.billed <= program.cap
    kept = [job for tag, job in device.jobs.items() if tag not in device.cancelled]
    seeds = [batch.seed for job in kept for batch in job]
    assert len(set(seeds)) == len(seeds)


@functools.cache
def unbroken(kind, monitor):
    device = Billing()
    return device, Program(kind, device, None, monitor).run(None)


def test_a_failed_call_is_resumed_after_others_and_by_a_new_estimator(tmp_path):
    device = Billing()
    estimator = estimator_on(device, store=tmp_path / "a")
    evaluate(estimator, 0.1)
    device.fault, device.fails_at = ConnectionError, device.calls + 2  # its first job is bought
    with pytest.raises(PlpecError, match="repeat the call"):
        evaluate(estimator, 0.2)
    device.fault, (*_, bought) = None, device.jobs
    evaluate(estimator, 0.3)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    jobs, values = dict(device.jobs), []
    for each in (estimator, estimator_on(device, store=tmp_path / "b")):
        device.jobs = dict(jobs)
        values.append(evaluate(each, 0.2))
        run = bought.split("-")[1]
        assert all(run in tag for tag in set(device.jobs) - set(jobs))
        assert each.seconds == pytest.approx(device.billed)
    assert values[0] == pytest.approx(values[1])


def test_an_optimiser_goes_on_from_its_store_at_new_points(tmp_path):
    device = Billing()
    first = estimator_on(device, monitor=False, store=tmp_path)
    old = [evaluate(first, angle) for angle in np.linspace(0, 1, 6)]
    spent, jobs = device.billed, len(device.jobs)
    second = estimator_on(device, monitor=False, store=tmp_path, max_seconds=spent + 15)
    evaluate(second, 2.0)
    assert second.noise == first.noise
    assert (len(device.jobs), second.seconds) == (
        jobs + 1,
        pytest.approx(device.billed),
    )  # no pilot
    assert evaluate(second, 0.4) == old[2]
    with pytest.raises(PlpecError, match="max_seconds"):
        for angle in range(3, 9):
            evaluate(second, angle)
    assert device.billed <= spent + 15
    with pytest.raises(PlpecError, match="other backend"):
        evaluate(estimator_on("local", monitor=False, store=tmp_path), 0.5)


def bell(campaign, precision=0.03):
    ((result,),) = campaign.run([Request(BELL, "Z0 Z1", precision=precision)])
    return result


@pytest.mark.parametrize("monitor", [False, True])
def test_a_stored_model_comes_with_its_data_and_its_age(monitor, tmp_path):
    def campaign(store):
        device = plpec.as_backend("local", noise=NOISE)
        return Campaign(device, seed=2, relearn=9000, monitor=monitor, store=store)

    def models(make):
        return [bell(make(), precision).noise for precision in (0.03, 0.031, 0.032, 0.033, 0.004)]

    lasting = campaign(None)
    unbroken, restarted = models(lambda: lasting), models(lambda: campaign(tmp_path))
    assert restarted == unbroken
    assert unbroken[1] != unbroken[3] != unbroken[4]
    assert (unbroken[0] == unbroken[1]) == (not monitor)  # a monitored call always learns


def test_relearning_goes_on_after_it_has_failed():
    class Fails(Counting):
        is_armed = False

        def run(self, batch):
            if self.is_armed and len(batch.circuit.layers) > 1:  # only learning repeats the layer
                self.is_armed = False
                raise PlpecError("The fridge is warm.")
            return super().run(batch)

    device = Fails(plpec.as_backend("local", noise=NOISE))
    campaign = Campaign(device, seed=3, relearn=9000, monitor=False)
    bell(campaign)
    device.is_armed = True
    with pytest.raises(PlpecError, match="fridge"):
        for _ in range(9):
            bell(campaign)
    (layer,) = NOISE
    device.inner = plpec.as_backend("local", noise=plpec.NoiseModel({layer: {"X1": 0.12}}))
    with warnings.catch_warnings(action="ignore"):
        results = [bell(campaign, 0.03 + k / 1000) for k in range(1, 5)]
    assert_agrees(results[-1], 1)


def test_a_campaign_that_the_second_release_left_unfinished_resumes(tmp_path):
    """The sample has two calls, of which the second lacks its last batch."""
    shutil.unpack_archive(SAMPLES / "campaign-v2.tar.gz", tmp_path)
    device = Counting(plpec.as_backend("local", noise=NOISE))
    campaign = Campaign(device, seed=1, store=tmp_path)
    assert_agrees(bell(campaign, 0.06), 1)
    assert len(device.batches) == 1
    assert_agrees(bell(campaign, 0.05), 1)
    assert len(device.batches) == 1


def test_a_call_that_the_second_release_rescued_alone_resumes(tmp_path):
    shutil.unpack_archive(SAMPLES / "campaign-v2.tar.gz", tmp_path)
    device = Counting(plpec.as_backend("local", noise=NOISE))
    assert_agrees(bell(Campaign(device, seed=1, store=tmp_path / "run-000001"), 0.06), 1)
    assert len(device.batches) == 1


def test_a_monitored_run_of_version_3_resumes_and_opens(tmp_path):
    """Its main round has learning, instances and twins, and lacks its last 12 batches."""
    shutil.unpack_archive(SAMPLES / "run-v3.tar.gz", tmp_path)
    circuit = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nry(0.7) q[0];\ncx q[0], q[1];\n'
    device = Counting(plpec.as_backend("local", noise=NOISE))
    options = {"precision": 0.03, "seed": 1, "store": tmp_path}
    result = plpec.mitigate(circuit, "Z1", device, **options)
    assert_agrees(result, np.cos(0.7))
    assert (len(device.batches), device.shots) == (12, 2048)
    assert sum(b.instances * b.shots for b, _ in plpec.read_run(tmp_path)) == 11776 + 2048
    assert result.blind_spots is not None
    for again in (plpec.Result.load(tmp_path), plpec.mitigate(circuit, "Z1", None, **options)):
        assert again.values == pytest.approx(result.values)
        assert again.errors == pytest.approx(result.errors)
        assert again.blind_spots == pytest.approx(result.blind_spots)


def test_resuming_across_relearning_or_with_another_seed_warns(tmp_path):
    device = Billing()
    estimator = estimator_on(device, relearn=9000, monitor=False, store=tmp_path)
    evaluate(estimator, 0.1)
    device.fault, device.fails_at = KeyboardInterrupt, device.calls + 2
    with pytest.raises(KeyboardInterrupt):
        evaluate(estimator, 0.2)
    for angle in (0.3, 0.4, 0.5):
        evaluate(estimator, angle)
    with pytest.warns(PlpecWarning, match="holds an unfinished call"):
        evaluate(estimator_on(device, seed=2, store=tmp_path), 0.2)
    with pytest.warns(PlpecWarning, match="before the noise was last relearned"):
        evaluate(estimator, 0.2)
    assert estimator.seconds == pytest.approx(device.billed)


def test_a_cancelled_job_holds_nothing_of_the_cap():
    device = Billing(KeyboardInterrupt, fails_at=4)
    estimator = estimator_on(device, max_seconds=60)
    with pytest.raises(KeyboardInterrupt, match="cancelled"):
        evaluate(estimator, 0.1)
    assert estimator.seconds == pytest.approx(device.billed)
