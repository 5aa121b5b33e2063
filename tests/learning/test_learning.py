import numpy as np
import pytest
from helpers import (
    brickwork,
    chain,
    flips,
    planted,
    random_clifford,
    reference_data,
    signal,
    symmetric,
    two_local,
)

import plpec
from plpec import Channel, Layer, NoiseModel, PlpecError, PlpecWarning, as_backend, learn, theory

CZ = Layer([("cz", 0, 1)])


def assert_recovered(learned, truth):
    """Within 5 errors, as there are hundreds. A rate held at zero has a one-sided error."""
    typical = np.median(list(learned.errors.values()))
    scores = [
        (rate - truth.rates.get(term, 0)) / max(learned.errors[term], typical / 2, 1e-6)
        for term, rate in learned.rates.items()
    ]
    assert np.abs(scores).max() < 5
    assert typical < max(truth.rates.values()) / 4  # or the check above would be empty


def learned(noise, layer, edges=None, **options):
    model = learn(layer, as_backend("local", noise=noise, edges=edges), seed=0, **options)
    assert not model.warnings
    return model


@pytest.mark.parametrize("method", ["joint", "symmetry", "unit-depth", "shared"])
def test_depolarising_noise(method):
    layer, f = brickwork(6, "cx")[0], 0.98
    truth = theory.depolarising(layer, f)
    channel = learned(NoiseModel({layer: truth}), layer, method=method)[layer]
    assert len(channel.rates) == 45
    assert_recovered(channel, truth)
    # log γ is twice the sum of the rates, which the pairs fix to about 0.5% of itself.
    assert np.log(channel.gamma) == pytest.approx(-45 / 8 * np.log(f), rel=0.02)


def test_symmetry_needs_no_perfect_preparation():
    layer = brickwork(4)[0]
    noise = NoiseModel({layer: symmetric(layer, 4, 2e-3)}, flips(4, 0.02), flips(4, 0.03))
    assert_recovered(learned(noise, layer, chain(4), method="symmetry")[layer], noise[layer])


@pytest.mark.parametrize("kind", ["cz", "cx"])
def test_shared_noise_needs_no_symmetry(kind):
    layer, rates = Layer([(kind, 0, 1)]), dict(planted([CZ], 2, 3e-3)[CZ].rates)
    rates |= {term.replace("X1", "Z1"): rate for term, rate in rates.items() if "X1" in term}
    noise = NoiseModel({layer: rates}, flips(2, 0.02), flips(2, 0.03))
    assert_recovered(learned(noise, layer, method="shared")[layer], noise[layer])


@pytest.mark.parametrize(
    "kinds", [("cx", "cz", "cy", "ecr"), ("iswap", "swap", "cxswap", "sqrt_xx")]
)
def test_unit_depth_on_mixed_layers(kinds):
    layer = Layer((kind, 2 * k + k % 2, 2 * k + 1 - k % 2) for k, kind in enumerate(kinds))
    noise = planted([layer], 8, 1e-3, readout=0.02)
    assert_recovered(learned(noise, layer, chain(8), method="unit-depth")[layer], noise[layer])


def test_unit_depth_recovers_published_rates():
    layer = brickwork(10, "cx")[0]
    truth = NoiseModel.load(reference_data("noise/ibm_hanoi_10q.csv"), layer=layer, order="left")
    noise = NoiseModel(truth, readout=flips(10, 0.02))
    assert_recovered(learned(noise, layer, chain(10), method="unit-depth")[layer], truth[layer])


def test_one_qubit_gates_with_crosstalk():
    idle = Layer([])
    noise = planted([idle], 3, 2e-3, preparation=0.01, readout=0.02)
    assert_recovered(learned(noise, idle, chain(3), qubits=range(3))[idle], noise[idle])


def test_context_qubits_and_extra_supports():
    noise = NoiseModel(
        {CZ: {"Z1 Z5": 0.004, "X0 Y1 Z7": 0.006, "Y0": 0.002, "X7": 0.001, "Z9": 0.003}}
    )
    channel = learned(noise, CZ, method="unit-depth", qubits=[9], supports=[(1, 5), (0, 1, 7)])[CZ]
    assert len(channel.rates) == 5 * 3 + 4 * 9 + 27
    assert_recovered(channel, noise[CZ])


