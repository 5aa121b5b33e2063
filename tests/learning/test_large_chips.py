"""The iterative solver, which large chips get, against the factorisation and planted noise."""

import itertools

import numpy as np
import pytest
from helpers import brickwork, planted

import plpec
from plpec import Layer, NoiseModel, PlpecError, PlpecWarning, as_backend
from plpec.learning import blocks
from plpec.learning.checks import crosstalk
from plpec.learning.design import Design
from plpec.learning.solver import iterative

LAYERS = [  # of a 3 × 2 lattice
    Layer([("cz", 0, 1), ("cx", 4, 3)]),
    Layer([("cz", 1, 2), ("cz", 4, 5)]),
    Layer([("cz", 0, 3), ("ecr", 1, 4), ("cz", 2, 5)]),
]
EDGES = sorted(tuple(sorted(gate[1:])) for layer in LAYERS for gate in layer.gates)
NOISE = planted(LAYERS, 6, 3e-4, edges=EDGES, preparation=0.005, readout=0.02)


def iterate(monkeypatch):
    monkeypatch.setattr(blocks, "FEW_UNKNOWNS", 0)


def test_the_totals_are_a_change_of_variables():
    rows = Design(LAYERS, tuple(range(6)), [(0, 1, 2)], "joint").rows
    assert (rows.totals @ rows.from_totals).toarray() == pytest.approx(np.eye(rows.unknowns))


@pytest.mark.parametrize(("method", "together"), [("joint", 3), ("joint", 1), ("symmetry", 3)])
def test_iterating_gives_the_rates_and_errors_of_factorising(
    method, together, monkeypatch, recwarn
):
    monkeypatch.setattr(blocks, "LAYERS_AT_ONCE", together)

    def learned():
        options = {"method": method, "depths": (0, 2, 16), "instances": 8, "seed": 0}
        model = plpec.learn(LAYERS, as_backend(noise=NOISE), **options)
        channels = [*model.values(), model.readout]
        return np.hstack([[list(c.rates.values()), list(c.errors.values())] for c in channels])

    rates, errors = learned()
    iterate(monkeypatch)
    new_rates, new_errors = learned()
    assert not np.array_equal(new_rates, rates)
    assert np.sqrt(np.mean(((new_rates - rates) / errors) ** 2)) < 0.05
    assert np.sqrt(np.mean((new_errors / errors - 1) ** 2)) < 0.045  # half the replicas' own 9%


def test_a_small_run_agrees_too(monkeypatch):
    def mitigated():
        text = "H 0\n" + "CZ 0 1\nCX 4 3\nTICK\nCZ 1 2 4 5\nTICK\n" * 4
        options = {"precision": 0.01, "monitor": False, "seed": 1}
        return plpec.mitigate(text, ["X0", "Z4"], as_backend(noise=NOISE), **options)

    direct = mitigated()
    iterate(monkeypatch)
    result = mitigated()
    assert abs(result.values - 1).max() < 4 * result.errors.max()
    assert result.noise.shots == pytest.approx(direct.noise.shots, rel=0.25)
    assert result.model_errors == pytest.approx(direct.model_errors, rel=0.4)  # 13% by chance


@pytest.mark.parametrize("depths", [(0,), (2,), (0, 1)])
def test_the_rank_check_still_refuses(depths, monkeypatch):
    iterate(monkeypatch)
    with pytest.raises(PlpecError, match="cannot resolve"):
        plpec.learn(LAYERS, "local", depths=depths)


def test_the_rank_check_takes_no_weak_direction_for_an_open_one():
    grid = np.arange(16).reshape(4, 4)
    halves = [(g[start:-1:2], g[start + 1 :: 2]) for g in (grid, grid.T) for start in (0, 1)]
    layers = [Layer(("cz", *pair) for pair in zip(a.flat, b.flat, strict=True)) for a, b in halves]
    design = Design(layers, tuple(range(16)), [], "joint")
    assert design.blocks is not None
    design.check_rank(design.experiments([(20, 21, 22)] * 4, 4))
    with pytest.raises(PlpecError, match="cannot resolve"):
        design.check_rank(design.experiments([(21, 23)] * 4, 4))


def test_blocks_do_not_grow_with_the_layers():
    def largest(count):
        ramp = [Layer([("rzz", 0, 1, 0.01 * (k + 1))]) for k in range(count)]
        return max(each.shape[1] for each in Design(ramp, (0, 1), [], "joint").blocks)

    assert largest(128) == largest(64)


def test_a_fit_that_did_not_converge_says_so_in_its_model(monkeypatch):
    iterate(monkeypatch)
    monkeypatch.setattr(Design, "check_rank", lambda *_: None)
    monkeypatch.setattr(iterative, "MOST_STEPS", 3)
    with pytest.warns(PlpecWarning):
        model = plpec.learn(LAYERS[0], as_backend(noise=NOISE), depths=(0, 1, 8), seed=0)
    assert sum("did not converge" in text for text in model.warnings) == 1


def test_crosstalk_is_named_on_a_chip_wider_than_the_search(monkeypatch):
    monkeypatch.setattr(crosstalk, "CHUNK", 2)
    monkeypatch.setattr(crosstalk, "REACH", 4)
    order = [7, 2, 9, 0, 5, 11, 3, 8, 1, 10, 4, 6]  # along the chain
    edges = list(itertools.pairwise(order))
    layer = Layer(("cz", order[a], order[b]) for _, a, b in brickwork(12)[0].gates)
    device = as_backend(noise=NoiseModel({layer: {"Z0 Z3": 0.01, "X2": 0.003}}), edges=edges)
    with pytest.warns(PlpecWarning, match=r"crosstalk .* between qubits \(0, 3\)\."):
        plpec.learn(layer, device, depths=(0, 2, 8), seed=0)
