"""A Pauli-Lindblad map as the engine holds it: L(ρ) = Σ_k λ_k (P_k ρ P_k − ρ)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.arrays import Floats, Integers, Rates
from plpec.errors import PlpecError, real
from plpec.ir.layer import Layer, action, axes_of, clifford_form, is_dynamic
from plpec.ir.pauli import Pauli, Paulis, parse

SATURATED = 20  # past this rate, a generator fires with probability 1/2 to within rounding
OVERFLOWING = 354  # past this total rate, γ is no float


@dataclass(frozen=True, eq=False)
class Generators:
    paulis: Paulis
    rates: Rates  # (terms,)
    deviations: Floats | None = None  # (replicas, terms): bootstrap replicas minus learned rates

    @classmethod
    def summed(cls, terms: Iterable[tuple[Pauli, float]] = ()) -> "Generators":
        """Collect Paulis with their rates. The rates of a repeated Pauli add up."""
        total: dict[Pauli, float] = defaultdict(float)
        for term, rate in terms:
            total[term] += rate
        if total.pop((), 0):
            raise PlpecError("The identity is no noise term, and has no rate. Leave it out.")
        return cls(Paulis.of(total), np.array(list(total.values()), float))

    @classmethod
    def parsed(cls, rates: object) -> "Generators":
        """Read a mapping such as {"X0 Z1": 0.001}."""
        if not isinstance(rates, Mapping):
            raise PlpecError(f"A channel takes rates such as {{'X0': 1e-3}}, not {rates!r:.80}.")
        return cls.summed((parse(key), _checked_rate(key, rate)) for key, rate in rates.items())

    def terms(self) -> Iterator[tuple[Pauli, float]]:
        return zip(self.paulis, self.rates.tolist(), strict=True)

    @property
    def replicas(self) -> Floats:
        """Return `deviations`, or one row of zeros if the rates were not learned."""
        return np.zeros((1, len(self.rates))) if self.deviations is None else self.deviations

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(np.unique(self.paulis.qubits[self.paulis.letters > 0]).tolist())

    @property
    def gamma(self) -> float:
        return overhead(self.rates.clip(0).sum())

    def scaled(self, factor: float) -> "Generators":
        deviations = None if self.deviations is None else factor * self.deviations
        return Generators(self.paulis, factor * self.rates, deviations)

    def restricted(self, qubits: Sequence[int]) -> "Generators":
        """Trace out all but the sorted `qubits`, and number those by their place in the list."""
        paulis = self.paulis.on(qubits)
        seen = np.flatnonzero(paulis.letters.any(1))
        deviations = None if self.deviations is None else self.deviations[:, seen]
        return Generators(paulis[seen], self.rates[seen], deviations)

    def moved(self, layer: Layer, forward: bool) -> "Generators":
        """The same noise on the other side of the layer."""
        if is_dynamic(layer):  # its letters say themselves on which side they act
            return self
        if not self.paulis.anticommuting(axes_of(layer)).nnz:
            layer = clifford_form(layer)  # `action` refuses noise that a rotation would split
        qubits = tuple(sorted({0, *self.qubits, *layer.qubits}))  # padding is on qubit 0
        gates = action(layer, qubits) if forward else action(layer, qubits).inverse
        images, _ = gates.on_paulis(self.paulis.on(qubits))
        return replace(self, paulis=Paulis(np.array(qubits)[images.qubits], images.letters))


def _checked_rate(key: str, rate: object) -> float:
    if isinstance(rate, bool):  # Python counts it as a number
        raise PlpecError(f"The rate of {key} must be a number such as 0.001, not {rate}.")
    return real(f"The rate of {key}", rate)


def overhead(total_rate: float) -> float:
    """γ = exp(2 Σ λ)."""
    return math.exp(2 * total_rate) if total_rate < OVERFLOWING else math.inf


def draw_events(
    cumulative: Floats, count: int, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Poisson events for `count` samples, given the cumulative sum of the intensities.

    Returns each event's sample and generator. A Poisson(λ) count is odd with probability
    (1 − e^(−2λ))/2, so this is exact, and costs per event rather than per generator.
    """
    total = cumulative[-1] if len(cumulative) else 0.0
    events = rng.poisson(total * count)
    # Ascending points make the search run through memory in order.
    points = np.sort(rng.random(events)) * total
    return rng.integers(max(count, 1), size=events), np.searchsorted(cumulative, points, "right")
