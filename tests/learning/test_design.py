import itertools

import numpy as np
import pytest
import rustworkx
from helpers import GATES, Counting, brickwork, chain
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import plpec
from plpec import Layer, PlpecError
from plpec.learning.bases import closed, covering_bases
from plpec.learning.design import Design
from plpec.learning.experiment import Labels
from plpec.learning.solver import iterative, nnls
from plpec.learning.solver.normal import Normal

seeds = st.integers(0, 10**6)


def assert_covered(bases, supports):
    for support in supports:
        assert len({tuple(row) for row in bases[:, list(support)].tolist()}) == 3 ** len(support)


def quadratic(rows, blocks=None):
    identity = sparse.eye_array(rows.shape[1], format="csr")
    return nnls.Quadratic(Normal.of(sparse.csr_array(rows.T @ rows), identity), blocks)


@pytest.mark.parametrize(
    "edges",
    [
        chain(30),
        rustworkx.generators.grid_graph(5, 6).edge_list(),
        rustworkx.generators.heavy_hex_graph(5).edge_list(),
        [(0, 1), (1, 2), (0, 2)],
        [
            *rustworkx.generators.grid_graph(5, 5).edge_list(),
            *((q, q + 6) for q in range(19) if q % 5 < 4),
        ],
    ],
    ids=["chain", "grid", "heavy-hex", "triangle", "triangular lattice"],
)
def test_nine_bases(edges):
    bases = covering_bases(closed(edges), np.max(edges) + 1)
    assert len(bases) == 9
    assert_covered(bases, edges)


@pytest.mark.parametrize(("n", "weight", "most"), [(5, 2, 15), (12, 2, 22), (3, 3, 27), (5, 3, 45)])
def test_few_bases_on_dense_graphs(n, weight, most):
    supports = list(itertools.combinations(range(n), weight))
    bases = covering_bases(closed(supports), n)
    assert len(bases) <= most
    assert_covered(bases, supports)


@given(seeds, st.sampled_from(["joint", "symmetry", "unit-depth", "shared"]), st.booleans())
def test_full_rank_on_random_graphs_and_layers(seed, method, weight_three):
    rng, n = np.random.default_rng(seed), 5
    kinds = ["cx", "cy", "cz", "ecr"] if method == "shared" else list(GATES)
    supports = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < 0.4]
    supports += [tuple(rng.permutation(n)[:3].tolist())] * weight_three
    layer = Layer(
        (rng.choice(kinds), a, b)
        for a, b in rng.permutation(n)[:4].reshape(2, 2).tolist()[: rng.integers(3)]
    )
    design = Design([layer], tuple(range(n)), supports, method)
    experiments = design.experiments([[0, 1, 2] if design.needs_odd_depth else [0, 2]], 4)
    measured = design.rows.uses(Labels.of(experiments)) @ design.rows.pieces @ design.rows.totals
    rows = sparse.vstack([measured, design.assumptions]).toarray()
    gauge = n if method == "joint" else 0
    assert np.linalg.matrix_rank(rows) == design.rows.unknowns - gauge
    design.check_rank(experiments)


@pytest.mark.parametrize("depths", [(0,), (4,)])
def test_a_deficient_design_is_refused_with_its_terms(depths):
    device = Counting()
    with pytest.raises(PlpecError, match=r"cannot resolve the terms X0, Y0"):
        plpec.learn(brickwork(3), device, depths=depths)
    assert not device.batches


def test_circuit_count_does_not_grow_and_depths_are_interleaved():
    small, large = Counting(), Counting()
    for n, device in ((4, small), (40, large)):
        plpec.learn(brickwork(n)[0], device, supports=chain(n), instances=4, shots=8, seed=0)
    assert small.shots == large.shots == (9 * 6 + 1) * 4 * 8
    depths = [len(batch.circuit.layers) for batch in small.batches[:72]]
    assert abs(np.corrcoef(depths, range(72))[0, 1]) < 4 / np.sqrt(72)


@given(seeds, st.sampled_from([0, 1, 30]))
def test_the_solver_and_its_fall_back_agree_with_scipy(seed, rounds):
    rng = np.random.default_rng(seed)
    rows = rng.random((60, 25)) * (rng.random((60, 25)) < 0.2) + 0.01 * np.eye(60, 25)
    rows *= 10 ** rng.uniform(-2, 2, 25)
    target = rng.normal(size=60)
    problem = quadratic(rows)
    found = problem.minimise(rows.T @ target, np.ones(25, bool), rng.random(25) < 0.5, rounds)
    assert found.min() >= 0
    assert rows @ found == pytest.approx(rows @ optimize.nnls(rows, target)[0], abs=1e-5)


@pytest.mark.parametrize("blocks", [None, [np.arange(40).reshape(4, 10)]])
def test_replicas_scatter_as_exact_minima_do(blocks, monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.random((200, 40)) * (rng.random((200, 40)) < 0.2) * 10 ** rng.uniform(-2, 2, 40)
    truth = rng.exponential(size=40) * (np.arange(40) % 2) / np.linalg.norm(rows, axis=0)
    targets = (rows @ truth)[:, None] + rng.normal(size=(200, 30))
    problem = quadratic(rows, blocks)
    exact = np.array([optimize.nnls(rows, target)[0] for target in targets.T]) @ rows.T

    def fitted():
        bounded = np.ones(40, bool)
        kicks = (targets.T - rows @ truth) @ rows
        free_moves = problem.solve(kicks.T, free=truth > 0)
        moves = problem.refitter(bounded, truth > 0)(truth, kicks.T, free_moves)
        return (truth + moves.T) @ rows.T

    assert fitted().std(0).mean() == pytest.approx(exact.std(0).mean(), rel=0.05)
    monkeypatch.setattr(nnls, "STEPS", 300)
    monkeypatch.setattr(iterative, "ROUGH", 1e-6)
    assert fitted() == pytest.approx(exact, abs=1e-5)  # the steps are in single precision
