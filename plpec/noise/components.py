"""The errors of a chip's components: each gate, idle qubit, measurement, reset and readout.

A component's rate Λ is the sum over all terms that touch its qubits in its layer, crosstalk
included. The gauge moves rate only among the terms within one gate, between the flips before and
after a measurement, and from readout to preparation and reset. So it changes no such sum.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Floats
from plpec.ir.gates import MEASURE, RESET, kind_of
from plpec.ir.layer import Layer, gates_in, pair_gates
from plpec.noise.generators import Generators
from plpec.noise.model import Noise
from plpec.statistics import spread

Support = tuple[int, ...]

GATE, IDLE, MEASUREMENT = "gate", "idle", "measurement"
RESET_AND_READOUT, PREPARATION_AND_READOUT = "reset and readout", "preparation and readout"

# An error is ceiling × (1 − exp(−decay × Λ)). A term anticommutes with 8 of a pair's 15 Paulis, and
# 2 of a qubit's 3, so the exponential is the geometric mean of their fidelities.
CEILING_AND_DECAY = {GATE: (3 / 4, 16 / 15), IDLE: (1 / 2, 4 / 3)}
OF_A_FLIP = 1 / 2, 2


@dataclass(frozen=True, eq=False)
class Rate:
    """A sum of rates, with its bootstrap replicas minus that sum."""

    fitted: float
    deviations: Floats  # (replicas,); one zero for rates that were given

    @classmethod
    def total(cls, rates: Iterable["Rate"]) -> "Rate":
        rates = list(rates)
        deviations = sum((rate.deviations for rate in rates), np.zeros(1))
        return cls(sum(rate.fitted for rate in rates), deviations)

    @property
    def value(self) -> float:
        """The sum without the positivity bias, which is the mean of the deviations."""
        return self.fitted - float(self.deviations.mean())

    def error(self, has_shift: bool) -> float:
        """Unless the bias is known from an unconstrained fit, it also counts as an error."""
        return float(self.deviations.std() if has_shift else spread(self.deviations))


@dataclass(frozen=True, eq=False)
class Component:
    kind: str
    name: str
    qubits: Support  # ascending
    layer: Layer | None
    rates: Mapping[Support, Rate]  # of the terms that touch it, by all the qubits that they act on
    has_shift: bool

    def rate(self, without: Iterable[Support] = ()) -> tuple[float, float]:
        """Λ and its standard error, less the terms on some supports."""
        left_out = set(without)
        total = Rate.total(rate for key, rate in self.rates.items() if key not in left_out)
        return total.value, total.error(self.has_shift)

    def infidelity(self) -> tuple[float, float]:
        """The average infidelity, or the chance of a flip, and its standard error."""
        ceiling, decay = CEILING_AND_DECAY.get(self.kind, OF_A_FLIP)
        rate, error = self.rate()
        fidelity = float(np.exp(-decay * rate))
        return ceiling * (1 - fidelity), ceiling * decay * fidelity * error


def qubits_of(noise: Noise) -> list[int]:
    """All that the model covers."""
    groups = [layer.qubits for layer in noise.layers]
    groups += [channel.qubits for channel in noise.parts().values()]
    return sorted(set(noise.provenance.qubits).union(*groups))


def layer_rate(noise: Noise, layer: Layer) -> tuple[float, float]:
    """The sum of all the layer's rates, and its standard error."""
    channel = noise.before(layer)
    total = Rate(float(channel.rates.sum()), channel.replicas.sum(1, dtype=float))
    return total.value, total.error(noise.provenance.has_shift)


def components_of(noise: Noise) -> list[Component]:
    qubits, has_shift = qubits_of(noise), noise.provenance.has_shift
    preparation, readout = _by_qubit(noise.preparation), _by_qubit(noise.readout)
    found = []
    for layer, channel in noise.layers.items():
        terms = _by_qubit(channel)
        for kind, name, support in _places(layer, qubits):
            rates = {key: rate for qubit in support for key, rate in terms[qubit].items()}
            if kind == RESET_AND_READOUT:
                rates = _added(rates, readout[support[0]])
            found.append(Component(kind, name, support, layer, rates, has_shift))
    if noise.preparation is not None or noise.readout is not None:
        for qubit in qubits:
            kind, rates = PREPARATION_AND_READOUT, _added(preparation[qubit], readout[qubit])
            found.append(Component(kind, f"{kind} {qubit}", (qubit,), None, rates, has_shift))
    return found


def _places(layer: Layer, qubits: Iterable[int]) -> Iterator[tuple[str, str, Support]]:
    """The kind, name and qubits of each of the layer's components."""
    busy: set[int] = set()
    for gate in pair_gates(layer):
        busy.update(gate[1:3])
        yield GATE, kind_of(gate).spelled(gate), tuple(sorted(gate[1:3]))
    kinds = {qubit: MEASUREMENT for _, qubit in gates_in(layer, MEASURE)}
    kinds |= {qubit: RESET_AND_READOUT for _, qubit in gates_in(layer, RESET)}
    for qubit in qubits:
        if qubit not in busy:
            kind = kinds.get(qubit, IDLE)
            yield kind, f"{kind} {qubit}", (qubit,)


def _by_qubit(channel: Generators | None) -> Mapping[int, dict[Support, Rate]]:
    """For each qubit, the summed rates on each support that includes it."""
    found: dict[int, dict[Support, Rate]] = defaultdict(dict)
    if channel is None:
        return found
    terms_on: dict[Support, list[int]] = defaultdict(list)
    for k, term in enumerate(channel.paulis):
        terms_on[tuple(sorted(qubit for qubit, _ in term))].append(k)
    replicas = channel.replicas
    for support, terms in terms_on.items():
        rate = Rate(float(channel.rates[terms].sum()), replicas[:, terms].sum(1, dtype=float))
        for qubit in support:
            found[qubit][support] = rate
    return found


def _added(*parts: Mapping[Support, Rate]) -> dict[Support, Rate]:
    supports = dict.fromkeys(support for part in parts for support in part)
    return {key: Rate.total(part[key] for part in parts if key in part) for key in supports}
