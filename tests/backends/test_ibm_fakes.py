"""A fake device builds its noise once, and only to run."""

import pickle

from qiskit_aer import AerSimulator

import plpec
from plpec.execution.batch import untouched


def test_a_fake_builds_its_noise_once_and_not_for_a_forecast(monkeypatch):
    built, build = [], AerSimulator.from_backend
    monkeypatch.setattr(AerSimulator, "from_backend", lambda fake: built.append(1) or build(fake))
    device, circuit = plpec.as_backend("fake_manila"), plpec.as_circuit("H 0\nCX 0 1\n")
    assert plpec.plan(circuit, "Z0 Z1", backend=device, precision=0.02).seconds > 0
    assert not built
    sent = [pickle.loads(pickle.dumps(device)) for _ in range(2)]  # as to an executor
    bits = [each.run(untouched(circuit)).tolist() for each in (device, *sent)]
    assert bits[0] == bits[1] == bits[2]
    assert len(built) == 1
