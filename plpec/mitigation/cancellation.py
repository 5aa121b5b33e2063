"""What is cancelled for each term of the observables, worked out before any shot is spent."""

import copy
import functools
import math
from collections.abc import Iterator

import numpy as np

from plpec.arrays import Floats, SparseMask
from plpec.execution.batch import twirled
from plpec.ir.circuit import Circuit, measured_in
from plpec.ir.rzz import unfolded
from plpec.mitigation.angles import with_corrected_angles
from plpec.mitigation.common import Common
from plpec.mitigation.insertions import Cone, Inserted, Instances
from plpec.mitigation.options import Options
from plpec.mitigation.problem import Step, Subject
from plpec.mitigation.readings import Readings
from plpec.noise.gauge import cheapest_gauge
from plpec.noise.model import Noise
from plpec.noise.sites import channels_of
from plpec.paths import surrogate
from plpec.paths.shading import shade

LARGEST_LOG_GAMMA = 200  # past this, γ² times a variance would overflow, so γ counts as infinite
TEMPLATES_KEPT = 4  # each keeps its table of angles


def is_gauged(options: Options, gain: float) -> bool:
    """Whether the cheapest gauge is taken. A gain scales the layers alone, so it would matter."""
    return options.estimator == "best" and gain == 0


def _gammas_from(logs: Floats) -> Floats:
    return np.where(logs < LARGEST_LOG_GAMMA, np.exp(logs.clip(max=LARGEST_LOG_GAMMA)), np.inf)


class Cancellation:
    """One circuit's observables, under one model at one gain.

    Attributes:
        grouping: The observables' terms, and the bases that measure them.
        channels: The noise at each site of the circuit.
        inserted: The map that is sampled: the inverse of that noise, if the gain is 0.
        cones: (terms, generators): what each term cancels; None if it cancels everything.
        term_gammas: γ for each term.
        intensities: For each term, the mean number of Paulis that an instance gets in its cone.
        bias_bounds: For each observable.
        common: What holds at any angles, and so is shared by the points of a circuit.
    """

    def __init__(
        self, subject: Subject, noise: Noise, gain: float, gauged: Noise | None = None
    ) -> None:
        """`gauged` is the noise in the gauge to sample it in, if that is already chosen."""
        circuit, options = subject.circuit, subject.options
        self.circuit, self.noise, self.options, self.gain = circuit, noise, options, gain
        self.grouping, self._subject = subject.grouping, subject
        uses_cones = options.estimator == "best"
        if gauged is None:
            gauged = cheapest_gauge(noise, circuit) if is_gauged(options, gain) else noise
        self.channels = channels_of(circuit, gauged)
        self.inserted = Inserted.of(self.channels, gain, options.estimator == "expanded")

        self.bias_bounds: Floats = np.full(len(self.grouping.offsets), math.inf if gain else 0.0)
        self.cones: SparseMask | None = self.light_cones if uses_cones else None
        if options.bias and len(self.grouping.terms):
            self.cones, self.bias_bounds = shade(
                unfolded(circuit), self.grouping, self.channels, self.light_cones, options.bias
            )
        self.term_gammas, self.intensities = self._overheads()
        self.common = Common(
            circuit.qubits,
            self.grouping,
            self.channels,
            self.inserted.rates,
            self.cones,
            self.term_gammas,
            noise.readout,
        )
        self._templates: dict[int, Circuit] = {}

    def at(self, point: Subject) -> "Cancellation":
        """The same at a point of its subject, for one that `shares_cancellation`."""
        moved = copy.copy(self)
        moved._move_to(point)  # noqa: SLF001
        return moved

    def _move_to(self, point: Subject) -> None:
        self._subject, self.circuit, self.options = point, point.circuit, point.options
        self._templates = {}
        for follows_the_angles in ("response", "readings"):
            vars(self).pop(follows_the_angles, None)

    def _overheads(self) -> tuple[Floats, Floats]:
        """γ = exp(2 Σ |μ|) over a cone's negative rates μ, and Σ |μ| over all of them."""
        rates = self.inserted.rates
        if self.cones is None:
            logs = np.full(len(self.grouping.terms), self.inserted.log_gamma)
            intensities = np.full(len(self.grouping.terms), abs(rates).sum())
        else:
            logs, intensities = (
                self.cones @ np.column_stack([-2 * rates.clip(max=0), abs(rates)])
            ).T
        return _gammas_from(logs), intensities

    def sampled_gamma(self, basis: int) -> float:
        """γ of all that a basis samples, which goes with the signs of its whole instances."""
        log_gamma = self.inserted.log_gamma
        if self.cones is not None:
            log_gamma = -2 * self.inserted.rates[self.sampled[basis].generators].clip(max=0).sum()
        return float(_gammas_from(np.array(log_gamma)))

    def in_given_gauge(self) -> "Cancellation":
        """The same, but with no noise moved into the readout, so that the model's own holds."""
        if not is_gauged(self.options, self.gain):
            return self
        return Cancellation(self._subject, self.noise, self.gain, gauged=self.noise)

    @property
    def gammas(self) -> Floats:
        """For each observable, the γ of its dearest term."""
        return self.common.gammas

    @functools.cached_property
    def light_cones(self) -> SparseMask:
        """(terms, generators): all that can change each term, whether it is cancelled or not."""
        return self._subject.light_cones(self.channels)

    @property
    def has_own_cones(self) -> bool:
        """A point has those of generic angles, which at Clifford angles are wider than need be."""
        return self._subject.generic is self._subject

    @functools.cached_property
    def response(self) -> surrogate.Response:
        """The surrogate's first step, unless `worth.refined` has put a later one here."""
        return self._subject.response(self.channels)

    def further_steps(self) -> Iterator[Step]:
        return self._subject.further_steps(self.channels)

    @functools.cached_property
    def readings(self) -> Readings:
        """Without a precision to share them out by, all bases get equal instances."""
        if self.options.precision is None or len(self.grouping.bases) == 1:
            return self.common.even_readings
        return Readings.balanced(self.grouping, self.response.values)

    @property
    def sampled(self) -> list[Cone]:
        """What each basis samples from: the union of its terms' cones."""
        return self.common.sampled

    def template(self, basis: int) -> Circuit:
        """The circuit as the device is asked for it, measured in that basis."""
        if basis not in self._templates:
            if len(self._templates) == TEMPLATES_KEPT:
                del self._templates[next(iter(self._templates))]
            asked = with_corrected_angles(self.circuit, self.noise)
            self._templates[basis] = measured_in(asked, self.grouping.bases[basis])
        return self._templates[basis]

    def draw(self, basis: int, instances: int, shots: int, rng: np.random.Generator) -> Instances:
        batch = twirled(self.template(basis), instances, shots, rng)
        return self.inserted.draw(batch, basis, self.sampled[basis], rng)
