"""Braket's queue and bill, on a stand-in for the service."""

import json
import pickle
import re

import numpy as np
import pytest
from braket_stand_in import Session, offline  # noqa: F401
from helpers import assert_agrees

import plpec
from plpec import Layer, NoiseModel, PlpecError
from plpec.execution.costs import Costs
from plpec.testing import check_backend

BELL = "H 0\nCX 0 1\n"  # which is placed on qubits 2 and 3
NOISE = NoiseModel({Layer([("cx", 2, 3)]): {"X2": 0.01}})
SMALL = {"noise": NOISE, "instances": 10, "shots": 20, "seed": 1}
SETS = (4, 1000)


def small_run(session, backend=None, **options):
    return plpec.mitigate(BELL, "Z0 Z1", backend or session.backend(), **SMALL, **options)


@pytest.mark.parametrize("device", [{"sets": (100, 200_000)}, {"histograms": True}])
def test_it_conforms(device):
    check_backend(Session(**device).backend(), qubits=4)


def test_a_value_is_mitigated():
    circuit, session = "H 0\n" + "CX 0 1\n" * 7, Session(sets=(100, 200_000))
    noise = plpec.learn(circuit, session.backend(), instances=4, shots=500, depths=[0, 4], seed=1)
    result = plpec.mitigate(
        circuit, "X0 X1", session.backend(), noise=noise, instances=800, shots=8, seed=2
    )
    assert_agrees(result, [1])
    assert 4 * result.errors.max() < 1 - (1 - 4 / 3 * 0.02) ** 7  # which the noise takes away


@pytest.mark.parametrize(
    "device", [{}, {"sets": SETS}, {"sets": (100, 70)}, {"shots": (50, 99), "sets": (9, 160)}]
)
def test_the_plan_has_the_tasks_and_shots_that_are_sent(device):
    session = Session(**device)
    plan = plpec.plan(BELL, "Z0 Z1", NOISE, backend=session.backend(), instances=10, shots=20)
    assert not session.tasks
    small_run(session, session.backend(max_dollars=plan.dollars), max_seconds=5)
    assert (plan.jobs, plan.total_shots) == (len(session.tasks), session.shots)
    assert plan.dollars == pytest.approx(0.30 * plan.jobs + 0.00145 * session.shots)
    assert f"${plan.dollars:.2f}" in str(plan)


def test_prices_choose_the_instances_and_shots():
    def plan(shots=None, **device):
        backend = Session(**device).backend()
        return plpec.plan(BELL, "Z0", NOISE, backend=backend, precision=0.005, shots=shots)

    alone, in_sets = plan(), plan(sets=(100, 200_000))
    assert alone.shots >= 4 * in_sets.shots and alone.instances < in_sets.instances
    assert alone.dollars < plan(shots=in_sets.shots).dollars


@pytest.mark.parametrize("barriers", [True, False])
def test_what_is_sent_is_verbatim(barriers):
    session = Session(barriers=barriers)
    small_run(session)
    for task in session.tasks.values():
        source = json.loads(task["action"])["source"]
        assert "#pragma braket verbatim" in source and ("barrier" in source) == barriers


def test_max_dollars_refuses_a_call_before_any_task():
    session = Session()
    with pytest.raises(PlpecError, match=r"leaves \$2\.00\. Nothing was sent"):
        small_run(session, session.backend(max_dollars=2))
    assert not session.tasks


def test_max_dollars_holds_when_tasks_fail():
    session = Session({0: "FAILED"}, sets=SETS)
    cap = plpec.plan(
        BELL, "Z0 Z1", NOISE, backend=session.backend(), instances=10, shots=20
    ).dollars
    with pytest.raises(PlpecError, match="it was not sent"):
        small_run(session, session.backend(max_dollars=cap))
    assert 0.30 * len(session.tasks) + 0.00145 * session.shots == pytest.approx(cap)


@pytest.mark.parametrize("is_new_object", [True, False])
def test_max_dollars_counts_what_a_resumed_run_has_spent(is_new_object, tmp_path):
    calm, session = Session(sets=SETS), Session({0: "FAILED", 2: "killed"}, sets=SETS)
    small_run(calm)
    backend = session.backend(max_dollars=calm.dollars)
    with pytest.raises(SystemExit):
        small_run(session, backend, store=tmp_path)
    for _ in range(2):  # sending the failed task again would pass the cap
        backend = session.backend(max_dollars=calm.dollars) if is_new_object else backend
        with pytest.raises(PlpecError, match=r"it was not sent.*repeat the call"):
            small_run(session, backend, store=tmp_path)
        assert session.dollars == pytest.approx(calm.dollars)
    for _ in range(2):
        backend = session.backend(max_dollars=9)
        small_run(session, backend, store=tmp_path)
        assert backend.dollars_left == pytest.approx(9 - session.dollars)
    assert len(session.tasks) == len(calm.tasks) + 1


