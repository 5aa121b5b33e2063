"""A quick forecast of device time, by which to choose among layouts and routings."""

import math
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from plpec.execution import tariff
from plpec.execution.guess import PAIR_ERROR, SINGLE_ERROR, WORST_FLIP
from plpec.placing.swaps import Edge

PRECISION = 0.02  # fixed, so that plan, learn and mitigate choose alike
SECONDS_PER_LAYER = 2  # the least that learning a distinct layer takes
MITIGATION_SECONDS = 5e-4  # b = this × γ²
LEARNING_SECONDS = 1e-4  # a = this × (distinct layers)²


class Prices:
    """What each part of a circuit adds to log γ, which is twice the sum of the rates."""

    def __init__(self, calibration: tariff.Calibration) -> None:
        self._calibration = calibration

    def gate(self, edge: Edge) -> float:
        return 2 * PAIR_ERROR * self._calibration.gates.get(edge, tariff.TYPICAL_GATE_ERROR)

    def wait(self, qubit: int) -> float:
        return 2 * SINGLE_ERROR * self._calibration.qubits.get(qubit, tariff.TYPICAL_QUBIT_ERROR)

    def readout(self, qubit: int) -> float:
        flip = self._calibration.readout.get(qubit, tariff.TYPICAL_READOUT_ERROR)
        return -math.log(1 - 2 * min(flip, WORST_FLIP))

    def log_gamma(self, layers: Collection[frozenset[Edge]], qubits: Collection[int]) -> float:
        """Over all the qubits, since `learn` does not know which will be observed."""
        gates = sum(uses * sum(map(self.gate, layer)) for layer, uses in Counter(layers).items())
        return gates + len(layers) * sum(map(self.wait, qubits)) + sum(map(self.readout, qubits))


def log_seconds(distinct: int, log_gammas: Iterable[float]) -> float:
    """The logarithm of 2 × distinct + (√a + √b)²/ε², since γ may overflow."""
    distinct = max(distinct, 1)
    log_a = math.log(LEARNING_SECONDS * distinct**2)
    log_b = math.log(MITIGATION_SECONDS) + np.logaddexp.reduce(2 * np.array(list(log_gammas)))
    sampling = 2 * np.logaddexp(log_a / 2, log_b / 2) - 2 * math.log(PRECISION)
    return float(np.logaddexp(math.log(SECONDS_PER_LAYER * distinct), sampling))
