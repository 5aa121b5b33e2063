"""The places where errors act in a circuit.

The sites are those of the `unfolded` circuit. Site 0 is preparation, before slot 0, and site t ≥ 1
lies between slot t − 1 and the layer after it. Pauli noise acts before each of the device's layers.
A layer whose gates have a `GateKind.inner_site` has a second site, for the errors of their angles.
The further steps of a `deferred` dynamic layer have sites with no generator.

Generators are numbered through all the sites in order, the inner ones included. Run folders store
these numbers, so they must not change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.arrays import Floats, Integers, Rates
from plpec.ir.circuit import Circuit, bits_per_shot
from plpec.ir.dynamic import deferred
from plpec.ir.gates import MEASURE, RESET
from plpec.ir.layer import Layer, gates_in, is_dynamic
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
        layer: The layer that it belongs to; None for preparation.
    """

    paulis: Paulis
    noise: Generators | None
    deviations: Floats | None
    layer: Layer | None = None

    @classmethod
    def of(cls, noise: Generators, layer: Layer | None = None) -> "Site":
        """Return a site of Pauli noise."""
        return cls(noise.paulis, noise, noise.deviations, layer)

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
    layers = {layer: _of_layer(layer, noise, circuit) for layer in circuit.unique_layers}
    sites = [Site.of((noise.preparation or Generators.summed()).restricted(circuit.qubits))]
    for layer, steps in zip(circuit.layers, np.diff(deferred(circuit).times), strict=True):
        before, *inside = layers[layer]
        sites += [before, *inside * (steps - 1 if is_dynamic(layer) else 1)]
    return sites


def _of_layer(layer: Layer, noise: Noise, circuit: Circuit) -> list[Site]:
    qubits, axes = circuit.qubits, inner_sites(layer)
    generators = noise.before(layer).restricted(qubits)
    if is_dynamic(layer):
        generators = with_ancillas(generators, layer, qubits, bits_per_shot(circuit))
    elif not len(axes):
        return [Site.of(generators, layer)]
    assert (axes.letters == Z).all(), "the surrogate differentiates rotations about Z only"
    deviations = noise.over_rotation(layer).deviations
    return [Site.of(generators, layer), Site(axes.on(qubits), None, deviations, layer)]


def with_ancillas(noise: Generators, layer: Layer, qubits: Sequence[int], first: int) -> Generators:
    """Return a dynamic layer's noise, which is on the columns of `qubits`, as true Paulis.

    Column `first + k` is the ancilla of column k. A Pauli there has the same effect as that Pauli
    on column k, both before and after the layer.
    """
    on_qubit = np.tile(np.arange(4, dtype=np.uint8), (len(qubits), 1))
    on_ancilla = np.zeros_like(on_qubit)
    for kind in MEASURE, RESET:
        columns = np.searchsorted(qubits, [qubit for _, qubit in gates_in(layer, kind)])
        on_qubit[columns], on_ancilla[columns] = kind.on_qubit, kind.on_ancilla
    places = noise.paulis.qubits, noise.paulis.letters
    paulis = Paulis(
        np.hstack([noise.paulis.qubits, first + noise.paulis.qubits]),
        np.hstack([on_qubit[places], on_ancilla[places]]),
    )
    return replace(noise, paulis=paulis.tidied())


def starts_of(sites: Sequence[Site | Generators]) -> Integers:
    """Return the number of each site's first generator, and then the number of all generators."""
    return np.cumsum([0, *(len(site.paulis) for site in sites)])
