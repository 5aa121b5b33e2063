import numpy as np
import pytest
from helpers import (
    apply_channel,
    brickwork,
    density,
    matrix,
    planted,
    random_circuit,
    reference_data,
    two_local,
)
from hypothesis import given
from hypothesis import strategies as st

from plpec import Channel, Layer, NoiseModel, PlpecError, as_circuit, plan, theory
from plpec.ir.circuit import Circuit

seeds = st.integers(0, 10**6)
CZ = Layer([("cz", 0, 1)])


def random_channel(seed, low=0.0):
    return Channel(
        dict(zip(two_local(2), np.random.default_rng(seed).uniform(low, 0.05, 15), strict=True))
    )


@given(seeds, st.sampled_from(two_local(2)))
def test_fidelities_and_their_algebra_agree_with_matrices(seed, term):
    a, b, pauli = random_channel(seed, -0.02), random_channel(seed + 1), matrix(term, 2)
    fidelity = np.trace(pauli @ apply_channel(a, pauli, 2)).real / 4
    assert a.fidelity(term) == pytest.approx(fidelity) == theory.fidelities(a)[term]
    assert (a @ b).fidelity(term) == pytest.approx(fidelity * b.fidelity(term))
    assert (2.5 * a).fidelity(term) == pytest.approx(fidelity**2.5)
    assert a.inverse().fidelity(term) == pytest.approx(1 / fidelity)


def test_negative_rates_cost_nothing_to_cancel():
    assert Channel({"X0": 0.1, "Z0": -0.3}).gamma == pytest.approx(np.exp(0.2))


def test_samples_follow_the_quasi_probabilities():
    channel, count = random_channel(1, -0.05) * 2, 200_000
    paulis, signs = channel.sample(count, seed=0)
    gamma = channel.inverse().gamma
    seen = gamma * np.bincount(paulis @ [4, 1], signs, 16) / count
    # Each estimate is a mean of values no larger than γ.
    assert seen == pytest.approx(
        list(theory.probabilities(channel).values()), abs=4 * gamma / np.sqrt(count)
    )


@given(seeds)
def test_probabilities_are_those_of_the_channel_and_convert_back(seed):
    channel, rho = (
        random_channel(seed),
        density(random_circuit(2, 1, seed, clifford_share=0), [None] * 2),
    )
    for part in (channel, channel.inverse()):
        chances = theory.probabilities(part)
        assert np.allclose(
            sum(c * matrix(p, 2) @ rho @ matrix(p, 2) for p, c in chances.items()),
            apply_channel(part, rho, 2),
        )
        assert dict(theory.from_probabilities(chances).rates) == pytest.approx(dict(part.rates))
        assert dict(theory.from_fidelities(theory.fidelities(part)).rates) == pytest.approx(
            dict(part.rates)
        )


@pytest.mark.parametrize(
    "rates",
    [
        {"X0": np.nan},
        {"X0": np.inf},
        {"X0": "0.1"},
        {"X0": 1j},
        {"I": 0.1},
        {"XZ": 0.1},
        {0: 0.1},
        [1],
    ],
)
def test_bad_rates(rates):
    with pytest.raises(PlpecError):
        Channel(rates)


def test_bad_models():
    for arguments in ([{"cz": {}}], [{}, {"Z0": 0.1}], [{}, None, None, "left"]):
        with pytest.raises(PlpecError):
            NoiseModel(*arguments)
    with pytest.raises(PlpecError, match=r"lacks the layer \[cz 0 1\]"):
        NoiseModel({})[CZ]
    assert CZ not in NoiseModel({})


@given(seeds)
def test_noise_after_a_layer_is_converted(seed):
    circuit = random_circuit(3, 1, seed, ["cx", "iswap", "ecr", "cxswap"], clifford_share=0)
    (layer,), after = circuit.layers, planted(circuit.layers, 3, 0.02, seed=seed)
    bare = Circuit(circuit.qubits, circuit.layers, np.array([circuit.slots[0], [np.eye(2)] * 3]))
    converted = NoiseModel(after, side="after")[layer]
    assert np.allclose(
        density(bare, [None, converted]), apply_channel(after[layer], density(bare, [None] * 2), 3)
    )


@given(seeds)
def test_the_cheapest_gauge_predicts_the_same_data(seed):
    circuit = random_circuit(3, 4, seed, ["cx", "cz", "iswap", "swap"], clifford_share=0)
    noise = planted(
        circuit.unique_layers,
        3,
        0.003,
        seed=seed,
        edges=[(0, 1), (1, 2), (0, 2)],
        preparation=0.02,
        readout=0.03,
    )
    cheaper = theory.cheapest_gauge(noise, circuit)

    def outcomes(model):
        rho = density(circuit, [model.preparation, *(model[layer] for layer in circuit.layers)])
        return np.diag(apply_channel(model.readout, rho, 3))

    def gamma(model):
        return plan(circuit, "Z0", model, estimator="plain").gammas[0]

    assert np.allclose(outcomes(noise), outcomes(cheaper))
    assert gamma(cheaper) < gamma(noise)


