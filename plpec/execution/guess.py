"""A noise model guessed from a calibration. It serves forecasts, and is never cancelled."""

import itertools
import math
from collections.abc import Iterable, Sequence

from plpec.execution import tariff
from plpec.ir.layer import Layer, pairs_in
from plpec.ir.pauli import Pauli, X, Y, Z
from plpec.noise.generators import Generators
from plpec.noise.model import Noise

# The chance of any Pauli error is (d + 1)/d times the average infidelity, in dimension d.
PAIR_ERROR, SINGLE_ERROR = 5 / 4, 3 / 2
WORST_FLIP = 0.45  # a chance of 1/2 has no finite rate


def guessed_noise(
    layers: Iterable[Layer],
    qubits: Sequence[int],
    calibration: tariff.Calibration,
) -> Noise:
    """Depolarising noise on each gate and on each qubit, and flips in the readout.

    Where the calibration is silent, errors are typical.
    """
    waiting = [
        (
            ((qubit, letter),),
            SINGLE_ERROR * calibration.qubits.get(qubit, tariff.TYPICAL_QUBIT_ERROR) / 3,
        )
        for qubit in qubits
        for letter in (X, Y, Z)
    ]
    channels = {}
    for layer in layers:
        terms: list[tuple[Pauli, float]] = list(waiting)
        for a, b in (sorted(pair) for pair in pairs_in(layer)):
            error = calibration.gates.get((a, b), tariff.TYPICAL_GATE_ERROR)
            terms += [(term, PAIR_ERROR * error / 15) for term in _paulis_on(a, b)]
        channels[layer] = Generators.summed(terms)
    flips = [(((qubit, X),), _flip_rate(qubit, calibration)) for qubit in qubits]
    return Noise(channels, readout=Generators.summed(flips))


def _flip_rate(qubit: int, calibration: tariff.Calibration) -> float:
    chance = calibration.readout.get(qubit, tariff.TYPICAL_READOUT_ERROR)
    return -math.log(1 - 2 * min(chance, WORST_FLIP)) / 2


def _paulis_on(a: int, b: int) -> list[Pauli]:
    _, *pairs = itertools.product(range(4), repeat=2)  # the first is the identity
    return [tuple((q, s) for q, s in zip((a, b), pair, strict=True) if s) for pair in pairs]
