"""A noise model guessed from a calibration. It serves forecasts, and is never cancelled."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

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
    gate_errors: Mapping[tuple[int, int], float],
    qubit_errors: Mapping[int, float],
    readout_errors: Mapping[int, float],
) -> Noise:
    """Depolarising noise on each gate and on each qubit, and flips in the readout."""
    waiting = [
        (((qubit, letter),), SINGLE_ERROR * qubit_errors[qubit] / 3)
        for qubit in qubits
        for letter in (X, Y, Z)
    ]
    channels = {}
    for layer in layers:
        terms: list[tuple[Pauli, float]] = list(waiting)
        for a, b in (sorted(pair) for pair in pairs_in(layer)):
            terms += [(term, PAIR_ERROR * gate_errors[a, b] / 15) for term in _paulis_on(a, b)]
        channels[layer] = Generators.summed(terms)
    flips = [
        (((qubit, X),), -math.log(1 - 2 * min(readout_errors[qubit], WORST_FLIP)) / 2)
        for qubit in qubits
    ]
    return Noise(channels, readout=Generators.summed(flips))


def _paulis_on(a: int, b: int) -> list[Pauli]:
    _, *pairs = itertools.product(range(4), repeat=2)  # the first is the identity
    return [tuple((q, s) for q, s in zip((a, b), pair, strict=True) if s) for pair in pairs]
