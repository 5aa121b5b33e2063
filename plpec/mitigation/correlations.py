"""What the errors of different values have in common: instances, a calibration, or a model."""

import hashlib
import itertools
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Sparse
from plpec.mitigation.estimate import Share
from plpec.noise.model import Noise

COLUMNS_AT_ONCE = 1024  # of a factor, that are made dense to be multiplied

_DIGESTS: weakref.WeakKeyDictionary[Noise, str] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Correlations:
    """Of one result. Only directions count: the sizes are taken from its error bars.

    Attributes:
        statistical: The covariance from sampling and readout, in the smaller of two forms: the
            dense matrix, or a sparse (observables, independent errors) factor F of it, F Fᵀ.
        models: (replicas, observables) deviations under each learned model, by its digest.
    """

    statistical: Floats | Sparse
    models: dict[str, Floats]

    @classmethod
    def of(cls, shares: Sequence[Share], observables: int) -> "Correlations":
        models: dict[str, Floats] = {}
        for share in shares:
            if share.model.any():
                name = digest_of(share.noise)
                models[name] = models.get(name, 0) + share.weights * share.model
        if observables == 1:
            return cls(np.ones((1, 1)), models)
        return cls(_smaller_form(_factors(shares), observables), models)

    def of_shots(self, errors: Floats) -> Floats:
        """The covariance from sampling and readout, given their standard errors."""
        held = self.statistical
        matrix = held.astype(float) if isinstance(held, np.ndarray) else _product(held)
        scales = _ratios(errors, np.sqrt(matrix.diagonal()))
        matrix *= scales
        matrix *= scales[:, None]
        np.fill_diagonal(matrix, errors**2)
        return matrix

    def of_models(self, errors: Floats) -> dict[str, Floats]:
        """A (replicas, observables) factor for each model; their squares add up to errors².

        A run that was relearned has the error of its models' summed replicas. That differs by
        chance from their errors in quadrature, and the difference is shared among them.
        """
        factors = {name: moves / np.sqrt(len(moves)) for name, moves in self.models.items()}
        variances = sum(((each**2).sum(0) for each in factors.values()), np.zeros(len(errors)))
        scales = _ratios(errors, np.sqrt(variances))
        return {name: factor * scales for name, factor in factors.items()}


def digest_of(noise: Noise) -> str:
    """Equal for models that share their replicas, in whatever order a file lists their terms."""
    if noise.provenance.lineage:
        return noise.provenance.lineage
    if noise not in _DIGESTS:
        replicas = [part.deviations for part in noise.parts().values()]
        replicas += [over.deviations for over in noise.over_rotations.values()]
        firsts = [each[0] for each in replicas if each is not None]
        ordered = np.sort(np.concatenate(firsts).astype("<f8") + 0.0)  # −0.0 becomes 0.0
        _DIGESTS[noise] = hashlib.sha256(ordered.tobytes()).hexdigest()[:32]
    return _DIGESTS[noise]


def _factors(shares: Sequence[Share]) -> Iterator[Sparse]:
    for share in shares:
        for mean in share.means:
            yield mean.factor(share.weights)


def _smaller_form(factors: Iterator[Sparse], observables: int) -> Floats | Sparse:
    kept: list[Sparse] = [sparse.csr_array((observables, 0))]
    entries = 0
    for factor in factors:
        kept.append(factor)
        entries += factor.nnz
        if entries > observables**2:
            return np.asarray(sum(map(_product, itertools.chain(kept, factors))))
    return sparse.csr_array(sparse.hstack(kept, "csr"))


def _product(factor: Sparse) -> Floats:
    """F Fᵀ. F is made of dense blocks, which BLAS multiplies far faster than sparse code would."""
    observables, columns = factor.shape
    matrix, by_column = np.zeros((observables, observables)), factor.tocsc()
    for first in range(0, columns, COLUMNS_AT_ONCE):
        block = by_column[:, first : first + COLUMNS_AT_ONCE].toarray()
        rows = np.flatnonzero(block.any(1))
        block = block[rows]
        matrix[np.ix_(rows, rows)] += block @ block.T
    return matrix


def _ratios(wanted: Floats, held: Floats) -> Floats:
    return np.asarray(wanted / np.where(held > 0, held, 1))
