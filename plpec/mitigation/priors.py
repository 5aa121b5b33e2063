"""What a circuit and its model say of how its observables decay with the gain.

For a Clifford circuit, ā is that of its one path, within 15% and the model's error; c is 0, or the
spread between a sum's terms; and the amplitude is 0.9 of the norm Σ |coefficient|. With many paths,
ā runs from that of the observable at rest to a factor of 1.6 beyond that of a typical path; c is
about 0.25, or the paths' own spread; and the amplitude is 0.01 to 0.9 of the norm. Circuits in
between get a prior in between.
"""

import numpy as np

from plpec.arrays import Floats
from plpec.ir.pauli import PLUS
from plpec.ir.unfolding import unfolded
from plpec.mitigation.curves import LARGEST_AMPLITUDE, SMALLEST_AMPLITUDE, USUAL_SPREAD, Prior
from plpec.mitigation.estimators.base import Estimator
from plpec.noise.sites import sites_of
from plpec.paths.sampling import Drawn, drawn_paths
from plpec.statistics import spread

PATHS, FEWEST_PATHS = 256, 16  # in all; for each observable
MODEL_DOUBT = 1.15  # the factor by which even the decay of a Clifford circuit may be off
MOST_DOUBT = 30  # that a learned model adds to that factor
PATH_DOUBT = 1.4  # the factor by which the paths that count may lie outside those that are tried
LEAST_DECAY = 1e-3  # a range must be positive, and a learned rate of 0 may be a little more


def priors_of(estimator: Estimator) -> list[Prior | None]:
    """One for each observable; None for a constant."""
    problem, rng = estimator.problem, np.random.default_rng(0)
    sizes = abs(problem.grouping.coefficients)
    norms: Floats = sizes.sum(1)
    varying = np.flatnonzero(norms)
    priors: list[Prior | None] = [None] * len(norms)
    if not len(varying):
        return priors
    each = max(PATHS // len(varying), FEWEST_PATHS)
    rows = [slice(*sizes.indptr[k : k + 2]) for k in varying]
    terms = [
        rng.choice(sizes.indices[r], each, p=sizes.data[r] / sizes.data[r].sum()) for r in rows
    ]
    circuit = unfolded(problem.circuit)
    factors = problem.grouping.factors[np.concatenate(terms)].dense(len(circuit.qubits))
    starts, start_chances = factors % PLUS, 0.5 ** np.count_nonzero(factors > PLUS, axis=1)
    if problem.grouping.is_projector.any():  # a projector is its Pauli or the identity
        starts[(factors > PLUS) & (rng.random(factors.shape) < 0.5)] = 0
    sites, cancellation = sites_of(problem.circuit, estimator.noise_of_run), estimator.cancellation
    paths = drawn_paths(circuit, starts, sites, rng)
    # If the rates in its cone are all off, a term's decay is off by twice their sum.
    decay_errors = 2 * spread((cancellation.uses @ cancellation.rate_errors(estimator.during)).T)
    for place, k in enumerate(varying):
        its = slice(place * each, (place + 1) * each)
        drawn = Drawn(
            start_chances[its] * paths.chances[its], paths.decays[its], paths.decays_at_rest[its]
        )
        priors[k] = _prior(float(norms[k]), drawn, decay_errors[terms[place]].mean())
    return priors


def _prior(norm: float, paths: Drawn, decay_error: float) -> Prior:
    """From a Clifford circuit's one known path, by degrees, to the many of a generic circuit.

    Of many paths, the light ones are the likelier to end in the prepared state. So ā lies between
    the decay of the observable at rest and that of a typical path.
    """
    branching = np.sqrt(
        max(1 - paths.chances.mean(), 0)
    )  # the chance that two paths differ, rooted
    typical = max(paths.decays.mean(), LEAST_DECAY)
    at_rest = np.clip(paths.decays_at_rest.mean(), LEAST_DECAY, typical)
    doubt = (MODEL_DOUBT + min(2 * decay_error / typical, MOST_DOUBT)) * PATH_DOUBT**branching
    scatter = paths.decays.std() / typical
    return Prior(
        norm,
        slowest=typical * (at_rest / typical) ** branching / doubt / (1 + scatter),
        fastest=typical * doubt,
        spread=max(scatter, USUAL_SPREAD * branching),
        smallest=LARGEST_AMPLITUDE * (SMALLEST_AMPLITUDE / LARGEST_AMPLITUDE) ** branching,
    )
