"""Whole calls on dynamic circuits."""

import numpy as np
import pytest
from dynamic_circuits import ghz, reuse, teleportation
from dynamic_reference import (
    built,
    noisy_state,
    planted_on,
    random_program,
    reference_values,
    terms_for,
)
from helpers import assert_agrees, chain

import plpec
from plpec import Layer, NoiseModel
from plpec.extend import Builder, Device


def noisy(program, width=3, **sizes):
    circuit = built(program, width)
    noise = planted_on(circuit, **sizes)
    return circuit, noise, plpec.as_backend(noise=noise, edges=chain(width))


@pytest.mark.parametrize("estimator", ["best", "plain", "expanded"])
@pytest.mark.parametrize("seed", range(3))
def test_a_given_model_is_cancelled(seed, estimator):
    program = random_program(seed, length=10)
    circuit, noise, device = noisy(program, size=0.01, record=0.04)
    terms = terms_for(program)
    ideal = reference_values(program, terms)
    largest = np.argsort(-abs(ideal))[:8]
    terms = [terms[k] for k in largest]
    options = {"instances": 3000, "shots": 4, "estimator": estimator, "seed": seed}
    assert_agrees(plpec.mitigate(circuit, terms, device, noise=noise, **options), ideal[largest])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("case", "width"), [(teleportation, 3), (reuse, 2)])
def test_one_call_learns_monitors_and_cancels(case, width):
    program, observables, ideal = case()
    circuit, _, device = noisy(program, width, size=0.01, record=0.03)
    result = plpec.mitigate(circuit, observables, device, precision=0.008, seed=0)
    assert_agrees(result, ideal)
    assert result.blind_spots is not None
    assert abs(result.unmitigated - ideal).max() > 10 * result.errors.max()


def test_light_cones_leave_out_what_cannot_matter():
    circuit = built([("h", 0), ("cx", 0, 1), ("measure", 0, 0), ("if", "X", 1, [0], 1)], 2)
    rates = {"X0": 0.01, "Y0": 0.02, "Z0": 0.04, "X1": 0.08, "Z1": 0.16}
    noise = NoiseModel({circuit.layers[0]: {}, circuit.layers[1]: rates})
    gammas = plpec.plan(circuit, ["Z1", "C0 Z0"], noise).gammas
    assert np.log(gammas) / 2 == pytest.approx([0.01 + 0.04 + 0.08, 0.02 + 0.04])


def test_a_gain_scales_the_measurements_noise():
    program, observables, _ = teleportation()
    circuit, noise, device = noisy(program, record=0.04)
    options = {"gain": (1, 2, 3), "instances": 2000, "shots": 8, "seed": 0}
    result = plpec.mitigate(circuit, observables, device, noise=noise, **options)
    state = noisy_state(circuit, NoiseModel({layer: 3 * c for layer, c in noise.items()}))
    expected = list(map(state.value, observables))
    assert (abs(result.gain_values[2] - expected) < 4 * result.gain_errors[2]).all()


def test_a_ghz_state_by_feed_forward():
    text, stabilisers = ghz(7)
    noise = planted_on(plpec.as_circuit(text), size=0.002, record=0.01)
    device = plpec.as_backend(noise=noise, edges=chain(7))
    assert_agrees(plpec.mitigate(text, stabilisers, device, precision=0.03, seed=0), 1)


class Line(Device):
    """It numbers its qubits from the other end, so that the records change their order."""

    edges = tuple(chain(4))

    def offers_dynamic(self):
        return True

    def layout(self, circuits, hint):
        return {0: 3, 1: 0, 2: 1}

    def run(self, batch):
        return plpec.as_backend(readout_errors={0: (0.02, 0.06), 3: (0.05, 0.01)}).run(batch)


class OwnRouter(Line):
    def route(self, circuit):
        assert not circuit.is_dynamic
        return super().route(circuit)


@pytest.mark.parametrize("device", [Line(), OwnRouter()])
def test_parameters_and_records_follow_layout_and_routing(device):
    builder = Builder(range(3), ["t"])
    builder.unitary(builder.rotation("Y", lambda values: values["t"]), 0)
    builder.clifford("x", 1)
    builder.measure(0, 0)
    builder.measure(1, 1)
    builder.feed_forward("X", 2, [0])
    builder.clifford("cx", 0, 1)
    builder.unitary(builder.rotation("X", lambda values: 2 * values["t"]), 2)
    options = {"parameters": [[0.4], [2.0]], "precision": 0.04, "seed": 0}
    results = plpec.sweep(builder.build(), ["C0", "C1", "Z1 C0", "Z2"], device, **options)
    for (t,), result in zip(options["parameters"], results, strict=True):
        assert_agrees(result, [np.cos(t), -1, -1, np.cos(t) * np.cos(2 * t)])


def test_a_run_folder_replays_and_gives_its_flips(tmp_path):
    program, observables, ideal = reuse()
    circuit, _, local = noisy(program, 2)

    class Queue(plpec.QueuedBackend, Device):
        max_executions = 5000  # so that batches are split between jobs
        jobs = ()

        def offers_dynamic(self):
            return True

        def submit(self, batches, tag):
            self.jobs += (list(map(local.run, batches)),)
            return str(len(self.jobs) - 1)

        def find(self, tag):
            return None

        def fetch(self, job):
            return self.jobs[int(job)]

    options = {"precision": 0.03, "seed": 0, "store": tmp_path}
    first = plpec.mitigate(circuit, observables, Queue(), **options)
    assert_agrees(first, ideal)
    again = plpec.mitigate(circuit, observables, None, **options)
    assert again.values == pytest.approx(first.values, abs=1e-6)
    assert plpec.Result.load(tmp_path).noise == first.noise
    for batch, _ in plpec.read_run(tmp_path):
        if batch.circuit.is_dynamic:
            assert batch.record_flips.shape == (batch.instances, batch.circuit.records)


def test_the_forecast_has_the_measurements_duration():
    class Slow(Line):
        def tariff(self, circuits):
            return plpec.extend.Tariff(per_shot=1e-5, per_dynamic_layer=1e-3)

    options = {"instances": 40, "shots": 10}
    text = "H 0 1 2\nM 0\nH 0\n"
    noise = NoiseModel({Layer([("measure", 3)]): {}})
    forecast = plpec.plan(text, "X2", noise, backend=Slow(), **options)
    result = plpec.mitigate(text, "X2", Slow(), noise=noise, seed=0, **options)
    assert forecast.seconds == pytest.approx(result.seconds)
    assert 0.4 < result.seconds < 0.45
