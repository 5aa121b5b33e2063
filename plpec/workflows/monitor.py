"""What runs among a main run's instances: learning, to follow a drift, and Clifford twins.

Learning, readout calibration, twins and instances are spread evenly over a monitored round, and on
a queue they share its jobs. A service may reorder a job's circuits, so a long round is cut into as
many as eight jobs, which are submitted together and share one wait. The run folder records when
each job ran.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plpec.arrays import Floats, Integers, PackedBits
from plpec.errors import shortened
from plpec.execution.batch import Batch
from plpec.execution.costs import Costs
from plpec.execution.experiment import Experiment, Round
from plpec.learning.design import MAX_INSTANCES, MIN_INSTANCES
from plpec.learning.experiment import LearningExperiment
from plpec.mitigation.estimate import Estimate
from plpec.mitigation.estimators.extrapolation import Extrapolation
from plpec.mitigation.problem import Problem
from plpec.mitigation.run import Run
from plpec.mitigation.size import LARGEST_BATCH, Size
from plpec.mitigation.twins import Twin, TwinExperiment, discrepancy, predictions_of
from plpec.statistics import threshold
from plpec.workflows.exact import clifford_values

MOST_SHOTS = 256  # of an instance; the many small experiments would be expensive with more
TWIN_SHARE = 0.12  # of a main run's shots
FEWEST_TWINS, MOST_TWINS = 8, 32  # paths for each circuit in a round
INSTANCES_PER_TWIN = 4  # while there are fewer than MOST_TWINS
JOB_OVERHEADS = 15  # a job is at least so many times as long as its own overhead
MOST_JOBS = 8  # into which a round is cut, so that its parts are close in time
SLICES = 10**6  # of a round, each with a share of every experiment: as many as its batches allow
SLICES_ON_QUEUE = 4  # there, each change in the number of shots starts another job
BATCHES, FEWEST_BATCHES = 48, 4  # of a round's instances: in all; for each run


def fewest_batches(runs: int) -> int:
    """For each run of a round, so that its instances can be spread among the monitor's."""
    return max(BATCHES // runs, FEWEST_BATCHES)


@dataclass(frozen=True)
class Verdict:
    """What the twins say of one result."""

    blind_spots: Floats | None = None  # for each observable, the bias that they leave possible
    biases: Floats | float = 0  # for each observable, the size of the one that they found
    warning: str | None = None


class Monitor:
    """Proposes the experiments that go with each main round, and judges the twins' outcomes."""

    def __init__(self, extrapolations: Sequence[Extrapolation], costs: Costs) -> None:
        self._costs = costs
        self._extrapolations = extrapolations
        runs = (run for each in extrapolations for run in each.candidates)
        self._numbers = {run: k for k, run in enumerate(runs)}
        self._twins: dict[Problem, list[Twin]] = defaultdict(list)  # the points share theirs
        self._verdicts: dict[Problem, Verdict] = {}
        self._fewest: list[LearningExperiment] = []
        self._further: list[LearningExperiment] = []
        self._main_shots = 1

    def plan(
        self,
        fewest: list[LearningExperiment],
        further: list[LearningExperiment],
        sizes: Mapping[Run, Size],
    ) -> None:
        """Set the learning for main runs of these sizes. No model is fitted on under `fewest`."""
        self._fewest, self._further = fewest, further
        self._main_shots = max(sum(size.total_shots for size in sizes.values()), 1)

    def learning(
        self, sizes: Mapping[Run, Size], generation: int, is_first: bool, rng: np.random.Generator
    ) -> list[Experiment]:
        """A round's share of the learning, so that one fit weighs the rounds as the values do."""
        share = sum(size.total_shots for size in sizes.values()) / self._main_shots
        experiments: list[Experiment] = []
        for planned, are_needed in ((self._fewest, is_first), (self._further, False)):
            for experiment in planned:
                shots = self._shots(sizes, experiment.shots)
                wanted = share * experiment.instances * experiment.shots / shots
                if wanted < MIN_INSTANCES:  # it is run in some rounds, and left out of others
                    is_run = are_needed or rng.random() < wanted / MIN_INSTANCES
                    wanted = MIN_INSTANCES if is_run else 0
                parts = math.ceil(wanted / MAX_INSTANCES)
                if parts:
                    size = round(wanted / parts)
                    part = replace(experiment, generation=generation, instances=size, shots=shots)
                    experiments += [part] * parts
        return experiments

    def _shots(self, sizes: Mapping[Run, Size], usual: int) -> int:
        """On a queue, experiments share the main run's jobs only if they have its shots."""
        if self._costs.limits is None:
            return usual
        return min(next(iter(sizes.values())).shots, MOST_SHOTS)

    def twins(
        self, sizes: Mapping[Run, Size], model: int, rng: np.random.Generator
    ) -> list[Experiment]:
        runs: dict[Problem, list[Run]] = defaultdict(list)
        main_shots: dict[Problem, int] = defaultdict(int)
        for each in self._extrapolations:
            shots_of = {run: sizes[run].total_shots for run in each.candidates if run in sizes}
            main_shots[each.problem.generic] += sum(shots_of.values())
            if shots_of and _needs_twins(each):
                runs[each.problem.generic].append(max(shots_of, key=shots_of.__getitem__))
        experiments: list[Experiment] = []
        for generic, its_runs in runs.items():
            shots = min(sizes[its_runs[0]].shots, MOST_SHOTS)
            instances = TWIN_SHARE * main_shots[generic] / shots
            wanted = max(instances / INSTANCES_PER_TWIN, len(generic.rows.names))
            count = int(np.clip(wanted, FEWEST_TWINS, MOST_TWINS))
            per_twin = max(MIN_INSTANCES, round(instances / count))
            for term in _terms_for_twins(generic, count, rng):
                run = its_runs[rng.integers(len(its_runs))]
                experiments.append(
                    TwinExperiment(
                        estimator=run.estimator(model),
                        run=self._numbers[run],
                        model=model,
                        term=int(term),
                        instances=per_twin,
                        shots=shots,
                    )
                )
        return experiments

    def spread_out(self, round: Round) -> Round:
        """The round, with all its experiments close in time.

        A service may run a job's circuits in any order, so a long round is cut into several jobs.
        """
        limits, overhead = self._costs.limits, self._costs.tariff.per_job
        if limits is None:
            return replace(round, slices=SLICES)
        bill = self._costs.bill(each.load for each in round.experiments)
        jobs = min(MOST_JOBS, limits.ahead, bill.seconds // max(JOB_OVERHEADS * overhead, 1))
        job_shots = math.ceil(bill.shots / jobs) + LARGEST_BATCH if jobs > bill.jobs else None
        return replace(round, slices=SLICES_ON_QUEUE, job_shots=job_shots)

    def receive(self, experiment: TwinExperiment, batch: Batch, bits: PackedBits) -> None:
        twin = Twin.of(experiment, batch, bits)
        self._twins[experiment.estimator.problem.generic].append(twin)

    def verdict(self, extrapolation: Extrapolation, estimate: Estimate, is_given: bool) -> Verdict:
        """`is_given` says that the model is the user's."""
        problem = extrapolation.problem
        if not len(problem.grouping.terms) or not problem.circuit.layers:
            return Verdict()
        errors = np.sqrt(estimate.statistical + estimate.model_errors**2)
        if not _needs_twins(extrapolation):
            return _as_its_own_twin(problem, estimate, errors, is_given)
        if problem.generic not in self._verdicts:
            twins = self._twins[problem.generic]
            complete = [twin for twin in twins if twin.experiment.estimator.is_complete]
            self._verdicts[problem.generic] = _by_twins(problem, complete, is_given)
        verdict = self._verdicts[problem.generic]
        if verdict.blind_spots is None:
            return verdict
        return Verdict(blind_spots=np.fmax(verdict.blind_spots, threshold(1) * errors))


def _by_twins(problem: Problem, twins: Sequence[Twin], is_given: bool) -> Verdict:
    """All the twins together test for a general fault, and an observable's own for a local one."""
    if len(twins) < 2:
        return Verdict()
    predictions, sizes = predictions_of(twins), abs(problem.grouping.coefficients)
    has_twin = sizes[:, [twin.experiment.term for twin in twins]].toarray() > 0
    groups, group_of = np.unique(has_twin, axis=0, return_inverse=True)
    found = np.tile([0, np.inf], (len(groups), 1))
    for k in np.flatnonzero(groups.any(1)):
        found[k] = discrepancy(list(itertools.compress(predictions, groups[k])))
    shares, errors = found[group_of.ravel()].T
    limit = threshold(len(groups) + 1)
    # Terms and paths may cancel in a value while their biases do not, so a share is of the norm.
    norms: Floats = sizes.sum(1)

    share, error = discrepancy(predictions)
    is_general, is_local = abs(share) > threshold(1) * error, abs(shares) > limit * errors
    if not is_general and not is_local.any():
        return Verdict(blind_spots=np.where(norms > 0, abs(shares) + limit * errors, 0) * norms)
    biases = np.fmax(is_general * abs(share), is_local * abs(shares)) * norms
    whose = "the circuit"
    if is_local.any():
        worst = int((is_local * abs(shares)).argmax())
        whose, share, error = shortened(problem.rows.names[worst]), shares[worst], errors[worst]
    return Verdict(
        biases=biases,
        warning=f"Clifford twins of {whose} came out {abs(share):.1%} too "
        f"{'small' if share < 0 else 'large'} ({abs(share) / error:.1f} standard errors), so "
        f"values may be off by about {biases.max():.2g}. {_remedy(is_given)}",
    )


def _needs_twins(extrapolation: Extrapolation) -> bool:
    """A Clifford circuit is its own twin, as long as all its noise is cancelled."""
    problem = extrapolation.problem
    is_cancelled = extrapolation.gains == (0,) and not problem.options.bias
    is_own_twin = problem.has_one_path.all() and is_cancelled
    return bool(len(problem.grouping.terms) and problem.circuit.layers) and not is_own_twin


def _terms_for_twins(problem: Problem, count: int, rng: np.random.Generator) -> Integers:
    """The observables take turns, and each draws one of its terms by their sizes."""
    sizes = abs(problem.grouping.coefficients)
    terms = []
    for k in np.resize(rng.permutation(np.flatnonzero(sizes.sum(1))), count):
        row = slice(sizes.indptr[k], sizes.indptr[k + 1])
        terms.append(rng.choice(sizes.indices[row], p=sizes.data[row] / sizes.data[row].sum()))
    return np.array(terms)


def _as_its_own_twin(
    problem: Problem, estimate: Estimate, errors: Floats, is_given: bool
) -> Verdict:
    grouping = problem.grouping
    known = grouping.coefficients @ clifford_values(problem.circuit, grouping.terms)
    differences = estimate.values - known - grouping.offsets
    scores = abs(differences) / np.where(errors > 0, errors, np.inf)
    limit, worst = threshold(len(scores)), int(scores.argmax())
    if scores[worst] <= limit:
        return Verdict(blind_spots=abs(differences) + limit * errors)
    name = shortened(problem.rows.names[worst])
    return Verdict(
        biases=abs(differences),
        warning=f"The circuit is Clifford, and so its own twin. {name} came out "
        f"{differences[worst]:+.2g} from its known value ({scores[worst]:.1f} standard errors). "
        f"{_remedy(is_given)}",
    )


def _remedy(is_given: bool) -> str:
    if is_given:
        return "The model does not describe the device as it is now. Leave out noise= to learn it."
    return (
        "The error bars include that. The device has errors outside the model, such as leakage or "
        "distant crosstalk. Use other qubits, or learn a model with supports=."
    )
