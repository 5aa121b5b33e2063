"""Native rzz layers: twirling, learning, cancellation and checks, against dense evolution."""

import functools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from helpers import PAULI, SAMPLES, assert_agrees, planted, same_up_to_phase, two_local
from hypothesis import given, settings
from hypothesis import strategies as st
from lindblad import Lindblad, generator_of, ideal, trotter
from scipy.linalg import expm
from scipy.stats import unitary_group

import plpec
from plpec import Layer, NoiseModel, PlpecError, PlpecWarning, as_backend, mitigate
from plpec.execution.batch import twirled
from plpec.ir.layer import angles_of
from plpec.ir.pauli import Paulis, parse
from plpec.ir.unfolding import unfolded
from plpec.noise.model import Noise
from plpec.noise.sites import sites_of, starts_of
from plpec.paths.surrogate import respond
from plpec.public.model import model_of, noise_of

OBSERVABLES = ["Z0", "Y1", "X2", "Z1 Z2"]
UNEQUAL = Layer([("rzz", 0, 1, 0.3), ("rzz", 2, 3, 1.2)])
MIXED = Layer([("cz", 0, 3), ("rzz", 1, 2, 0.7)])
OVER = {UNEQUAL: {(0, 1): 0.03, (2, 3): -0.015}, MIXED: {(1, 2): 0.01}}


def scrambled(layers, seed=0):
    rng = np.random.default_rng(seed)
    slots = unitary_group.rvs(2, 4 * (len(layers) + 1), random_state=rng)
    return plpec.Circuit((0, 1, 2, 3), tuple(layers), slots.reshape(-1, 4, 2, 2))


def dense(layers, slots):
    total = functools.reduce(np.kron, slots[0])
    for layer, slot in zip(layers, slots[1:], strict=True):
        total = functools.reduce(np.kron, slot) @ expm(-1j * generator_of(layer, 4)) @ total
    return total


def test_a_layer_checks_and_compares_its_angles():
    assert Layer([("rzz", 1, 0, 0.1 + 0.2)]) == Layer([("RZZ", 0, 1, 0.3)])
    assert Layer([("rzz", 0, 1, 0.3)]) != Layer([("rzz", 0, 1, 0.3001)])
    for gate, cause in [
        (("rzz", 0, 1), "one angle"),
        (("rzz", 0, 1, -0.3), "folds"),
        (("rzz", 0, 1, 2), "folds"),
        (("rzz", 0, 1, np.nan), "finite"),
        (("cz", 0, 1, 0.3), "Only rzz"),
    ]:
        with pytest.raises(PlpecError, match=cause):
            Layer([gate])


def test_the_twirl_changes_no_gate_and_takes_the_eight_that_commute():
    circuit = scrambled([UNEQUAL, MIXED, UNEQUAL])
    batch = twirled(circuit, 2000, 1, np.random.default_rng(0))
    paulis = np.array(list(PAULI.values()))
    for before, after in zip(batch.before[:10].copy(), batch.after[:10].copy(), strict=True):
        before[0] = after[-1] = 0  # those of preparation and readout
        dressed = paulis[after] @ circuit.slots @ paulis[before]
        assert same_up_to_phase(
            dense(circuit.layers, dressed), dense(circuit.layers, circuit.slots)
        )
    counts = Counter("IXYZ"[a] + "IXYZ"[b] for a, b in batch.after[:, 0, :2])
    assert set(counts) == {"II", "IZ", "ZI", "ZZ", "XX", "XY", "YX", "YY"}
    assert all(abs(count - 250) < 4 * np.sqrt(250) for count in counts.values())
    assert len(set(map(tuple, batch.after[:, 1, [0, 3]]))) == 16


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["Z0", "X1 Y2", "Y3"]))
def test_the_surrogate_gives_each_angles_slope(seed, observable):
    circuit = scrambled([UNEQUAL, MIXED], seed)
    sites = sites_of(circuit, Noise.none_on(circuit.layers))
    response = respond(unfolded(circuit), Paulis.of([parse(observable)]), sites, 10**7)
    starts = [s for s, c in zip(starts_of(sites), sites, strict=False) if c.is_inside_gates]
    step, (value,) = 1e-5, ideal(circuit, [observable])
    nudged = [
        (Layer([("rzz", 0, 1, 0.3), ("rzz", 2, 3, 1.2 + step)]), MIXED),
        (UNEQUAL, Layer([("cz", 0, 3), ("rzz", 1, 2, 0.7 + step)])),
    ]
    slopes = [(ideal(replace(circuit, layers=x), [observable])[0] - value) / step for x in nudged]
    # The surrogate drops paths below 1e-4.
    assert response.values[0] == pytest.approx(value, abs=2e-3)
    assert response.changes.toarray()[0, [starts[0] + 1, starts[1]]] == pytest.approx(
        slopes, abs=2e-3
    )


