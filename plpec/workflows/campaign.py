"""Many calls on one device, with one model and one cap: what an SDK's estimator is built on."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from plpec.adapters.lookup import as_backend
from plpec.errors import PlpecError, listing, real, warn, whole
from plpec.execution.failure import SAVED
from plpec.execution.session import checked_cap
from plpec.files.text import StrPath
from plpec.ir.projectors import WIDEST_IN_VERSION_2
from plpec.mitigation.options import FINEST_PRECISION, NOMINAL_PRECISION, checked_options
from plpec.public.model import NoiseModel, as_noise
from plpec.public.result import Result
from plpec.workflows.call import run_call
from plpec.workflows.call_folders import CallFolders, StoredCall
from plpec.workflows.history import NoiseHistory
from plpec.workflows.inputs import Inputs, Request, read_inputs
from plpec.workflows.opening import call_digest, open_session

_SETTINGS = (
    *("instances", "shots", "gain", "bias", "estimator", "max_shots", "surrogate"),
    *("relearn", "monitor"),
)
STALE = (
    "This call resumes one that failed before the noise was last relearned, so the instances that "
    "it had already drawn may be biased. Run it once more for a value from the current model."
)


class Campaign:
    """Keeps its model from run to run, and each run corrects its values for any drift since.

    With `monitor=False` it learns further only for a new layer, a finer precision, or age.

    It takes the options of `mitigate` but `precision` and `parameters`. `max_seconds` caps its
    whole life, and `store` gets a folder for each run. A run that failed is resumed when it is
    asked for again. A new campaign on the same store replays the runs that it finds there, and for
    any other goes on with the stored model and what is left of the cap.

    >>> campaign = Campaign("local", seed=1)
    >>> bell = Request("H 0\\nCX 0 1\\n", "Z0 Z1", precision=0.02)
    >>> ((first,),), ((second,),) = campaign.run([bell]), campaign.run([bell])
    >>> second.noise is campaign.noise, second.seconds < first.seconds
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
            raise PlpecError(
                f"There is no option {unknown[0]!r} here. Use {listing(_SETTINGS, len(_SETTINGS))}."
            )
        # Without instances, each request has a precision, which replaces this one.
        precision = NOMINAL_PRECISION if options.get("instances") is None else None
        self._options = checked_options(precision=precision, **options)
        self._cap = checked_cap(max_seconds)
        self._seed = None if seed is None else whole("seed", seed)
        self._name = backend if isinstance(backend, str) else None
        self._backend = as_backend(backend)
        self._executor = executor
        self._calls = CallFolders(store, self._backend)
        self._history = NoiseHistory(None if noise is None else as_noise(noise), grows=True)
        self._known_since = -1  # the number of the call that left that history

    def __getstate__(self) -> dict[str, Any]:
        """An executor belongs to its process."""
        return self.__dict__ | {"_executor": None}

    @property
    def noise(self) -> NoiseModel | None:
        """The latest model. One that is set here is used as it is, for all that it serves."""
        self._catch_up()
        latest = self._history.latest
        return None if latest is None else self._history.public(latest)

    @noise.setter
    def noise(self, noise: NoiseModel | StrPath | None) -> None:
        model = None if noise is None else as_noise(noise)
        self._catch_up()
        self._history, self._known_since = NoiseHistory(model, grows=True), -1

    @property
    def seconds(self) -> float:
        """The device time of all its runs, and of those that it has found in its store."""
        self._catch_up()
        return self._calls.seconds

    def run(self, requests: Sequence[Request]) -> list[list[Result]]:
        """For each request, a result for each of its sets of values. They share their rounds."""
        if not requests:
            return []
        checked = [
            Request([each.circuit], each.observables, each.parameters, self._precision_of(each))
            for each in requests
        ]
        self._catch_up()
        inputs = read_inputs(checked, self._options, self._history.latest, is_sweep=True)
        old_calls = [call for call in self._calls.unclaimed if call.old_seed is not None]
        if old_calls and any(each.rows.has_projectors for each in inputs.problems):
            with suppress(PlpecError):
                options = replace(self._options, widest_expanded=WIDEST_IN_VERSION_2)
                as_then = read_inputs(checked, options, self._history.latest, is_sweep=True)
                if any(self._answers(call, as_then, "") for call in old_calls):
                    inputs = as_then
        try:
            return self._run(inputs)
        except PlpecError as error:
            if self._cap is not None and len(error.args) == 1:
                # A larger cap takes a new campaign, which must not buy all this again.
                rescued = self._calls.rescue()
                saved = [] if rescued is None else [SAVED.format(rescued)]
                error.args = (" ".join([error.args[0], self._spending(), *saved]),)
            raise

    def _spending(self) -> str:
        spent = f"{self._calls.seconds - self._calls.held:.3g} s"
        text = f"{spent} of the whole max_seconds={self._cap:g} are spent."
        if self._calls.held:
            text += (
                f" Another {self._calls.held:.3g} s are held for jobs that are not yet billed; "
                "repeating a call that failed releases what it does not use."
            )
        return text

    def _precision_of(self, request: Request) -> float | None:
        if self._options.instances is None:
            return real("precision", request.precision, FINEST_PRECISION)
        if request.precision is not None:
            raise PlpecError("Give precision or instances, not both: each decides the other.")
        return None

    def _catch_up(self) -> None:
        """Take in the calls that others have left in the store."""
        self._calls.update_bills()
        for number, history in self._calls.read_new(self._history):
            self._history, self._known_since = history, max(number, -1)

    def _run(self, inputs: Inputs) -> list[list[Result]]:
        calls = self._calls
        digest = call_digest(inputs, self._history.given, self._seed) if calls.are_kept else ""
        found = (call for call in calls.unclaimed if self._answers(call, inputs, digest))
        call = next(found, None) or self._new_call(digest)
        history, is_replay = call.history.continued(given_by=self._history), call.has_ended
        if (
            not is_replay
            and not inputs.options.monitors
            and _has_relearned(self._history, since=history)
        ):
            warn(STALE)
            inputs = replace(inputs, warnings=[*inputs.warnings, STALE])
            history.age = self._options.relearn
        left = None if self._cap is None else max(self._cap - (calls.seconds - call.seconds), 0)
        folder = calls.folder(call)
        session = open_session(
            inputs.circuits,
            lambda _: call.digest,
            self._backend,
            seed=self._seed_of(call),
            store=folder,
            executor=self._executor,
            max_seconds=left,
            max_shots=self._options.max_shots,
        )
        has_ended = False
        try:
            with session:
                if session.is_new:
                    session.store.note("digest", "of a campaign")
                results = run_call(session, inputs, history, self._name)
            has_ended = True
        finally:
            calls.record(call, folder, session.meter, has_ended)
            if call.number >= self._known_since and not is_replay and history.latest is not None:
                self._history, self._known_since = history.continued(), call.number
        return results

    def _new_call(self, digest: str) -> StoredCall:
        for call in self._calls.unclaimed:
            if not call.is_ours and not call.has_ended:
                call.is_ours = True  # so that it is mentioned once
                warn(
                    f"The store holds an unfinished call, in {self._calls.folder(call).path}, and "
                    "this is another. To resume it, repeat its requests with its options and seed."
                )
        return self._calls.new(digest, self._history)

    def _answers(self, call: StoredCall, inputs: Inputs, digest: str) -> bool:
        if call.digest == digest:
            return True
        if call.old_seed is None:
            return False
        seed = None if self._seed is None else call.old_seed
        models = call.history.latest, self._history.given
        return any(call.digest == call_digest(inputs, model, seed) for model in models)

    def _seed_of(self, call: StoredCall) -> int | None:
        if self._seed is None:
            return None
        return int(np.random.default_rng([self._seed, abs(call.number)]).integers(2**63))


def _has_relearned(now: NoiseHistory, since: NoiseHistory) -> bool:
    if now.data is None or since.data is None:
        return False
    return now.data.generation > since.data.generation
