"""The noise models that a call lives through, and what is cancelled under each."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from plpec.execution.costs import Costs
from plpec.execution.store.decisions import Store, fingerprint
from plpec.ir.circuit import Circuit
from plpec.learning.learner import Learner
from plpec.mitigation.cancellation import Cancellation, is_gauged
from plpec.mitigation.problem import Subject
from plpec.mitigation.surrogate_budget import refined
from plpec.noise.gauge import best_gauge, in_gauge
from plpec.noise.model import Noise
from plpec.public.model import NoiseModel, model_of
from plpec.workflows.placement import with_device_names


class Models:
    """They are numbered from 0. All that an instance was drawn from goes through the store."""

    def __init__(
        self, store: Store, subjects: Sequence[Subject], costs: Costs, device_names: dict[int, str]
    ) -> None:
        self._device_names = device_names
        self._store, self._subjects, self._costs = store, subjects, costs
        self.history: list[Noise] = []
        self.learner: Learner | None = None  # as it was at the latest fit
        self._public: dict[int, NoiseModel] = {}
        self._gauged: dict[object, Noise] = {}
        self._generic: dict[tuple[Subject, float, int], Cancellation] = {}

    @property
    def latest(self) -> int:
        return len(self.history) - 1

    def give(self, noise: Noise, model: NoiseModel | None) -> None:
        self.history.append(noise)
        if model is not None:
            self._public[self.latest] = model

    def fit(self, learner: Learner) -> Noise:
        def fitted() -> Noise:
            return with_device_names(learner.model(), self._device_names)

        self.history.append(self._store.model(len(self.history), fitted))
        self.learner = learner.copy()
        return self.history[-1]

    def public(self, number: int) -> NoiseModel:
        """One object for all the results that share a model."""
        if number not in self._public:
            self._public[number] = model_of(self.history[number])
        return self._public[number]

    def cancel(self, circuit: int, gain: float, model: int) -> Cancellation:
        return refined(self._cancellation(circuit, gain, model), self._costs)

    def _cancellation(self, circuit: int, gain: float, model: int) -> Cancellation:
        subject = self._subjects[circuit]
        if subject.shares_cancellation:
            key = subject.generic, gain, model
            if key not in self._generic:
                self._generic[key] = self._worked_out(subject.generic, gain, model)
            return self._generic[key].at(subject)
        cancellation = self._worked_out(subject, gain, model)
        if subject.options.bias and cancellation.cones is not None:
            # What bias= leaves out is a heuristic's choice, which a later release may make anew.
            digest = fingerprint(cancellation.cones.indices.astype(np.int64))
            if self._store.remember(f"cones {model} {circuit}", lambda: digest) != digest:
                raise self._store.needs_its_release()
        return cancellation

    def _worked_out(self, subject: Subject, gain: float, model: int) -> Cancellation:
        gauged = noise = self.history[model]
        if is_gauged(subject.options, gain):
            gauged = self._in_best_gauge(subject.circuit, model)
        return Cancellation(subject, noise, gain, gauged)

    def _in_best_gauge(self, circuit: Circuit, model: int) -> Noise:
        """Circuits that use each layer equally often share a gauge."""
        noise = self.history[model]
        uses = Counter(circuit.layers)
        key = model, frozenset(uses.items())
        if key not in self._gauged:
            name = fingerprint(sorted((layer.gates, count) for layer, count in uses.items()))
            gauge = self._store.remember(
                f"gauge {model} {name[:16]}", lambda: best_gauge(noise, circuit)
            )
            self._gauged[key] = in_gauge(noise, circuit, gauge)
        return self._gauged[key]
