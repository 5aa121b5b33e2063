"""The surrogate: a cheap classical estimate of how each generator changes each term.

Truncated Pauli propagation gives ⟨O⟩. The reverse pass gives, for all generators at once,
d_j = ⟨O⟩ with P_j inserted − ⟨O⟩, which is also ∂⟨O⟩/∂λ_j. The estimate lowers the variance and
carries the model's uncertainty into the error bar. It never enters the mean. At a site inside a
gate, the same pass gives ∂⟨O⟩/∂θ for the gate's angle in place of d.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Sparse
from plpec.ir.circuit import Circuit
from plpec.ir.pauli import Paulis
from plpec.noise.sites import Site, starts_of
from plpec.paths.chunks import Region, chunks_of
from plpec.paths.cones import ANTICOMMUTE
from plpec.paths.propagation import Paths, largest, rotation_cost, transfer_to_site
from plpec.paths.tape import Tape

SMALLEST = 1e-4  # of the amplitudes that are followed
SMALLEST_SHARE = SMALLEST**2  # of ⟨O⟩ in one path: an amplitude times an expectation value
SMALLEST_CHANGE = 1e-6  # a smaller d may be the rounding of single precision
# When paths must be dropped, each further letter lowers a path's priority by this factor: a path of
# high weight seldom returns to the prepared state, and the device's noise damps it.
PRIORITY_PER_LETTER = 0.5
# ∂/∂θ of the transfer matrix that takes a Pauli back through rz(θ) is this times that matrix.
RZ_DERIVATIVE = np.array([[0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 0]])


@dataclass(frozen=True, eq=False)
class Response:
    """The surrogate's value of each term, and the change that each generator makes to it."""

    values: Floats  # ⟨O⟩ for each term; 0 where nothing is known
    changes: Sparse  # d, of shape (terms, generators)
    dropped: Floats  # for each term, the norm of the paths that were not followed

    @classmethod
    def unknown(cls, terms: int, generators: int) -> "Response":
        """Return that of terms which are not followed at all."""
        return cls(np.zeros(terms), sparse.csr_array((terms, generators)), np.ones(terms))

    def of_terms(self, group: Integers) -> "Response":
        if np.array_equal(group, np.arange(len(self.values))):
            return self
        return Response(self.values[group], self.changes[group], self.dropped[group])

    def updated(self, group: Integers, better: "Response") -> "Response":
        """Return a copy in which `better` replaces the response of the terms in `group`."""
        rows = np.arange(len(self.values))
        rows[group] = len(rows) + np.arange(len(group))
        return _joined([self, better]).of_terms(rows)


def _joined(parts: Sequence[Response]) -> Response:
    return Response(
        np.concatenate([part.values for part in parts]),
        sparse.csr_array(sparse.vstack([part.changes for part in parts], "csr")),
        np.concatenate([part.dropped for part in parts]),
    )


def respond(circuit: Circuit, terms: Paulis, sites: Sequence[Site], work: int) -> Response:
    """Propagate the terms back through an unfolded circuit that has these sites.

    `work` limits time and memory. Its unit is one Pauli taken through one rotation on few qubits.
    """
    parts, order = [], []
    work_left, terms_left = float(work), len(terms)
    for numbers, region in chunks_of(circuit, terms, work):
        share = work_left * len(numbers) / max(terms_left, 1)
        part, unused = _respond_in(region, terms[numbers], sites, share)
        parts.append(part)
        order.append(numbers)
        work_left, terms_left = work_left - share + max(unused, 0), terms_left - len(numbers)
    whole = parts[0] if len(parts) == 1 else _joined(parts)
    return whole.of_terms(np.argsort(np.concatenate(order)))


