"""One observable of a result, and how it is found by name."""

import functools
import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

from plpec.errors import PlpecError, PlpecWarning, listing, shortened
from plpec.files.hamiltonians import from_text

_NAMES_REMEMBERED = 4096  # since the results of a sweep all have the same


@dataclass(frozen=True)
class Entry:
    """What a `Result` has for one observable. Each is named as its array is, in the singular."""

    observable: str
    value: float
    error: float
    unmitigated: float
    gamma: float
    sampling_error: float
    readout_error: float
    model_error: float
    extrapolation_error: float
    bias_bound: float
    blind_spot: float | None


class MissingObservable(PlpecError, KeyError, IndexError):
    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would put it in quotes


class _Sum(NamedTuple):
    terms: Hashable  # equal for every spelling
    is_numbered: bool  # as "Z0 Z1" is, and "ZZ" is not


def position_of(key: object, names: Sequence[str]) -> int:
    """The place of the one observable that `key` names, spells or counts to."""
    if isinstance(key, Integral) and not isinstance(key, bool):
        if not -len(names) <= int(key) < len(names):
            raise MissingObservable(
                f"The result has no observable {key}. Give a position from 0 to {len(names) - 1}."
            )
        return int(key) % len(names)
    if not isinstance(key, str):
        raise MissingObservable(
            f"A result is indexed by an observable's name or position, not by {key!r:.80}. "
            "For several values, index result.values."
        )
    found = [k for k, name in enumerate(names) if name == key] or _other_spellings(key, names)
    if not found:
        raise MissingObservable(
            f"The result has no observable {shortened(key)!r}. Give one of "
            f"{listing(repr(shortened(name)) for name in names)}, or a position."
        )
    if len(found) > 1:
        raise MissingObservable(
            f"The result has {shortened(key)!r} at the positions {listing(found)}. Give just one."
        )
    return found[0]


def _other_spellings(key: str, names: Sequence[str]) -> list[int]:
    """plpec numbers the letters of a sum, so a name such as "ZZ" is the user's, and is no sum."""
    wanted = _as_sum(key)
    if wanted is None:
        return []
    return [k for k, name in enumerate(names) if _as_sum(name) == _Sum(wanted.terms, True)]


@functools.lru_cache(_NAMES_REMEMBERED)
def _as_sum(text: str) -> _Sum | None:
    """None for text that is no sum, or that could be read in two ways."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", PlpecWarning)
        try:
            operator = from_text(text)
        except (PlpecError, PlpecWarning):
            return None
    total: dict[Hashable, complex] = defaultdict(complex)
    for term in operator.terms:
        total[frozenset(term.factors)] += term.coefficient
    # A result's names have 12 digits.
    terms = frozenset((factors, complex(f"{c:.12g}")) for factors, c in total.items() if c)
    return _Sum(terms, is_numbered=operator.width is None)
