"""A noise model guessed from a calibration. It serves forecasts, and is never cancelled."""

import itertools
import math
from collections.abc import Iterable, Sequence

from plpec.execution import tariff
from plpec.ir.gates import MEASURE, RESET
from plpec.ir.layer import Layer, gates_in, is_dynamic, pairs_in
from plpec.ir.pauli import Pauli, X, Y, Z
from plpec.noise.generators import Generators
from plpec.noise.model import Noise

# The chance of any Pauli error is (d + 1)/d times the average infidelity, in dimension d.
PAIR_ERROR, SINGLE_ERROR = 5 / 4, 3 / 2
WORST_FLIP = 0.45  # a chance of 1/2 has no finite rate
MEASUREMENT_SHARES = {X: 0.2, Y: 0.2, Z: 0.8}  # flips before, after, and of the record alone
WAITING_SHARES = {X: 0.2, Y: 0.2, Z: 0.6}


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
        if is_dynamic(layer):
            terms = _of_dynamic_layer(layer, qubits, calibration)
        for a, b in (sorted(pair) for pair in pairs_in(layer)):
            error = calibration.gates.get((a, b), tariff.TYPICAL_GATE_ERROR)
            terms += [(term, PAIR_ERROR * error / 15) for term in _paulis_on(a, b)]
        channels[layer] = Generators.summed(terms)
    flips = [(((qubit, X),), _flip_rate(qubit, calibration)) for qubit in qubits]
    return Noise(channels, readout=Generators.summed(flips))


def _of_dynamic_layer(
    layer: Layer, qubits: Sequence[int], calibration: tariff.Calibration
) -> list[tuple[Pauli, float]]:
    """A reset errs as a readout does, and so does a measurement, mostly in its record."""
    shares = {qubit: MEASUREMENT_SHARES for _, qubit in gates_in(layer, MEASURE)}
    shares |= {qubit: {X: 1} for _, qubit in gates_in(layer, RESET)}
    terms: list[tuple[Pauli, float]] = []
    for qubit in qubits:
        if qubit in shares:
            rate = _flip_rate(qubit, calibration)
        else:
            rate = SINGLE_ERROR * calibration.waiting.get(qubit, tariff.TYPICAL_WAITING_ERROR)
        its_shares = shares.get(qubit, WAITING_SHARES).items()
        terms += [(((qubit, letter),), share * rate) for letter, share in its_shares]
    return terms


def _flip_rate(qubit: int, calibration: tariff.Calibration) -> float:
    chance = calibration.readout.get(qubit, tariff.TYPICAL_READOUT_ERROR)
    return -math.log(1 - 2 * min(chance, WORST_FLIP)) / 2


def _paulis_on(a: int, b: int) -> list[Pauli]:
    _, *pairs = itertools.product(range(4), repeat=2)  # the first is the identity
    return [tuple((q, s) for q, s in zip((a, b), pair, strict=True) if s) for pair in pairs]
