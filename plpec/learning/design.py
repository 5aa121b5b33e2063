"""Which circuits to run. `rows.py` has the linear equations that they give."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from plpec.arrays import Floats, Integers, Letters, Rates, Sparse
from plpec.errors import PlpecError, listing
from plpec.ir.circuit import edges_of
from plpec.ir.grouping import cover
from plpec.ir.layer import Layer, angles_of, is_dynamic, non_clifford_names, rotations_in
from plpec.ir.pauli import Paulis, spell
from plpec.learning.bases import closed, covering_bases, terms_on
from plpec.learning.blocks import overlapping_blocks
from plpec.learning.cycle import VARIANTS, Cycle
from plpec.learning.dynamic import DynamicCycle
from plpec.learning.experiment import DecayExperiment, Labels
from plpec.learning.identifiability import assumed_rows, open_unknowns
from plpec.learning.rows import Rows
from plpec.noise.generators import Generators
from plpec.noise.model import Noise, OverRotation

METHODS = ("joint", "symmetry", "unit-depth", "shared")
MAX_WEIGHT = 4  # a support of w qubits has 3^w terms, and needs as many bases
MAX_INSTANCES = 256  # in one experiment, whose bits are all in memory at once
MIN_INSTANCES = 2  # the fewest that show a scatter

_Bases = tuple[int | None, tuple[Letters, Letters]]
"""A basis's number in the design, if it has one, and what is prepared and measured."""


