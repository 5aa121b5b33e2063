"""A device's noise models, the data behind them and their age, within a call and across calls."""

import copy
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from plpec.errors import PlpecError, warn
from plpec.execution.backend import Backend
from plpec.execution.session import Placed
from plpec.execution.store.decisions import Store, fingerprint
from plpec.execution.store.folder import Folder, Json
from plpec.ir.circuit import Circuit
from plpec.ir.layer import clifford_form, non_clifford_names, rotations_in
from plpec.learning.learner import Learner
from plpec.mitigation.drift import smoothed
from plpec.noise.gauge import best_gauge, in_gauge
from plpec.noise.model import Noise
from plpec.placing.placement import place, require_own_qubits
from plpec.public.model import NoiseModel, model_of, noise_of


class NoiseHistory:
    """Each call works on a history of its own, which it gets from `continued`.

    Attributes:
        given: The user's model. It has the first claim to a circuit, and is never changed.
        learned: The latest model for the circuits that the given one does not serve.
        data: The learner as it was when `learned` was fitted. It receives nothing more.
        age: The mitigation shots since learning last began from no data.
        scales: For each kind of problem that an earlier call had, the shots that it needed over
            those that its model suggested. It replaces a pilot.
        grows: Whether a circuit that no model serves is learned, rather than refused.
        models: Those of this call, numbered from 0.
        learner: The one that this call adds data to; None if the call cannot learn.
    """

    def __init__(self, given: NoiseModel | None = None, grows: bool = False) -> None:
        self.given = None if given is None else noise_of(given)
        self.learned: Noise | None = None
        self.data: Learner | None = None
        self.age = 0
        self.grows = grows
        self.scales: Mapping[str, float] = {}
        self._public: dict[Noise, NoiseModel] = {}
        if self.given is not None and given is not None:
            self._public[self.given] = given
        self._learned_for: list[Circuit] = []  # as the user gave them
        self._observed: set[int] = set()
        self._begin(Store(Folder()), {})

    def _begin(self, store: Store, device_names: Mapping[int, str]) -> None:
        self.models: list[Noise] = []
        self.learner: Learner | None = None
        self._store, self._device_names = store, dict(device_names)
        self._metadata: Callable[[], Json] = dict
        self._gauged: dict[object, Noise] = {}
        self._starts_afresh = False

    def continued(self, given_by: "NoiseHistory | None" = None) -> "NoiseHistory":
        """A history for the next call. Its given model may be taken from another."""
        history, source = copy.copy(self), given_by or self
        history.given = source.given
        owners = {history.learned: self, history.given: source}
        public = {noise: each.public(noise) for noise, each in owners.items() if noise is not None}
        history._public = public  # noqa: SLF001
        NoiseHistory._begin(history, Store(Folder()), {})
        return history

    def for_forecast(self) -> "NoiseHistory":
        """A copy on which a forecast can play the call, leaving this one as it is."""
        history = copy.copy(self)
        history.models = list(self.models)
        history.learner = None if self.learner is None else self.learner.copy()
        if not self.models:  # nothing that rests on a guess may be stored
            history.keep_in(Store(Folder()), {})
        return history

    def keep_in(
        self, store: Store, device_names: Mapping[int, str], metadata: Callable[[], Json] = dict
    ) -> None:
        """Have all that instances are drawn from go through this store, so that a run resumes.

        The models that are fitted record the device's names for its qubits, and the `metadata`.
        """
        self._store, self._device_names, self._metadata = store, dict(device_names), metadata

    @property
    def latest(self) -> Noise | None:
        return self.given if self.learned is None else self.learned

    @property
    def current(self) -> int:
        """The number of this call's latest model."""
        return len(self.models) - 1

    def public(self, noise: Noise) -> NoiseModel:
        """One object for all the results that share a model."""
        if noise not in self._public:
            self._public[noise] = model_of(noise)
        return self._public[noise]

    @property
    def _known(self) -> list[Noise]:
        return [noise for noise in (self.given, self.learned) if noise is not None]

    def place(
        self, circuits: Sequence[Circuit], observed: set[int], backend: Backend | None
    ) -> Placed:
        """Place the circuits where a known model serves them.

        If none does, they are placed afresh, and are followed by those learned for so far.
        """
        for noise in self._known:
            require_own_qubits(noise, backend)  # placed afresh, it would seem to fit
            try:
                return place(circuits, observed, backend, noise)
            except PlpecError:
                if not self.grows:
                    raise
        if self.given is not None:
            warn("The model that was given does not serve this circuit, so another is learned.")
        count = len(self._learned_for)
        every, layout = place(
            [*self._learned_for, *circuits], self._observed | observed, backend, None
        )
        self._warn_of_new_angles(every[count:])
        return every[count:] + every[:count], layout

    def _warn_of_new_angles(self, placed: Sequence[Circuit]) -> None:
        """Warn if only angles have changed, as when an optimiser binds them before each call."""
        known = set() if self.learned is None else set(self.learned.layers)
        new = {layer for circuit in placed for layer in circuit.unique_layers} - known
        new_forms = set(map(clifford_form, new))
        alike = [old for old in known if rotations_in(old) and clifford_form(old) in new_forms]
        if alike:
            warn(
                f"This circuit has the {non_clifford_names(alike)} gates of an earlier one at "
                "other angles, and each angle is learned separately. If the angle keeps changing, "
                "make it a Parameter and give its values with the call."
            )

    def model_for(self, placed: Sequence[Circuit]) -> Noise | None:
        layers = {layer for circuit in placed for layer in circuit.unique_layers}
        for noise in self._known:
            qubits = noise.provenance.qubits or placed[0].qubits
            if qubits == placed[0].qubits and layers.issubset(noise.layers):
                return noise
        return None

    def start_from(self, noise: Noise) -> None:
        """Begin the call with a model that it cannot add to, such as the given one."""
        self.models.append(noise)

    def start_from_learned(self, noise: Noise) -> None:
        """Begin the call with the model that earlier calls learned."""
        self.models.append(noise)
        self.learned = noise
        self.learner = None if self.data is None else self.data.copy()

    def start_learning(self, learner: Learner) -> None:
        """Begin the call with no model."""
        self.learner, self._starts_afresh = learner, not learner.done

    def learns_for(self, circuits: Sequence[Circuit], observed: set[int]) -> None:
        """Remember the circuits, so that one that needs new qubits is placed together with them.

        All of a campaign's histories share this list, whichever call they go on from.
        """
        self._learned_for += circuits
        self._observed |= observed

    def fit(self, shots: int = 0) -> Noise:
        """Add the model that the learner's data give. It counts `shots`, if those are more."""
        learner = self.learner
        assert learner is not None

        def fitted() -> Noise:
            noise = learner.model()
            provenance = replace(
                noise.provenance,
                device_names=self._device_names,
                metadata=self._metadata(),
                shots=max(shots, learner.shots),
            )
            return replace(noise, provenance=provenance)

        self.add(self._store.model(len(self.models), fitted))
        return self.models[-1]

    def add(self, noise: Noise) -> None:
        """Take this as the model of the learner's data so far."""
        assert self.learner is not None
        if (
            self._starts_afresh
            or self.data is None
            or self.data.generation < self.learner.generation
        ):
            self.age, self._starts_afresh = 0, False
        if noise not in self.models:  # a forecast adds the same guess each time
            self.models.append(noise)
        self.learned, self.data = noise, self.learner.copy()

    def add_smoothed(self, is_needed: Callable[[], bool]) -> None:
        """Add the latest model in a form to draw from, if the instances must show the gradient."""
        if self._store.remember("smooths", is_needed):
            latest = self.models[-1]
            self.models.append(self._store.model(len(self.models), lambda: smoothed(latest)))
            self._gauged[self.models[-1]] = self.models[-1]  # another gauge would bring back zeros

    def in_cheapest_gauge(self, model: int, circuit: Circuit) -> Noise:
        """Circuits that use each layer equally often share a gauge."""
        noise, uses = self.models[model], Counter(circuit.layers)
        key = noise if noise in self._gauged else (noise, frozenset(uses.items()))
        if key not in self._gauged:
            name = fingerprint(sorted((layer.gates, count) for layer, count in uses.items()))
            gauge = self._store.remember(
                f"gauge {model} {name[:16]}", lambda: best_gauge(noise, circuit)
            )
            self._gauged[key] = in_gauge(noise, circuit, gauge)
        return self._gauged[key]

    def require_unchanged(self, key: str, digest: str) -> None:
        """Refuse a stored run whose instances were drawn from something else."""
        if self._store.remember(key, lambda: digest) != digest:
            raise self._store.needs_its_release()
