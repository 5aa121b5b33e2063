"""Which rates the experiments leave open, and the assumptions that settle them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from plpec.arrays import Integers, Mask, Sparse
from plpec.errors import PlpecError, listing
from plpec.ir.layer import action, cliffords_in
from plpec.ir.pauli import Paulis, X, Y, Z
from plpec.learning.experiment import Labels
from plpec.learning.rows import Rows
from plpec.learning.solver.nnls import Quadratic, one_thread
from plpec.learning.solver.normal import Normal

WEAK = 1e-2  # the weight of an assumption that should decide only what nothing else does
RIDGE = 1e-9  # far below the eigenvalues of resolved directions, far above rounding
OPEN = 1e-2  # an unknown with more than this share of a probe left in the null space is open
PROBE = 30  # its size, far above the error of an iterative solution
IDENTITY = 0


def assumed_rows(rows: Rows, qubits: tuple[int, ...], method: str) -> Sparse:
    """(assumptions, unknowns): what "symmetry" or "shared" takes to be zero."""
    blocks = []
    for k, (cycle, *_) in enumerate(rows.cycles):
        if not cycle.layer.gates:
            continue
        if rows.confuses_terms(cycle):  # more is open, so take every measured pair as equal
            blocks.append(_difference(rows, k, rows.terms, cycle.images) * WEAK)
        if method == "symmetry":  # f_P = f_UPU† for the one-qubit Paulis
            singles = rows.terms[: 3 * len(qubits)]
            images, _ = action(cycle.layer, qubits).on_paulis(singles)
            blocks.append(_difference(rows, k, singles, images))
        else:
            blocks.extend(_shared_noise(rows, k, qubits))
    return rows.stacked(blocks)


def _difference(rows: Rows, layer: int, first: Paulis, second: Paulis) -> Sparse:
    """Rows that are zero where the two Paulis have one fidelity."""
    return rows.through_layer(layer, first) - rows.through_layer(layer, second)


def _shared_noise(rows: Rows, layer: int, qubits: tuple[int, ...]) -> Iterator[Sparse]:
    """f_PX = f_PZ on each gate: a Hadamard on the target changes nothing."""
    gates = cliffords_in(rows.cycles[layer][0].layer)
    unsuited = {kind for kind, _, _ in gates} - {"cx", "cy", "cz", "ecr"}
    if unsuited:
        raise PlpecError(
            f'"shared" suits cx, cy, cz and ecr, not {listing(unsuited)}. Use "joint".'
        )
    pairs = np.searchsorted(qubits, [(control, target) for _, control, target in gates])
    turned = np.array([Y if kind == "cy" else X for kind, _, _ in gates])

    def on_gates(control: int, target: Integers | int) -> Paulis:
        letters = np.empty(pairs.shape, np.uint8)
        letters[:, 0] = control
        letters[:, 1] = target
        return Paulis(pairs, letters)

    def gap(control: int) -> Sparse:
        return _difference(rows, layer, on_gates(control, turned), on_gates(control, Z))

    yield gap(IDENTITY) - gap(Z)
    yield gap(X) + gap(Y)


def open_unknowns(
    rows: Rows, labels: Labels, assumptions: Sparse, blocks: Sequence[Integers] | None
) -> Mask:
    """(unknowns,): those that can change, beyond the gauge, with no change to any parity."""
    normal = rows.normal(_gram(rows.uses(labels)))
    if assumptions.shape[0]:
        assumed = rows.from_totals.T @ _gram(assumptions) @ rows.from_totals
        normal = Normal.of(sparse.csr_array(normal.core + assumed), rows.totals)
    fixing = np.zeros(rows.unknowns)
    fixing[rows.preparation_columns] = 1  # this fixes the gauge
    fixing[rows.is_absent] = 1
    normal = replace(normal, ridge=fixing)
    probes = PROBE * np.random.default_rng(0).normal(size=(rows.unknowns, 2))
    with one_thread():
        # (N + ε)⁻¹ N gives a vector back, but for its part in the null space of N.
        quadratic = Quadratic(replace(normal, ridge=fixing + RIDGE), blocks)
        for is_rough in (True, False):  # a rough solution may take a weak direction for a null one
            null_part = probes - quadratic.solve(normal @ probes, is_rough)
            is_open = np.asarray(abs(null_part).max(1) > OPEN * PROBE)
            if not is_open.any():
                break
    return is_open


def _gram(rows: Sparse) -> Sparse:
    """AᵀA, with each row first scaled to a largest entry of 1, so that depth has no say."""
    largest = abs(rows).max(axis=1).toarray().ravel().clip(1e-9)
    scaled = sparse.diags_array(1 / largest) @ rows
    gram: Sparse = scaled.T.tocsr() @ scaled
    return gram
