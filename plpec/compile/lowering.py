"""Two-qubit Cliffords as a single gate between one-qubit gates."""

import functools

import numpy as np
import stim

from plpec.arrays import Unitaries
from plpec.compile.blocks import CliffordStep, LocalStep, Step
from plpec.errors import PlpecError
from plpec.ir import gates

IDENTITY = "ii"
CLASSES = (IDENTITY, "cz", "iswap", "swap")  # with one-qubit gates, these give every Clifford
ENTRY_TOLERANCE = 1e-7  # an angle this close to a Clifford's is taken as that, as in `bloch`
MIN_OVERLAP = 4 - 1e-6  # |Tr(U†V)| is 4 for two-qubit gates that are equal up to a phase


@functools.cache
def gate_matrix(kind: str) -> Unitaries:
    """The read-only matrix of a named Clifford gate, its first qubit the most significant.

    The names are Stim's for one or two qubits, in either case, and Qiskit's "ecr" and "dcx".

    >>> abs(gate_matrix("cx")).argmax(axis=0).tolist()
    [0, 1, 3, 2]
    """
    if kind.lower() in gates.CLIFFORD_NAMES:
        matrix = gates.unitary(gates.CLIFFORD_NAMES[kind.lower()]).copy()
    else:
        try:
            matrix = gates.exact_unitary(stim.Tableau.from_named_gate(kind.upper()))
        except (IndexError, ValueError) as error:
            raise PlpecError(
                f"{kind!r} is no Clifford gate. Give one of Stim's names, such as 'h' or 'cx'."
            ) from error
    matrix.setflags(write=False)
    return matrix


@functools.cache
def equivalence(kind: str, native: str, flipped: bool = False) -> Unitaries | None:
    """One-qubit Cliffords [[a, b], [c, d]] with kind = (c ⊗ d) native (a ⊗ b), if there are any."""
    core = stim.Circuit(gates.stim_text(native, int(flipped), int(not flipped))).to_tableau()
    return _dressing(gates.tableau(kind), core)


def _dressing(target: stim.Tableau, core: stim.Tableau) -> Unitaries | None:
    """Try each (a ⊗ b) before the core, until what is left of the target is some (c ⊗ d)."""
    for a, b in gates.local_pairs():
        rest = (a + b).then(core).inverse().then(target)
        images = [(rest.x_output(k), rest.z_output(k)) for k in (0, 1)]
        entangles = any(image[1 - k] for k in (0, 1) for image in images[k])
        if not entangles:
            c, d = (
                stim.Tableau.from_conjugated_generators(
                    xs=[x[k : k + 1] * x.sign], zs=[z[k : k + 1] * z.sign]
                )
                for k, (x, z) in enumerate(images)
            )
            return np.array([gates.exact_unitary(t) for t in (a, b, c, d)]).reshape(2, 2, 2, 2)
    return None


def clifford_steps(matrix: Unitaries, a: int, b: int) -> list[Step] | None:
    """Steps for a 4×4 unitary (qubit `a` the most significant), or None unless it is Clifford.

    They are for `Builder.add`: a matrix on `a` and one on `b`; then "cz", "iswap" or "swap",
    unless the gate does not entangle; then a matrix on `a` and one on `b`.

    >>> tuple(clifford_steps(gate_matrix("cy"), 0, 1)[2])
    ('cz', 0, 1)
    """
    if np.shape(matrix) != (4, 4):
        raise PlpecError(f"A gate on two qubits has shape {np.shape(matrix)}. Give a 4×4 matrix.")
    recognised = _recognise(np.asarray(matrix, complex).tobytes())
    if recognised is None:
        return None
    kind, (before, after) = recognised
    steps: list[Step] = [LocalStep(before[0], a), LocalStep(before[1], b)]
    if kind != IDENTITY:
        steps.append(CliffordStep(kind, a, b))
    return [*steps, LocalStep(after[0], a), LocalStep(after[1], b)]


@functools.lru_cache(maxsize=4096)
def _recognise(matrix_bytes: bytes) -> tuple[str, Unitaries] | None:
    """A Clifford's class, and the one-qubit gates around it as `equivalence` gives them."""
    tableau = _tableau_of(np.frombuffer(matrix_bytes, complex).reshape(4, 4))
    if tableau is None:
        return None
    for kind in CLASSES:
        dressing = _dressing(tableau, gates.tableau(kind))
        if dressing is not None:
            return kind, dressing
    return None


def _tableau_of(matrix: Unitaries) -> stim.Tableau | None:
    if not np.isfinite(matrix).all():
        return None
    # A Clifford's entries are 0, or equal in size with phases a multiple of π/2 apart.
    ratios = matrix / matrix.flat[abs(matrix).argmax()]
    if not abs(ratios - ratios.round()).max() < ENTRY_TOLERANCE:
        return None
    try:
        tableau = stim.Tableau.from_unitary_matrix(matrix, endian="big")
    except ValueError:
        return None
    # Stim can return a tableau for a matrix that is no Clifford.
    overlap = abs(np.vdot(gates.exact_unitary(tableau), matrix))
    return tableau if overlap > MIN_OVERLAP else None