def test_measured_pairs_and_single_fidelities():
    noise = planted([CZ], 2, 2e-3, preparation=0.01, readout=0.02)
    pairs = learned(noise, CZ).fidelity_pairs(CZ)
    assert {("X0 X1", "X0 X1"), ("X0 X1", "Y0 Y1"), ("X1", "Z0 X1")} <= set(
        pairs
    )  # the first needs corrections
    for (p, q), (measured, error, modelled) in pairs.items():
        truth = noise[CZ].fidelity(p) * noise[CZ].fidelity(q)
        assert max(abs(measured - truth), abs(modelled - truth)) < 4 * error < 0.02


def test_bootstrap_errors_match_the_scatter():
    device = as_backend("local", noise=planted([CZ], 2, 3e-3, readout=0.02))
    models = [
        learn(CZ, device, method="unit-depth", depths=(0, 1, 8), instances=8, seed=seed)[CZ]
        for seed in range(30)
    ]
    for value, error in (
        (lambda m, t: m.rates[t], lambda m, t: m.errors[t]),
        (Channel.fidelity, Channel.fidelity_error),
    ):
        values, errors = (
            np.array([[read(m, term) for term in two_local(2)] for m in models])
            for read in (value, error)
        )
        # 30 runs of about 8 independent numbers fix the ratio to 5%.
        assert np.sqrt(values.var(0, ddof=1).mean() / np.mean(errors**2)) == pytest.approx(
            1, abs=0.2
        )


def test_very_good_and_very_bad_qubits_both_fit():
    layer = brickwork(4)[0]
    good, bad = (
        theory.depolarising(Layer([gate]), f)
        for gate, f in zip(layer.gates, (0.9995, 0.7), strict=True)
    )
    channel = learned(NoiseModel({layer: good @ bad}, readout=flips(4, 0.02)), layer)[layer]
    for term, f in (("Z0", 0.9995), ("Z2", 0.7)):
        assert abs(channel.fidelity(term) - f) < 4 * channel.fidelity_error(term) < 0.25 * (1 - f)


def test_a_dead_readout_gets_one_warning_and_no_blame_for_crosstalk():
    layers = [Layer(("cz", q, q + 1) for q in starts) for starts in ((0, 3, 6), (1, 4, 7))]
    layers += [Layer(("cz", q, q + 3) for q in starts) for starts in ((0, 1, 2), (3, 4, 5))]
    edges = [gate[1:] for layer in layers for gate in layer.gates]
    noise = NoiseModel(planted(layers, 9, 3e-4, edges=edges), readout={"X4": 5.0, "X1": 0.02})
    with pytest.warns(PlpecWarning):
        model = learn(layers, as_backend("local", noise=noise), seed=1)
    (warning,) = model.warnings
    assert "the signal on qubit 4 has decayed" in warning


def test_a_vanished_signal_warns_and_stays_finite():
    layer = brickwork(4)[0]
    device = as_backend(
        "local", noise=NoiseModel({layer: {"X3": 3, "Z3": 2, "Z0": 0.01}}), edges=chain(4)
    )
    with pytest.warns(PlpecWarning, match=r"(qubit|qubits 2,) 3 has decayed to nothing"):
        channel = learn(layer, device, seed=0)[layer]
    assert np.isfinite([*channel.rates.values(), *channel.errors.values(), channel.gamma]).all()
    assert (
        abs(channel.fidelity("X0 Y1") - np.exp(-0.02)) < 4 * channel.fidelity_error("X0 Y1") < 0.01
    )


@pytest.mark.filterwarnings("ignore::plpec.PlpecWarning")
def test_joint_learning_beats_symmetry_on_asymmetric_noise():
    layers, tests = brickwork(6), [random_clifford(6, 20, seed) for seed in range(20)]
    errors = {"joint": [], "symmetry": []}
    for seed in range(4):
        truth = planted(layers, 6, 5e-4, seed=seed, preparation=0.005, readout=0.02)
        for method, instances in (("joint", 24), ("symmetry", 28)):
            model = learn(
                layers,
                as_backend("local", noise=truth),
                method=method,
                instances=instances,
                seed=seed,
            )
            errors[method] += [signal(*test, truth) / signal(*test, model) - 1 for test in tests]
    assert np.linalg.norm(errors["joint"]) < np.linalg.norm(errors["symmetry"]) / 3