@pytest.mark.filterwarnings("ignore:.*its own twin")  # NOISE is not the device's
def test_a_round_that_would_pass_max_dollars_is_not_begun(tmp_path):
    def run(max_dollars):
        backend = session.backend(max_dollars=max_dollars)
        return plpec.mitigate(BELL, "Z0 Z1", backend, store=tmp_path, **options)

    options = {"noise": NOISE, "precision": 0.05, "shots": 64, "seed": 1}
    session = Session({0: "FAILED"}, sets=(100, 200_000))  # which takes the main run's money
    cap = plpec.plan(BELL, "Z0 Z1", NOISE, backend=session.backend(), precision=0.05, shots=64)
    with pytest.raises(PlpecError, match=r"\(main run\).*none of it was sent") as refusal:
        run(cap.dollars)
    assert len(session.tasks) == 2  # the pilot, twice
    enough = cap.dollars + float(re.search(r"at least \$([0-9]+\.[0-9]+)", str(refusal.value))[1])
    assert run(enough).errors.max() < 0.05
    assert session.dollars == pytest.approx(enough, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*(its own twin|max_dollars)")
def test_a_top_up_that_would_pass_max_dollars_leaves_a_rougher_result(tmp_path):
    def run(precision, max_dollars):
        backend = session.backend(max_dollars=max_dollars)
        options = {"noise": NOISE, "shots": 64, "seed": 1, "store": tmp_path}
        return plpec.mitigate(BELL, "Z0", backend, precision=precision, **options)

    session = Session(sets=(100, 200_000))
    first, spent = run(0.05, 100), session.dollars
    finer = first.errors[0] / 1.5
    rough = run(finer, spent + 0.1)
    assert "Raise max_dollars" in rough.warnings[-1]
    assert (rough.values, session.dollars) == (pytest.approx(first.values), spent)
    assert run(finer, 100).errors[0] <= finer


@pytest.mark.parametrize(
    ("fault", "search_lags"),
    [
        ("killed", False),
        ("killed", True),
        ("refused", False),
        ("reply lost", True),
        ("throttled", False),
    ],
)
def test_resuming_sends_nothing_twice(fault, search_lags, tmp_path):
    calm, session = Session(sets=SETS), Session({2: fault}, sets=SETS)
    expected = small_run(calm).values
    session.hides_tasks = search_lags
    if fault in ("killed", "refused"):
        with pytest.raises((SystemExit, PlpecError)):
            small_run(session, store=tmp_path)
    for _ in range(2):
        assert np.array_equal(small_run(session, store=tmp_path).values, expected)
    assert (len(session.tasks), session.shots) == (len(calm.tasks), calm.shots)


@pytest.mark.parametrize("fault", ["FAILED", "DEVICE"])
def test_a_failed_task_or_executable_is_sent_again(fault):
    session = Session({1: fault}, sets=SETS)
    small_run(session)
    actions = [task["action"] for task in session.tasks.values()]
    assert actions[-1] == actions[1] and len(set(actions)) == len(actions) - 1


def test_a_circuit_that_cannot_compile_is_not_sent_again():
    session = Session({0: "COMPILATION"}, sets=SETS)
    with pytest.raises(PlpecError, match=r"not sent again.*no luck"):
        small_run(session)


def test_an_interrupt_cancels_the_tasks():
    session = Session({0: "interrupted"}, sets=SETS)
    with pytest.raises(KeyboardInterrupt):
        small_run(session)
    assert {task["status"] for task in session.tasks.values()} == {"CANCELLED"}


def test_a_rehearsal_has_the_devices_price_and_no_client():
    backend = Session(sets=SETS).backend()
    rehearsal = plpec.as_backend("local", like=backend)
    assert b"braket_stand_in" not in pickle.dumps(rehearsal)
    real, rehearsed = (plpec.plan(BELL, "Z0 Z1", backend=each) for each in (backend, rehearsal))
    assert real.dollars == rehearsed.dollars > 0


@pytest.mark.parametrize(
    ("device", "options", "cause"),
    [
        ({"shots": (1, 10)}, {}, "at most 10 shots"),
        ({}, {"max_dollars": "9"}, "number of dollars"),
        ({}, {"max_dollars": float("nan")}, "number of dollars"),
        ({}, {"dollars_per_shot": float("inf")}, "must be finite"),
        ({}, {"s3_folder": "bucket"}, "bucket, prefix"),
        ({}, {"s3_folder": ("bucket", None)}, "bucket, prefix"),
    ],
)
def test_refusals_come_before_any_task(device, options, cause):
    session = Session(**device)
    with pytest.raises(PlpecError, match=cause):
        small_run(session, session.backend(**options))
    assert not session.tasks


def test_the_folder_keeps_the_prices(tmp_path):
    session = Session(sets=SETS, shots=(5, 500))
    small_run(session, store=tmp_path)
    stored = json.loads((tmp_path / "run.json").read_text())["setup"]["costs"]
    assert Costs.from_json(stored) == Costs.of(session.backend(), [])