def test_the_gauge_removes_negative_rates_where_it_can():
    # Even rates of 0.004, moved by η₀ = 0.01: X0 and Y0 lose what X0 Z1 and Y0 Z1 gain.
    noise = NoiseModel(
        {CZ: {"X0": -0.006, "Y0": -0.006, "X0 Z1": 0.014, "Y0 Z1": 0.014}}, {"X0": 0.02}
    )
    circuit = as_circuit("CZ 0 1\nTICK\n" * 5)
    best = theory.cheapest_gauge(noise, circuit)
    assert best[CZ].gamma == pytest.approx(np.exp(2 * 0.016))
    assert best.preparation.gamma == pytest.approx(1)


def test_depolarising_noise():
    layer = brickwork(6, "cx")[0]
    channel = theory.depolarising(layer, 0.98)
    assert list(channel.rates.values()) == pytest.approx([-np.log(0.98) / 16] * 45)
    assert channel.gamma == pytest.approx(0.98 ** (-45 / 8))
    rho = density(random_circuit(2, 1, 0, clifford_share=0), [None] * 2)
    assert np.allclose(
        apply_channel(theory.depolarising(CZ, 0.9), rho, 2), 0.9 * rho + 0.1 * np.eye(4) / 4
    )


def test_gamma_bar_gives_back_gamma():
    noise, circuit = planted(brickwork(4), 4, 0.002), "CZ 0 1 2 3\nTICK\nCZ 1 2\nTICK\nCZ 1 2\n"
    gamma = plan(circuit, "Z0", noise, estimator="plain").gammas[0]
    assert theory.gamma_bar(circuit, noise) ** 12 == pytest.approx(gamma)


def test_sample_complexity_holds_for_coins():
    count, rng = theory.sample_complexity(0.1, 0.05, fidelities=30), np.random.default_rng(0)
    assert count == 1419  # 200 log(1200)
    assert theory.sample_complexity(0.1, 0.05, 30, max_depth=256) == 1834  # 200 log(9600)
    worst = abs(2 * rng.binomial(count, 0.5, (2000, 30)) / count - 1).max(1)
    assert 0 < np.mean(worst > 0.1) <= 0.05


@given(seeds)
def test_the_bound_on_learned_fidelities_holds(seed):
    """Fit as the theorem does, from depths 0 and k with errors of ±ε."""
    from scipy.optimize import nnls

    rng, terms, depth, epsilon = np.random.default_rng(seed), two_local(2), 4, 0.002
    truth = random_channel(seed) * 0.1
    rows = np.array(
        [
            [
                1.0 * (not np.allclose(matrix(a, 2) @ matrix(b, 2), matrix(b, 2) @ matrix(a, 2)))
                for b in terms
            ]
            for a in terms
        ]
    )
    f = np.array([truth.fidelity(term) for term in terms])
    shallow, deep = 0.6 * f ** np.array([[0], [depth]]) + epsilon * rng.choice([-1, 1], (2, 15))
    learned = Channel(
        dict(zip(terms, nnls(rows, -np.log(deep / shallow) / (2 * depth))[0], strict=True))
    )
    tau = theory.tau(terms, depth)
    assert tau == pytest.approx(15 / (2 * depth))  # σ_min of the full two-qubit matrix is 2
    ratios = [
        learned.gamma / truth.gamma,
        *(learned.fidelity(term) / truth.fidelity(term) for term in terms),
    ]
    assert abs(np.log(ratios)).max() <= tau * np.log(theory.c_epsilon(epsilon))


def test_the_end_to_end_bound_is_the_sum_of_its_parts():
    bound = theory.error_bound(
        epsilon=0.05, tau=0.5, layers=4, gamma=3, instances=800, delta=2 / np.e**4
    )
    assert bound == pytest.approx(1.5**2 - 1 + 3 * 0.1)


def test_theory_refuses_what_is_out_of_range():
    calls = [
        lambda: theory.c_epsilon(0.25),
        lambda: theory.tau(["X0", "Z0"], 2, measured=["X0"]),
        lambda: theory.depolarising(CZ, 0),
        lambda: theory.fidelities(Channel({f"X{q}": 0.1 for q in range(9)})),
        lambda: theory.from_fidelities({"X0": 0.9}),
        lambda: theory.from_probabilities({"X0": 0.6}),
    ]
    for call in calls:
        with pytest.raises(PlpecError):
            call()


@pytest.mark.parametrize(
    ("name", "terms", "gamma"), [("ibm_hanoi_10q", 111, 1.1530), ("ibm_kyiv_50q", 591, 1.8265)]
)
def test_published_rates_and_their_expansion(name, terms, gamma):
    channel = NoiseModel.load(reference_data(f"noise/{name}.csv"), layer=CZ, order="left")[CZ]
    assert (len(channel.rates), round(channel.gamma, 4)) == (terms, gamma)
    assert 1 < theory.expanded_gamma(channel) < channel.gamma - 1e-5