class Mixture(plpec.Backend):
    """Each shot comes from one of several simulators."""

    def __init__(self, *models):
        self.devices = [as_backend("local", noise=model) for model in models]

    def run(self, batch):
        replies = np.array([device.run(batch) for device in self.devices])
        choice = np.random.default_rng(batch.seed).integers(
            len(replies), size=(1, *replies.shape[1:3], 1)
        )
        return np.take_along_axis(replies, choice, 0)[0]


def test_negative_rates_where_the_data_demand_them():
    """Exclusive X and Z errors have no Y, which independent ones would make: λ_Y < 0."""
    idle, p = Layer([]), 0.06

    class Exclusive(plpec.Backend):
        def run(self, batch):
            rng = np.random.default_rng(batch.seed)
            after = batch.after.repeat(batch.shots, axis=0)
            after[:, :-1] ^= rng.choice(
                np.uint8([0, 1, 3]), after[:, :-1].shape, p=[1 - 2 * p, p, p]
            )
            single = plpec.Batch(
                batch.circuit, batch.before.repeat(batch.shots, axis=0), after, 1, batch.seed
            )
            return as_backend("local").run(single).reshape(batch.instances, batch.shots, -1)

    model = learn(idle, Exclusive(), qubits=[0], depths=(0, 1, 2, 4), shots=512, seed=0)
    truth = theory.from_probabilities({"X0": p, "Z0": p})
    assert model[idle].rates["Y0"] < 0
    assert not model.warnings
    assert_recovered(model[idle], truth)


@pytest.mark.parametrize("pair", [(0, 2), (1, 5)])
def test_crosstalk_outside_the_model_is_named_and_can_be_learned(pair):
    layers = brickwork(6)
    noise = planted(layers, 6, 1e-3, readout=0.02)
    extra = Channel({"Z{} Z{}".format(*pair): 0.01})
    noise = NoiseModel({**noise, layers[1]: noise[layers[1]] @ extra}, readout=noise.readout)
    with pytest.warns(PlpecWarning) as caught:
        learn(layers, as_backend("local", noise=noise), seed=0)
    assert f"{layers[1]} has crosstalk outside the model, between qubits {pair}" in str(
        caught[0].message
    )
    assert not learned(noise, layers, supports=[pair]).warnings


def test_decay_that_is_not_exponential_is_named_in_the_result():
    layer = brickwork(4)[0]
    device = Mixture(NoiseModel({layer: {"X2": 0.1}}), NoiseModel({layer: {}}))
    with pytest.warns(PlpecWarning):
        result = plpec.mitigate("CZ 0 1 2 3\n", "Z0", device, seed=0)
    assert any(f"{layer} does not fit the model on qubits 2" in text for text in result.warnings)


def test_test_circuits_catch_what_the_fit_cannot_see():
    """This device is noisier in circuits that mix layers."""
    layers = brickwork(3)
    calm, loud = (
        as_backend("local", noise=NoiseModel({key: {"X1": x, "Z1": x} for key in layers}))
        for x in (0.002, 0.01)
    )

    class Contextual(plpec.Backend):
        def run(self, batch):
            return (loud if len(batch.circuit.unique_layers) > 1 else calm).run(batch)

    with pytest.warns(PlpecWarning, match="fails to predict a test circuit"):
        assert learn(layers, Contextual(), seed=0).chi_squared < 1.1


def test_false_alarms_are_rare():
    """At 2% a run, three or more in 20 would happen once in 140."""
    models = [
        learn(
            brickwork(4),
            as_backend("local", noise=planted(brickwork(4), 4, 1e-3, seed=seed, readout=0.02)),
            instances=8,
            seed=seed,
        )
        for seed in range(20)
    ]
    assert sum(bool(model.warnings) for model in models) < 3


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"depths": (-2, 0)},
        {"depths": 8},
        {"depths": ()},
        {"instances": 1},
        {"shots": 0},
        {"seed": -1},
        {"supports": [range(5)]},
        {"supports": [3]},
    ],
)
def test_bad_options(options):
    with pytest.raises(PlpecError):
        learn(CZ, "local", **options)
