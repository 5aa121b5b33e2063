"""A campaign keeps its model, and learns further only when it must."""

import pytest
from helpers import Counting, assert_agrees, exact, ising, planted_for

import plpec
from plpec import PlpecError, PlpecWarning
from plpec.extend import Campaign, Request

CHAIN = ising(3, 2)
NOISE = planted_for(CHAIN, 4e-4, preparation=0.005, readout=0.02)
HALF = "H 0\nCX 0 1\nI 2\n"  # it has one of the chain's two layers


@pytest.fixture
def device():
    made = Counting(plpec.as_backend("local", noise=NOISE))
    made.edges = [(0, 1), (1, 2)]
    return made


def run(campaign, circuit, observable, precision=0.03):
    ((result,),) = campaign.run([Request(circuit, observable, precision=precision)])
    assert result.errors[0] <= precision
    return result


def test_it_learns_further_only_for_a_new_layer_or_a_finer_precision(device):
    campaign = Campaign(device, seed=0, monitor=False)
    first = run(campaign, HALF, "Z0 Z1")
    assert run(campaign, HALF, "Z0 Z1").noise is first.noise is campaign.noise
    wider = run(campaign, CHAIN, "Z1")
    assert (len(first.noise), len(wider.noise)) == (1, 2)
    finer = run(campaign, HALF, "Z0 Z1", 0.004)
    assert finer.noise.shots > 2 * wider.noise.shots
    assert_agrees(wider, exact(CHAIN, ["Z1"]))
    assert_agrees(finer, 1)
    # No learning shot was thrown away.
    assert device.shots - finer.noise.shots < 2 * first.shots + wider.shots + finer.shots + 5000


def test_it_relearns_with_age(device):
    campaign = Campaign(device, seed=1, relearn=9000, monitor=False)
    models = [run(campaign, CHAIN, "Z1").noise for _ in range(5)]
    assert 1 < len(set(map(id, models))) < 5


def test_each_request_has_its_own_precision(device):
    requests = [Request(CHAIN, "Z1", precision=precision) for precision in (0.05, 0.005)]
    (rough,), (fine,) = Campaign(device, seed=2).run(requests)
    assert fine.errors[0] <= 0.005 < rough.errors[0] <= 0.05
    assert fine.shots > 5 * rough.shots
    assert not rough.warnings


def test_the_cap_is_for_its_whole_life(device):
    campaign = Campaign(device, seed=3, max_seconds=20)
    with pytest.raises(PlpecError, match="max_seconds"):
        for _ in range(100):
            campaign.run([Request(CHAIN, "Z1", precision=0.03)])
    billed = sum(b.instances * (1e-2 + 3e-4 * b.shots) for b in device.batches)
    assert 14 < billed <= 20
    assert campaign.seconds == pytest.approx(billed)


def test_a_given_model_is_used_until_it_does_not_serve(device):
    given = plpec.NoiseModel({plpec.Layer([("cx", 0, 1)]): {}})
    campaign = Campaign(device, noise=given, seed=4)
    assert run(campaign, HALF, "Z0").noise is given
    with pytest.warns(PlpecWarning, match="another is learned"):
        assert_agrees(run(campaign, CHAIN, "Z1"), exact(CHAIN, ["Z1"]))
    assert run(campaign, HALF, "Z0").noise is given


def test_a_wider_circuit_keeps_the_earlier_layers_and_its_store_replays(tmp_path):
    def values():
        campaign = Campaign(plpec.as_backend("local", noise=NOISE), seed=7, store=tmp_path)
        results = [run(campaign, text, "Z1") for text in ("CX 0 1\n", "X 1\nCX 1 2\n", "CX 0 1\n")]
        assert [len(result.noise) for result in results] == [1, 2, 2]
        return [result.values[0] for result in results]

    assert values() == values()


def test_wrong_options_are_refused_at_once():
    with pytest.raises(PlpecError, match="no option 'shoots'"):
        Campaign("local", shoots=3)
    with pytest.raises(PlpecError, match="precision must be"):
        Campaign("local").run([Request(HALF, "Z0")])


def test_values_stay_correlated_across_further_learning(device):
    campaign = Campaign(device, seed=5, monitor=False)
    rough, fine = run(campaign, CHAIN, "Z1"), run(campaign, CHAIN, "Z1", 0.002)
    other = run(Campaign(device, seed=6, monitor=False), CHAIN, "Z1")
    assert fine.noise is not rough.noise
    matrix = plpec.covariance([rough, fine, other])
    assert matrix[0, 1] != 0
    assert matrix[0, 2] == 0


def test_a_refused_call_adds_no_layer_to_what_is_learned(device):
    campaign = Campaign(device, seed=8, max_seconds=100)
    with pytest.raises(PlpecError, match="forecast"):
        run(campaign, CHAIN, "Z1", 1e-4)
    assert len(run(campaign, HALF, "Z0 Z1").noise) == 1
