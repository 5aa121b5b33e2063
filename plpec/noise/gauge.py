"""The gauge: one number per qubit that no experiment sees.

Let D be depolarising noise with rate η_q on each of X_q, Y_q and Z_q. It commutes with one-qubit
gates, so replacing every noisy layer U Λ by D U Λ D⁻¹, the prepared state ρ by D ρ, and the
readout R by R D⁻¹ changes no outcome. It does change γ.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from plpec.ir.circuit import Circuit
from plpec.ir.layer import Layer
from plpec.ir.pauli import Array, Pauli, Paulis, Sparse, X
from plpec.noise.generators import Generators
from plpec.noise.model import Noise


def _shifts(
    part: Layer | str, channel: Generators, qubits: Sequence[int]
) -> tuple[Generators, Sparse]:
    """The channel with every term that the gauge moves, and ∂rates/∂η."""
    moves: list[tuple[Pauli, int, int]]  # a term, a qubit, and the slope
    if isinstance(part, str):
        moves = [(((q, X),), q, 2 if part == "preparation" else -2) for q in qubits]
    else:
        singles = [((q, letter),) for q in part.qubits for letter in (1, 2, 3)]
        before = Generators(Paulis.of(singles), np.zeros(len(singles))).moved(part, forward=False)
        moves = [(term, term[0][0], -1) for term in singles]
        moves += [
            (image, term[0][0], 1) for term, image in zip(singles, before.paulis, strict=True)
        ]
    index: dict[Pauli, int] = {term: k for k, term in enumerate(channel.paulis)}
    rows = [index.setdefault(term, len(index)) for term, _, _ in moves]
    places = rows, np.searchsorted(qubits, [qubit for _, qubit, _ in moves])
    shifts = sparse.csr_array(([m[2] for m in moves], places), (len(index), len(qubits)), float)
    added = len(index) - len(channel.rates)
    deviations = channel.deviations
    deviations = None if deviations is None else np.pad(deviations, ((0, 0), (0, added)))
    return Generators(Paulis.of(index), np.pad(channel.rates, (0, added)), deviations), shifts


def cheapest_gauge(noise: Noise, circuit: Circuit) -> Noise:
    """The noise that predicts the same data, with the least Σ uses × max(λ + Gη, 0)."""
    uses: dict[Layer | str, int] = {"preparation": 1}
    uses.update(Counter(circuit.layers))
    channels = {"preparation": Generators.summed(), "readout": Generators.summed()} | noise.parts()
    layered = [noise.before(layer).rates for layer in circuit.unique_layers]
    if channels["preparation"].gamma == 1 and all((rates >= 0).all() for rates in layered):
        return noise  # a layer's rates have the same sum in every gauge
    qubits = sorted({*circuit.qubits, *(q for layer in noise.layers for q in layer.qubits)})
    shifted = {part: _shifts(part, channel, qubits) for part, channel in channels.items()}
    gauge = _minimise(
        np.concatenate([shifted[part][0].rates for part in uses]),
        sparse.vstack([shifted[part][1] for part in uses], "csr"),
        np.concatenate([np.full(len(shifted[part][0].rates), n) for part, n in uses.items()]),
    )
    new = {
        part: Generators(channel.paulis, channel.rates + shifts @ gauge, channel.deviations)
        for part, (channel, shifts) in shifted.items()
    }
    layers = {layer: new[layer] for layer in noise.layers}
    return Noise(layers, new["preparation"], new["readout"], noise.provenance)


def _minimise(rates: Array, shifts: Sparse, uses: Array) -> Array:
    from scipy.optimize import linprog

    moving = abs(shifts).sum(1) > 0
    rates, shifts, uses = rates[moving], shifts[moving], uses[moving]
    scale, width = abs(rates).max(initial=0) or 1, shifts.shape[1]
    # The unknowns are η⁺, η⁻ and each rate's positive part. A small price on |η| settles ties.
    solution = linprog(
        np.concatenate([np.full(2 * width, 1e-4), uses]),
        A_ub=sparse.hstack([shifts, -shifts, -sparse.eye_array(len(rates))]),
        b_ub=-rates / scale,
    )
    gauge: Array = scale * (solution.x[:width] - solution.x[width : 2 * width])
    return gauge