@functools.cache
def planted_and_learned():
    edges = [(0, 1), (1, 2), (2, 3), (0, 3)]
    layers = [UNEQUAL, MIXED, Layer([("cx", 1, 0)])]
    rates = planted(layers, 4, 5e-4, edges=edges, preparation=0.01, readout=0.02)
    noise = NoiseModel(rates, rates.preparation, rates.readout, over_rotations=OVER)
    device, circuit = as_backend("local", noise=noise), scrambled(layers * 3)
    return noise, plpec.learn(circuit, device, instances=16, seed=0), device, circuit


def test_planted_rates_and_over_rotations_are_learned_beside_clifford_gates():
    noise, learned, _, _ = planted_and_learned()
    assert not learned.warnings
    assert learned.chi_squared < 1.15
    for layer, of_pairs in OVER.items():
        errors = np.sqrt((noise_of(learned).over_rotations[layer].deviations ** 2).mean(0))
        found = np.array(list(learned.over_rotations[layer].values()))
        assert (abs(found - list(of_pairs.values())) < 4 * errors).all()
        assert errors.max() < 2e-3
    for layer in noise:  # the rzz gates fix the gauge, so single fidelities can be compared
        for term in two_local(4):
            gap = learned[layer].fidelity(term) - noise[layer].fidelity(term)
            assert abs(gap) < 4.5 * learned[layer].fidelity_error(term)
    for measured, error, modelled in learned.fidelity_pairs(UNEQUAL).values():
        assert abs(measured - modelled) < 4.5 * error


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "plain"}, {"estimator": "expanded"}, {"bias": 0.003}]
)
def test_every_estimator_cancels_it(options):
    _, learned, device, circuit = planted_and_learned()
    result = mitigate(circuit, OBSERVABLES, device, noise=learned, instances=600, seed=1, **options)
    exact = ideal(circuit, OBSERVABLES)
    assert (abs(result.values - exact) <= 4 * result.errors + result.bias_bounds).all()


def test_the_angle_is_corrected_and_its_error_is_in_the_error_bar():
    """X0 is cos(kθ), so its error from the angle is k sin(kθ) times that of ε."""
    layer, repeats, error = Layer([("rzz", 0, 1, 0.2)]), 8, 0.004
    slots = np.tile(np.eye(2, dtype=complex), (repeats + 1, 2, 1, 1))
    slots[0, 0] = (PAULI["X"] + PAULI["Z"]) / np.sqrt(2)
    circuit = plpec.Circuit((0, 1), (layer,) * repeats, slots)
    noise = NoiseModel({layer: {}}, over_rotations={layer: {(1, 0): 0.05}})
    over = replace(noise_of(noise).over_rotation(layer), deviations=np.array([[error], [-error]]))
    unsure = model_of(replace(noise_of(noise), over_rotations={layer: over}))
    for gain in (0, 1):
        result = mitigate(circuit, "X0", as_backend(noise=noise), noise=unsure, gain=gain, seed=0)
        assert abs(result.values[0] - np.cos(1.6)) < 4 * result.sampling_errors[0] < 0.1
        assert result.model_errors[0] == pytest.approx(repeats * np.sin(1.6) * error, rel=0.02)


def test_a_corrected_angle_keeps_its_own_planted_noise():
    """The second layer is asked for at the first one's angle."""
    first, second = (Layer([("rzz", 0, 1, angle)]) for angle in (0.3, 0.5))
    circuit = replace(trotter(2, 0.3, 10), layers=(first, second) * 5)
    rates = {first: {"X0": 0.001}, second: {"X0": 0.02}}
    noise = NoiseModel(rates, over_rotations={second: {(0, 1): 0.2}})
    copy = NoiseModel(noise)
    result = mitigate(circuit, ["Y0", "Z0"], as_backend(noise=noise), noise=copy, seed=0)
    assert_agrees(result, ideal(circuit, ["Y0", "Z0"]))


def test_a_tiny_angle_meets_the_precision():
    circuit = trotter(2, 0.003, 6)
    noise = planted(circuit.unique_layers, 2, 5e-4, preparation=0.01, readout=0.02)
    result = mitigate(circuit, ["Y0", "Z0"], as_backend(noise=noise), precision=0.01, seed=0)
    assert_agrees(result, ideal(circuit, ["Y0", "Z0"]))
    assert result.errors.max() <= 0.01


