"""The gauge: one number per qubit that no experiment sees.

Let D be depolarising noise with rate η_q on each of X_q, Y_q and Z_q. It commutes with one-qubit
gates, so replacing every noisy layer U Λ by D U Λ D⁻¹, the prepared state ρ by D ρ, and the
readout R by R D⁻¹ changes no outcome. It does change γ. Moved through a gate that is not
Clifford, D is no longer a Pauli channel, so the qubits of such gates keep η = 0.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from plpec.arrays import Floats, Integers, Rates, Sparse
from plpec.ir.circuit import Circuit
from plpec.ir.gates import MEASURE, RESET
from plpec.ir.layer import Layer, cliffords_in, gates_in, is_dynamic, non_clifford_gates
from plpec.ir.pauli import Pauli, Paulis, X, Y, Z
from plpec.noise.generators import Generators
from plpec.noise.model import Noise

TIE_PRICE = 1e-4  # on |η|: of equally cheap gauges, the nearest to the given one is taken
FLIP_SLOPE = 2  # on a prepared or a measured qubit, D's X and Y both flip, and its Z does nothing


@dataclass(frozen=True)
class _Move:
    """The rate of `term` grows by slope × the η of `qubit`."""

    term: Pauli
    qubit: int
    slope: int


@dataclass(frozen=True, eq=False)
class _Gauged:
    """A channel as a function of η."""

    channel: Generators  # at η = 0, with every term that the gauge moves
    slopes: Sparse  # G = ∂rates/∂η: (terms, qubits)

    def at(self, gauge: Floats) -> Generators:
        rates = self.channel.rates + self.slopes @ gauge
        return Generators(self.channel.paulis, rates, self.channel.deviations)


def _moves(part: Layer | str, qubits: Sequence[int]) -> list[_Move]:
    if isinstance(part, str):
        slope = FLIP_SLOPE if part == "preparation" else -FLIP_SLOPE
        return [_Move(((qubit, X),), qubit, slope) for qubit in qubits]
    if is_dynamic(part):  # D⁻¹ takes from the flip before, and D adds to the flip after
        measured = [qubit for _, qubit in gates_in(part, MEASURE)]
        resets = [qubit for _, qubit in gates_in(part, RESET)]
        return [
            *(_Move(((qubit, X),), qubit, -FLIP_SLOPE) for qubit in measured),
            *(_Move(((qubit, Y),), qubit, FLIP_SLOPE) for qubit in measured),
            *(_Move(((qubit, X),), qubit, FLIP_SLOPE) for qubit in resets),
        ]
    part = Layer(cliffords_in(part))
    # D U Λ D⁻¹ = U (U⁻¹ D U) Λ D⁻¹: Λ loses D's terms, and gains them as moved back through U.
    singles = [((qubit, letter),) for qubit in part.qubits for letter in (X, Y, Z)]
    owners = [qubit for ((qubit, _),) in singles]
    images = (
        Generators(Paulis.of(singles), np.zeros(len(singles))).moved(part, forward=False).paulis
    )
    lost = [_Move(term, qubit, -1) for term, qubit in zip(singles, owners, strict=True)]
    gained = [_Move(term, qubit, 1) for term, qubit in zip(images, owners, strict=True)]
    return lost + gained


def _gauged(channel: Generators, moves: Sequence[_Move], qubits: Sequence[int]) -> _Gauged:
    row_of: dict[Pauli, int] = {term: row for row, term in enumerate(channel.paulis)}
    for move in moves:
        row_of.setdefault(move.term, len(row_of))
    rows = np.array([row_of[move.term] for move in moves], int)
    columns = np.searchsorted(qubits, [move.qubit for move in moves])
    entries = np.array([move.slope for move in moves], np.float64)
    slopes = sparse.csr_array((entries, (rows, columns)), (len(row_of), len(qubits)))

    added = len(row_of) - len(channel.rates)
    rates = np.pad(channel.rates, (0, added))
    deviations = channel.deviations
    if deviations is not None:
        deviations = np.pad(deviations, ((0, 0), (0, added)))
    return _Gauged(Generators(Paulis.of(row_of), rates, deviations), slopes)


def cheapest_gauge(noise: Noise, circuit: Circuit) -> Noise:
    """The noise that predicts the same data, with the least γ for the circuit."""
    return in_gauge(noise, circuit, best_gauge(noise, circuit))


def best_gauge(noise: Noise, circuit: Circuit) -> list[float] | None:
    """Find the η that minimises Σ uses × max(λ + Gη, 0), or None if η = 0 is as good."""
    layered = [noise.before(layer).rates for layer in circuit.unique_layers]
    is_prepared_well = noise.preparation is None or noise.preparation.gamma == 1
    if is_prepared_well and all((rates >= 0).all() for rates in layered):
        return None  # a layer's rates have the same sum in every gauge
    uses: dict[Layer | str, int] = {"preparation": 1}
    uses.update(Counter(circuit.layers))
    gauged = _as_functions(noise, circuit, uses)
    gauge = _minimise(
        np.concatenate([gauged[part].channel.rates for part in uses]),
        sparse.vstack([gauged[part].slopes for part in uses], "csr"),
        np.concatenate([np.full(len(gauged[part].channel.rates), n) for part, n in uses.items()]),
    )
    return list(gauge.tolist())


def in_gauge(noise: Noise, circuit: Circuit, gauge: Sequence[float] | None) -> Noise:
    """Move the noise by `gauge`, an η for each qubit of the circuit and the model, ascending."""
    if gauge is None:
        return noise
    eta = np.array(gauge)
    gauged = _as_functions(noise, circuit, ["preparation", "readout", *noise.layers])
    layers = {layer: gauged[layer].at(eta) for layer in noise.layers}
    preparation, readout = gauged["preparation"].at(eta), gauged["readout"].at(eta)
    return replace(noise, layers=layers, preparation=preparation, readout=readout)


def _as_functions(
    noise: Noise, circuit: Circuit, parts: Iterable[Layer | str]
) -> dict[Layer | str, _Gauged]:
    qubits = sorted({*circuit.qubits, *(q for layer in noise.layers for q in layer.qubits)})
    channels, none = noise.parts(), Generators.summed()
    fixed = {q for layer in noise.layers for gate in non_clifford_gates(layer) for q in gate[1:3]}

    def gauged(part: Layer | str) -> _Gauged:
        moves = [move for move in _moves(part, qubits) if move.qubit not in fixed]
        return _gauged(channels.get(part, none), moves, qubits)

    return {part: gauged(part) for part in parts}


def _minimise(rates: Rates, slopes: Sparse, uses: Integers) -> Floats:
    """The η with the least Σ uses × max(rates + slopes @ η, 0), by a linear program."""
    from scipy.optimize import linprog  # slow to import, and most models never need it

    moving = abs(slopes).sum(1) > 0
    rates = rates[moving]
    slopes = slopes[moving]
    uses = uses[moving]
    scale = abs(rates).max(initial=0) or 1  # the solver's tolerances are absolute
    qubits = slopes.shape[1]
    # The unknowns, none negative, are η⁺ and η⁻ in η = η⁺ − η⁻, and each rate's positive part.
    solution = linprog(  # type: ignore[call-overload]  # the stubs omit sparse constraints
        np.concatenate([np.full(2 * qubits, TIE_PRICE), uses]),
        A_ub=sparse.hstack([slopes, -slopes, -sparse.eye_array(len(rates))]),
        b_ub=-rates / scale,
    )
    raised, lowered, _ = np.split(np.asarray(solution.x), [qubits, 2 * qubits])
    return np.asarray(scale * (raised - lowered))
