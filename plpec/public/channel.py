"""Sparse Pauli-Lindblad maps."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, real, whole
from plpec.ir.pauli import Array, Pauli, Paulis, parse, spell

SATURATED = 20  # past this rate, a generator fires with probability 1/2 to within rounding
Seed = int | np.random.Generator | None


def generator(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole("seed", seed))


def draw_events(cumulative: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Poisson events for `count` samples, given the cumulative sum of the intensities.

    Returns each event's sample and generator. A Poisson(λ) count is odd with probability
    (1 − e^(−2λ))/2, so this is exact, and costs per event rather than per generator.
    """
    total = cumulative[-1] if len(cumulative) else 0.0
    events = rng.poisson(total * count)
    # Ascending points make the search run through memory in order.
    points = np.sort(rng.random(events)) * total
    return rng.integers(max(count, 1), size=events), np.searchsorted(cumulative, points, "right")


class ByPauli(Mapping[str, float]):
    """Numbers keyed by Pauli; any spelling of a key finds it."""

    def __init__(self, paulis: Paulis, values: Array) -> None:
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

    _paulis: Paulis
    _rates: Array
    _deviations: Array | None  # (replicas, terms): bootstrap replicas minus the learned rates

    def __init__(self, rates: Mapping[str, float]) -> None:
        if not isinstance(rates, Mapping):
            raise PlpecError(f"A channel takes rates such as {{'X0': 1e-3}}, not {rates!r:.80}.")
        checked = ((parse(key), _rate(key, rate)) for key, rate in rates.items())
        self._paulis, self._rates = _summed(checked)
        self._deviations = None

    @classmethod
    def _of(cls, paulis: Paulis, rates: Array, deviations: Array | None = None) -> "Channel":
        channel = object.__new__(cls)
        channel._paulis, channel._rates, channel._deviations = paulis, rates, deviations
        return channel

    @classmethod
    def _from_terms(cls, terms: Iterable[tuple[Pauli, float]]) -> "Channel":
        return cls._of(*_summed(terms))

    def _terms(self) -> Iterator[tuple[Pauli, float]]:
        return zip(self._paulis, self._rates.tolist(), strict=True)

    @functools.cached_property
    def rates(self) -> Mapping[str, float]:
        """λ_k by Pauli."""
        return ByPauli(self._paulis, self._rates)

    @functools.cached_property
    def errors(self) -> Mapping[str, float]:
        """The bootstrap standard error of each learned rate; 0 for rates that were given."""
        return ByPauli(self._paulis, spread(self._replicas))

    @property
    def _replicas(self) -> Array:
        return np.zeros((1, len(self._rates))) if self._deviations is None else self._deviations

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that some term acts on."""
        return tuple(np.unique(self._paulis.qubits[self._paulis.letters > 0]).tolist())

    @property
    def gamma(self) -> float:
        """The cost of cancelling the map: γ = exp(2 Σ λ_k), over the positive rates."""
        return overhead(self._rates.clip(0).sum())

    def fidelity(self, pauli: str) -> float:
        """f = exp(−2 Σ λ_k), over the P_k that anticommute with `pauli`."""
        return overhead(-float(self._row(pauli) @ self._rates))

    def fidelity_error(self, pauli: str) -> float:
        """The bootstrap standard error of `fidelity(pauli)`."""
        return 2 * self.fidelity(pauli) * float(spread(self._replicas @ self._row(pauli)))

    def _row(self, pauli: str) -> Array:
        return np.asarray(Paulis.of([parse(pauli)]).anticommuting(self._paulis).toarray()[0])

    def inverse(self) -> "Channel":
        """Λ⁻¹, whose rates are −λ_k."""
        return self * -1

    def sample(self, count: int, seed: Seed = None) -> tuple[Array, Array]:
        """Draw Paulis P and signs s such that Λ(ρ) = Λ⁻¹.gamma × E[s P ρ P].

        The Paulis are a (count, highest qubit + 1) array of 0, 1, 2, 3 for I, X, Y, Z. The signs
        are ±1, and all +1 unless a rate is negative.

        >>> paulis, signs = Channel({"X0": 0.1, "Z1": 0.2}).inverse().sample(1000, seed=1)
        >>> paulis.shape, sorted(set(signs.tolist()))
        ((1000, 2), [-1, 1])
        """
        count = whole("count", count)
        rows, terms = draw_events(
            abs(self._rates).clip(max=SATURATED).cumsum(), count, generator(seed)
        )
        paulis = np.zeros((count, self._paulis.qubits.max(initial=0) + 1), np.uint8)
        self._paulis[terms].multiply_into(paulis, rows)
        signs = np.ones(count, int)
        np.multiply.at(signs, rows[self._rates[terms] < 0], -1)
        return paulis, signs

    def __mul__(self, factor: float) -> "Channel":
        factor = real("A channel's scale", factor)
        deviations = None if self._deviations is None else factor * self._deviations
        return Channel._of(self._paulis, factor * self._rates, deviations)

    __rmul__ = __mul__

    def __matmul__(self, other: "Channel") -> "Channel":
        if not isinstance(other, Channel):
            return NotImplemented
        return Channel._from_terms([*self._terms(), *other._terms()])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and dict(self._terms()) == dict(other._terms())

    def _table(self) -> Table:
        ranked = sorted(self.rates.items(), key=lambda item: -abs(item[1]))
        rows = [(key, rate, self.errors[key] or "") for key, rate in ranked]
        return (
            f"Channel: {len(rows)} terms, γ = {self.gamma:.6g}",
            ("Pauli", "rate", "error"),
            rows,
            (),
        )


def _rate(key: str, rate: object) -> float:
    if isinstance(rate, bool):  # Python counts it as a number
        raise PlpecError(f"The rate of {key} must be a number such as 0.001, not {rate}.")
    return real(f"The rate of {key}", rate)


def _summed(terms: Iterable[tuple[Pauli, float]]) -> tuple[Paulis, Array]:
    total: dict[Pauli, float] = defaultdict(float)
    for term, rate in terms:
        total[term] += rate
    if total.pop((), 0):
        raise PlpecError("The identity is no noise term, and has no rate. Leave it out.")
    return Paulis.of(total), np.array(list(total.values()), float)


def overhead(total_rate: float) -> float:
    return math.exp(2 * total_rate) if total_rate < 354 else math.inf


def spread(deviations: Array) -> Array:
    """The standard error from (replicas, ...) deviations. It includes the fit's own bias."""
    return np.asarray(np.sqrt(np.mean(np.square(deviations, dtype=float), axis=0)))
