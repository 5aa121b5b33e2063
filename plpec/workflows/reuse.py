"""Other observables from the bits of a finished run."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from plpec.errors import PlpecError, listing, shortened
from plpec.execution.costs import Bill, Costs
from plpec.execution.queue.runner import Runner, Work
from plpec.execution.session import Budget, placed_from_json
from plpec.execution.store.decisions import Store
from plpec.execution.store.folder import UsersFolder
from plpec.files.json_files import unpack
from plpec.files.text import StrPath
from plpec.ir.grouping import Grouping
from plpec.ir.observable import Rows, support_of
from plpec.learning.learner import Learner
from plpec.mitigation.cancellation import Cancellation
from plpec.mitigation.estimators.base import CANCELLED
from plpec.mitigation.problem import Problem
from plpec.public.result import Result
from plpec.public.scan import Scan
from plpec.workflows.call_record import CallRecord, digest_of_terms
from plpec.workflows.history import NoiseHistory
from plpec.workflows.inputs import placed_problems, rows_on_shared_qubits
from plpec.workflows.results import parameters_of, result_of
from plpec.workflows.rounds import MAIN_RUN
from plpec.workflows.runs import extrapolations_of
from plpec.workflows.schedule import Schedule

T = TypeVar("T")


def reuse(store: StrPath, observables: object) -> Result | Scan:
    """Other observables from the bits of a finished `mitigate` or `sweep`, with no shot spent.

    Each term must be measured by one of the run's bases, and all the noise in its light cone must
    have been sampled in that basis. A run for Z0 and Z1 thus gives Z0 Z1, but not the other way
    round. The folder is left as it is.

    >>> import plpec, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = plpec.mitigate("H 0\\nCX 0 1\\n", ["Z0", "Z1"], "local", seed=1, store=folder)
    ...     reuse(folder, "Z0 Z1").values.round(1)
    array([1.])
    """
    record = _record_in(store)
    finished = _FinishedStore(UsersFolder(Path(store)))
    if record.rounds != (finished.recall("end") or {}).get("rounds"):
        raise PlpecError(
            f"In {store}, call.json is not of the run as it last ended. Delete that file, and "
            "repeat the call with the same store=."
        )
    first = Result.load(Path(store, "result-0.json"))
    history = _history(finished, record, first)
    costs = Costs.from_json(finished.recall("costs"))
    rounds = finished.rounds()[: record.rounds]
    problems = _problems(finished, record, observables, history, costs)
    options, budget = record.options, Budget(costs, stored=rounds, has_ended=True)
    replay = _Replay(extrapolations_of(problems, history, costs, {}), history, options, budget)
    replay.play(Runner(None, finished.jobs, costs, budget.meter), record)
    metadata = {"options": options.as_given(), **first.metadata}
    metadata.pop("parameters", None)
    results = [
        result_of(each, replay, first.seconds, metadata | point, is_sized=False)
        for each, point in zip(replay.extrapolations, parameters_of(record.inputs), strict=True)
    ]
    return Scan(results) if record.inputs.is_sweep else results[0]


def _record_in(store: StrPath) -> CallRecord:
    record = CallRecord.in_folder(store)
    if record is None:
        if not isinstance(store, str | Path) or not Path(store, "run.json").is_file():
            raise PlpecError(f"{store} holds no run. Give the store= folder of one call.")
        raise PlpecError(
            f"{store} holds no finished mitigate or sweep of this release. Repeat that call "
            "with the same store= first; what it has already bought is not bought again."
        )
    if record.options.bias:
        raise PlpecError(
            "That run's bias= cut its light cones to suit its own observables, so it bounds the "
            "bias of no other. Run these observables anew."
        )
    return record


class _FinishedStore(Store):
    """Nothing is decided any more: what the run never stored, it never used."""

    def remember(self, key: str, decide: Callable[[], T], *conversions: Any, **more: Any) -> Any:
        return self.recall(key)


def _history(store: Store, record: CallRecord, first: Result) -> NoiseHistory:
    if record.given is None:
        history = NoiseHistory()
        found = map(store.stored_model, itertools.count())
        history.models = [each for each in itertools.takewhile(bool, found) if each is not None]
        if len(history.models) <= max(record.during.values(), default=0):
            raise store.has_lost(f"model-{len(history.models):03}.json")
    else:
        history = NoiseHistory(first.noise)
        assert history.given is not None
        if digest_of_terms(history.given) != record.given:
            raise PlpecError(
                "The model in result-0.json is not the one that the run drew from, term by term. "
                "Restore that file, or run these observables anew."
            )
        history.start_from(history.given)
    history.keep_in(store, {})
    return history


def _problems(
    store: Store, record: CallRecord, observables: object, history: NoiseHistory, costs: Costs
) -> list[Problem]:
    """The run's problems with new rows. They keep their old terms, which its experiments name."""
    inputs, (circuits, _) = record.inputs, placed_from_json(store.recall("placement"))
    rounds, gains = store.rounds()[: record.rounds], len(inputs.options.gains)
    orders = [order for each in rounds for order in each.orders if order.get("kind") == CANCELLED]
    asked = rows_on_shared_qubits(observables, inputs.sources, inputs.names)
    grouped = placed_problems(inputs, circuits, list(map(unpack, store.recall("bases"))))
    problems = [problem for points in grouped for problem in points]
    for points, rows in zip(grouped, asked, strict=True):
        generic = points[0].generic
        its_orders = [each for each in orders if problems[each["run"] // gains].generic is generic]
        old_terms = _extend(generic, rows)
        (runs,) = (each.candidates for each in extrapolations_of([generic], history, costs, {}))
        used = {runs[each["run"] % gains].estimator(each["model"]) for each in its_orders}
        _keep_to_covered(generic, [each.cancellation for each in used], old_terms)
        bases = [each["basis"] for each in its_orders]
        counts = [each["instances"] for each in its_orders]
        generic.instances = np.bincount(bases, counts, len(generic.grouping.bases)).astype(float)
        for problem in points:
            problem.rows = rows
    return problems


def _extend(problem: Problem, rows: Rows) -> int:
    """Give the problem these rows. Their terms follow its own, whose number is returned."""
    circuit, old = problem.circuit, problem.grouping
    missing = sorted(support_of(rows.observables).difference(circuit.outputs or circuit.qubits))
    if missing:
        raise PlpecError(
            f"The run did not measure qubit {listing(missing)}, which its circuit leaves idle. "
            "Leave it out of the observables."
        )
    both = Grouping.of([*problem.rows.observables, *rows.observables], circuit, old.bases)
    new = slice(len(old.offsets), None)
    problem.grouping = replace(both, coefficients=both.coefficients[new], offsets=both.offsets[new])
    problem.rows = rows
    _require_all_read(problem, "none of the run's bases measures it")
    return len(old.terms)


def _keep_to_covered(problem: Problem, used: Sequence[Cancellation], old_terms: int) -> None:
    """Read each term only in the bases that sampled all the noise in its light cone."""
    groups = list(problem.grouping.groups)
    for cancellation in used:
        if cancellation.cones is None:  # everything was sampled
            continue
        for basis, group in enumerate(groups):
            cones = cancellation.cones[group]
            is_sampled = (group < old_terms) @ cones
            is_missed = ~is_sampled & (cancellation.inserted.rates != 0)
            groups[basis] = group[~(cones @ is_missed)]
    problem.grouping = replace(problem.grouping, groups=groups)
    _require_all_read(
        problem,
        "the run left noise in its light cone uncancelled, as no threat to its own terms",
    )


def _require_all_read(problem: Problem, cause: str) -> None:
    grouping = problem.grouping
    is_unread = np.ones(len(grouping.terms))
    for group in grouping.groups:
        is_unread[group] = 0
    lacking = np.flatnonzero(np.asarray(abs(grouping.coefficients) @ is_unread))
    if len(lacking):
        names = listing((shortened(problem.rows.names[k]) for k in lacking), 4)
        raise PlpecError(
            f"This run cannot give {names}: for some term, {cause}. Leave that out, or run anew "
            "with it among the observables."
        )


class _Replay(Schedule):
    """Takes in a finished run's instances and twins. Its models are all stored."""

    def play(self, runner: Runner, record: CallRecord) -> None:
        self.is_given, is_piloting = record.given is not None, True
        for number, stored in enumerate(self._budget.stored):
            if stored.stage == MAIN_RUN and is_piloting:
                self._close_pilots()
                is_piloting = False
            work = Work(number, [], len(stored.orders), Bill(), closed=True)
            for k, batch, bits in runner.run(work):
                if stored.orders[k]["for"] not in Learner.TAGS:
                    self.receive(self._restored(stored.orders[k]), batch, bits)
            self._end_round()
        if is_piloting:
            self._close_pilots()
        self._keep_to_measured()
        for model, during in record.during.items():
            self.during[model] = self.history.models[during]
            for run in self._runs:
                run.correct_to(model, self.during[model])
        self.warn(record.warnings)
