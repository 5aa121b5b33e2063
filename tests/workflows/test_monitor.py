"""Values on a chip that drifts are corrected, and faults outside the model are warned of."""

import itertools
import re
import warnings

import numpy as np
import pytest
from chip import Chip, faults
from helpers import assert_agrees, exact
from qiskit import QuantumCircuit

import plpec
from plpec.extend import Campaign, Request

WIDTH, OBSERVABLES, PRECISION = 3, ["Z0", "Z1 Z2"], 0.015
# The rates double from the first round to the second, and so on. Without a correction, the values
# below are then off by many standard errors, as the first test shows.
DRIFT = faults(rise=1, spam_rise=0.25)


def trotter(steps=5, angle=0.25):
    circuit = QuantumCircuit(WIDTH)
    for _ in range(steps):
        circuit.rx(angle, range(WIDTH))
        circuit.rzz(0.6, 0, 1)
        circuit.rzz(0.6, 1, 2)
    return circuit


def ghz_and_back(repeats=4):
    circuit = QuantumCircuit(WIDTH)
    for _ in range(repeats):
        circuit.h(0)
        for pair in (0, 1), (1, 2), (1, 2), (0, 1):
            circuit.cx(*pair)
            circuit.barrier()
        circuit.h(0)
    return circuit


def run(chip, circuit=None, **options):
    options = options if "instances" in options else {"precision": PRECISION} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plpec.PlpecWarning)  # the result lists them
        return plpec.mitigate(circuit or trotter(), OBSERVABLES, chip, seed=1, **options)


def truth(circuit=None):
    return exact(circuit or trotter(), OBSERVABLES)


def twin_warnings(result):
    return [warning for warning in result.warnings if "twin" in warning]


def test_without_the_monitor_this_drift_gives_a_wrong_value():
    result = run(Chip(DRIFT, width=WIDTH), monitor=False)
    assert (abs(result.values - truth()) / result.errors).max() > 4
    assert result.blind_spots is None


@pytest.mark.parametrize(
    "options",
    [{}, {"surrogate": 0}, {"estimator": "plain"}, {"instances": 400, "monitor": True}],
    ids=str,
)
def test_values_are_corrected_to_the_rates_of_the_main_run(options):
    result = run(Chip(DRIFT, width=WIDTH, regroup=True), **options)
    assert_agrees(result, truth())
    assert not twin_warnings(result)  # which would have widened the error bars


def test_so_are_those_of_native_rzz_layers():
    circuit = trotter(steps=8)
    result = run(Chip(DRIFT, width=WIDTH, fractional=True), circuit)
    assert all(gate[0] == "rzz" for layer in result.noise for gate in layer.gates)
    assert_agrees(result, truth(circuit))
    assert not twin_warnings(result)


def test_so_are_the_points_of_an_extrapolation():
    """A Clifford circuit decays as one exponential, so its extrapolation has no bias."""
    circuit = ghz_and_back()
    result = run(Chip(DRIFT, width=WIDTH), circuit, gain=(1, 2), precision=0.02)
    assert_agrees(result, truth(circuit))
    assert not twin_warnings(result)


def test_so_is_each_call_of_an_estimator():
    campaign = Campaign(Chip(faults(rise=0.4, most_rises=10), width=WIDTH), seed=1)
    for angle in 0.25, 0.2, 0.3:
        circuit = trotter(angle=angle)
        ((result,),) = campaign.run([Request(circuit, OBSERVABLES, precision=0.02)])
        assert_agrees(result, truth(circuit))
        assert not twin_warnings(result)


def halved(model):
    layers = {layer: channel * 0.5 for layer, channel in model.items()}
    return plpec.NoiseModel(layers, model.preparation, model.readout)


@pytest.mark.parametrize("circuit", [trotter(), ghz_and_back()], ids=["trotter", "clifford"])
def test_a_stale_model_is_left_unchanged_and_its_bias_is_named(circuit):
    model = halved(plpec.learn(circuit, Chip(width=WIDTH), seed=2))
    result = run(Chip(width=WIDTH), circuit, noise=model, precision=0.005)
    (warning,) = twin_warnings(result)
    assert "Leave out noise=" in warning
    assert result.blind_spots is None and result.noise == model
    assert (truth(circuit) - result.values).min() > 3 * result.errors.max()


