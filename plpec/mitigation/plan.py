"""A mitigation run, worked out before any shot is spent."""

import functools
import heapq
import math
from collections.abc import Iterator, Sequence

import numpy as np

from plpec.display.tables import Table, Tabular
from plpec.errors import PlpecError, warn
from plpec.execution.backend import Backend
from plpec.execution.batch import check_possible, instances_at_once, twirled
from plpec.ir.circuit import Circuit, measured_in
from plpec.ir.observable import Grouping, Rows
from plpec.ir.pauli import Sparse, Z
from plpec.mitigation import surrogate
from plpec.mitigation.cones import light_cones
from plpec.mitigation.insertions import Cone, Inserted, Instances, channels_of
from plpec.mitigation.options import SHOTS, Options
from plpec.mitigation.shading import shade
from plpec.noise.gauge import cheapest_gauge
from plpec.noise.generators import Generators
from plpec.noise.model import Noise
from plpec.statistics import Seed, random_stream

FEWEST = 64  # instances for a trustworthy error bar
BATCH_ENTRIES = 2**20 + 2**18  # so that the angles are small enough for their memory to be reused


class Plan(Tabular):
    """What a run will cost, and the instances that it will draw. Get one from `plan`.

    Attributes:
        gammas: γ for each observable: for a sum, that of its dearest term.
        bias_bounds: The most that each value can be off through `bias=`; inf if `gain` is not 0.
        instances: Per measurement basis. With `precision=` it is a forecast, which a pilot refines.
        shots: Per instance.
        total_shots: Over all bases, with the readout calibration.
        seconds: The estimated time on the device.
    """

    def __init__(
        self,
        circuit: Circuit,
        rows: Rows,
        noise: Noise,
        options: Options,
        costs: Sequence[float] = (Backend.seconds_per_shot, Backend.seconds_per_instance),
    ) -> None:
        observables, self._names = rows.observables, rows.names
        best = options.estimator == "best"
        self._circuit, self._observables, self._options, self._costs = (
            circuit,
            observables,
            options,
            costs,
        )
        self._grouping = measurement = Grouping.of(observables, circuit)
        self._channels = channels_of(
            circuit, cheapest_gauge(noise, circuit) if best and not options.gain else noise
        )
        self._inserted = Inserted.of(self._channels, options.gain, options.estimator == "expanded")
        self.bias_bounds = np.full(len(observables), math.inf if options.gain else 0.0)
        rates, count = self._inserted.rates, len(measurement.terms)
        self._cones: Sparse | None = None  # what each term cancels, if not everything
        if best:
            self._cones = self._light_cones
            if options.bias and count:
                self._cones, self.bias_bounds = shade(
                    circuit, measurement, self._channels, self._cones, options.bias
                )
            logs, self._intensities = (
                self._cones @ np.column_stack([-2 * rates.clip(max=0), abs(rates)])
            ).T
        else:
            logs, self._intensities = (
                np.full(count, self._inserted.log_gamma),
                np.full(count, abs(rates).sum()),
            )
        self._term_gammas = np.where(logs < 200, np.exp(logs.clip(max=200)), np.inf)
        self.gammas, entries = np.ones(len(observables)), measurement.coefficients.tocoo()
        np.maximum.at(self.gammas, entries.row, self._term_gammas[entries.col])

        self.shots = options.shots or SHOTS
        self.instances = options.instances or self._forecast(noise)
        executed = len(measurement.bases) * self.instances + calibrations(self.instances) * bool(
            count
        )
        spared = calibrations(self.instances) * (self.shots - calibration_shots(self.shots))
        self.total_shots = executed * self.shots - (spared if count else 0)
        self.seconds = self.total_shots * costs[0] + executed * costs[1]
        if options.precision:
            self._afford(self.total_shots)

    def _forecast(self, noise: Noise) -> int:
        """Shot noise is γ²/shots; signs add γ² − 1, unless control variates remove it."""
        squares, share = self._term_gammas**2, 0.005 if self._cones is not None else 1
        flips = (noise.readout or Generators.summed()).restricted(self._circuit.qubits)
        rows = self._grouping.terms.as_letter(Z).anticommuting(flips.paulis)
        magnified = np.exp(4 * (rows @ flips.rates).clip(0, 50))  # by dividing readout out
        each = (
            magnified * (squares / self.shots + share * (squares - 1))
            + (magnified - 1) / self.shots
        )
        variance = self._grouping.coefficients.power(2) @ each
        return max(
            FEWEST, math.ceil(min(variance.max() / float(self._options.precision or 1) ** 2, 1e290))
        )

    def _check_possible(self) -> None:
        """Refuse a run that could never end, or whose bits could not be held."""
        check_possible(self.total_shots, self.shots, len(self._circuit.qubits))

    def _check_useful(self) -> None:
        gamma = self.gammas.max()
        if gamma == math.inf:
            raise PlpecError(
                "γ is over 10⁸⁶, so no run could give a value. Use a shallower circuit."
            )
        if gamma**2 > self.instances * self.shots:
            warn(
                f"At γ = {gamma:.3g}, {self.instances * self.shots:,} shots leave an error "
                "as large as "
                "any value. Give precision= to see what it would take."
            )

    def _afford(self, shots: float) -> None:
        if shots > self._options.max_shots:
            gamma = self.gammas.max()
            raise PlpecError(
                f"A precision of {self._options.precision:g} at γ = {gamma:.4g} (γ² = "
                f"{gamma**2:.3g}) "
                f"needs about {shots:.3g} shots, over the budget of {self._options.max_shots:,}. "
                "The options: a larger precision= or max_shots=; bias=, for a lower γ at a bounded "
                "bias; gain=(1, 1.5, 2), for zero-noise extrapolation, which is biased; or a "
                "shallower circuit."
            )

    @functools.cached_property
    def _light_cones(self) -> Sparse:
        return light_cones(self._circuit, self._grouping.terms, self._channels)

    @functools.cached_property
    def _response(self) -> surrogate.Response:
        return surrogate.respond(
            self._circuit, self._grouping.terms, self._channels, self._options.surrogate
        )

    def batches(self, seed: Seed = None) -> Iterator[Instances]:
        """The PEC instances as `Batch`es, taking the bases in turn. Each also has `.signs`, ±1."""
        return self._draw(
            [self.instances] * len(self._grouping.bases), self.shots, random_stream(seed)
        )

    def _draw(
        self, counts: Sequence[int], shots: int, rng: np.random.Generator
    ) -> Iterator[Instances]:
        template = functools.lru_cache(maxsize=4)(self._template)  # each keeps its table of angles
        for basis, size in in_turn(counts, self._batch_size(shots)):
            batch = twirled(template(basis), size, shots, rng)
            yield self._inserted.draw(batch, basis, self._sampled[basis], rng)

    def _template(self, basis: int) -> Circuit:
        return measured_in(self._circuit, self._grouping.bases[basis])

    @functools.cached_property
    def _sampled(self) -> list[Cone]:
        """Each basis samples from the union of its terms' cones."""
        rates, groups = self._inserted.rates, self._grouping.groups
        if self._cones is None:
            return [Cone(np.arange(len(rates)), rates)] * len(groups)
        return [Cone(np.flatnonzero(np.ones(len(g), bool) @ self._cones[g]), rates) for g in groups]

    def _batch_size(self, shots: int) -> int:
        entries = len(self._circuit.qubits) * (len(self._circuit.slots) + shots / 8)
        usual = int(np.clip(BATCH_ENTRIES / entries, 8, 256))
        return min(usual, instances_at_once(shots, len(self._circuit.qubits)))

    def _table(self) -> Table:
        bases = len(self._grouping.bases)
        title = (
            f"Plan: {bases} {'basis' if bases == 1 else 'bases'} × {self.instances:,} "
            f"instances × {self.shots} shots; "
            f"{self.total_shots:,} shots with calibration, about {_duration(self.seconds)} "
            "on the device"
        )
        rows = list(zip(self._names, self.gammas.tolist(), self.bias_bounds.tolist(), strict=True))
        return title, ("observable", "γ", "bias bound"), rows, ()


def calibrations(instances: int) -> int:
    """Readout is far less noisy than a circuit, so it needs fewer instances."""
    return max(32, instances // 4)


def calibration_shots(shots: int) -> int:
    """Calibration needs 32 instances, but not 32 of the user's millions of shots."""
    return min(shots, max(2**16, shots // 32))


def in_turn(counts: Sequence[int], size: int) -> Iterator[tuple[int, int]]:
    """(k, a part of counts[k] of at most `size`), with each count spread evenly over the whole."""
    parts = [math.ceil(count / size) for count in counts]

    def places(k: int) -> Iterator[tuple[float, int, int]]:
        return (((j + 0.5) / parts[k], k, j) for j in range(parts[k]))

    for _, k, j in heapq.merge(*map(places, range(len(counts)))):
        yield k, (counts[k] + j) // parts[k]


def _duration(seconds: float) -> str:
    unit, name = next(
        (unit, name)
        for unit, name in ((3600, "h"), (60, "min"), (1, "s"))
        if seconds > 2 * unit or unit == 1
    )
    return f"{seconds / unit:.3g} {name}"
