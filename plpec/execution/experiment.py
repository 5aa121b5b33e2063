"""What a call asks of a device: experiments, in rounds."""

import abc
import heapq
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from plpec.execution.batch import Batch
from plpec.execution.costs import Load


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment(abc.ABC):
    """Some instances of one template, run for one purpose.

    A run folder lists its experiments, so that its bits can always be analysed. `TAG` and the keys
    of `settings` are therefore part of the folder's format, and must never change.
    """

    TAG: ClassVar[str]
    instances: int
    shots: int

    @property
    @abc.abstractmethod
    def load(self) -> Load:
        """Its size, from which its cost follows."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> Batch:
        """Random instances. It must fit in one batch; see `in_batches`."""

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """What tells it from the other experiments with its tag, as JSON."""

    @property
    def batch_size(self) -> int:
        """The most instances that are drawn at once."""
        return self.instances

    @property
    def series(self) -> Hashable:
        """Neighbouring experiments of one series are interleaved. None is no series."""
        return None

    def to_json(self) -> dict[str, Any]:
        return {
            "for": self.TAG,
            **self.settings(),
            "instances": self.instances,
            "shots": self.shots,
        }


@dataclass(frozen=True)
class Round:
    """Experiments that are sent together, with one wait in the queue.

    Attributes:
        stage: Its name, which is part of the run folder's format.
        is_essential: Whether the call has nothing to return if the cap cuts it short.
        is_stored: Whether it comes from a run folder, and so is already in batches.
        slices: If it is not 0, every experiment is spread over the whole round. That is cut into so
            many slices, in each of which the batches with equal shots are brought together.
        job_shots: The most shots in one of its jobs, if that is less than the backend allows.
    """

    stage: str
    experiments: Sequence[Experiment]
    is_essential: bool = False
    is_stored: bool = False
    slices: int = 0
    job_shots: int | None = None

    def in_batches(self) -> list[Experiment]:
        """An experiment for each batch, in the order of running. A job has one number of shots."""
        if self.is_stored:
            return list(self.experiments)
        if not self.slices:
            in_order = itertools.chain.from_iterable(_series(self.experiments))
            return sorted(in_order, key=lambda each: each.shots)
        alone = [each for each in self.experiments if each.series is None]
        sequences = list(_series([each for each in self.experiments if each.series is not None]))
        sequences.append([batch for series in _series(alone) for batch in series])
        timed = [
            ((k + (turn + 0.5) / len(sequences)) / len(sequence), batch)
            for turn, sequence in enumerate(sequences)
            for k, batch in enumerate(sequence)
        ]
        timed.sort(key=lambda pair: (int(pair[0] * self.slices), pair[1].shots, pair[0]))
        return [batch for _, batch in timed]


def _series(experiments: Sequence[Experiment]) -> Iterator[list[Experiment]]:
    """The batches of each series in turn."""
    for _, members in itertools.groupby(experiments, key=lambda each: each.series or object()):
        series = list(members)
        parts = in_turn([each.instances for each in series], series[0].batch_size)
        yield [replace(series[k], instances=instances) for k, instances in parts]


def in_turn(counts: Sequence[int], size: int) -> Iterator[tuple[int, int]]:
    """(k, a part of counts[k] of at most `size`), with each count spread evenly over the whole."""
    parts = [math.ceil(count / size) for count in counts]

    def moments(k: int) -> Iterator[tuple[float, int, int]]:
        return (((j + 0.5) / parts[k], k, j) for j in range(parts[k]))

    for _, k, j in heapq.merge(*map(moments, range(len(counts)))):
        yield k, (counts[k] + j) // parts[k]
