"""Sparse Pauli-Lindblad maps."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from plpec.arrays import Floats, Integers, Letters
from plpec.display.tables import Table, Tabular, counted
from plpec.errors import PlpecError, real, whole
from plpec.ir.pauli import Paulis, parse, spell
from plpec.noise.generators import SATURATED, Generators, draw_events, overhead
from plpec.statistics import Seed, random_stream, spread


class ByPauli(Mapping[str, float]):
    """Numbers keyed by Pauli; any spelling of a key finds it."""

    def __init__(self, paulis: Paulis, values: Floats) -> None:
        self._values = dict(zip(map(spell, paulis), values.tolist(), strict=True))

    def __getitem__(self, key: str) -> float:
        try:
            return float(self._values[key if key in self._values else spell(parse(key))])
        except PlpecError:
            raise KeyError(key) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class Channel(Tabular):
    """The map Λ = exp(L), where L(ρ) = Σ_k λ_k (P_k ρ P_k − ρ). Rates may be negative.

    `channel * s` scales the rates, and `a @ b` composes two maps, which adds their rates.

    >>> channel = Channel({"X0 X1": 1e-3, "Z0 Z1": 2e-3})
    >>> round(channel.gamma, 6), round(channel.fidelity("Z0"), 6)
    (1.006018, 0.998002)
    >>> (channel @ channel.inverse()).gamma
    1.0
    """

    def __init__(self, rates: Mapping[str, float]) -> None:
        self._generators = Generators.parsed(rates)

    @functools.cached_property
    def rates(self) -> Mapping[str, float]:
        """λ_k by Pauli."""
        return ByPauli(self._generators.paulis, self._generators.rates)

    @functools.cached_property
    def errors(self) -> Mapping[str, float]:
        """The bootstrap standard error of each learned rate; 0 for rates that were given.

        In a "joint" model it holds within the fit's gauge: the device's own rate may lie further
        off, with no effect on any mitigated value.
        """
        return ByPauli(self._generators.paulis, spread(self._generators.replicas))

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that some term acts on."""
        return self._generators.qubits

    @property
    def gamma(self) -> float:
        """The cost of cancelling the map: γ = exp(2 Σ λ_k), over the positive rates."""
        return self._generators.gamma

    def fidelity(self, pauli: str) -> float:
        """f = exp(−2 Σ λ_k), over the P_k that anticommute with `pauli`."""
        return overhead(-float(self._anticommuting(pauli) @ self._generators.rates))

    def fidelity_error(self, pauli: str) -> float:
        """The bootstrap standard error of `fidelity(pauli)`."""
        rate_sums = self._generators.replicas @ self._anticommuting(pauli)
        return 2 * self.fidelity(pauli) * float(spread(rate_sums))

    def _anticommuting(self, pauli: str) -> Floats:
        """⟨pauli, P_k⟩ for each term: 1 if they anticommute, and 0 if they commute."""
        matrix = Paulis.of([parse(pauli)]).anticommuting(self._generators.paulis)
        return np.asarray(matrix.toarray()[0])

    def inverse(self) -> "Channel":
        """Λ⁻¹, whose rates are −λ_k."""
        return self * -1

    def sample(self, count: int, seed: Seed = None) -> tuple[Letters, Integers]:
        """Draw Paulis P and signs s such that Λ(ρ) = Λ⁻¹.gamma × E[s P ρ P].

        The Paulis are a (count, highest qubit + 1) array of 0, 1, 2, 3 for I, X, Y, Z. The signs
        are ±1, and all +1 unless a rate is negative.

        >>> paulis, signs = Channel({"X0": 0.1, "Z1": 0.2}).inverse().sample(1000, seed=1)
        >>> paulis.shape, sorted(set(signs.tolist()))
        ((1000, 2), [-1, 1])
        """
        count = whole("count", count)
        generators = self._generators
        cumulative_rates = abs(generators.rates).clip(max=SATURATED).cumsum()
        # An event is the firing of one term in one sample.
        samples, terms = draw_events(cumulative_rates, count, random_stream(seed))
        width = generators.paulis.qubits.max(initial=0) + 1
        paulis = np.zeros((count, width), np.uint8)
        generators.paulis[terms].multiply_into(paulis, samples)
        signs = np.ones(count, int)
        np.multiply.at(signs, samples[generators.rates[terms] < 0], -1)
        return paulis, signs

    def __mul__(self, factor: float) -> "Channel":
        return channel_of(self._generators.scaled(real("A channel's scale", factor)))

    __rmul__ = __mul__

    def __matmul__(self, other: "Channel") -> "Channel":
        if not isinstance(other, Channel):
            return NotImplemented
        return channel_of(
            Generators.summed([*self._generators.terms(), *generators_of(other).terms()])
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Channel):
            return False
        return dict(self._generators.terms()) == dict(generators_of(other).terms())

    def _table(self) -> Table:
        ranked = sorted(self.rates.items(), key=lambda item: -abs(item[1]))
        rows = [
            (key, rate, f"{self.errors[key]:.2g}" if self.errors[key] else "")
            for key, rate in ranked
        ]
        title = f"Channel: {counted(len(rows), 'term', 'terms')}, γ = {self.gamma:.6g}"
        return Table(title, ("Pauli", "rate", "error"), rows)


def generators_of(channel: Channel) -> Generators:
    """Return the `Generators` that a channel wraps."""
    return channel._generators  # noqa: SLF001


def channel_of(generators: Generators) -> Channel:
    """Wrap `Generators` in a public channel."""
    channel = Channel({})
    channel._generators = generators  # noqa: SLF001
    return channel
