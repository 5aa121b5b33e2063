"""Which components differ between two models, and which qubit or pair accounts for that."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

from plpec.noise.components import Component, Support
from plpec.statistics import FALSE_ALARM

ROUNDING = 1e-9  # the error of rates that were given
FREEDOM = 64  # of an error bar, which rests on so many replicas
# The χ² that a cause must explain beyond what a component's own qubits do. The four or so other
# components that it touches would give this much by chance once in 300 times.
MARGIN = 16


@dataclass(frozen=True, eq=False)
class Match:
    """One component in both models."""

    before: Component
    after: Component

    @property
    def supports(self) -> set[Support]:
        return {*self.before.rates, *self.after.rates}

    def score(self, causes: Sequence[Support] = ()) -> float:
        """The change in standard errors, less all that these qubits or pairs account for."""
        qubits = set(self.before.qubits)
        # The gauge hides how a gate's rate is shared between its qubits, so either may have it all.
        if any(qubits.issuperset(cause) for cause in causes):
            return 0
        gone = [key for key in self.supports if any(set(key).issuperset(x) for x in causes)]
        (old, old_error), (new, new_error) = self.before.rate(gone), self.after.rate(gone)
        return (new - old) / math.hypot(old_error, new_error, ROUNDING)


Scores = Mapping[Match, float]


def matches_of(before: Sequence[Component], after: Sequence[Component]) -> list[Match]:
    """Pair components in equal layers, then those whose name is left once in each model."""
    keys: list[Callable[[Component], Hashable]] = [lambda x: (x.name, x.layer), lambda x: x.name]
    matches: list[Match] = []
    for key in keys:
        taken = {each for match in matches for each in (match.before, match.after)}
        groups: dict[Hashable, tuple[list[Component], ...]] = defaultdict(lambda: ([], []))
        for side, components in enumerate((before, after)):
            for component in components:
                if component not in taken:
                    groups[key(component)][side].append(component)
        matches += [Match(*old, *new) for old, new in groups.values() if len(old) == len(new) == 1]
    return matches


def significant_score(comparisons: int) -> float:
    """The score that any of so many unchanged components exceeds with probability FALSE_ALARM."""
    from scipy.special import stdtrit

    return -float(stdtrit(FREEDOM, FALSE_ALARM / (2 * comparisons)))


def causes_of(matches: Sequence[Match]) -> dict[Match, Support]:
    """The qubit or pair behind each significant change, taking the clearest change first."""
    limit = significant_score(len(matches))
    touched_by: dict[int, list[Match]] = defaultdict(list)
    for match in matches:
        for qubit in set(match.before.qubits).union(*match.supports):
            touched_by[qubit].append(match)

    causes: list[Support] = []
    found: dict[Match, Support] = {}
    scores = {match: abs(match.score()) for match in matches}  # of what is not yet explained
    unexplained = [match for match in matches if scores[match] > limit]
    while unexplained:
        clearest = max(unexplained, key=scores.__getitem__)
        outcomes = {}
        for cause in _suspects(clearest):
            near = touched_by[cause[0]]
            qubits = {q for match in near for key in match.supports for q in key}
            known = [each for each in causes if not qubits.isdisjoint(each)]
            outcome = {match: abs(match.score([*known, cause])) for match in near}
            if outcome[clearest] <= limit:
                outcomes[cause] = outcome
        best = _simplest(outcomes, scores, clearest.before.qubits, limit)
        causes.append(best)
        scores |= outcomes[best]
        found |= {match: best for match in unexplained if scores[match] <= limit}
        unexplained = [match for match in unexplained if match not in found]
    return found


def _simplest(
    outcomes: Mapping[Support, Scores], now: Scores, own: Support, limit: float
) -> Support:
    """Choose among causes, given the scores that each would leave.

    The `own` qubits of the clearest change are preferred. A qubit can account for all that one of
    its pairs can, so that pair is taken if it does about as well, and shows in several places.
    """
    gains = {
        cause: sum(now[match] ** 2 - score**2 for match, score in left.items())
        for cause, left in outcomes.items()
    }
    best = max(gains, key=lambda cause: gains[cause] + (MARGIN if cause == own else 0))
    pairs = [
        cause
        for cause, left in outcomes.items()
        if len(cause) > len(best)
        and gains[cause] > gains[best] - MARGIN
        and sum(now[match] > limit >= score for match, score in left.items()) > 1
    ]
    return max(pairs, key=gains.__getitem__, default=best)


def _suspects(match: Match) -> list[Support]:
    """Its own qubits together, then the pairs and the single qubits that its terms act on."""
    own = match.before.qubits
    pairs = sorted(support for support in match.supports if len(support) == 2)
    singles = [(qubit,) for qubit in sorted(set(own).union(*match.supports))]
    return list(dict.fromkeys([own, *pairs, *singles]))
