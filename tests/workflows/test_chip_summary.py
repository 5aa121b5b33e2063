"""A model's errors by gate and qubit, and the changes between two models."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from planted_chip import learned_on, planted, scores, tripled, true_error

import plpec
from plpec import Layer, NoiseModel, PlpecError
from plpec.noise.gauge import in_gauge
from plpec.public.model import model_of, noise_of
from plpec.statistics import threshold

EDGES = [(0, 1), (1, 2), (2, 3), (2, 5), (3, 4), (5, 6), (6, 7)]
LAYERS = [
    Layer([("cz", 0, 1), ("cz", 2, 3), ("cz", 5, 6)]),
    Layer([("cz", 1, 2), ("cz", 3, 4), ("cz", 6, 7)]),
    Layer([("cz", 2, 5)]),
]
TRUTH = planted(LAYERS, EDGES, seed=1)
KINDS = "gate", "idle", "preparation and readout"


@pytest.fixture(scope="module")
def model():
    return learned_on(TRUTH, EDGES, seed=0)


def values(model):
    return {(x["kind"], x["name"], x["layer"]): x["value"] for x in model.summary().records()}


def assert_honest(z):
    assert abs(z).max() < threshold(len(z))
    assert abs(np.sqrt(np.mean(z**2)) - 1) < 4 / np.sqrt(2 * len(z))


def test_learned_errors_agree_with_the_planted_ones(model):
    assert_honest(np.concatenate([scores(model, TRUTH, k) for k in (*KINDS, "layer fidelity")]))
    gates = [x["value"] for x in model.summary().records() if x["kind"] == "gate"]
    assert len(gates) == len(EDGES)
    assert gates == sorted(gates, reverse=True)


def test_a_small_run_is_corrected_for_its_positivity_bias():
    circuit = "".join(f"CZ {' '.join(map(str, x))}\nTICK\n" for x in ([0, 1], [1, 2]))
    truth = planted(plpec.as_circuit(circuit).unique_layers, EDGES[:2], seed=2)
    device = plpec.as_backend("local", noise=truth, edges=EDGES[:2])
    models = [plpec.mitigate(circuit, "Z1", device, precision=0.03, seed=k).noise for k in range(6)]
    assert all(noise_of(each).provenance.has_shift for each in models)
    assert_honest(np.concatenate([scores(each, truth, k) for each in models for k in KINDS]))


def test_typed_rates_give_the_average_infidelity_and_gamma_bar():
    for record in TRUTH.summary().records():
        assert record["error"] == 0
        if record["kind"] in KINDS:  # they differ in second order
            assert record["value"] == pytest.approx(true_error(TRUTH, record), rel=0.01)
        elif record["kind"] == "gamma bar":
            assert record["value"] ** 8 == pytest.approx(TRUTH[LAYERS[record["layer"]]].gamma)


def test_the_gauge_changes_only_what_is_said_to_depend_on_it():
    measure, reset = Layer([("measure", 0)]), Layer([("reset", 1)])
    layers = {**TRUTH, measure: {"X0": 0.01, "Z0": 0.02}, reset: {"X1": 0.01, "Z2": 0.003}}
    given = NoiseModel(layers, TRUTH.preparation, TRUTH.readout)
    gauge = np.random.default_rng(0).normal(0, 0.003, 8).tolist()
    moved = model_of(in_gauge(noise_of(given), plpec.as_circuit("CZ 0 1\n"), gauge))
    assert moved != given
    old, new = values(given), values(moved)
    assert {key[1] for key in old if new[key] != pytest.approx(old[key])} == {str(reset)}
    assert "with a reset depend on the gauge" in repr(given.summary())
    assert given.compare(moved).causes == []


@pytest.mark.parametrize(
    ("gates", "name"),
    [([("rzz", 0, 1, 0.7)], "rzz"), ([("measure", 0), ("reset", 1)], "Mid-circuit")],
)
def test_rotations_and_measurements_are_summarised(gates, name):
    rates = {"X0": 0.004, "Z0": 0.01, "X1": 0.003, "Z2": 0.002}
    truth = NoiseModel({Layer(gates): rates}, {"X0": 0.003}, {"X0": 0.01, "X1": 0.02})
    learned = learned_on(truth, EDGES[:2], seed=1, qubits=[2])
    assert name in repr(learned.summary())
    records = truth.compare(learned).records()
    assert len(records) == 5 + (name != "rzz")
    assert all(0 < x["error"] < 0.001 and abs(x["score"]) < threshold(6) for x in records)


@pytest.mark.parametrize(
    ("chosen", "causes"),
    [
        (lambda support: False, []),
        (lambda support: support == {2}, [(2,)]),
        (lambda support: 2 in support, [(2,)]),
        (lambda support: support == {5, 6}, [(5, 6)]),
        (lambda support: 1 in support or 6 in support, [(1,), (6,)]),
    ],
)
def test_a_comparison_names_what_was_tripled(model, chosen, causes):
    changed = tripled(TRUTH, chosen)
    assert sorted(model.compare(learned_on(changed, EDGES, seed=1)).causes) == causes
    assert sorted(TRUTH.compare(changed).causes) == causes


def test_a_method_that_assumes_something_is_named():
    symmetric = learned_on(TRUTH, EDGES, seed=0, method="symmetry", instances=4)
    for table in symmetric.summary(), TRUTH.compare(symmetric):
        assert 'the method "symmetry" assumes' in repr(table)


def test_unequal_layers_are_compared_where_they_overlap():
    first = NoiseModel({Layer([("cz", 0, 1), ("cz", 2, 3)]): {"X0": 0.01}})
    second = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.02}})
    comparison = first.compare(second)
    assert comparison.causes == [(0, 1)]
    assert "Not compared, of the first model: cz 2 3." in repr(comparison)
    assert "unequal layers" in repr(comparison)
    with pytest.raises(PlpecError, match="no gate or qubit in common"):
        first.compare(NoiseModel({Layer([("cz", 7, 8)]): {}}))
    with pytest.raises(PlpecError, match="NoiseModel or its file"):
        first.compare(3)


def test_maps_outline_the_cause_alone():
    figure = TRUTH.compare(tripled(TRUTH, lambda support: 2 in support)).plot()
    widths = [disc.get_linewidth()[0] for disc in figure.axes[0].collections]
    assert np.flatnonzero(np.array(widths) > min(widths)).tolist() == [2]
    assert TRUTH.compare(TRUTH).plot().axes[0].get_title() == "No significant change"
    assert "Gates" in TRUTH.summary().plot().axes[0].get_title()
    pyplot.close("all")


def test_released_files_are_summarised():
    paths = sorted((Path(__file__).parents[1] / "samples").rglob("noise*.json"))
    assert paths
    for path in paths:
        model = NoiseModel.load(path)
        assert all(np.isfinite(x["value"] + x["error"]) for x in model.summary().records())
        assert model.compare(path).causes == []
