import numpy as np
import pytest
from helpers import (
    Counting,
    assert_agrees,
    brickwork,
    exact,
    expectations,
    ising,
    planted_for,
    random_circuit,
    random_clifford,
    reference_data,
    wrong_surrogate,
)

import plpec
from plpec import Layer, NoiseModel, PlpecError, PlpecWarning, as_backend, mitigate, theory
from plpec.noise.generators import Generators
from plpec.public.channel import channel_of, generators_of

OBSERVABLES = ["Z1", "Y0", "Z0 Z1"]
CIRCUIT = plpec.as_circuit(ising(3, 3, 0.5))
NOISE = planted_for(CIRCUIT, gamma=1.06, preparation=0.01, readout=0.02)
DEVICE = as_backend("local", noise=NOISE)
TRUTH = exact(ising(3, 3, 0.5), OBSERVABLES)


def run(observables=OBSERVABLES, **options):
    return mitigate(
        CIRCUIT, observables, **{"backend": DEVICE, "noise": NOISE, "seed": 0} | options
    )


def scaled(gain):
    return NoiseModel({layer: channel * gain for layer, channel in NOISE.items()})


@pytest.mark.parametrize(
    "options",
    [{}, {"estimator": "plain"}, {"estimator": "expanded"}, {"surrogate": 0}, {"surrogate": 300}],
)
def test_every_estimator_is_unbiased(options):
    result = run(instances=20_000, shots=8, **options)
    assert_agrees(result, TRUTH)
    assert result.errors.max() < 0.02
    assert not result.biased


def test_unmitigated_values_have_all_the_noise():
    readout = [NOISE.readout.fidelity(text.replace("Y", "Z")) for text in OBSERVABLES]
    for estimator in ("best", "plain"):
        result = run(instances=2000, estimator=estimator)
        # Over half of the instances have nothing inserted.
        assert result.unmitigated == pytest.approx(
            readout * expectations(CIRCUIT, OBSERVABLES, NOISE), abs=4 / np.sqrt(64_000)
        )


@pytest.mark.filterwarnings("ignore:At γ")
def test_unmitigated_values_exist_when_every_instance_has_insertions():
    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.1, "Z0": 20}})
    with pytest.raises(PlpecError, match="no run could give a value"):
        mitigate("CZ 0 1\n" * 9, "Z0", Counting(), noise=noise, estimator="plain")
    result = mitigate(
        "CZ 0 1\n",
        "Z0",
        as_backend("local", noise=noise),
        noise=noise,
        estimator="plain",
        instances=10,
        seed=0,
    )
    assert result.unmitigated[0] == pytest.approx(np.exp(-0.2), abs=4 * 0.6 / np.sqrt(1024))


@pytest.mark.parametrize("seed", range(3))
def test_negative_rates_are_cancelled(seed):
    """The model is not the device's, so the value is that of their difference."""
    circuit = random_circuit(3, 3, seed, ["cx", "iswap"], clifford_share=0)
    device, extra = (planted_for(circuit, 0.006, seed=s) for s in (seed, seed + 9))
    model = NoiseModel({layer: device[layer] @ extra[layer].inverse() for layer in device})
    result = mitigate(
        circuit, OBSERVABLES, as_backend("local", noise=device), noise=model, instances=5000, seed=0
    )
    assert_agrees(result, expectations(circuit, OBSERVABLES, extra))


def test_the_expanded_inverse_of_published_rates():
    layer = brickwork(10, "cx")[0]
    whole = NoiseModel.load(reference_data("noise/ibm_hanoi_10q.csv"), layer=layer, order="left")
    text = "CX 0 1 2 3 4 5 6 7 8 9\n"
    plain, expanded = (
        plpec.plan(text, "Z0", whole, estimator=name).gammas[0] for name in ("plain", "expanded")
    )
    assert expanded == pytest.approx(theory.expanded_gamma(whole[layer]))
    assert expanded < plain
    # Its first four qubits, four times as noisy, so that the expansion matters.
    small, slots = brickwork(4, "cx")[0], random_circuit(4, 3, 0, clifford_share=0).slots
    circuit, noise = (
        plpec.Circuit((0, 1, 2, 3), (small,) * 3, slots),
        NoiseModel({small: channel_of(generators_of(whole[layer]).restricted(range(4))) * 4}),
    )
    result = mitigate(
        circuit,
        OBSERVABLES,
        as_backend("local", noise=noise),
        noise=noise,
        estimator="expanded",
        instances=100_000,
        shots=2,
        seed=0,
    )
    assert_agrees(result, expectations(circuit, OBSERVABLES))


def test_expanded_samples_cancel_strong_noise():
    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.2, "Y0": 0.3, "Z0": 0.25, "X0 X1": 0.1}})
    result = mitigate(
        "CZ 0 1\n",
        ["Z0", "Z1"],
        as_backend("local", noise=noise),
        noise=noise,
        estimator="expanded",
        instances=50_000,
        shots=4,
        seed=0,
    )
    assert_agrees(result, [1, 1])
    assert result.gammas[0] < 0.9 * np.exp(2 * 0.85)


