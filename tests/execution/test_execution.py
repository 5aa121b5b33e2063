import multiprocessing
import os
import signal
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import GATES, PAULI, ising, planted_for, random_circuit, same_up_to_phase, unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import UGate

import plpec
from plpec.adapters.native import rebased
from plpec.execution.batch import parity_means, twirled
from plpec.ir.pauli import Paulis, from_label
from plpec.public.result import result_to_json

seeds = st.integers(0, 10**6)
PAULIS = np.array(list(PAULI.values()))


def instance(batch, k):
    return replace(
        batch.circuit, slots=PAULIS[batch.after[k]] @ batch.circuit.slots @ PAULIS[batch.before[k]]
    )


@given(seeds)
def test_twirls_cancel_and_angles_give_the_dressed_slots(seed):
    circuit = random_circuit(3, 3, seed, list(GATES))
    batch = twirled(circuit, 2, 1, np.random.default_rng(seed))
    inner = replace(batch, before=batch.before.copy(), after=batch.after.copy())
    inner.before[:, 0] = inner.after[:, -1] = 0
    assert same_up_to_phase(unitary(instance(inner, 1)), unitary(circuit))
    for angles, slot in zip(
        batch.angles()[1].reshape(-1, 3), instance(batch, 1).slots.reshape(-1, 2, 2), strict=True
    ):
        assert same_up_to_phase(UGate(*angles).to_matrix(), slot)


@given(seeds, st.sampled_from(["cx", "cz", "ecr"]), st.booleans())
def test_rebasing_keeps_every_instance(seed, native, flipped):
    batch = twirled(
        random_circuit(4, 3, seed, ["cx", "cy", "cz", "ecr", "sqrt_xx"]),
        1,
        1,
        np.random.default_rng(seed),
    )
    new = rebased(batch, lambda gate: (native, *gate[:0:-1]) if flipped else (native, *gate[1:]))
    assert {gate[0] for layer in new.circuit.layers for gate in layer.gates} == {native}
    assert same_up_to_phase(unitary(instance(new, 0)), unitary(instance(batch, 0)))


@given(
    seeds,
    st.integers(1, 130),
    st.lists(st.text("IXZ", min_size=11, max_size=11), min_size=1, max_size=4),
)
def test_packed_parities(seed, shots, labels):
    rng = np.random.default_rng(seed)
    batch, bits = (
        twirled(random_circuit(11, 0, 0), 3, shots, rng),
        rng.integers(2, size=(3, shots, 11), dtype=np.uint8),
    )
    outcomes = bits ^ np.isin(batch.after[:, -1:], (1, 2))
    expected = np.mean(
        (-1.0) ** (outcomes @ np.array([[s != "I" for s in label] for label in labels]).T), axis=1
    )
    assert parity_means(
        batch, np.packbits(bits, axis=2, bitorder="little"), Paulis.of(map(from_label, labels))
    ) == pytest.approx(expected)


CIRCUIT = plpec.as_circuit(ising(3, 2))
DEVICE = plpec.as_backend("local", noise=planted_for(CIRCUIT, 2e-3, readout=0.02))


def run(backend=DEVICE, executor=None):
    return result_to_json(
        plpec.mitigate(CIRCUIT, ["Z0", "Y1"], backend, precision=0.02, seed=5, executor=executor)
    ) | {"seconds": None}  # a batch that is sent again counts twice


def test_any_executor_gives_the_same_result():
    alone = run()
    for executor in (
        ThreadPoolExecutor(3),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ):
        with executor:
            assert run(executor=executor) == alone


def test_a_dask_cluster_that_loses_a_worker():
    from dask.distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        executor, calls = client.get_executor(), iter(range(10**6))
        victim, submit = next(iter(client.run(os.getpid).values())), executor.submit

        def submit_and_kill(*arguments):
            if next(calls) == 80:
                os.kill(victim, signal.SIGKILL)
            return submit(*arguments)

        executor.submit = submit_and_kill
        assert run(executor=executor) == run()
        assert victim not in client.run(os.getpid).values()


class Faulty(ThreadPoolExecutor):
    """Fails the submissions whose numbers are given."""

    def __init__(self, error, failing):
        super().__init__(1)
        self.error, self.failing, self.calls = error, failing, 0

    def submit(self, *arguments):
        self.calls += 1
        if self.calls not in self.failing:
            return super().submit(*arguments)
        future = Future()
        future.set_exception(self.error)
        return future


def test_a_batch_that_an_executor_loses_is_sent_again():
    with Faulty(ValueError("lost"), {3}) as executor:
        assert run(executor=executor) == run()


@pytest.mark.parametrize(
    ("error", "failing"), [(ValueError("lasts"), range(10**6)), (plpec.PlpecError("refused"), {3})]
)
def test_a_lasting_failure_or_a_refusal_comes_through(error, failing):
    with Faulty(error, failing) as executor, pytest.raises(type(error), match=str(error)):
        run(executor=executor)
