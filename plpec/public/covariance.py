"""The covariance of mitigated values."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from plpec.arrays import Floats, Integers
from plpec.errors import PlpecError
from plpec.mitigation.correlations import Correlations
from plpec.public.result import Result, correlations_of

MOST_VALUES = 16_384  # whose matrix takes 2 GiB


def covariance(results: Result | Iterable[Result]) -> Floats:
    """The covariance matrix C of all the results' values, in order. Its diagonal is `errors`².

    A weighted sum w·values has the standard error √(w·Cw). The values of one result share their
    instances and their readout calibration. Results share the error of a learned model if they
    come from one sweep, or were given that model or its file. All else is taken as independent,
    so give separate calls different seeds, or none.

    >>> import plpec
    >>> result = plpec.mitigate("H 0\\nCX 0 1\\n", ["Z0", "Z1"], "local", seed=1)
    >>> matrix = plpec.covariance(result)
    >>> round(float(matrix[0, 1] / result.errors.prod()), 1)  # a Bell pair's bits agree
    1.0
    """
    listed = _checked(results)
    ends = np.cumsum([len(result.values) for result in listed])
    if ends[-1] > MOST_VALUES:
        raise PlpecError(
            f"The covariance of {ends[-1]:,} values would not fit in memory; the limit is "
            f"{MOST_VALUES:,}. Give only the results that you combine."
        )
    places = np.split(np.arange(ends[-1]), ends[:-1])
    matrix = np.zeros((ends[-1], ends[-1]))
    _add_shots(matrix, listed, places)
    _add_models(matrix, listed, places)
    np.fill_diagonal(matrix, np.concatenate([result.errors for result in listed]) ** 2)
    return matrix


def _checked(results: object) -> list[Result]:
    listed = list(results) if isinstance(results, Iterable) else [results]
    if not listed or not all(isinstance(each, Result) for each in listed):
        raise PlpecError(f"covariance takes a Result or a list of them, not {results!r:.80}.")
    return [each for each in listed if isinstance(each, Result)]


def _correlations(result: Result) -> Correlations:
    held = correlations_of(result)
    if held is None or held.statistical.shape[0] != len(result.values):
        raise PlpecError(
            "A result does not say how its errors are correlated: it was saved by an earlier "
            "release, or built by hand. Run it again, or bound the error of Σ w × value by "
            "Σ |w| × error."
        )
    return held


def _add_shots(matrix: Floats, results: list[Result], places: list[Integers]) -> None:
    """Each result has shots of its own, but may be listed more than once."""
    listings: dict[Result, list[Integers]] = defaultdict(list)
    for result, place in zip(results, places, strict=True):
        listings[result].append(place)
    for result, its_places in listings.items():
        errors = np.hypot(result.sampling_errors, result.readout_errors)
        block = _correlations(result).of_shots(errors)
        for rows in its_places:
            for columns in its_places:
                matrix[np.ix_(rows, columns)] += block


def _add_models(matrix: Floats, results: list[Result], places: list[Integers]) -> None:
    """Each replica of a model moves all the values that rest on it at once."""
    factors: dict[str, list[Floats]] = defaultdict(list)
    users: dict[str, list[Integers]] = defaultdict(list)
    for result, place in zip(results, places, strict=True):
        for model, factor in _correlations(result).of_models(result.model_errors).items():
            factors[model].append(factor)
            users[model].append(place)
    for model, its_factors in factors.items():
        factor, rows = np.hstack(its_factors), np.concatenate(users[model])
        matrix[np.ix_(rows, rows)] += factor.T @ factor
