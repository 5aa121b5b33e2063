"""The surrogate in chunks, and how much work it is given."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from helpers import chain, estimator_of, exact, ising, kicked_ising, planted_for, two_local
from qiskit import QuantumCircuit

import plpec
from plpec import NoiseModel
from plpec.ir.pauli import Paulis, parse
from plpec.ir.unfolding import unfolded
from plpec.mitigation.options import FirstStep, checked_options
from plpec.noise.sites import sites_of
from plpec.paths import chunks, surrogate
from plpec.public.model import noise_of

STARVED = 5000  # work that follows little of RING
RING = kicked_ising(8, [*chain(8), (0, 7), (0, 4)], 0.6, 7)
EACH_Z = [f"Z{q}" for q in range(6)]


def brickwork(width, fractional):
    """With unequal angles, so that no column can stand in for another."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(width)
    for start in (0, 1, 0):
        for q in range(width):
            circuit.rx(rng.uniform(0.2, 1.2), q)
        for q in range(start, width - 1, 2):
            if fractional:
                circuit.rzz(rng.uniform(0.2, 1.2), q, q + 1)
            else:
                circuit.cx(q + 1, q)
    return plpec.as_circuit(circuit, fractional=fractional)


@pytest.mark.parametrize("fractional", [False, True])
def test_terms_in_their_own_cones_get_what_the_whole_circuit_gives(fractional):
    circuit = brickwork(40, fractional)
    noise = NoiseModel(
        {layer: dict.fromkeys(two_local(40), 1e-3) for layer in circuit.unique_layers}
    )
    sites = sites_of(circuit, noise_of(noise))
    terms = Paulis.of(map(parse, ["Z39", "Y20", "Z0 Z38", "Z7", "Z11 Z12", "Z0"]))
    arguments = unfolded(circuit), terms, sites, 4 * 10**6
    widths = [region.width for _, region in chunks.chunks_of(*arguments[:2], arguments[3])]
    assert len(widths) > 1
    assert max(widths) < 20
    apart = surrogate.respond(*arguments)
    with mock.patch.object(chunks, "WIDE", 40):
        together = surrogate.respond(*arguments)
    assert abs(together.values).min() > 0.001
    assert apart.values == pytest.approx(together.values, abs=1e-6)
    assert apart.changes.toarray() == pytest.approx(together.changes.toarray(), abs=1e-5)


@pytest.fixture
def budgets(monkeypatch):
    """The work of each call of the surrogate."""
    asked, respond = [], surrogate.respond

    def counting(*arguments):
        asked.append(arguments[-1])
        return respond(*arguments)

    monkeypatch.setattr(surrogate, "respond", counting)
    monkeypatch.setattr("plpec.mitigation.surrogate_budget.WORK_PER_SECOND", STARVED)
    return asked


class Priced(plpec.Backend):
    def __init__(self, noise, seconds_per_shot):
        self.seconds_per_shot = self.seconds_per_instance = seconds_per_shot
        self._simulator = plpec.as_backend("local", noise=noise)

    def run(self, batch):
        return self._simulator.run(batch)


def run(circuit=RING, gamma=1.1, price=1.0, **options):
    noise = planted_for(circuit, gamma=gamma)
    options = {"surrogate": FirstStep(STARVED), "precision": 0.1, "shots": 16, "seed": 1} | options
    return plpec.mitigate(circuit, EACH_Z, Priced(noise, price), noise=noise, **options)


def test_a_dear_device_gets_more_work_and_a_better_guess(budgets):
    misses = {}
    for price in (1e-6, 1):
        noise = planted_for(RING, gamma=1.1)
        options = checked_options(precision=0.02, surrogate=FirstStep(STARVED))
        with mock.patch("plpec.workflows.plan.checked_options", return_value=options):
            plan = plpec.plan(RING, EACH_Z, noise, backend=Priced(noise, price))
        guess = estimator_of(plan).response.values
        misses[price] = np.linalg.norm(guess - exact(RING, EACH_Z))
    assert budgets == [STARVED, STARVED, 4 * STARVED, 16 * STARVED]
    assert misses[1] < misses[1e-6] / 3


@pytest.mark.parametrize(
    "case",
    [
        {"price": 1e-6},
        {"precision": None, "instances": 40},
        {"gamma": 1.0001},
        {"surrogate": STARVED},
        {"estimator": "plain", "precision": 0.5},
        {"circuit": kicked_ising(6, chain(6), np.pi / 2, 5), "surrogate": FirstStep(1)},
        {"circuit": ising(6, 1, 0.3)},
    ],
    ids=["cheap", "fixed bill", "no noise", "fixed", "no variates", "Clifford", "converged"],
)
def test_no_further_step_is_taken_where_it_saves_nothing(budgets, case):
    run(**case)
    assert len(budgets) == 1


def test_a_step_that_gained_nothing_is_the_last(budgets):
    run(surrogate=FirstStep(1))  # too little to follow one path, even four times over
    assert budgets == [1, 4]


def test_a_run_that_will_be_refused_gets_no_further_step(budgets):
    with pytest.raises(plpec.PlpecError, match="max_shots"):
        run(precision=1e-5)
    assert budgets == [STARVED]


def test_a_folder_replays_the_same_steps_without_its_backend(budgets, tmp_path):
    first = run(price=100, store=tmp_path)
    noise, steps = planted_for(RING, gamma=1.1), [STARVED, 4 * STARVED, 16 * STARVED]
    options = {"surrogate": FirstStep(STARVED), "precision": 0.1, "shots": 16, "seed": 1}
    again = plpec.mitigate(RING, EACH_Z, None, noise=noise, store=tmp_path, **options)
    assert budgets == steps + steps
    assert again.values == pytest.approx(first.values, abs=1e-12)


def test_only_the_default_grows():
    default, fixed = checked_options(), checked_options(surrogate=10**7)
    assert default == replace(fixed, surrogate_grows=True) != fixed


def test_the_forecast_allows_for_what_the_surrogate_dropped():
    noise, plans = planted_for(RING, gamma=1.2), []
    for work in (10**7, 0):
        options = checked_options(precision=0.01, shots=256, surrogate=work)
        with mock.patch("plpec.workflows.plan.checked_options", return_value=options):
            plans.append(plpec.plan(RING, EACH_Z, noise))
    assert plans[1].seconds > 2 * plans[0].seconds


def test_a_lost_surrogate_is_refined_for_bits_but_not_for_a_forecast(budgets, monkeypatch):
    monkeypatch.setattr("plpec.mitigation.surrogate_budget.LOST", 0)
    noise = planted_for(RING, gamma=1.1)
    options = checked_options(precision=0.02, surrogate=FirstStep(STARVED))
    with mock.patch("plpec.workflows.plan.checked_options", return_value=options):
        plpec.plan(RING, EACH_Z, noise, backend=Priced(noise, 1))
    assert set(budgets) == {STARVED}
    run(price=1)
    assert max(budgets) > STARVED
