"""Which circuits to run, and the linear rows that they give.

Every measured parity is one row:
−log⟨P⟩/2 = preparation terms + the anticommuting rates along P's path + readout terms.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plpec.errors import PlpecError, listing
from plpec.execution.batch import Batch, twirled
from plpec.ir.circuit import Circuit, edges_of
from plpec.ir.gates import FROM_Z, TO_Z
from plpec.ir.layer import Layer, action
from plpec.ir.observable import cover
from plpec.ir.pauli import Array, Paulis, Sparse, X, Y, Z, spell
from plpec.learning.bases import closed, covering_bases, terms_on
from plpec.learning.cycle import Cycle

METHODS = ("joint", "symmetry", "unit-depth", "shared")
MAX_WEIGHT = 4
MAX_INSTANCES = 256  # in one experiment


@dataclass(frozen=True, eq=False)
class Experiment:
    cycle: int  # 2 × the layer's index + the variant of its correction gates
    basis: int  # −1 for an extra one
    depth: int
    start: Array
    end: Array
    terms: Array  # those that it measures
    instances: int


class Design:
    """The unknowns are each layer's rates, then preparation's (joint only), then readout's."""

    def __init__(
        self,
        layers: Sequence[Layer],
        qubits: tuple[int, ...],
        supports: Iterable[Sequence[int]],
        method: str,
    ) -> None:
        if method not in METHODS:
            raise PlpecError(f"There is no method {method!r}. Choose {', '.join(METHODS)}.")
        self.layers, self.qubits, self.method = list(layers), qubits, method
        column = {qubit: k for k, qubit in enumerate(qubits)}
        given = [*zip(qubits), *edges_of(layers), *supports]
        if max(map(len, given)) > MAX_WEIGHT:
            raise PlpecError(
                f"A support may hold at most {MAX_WEIGHT} qubits. Split the larger ones."
            )
        self.supports = closed({column[qubit] for qubit in support} for support in given)
        self.terms = terms_on(self.supports)
        self.bases = covering_bases(self.supports, len(qubits))
        self.cycles = [Cycle.of(layer, v, qubits, self.terms) for layer in layers for v in (0, 1)]
        self.support_of = np.repeat(
            np.arange(len(self.supports)), [3 ** len(s) for s in self.supports]
        )
        self.readout = self.terms[np.unique(self.support_of, return_index=True)[1]]  # X…X
        self.preparation = self.readout[: len(qubits) * (method == "joint")]
        self.rates = len(layers) * len(self.terms)
        self.unknowns = self.rates + len(self.preparation) + len(self.readout)

    @property
    def needs_odd_depth(self) -> bool:
        return self.method in ("joint", "unit-depth")

    def named(self, paulis: Paulis) -> Paulis:
        """From columns back to qubits."""
        return Paulis(np.array(self.qubits)[paulis.qubits] * (paulis.letters > 0), paulis.letters)

    def experiments(self, depths: Sequence[Sequence[int]], instances: int) -> list[Experiment]:
        """`depths` has a list for each layer. Its two variants share the instances."""
        parts = 2 * math.ceil(instances / (2 * MAX_INSTANCES))
        return [
            Experiment(
                2 * k + part % 2,
                basis,
                depth,
                start,
                end,
                terms,
                max(2, (instances + part) // parts),
            )
            for k, its_depths in enumerate(depths)
            for part in range(parts)
            for depth in its_depths
            for basis, start, end, terms in self._settings[2 * k + part % 2][depth % 2]
        ]

    @functools.cached_property
    def _settings(self) -> list[list[list[tuple[int, Array, Array, Array]]]]:
        """For each cycle, at even and at odd depth: the bases at both ends, and their terms."""

        def setting(
            basis: int, start: Array, end: Array, images: Paulis
        ) -> tuple[int, Array, Array, Array]:
            return basis, start, end, np.flatnonzero(self.terms.within(start) & images.within(end))

        width, settings = len(self.qubits), []
        even = [setting(k, basis, basis, self.terms) for k, basis in enumerate(self.bases)]
        for cycle in self.cycles:
            odd = [
                setting(k, b, cycle.image_basis(b), cycle.images) for k, b in enumerate(self.bases)
            ]
            if cycle.moves_qubits or len(self.supports[-1]) > 2:
                # Here even depths confuse terms across gates too, so each is also measured alone.
                left = np.setdiff1d(np.arange(len(self.terms)), np.concatenate([s[3] for s in odd]))
                pairs = zip(self.terms[left], cycle.images[left], strict=True)
                demands = [dict(term) | {width + q: s for q, s in image} for term, image in pairs]
                rows, _ = cover(demands, 2 * width)
                odd += [setting(-1, row[:width], row[width:], cycle.images) for row in rows]
            settings.append([even, odd])
        return settings

    def batch(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Batch:
        cycle, depth = self.cycles[experiment.cycle], experiment.depth
        slots = np.tile(cycle.correction, (depth + 1, 1, 1, 1))
        slots[0] = FROM_Z[experiment.start]
        slots[-1] = TO_Z[experiment.end] @ slots[-1]
        circuit = Circuit(self.qubits, (cycle.layer,) * depth, slots)
        return twirled(circuit, experiment.instances, shots, rng)

    def layer_rows(self, layer: int, paulis: Paulis) -> Sparse:
        """M(paulis, terms), in the columns of that layer's rates."""
        return self._placed(paulis.anticommuting(self.terms), layer * len(self.terms))

    def end_rows(self, start: Paulis, end: Paulis) -> Sparse:
        """The preparation and readout terms of parities with these supports."""
        parts = [
            p.as_letter(Z).anticommuting(q)
            for p, q in ((start, self.preparation), (end, self.readout))
        ]
        return self._placed(sparse.hstack(parts, "csr"), self.rates)

    def _placed(self, rows: Sparse, offset: int) -> Sparse:
        entries = rows.data, rows.indices + offset, rows.indptr
        return sparse.csr_array(entries, shape=(rows.shape[0], self.unknowns))

    @functools.cached_property
    def pieces(self) -> Sparse:
        """Four rows for each cycle and term: P, VP, and the two ends at even and odd depth."""
        even = self.end_rows(self.terms, self.terms)
        own = [self.layer_rows(k, self.terms) for k in range(len(self.layers))]
        blocks = [
            (
                own[k // 2],
                self.layer_rows(k // 2, cycle.images),
                even,
                self.end_rows(self.terms, cycle.images),
            )
            for k, cycle in enumerate(self.cycles)
        ]
        return sparse.vstack([block for four in blocks for block in four], "csr")

    def uses(self, experiments: Sequence[Experiment]) -> Sparse:
        """How often each parity takes each piece, so that the design matrix is uses @ pieces."""
        term = np.concatenate([e.terms for e in experiments])
        cycle, depth = (per_row(experiments, name) for name in ("cycle", "depth"))
        kinds = np.column_stack([0 * depth, 0 * depth + 1, 2 + depth % 2])
        columns = (4 * cycle[:, None] + kinds) * len(self.terms) + term[:, None]
        counts = np.column_stack([(depth + 1) // 2, depth // 2, 0 * depth + 1.0])
        entries = counts.ravel(), columns.ravel(), 3 * np.arange(len(term) + 1)
        return sparse.csr_array(entries, shape=(len(term), self.pieces.shape[0]))

    @functools.cached_property
    def assumptions(self) -> Sparse:
        """Rows that the method takes to be zero, to settle what even depths cannot see."""
        rows = [row for k in range(len(self.layers)) for row in self._assumed(k)]
        return sparse.vstack([sparse.csr_array((0, self.unknowns)), *rows], "csr")

    def _assumed(self, k: int) -> Iterator[Sparse]:
        layer, width = self.layers[k], len(self.qubits)
        if self.needs_odd_depth or not layer.gates:
            return
        own, cycle = self.layer_rows(k, self.terms), self.cycles[2 * k]
        if cycle.moves_qubits or len(self.supports[-1]) > 2:
            # Here even depths leave more open, so every measured pair is weakly taken as equal.
            yield (own - self.layer_rows(k, cycle.images)) * 1e-2
        if self.method == "symmetry":  # f_P = f_UPU† for the one-qubit Paulis
            images, _ = action(layer, self.qubits).sparse(self.terms[: 3 * width])
            yield own[: 3 * width] - self.layer_rows(k, images)
            return
        if other := {kind for kind, _, _ in layer.gates} - {"cx", "cy", "cz", "ecr"}:
            raise PlpecError(
                f'"shared" suits cx, cy, cz and ecr, not {listing(other)}. Use "joint".'
            )
        pairs = np.searchsorted(self.qubits, [gate[1:] for gate in layer.gates])
        turned = np.array([Y if kind == "cy" else X for kind, _, _ in layer.gates])

        def gap(control: int) -> Sparse:  # f_PX = f_PZ: a Hadamard on the target changes nothing
            x, z = (
                np.column_stack([0 * turned + control, target])
                for target in (turned, 0 * turned + Z)
            )
            return self.layer_rows(k, Paulis(pairs, x)) - self.layer_rows(k, Paulis(pairs, z))

        yield gap(0) - gap(Z)
        yield gap(X) + gap(Y)

    def check_rank(self, experiments: Sequence[Experiment]) -> None:
        """Refuse a design that leaves any rate open, beyond the gauge."""
        from scipy.sparse.linalg import splu

        def gram(rows: Sparse) -> Sparse:
            rows = sparse.diags_array(1 / abs(rows).max(axis=1).toarray().ravel().clip(1e-9)) @ rows
            return rows.T @ rows

        normal = self.pieces.T @ gram(self.uses(experiments)) @ self.pieces
        if self.assumptions.shape[0]:
            normal += gram(self.assumptions)
        ridge = np.full(self.unknowns, 1e-10)
        ridge[self.rates : self.rates + len(self.preparation)] = 1  # this fixes the gauge
        # ε (N + ε)⁻¹ keeps a vector's part in the null space of N, and little else.
        solve = splu(
            sparse.csc_array(normal + sparse.diags_array(ridge)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
        ).solve
        probe = np.random.default_rng(0).normal(size=(self.unknowns, 2))
        null = 1e-10 * solve(1e-10 * solve(probe))
        layer, term = np.divmod(
            np.flatnonzero(abs(null[: self.rates]).max(1) > 1e-4), len(self.terms)
        )
        if len(term):
            names = map(spell, self.named(self.terms[term[layer == layer[0]]]))
            raise PlpecError(
                f"These experiments cannot resolve the terms {listing(names, 12)} of the layer "
                f"{self.layers[layer[0]]}. Give at least two even depths, such as (0, 2, 8)."
            )


def per_row(experiments: Sequence[Experiment], name: str) -> Array:
    """An attribute of each experiment, repeated for each parity that it measures."""
    return np.repeat([getattr(e, name) for e in experiments], [len(e.terms) for e in experiments])
