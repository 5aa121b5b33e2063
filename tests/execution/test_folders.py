"""A run folder belongs to one call, and what is wrong with it never costs a shot."""

import copy
import errno
import os
import pickle

import filelock
import mock_queue
import pytest
from helpers import Counting, assert_agrees
from mock_queue import BELL, NOISE, Queue

import plpec
from plpec import PlpecError, PlpecWarning, Result
from plpec.app import cli
from plpec.compile.arrangements import as_released


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_new_folder_is_taken_before_the_circuit_is_placed(tmp_path):
    options = {"noise": NOISE, "instances": 20, "store": tmp_path / "run"}

    class SlowToPlace(Counting):
        def check(self, circuit):
            with pytest.raises(PlpecError, match="in use"):
                plpec.mitigate("X 0\nCX 0 1\n", "Z0", "local", **options)

    backend = SlowToPlace(plpec.as_backend("local", noise=NOISE))
    assert_agrees(plpec.mitigate("CX 0 1\n", "Z0", backend, **options), 1)


def test_a_refused_call_leaves_no_folder(tmp_path):
    with pytest.raises(PlpecError, match="forecast"):
        plpec.mitigate(BELL, "Z0", "local", max_seconds=0, store=tmp_path / "a" / "b")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def finished(tmp_path):
    queue, store = Queue(tmp_path / "queue"), tmp_path / "run"
    return queue, store, mock_queue.run(queue, store, precision=0.02)


@pytest.mark.parametrize("pattern", ["batches-*", "round-*", "run.json"])
@pytest.mark.parametrize("which", [0, -1])
def test_a_lost_record_is_named_and_nothing_changes(pattern, which, finished):
    queue, store, first = finished
    lost = sorted(store.glob(pattern))[which]
    lost.unlink()
    before, jobs = contents(store), queue.jobs
    for backend in (queue, None):
        with pytest.raises(PlpecError, match=f"has lost {lost.name}.*Restore"):
            mock_queue.run(backend, store, precision=0.02)
    assert (contents(store), queue.jobs) == (before, jobs)
    assert Result.load(store).values == pytest.approx(first.values)


@pytest.mark.parametrize("name", ["model-001.json", "result-0.json", "noise.json"])
def test_what_follows_from_the_bits_is_written_again(name, finished):
    queue, store, _ = finished
    before, jobs = contents(store), queue.jobs
    (store / name).unlink()
    mock_queue.run(queue, store, precision=0.02)
    assert (contents(store), queue.jobs) == (before, jobs)


def test_a_saved_result_is_replaced_only_if_it_cannot_be_read(finished):
    _, store, first = finished
    path = store / "result-0.json"
    path.write_text(path.read_text().replace('"X0 X1"', '"renamed"', 1))
    mock_queue.run(None, store, precision=0.02)
    assert Result.load(store).observables[1] == "renamed"
    path.write_text("{")
    mock_queue.run(None, store, precision=0.02)
    assert Result.load(store).observables == first.observables


def test_a_read_only_folder_gives_its_result_and_buys_nothing(finished, monkeypatch):
    def denied(*_, **__):  # permissions would not stop a test that runs as root
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    queue, store, first = finished
    monkeypatch.setattr(filelock.FileLock, "acquire", denied)
    monkeypatch.setattr(os, "fsync", denied)
    jobs = queue.jobs
    for backend in (queue, None):
        assert mock_queue.run(backend, store, precision=0.02).values == pytest.approx(first.values)
    with pytest.raises(PlpecError, match=r"Cannot write in .*Permission denied"):
        mock_queue.run(queue, store.parent / "another")
    assert queue.jobs == jobs


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_copy_of_a_circuit_resumes_its_run(copied, tmp_path):
    circuit = plpec.as_circuit("H 0 1 2 3 4\nCZ 2 0\nCZ 3 2\nCZ 1 4\nCZ 0 2\n" * 2)
    assert as_released(circuit).layers != circuit.layers
    options = {"noise": plpec.NoiseModel(dict.fromkeys(circuit.layers, plpec.Channel({})))}
    options |= {"instances": 8, "store": tmp_path}
    first = plpec.mitigate(circuit, "Z0", "local", **options)
    assert plpec.mitigate(copied(circuit), "Z0", None, **options).values == first.values


def test_a_sweeps_folder_shows_all_its_results(tmp_path, capsys):
    circuits = [f"X {qubit}\nCX 0 1\nI 2 3\n" for qubit in range(4)]
    plpec.sweep(circuits, "Z2", "local", precision=0.05, store=tmp_path)
    with pytest.warns(PlpecWarning, match=r"holds 4 results.*result-3.json"):
        Result.load(tmp_path)
    assert cli.main(["show", str(tmp_path)]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if " Z2 " in line]
    assert [(row[0], round(float(row[2]))) for row in rows] == list(
        zip("0123", [1, 1, -1, 1], strict=True)
    )


@pytest.mark.parametrize("call", [plpec.mitigate, plpec.sweep])
def test_a_precision_that_no_device_could_show_is_refused_at_once(call):
    backend = Counting()
    with pytest.raises(PlpecError, match=r"even without noise.*own units"):
        call(BELL, "1e6 Z0 Z1", backend, precision=0.02)
    assert not backend.batches
