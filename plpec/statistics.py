"""Random streams, and error bars from few samples."""

import numpy as np

from plpec.arrays import Floats
from plpec.errors import whole

FALSE_ALARM = 0.005  # for each check, shared among all its tests

Seed = int | np.random.Generator | None


def random_stream(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole("seed", seed))


def spread(deviations: Floats) -> Floats:
    """The standard error from (replicas, ...) deviations. It includes the fit's own bias."""
    return np.asarray(np.sqrt(np.mean(np.square(deviations, dtype=float), axis=0)))


def student_excess(freedom: float, sigmas_squared: float = 4) -> float:
    """t_ν/z − 1 ≈ (z² + 1)/4ν: how much wider an error bar must be if it rests on few samples.

    An interval of z standard errors then holds as often as it would with the variance known.
    """
    return (sigmas_squared + 1) / 4 / freedom


def threshold(tests: float) -> float:
    """Return the score that any of so many normal scores exceeds with probability FALSE_ALARM."""
    from scipy.special import ndtri

    return -float(ndtri(FALSE_ALARM / (2 * max(tests, 1))))