def test_the_plain_variance_is_the_papers():
    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.2, "Z1": 0.15}})
    result = mitigate(
        "CZ 0 1\n",
        "Z0",
        as_backend("local", noise=noise),
        noise=noise,
        estimator="plain",
        instances=20_000,
        shots=1,
        seed=0,
    )
    # 1,024 bins fix a variance to 4.4%.
    assert result.errors[0] ** 2 == pytest.approx(theory.variance(np.exp(0.7), 1, 20_000), rel=0.18)


def test_control_variates_reach_the_shot_noise_floor():
    circuit, observables = ising(4, 13), [f"Z{q}" for q in range(4)]
    noise = planted_for(circuit, gamma=1.035)
    plain, best = (
        mitigate(
            circuit,
            observables,
            as_backend("local", noise=noise),
            noise=noise,
            instances=1000,
            estimator=e,
            seed=0,
        )
        for e in ("plain", "best")
    )
    assert np.log(plain.errors**2 / best.errors**2).mean() > np.log(10)
    assert np.log(best.errors**2 * 64_000 / best.gammas**2).mean() < np.log(1.5)


@pytest.mark.parametrize("wrong", [False, True])
def test_no_bias_and_honest_errors_at_30_instances(wrong):
    with wrong_surrogate(wrong):
        results = [
            run([*OBSERVABLES, "Z1 + Z0 Z1 + Z0"], instances=30, seed=seed) for seed in range(80)
        ]
    values, errors = np.array([(r.values, r.errors) for r in results]).swapaxes(0, 1)
    assert np.all(abs(values.mean(0)[:3] - TRUTH) < 4 * values.std(0)[:3] / np.sqrt(80))
    # 80 runs fix a standard deviation to 8%.
    assert values.std(0, ddof=1) / np.sqrt(np.mean(errors**2, 0)) == pytest.approx(1, abs=0.32)


@pytest.mark.parametrize("size", [{"precision": 0.01}, {"shots": 1}])
def test_error_bars_hold_when_flips_are_rare(size):
    """At 95%, nine or more misses in 60 would happen once in 350."""
    noise = NoiseModel({Layer([("cz", 0, 1)]): {"X0": 0.002}})
    device = as_backend("local", noise=noise)
    results = [mitigate("CZ 0 1\n", "Z0", device, noise=noise, seed=s, **size) for s in range(60)]
    assert sum(abs(r.values[0] - 1) > 1.96 * r.errors[0] for r in results) < 9


def test_a_heavy_observable_is_forecast_and_resolved():
    noise = NoiseModel({}, readout={f"X{q}": 0.045 for q in range(36)})
    task = "X " + " ".join(map(str, range(36))) + "\n", " ".join(f"Z{q}" for q in range(36))
    result = mitigate(*task, as_backend("local", noise=noise), noise=noise, precision=0.1, seed=0)
    assert_agrees(result, 1)
    assert 1 / 5 < plpec.plan(*task, noise, precision=0.1).total_shots / result.shots < 5


def test_constants_cost_nothing():
    device = Counting()
    assert mitigate(CIRCUIT, "2", device, precision=0.1, gain=range(1, 3)).values[0] == 2
    assert not device.batches


def test_sums_use_their_covariance():
    result = mitigate("H 0\nCX 0 1\n", ["Z0 - Z1", "Z0 + Z1", "Z0", "3"], "local", seed=0)
    assert result.errors == pytest.approx([0, 2 * result.errors[2], result.errors[2], 0], abs=2e-4)
    assert result.errors[2] > 0.004
    assert result.values[3] == 3


def test_a_wrong_model_moves_the_value_as_theory_says():
    model = NoiseModel(scaled(0.4), NOISE.preparation)
    assert_agrees(run(noise=model, instances=4000), expectations(CIRCUIT, OBSERVABLES, scaled(0.6)))


@pytest.mark.parametrize("gain", [0.5, 1, 2.5])
def test_gain_scales_the_noise(gain):
    result = run(gain=gain, instances=3000)
    assert_agrees(result, expectations(CIRCUIT, OBSERVABLES, scaled(gain)))
    assert result.biased
    assert "Biased" in str(result)


def test_extrapolation_is_exact_for_a_clifford_circuit_too_deep_to_cancel():
    circuit, observable = random_clifford(4, 40, 0)
    noise = planted_for(circuit, 1e-3)
    result = mitigate(
        circuit,
        f"{observable} + 2",
        as_backend("local", noise=noise),
        noise=noise,
        gain=(1, 1.5, 2),
        precision=0.03,
        seed=0,
    )
    assert_agrees(result, 3)
    assert result.errors[0] <= 0.03
    assert result.unmitigated[0] < 2.5
    assert result.biased