def test_an_angle_that_cannot_be_corrected_draws_a_warning():
    circuit = trotter(2, 1.56, 1)
    (layer,) = circuit.layers
    noise = NoiseModel({layer: {}}, over_rotations={layer: {(0, 1): -0.03}})
    with pytest.warns(PlpecWarning, match="0.019 of it is left"):
        mitigate(circuit, "X0", as_backend(noise=noise), noise=noise, instances=10, seed=0)


@pytest.mark.parametrize(("theta", "when"), [(0.3, "after"), (np.pi / 3, "during")])
def test_noise_that_is_not_the_model_is_cancelled_in_one_call(theta, when, tmp_path):
    circuit, options = trotter(3, theta, 10), {"precision": 0.01, "seed": 0, "store": tmp_path}
    result = mitigate(circuit, OBSERVABLES, Lindblad(3, when), **options)
    exact = ideal(circuit, OBSERVABLES)
    assert_agrees(result, exact)
    assert (
        abs(result.unmitigated - exact).max() > 8 * result.errors.max()
    )  # twice what is allowed above
    assert not result.warnings
    again = mitigate(circuit, OBSERVABLES, None, **options)
    assert again.values == pytest.approx(result.values)


def test_extrapolation_works_too():
    circuit = trotter(2, 0.3, 10)
    result = mitigate(circuit, "Z0 Z1", Lindblad(2, "before"), gain=(1, 2), precision=0.02, seed=0)
    assert_agrees(result, ideal(circuit, ["Z0 Z1"]))


def test_noise_that_is_not_pauli_enough_draws_a_warning():
    """An X after the gate is, before it, a jump that mixes X with YZ."""
    circuit = trotter(2, 0.8, 10)
    with pytest.warns(PlpecWarning, match="Pauli enough"):
        plpec.learn(circuit, Lindblad(2, "after", jumps={"X0": 0.03}), seed=0)
    assert not plpec.learn(circuit, Lindblad(2, "before", jumps={"X0": 0.03}), seed=0).warnings


class Wavering(Lindblad):
    """Its angle is 0.03 too large in half of the instances, and as much too small in the others."""

    def run(self, batch):
        halves = [Lindblad(2, "before", over_rotation=e).run(batch) for e in (0.03, -0.03)]
        return np.where(np.arange(batch.instances)[:, None, None] % 2, *halves)


def test_an_unsteady_angle_which_echoes_hide_draws_a_warning():
    with pytest.warns(PlpecWarning, match="without an echo fade faster") as caught:
        plpec.learn(trotter(2, 0.3, 2), Wavering(2, "before"), seed=0)
    assert not any("does not fit" in str(each.message) for each in caught)


class WorseUnechoed(Lindblad):
    """Its test circuits, the only ones of six layers, have an extra error."""

    def run(self, batch):
        jumps = {"X0": 0.02, "Z0": 0.02} if len(batch.circuit.layers) == 6 else {}
        return Lindblad(2, "before", jumps=jumps).run(batch)


def test_a_test_circuit_that_the_model_misses_draws_a_warning():
    with pytest.warns(PlpecWarning, match="fails to predict a test circuit"):
        plpec.learn(trotter(2, 0.3, 2), WorseUnechoed(2, "before"), depths=(0, 2, 16), seed=0)


def test_the_model_is_saved_whole_and_drawn(tmp_path):
    _, learned, _, _ = planted_and_learned()
    learned.save(tmp_path / "noise.json")
    again = NoiseModel.load(tmp_path / "noise.json")
    assert again == learned
    assert str(again) == str(learned)
    assert "over-rotation" in str(again)
    for kind in ("map", "rates", "fidelities", "decays"):
        assert again.plot(kind, UNEQUAL).axes
    sample = NoiseModel.load(SAMPLES / "noise-model-rzz-v2.json")
    (layer,) = sample
    assert angles_of(layer).tolist() == [0.3]
    assert sample.over_rotations[layer][0, 1] == pytest.approx(0.02, abs=0.005)


def test_what_needs_clifford_gates_is_refused():
    with pytest.raises(PlpecError, match="side='before'"):
        NoiseModel({UNEQUAL: {"X0": 0.01}}, side="after")
    assert NoiseModel({UNEQUAL: {"Z0": 0.01}}, side="after")[UNEQUAL].rates == {"Z0": 0.01}
    with pytest.raises(PlpecError, match="joint"):
        plpec.learn(UNEQUAL, "local", method="symmetry")
    with pytest.raises(PlpecError, match=r"no rzz on \(1, 2\)"):
        NoiseModel({UNEQUAL: {}}, over_rotations={UNEQUAL: {(1, 2): 0.01}})
