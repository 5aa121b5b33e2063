"""Many sets of values for one circuit."""

import numpy as np
import pytest
from helpers import WaitCounting, assert_agrees, exact, planted_for
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import plpec
from plpec import PlpecError, sweep


def qaoa(width=3):
    beta, gamma, circuit = Parameter("beta"), Parameter("gamma"), QuantumCircuit(width)
    circuit.h(range(width))
    for qubit in range(width - 1):
        circuit.rzz(2 * gamma, qubit, qubit + 1)
    circuit.rx(2 * beta, range(width))
    return circuit


NOISE = planted_for(qaoa(), 4e-4, preparation=0.005, readout=0.02)


def queued():
    return WaitCounting(plpec.as_backend("local", noise=NOISE))


def test_a_landscape_takes_one_learning_run_and_four_waits():
    axis = np.linspace(0, np.pi / 2, 10)  # with Clifford angles at both ends
    points = np.array([(beta, gamma) for beta in axis for gamma in axis])
    queue = queued()
    results = sweep(qaoa(), "Z0 Z1", queue, parameters=points, precision=0.03, seed=0)
    assert queue.events.count("sf") <= 4
    assert len({id(result.noise) for result in results}) == 1
    for point, result in zip(points, results, strict=True):
        assert_agrees(result, exact(qaoa().assign_parameters(point), ["Z0 Z1"]), sigmas=4.5)


def test_a_stored_sweep_is_told_apart_by_its_values_and_replays(tmp_path):
    options = {"noise": NOISE, "instances": 20, "seed": 1, "store": tmp_path}
    first = sweep(qaoa(), "Z0 Z1", queued(), parameters=[[0.3, np.pi / 4], [0, 0.2]], **options)
    again = sweep(qaoa(), "Z0 Z1", None, parameters=[[0.3, np.pi / 4], [0, 0.2]], **options)
    assert [result.values for result in again] == [result.values for result in first]
    with pytest.raises(PlpecError, match="different run"):
        sweep(qaoa(), "Z0 Z1", None, parameters=[[0.3, np.pi / 4], [0, 0.3]], **options)


def test_one_model_serves_every_value():
    device = plpec.as_backend("local", noise=NOISE)
    noise = plpec.learn(qaoa(), device, instances=4, seed=2)
    for point in ([0.4, np.pi / 4], [0, 0]):
        result = plpec.mitigate(qaoa(), "Z0 Z1", device, noise=noise, parameters=point, seed=3)
        assert_agrees(result, exact(qaoa().assign_parameters(point), ["Z0 Z1"]))
        assert len(plpec.plan(qaoa(), "Z0", noise, parameters=point).circuit.layers) == 4
    with pytest.raises(PlpecError, match="one circuit"):
        sweep([qaoa()] * 2, "Z0", device, parameters=[[0, 0]])


def test_a_row_of_a_table_is_read_by_its_labels():
    import pandas

    row = pandas.DataFrame({"gamma": [0.3], "beta": [0.2]}).iloc[0]
    plans = [plpec.plan(qaoa(), "Z0", NOISE, parameters=each) for each in (row, [0.2, 0.3])]
    assert np.array_equal(plans[0].circuit.slots, plans[1].circuit.slots)
