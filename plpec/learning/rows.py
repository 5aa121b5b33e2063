"""The linear equations that experiments give.

Every measured parity is one row:
−log⟨P⟩/2 = preparation terms + the anticommuting rates along P's path + readout terms.
"""

import enum
import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Sparse
from plpec.ir.layer import angles_of
from plpec.ir.pauli import Paulis, Z, anticommuting_on_average
from plpec.learning.cycle import VARIANTS, Cycle
from plpec.learning.dynamic import DynamicCycle
from plpec.learning.experiment import Labels
from plpec.learning.solver.normal import Normal

ROUNDING = 1e-12  # what is left of an entry that should have cancelled


class Piece(enum.IntEnum):
    """What a term P meets on its path, P → VP → P → …, through the repeats of a cycle V."""

    TERM = 0  # the layer's noise, met as P
    IMAGE = 1  # the layer's noise, met as VP, or as the parts that rotations split P into
    EVEN_ENDS = 2  # preparation of P and readout of P
    ODD_ENDS = 3  # preparation of P and readout of VP
    NO_LAYER = 4  # the ends at depth 0; they differ from EVEN_ENDS only for a dynamic layer


class Rows:
    """The unknowns, one to a column, are each layer's rates, then preparation's, then readout's.

    The design matrix is `uses(labels) @ pieces @ totals`. It is kept in these factors, which are
    far sparser than their product.
    """

    def __init__(
        self, cycles: Sequence[Sequence[Cycle]], terms: Paulis, preparation: Paulis, readout: Paulis
    ) -> None:
        self.cycles = cycles  # [layer][variant]
        self.terms = terms
        self.preparation = preparation
        self.readout = readout
        preparation_start = len(cycles) * len(terms)
        readout_start = preparation_start + len(preparation)
        self.unknowns = readout_start + len(readout)
        self.all_layer_columns = slice(0, preparation_start)
        self.preparation_columns = slice(preparation_start, readout_start)
        self.readout_columns = slice(readout_start, self.unknowns)
        self.is_absent = np.zeros(self.unknowns, bool)  # the rates that a layer cannot have
        for layer, (cycle, *_) in enumerate(cycles):
            self.is_absent[self.layer_columns(layer)] = ~cycle.has_rate(terms)
        is_dynamic = np.array([isinstance(cycle, DynamicCycle) for cycle, *_ in cycles], bool)
        last_block = len(cycles) * (1 + 2 * VARIANTS)
        self._even_ends = np.where(is_dynamic, last_block + np.cumsum(is_dynamic), 0)

    def layer_columns(self, layer: int) -> slice:
        return slice(layer * len(self.terms), (layer + 1) * len(self.terms))

    def through_layer(self, layer: int, paulis: Paulis) -> Sparse:
        """(paulis, unknowns): M(paulis, terms), in the columns of that layer's rates."""
        return self._in_layer(layer, paulis.anticommuting(self.terms))

    def at_ends(self, start: Paulis, end: Paulis) -> Sparse:
        """(paulis, unknowns): the preparation and readout terms of parities with these supports."""
        prepared = start.as_letter(Z).anticommuting(self.preparation)
        read = end.as_letter(Z).anticommuting(self.readout)
        return self._placed(sparse.hstack([prepared, read], "csr"), self.preparation_columns.start)

    def stacked(self, blocks: Sequence[Sparse]) -> Sparse:
        """One block below another. There may be none."""
        no_rows: Sparse = sparse.csr_array((0, self.unknowns))
        return sparse.vstack([no_rows, *blocks], "csr")

    def confuses_terms(self, cycle: Cycle) -> bool:
        """Whether even depths confuse terms across gates too, and not just within a gate."""
        heaviest = self.terms.letters.shape[1]
        return cycle.moves_qubits or heaviest > 2

    @functools.cached_property
    def totals(self) -> Sparse:
        """(unknowns, unknowns): puts in each one-qubit term's place all that a Pauli there meets.

        A longer Pauli meets the sum of its factors' totals, less the few terms counted twice.
        """
        return self._on_singles(_totals)

    @functools.cached_property
    def from_totals(self) -> Sparse:
        """The inverse of `totals`."""
        return self._on_singles(_from_totals)

    def _on_singles(self, block: Callable[[Sparse], Sparse]) -> Sparse:
        singles = self.terms[np.count_nonzero(self.terms.letters, axis=1) == 1]
        of_layer = block(singles.anticommuting(self.terms))
        of_readout = block(singles[2::3].anticommuting(self.readout))  # those are the Zs
        blocks = [of_layer] * len(self.cycles) + [sparse.eye_array(len(self.preparation))]
        matrix = sparse.csr_array(sparse.block_diag([*blocks, of_readout], "csr"))
        matrix.eliminate_zeros()
        return self._placed(matrix, 0)

    def over_totals(self, rows: Sparse) -> Sparse:
        """The same rows, to be applied to `totals @ rates`."""
        product = rows @ self.from_totals
        product.data[abs(product.data) < ROUNDING] = 0
        product.eliminate_zeros()
        return product

    @functools.cached_property
    def pieces(self) -> Sparse:
        """Blocks with a row for each term, which `piece_index` finds.

        First the even ends; then for each layer its terms, and each variant's images and odd ends.
        Last come the even ends of each dynamic layer.
        """
        blocks = [self.at_ends(self.terms, self.terms)]
        for layer, variants in enumerate(self.cycles):
            blocks.append(self.through_layer(layer, variants[0].in_repeats(self.terms)))
            for cycle in variants:
                blocks += [self._as_image(layer, cycle), self._ends(layer, cycle, is_odd=True)]
        for layer in np.flatnonzero(self._even_ends).tolist():
            blocks.append(self._ends(layer, self.cycles[layer][0], is_odd=False))
        return self.stacked([self.over_totals(block) for block in blocks])

    def by_piece(self, rates: Floats) -> Floats:
        """pieces @ totals @ rates, for a vector or for columns."""
        return np.asarray(self.pieces @ (self.totals @ rates))

    def by_unknown(self, of_pieces: Floats) -> Floats:
        """The transpose of `by_piece`."""
        return np.asarray(self.totals.T @ (self._pieces_transposed @ of_pieces))

    def normal(self, gram: Sparse) -> Normal:
        """AᵀA, given usesᵀ uses."""
        return Normal.of(self._pieces_transposed @ (gram @ self.pieces), self.totals)

    @functools.cached_property
    def _pieces_transposed(self) -> Sparse:
        return self.pieces.T.tocsr()

    def piece_index(
        self, layer: Integers | int, variant: Integers | int, piece: Integers | int, term: Integers
    ) -> Integers:
        """The row of `pieces`."""
        of_layer = 1 + layer * (1 + 2 * VARIANTS)
        of_variant = of_layer + 1 + 2 * variant
        blocks = {
            Piece.NO_LAYER: 0,
            Piece.EVEN_ENDS: self._even_ends[layer],
            Piece.TERM: of_layer,
            Piece.IMAGE: of_variant,
            Piece.ODD_ENDS: of_variant + 1,
        }
        block = np.choose(piece, [blocks[each] for each in Piece])
        return np.asarray(block * len(self.terms) + term)

    def uses(self, labels: Labels) -> Sparse:
        """(parities, pieces): how often each parity takes each piece."""
        depth, parities = labels.depth, len(labels.depth)
        ends = np.where(depth % 2 == 0, Piece.EVEN_ENDS, Piece.ODD_ENDS)
        ends[depth == 0] = Piece.NO_LAYER
        taken: list[Integers | int] = [Piece.TERM, Piece.IMAGE, ends]
        counts = np.column_stack([(depth + 1) // 2, depth // 2, np.ones(parities)])
        columns = np.column_stack(
            [self.piece_index(labels.layer, labels.variant, piece, labels.term) for piece in taken]
        )
        row_starts = len(taken) * np.arange(parities + 1)
        entries = counts.ravel(), columns.ravel().astype(np.int32), row_starts.astype(np.int32)
        return sparse.csr_array(entries, shape=(parities, self.pieces.shape[0]))

    def _as_image(self, layer: int, cycle: Cycle) -> Sparse:
        rows = anticommuting_on_average(
            cycle.in_repeats(cycle.images), cycle.axes, angles_of(cycle.layer), self.terms
        )
        return self._in_layer(layer, rows)

    def _ends(self, layer: int, cycle: Cycle, is_odd: bool) -> Sparse:
        """What each term meets just once: preparation, readout, and the last of any resets."""
        last, end = (self.terms, cycle.images) if is_odd else (cycle.images, self.terms)
        if not isinstance(cycle, DynamicCycle):
            return self.at_ends(self.terms, end)
        start = cycle.between_repeats(cycle.in_repeats(self.terms))
        with_resets = self.through_layer(layer, cycle.in_last_repeat(last))
        without = self.through_layer(layer, cycle.in_repeats(last))
        return self.at_ends(start, cycle.between_repeats(end)) + with_resets - without

    def _in_layer(self, layer: int, rows: Sparse) -> Sparse:
        columns = self.layer_columns(layer)
        if self.is_absent[columns].any():
            rows = sparse.csr_array(rows @ sparse.diags_array(1.0 - self.is_absent[columns]))
        return self._placed(rows, columns.start)

    def _placed(self, rows: Sparse, first_column: int) -> Sparse:
        """With 32-bit indices, which all the products made from it keep."""
        entries = (
            rows.data,
            (rows.indices + first_column).astype(np.int32),
            rows.indptr.astype(np.int32),
        )
        return sparse.csr_array(entries, shape=(rows.shape[0], self.unknowns))


def _totals(met: Sparse) -> Sparse:
    """`met` is (singles, terms), and the singles are the first terms."""
    singles, terms = met.shape
    others: Sparse = sparse.eye_array(terms, format="csr")[singles:]
    return sparse.vstack([met, others], "csr")


def _from_totals(met: Sparse) -> Sparse:
    singles, _ = met.shape
    # Among the singles, A is the identity in the readout. In a layer each meets the two others on
    # its qubit, so that A² = A + 2.
    own = met[:, :singles]
    halved: Sparse = 0.5 * (own - sparse.eye_array(singles, format="csr"))
    inverse = own if own.diagonal().any() else halved
    return _totals(sparse.hstack([inverse, -inverse @ met[:, singles:]], "csr"))
