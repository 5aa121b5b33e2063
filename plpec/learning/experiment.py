"""One learning circuit as a plain record, and the labels of the parities that many give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plpec.arrays import Integers, Letters


@dataclass(frozen=True, eq=False)
class DecayExperiment:
    """Prepare a product basis, repeat a layer under twirling, and measure a product basis."""

    layer: int  # its place in the design's layers
    variant: int  # of the correction gates between the repeats
    basis: int | None  # its place in the design's bases; None for an extra one, at odd depth
    depth: int
    start: Letters  # (qubits,) the basis prepared
    end: Letters  # (qubits,) the basis measured
    terms: Integers  # the places, among the design's terms, of those that it measures
    instances: int


@dataclass(frozen=True, eq=False)
class Labels:
    """Where each parity comes from. All are (parities,), experiment after experiment."""

    layer: Integers
    variant: Integers
    depth: Integers
    term: Integers

    @classmethod
    def of(cls, experiments: Sequence[DecayExperiment]) -> "Labels":
        counts = [len(e.terms) for e in experiments]
        return cls(
            layer=np.repeat([e.layer for e in experiments], counts),
            variant=np.repeat([e.variant for e in experiments], counts),
            depth=np.repeat([e.depth for e in experiments], counts),
            term=np.concatenate([e.terms for e in experiments]),
        )