def _respond_in(
    region: Region, terms: Paulis, sites: Sequence[Site], work: float
) -> tuple[Response, float]:
    """Return the response of one chunk of terms, and the work that it left unused."""
    rotations, starts = region.rotations, starts_of(sites)
    per_rotation, cost_to_start = rotation_cost(region.width), region.costs_to_start()
    generators = {each: region.moved(each.paulis) for each in dict.fromkeys(sites)}
    shape = len(terms), int(starts[-1])

    followed = min(len(terms), int(work / cost_to_start[-1]))  # the other terms get no estimate
    paths = Paths(region.moved(terms[:followed]).dense(region.width), np.arange(followed))
    amplitudes: Floats = np.ones(followed)
    dropped = np.where(np.arange(len(terms)) < followed, 0.0, 1.0)  # as sums of squared amplitudes
    tape: Tape[sparse.coo_array] = Tape()
    angles: dict[int, int] = {}  # by qubit, the generator of each angle in the next slot
    for site in range(len(region.layers), -1, -1):
        signs = paths.cross_cliffords(rotations[site])
        tape.record_signs(signs)
        amplitudes = amplitudes * signs

        most_paths = max(1, int(work / cost_to_start[site]))
        for qubit in paths.start_branching(rotations[site]):
            matrix = transfer_to_site(site, rotations[site, qubit])
            old_letters, old_amplitudes = paths.letters[:, qubit], amplitudes
            branching = paths.branch(qubit, matrix)
            amplitudes = branching.push(amplitudes)
            kept = _most_important(amplitudes, paths.excess, most_paths)
            dropped += np.bincount(paths.owners[~kept], amplitudes[~kept] ** 2, len(terms))
            branching = paths.keep(kept, branching)
            tape.record(branching.pull)
            amplitudes = amplitudes[kept]
            work -= per_rotation * len(amplitudes)
            if qubit in angles:
                entries = paths.letters[branching.children, qubit], old_letters[branching.parents]
                derivative = replace(branching, weights=(RZ_DERIVATIVE @ matrix)[entries])
                slopes = derivative.push(old_amplitudes)
                tape.read_here(partial(_angle_slopes, shape, angles[qubit], paths.owners, slopes))

        if site > 0:
            signs = paths.cross_layer(region.layers[site - 1])
            tape.record_signs(signs)
            amplitudes = amplitudes * signs
        work -= region.per_site * len(amplitudes)

        paulis, first = generators[sites[site]], int(starts[site])
        if sites[site].is_inside_gates:
            angles = {qubit: first + k for k, qubit in enumerate(paulis.qubits[:, 0].tolist())}
        else:
            angles = {}
            tape.read_here(
                partial(_changes, shape, first, paulis, paths.letters, paths.owners, amplitudes)
            )

    expectations = paths.in_prepared_state()
    values = np.bincount(paths.owners, amplitudes * expectations, len(terms))
    changes = _summed(tape.reverse(expectations))
    return Response(values.astype(float), changes, np.sqrt(dropped)), work


def _most_important(amplitudes: Floats, excess: Integers, count: int) -> Mask:
    """Choose at most `count` paths, by their amplitudes and their `Paths.excess` of letters."""
    sizes = abs(amplitudes)
    matters = sizes > SMALLEST
    if len(sizes) <= count:
        return matters
    return largest(np.where(matters, sizes * PRIORITY_PER_LETTER**excess, 0), count, 0)


def _changes(
    shape: tuple[int, int],
    first: int,
    generators: Paulis,
    letters: Letters,
    owners: Integers,
    amplitudes: Floats,
    expectations: Floats,
) -> sparse.coo_array:
    """Return d for one site's generators, which start at column `first` of a matrix of `shape`.

    A term's ⟨O⟩ is the sum of its paths' shares, and an inserted Pauli negates the share of each
    path that it anticommutes with.
    """
    shares = amplitudes * expectations
    paths = np.flatnonzero(abs(shares) > SMALLEST_SHARE)
    letters = letters[paths]
    terms, rows = np.unique(owners[paths], return_inverse=True)  # the terms that have paths
    entries = shares[paths].astype(np.float32), (rows, np.arange(len(paths)))
    by_term = sparse.csr_array(entries, (len(terms), len(paths)))

    occupied = np.logical_or.reduce(letters)  # the qubits where some path has a letter
    near = np.flatnonzero((occupied[generators.qubits] & (generators.letters > 0)).any(1))
    table = np.ascontiguousarray(ANTICOMMUTE[:, letters.T])  # (letter, qubit, path)
    negated = np.logical_xor.reduce(table[generators.letters[near].T, generators.qubits[near].T])
    block = -2 * (by_term @ negated.T.astype(np.float32, order="C"))
    rows, columns = np.nonzero(abs(block) > SMALLEST_CHANGE)
    return _placed(block[rows, columns], terms[rows], first + near[columns], shape)


def _angle_slopes(
    shape: tuple[int, int], column: int, owners: Integers, slopes: Floats, expectations: Floats
) -> sparse.coo_array:
    """Return ∂⟨O⟩/∂θ in one column of a matrix of `shape`, from the `slopes` of the amplitudes."""
    by_term = np.bincount(owners, slopes * expectations)
    terms = np.flatnonzero(by_term)
    return _placed(by_term[terms], terms, np.full(len(terms), column), shape)


def _placed(
    values: ArrayLike, rows: Integers, columns: Integers, shape: tuple[int, int]
) -> sparse.coo_array:
    places = rows.astype(np.int32), columns.astype(np.int32)  # to halve their memory
    return sparse.coo_array((np.asarray(values, float), places), shape)


def _summed(parts: Sequence[sparse.coo_array]) -> Sparse:
    """Add sparse matrices in one pass over their entries."""
    parts = parts[::-1]  # from the first site, so that the columns need little sorting
    values = np.concatenate([part.data for part in parts])
    rows = np.concatenate([part.row for part in parts])
    columns = np.concatenate([part.col for part in parts])
    return sparse.csr_array((values, (rows, columns)), parts[0].shape)
