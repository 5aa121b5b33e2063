"""The most frequent bit strings among some shots."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from plpec.arrays import Integers, PackedBits


def most_frequent(shots: Iterable[PackedBits], columns: Integers, count: int) -> list[str]:
    """The commonest strings on these columns, and then any others that it takes to make `count`."""
    seen: Counter[str] = Counter()
    for bits in shots:
        rows = np.unpackbits(bits.reshape(-1, bits.shape[2]), axis=1, bitorder="little")
        characters = np.ascontiguousarray(rows[:, columns] + ord("0"))
        strings, counts = np.unique(characters.view(f"S{len(columns)}"), return_counts=True)
        seen.update(dict(zip(strings.astype(str).tolist(), counts.tolist(), strict=True)))
    for number in range(count):
        seen[f"{number:0{len(columns)}b}"] += 0
    return sorted(seen, key=lambda string: (-seen[string], string))[:count]
