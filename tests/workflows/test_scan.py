"""Results by name, and sweeps that plot, save and give records."""

import copy
import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import SAMPLES
from matplotlib import pyplot

import plpec
from plpec import Layer, NoiseModel, PlpecError, Result, Scan
from plpec.errors import listed

ANSATZ = """OPENQASM 3; include "stdgates.inc"; input float beta; input float gamma; qubit[2] q;
ry(beta) q[0]; cx q[0], q[1]; rx(gamma) q[1];"""
GRID = [{"beta": beta, "gamma": gamma} for gamma in (2.0, 0.0) for beta in (0.0, 2.5, 1.0)]
NOISE = NoiseModel({Layer([("cx", 0, 1)]): {"X1": 0.02}})
OBSERVABLES = ["Z1", "0.1 Z0 Z1 - 0.3 X0"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("scan") / "run"


@pytest.fixture(scope="module")
def scan(folder):
    device = plpec.as_backend("local", noise=NOISE)
    return plpec.sweep(
        ANSATZ, OBSERVABLES, device, parameters=GRID, instances=50, seed=1, store=folder
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "key", ["0.1 Z0 Z1 - 0.3 X0", "-0.3*x0 + 0.1*z1*z0", "0.1 (Z1 Z0 - X0) - 0.2 X0", 1, -1]
)
def test_any_spelling_finds_an_observable(scan, key):
    result = scan[2]
    entry = result[key]
    assert (entry.value, entry.error) == (result.values[1], result.errors[1])
    assert (entry.unmitigated, entry.gamma) == (result.unmitigated[1], result.gammas[1])


@pytest.mark.parametrize(
    ("names", "key", "message"),
    [
        (("Z0", "Z1"), "Z2", "Give one of 'Z0', 'Z1'"),
        (("Z0", "Z1"), "2 Z0", "no observable"),
        (("Z0", "Z1"), "energy", "no observable"),
        (("ZZ", "Z1"), "Z0 Z1", "no observable"),
        (("Z0", "Z0"), "z0", "positions 0, 1"),
        (("Z0", "Z1"), 2, "from 0 to 1"),
        (("Z0", "Z1"), slice(1), "name or position"),
    ],
)
def test_a_missing_or_repeated_name_is_refused(scan, names, key, message):
    with pytest.raises(KeyError, match=message) as caught:
        replace(scan[0], observables=names)[key]
    assert isinstance(caught.value, PlpecError)


def test_a_result_is_still_one_thing(scan):
    assert np.array([scan]).shape == (1, 6)
    assert np.array(scan)[3] is scan[3]
    assert listed("results", scan[0]) == [scan[0]]
    assert plpec.covariance(scan[0]).shape == (2, 2)


def test_a_scan_is_still_a_list(scan):
    plain = list(scan)
    assert scan == plain
    assert (repr(scan), str(scan)) == (repr(plain), str(plain))
    assert type(scan[1:]) is list
    assert Scan(scan[::-2]).parameters == GRID[::-2]
    for twin in (copy.copy(scan), copy.deepcopy(scan), pickle.loads(pickle.dumps(scan))):
        assert twin.records() == scan.records()


def test_records_pair_each_value_with_its_parameters(scan):
    rows = [row for row in scan.records() if row["observable"] == "Z1"]
    assert [row["step"] for row in rows] == list(range(6))
    for row in rows:
        exact = np.cos(row["beta"]) * np.cos(row["parameter_gamma"])
        assert row["value"] == pytest.approx(exact, abs=4 * row["error"])
        assert row["gamma"] == scan[row["step"]].gammas[0]


def test_a_file_and_a_folder_hold_it_whole(scan, folder, tmp_path):
    scan.save(tmp_path / "scan.json")
    for loaded in (Scan.load(tmp_path / "scan.json"), Scan.load(folder)):
        assert loaded.records() == scan.records()
        assert [each.metadata for each in loaded] == [each.metadata for each in scan]
        assert loaded[0].noise is loaded[5].noise
        assert loaded[0].noise == scan[0].noise
        np.testing.assert_allclose(plpec.covariance(loaded), plpec.covariance(scan), atol=1e-10)


def test_each_result_keeps_its_own_model_and_points(scan, tmp_path):
    extrapolated = Result.load(SAMPLES / "result-v3.json")
    Scan([scan[0], extrapolated, scan[1]]).save(tmp_path / "mixed.json")
    assert len(json.loads((tmp_path / "mixed.json").read_text())["models"]) == 2
    loaded = Scan.load(tmp_path / "mixed.json")
    assert [each.noise for each in loaded] == [scan[0].noise, extrapolated.noise, scan[1].noise]
    np.testing.assert_array_equal(loaded[1].gain_values, extrapolated.gain_values)
    assert loaded.plot().axes[0].get_xlabel() == "step"


def test_the_samples_open():
    assert Scan.load(SAMPLES / "scan-v1.json").parameters == [{"a": 0.5}, {"a": 2.5}]
    scan = Scan.load(SAMPLES / "scan-v2.json")
    assert scan.parameters == [{"a": 0.5}, {"a": 2.5}]
    assert scan[1]["Z0"].value == pytest.approx(np.cos(2.5), abs=4 * scan[1]["Z0"].error)
    assert plpec.covariance(scan).shape == (2, 2)
    assert Result.load(SAMPLES / "result-metadata-v3.json").metadata["parameters"] == {"a": 0.5}
    assert Scan.load(SAMPLES / "run-v1").parameters == [{}]


def test_text_stays_text_in_csv(scan, tmp_path):
    odd = replace(scan[1], observables=("=1+1", 'a,"b"\n'), metadata={"parameters": {"@x": -1.5}})
    for thing in (odd, Scan([odd])):
        thing.save(tmp_path / "rows.csv")
        with (tmp_path / "rows.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        assert [row["observable"] for row in rows] == ["'=1+1", 'a,"b"\n']
        assert [float(row["value"]) for row in rows] == odd.values.tolist()
    assert rows[0]["'@x"] == "-1.5"


def test_plots_put_each_value_at_its_parameters(scan):
    image = scan.plot().axes[0].images[0].get_array()
    exact = np.outer(np.cos([0, 2]), np.cos([0, 1, 2.5]))
    np.testing.assert_allclose(image, exact, atol=4 * max(each.errors[0] for each in scan))
    line = Scan(scan[:3]).plot().axes[0].lines[0]
    assert line.get_xdata().tolist() == [0, 1, 2.5]
    assert line.get_ydata().tolist() == [scan[k].values[0] for k in (0, 2, 1)]
    labels = [text.get_text() for text in scan.plot("beta").legends[0].get_texts()]
    assert labels == ["gamma = 0", "gamma = 2", "unmitigated"]
    assert scan.plot(np.arange(6) / 2).axes[0].lines[0].get_xdata()[-1] == 2.5


def test_bad_requests_are_refused(scan, tmp_path):
    for x, message in (("delta", "'step', 'beta', 'gamma'"), ([1, 2], "2 values for 6"), (3, "3")):
        with pytest.raises(PlpecError, match=message):
            scan.plot(x)
    with pytest.raises(PlpecError, match="empty"):
        Scan().save(tmp_path / "scan.json")
    with pytest.raises(PlpecError, match="not a Result"):
        Scan([scan[0], 1.0]).records()
    with pytest.raises(PlpecError, match="no results"):
        Scan.load(tmp_path)
