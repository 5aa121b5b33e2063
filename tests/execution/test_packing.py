"""A bill counts the jobs that a run fills."""

import numpy as np
import pytest

import plpec
from plpec.execution.batch import twirled
from plpec.execution.costs import Costs, JobLimits, Load
from plpec.execution.jobs import Piece, filled
from plpec.execution.tariff import Tariff

CIRCUITS = [plpec.as_circuit("H 0\nCX 0 1\nTICK\n" * depth) for depth in (1, 3, 8)]


def costs_with(limits, packs_jobs):
    tariff = Tariff(per_shot=1e-3, per_layer=1e-4, per_job=1, packs_jobs=packs_jobs)
    return Costs(tariff, limits, 1e-3, 1e-2)


@pytest.mark.parametrize("packs_jobs", [False, True])
@pytest.mark.parametrize(
    "limits",
    [JobLimits(700, 10**9, 3, 1e9), JobLimits(10**9, 12_000, 3, 1e9), JobLimits(900, 20_000, 3, 3)],
)
def test_the_bill_counts_the_jobs_of_the_run_and_each_keeps_its_limits(limits, packs_jobs):
    rng, costs = np.random.default_rng(1), costs_with(limits, packs_jobs)
    for _ in range(10):
        batches = [
            twirled(CIRCUITS[rng.integers(3)], int(rng.integers(1, 90)), int(shots), rng)
            for shots in np.sort(rng.choice([7, 64], 12))
        ]
        pieces = [Piece(k, batch, 0, batch.instances) for k, batch in enumerate(batches)]
        jobs = list(filled(pieces, costs, limits))
        assert costs.bill(piece.load for piece in pieces).jobs == len(jobs)
        sent = [(p.order, p.first + k) for job in jobs for p in job for k in range(p.instances)]
        assert sent == [(p.order, k) for p in pieces for k in range(p.instances)]
        for job in jobs:
            loads = [piece.load for piece in job]
            templates = {load.template if packs_jobs else k: load for k, load in enumerate(loads)}
            size = sum(map(costs.template_bytes, templates.values()))
            size += sum(load.instances * costs.instance_bytes(load) for load in loads)
            assert len({load.shots for load in loads}) == 1
            assert size <= limits.bytes
            assert sum(load.executions for load in loads) <= limits.executions
            assert sum(map(costs.seconds, loads)) <= (limits.seconds - 1) / 2


@pytest.mark.parametrize("instances", [10**12, 10**200])
def test_a_vast_load_is_counted_exactly(instances):
    costs = costs_with(JobLimits(1000, 10**9, 4, 1e9), packs_jobs=False)
    bill = costs.bill([Load(instances + 1, 96, 2, 2, (), batches=instances // 1000)])
    assert bill.jobs == instances // 10 + 1  # ten instances of 96 shots fit in a job
    assert bill.waits == instances // 40 + 1
