"""How many sets of values a call takes, and how columns combine."""

import itertools
import tracemalloc
import warnings

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from plpec import PlpecError, PlpecWarning, as_circuit, sweep
from plpec.extend import LIMITS, Campaign, Request
from plpec.workflows.parameters import parameter_sets

A = cirq.LineQubit(0)
S, T = sympy.symbols("s t")
ONE = cirq.Circuit(cirq.X(A) ** T)
VAST = np.broadcast_to(0.1, (10**8, 1))


@pytest.mark.parametrize(
    "given",
    [
        VAST,
        {"t": VAST[:, 0]},
        range(10**30),
        itertools.repeat([0.1]),
        cirq.Linspace("t", 0, 1, 10**8),
        [cirq.Linspace("t", 0, 1, 60_000)] * 2,
        cirq.Linspace("t", 0, 1, 10**10) * cirq.Linspace("s", 0, 1, 10**10),
    ],
    ids=lambda given: type(given).__name__,
)
def test_too_many_sets_are_refused_in_little_memory(given):
    circuit = as_circuit(ONE)
    tracemalloc.start()
    try:
        with pytest.raises(PlpecError, match="over 100,000 sets"):
            sweep(circuit, "Z0", "local", parameters=given)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_campaign_has_the_same_limit():
    with pytest.raises(PlpecError, match="over 100,000 sets"):
        Campaign("local").run([Request(ONE, "Z0", VAST, 0.1)])


def test_the_limit_is_lower_for_a_large_circuit():
    assert len(parameter_sets(as_circuit(ONE), VAST[: LIMITS.sets], True)) == LIMITS.sets
    wide = QuantumCircuit(1000)
    wide.rx(Parameter("t"), 0)
    with pytest.raises(PlpecError, match="this size is 50,000"):
        parameter_sets(as_circuit(wide), VAST[:50_001], True)


def test_columns_are_paired_with_a_warning_for_cirq_alone():
    columns, paired = {"s": [0, 1], "t": [2, 3]}, [[0, 2], [1, 3]]
    circuit = as_circuit(cirq.Circuit(cirq.X(A) ** S, cirq.Y(A) ** T))
    with pytest.warns(PlpecWarning, match="s, t are paired"):
        assert parameter_sets(circuit, columns, True).tolist() == paired
    other = QuantumCircuit(1)
    other.r(Parameter("s"), Parameter("t"), 0)
    with warnings.catch_warnings(action="error"):
        assert parameter_sets(as_circuit(other), columns, True).tolist() == paired
        assert parameter_sets(circuit, cirq.dict_to_zip_sweep(columns), True).tolist() == paired
        assert len(parameter_sets(circuit, {"s": [0, 1], "t": 2}, True)) == 2
