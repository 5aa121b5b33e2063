import numpy as np
import pytest
from helpers import (
    GATES,
    chain,
    density,
    estimator_of,
    expectations,
    ising,
    kicked_ising,
    matrix,
    planted,
    planted_for,
    random_circuit,
    random_clifford,
    signal,
    two_local,
)
from hypothesis import given
from hypothesis import strategies as st

from plpec import Channel, NoiseModel, as_circuit, plan
from plpec.noise.generators import Generators
from plpec.public.channel import channel_of

seeds = st.integers(0, 10**6)
EDGES = [(0, 1), (1, 2), (0, 2)]
TERMS = ["Z0", "X1 Y2", "Z0 Z1 X2"]


def case(seed, share, **options):
    circuit = random_circuit(3, 3, seed, list(GATES), share)
    noise = planted(circuit.unique_layers, 3, 0.002, seed=seed, edges=EDGES)
    return circuit, plan(circuit, TERMS, noise, **options)


def changes(circuit, channels):
    """For each generator, by dense matrices: the change in each term when it is inserted."""
    operators = [matrix(term, 3) for term in TERMS]

    def values(inserted):
        rho = density(circuit, [inserted.get(site) for site in range(len(channels))])
        return np.array([np.trace(operator @ rho).real for operator in operators])

    # A very large rate applies the Pauli half of the time.
    rows = [
        values({site: Channel({term: 50})})
        for site, channel in enumerate(channels)
        for term in channel.rates
    ]
    return values({}), 2 * (np.array(rows) - values({})).T


@given(seeds, st.sampled_from([0.5, 0.9, 1]))
def test_noise_outside_a_cone_changes_nothing_even_with_the_rest(seed, share):
    circuit, made = case(seed, share)
    for term, cone in zip(TERMS, estimator_of(made).cancellation.cones.toarray(), strict=True):
        masks = np.split(cone, estimator_of(made).cancellation.inserted.starts[1:-1])

        def value(outside, masks=masks, term=term):
            scaled = [
                channel_of(Generators(c.paulis, c.rates * np.where(m, 3, outside)))
                for c, m in zip(estimator_of(made).cancellation.sites, masks, strict=True)
            ]
            return np.trace(matrix(term, 3) @ density(circuit, scaled)).real

        assert value(0) == pytest.approx(value(50), abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_clifford_cone_is_exact(seed):
    circuit, observable = random_clifford(6, 10, seed)
    noise = planted_for(circuit, 1e-3, seed=seed)
    assert plan(circuit, observable, noise).gammas[0] == pytest.approx(
        1 / signal(circuit, observable, noise)
    )


def test_noise_that_leaves_the_state_alone_is_free():
    noise = NoiseModel({as_circuit("CX 0 1\n").layers[0]: {"Z0": 0.1}})
    assert plan("CX 0 1\nH 0\n", "Z0", noise).gammas[0] == 1


@pytest.mark.parametrize("seed", range(6))
def test_the_surrogate_is_exact_on_small_circuits(seed):
    circuit, made = case(seed, 0.4)
    values, expected = changes(
        circuit, [channel_of(each.noise) for each in estimator_of(made).cancellation.sites]
    )
    assert estimator_of(made).response.values == pytest.approx(
        values, abs=2e-3
    )  # amplitudes under 1e-4 are dropped
    assert estimator_of(made).response.changes.toarray() == pytest.approx(expected, abs=4e-3)


@given(seeds, st.sampled_from([0.002, 0.02]))
def test_the_bias_bound_holds_when_terms_share_their_shots(seed, bias):
    circuit = random_circuit(3, 4, seed, clifford_share=0.3)
    noise, terms = (
        planted(circuit.unique_layers, 3, 0.002, seed=seed, edges=EDGES),
        ["Z0", "Z1", "Z0 Z2"],
    )
    made = plan(circuit, [*terms, "2 Z0 - Z1"], noise, bias=bias)
    sampled = np.isin(
        np.arange(estimator_of(made).cancellation.cones.shape[1]),
        estimator_of(made).cancellation.sampled[0].generators,
    )
    errors = []
    for term, cone, ideal in zip(
        terms,
        estimator_of(made).cancellation.cones.toarray(),
        expectations(circuit, terms),
        strict=True,
    ):
        left = np.split(
            np.where(cone, 0, 1 + sampled), estimator_of(made).cancellation.inserted.starts[1:-1]
        )
        residual = [
            channel_of(Generators(c.paulis, c.rates * factor))
            for c, factor in zip(estimator_of(made).cancellation.sites, left, strict=True)
        ]
        errors.append(np.trace(matrix(term, 3) @ density(circuit, residual)).real - ideal)
    assert np.all(np.abs([*errors, 2 * errors[0] - errors[1]]) <= made.bias_bounds + 1e-12)
    assert np.all(made.bias_bounds <= bias)


@pytest.mark.parametrize("work", [1e3, 1e7])
@pytest.mark.parametrize("seed", range(4))
def test_commutator_bounds_exceed_the_true_norms(seed, work):
    from helpers import unitary

    from plpec.ir.circuit import Circuit
    from plpec.paths.shading import commutator_bounds

    circuit, made = case(seed, 0.3)
    bounds, norms = (
        commutator_bounds(
            circuit,
            estimator_of(made).cancellation.grouping.terms[:1],
            estimator_of(made).cancellation.sites,
            work,
        ),
        [],
    )
    for site, channel in enumerate(
        [channel_of(each.noise) for each in estimator_of(made).cancellation.sites[1:]]
    ):
        slots = np.concatenate([[[np.eye(2)] * 3], circuit.slots[site + 1 :]])
        rest = unitary(Circuit(circuit.qubits, circuit.layers[site:], slots))
        pulled = rest.conj().T @ matrix(TERMS[0], 3) @ rest
        norms += [
            np.linalg.norm(matrix(t, 3) @ pulled - pulled @ matrix(t, 3), 2) / 2
            for t in channel.rates
        ]
    assert np.all(bounds >= np.array(norms) - 1e-9)


def test_cones_match_qiskit_addon_slc():
    """It finds γ = 101.5, then 8.92 without bias and 7.70 at a bias of 0.01."""
    circuit = kicked_ising(20, chain(20), np.pi / 4, 10)
    noise = NoiseModel(
        {key: dict.fromkeys(two_local(20), 5e-4) for key in as_circuit(circuit).unique_layers},
        side="after",
    )
    gammas = [
        plan(circuit, "Z10", noise, **options).gammas[0]
        for options in ({"estimator": "plain"}, {}, {"bias": 0.01})
    ]
    assert gammas == pytest.approx([101.5, 8.92, 7.70], rel=1e-3)


def test_a_cone_follows_commutation_not_support():
    circuit = ising(21, 3)
    noise = NoiseModel({key: {"X13": 0.1} for key in as_circuit(circuit).unique_layers})
    # By support, twelve layers would carry Z10 past qubit 13. By commutation, it ends at 12.
    far, near = plan(circuit, ["Z10", "Z11"], noise).gammas
    assert far == 1 < near
