import itertools
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import plpec
from plpec.compile.arrangements import arrangements, as_released
from plpec.extend import Calibration, Device, Origin
from plpec.ir.circuit import edges_of
from plpec.placing.candidates import periodic_routings
from plpec.placing.paths import long_cycle, long_path
from plpec.placing.placement import place
from plpec.placing.swaps import STYLES, Patch
from plpec.public.model import noise_of
from plpec.workflows.exact import exact_values

SAMPLES = Path(__file__).parents[1] / "samples"


class Line(Device):
    edges = tuple(itertools.pairwise(range(8)))

    def __init__(self, errors=()):
        self.errors = dict(errors)

    def calibration(self):
        return Calibration(gates=self.errors)

    def run(self, batch):
        return plpec.as_backend("local").run(batch)


def ring(steps, gates=("rzz",), size=5):
    circuit = QuantumCircuit(size)
    for step in range(steps):
        for qubit in range(size):
            circuit.ry(0.3 + 0.2 * qubit + 0.1 * step, qubit)
        for qubit, gate in itertools.product(range(size), gates):
            getattr(circuit, gate)(0.4 + 0.1 * qubit, qubit, (qubit + 1) % size)
    return circuit


def assert_same_values(placed, source):
    size, state = source.num_qubits, Statevector(source)
    terms = [(s, [q]) for q in range(size) for s in "XYZ"]
    terms += [("XZ", list(pair)) for pair in itertools.permutations(range(size), 2)]
    operators = [SparsePauliOp.from_sparse_list([(*term, 1)], size) for term in terms]
    texts = [
        " ".join(f"{s}{placed.outputs[q]}" for s, q in zip(*term, strict=True)) for term in terms
    ]
    assert np.allclose(
        exact_values(replace(placed, outputs=None, origin=Origin()), texts),
        [state.expectation_value(each).real for each in operators],
    )


@pytest.mark.parametrize(
    "source",
    [ring(3), ring(3, ("rxx", "rzz")), *(random_circuit(5, 6, 2, seed=s) for s in range(2))],
)
@pytest.mark.parametrize("places", [(2, 0, 4, 1, 3), (6, 0, 3, 1, 5)], ids=["joined", "apart"])
def test_every_style_keeps_the_state(source, places):
    routings = list(periodic_routings(plpec.as_circuit(source), dict(enumerate(places)), Line()))
    assert len(routings) == len(STYLES)
    for placed in routings:
        assert edges_of(placed.layers) <= set(Line.edges)
        assert_same_values(placed, source)


def test_a_sweep_shares_its_layers():
    circuits, _ = place([plpec.as_circuit(ring(n)) for n in (1, 2, 7)], (), Line(), None)
    assert len({frozenset(circuit.layers) for circuit in circuits}) == 1
    assert_same_values(circuits[-1], ring(7))


def test_a_model_serves_more_steps_after_the_calibration_has_changed():
    noise = plpec.learn(ring(2), Line({(0, 1): 0.2}), depths=(0, 2), instances=4, shots=4, seed=0)
    placed = plpec.plan(ring(9), "Z0", noise, backend=Line({(4, 5): 0.2})).circuit
    assert 0 not in placed.qubits
    assert_same_values(placed, ring(9))


def test_a_model_of_the_first_release_serves_its_routed_circuit():
    noise = plpec.NoiseModel.load(SAMPLES / "routed-model-v1.json")
    placed = plpec.plan(ring(2, size=3), "Z0", noise, backend="fake_manila").circuit
    assert set(placed.layers) == set(noise_of(noise).layers)
    assert_same_values(placed, ring(2, size=3))


def test_long_paths_and_cycles_are_found():
    edges = [(q, q + 1) for q in range(64) if q % 8 < 7] + [(q, q + 8) for q in range(56)]
    chip = Patch(range(64), edges)
    path = long_path(chip, 58, lambda a, b: 0, random.Random(0))
    cycle = long_cycle(chip, 50, random.Random(0))
    assert (len(set(path)), len(set(cycle))) == (58, 50)
    for walk in (path, [*cycle, cycle[0]]):
        assert {tuple(sorted(pair)) for pair in itertools.pairwise(walk)} <= set(edges)


def test_a_simulator_gets_the_layers_that_are_planted():
    source = QuantumCircuit(4)
    bonds = [(pauli, [q, q + 1], 1) for q in (0, 2, 1) for pauli in ("XX", "YY", "ZZ")]
    source.append(PauliEvolutionGate(SparsePauliOp.from_sparse_list(bonds, 4), 0.2), range(4))
    circuit = plpec.as_circuit(source)
    assert set(circuit.layers) != set(as_released(circuit).layers)
    for wanted in arrangements(circuit):
        noise = plpec.NoiseModel({layer: {"X0": 0.01} for layer in wanted.unique_layers})
        (placed,), _ = place([circuit], (), plpec.as_backend("local", noise=noise), None)
        assert set(placed.layers) <= set(wanted.layers)