def test_a_value_of_zero_is_extrapolated_to_zero():
    result = mitigate("CZ 0 1\n", "X0", "local", gain=[1, 2], seed=0)
    assert abs(result.values[0]) < 4 * result.errors[0] < 0.05


def test_bias_lowers_gamma_and_is_reported():
    full, shaded = run(), run(bias=0.05, instances=3000)
    assert np.all(shaded.gammas < full.gammas)
    assert np.all((shaded.bias_bounds > 0) & (shaded.bias_bounds <= 0.05))
    assert np.all(abs(shaded.values - TRUTH) < shaded.bias_bounds + 4 * shaded.errors)
    assert "Biased by at most" in str(shaded)


@pytest.mark.parametrize("estimator", ["best", "plain"])
def test_precision_is_met_without_waste(estimator):
    device = Counting(DEVICE)
    result = run(["Z1", "Y0 + Z0 Z1"], precision=0.01, backend=device, estimator=estimator)
    assert_agrees(result, [TRUTH[0], TRUTH[1] + TRUTH[2]])
    assert 0.007 < result.errors.max() <= 0.01
    assert result.shots == device.shots


def test_shots_follow_the_backends_costs():
    def shots(seconds_per_instance):
        device = Counting(DEVICE)
        device.seconds_per_instance = seconds_per_instance
        run(precision=0.005, backend=device)
        return device.batches[-1].shots

    assert shots(1e-6) < shots(1)


def test_more_is_learned_when_the_model_limits_precision():
    circuit, observable = random_clifford(3, 40, 1)
    device = as_backend("local", noise=planted_for(circuit, 5e-4, readout=0.03))
    rough, fine = (mitigate(circuit, observable, device, precision=p, seed=0) for p in (0.1, 0.005))
    assert rough.model_errors[0] > 0.005 >= fine.errors[0]
    assert fine.noise.shots > 2 * rough.noise.shots
    assert_agrees(fine, 1)
    with pytest.warns(PlpecWarning, match="the learned model alone leaves"):
        mitigate(circuit, observable, device, noise=rough.noise, precision=0.005, seed=0)


def test_a_refusal_after_learning_keeps_the_model():
    with pytest.raises(PlpecError, match="over the budget") as caught:
        run(noise=None, precision=0.01, max_shots=30_000)
    assert set(caught.value.noise) == set(NOISE)


@pytest.mark.parametrize("options", [{}, {"surrogate": 0}, {"estimator": "plain"}])
def test_the_models_error_matches_its_replicas(options):
    circuit, observable = random_clifford(4, 10, 3)
    device = as_backend("local", noise=planted_for(circuit, 1e-3, preparation=0.01, readout=0.02))
    model = plpec.learn(circuit, device, instances=8, seed=0)
    result = mitigate(circuit, observable, device, noise=model, instances=4000, seed=0, **options)

    def replica(k):
        def moved(channel):
            part = generators_of(channel)
            return channel_of(Generators(part.paulis, part.rates + part.deviations[k]))

        return NoiseModel({layer: moved(model[layer]) for layer in model}, moved(model.preparation))

    from helpers import signal

    ratios = [
        signal(circuit, observable, model) / signal(circuit, observable, replica(k)) - 1
        for k in range(64)
    ]
    assert result.model_errors[0] == pytest.approx(np.sqrt(np.mean(np.square(ratios))), rel=0.15)
    assert result.errors**2 == pytest.approx(
        result.sampling_errors**2 + result.readout_errors**2 + result.model_errors**2
    )


def test_a_plan_spends_nothing_and_yields_its_instances():
    plan = plpec.plan(CIRCUIT, ["Z0", "X0"], NOISE, instances=300, shots=10, estimator="plain")
    batches = list(plan.batches(seed=0))
    assert sum(batch.instances for batch in batches) == 600
    assert batches[0].angles().shape == (batches[0].instances, 13, 3, 3)
    assert np.array_equal(batches[-1].angles(), list(plan.batches(seed=0))[-1].angles())
    signs = np.concatenate([batch.signs for batch in batches])
    assert signs.mean() == pytest.approx(1 / plan.gammas[0], abs=4 / np.sqrt(600))
    assert "300 instances × 10 shots" in str(plan)


@pytest.mark.parametrize(
    "options",
    [
        {"precision": 0},
        {"precision": np.nan},
        {"precision": 0.1, "instances": 10},
        {"instances": 1},
        {"shots": 2.5},
        {"gain": -1},
        {"gain": (1, 1)},
        {"bias": 0.1, "gain": 2},
        {"estimator": "fast"},
        {"noise": {}},
        {"noise": NoiseModel({})},
        {"observables": "Z3"},
        {"observables": []},
        {"executor": 2},
        {"seed": "a"},
    ],
)
def test_bad_options_cost_no_shot(options):
    device = Counting()
    with pytest.raises(PlpecError):
        run(backend=device, **options)
    assert not device.batches
