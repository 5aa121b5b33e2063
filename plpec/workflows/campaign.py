"""Many calls on one device, with one model and one cap: what an SDK's estimator is built on."""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.adapters.simulator import Simulator
from plpec.errors import PlpecError, listing, real, whole
from plpec.files.text import StrPath
from plpec.mitigation.options import FINEST_PRECISION, Options, checked_options
from plpec.public.model import NoiseModel, as_noise
from plpec.public.result import Result
from plpec.workflows.call import run_call
from plpec.workflows.inputs import Source
from plpec.workflows.knowledge import Knowledge
from plpec.workflows.session import Venue, checked_cap

_SETTINGS = ("instances", "shots", "gain", "bias", "estimator", "max_shots", "surrogate", "relearn")


@dataclass(frozen=True)
class Request:
    """A circuit and its observables, as for `sweep`.

    Attributes:
        parameters: The sets of values, such as an array of shape (sets, parameters).
        precision: The standard error to reach; None for a campaign with `instances=`.
    """

    circuit: object
    observables: object
    parameters: object = None
    precision: float | None = None


class Campaign:
    """Learns on first use, and further only for a new layer, a finer precision, or age.

    It takes the options of `mitigate` but `precision` and `parameters`. `max_seconds` caps its
    whole life, and `store` gets a folder for each run.

    >>> campaign = Campaign("local", seed=1)
    >>> bell = Request("H 0\\nCX 0 1\\n", "Z0 Z1", precision=0.02)
    >>> ((first,),), ((second,),) = campaign.run([bell]), campaign.run([bell])
    >>> second.noise is first.noise, second.seconds < first.seconds
    (True, True)
    """

    def __init__(
        self,
        backend: object,
        *,
        noise: NoiseModel | StrPath | None = None,
        max_seconds: float | None = None,
        seed: int | None = None,
        store: StrPath | None = None,
        executor: Executor | None = None,
        **options: Any,
    ) -> None:
        unknown = sorted(set(options).difference(_SETTINGS))
        if "fractional" in unknown:
            raise PlpecError("fractional is the backend's: give as_backend(…, fractional=True).")
        if unknown:
            raise PlpecError(f"There is no option {unknown[0]!r} here. Use {listing(_SETTINGS)}.")
        self._options = checked_options(**options)
        self._has_instances = options.get("instances") is not None
        self._cap = checked_cap(max_seconds)
        self._seed = None if seed is None else whole("seed", seed)
        self._name, self._backend = backend, as_backend(backend)
        self._store, self._executor = store, executor
        self._runs = itertools.count()
        self._knowledge = Knowledge(grows=True)
        self.noise = noise

    @property
    def noise(self) -> NoiseModel | None:
        """The latest model. One that is set here is used as it is, for all that it serves."""
        return self._knowledge.latest

    @noise.setter
    def noise(self, noise: NoiseModel | StrPath | None) -> None:
        model = None if noise is None else as_noise(noise)
        self._knowledge = Knowledge(model, seconds=self.seconds, grows=True)

    @property
    def seconds(self) -> float:
        """The device time of all its runs."""
        return self._knowledge.seconds

    def run(self, requests: Sequence[Request]) -> list[list[Result]]:
        """For each request, a result for each of its sets of values. They share their rounds."""
        if not requests:
            return []
        sources = [
            Source([r.circuit], r.observables, r.parameters, True, self._options_for(r))
            for r in requests
        ]
        try:
            return run_call(sources, self._knowledge, self._venue(next(self._runs)))
        except PlpecError as error:
            if self._cap is not None:
                spent = f"{self.seconds:.3g} s of the whole max_seconds={self._cap:g} are spent."
                if len(error.args) == 1:
                    error.args = (f"{error.args[0]} {spent}",)
            raise

    def _options_for(self, request: Request) -> Options:
        if self._has_instances:
            if request.precision is not None:
                raise PlpecError("Give precision or instances, not both: each decides the other.")
            return self._options
        precision = real("precision", request.precision, FINEST_PRECISION)
        return replace(self._options, precision=precision, instances=None)

    def _venue(self, run: int) -> Venue:
        seed = None
        if self._seed is not None:
            seed = int(np.random.default_rng([self._seed, run]).integers(2**63))
        store = None if self._store is None else Path(self._store, f"run-{run:06}")
        left = None if self._cap is None else max(self._cap - self.seconds, 0)
        # A simulator's name is passed on, so that cancelling noise that it lacks draws a warning.
        is_named = isinstance(self._name, str) and isinstance(self._backend, Simulator)
        return Venue(self._name if is_named else self._backend, seed, store, self._executor, left)
