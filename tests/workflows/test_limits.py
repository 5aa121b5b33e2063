"""What is huge runs in bounded memory, or is refused before any shot."""

import tracemalloc

import numpy as np
import pytest
from helpers import Counting, assert_agrees
from mock_queue import BELL, NOISE

import plpec
from plpec import PlpecError, learn, mitigate
from plpec.execution import batch
from plpec.execution.queue import direct
from plpec.execution.store import folder


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda device: mitigate(BELL, "Z0", device, instances=10**15), "over 1e\\+12 shots"),
        (lambda d: mitigate(BELL, "Z0", d, noise=NOISE, instances=10**15), "over 1e\\+12 shots"),
        (lambda device: mitigate(BELL, "Z0", device, instances=2, shots=10**10), "in memory"),
        (lambda device: learn(BELL, device, qubits=[10**9]), "limit of 100,000 qubits"),
        (lambda device: learn(BELL, device, qubits=range(10**12)), "limit of 100,000 qubits"),
        (lambda device: learn(BELL, device, instances=10**15), "over 1e\\+12 shots"),
        (lambda device: learn(BELL, device, instances=10**7, shots=1), "at most 100,000"),
        (lambda device: learn(BELL, device, shots=10**8), "in memory"),
    ],
)
def test_the_impossible_is_refused_at_once(call, cause):
    device = Counting()
    with pytest.raises(PlpecError, match=cause):
        call(device)
    assert not device.batches


def test_many_shots_run_in_parts(monkeypatch):
    monkeypatch.setattr(batch, "BATCH_BYTES", 2**17)
    monkeypatch.setattr(batch, "WORKING_BYTES", 2**15)
    monkeypatch.setattr(folder, "HELD_BYTES", 2**17)
    monkeypatch.setattr(direct, "OUTCOMES_AT_ONCE", 2**16)
    device = Counting(plpec.as_backend("local", noise=NOISE))
    mitigate(BELL, "Z0 Z1", "local", noise=plpec.NoiseModel({key: {} for key in NOISE}))  # imports
    tracemalloc.start()
    result = mitigate(BELL, "Z0 Z1", device, noise=NOISE, instances=40, shots=100_000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_agrees(result, 1)
    assert device.shots == result.shots
    assert max(part.instances * part.shots for part in device.batches) <= 2**15
    assert len(np.unique([part.seed for part in device.batches])) == len(device.batches)
    assert peak < result.shots / 4  # bytes: the outcomes are never held together
