"""The Gaussian process of a value against the gain, and the shots that it asks for."""

import numpy as np
import pytest
from helpers import reference_data

import plpec
from plpec.mitigation.curves import Curve, Prior
from plpec.mitigation.gain_design import Outlook

GAINS = np.array([1, 1.5, 2])


@pytest.mark.filterwarnings("ignore:No decaying curve")  # a sum may exceed the norm of 1
def test_intervals_hold_for_sums_of_random_paths():
    """Drawn path by path, with none of the fit's formulas. 90% is 4σ below 95% in 300."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(300):
        decays = rng.gamma(1 / 0.3**2, rng.uniform(0.3, 2) * 0.3**2, 40)
        weights = rng.normal(rng.normal(0, 0.4) / 40, rng.uniform(0.02, 0.3) / np.sqrt(40), 40)
        points = np.exp(-np.outer(GAINS, decays)) @ weights + rng.normal(0, 0.002, 3)
        value, error = plpec.theory.extrapolate(GAINS, points, 0.002)
        scores.append((value - weights.sum()) / error)
    assert np.mean(np.abs(scores) < 1.96) >= 0.9
    assert np.sqrt(np.mean(np.square(scores))) > 1 / 3  # the bars are not merely huge


@pytest.mark.parametrize("seed", range(5))
def test_the_slopes_are_the_derivatives_of_the_value(seed):
    rng, prior, errors = np.random.default_rng(seed), Prior(1, 0.3, 2), 1e-4 * np.eye(3)
    points = rng.uniform(-1, 1) * np.exp(-rng.uniform(0.5, 1.5) * GAINS) + rng.normal(0, 0.01, 3)
    steps = [Curve(prior, GAINS, points + step, errors).value for step in 1e-7 * np.eye(3)]
    curve = Curve(prior, GAINS, points, errors)
    assert curve.slopes == pytest.approx((np.array(steps) - curve.value) / 1e-7, rel=1e-3, abs=1e-3)


def test_a_precise_point_at_gain_zero_is_the_value():
    value, error = plpec.theory.extrapolate([0, 1], [0.4, 0.1], [1e-4, 0.01])
    assert (value, error) == pytest.approx((0.4, 1e-4), rel=0.01)


@pytest.mark.parametrize("values", [(0.5, 0.52, 0.3), (0.5, -0.5, 0.5)])
def test_points_that_fit_no_curve_give_a_warning_and_a_possible_value(values):
    with pytest.warns(plpec.PlpecWarning, match="No decaying curve fits"):
        value, error = plpec.theory.extrapolate((1, 1.2, 1.6), values, 0.002)
    assert abs(value) < 1 + 2 * error and error > 0.05


def test_shots_move_to_full_cancellation_as_the_budget_grows():
    gains = np.array([0, 0.5, 1, 2])
    pilot = Curve(Prior(1, 1, 4), gains[2:], 0.6 * np.exp(-2 * gains[2:]), 1e-4 * np.eye(2))
    outlook = Outlook(pilot.at(np.r_[0, gains])[1][None], 500.0 ** (2 * (1 - gains).clip(0))[None])
    rough, fine = (outlook.cheapest(np.array([error**2])) for error in (0.3, 1e-4))
    assert rough[0] == 0 and rough.sum() < 500**2 / 0.3**2 / 10
    assert fine[0] == fine.sum() == pytest.approx(500**2 / 1e-4**2, rel=0.25)


def test_the_hardware_values_of_kim_et_al():
    values, replicas, truth = (
        np.loadtxt(reference_data(f"kicked-ising/fig3b_{name}.txt"), delimiter=",")
        for name in ("experiment_unmit", "bootstrap_unmit", "exact")
    )
    held = 0
    for (theta, *points), its in zip(values, replicas, strict=True):
        errors = its[1:].reshape(3, -1).std(1)
        value, error = plpec.theory.extrapolate((1, 1.2, 1.6), points, errors)
        held += abs(value - np.interp(theta, *truth.T)) < 1.96 * error
    assert held >= 12


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (([1, 1], [0.5, 0.4], 0.1), "two different gains"),
        (([1, 2], [0.5], 0.1), "one value and one error"),
        (([1, 2], [0.5, np.nan], 0.1), "not finite"),
        (([1, 2], [0.5, 0.4], [0.1, -1]), "negative"),
        (([1, 2], ["a", 0.4], 0.1), "real numbers"),
    ],
)
def test_bad_points_are_refused(points, cause):
    with pytest.raises(plpec.PlpecError, match=cause):
        plpec.theory.extrapolate(*points)
