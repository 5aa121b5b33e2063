"""What a budget would buy: the errors of a call with precision="best"."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from plpec.errors import PlpecError, PlpecWarning, recording_warnings
from plpec.execution.costs import Costs
from plpec.mitigation.options import AUTO_GAINS, NOMINAL_PRECISION, Options
from plpec.mitigation.problem import Problem, with_options
from plpec.mitigation.refusals import OverBudget
from plpec.noise.model import Noise
from plpec.workflows.forecast import Forecast
from plpec.workflows.history import NoiseHistory
from plpec.workflows.runs import Cancellations

ADVICE_MARGIN = 1.2  # a call that asks for a precision plans with more to spare than "best" does


@dataclass(frozen=True)
class Call:
    """All that a call's forecast rests on."""

    problems: Sequence[Problem]
    history: NoiseHistory
    options: Options
    costs: Costs
    guessed: Callable[[], Noise | None]  # the noise that it would learn

    def forecast(self, cap: float = math.inf, known: Cancellations | None = None) -> Forecast:
        guessed = self.guessed()
        return Forecast(self.problems, self.history, self.options, self.costs, guessed, known, cap)

    def best_error(self, seconds: float, chooses_gains: bool) -> float:
        """The largest error that so many seconds leave; inf if not even the smallest call fits."""
        options = replace(
            self.options,
            precision=NOMINAL_PRECISION,
            instances=None,
            spends_cap=True,
            chooses_gains=chooses_gains,
            gains=AUTO_GAINS if chooses_gains else (0,),
            bias=0 if chooses_gains else self.options.bias,
            surrogate_grows=False,  # not worth waiting for
        )
        call = replace(self, problems=with_options(self.problems, options), options=options)
        # That call was not asked for, so neither its warnings nor its refusal are the user's.
        quiet = warnings.catch_warnings(action="ignore", category=PlpecWarning)
        try:
            with recording_warnings(), quiet:
                forecast = call.forecast(seconds)
        except PlpecError:
            return math.inf
        if forecast.seconds > seconds:
            return math.inf
        return float(max(each.max() for each in forecast.errors()))

    @contextmanager
    def advising(self, seconds: Callable[[], float]) -> Iterator[None]:
        """Add to a refusal what does fit in the seconds that are left, and in `max_shots`."""
        try:
            yield
        except OverBudget as refusal:
            if self.options.precision is not None and not self.options.spends_cap:
                refusal.args = (" ".join([*refusal.args, *self._advice(seconds())]),)
            raise

    def _advice(self, seconds: float) -> Iterator[str]:
        norm = max(abs(each.grouping.coefficients).sum(1).max() for each in self.problems)
        full, auto = (self.best_error(seconds, chooses_gains) for chooses_gains in (False, True))
        if full < norm:
            yield f"Full cancellation (gain=0) fits at about precision={ADVICE_MARGIN * full:.2g}."
        elif auto < math.inf:
            yield "Full cancellation gives no useful value within this budget."
        if auto < min(full / ADVICE_MARGIN, norm):
            yield f'gain="auto" with precision="best" would give about ±{auto:.2g}.'
        elif full < norm:
            yield 'gain="auto" would give about the same.'
