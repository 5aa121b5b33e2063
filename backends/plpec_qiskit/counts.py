"""A provider's counts or memory as bits, however it spells them."""

import numbers
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from plpec import PlpecError
from plpec.extend import PackedBits

_PREFIXED = re.compile("0x[0-9a-f]+|0b[01]+", re.IGNORECASE)
_BINARY = re.compile("[01]+")


class Unreadable(PlpecError):
    """A result that is not one outcome for each shot. Its text says what the result holds."""


def shots_in(data: Mapping[str, Any], shots: int, bits: int) -> PackedBits:
    """One circuit's outcomes, (shots, bytes), grouped by outcome. `data` is `Result.data(k)`."""
    counts = _counts_in(data)
    if not all(map(_is_count, counts.values())):
        raise Unreadable("probabilities or quasi-probabilities in place of whole counts")
    repeats = [int(count) for count in counts.values()]
    if sum(repeats) != shots:
        raise Unreadable(f"{sum(repeats)} shots of a circuit, where {shots} were asked for")
    size = -(-bits // 8)
    packed = b"".join(_number(outcome, bits).to_bytes(size, "little") for outcome in counts)
    return np.frombuffer(packed, np.uint8).reshape(-1, size).repeat(repeats, axis=0)


def _counts_in(data: Mapping[str, Any]) -> Mapping[object, Any]:
    counts, memory = data.get("counts"), data.get("memory")
    if isinstance(counts, Mapping) and counts:
        return counts
    if memory is None or not len(memory):
        others = sorted(set(data) - {"counts", "memory"})
        raise Unreadable(f"neither counts nor memory, but {', '.join(others) or 'nothing'}")
    try:
        return Counter(memory)
    except TypeError as error:  # lists of bits, whose order no convention fixes, or IQ points
        raise Unreadable(f"memory such as {memory[0]!r:.40}, which is no bit string") from error


def _is_count(count: Any) -> bool:
    return isinstance(count, numbers.Real) and float(count) >= 0 and float(count).is_integer()


def _number(outcome: object, bits: int) -> int:
    """An outcome as the integer whose bit k is clbit k."""
    if isinstance(outcome, numbers.Integral):
        number = int(outcome)
    elif isinstance(outcome, str) and _PREFIXED.fullmatch(outcome):
        number = int(outcome, 0)
    elif isinstance(outcome, str) and _BINARY.fullmatch(digits := outcome.replace(" ", "")):
        # A template may have a spare bit on the left, which stays 0. Not every provider lists it.
        number = int(digits, 2) if len(digits) in (bits, bits + 1) else -1
    else:
        raise Unreadable(f"the outcome {outcome!r:.40}, which is neither binary nor hexadecimal")
    if not 0 <= number < 1 << bits:
        raise Unreadable(f"the outcome {outcome!r:.40} for a circuit that measures {bits} bits")
    return number
