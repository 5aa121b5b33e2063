"""Shaded light cones: leave the least harmful generators uncancelled, within a bound on the bias.

Left alone, a generator P of rate λ moves ⟨O⟩ by at most (1 − e^(−2λ)) b, where b = ‖[P, O(t)]‖/2
and O(t) is the observable propagated back to it. These moves add.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from plpec.ir.circuit import Circuit, actions_of, rotations_of
from plpec.ir.observable import Grouping
from plpec.ir.pauli import Array, Paulis, Sparse
from plpec.mitigation.cones import ANTICOMMUTE, Slots, backward
from plpec.mitigation.propagation import Branching, Paths, largest, transfer
from plpec.noise.generators import Generators

WORK = 20_000_000  # Paulis carried through one rotation, for all terms together


def commutator_bounds(
    circuit: Circuit, term: Paulis, channels: Sequence[Generators], work: float
) -> Array:
    """An upper bound on b for every generator.

    Each is propagated forward. If P becomes Σ c_Q Q, then b(P) ≤ min(1, Σ |c_Q| b(Q)). Letters
    that differ by one outside the light cone have the same b, and are merged on the way, which
    keeps the Paulis at the cone's edge short. Long ones are given up, with b = 1.
    """
    width, columns = len(circuit.qubits), np.arange(len(circuit.qubits))
    sketches = [
        words[..., 0].copy()
        for _, words, _ in backward(circuit, Slots(rotations_of(circuit)), term)
    ]
    sketches = [*sketches[::-1], ANTICOMMUTE[term.dense(width)[0]]]
    alike = [(w[:, :, None] == w[:, None, :]).argmax(1).astype(np.uint8) for w in sketches]
    reached = sum(letters.any(1).sum() for letters in alike)
    most = int(work / (reached * (1 + width / 100) + len(channels) * width / 5))
    paths = Paths(np.zeros((0, width), np.uint8), np.zeros(0, int))
    tape: list[tuple[Branching, Array] | tuple[Array, int]] = []
    for site, channel in enumerate(channels):
        paulis = channel.paulis
        (near,) = np.nonzero(alike[site][paulis.qubits, paulis.letters].any(1))
        tape.append((near, len(paulis)))
        paths.letters = alike[site][
            columns, np.concatenate([paths.letters, paulis[near].dense(width)])
        ]
        paths.owners = np.zeros(len(paths.letters), int)
        if site:
            paths.cross_layer(actions_of(circuit)[site - 1])
        paths.cross_cliffords(rotations_of(circuit)[site])
        for qubit in paths.rotated(rotations_of(circuit)[site]):
            merge = np.eye(4)[:, alike[site + 1][qubit]]
            step = paths.branch(
                qubit, np.sqrt(merge @ transfer(rotations_of(circuit)[site, qubit]) ** 2)
            )
            kept = largest(-np.count_nonzero(paths.letters, axis=1), most, -np.inf)
            tape.append((paths.keep(kept, step), step.pull(1.0 - kept)))

    b = ANTICOMMUTE[term.dense(width), paths.letters].sum(1) % 2.0
    bounds = []
    for first, second in reversed(tape):
        if isinstance(first, Branching):
            b = np.minimum(
                1, (first.pull(b) + second) * (1 + 1e-6)
            )  # above the rounding of the tape
        else:
            bounds.append(np.zeros(second))
            b, bounds[-1][first] = np.split(b, [len(b) - len(first)])
    return np.concatenate(bounds[::-1])


def shade(
    circuit: Circuit,
    measurement: Grouping,
    channels: Sequence[Generators],
    cones: Sparse,
    bias: float,
) -> tuple[Sparse, Array]:
    """The smaller cones, and the bound on each observable's bias."""
    terms, sizes = measurement.terms, abs(measurement.coefficients)
    rates = np.concatenate([channel.rates for channel in channels])
    # Each term gets the allowance of the most demanding observable that holds it.
    norms = (sparse.diags_array(sizes.sum(1)) @ (sizes > 0)).max(axis=0).toarray().ravel()
    bounds, kept = np.zeros(len(terms)), cones.astype(float)
    spans = [slice(*ends) for ends in zip(cones.indptr, cones.indptr[1:], strict=False)]
    norm = np.concatenate(
        [
            commutator_bounds(circuit, terms[k : k + 1], channels, WORK / len(terms))[
                cones.indices[span]
            ]
            for k, span in enumerate(spans)
        ]
    )
    for group in measurement.groups:
        # A Pauli inserted for another term, with its sign ignored, doubles its rate for this one.
        sampled, count = np.zeros(len(rates), bool), -1
        while count < (count := int(sampled.sum())):
            for k in group:
                generators = cones.indices[spans[k]]
                rate, b = rates[generators], norm[spans[k]]
                factor = 1 + (sampled[generators] & (len(group) > 1))
                # A negative rate costs nothing to cancel, and is no channel if it is left.
                order = np.argsort(np.where(rate > 0, factor * b, np.inf), kind="stable")[
                    : np.count_nonzero(rate > 0)
                ]
                total = np.cumsum((-np.expm1(-2 * factor * rate.clip(0)) * b)[order])
                dropped = np.searchsorted(total, bias / norms[k], "right")
                bounds[k] = total[dropped - 1] if dropped else 0
                kept.data[spans[k]] = 1
                kept.data[spans[k]][order[:dropped]] = 0
                sampled[generators[kept.data[spans[k]] > 0]] = True
    kept.eliminate_zeros()
    return kept.astype(bool), sizes @ bounds
