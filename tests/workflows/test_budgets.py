"""Extrapolation with an honest error, gain="auto", precision="best", and their plans."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from chip import Chip
from helpers import assert_agrees, chain, expectations, planted
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import plpec
from plpec import PlpecError, PlpecWarning, mitigate, plan
from plpec.extend import Campaign, Request

OBSERVABLES = ["Z1", "Z0 Z1 + 2"]


def trotter(steps, angle=0.3):
    circuit = QuantumCircuit(3)
    for _ in range(steps):
        circuit.rx(angle, range(3))
        circuit.rzz(0.5, 0, 1)
        circuit.rzz(0.5, 1, 2)
    return circuit


DEEP, SHALLOW = trotter(6), trotter(1)
NOISE = planted(plpec.as_circuit(DEEP).unique_layers, 3, gamma=1.33, edges=chain(3), readout=0.01)
DEVICE = plpec.as_backend(noise=NOISE)


def truth(circuit, noise=None):
    return expectations(plpec.as_circuit(circuit), ["Z1", "Z0 Z1"], noise) + np.array([0, 2])


def planned_and_run(circuit, **options):
    forecast = plan(circuit, OBSERVABLES, NOISE, backend=DEVICE, **options)
    return forecast, mitigate(circuit, OBSERVABLES, DEVICE, noise=NOISE, seed=0, **options)


def assert_within_a_factor_of_two(a, b):
    assert (np.maximum(a / b, b / a) < 2).all()


@pytest.fixture(scope="module")
def listed():
    return planned_and_run(DEEP, gain=(1, 1.5, 2), instances=1000)


def test_listed_gains_keep_their_points_and_allow_for_the_curve(listed):
    forecast, result = listed
    assert_agrees(result, truth(DEEP), sigmas=3)
    assert result.biased and (result.extrapolation_errors > 0).all()
    assert_within_a_factor_of_two(forecast.errors, result.errors)
    for gain, values, errors in zip(
        result.gains, result.gain_values, result.gain_errors, strict=True
    ):
        scaled = plpec.NoiseModel({layer: channel * gain for layer, channel in NOISE.items()})
        assert (abs(values - truth(DEEP, scaled)) < 4 * errors).all()
    assert np.diag(plpec.covariance(result)) == pytest.approx(result.errors**2)


def test_an_extrapolation_is_saved_whole_and_plotted(listed, tmp_path):
    _, result = listed
    result.save(tmp_path / "result.json")
    loaded = plpec.Result.load(tmp_path / "result.json")
    for name in "errors", "extrapolation_errors", "gain_values", "gain_errors":
        assert np.array_equal(getattr(loaded, name), getattr(result, name))
    _, panel, _ = loaded.plot().axes
    assert panel.get_title() == "Z1"
    assert panel.lines[0].get_ydata()[0] == pytest.approx(result.values[0])


def test_the_sample_of_version_3_opens():
    result = plpec.Result.load(Path(__file__).parents[1] / "samples" / "result-v3.json")
    assert result.gain_values.shape == (2, 1)
    assert result.errors[0] > result.extrapolation_errors[0] > 0


def test_a_precision_that_listed_gains_cannot_reach_is_not_claimed():
    with pytest.warns(PlpecWarning, match='shape of the curve. gain="auto"'):
        planned_and_run(trotter(3), gain=(1, 2), precision=0.1)


def test_a_lost_signal_gives_a_wide_interval_or_a_refusal():
    noise = plpec.NoiseModel({plpec.Layer([("cx", 0, 1)]): {"X0": 0.04}})
    job = "CX 0 1\nTICK\n" * 40, "Z0", plpec.as_backend(noise=noise)
    result = mitigate(*job, noise=noise, gain=(1, 1.5, 2), instances=100, seed=0)
    assert_agrees(result, 1, sigmas=3)
    with pytest.raises(PlpecError, match="by extrapolation needs"):
        mitigate(*job, noise=noise, gain=(1, 1.5, 2), precision=0.005)


def test_points_that_contradict_the_model_are_warned_of():
    true, wrong = (plpec.NoiseModel({plpec.Layer([("cx", 0, 1)]): {"X0": r}}) for r in (0.02, 0.04))
    job = "CX 0 1\nTICK\n" * 10, "Z0", plpec.as_backend(noise=true)
    with pytest.warns(PlpecWarning, match="do not decay as the model says"):
        mitigate(*job, noise=wrong, gain=(1, 1.5, 2), instances=300, seed=0)


def test_a_clifford_circuit_gets_a_narrower_bar_than_its_points_alone_would():
    noise = plpec.NoiseModel({plpec.Layer([("cx", 0, 1)]): {"X0": 0.02, "Y1": 0.01}})
    job = "CX 0 1\nTICK\n" * 20, "Z0", plpec.as_backend(noise=noise)
    result = mitigate(*job, noise=noise, gain=(1, 1.5, 2), instances=4000, seed=0)
    points = result.gains, result.gain_values[:, 0], result.gain_errors[:, 0]
    assert_agrees(result, 1)
    assert result.errors[0] < plpec.theory.extrapolate(*points)[1] / 2


def test_auto_is_full_cancellation_where_that_is_affordable():
    (_, auto), (_, full) = (planned_and_run(SHALLOW, gain=g, precision=0.02) for g in ("auto", 0))
    assert auto.gains == (0,) and not auto.biased and not auto.extrapolation_errors.any()
    assert auto.seconds == full.seconds and np.array_equal(auto.values, full.values)
    assert np.array_equal(auto.gain_values, auto.values[None])


def test_auto_costs_no_more_than_full_cancellation_even_where_the_signal_is_faint():
    with warnings.catch_warnings(action="ignore"):
        forecast, result = planned_and_run(trotter(5), gain="auto", precision=0.22)
    full = plan(trotter(5), OBSERVABLES, NOISE, backend=DEVICE, precision=0.22)
    assert max(forecast.seconds, result.seconds) <= 1.1 * full.seconds  # which is a forecast
    assert (result.errors <= 0.22).all() or "full cancellation" in result.warnings[0]
    assert_agrees(result, truth(trotter(5)), sigmas=3)


def test_auto_gets_more_from_a_small_budget_than_full_cancellation():
    forecast, result = planned_and_run(DEEP, gain="auto", max_seconds=2)
    full = plan(DEEP, OBSERVABLES, NOISE, backend=DEVICE, precision="best", max_seconds=2)
    assert result.biased and (result.errors < full.errors / 3).all()
    assert_agrees(result, truth(DEEP), sigmas=3)
    assert_within_a_factor_of_two(forecast.errors, result.errors)


def test_best_spends_its_cap_on_learning_and_the_main_run(tmp_path):
    chip, circuit = Chip(width=3), trotter(3)
    options = {"precision": "best", "max_seconds": 60}
    result = mitigate(circuit, OBSERVABLES, chip, seed=0, store=tmp_path, **options)
    assert 0.8 * 60 < chip.seconds <= 60 and not result.warnings
    assert_agrees(result, truth(circuit))
    forecast = plan(circuit, OBSERVABLES, backend=chip, **options)
    assert_within_a_factor_of_two(forecast.errors, result.errors)


def test_a_stored_run_with_auto_gives_its_values_offline(tmp_path):
    options = {"gain": "auto", "max_seconds": 2, "seed": 0, "store": tmp_path}
    first = mitigate(DEEP, OBSERVABLES, DEVICE, **options)
    (tmp_path / "result-0.json").unlink()
    again = mitigate(DEEP, OBSERVABLES, None, **options)
    assert len(first.gains) > 1 and again.gains == first.gains
    assert again.values == pytest.approx(first.values)
    assert_agrees(first, truth(DEEP), sigmas=3)


def test_a_refusal_names_a_precision_that_fits():
    with pytest.raises(PlpecError, match=r'gain="auto".* would give about') as refusal:
        mitigate(trotter(4), OBSERVABLES, DEVICE, noise=NOISE, precision=0.01, max_seconds=20)
    fitting = float(re.search(r"fits at about precision=([\d.]+\d)", str(refusal.value))[1])
    forecast = plan(trotter(4), OBSERVABLES, NOISE, backend=DEVICE, precision=fitting)
    assert 8 < forecast.seconds <= 20


def test_a_plan_takes_what_a_sweep_takes():
    options = {"instances": 50, "backend": DEVICE}
    forecast = plan([SHALLOW, trotter(2)], OBSERVABLES, NOISE, **options)
    results = plpec.sweep([SHALLOW, trotter(2)], OBSERVABLES, noise=NOISE, seed=0, **options)
    assert forecast.seconds == pytest.approx(results[0].seconds)
    assert forecast.gammas == pytest.approx(np.array([each.gammas for each in results]))
    free = trotter(1, Parameter("t"))
    assert plan(free, OBSERVABLES, NOISE, parameters=[[0.1], [0.2], [0.3]]).errors.shape == (3, 2)
    assert plan(free, OBSERVABLES, NOISE, parameters=[0.1]).errors.shape == (2,)


def test_a_plan_plots_error_against_time(listed):
    (axis,) = listed[0].plot().axes
    _, full, auto = axis.lines
    errors = auto.get_ydata()
    # Until the signal shows, the error is the prior's, and so is flat.
    assert errors[:2] == pytest.approx(errors[0], rel=0.05)
    assert (np.diff(errors[1:]) < 0).all()
    assert errors[-1] < errors[0] / 2
    assert auto.get_ydata()[-1] <= 1.5 * full.get_ydata()[-1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": "best"}, "Give max_seconds="),
        ({"gain": "auto"}, "Give it precision= or max_seconds="),
        ({"gain": "auto", "instances": 10, "max_seconds": 9}, "no instances="),
        ({"gain": "Auto", "precision": 0.1}, 'a number or "auto"'),
        ({"gain": ("auto", 1), "precision": 0.1}, "gain"),
        ({"precision": "best", "max_seconds": 1e-4}, "over max_seconds"),
    ],
)
def test_a_call_that_leaves_too_much_open_is_refused(options, cause):
    with pytest.raises(PlpecError, match=cause):
        mitigate(SHALLOW, OBSERVABLES, DEVICE, noise=NOISE, **options)


def test_an_optimisers_later_evaluations_need_no_pilot():
    chip = Chip(width=3)
    campaign, waits = Campaign(chip, seed=0, monitor=False), []
    for step in range(6):
        circuit = trotter(2, 0.3 + 0.01 * step)
        ((result,),) = campaign.run([Request(circuit, OBSERVABLES, precision=0.03)])
        assert_agrees(result, truth(circuit))
        assert (result.errors <= 0.03).all()
        waits.append(chip.waits)
    assert waits[-1] - waits[0] <= 6  # a pilot for each would make it ten


@pytest.mark.parametrize("steps", [6, 30])
def test_best_spends_most_of_its_cap_even_where_the_error_hardly_falls(steps):
    options = {"gain": "auto", "max_seconds": 1000, "surrogate": 0}
    assert 700 < plan(trotter(steps), "Z1", **options).seconds <= 1000
