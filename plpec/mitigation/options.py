"""What the user asks of a run."""

import math
from dataclasses import dataclass
from typing import Any

from plpec.errors import PlpecError, listed, real, whole
from plpec.ir.projectors import WIDEST_EXPANDED

ESTIMATORS = ("best", "plain", "expanded")
INSTANCES = 500
SHOTS = 64
MAX_SHOTS = 100_000_000  # some eight hours of a device
WORK_PER_SECOND = 10_000_000  # of the surrogate; a second of it is traded for one of the device
RELEARN = 10_000_000  # about an hour of a device
FINEST_PRECISION = 1e-12
AUTO_GAINS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # run folders name them by their places here
NOMINAL_PRECISION = 0.01  # sizes the surrogate of precision="best"


class FirstStep(int):
    """The default of `surrogate`: a budget that may grow. The same plain number is a fixed one."""


SURROGATE = FirstStep(10_000_000)


@dataclass(frozen=True)
class Options:
    """The arguments of `mitigate`, checked. Exactly one of `precision` and `instances` is set."""

    precision: float | None
    instances: int | None
    shots: int | None
    gains: tuple[float, ...]
    bias: float
    estimator: str
    max_shots: int
    surrogate: int
    surrogate_grows: bool
    relearn: int
    monitor: bool | None = None  # as the user gave it
    chooses_gains: bool = False  # gain="auto": `gains` are then those to choose from
    spends_cap: bool = False  # precision="best"
    widest_expanded: int = WIDEST_EXPANDED  # the projectors that become sums of Paulis

    @property
    def monitors(self) -> bool:
        """Whether drift is tracked and Clifford twins are run."""
        return self.precision is not None if self.monitor is None else self.monitor

    def as_given(self) -> dict[str, Any]:
        """The arguments that `checked_options` makes these of, as JSON."""
        return {
            "precision": "best" if self.spends_cap else self.precision,
            "instances": self.instances,
            "shots": self.shots,
            "gain": "auto" if self.chooses_gains else list(self.gains),
            "bias": self.bias,
            "estimator": self.estimator,
            "max_shots": self.max_shots,
            "relearn": self.relearn,
            "monitor": self.monitors,
        } | ({} if self.surrogate_grows else {"surrogate": self.surrogate})


def checked_options(
    *,
    precision: float | str | None = None,
    instances: int | None = None,
    shots: int | None = None,
    gain: object = 0,
    bias: float = 0,
    estimator: str = "best",
    max_shots: int = MAX_SHOTS,
    surrogate: int = SURROGATE,
    relearn: int = RELEARN,
    monitor: bool | None = None,
    max_seconds: float | None = None,
) -> Options:
    given = listed("gain", gain)
    chooses_gains = len(given) == 1 and _is_word("gain", given[0], "auto")
    gains = tuple(real("gain", each, 0) for each in (AUTO_GAINS if chooses_gains else given))
    if chooses_gains and precision is None:
        if instances is not None or max_seconds is None:
            raise PlpecError(
                'gain="auto" chooses the instances itself. Give it precision= or max_seconds=, '
                "and no instances=."
            )
        precision = "best"
    spends_cap = _is_word("precision", precision, "best")
    if spends_cap and max_seconds in (None, math.inf):
        raise PlpecError('precision="best" needs a budget. Give max_seconds=.')
    if len(set(gains)) < len(gains):
        raise PlpecError(f"Extrapolation needs different gains, such as (1, 1.5, 2), not {gain}.")
    if estimator not in ESTIMATORS:
        raise PlpecError(f"There is no estimator {estimator!r}. Choose {', '.join(ESTIMATORS)}.")
    if precision is None:
        instances = INSTANCES if instances is None else whole("instances", instances, 2)
    elif instances is None:
        number = NOMINAL_PRECISION if spends_cap else precision
        precision = real("precision", number, FINEST_PRECISION)
    else:
        raise PlpecError("Give precision or instances, not both: each decides the other.")
    if monitor not in (None, True, False):
        raise PlpecError(f"monitor must be True or False, not {monitor!r}.")
    bias = real("bias", bias, 0)
    if bias and (any(gains) or estimator != "best"):
        raise PlpecError(
            "bias= bounds full cancellation with light cones. Leave out gain and estimator."
        )
    return Options(
        precision=precision,
        instances=instances,
        shots=None if shots is None else whole("shots", shots, 1),
        gains=gains,
        bias=bias,
        estimator=estimator,
        max_shots=whole("max_shots", max_shots, 1),
        surrogate=whole("surrogate", surrogate),
        surrogate_grows=isinstance(surrogate, FirstStep),
        relearn=whole("relearn", relearn, 1),
        monitor=None if monitor is None else bool(monitor),
        chooses_gains=chooses_gains,
        spends_cap=spends_cap,
    )


def _is_word(name: str, given: object, word: str) -> bool:
    if isinstance(given, str) and given != word:
        raise PlpecError(f'{name} must be a number or "{word}", not {given!r:.80}.')
    return isinstance(given, str)
