"""What plpec raises and warns with, and the checks of simple arguments."""

import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, KeysView
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

LONGEST_NAME = 60  # characters, which leaves room on a line for a value and its error


class PlpecError(Exception):
    """The base of every refusal. The message names the cause and the next step.

    Attributes:
        noise: The `NoiseModel` that `mitigate` had learned before it had to stop, or None.
    """

    noise: Any = None


class PlpecWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""


_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


def warn(message: str) -> None:
    """Give a `PlpecWarning`. Within `recording_warnings`, a message is given only once."""
    heard = _heard.get()
    if heard is not None:
        if message in heard:
            return
        heard.append(message)
    warnings.warn(message, PlpecWarning, stacklevel=3)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """The warnings given within, each once, so that a result can keep them."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def qubit_listing(qubits: Iterable[object]) -> str:
    """Such as "qubit 5" or "qubits 5, 6"."""
    distinct = list(dict.fromkeys(qubits))
    return f"{'qubit' if len(distinct) == 1 else 'qubits'} {listing(distinct)}"


def shortened(text: str, width: int = LONGEST_NAME) -> str:
    """The start and the end of a long name, since names often differ only at one of them.

    >>> shortened(" ".join(f"Z{qubit}" for qubit in range(127)), 30)
    'Z0 Z1 Z2 Z3 Z4 Z5 … Z125 Z126'
    """
    if len(text) <= width:
        return text
    gap = " … "
    end_width = width // 3
    start_width = width - end_width - len(gap)
    # Cut at spaces where there are any, so that Z126 is never shown as Z12.
    start = text[: start_width + 1].rpartition(" ")[0] or text[:start_width]
    end = text[-end_width - 1 :].partition(" ")[2] or text[-end_width:]
    return start + gap + end


def whole(name: str, value: object, least: int = 0) -> int:
    """`value` as an int, or a refusal that names the argument."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise PlpecError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def real(name: str, value: object, least: float = -math.inf) -> float:
    """`value` as a finite float, or a refusal that names the argument."""
    if not isinstance(value, numbers.Real) or not math.isfinite(value) or float(value) < least:
        bound = f" of at least {least:g}" if least > -math.inf else ""
        raise PlpecError(f"{name} must be a finite real number{bound}, not {value!r}.")
    return float(value)


def listed(name: str, items: object) -> list[object]:
    """One item or several. Circuits and operators iterate too, so only plain collections count."""
    if isinstance(items, list | tuple | set | range | Iterator | KeysView | np.ndarray):
        result: list[object] = list(items)
    else:
        result = [items]
    if not result:
        raise PlpecError(f"{name} is empty. Give at least one.")
    return result
