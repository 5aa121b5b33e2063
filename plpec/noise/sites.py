"""The places where noise acts in a circuit.

Site 0 is preparation, before slot 0. Site t ≥ 1 lies between slot t − 1 and the layer after it.
The sites are those of the `unfolded` circuit, so a layer with rzz gates has a second one inside it.
Generators are numbered through all the sites.
"""

from collections.abc import Sequence

import numpy as np

from plpec.arrays import Integers
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer, rzz_in
from plpec.ir.pauli import Paulis, Z
from plpec.noise.generators import Generators
from plpec.noise.model import Noise


class Turns(Generators):
    """The site inside a layer's rzz gates: for each, the Z about which its rz turns.

    Nothing is inserted there, so the rates are 0. The deviations are those of the over-rotations,
    and what the surrogate gives for such a generator is ∂⟨O⟩/∂θ.
    """


def channels_of(circuit: Circuit, noise: Noise) -> list[Generators]:
    """The noise at each site, on the circuit's columns."""
    layers = {layer: _sites_of(layer, noise, circuit.qubits) for layer in circuit.unique_layers}
    preparation = (noise.preparation or Generators.summed()).restricted(circuit.qubits)
    return [preparation, *(site for layer in circuit.layers for site in layers[layer])]


def _sites_of(layer: Layer, noise: Noise, qubits: Sequence[int]) -> list[Generators]:
    before = noise.before(layer).restricted(qubits)
    if not rzz_in(layer):
        return [before]
    axes = Paulis.of(((gate.b, Z),) for gate in rzz_in(layer)).on(qubits)
    return [before, Turns(axes, np.zeros(len(axes)), noise.over_rotation(layer).deviations)]


def starts_of(channels: Sequence[Generators]) -> Integers:
    """Each site's first generator, and at the end their number."""
    return np.cumsum([0, *(len(channel.rates) for channel in channels)])