class Design:
    """The model's terms, and the experiments that measure them.

    Supports, terms and bases number a qubit by its column: its place in `qubits`.
    """

    def __init__(
        self,
        layers: Sequence[Layer],
        qubits: tuple[int, ...],
        supports: Iterable[Sequence[int]],
        method: str,
    ) -> None:
        if method not in METHODS:
            raise PlpecError(f"There is no method {method!r}. Choose {', '.join(METHODS)}.")
        given = [*((qubit,) for qubit in qubits), *edges_of(layers), *supports]
        if max(map(len, given)) > MAX_WEIGHT:
            raise PlpecError(
                f"A support may hold at most {MAX_WEIGHT} qubits. Split the larger ones."
            )
        self.layers = list(layers)
        self.qubits = qubits
        self.method = method
        self.layers_with_angles = [k for k, layer in enumerate(layers) if rotations_in(layer)]
        others = (
            "mid-circuit measurements"
            if any(map(is_dynamic, layers))
            else non_clifford_names(layers)
        )
        if others and not self.needs_odd_depth:
            raise PlpecError(
                f'The method "{method}" is for Clifford gates, not {others}. Use "joint".'
            )
        self._measured: dict[object, Integers] = {}
        self._odd_bases: dict[tuple[int, int], list[_Bases]] = {}
        column = {qubit: k for k, qubit in enumerate(qubits)}
        self.supports = closed({column[qubit] for qubit in support} for support in given)
        self.terms = terms_on(self.supports)
        self.bases = covering_bases(self.supports, len(qubits))
        terms_per_support = [3 ** len(support) for support in self.supports]
        self.support_of = np.repeat(np.arange(len(self.supports)), terms_per_support)  # (terms,)
        kinds = [DynamicCycle if is_dynamic(layer) else Cycle for layer in layers]
        self.cycles = [  # [layer][variant]
            [kind.of(layer, variant, qubits, self.terms) for variant in range(VARIANTS)]
            for layer, kind in zip(layers, kinds, strict=True)
        ]
        _, first_terms = np.unique(self.support_of, return_index=True)
        flips = self.terms[first_terms]  # X…X on each support, single qubits first
        prepared = len(qubits) if method == "joint" else 0  # only it learns preparation errors
        self.rows = Rows(self.cycles, self.terms, preparation=flips[:prepared], readout=flips)

    @property
    def needs_odd_depth(self) -> bool:
        return self.method in ("joint", "unit-depth")

    @functools.cached_property
    def blocks(self) -> list[Integers] | None:
        """For a `Quadratic` over the unknowns."""
        return overlapping_blocks(self.rows, len(self.qubits))

    @property
    def singles(self) -> Paulis:
        """X, Y and Z on each qubit in turn. They are the first terms."""
        return self.terms[: 3 * len(self.qubits)]

    def named(self, paulis: Paulis) -> Paulis:
        """From columns back to qubits."""
        qubits = np.array(self.qubits)[paulis.qubits]
        return Paulis(np.where(paulis.letters > 0, qubits, 0), paulis.letters)

    def experiments(
        self, depths: Sequence[Sequence[int]], instances: int, shots: int = 1
    ) -> list[DecayExperiment]:
        """`depths` has a list for each layer. The layer's variants share the instances."""
        parts = VARIANTS * math.ceil(instances / (VARIANTS * MAX_INSTANCES))
        experiments = []
        for layer, its_depths in enumerate(depths):
            for part in range(parts):
                share = max(MIN_INSTANCES, (instances + part) // parts)  # these sum to `instances`
                for depth in its_depths:
                    for basis, ends in self._bases_at(layer, part % VARIANTS, depth):
                        decay = self.experiment(layer, part % VARIANTS, depth, basis, *ends)
                        experiments.append(replace(decay, instances=share, shots=shots))
        return experiments

    def experiment(
        self, layer: int, variant: int, depth: int, basis: int | None, start: Letters, end: Letters
    ) -> DecayExperiment:
        """The experiment between these two bases, with one instance of one shot."""
        return DecayExperiment(
            qubits=self.qubits,
            cycle=self.cycles[layer][variant],
            layer=layer,
            variant=variant,
            basis=basis,
            depth=depth,
            start=start,
            end=end,
            terms=self._measured_terms(layer, variant, depth, start, end),
            instances=1,
            shots=1,
        )

    def _measured_terms(
        self, layer: int, variant: int, depth: int, start: Letters, end: Letters
    ) -> Integers:
        key = (layer, variant) if depth % 2 else None, start.tobytes(), end.tobytes()
        if key not in self._measured:
            images = self.cycles[layer][variant].images if depth % 2 else self.terms
            self._measured[key] = np.flatnonzero(self.terms.within(start) & images.within(end))
        return self._measured[key]

    def losses(self, labels: Labels, over_rotations: Mapping[int, OverRotation]) -> Floats:
        """(parities,): the part of −log⟨P⟩/2 that rotations cause even without noise."""
        losses = np.zeros(len(labels.depth))
        for k in self.layers_with_angles:
            angles = angles_of(self.layers[k])
            if k in over_rotations:
                angles += over_rotations[k].angles
            rows = (labels.layer == k) & (labels.depth % 2 == 1)
            losses[rows] = self.cycles[k][0].losses(angles)[labels.term[rows]]
        return losses

    def rates_of(self, noise: Noise) -> Rates:
        """(unknowns,): a model's rates, as far as it has this design's terms."""
        rows = self.rows
        parts = [(noise.before(layer), rows.terms) for layer in self.layers]
        rates = []
        for part, paulis in [
            *parts,
            (noise.preparation, rows.preparation),
            (noise.readout, rows.readout),
        ]:
            known = {} if part is None else dict(part.terms())
            rates += [known.get(term, 0.0) for term in self.named(paulis)]
        return np.array(rates)

    def as_noise(self, rates: Rates, deviations: Floats | None = None) -> Noise:
        """The model with these (unknowns,) rates."""
        rows = self.rows
        rates = np.where(rows.is_absent, 0, rates)
        if deviations is not None and rows.is_absent.any():
            deviations = np.where(rows.is_absent, 0, deviations)

        def channel(paulis: Paulis, columns: slice) -> Generators:
            replicas = None if deviations is None else deviations[:, columns]
            return Generators(self.named(paulis), rates[columns], replicas)

        layers = {
            layer: channel(rows.terms, rows.layer_columns(k)) for k, layer in enumerate(self.layers)
        }
        preparation = None
        if len(rows.preparation):
            preparation = channel(rows.preparation, rows.preparation_columns)
        return Noise(layers, preparation, channel(rows.readout, rows.readout_columns))

    @functools.cached_property
    def assumptions(self) -> Sparse:
        """Rows that the method takes to be zero, to settle what even depths cannot see."""
        if self.needs_odd_depth:
            return self.rows.stacked([])
        return assumed_rows(self.rows, self.qubits, self.method)

    def check_rank(self, experiments: Sequence[DecayExperiment]) -> None:
        """Refuse a design that leaves any rate open, beyond the gauge."""
        is_open = open_unknowns(self.rows, Labels.of(experiments), self.assumptions, self.blocks)
        for k, layer in enumerate(self.layers):
            open_terms = np.flatnonzero(is_open[self.rows.layer_columns(k)])
            if len(open_terms):
                names = map(spell, self.named(self.terms[open_terms]))
                raise PlpecError(
                    f"These experiments cannot resolve the terms {listing(names, 12)} of the layer "
                    f"{layer}. Give at least two even depths, such as (0, 2, 8)."
                )

    def _bases_at(self, layer: int, variant: int, depth: int) -> list[_Bases]:
        """At even depth each term has come back to itself, whatever the layer."""
        if depth % 2 == 0:
            return [(k, (basis, basis)) for k, basis in enumerate(self.bases)]
        if (layer, variant) not in self._odd_bases:
            self._odd_bases[layer, variant] = self._bases_across(layer, variant)
        return self._odd_bases[layer, variant]

    def _bases_across(self, layer: int, variant: int) -> list[_Bases]:
        """The bases that prepare the terms, and those that measure their images."""
        cycle = self.cycles[layer][variant]
        bases: list[_Bases] = [
            (k, (basis, cycle.image_basis(basis))) for k, basis in enumerate(self.bases)
        ]
        if not self.rows.confuses_terms(cycle):
            return bases
        measured = [self._measured_terms(layer, variant, 1, *ends) for _, ends in bases]
        missed = np.setdiff1d(np.arange(len(self.terms)), np.concatenate(measured))
        # Both ends are covered at once, as one basis of twice the width.
        width = len(self.qubits)
        demands = [
            dict(term) | {width + qubit: letter for qubit, letter in image}
            for term, image in zip(self.terms[missed], cycle.images[missed], strict=True)
        ]
        extra, _ = cover(demands, 2 * width)
        return bases + [(None, (ends[:width], ends[width:])) for ends in extra]
