"""Two-qubit Cliffords as a single gate between one-qubit gates."""

import functools

import numpy as np
import stim

from plpec.ir import gates
from plpec.ir.blocks import Step
from plpec.ir.pauli import Array


@functools.cache
def equivalence(kind: str, native: str, flipped: bool = False) -> Array | None:
    """One-qubit Cliffords [[a, b], [c, d]] with kind = (c ⊗ d) native (a ⊗ b), if there are any."""
    core = stim.Circuit(gates.stim_text(native, int(flipped), int(not flipped))).to_tableau()
    return _dressing(gates.tableau(kind), core)


def _dressing(target: stim.Tableau, core: stim.Tableau) -> Array | None:
    for a, b in gates.local_pairs():
        rest = (a + b).then(core).inverse().then(target)
        images = [(rest.x_output(k), rest.z_output(k)) for k in (0, 1)]
        if not any(image[1 - k] for k in (0, 1) for image in images[k]):
            c, d = (
                stim.Tableau.from_conjugated_generators(
                    xs=[x[k : k + 1] * x.sign], zs=[z[k : k + 1] * z.sign]
                )
                for k, (x, z) in enumerate(images)
            )
            return np.array([gates.exact_unitary(t) for t in (a, b, c, d)]).reshape(2, 2, 2, 2)
    return None


def clifford_steps(matrix: Array, a: int, b: int) -> list[Step] | None:
    """Steps for a 4×4 unitary (qubit `a` the most significant), or None unless it is Clifford."""
    found = _recognise(np.asarray(matrix, complex).tobytes())
    if found is None:
        return None
    kind, (before, after) = found
    core: list[Step] = [] if kind == "ii" else [(kind, a, b)]
    return [(before[0], a), (before[1], b), *core, (after[0], a), (after[1], b)]


@functools.lru_cache(maxsize=4096)
def _recognise(data: bytes) -> tuple[str, Array] | None:
    matrix = np.frombuffer(data, complex).reshape(4, 4)
    if not np.isfinite(matrix).all():
        return None
    # A Clifford's entries are 0, or equal in size with phases a multiple of π/2 apart.
    ratios = matrix / matrix.flat[abs(matrix).argmax()]
    if not abs(ratios - ratios.round()).max() < 1e-7:
        return None
    try:
        tableau = stim.Tableau.from_unitary_matrix(matrix, endian="big")
    except ValueError:
        return None
    dressings = (
        (kind, _dressing(tableau, gates.tableau(kind))) for kind in ("ii", "cz", "iswap", "swap")
    )
    kind, dressing = next((kind, found) for kind, found in dressings if found is not None)
    faithful = abs(np.vdot(gates.exact_unitary(tableau), matrix)) > 4 - 1e-6
    return (kind, dressing) if faithful else None
