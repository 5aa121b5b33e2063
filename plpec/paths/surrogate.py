"""A cheap classical guess at how each generator changes each term.

Truncated Pauli propagation gives ⟨O⟩; running its steps in reverse gives, for all generators at
once, d_j = ⟨O⟩ with P_j inserted − ⟨O⟩, which is also ∂⟨O⟩/∂λ_j. The guess lowers variance and
carries the model's uncertainty into the error bar. It never enters the mean. The same pass gives
∂⟨O⟩/∂θ for each rzz gate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Letters, Mask, Sparse
from plpec.ir.circuit import Circuit
from plpec.ir.pauli import Paulis, X, Y, flips
from plpec.noise.generators import Generators
from plpec.noise.sites import Turns
from plpec.paths.chunks import Region, chunks_of
from plpec.paths.cones import ANTICOMMUTE
from plpec.paths.propagation import Branching, Paths, largest, rotation_cost, transfer

SMALLEST = 1e-4  # of the amplitudes that are followed
SMALLEST_SHARE = SMALLEST**2  # of ⟨O⟩ in one path: an amplitude times an expectation value
SMALLEST_CHANGE = 1e-6  # a smaller d may be the rounding of single precision
# Where paths must go, each letter counts against one by this factor: a heavy path seldom returns
# to the prepared state, and the device's noise damps it.
PROMISE_PER_LETTER = 0.5
# ∂/∂θ of the transfer matrix that takes a Pauli back through rz(θ) is this times that matrix.
TURNING_BACK = np.array([[0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 0]])


@dataclass(frozen=True, eq=False)
class Response:
    values: Floats  # ⟨O⟩ for each term; 0 where nothing is known
    changes: Sparse  # d, of shape (terms, generators)
    dropped: Floats  # for each term, the norm of the paths that were not followed

    def of_terms(self, group: Integers) -> "Response":
        if np.array_equal(group, np.arange(len(self.values))):
            return self
        return Response(self.values[group], self.changes[group], self.dropped[group])

    def updated(self, group: Integers, better: "Response") -> "Response":
        """With `better` for the terms of `group`."""
        rows = np.arange(len(self.values))
        rows[group] = len(rows) + np.arange(len(group))
        return _joined([self, better]).of_terms(rows)


def _joined(parts: Sequence[Response]) -> Response:
    return Response(
        np.concatenate([part.values for part in parts]),
        sparse.csr_array(sparse.vstack([part.changes for part in parts], "csr")),
        np.concatenate([part.dropped for part in parts]),
    )


@dataclass(eq=False)
class _Reverse:
    """What the reverse pass carries from the prepared state to the end of the circuit."""

    terms: int
    expectations: Floats  # of each path's Pauli, in the state at this point
    changes: list[Sparse]  # d for each site passed
    slopes: dict[int, Floats] = field(default_factory=dict)  # ∂⟨O⟩/∂θ in the last slot, by column


@dataclass(frozen=True, eq=False)
class _Cliffords:
    """Gates that took each path to one other, with a sign."""

    signs: Integers

    def backward(self, reverse: _Reverse) -> None:
        reverse.expectations = reverse.expectations * self.signs


@dataclass(frozen=True, eq=False)
class _Rotation:
    """A gate that split paths."""

    branching: Branching

    def backward(self, reverse: _Reverse) -> None:
        reverse.expectations = self.branching.pull(reverse.expectations)


@dataclass(frozen=True, eq=False)
class _Site:
    """The paths as they passed a site of noise."""

    generators: Paulis
    letters: Letters  # (paths, qubits)
    owners: Integers
    amplitudes: Floats

    def backward(self, reverse: _Reverse) -> None:
        shares = self.amplitudes * reverse.expectations  # a term's shares add up to its ⟨O⟩
        paths = np.flatnonzero(abs(shares) > SMALLEST_SHARE)
        places = self.owners[paths], np.arange(len(paths))
        by_term = sparse.csr_array((shares[paths], places), (reverse.terms, len(paths)))
        reverse.changes.append(_changes(by_term, self.letters[paths], self.generators))


@dataclass(frozen=True, eq=False)
class _Slope:
    """How the paths that leave the rz of an rzz gate change with its angle."""

    column: int
    owners: Integers
    amplitudes: Floats  # their derivatives

    def backward(self, reverse: _Reverse) -> None:
        shares = self.amplitudes * reverse.expectations
        reverse.slopes[self.column] = np.bincount(self.owners, shares, reverse.terms).astype(float)


@dataclass(frozen=True, eq=False)
class _TurnsSite:
    """The site after those rz gates."""

    columns: Integers

    def backward(self, reverse: _Reverse) -> None:
        none = np.zeros(reverse.terms)
        slopes = [reverse.slopes.pop(column, none) for column in self.columns.tolist()]
        reverse.changes.append(sparse.csr_array(np.column_stack(slopes)))


_Step = _Cliffords | _Rotation | _Site | _Slope | _TurnsSite


@dataclass(frozen=True, eq=False)
class _Trace:
    """What the forward pass leaves."""

    tape: list[_Step]
    start: _Site  # the paths that arrived
    dropped: Floats  # for each term, the sum of the squared amplitudes
    work_left: float


def respond(circuit: Circuit, terms: Paulis, channels: Sequence[Generators], work: int) -> Response:
    """`work` caps time and memory: it counts Paulis carried through one rotation, on few qubits."""
    parts, order = [], []
    work_left, terms_left = float(work), len(terms)
    for numbers, region in chunks_of(circuit, terms, work):
        share = work_left * len(numbers) / max(terms_left, 1)
        part, unused = _respond_in(region, terms[numbers], channels, share)
        parts.append(part)
        order.append(numbers)
        work_left, terms_left = work_left - share + max(unused, 0), terms_left - len(numbers)
    whole = parts[0] if len(parts) == 1 else _joined(parts)
    return whole.of_terms(np.argsort(np.concatenate(order)))


def _respond_in(
    region: Region, terms: Paulis, channels: Sequence[Generators], work: float
) -> tuple[Response, float]:
    """Also returns the work that was not needed."""
    trace = _propagate(region, terms, channels, work)
    start = trace.start
    expectations = np.where(flips(start.letters).any(1), 0.0, 1.0)  # in |0…0⟩
    values = np.bincount(start.owners, start.amplitudes * expectations, len(terms))
    reverse = _Reverse(len(terms), expectations, [])
    for step in reversed(trace.tape):
        step.backward(reverse)
    changes = sparse.csr_array(sparse.hstack(reverse.changes, "csr"))
    return Response(values.astype(float), changes, np.sqrt(trace.dropped)), trace.work_left


def _propagate(
    region: Region, terms: Paulis, channels: Sequence[Generators], work: float
) -> _Trace:
    """Carry the terms back to the start."""
    rotations, last_site = region.rotations, len(region.layers)
    per_rotation, cost_to_start = rotation_cost(region.width), region.costs_to_start()
    generators = {channel: region.moved(channel.paulis) for channel in dict.fromkeys(channels)}

    followed = min(len(terms), int(work / cost_to_start[-1]))  # the other terms get no guess
    paths = Paths(region.moved(terms[:followed]).dense(region.width), np.arange(followed))
    amplitudes: Floats = np.ones(followed)
    dropped = np.where(np.arange(len(terms)) < followed, 0.0, 1.0)
    tape: list[_Step] = []
    work_left = work
    for site in range(last_site, -1, -1):
        signs = paths.cross_cliffords(rotations[site])
        tape.append(_Cliffords(signs))
        amplitudes = amplitudes * signs

        is_inside_rzz = site < last_site and isinstance(channels[site + 1], Turns)
        most_paths = max(1, int(work_left / cost_to_start[site]))
        for qubit in paths.start_branching(rotations[site]):
            matrix = transfer(rotations[site, qubit])
            if site == 0:
                matrix[[X, Y]] = 0  # they vanish on |0⟩
            old_letters, old_amplitudes = paths.letters[:, qubit], amplitudes
            branching = paths.branch(qubit, matrix)
            amplitudes = branching.push(amplitudes)
            kept = _most_promising(amplitudes, paths.excess, most_paths)
            dropped += np.bincount(paths.owners[~kept], amplitudes[~kept] ** 2, len(terms))
            branching = paths.keep(kept, branching)
            tape.append(_Rotation(branching))
            if is_inside_rzz:
                entries = paths.letters[branching.children, qubit], old_letters[branching.parents]
                derivative = replace(branching, weights=(TURNING_BACK @ matrix)[entries])
                tape.append(_Slope(qubit, paths.owners, derivative.push(old_amplitudes)))
            amplitudes = amplitudes[kept]
            work_left -= per_rotation * len(amplitudes)

        if site > 0:
            signs = paths.cross_layer(region.layers[site - 1])
            tape.append(_Cliffords(signs))
            amplitudes = amplitudes * signs
        arrived = _Site(generators[channels[site]], paths.letters, paths.owners, amplitudes)
        if isinstance(channels[site], Turns):
            tape.append(_TurnsSite(arrived.generators.qubits[:, 0]))
        else:
            tape.append(arrived)
        work_left -= region.per_site * len(amplitudes)
    return _Trace(tape, arrived, dropped, work_left)


def _most_promising(amplitudes: Floats, excess: Integers, count: int) -> Mask:
    """At most `count` paths, given their amplitudes and the letters that they have in excess."""
    sizes = abs(amplitudes)
    matters = sizes > SMALLEST
    if len(sizes) <= count:
        return matters
    return largest(np.where(matters, sizes * PROMISE_PER_LETTER**excess, 0), count, 0)


def _changes(shares: Sparse, letters: Letters, generators: Paulis) -> Sparse:
    """d at one site: an inserted Pauli negates the share of each path that it anticommutes with.

    `shares` is (terms, paths), `letters` (paths, qubits) and the result (terms, generators).
    """
    occupied = np.logical_or.reduce(letters)  # the qubits where some path has a letter
    near = np.flatnonzero((occupied[generators.qubits] & (generators.letters > 0)).any(1))
    table = np.ascontiguousarray(ANTICOMMUTE[:, letters.T])  # (letter, qubit, path)
    negated = np.logical_xor.reduce(table[generators.letters[near].T, generators.qubits[near].T])
    terms = np.flatnonzero(np.diff(shares.indptr))  # those that have paths
    block = -2 * (shares[terms].astype(np.float32) @ negated.T.astype(np.float32, order="C"))
    rows, columns = np.nonzero(abs(block) > SMALLEST_CHANGE)
    entries = block[rows, columns].astype(float), (terms[rows], near[columns])
    return sparse.csr_array(entries, shape=(shares.shape[0], len(generators)))
