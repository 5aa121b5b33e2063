"""Qiskit's `BaseEstimatorV2`, with the noise cancelled."""

import math
import numbers
import os
import threading
import uuid
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, PrimitiveResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import JobStatus

from plpec import NoiseModel, PlpecError
from plpec.extend import Campaign, warn
from plpec_qiskit.pubs import BadPub, MitigatedPubResult, SplitPub, coerced, split

DEFAULT_PRECISION = 0.02
_NOT_BOTH = "Give a precision or instances=, not both: each decides the other."


class Job(BasePrimitiveJob):  # type: ignore[misc]
    """One `Estimator.run`, which has ended: with its result, or with what stopped it."""

    def __init__(self, outcome: PrimitiveResult | PlpecError) -> None:
        super().__init__(str(uuid.uuid4()))
        self._outcome = outcome

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        if isinstance(self._outcome, PlpecError):
            raise self._outcome
        return self._outcome

    def status(self) -> JobStatus:
        return JobStatus.DONE if self.done() else JobStatus.ERROR

    def done(self) -> bool:
        return not isinstance(self._outcome, PlpecError)

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def in_final_state(self) -> bool:
        return True

    def cancel(self) -> bool:
        return False


class Estimator(BaseEstimatorV2):  # type: ignore[misc]
    """A `BaseEstimatorV2` whose `evs` are noise-free values, ⟨O⟩ = γ E[sign × outcome].

    It learns the noise on first use, and again for a new layer, a finer precision or `relearn`.
    `run` returns when its job has ended, so that Ctrl-C stops the spending.

    Args:
        backend: Anything that `plpec.as_backend` takes.
        noise: A model, or its file, to use rather than learn.
        default_precision: The standard error to reach, where neither a pub nor `run` gives one.
        options: Those of `plpec.mitigate`. `max_seconds` caps all the jobs together.

    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.ry(Parameter("θ"), 0), circuit.cx(0, 1)
    >>> job = Estimator("local", seed=1).run([(circuit, "ZI", [[0], [math.pi]])])
    >>> job.result()[0].data.evs.round(1)
    array([ 1., -1.])
    """

    def __init__(
        self,
        backend: object,
        *,
        noise: NoiseModel | str | os.PathLike[str] | None = None,
        default_precision: float = DEFAULT_PRECISION,
        **options: Any,
    ) -> None:
        if "precision" in options:
            raise PlpecError("Give precision to run(), or give default_precision here.")
        options = {name: value for name, value in options.items() if value is not None}
        self._has_instances = "instances" in options
        self._default_precision: float | None = None
        if not self._has_instances or default_precision != DEFAULT_PRECISION:
            self.default_precision = default_precision
        self._campaign = Campaign(backend, noise=noise, **options)
        self._turn = threading.Lock()  # jobs share the model and the budget

    def __deepcopy__(self, memo: object) -> "Estimator":
        """Return the same estimator, since a copy with its own budget could exceed the cap."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_turn"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._turn = threading.Lock()

    @property
    def default_precision(self) -> float | None:
        """The standard error for a pub that names none; None under `instances=`."""
        return self._default_precision

    @default_precision.setter
    def default_precision(self, precision: float) -> None:
        self._default_precision = self._checked("default_precision", precision)

    @property
    def noise(self) -> NoiseModel | None:
        """The model in force. Set None to have it learned anew."""
        return self._campaign.noise

    @noise.setter
    def noise(self, noise: NoiseModel | str | os.PathLike[str] | None) -> None:
        with self._turn:
            self._campaign.noise = noise

    @property
    def seconds(self) -> float:
        """The device time of all the jobs that have ended, learning included."""
        return self._campaign.seconds

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Job:
        """Run a job whose pubs share their learning and their waits in the device's queue.

        A pub is (circuit, observables, values, precision), the last two optional. Its own
        precision comes first, then this one, then the default. Bad pubs are refused at once.
        """
        if not isinstance(pubs, Iterable):
            raise BadPub(f"Cannot use {type(pubs).__name__} as pubs. Give a list: run([pub]).")
        parts = [self._split(coerced(pub), precision) for pub in pubs]
        try:
            with self._turn:
                return Job(self._run(parts))
        except PlpecError as error:
            return Job(error)

    def _split(self, pub: EstimatorPub, of_run: float | None) -> SplitPub:
        asked = of_run if pub.precision is None else pub.precision
        if asked is None:
            return split(pub, self.default_precision, [])
        if asked == 0:  # what code written for an exact simulator asks for
            doubt = "No number of shots gives precision=0, so the estimator's default is used."
        elif self._has_instances:  # some callers always name a precision
            doubt = (
                "The estimator's instances= decides the size of a run, so the precision that was "
                "asked for is not aimed at. Leave out instances= to have it met."
            )
        else:
            return split(pub, self._checked("precision", asked), [])
        warn(doubt)
        return split(pub, self.default_precision, [doubt])

    def _checked(self, name: str, precision: float) -> float:
        if self._has_instances:
            raise PlpecError(_NOT_BOTH)
        if not isinstance(precision, numbers.Real) or not 0 < precision < math.inf:
            raise BadPub(f"{name} must be a finite number above 0, not {precision!r}.")
        return float(precision)

    def _run(self, pubs: Sequence[SplitPub]) -> PrimitiveResult:
        answered = self._campaign.run([request for pub in pubs for request in pub.requests])
        seconds = max((each.seconds for results in answered for each in results), default=0.0)
        answers = iter(answered)
        results = [
            MitigatedPubResult(pub, [each for _ in pub.requests for each in next(answers)], seconds)
            for pub in pubs
        ]
        return PrimitiveResult(results, metadata={"version": 2, "seconds": seconds})
