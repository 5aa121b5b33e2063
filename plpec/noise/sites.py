"""The places where errors act in a circuit.

The sites are those of the `unfolded` circuit. Site 0 is preparation, before slot 0, and site t ≥ 1
lies between slot t − 1 and the layer after it. Pauli noise acts before each of the device's layers.
A layer whose gates have a `GateKind.inner_site` has a second site, for the errors of their angles.

Generators are numbered through all the sites in order, the inner ones included. Run folders store
these numbers, so they must not change.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats, Integers, Rates
from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.pauli import Paulis, Z
from plpec.ir.unfolding import inner_sites
from plpec.noise.generators import Generators
from plpec.noise.model import Noise


@dataclass(frozen=True, eq=False)
class Site:
    """A place where errors act. The repeats of a layer share their `Site` objects.

    Attributes:
        paulis: The generators of the errors, on the circuit's columns. Inside gates, these are the
            axes about which the gates over-rotate.
        noise: The Pauli noise, or None inside gates, where there is nothing to cancel.
        deviations: (replicas, generators), the bootstrap replicas minus the learned rates or
            angles. It is None if those were given.
    """

    paulis: Paulis
    noise: Generators | None
    deviations: Floats | None

    @classmethod
    def of(cls, noise: Generators) -> "Site":
        """Return a site of Pauli noise."""
        return cls(noise.paulis, noise, noise.deviations)

    @property
    def is_inside_gates(self) -> bool:
        return self.noise is None

    @property
    def rates(self) -> Rates:
        """The rate of Pauli noise for each generator, which is zero inside gates."""
        return np.zeros(len(self.paulis)) if self.noise is None else self.noise.rates

    @property
    def replicas(self) -> Floats:
        """The `deviations`, or one row of zeros if there are none."""
        return np.zeros((1, len(self.paulis))) if self.deviations is None else self.deviations


def sites_of(circuit: Circuit, noise: Noise) -> list[Site]:
    """Return the circuit's sites in order, with the errors that a model puts at each."""
    layers = {layer: _of_layer(layer, noise, circuit.qubits) for layer in circuit.unique_layers}
    preparation = Site.of((noise.preparation or Generators.summed()).restricted(circuit.qubits))
    return [preparation, *(site for layer in circuit.layers for site in layers[layer])]


def _of_layer(layer: Layer, noise: Noise, qubits: Sequence[int]) -> list[Site]:
    before, axes = Site.of(noise.before(layer).restricted(qubits)), inner_sites(layer)
    if not len(axes):
        return [before]
    assert (axes.letters == Z).all(), "the surrogate differentiates rotations about Z only"
    return [before, Site(axes.on(qubits), None, noise.over_rotation(layer).deviations)]


def starts_of(sites: Sequence[Site | Generators]) -> Integers:
    """Return the number of each site's first generator, and then the number of all generators."""
    return np.cumsum([0, *(len(site.paulis) for site in sites)])