def test_twins_that_pass_say_what_they_would_have_caught(tmp_path):
    result = run(Chip(width=WIDTH))
    assert not result.warnings
    assert (result.errors < result.blind_spots).all() and (result.blind_spots < 0.3).all()
    assert f"caught a bias of {result.blind_spots.max():.2g}" in str(result)
    result.save(tmp_path / "result.json")
    assert (plpec.Result.load(tmp_path / "result.json").blind_spots == result.blind_spots).all()


def test_a_call_with_instances_is_not_monitored_unless_asked():
    plain, monitored = (
        str(plpec.plan(trotter(), OBSERVABLES, instances=100, **options))
        for options in ({}, {"monitor": True})
    )
    assert "twins" not in plain and "twins" in monitored


def test_learning_runs_throughout_the_main_run_within_the_forecast():
    chip, circuit = Chip(width=WIDTH), trotter()
    forecast = plpec.plan(circuit, OBSERVABLES, backend=chip, precision=0.005)
    result = run(chip, precision=0.005)
    assert chip.waits <= 4 and result.seconds == pytest.approx(chip.seconds)
    assert 0.5 < chip.seconds / forecast.seconds < 2

    rounds = itertools.groupby(chip.jobs, lambda job: job.round)
    ran = [[batch for job in jobs for batch in job.batches] for _, jobs in rounds]
    main = max(ran, key=lambda batches: sum(b.instances * b.shots for b in batches))
    shots = np.array([batch.instances * batch.shots for batch in main])
    is_learning = np.array([len(batch.circuit.unique_layers) == 1 for batch in main])
    thirds = (3 * (np.cumsum(shots) - shots / 2) / shots.sum()).astype(int)
    for kind in is_learning, ~is_learning:
        shares = np.bincount(thirds, shots * kind) / (shots * kind).sum()
        assert (abs(shares - 1 / 3) < 0.12).all()


def test_the_cap_covers_the_monitor():
    chip = Chip(faults(gate_error=0.012), width=WIDTH)  # worse than the forecast takes it to be
    cap = 1.1 * plpec.plan(trotter(), OBSERVABLES, backend=chip, precision=PRECISION).seconds
    result = run(chip, max_seconds=cap)
    assert chip.seconds <= cap
    assert_agrees(result, truth())


def test_a_stored_run_gives_the_same_corrected_values_offline(tmp_path):
    first = run(Chip(DRIFT, width=WIDTH), store=tmp_path, surrogate=0, precision=0.03)
    for saved in tmp_path.glob("result-*.json"):
        saved.unlink()
    again = run(None, store=tmp_path, surrogate=0, precision=0.03)
    assert again.values == pytest.approx(first.values)
    assert again.errors == pytest.approx(first.errors)
    assert again.blind_spots == pytest.approx(first.blind_spots)


def test_a_fault_on_one_qubit_is_not_diluted_by_the_other_observables():
    circuit = QuantumCircuit(6)
    circuit.ry(0.3, range(6))
    for _ in range(4):
        circuit.cx([0, 2, 4], [1, 3, 5])
        circuit.ry(0.05, range(6))
    (layer,) = plpec.as_circuit(circuit).unique_layers
    rates = {f"X{qubit}": 0.001 * (1 + qubit) for qubit in range(6)}
    device = plpec.as_backend(noise=plpec.NoiseModel({layer: rates | {"X5": 0.04}}))
    observables, stale = [f"Z{qubit}" for qubit in range(6)], plpec.NoiseModel({layer: rates})
    with pytest.warns(plpec.PlpecWarning, match="twins of Z5 came out .* too small"):
        plpec.mitigate(circuit, observables, device, noise=stale, precision=0.01, seed=0)


@pytest.mark.parametrize("seed", range(4))
def test_the_size_that_twins_give_covers_a_value_whose_paths_cancel(seed):
    circuit = QuantumCircuit(2)  # ⟨Z0⟩ = cos² − sin² = 0, and the noise damps only the second path
    circuit.ry(np.pi / 4, 0)
    for _ in range(4):
        circuit.cz(0, 1)
        circuit.barrier()
    circuit.ry(np.pi / 4, 0)
    true, stale = (
        plpec.NoiseModel({plpec.Layer([("cz", 0, 1)]): {"Z0": r}}) for r in (0.03, 0.005)
    )
    with warnings.catch_warnings(action="ignore"):
        device = plpec.as_backend(noise=true)
        result = plpec.mitigate(circuit, "Z0", device, noise=stale, precision=0.02, seed=seed)
    claimed = re.search(r"(?:bias of|off by about) (\d\.\d+)", str(result))
    assert float(claimed[1]) > (1 - np.exp(-8 * 0.025)) / 4  # half of the true bias
