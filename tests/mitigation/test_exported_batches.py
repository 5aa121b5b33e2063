"""What `plan` takes, and the instances that it gives to those who run them themselves."""

import inspect

import numpy as np
import pytest

import plpec
from plpec import Layer, NoiseModel

CZ = Layer([("cz", 0, 1)])


def assert_the_recipe_gives(expected, plan, noise):
    device, samples = plpec.as_backend("local", noise=noise), []
    for batch in plan.batches(seed=1):
        bits = np.unpackbits(device.run(batch), axis=2, count=2, bitorder="little")
        bits ^= np.isin(batch.after[:, None, -1], (1, 2))
        samples.append(batch.gamma * batch.signs[:, None] * (1 - 2 * bits.mean(axis=1)))
    samples = np.concatenate(samples)
    errors = samples.std(axis=0) / np.sqrt(len(samples))
    assert np.all(abs(samples.mean(axis=0) - expected) < 4 * errors)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 1),
        ({"estimator": "plain"}, 1),
        ({"estimator": "expanded"}, 1),
        ({"gain": 0.5}, np.exp(-0.1)),
        ({"gain": 2}, np.exp(-0.4)),
    ],
)
def test_a_batch_has_the_gamma_of_its_signs(options, expected):
    noise = NoiseModel({CZ: {"X0": 0.1, "X1": 0.1}})
    plan = plpec.plan("CZ 0 1\n", ["Z0", "Z1"], noise, instances=20_000, shots=4, **options)
    assert_the_recipe_gives(expected, plan, noise)


def test_each_basis_has_its_own_gamma():
    noise = NoiseModel({CZ: {"X0": 0.1, "Z1": 0.03}})
    plan = plpec.plan("H 1\nCZ 0 1\n", ["Z0 Z1", "Z0 X1"], noise, instances=20_000)
    batches = list(plan.batches(seed=1))
    assert len({batch.gamma for batch in batches}) == 2
    for batch in batches:  # the mean sign is 1/γ, since the map keeps the trace
        assert batch.signs.mean() == pytest.approx(1 / batch.gamma, abs=4 / batch.instances**0.5)


def test_exported_instances_leave_no_noise_in_the_readout():
    """The cheapest gauge of this model would, and only `mitigate` corrects for that."""
    noise = NoiseModel({CZ: {"X0 Z1": 0.08, "Y0 Z1": 0.06, "X1": 0.01}}, {"X0": 0.05})
    plan = plpec.plan("CZ 0 1\n", ["Z0", "Z1"], noise, instances=20_000, shots=4)
    assert_the_recipe_gives(1, plan, noise)


def test_plan_takes_the_options_of_mitigate_that_bear_on_the_cost():
    planned, run = (inspect.signature(f).parameters for f in (plpec.plan, plpec.mitigate))
    assert run.keys() - planned.keys() == {"seed", "store", "executor"}


def test_a_plan_without_the_surrogate_needs_more_shots():
    circuit, noise = "CZ 0 1\nTICK\n" * 9, NoiseModel({CZ: {"X0": 0.04, "Y1": 0.02}})
    default, without = (
        plpec.plan(circuit, "Z0 Z1", noise, precision=0.01, **options).total_shots
        for options in ({}, {"surrogate": 0})
    )
    assert without > default


def test_a_plan_counts_the_relearning_that_is_asked_for():
    once, often = (
        plpec.plan("CZ 0 1\n", "Z0", instances=1000, **options).learning_shots
        for options in ({}, {"relearn": 20_000})
    )
    assert often >= 3 * once
