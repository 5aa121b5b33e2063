"""The covariance of values, within a result and between results."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import SAMPLES, planted_for
from scipy.stats import chi2

import plpec
from plpec import PlpecError, Result, covariance, mitigate

CIRCUIT = "CZ 0 1\nTICK\n" * 6
DEVICE = plpec.as_backend("local", noise=planted_for(CIRCUIT, 2e-3, readout=0.02))


@functools.cache
def rough_model(seed):
    return plpec.learn(CIRCUIT, DEVICE, depths=(0, 2), instances=4, shots=32, seed=seed)


def correlation(results):
    matrix = covariance(results)
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def assert_scatter_is_foretold(values, matrices, weights):
    """By χ², at 0.1% on each side. Error bars also allow for the unseen, so may be 10% too wide."""
    freedom = len(values) - 1
    low, high = np.sqrt(chi2.ppf([0.001, 0.999], freedom) / freedom)
    for each in np.array(weights):
        foretold = np.sqrt(np.mean(matrices @ each @ each))
        assert low / 1.1 < np.std(values @ each, ddof=1) / foretold < high


@pytest.mark.filterwarnings("ignore::plpec.PlpecWarning")
def test_a_sum_and_a_difference_scatter_as_foretold_under_a_shared_model():
    sweeps = [
        plpec.sweep([CIRCUIT] * 2, "Z0", DEVICE, noise=rough_model(k), instances=256, seed=99 + k)
        for k in range(20)
    ]
    values = np.array([[result.values[0] for result in results] for results in sweeps])
    matrices = np.array([covariance(results) for results in sweeps])
    assert_scatter_is_foretold(values, matrices, [[1, 1], [1, -1]])
    assert matrices[:, 0, 1].mean() > 0.8 * matrices[:, 0, 0].mean()  # so independence would fail


def test_a_sum_and_a_difference_scatter_as_foretold_on_shared_instances():
    bell = "H 0\nCX 0 1\n"
    noise = planted_for(bell, 1e-3, readout=0.02)
    device = plpec.as_backend("local", noise=noise)
    options = {"noise": noise, "instances": 32, "estimator": "plain"}
    results = [mitigate(bell, ["Z0", "Z1"], device, seed=k, **options) for k in range(40)]
    values, matrices = (
        np.array([r.values for r in results]),
        np.array(list(map(covariance, results))),
    )
    assert_scatter_is_foretold(values, matrices, [[1, 1], [1, -1]])
    assert correlation(results[0])[0, 1] > 0.8


@pytest.mark.parametrize("copies", [1, 40])  # held as the matrix, and as a factor
def test_it_gives_the_error_of_a_combination_that_was_measured_too(copies, tmp_path):
    observables = ["Z0", "Z0 Z1", "X0", "Z0 - 2 Z0 Z1 + X0 + 1"]
    options = {"noise": rough_model(0), "instances": 20, "seed": 1}
    result = mitigate(CIRCUIT, observables * copies + ["I"], DEVICE, **options)
    matrix = covariance(result)
    assert matrix.diagonal() == pytest.approx(result.errors**2)
    weights = np.array([1, -2, 1])
    # Student's correction differs a little between a sum and its parts.
    assert weights @ matrix[:3, :3] @ weights == pytest.approx(matrix[3, 3], rel=0.03)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12
    result.save(tmp_path / "result.json")
    held = json.loads((tmp_path / "result.json").read_text())["correlations"]["statistical"]
    assert ("matrix" in held) == (copies == 1)
    assert covariance(Result.load(tmp_path / "result.json")) == pytest.approx(matrix)
    assert covariance([result, result]) == pytest.approx(np.tile(matrix, (2, 2)))


def test_only_results_of_one_model_are_correlated(tmp_path):
    model = rough_model(0)
    model.save(tmp_path / "model.json")
    calls = [(model, 0), (tmp_path / "model.json", 0), (rough_model(1), 0), (model, (0, 0.5))]
    calls += [(model, 2)]
    results = [
        mitigate(CIRCUIT, "Z0", DEVICE, noise=noise, gain=gain, seed=k)
        for k, (noise, gain) in enumerate(calls)
    ]
    results[1].save(tmp_path / "result.json")
    results[1] = Result.load(tmp_path / "result.json")
    first = covariance(results)[0]
    in_full = results[0].model_errors[0] * np.array([r.model_errors[0] for r in results])
    assert first[1] == pytest.approx(in_full[1], rel=0.01)
    assert first[2] == 0
    assert first[3] > 0.5 * in_full[3]
    assert first[4] < -0.5 * in_full[4]  # too high a rate is cancelled too much, or added too much


def test_relearning_parts_the_points_of_a_sweep():
    options = {"instances": 100, "relearn": 20_000, "seed": 0}
    results = plpec.sweep([CIRCUIT] * 3, "Z0", DEVICE, **options)
    matrix = covariance(results)
    assert results[0].noise is results[1].noise is not results[2].noise
    assert matrix[0, 1] > 0
    assert matrix[0, 2] == 0


def test_what_cannot_be_known_is_refused(tmp_path):
    result = mitigate(CIRCUIT, ["Z0", "Z1"], DEVICE, noise=rough_model(0), instances=20, seed=0)
    for unknown in (Result.load(SAMPLES / "result-v1.json"), replace(result, values=np.ones(3))):
        with pytest.raises(PlpecError, match="how its errors are correlated"):
            covariance([result, unknown])
    for wrong in ([], None, result.values, [[result]]):
        with pytest.raises(PlpecError, match="takes a Result"):
            covariance(wrong)
    with pytest.raises(PlpecError, match="would not fit"):
        covariance([result] * 10_000)
    result.save(tmp_path / "result.json")
    body = json.loads((tmp_path / "result.json").read_text())
    body["correlations"]["statistical"]["matrix"]["shape"] = [1, 4]
    (tmp_path / "result.json").write_text(json.dumps(body))
    with pytest.raises(PlpecError, match="do not fit its values"):
        Result.load(tmp_path / "result.json")
