"""The sites of a circuit, and the numbers of their generators, which run folders store."""

import numpy as np
import pytest

import plpec
from plpec.ir.circuit import Circuit, identity_slots
from plpec.ir.pauli import X, Y, Z
from plpec.mitigation.insertions import Inserted
from plpec.noise.sites import sites_of, starts_of
from plpec.public.model import noise_of

MIXED = plpec.Layer([("cz", 2, 3), ("rzz", 5, 7, 0.3)])
CLIFFORD = plpec.Layer([("cz", 3, 5)])


@pytest.fixture(scope="module")
def sites():
    circuit = Circuit((2, 3, 5, 7), (MIXED, CLIFFORD, MIXED), identity_slots(4, 4))
    rates = {MIXED: {"X2": 0.01, "Y7": 0.02}, CLIFFORD: {"Z3": 0.03}}
    return sites_of(circuit, noise_of(plpec.NoiseModel(rates, preparation={"X5": 0.04})))


def test_a_rotation_has_a_second_site_without_noise(sites):
    assert [site.is_inside_gates for site in sites] == [False, False, True, False, False, True]
    mixed = [((0, X),), ((3, Y),), ((3, Z),)]
    expected = [((2, X),), *mixed, ((1, Z),), *mixed]
    assert [pauli for site in sites for pauli in site.paulis] == expected
    assert starts_of(sites).tolist() == [0, 1, 3, 4, 5, 7, 8]


def test_generators_inside_gates_keep_their_numbers_and_never_fire(sites):
    inserted = Inserted.of(sites, gain=3, expanded=False)
    assert inserted.rates == pytest.approx([-0.04, 0.02, 0.04, 0, 0.06, 0.02, 0.04, 0])
    noisy = np.array([not site.is_inside_gates for site in sites])
    assert inserted.slots[noisy].tolist() == [0, 0, 1, 2]
